"""pyGIMLi's unified data format: positions, then picks that index them from 1, then topography."""

import itertools
import os
import re
from typing import NamedTuple

import numpy as np

from ...core.files import replacing
from ...core.types import Array
from ..points import distinct
from ..units import METRES, SECONDS
from .assemble import RawPicks, by_role, in_one_length_unit
from .cells import (
    filled_width,
    find_separator,
    is_number,
    numerals,
    read_numbers,
    split,
    without_comment,
)
from .names import AXES, Column, describe, with_units_of
from .positions import as_points, axes_of, counts_up, upward
from .record import Picks
from .text import Text

# One whole number, then nothing but empty cells and words.
_COUNT = re.compile(r"""[\s"]*(\d{1,30})(?:\.0+)?[\s,;|"]*(?:$|[#%!]|//|[^\W\d]{2})""")
_WORDS = re.compile(r"[\s\"]*[^\W\d]")
_NAME = re.compile(r"""[^\s,;|"'#\[(]+(?:\s*[\[(][^\])]*[\])])?""")

# Our writer's mark for three coordinates, which on flat ground could pass for a section.
_ON_THE_MAP = "positions in 3-D"
_CHOICES = ("--columns x,elev,_", "--columns x,y,elev")


class _Block(NamedTuple):
    rows: Array
    headers: list[list[str]]  # the words of each line between the count and the rows, last first
    separator: str
    width: int
    end: int  # in text.rows


def unified_start(text: Text) -> int | None:
    """Where in ``text.rows`` the count of positions stands, if the file is in this format."""
    lines = [text.lines[row][:1000] for row in text.rows[:50]]
    numeric = [index for index, line in enumerate(lines) if not _WORDS.match(line)]
    for count, position in itertools.pairwise(numeric[:4]):
        if (claim := _COUNT.match(lines[count])) and not _COUNT.match(lines[position]):
            separator = find_separator(text, text.rows[position : position + 1], least=2)
            width = len(numerals(lines[position], separator))
            # A table may follow its count of rows too, but no second count follows it.
            later = text.rows[position:][int(claim[1]) :][:1]
            if 2 <= width <= 3 or (width > 3 and any(_COUNT.match(text.lines[r]) for r in later)):
                return count
    return None


def read_unified(text: Text, start: int, columns: list[Column] | None) -> RawPicks:
    """Read the blocks from ``text.rows[start]`` on.

    ``columns`` names those of the positions, those of the picks, or the one and then the other.
    """
    notes: list[str] = []
    sensors = _block(text, start, "positions", least=2)
    stated = None
    if columns and any(column.role in AXES for column in columns):
        stated, columns = columns[: sensors.width], columns[sensors.width :] or None
    coordinates, length_unit = _coordinates(text, sensors, stated, notes)
    picks = _block(text, sensors.end, "picks", least=3)
    layout = _pick_columns(text, picks, columns, notes)
    indices = by_role(text, layout)
    values = read_numbers(text, picks.rows, picks.separator, len(layout), indices)
    used = (values["t"] > 0) & (values.get("valid", 1) != 0)
    ends = [_indices(text, picks.rows, values[side], used, len(sensors.rows)) for side in "sg"]
    if (stated and len(coordinates) == 3) or _ON_THE_MAP.split() in sensors.headers:
        axes = sorted(coordinates)
    elif not (axes := axes_of(coordinates, ends[0][used], ends[1][used], notes, _CHOICES)):
        raise text.refusal(
            "every z is 0, and the positions could be a section with y as elevation, or lie on "
            f"flat ground; pass {_CHOICES[0]} for the first, or {_CHOICES[1]} for the second",
            sensors.rows[0],
        )
    sources, receivers = (as_points(coordinates, axes)[end] for end in ends)
    units = {role: layout[index].unit for role, index in indices.items()}
    units["t"] = units["t"] or "s"
    topography = _topography(text, picks.end, coordinates, axes, length_unit, notes)
    return RawPicks(
        picks.rows, sources, receivers, values, units, length_unit, True, topography, notes
    )


