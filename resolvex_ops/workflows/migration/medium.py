"""The migration velocity, checked against the survey and put in the image's coordinates."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...core.checks import as_array, require
from ...core.errors import InputError, warn
from ...core.grid import Grid, as_grid, in_cell_units
from ...core.types import Array
from ...io.units import METRES
from ...operators.velocity import as_velocity
from ..sections import View, centers_of, values_at
from .layout import Layout

# Seismic waves in metres per second: slower than in any peat, and faster than in any rock or steel.
_SLOWEST, _FASTEST, _FASTEST_ROCK = 20.0, 30_000.0, 9000.0
_SHORTEST_SEISMIC_RECORD = 1e-4  # seconds; radar records are shorter


@dataclass(frozen=True)
class Medium:
    """A velocity model on ``grid``, or without one a constant."""

    values: Array
    grid: Grid | None

    def at(self, points: Array) -> Array:
        """The velocity at points of shape ``(..., ndim)``."""
        if self.grid is None:
            return np.full(points.shape[:-1], self.values)
        return values_at(self.values, self.grid, points, order=1)

    def on(self, grid: Grid) -> Array:
        """The velocity at the centres of a grid's cells."""
        return self.at(centers_of(grid))

    def bounds(self, ndim: int) -> Array:
        """The near and far corners of the region where it is known."""
        if self.grid is None:
            return np.outer([-np.inf, np.inf], np.ones(ndim))
        return np.array([edges[[0, -1]] for edges in self.grid.edges]).T

    def slowest(self, low: Array, high: Array) -> float:
        """The least velocity in the cells that a box touches."""
        if self.grid is None:
            return float(self.values)
        first, last = (np.array([low, high]) - self.grid.origin) / self.grid.spacing
        first = np.clip(first, 0, np.subtract(self.grid.shape, 1)).astype(int)
        stops = np.maximum(np.ceil(last).astype(int), first + 1)
        return float(self.values[tuple(map(slice, first, stops))].min())

    def depth_reached(self, start: float, time: float) -> float:
        """Where a wave that sinks from the depth ``start`` is after ``time``, at the deepest."""
        if self.grid is None:
            return start + float(self.values) * time
        edges = self.grid.edges[-1]
        times = np.cumsum(np.diff(np.maximum(edges, start)) / self.values, axis=-1)
        return float(edges[min(1 + (times < time).sum(axis=-1).max(), len(edges) - 1)])


def medium_of(velocity: ArrayLike, grid: Grid | None, survey: Layout) -> Medium:
    """Check a velocity, and cut a 3-D model along a 2-D line."""
    values = as_array(velocity, "velocity", real=True, finite=False)
    if not values.ndim:
        medium = Medium(as_velocity(values, Grid(1, 1)).reshape(()), None)
    elif grid is None:
        raise InputError(
            f"velocity has shape {values.shape} but no coordinates; give velocity_grid "
            "(--velocity-cell, and --velocity-origin unless the model starts at 0)"
        )
    else:
        medium = Medium(as_velocity(values, as_grid(grid)), grid)
        if grid.ndim == 3 and survey.profile:
            medium = _section(medium, grid, survey)
        elif grid.ndim != survey.ndim:
            remedy = ", or pass dimensions=2 (--dimensions 2)" if grid.ndim == 2 else ""
            raise InputError(
                f"velocity is {grid.ndim}-D, but the survey is {survey.ndim}-D; "
                f"give a {survey.ndim}-D model{remedy}"
            )
        else:
            _require_cover(grid, survey.sources, survey.receivers)
            if (line := survey.profile) and line.azimuth % 90:
                warn(
                    f"the line runs obliquely, so the velocity's x is taken as the distance from "
                    f"its first live station, ({line.x:.10g}, {line.y:.10g}), toward azimuth "
                    f"{line.azimuth:.1f}°; if it counts from elsewhere, shift its grid "
                    "(--velocity-origin)"
                )
    _require_plausible(medium.values, survey)
    return medium


def _require_cover(grid: Grid, sources: Array, receivers: Array) -> None:
    try:
        in_cell_units(grid, sources, "sources")
        in_cell_units(grid, receivers, "receivers")
    except InputError as error:
        raise InputError(f"{error} of the velocity, or check its origin and its unit") from None


def _section(medium: Medium, grid: Grid, survey: Layout) -> Medium:
    line = survey.profile
    assert line is not None
    _require_cover(grid, line.place(survey.sources), line.place(survey.receivers))
    step, along = min(grid.spacing[:2]), survey.stations[:, 0]
    shape = int(np.ptp(along) / step) + 3, grid.shape[2]
    flat = Grid(shape, (step, grid.spacing[2]), (along.min() - step, grid.origin[2]))
    axes = np.array([[*line.direction, 0], [0, 0, 1]])
    view = View(grid, flat, np.array([line.x, line.y, 0]), axes, ("x", "z"))
    return Medium(view.cut(medium.values, order=1), flat)


def _require_plausible(values: Array, survey: Layout) -> None:
    """Refuse a velocity that is plainly in another unit than the positions and times."""
    unit, duration = survey.length_unit, float(survey.t[-1])
    if duration <= 0:
        raise InputError(f"the record ends at {duration:g} s, before the shot; check its delay")
    if unit in METRES and duration > _SHORTEST_SEISMIC_RECORD:
        speeds = values * METRES[unit]
        remedy = f"give it in {unit}/s, as the positions are in {unit}"
        require(speeds >= _SLOWEST, values, "velocity", f"is that km/s, or a slowness? {remedy}")
        require(speeds <= _FASTEST, values, "velocity", f"no seismic wave is so fast: {remedy}")
        if speeds.max() > _FASTEST_ROCK:
            warn(f"velocity reaches {values.max():g}, faster than rock; if that is ft/s, {remedy}")
        return
    extent = float(np.ptp(survey.stations, axis=0).max())
    reach = float(np.median(values)) * duration
    # A wrong unit is a factor of 1000, which a very long line can hide only in part.
    spread = float(np.linalg.norm(survey.receivers - survey.sources, axis=1).mean())
    if reach < max(spread / 20, extent / 500) or reach > 300 * extent > 0:
        raise InputError(
            f"at a velocity of {np.median(values):g}, a wave travels {reach:.4g} in the record's "
            f"{duration:g} s, but the survey spans {extent:.4g}; give velocity in the unit of "
            "the positions per second"
        )
