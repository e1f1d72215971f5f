"""SeisImager's ``.vs`` files: a block of receivers and milliseconds for each shot."""

import re

import numpy as np

from .assemble import RawPicks
from .cells import filled_width, find_separator, numerals, read_numbers, split
from .text import Text

_SIGNATURE = re.compile(r'[\s"]*1996["\s,;|]+0["\s,;|]+\d[\d.,]*["\s,;|]*$')
_SHOT_COUNT = re.compile(r'[\s"]*0["\s,;|]+(\d{1,30})\b')


def seisimager_start(text: Text) -> int | None:
    """Where in ``text.rows`` the line ``1996 0 3.0`` stands, if the file is in this format."""
    lines = (text.lines[row] for row in text.rows[:10])
    return next((index for index, line in enumerate(lines) if _SIGNATURE.match(line)), None)


def read_seisimager(text: Text, start: int) -> RawPicks:
    """Read the shots after the signature at ``text.rows[start]``."""
    rows = text.rows[start + 1 :]
    if not rows.size or not (claim := _SHOT_COUNT.match(text.lines[rows[0]])):
        raise text.refusal("0 and the number of shots should follow this line", text.rows[start])
    promised, rows = int(claim[1]), rows[1:]
    text.require_within_limit(promised, "shots", text.rows[start + 1])
    separator = find_separator(text, rows, least=2)
    shots, counts, at = list[int](), list[int](), 0
    while at < rows.size and (count := _count(text, rows[at], separator)) is not None:
        text.require_within_limit(count + at - len(shots), "picks", rows[at])
        shots.append(at)
        counts.append(count)
        following = rows[at + 1 : at + 1 + count]
        _require_picks(text, rows[at], following.tolist(), count, separator)
        at += 1 + count
    if len(shots) != promised or not promised:
        remedy = "it looks cut short" if len(shots) < promised else "correct the count"
        message = f"promises {promised} shots, but {len(shots)} follow; {remedy}"
        raise text.refusal(message, text.rows[start + 1])
    wanted = {"the position": 0, "the time": 1, "the third number": 2}
    x, times, third = read_numbers(text, rows[:at], separator, 3, wanted).values()
    notes = []
    if third[shots].any():
        notes.append("The third number of each shot's line is ignored: shots are at the surface.")
    if any(re.search("[1-9]", text.lines[row]) for row in rows[at:]):
        notes.append(f"The lines from {rows[at] + 1} on are ignored, so the ground is flat.")
    points = np.column_stack([x, np.zeros_like(x)])
    picks = np.delete(np.arange(at), shots)
    sources = np.repeat(points[shots], counts, axis=0)
    values, units = {"t": times[picks]}, {"t": "ms"}
    return RawPicks(rows[picks], sources, points[picks], values, units, elevation=True, notes=notes)


def _count(text: Text, row: int, separator: str) -> int | None:
    """The picks that a shot's line promises, or None at the closing ``0 0``."""
    numbers = numerals(text.lines[row], separator)
    if len(numbers) < 3:
        return None
    if not (whole := re.fullmatch(r"(\d+)([.,]0*)?", numbers[1])):
        raise text.refusal(
            f"expected a shot's position and count, but found {text.quote(row)}; "
            "correct the count of the shot before it",
            row,
        )
    return int(whole[1])


def _require_picks(text: Text, shot: int, rows: list[int], count: int, separator: str) -> None:
    widths = [filled_width(split(text.lines[row], separator)) for row in rows]
    found = next((index for index, width in enumerate(widths) if width < 3), len(rows))
    if found < count:
        message = f"the shot promises {count} picks, but {found} follow; it looks cut short"
        raise text.refusal(message, shot)
