"""Products in place, which on blocks of 16 columns are several times faster than SciPy's."""

import numpy as np
from scipy.sparse import csr_array

from ...core.threads import in_threads, kernel, share, thread_count
from ...core.types import Array
from ..inlining import lean_kernel
from ..simd import load, splat, store

LANES = 16


class Tall:
    """A real sparse matrix with few columns, for C-ordered float64 blocks."""

    def __init__(self, pointers: Array, indices: Array, values: Array, columns: int) -> None:
        # Unsigned indices spare the kernels a test for negative ones.
        indices = indices.view(np.uint32) if indices.itemsize == 4 else indices.astype(np.uint32)
        self.arrays = pointers.astype(np.uintp), indices, np.ascontiguousarray(values)
        self.shape = len(pointers) - 1, columns

    @classmethod
    def of(cls, matrix: csr_array | Array) -> "Tall":
        """From a sparse or a dense matrix."""
        if isinstance(matrix, np.ndarray):
            pointers, indices, values = compress(matrix)
            return cls(pointers, indices, values, matrix.shape[1])
        return cls(matrix.indptr, matrix.indices, matrix.data, matrix.shape[1])

    def add_product(self, block: Array, out: Array) -> Array:
        """``out += self @ block``."""
        _gather(*self.arrays, block, out)
        return out

    def transposed_product(self, block: Array) -> Array:
        """``self.T @ block``."""
        out = np.zeros((self.shape[1], block.shape[1]))
        _scatter(*self.arrays, block, out)
        return out

    def add_overlaps(self, other: "Tall", total: Array) -> None:
        """``total += self.T @ other``."""
        _add_overlaps(self.arrays, other.arrays, total)


def aligned_zeros(size: int) -> Array:
    """Work space that starts a cache line. Vectors that straddle two would cost double."""
    spare = np.zeros(size + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][:size]


def multiply_lines(matrix: Array, block: Array) -> None:
    """``block[:] = matrix @ block`` for a 3-D block whose last length is a multiple of 16."""
    n = len(matrix)
    padded = np.zeros((n + -n % 4, n))
    padded[:n] = matrix
    parts = thread_count(n * block.size / (8 * LANES))
    in_threads(_multiply_lines, parts, padded, block, aligned_zeros(parts * n * LANES))


@lean_kernel
def _multiply_lines(part: int, parts: int, matrix: Array, block: Array, space: Array) -> None:
    slabs, n, stride = block.shape
    line, per_slab = space[part * n * LANES :], stride // LANES
    for task in range(*share(part, parts, slabs * per_slab)):
        top = task // per_slab * n * stride + task % per_slab * LANES
        for j in range(n):
            store(line, j * LANES, load(block, top + j * stride, LANES))
        for i in range(0, n, 4):
            a = b = c = d = splat(0.0, LANES)
            for j in range(n):
                x = load(line, j * LANES, LANES)
                a, b = a + x * matrix[i, j], b + x * matrix[i + 1, j]
                c, d = c + x * matrix[i + 2, j], d + x * matrix[i + 3, j]
            for k, sums in enumerate((a, b, c, d)):
                if i + k < n:
                    store(block, top + (i + k) * stride, sums)


@kernel
def compress(block: Array) -> tuple[Array, Array, Array]:
    """Row pointers, column indices and values of the entries that are not zero."""
    values, indices = np.empty(block.size), np.empty(block.size, np.int32)
    pointers, count = np.zeros(len(block) + 1, np.int32), 0
    for row in range(len(block)):
        for column in range(block.shape[1]):
            values[count], indices[count] = block[row, column], column
            count += block[row, column] != 0
        pointers[row + 1] = count
    return pointers, indices[:count].copy(), values[:count].copy()


@lean_kernel
def _gather(pointers: Array, indices: Array, values: Array, block: Array, out: Array) -> None:
    width = block.shape[1]
    whole = width - width % LANES
    for first in range(0, whole, LANES):
        for row in range(len(out)):
            sums = splat(0.0, LANES)
            for at in range(pointers[row], pointers[row + 1]):
                sums += load(block, indices[at] * width + first, LANES) * values[at]
            store(out, row * width + first, load(out, row * width + first, LANES) + sums)
    for column in range(whole, width):
        source = block[:, column]
        for row in range(len(out)):
            total = 0.0
            for at in range(pointers[row], pointers[row + 1]):
                total += source[indices[at]] * values[at]
            out[row, column] += total


@lean_kernel
def _scatter(pointers: Array, indices: Array, values: Array, block: Array, out: Array) -> None:
    width = block.shape[1]
    whole = width - width % LANES
    for first in range(0, whole, LANES):
        for row in range(len(block)):
            lanes = load(block, row * width + first, LANES)
            for at in range(pointers[row], pointers[row + 1]):
                place = indices[at] * width + first
                store(out, place, load(out, place, LANES) + lanes * values[at])
    for column in range(whole, width):
        target = out[:, column]
        for row in range(len(block)):
            value = block[row, column]
            for at in range(pointers[row], pointers[row + 1]):
                target[indices[at]] += value * values[at]


@lean_kernel
def _add_overlaps(left: tuple[Array, ...], right: tuple[Array, ...], total: Array) -> None:
    """``total += left.T @ right``, for the arrays of two CSR matrices."""
    for row in range(len(left[0]) - 1):
        span = slice(right[0][row], right[0][row + 1])
        columns, entries = right[1][span], right[2][span]
        for at in range(left[0][row], left[0][row + 1]):
            line, factor = total[left[1][at]], left[2][at]
            for j in range(len(columns)):
                line[columns[j]] += factor * entries[j]
