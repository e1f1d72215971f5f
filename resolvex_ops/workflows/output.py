"""The files that every workflow leaves: its maps, its summary and its picture."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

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
    line = profile._asdict() if profile else {}
    placed = {**attributes, **{f"profile_{name}": value for name, value in line.items()}}
    write_model(draft / "model.nc", grid, fields, attributes=placed, **layout)
    cells = {"grid": dataclasses.asdict(grid), "profile": line or None}
    write_summary(draft / "summary.json", {**summary, **cells})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing", UserWarning)
        with_fonts(draw(Figure())).savefig(draft / "report.png", dpi=150)
