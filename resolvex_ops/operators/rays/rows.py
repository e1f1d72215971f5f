"""Products with one row of the matrix, given as cells and lengths.

Blocks are C-ordered ``(cells, width)`` arrays, and their width is 1 or a multiple of `WIDTH`.
"""

import numpy as np

from ...core.threads import kernel
from ...core.types import Array
from .. import simd

WIDTH = 16


@kernel
def integrate(cells: Array, lengths: Array, models: Array, data: Array, row: int) -> None:
    """``data[row] += lengths @ models[cells]``."""
    width, count = models.shape[1], len(cells)
    if width == 1:
        a = b = c = d = models.dtype.type(0)
        flat = models.ravel()
        for k in range(0, count - 3, 4):
            a += lengths[k] * flat[cells[k]]
            b += lengths[k + 1] * flat[cells[k + 1]]
            c += lengths[k + 2] * flat[cells[k + 2]]
            d += lengths[k + 3] * flat[cells[k + 3]]
        for k in range(count & ~3, count):
            a += lengths[k] * flat[cells[k]]
        data[row, 0] += (a + b) + (c + d)
        return
    for column in range(0, width, WIDTH):
        total = simd.load(data, row * width + column, WIDTH)
        for k in range(count):
            total += simd.load(models, np.intp(cells[k]) * width + column, WIDTH) * lengths[k]
        simd.store(data, row * width + column, total)


@kernel
def smear(cells: Array, lengths: Array, models: Array, data: Array, row: int) -> None:
    """``models[cells] += outer(lengths, data[row])``."""
    width = models.shape[1]
    if width == 1:
        value, flat = data[row, 0], models.ravel()
        for k in range(len(cells)):
            flat[cells[k]] += lengths[k] * value
        return
    for column in range(0, width, WIDTH):
        values = simd.load(data, row * width + column, WIDTH)
        for k in range(len(cells)):
            at = np.intp(cells[k]) * width + column
            simd.store(models, at, simd.load(models, at, WIDTH) + values * lengths[k])
