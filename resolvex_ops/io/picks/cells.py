"""Rows of text as cells, and cells as numbers."""

import csv
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from ...core.types import Array
from .text import HASH, Text, quoted

SPACES = " "
SEPARATORS = (";", "\t", "|", ",", SPACES)

_CHUNK, _SAMPLE = 2000, 200
_EXPONENT = r"([eEdD][-+]?\d+)?"
_NUMERAL = re.compile(rf"[-+]?(\d+([.,' ’]\d{{3}})*([.,]\d+|\.)?|[.,]\d+){_EXPONENT}")
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{other}' ’]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+){_EXPONENT}"
    )
    for mark, other in (".,", ",.")
}
_MISSING = {"", "-", "--", "—", "?", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"}
_COMMENT = re.compile(rf"{HASH}|//|(?<=\s)[%!](?=\s*[^\s\d\])])")
_WORD = re.compile(r'"([^"]*)"|(\S+)')


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return len(cell) < 100 and _NUMERAL.fullmatch(cell.strip()) is not None


def without_comment(line: str) -> str:
    """A line up to its comment."""
    return _COMMENT.split(line, maxsplit=1)[0]


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, without their quotes."""
    if separator == SPACES:
        if "#" in line or "/" in line or "%" in line or "!" in line:
            line = without_comment(line)
        return [a or b for a, b in _WORD.findall(line)] if '"' in line else line.split()
    if '"' in line:
        with suppress(csv.Error):
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def numerals(line: str, separator: str) -> list[str]:
    """The cells of a line that are numbers."""
    cells = (without_comment(cell).strip() for cell in split(line[:10_000], separator))
    return [cell for cell in cells if is_number(cell)]


def find_separator(text: Text, rows: Array, least: int) -> str:
    """The separator under which most rows hold ``least`` numbers, and no cell holds several."""
    lines = [text.lines[row][:10_000] for row in _sample(rows)]

    def merit(separator: str) -> tuple[int, int]:
        fitting = [line for line in lines if len(numerals(line, separator)) >= least]
        return sum(not any(map(_crowded, split(line, separator))) for line in fitting), len(fitting)

    best = max(SEPARATORS, key=merit)
    if best == "\t" and _aligned_with_tabs([line for line in lines if numerals(line, best)]):
        return SPACES
    return best


def _crowded(cell: str) -> bool:
    words = cell.split()
    # 512 000,5 is one number, but 5 100 from `0,5 100,0` cut at its commas is two.
    grouped = re.fullmatch(r"\s*[-+]?[1-9]\d{0,2}( \d{3})+[.,]\d+\s*", cell)
    return len(words) > 1 and all(map(is_number, words)) and not grouped


def _aligned_with_tabs(lines: list[str]) -> bool:
    """Whether tabs only pad: rows differ in their cells, but not in their filled ones."""
    gaps = {tuple(not cell.strip() for cell in line.rstrip().split("\t")) for line in lines}
    return len({len(gap) for gap in gaps}) > 1 and len({gap.count(False) for gap in gaps}) == 1


def _sample(rows: Array) -> Array:
    return np.union1d(rows[:_SAMPLE], rows[:: max(1, rows.size // _SAMPLE)])


def filled_width(cells: Sequence[str]) -> int:
    """The number of cells, without the empty ones and the comment at the end."""
    width = len(cells)
    for index, cell in enumerate(cells):
        if index and (comment := _COMMENT.search(cell)):
            before = cell[: comment.start()].strip()
            # A # inside a word, as in `shot #3`, starts no comment.
            if not before or is_number(before):
                width = index + bool(before)
                break
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def read_numbers(
    text: Text, rows: Array, separator: str, width: int, wanted: Mapping[str, int]
) -> dict[str, Array]:
    """Read the ``wanted`` columns, given by name and index, of rows that are ``width`` cells wide.

    An empty cell gives NaN. Any other cell that is no finite number is refused by its line.
    """
    mark = _decimal_mark(text, rows, separator, list(wanted.values()))
    # Between spaces, a short row does not show which of its cells is the missing one.
    needed = width if separator == SPACES else max(wanted.values()) + 1
    columns = {name: np.empty(rows.size) for name in wanted}
    for start in range(0, rows.size, _CHUNK):
        chunk = rows[start : start + _CHUNK].tolist()
        table = [split(text.lines[row], separator) for row in chunk]
        for row, cells in zip(chunk, table, strict=True):
            if len(cells) != width:
                _check_width(text, row, cells, needed, width)
        for name, index in wanted.items():
            cells = [entry[index] for entry in table]
            columns[name][start : start + _CHUNK] = _numbers(text, chunk, cells, mark, name)
    return columns


def _check_width(text: Text, row: int, cells: list[str], needed: int, width: int) -> None:
    if len(cells) < needed:
        remedy = "the file looks cut short" if row == text.rows[-1] else "write NaN in empty cells"
    elif filled_width(cells) > width:
        remedy = "name every column, and check for a stray separator or decimal comma"
    else:
        return
    found = f"{text.quote(row)} has {filled_width(cells)} values"
    raise text.refusal(f"{found}, where {width} are expected; {remedy}", row)


def _decimal_mark(text: Text, rows: Array, separator: str, indices: list[int]) -> str:
    """The decimal mark, from a cell that can be read only one way."""
    doubtful: dict[str, tuple[int, str]] = {}
    for row in _sample(rows):
        cells = split(text.lines[row], separator)
        for cell in (cells[index].strip() for index in indices if index < len(cells)):
            marks = [mark for mark in ".," if _WRITTEN_WITH[mark].fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
            if marks and (held := re.search("[.,]", cell)):
                doubtful.setdefault(held[0], (row, cell))
    if "," not in doubtful:
        return "."
    if separator == ";" and "." not in doubtful:
        return ","
    row, cell = doubtful[","]
    readings = f"{cell.replace(',', '.')} or {cell.replace(',', '')}"
    raise text.refusal(f"{cell} could be {readings}; save it with decimal points alone", row)


def _numbers(text: Text, rows: list[int], cells: list[str], mark: str, name: str) -> Array:
    joined = "\n".join(cells)
    if "_" not in joined and (mark == "." or "." not in joined):
        with suppress(ValueError):
            plain = cells if mark == "." else joined.replace(",", ".").split("\n")
            values = np.fromiter(map(float, plain), float, len(cells))
            if not np.isinf(values).any():
                return values
    pairs = zip(rows, cells, strict=True)
    return np.array([_number(text, row, cell, mark, name) for row, cell in pairs])


def _number(text: Text, row: int, cell: str, mark: str, name: str) -> float:
    if cell.strip().casefold() in _MISSING:
        return math.nan
    numeral = without_comment(cell).strip().strip("'")
    if not numeral and "#" not in cell[:1]:
        return math.nan
    if name == "valid" and numeral.casefold() in ("true", "yes", "false", "no"):
        return float(numeral.casefold() in ("true", "yes"))
    if _WRITTEN_WITH[mark].fullmatch(numeral):
        digits = re.sub(f"[^-+0-9eEdD{mark}]", "", numeral).replace(",", ".")
        with suppress(ValueError):
            if math.isfinite(value := float(digits.lower().replace("d", "e"))):
                return value
    fault = f"but other rows use {mark!r} for decimals" if is_number(numeral) else "not a number"
    raise text.refusal(f"{name} is {quoted(cell.strip())}, {fault}; correct that cell", row)
