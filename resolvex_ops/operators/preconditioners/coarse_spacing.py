"""Whether a coarse grid pays, and how fine it should be."""

import functools
import math

import numpy as np

from ...core.types import Array, Shape
from .normal import Normal

_SPACINGS = (10, 8, 7, 6, 5)
_FINEST = 4


def node_counts(shape: Shape, spacing: float) -> Shape:
    """Nodes along each axis, about ``spacing`` cells apart, from the first cell to the last."""
    return tuple(min(n, max(2, round((n - 1) / spacing) + 1)) for n in shape)


def sees_smooth_models(normal: Normal, shape: Shape) -> bool:
    """Whether the data see smooth models far better than their diagonal says, as rays do."""
    rng = np.random.default_rng(0)
    model: Array = np.ones((1, 1))
    for length, count in zip(shape, node_counts(shape, _SPACINGS[0]), strict=True):
        profile = np.interp(np.linspace(0, 1, length), np.linspace(0, 1, count), rng.random(count))
        model = np.kron(model, profile[:, None])
    return bool(np.vdot(model, normal.of_parts(model)) > 2 * normal.coverage @ model[:, 0] ** 2)


def automatic_nodes(normal: Normal, shape: Shape, most: int, reused: bool = False) -> Shape:
    """A coarse grid that holds the waves on which the data outweigh the regularizer.

    One that is ``reused`` for hundreds of solves is finer, since its set-up no longer counts.
    """
    spacing = float(_SPACINGS[0])
    if normal.stencil.nnz and sum(length > 1 for length in shape) < 3:
        enough = 1.5 * (normal.coverage.mean() - normal.damp**2)
        fitting = (s for s in _SPACINGS if _penalty(normal, shape, s) >= enough)
        spacing = _FINEST if reused else next(fitting, _SPACINGS[-1])
    while math.prod(node_counts(shape, spacing)) > max(most, 2 ** len(shape)):
        spacing *= 1.02
    return node_counts(shape, spacing)


def _penalty(normal: Normal, shape: Shape, spacing: float) -> float:
    """The stencil's Rayleigh quotient for the shortest wave that a coarse grid holds."""
    waves = (np.cos(np.pi * np.arange(length) / spacing) for length in shape)
    wave = functools.reduce(np.multiply.outer, waves).ravel()
    return float(wave @ (normal.stencil @ wave) / (wave @ wave))
