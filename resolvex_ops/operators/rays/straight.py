"""Straight rays, traced into a matrix or anew for every product."""

import numpy as np

from ...core.grid import Grid
from ...core.memory import require_memory
from ...core.threads import in_threads, share, thread_count
from ...core.types import Array, Shape
from ..inlining import lean_kernel
from .rows import integrate, smear
from .segments import cell_dtype, entry_bounds, scratch, trace
from .stored import Matrix


class StraightRays:
    """Segments between points in cell units."""

    def __init__(self, grid: Grid, starts: Array, ends: Array, dtype: np.dtype) -> None:
        self.grid, self.starts, self.ends, self.dtype = grid, starts, ends, dtype
        self.entries = int(entry_bounds(starts, ends, grid.shape).sum())
        self.matrix_bytes = self.entries * (dtype.itemsize + cell_dtype(grid.shape).itemsize)

    def matrix(self, rows: slice = slice(None)) -> Matrix:
        starts, ends, grid = self.starts[rows], self.ends[rows], self.grid
        firsts = np.append(0, np.cumsum(entry_bounds(starts, ends, grid.shape) + 1))
        if len(starts) == len(self.starts):
            require_memory(self.matrix_bytes, "the ray matrix", "use store=False, and no tosparse")
        cells = np.empty(firsts[-1], cell_dtype(grid.shape))
        lengths, spans = np.empty(len(cells), self.dtype), np.empty((len(starts), 2), np.int64)
        rays = starts, ends, grid.shape, grid.spacing
        in_threads(_fill, thread_count(len(cells)), *rays, firsts, spans, cells, lengths)
        return Matrix(spans, cells, lengths, grid.size)

    def forward(self, models: Array) -> Array:
        data = np.zeros((len(self.starts), models.shape[1]), self.dtype)
        in_threads(self._sweep, thread_count(self.entries), models[None], data, False)
        return data

    def backward(self, data: Array) -> Array:
        parts = thread_count(self.entries)
        models = np.zeros((parts, self.grid.size, data.shape[1]), self.dtype)
        in_threads(self._sweep, parts, models, data, True)
        return models.sum(axis=0)

    def _sweep(self, part, parts, models, data, adjoint) -> None:  # noqa
        rays = self.starts, self.ends, self.grid.shape, self.grid.spacing
        room = scratch(self.grid.shape, self.dtype)
        _traced(part, parts, *rays, *room, models[part * adjoint], data, adjoint)

    def row(self, i: int) -> tuple[Array, Array]:
        return self.matrix(slice(i, i + 1)).row(0)

    def normal_diagonal(self, squares: Array) -> Array:
        diagonal, batch = np.zeros(self.grid.size), 10_000
        for first in range(0, len(squares), batch):
            rows = slice(first, first + batch)
            diagonal += self.matrix(rows).normal_diagonal(squares[rows])
        return diagonal

    def paths(self) -> list[Array]:
        return list(np.stack([self.starts, self.ends], axis=1))


@lean_kernel
def _fill(
    part: int,
    parts: int,
    starts: Array,
    ends: Array,
    shape: Shape,
    spacing: tuple[float, ...],
    firsts: Array,
    spans: Array,
    cells: Array,
    lengths: Array,
) -> None:
    for i in range(*share(part, parts, len(starts))):
        at = spans[i, 0] = firsts[i]
        spans[i, 1] = at + trace(starts[i], ends[i], shape, spacing, cells[at:], lengths[at:])


@lean_kernel
def _traced(
    part, parts, starts, ends, shape, spacing, cells, lengths, models, data, adjoint
) -> None:  # noqa
    for i in range(*share(part, parts, len(data))):
        count = trace(starts[i], ends[i], shape, spacing, cells, lengths)
        if adjoint:
            smear(cells[:count], lengths[:count], models, data, i)
        else:
            integrate(cells[:count], lengths[:count], models, data, i)
