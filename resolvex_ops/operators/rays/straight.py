"""Straight rays, traced into a matrix or anew for every product."""

import functools
import math
from typing import Any

import numpy as np

from ...core.grid import Grid
from ...core.inlining import lean_kernel
from ...core.memory import require_memory
from ...core.threads import in_threads, share, thread_count
from ...core.types import Array
from . import streaming
from .rows import integrate, smear, summed, sums
from .segments import Segments, cell_dtype, entry_bounds, scratch, trace
from .stored import Matrix

_CACHED_CELLS = 2**16  # A model this small stays in the second-level cache in any order.


class StraightRays:
    """Segments between points in cell units."""

    def __init__(self, grid: Grid, starts: Array, ends: Array, dtype: np.dtype) -> None:
        self.grid, self.starts, self.ends, self.dtype = grid, starts, ends, dtype
        self.entries = int(entry_bounds(starts, ends, grid.shape).sum())
        self.matrix_bytes = self.entries * (dtype.itemsize + cell_dtype(grid.shape).itemsize)

    def matrix(self) -> Matrix:
        require_memory(self.matrix_bytes, "the ray matrix", "do without it, by store=False")
        return self.traced()

    def traced(self) -> Matrix:
        """The same, with no look at the free memory."""
        starts, ends, grid = self.starts, self.ends, self.grid
        rays = Segments(starts, ends, grid.shape, grid.spacing)
        order = _bundled(rays)
        firsts = np.append(0, np.cumsum(entry_bounds(starts, ends, grid.shape)[order] + 1))
        cells = np.empty(firsts[-1], cell_dtype(grid.shape))
        lengths, spans = np.empty(len(cells), self.dtype), np.empty((len(starts), 2), np.int64)
        in_threads(_fill, thread_count(len(cells)), rays, order, firsts, spans, cells, lengths)
        return Matrix(spans, cells, lengths, grid.shape, order)

    def paths(self) -> list[Array]:
        return list(np.stack([self.starts, self.ends], axis=1))


class StreamedRays:
    """Straight rays with no matrix, kept in the order in which products visit them."""

    def __init__(self, rays: StraightRays) -> None:
        self.grid, self._dtype, self._entries = rays.grid, rays.dtype, rays.entries
        given = Segments(rays.starts, rays.ends, self.grid.shape, self.grid.spacing)
        headings, places = streaming.headings(given), np.empty(len(rays.starts), np.uint32)
        _z_curve(given, places)
        rows = np.argsort(headings.astype(np.int64) << 32 | places, kind="stable")
        ordered = given._replace(starts=rays.starts[rows], ends=rays.ends[rows])
        bounds = np.searchsorted(headings[rows], np.arange(streaming.ASIDE + 1))
        self._route = streaming.Route(ordered, rows, bounds)

    def forward(self, models: Array) -> Array:
        data, first = np.zeros((len(self._route.rows), models.shape[1]), self._dtype), 0
        if _streams(models):
            streaming.forward(self._route, models.reshape(self.grid.shape), data[:, 0], self._parts)
            first = self._route.bounds[-1]
        if first < len(data):
            in_threads(self._sweep, self._parts, first, [models] * self._parts, data, False)
        return data

    def backward(self, data: Array) -> Array:
        if not _streams(data):
            return self._traced_backward(0, data)
        model = streaming.backward(self._route, data[:, 0], self._parts).reshape(-1, 1)
        first = self._route.bounds[-1]
        return model + self._traced_backward(first, data) if first < len(data) else model

    def _traced_backward(self, first: int, data: Array) -> Array:
        models = sums(self._parts, self.grid.size, data)
        in_threads(self._sweep, len(models), first, models, data, True)
        return summed(models, self.grid.size)

    @property
    def _parts(self) -> int:
        return thread_count(self._entries)

    def _sweep(
        self, part: int, parts: int, first: int, models: Any, data: Array, adjoint: bool
    ) -> None:
        low, high = share(part, parts, len(data) - first)
        room = scratch(self.grid.shape, self._dtype)
        _trace_and_apply(self._route, first + low, first + high, *room, models[part], data, adjoint)

    @functools.cached_property
    def _turns(self) -> Array:
        return np.argsort(self._route.rows)

    def _some(self, turns: Array | slice) -> StraightRays:
        rays = self._route.rays
        return StraightRays(self.grid, rays.starts[turns], rays.ends[turns], self._dtype)

    def matrix(self) -> Matrix:
        return self._some(self._turns).matrix()

    def row(self, i: int) -> tuple[Array, Array]:
        return self._some(self._turns[i : i + 1]).traced().row(0)

    def normal_diagonal(self, squares: Array) -> Array:
        diagonal, batch = np.zeros(self.grid.size), 10_000
        for first in range(0, len(squares), batch):
            turns = slice(first, first + batch)
            diagonal += self._some(turns).traced().normal_diagonal(squares[self._route.rows[turns]])
        return diagonal

    def paths(self) -> list[Array]:
        return self._some(self._turns).paths()


def _streams(block: Array) -> bool:
    # The streaming kernels multiply cells beside a ray by zero, which would spread a NaN.
    return block.shape[1] == 1 and bool(np.isfinite(block).all())


def _bundled(rays: Segments) -> Array:
    """An order in which neighbouring rays follow one another, and find their cells in the cache."""
    if math.prod(rays.shape) <= _CACHED_CELLS:
        return np.arange(len(rays.starts))
    keys = np.empty(len(rays.starts), np.uint16)
    _z_curve(rays, keys)
    return np.argsort(keys, kind="stable")


@lean_kernel
def _z_curve(rays: Segments, keys: Array) -> None:
    """Interleave the leading bits of the coordinates of both ends."""
    starts, ends, shape, _ = rays
    for i in range(len(keys)):
        key = 0
        for level in range(4 * keys.itemsize // len(shape)):
            for axis in range(len(shape)):
                scale = (2 << level) / (shape[axis] + 1e-6)
                start, end = int(starts[i, axis] * scale), int(ends[i, axis] * scale)
                key = key << 2 | (start & 1) << 1 | end & 1
        keys[i] = key


@lean_kernel
def _fill(
    part: int,
    parts: int,
    rays: Segments,
    order: Array,
    firsts: Array,
    spans: Array,
    cells: Array,
    lengths: Array,
) -> None:
    starts, ends, shape, spacing = rays
    for k in range(*share(part, parts, len(starts))):
        i = order[k]
        at = spans[i, 0] = firsts[k]
        spans[i, 1] = at + trace(starts[i], ends[i], shape, spacing, cells[at:], lengths[at:])


@lean_kernel
def _trace_and_apply(
    route: streaming.Route,
    first: int,
    stop: int,
    cells: Array,
    lengths: Array,
    models: Array,
    data: Array,
    adjoint: bool,
) -> None:
    starts, ends, shape, spacing = route.rays
    for k in range(first, stop):
        i, count = route.rows[k], trace(starts[k], ends[k], shape, spacing, cells, lengths)
        if adjoint:
            smear(cells[:count], lengths[:count], models, data, i)
        else:
            integrate(cells[:count], lengths[:count], models, data, i)
