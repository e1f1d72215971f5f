"""Where the times come from: a constant velocity, a velocity grid, or the caller's tables."""

import math
from typing import Any, Protocol

import numpy as np
import scipy.spatial
from numpy.typing import ArrayLike

from ...core.checks import as_array, inexact, require
from ...core.errors import InputError, warn
from ...core.grid import Grid, as_points, in_cell_units
from ...core.memory import in_words
from ...core.threads import in_threads, thread_count
from ...core.types import Array
from ..eikonal import traveltimes
from ..transport import Transport, distances
from ..velocity import as_velocity
from .packing import Recipe, Target, pack_constant, pack_paces, pack_times, scale_factors

_GREATEST_CONTRAST = 200


class Medium(Protocol):
    """The times from each station to the image.

    Attributes
    ----------
    stations : array, shape (stations, ndim)
    pairs : array, shape (traces, 2)
        The station of each trace's source, and of its receiver.
    bounds : array, shape (stations, 2)
        Each station's earliest and latest time in the image.
    slowness : (float, float)
        The least and the greatest.
    name : str
        The argument that it comes from, for a message.
    """

    stations: Array
    pairs: Array
    bounds: Array
    slowness: tuple[float, float]
    name: str

    def pack(self, station: int, recipe: Recipe, target: Target) -> None:
        """Write some tiles of one station's table."""


class Velocity:
    """A constant, or a model on a grid of its own."""

    def __init__(self, velocity: ArrayLike, own_grid: Grid | None, image: Grid) -> None:
        self.constant = as_array(velocity, "velocity", finite=False).ndim == 0
        if self.constant:
            own_grid = Grid((1,) * image.ndim, 1)
        elif own_grid is not None and not isinstance(own_grid, Grid):
            raise TypeError(f"velocity_grid must be a Grid, not {type(own_grid).__name__}")
        self.grid = own_grid or image
        if self.grid.ndim != image.ndim:
            raise InputError(f"velocity_grid has {self.grid.ndim} axes, and grid has {image.ndim}")
        if own_grid is None and np.size(velocity) != image.size:
            raise InputError(
                f"velocity has shape {np.shape(velocity)}, and the image has {image.shape}; "
                "pass the velocity's own cells as velocity_grid"
            )
        self.values = as_velocity(velocity, self.grid)
        if not self.constant:
            self.require_inside(_corner_centers(image), "the image's corner cell")
        least, greatest = float(self.values.min()), float(self.values.max())
        self.slowness = (1 / greatest, 1 / least)
        speeds = f"{least:.4g}" if least == greatest else f"{least:.4g} to {greatest:.4g}"
        self.name = f"a velocity of {speeds}"
        if greatest > _GREATEST_CONTRAST * least:
            warn(f"velocity runs from {speeds}; is a part of it in another unit, such as km/s?")

    def require_inside(self, points: Array, name: str) -> None:
        try:
            in_cell_units(self.grid, points, name)
        except InputError as error:
            remedy = "on which the velocity is given, and pass it as velocity_grid"
            raise InputError(f"{error} {remedy}") from None

    def on(self, image: Grid) -> Array:
        """The velocity at the image's cells."""
        axes = zip(image.centers, self.grid.origin, self.grid.spacing, strict=True)
        return resampled(self.values, [(at - corner) / size - 0.5 for at, corner, size in axes])


def _distinct_stations(grid: Grid, sources: Array, receivers: Array) -> tuple[Array, Array]:
    """``stations`` and ``pairs``. Positions that differ only by rounding are one station."""
    points = np.stack([sources, receivers], axis=1).reshape(-1, grid.ndim)
    keys = np.round((points - grid.origin) / grid.spacing * 2**24)
    order = np.lexsort(keys.T[::-1])
    is_new = np.r_[True, (keys[order[1:]] != keys[order[:-1]]).any(axis=1)]
    pairs = np.empty(len(points), np.intp)
    pairs[order] = np.cumsum(is_new) - 1
    return points[order[is_new]], pairs.reshape(-1, 2)


class ConstantMedium:
    """Straight rays, from stations that may stand anywhere."""

    def __init__(self, grid: Grid, velocity: Velocity, sources: Array, receivers: Array) -> None:
        stations, self.pairs = _distinct_stations(grid, sources, receivers)
        self.stations, self.slowness, self.name = stations, velocity.slowness, velocity.name
        first, last = _corner_centers(grid)
        nearest = stations - np.clip(stations, first, last)
        farthest = np.maximum(stations - first, last - stations)
        self.bounds = np.linalg.norm([nearest, farthest], axis=2).T * self.slowness[0]

    def pack(self, station: int, recipe: Recipe, target: Target) -> None:
        pack_constant(recipe, target, self.slowness[0])


