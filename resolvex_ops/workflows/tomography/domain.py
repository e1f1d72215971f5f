"""The cells of the model, and which of them lie under the ground."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ...core.checks import require
from ...core.errors import InputError
from ...core.grid import Grid, in_cell_units, per_axis
from ...core.memory import require_memory
from ...core.types import Array
from ...operators.rays import RayPath
from .survey import Survey
from .trend import Trend

MOST_CELLS = 2_000_000
_BYTES_PER_CELL, _BYTES_PER_CROSSING = 2000, 60
_MOST_SPANS = 100  # a depth or a cell of more spans of the survey is a mistake of units
# An automatic grid has about this many cells, at the least and at the most.
_AUTOMATIC_CELLS = {2: (2000, 20_000), 3: (8000, 40_000)}


@dataclass(frozen=True)
class Domain:
    """A grid, the depth of the ground over each column, and the cells that are in the model.

    ``fixed`` is the log slowness where it is given, and NaN elsewhere. Each of ``sides`` steps by
    one across a known boundary, and ``mixed`` is the share of each cell that lies beyond one.
    """

    grid: Grid
    surface: Array
    active: Array
    depth: float
    fixed: Array | float = np.nan
    sides: tuple[Array, ...] = ()
    mixed: Array | float = 0.0

    @property
    def free(self) -> Array:
        """The cells that are unknowns."""
        return self.active & np.isnan(self.fixed)

    def with_fixed(self, model: Array) -> Array:
        """A model of log slowness, in which the fixed cells have their values."""
        return np.where(np.isnan(self.fixed), model.reshape(self.grid.shape), self.fixed)

    def separates(self, cells: Array, others: Array) -> Array:
        """Whether a known boundary runs between cells, which are given by their flat indices."""
        steps = [np.abs(side.ravel()[cells] - side.ravel()[others]) > 0.5 for side in self.sides]
        return np.any(steps, axis=0)

    def cuts(self, axis: int) -> Array:
        """The same for each cell of the model and the next along an axis."""
        cells = np.arange(self.grid.size).reshape(self.grid.shape)
        here, beside = np.delete(cells, -1, axis), np.delete(cells, 0, axis)
        return self.separates(here, beside) & self.active.ravel()[[here, beside]].all(axis=0)

    @cached_property
    def blend(self) -> scipy.sparse.csr_array | None:
        """What rays see of a model: a cell that a boundary passes through is part of each side.

        The boundary would otherwise be a staircase, and the model grow rough to make up for it.
        """
        if not np.any(self.mixed):
            return None
        size, pairs = self.grid.size, []
        for axis in range(self.grid.ndim):
            here = np.ravel_multi_index(np.nonzero(self.cuts(axis)), self.grid.shape)
            beside = here + math.prod(self.grid.shape[axis + 1 :])
            pairs += [(here, beside), (beside, here)]
        cells, others = np.hstack(pairs)
        shares = np.ravel(self.mixed)[cells] / np.bincount(cells)[cells]
        across = scipy.sparse.csr_array((shares, (cells, others)), (size, size))
        return scipy.sparse.csr_array(across + scipy.sparse.diags_array(1 - across.sum(axis=1)))

    @property
    def burial(self) -> Array:
        """The depth of each cell's centre under the ground."""
        return self.burial_of(1)

    def burial_of(self, refinement: int) -> Array:
        """The same for cells that are cut into so many in depth."""
        levels = (np.arange(refinement * self.grid.shape[-1]) + 0.5) / refinement
        return self.grid.origin[-1] + self.grid.spacing[-1] * levels - self.surface[..., None]

    def extended(self, values: Array) -> Array:
        """A map in which each cell outside the model repeats the nearest one in its column."""
        top = self.active.argmax(axis=-1)[..., None]
        bottom = top + self.active.sum(axis=-1, keepdims=True) - 1
        return np.take_along_axis(values, np.clip(np.arange(values.shape[-1]), top, bottom), -1)


