"""The inverse of Backus and Gilbert: for each cell, the narrowest average that the data allow.

References
----------
Backus and Gilbert (1968), The resolving power of gross Earth data.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import ArrayLike

from ..core.checks import as_array, as_mask, as_number, require
from ..core.coerce import Matrix
from ..core.errors import InputError
from ..core.grid import Grid
from ..core.memory import require_memory
from ..core.types import Array, OperatorLike, Shape
from ..core.vstack import VStack
from ..linalg.dense import double
from ..solvers.model_grid import grid_of
from .direct import DirectInverse
from .whitened import Whitened, solve_each, whiten


def backus_gilbert(
    Op: OperatorLike,
    cells: ArrayLike | None = None,
    *,
    damp: float = 0.0,
    weights: OperatorLike = None,
    grid: Grid | None = None,
) -> DirectInverse:
    """The X whose resolution R = XF is most concentrated about each cell.

    Row k minimizes Σⱼ ‖rⱼ − rₖ‖²·Rₖⱼ² + damp²·var(xₖ), subject to Σⱼ Rₖⱼ = 1. The first term is
    the spread, and the second the variance of the estimate if the weights are 1/σ. Rows of cells
    that were not chosen, or that no datum sees, are zero.

    Each cell costs a dense solve of the size of F's rank or, for a large operator, an LSQR solve.

    Parameters
    ----------
    Op : operator, array or sparse matrix
        F, from models to data.
    cells : array of int or of bool, optional
        Flat indices of the cells to estimate, or a mask. All cells by default.
    damp : float
        Raising it trades a wider spread for a lower variance.
    weights : float, array or operator, optional
        W, usually 1/σ.
    grid : Grid, optional
        Where the cells are. By default that of ``Op``, or else unit cells in the model's shape.
    """
    A, damp = whiten(Op, weights), as_number(damp, "damp")
    rows, unknowns = A.shape
    grid = grid_of(A.problem, grid)
    chosen = _as_cells(cells, grid.shape)
    size = 3 * len(chosen) * rows * double(A.dtype).itemsize
    require_memory(size, f"an inverse for {len(chosen)} cells", "choose fewer cells")
    # The more cells there are, the better one factorization pays.
    prepare = _factored if A.is_small(max(1, len(chosen) / 20)) else _iterated
    row_of = prepare(A, _positions(grid), damp)

    probes = np.random.default_rng(0).standard_normal((rows, 8))
    coverage = np.abs(A.rmatmat(probes)).max(axis=1)
    chosen = chosen[coverage[chosen] > 8 * A.problem.eps * coverage.max()]
    sums = A.matvec(np.ones(unknowns))
    if chosen.size and np.abs(sums).max() <= 100 * A.problem.eps * coverage.max():
        raise InputError("Op does not see a constant model, so no row of XF can sum to 1")
    matrix = np.empty((len(chosen), rows), A.dtype)
    for index, cell in enumerate(chosen):
        row = row_of(cell).conj()
        matrix[index] = row / (row @ sums)
    ones, order = np.ones(len(chosen), A.dtype), np.arange(len(chosen))
    placement = scipy.sparse.csr_array((ones, (chosen, order)), (unknowns, len(chosen)))
    return DirectInverse(A, Matrix(placement) @ Matrix(matrix))


def _positions(grid: Grid) -> Array:
    """Cell centres about their mean, one row for each axis."""
    indices = np.indices(grid.shape).reshape(grid.ndim, -1)
    return np.reshape(grid.spacing, (-1, 1)) * (indices - indices.mean(axis=1, keepdims=True))


def _as_cells(cells: ArrayLike | None, shape: Shape) -> Array:
    size = math.prod(shape)
    if cells is None:
        return np.arange(size)
    indices = np.atleast_1d(as_array(cells, "cells", real=True))
    if np.asarray(cells).dtype == bool:
        return np.flatnonzero(as_mask(cells, shape, "cells"))
    if indices.ndim > 1:
        raise InputError("cells must be a mask or flat indices; see numpy.ravel_multi_index")
    valid = (indices >= 0) & (indices < size) & (indices % 1 == 0)
    require(valid, indices, "cells", f"a cell is a whole number from 0 to {size - 1}")
    return np.unique(indices.astype(int))


# Both functions below minimize a'Na + (c'a − 1)², where N holds spread and variance and c'a is the
# sum of the kernel. The answer is the constrained one up to scale, and exists where N is singular.


def _factored(A: Whitened, positions: Array, damp: float) -> Callable[[int], Array]:
    """Work with the kernel V·y, whose spread about any cell is a sum of a few fixed matrices."""
    u, s, v = A.svd(A.matrix("a dense SVD of Op", "choose fewer cells"))
    size = (len(positions) + 4) * len(s) ** 2 * v.itemsize
    require_memory(size, "the spread of Op", "choose fewer cells")
    squares, sums = np.square(positions).sum(axis=0), v.sum(axis=0).conj()
    moments = np.array([(v.conj().T * axis) @ v for axis in positions])
    fixed = (v.conj().T * squares) @ v + np.diag((damp / s) ** 2)
    fixed += (squares.mean() or 1) / len(v) * np.outer(sums, sums.conj())

    def row_of(cell: int) -> Array:
        spread = fixed - np.tensordot(2 * positions[:, cell], moments, 1)
        spread[np.diag_indices(len(s))] += squares[cell]
        factor = scipy.linalg.cho_factor(spread, overwrite_a=True, check_finite=False)
        return u @ (scipy.linalg.cho_solve(factor, sums, check_finite=False) / s)

    return row_of


def _iterated(A: Whitened, positions: Array, damp: float) -> Callable[[int], Array]:
    def row_of(cell: int) -> Array:
        distances = np.linalg.norm(positions - positions[:, [cell]], axis=0)
        constraint = np.full((1, len(distances)), distances.mean() / math.sqrt(len(distances)))
        spread = scipy.sparse.diags_array(distances)
        stack = VStack([part.astype(A.dtype) for part in (constraint, spread)]) @ A.H
        target = np.eye(stack.shape[0], 1, dtype=A.dtype)
        return solve_each(stack, target, damp, "raise damp")[:, 0]

    return row_of
