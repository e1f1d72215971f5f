"""Products of straight rays with one vector, with no matrix.

Eight rays of one *heading* cross the slabs together, each in a lane of its own. The model is copied
so that their minor axis b is contiguous. A ray's cells in a slab are then a pair of neighbours in
memory, and in 3-D a second pair, one step along the third axis c.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...core import simd
from ...core.aligned import aligned_empty
from ...core.inlining import inlined, lean_kernel
from ...core.threads import in_threads, share
from ...core.types import Array, Shape
from .segments import LANES, SLIVER, Segments, on_face, orient

ASIDE = 12
"""The heading of rays that are left out here: those with no length, and those within a face.

Any other heading is 4 × the major axis, plus 1 if b falls along it, plus 2 if c does.
"""

# A batch of neighbouring rays takes a run of slabs at a time, whose cells stay in the cache.
_BATCH, _RUN = 2048, 16

# What a batch holds for each ray. The last three are for b, and come again for c.
_START, _ADVANCE, _OFFSET, _SCALE, _VALUE, _HEAD, _SLOPE, _INVERSE = range(8)
_FIELDS = 11


class Route(NamedTuple):
    """Rays in the order of their headings."""

    rays: Segments
    rows: Array  # each ray's place among the data
    bounds: Array  # where each heading begins


def headings(rays: Segments) -> Array:
    numbers = np.empty(len(rays.starts), np.uint8)
    _find_headings(rays, numbers)
    return numbers


class Layouts:
    """Two padded copies of a model in one buffer. The second has its last two axes swapped."""

    def __init__(self, shape: Shape, dtype: np.dtype) -> None:
        shapes = [shape, (*shape[:-2], *shape[-2:][::-1])]
        # A spare cell on each side takes the weightless half of a pair. Odd strides keep a ray's
        # cells from competing for the same few places in the cache.
        padded = [tuple((count + 2) | 1 for count in each) for each in shapes]
        size = math.prod(padded[0])
        # Rounding can take a weightless pair one more step outside.
        margin = 2 * max(math.prod(each[1:]) for each in padded)
        self.buffer = np.zeros(2 * (size + margin), dtype)
        starts = margin + np.array([0, size])
        first, second = (
            self.buffer[starts[k] :][:size].reshape(padded[k])[
                tuple(slice(1, count + 1) for count in shapes[k])
            ]
            for k in (0, 1)
        )
        self.views = first, second.swapaxes(-1, -min(2, len(shape)))
        strides = np.array([view.strides for view in self.views]) // dtype.itemsize
        # For each copy: the stride of each axis, then the offset of the first cell.
        self.steps = np.column_stack([strides, strides.sum(axis=1) + starts])


class _Room(NamedTuple):
    """One thread's batch, in groups of eight rays, and one group's pairs in a run of slabs."""

    batch: Array  # (groups, fields, lanes)
    reaches: Array  # (groups, 2): the first slab and the stop
    offsets: Array  # (slabs, lanes): where in its slab the first pair lies
    weights: Array  # (slabs, 2, 2 × lanes): the advance in the cells of either pair, `paired`

    @classmethod
    def empty(cls, dtype: np.dtype) -> "_Room":
        return cls(
            aligned_empty((_BATCH // LANES, _FIELDS, LANES)),
            np.empty((_BATCH // LANES, 2), np.int64),
            aligned_empty((_RUN, LANES), np.int32),
            aligned_empty((_RUN, 2, 2 * LANES), dtype),
        )


class _Heading(NamedTuple):
    """Each of these is for the major axis, b and c."""

    axes: tuple[int, int, int]
    signs: tuple[int, int, int]
    steps: tuple[int, int, int]  # the strides, with those signs


def forward(route: Route, model: Array, data: Array, parts: int) -> None:
    """Set ``data`` to each ray's integral of ``model``."""
    copies = Layouts(model.shape, model.dtype)
    for view in copies.views:
        view[...] = model

    def work(part: int, parts: int) -> None:
        room = _Room.empty(data.dtype)
        _sweep(part, parts, route, copies.steps, copies.buffer, data, room, False)

    in_threads(work, parts)


def backward(route: Route, data: Array, parts: int) -> Array:
    """Spread each datum along its ray."""

    def work(part: int, parts: int) -> Array:
        copies, room = Layouts(route.rays.shape, data.dtype), _Room.empty(data.dtype)
        _sweep(part, parts, route, copies.steps, copies.buffer, data, room, True)
        return np.add(*copies.views, order="C")

    total, *others = in_threads(work, parts)
    for other in others:
        total += other
    return total


@inlined
def _axes(major: int, ndim: int) -> tuple[int, int, int]:
    b = max(ndim - 2, 0) if major == ndim - 1 else ndim - 1
    return major, b, 3 - major - b if ndim == 3 else b


