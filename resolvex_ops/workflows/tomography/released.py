"""The record behind a folder of release 0.1, which holds only maps, picks and a summary."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import Caution, InputError
from ...core.grid import Grid
from ...core.types import Array
from ...io.picks import Picks
from ...io.picks.table import read_columns
from ..sections import centers_of
from .domain import Domain
from .ground import Ground, find_ground
from .record import Site
from .survey import Survey, survey_of

_LINEARIZED = Caution(
    "This folder is from release 0.1, so its std is the linearized one, which is often far too "
    "small. Invert the picks again for error bars that hold."
)


def released_record(table: Path, maps: dict[str, Array], summary: dict[str, Any]) -> dict[str, Any]:
    """The fields of a record, from ``residuals.csv`` and the other two files' content."""
    rows = read_columns(table)
    try:
        return _record(rows, maps, summary)
    except (KeyError, TypeError, ValueError) as error:
        fault = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(
            f"the files in {table.parent} are damaged, or not of one run ({fault}); use another "
            "copy, or invert again"
        ) from error


def _record(rows: dict[str, Array], maps: dict[str, Array], summary: dict[str, Any]) -> dict:
    settings, grid, picks = summary["settings"], Grid(**summary["grid"]), _picks(rows, summary)
    survey, active = survey_of(picks, [], "none"), np.isfinite(maps["velocity"])
    chi2 = np.mean(((picks.times - rows["predicted"]) / rows["err"])[survey.used] ** 2)
    # A spreadsheet may have rounded the table.
    if len(picks) != summary["picks"] or not np.isclose(chi2, summary["chi2"], 1e-3, 1e-9):
        raise ValueError("residuals.csv does not match summary.json")
    if active.shape != grid.shape or np.nanmax(maps["velocity"]) != summary["velocity_max"]:
        raise ValueError("model.nc does not match summary.json")
    ground, surface = _ground(survey, grid, active)
    settings = settings | {"layers": None, "error_raised_by": 1, "appraisal": summary["appraisal"]}
    unit = summary["length_unit"]
    site = Site(
        survey=replace(survey, ground=ground),
        domain=Domain(grid, surface, active, settings["depth"]),
        settings=settings,
        length_unit=unit,
        velocity_unit=f"{unit}/{picks.time_unit or 'time'}",
        scatter=None,
        inputs=(),
    )
    return maps | {
        **{name: summary[name] for name in ("chi2", "outcome", "steps")},
        "grid": grid,
        "picks": picks,
        "predicted": rows["predicted"],
        "errors": rows["err"],
        "outliers": survey.used & (rows["fitted"] == 0),
        "strength": settings["strength"],
        "notes": (*summary["notes"], _LINEARIZED),
        "site": site,
    }


def _picks(rows: dict[str, Array], summary: dict[str, Any]) -> Picks:
    vertical, sign = ("elev", -1) if "selev" in rows else ("z", 1)
    across = "xy" if "sy" in rows else "x"
    sources, receivers = (
        np.column_stack([*(rows[end + axis] for axis in across), sign * rows[end + vertical] + 0.0])
        for end in "sr"
    )
    return Picks(
        sources,
        receivers,
        rows["t"],
        None if summary["settings"]["error_from"] == "estimate" else rows["err"],
        time_unit=None if summary["time_unit"] == "unknown" else summary["time_unit"],
        length_unit=summary["length_unit"],
        elevation=sign < 0,
        dropped=summary["dropped"],
    )


def _ground(survey: Survey, grid: Grid, active: Array) -> tuple[Ground | None, Array]:
    """It was not saved: the one through the stations if the cells bear that out, or their top."""
    tops = grid.edges[-1][active.argmax(axis=-1)]
    places = centers_of(grid)[..., 0, :-1].reshape(tops.size, -1)
    with suppress(InputError):
        traced = find_ground(survey.sources, survey.receivers, None)
        surface = traced.depth_at(places).reshape(tops.shape) if traced else grid.origin[-1]
        if np.abs(surface - tops).max() < 1.5 * grid.spacing[-1]:
            return traced, surface + np.zeros(tops.shape)
    return Ground(np.column_stack([places, tops.ravel()])), tops
