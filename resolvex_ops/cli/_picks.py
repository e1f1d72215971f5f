"""The flags that say how to read a pick file."""

import argparse
from pathlib import Path
from typing import Any


def add_pick_options(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each keyword of ``read_picks``."""
    parser.add_argument(
        "--columns",
        metavar="NAMES",
        help="every column of the picks in order, such as sx,sz,rx,rz,t,err; _ skips one",
    )
    parser.add_argument(
        "--time-unit",
        metavar="UNIT",
        help="the unit of the times (s, ms, us or ns), whatever the file's header says",
    )
    for end, column in (("sources", "s"), ("receivers", "g")):
        parser.add_argument(
            f"--{end}",
            type=Path,
            metavar="FILE",
            help=f"the {end}' numbers and positions, for picks with numbers in a column {column}",
        )


def pick_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those flags as keywords."""
    names = ("columns", "time_unit", "sources", "receivers")
    return {name: getattr(arguments, name) for name in names}


def picks_of(path: Path, arguments: argparse.Namespace) -> Any:
    """The picks of a file, read as those flags say."""
    from ..io.picks import read_picks

    return read_picks(path, **pick_options(arguments))