@lean_kernel
def _find_headings(rays: Segments, numbers: Array) -> None:
    ndim = len(rays.shape)
    for i in range(len(numbers)):
        start, end = rays.starts[i], rays.ends[i]
        major, backward, scale = orient(start, end, rays.shape, rays.spacing)
        if backward:
            start, end = end, start
        _, b, c = _axes(major, ndim)
        numbers[i] = 4 * major + (end[b] < start[b]) + 2 * (ndim == 3 and end[c] < start[c])
        for axis in range(ndim):
            if scale == 0 or on_face(start[axis], end[axis], rays.shape[axis]):
                numbers[i] = ASIDE


@lean_kernel
def _sweep(
    part: int,
    parts: int,
    route: Route,
    steps: Array,
    buffer: Array,
    data: Array,
    room: _Room,
    adjoint: bool,
) -> None:
    shape, ndim = route.rays.shape, len(route.rays.shape)
    for number in range(4 * ndim):
        axes, signs = _axes(number // 4, ndim), (1, 1 - 2 * (number & 1), 1 - (number & 2))
        strides = steps[int(axes[0] == ndim - 1)]
        heading = _Heading(axes, signs, (strides[axes[0]], signs[1], signs[2] * strides[axes[2]]))
        # Threads share out every heading, and so get much the same mix of long and short rays.
        begin = route.bounds[number]
        low, high = share(part, parts, route.bounds[number + 1] - begin)
        for first in range(begin + low, begin + high, _BATCH):
            rows = route.rows[first : min(first + _BATCH, begin + high)]
            _fill_batch(route.rays, first, len(rows), heading, room)
            for k in range(len(rows) if adjoint else 0):
                group, lane = divmod(k, LANES)
                room.batch[group, _VALUE, lane] = data[rows[k]] * room.batch[group, _SCALE, lane]
            _cross_slabs(shape, len(rows), heading, room, buffer, strides[ndim], adjoint)
            for k in range(0 if adjoint else len(rows)):
                group, lane = divmod(k, LANES)
                data[rows[k]] = room.batch[group, _VALUE, lane] * room.batch[group, _SCALE, lane]


@inlined
def _field(room: _Room, group: int, field: int) -> Any:
    return simd.load(room.batch, (group * _FIELDS + field) * LANES, LANES)


@inlined
def _set(room: _Room, group: int, field: int, values: Any) -> None:
    simd.store(room.batch, (group * _FIELDS + field) * LANES, values)


@inlined
def _fill_batch(rays: Segments, first: int, count: int, heading: _Heading, room: _Room) -> None:
    """Work out the course of some rays. The last of them also fills the spare lanes."""
    ndim, major = len(rays.shape), heading.axes[0]
    for group in range((count + LANES - 1) // LANES):
        places = (
            simd.minimum(simd.ramp(room.reaches, LANES) + group * LANES, count - 1) + first
        ) * ndim
        one, other = (
            simd.gather(rays.starts, places + major),
            simd.gather(rays.ends, places + major),
        )
        forth, start, end = one < other, simd.minimum(one, other), simd.maximum(one, other)
        advance, offset = end - start, simd.splat(-1.0 * (heading.signs[1] < 0), LANES)
        squares = (advance * rays.spacing[major]) * (advance * rays.spacing[major])
        for j in range(1, ndim):
            axis, sign, field = heading.axes[j], heading.signs[j], 3 * (j - 1)
            one, other = (
                simd.gather(rays.starts, places + axis),
                simd.gather(rays.ends, places + axis),
            )
            # Mirrored, so that every ray moves up. Its head is the distance to the first face.
            position, rise = simd.where(forth, one, other) * sign, simd.absolute(other - one)
            cell = simd.minimum(simd.floor(position), rays.shape[axis] - 1)
            _set(room, group, _HEAD + field, simd.where(rise > 0, cell + 1 - position, 0.5))
            _set(room, group, _SLOPE + field, rise / advance)
            _set(room, group, _INVERSE + field, simd.minimum(advance / rise, 1e300))
            offset += (cell + (sign < 0)) * heading.steps[j]
            squares += (rise * rays.spacing[axis]) * (rise * rays.spacing[axis])
        _set(room, group, _START, start)
        _set(room, group, _ADVANCE, advance)
        _set(room, group, _OFFSET, offset)
        _set(room, group, _SCALE, simd.sqrt(squares) / advance)
        _set(room, group, _VALUE, advance * 0)
        room.reaches[group, 0] = math.floor(simd.lowest(start))
        room.reaches[group, 1] = math.ceil(simd.highest(end))


@inlined
def _cross_slabs(
    shape: Shape,
    count: int,
    heading: _Heading,
    room: _Room,
    buffer: Array,
    origin: int,
    adjoint: bool,
) -> None:
    """Add the cells to the values of a batch, or the values to the cells."""
    for run in range(0, shape[heading.axes[0]], _RUN):
        for group in range((count + LANES - 1) // LANES):
            first, stop = max(room.reaches[group, 0], run), min(room.reaches[group, 1], run + _RUN)
            if first >= stop:
                continue
            # Spelling out the sign takes its test out of the loop.
            if heading.signs[1] < 0:
                _list_pairs(shape, heading, True, room, group, first, stop)
            else:
                _list_pairs(shape, heading, False, room, group, first, stop)
            at = origin + first * heading.steps[0]
            for lane in range(0, LANES, 4):
                values = room.batch[np.uint64(group), _VALUE, lane:]
                if adjoint:
                    _scatter(shape, heading, room, lane, stop - first, buffer, at, values)
                else:
                    _gather(shape, heading, room, lane, stop - first, buffer, at, values)


@inlined
def _crossing(room: _Room, group: int, field: int, enter: Any, length: Any) -> tuple[Any, Any]:
    """How many faces of a minor axis lie behind, and the advance in this slab before the next."""
    past = enter * _field(room, group, _SLOPE + field) - _field(room, group, _HEAD + field)
    faces = simd.ceil(past)
    return faces, simd.minimum((faces - past) * _field(room, group, _INVERSE + field), length)


@inlined
def _list_pairs(
    shape: Shape, heading: _Heading, falls: bool, room: _Room, group: int, first: int, stop: int
) -> None:
    """A ray waits at its nearer end, with no weight, in the slabs that only others cross."""
    start, advance = _field(room, group, _START), _field(room, group, _ADVANCE)
    face = simd.splat(float(first), LANES)
    leave = simd.minimum(simd.maximum(face - start, 0.0), advance)
    for k in range(stop - first):
        face += 1
        enter, leave = leave, simd.minimum(simd.maximum(face - start, 0.0), advance)
        early = to_b = to_c = length = leave - enter
        offset = _field(room, group, _OFFSET)
        if len(shape) > 1:
            faces, to_b = _crossing(room, group, 0, enter, length)
            early, offset = to_b, offset + faces * heading.steps[1]
        if len(shape) > 2:
            faces, to_c = _crossing(room, group, 3, enter, length)
            early, offset = simd.minimum(to_b, to_c), offset + faces * heading.steps[2]
            _put(to_b - early, length - simd.maximum(to_b, to_c), falls, room, 2 * k + 1)
        _put(early, to_c - early, falls, room, 2 * k)
        simd.store(room.offsets, k * LANES, simd.convert(offset, np.int32))


@inlined
def _put(before: Any, after: Any, falls: bool, room: _Room, row: int) -> None:
    dtype = room.weights.dtype
    before, after = simd.convert(before, dtype), simd.convert(after, dtype)
    low, high = (after, before) if falls else (before, after)
    both = simd.paired(low, high)
    simd.store(room.weights, row * 2 * LANES, simd.where(both > SLIVER, both, 0.0))


@inlined
def _pairs(heading: _Heading, room: _Room, k: int, lane: int, at: int) -> Any:
    """The place and the weights of a ray's first pair in a slab, and those of its second."""
    place = at + k * heading.steps[0] + simd.load(room.offsets, k * LANES + lane, 1)[0]
    first = 2 * (2 * k * LANES + simd.pair_of(room.weights, lane))
    near, far = simd.load(room.weights, first, 2), simd.load(room.weights, first + 2 * LANES, 2)
    return place, near, place + heading.steps[2], far


@inlined
def _with_cells(total: Any, shape: Shape, buffer: Array, pairs: Any) -> Any:
    place, near, beyond, far = pairs
    total += simd.load(buffer, place, 2) * near
    return total + simd.load(buffer, beyond, 2) * far if len(shape) > 2 else total


@inlined
def _gather(
    shape: Shape,
    heading: _Heading,
    room: _Room,
    lane: int,
    count: int,
    buffer: Array,
    at: int,
    values: Array,
) -> None:
    """Add the cells of four rays to their values."""
    a = b = c = d = simd.splat(buffer.dtype.type(0), 2)
    for k in range(count):
        a = _with_cells(a, shape, buffer, _pairs(heading, room, k, lane, at))
        b = _with_cells(b, shape, buffer, _pairs(heading, room, k, lane + 1, at))
        c = _with_cells(c, shape, buffer, _pairs(heading, room, k, lane + 2, at))
        d = _with_cells(d, shape, buffer, _pairs(heading, room, k, lane + 3, at))
    for j, total in enumerate((a, b, c, d)):
        values[j] += simd.total(total)


@inlined
def _scatter(
    shape: Shape,
    heading: _Heading,
    room: _Room,
    lane: int,
    count: int,
    buffer: Array,
    at: int,
    values: Array,
) -> None:
    """Add the values of four rays to their cells. Neighbours share cells, so they go one by one."""
    for j in range(4):
        value = buffer.dtype.type(values[j])
        for k in range(count):
            place, near, beyond, far = _pairs(heading, room, k, lane + j, at)
            simd.store(buffer, place, simd.load(buffer, place, 2) + near * value)
            if len(shape) > 2:
                simd.store(buffer, beyond, simd.load(buffer, beyond, 2) + far * value)
