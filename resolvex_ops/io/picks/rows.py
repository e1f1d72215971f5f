"""Which lines of a table are its rows: not titles, totals or comments."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ...core.types import Array
from .cells import SPACES, filled_width, find_separator, is_number, numerals, read_numbers, split
from .header import PREAMBLE, Header, Subject, foreign_header, named_columns
from .names import Column
from .text import HASH, Text

_TOTAL = re.compile(r'(?i)[\s,;|"]*((grand |sub)?totals?|sum(me)?|mean|average|min|max)\b')
_MARKED = re.compile(rf'(\s*"?)(?:{HASH}|%|//|!)+(.*\d.*)')


@dataclass
class Table:
    """The ``rows`` of a text, and the columns that it names.

    ``marked`` are the lines that start like comments but may be rows, and ``text`` lacks their
    marks. They are settled once the columns are known.
    """

    text: Text
    rows: Array
    marked: Array
    separator: str
    named: list[Column] | None
    notes: list[str]
    is_gslib: bool
    commented: int = 0

    @property
    def first(self) -> int:
        """The index of the first row's line."""
        return int((self.rows if self.rows.size else self.marked)[0])

    def cells(self, row: int) -> list[str]:
        """The cells of the line of that index."""
        return split(self.text.lines[row], self.separator)

    def read(self, width: int, wanted: dict[str, int]) -> dict[str, Array]:
        """The ``wanted`` columns of numbers, by name and index, of a table that is so wide."""
        if self.marked.size:
            self._settle_marks(width, list(wanted.values()))
        if not self.rows.size:
            raise self.text.refusal("every row is commented out; remove the marks")
        columns = read_numbers(self.text, self.rows, self.separator, width, wanted)
        for values in columns.values() if self.is_gslib else ():
            values[_is_gslib_null(values)] = np.nan
        return columns

    def require_filled(self, columns: dict[str, Array]) -> None:
        """Refuse the first row with an empty cell in any of these columns."""
        for name, values in columns.items():
            if (empty := np.isnan(values)).any():
                row = self.rows[np.argmax(empty)]
                raise self.text.refusal(f"{self.text.quote(row)} lacks {name}; fill it in", row)

    def _settle_marks(self, width: int, numeric: list[int]) -> None:
        """A mark is part of a name such as #2, unless it strikes out a number or a usual name."""

        def form(row: int) -> str:
            return re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", self.cells(row)[0].strip()))

        def is_row(row: int) -> bool:
            cells = self.cells(row)
            filled = [cells[index] for index in numeric if index < len(cells)]
            fits = len(cells) == width or len(cells) > width >= filled_width(cells)
            return fits and all(is_number(cell) or not cell.strip() for cell in filled)

        shaped = [row for row in self.marked.tolist() if is_row(row)]
        usual = {form(row) for row in self.rows[:200]}
        named = [
            row
            for row in (() if 0 in numeric else shaped)
            if form(row) not in usual and not re.match(r'\s*"?\s', self.text.lines[row])
        ]
        if named:
            self.notes.append(
                f"Rows whose names start like comments ({len(named)}) are read, from line "
                f"{named[0] + 1} on; a space after the mark makes a comment."
            )
            self.rows = np.union1d(self.rows, named)
        self.commented, self.marked = len(shaped) - len(named), self.marked[:0]


def find_table(text: Text, header: Header | None, subject: Subject, width: int = 0) -> Table:
    """The table under ``header``. ``width`` is the number of columns, if the caller names them."""
    start = -1 if header is None else header.line
    plain = text.rows[text.rows > start]
    text, marked = _unmarked(text, start, subject.least)
    # Only where every name starts with a mark are there no plain rows to go by.
    only_marked = not any(re.search(r"\d", text.lines[row]) for row in plain[:PREAMBLE])
    rows = marked if only_marked else plain
    separator = find_separator(text, rows, subject.least)
    rows, notes = _data_rows(text, rows, separator, header, subject, width)
    if header is None and width:
        header = foreign_header(text, rows[0], width)
    if separator == "\t" and header and _padded(text, rows, header):
        separator = SPACES
    named = header and named_columns(text, header, rows, separator)
    rows, is_gslib = rows[:0] if only_marked else rows, bool(header and header.is_gslib)
    return Table(text, rows, marked, separator, named, notes, is_gslib)


def _is_gslib_null(values: Array) -> Array:
    """GSLIB trims at ±1e21, and writes -999 or its like, which a coordinate may also pass by."""
    missing = np.abs(values) >= 1e21
    for null in (-999, -999.25, -9999, -99999):
        if not (np.isclose(values, null, rtol=0.1) & (values != null)).any():
            missing |= values == null
    return missing


def _unmarked(text: Text, start: int, least: int) -> tuple[Text, Array]:
    """The comments after line ``start`` that hold a row's worth of numbers, without their marks."""
    is_comment = np.arange(len(text.lines)) > start
    is_comment[text.rows] = False
    found = {
        row: match[1].strip() + match[2]
        for row in np.flatnonzero(is_comment).tolist()
        if (match := _MARKED.match(text.lines[row][:10_000]))
        and len(re.findall(r"\d+", match[2])) >= least
    }
    if found:
        text = replace(text, lines=[found.get(row, line) for row, line in enumerate(text.lines)])
    return text, np.array(list(found), np.intp)


def _data_rows(
    text: Text, rows: Array, separator: str, header: Header | None, subject: Subject, width: int
) -> tuple[Array, list[str]]:
    """Leave out titles above the numbers, repeats of the header and totals under the last row."""
    least = subject.least

    def holds_data(row: int) -> bool:
        found = len(numerals(text.lines[row], separator))
        if header is not None:
            # In a table of two columns, one spoilt cell leaves a single number.
            is_pair = len(header.columns) == len(split(text.lines[row], separator)) == 2
            is_plain = not re.search(r"[^\W\deE]", text.lines[row])
            return found >= 2 or (found == 1 and (is_pair or is_plain))
        cells = split(text.lines[row], separator)
        if len(cells) == width and found >= min(least, width - 1):
            return True
        return found >= least and 2 * found > filled_width(cells)

    def is_footer(row: int) -> bool:
        line = text.lines[row]
        wordy = re.match(r'[\s,;|"]*[^\W\d]', line) and len(numerals(line, separator)) < least
        return bool(_TOTAL.match(line) or wordy)

    first = next((index for index, row in enumerate(rows[:PREAMBLE]) if holds_data(row)), None)
    if first is None:
        others = " and times, or a GSLIB, unified or SeisImager file" * (subject.what == "pick")
        raise text.refusal(
            f"found no rows of {subject.what}s; expected a table of coordinates{others}"
        )
    last = rows.size
    while last > first + 1 and is_footer(rows[last - 1]):
        last -= 1
    notes = [f"Ignored line {row + 1}: {text.quote(row)}." for row in rows[last:][:3]]
    rows = rows[first:last]
    if header is not None:
        rows = rows[[text.lines[row] != text.lines[header.line] for row in rows.tolist()]]
    text.require_within_limit(rows.size, f"{subject.what}s")
    return rows, notes


def _padded(text: Text, rows: Array, header: Header) -> bool:
    """Whether the rows have more tabs than the header has names, but no more values."""
    cells = split(text.lines[rows[0]], "\t")
    return filled_width(cells) > len(header.columns) == sum(bool(cell.strip()) for cell in cells)
