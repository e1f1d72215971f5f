"""Bases and effective operators of a method that searches a subspace.

The stored vectors obey A·Z = U·B. With B = G·R, the directions are P = Z·R⁻¹ and their images
Q = U·G. Each step minimized along one direction, so the steps' lengths are M⁻¹Q'r, where M is the
lower triangle of Q'Q. That is the identity unless directions were dropped or the method restarted.
"""

from functools import cached_property

import numpy as np
import scipy.linalg

from ..core.lowrank import LowRank
from ..core.types import Array
from .record import Record


class Subspace:
    """The first ``steps`` steps of a record whose basis was kept."""

    def __init__(self, record: Record, steps: int) -> None:
        self._record, self._problem, self._steps = record, record.problem, steps
        self._factor = record.factor(steps)
        method = record.method
        self._is_orthogonal = bool(method.factors) and not record.was_restarted(steps)
        self._is_plain = method.preconditioner is None and record.problem.covariance is None

    @cached_property
    def _z(self) -> Array:
        basis, problem = self._record.basis, self._problem
        if not self._steps:
            return np.empty((problem.unknowns, 0), problem.model_dtype)
        stored = basis.model.columns()[:, : self._steps]
        return np.column_stack([basis.decode(z) for z in stored.T]) if basis.decode else stored

    @cached_property
    def _u(self) -> Array:
        if not self._steps:
            return np.empty((self._problem.rhs.size, 0), self._problem.data_dtype)
        return self._record.basis.data.columns()[:, : len(self._factor)]

    @cached_property
    def _rotated(self) -> tuple[Array, Array]:
        """G and R, with R's diagonal positive as it is in the recurrences."""
        g, r = np.linalg.qr(self._factor)
        signs = np.where(r.diagonal().real < 0, -1, 1)
        return g * signs, signs[:, None] * r

    @cached_property
    def _grams(self) -> tuple[Array, Array]:
        """U'U over the data rows, and over all rows."""
        data_part, rest = self._problem.split_gram(self._u, self._u)
        if self._problem.covariance is not None:
            # U lacks the rows of the prior's term, in which Z is orthonormal.
            inverse = _solve_triangular(self._factor, np.eye(self._steps))
            rest = rest + inverse.conj().T @ inverse
        return data_part, data_part + rest

    @cached_property
    def _inverse_core(self) -> Array:
        """C such that the effective inverse is Z·C·U'W, over the data rows."""
        g, r = self._rotated
        lower = np.tril(g.conj().T @ self._grams[1] @ g)
        return _solve_triangular(r, _solve_triangular(lower, g.conj().T, lower=True))

    def _times(self, vectors: Array, small: Array) -> Array:
        return vectors @ small.astype(
            vectors.dtype if small.dtype.kind == "c" else vectors.real.dtype
        )

    def iterate(self) -> Array:
        """The model after these steps."""
        lengths = np.array([entry.length for entry in self._record.entries[1 : self._steps + 1]])
        steps = self._times(self._z, _solve_triangular(self._rotated[1], lengths))
        return self._problem.start.x + steps

    def model_basis(self) -> Array:
        return self._z if self._is_orthogonal else np.linalg.qr(self._z).Q

    def data_basis(self) -> Array:
        is_whole = self._problem.covariance is None
        if not (self._is_orthogonal and self._record.basis.is_full and is_whole):
            return self._u
        # As a residual vanishes, LSQR's newest vectors drift along a direction that B ignores.
        rows = self._u.T.copy()
        for k in range(1, len(rows)):
            for _ in range(2):
                rows[k] -= self._times(rows[:k].T, self._problem.overlaps(rows[:k], rows[k]))
                length = self._problem.norm(rows[k])
                rows[k] *= 1 / length if length > 100 * self._problem.eps**2 else 0
            if length < 0.5:
                rows[k] = 0  # the data space has no direction left
        return rows.T

    def orthogonality_loss(self) -> Array:
        """The largest entry of V'V − I after each step, among the orthogonalized vectors."""
        if self._is_orthogonal and self._is_plain:
            gram = self._z.conj().T @ self._z
            gram = gram.real if self._problem.real_coefficients else gram
        else:
            g = self._rotated[0]
            gram = g.conj().T @ self._grams[1] @ g
        errors = np.abs(np.tril(gram) - np.eye(self._steps)).max(axis=1, initial=0)
        return np.maximum.accumulate(np.concatenate([[0.0], errors]))

    @cached_property
    def _weighted_dual(self) -> Array:
        """W'U over the data rows."""
        problem = self._problem
        if problem.weighting is None or not self._steps:
            return self._u[: problem.data_rows]
        padded = np.zeros((problem.Op.shape[0], self._u.shape[1]), self._u.dtype)
        padded[: problem.data_rows] = self._u[: problem.data_rows]
        return problem.weighting.rmatmat(padded)[: problem.data_rows]

    def _from_data(self, left: Array, to_data: bool) -> LowRank:
        problem = self._problem
        right = self._times(self._weighted_dual, self._inverse_core.conj().T)
        dimsd = problem.dimsd if to_data else problem.dims
        reduce = (to_data, True, problem.sum_over_data) if problem.is_spread else None
        return LowRank(left, right, problem.dimsd, dimsd, problem.real_model, reduce=reduce)

    def inverse(self) -> LowRank:
        return self._from_data(self._z, to_data=False)

    def covariance(self) -> LowRank:
        """Z·(Z'HZ)⁻¹·Z', from the directions P, whose images are nearly orthonormal."""
        (g, r), dims = self._rotated, self._problem.dims
        directions = self._times(self._z, _solve_triangular(r, np.eye(self._steps)))
        core = np.linalg.pinv(g.conj().T @ self._grams[1] @ g, 1e-10, hermitian=True)
        return LowRank(self._times(directions, core), directions, dims, dims)

    def model_resolution(self) -> LowRank:
        """X·F·Π, where the projector Π is Z·Z⁺, or Z·Z'·C⁻¹ under a prior covariance C."""
        core = self._inverse_core @ self._grams[0] @ self._factor
        basis, dims = self._record.basis, self._problem.dims
        orthonormal = self._is_orthogonal and basis.is_full
        if (orthonormal and self._is_plain) or not self._steps:
            dual = self._z
        elif basis.keeps_gradients:
            dual = basis.gradients.columns()[:, : self._steps]
        else:
            lengths = np.linalg.norm(self._z.astype(np.result_type(self._z, float)), axis=0)
            unit = self._z / lengths.astype(self._z.real.dtype)
            dual = np.linalg.pinv(unit, 100 * self._problem.eps).conj().T
            core = core / lengths
        return LowRank(self._times(self._z, core), dual, dims, dims)

    def data_resolution(self) -> LowRank:
        problem, rows = self._problem, self._problem.data_rows
        weights = problem.weights
        if weights is None or (problem.has_diagonal_weights and weights.all()) or not self._steps:
            predicted = self._times(self._u[:rows], self._factor)
            if problem.has_diagonal_weights:
                predicted /= weights[:rows, None]
        else:
            predicted = problem.physics.matmat(self._z)[:rows]
        return self._from_data(predicted, to_data=True)


def _solve_triangular(matrix: Array, right: Array, lower: bool = False) -> Array:
    return scipy.linalg.solve_triangular(matrix, right, lower=lower) if len(matrix) else right
