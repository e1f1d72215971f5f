"""``resolvex info``: what a file holds, as the other commands will read it."""

import argparse
from pathlib import Path
from typing import Any

from ..core.summary import printable


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "info",
        help="describe a file of picks, traces or a model",
        description="Describe a file of picks (table, GSLIB, unified, SeisImager), of traces "
        "(SEG-Y, SU) or a model (.npy, NetCDF, SEG-Y). The format is known by the content.",
    )
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument(
        "--columns",
        metavar="NAMES",
        help="every column of a pick file in order, such as sx,sz,rx,rz,t,err; _ skips one",
    )
    parser.add_argument(
        "--time-unit",
        metavar="UNIT",
        help="the unit of a pick file's times (s, ms, us or ns), whatever its header says",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Print one fact a line."""
    from ..io.describe import describe

    facts = describe(arguments.file, columns=arguments.columns, time_unit=arguments.time_unit)
    width = max(len(label) for label, _ in facts)
    for label, fact in facts:
        # Text from a file must not steer the terminal.
        print(printable(f"{label:{width}}  {fact}"))
