"""Lattices of far-apart cells, which one probe can share."""

import functools
import math

import numpy as np

from ...core.types import Array, Shape

FEWEST = 8  # colours. Two passes over as many fill one block.
_CANDIDATES = 200


def colouring(shape: Shape, count: int) -> Array:
    """One of ``count`` colours for each cell, such that cells of a colour are far apart.

    The colour is a·index modulo ``count``, a power of two: a sheared lattice, for any shape. The
    colours modulo each lower power, down to ``FEWEST``, make a good lattice too.
    """
    lengths = tuple(length for length in shape if length > 1) or (1,)
    return np.tensordot(_multipliers(lengths, count), np.indices(lengths), 1).ravel() % count


def colourings(shape: Shape, count: int) -> Array:
    """Two such columns, which join few of the same pairs of cells."""
    lengths, one = tuple(length for length in shape if length > 1), colouring(shape, count)
    if len(lengths) > 1:
        return np.column_stack(
            [one, np.flip(one.reshape(lengths), lengths.index(max(lengths))).ravel()]
        )
    return np.column_stack([one, (one + np.arange(len(one)) // min(count, 2 * FEWEST)) % count])


@functools.lru_cache(32)
def _multipliers(shape: Shape, count: int) -> Array:
    if len(shape) == 1:
        return np.ones(1, int)
    # Offsets within the radius of the densest packing, in thin grids too.
    radius = 1
    while math.prod(min(radius, length) for length in shape) < 2 * count and radius < max(shape):
        radius += 1
    reach = np.minimum(radius, np.subtract(shape, 1))
    offsets = np.indices(2 * reach + 1).reshape(len(shape), -1).T - reach
    offsets = offsets[len(offsets) // 2 + 1 :]
    closeness = np.square(offsets).sum(axis=1) ** -2.0
    multipliers = np.random.default_rng(0).integers(1, count, (_CANDIDATES, len(shape)))
    multipliers[:, np.argmax(shape)] = 1
    multipliers = np.unique(multipliers, axis=0)
    total = np.zeros(len(multipliers))
    for level in 2 ** np.arange(FEWEST.bit_length() - 1, count.bit_length()):
        periods = level // np.gcd(multipliers, level)
        # Rays and reflectors tend to follow the axes, and carry a response far along them.
        along_axes = ((periods < shape) / periods).sum(axis=1) / (2 * level) ** (2 / len(shape))
        near = np.array([closeness[offsets @ each % level == 0].sum() for each in multipliers])
        # The last level is the one that is reached, unless probing ends early.
        total += np.log(near + along_axes + 1e-12) * (4 if level == count else 1)
    return multipliers[total.argmin()]
