"""Rays given as chains of straight segments."""

import math
from typing import Any

import numpy as np

from ...core.grid import Grid
from ...core.inlining import inlined, lean_kernel
from ...core.types import Array, Shape
from .segments import SLIVER, cell_dtype, entry_bounds, on_face, scratch, stride_of, trace
from .stored import Matrix


class Polylines:
    """Ray i joins ``vertices[bounds[i] : bounds[i + 1]]``, which are in cell units."""

    def __init__(self, grid: Grid, vertices: Array, bounds: Array) -> None:
        self.grid, self.vertices, self.bounds = grid, vertices, bounds

    def matrix(self) -> Matrix:
        cells = np.arange(self.grid.size)
        return self.through(cells, np.empty((0, 0)), np.zeros_like(cells))[0]

    def through(self, hosts: Array, planes: Array, slots: Array) -> tuple[Matrix, Array]:
        """The matrix, in double precision, and the time along each ray.

        A length in cell j counts toward ``hosts[j]``. The slowness there is the product of
        ``planes[j]`` with the position and a final 1; without planes, the times are zero.
        ``slots`` is room to work in: an integer for each cell, of any value.
        """
        grid, vertices, count = self.grid, self.vertices, len(self.bounds) - 1
        room = entry_bounds(vertices[:-1], vertices[1:], grid.shape).sum()
        cells, lengths = np.empty(room, cell_dtype(grid.shape)), np.empty(room)
        spans, times = np.empty((count, 2), np.int64), np.empty(count)
        rays, out = (
            (vertices, self.bounds, grid.shape, grid.spacing),
            (hosts, slots, cells, lengths),
        )
        filled = _fill(*rays, planes, *scratch(grid.shape, float), spans, times, out)
        return Matrix(spans, cells[:filled].copy(), lengths[:filled].copy(), grid.shape), times

    def paths(self) -> list[Array]:
        return np.split(self.vertices, self.bounds[1:-1])


@lean_kernel
def _fill(
    vertices: Array,
    bounds: Array,
    shape: Shape,
    spacing: tuple[float, ...],
    planes: Array,
    cells: Array,
    lengths: Array,
    spans: Array,
    times: Array,
    out: Any,
) -> int:
    filled = 0
    for ray in range(len(spans)):
        first, time = filled, 0.0
        for k in range(np.uint64(bounds[ray]), np.uint64(bounds[ray + 1] - 1)):
            start, end = vertices[k], vertices[k + np.uint64(1)]
            count = _hop(start, end, shape, spacing, cells, lengths)
            count = count or trace(start, end, shape, spacing, cells, lengths)
            for piece in range(count):
                filled = _add(out, first, filled, cells[piece], lengths[piece])
                if len(planes):
                    slowness = planes[cells[piece], len(shape)]
                    for axis in range(len(shape)):
                        slowness += planes[cells[piece], axis] * (start[axis] + end[axis]) / 2
                    time += slowness * lengths[piece]
        spans[ray, 0], spans[ray, 1], times[ray] = first, filled, time
    return filled


@inlined
def _hop(
    start: Array, end: Array, shape: Shape, spacing: tuple[float, ...], cells: Array, lengths: Array
) -> int:
    """`trace`, but quicker, for a segment that crosses at most one face. Others give 0."""
    cell, step, faces, fraction, squares = 0, 0, 0, 1.0, 0.0
    for axis in range(len(shape)):
        a, b, last = start[axis], end[axis], shape[axis] - 1
        here, there = min(int(a), last), min(int(b), last)
        cell += here * stride_of(shape, axis)
        step += (there - here) * stride_of(shape, axis)
        faces += abs(there - here) + 2 * on_face(a, b, shape[axis])
        fraction = (max(here, there) - a) / (b - a) if here != there else fraction
        squares += ((b - a) * spacing[axis]) ** 2
    if faces > 1 or squares == 0 or fraction < SLIVER or (faces and fraction > 1 - SLIVER):
        return 0
    length = math.sqrt(squares)
    cells[0], lengths[0] = cell, length * fraction
    cells[1], lengths[1] = cell + step, length * (1 - fraction)
    return 1 + faces


@inlined
def _add(out: Any, first: int, filled: int, cell: int, length: float) -> int:
    """Add a piece to the row that starts at ``first``, which lists each cell once."""
    hosts, slots, cells, lengths = out
    host = hosts[cell]
    slot = slots[np.uint64(host)]
    if first <= slot < filled and cells[np.uint64(slot)] == host:
        lengths[np.uint64(slot)] += length
        return filled
    slots[np.uint64(host)] = filled
    cells[np.uint64(filled)], lengths[np.uint64(filled)] = host, length
    return filled + 1
