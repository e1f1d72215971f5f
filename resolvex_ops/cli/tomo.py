"""``resolvex tomo``: from a pick file to a velocity model, its appraisal and a report."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from ._arguments import add_output, file_or_model, input_files, numbers
from ._messages import say
from ._picks import add_pick_options, picks_of
from ._site import add_site_options, naming_tables, site_options

_OPTIONS = "model layers rays cell depth error strength axis_weights bounds robust start"


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "tomo",
        help="invert traveltime picks for velocity, with resolution and error bars",
        description="Invert first-arrival picks, and write model.nc, report.png, section.csv, "
        "residuals.csv and summary.json. Every number is in the file's own units.",
    )
    add = parser.add_argument
    add("picks", type=Path, metavar="PICKS", help="a table, or a GSLIB, unified or SeisImager file")
    add_output(parser)
    add_pick_options(parser)
    add("--length-unit", metavar="UNIT", help="a label, such as ft (default: the file's, or m)")
    add(
        "--error",
        type=float,
        metavar="E",
        help="the picks' standard deviation (default: the file's, or an estimate)",
    )
    add(
        "--model",
        choices=("smooth", "learned", "blocky", "layers", "auto"),
        default="smooth",
        help="the kind of model; auto takes the one that the picks favour (default: smooth)",
    )
    add("--layers", type=int, metavar="N", help="their number (default: the fewest that fit)")
    add(
        "--depth-to",
        type=numbers,
        metavar="V[,V]",
        help="draw the depth to each velocity, with its band, and write depths.csv",
    )
    add(
        "--ground",
        metavar="FILE",
        help="a table of points on the surface, or none for a map view, a ring or a box "
        "(default: traced through the stations)",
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
        type=_numbers_or_file,
        metavar="TOP[,BOTTOM]|FILE",
        help="the starting velocity, or an earlier model.nc (default: the gradient that fits best)",
    )
    add(
        "--checkerboard",
        type=numbers,
        metavar="SIZE",
        help="also invert times through the model with checkers of this size, or one per axis, "
        "and write what comes back to checkerboard.png and .nc",
    )
    add_site_options(parser)
    parser.set_defaults(run=run)


def _numbers_or_file(text: str) -> float | tuple[float, ...] | Path:
    try:
        return numbers(text)
    except argparse.ArgumentTypeError:
        return file_or_model(text)


def run(arguments: argparse.Namespace) -> None:
    """Read, invert and write."""
    from ..io.picks import read_ground

    picks = picks_of(arguments.picks, arguments)
    if arguments.length_unit:
        picks = replace(picks, length_unit=arguments.length_unit)
    options = {name: getattr(arguments, name) for name in _OPTIONS.split()}
    notes: list[str] = []
    if arguments.ground:
        options["ground"], notes = read_ground(arguments.ground, picks)
    options |= site_options(arguments, picks, notes)
    if notes:
        picks = replace(picks, notes=(*picks.notes, *notes))
    outputs = {"depth_to": arguments.depth_to, "checkerboard": arguments.checkerboard}
    with naming_tables(arguments):
        invert(picks, arguments, arguments.picks.name, **outputs, **options)


def invert(
    picks: Any,
    arguments: argparse.Namespace,
    title: str,
    *,
    with_picks: bool = False,
    depth_to: Any = None,
    checkerboard: Any = None,
    **options: Any,
) -> None:
    """Invert, write to the folder that ``arguments`` name, and say where the report is."""
    from ..workflows.tomography import tomography
    from ..workflows.tomography.checkerboard import as_size, checkerboard_test
    from ..workflows.tomography.files import output_folder, write_files
    from ..workflows.tomography.options import as_velocities

    velocities = as_velocities(depth_to)
    size = None if checkerboard is None else as_size(checkerboard)
    folder = output_folder(
        arguments.output,
        arguments.force,
        input_files(arguments),
        with_picks=with_picks,
        with_depths=bool(velocities),
        with_checkerboard=size is not None,
    )
    options["show"] = sys.stderr.isatty()
    tomogram = tomography(picks, **options)
    test = None if size is None else checkerboard_test(tomogram, size, tomography, options)
    write_files(tomogram, folder, title, velocities, with_picks=with_picks, checkerboard=test)
    say(str(tomogram))
    if test:
        say(str(test))
    say(f"The report is {folder.path / 'report.png'}")
