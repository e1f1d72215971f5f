"""Arrays that start on a cache line. A vector that straddles two lines costs double."""

import math

import numpy as np
from numpy.typing import DTypeLike

from .types import Array, Shape

_CACHE_LINE = 64


def aligned_empty(shape: Shape, dtype: DTypeLike = float) -> Array:
    return _within(np.empty(_padded_size(shape, dtype), np.uint8), shape, dtype)


def aligned_zeros(shape: Shape, dtype: DTypeLike = float) -> Array:
    return _within(np.zeros(_padded_size(shape, dtype), np.uint8), shape, dtype)


def _padded_size(shape: Shape, dtype: DTypeLike) -> int:
    return math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE


def _within(memory: Array, shape: Shape, dtype: DTypeLike) -> Array:
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % _CACHE_LINE)
