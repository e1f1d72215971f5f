"""A factor of a sparse, semidefinite matrix M, such as a regularizer's L'L."""

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..core.blocks import spans
from ..core.types import Array
from .dense import dots

_LEAST_BLOCK = 32
_SMALL_PIVOT = 1e-5
_SPARE_PINS = 24


class Band:
    """The cells that M touches, in an order that keeps its entries near the diagonal."""

    def __init__(self, matrix: scipy.sparse.csr_array, cells: Array) -> None:
        self.cells, self.matrix = cells, matrix[cells][:, cells]
        if _bandwidth(self.matrix) > _LEAST_BLOCK:
            order = reverse_cuthill_mckee(self.matrix, symmetric_mode=True)
            reordered = self.matrix[order][:, order]
            if _bandwidth(reordered) < _bandwidth(self.matrix):
                self.cells, self.matrix = cells[order], reordered
        self.width = max(_bandwidth(self.matrix), _LEAST_BLOCK)


class PinnedFactor:
    """Block Cholesky factor K·K' = M + E·E', where each column of E pins one cell.

    A pin goes wherever a pivot vanishes, which fills M's null space. A few spare ones keep the
    factor well conditioned. :func:`unpin` takes them all out again.
    """

    def __init__(self, band: Band) -> None:
        matrix, size = band.matrix, len(band.cells)
        diagonal = matrix.diagonal().real
        self._stiffness = np.where(diagonal > 0, diagonal, diagonal.max(initial=0) or 1)
        self._pinned = diagonal <= 0
        golden = np.arange(min(_SPARE_PINS, size // 50)) * 0.618034 % 1
        self._pinned[(golden * size).astype(int)] = True
        self._spans = list(spans(size, band.width))
        self._inverses: list[Array] = []  # of K's diagonal blocks
        self._couplings: list[Array] = []  # K's blocks left of those
        before = slice(0, 0)
        for span in self._spans:
            strip = matrix[span, before.start : span.stop].toarray()
            coupling, block = np.split(strip, [span.start - before.start], axis=1)
            if self._inverses:
                coupling = coupling @ self._inverses[-1].conj().T
            self._couplings.append(coupling)
            self._inverses.append(self._inverted(block - coupling @ coupling.conj().T, span))
            before = span
        cells = np.flatnonzero(self._pinned)
        entries = np.sqrt(self._stiffness[cells]), (cells, np.arange(len(cells)))
        self.pins = scipy.sparse.csr_array(entries, shape=(size, len(cells)))

    def _inverted(self, block: Array, span: slice) -> Array:
        pinned, stiffness = self._pinned[span], self._stiffness[span]
        potrf, trtri = scipy.linalg.get_lapack_funcs(("potrf", "trtri"), (block,))
        while True:
            factor, failed_at = potrf(block + np.diag(pinned * stiffness), lower=True)
            small = abs(factor.diagonal()) ** 2 < _SMALL_PIVOT * stiffness
            if failed_at:
                small[failed_at - 1] = True
            if not small.any():
                return trtri(factor, lower=True)[0]
            if pinned[small.argmax()]:
                raise np.linalg.LinAlgError("the matrix is not positive semidefinite")
            pinned[small.argmax()] = True

    def lower(self, block: Array) -> Array:
        """Overwrite a block with K⁻¹ times it."""
        before = slice(0, 0)
        for span, inverse, left in zip(self._spans, self._inverses, self._couplings, strict=True):
            block[span] = inverse @ (block[span] - left @ block[before])
            before = span
        return block

    def upper(self, block: Array) -> Array:
        """Overwrite a block with K'⁻¹ times it."""
        carried = 0
        for k, span in reversed(list(enumerate(self._spans))):
            block[span] = self._inverses[k].conj().T @ (block[span] - carried)
            carried = self._couplings[k].conj().T @ block[span]
        return block

    def inverse_diagonal(self) -> Array:
        """The diagonal of (KK')⁻¹, by Takahashi's recurrence."""
        diagonal, carried = np.empty(len(self._pinned)), 0
        for k, span in reversed(list(enumerate(self._spans))):
            inverse, coupling = self._inverses[k], self._couplings[k]
            block = inverse.conj().T @ (np.eye(len(inverse)) + carried) @ inverse
            diagonal[span], carried = block.diagonal().real, coupling.conj().T @ block @ coupling
        return diagonal


def unpin(pins: scipy.sparse.csr_array, responses: Array, tolerance: float) -> tuple[Array, Array]:
    """From Z = (A + EE')⁻¹E: a U for which (A + EE')⁻¹ + UU' inverts A, and A's null space."""
    values, vectors = np.linalg.eigh(np.eye(pins.shape[1]) - pins.T @ responses)
    modes = responses @ vectors
    # Rounding in A moves an eigenvalue by eps·‖mode‖², with the mode in units of the pins.
    sizes = dots(modes, modes, "j") * np.square(pins.data).max(initial=0)
    regular = values > tolerance * np.maximum(sizes, 1)
    return modes[:, regular] / np.sqrt(values[regular]), np.linalg.qr(modes[:, ~regular]).Q


def _bandwidth(matrix: scipy.sparse.csr_array) -> int:
    entries = matrix.tocoo()
    return int(abs(entries.row - entries.col).max(initial=0))
