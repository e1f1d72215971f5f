"""``resolvex demo``: the whole job on a generated survey."""

import argparse
from typing import Any

from ._arguments import add_output
from .tomo import invert


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "demo",
        help="invert a generated crosswell survey",
        description="Generate noisy first arrivals between two wells, through a fast dipping bed "
        "and a slow body, and invert them as `resolvex tomo` would. They go to picks.sgt.",
    )
    add_output(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Generate, invert and write."""
    from ..workflows.synthetic import crosswell

    invert(crosswell().picks, arguments, "A generated crosswell survey", with_picks=True)
