"""The cells that a straight segment crosses, and its length in each.

Positions are in cell units. A segment is cut into slabs, one cell thick, across the axis along
which it advances most. Within a slab it crosses each other axis' faces at most once, so slabs
are independent of each other and are computed in vector lanes.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ...core import simd
from ...core.grid import Grid, as_points, in_cell_units
from ...core.inlining import inlined, lean_kernel, subroutine
from ...core.types import Array, Shape

LANES = 8
_INTEGERS = np.empty(0, np.int32)

# A piece shorter than this many cells is rounding error where a ray passes through a corner.
SLIVER = 1e-11
_ROUNDING = 4 * np.finfo(float).eps


class Segments(NamedTuple):
    """Ends in cell units, and the grid's shape and spacing."""

    starts: Array
    ends: Array
    shape: Shape
    spacing: tuple[float, ...]


def positions(grid: Grid, points: ArrayLike, name: str) -> Array:
    """Points in cell units, exactly on a face where only rounding error parts them from it."""
    position = as_points(points, grid.ndim, name)
    origin, spacing, shape = (np.array(a, float) for a in (grid.origin, grid.spacing, grid.shape))
    if not _place(position, origin, spacing, shape):
        in_cell_units(grid, points, name)  # Refuses what is more than rounding error outside.
    return position


@lean_kernel
def _place(points: Array, origin: Array, spacing: Array, shape: Array) -> bool:
    """Turn points to cell units within the grid, and tell whether they all were within it."""
    inside = True
    for axis in range(len(shape)):
        rounding = _ROUNDING * (abs(origin[axis]) / spacing[axis] + shape[axis])
        for i in range(len(points)):
            position = (points[i, axis] - origin[axis]) / spacing[axis]
            face = np.rint(position)
            position = face if abs(position - face) <= rounding else position
            points[i, axis] = min(max(position, 0.0), shape[axis])
            inside &= points[i, axis] == position
    return inside


def scratch(shape: Shape, dtype: DTypeLike) -> tuple[Array, Array]:
    """Room for the cells and lengths of any one segment."""
    size = 4 * max(shape) + 1
    return np.empty(size, cell_dtype(shape)), np.empty(size, dtype)


def cell_dtype(shape: Shape) -> np.dtype:
    """The type of a stored cell index."""
    return np.min_scalar_type(max(math.prod(shape) - 1, 2**16 - 1))


def entry_bounds(starts: Array, ends: Array, shape: Shape) -> Array:
    """For each segment, a number of cells that it cannot exceed."""
    bounds = np.empty(len(starts), np.int64)
    _entry_bounds(starts, ends, np.array(shape), bounds)
    return bounds


@lean_kernel
def _entry_bounds(starts: Array, ends: Array, shape: Array, bounds: Array) -> None:
    for i in range(len(starts)):
        cells, copies = 1, 1
        for axis in range(len(shape)):
            low, high = min(starts[i, axis], ends[i, axis]), max(starts[i, axis], ends[i, axis])
            cells += max(math.ceil(high) - math.floor(low) - 1, 0)
            copies *= 2 if on_face(low, high, shape[axis]) else 1
        bounds[i] = cells * copies


@inlined
def on_face(start: float, end: float, count: int) -> bool:
    return start == end and 0 < start < count and start == math.floor(start)


@inlined
def orient(start: Array, end: Array, shape: Shape, spacing: tuple[float, ...]) -> Any:
    """The major axis, the ends in increasing order along it, and the length of one slab."""
    major, advance, squares = 0, 0.0, 0.0
    for axis in range(len(shape)):
        change = end[axis] - start[axis]
        squares += (change * spacing[axis]) ** 2
        if abs(change) > abs(advance):
            major, advance = axis, change
    return major, advance < 0, math.sqrt(squares) / abs(advance) if advance else 0.0


@inlined
def stride_of(shape: Shape, axis: int) -> int:
    stride = 1
    for later in range(len(shape)):
        stride *= shape[later] if later > axis else 1
    return stride


