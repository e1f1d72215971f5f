"""Go through many columns, a block at a time."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from .types import Array

BLOCK = 16
"""The width at which our operators multiply blocks fastest."""


def spans(count: int, width: int = BLOCK) -> Iterator[slice]:
    """Slices that cover ``count`` columns."""
    return (slice(start, min(start + width, count)) for start in range(0, count, width))


def unit_blocks(
    size: int, width: int = BLOCK, dtype: DTypeLike = float
) -> Iterator[tuple[slice, Array]]:
    """The identity, a block of columns at a time."""
    for span in spans(size, width):
        yield span, np.eye(size, span.stop - span.start, -span.start, dtype)


def impulses(size: int, cells: Array) -> Array:
    """A column for each cell, with a one in it."""
    block = np.zeros((size, len(cells)))
    block[cells, np.arange(len(cells))] = 1
    return block