def domain_of(
    survey: Survey,
    trend: Trend,
    bent: bool,
    cell: ArrayLike | None,
    depth: float | None,
    grid: Grid | None = None,
) -> Domain:
    """Cells around the stations, down to ``depth`` under the ground, or else those of ``grid``."""
    if grid is not None and (cell is not None or depth is not None):
        raise InputError("grid (--grid) sets the cells and the depth; leave out cell and depth")
    stations, ground = survey.stations, survey.ground
    low, high = stations.min(axis=0), stations.max(axis=0)
    span = float((high - low).max())
    margin = 0.1 * float(np.median(survey.offsets)) if bent else 0.0
    if ground:
        low[-1] = min(low[-1], max(low[-1] - margin, ground.points[:, -1].min()))
    else:
        # Depths count from the ground, which no ray passes.
        low[-1] -= min(margin, low[-1]) if low[-1] >= 0 else margin
    burial = ground.burial(stations) if ground else stations[:, -1] - low[-1]
    if depth is None:
        depth = max(burial.max() + margin, _reach(survey, trend) if bent else 0)
    elif depth < burial.max():
        raise InputError(
            f"depth is {depth:g}, but a station lies {burial.max():g} under the top of the model; "
            "give at least that"
        )
    _require_in_scale(depth, span, "depth")
    high[-1] = (stations[:, -1] - burial).max() + depth
    if grid is not None:
        _require_fitting(survey, grid)
        # An earlier run's grid ends within a cell of its depth, and gives that run's model.
        if not 0 <= (spare := grid.edges[-1][-1] - high[-1]) < grid.spacing[-1]:
            depth += spare
    elif cell is None:
        grid = _grid(survey, low, high, _automatic_cell(survey, trend, high - low))
        _require_no_stray(survey, grid)
    else:
        grid = _grid(survey, low, high, cell)
    _require_in_scale(max(grid.spacing), span, "cell")
    columns = np.stack(np.meshgrid(*grid.centers[:-1], indexing="ij"), axis=-1)
    if ground is None:
        surface = np.full(grid.shape[:-1], grid.origin[-1])
        return Domain(grid, surface, np.ones(grid.shape, bool), max(depth, grid.spacing[-1]))
    surface = ground.depth_at(columns.reshape(-1, grid.ndim - 1)).reshape(grid.shape[:-1])
    active = grid.centers[-1] >= np.minimum(surface, grid.centers[-1][-1])[..., None]
    # A station on a peak or a cliff, or a straight ray over a valley, needs cells of its own.
    if bent:
        cells = np.clip(
            (stations - grid.origin) / grid.spacing + 0.5 * np.eye(grid.ndim)[-1], 0, None
        )
        active[tuple(np.minimum(cells.astype(int), np.subtract(grid.shape, 1)).T)] = True
    else:
        rays = RayPath(grid, survey.sources, survey.receivers, store=False)
        active |= rays.rmatvec(np.ones(rays.shape[0])).reshape(grid.shape) > 0
    active = np.logical_or.accumulate(active, axis=-1)
    # Under a long slope, the grid's deep corner holds many cells that no ray would reach.
    too_deep = grid.edges[-1][:-1] > _floor(columns, surface)[..., None] + depth + grid.spacing[-1]
    if bent and too_deep.mean() > 0.1:
        active &= ~too_deep
    return Domain(grid, surface, active, max(depth, grid.spacing[-1]))


def _require_in_scale(length: float, span: float, name: str) -> None:
    if length > _MOST_SPANS * span:
        raise InputError(
            f"{name} is {length:g}, but the stations span only {span:g}; give {name} (--{name}) "
            "in their unit, or leave it out"
        )


def _require_fitting(survey: Survey, grid: Grid) -> None:
    """A given grid must hold the stations, and resolve them."""
    if grid.ndim != (ndim := survey.sources.shape[1]):
        why = ", since the stations follow one line" * bool(survey.profile)
        raise InputError(f"grid has {grid.ndim} axes, but the model has {ndim}{why}")
    remedy = "give it in the coordinates and the unit of Tomogram.grid, with depth last"
    try:
        for name in ("sources", "receivers"):
            in_cell_units(grid, getattr(survey, name), name)
    except InputError as error:
        raise InputError(f"{error}, or {remedy}") from None
    if grid.shape[-1] < 2 or survey.offsets.max() < min(grid.spacing):
        raise InputError(f"the cells of grid are too large for these stations; {remedy}")
    if survey.ground and grid.centers[-1][-1] < survey.stations[:, -1].min():
        raise InputError(f"grid lies above the ground, and may be upside down; {remedy}")
    if grid.size > MOST_CELLS:
        raise InputError(f"grid has {grid.size:,} cells, and the limit is {MOST_CELLS:,}")
    _require_room(survey, grid, "give a coarser grid")


