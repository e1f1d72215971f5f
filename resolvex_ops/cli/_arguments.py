"""Flags that several commands share."""

import argparse
import os
from pathlib import Path


def add_output(parser: argparse.ArgumentParser) -> None:
    """Add the flags that name the output folder."""
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="the folder to write"
    )
    parser.add_argument("--force", action="store_true", help="replace an earlier run's files")


def input_files(arguments: argparse.Namespace) -> list[str | Path]:
    """Every file that the command line names, but for its output."""
    given = [value for name, value in vars(arguments).items() if name != "output"]
    each = [item for value in given for item in (value if isinstance(value, list) else [value])]
    # Unlike Path.is_file, this takes any text, such as a title too long to be a name.
    return [item for item in each if isinstance(item, str | Path) and os.path.isfile(item)]  # noqa: PTH113


def file_or_model(text: str) -> Path:
    """A file, where a run's folder stands for its ``model.nc``."""
    return Path(text, "model.nc") if os.path.isdir(text) else Path(text)  # noqa: PTH112


def text_table(text: str) -> Path:
    """A table to write, under a name that does not promise a workbook."""
    if Path(text).suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise argparse.ArgumentTypeError("tables are written as text; end the name in .csv")
    return Path(text)


def numbers(text: str) -> float | tuple[float, ...]:
    """One number, or several between commas."""
    try:
        first, *others = map(float, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not numbers between commas") from None
    return (first, *others) if others else first
