"""The exact posterior under a prior covariance C, which is known only by its products.

With A = [B; L] and K = A·C·A' + I, the posterior covariance is C − C·A'·K⁻¹·A·C. C may be singular.

References
----------
Tarantola (2005), Inverse Problem Theory, section 3.2.
"""

import functools
from typing import Any

import numpy as np
import scipy.sparse

from ...core.blocks import spans, unit_blocks
from ...core.types import Array
from ...linalg import tiled
from ...linalg.dense import EPS, dots, filled
from ...linalg.semidefinite import Semidefinite
from ...solvers.normal_equations import System, dense_normal
from .base import Exact, Maps, maps_of_matrix


class Kriging(Exact):
    """From K, for few rows. It loses about as many digits as K's ``trace`` has."""

    def __init__(self, system: System, transposed: Any) -> None:
        assert system.problem.covariance is not None
        self.system, self._prior, n = system, system.problem.covariance, system.unknowns
        self.unseen, self.null = np.zeros(n, bool), np.empty((n, 0))
        self._transposed = rows = transposed
        if system.penalty_rows:
            pieces = rows, _penalty_rows(system)
            rows = scipy.sparse.hstack([scipy.sparse.csc_array(each) for each in pieces])
        rows = rows.tocsc() if scipy.sparse.issparse(rows) else rows
        gain = np.empty(rows.shape, system.dtype)
        inner, adjoint = np.empty((rows.shape[1],) * 2, system.dtype), rows.conj().T
        for span in spans(rows.shape[1], 64):
            gain[:, span] = block = self._prior.matmat(filled(rows[:, span]).astype(system.dtype))
            inner[span.start :, span] = adjoint[span.start :] @ block
        self.trace = float(inner.trace().real)
        inner[np.diag_indices_from(inner)] += 1 + max(EPS, self._prior.eps) * self.trace
        self._root = tiled.invert_lower(tiled.cholesky(inner))  # K⁻¹ = root'·root
        self._gain = tiled.times_lower(gain, self._root, adjoint=True)

    def solve(self, block: Array) -> Array:
        correction = self._gain @ (self._gain.T @ block.conj()).conj()
        return self._prior.matmat(block.astype(self.system.dtype)) - correction

    def invert(self, data: Array) -> Array:
        return self._matrix @ data

    def invert_adjoint(self, models: Array) -> Array:
        return (self._matrix.T @ models.conj()).conj()

    def maps(self) -> Maps:
        std = self.deviations(self._prior.diagonal() - dots(self._gain, self._gain))
        cells = np.arange(self.system.unknowns)
        return maps_of_matrix(self.system, cells, self._matrix, self._transposed, std)

    @functools.cached_property
    def _matrix(self) -> Array:
        return tiled.times_lower(self._gain.copy(), self._root)[:, : self.system.rows]


def posterior_covariance(system: System, transposed: Any) -> Array:
    """S·(I + S'·A'A·S)⁻¹·S' for C = S·S', for few unknowns."""
    prior, n = system.problem.covariance, system.unknowns
    assert prior is not None
    matrix = np.empty((n, n), system.dtype)
    for span, units in unit_blocks(n, dtype=system.dtype):
        matrix[span] = prior.matmat(units).conj().T
    factor = Semidefinite(matrix, max(n * EPS, prior.eps)).factor()
    matrix = tiled.product(dense_normal(system, system.penalty_matrix(), transposed)[0], factor)
    inner = tiled.product(factor.conj().T, matrix)
    inner[np.diag_indices_from(inner)] += 1 + 10 * EPS * inner.diagonal().real
    tiled.times_lower(factor, tiled.invert_lower(tiled.cholesky(inner)), adjoint=True)
    return tiled.gram(factor.conj().T)


def _penalty_rows(system: System) -> Array:
    """L'. To a real model, the imaginary parts of its rows are further rows."""
    problem, columns = system.problem, []
    for phase in (1, 1j) if system.is_split else (1,):
        for _, units in unit_blocks(system.penalty_rows, dtype=problem.data_dtype):
            padded = np.pad(phase * units, ((problem.data_rows, 0), (0, 0)))
            columns.append(problem.operator.rmatmat(padded))
    return np.hstack(columns)
