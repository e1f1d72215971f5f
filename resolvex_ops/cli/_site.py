"""The flags that say what is known of a site, and what the instruments may have done."""

import argparse
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ._arguments import file_or_model
from ._picks import picks_of


def add_site_options(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each such keyword of ``tomography``."""
    add = parser.add_argument_group(
        "the site",
        "Tables have a header such as x,elevation,velocity, in the coordinates of the picks. A "
        "column name, or an empty line, parts one outline or interface from the next. A flag that "
        "takes a table may be repeated.",
    ).add_argument
    add("--grid", type=file_or_model, metavar="FILE", help="use the cells of an earlier model.nc")
    for flag, text in (
        ("--logs", "velocities that were measured: position, velocity and std"),
        ("--regions", "outlines, each with a velocity to hold, or with none to cut the smoothing"),
        ("--interfaces", "lines that smoothing does not cross"),
    ):
        add(flag, type=Path, action="append", metavar="FILE", help=text)
    add(
        "--delays",
        choices=("shift", "sources", "receivers", "both"),
        help="also solve for one delay of all picks, or for one at each of those stations",
    )
    add("--anisotropy", action="store_true", help="also solve for elliptical anisotropy")
    add(
        "--baseline",
        type=Path,
        metavar="FILE",
        help="the picks of an earlier visit, read as PICKS are; also map the change since then",
    )


def site_options(arguments: argparse.Namespace, picks: Any, notes: list[str]) -> dict[str, Any]:
    """Those flags as keywords. What was assumed in reading their tables is added to ``notes``."""
    from ..io.picks.site_tables import read_interfaces, read_logs, read_regions

    options = {name: getattr(arguments, name) for name in ("grid", "delays", "anisotropy")}
    readers: dict[str, Any] = {
        "logs": read_logs,
        "regions": read_regions,
        "interfaces": read_interfaces,
    }
    for name, read in readers.items():
        if paths := getattr(arguments, name):
            options[name] = [each for path in paths for each in read(path, picks, notes)]
    if arguments.baseline:
        earlier = picks_of(arguments.baseline, arguments)
        unit = arguments.length_unit or earlier.length_unit
        options["baseline"] = replace(earlier, length_unit=unit)
    return options


@contextmanager
def naming_tables(arguments: argparse.Namespace) -> Iterator[None]:
    """Within this block, a refusal of logs, regions or interfaces names their files."""
    try:
        yield
    except InputError as error:
        named = re.search(r"(?:^| )(logs|regions|interfaces)[\[ ]", str(error))
        if not (named and (paths := getattr(arguments, named[1]))):
            raise
        raise InputError(f"{', '.join(path.name for path in paths)}: {error}") from None
