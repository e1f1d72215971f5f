"""Delimited tables and GSLIB files: one pick a row, with its coordinates."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.types import Array
from ..points import distinct
from ..units import unit_symbol
from .assemble import RawPicks, by_role, in_one_length_unit
from .cells import SEPARATORS, SPACES, filled_width, find_separator, numerals, read_numbers, split
from .names import Column, describe, with_units_of
from .text import Text, quoted

_PREAMBLE = 500
_AXES = ("x", "y", "z", "elev")
_COORDINATES = [side + axis for side in "sr" for axis in _AXES]
_TOTAL = re.compile(r'(?i)[\s,;|"]*((grand |sub)?totals?|sum(me)?|mean|average|min|max)\b')
_REMEDY = "name the columns in order, as in --columns sx,sz,rx,rz,t,err"


class Header(NamedTuple):
    """The columns that a file names, and the last line that it spends on them."""

    columns: list[Column]
    line: int


def gslib_header(text: Text) -> Header | None:
    """A title, the number of columns, and that many names on a line each."""
    for line in text.rows[:5]:
        count = re.fullmatch(r'\s*"?(\d{1,4})"?(\s+[-+.\d]+)*[\s,;]*(#.*)?', text.lines[line])
        rows = text.rows[np.searchsorted(text.rows, line) + 1 :]
        if count and 3 <= int(count[1]) <= rows.size:
            names = [text.lines[row].strip(" \t,;\"'") for row in rows[: int(count[1])]]
            if not any(re.fullmatch(r"[-+.,;|\"\d\seE]+", name) for name in names):
                return Header(list(map(describe, names)), rows[len(names) - 1])
    return None


def table_header(text: Text) -> Header | None:
    """The line above the rows, comment or not, that names the most coordinates and times."""
    best, header = 2, None
    for line, words in enumerate(text.lines[:_PREAMBLE]):
        if header and line in text.rows[:_PREAMBLE] and _most_numerals(words) >= 2:
            break
        for names in _readings(words[:10_000]):
            columns = list(map(describe, names))
            roles = {column.role for column in columns} & {*_COORDINATES, "t"}
            # A later line wins a tie, and for one line the earlier reading does.
            if len(roles) > best or (len(roles) == best and header and header.line < line):
                best, header = len(roles), Header(columns, line)
    for line in text.rows[text.rows < header.line] if header else ():
        words = text.lines[line]
        wordy = re.match(r'[\s"]*[^\W\d]', words)
        if header and not wordy and _most_numerals(words) >= max(best, len(header.columns) - 2):
            raise text.refusal(
                f"{text.quote(line)} looks like a pick, but the header is on line "
                f"{header.line + 1}; move the header up, or start this line with #",
                line,
            )
    return header


def _most_numerals(line: str) -> int:
    return max(len(numerals(line, separator)) for separator in SEPARATORS)


def _readings(line: str) -> Iterator[list[str]]:
    """Ways to cut a line into names."""
    line = re.sub(r'^\s*("?)(#+|%+|//|!) *(?i:columns? *:)?', r"\1", line)
    if not re.search(r"[^\W\deE]", line):
        return
    for separator in SEPARATORS[:-1]:
        if separator in line:
            yield split(line, separator)
    yield [a or b for a, b in re.findall(r'"([^"]*)"|(\S+(?:\s*[\[(][^\])]*[\])])?)', line)]
    yield re.split(r"\s{2,}|\t", line.strip())
    yield re.findall(r"(?i)\S+(?: (?:[xyz]|depth|elev\w*|time)\b)?(?:\s*[\[(][^\])]*[\])])?", line)


def read_table(text: Text, header: Header | None, columns: list[Column] | None) -> RawPicks:
    """Read the rows under ``header``, as ``columns`` if given."""
    rows = text.rows if header is None else text.rows[text.rows > header.line]
    separator = find_separator(text, rows, least=3)
    rows, notes = _data_rows(text, rows, separator, header, len(columns or ()))
    if header is None and columns is not None:
        header = _foreign_header(text, rows[0], len(columns))
    if separator == "\t" and header and _padded(text, rows, header):
        separator = SPACES
    named = _named_columns(text, header, rows, separator)
    if columns is None and named is None:
        raise text.refusal(f"no header names the columns of {text.quote(rows[0])}; {_REMEDY}")
    if columns is None:
        layout = [_without_indices(column) for column in named or ()]
    else:
        layout = with_units_of(named, columns)
    indices = by_role(text, layout)
    axes = _axes(text, layout, indices, stated=columns is not None)
    values = read_numbers(text, rows, separator, len(layout), indices)
    units = {role: layout[index].unit for role, index in indices.items()}
    coordinates = {role: unit for role, unit in units.items() if role in _COORDINATES}
    length_unit = in_one_length_unit(text, values, coordinates)
    if axes == ["x", "y"] and "north" in layout[indices["sy"]].name.lower():
        notes.append("There are no elevations, so the sensors are put on flat ground.")
        axes, flat = [*axes, "z"], np.zeros(len(rows))
        values |= {"sz": flat, "rz": flat}
    sources, receivers = (_points(values, side, axes) for side in "sr")
    ignored = [quoted(column.name) for column in layout if column.name and not column.role]
    if columns is None and ignored:
        notes.append(f"Ignored columns: {', '.join(ignored[:20])}.")
    if columns is None and axes[-1] != "elev":
        notes += _vertical_doubt(np.concatenate([sources, receivers]), axes[-1])
    elevation = axes[-1] == "elev"
    return RawPicks(rows, sources, receivers, values, units, length_unit, elevation, notes=notes)


def _without_indices(column: Column) -> Column:
    """In a table with coordinates, `shot` and `geophone` are mere labels."""
    return Column(column.name) if column.role in ("s", "g") else column


def _data_rows(
    text: Text, rows: Array, separator: str, header: Header | None, width: int
) -> tuple[Array, list[str]]:
    """Leave out titles above the numbers, repeats of the header and totals under the last row."""

    def holds_data(row: int) -> bool:
        found = len(numerals(text.lines[row], separator))
        if header is not None:
            return found >= 2 or (found == 1 and not re.search(r"[^\W\deE]", text.lines[row]))
        cells = split(text.lines[row], separator)
        if len(cells) == width and found >= min(3, width - 1):
            return True
        return found >= 3 and 2 * found > filled_width(cells)

    def is_footer(row: int) -> bool:
        line = text.lines[row]
        wordy = re.match(r'[\s,;|"]*[^\W\d]', line) and not numerals(line, separator)[2:]
        return bool(_TOTAL.match(line) or wordy)

    first = next((index for index, row in enumerate(rows[:_PREAMBLE]) if holds_data(row)), None)
    if first is None:
        raise text.refusal(
            "found no rows of picks; expected a table of coordinates and times, "
            "or a GSLIB, unified or SeisImager file"
        )
    last = rows.size
    while last > first + 1 and is_footer(rows[last - 1]):
        last -= 1
    notes = [f"Ignored line {row + 1}: {text.quote(row)}." for row in rows[last:][:3]]
    rows = rows[first:last]
    if header is not None:
        rows = rows[[text.lines[row] != text.lines[header.line] for row in rows.tolist()]]
    text.require_within_limit(rows.size, "picks")
    return rows, notes


def _foreign_header(text: Text, first: int, width: int) -> Header | None:
    """Names that mean nothing to us, just above the rows. They may still state units."""
    for line in reversed(range(max(first - 3, 0), first)):
        for names in _readings(text.lines[line][:10_000]):
            if len(names) == width:
                return Header([describe(name) for name in names], line)
    return None


def _padded(text: Text, rows: Array, header: Header) -> bool:
    """Whether the rows have more tabs than the header has names, but no more values."""
    cells = split(text.lines[rows[0]], "\t")
    return filled_width(cells) > len(header.columns) == sum(bool(cell.strip()) for cell in cells)


def _named_columns(
    text: Text, header: Header | None, rows: Array, separator: str
) -> list[Column] | None:
    """The header's columns, with the units from a row of their own under it."""
    if header is None:
        return None
    widths = Counter(len(split(text.lines[row], separator)) for row in rows[:50])
    width, columns = widths.most_common(1)[0][0], header.columns
    while len(columns) > width and not columns[-1].name:
        columns = columns[:-1]
    for line in range(header.line + 1, min(rows[0], header.line + 4)):
        for cells in _readings(text.lines[line]):
            units = [unit_symbol(cell.strip(" []()")) for cell in cells]
            if not any(units):
                continue
            if any(units[len(columns) :]) or (separator == SPACES and len(units) < len(columns)):
                continue
            units += [None] * len(columns)
            return [c._replace(unit=c.unit or u) for c, u in zip(columns, units, strict=False)]
    return columns


