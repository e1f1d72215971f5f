"""Rays whose lengths are kept."""

import functools
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import scipy.sparse

from ...core import simd
from ...core.inlining import inlined, lean_kernel
from ...core.threads import in_threads, share, thread_count
from ...core.types import Array, Shape
from .rows import integrate, smear, summed, sums
from .tiles import Tiles, worth_tiling


class Matrix:
    """A sparse matrix whose row i is ``cells[span]`` and ``lengths[span]``, for ``spans[i]``.

    Unlike CSR's, spans may come in any order and leave gaps, so threads can fill them at once.
    No row lists a cell twice. Products visit the rows in ``order``, that of their spans.
    """

    def __init__(
        self, spans: Array, cells: Array, lengths: Array, dims: Shape, order: Array | None = None
    ) -> None:
        self.spans, self.cells, self.lengths = spans, cells, lengths
        self.order = np.arange(len(spans)) if order is None else order
        self.dims, self.shape = dims, (len(spans), math.prod(dims))

    @classmethod
    def joined(cls, numbers: Sequence[Array], pieces: Sequence[Self]) -> Self:
        """One matrix from pieces, given the numbers that the rows of each are to have."""
        order = np.concatenate(numbers)
        spans, filled = np.empty((len(order), 2), np.int64), 0
        for rows, piece in zip(numbers, pieces, strict=True):
            spans[rows] = piece.spans + filled
            filled += len(piece.cells)
        cells = np.concatenate([piece.cells for piece in pieces])
        lengths = np.concatenate([piece.lengths for piece in pieces])
        return cls(spans, cells, lengths, pieces[0].dims, order)

    def astype(self, dtype: np.dtype) -> Self:
        lengths = self.lengths.astype(dtype, copy=False)
        return type(self)(self.spans, self.cells, lengths, self.dims, self.order)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_tiles"}

    @functools.cached_property
    def _tiles(self) -> Tiles | None:
        arrays = self.spans, self.cells, self.lengths, self.dims
        return Tiles(*arrays) if worth_tiling(self.lengths, self.shape[1]) else None

    @property
    def _rows(self) -> tuple[Array, ...]:
        return self.order, self.spans, self.cells, self.lengths

    def forward(self, models: Array) -> Array:
        if models.shape[1] > 1 and self._tiles:
            return self._tiles.forward(models)
        data = np.zeros((self.shape[0], models.shape[1]), models.dtype)
        parts = thread_count(len(self.cells))
        in_threads(_forward, parts, self._rows, models, data)
        return data

    def backward(self, data: Array) -> Array:
        if data.shape[1] > 1 and self._tiles:
            return self._tiles.backward(data)
        parts = thread_count(len(self.cells))
        models = sums(parts, self.shape[1], data)
        in_threads(_backward, parts, self._rows, models, data)
        return summed(models, self.shape[1])

    def row(self, i: int) -> tuple[Array, Array]:
        span = slice(*self.spans[i])
        return self.cells[span], self.lengths[span]

    def normal_diagonal(self, squares: Array) -> Array:
        diagonal = np.zeros(self.shape[1])
        _add_squares(self.spans, self.cells, self.lengths, squares, diagonal)
        return diagonal

    def tosparse(self) -> scipy.sparse.csr_matrix:
        pointers = np.append(0, np.cumsum(self.spans[:, 1] - self.spans[:, 0]))
        index = np.int32 if max(pointers[-1], *self.shape) < 2**31 else np.int64
        cells, lengths = np.empty(pointers[-1], index), np.empty(pointers[-1], self.lengths.dtype)
        _pack(self.spans, self.cells, self.lengths, cells, lengths)
        return scipy.sparse.csr_matrix((lengths, cells, pointers.astype(index)), self.shape)


@lean_kernel
def _forward(part: int, parts: int, rows: tuple[Array, ...], models: Array, data: Array) -> None:
    for k in range(*share(part, parts, len(data))):
        i, cells, lengths = _visit(rows, k, data)
        integrate(cells, lengths, models, data, i)


@lean_kernel
def _backward(part: int, parts: int, rows: tuple[Array, ...], models: Array, data: Array) -> None:
    for k in range(*share(part, parts, len(data))):
        i, cells, lengths = _visit(rows, k, data)
        smear(cells, lengths, models[part], data, i)


@inlined
def _visit(rows: tuple[Array, ...], k: int, data: Array) -> tuple[int, Array, Array]:
    """The number, cells and lengths of the row whose turn is ``k``."""
    order, spans, cells, lengths = rows
    i, later = order[k], order[min(k + 4, len(order) - 1)]
    simd.prefetch(spans, 2 * later)
    simd.prefetch(data, later * data.shape[1])
    first, stop = spans[i, 0], spans[i, 1]
    return i, cells[first:stop], lengths[first:stop]


@lean_kernel
def _add_squares(spans: Array, cells: Array, lengths: Array, squares: Array, out: Array) -> None:
    for i in range(len(spans)):
        for k in range(np.uint64(spans[i, 0]), np.uint64(spans[i, 1])):
            out[cells[k]] += squares[i] * lengths[k] * lengths[k]


@lean_kernel
def _pack(spans: Array, cells: Array, lengths: Array, new_cells: Array, new_lengths: Array) -> None:
    filled = np.uint64(0)
    for i in range(len(spans)):
        first, count = np.uint64(spans[i, 0]), np.uint64(spans[i, 1] - spans[i, 0])
        for k in range(count):
            new_cells[filled + k], new_lengths[filled + k] = cells[first + k], lengths[first + k]
        filled += count
