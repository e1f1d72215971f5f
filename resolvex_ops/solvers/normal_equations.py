"""The normal equations of a problem: data rows B = WF and penalty rows L, applied to blocks."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pylops
import scipy.linalg
import scipy.sparse

from ..core.blocks import impulses, spans, unit_blocks
from ..core.coerce import as_operator
from ..core.foreign import loops_over_columns
from ..core.memory import fits
from ..core.operator import dense
from ..core.stack import Stack
from ..core.types import Array
from ..linalg.dense import EPS
from ..linalg.stencil import normal_matrix, split_stencils
from .by_name import factors
from .problem import Problem

_SPARSE = 0.1
_FEW = 8000
_CACHED = 8000  # data of which a block stays in the cache


class System:
    """G = B'B and H = G + L'L.

    Where a real model fits complex data, B holds the real parts of the rows and then their
    imaginary parts, so that all the algebra is in the model's own field. ``dtype`` is that field
    in double precision.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.unknowns = problem, problem.unknowns
        self.dtype = np.result_type(problem.model_dtype, np.float64)
        self.is_split = problem.parts.is_split
        self.is_spread = hasattr(problem.Op, "sum_over_ranks")
        self.rows = problem.parts.count(problem.data_rows)
        self.penalty_rows = problem.operator.shape[0] - problem.data_rows
        self._hidden = problem.Op.shape[0] - problem.data_rows
        parts = [problem.adapt(part, "regularizer") for part in problem.regularizers]
        self._regularizer = Stack(parts) if len(parts) > 1 else next(iter(parts), None)
        # What loops over columns anyway is quicker if each goes the whole way before the next.
        self._by_columns = self.rows > _CACHED and all(map(loops_over_columns, factors(problem.Op)))

    def predict(self, models: Array) -> Array:
        """B times a block."""
        return self.split(self._apply(self.problem.weighted, models)[: self.problem.data_rows])

    def backproject(self, data: Array) -> Array:
        """B' times a block."""
        return self.problem.weighted.rmatmat(self.padded(self.joined(data)))

    def gram(self, models: Array) -> Array:
        """G times a block."""
        if self._by_columns and models.shape[1] > 1:
            return _by_columns(self.gram, models)
        return self.backproject(self.predict(models))

    def normal(self, models: Array) -> Array:
        """H times a block."""
        if self._by_columns and models.shape[1] > 1:
            return _by_columns(self.normal, models)
        weighted = self.problem.weighted
        product = weighted.rmatmat(self._apply(weighted, models))
        if self._regularizer is not None:
            product = product + self.roughening(models)
        return product + self.problem.damp**2 * models if self.problem.damp else product

    def roughening(self, models: Array) -> Array:
        """D'D times a block, for the D that was given as ``regularizer=``."""
        assert self._regularizer is not None
        return self._regularizer.rmatmat(self._apply(self._regularizer, models))

    def leverage(self, models: Array, data: Array) -> Array:
        """Terms that sum to the diagonal of F·X·W, for an inverse X = ``models @ data'``."""
        problem = self.problem
        back = self.padded(self.joined(data))
        if problem.weighting is not None:
            back = problem.weighting.rmatmat(back)
        return (self._apply(problem.physics, models) * back.conj())[: problem.data_rows].real

    def data_matrix(self, rows: Array | None = None) -> Any:
        """B', or that of some ``rows``, as a matrix in double precision, sparse if that pays."""
        if rows is not None:
            blocks = (impulses(self.rows, rows[span]) for span in spans(len(rows)))
            return _gathered(map(self.backproject, blocks), self.dtype)
        if self.rows <= self.unknowns:
            columns = (self.backproject(block) for _, block in unit_blocks(self.rows))
            return _gathered(columns, self.dtype)
        columns = (self.predict(block) for _, block in unit_blocks(self.unknowns))
        return _gathered(columns, self.dtype).conj().T

    def penalty_matrix(self, *, damped: bool = True) -> scipy.sparse.csr_array:
        """L'L as a sparse matrix in double precision."""
        damping = damped * self.problem.damp**2 * scipy.sparse.eye_array(self.unknowns)
        total = normal_matrix(self.regularizers(), self.unknowns) + damping
        total = scipy.sparse.csr_array(total if self.dtype.kind == "c" else total.real)
        total.eliminate_zeros()
        return total

    def has_sparse_penalty(self) -> bool:
        """Whether L'L is cheap to form: L is a stencil, or there are few columns to read."""
        return self.unknowns <= _FEW or not split_stencils(self.regularizers(), self.unknowns)[1]

    def regularizers(self) -> list[pylops.LinearOperator]:
        """The rows of L other than damping, with those that the caller stacked into ``Op``."""
        hidden = [self.weighted_rows(slice(self.problem.data_rows, None))] if self._hidden else []
        return [*hidden, *self.problem.regularizers]

    def weighted_rows(self, rows: slice) -> pylops.LinearOperator:
        """Some rows of W·Op."""
        weighted = self.problem.weighted
        selection = scipy.sparse.eye_array(weighted.shape[0], dtype=np.float32, format="csr")[rows]
        selected = as_operator(selection.astype(self.problem.data_dtype)) @ weighted
        selected.clinear = weighted.clinear
        return selected

    def unseen(self) -> Array:
        """The cells that no row touches."""
        return self.normal(np.random.default_rng(0).normal(size=(self.unknowns, 1)))[:, 0] == 0

    def split(self, data: Array) -> Array:
        """Data rows as B has them."""
        return self.problem.parts.split(data)

    def joined(self, data: Array) -> Array:
        """B's rows as the problem has them."""
        return np.ascontiguousarray(self.problem.parts.join(data), self.problem.data_dtype)

    def padded(self, data: Array) -> Array:
        """Data rows, with zeros for the other rows of ``Op``."""
        return np.pad(data, ((0, self._hidden), (0, 0))) if self._hidden else data

    def _apply(self, operator: pylops.LinearOperator, models: Array) -> Array:
        return operator.matmat(np.ascontiguousarray(models, self.problem.model_dtype))


