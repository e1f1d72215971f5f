"""A text file as lines, whatever saved it."""

import csv
import io
import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import charset_normalizer
import numpy as np

from ...core.errors import InputError
from ...core.limits import LIMITS
from ...core.memory import in_words, require_memory
from ...core.types import Array
from ..foreign import refuse_foreign
from .workbook import is_workbook, sheets_of

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_NUMBERS = re.compile(r'[^"]*\d[,;\t] *[-\d][^"]*\d[,;\t] *[-\d]')
_LOOKALIKES = (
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


@dataclass(frozen=True)
class Text:
    """A file's ``lines``, and in ``rows`` the indices of those that are not blank or comments."""

    name: str
    lines: list[str]
    rows: Array
    notes: tuple[str, ...] = ()

    def refusal(self, message: str, line: int | None = None) -> InputError:
        """An error about the file, or about the line of that index."""
        place = self.name if line is None else f"{self.name}, line {line + 1}"
        return InputError(f"{place}: {message}")

    def quote(self, line: int) -> str:
        """The start of a line, for a message."""
        return quoted(" ".join(self.lines[line][:400].split()))

    def require_within_limit(self, count: int, what: str, line: int | None = None) -> None:
        """Refuse a count that is past the limit, whether found or only claimed."""
        if count > LIMITS.picks:
            raise self.refusal(
                f"{count:,} {what} are past the limit of {LIMITS.picks:,}; split the survey", line
            )


def quoted(words: str) -> str:
    """Words from a file, short enough for a message."""
    return repr(words if len(words) <= 60 else words[:57] + "...")


def read_text(path: str | os.PathLike[str], is_wanted: Callable[[Text], object]) -> Text:
    """Read a file in UTF-8, UTF-16, UTF-32 or a one-byte encoding, with any line ends.

    A workbook gives its only sheet, or else the only one that ``is_wanted``.
    """
    name, size = os.fspath(path), Path(path).stat().st_size
    if size > LIMITS.pick_bytes:
        limit = in_words(LIMITS.pick_bytes)
        raise InputError(f"{name}: {in_words(size)} is past the limit of {limit} for a pick file")
    require_memory(3 * size, f"reading {name}", "split the survey")
    content = Path(path).read_bytes()
    if is_workbook(content):
        sheets = sheets_of(content, name).items()
        texts = {title: _as_text(sheet, f"{name}, sheet {title!r}") for title, sheet in sheets}
    else:
        texts = {name: _as_text(_decode(content, name), name)}
    texts = {title: text for title, text in texts.items() if text.rows.size}
    if not texts:
        raise InputError(f"{name}: the file holds no data; export it again")
    if len(texts) == 1:
        return next(iter(texts.values()))
    titles = [title for title, text in texts.items() if is_wanted(text)]
    if len(titles) != 1:
        raise InputError(
            f"{name}: any of the sheets {', '.join(map(repr, titles or texts))} could be meant; "
            "save the right one as a file of its own"
        )
    return replace(texts[titles[0]], notes=(f"Of {len(texts)} sheets, {titles[0]!r} is read.",))


def _as_text(content: str, name: str) -> Text:
    for lookalike, plain in _LOOKALIKES:
        content = content.replace(lookalike, plain)
    # Room for two positions a pick, as the unified format may list them.
    if (count := content.count("\n")) > 3 * LIMITS.picks + 1000:
        raise InputError(f"{name}: {count:,} lines are past the limit of {LIMITS.picks:,} picks")
    require_memory(len(content) + 300 * count, f"reading {name}", "split the survey")
    lines = content.split("\n")
    if '"' in content:
        _unwrap(lines)
    filled = np.fromiter((not _NO_CONTENT.match(line) for line in lines), bool, len(lines))
    return Text(name, lines, np.flatnonzero(filled))


def _unwrap(lines: list[str]) -> None:
    """Put each row on one line, and a blank for each break in it, so line numbers stay true."""
    for row, line in enumerate(lines):
        if line.count('"') % 2 == 0:
            continue
        for separator in ",;\t":
            reader = csv.reader(lines[row : row + 20], delimiter=separator, strict=True)
            with suppress(csv.Error):
                next(reader)
                rest = lines[row + 1 : row + reader.line_num]
                # Stray quotes may have caught a row of numbers.
                if rest and not any(_NUMBERS.match(each) for each in rest):
                    lines[row : row + reader.line_num] = [
                        " ".join([line, *rest]),
                        *[""] * len(rest),
                    ]
                    break


def is_text(start: bytes) -> bool:
    """Whether a file that starts with these bytes is text."""
    return not start or _decoded(start) is not None


def _decoded(content: bytes) -> str | None:
    matches = charset_normalizer.from_bytes(content, cp_isolation=_ENCODINGS, threshold=1)
    # It ranks by how like prose a reading is, but only UTF-8 has valid multi-byte sequences.
    found = next(
        (m for m in matches if m.encoding == "utf_8" and not content.isascii()), matches.best()
    )
    return (
        None if found is None or re.search("[\0-\x08\x0e-\x19]", str(found)[:4096]) else str(found)
    )


def _decode(content: bytes, name: str) -> str:
    refuse_foreign(content, name)
    if (text := _decoded(content)) is None:
        raise InputError(f"{name} is not text; save it as a table, in CSV or .xlsx")
    return io.StringIO(text.replace("\r\r\n", "\n"), newline=None).read()