class GriddedMedium:
    """First arrivals through a velocity grid, kept as time ÷ distance on nodes around the image.

    A station is marched when its table is written. With more stations than ``most_kept``, all are
    marched at once, onto nodes that are thinned until they fit in ``budget`` bytes. If the medium
    ``focuses``, the nodes also hold the gain on the amplitude's factors.
    """

    def __init__(
        self,
        grid: Grid,
        velocity: Velocity,
        sources: Array,
        receivers: Array,
        most_kept: float,
        budget: float,
        dtype: np.dtype,
        focuses: bool,
    ) -> None:
        velocity.require_inside(sources, "sources")
        velocity.require_inside(receivers, "receivers")
        stations, self.pairs = _distinct_stations(grid, sources, receivers)
        self.stations, self.slowness, self.name = stations, velocity.slowness, velocity.name
        self.bounds, velocity_grid = np.empty((len(stations), 2)), velocity.grid
        self._grid, self._velocity, self._dtype = velocity_grid, velocity.values, dtype
        self._transport = Transport(velocity_grid, velocity.values) if focuses else None
        first, last = _positions(velocity_grid, _corner_centers(grid))
        low = np.clip(np.floor(first), 0, np.subtract(velocity_grid.shape, 2).clip(0))
        high = np.maximum(np.minimum(np.ceil(last), np.subtract(velocity_grid.shape, 1)), low + 1)
        counts = (high - low + 1).astype(int)
        if len(stations) > most_kept:
            counts = _thinned(
                counts, budget / ((1 + focuses) * len(stations) * dtype.itemsize), budget
            )
        self._nodes = [np.linspace(*axis) for axis in zip(low, high, counts, strict=True)]
        gaps = (high - low) / (counts - 1)
        steps = np.divide(grid.spacing, velocity_grid.spacing)
        self._first, self._step = as_triple((first - low) / gaps), as_triple(steps / gaps)
        self._paces: Array | None = None
        if len(stations) > most_kept:
            self._paces = self._march_all(counts)

    def pack(self, station: int, recipe: Recipe, target: Target) -> None:
        paces = self._march(station) if self._paces is None else self._paces[station]
        fields = paces.reshape(len(paces), -1, *paces.shape[-2:])
        pack_paces(recipe, target, fields[0], self._first, self._step)
        if self._transport:
            scale_factors(recipe, target, fields[1], self._first, self._step)

    def _march_all(self, counts: Array) -> Array:
        paces = np.empty((len(self.stations), 2 if self._transport else 1, *counts), self._dtype)

        def fill(part: int, parts: int) -> None:
            for station in range(part, len(paces), parts):
                paces[station] = self._march(station)

        in_threads(fill, thread_count(30 * len(paces) * self._grid.size))
        return paces

    def _march(self, station: int) -> Array:
        grid, position = self._grid, self.stations[station]
        times = traveltimes(grid, self._velocity, position[None])[0]
        straight = distances(grid, position)
        apart = straight > 1e-6 * min(grid.spacing)
        paces = np.divide(times, straight, out=1 / self._velocity, where=apart)
        around = tuple(slice(int(nodes[0]), int(nodes[-1]) + 1) for nodes in self._nodes)
        # Cells of the image may lie between nodes, and so nearer to the station than any node.
        slack = math.hypot(*grid.spacing) * paces.max()
        self.bounds[station] = max(times[around].min() - slack, 0), times[around].max() + slack
        fields = [paces]
        if self._transport:
            # Factors hold an amplitude in 2-D, and its square in 3-D.
            fields.append(self._transport.focusing(position, times) ** ((grid.ndim - 1) / 2))
        return np.array([resampled(field, self._nodes) for field in fields], self._dtype)


