"""The region to image, which follows from geometry, and its cells, which follow from the band."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...core.checks import as_number, require
from ...core.errors import InputError, warn
from ...core.grid import Grid, per_axis
from ...core.types import Array
from ...operators.kirchhoff.settings import alias_spacing
from .layout import Layout
from .medium import Medium

# Dipping reflectors migrate out from under the survey, so the image is wider by this much depth.
_MARGIN = 0.2
# Anti-aliasing lets cells be wider than they are tall, at the cost of the steepest dips.
_WIDEST_CELL = {2: 2, 3: 4}
_MOST_CELLS = 2**31 - 1


@dataclass(frozen=True)
class Volume:
    """A box, the ``limits`` that its cells' centres must keep within, and what sets their size."""

    low: Array
    high: Array
    limits: Array
    slowest: float
    midpoint_spacing: float

    def tallest_cell(self, frequency: float) -> float:
        """A quarter wavelength: two cells to a cycle of a flat reflector's image."""
        return self.slowest / (4 * frequency)

    def automatic_cell(self, frequency: float) -> Array:
        """Cells that carry ``frequency``, and are as wide as the midpoints are apart."""
        ndim = len(self.low)
        height = _round_down(
            min(0.9 * self.tallest_cell(frequency), (self.high - self.low)[-1] / 8)
        )
        width = _round_down(np.clip(self.midpoint_spacing, height, _WIDEST_CELL[ndim] * height))
        return np.array([*[width] * (ndim - 1), height])

    def grid(self, cell: ArrayLike) -> Grid:
        """Cells that cover the box, with their side faces at multiples of their width."""
        spacing = per_axis(cell, len(self.low), "cell")
        require(spacing > 0, spacing, "cell", "cells need a positive size")
        with np.errstate(over="ignore"):
            count = np.maximum((self.high - self.low) / spacing, 1).prod()
        if count > _MOST_CELLS:
            raise InputError(
                f"cells of that size number {count:.3g}, and the limit is {_MOST_CELLS:,}; "
                "make cell (--cell) larger or depth (--depth) smaller"
            )
        origin = np.append(np.floor(self.low / spacing + 1e-9)[:-1] * spacing[:-1], self.low[-1])
        origin += spacing * (origin + spacing / 2 < self.limits[0])
        shape = np.ceil((self.high - origin) / spacing - 1e-9)
        shape -= origin + (shape - 0.5) * spacing > self.limits[1]
        if shape.min() < 1 or shape[-1] < 2:
            sides = " × ".join(f"{side:.6g}" for side in self.high - self.low)
            raise InputError(
                f"cells of that size do not fit in the image, which spans {sides}; "
                "make cell (--cell) smaller, or leave it out"
            )
        return Grid(shape, spacing, origin)

    def warn_if_coarse(self, grid: Grid, frequency: float) -> None:
        """Warn of cells that cannot carry ``frequency``."""
        tallest = self.tallest_cell(frequency)
        widest = _WIDEST_CELL[3] * tallest
        if grid.spacing[-1] > tallest:
            fault = f"{grid.spacing[-1]:g} tall alias the image"
        elif max(grid.spacing[:-1]) > widest:
            fault = f"{max(grid.spacing[:-1]):g} wide lose all but gentle dips"
        else:
            return
        warn(
            f"the cell is too coarse for the data's band: at {frequency:.3g} Hz and a velocity of "
            f"{self.slowest:.4g}, cells {fault}; make cell (--cell) at most "
            f"{_round_down(tallest):g}, or low-pass the traces"
        )


def volume_of(survey: Layout, medium: Medium, depth: float | None) -> Volume:
    """The ground under the survey, from depth 0 or the highest station down by ``depth``."""
    stations, limits = survey.stations, medium.bounds(survey.ndim)
    low, high = stations.min(axis=0), stations.max(axis=0)
    top = max(min(low[-1], 0.0), limits[0, -1])
    reached = medium.depth_reached(float(np.mean(stations[:, -1])), survey.t[-1] / 2)
    bottom = reached if depth is None else top + _as_depth(depth, reached - top, survey)
    if medium.grid and bottom > limits[1, -1] + medium.grid.spacing[-1]:
        raise InputError(
            f"depth is {depth:g}, but the velocity ends {limits[1, -1] - top:g} under the top "
            "of the image; make depth (--depth) smaller, or extend the model"
        )
    margin = _MARGIN * (bottom - top)
    low = np.maximum(np.append(low[:-1] - margin, top), limits[0])
    high = np.minimum(np.append(high[:-1] + margin, bottom), limits[1])
    return _volume(low, high, survey, medium)


def volume_on(grid: Grid, survey: Layout, medium: Medium) -> Volume:
    """The ground that a given grid covers."""
    if grid.ndim != survey.ndim:
        remedy = ", or pass dimensions=2 (--dimensions 2)" if grid.ndim == 2 else ""
        raise InputError(
            f"grid is {grid.ndim}-D, but the survey is {survey.ndim}-D; give a {survey.ndim}-D "
            f"grid{remedy}"
        )
    low, high = np.array([edges[[0, -1]] for edges in grid.edges]).T
    limits, half = medium.bounds(grid.ndim), 0.5001 * np.array(grid.spacing)
    stations = survey.stations.min(axis=0), survey.stations.max(axis=0)
    reach = medium.values.max() * survey.t[-1] / 2
    if (low + half < limits[0]).any() or (high - half > limits[1]).any():
        fault = f"the velocity covers only {_spans(*limits)}"
    elif (low > stations[1] + reach).any() or (high < stations[0] - reach).any():
        fault = f"the record reaches only {reach:.4g} from the stations, at {_spans(*stations)}"
    else:
        return _volume(low, high, survey, medium)
    raise InputError(
        f"grid spans {_spans(low, high)}, but {fault}; check its origin and its unit, or leave out "
        "grid (--grid)"
    )


def _spans(low: Array, high: Array) -> str:
    return " × ".join(f"[{a:.10g}, {b:.10g}]" for a, b in zip(low, high, strict=True))


def _volume(low: Array, high: Array, survey: Layout, medium: Medium) -> Volume:
    fine = Grid((1,) * survey.ndim, 1e-3 * (high[-1] - low[-1]))
    spacing = float(alias_spacing(True, fine, survey.sources, survey.receivers).max())
    return Volume(low, high, medium.bounds(survey.ndim), medium.slowest(low, high), spacing)


def _as_depth(depth: float, reach: float, survey: Layout) -> float:
    """Refuse an image that is thinner than two samples, or nearly all past the record."""
    depth = as_number(depth, "depth", positive=True)
    if not 2 * reach * survey.interval / survey.t[-1] <= depth <= 20 * reach:
        raise InputError(
            f"depth is {depth:g}, but the record reaches about {reach:.4g}; give depth (--depth) "
            "in the unit of the positions, or leave it out"
        )
    return depth


def _round_down(size: float) -> float:
    decade = 10.0 ** math.floor(math.log10(size * 1.001))
    steps = (8, 6.25, 5, 4, 3, 2.5, 2, 1.5, 1.25, 1)
    return float(f"{next(s for s in steps if s * decade <= size * 1.0011) * decade:.3g}")