@inlined
def drift(start: float, end: float, advance: float, count: int, stride: int) -> Any:
    """How a segment moves along a minor axis, mirrored so that it moves up.

    Returns the flat offset of its first cell, and what `crossings` needs.
    """
    if end < start:
        first = math.ceil(start) - 1
        within, last, step = first + 1 - start, first - math.floor(end), -stride
    else:
        first = min(math.floor(start), count - 1)
        within, last, step = start - first, max(math.ceil(end) - 1 - first, 0), stride
    slope = abs(end - start) / advance
    return first * stride, (within, slope, 1 / slope, float(last), step)


@inlined
def crossings(motion: Any, enter: Any, leave: Any) -> Any:
    """Per slab: the flat offset of the cell entered, and where the next face is crossed."""
    within, slope, inverse, last, step = motion
    position = simd.minimum(enter * slope + within, last)
    whole, cell = simd.convert(position, np.int32), simd.floor(position)
    crossing = simd.minimum(simd.maximum((cell + 1.0 - within) * inverse, enter), leave)
    return whole * step, simd.where(cell < last, crossing, leave)


@inlined
def slabs(first: int, lag: float, advance: float) -> Any:
    """Numbers of the next slabs, and the advance on entering and on leaving each."""
    lanes = simd.ramp(_INTEGERS, LANES)
    number = simd.convert(lanes, np.float64) + first
    enter = simd.minimum(simd.maximum(number - lag, 0.0), advance)
    return lanes + first, enter, simd.minimum(number + 1.0 - lag, advance)


@subroutine
def trace(
    start: Array, end: Array, shape: Shape, spacing: tuple[float, ...], cells: Array, lengths: Array
) -> int:
    """List a segment's cells and its length in each, and return how many there are.

    A segment within a face is shared equally by both sides. The outputs need one spare entry.
    """
    ndim = len(shape)
    major, backward, scale = orient(start, end, shape, spacing)
    if scale == 0:
        return 0
    if backward:
        start, end = end, start
    advance, first = end[major] - start[major], math.floor(start[major])
    lag, stride = start[major] - first, stride_of(shape, major)
    b, c = (major + 1) % ndim, (major + 2) % ndim
    offset_b, along_b = drift(start[b], end[b], advance, shape[b], stride_of(shape, b))
    offset_c, along_c = drift(start[c], end[c], advance, shape[c], stride_of(shape, c))
    base = first * stride + (offset_b if ndim > 1 else 0) + (offset_c if ndim > 2 else 0)
    count = np.uint64(0)
    for slab in range(0, math.ceil(end[major]) - first, LANES):
        number, enter, leave = slabs(slab, lag, advance)
        cell = number * stride + base
        at_b = at_c = leave
        if ndim > 1:
            moved, at_b = crossings(along_b, enter, leave)
            cell += moved
        if ndim > 2:
            moved, at_c = crossings(along_c, enter, leave)
            cell += moved
        early, late = simd.minimum(at_b, at_c), simd.maximum(at_b, at_c)
        second = simd.where(at_b <= at_c, cell + along_b[4], cell + along_c[4])
        third = cell + (along_b[4] + along_c[4])
        count = _append(cell, early - enter, scale, cells, lengths, count)
        if ndim > 1:
            count = _append(second, late - early, scale, cells, lengths, count)
        if ndim > 2:
            count = _append(third, leave - late, scale, cells, lengths, count)
    total: Any = np.int64(count)
    for axis in range(ndim):
        if on_face(start[axis], end[axis], shape[axis]):
            for k in range(total):
                lengths[k] /= 2
                cells[total + k], lengths[total + k] = cells[k] - stride_of(shape, axis), lengths[k]
            total *= 2
    return total


@inlined
def _append(cell: Any, piece: Any, scale: float, cells: Array, lengths: Array, count: Any) -> Any:
    length, real = piece * scale, piece > SLIVER
    for lane in range(LANES):
        cells[count], lengths[count] = cell[lane], length[lane]
        count += np.uint64(real[lane])
    return count
