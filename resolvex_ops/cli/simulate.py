"""``resolvex simulate``: the picks that a survey would record over a model."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from ._arguments import input_files, numbers, text_table
from ._messages import say
from ._picks import add_pick_options, pick_options


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "simulate",
        help="compute first arrivals through a model, to plan a survey or test the model",
        description="Write the picks of a survey again, with the times that a model gives them.",
    )
    add = parser.add_argument
    add(
        "model",
        type=Path,
        metavar="MODEL",
        help="a folder of `resolvex tomo`, or velocities in NetCDF, SEG-Y, SU or .npy",
    )
    add("picks", type=Path, metavar="PICKS", help="a pick file; a table needs no times")
    add(
        "-o",
        "--output",
        type=text_table,
        required=True,
        metavar="FILE",
        help="a CSV table, or the unified format (in seconds) if it ends in .sgt",
    )
    add("--force", action="store_true", help="replace an earlier file")
    add("--error", type=float, metavar="E", help="add noise of this standard deviation")
    add("--seed", type=int, default=0, metavar="N", help="of that noise (default: 0)")
    add("--rays", choices=("bent", "straight"), help="(default: a tomogram's own, or bent)")
    add_pick_options(parser)
    add("--length-unit", metavar="UNIT", help="of the picks (default: the file's, or m)")
    add = parser.add_argument_group("a model without coordinates").add_argument
    add("--cell", type=numbers, metavar="H", help="its cells' size, or one per axis")
    add(
        "--origin",
        type=numbers,
        metavar="X,Z",
        help="the outer corner of its first cell (default: 0); write =-50,0 if it is negative",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Read, trace and write."""
    from ..core.checks import as_count, as_number
    from ..core.files import require_free
    from ..io.picks import write_picks
    from ..io.picks.read import read_layout
    from ..io.picks.table import write_table
    from ..workflows.tomography.files import files_in
    from ..workflows.tomography.loading import read_summary
    from ..workflows.tomography.simulation import read_medium, simulate

    model, target, inputs, rays = arguments.model, arguments.output, [], arguments.rays
    if model.is_dir():
        rays = rays or read_summary(model).get("settings", {}).get("rays")
        model, inputs = model / "model.nc", files_in(model)
    require_free(target, arguments.force, [*inputs, *input_files(arguments)])
    seed, error = as_count(arguments.seed, "seed"), arguments.error
    error = None if error is None else as_number(error, "error") or None

    picks, timed = read_layout(arguments.picks, **pick_options(arguments))
    if arguments.length_unit:
        picks = replace(picks, length_unit=arguments.length_unit)
    medium, picks = read_medium(model, picks, rays, arguments.cell, arguments.origin)
    simulated = simulate(medium, picks, error, seed, timed)
    (write_picks if target.suffix.lower() == ".sgt" else write_table)(target, simulated)
    say("\n  ".join([str(simulated), *picks.notes]))
    say(f"The picks are in {target}")
