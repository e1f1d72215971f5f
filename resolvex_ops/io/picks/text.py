"""A text file as lines, whatever saved it."""

import codecs
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...core.memory import in_words, require_memory
from ...core.types import Array

MAX_PICKS = 10**7
MAX_BYTES = 4 * 10**9

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTAINERS = {
    b"PK\x03\x04": "a spreadsheet or zip archive; save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it",
}
_LOOKALIKES = (
    ("\r\r\n", "\n"),
    ("\r\n", "\n"),
    ("\r", "\n"),
    ("\N{MINUS SIGN}", "-"),
    ("\N{EN DASH}", "-"),
    ("\N{NO-BREAK SPACE}", " "),
    ("\N{NARROW NO-BREAK SPACE}", " "),
    ("\N{ZERO WIDTH SPACE}", ""),
    ("\N{ZERO WIDTH NO-BREAK SPACE}", ""),
    ("\x1a", ""),  # DOS ends files with it
)
# A spreadsheet's error values, such as #DIV/0!, are cells and not comments.
HASH = r"#(?!N/A|[A-Z/0]{3,7}[!?])"
# A row of empty cells, a rule under a header, or a comment.
_NO_CONTENT = re.compile(rf"""[\s,;|"'=_:+-]*$|\s*"?({HASH}|%|//|!|```)""")
_WRAPPED_CELL = re.compile(r'(?<![^,;\t\n])"[^"\n,;\t][^"\n]{0,300}\n[^"]{0,500}"(?![^,;\t\n])')


@dataclass(frozen=True)
class Text:
    """A file's ``lines``, and in ``rows`` the indices of those that are not blank or comments."""

    name: str
    lines: list[str]
    rows: Array

    def refusal(self, message: str, line: int | None = None) -> InputError:
        """An error about the file, or about the line of that index."""
        place = self.name if line is None else f"{self.name}, line {line + 1}"
        return InputError(f"{place}: {message}")

    def quote(self, line: int) -> str:
        """The start of a line, for a message."""
        return quoted(" ".join(self.lines[line][:400].split()))

    def require_within_limit(self, count: int, what: str, line: int | None = None) -> None:
        """Refuse a count that is past the limit, whether found or only claimed."""
        if count > MAX_PICKS:
            raise self.refusal(
                f"{count:,} {what} are past the limit of {MAX_PICKS:,}; split the survey", line
            )


def quoted(words: str) -> str:
    """Words from a file, short enough for a message."""
    return repr(words if len(words) <= 60 else words[:57] + "...")


def read_text(path: str | os.PathLike[str]) -> Text:
    """Read a file in UTF-8, UTF-16, UTF-32 or a one-byte encoding, with any line ends."""
    name, size = os.fspath(path), Path(path).stat().st_size
    if size > MAX_BYTES:
        limit = in_words(MAX_BYTES)
        raise InputError(f"{name}: {in_words(size)} is past the limit of {limit} for a pick file")
    require_memory(3 * size, f"reading {name}", "split the survey")
    content = _decode(Path(path).read_bytes(), name)
    for lookalike, plain in _LOOKALIKES:
        content = content.replace(lookalike, plain)
    # Room for two positions a pick, as the unified format may list them.
    if (count := content.count("\n")) > 3 * MAX_PICKS + 1000:
        raise InputError(f"{name}: {count:,} lines are past the limit of {MAX_PICKS:,} picks")
    require_memory(size + 300 * count, f"reading {name}", "split the survey")
    if '"' in content:
        content = _WRAPPED_CELL.sub(_unwrapped, content)
    lines = content.split("\n")
    if "\v" in content:
        lines = [part for line in lines for part in _padded(line)]
    filled = np.fromiter((not _NO_CONTENT.match(line) for line in lines), bool, len(lines))
    if not filled.any():
        raise InputError(f"{name}: the file holds no data; export it again")
    return Text(name, lines, np.flatnonzero(filled))


def _unwrapped(cell: re.Match[str]) -> str:
    """Mark the line breaks in a quoted cell, unless stray quotes have caught a row of numbers."""
    caught = re.search(r"\n.*\d[,;\t] *[-\d].*\d[,;\t] *[-\d]", cell[0])
    return cell[0] if caught else cell[0].replace("\n", "\v")


def _padded(line: str) -> list[str]:
    """A row on one line, and a blank line for each break in it, so that line numbers stay true."""
    return [line.replace("\v", " "), *[""] * line.count("\v")]


def is_text(start: bytes) -> bool:
    """Whether a file that starts with these bytes is text."""
    letters = start.decode(_wide_encoding(start) or "latin-1", "replace")
    return not re.search("[\0-\x08\x0e-\x19]", letters)


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, digits in UTF-16 show as a zero in every other byte.
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high::2].count(0) > 0.4 * len(start) and 0 not in start[low::2]:
            return encoding
    return None


def refuse_container(start: bytes, name: str) -> None:
    """Refuse a spreadsheet or an archive, saying how to get at what is in it."""
    for signature, kind in _CONTAINERS.items():
        if start.startswith(signature):
            raise InputError(f"{name} is {kind}")


def _decode(content: bytes, name: str) -> str:
    refuse_container(content, name)
    start = content[:4096]
    if not is_text(start):
        raise InputError(f"{name} is not text; a pick file is a table, GSLIB, unified or .vs file")
    if encoding := _wide_encoding(start):
        return content.decode(encoding, "replace")
    try:
        return content.decode()
    except UnicodeDecodeError:
        # Windows' superset of Latin-1. Other code pages differ from it only in titles.
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
