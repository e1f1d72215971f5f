"""Coarse grids, and the hat functions on them."""

import functools
import math

import numpy as np
from scipy.sparse import csr_array

from ...core.types import Array, Shape
from .normal import Normal

_SPACINGS = (10, 8, 7, 6, 5)


def node_counts(shape: Shape, spacing: float) -> Shape:
    """Nodes along each axis, about ``spacing`` cells apart, from the first cell to the last."""
    return tuple(min(n, max(2, round((n - 1) / spacing) + 1)) for n in shape)


def hats(shape: Shape, nodes: Shape, cells: Array | None = None) -> csr_array:
    """Multilinear interpolation from evenly spread nodes to all cells, or to those marked."""
    columns, shares = np.zeros((1, 1), np.int32), np.ones((1, 1))
    for length, count in zip(shape, nodes, strict=True):
        if length > 1:
            position = np.linspace(0, count - 1, length)[:, None]
            pair = np.minimum(position.astype(np.int32), count - 2) + np.arange(2, dtype=np.int32)
            share, size = 1 - np.abs(position - pair), len(columns) * length
            columns = (columns[:, None, :, None] * count + pair[:, None]).reshape(size, -1)
            shares = (shares[:, None, :, None] * share[:, None]).reshape(size, -1)
    shares = shares if cells is None else shares * cells[:, None]
    pointers = np.arange(0, columns.size + 1, columns.shape[1])
    return csr_array((shares.ravel(), columns.ravel(), pointers), (len(columns), math.prod(nodes)))


def sees_smooth_models(normal: Normal, shape: Shape) -> bool:
    """Whether the data see smooth models far better than their diagonal says, as rays do."""
    rng = np.random.default_rng(0)
    model = np.ones((1, 1))
    for length, count in zip(shape, node_counts(shape, _SPACINGS[0]), strict=True):
        profile = np.interp(np.linspace(0, 1, length), np.linspace(0, 1, count), rng.random(count))
        model = np.kron(model, profile[:, None])
    return bool(np.vdot(model, normal.of_parts(model)) > 2 * normal.coverage @ model[:, 0] ** 2)


def automatic_nodes(normal: Normal, shape: Shape, most: int) -> Shape:
    """A coarse grid that holds the waves on which the data outweigh the regularizer."""
    spacing = float(_SPACINGS[0])
    if normal.stencil.nnz and sum(length > 1 for length in shape) < 3:
        enough = 1.5 * (normal.coverage.mean() - normal.damp**2)
        spacing = next((s for s in _SPACINGS if _penalty(normal, shape, s) >= enough), 5)
    while math.prod(node_counts(shape, spacing)) > max(most, 2 ** len(shape)):
        spacing *= 1.02
    return node_counts(shape, spacing)


def _penalty(normal: Normal, shape: Shape, spacing: float) -> float:
    """The stencil's Rayleigh quotient for the shortest wave that a coarse grid holds."""
    waves = (np.cos(np.pi * np.arange(length) / spacing) for length in shape)
    wave = functools.reduce(np.multiply.outer, waves).ravel()
    return float(wave @ (normal.stencil @ wave) / (wave @ wave))
