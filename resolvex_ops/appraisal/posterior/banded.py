"""The exact posterior where H is banded: each datum sees a few cells, which lie close together.

Every map needs only the entries of H⁻¹ within the band, which a recurrence gives without the rest.
The noise covariance H⁻¹GH⁻¹ is the derivative of −(H + t·G)⁻¹, so the same recurrence gives that,
once differentiated.

References
----------
Takahashi, Fagan and Chen (1973), Formation of a sparse bus impedance matrix.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from ...core.blocks import impulses, spans
from ...core.types import Array
from ...linalg import tiled
from ...linalg.banded import Band
from ...solvers.normal_equations import System
from .base import Exact, Maps, scattered
from .rows import stored_rows

_LONGEST_ROW = 200  # cells that a datum may see, beyond which G is as dear as the dense route
_READ_ENTRIES = 3e8  # of an operator with no matrix, which are read in some seconds
_LEAST_PIVOT = 1e-7  # of its diagonal entry. A smaller one leaves too few digits for the noise.
_TERM_WORK = 600  # dense operations that take as long as one term of H, with its reordering


def sparse_normal(
    system: System, data_matrix: Callable[[], Any], rival: float
) -> tuple[Any, Any] | None:
    """B' and H as sparse matrices, if the data are local, and forming H is cheap beside a rival."""
    n, m, problem = system.unknowns, system.rows, system.problem
    if not (problem.weights is None or problem.has_diagonal_weights):
        return None
    rows = system.backproject(impulses(m, np.linspace(0, m - 1, 4).astype(int)))
    if np.count_nonzero(rows, axis=0).max() > min(_LONGEST_ROW, n / 20):
        return None
    if n * m > _READ_ENTRIES and stored_rows(system) is None:
        return None
    if not scipy.sparse.issparse(transposed := data_matrix()):
        return None
    transposed = scipy.sparse.csr_array(transposed)
    terms = np.square(np.bincount(transposed.indices), dtype=float).sum()
    if terms > min(_LONGEST_ROW**2 * n, rival / _TERM_WORK) / 4:
        return None
    if not system.has_sparse_penalty():
        return None
    return transposed, scipy.sparse.csr_array(
        transposed @ transposed.conj().T + system.penalty_matrix()
    )


