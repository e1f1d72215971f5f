"""Products with one row of the matrix, given as cells and lengths.

Blocks are C-ordered ``(cells, width)`` arrays, and their width is 1 or a multiple of `WIDTH`.
"""

import math
from typing import Any

import numpy as np

from ...core import simd
from ...core.aligned import aligned_zeros
from ...core.inlining import inlined
from ...core.types import Array

WIDTH = 16
_PAGE, _GAP = 256, 8  # cells
_READ_AHEAD = 512  # entries

# Unsigned indices spare the kernels numba's test for negative ones.
_0, _1, _2, _3, _4, _7, _8 = map(np.uint64, (0, 1, 2, 3, 4, 7, 8))


@inlined
def integrate(cells: Array, lengths: Array, models: Array, data: Array, row: int) -> None:
    """``data[row] += lengths @ models[cells]``."""
    width = models.shape[1]
    if width == 1:
        data[row, 0] += _integrate(cells, lengths, models, 1, 0, 1)[0]
        return
    for column in range(0, width, WIDTH):
        total = _integrate(cells, lengths, models, width, column, WIDTH)
        simd.store(data, row * width + column, simd.load(data, row * width + column, WIDTH) + total)


@inlined
def smear(cells: Array, lengths: Array, models: Array, data: Array, row: int) -> None:
    """``models[cells] += outer(lengths, data[row])``, for models made by `sums`."""
    width = models.shape[1]
    if width == 1:
        _smear(cells, lengths, models, 1, 0, simd.load(data, row, 1), 1)
        return
    for column in range(0, width, WIDTH):
        values = simd.load(data, row * width + column, WIDTH)
        _smear(cells, lengths, models, width, column, values, WIDTH)


def sums(parts: int, cells: int, data: Array) -> Array:
    """Zero models for each thread to smear ``data`` into.

    A single model has a gap after every page of cells. Without it, on a grid whose side is a power
    of two, all the cells of a ray compete for the same few places in the cache.
    """
    if data.shape[1] == 1:
        cells = math.ceil(cells / _PAGE) * (_PAGE + _GAP)
    return aligned_zeros((parts, cells, data.shape[1]), data.dtype)


def summed(models: Array, cells: int) -> Array:
    """The total of what `sums` made, without gaps."""
    total = sum(models[1:], models[0])
    if total.shape[1] > 1:
        return total
    return total.reshape(-1, _PAGE + _GAP)[:, :_PAGE].reshape(-1, 1)[:cells]


@inlined
def _integrate(
    cells: Array, lengths: Array, models: Array, width: int, column: int, lanes: int
) -> Any:
    """``lengths @ models[cells, column : column + lanes]``, where ``lanes`` is a constant."""
    count = np.uint64(len(cells))
    a = b = c = d = simd.splat(models.dtype.type(0), lanes)
    for first in range(_0, count & ~_7, _8):
        stream_ahead(cells, lengths, first)
        for half in range(_0, _8, _4):
            k = first + half
            a += simd.load(models, cells[k] * width + column, lanes) * lengths[k]
            b += simd.load(models, cells[k + _1] * width + column, lanes) * lengths[k + _1]
            third = simd.load(models, cells[k + _2] * width + column, lanes) * lengths[k + _2]
            fourth = simd.load(models, cells[k + _3] * width + column, lanes) * lengths[k + _3]
            if lanes == 1:
                c, d = c + third, d + fourth
            else:  # four sums of a block would not fit in the registers
                a, b = a + third, b + fourth
    for k in range(count & ~_7, count):
        a += simd.load(models, cells[k] * width + column, lanes) * lengths[k]
    return (a + b) + (c + d)


@inlined
def _smear(
    cells: Array, lengths: Array, models: Array, width: int, column: int, values: Any, lanes: int
) -> None:
    """``models[cells, column : column + lanes] += outer(lengths, values)``."""
    count = np.uint64(len(cells))
    for first in range(_0, count & ~_7, _8):
        stream_ahead(cells, lengths, first)
        for k in range(_8):
            at = _spot(cells[first + k], width, lanes) + column
            simd.store(models, at, simd.load(models, at, lanes) + values * lengths[first + k])
    for k in range(count & ~_7, count):
        at = _spot(cells[k], width, lanes) + column
        simd.store(models, at, simd.load(models, at, lanes) + values * lengths[k])


@inlined
def _spot(cell: int, width: int, lanes: int) -> int:
    return cell + cell // _PAGE * _GAP if lanes == 1 else cell * width


@inlined
def stream_ahead(cells: Array, lengths: Array, k: int) -> None:
    """Ask for later entries, since the CPU's own prefetcher does not keep up."""
    simd.prefetch(cells, np.intp(k) + _READ_AHEAD)
    simd.prefetch(lengths, np.intp(k) + _READ_AHEAD)
