"""Test patterns, and the widths of what comes back."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.blocks import impulses, spans
from ..core.checks import require
from ..core.grid import Grid, in_cell_units, per_axis
from ..core.types import Array


class Recovery(NamedTuple):
    """A test ``pattern``, and what the inversion has ``recovered`` of it, on ``grid``."""

    pattern: Array
    recovered: Array
    grid: Grid


class TimeFirstRecovery(Recovery):
    """The same for a model whose first axis is time, which pictures turn down."""


def cells_at(grid: Grid, points: ArrayLike) -> Array:
    """The flat index of the cell around each point."""
    index = np.minimum(
        in_cell_units(grid, points, "points").astype(int), np.subtract(grid.shape, 1)
    )
    return np.ravel_multi_index(tuple(index.T), grid.shape)


def checkerboard(grid: Grid, size: ArrayLike) -> Array:
    """Boxes of alternating sign."""
    axes = zip(grid.shape, _in_cells(grid, size, "size"), strict=True)
    signs = [(-1.0) ** np.floor((np.arange(count) + 0.5) / box) for count, box in axes]
    return functools.reduce(np.multiply.outer, signs)


def spikes(grid: Grid, spacing: ArrayLike) -> Array:
    """Single cells of alternating sign, on a lattice centred in the grid."""
    combs = []
    for count, gap in zip(grid.shape, _in_cells(grid, spacing, "spacing"), strict=True):
        teeth = np.arange(max(1, math.floor(count / gap + 1e-9)))
        combs.append(np.zeros(count))
        combs[-1][(count / 2 + gap * (teeth - teeth.mean())).astype(int)] = (-1.0) ** teeth
    return functools.reduce(np.multiply.outer, combs)


def _in_cells(grid: Grid, lengths: ArrayLike, name: str) -> Array:
    given = per_axis(lengths, grid.ndim, name)
    cells = given / grid.spacing
    require(cells > 1 - 1e-9, given, name, f"it must be at least one cell, {grid.spacing}")
    return np.maximum(cells, 1)


def widths(grid: Grid, cells: Array, respond: Callable[[Array], Array]) -> Array:
    """Full widths at half maximum along each axis, of the responses to impulses at ``cells``."""
    result = np.empty((len(cells), grid.ndim))
    for span in spans(len(cells), 64):
        spreads = respond(impulses(grid.size, cells[span])).real.reshape(*grid.shape, -1)
        index, each = np.unravel_index(cells[span], grid.shape), np.arange(len(cells[span]))
        for axis, count in enumerate(grid.shape):
            along = (*index[:axis], np.arange(count)[:, None], *index[axis + 1 :], each)
            result[span, axis] = grid.spacing[axis] * _full_widths(spreads[along], index[axis])
    return result


def _full_widths(profiles: Array, centres: Array) -> Array:
    """The stretch around each centre in which its column stays above half of its value there."""
    count, each = len(profiles), np.arange(len(centres))
    half = profiles[centres, each] / 2
    total = np.zeros(len(centres))
    for lines, starts in ((profiles, centres), (profiles[::-1], count - 1 - centres)):
        below = (lines < half) & (np.arange(count)[:, None] > starts)
        falls, first = below.any(axis=0), below.argmax(axis=0)
        high, low = lines[first - 1, each], lines[first, each]
        fraction = (high - half) / np.where(falls & (high > low), high - low, 1)
        total += np.where(falls, first - 1 + fraction, count - 0.5) - starts
    return np.where(half > 1e-12, total, np.inf)


def width_map(grid: Grid, most: int, respond: Callable[[Array], Array], seen: Array) -> Array:
    """Widths at about ``most`` evenly spread cells, and interpolated between them."""
    stride = 1.0
    while math.prod(counts := [math.ceil(n / stride) for n in grid.shape]) > most:
        stride *= 1.05
    axes = [
        ((np.arange(k) + 0.5) * n / k).astype(int) for n, k in zip(grid.shape, counts, strict=True)
    ]
    cells = np.ravel_multi_index(np.ix_(*axes), grid.shape).ravel()
    sampled = np.full((len(cells), grid.ndim), np.inf)
    sampled[seen[cells]] = widths(grid, cells[seen[cells]], respond)
    known = np.isfinite(sampled)
    layers = np.array([np.where(known, sampled, 0).T, known.T]).reshape(2, grid.ndim, *counts)
    for axis, (nodes, count) in enumerate(zip(axes, grid.shape, strict=True)):
        if len(nodes) < count:
            weights = [np.interp(np.arange(count), nodes, unit) for unit in np.eye(len(nodes))]
            layers = np.moveaxis(np.tensordot(layers, weights, (2 + axis, 0)), -1, 2 + axis)
    valid = (layers[1] > 0) & seen.reshape(grid.shape)
    return np.divide(layers[0], layers[1], out=np.full(layers.shape[1:], np.inf), where=valid)
