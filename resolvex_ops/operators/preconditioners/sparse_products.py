"""Products in place, which on blocks of 16 columns are several times faster than SciPy's."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...core.aligned import aligned_zeros
from ...core.inlining import lean_kernel
from ...core.simd import load, splat, store, two_registers
from ...core.threads import in_threads, kernel, share, thread_count
from ...core.types import Array

LANES = 16
_MOST_SUMS = 2**23


class Rows(NamedTuple):
    """A sparse matrix whose row i is ``factors[i] * values[span]`` at ``columns[span]``."""

    spans: Array
    columns: Array
    values: Array
    factors: Array

    @classmethod
    def of(cls, matrix: csr_array) -> "Rows":
        """From a real sparse matrix, without a copy where that can be avoided."""
        pointers, columns, values = Tall.of(matrix).arrays
        spans = np.column_stack([pointers[:-1], pointers[1:]]).view(np.intp)
        return cls(spans, columns, values, np.ones(len(spans)))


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
        in_threads(_gather, self._parts, *self.arrays, block, out)
        return out

    def transposed_product(self, block: Array) -> Array:
        """``self.T @ block``."""
        out = np.zeros((self._parts, self.shape[1], block.shape[1]))
        in_threads(_scatter, len(out), *self.arrays, block, out)
        return out.sum(axis=0)

    def overlaps(self, other: "Tall") -> Array:
        """``self.T @ other``, which must be symmetric."""
        n = self.shape[1]
        halves = np.zeros((min(self._parts, 1 + _MOST_SUMS // n**2), n, n))
        in_threads(_add_overlaps, len(halves), self.arrays, other.arrays, other is self, halves)
        half = halves.sum(axis=0)
        return half + half.T

    @property
    def _parts(self) -> int:
        return thread_count(len(self.arrays[2]))


def multiply_lines(matrix: Array, block: Array) -> None:
    """``block[:] = matrix @ block`` for a 3-D block whose last length is a multiple of 16."""
    n = len(matrix)
    padded = np.zeros((n + -n % 4, n))
    padded[:n] = matrix
    parts = thread_count(n * block.size / (8 * LANES))
    in_threads(_multiply_lines, parts, padded, block, aligned_zeros((parts * n * LANES,)))


@lean_kernel
def _multiply_lines(part: int, parts: int, matrix: Array, block: Array, space: Array) -> None:
    (slabs, n, stride), zero = block.shape, two_registers(block)
    line, per_slab = space[part * n * LANES :], stride // len(zero)
    for task in range(*share(part, parts, slabs * per_slab)):
        top = task // per_slab * n * stride + task % per_slab * len(zero)
        for j in range(n):
            store(line, j * len(zero), load(block, top + j * stride, zero))
        for i in range(0, n, 4):
            a = b = c = d = zero
            for j in range(n):
                x = load(line, j * len(zero), zero)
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
def _gather(
    part: int, parts: int, pointers: Array, indices: Array, values: Array, block: Array, out: Array
) -> None:
    width, rows = block.shape[1], share(part, parts, len(out))
    whole = width - width % LANES
    for first in range(0, whole, LANES):
        for row in range(*rows):
            sums = splat(0.0, LANES)
            for at in range(pointers[row], pointers[row + 1]):
                sums += load(block, indices[at] * width + first, LANES) * values[at]
            store(out, row * width + first, load(out, row * width + first, LANES) + sums)
    for column in range(whole, width):
        source = block[:, column]
        for row in range(*rows):
            total = 0.0
            for at in range(pointers[row], pointers[row + 1]):
                total += source[indices[at]] * values[at]
            out[row, column] += total


@lean_kernel
def _scatter(
    part: int, parts: int, pointers: Array, indices: Array, values: Array, block: Array, sums: Array
) -> None:
    width, rows, out = block.shape[1], share(part, parts, len(block)), sums[part]
    whole = width - width % LANES
    for first in range(0, whole, LANES):
        for row in range(*rows):
            lanes = load(block, row * width + first, LANES)
            for at in range(pointers[row], pointers[row + 1]):
                place = indices[at] * width + first
                store(out, place, load(out, place, LANES) + lanes * values[at])
    for column in range(whole, width):
        target = out[:, column]
        for row in range(*rows):
            value = block[row, column]
            for at in range(pointers[row], pointers[row + 1]):
                target[indices[at]] += value * values[at]


@lean_kernel
def _add_overlaps(
    part: int,
    parts: int,
    left: tuple[Array, ...],
    right: tuple[Array, ...],
    same: bool,
    halves: Array,
) -> None:
    """Add to a half, which with its transpose makes ``left.T @ right``, for two CSR matrices."""
    half, one = halves[part], np.uintp(1)
    for row in range(*share(part, parts, len(left[0]) - 1)):
        first, stop = right[0][row], right[0][row + 1]
        for at in range(left[0][row], left[0][row + 1]):
            line, factor = half[left[1][at]], left[2][at]
            if same:
                line[left[1][at]] += factor * factor / 2
                first = at + one
            else:
                factor /= 2
            for j in range(first, stop):
                line[right[1][j]] += factor * right[2][j]
