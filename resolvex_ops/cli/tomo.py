"""``resolvex tomo``: from a pick file to a velocity model, its appraisal and a report."""

import argparse
import sys
from pathlib import Path
from typing import Any

from ..core.summary import printable
from ._arguments import add_output, numbers

_OPTIONS = "rays cell depth error strength axis_weights bounds robust start"


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "tomo",
        help="invert traveltime picks for velocity, with resolution and error bars",
        description="Invert first-arrival picks, and write model.nc, report.png, summary.json and "
        "residuals.csv. Every number is in the file's own units of length and time.",
    )
    add = parser.add_argument
    add("picks", type=Path, metavar="PICKS", help="a table, or a GSLIB, unified or SeisImager file")
    add_output(parser)
    add("--columns", metavar="NAMES", help="every column in order, such as sx,sz,rx,rz,t,err")
    add("--time-unit", metavar="UNIT", help="s, ms, us or ns, whatever the file's header says")
    add("--length-unit", metavar="UNIT", help="a label, such as ft (default: the file's, or m)")
    add(
        "--error",
        type=float,
        metavar="E",
        help="the picks' standard deviation (default: the file's, or an estimate)",
    )
    add("--rays", choices=("bent", "straight"), default="bent", help="(default: bent)")
    add(
        "--cell",
        type=numbers,
        metavar="H",
        help="cell size, or one per axis as in 1,0.5 (default: half the station spacing)",
    )
    add(
        "--depth",
        type=float,
        metavar="Z",
        help="the model's depth under the ground (default: from the offsets)",
    )
    add(
        "--strength",
        type=float,
        metavar="K",
        help="a fixed smoothing strength (default: lowered until chi-squared is 1)",
    )
    add(
        "--axis-weights",
        type=numbers,
        metavar="X,Z",
        help="relative smoothing along each axis (default: 1 sideways, 0.3 in depth)",
    )
    add("--bounds", type=numbers, metavar="MIN,MAX", help="limits on the velocity")
    add("--robust", action="store_true", help="all but ignore gross mispicks")
    add(
        "--start",
        type=numbers,
        metavar="TOP[,BOTTOM]",
        help="the starting velocity (default: the gradient that fits best)",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Read, invert and write."""
    from ..io.picks import Picks, read_picks

    picks = read_picks(arguments.picks, columns=arguments.columns, time_unit=arguments.time_unit)
    if arguments.length_unit:
        picks = Picks(**vars(picks) | {"length_unit": arguments.length_unit})
    options = {name: getattr(arguments, name) for name in _OPTIONS.split()}
    invert(picks, arguments, arguments.picks.name, **options)


def invert(
    picks: Any, arguments: argparse.Namespace, title: str, with_picks: bool = False, **options: Any
) -> None:
    """Invert, write to the folder that ``arguments`` name, and say where the report is."""
    from ..workflows.tomography import tomography
    from ..workflows.tomography.files import output_folder, write_files

    folder = output_folder(arguments.output, arguments.force, with_picks=with_picks)
    tomogram = tomography(picks, show=sys.stderr.isatty(), **options)
    write_files(tomogram, folder, title, with_picks=with_picks)
    for line in f"{tomogram}\nThe report is {folder.path / 'report.png'}".split("\n"):
        print(printable(line))