def _axes(text: Text, layout: list[Column], indices: dict[str, int], *, stated: bool) -> list[str]:
    """The coordinates that sources and receivers both have, with the vertical last."""
    names = quoted(", ".join(column.name for column in layout))
    where = f"in --columns {names}" if stated else f"among {names}"
    if "t" not in indices:
        raise text.refusal(f"there is no time column {where}; {_REMEDY}")
    axes = [axis for axis in _AXES if f"s{axis}" in indices or f"r{axis}" in indices] or ["x"]
    if "z" in axes and "elev" in axes:
        raise text.refusal(f"there are both depths and elevations {where}; keep one with --columns")
    for role in (side + axis for axis in axes for side in "sr"):
        if role not in indices:
            raise text.refusal(f"there is no column for {role} {where}; {_REMEDY}")
    unknown = [column for column in layout if column.name and not column.role]
    doubtful = [column for column in unknown if describe(column.name).role is None]
    if len(axes) == 1 and (axes[0] in ("z", "elev") or (len(doubtful) > 1 and not stated)):
        raise text.refusal(f"there is only one coordinate {where}; {_REMEDY}")
    return axes


def _points(values: dict[str, Array], side: str, axes: list[str]) -> Array:
    columns = [-values[side + axis] if axis == "elev" else values[side + axis] for axis in axes]
    return np.column_stack(columns if len(axes) > 1 else [*columns, np.zeros_like(columns[0])])


def _vertical_doubt(points: Array, axis: str) -> list[str]:
    """A note where a vertical that was read as depth may well be elevation."""
    stations = distinct(points[np.isfinite(points).all(axis=1)])[0]
    depths = stations[:, -1]
    if not depths.size or depths.min() == depths.max():
        return []
    on_a_surface = len(distinct(stations[:, :-1])[0]) > 0.9 * len(stations)
    if axis == "z" and not on_a_surface and depths.max() > 0:
        return []
    return [
        f"The {axis} columns are read as depth, positive down; if they hold elevations, "
        "call them selev and relev, in the header or in --columns."
    ]
