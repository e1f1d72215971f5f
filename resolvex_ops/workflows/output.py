"""The files that every workflow leaves: its maps, its summary and its picture."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ..core.files import replacing
from ..core.grid import Grid
from ..io.models.write import Field, write_model
from ..io.output import write_summary
from ..plot.fonts import with_fonts
from .profile import Profile


def write_report(
    draft: Path,
    grid: Grid,
    fields: Mapping[str, Field],
    summary: Mapping[str, Any],
    draw: Callable[[Figure], Figure],
    profile: Profile | None,
    attributes: Mapping[str, Any],
    **layout: Any,
) -> None:
    """Write ``model.nc``, ``summary.json`` and ``report.png``. ``layout`` is for the first."""
    write_maps(draft / "model.nc", grid, fields, profile, attributes, **layout)
    cells = {"grid": dataclasses.asdict(grid), "profile": profile and profile._asdict()}
    write_summary(draft / "summary.json", {**summary, **cells})
    write_picture(draft / "report.png", draw)


def write_maps(
    path: Path,
    grid: Grid,
    fields: Mapping[str, Field],
    profile: Profile | None,
    attributes: Mapping[str, Any],
    **layout: Any,
) -> None:
    """Write NetCDF that says where a section lies on the map."""
    line = profile._asdict() if profile else {}
    placed = {**attributes, **{f"profile_{name}": value for name, value in line.items()}}
    write_model(path, grid, fields, attributes=placed, **layout)


def write_picture(path: Path, draw: Callable[[Figure], Figure], dpi: float = 150) -> None:
    """Write what ``draw`` makes of an empty figure, in the type that the name ends in."""
    with warnings.catch_warnings(), replacing(path) as draft:
        warnings.filterwarnings("ignore", "Glyph .* missing", UserWarning)
        with_fonts(draw(Figure())).savefig(draft, dpi=dpi)
