"""The ray-path operator."""

import operator

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, DTypeLike

from ...core.checks import as_real_dtype, as_vector
from ...core.errors import InputError
from ...core.grid import Grid, as_grid
from ...core.operator import BlockOperator
from ...core.threads import in_threads, kernel, share, thread_count
from ...core.types import Array, Shape
from .rows import WIDTH, integrate, smear
from .segments import entry_bounds, positions, scratch, trace


class RayPath(BlockOperator):
    """Traveltimes from slowness: row i holds the length of ray i in each cell."""

    def __init__(
        self,
        grid: Grid,
        sources: ArrayLike,
        receivers: ArrayLike,
        *,
        store: bool | None = None,
        dtype: DTypeLike = "float64",
    ) -> None:
        self.grid, self.times = as_grid(grid), None
        starts, ends = positions(grid, sources, "sources"), positions(grid, receivers, "receivers")
        if len(starts) != len(ends) and 1 not in (len(starts), len(ends)):
            raise InputError(f"there are {len(starts)} sources and {len(ends)} receivers")
        starts, ends = (np.array(p, order="C") for p in np.broadcast_arrays(starts, ends))
        super().__init__(dtype=as_real_dtype(dtype), dims=grid.shape, dimsd=(len(starts),))
        self._rays = starts, ends, grid.shape, grid.spacing
        self._matrix = None if store is False else self._build()

    def _build(self) -> tuple[Array, ...]:
        pointers = np.append(0, np.cumsum(entry_bounds(*self._rays[:3]) + 1))
        cells, lengths = np.empty(pointers[-1], np.uint32), np.empty(pointers[-1], self.dtype)
        _fill(*self._rays, pointers, cells, lengths)
        return pointers, cells[: pointers[-1]], lengths[: pointers[-1]]

    def _forward(self, models: Array) -> Array:
        return self._apply(models, False)

    def _backward(self, data: Array) -> Array:
        return self._apply(data, True)

    def _apply(self, block: Array, adjoint: bool) -> Array:
        width = block.shape[1]
        block = np.pad(block, [(0, 0), (0, -width % WIDTH)]) if width > 1 else block
        parts = thread_count(self.shape[0] * max(self.grid.shape))
        out = np.zeros((parts if adjoint else 1, self.shape[adjoint], block.shape[1]), self.dtype)
        operands = (out, block, True) if adjoint else (block[None], out[0], False)
        if self._matrix is None:
            in_threads(_traced, parts, *self._rays, *operands)
        else:
            in_threads(_stored, parts, *self._matrix, *operands)
        return out.sum(axis=0)[:, :width]

    def tosparse(self) -> scipy.sparse.csr_matrix:
        """The operator as a sparse matrix."""
        pointers, cells, lengths = self._matrix or self._build()
        return scipy.sparse.csr_matrix((lengths, cells, pointers), self.shape, copy=True)

    def row(self, i: int) -> tuple[Array, Array]:
        """The cells that ray ``i`` crosses, as flat indices, and its length in each."""
        i = range(self.shape[0])[operator.index(i)]
        starts, ends, shape, spacing = self._rays
        cells, lengths = scratch(shape)
        count = trace(starts[i], ends[i], shape, spacing, cells, lengths)
        return cells[:count].astype(np.intp), lengths[:count].astype(self.dtype)

    def normal_diagonal(self, weights: ArrayLike | None = None) -> Array:
        """The diagonal of F'W²F, flat."""
        squares = as_vector(1 if weights is None else weights, self.dimsd, "weights") ** 2
        return self.tosparse().power(2).T @ squares


@kernel
def _fill(starts, ends, shape: Shape, spacing, pointers, cells, lengths) -> None:  # noqa
    for i in range(len(starts)):
        at = pointers[i]
        pointers[i + 1] = at + trace(starts[i], ends[i], shape, spacing, cells[at:], lengths[at:])


@kernel
def _stored(part, parts, pointers, cells, lengths, models, data, adjoint) -> None:  # noqa
    for i in range(*share(part, parts, len(data))):
        a, b = pointers[i], pointers[i + 1]
        if adjoint:
            smear(cells[a:b], lengths[a:b], models[part], data, i)
        else:
            integrate(cells[a:b], lengths[a:b], models[0], data, i)


@kernel
def _traced(part, parts, starts, ends, shape, spacing, models, data, adjoint) -> None:  # noqa
    cells, lengths = scratch(shape)
    for i in range(*share(part, parts, len(data))):
        count = trace(starts[i], ends[i], shape, spacing, cells, lengths)
        if adjoint:
            smear(cells[:count], lengths[:count], models[part], data, i)
        else:
            integrate(cells[:count], lengths[:count], models[0], data, i)