class Banded(Exact):
    """H is block tridiagonal. Block k has the Schur complement Sₖ, and the coupling Aₖ below it."""

    def __init__(self, system: System, band: Band, transposed: Any) -> None:
        self.system, self._cells, self._transposed = system, band.cells, transposed
        self.unseen = self._everywhere(np.ones(len(band.cells))) == 0
        self.null = np.empty((system.unknowns, 0))
        self._spans = list(spans(len(band.cells), band.width))
        self._below = _couplings(band.matrix, self._spans)
        self._inverses: list[Array] = []
        for k, span in enumerate(self._spans):
            block = band.matrix[span, span].toarray().astype(system.dtype)
            diagonal = block.diagonal().real.copy()
            if k:
                block -= _between(self._below[k - 1], self._inverses[-1], self._below[k - 1])
            if (abs(tiled.cholesky(block).diagonal()) ** 2 < _LEAST_PIVOT * diagonal).any():
                raise np.linalg.LinAlgError("the matrix is nearly singular")
            self._inverses.append(tiled.lower_gram(tiled.invert_lower(block)))
        # Pivots can all be large beside a mode that spreads over many cells, and is null.
        scale = np.sqrt(band.matrix.diagonal().real)[:, None]
        white = np.random.default_rng(0).standard_normal((len(scale), 2))
        if np.linalg.norm(scale * self._solved(scale * white)) > 1e-5 / max(
            system.problem.eps**2, 1e-15
        ):
            raise np.linalg.LinAlgError("the matrix is nearly singular")

    @staticmethod
    def work(band: Band) -> float:
        """The floating-point operations that the maps take. Each block has a fixed cost too."""
        return len(band.cells) * (18.0 * band.width**2 + 5e7 / band.width)

    def solve(self, block: Array) -> Array:
        return self._everywhere(self._solved(block[self._cells].astype(self.system.dtype)))

    def _solved(self, block: Array) -> Array:
        block, pieces = block.astype(self.system.dtype), self._spans
        for k, span in enumerate(pieces):
            carried = self._below[k - 1] @ block[pieces[k - 1]] if k else 0
            block[span] = self._inverses[k] @ (block[span] - carried)
        for k in reversed(range(len(pieces) - 1)):
            block[pieces[k]] -= self._inverses[k] @ (self._below[k].conj().T @ block[pieces[k + 1]])
        return block

    def maps(self) -> Maps:
        system, pieces, rows = self.system, self._spans, self._transposed
        gram = scipy.sparse.csr_array(rows @ rows.conj().T)
        slopes = _couplings(gram, pieces)
        changes = self._changes(gram, slopes)
        variance, noise, resolution = np.zeros((3, len(self._cells)))
        importance = np.zeros(system.rows)
        # These are a diagonal block of H⁻¹, and its derivative.
        covariance, change = self._inverses[-1], changes.pop()
        for k, span in reversed(list(enumerate(pieces))):
            coupled = np.zeros((span.stop - span.start, 0))
            if k + 1 < len(pieces):
                inverse, own_change = self._inverses[k], changes.pop()
                gain = (self._below[k] @ inverse).conj().T
                gain_change = (slopes[k] @ inverse + self._below[k] @ own_change).conj().T
                coupled = gain @ covariance  # less the block to the right of the diagonal
                half = (gain_change @ covariance + gain @ change / 2) @ gain.conj().T
                covariance, change = (
                    inverse + coupled @ gain.conj().T,
                    own_change + half + half.conj().T,
                )
                shared = slopes[k].multiply(coupled.T).real
                resolution[span] -= shared.sum(axis=0)
                resolution[pieces[k + 1]] -= shared.sum(axis=1)
            variance[span], noise[span] = covariance.diagonal().real, -change.diagonal().real
            resolution[span] += gram[span, span].multiply(covariance.T).real.sum(axis=1)
            # A datum's cells lie in one block or two, so this counts each of their pairs once.
            data = np.unique(rows[span].indices)
            reach = rows[span.start : span.stop + coupled.shape[1]][:, data].T.conj().tocsr()
            strip = np.vstack([covariance, -2 * coupled.conj().T])
            for chunk in spans(len(data), 4096):
                own = reach[chunk, : len(covariance)]
                importance[data[chunk]] += (
                    own.conj().multiply(reach[chunk] @ strip).real.sum(axis=1)
                )
        importance = importance.reshape(-1, system.problem.data_rows).sum(axis=0)
        std, noise = self.deviations(self._everywhere(variance)), np.sqrt(np.maximum(noise, 0))
        return Maps(self._everywhere(resolution), std, self._everywhere(noise), importance)

    def _changes(self, gram: Any, slopes: list[Any]) -> list[Array]:
        """The derivative of each Sₖ⁻¹."""
        changes: list[Array] = []
        for k, (span, inverse) in enumerate(zip(self._spans, self._inverses, strict=True)):
            block = gram[span, span].toarray().astype(inverse.dtype)
            if k:
                below = self._below[k - 1]
                half = _between(slopes[k - 1], self._inverses[k - 1], below)
                block -= half + half.conj().T + _between(below, changes[-1], below)
            changes.append(-inverse @ block @ inverse)
        return changes

    def _everywhere(self, values: Array) -> Array:
        return scattered(values, self._cells, self.system.unknowns)


def _couplings(matrix: Any, pieces: list[slice]) -> list[Any]:
    return [matrix[after, before] for before, after in itertools.pairwise(pieces)]


def _between(left: Any, matrix: Array, right: Any) -> Array:
    """``left @ matrix @ right'``, for a Hermitian matrix between sparse ones."""
    return np.asarray(left @ np.ascontiguousarray((right @ matrix).conj().T))
