"""Products with one row of the matrix, given as cells and lengths.

Blocks are C-ordered ``(cells, width)`` arrays, and their width is 1 or a multiple of `WIDTH`.
"""

import numpy as np

from ...core.types import Array
from .. import simd
from ..inlining import inlined

WIDTH = 16


@inlined
def integrate(cells: Array, lengths: Array, models: Array, data: Array, row: int) -> None:
    """``data[row] += lengths @ models[cells]``."""
    width, count = models.shape[1], len(cells)
    if width == 1:
        a = b = c = d = models.dtype.type(0)
        for k in range(0, count - 3, 4):
            a += lengths[k] * models[cells[k], 0]
            b += lengths[k + 1] * models[cells[k + 1], 0]
            c += lengths[k + 2] * models[cells[k + 2], 0]
            d += lengths[k + 3] * models[cells[k + 3], 0]
        for k in range(count & ~3, count):
            a += lengths[k] * models[cells[k], 0]
        data[row, 0] += (a + b) + (c + d)
        return
    for column in range(0, width, WIDTH):
        total = simd.load(data, row * width + column, WIDTH)
        for k in range(count):
            total += simd.load(models, np.intp(cells[k]) * width + column, WIDTH) * lengths[k]
        simd.store(data, row * width + column, total)


@inlined
def smear(cells: Array, lengths: Array, models: Array, data: Array, row: int) -> None:
    """``models[cells] += outer(lengths, data[row])``."""
    width = models.shape[1]
    if width == 1:
        value = data[row, 0]
        for k in range(len(cells)):
            models[cells[k], 0] += lengths[k] * value
        return
    for column in range(0, width, WIDTH):
        values = simd.load(data, row * width + column, WIDTH)
        for k in range(len(cells)):
            at = np.intp(cells[k]) * width + column
            simd.store(models, at, simd.load(models, at, WIDTH) + values * lengths[k])