class TabulatedMedium:
    """The caller's tables, which are matched to the traces by position."""

    def __init__(self, grid: Grid, tables: Any, sources: Array, receivers: Array) -> None:
        if not _is_couple(tables):
            raise InputError(
                "tables must be (stations, times), as in (stations, traveltimes(grid, velocity, "
                "stations)), or one such pair for the sources and one for the receivers"
            )
        if _is_couple(tables[0]) and np.ndim(tables[0][1]) > 1:
            sets = [(tables[0], "tables[0]", [0]), (tables[1], "tables[1]", [1])]
        else:
            sets = [(tables, "tables", [0, 1])]
        ends = [(sources, "sources"), (receivers, "receivers")]
        self.pairs = np.empty((len(sources), 2), np.intp)
        self._times: list[Array] = []
        positions, bounds = [], []
        for couple, name, sides in sets:
            stations, times = _as_tables(grid, couple, name)
            rows = np.column_stack([_match(grid, stations, *ends[side], name) for side in sides])
            used, places = np.unique(rows, return_inverse=True)
            self.pairs[:, sides] = len(self._times) + places.reshape(rows.shape)
            self._times += [times[row] for row in used]
            positions.append(stations[used])
            bounds += [_bounds(times[row], f"{name}[1][{row}]") for row in used]
        self.stations, self.bounds = np.concatenate(positions), np.array(bounds)
        self.slowness, self.name = self._slowness(grid), "these tables"

    def pack(self, station: int, recipe: Recipe, target: Target) -> None:
        pack_times(recipe, target, self._times[station])

    def _slowness(self, grid: Grid) -> tuple[float, float]:
        """From a few tables: a low slope of time with depth, and a high one along any axis.

        They are quantiles, as a table may mark the cells that it lacks with any huge time.
        """
        low, high = [0.0], [0.0]
        for times in self._times[:: math.ceil(len(self._times) / 4)]:
            for axis, size in enumerate(grid.spacing):
                with np.errstate(invalid="ignore", over="ignore"):
                    rises = np.abs(np.diff(times.reshape(grid.shape), axis=axis)).ravel()
                rises = rises[np.isfinite(rises)]
                if rises.size:
                    slopes = np.quantile(rises[:: rises.size // 20_000 | 1], [0.5, 0.99]) / size
                    high.append(slopes[1])
                    if axis == grid.ndim - 1:
                        low.append(slopes[0])
        return max(low), max(high)


def as_triple(values: ArrayLike, missing: float = 0.0) -> tuple[float, float, float]:
    """Values for three axes, from those for the last two or three."""
    x, y, z = [missing, *np.asarray(values, float).tolist()][-3:]
    return x, y, z


def _corner_centers(grid: Grid) -> Array:
    return np.array([centers[[0, -1]] for centers in grid.centers]).T


def _positions(grid: Grid, points: Array) -> Array:
    """Points as fractional indices of the cell centres."""
    return (points - grid.origin) / grid.spacing - 0.5


def resampled(values: Array, positions: list[Array]) -> Array:
    """Linear interpolation at fractional indices along each axis, held constant past the ends."""
    for axis, wanted in enumerate(positions):
        last = values.shape[axis] - 1
        before = np.clip(wanted, 0, last).astype(np.intp)
        shape = (-1,) + (1,) * (values.ndim - axis - 1)
        fraction = (np.clip(wanted, 0, last) - before).reshape(shape)
        near = values.take(before, axis)
        if fraction.any():
            near += fraction * (values.take(np.minimum(before + 1, last), axis) - near)
        values = near
    return values


def _thinned(counts: Array, allowed: float, budget: float) -> Array:
    """The most nodes along each axis that keep a station's total within what is ``allowed``."""
    factor, fewer = 1, counts
    while fewer.prod() > allowed:
        if fewer.max() == 2:
            raise InputError(f"table_memory is {in_words(budget)}, too little for any table")
        factor += 1
        fewer = -(-(counts - 1) // factor) + 1
    if factor > 1:
        warn(
            f"to fit in table_memory, {in_words(budget)}, times are interpolated between nodes up "
            f"to {factor} velocity cells apart; raise it if the velocity varies on that scale"
        )
    return fewer


def _is_couple(value: Any) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2


def _as_tables(grid: Grid, couple: Any, name: str) -> tuple[Array, Array]:
    """Stations, and a flat table for each. Tables that can be read in place are not copied."""
    if not _is_couple(couple):
        raise InputError(f"{name} must be a pair, (stations, times)")
    stations = as_points(couple[0], grid.ndim, f"the stations in {name}")
    times, count = np.asarray(couple[1]), len(stations)
    if times.dtype.kind not in "iuf":
        raise InputError(f"the times in {name} must be real numbers, not {times.dtype}")
    if not count or times.shape not in ((count, *grid.shape), (count, grid.size)):
        hint = "; transpose it" if times.shape == (grid.size, count) else ""
        raise InputError(
            f"the times in {name} have shape {times.shape}, but {count} stations need "
            f"{(count, *grid.shape)} or {(count, grid.size)}{hint}"
        )
    if isinstance(couple[1], np.ma.MaskedArray):
        times = np.where(np.ma.getmaskarray(couple[1]), np.inf, times)
    times = np.ascontiguousarray(times, inexact(times.dtype)).reshape(count, -1)
    twins = _match(grid, stations, stations, "stations", name)
    for row in np.flatnonzero(twins != np.arange(count)):
        if not np.array_equal(times[row], times[twins[row]], equal_nan=True):
            raise InputError(
                f"stations {twins[row]} and {row} in {name} share a position but not their times; "
                "give one pair (stations, times) for the sources and one for the receivers"
            )
    return stations, times


def _match(grid: Grid, stations: Array, points: Array, name: str, owner: str) -> Array:
    """The station at each point, to a thousandth of a cell."""
    tree = scipy.spatial.KDTree((stations - grid.origin) / grid.spacing)
    gaps, rows = tree.query((points - grid.origin) / grid.spacing)
    require(gaps <= 1e-3, points, name, f"no station in {owner} stands there: add its table")
    return rows


def _bounds(times: Array, name: str) -> tuple[float, float]:
    require(times >= 0, times, name, "a time is at least 0, and +inf where no wave arrives")
    return times.min(), times.max(initial=-np.inf, where=times < np.inf)
