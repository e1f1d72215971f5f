"""The Cholesky factor of a dense matrix that may be singular.

References
----------
Higham (1990), Analysis of the Cholesky decomposition of a semi-definite matrix.
"""

from typing import Any

import numpy as np
import scipy.linalg

from ..core.blocks import spans
from ..core.types import Array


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
        self._upper, failed = _lapack("potrf", matrix)(matrix.T)
        self._order, self._rank = np.arange(len(matrix)), len(matrix)
        self.norm = _lapack("lange", matrix)("1", matrix.T)
        if failed or _lapack("pocon", matrix)(self._upper, self.norm)[0] * self.norm <= tolerance:
            del self._upper
            pstrf = _lapack("pstrf", matrix)
            self._upper, order, self._rank, _ = pstrf(matrix.T, tol=tolerance, overwrite_a=True)
            self._order = order - 1

    def root(self) -> Array:
        """V with V'MV = I, and a column for each independent row of M."""
        kept, leading = self._order[: self._rank], self._upper[: self._rank, : self._rank]
        root = np.zeros((len(self.scale), self._rank), leading.dtype)
        root[kept] = np.triu(_lapack("trtri", leading)(leading)[0]).conj()
        return (self.scale[:, None] * root)[:, ~self.empty[kept]]

    def null(self) -> Array:
        """Orthonormal columns that span M's null space, but for the empty rows."""
        rank, (kept, dropped) = self._rank, np.split(self._order, [self._rank])
        null = np.zeros((len(self.scale), len(dropped)), self._upper.dtype)
        if dropped.size:
            leading, rest = np.hsplit(self._upper[:rank], [rank])
            null[kept] = -scipy.linalg.solve_triangular(leading, rest).conj()
            null[dropped, np.arange(len(dropped))] = 1
        return np.linalg.qr(self.scale[:, None] * null).Q

    def into_inverse(self) -> Array:
        """A matrix that inverts M on its range. It takes the factor's memory."""
        rank, size = self._rank, len(self.scale)
        potri = _lapack("potri", self._upper)
        inverse = potri(self._upper[:rank, :rank], overwrite_c=True)[0].T
        del self._upper
        for span in spans(rank, 128):
            square = np.tril(inverse[span, span])
            inverse[span, span] = square + np.tril(square, -1).conj().T
            inverse[span, span.stop :] = inverse[span.stop :, span].conj().T
        if not np.array_equal(kept := self._order[:rank], np.arange(size)):
            inverse, pivoted = np.zeros((size, size), inverse.dtype), inverse
            inverse[np.ix_(kept, kept)] = pivoted
        inverse *= self.scale
        inverse *= self.scale[:, None]
        return inverse


def _lapack(name: str, matrix: Array) -> Any:
    return scipy.linalg.get_lapack_funcs(name, (matrix,))
