"""The line that names a table's columns, and the row of units under it."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from ...core.types import Array
from ..units import unit_symbol
from .cells import SEPARATORS, SPACES, filled_width, numerals, split, without_comment
from .names import Column, describe
from .text import Text

PREAMBLE = 500  # lines, which is more than any title or block of remarks
_MARK = re.compile(r'^\s*("?)(#+|%+|//|!) *(?i:columns? *:)?')


class Header(NamedTuple):
    """The columns that a file names, and the last line that it spends on them."""

    columns: list[Column]
    line: int
    is_gslib: bool = False


class Subject(NamedTuple):
    """What a table lists: the roles that mark its header, and the fewest numbers in a row."""

    what: str
    roles: Collection[str]
    least: int

    def describe(self, name: str) -> Column:
        """Read a column's name."""
        return describe(name, self.what == "point")


def find_header(text: Text, subject: Subject) -> Header | None:
    """The header of a GSLIB file or of a delimited table."""
    return _gslib_header(text, subject) or _table_header(text, subject)


def _gslib_header(text: Text, subject: Subject) -> Header | None:
    """A title, the number of columns, and that many names on a line each."""
    for line in text.rows[:5]:
        count = re.fullmatch(r'\s*"?(\d{1,4})"?(\s+[-+.\d]+)*[\s,;]*(#.*)?', text.lines[line])
        rows = text.rows[np.searchsorted(text.rows, line) + 1 :]
        if count and subject.least <= int(count[1]) <= rows.size:
            lines = (without_comment(text.lines[row]) for row in rows[: int(count[1])])
            names = [words.strip(" \t,;\"'") for words in lines]
            if not any(
                re.fullmatch(r"[-+.,;|\"\d\seE]+", name) or _most_numerals(name) >= 2
                for name in names
            ):
                return Header(list(map(subject.describe, names)), rows[len(names) - 1], True)
    return None


def _table_header(text: Text, subject: Subject) -> Header | None:
    """The line above the rows, comment or not, that names the most of the subject's roles."""
    best, header = subject.least - 1, None
    for line, words in enumerate(text.lines[:PREAMBLE]):
        if header and line in text.rows[:PREAMBLE] and _most_numerals(words) >= 2:
            break
        for names in _readings(_without_remark(text, line)):
            columns = list(map(subject.describe, names))
            roles = {column.role for column in columns} & set(subject.roles)
            # A later line wins a tie, and for one line the earlier reading does.
            if len(roles) > best or (len(roles) == best and header and header.line < line):
                best, header = len(roles), Header(columns, line)
    for line in text.rows[text.rows < header.line] if header else ():
        words = text.lines[line]
        wordy = re.match(r'[\s"]*[^\W\d]', words)
        if header and not wordy and _most_numerals(words) >= max(best, len(header.columns) - 2):
            raise text.refusal(
                f"{text.quote(line)} looks like a {subject.what}, but the header is on line "
                f"{header.line + 1}; move the header up, or start this line with #",
                line,
            )
    return header


def _without_remark(text: Text, line: int) -> str:
    """A line of names up to its comment, unless the rows show that to be a name, as `shot #` is."""
    whole = _MARK.sub(r"\1", text.lines[line][:10_000])
    if (cut := without_comment(whole)) == whole or not re.search(r"[^\W\d]", cut):
        return whole
    below = (text.lines[row] for row in text.rows[np.searchsorted(text.rows, line + 1) :][:5])
    row = max(below, key=_most_numerals, default="")
    cells = split(row, max(SEPARATORS, key=lambda separator: len(numerals(row, separator))))
    longest = max((len(names) for names in _readings(cut)), default=0)
    return whole if longest < filled_width(cells) else cut


def _most_numerals(line: str) -> int:
    return max(len(numerals(line, separator)) for separator in SEPARATORS)


def _readings(line: str) -> Iterator[list[str]]:
    """Ways to cut a line into names."""
    line = _MARK.sub(r"\1", line)
    if not re.search(r"[^\W\deE]", line):
        return
    for separator in SEPARATORS[:-1]:
        if separator in line:
            yield split(line, separator)
    yield [a or b for a, b in re.findall(r'"([^"]*)"|(\S+(?:\s*[\[(][^\])]*[\])])?)', line)]
    yield re.split(r"\s{2,}|\t", line.strip())
    yield re.findall(r"(?i)\S+(?: (?:[xyz]|depth|elev\w*|time)\b)?(?:\s*[\[(][^\])]*[\])])?", line)


def foreign_header(text: Text, first: int, width: int) -> Header | None:
    """Names that mean nothing to us, just above the rows. They may still state units."""
    for line in reversed(range(max(first - 3, 0), first)):
        for names in _readings(text.lines[line][:10_000]):
            if len(names) == width:
                return Header([describe(name) for name in names], line)
    return None


def named_columns(text: Text, header: Header, rows: Array, separator: str) -> list[Column]:
    """The header's columns, with the units from a row of their own under it."""
    widths = Counter(len(split(text.lines[row], separator)) for row in rows[:50])
    width, columns = widths.most_common(1)[0][0], header.columns
    while len(columns) > width and not columns[-1].name:
        columns = columns[:-1]
    for line in range(header.line + 1, min(rows[0], header.line + 4)):
        for cells in _readings(text.lines[line]):
            units = [_unit(cell.strip(" []()")) for cell in cells]
            if not any(units):
                continue
            if any(units[len(columns) :]) or (separator == SPACES and len(units) < len(columns)):
                continue
            units += [None] * len(columns)
            return [c._replace(unit=c.unit or u) for c, u in zip(columns, units, strict=False)]
    return columns


def _unit(cell: str) -> str | None:
    """A unit, or a ratio of two."""
    symbols = [unit_symbol(part) or "" for part in cell.split("/")]
    return "/".join(symbols) if all(symbols) else None