def _require_room(survey: Survey, grid: Grid, remedy: str) -> None:
    crossings = (np.abs(survey.receivers - survey.sources) / grid.spacing + 1).sum()
    size = _BYTES_PER_CELL * grid.size + _BYTES_PER_CROSSING * crossings
    require_memory(size, f"a model of {grid.size:,} cells", remedy)


def _require_no_stray(survey: Survey, grid: Grid) -> None:
    """One wrong coordinate can stretch the grid until the real survey lies within a cell."""
    usual = float(np.median(survey.offsets[survey.used]))
    if usual < min(grid.spacing):
        distances = np.linalg.norm(survey.stations - np.median(survey.stations, axis=0), axis=1)
        end, pick = divmod(int(distances.argmax()), len(survey.times))
        raise InputError(
            f"{('sources', 'receivers')[end]}[{pick}] lies {distances.max():.3g} from the middle "
            f"of the survey, so the usual offset, {usual:.3g}, is less than one cell; check its "
            "coordinates, or give cell (--cell)"
        )


def _reach(survey: Survey, trend: Trend) -> float:
    """A depth that diving rays should not need to pass."""
    if survey.ground is None:
        return 0.0
    longest = float(np.linalg.norm((survey.receivers - survey.sources)[:, :-1], axis=1).max())
    return float(np.clip(1.25 * trend.turning_depth(longest), longest / 5, longest / 3))


def _floor(columns: Array, surface: Array) -> Array:
    """A plane with the ground's mean slope that passes under all of it."""
    places = columns.reshape(surface.size, -1)
    places = places - places.mean(axis=0)
    plane = (places @ np.linalg.lstsq(places, surface.ravel())[0]).reshape(surface.shape)
    return plane + (surface - plane).max()


def _grid(survey: Survey, low: Array, high: Array, cell: ArrayLike) -> Grid:
    extent = high - low
    spacing = per_axis(cell, len(low), "cell")
    require(spacing > 0, spacing, "cell", "cells need a positive size")
    with np.errstate(over="ignore"):
        shape = np.maximum(np.ceil(extent / spacing - 1e-9), 1)
        if shape.prod() > MOST_CELLS:
            least = _round_up(_cell_for(extent, 0.9 * MOST_CELLS))
            raise InputError(
                f"cells of that size number {shape.prod():.3g}, and the limit is {MOST_CELLS:,}; "
                f"make cell (--cell) at least {least:g}, or leave it out"
            )
    if shape.prod() < 2:
        raise InputError(
            f"one cell of that size holds the whole survey, which spans {extent.max():g}; "
            "make cell (--cell) smaller, or leave it out"
        )
    shape[-1] = max(shape[-1], 2)
    spare = shape * spacing - extent
    spare[-1] = 0
    grid = Grid(shape, spacing, low - spare / 2)
    _require_room(survey, grid, "make cell (--cell) larger")
    return grid


def _automatic_cell(survey: Survey, trend: Trend, extent: Array) -> Array:
    """Half the station spacing, within the bounds on the number of cells.

    Cells are half as tall where the velocity would change by over a fifth from one to the next.
    """

    spacing = survey.spacing

    def size(proportions: Array) -> Array:
        counts = _AUTOMATIC_CELLS[len(extent)]
        largest, least = (_cell_for(extent / proportions, count) for count in counts)
        if np.isfinite(spacing):
            largest = max(largest, spacing / 8)
        return proportions * _round_up(0.9 * np.clip(spacing / 2, least, largest))

    cube = size(np.ones(len(extent)))
    steep = trend.velocity(cube[-1]) > 1.2 * trend.top
    return size(np.append(np.ones(len(extent) - 1), 0.5)) if steep else cube


def _cell_for(extent: Array, count: float) -> float:
    """The size of ``count`` equal cells that fill a box, which may be flat along some axes."""
    sides = np.sort(extent)[::-1]
    return float(((np.cumprod(sides) / count) ** (1 / np.arange(1, len(sides) + 1))).max())


def _round_up(size: float) -> float:
    decade = 10.0 ** math.floor(math.log10(size))
    step = next(step for step in (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if step * decade >= size)
    return float(f"{step * decade:.3g}")
