"""Dense algebra a tile at a time, on C-ordered matrices.

One call of LAPACK on a large matrix holds up Ctrl-C for many seconds. These are as fast, and no
call among them takes over a few tenths of a second.

References
----------
Golub and Van Loan (2013), Matrix Computations, sections 4.2.8 and 4.2.9.
"""

import numpy as np
import scipy.linalg

from ..core.blocks import spans
from ..core.types import Array

_TILE = 256  # BLAS is within a tenth of its peak from here on


def product(left: Array, right: Array) -> Array:
    """``left @ right``."""
    out = np.empty((len(left), right.shape[1]), np.result_type(left, right))
    for span in spans(len(left), _TILE):
        np.matmul(left[span], right, out=out[span])
    return out


def gram(tall: Array) -> Array:
    """``tall' @ tall``."""
    out = np.empty((tall.shape[1],) * 2, tall.dtype)
    for span in spans(len(out), _TILE):
        np.matmul(_adjoint(tall[:, span]), tall[:, : span.stop], out=out[span, : span.stop])
    return _mirrored(out)


def cholesky(matrix: Array) -> Array:
    """Overwrite a matrix, whose lower half is read, with the lower K of K·K'."""
    for span in spans(len(matrix), _TILE):
        first, stop = span.start, span.stop
        panel = matrix[first:, span] - matrix[first:, :first] @ _adjoint(matrix[span, :first])
        matrix[span, span] = corner = np.linalg.cholesky(panel[: stop - first])
        matrix[stop:, span] = panel[stop - first :] @ _adjoint(_inverse(corner))
        matrix[span, stop:] = 0
    return matrix


def pivoted_cholesky(matrix: Array, tolerance: float) -> tuple[Array, Array]:
    """K, with a column for each pivot above ``tolerance``, and the order in which it is lower.

    The matrix is kept.
    """
    rows, left = np.zeros_like(matrix), matrix.diagonal().real.copy()
    rest, cells, pivots = matrix, np.arange(len(matrix)), list[int]()
    while len(cells) and left.max() > tolerance:
        panel, chosen = np.zeros((min(_TILE, len(cells)), len(cells)), matrix.dtype), list[int]()
        while len(chosen) < len(panel) and left[pivot := int(left.argmax())] > tolerance:
            done = panel[: len(chosen)]
            row = (rest[pivot] - done[:, pivot].conj() @ done) / np.sqrt(left[pivot])
            row[chosen], row[pivot] = 0, np.sqrt(left[pivot])
            panel[len(chosen)] = row
            left -= abs(row) ** 2
            left[pivot] = -np.inf
            chosen.append(pivot)
        rows[len(pivots) : len(pivots) + len(chosen), cells] = panel[: len(chosen)]
        pivots += cells[chosen].tolist()
        kept = np.flatnonzero(left > -np.inf)
        cells, left, panel = cells[kept], left[kept], panel[:, kept]
        rest = rest[np.ix_(kept, kept)]
        for span in spans(len(rest), _TILE):
            rest[span] -= _adjoint(panel[:, span]) @ panel
    order = np.array([*pivots, *cells], int)
    return _adjoint(rows[: len(pivots)])[order], order


def invert_lower(lower: Array) -> Array:
    """Overwrite a lower triangular matrix with its inverse."""
    for span in spans(len(lower), _TILE):
        first, corner = span.start, _inverse(lower[span, span])
        lower[span, :first] = times_lower(-corner @ lower[span, :first], lower[:first, :first])
        lower[span, span] = corner
    return lower


def times_lower(matrix: Array, lower: Array, *, adjoint: bool = False) -> Array:
    """Overwrite a matrix with its product with a lower triangular one, or with that's adjoint."""
    tiles = list(spans(len(lower), _TILE))
    for span in tiles[::-1] if adjoint else tiles:
        inner = slice(span.stop) if adjoint else slice(span.start, None)
        right = _adjoint(lower[span, inner]) if adjoint else lower[inner, span]
        matrix[:, span] = matrix[:, inner] @ right
    return matrix


def lower_gram(lower: Array) -> Array:
    """Overwrite a lower triangular K with K'·K."""
    for span in spans(len(lower), _TILE):
        below = lower[span.start :, : span.stop]
        lower[span, : span.stop] = _adjoint(below[:, span]) @ below
    return _mirrored(lower)


def _mirrored(matrix: Array) -> Array:
    for span in spans(len(matrix), _TILE):
        corner = np.tril(matrix[span, span])
        matrix[span, span] = corner + _adjoint(np.tril(corner, -1))
        matrix[span, span.stop :] = _adjoint(matrix[span.stop :, span])
    return matrix


def _inverse(lower: Array) -> Array:
    return np.tril(scipy.linalg.get_lapack_funcs("trtri", (lower,))(lower, lower=True)[0])


def _adjoint(matrix: Array) -> Array:
    return matrix.conj().T if np.iscomplexobj(matrix) else matrix.T
