"""The Cholesky factor of a dense matrix that may be singular.

References
----------
Higham (1990), Analysis of the Cholesky decomposition of a semi-definite matrix.
"""

import contextlib
from typing import Any

import numpy as np
import scipy.linalg

from ..core.blocks import spans
from ..core.types import Array
from . import tiled

_AT_ONCE = 3500  # rows that LAPACK pivots in about half a second


class Semidefinite:
    """M, factored once scaled to a unit diagonal, so that its rank does not depend on units.

    A pivot below ``tolerance`` is rounding. Rows whose diagonal is at most ``floor`` are ``empty``.
    The matrix is overwritten.
    """

    def __init__(self, matrix: Array, tolerance: float, floor: float = 0.0) -> None:
        diagonal = matrix.diagonal().real
        self.empty = diagonal <= floor
        self.scale = np.where(self.empty, np.inf, diagonal) ** -0.5
        matrix *= self.scale
        matrix *= self.scale[:, None]
        np.fill_diagonal(matrix, 1)
        # In Fortran order this is the transpose, which LAPACK then need not copy.
        self.norm = _lapack("lange", matrix)("1", matrix.T)
        self._lower, self._order = _factored(matrix, tolerance, self.norm)
        self._rank = self._lower.shape[1]

    def factor(self) -> Array:
        """K with K·K' = M, and a column for each independent row of M."""
        factor = np.empty(self._lower.shape, self._lower.dtype)
        factor[self._order] = self._lower
        factor /= np.where(self.empty, np.inf, self.scale)[:, None]
        return factor

    def root(self) -> Array:
        """V with V'MV = I, and a column for each independent row of M."""
        kept = self._order[: self._rank]
        root = np.zeros((len(self.scale), self._rank), self._lower.dtype)
        root[kept] = tiled.invert_lower(self._lower[: self._rank].copy()).conj().T
        return (self.scale[:, None] * root)[:, ~self.empty[kept]]

    def null(self) -> Array:
        """Orthonormal columns that span M's null space, but for the empty rows."""
        rank, (kept, dropped) = self._rank, np.split(self._order, [self._rank])
        null = np.zeros((len(self.scale), len(dropped)), self._lower.dtype)
        leading, rest = np.split(self._lower, [rank])
        for span in spans(len(dropped), 512):
            options = {"lower": True, "trans": "T", "check_finite": False}
            null[kept, span] = -scipy.linalg.solve_triangular(
                leading, rest[span].T, **options
            ).conj()
        null[dropped, np.arange(len(dropped))] = 1
        return np.linalg.qr(self.scale[:, None] * null).Q

    def into_inverse(self) -> Array:
        """A matrix that inverts M on its range. It takes the factor's memory."""
        rank, size = self._rank, len(self.scale)
        inverse = tiled.lower_gram(tiled.invert_lower(self._lower[:rank]))
        del self._lower
        if not np.array_equal(kept := self._order[:rank], np.arange(size)):
            inverse, pivoted = np.zeros((size, size), inverse.dtype), inverse
            inverse[np.ix_(kept, kept)] = pivoted
        inverse *= self.scale
        inverse *= self.scale[:, None]
        return inverse


def _factored(matrix: Array, tolerance: float, norm: float) -> tuple[Array, Array]:
    """A lower factor with a column for each pivot, and the order of its rows."""
    with contextlib.suppress(np.linalg.LinAlgError):
        lower = tiled.cholesky(matrix.copy())
        if _lapack("pocon", matrix)(lower.T, norm)[0] * norm > tolerance:
            return lower, np.arange(len(matrix))
        del lower
    if len(matrix) > _AT_ONCE:
        return tiled.pivoted_cholesky(matrix, tolerance)
    upper, order, rank, _ = _lapack("pstrf", matrix)(matrix.T, tol=tolerance, overwrite_a=True)
    return np.tril(upper[:rank].T), order - 1


def _lapack(name: str, matrix: Array) -> Any:
    return scipy.linalg.get_lapack_funcs(name, (matrix,))
