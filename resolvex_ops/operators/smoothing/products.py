"""Sparse products that accumulate in place, several times faster than SciPy's on blocks."""

import numpy as np
from scipy.sparse import csr_array

from ...core.threads import kernel
from ...core.types import Array
from ..inlining import lean_kernel
from ..simd import load, splat, store

_LANES = 16


class Tall:
    """A real sparse matrix with few columns, for C-ordered float64 blocks."""

    def __init__(self, pointers: Array, indices: Array, values: Array, columns: int) -> None:
        # Unsigned indices spare the kernels a test for negative ones.
        self._arrays = pointers.astype(np.uintp), indices.astype(np.uint32), values
        self.shape = len(pointers) - 1, columns

    @classmethod
    def of(cls, matrix: csr_array | Array) -> "Tall":
        """From a sparse or a dense matrix."""
        if isinstance(matrix, np.ndarray):
            return cls(*compress(matrix), matrix.shape[1])
        return cls(matrix.indptr, matrix.indices, matrix.data, matrix.shape[1])

    def add_product(self, block: Array, out: Array) -> Array:
        """``out += self @ block``."""
        _gather(*self._arrays, block, out)
        return out

    def transposed_product(self, block: Array) -> Array:
        """``self.T @ block``."""
        out = np.zeros((self.shape[1], block.shape[1]))
        _scatter(*self._arrays, block, out)
        return out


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
    whole = width - width % _LANES
    for first in range(0, whole, _LANES):
        for row in range(len(out)):
            sums = splat(0.0, _LANES)
            for at in range(pointers[row], pointers[row + 1]):
                sums += load(block, indices[at] * width + first, _LANES) * values[at]
            store(out, row * width + first, load(out, row * width + first, _LANES) + sums)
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
    whole = width - width % _LANES
    for first in range(0, whole, _LANES):
        for row in range(len(block)):
            lanes = load(block, row * width + first, _LANES)
            for at in range(pointers[row], pointers[row + 1]):
                place = indices[at] * width + first
                store(out, place, load(out, place, _LANES) + lanes * values[at])
    for column in range(whole, width):
        target = out[:, column]
        for row in range(len(block)):
            value = block[row, column]
            for at in range(pointers[row], pointers[row + 1]):
                target[indices[at]] += value * values[at]
