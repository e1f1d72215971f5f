"""Flags that several commands share."""

import argparse
from pathlib import Path


def add_output(parser: argparse.ArgumentParser) -> None:
    """Add the flags that name the output folder."""
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="the folder to write"
    )
    parser.add_argument("--force", action="store_true", help="replace an earlier run's files")


def numbers(text: str) -> float | tuple[float, ...]:
    """One number, or several between commas."""
    try:
        first, *others = map(float, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not numbers between commas") from None
    return (first, *others) if others else first
