"""Products of straight rays with one vector, with no matrix.

The model is copied so that a ray's minor axis is contiguous. The two cells of a slab are then
neighbours in memory, and are read or updated as one pair.
"""

import math
from typing import Any

import numpy as np

from ...core import simd
from ...core.inlining import inlined, lean_kernel
from ...core.threads import in_threads, share
from ...core.types import Array, Shape
from .segments import LANES, SLIVER, Segments, crossings, drift, on_face, orient, slabs


class Layouts:
    """Two padded copies of a model in one buffer. The second has its last two axes swapped."""

    def __init__(self, shape: Shape, dtype: np.dtype) -> None:
        shapes = [shape, (*shape[:-2], *shape[-2:][::-1])]
        # A spare cell on each side takes the weightless half of a pair. Odd strides keep a ray's
        # cells from competing for the same few places in the cache.
        padded = [tuple((count + 2) | 1 for count in each) for each in shapes]
        size = math.prod(padded[0])
        self.buffer = np.zeros(2 * size + LANES, dtype)
        first, second = (
            self.buffer[k * size : (k + 1) * size].reshape(padded[k])[
                tuple(slice(1, count + 1) for count in shapes[k])
            ]
            for k in (0, 1)
        )
        self.views = first, second.swapaxes(-1, -min(2, len(shape)))
        strides = np.array([view.strides for view in self.views]) // dtype.itemsize
        # For each copy: the stride of each axis, then the offset of the first cell.
        self.steps = np.column_stack([strides, strides.sum(axis=1) + np.array([0, size])])


def forward(rays: Segments, model: Array, data: Array, parts: int) -> None:
    """Add each ray's integral of ``model`` to ``data``."""
    copies = Layouts(rays.shape, model.dtype)
    for view in copies.views:
        view[...] = model

    def work(part: int, parts: int) -> None:
        _sweep(part, parts, rays, copies.steps, copies.buffer, data, *_room(rays, data), False)

    in_threads(work, parts)


def backward(rays: Segments, data: Array, parts: int) -> Array:
    """Spread each datum along its ray."""

    def work(part: int, parts: int) -> Array:
        copies = Layouts(rays.shape, data.dtype)
        _sweep(part, parts, rays, copies.steps, copies.buffer, data, *_room(rays, data), True)
        return np.add(*copies.views, order="C")

    first, *others = in_threads(work, parts)
    return sum(others, first)


def _room(rays: Segments, data: Array) -> tuple[Array, Array]:
    pairs = 2 * (max(rays.shape) + LANES)
    return np.empty(pairs, np.int32), np.empty(2 * pairs, data.dtype)


@lean_kernel
def _sweep(
    part: int,
    parts: int,
    rays: Segments,
    steps: Array,
    buffer: Array,
    data: Array,
    offsets: Array,
    weights: Array,
    adjoint: bool,
) -> None:
    shape, ndim = rays.shape, len(rays.shape)
    for i in range(*share(part, parts, len(data))):
        start, end = rays.starts[i], rays.ends[i]
        major, backward, scale = orient(start, end, shape, rays.spacing)
        if scale == 0:
            continue
        if backward:
            start, end = end, start
        strides = steps[int(major == ndim - 1)]
        base, count = _list_pairs(start, end, shape, major, strides, offsets, weights)
        faces = 0
        for axis in range(ndim):
            if on_face(start[axis], end[axis], shape[axis]):
                faces, scale = faces | 1 << axis, scale / 2
        # A ray within faces is repeated on their other sides: once for each subset of them.
        for sides in range(faces + 1):
            if sides & ~faces:
                continue
            at = base
            for axis in range(ndim):
                at -= strides[axis] * (sides >> axis & 1)
            if adjoint:
                _scatter(buffer, at, offsets, weights, count, buffer.dtype.type(data[i] * scale))
            else:
                data[i] += scale * _gather(buffer, at, offsets, weights, count)


@inlined
def _list_pairs(
    start: Array,
    end: Array,
    shape: Shape,
    major: int,
    strides: Array,
    offsets: Array,
    weights: Array,
) -> tuple[int, int]:
    """List pairs of cells and the advance in each cell. Return their base offset and number."""
    ndim = len(shape)
    b = max(ndim - 2, 0) if major == ndim - 1 else ndim - 1
    c = 3 - major - b if ndim == 3 else b
    advance, first = end[major] - start[major], math.floor(start[major])
    offset_b, along_b = drift(start[b], end[b], advance, shape[b], 1)
    offset_c, along_c = drift(start[c], end[c], advance, shape[c], strides[c])
    falls = ndim > 1 and along_b[4] < 0
    base = strides[ndim] + first * strides[major] - falls
    base += (offset_b if ndim > 1 else 0) + (offset_c if ndim > 2 else 0)
    count, lag, stride = 0, start[major] - first, strides[major]
    final = math.ceil(end[major]) - first - 1
    for slab in range(0, final + 1, LANES):
        number, enter, leave = slabs(slab, lag, advance)
        cell = simd.minimum(number, final) * stride
        at_b = at_c = leave
        if ndim > 1:
            moved, at_b = crossings(along_b, enter, leave)
            cell += moved
        if ndim > 2:
            moved, at_c = crossings(along_c, enter, leave)
            cell += moved
            late = simd.maximum(at_b, at_c)
            _put(cell + along_c[4], late - at_c, leave - late, falls, offsets, weights, count)
            count += LANES
            at_b = simd.minimum(at_b, at_c)
        _put(cell, at_b - enter, at_c - at_b, falls, offsets, weights, count)
        count += LANES
    return base, count


@inlined
def _put(
    cell: Any, before: Any, after: Any, falls: bool, offsets: Array, weights: Array, count: int
) -> None:
    before, after = simd.convert(before, weights.dtype), simd.convert(after, weights.dtype)
    low, high = (after, before) if falls else (before, after)
    both = simd.paired(low, high)
    simd.store(offsets, count, cell)
    simd.store(weights, 2 * count, simd.where(both > SLIVER, both, 0.0))


@inlined
def _gather(buffer: Array, base: int, offsets: Array, weights: Array, count: int) -> float:
    a = b = c = d = simd.splat(buffer.dtype.type(0), 2)
    for group in range(0, count, LANES):
        for lane in range(LANES):
            offset, shares = _pair(offsets, weights, group, lane)
            a, b, c, d = b, c, d, a + simd.load(buffer, base + offset, 2) * shares
    return simd.total((a + b) + (c + d))


@inlined
def _scatter(
    buffer: Array, base: int, offsets: Array, weights: Array, count: int, value: float
) -> None:
    for group in range(0, count, LANES):
        for lane in range(LANES):
            offset, shares = _pair(offsets, weights, group, lane)
            simd.store(buffer, base + offset, simd.load(buffer, base + offset, 2) + shares * value)


@inlined
def _pair(offsets: Array, weights: Array, group: int, lane: int) -> tuple[int, Any]:
    shares = simd.load(weights, 2 * (group + simd.pair_of(weights, lane)), 2)
    return offsets[np.uint64(group + lane)], shares
