"""``resolvex plot``: draw a saved tomogram again, without inverting."""

import argparse
import itertools
import os
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ._arguments import numbers, text_table
from ._messages import say

_TYPES = "png", "pdf", "svg", "jpg", "jpeg", "tif", "tiff", "webp"  # PostScript cannot fade
_DPI = 10, 1200  # the finest makes a page of 200 million pixels


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "plot",
        help="draw a saved tomogram with other limits, colours, contours or file type",
        description="Draw the report of `resolvex tomo` again, without inverting. Velocities are "
        "in the unit of that report.",
    )
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a folder of `resolvex tomo`")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help=f"ending in {', '.join(_TYPES)} (default: DIR/plot.png, or the next free number)",
    )
    add("--force", action="store_true", help="replace an earlier file")
    add("--title", metavar="TEXT", help="(default: the report's)")
    add("--limits", type=numbers, metavar="MIN,MAX", help="the ends of the velocity's colour scale")
    add("--cmap", metavar="NAME", help="one of matplotlib's colour maps, such as viridis")
    add("--log-scale", action="store_true", help="colour by the velocity's logarithm")
    add(
        "--contours",
        type=lambda text: () if text.casefold() in ("none", "0") else numbers(text),
        metavar="V[,V]|none",
        help="the velocities to draw lines at (default: about seven round ones)",
    )
    add(
        "--depth-to",
        type=lambda text: () if text.casefold() == "none" else numbers(text),
        metavar="V[,V]|none",
        help="draw the depth to each velocity, with its band (default: the report's)",
    )
    add("--depths", type=text_table, metavar="FILE", help="also write those depths, as CSV")
    add("--velocity-only", action="store_true", help="leave out the other panels")
    add("--dpi", type=float, default=150, metavar="N", help="pixels per inch (default: 150)")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Load, draw and write."""
    from ..core.files import require_free
    from ..io.output import write_csv
    from ..workflows.output import write_picture
    from ..workflows.tomography import Tomogram
    from ..workflows.tomography.depths import horizons_of
    from ..workflows.tomography.files import files_in
    from ..workflows.tomography.loading import read_summary
    from ..workflows.tomography.options import as_velocities
    from ..workflows.tomography.report import draw_report
    from ..workflows.tomography.style import style_of
    from ..workflows.tomography.tables import depth_table

    folder, table, summary = arguments.folder, arguments.depths, read_summary(arguments.folder)
    target = _target(arguments)
    for path in filter(None, (target, table)):
        require_free(path, arguments.force, files_in(folder))
    wanted = summary.get("depth_to") if arguments.depth_to is None else arguments.depth_to
    velocities = as_velocities(wanted)
    if table and not velocities:
        raise InputError("--depths needs a velocity; give it with --depth-to")
    if table and table.resolve() == target.resolve():
        raise InputError(f"{table} cannot be both the picture and the table")
    if not _DPI[0] <= arguments.dpi <= _DPI[1]:
        raise InputError(f"--dpi is {arguments.dpi:g}; give {_DPI[0]} to {_DPI[1]}")

    tomogram = Tomogram.load(folder)
    choices = "limits", "contours", "cmap", "log_scale", "velocity_only"
    style = style_of(tomogram, **{name: getattr(arguments, name) for name in choices})
    horizons = horizons_of(tomogram, velocities)
    title = summary.get("title") if arguments.title is None else arguments.title
    write_picture(
        target, lambda figure: draw_report(figure, tomogram, title, horizons, style), arguments.dpi
    )
    say(f"The picture is {target}")
    if table:
        write_csv(table, depth_table(tomogram, horizons))
        say(f"The depths are in {table}")


def _target(arguments: argparse.Namespace) -> Path:
    given = arguments.output or arguments.folder
    if given.is_dir():
        names = itertools.chain(["plot.png"], (f"plot-{n}.png" for n in itertools.count(2)))
        paths = (given / name for name in names)
        return next(path for path in paths if arguments.force or not os.path.lexists(path))
    if given.suffix[1:].lower() not in _TYPES:
        raise InputError(f"{given} is no type of picture; end its name in {', '.join(_TYPES)}")
    return given
