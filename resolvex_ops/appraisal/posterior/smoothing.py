"""Sums and means over each cell's neighbours."""

import math
from collections.abc import Sequence

import numpy as np

from ...core.threads import kernel
from ...core.types import Array, Shape
from .estimates import quotient


def average(values: Array, weights: Array, shape: Shape, widths: Sequence[float]) -> Array:
    """The weighted mean of each column around each cell."""
    sums = smoothed(np.column_stack([weights, values * weights[:, None]]), shape, widths)
    return sums[:, 1:] / np.maximum(sums[:, :1], 1e-290)


def profile(sums: Array, weights: Array, variance: Array) -> Array:
    """``sums / weights`` along a line, with each finer detail only where it outweighs the noise.

    The first column is an estimate, and the others are replicas of its error. Those give the
    noise its size, and ``variance``, that of the sums, its course along the line.
    """

    def mean(values: Array, width: float) -> Array:
        return average(values, weights, weights.shape, [width])

    values = quotient(sums, weights[:, None])
    course, means = quotient(variance, weights**2)[:, None], mean(values, math.inf)
    for width in (4, 1.3, 0):
        detail, noise = mean(values - means, width), mean(course, width)
        noise *= np.mean(quotient(detail[:, 1:] ** 2, noise))
        power = mean(detail[:, :1] ** 2, width + 1)
        means += detail * np.maximum(1 - quotient(3 * noise, power), 0)
    return means


def smoothed(block: Array, shape: Shape, widths: Sequence[float]) -> Array:
    """Overwrite each column with its sums under the kernel exp(−Σ|offset|/width)."""
    for axis, width in enumerate(widths):
        if width:
            lines = block.reshape(math.prod(shape[:axis]), shape[axis], -1)
            _decay(lines, math.exp(-1 / width))
    return block


@kernel
def _decay(lines: Array, rate: float) -> None:
    # A recursion of positive terms, unlike a running sum, keeps small values beside large ones.
    count, length, width = lines.shape
    for line in range(count):
        for i in range(1, length):
            here, before = lines[line, i], lines[line, i - 1]
            for j in range(width):
                here[j] += rate * before[j]
        for i in range(length - 2, -1, -1):
            here, after = lines[line, i], lines[line, i + 1]
            for j in range(width):
                here[j] = (1 - rate * rate) * here[j] + rate * after[j]