def _block(text: Text, at: int, what: str, *, least: int) -> _Block:
    """The rows that the count at ``text.rows[at]`` promises."""
    if at >= text.rows.size:
        raise text.refusal(f"the file ends before the count of {what}; it looks cut short")
    line = text.rows[at]
    if not (claim := _COUNT.match(text.lines[line])):
        raise text.refusal(f"expected the count of {what}, but found {text.quote(line)}", line)
    count, first = int(claim[1]), at + 1
    text.require_within_limit(count // 2 if what == "positions" else count, what, line)
    while first < text.rows.size and _WORDS.match(text.lines[text.rows[first]]):
        first += 1
    end = first
    for row in text.rows[first:].tolist():
        if _COUNT.match(text.lines[row]) or (
            end - first >= count and _WORDS.match(text.lines[row])
        ):
            break
        end += 1
    if end - first != count or not count:
        remedy = "it looks cut short" if end - first < count else "correct the count"
        raise text.refusal(f"promises {count} {what}, but {end - first} follow; {remedy}", line)
    rows = text.rows[first:end]
    separator = find_separator(text, rows, least)
    width = max(filled_width(split(text.lines[row], separator)) for row in rows[:20])
    # Some writers put the names on the count's own line.
    above = [text.lines[index][:1000] for index in range(rows[0] - 1, line, -1)[:50]]
    above.append(text.lines[line][len(without_comment(text.lines[line])) :][:1000])
    names = [_NAME.findall(without_comment(words.lstrip(' \t"#%!/'))) for words in above]
    return _Block(rows, names, separator, width, end)


def _coordinates(
    text: Text, block: _Block, layout: list[Column] | None, notes: list[str]
) -> tuple[dict[str, Array], str | None]:
    """The columns x, y and z of a block of positions, with z as elevation, and their unit."""
    if block.width < 2:
        raise text.refusal(f"{text.quote(block.rows[0])} is no position", block.rows[0])
    layout = layout or _position_columns(text, block, notes)
    indices = by_role(text, [c if c.role in AXES else Column(c.name) for c in layout])
    values = read_numbers(text, block.rows, block.separator, block.width, indices)
    missing = np.isnan(list(values.values())).any(axis=0)
    if missing.any():
        row = block.rows[np.argmax(missing)]
        raise text.refusal(f"{text.quote(row)} lacks a coordinate; fill it in", row)
    unit = in_one_length_unit(text, values, {role: layout[at].unit for role, at in indices.items()})
    return upward(text, values), unit


def _position_columns(text: Text, block: _Block, notes: list[str]) -> list[Column]:
    """The columns that the header names, or x y z. Those that it leaves out are ignored."""

    def axes_among(columns: list[Column]) -> list[Column]:
        axes = [column for column in columns if column.role in AXES]
        return axes if len({axis.role for axis in axes}) == len(axes) >= 2 else []

    headers = ([describe(word, True) for word in words] for words in block.headers)
    header = max(headers, key=lambda columns: len(axes_among(columns)))
    named = axes_among(header)[: block.width]
    if len(named) == block.width:
        return named
    is_whole = bool(named) and len(header) == block.width
    if is_whole and (len(named) == 3 or all(column.role for column in header)):
        return header
    rows = [split(text.lines[row], block.separator) for row in block.rows[:200]]
    first, second, *others = list(itertools.zip_longest(*rows, fillvalue=""))[: block.width]
    # Down a single well, the vertical may count 1, 2, 3 too.
    ends_in_labels = bool(others) and (
        not is_number(others[-1][0]) or (counts_up(others[-1]) and len(set(first)) > 1)
    )
    # So may x, along a line with a spacing of 1.
    starts_with_labels = bool(others) and counts_up(first) and len(set(second)) > 1
    if not ends_in_labels and (starts_with_labels or (is_whole and header[0] == named[0])):
        raise text.refusal(
            "a column of the positions could hold station numbers or a coordinate; name them all, "
            "as in --columns _,x,elev or --columns x,y,elev",
            block.rows[0],
        )
    named = named or [describe(axis, True) for axis in "xyz"[: block.width - ends_in_labels]]
    if len(named) < block.width:
        notes.append(
            f"The positions are read as {' '.join(column.name for column in named)}, and their "
            f"column {len(named) + 1} is ignored; if it is a coordinate, name them all, as in "
            "--columns x,y,elev."
        )
    return named


def _pick_columns(
    text: Text, block: _Block, columns: list[Column] | None, notes: list[str]
) -> list[Column]:
    described = (list(map(describe, words)) for words in block.headers)
    header = next((names for names in described if {"s", "g"} <= {n.role for n in names}), None)
    if header is not None and not any(column.role for column in header[block.width :]):
        header = header[: block.width]  # words after the names are a remark
    if columns is not None:
        layout = with_units_of(header, columns)
    elif header is not None:
        layout = header
    elif foreign := [words for words in block.headers[:-1] if _are_names(words, block.width)]:
        layout = list(map(describe, foreign[0]))
    else:
        layout = _usual_columns(text, block)
        notes.append(f"The picks have no header: read as {' '.join(c.name for c in layout)}.")
    for role in ("s", "g", "t"):
        if role not in (column.role for column in layout):
            raise text.refusal(
                f"the picks have no column {role}; name them in order, as in --columns s,g,t,err",
                block.rows[0],
            )
    return layout


def _are_names(words: list[str], width: int) -> bool:
    """Whether a comment names the columns in terms of its own, rather than remarks on them."""
    short = all(len(word) <= 4 for word in words)
    return len(words) == width and (short or "t" in map(str.lower, words))


def _usual_columns(text: Text, block: _Block) -> list[Column]:
    """The order s g t err valid, if the values bear it out."""
    wanted = {f"column {index + 1}": index for index in range(max(block.width, 3))}
    _, _, times, *others = read_numbers(
        text, block.rows, block.separator, len(wanted), wanted
    ).values()
    names, timed = ["s", "g", "t"], times > 0
    for values in others:
        if np.isin(values, (0, 1)).all() and values.any():
            names.append("valid")
        elif timed.any() and np.median(values[timed]) < np.median(times[timed]):
            names.append("err")
        else:
            names.append("")
    # With times in milliseconds, a column of ones could as well be errors.
    ones = names[3:] == ["valid"] and others[0].all() and timed.any() and times[timed].max() > 1
    if ones or names[3:] not in ([], ["err"], ["valid"], ["err", "valid"]):
        raise text.refusal(
            "the picks have no header, and their order is not plain; "
            "name the columns, as in --columns s,g,t,err",
            block.rows[0],
        )
    return list(map(describe, names))


def _indices(text: Text, rows: Array, numbers: Array, used: Array, count: int) -> Array:
    known = (numbers >= 1) & (numbers <= count) & (numbers == np.round(numbers))
    if (used & ~known).any():
        first = np.argmax(used & ~known)
        raise text.refusal(
            f"{text.quote(rows[first])} refers to position {numbers[first]:g}, "
            f"but positions are numbered from 1 to {count}; correct the index",
            rows[first],
        )
    return np.where(known, numbers, 1).astype(np.intp) - 1


def _topography(
    text: Text,
    at: int,
    sensors: dict[str, Array],
    axes: list[str],
    unit: str | None,
    notes: list[str],
) -> Array | None:
    points = None
    if at < text.rows.size and (claim := _COUNT.match(text.lines[text.rows[at]])):
        if int(claim[1]):
            block = _block(text, at, "topography points", least=2)
            (coordinates, own_unit), at = _coordinates(text, block, None, notes), block.end - 1
            if len(coordinates) == len(axes):
                points = as_points(coordinates, sorted(coordinates))
            elif len(coordinates) == 3:
                points = as_points(coordinates, ["x", "z" if coordinates["z"].any() else "y"])
            elif np.ptp(sensors["y"]) == 0:
                x, depth = as_points(coordinates, sorted(coordinates)).T
                points = np.column_stack([x, np.full_like(x, sensors["y"][0]), depth])
            else:
                notes.append("The topography has two coordinates, not three, and is ignored.")
            if points is not None and own_unit and unit:
                points *= METRES[own_unit] / METRES[unit]
        at += 1
    if at < text.rows.size:
        row = text.rows[at]
        if not all(_WORDS.match(text.lines[later]) for later in text.rows[at:]):
            raise text.refusal("numbers follow the last block; keep one survey in a file", row)
        notes.append(f"Ignored line {row + 1}: {text.quote(row)}.")
    return points


def write_picks(path: str | os.PathLike[str], picks: Picks) -> None:
    """Write picks in the unified data format, which pyGIMLi and :func:`read_picks` load.

    The format holds elevations and seconds, so depths are negated, and times and errors are
    converted from ``picks.time_unit``. Times of unknown unit are written as they are.

    Parameters
    ----------
    path : path
        The file, usually ``.sgt``. It is replaced only once the new one is whole.
    picks : Picks
        The picks, in 2-D or 3-D.
    """
    if not isinstance(picks, Picks):
        raise TypeError(f"picks must be a Picks, not {type(picks).__name__}")
    positions, labels = distinct(np.concatenate([picks.sources, picks.receivers]))
    axes = list("xy" if positions.shape[1] == 2 else "xyz")
    columns = dict(zip("sg", labels.reshape(2, -1) + 1, strict=True))
    for name, values in (("t", picks.times), ("err", picks.errors)):
        if values is not None:
            columns[name] = values / round(1 / SECONDS[picks.time_unit or "s"])
    blocks = [
        (_ON_THE_MAP if "z" in axes else "positions", _upward(positions, axes)),
        ("picks", columns),
    ]
    if picks.topography is not None and len(picks.topography):
        blocks.append(("topography", _upward(picks.topography, axes)))
    with replacing(path) as draft, draft.open("w", encoding="ascii", newline="\n") as file:
        for what, table in blocks:
            rows = zip(*(values.tolist() for values in table.values()), strict=True)
            file.write(f"{len(next(iter(table.values())))} # {what}\n# {' '.join(table)}\n")
            file.writelines(" ".join(map(repr, row)) + "\n" for row in rows)


def _upward(points: Array, axes: list[str]) -> dict[str, Array]:
    return dict(zip(axes, [*points.T[:-1], 0.0 - points[:, -1]], strict=True))