def _by_columns(product: Callable[[Array], Array], block: Array) -> Array:
    columns = np.ascontiguousarray(block.T)
    return np.array([product(column[:, None])[:, 0].copy() for column in columns]).T


def _gathered(blocks: Iterator[Any], dtype: np.dtype) -> Any:
    dtype, pieces = np.result_type(dtype, float), []
    for block in blocks:
        filled = np.flatnonzero(block != 0)
        if len(filled) < _SPARSE * block.size:
            places = np.divmod(filled, block.shape[1])
            block = scipy.sparse.coo_array((block.ravel()[filled], places), block.shape)
        pieces.append(block.astype(dtype))
    if all(map(scipy.sparse.issparse, pieces)):
        return scipy.sparse.hstack(pieces, format="csr")
    return np.hstack([p.toarray() if scipy.sparse.issparse(p) else p for p in pieces])


def in_double_precision(system: System) -> Any:
    """B' of a single-precision operator, whose entries are exact though its sums are not."""
    is_wanted = system.problem.eps > EPS and not system.is_spread
    size = 6.0 * system.dtype.itemsize * system.unknowns * system.rows
    return system.data_matrix() if is_wanted and fits(size) else None


def dense_normal(
    system: System, penalty: scipy.sparse.csr_array, transposed: Any = None
) -> tuple[Array, float]:
    """G + ``penalty``, and the pivot that is only rounding once its diagonal is scaled to 1."""
    n, eps = system.unknowns, system.problem.eps
    tolerance = 50 * n * max(EPS, eps * eps)
    transposed = in_double_precision(system) if transposed is None else transposed
    if transposed is not None:
        normal = np.ascontiguousarray(dense(transposed @ transposed.conj().T))
    else:
        tolerance = max(tolerance, 10 * eps * math.sqrt(n))
        normal = np.empty((n, n), system.dtype)
        for span, units in unit_blocks(n):
            normal[span] = system.gram(units).conj().T
    entries = penalty.tocoo()
    normal[entries.row, entries.col] += entries.data
    return normal, tolerance
