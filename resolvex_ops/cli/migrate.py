"""``resolvex migrate``: from traces to a depth image, with the maps that say where to trust it."""

import argparse
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ._arguments import add_output, input_files, numbers
from ._messages import say
from ._ranks import one_job

_PASSED_ON = (
    *("cell", "depth", "niter", "offsets", "aperture", "wavelet", "mute", "mute_velocity"),
    *("interval", "zero_offset", "dimensions", "appraise", "probes", "smoothing", "gathers"),
)


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "migrate",
        help="image seismic traces in depth, by least squares",
        description="Least-squares Kirchhoff depth migration of a 2-D line or a 3-D survey. Writes "
        "model.nc, summary.json and report.png. Lengths are in the unit of the traces' positions.",
    )
    add = parser.add_argument
    add("traces", type=Path, metavar="TRACES", help="a SEG-Y or SU file")
    add(
        "--velocity",
        required=True,
        type=_number_or_text,
        metavar="FILE_OR_NUMBER",
        help="a constant such as 1500, or a model in NetCDF, SEG-Y, SU or .npy",
    )
    add_output(parser)
    add("--segy", action="store_true", help="also write the image as image.sgy")
    add("--resume", action="store_true", help="go on from an unfinished run's checkpoint, if any")
    add("--mpi", action="store_true", help="share the traces among the ranks of mpiexec")

    add = parser.add_argument_group("the image").add_argument
    add(
        "--cell",
        type=numbers,
        metavar="H",
        help="the cells' size, or one per axis such as 12.5,5 (default: from the data's band)",
    )
    add("--depth", type=float, metavar="Z", help="its height (default: all the record reaches)")
    add("--grid", type=Path, metavar="FILE", help="use the cells of a model.nc, or of a velocity")
    add(
        "--niter",
        type=int,
        metavar="N",
        help="take this many plain least-squares steps (default: stop when shots that are left "
        "out of a trial fit stop gaining)",
    )
    add(
        "--smoothing",
        type=float,
        metavar="LENGTH",
        help="along the reflectors; 0 for none (default: a quarter wavelength, or 0 with --niter)",
    )
    add("--gathers", type=int, metavar="N", help="check the velocity with N classes of offsets")
    add("--aperture", type=float, metavar="DEGREES", help="the widest ray angle (default: 80)")
    add("--dimensions", type=int, choices=(2, 3), help="insist on a section or a cube")
    add("--appraise", action="store_true", help="also find true resolution and noise, slowly")
    add("--probes", type=int, metavar="N", help="probes for --appraise (default: 64)")

    group = parser.add_argument_group("the traces")
    add = group.add_argument
    add("--offsets", type=numbers, metavar="MIN,MAX", help="image only this class of offsets")
    add(
        "--wavelet",
        type=_number_or_text,
        metavar="KIND",
        help="zero-phase (default) or minimum-phase, both fitted to the data's spectrum, or the "
        "peak frequency of a Ricker wavelet in Hz",
    )
    mute = group.add_mutually_exclusive_group().add_argument
    mute(
        "--mute",
        type=float,
        metavar="SECONDS",
        help="ignore all until this long after the direct wave (default: 1.5 periods)",
    )
    mute("--no-mute", dest="mute", action="store_const", const=False, help="keep the direct wave")
    add("--mute-velocity", type=float, metavar="V", help="the direct wave's (default: --velocity)")
    add("--interval", type=float, metavar="SECONDS", help="the sample interval, if none is stored")
    add("--zero-offset", action="store_true", help="the traces are stacked")

    add = parser.add_argument_group("a velocity file without coordinates").add_argument
    add("--velocity-cell", type=numbers, metavar="H", help="its cells' size, or one per axis")
    add(
        "--velocity-origin",
        type=numbers,
        metavar="X,Z",
        help="the outer corner of its first cell (default: 0); write =-50,0 if it is negative",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Migrate, alone or as one rank of a job."""
    with one_job() if arguments.mpi else nullcontext() as comm:
        _migrate(arguments, comm)


def _migrate(arguments: argparse.Namespace, comm: Any) -> None:
    """Check the folder, migrate, and only then write."""
    from ..workflows.migration import migration
    from ..workflows.migration.checkpoints import checkpoint_in
    from ..workflows.migration.communicator import Communicator
    from ..workflows.migration.files import output_folder, write_files

    if arguments.probes is not None and not arguments.appraise:
        raise InputError("--probes has no effect without --appraise; add it")
    folder = output_folder(arguments.output, arguments.force, input_files(arguments))
    world = Communicator(comm)
    given = {name: getattr(arguments, name) for name in _PASSED_ON}
    options = {name: value for name, value in given.items() if value is not None}
    options |= {"grid": _grid(arguments), "comm": comm, "show": sys.stderr.isatty()}
    with checkpoint_in(folder.path, world, resume=arguments.resume, force=arguments.force) as path:
        result = migration(arguments.traces, *_velocity(arguments), **options, checkpoint=path)
        if world.rank:
            return
        inputs = {"traces": arguments.traces, "velocity": arguments.velocity}
        write_files(result, folder, arguments.segy, **inputs)
    say(f"{result}\nThe report is {folder.path / 'report.png'}")


def _read(path: Path | str, arguments: argparse.Namespace) -> tuple[Any, Any]:
    """A model and its grid, in the traces' unit."""
    from ..io.models import read_velocity
    from ..io.traces import read_geometry

    return read_velocity(path, length_unit=read_geometry(arguments.traces).length_unit or "m")


def _grid(arguments: argparse.Namespace) -> Any:
    if arguments.grid is None:
        return None
    if (grid := _read(arguments.grid, arguments)[1]) is None:
        raise InputError(f"{arguments.grid} has no coordinates; give --grid an earlier model.nc")
    return grid


def _velocity(arguments: argparse.Namespace) -> tuple[Any, Any]:
    """The velocity in the traces' unit, and its grid."""
    from ..core.grid import Grid, per_axis

    cell, origin = arguments.velocity_cell, arguments.velocity_origin
    if isinstance(arguments.velocity, float):
        if cell is not None or origin is not None:
            raise InputError("a constant velocity has no --velocity-cell or --velocity-origin")
        return arguments.velocity, None
    if not Path(arguments.velocity).exists():
        raise InputError(f"--velocity is {arguments.velocity!r}, which is no number and no file")
    values, grid = _read(arguments.velocity, arguments)
    if cell is not None:
        spacing = per_axis(cell, values.ndim, "--velocity-cell")
        if spacing.min() <= 0:
            raise InputError(f"--velocity-cell must be above 0, not {cell}")
        grid = Grid(values.shape, spacing, grid.origin if grid else 0)
    if origin is not None and grid:
        grid = Grid(grid.shape, grid.spacing, per_axis(origin, grid.ndim, "--velocity-origin"))
    return values, grid


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
