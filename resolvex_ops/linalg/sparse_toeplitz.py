"""B·T·B' for a sparse B and a convolution T, summed directly.

A row of B that holds a hundred entries, as a ray does, picks a hundred windows from the kernel.
Adding those up is several times faster than two FFTs. T is split as U + U', where U keeps the lags
to later lines of cells, which halves the work.
"""

import math
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse

from ..core import simd
from ..core.threads import in_threads, kernel, thread_count
from ..core.types import Array
from .toeplitz import Embedding

_WIDTH = 16  # rows of B at a time, whose sums fit in the vector registers
_LONG, _SHORT = 32, 8  # cells of a line at a time, for the same reason, and at its end


class SparseToeplitz:
    """Sums over the real ``rows`` B, whose columns are the cells of an ``embedding``."""

    MOST_ENTRIES = 500  # in a row, beyond which FFTs are faster

    def __init__(self, embedding: Embedding, rows: Any) -> None:
        self._embedding, shape = embedding, embedding.shape
        # Lines run along the longest axis, for the sake of the inner loops.
        order = np.argsort(shape, kind="stable")
        cells = np.arange(math.prod(shape)).reshape(shape).transpose(order)
        rows = scipy.sparse.csr_array(rows)[:, cells.ravel()]
        rows.sort_indices()
        # The table holds every lag, and `places` are the cells' own positions in it.
        lags = np.ix_(*(np.arange(1 - n, n) for n in shape))
        self._lags = np.ravel_multi_index(lags, embedding.padded, "wrap").transpose(order)
        places = np.ravel_multi_index(np.indices(cells.shape), self._lags.shape)
        self._places = places.reshape(-1, cells.shape[-1])
        windows = self._lags.size // 2 - places.ravel()[rows.indices]
        self._rows, self._columns = (*_arrays(rows), windows), _arrays(rows.T.tocsr())
        self._parts = thread_count(rows.nnz * cells.size / 8)

    def gram(self, spectrum: Array) -> Array:
        """B·T·B'."""
        table = scipy.fft.irfftn(spectrum, self._embedding.padded).take(self._lags.ravel())
        table[self._own_line] /= 2
        table = np.pad(table, (0, _LONG))
        half = np.empty((len(self._rows[0]) - 1,) * 2)
        in_threads(_gram, self._parts, self._rows, self._places, table, half)
        return half + half.T

    def power(self, weighting: Array) -> Array:
        """P such that tr(M·B·T·B') is the sum of P·spectrum, for this symmetric M and any T."""
        arguments = self._rows, self._columns, self._places, weighting, self._lags.size
        table = 2 * np.sum(in_threads(_correlation, self._parts, *arguments), axis=0)
        table[self._own_line] /= 2
        periodic = np.zeros(self._embedding.padded)
        periodic.put(self._lags.ravel(), table)
        return self._embedding.spectrum(periodic) * self._embedding.shares()

    @property
    def _own_line(self) -> slice:
        middle, length = self._lags.size // 2, self._places.shape[1]
        return slice(middle - length + 1, middle + length)


def _arrays(matrix: Any) -> tuple[Array, Array, Array]:
    return matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp), matrix.data


@kernel
def _gram(part: int, parts: int, rows: Any, places: Array, table: Array, out: Array) -> None:
    pointers, cells, values, starts = rows
    (lines, length), count = places.shape, len(out)
    fields, turned = np.zeros((_WIDTH + _LONG, places.size)), np.empty((places.size, _WIDTH))
    sums = np.empty((count, _WIDTH))
    for first in range(part * _WIDTH, count, parts * _WIDTH):
        width = min(_WIDTH, count - first)
        for row in range(width):
            begin = end = pointers[first + row]
            for line in range(lines):
                while end < pointers[first + row + 1] and cells[end] < (line + 1) * length:
                    end += 1
                # A vector may run over the end of its line, into one that is written later.
                done, lag, cell = 0, places[line, 0], row * places.size + line * length
                while length - done > _SHORT:
                    long = simd.splat(0.0, _LONG)
                    for k in range(begin, end):
                        long += values[k] * simd.load(table, starts[k] + lag + done, _LONG)
                    simd.store(fields, cell + done, long)
                    done += _LONG
                if done < length:
                    short = simd.splat(0.0, _SHORT)
                    for k in range(begin, end):
                        short += values[k] * simd.load(table, starts[k] + lag + done, _SHORT)
                    simd.store(fields, cell + done, short)
        _transpose(fields, turned)
        _multiply(rows[:3], turned, sums)
        _transpose(sums, out[first : first + width])


@kernel
def _correlation(
    part: int, parts: int, rows: Any, columns: Any, places: Array, weighting: Array, size: int
) -> Array:
    pointers, cells, values, starts = rows
    (lines, length), count = places.shape, len(weighting)
    table = np.zeros(size)
    fields, turned = np.empty((_WIDTH, places.size)), np.empty((places.size, _WIDTH))
    block = np.zeros((count, _WIDTH))
    for first in range(part * _WIDTH, count, parts * _WIDTH):
        width = min(_WIDTH, count - first)
        _transpose(weighting[first : first + width], block)
        _multiply(columns, block, turned)
        _transpose(turned, fields)
        for row in range(width):
            field = fields[row]
            for k in range(pointers[first + row], pointers[first + row + 1]):
                value = values[k]
                for line in range(cells[k] // length, lines):
                    lag, cell = np.uintp(starts[k] + places[line, 0]), np.uintp(line * length)
                    for i in range(np.uintp(length)):
                        table[lag + i] += value * field[cell + i]
    return table


@kernel
def _multiply(matrix: Any, block: Array, out: Array) -> None:
    pointers, columns, values = matrix
    for row in range(len(out)):
        sums = simd.splat(0.0, _WIDTH)
        for k in range(pointers[row], pointers[row + 1]):
            sums += values[k] * simd.load(block, columns[k] * _WIDTH, _WIDTH)
        simd.store(out, row * _WIDTH, sums)


@kernel
def _transpose(matrix: Array, out: Array) -> None:
    rows = min(matrix.shape[0], out.shape[1])
    for top in range(0, rows, _WIDTH):
        for j in range(min(matrix.shape[1], len(out))):
            for i in range(top, min(top + _WIDTH, rows)):
                out[j, i] = matrix[i, j]
