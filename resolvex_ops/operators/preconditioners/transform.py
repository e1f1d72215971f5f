"""Invert a stencil with one small dense transform per axis, where a factor would cost too much."""

import math

import numpy as np
from scipy.sparse import csr_array

from ...core.inlining import lean_kernel
from ...core.simd import load, store, two_registers
from ...core.threads import kernel
from ...core.types import Array, Shape
from .sparse_products import LANES, multiply_lines

# On longer axes BLAS is worth its threads, which go on to spin against those of the operator.
_LONGEST_WITHOUT_BLAS = 128


class Transform:
    """An approximate inverse of ``stencil + diag(extra)``, by fast diagonalization.

    The stencil is averaged into one matrix per axis, whose eigenvectors diagonalize the sum. For
    first differences they are the cosine transform; for second differences they also have the
    right ends. It is exact for differences on a whole grid with a constant ``extra``. Cells that
    are not ``joined`` are divided by their diagonal.
    """

    def __init__(self, stencil: csr_array, extra: Array, shape: Shape, joined: Array) -> None:
        self._shape = tuple(length for length in shape if length > 1)
        self._vectors, spectrum = [], np.zeros(())
        for positions in np.indices(self._shape).reshape(len(self._shape), -1):
            values, vectors = _modes(stencil, positions, joined)
            self._vectors.append(vectors)
            spectrum = np.add.outer(spectrum, values - values[0])
        diagonal = stencil.diagonal()
        typical, self._level = diagonal[joined].mean(), extra[joined].mean()
        spectrum += self._level + max(values[0], 0)
        self._gains = 1 / (np.count_nonzero(joined) * spectrum).reshape(-1, 1)
        # Where `extra` outweighs the stencil, this scaling turns the whole into Jacobi's.
        self._scales = (joined * np.sqrt((typical + self._level) / (typical + extra)))[:, None]
        self._loose = np.flatnonzero(~joined)
        self._loose_diagonal = (diagonal + extra)[self._loose, None]

    def diagonalizes(self, stencil: csr_array) -> bool:
        """Whether the averaging lost next to nothing of the stencil."""
        modes = np.random.default_rng(0).normal(size=self._gains.shape)
        model = self._along_axes(self._vectors, modes * self._gains)
        image = stencil @ model + self._level * model
        image = self._along_axes([vectors.T for vectors in self._vectors], image)
        return bool(np.linalg.norm(image - modes) < 0.01 * np.linalg.norm(modes))

    def solve(self, block: Array) -> Array:
        """The product with a C-ordered float64 block."""
        modes = self._along_axes([vectors.T for vectors in self._vectors], block * self._scales)
        modes *= self._gains
        out = self._along_axes(self._vectors, modes)
        out *= self._scales
        out[self._loose] = block[self._loose] / self._loose_diagonal
        return out

    def _along_axes(self, matrices: list[Array], block: Array) -> Array:
        """Apply one matrix along each axis. The block may be overwritten."""
        width = block.shape[1]
        if width == 1 and max(self._shape) <= _LONGEST_WITHOUT_BLAS:
            vector = block.ravel()
            for matrix in matrices:
                n = len(matrix)
                padded, out = np.zeros((n, n + -n % LANES)), np.empty(len(vector) + LANES)
                padded[:, :n] = matrix.T
                _multiply_and_rotate(padded, vector.reshape(n, -1), out)
                vector = out[:-LANES]
            return vector[:, None]
        for axis, matrix in enumerate(matrices):
            block = block.reshape(math.prod(self._shape[:axis]), len(matrix), -1)
            if width % LANES == 0:
                multiply_lines(matrix, block)
            else:
                block = block[:, :, 0] @ matrix.T if block.shape[2] == 1 else matrix @ block
        return block.reshape(-1, width)


def _modes(stencil: csr_array, positions: Array, joined: Array) -> tuple[Array, Array]:
    """Eigenpairs of the stencil among models that vary along one axis only."""
    counts = np.bincount(positions, joined)
    scale = np.maximum(counts, 1) ** -0.5
    along = np.zeros((len(counts), len(counts)))
    _collapse(stencil.indptr, stencil.indices, stencil.data, positions, joined, along)
    values, vectors = np.linalg.eigh(scale[:, None] * along * scale)
    return values, vectors * (scale * math.sqrt(counts.sum()))[:, None]


@lean_kernel
def _multiply_and_rotate(matrix: Array, lines: Array, out: Array) -> None:
    """``out = lines.T @ matrix[:, :n]``, flat, which makes the first axis the last.

    Columns go from right to left, so that what the padding spills on the next row is overwritten.
    """
    (n, stride), count = matrix.shape, lines.shape[1]
    last, zero = np.uintp(count - 1), two_registers(matrix)
    for row in range(0, count, 4):
        p, q = np.uintp(row), min(np.uintp(row + 1), last)
        r, s = min(np.uintp(row + 2), last), min(np.uintp(row + 3), last)
        for column in range((n - 1) // len(zero) * len(zero), -1, -len(zero)):
            a = b = c = d = zero
            for j in range(n):
                x = load(matrix, j * stride + column, zero)
                a, b = a + x * lines[j, p], b + x * lines[j, q]
                c, d = c + x * lines[j, r], d + x * lines[j, s]
            for k, sums in enumerate((a, b, c, d)):
                if row + k < count:
                    store(out, (row + k) * n + column, sums)


@kernel
def _collapse(
    pointers: Array, cells: Array, values: Array, positions: Array, joined: Array, out: Array
) -> None:
    for row in range(len(joined)):
        if joined[row]:
            for at in range(pointers[row], pointers[row + 1]):
                out[positions[row], positions[np.uint32(cells[at])]] += values[at]
