"""``resolvex info``: what a file holds, as the other commands will read it."""

import argparse
from typing import Any

from ._arguments import file_or_model
from ._messages import say
from ._picks import add_pick_options, pick_options


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "info",
        help="describe a file of picks, traces or a model",
        description="Describe a file of picks (table, .xlsx, GSLIB, unified, SeisImager), of "
        "traces (SEG-Y, SU) or a model (.npy, NetCDF, SEG-Y). The content tells the format.",
    )
    parser.add_argument("file", type=file_or_model, metavar="FILE")
    add_pick_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Print one fact a line."""
    from ..io.describe import describe

    facts = describe(arguments.file, **pick_options(arguments))
    width = max(len(label) for label, _ in facts)
    for label, fact in facts:
        say(f"{label:{width}}  {fact}")
