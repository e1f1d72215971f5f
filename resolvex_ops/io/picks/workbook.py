"""The sheets of an .xlsx workbook, as the CSV that each would be saved as."""

import csv
import io
import warnings
import zipfile
from contextlib import closing, suppress
from typing import Any

from ...core.errors import InputError
from ...core.memory import require_memory


def is_workbook(content: bytes) -> bool:
    """Whether a file's bytes are those of an .xlsx workbook."""
    if content.startswith(b"PK"):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(content)) as archive:
            return "xl/workbook.xml" in archive.namelist()
    return False


def sheets_of(content: bytes, name: str) -> dict[str, str]:
    """The visible sheets by title, with one line for each row, and formulas as their results."""
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    require_memory(3 * size, f"reading {name}", "save the sheet as CSV")
    try:
        # Its warnings concern styles and extensions, which hold no values.
        with (
            warnings.catch_warnings(action="ignore"),
            closing(openpyxl.load_workbook(io.BytesIO(content), True, data_only=True)) as book,
        ):
            sheets = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
            return {sheet.title: _as_csv(sheet) for sheet in sheets}
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"{name} is a damaged workbook ({error}); save it again") from error


def _as_csv(sheet: Any) -> str:
    sheet.reset_dimensions()  # Some programs state them wrongly.
    rows = [[_as_typed(cell) for cell in row] for row in sheet.iter_rows()]
    width, lines = max(map(len, rows), default=0), io.StringIO()
    csv.writer(lines, lineterminator="\n").writerows(
        row + [""] * (width - len(row)) for row in rows
    )
    return lines.getvalue()


def _as_typed(cell: Any) -> str:
    if cell.value is None:
        return ""
    if cell.data_type == "n" and cell.number_format.endswith("%"):  # 5% is stored as 0.05
        return f"{100 * cell.value:.12g}%"
    return " ".join(str(cell.value).split())
