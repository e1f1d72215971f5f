"""Straight rays, traced into a matrix or anew for every product."""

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

_CACHED_CELLS = 2**16


class StraightRays:
    """Segments between points in cell units."""

    def __init__(self, grid: Grid, starts: Array, ends: Array, dtype: np.dtype) -> None:
        self.grid, self.starts, self.ends, self.dtype = grid, starts, ends, dtype
        self.entries = int(entry_bounds(starts, ends, grid.shape).sum())
        self.matrix_bytes = self.entries * (dtype.itemsize + cell_dtype(grid.shape).itemsize)

    def matrix(self) -> Matrix:
        require_memory(self.matrix_bytes, "the ray matrix", "do without it, by store=False")
        return self._rows(slice(None))

    def _rows(self, rows: slice) -> Matrix:
        starts, ends, grid = self.starts[rows], self.ends[rows], self.grid
        rays = Segments(starts, ends, grid.shape, grid.spacing)
        order = _bundled(rays)
        firsts = np.append(0, np.cumsum(entry_bounds(starts, ends, grid.shape)[order] + 1))
        cells = np.empty(firsts[-1], cell_dtype(grid.shape))
        lengths, spans = np.empty(len(cells), self.dtype), np.empty((len(starts), 2), np.int64)
        in_threads(_fill, thread_count(len(cells)), rays, order, firsts, spans, cells, lengths)
        return Matrix(spans, cells, lengths, grid.shape, order)

    def forward(self, models: Array) -> Array:
        data = np.zeros((len(self.starts), models.shape[1]), self.dtype)
        if _streams(models):
            streaming.forward(self._rays, models.reshape(self.grid.shape), data[:, 0], self._parts)
        else:
            in_threads(self._sweep, self._parts, [models] * self._parts, data, False)
        return data

    def backward(self, data: Array) -> Array:
        if _streams(data):
            return streaming.backward(self._rays, data[:, 0], self._parts).reshape(-1, 1)
        models = sums(self._parts, self.grid.size, data)
        in_threads(self._sweep, len(models), models, data, True)
        return summed(models, self.grid.size)

    @property
    def _parts(self) -> int:
        return thread_count(self.entries)

    @property
    def _rays(self) -> Segments:
        return Segments(self.starts, self.ends, self.grid.shape, self.grid.spacing)

    def _sweep(self, part: int, parts: int, models: Any, data: Array, adjoint: bool) -> None:
        room = scratch(self.grid.shape, self.dtype)
        _trace_and_apply(part, parts, self._rays, *room, models[part], data, adjoint)

    def row(self, i: int) -> tuple[Array, Array]:
        return self._rows(slice(i, i + 1)).row(0)

    def normal_diagonal(self, squares: Array) -> Array:
        diagonal, batch = np.zeros(self.grid.size), 10_000
        for first in range(0, len(squares), batch):
            rows = slice(first, first + batch)
            diagonal += self._rows(rows).normal_diagonal(squares[rows])
        return diagonal

    def paths(self) -> list[Array]:
        return list(np.stack([self.starts, self.ends], axis=1))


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
        for level in range(8 // len(shape)):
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
    part: int,
    parts: int,
    rays: Segments,
    cells: Array,
    lengths: Array,
    models: Array,
    data: Array,
    adjoint: bool,
) -> None:
    starts, ends, shape, spacing = rays
    for i in range(*share(part, parts, len(data))):
        count = trace(starts[i], ends[i], shape, spacing, cells, lengths)
        if adjoint:
            smear(cells[:count], lengths[:count], models, data, i)
        else:
            integrate(cells[:count], lengths[:count], models, data, i)
