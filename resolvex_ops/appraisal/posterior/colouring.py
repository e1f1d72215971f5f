"""Lattices of far-apart cells, which one probe can share."""

import math

import numpy as np

from ...core.types import Array, Shape

_CANDIDATES = 600


def colouring(shape: Shape, count: int) -> Array:
    """One of ``count`` colours for each cell, such that cells of a colour are far apart.

    The colour is a·index modulo ``count``: a sheared lattice, for any count and any shape.
    """
    if count >= math.prod(shape):
        return np.arange(math.prod(shape))
    # Offsets within the radius of the densest packing, in thin grids too, nearest first.
    radius = 1
    while math.prod(min(radius, length) for length in shape) < 2 * count and radius < max(shape):
        radius += 1
    reach = np.minimum(radius, np.subtract(shape, 1))
    offsets = np.indices(2 * reach + 1).reshape(len(shape), -1).T - reach
    offsets = offsets[len(offsets) // 2 + 1 :]
    closeness = np.square(offsets).sum(axis=1) ** -2.0
    multipliers = np.random.default_rng(0).integers(1, count, (_CANDIDATES, len(shape)))
    multipliers[:, np.argmax(shape)] = 1
    periods = count // np.gcd(multipliers, count)
    costs = np.array([closeness[offsets @ each % count == 0].sum() for each in multipliers])
    # Rays and reflectors tend to follow the axes, and carry a response far along them.
    costs += ((periods < shape) / periods).sum(axis=1) / radius**2
    return np.tensordot(multipliers[costs.argmin()], np.indices(shape), 1).ravel() % count
