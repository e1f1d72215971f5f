"""Follow the traveltime downhill, from receivers back to the source.

Points are vectors of four lanes in node indices, with zeros in the lanes past the last axis.
"""

import math
from typing import Any

import numpy as np

from ...core import simd
from ...core.inlining import inlined, lean_kernel, subroutine
from ...core.types import Array
from ..eikonal.marching import INACTIVE, Front, Lattice

_STEP = 0.5  # cells
# Along a flat cell, half of it could span a whole turn of the ray, or overshoot the source.
_LONGEST_STEP = 2.0  # shortest sides of a cell
_APPROACH = 0.25  # of the distance to the source
_PATIENCE = 8.0  # longest sides that a ray may travel without reaching an earlier node
_LANDING = 4.0  # cells in which a ray comes down from a sensor above the active cells
_MARGIN = 1e-6  # cells by which a ray keeps clear of inactive ones
_LANES = np.arange(4.0)


@lean_kernel
def descend(
    lattice: Lattice, front: Front, source: Array, receivers: Array, vertices: Array, bounds: Array
) -> bool:
    """Fill ``vertices``, in cell units, with a ray from each receiver. False if they do not fit.

    A sensor is two points of four lanes: where it is, and the active node nearest to it.
    """
    bounds[0] = 0
    for ray in range(len(receivers)):
        count = _ray(lattice, front, source, receivers[ray], vertices[bounds[ray] :])
        if not count:
            return False
        bounds[ray + 1] = bounds[ray] + count
    return True


@inlined
def _ray(lattice: Lattice, front: Front, source: Array, receiver: Array, vertices: Array) -> int:
    if len(vertices) < 2:
        return 0
    goal, start = simd.load(source, 0, 4), simd.load(receiver, 0, 4)
    host = simd.load(receiver, 4, 4)
    goal_height = _norm(goal - _within(simd.load(source, 4, 4), goal, 0.5))
    start_height = _norm(start - _within(host, start, 0.5))
    spacing = _lanes(lattice.spacing, 1.0)
    near_corner, far_corner = _corners(lattice)
    shortest, longest = min(lattice.spacing), max(lattice.spacing)
    last_step = _LONGEST_STEP * shortest + goal_height * longest
    point, count, idle = start, 1, 0.0
    _put(vertices, 0, point)
    earliest, kept = host, count
    move = _downhill(lattice, front, point, goal, spacing, host)
    while True:
        near = simd.total((point - goal) * (point - goal)) <= (_STEP + goal_height) ** 2
        if near and _norm((point - goal) * spacing) <= last_step:
            break
        if count + 2 > len(vertices):
            return 0
        if idle < _PATIENCE * longest:
            # The midpoint rule, with the last move to find the midpoint.
            move = _downhill(lattice, front, point + move * 0.5, goal, spacing, host)
            point = simd.minimum(simd.maximum(point + move, near_corner), far_corner)
            nearest = _rounded(point)
            if not INACTIVE < front.place[_node(lattice, nearest)] < 0:
                height = max(
                    start_height * (1 - _norm(point - start) / _LANDING),
                    goal_height * (1 - _norm(point - goal) / _LANDING),
                )
                point, nearest = _grounded(lattice, front, point, host, height)
            host, idle = nearest, idle + max(_norm(move * spacing), _STEP * shortest)
        else:
            # The interpolated field led nowhere. A settled node always has an earlier neighbour,
            # unless it adjoins the source, so this way every ray arrives.
            count, point = kept, _earlier_neighbor(lattice, front, earliest)
            if _node(lattice, point) == _node(lattice, earliest):
                break
            host, move = point, move * 0.0
        _put(vertices, count, point)
        count += 1
        if 0 > front.place[_node(lattice, host)] > front.place[_node(lattice, earliest)]:
            earliest, kept, idle = host, count, 0.0
    _put(vertices, count, goal)
    return count + 1


@inlined
def _downhill(lattice: Lattice, front: Front, at: Any, goal: Any, spacing: Any, host: Any) -> Any:
    """One step back along the ray, in node indices."""
    # Near the host, so that active nodes have weight, and all nodes are in the lattice.
    field, fraction = _interpolated(lattice, front.gradient, _within(host, at, 0.99))
    outward, spread = (at - goal) * spacing, fraction * (1.0 - fraction) * (spacing * spacing)
    # A ray's turn from the straight line grows with distance, and the nodes' mean square distance
    # exceeds the point's by their spread. Without that, rays circle a source inside a flat cell.
    square = simd.total(outward * outward)
    ray = field * square + outward * (field[3] * math.sqrt(square + simd.total(spread)))
    ray = simd.where(simd.load(_LANES, 0, 4) < 3.0, ray, 0.0)
    heading, least = ray * (-1.0 / spacing), min(lattice.spacing) ** 2
    reach = min(max(_APPROACH**2 * square, _STEP**2 * least), _LONGEST_STEP**2 * least)  # squared
    steps = max(simd.total(heading * heading) / _STEP**2, simd.total(ray * ray) * (1 / reach))
    return heading / max(math.sqrt(steps), 1e-300)


@inlined
def _interpolated(lattice: Lattice, rows: Array, at: Any) -> Any:
    """The value at a point, and how far past the last node the point lies."""
    low = simd.convert(simd.convert(at, np.int32), np.float64)
    fraction, first = at - low, _node(lattice, low)
    total = fraction * 0.0
    for corner in range(1 << len(lattice.strides)):
        node, weight = first, 1.0
        for axis in range(len(lattice.strides)):
            upper = corner >> axis & 1
            node += upper * lattice.strides[axis]
            weight *= fraction[axis] if upper else 1 - fraction[axis]
        total += simd.load(rows, 4 * node, 4) * weight
    return total, fraction


@subroutine
def _grounded(lattice: Lattice, front: Front, point: Any, host: Any, height: float) -> Any:
    """Bring a point to within ``height`` of the active cells around ``host``, and name the cell."""
    best, gap, lanes = host, np.inf, simd.load(_LANES, 0, 4)
    for code in range(3 ** len(lattice.strides)):
        cell = host
        for axis in range(len(lattice.strides)):
            cell = simd.where(lanes == axis, cell + (code // 3**axis % 3 - 1), cell)
        distance = _norm(point - _within(cell, point, 0.5))
        if distance < gap and 0 > front.place[_node(lattice, cell)] > INACTIVE:
            best, gap = cell, distance
    if gap <= height:
        return point, best
    if height <= 0:
        return _within(best, point, 0.5 - _MARGIN), best
    ground = _within(best, point, 0.5)
    return ground + (point - ground) * (height / gap), best


@subroutine
def _earlier_neighbor(lattice: Lattice, front: Front, node: Any) -> Any:
    """Of a node and its neighbours, the one that was settled first."""
    best, lanes = node, simd.load(_LANES, 0, 4)
    for axis in range(len(lattice.strides)):
        for side in (-1.0, 1.0):
            other = simd.where(lanes == axis, node + side, node)
            if 0 > front.place[_node(lattice, other)] > front.place[_node(lattice, best)]:
                best = other
    return best


@inlined
def _put(vertices: Array, index: int, point: Any) -> None:
    for axis in range(vertices.shape[1]):
        position = point[axis] - 0.5
        face = np.rint(position)
        vertices[np.uint64(index), axis] = face if abs(position - face) < 1e-10 else position


@inlined
def _node(lattice: Lattice, point: Any) -> int:
    node = 0
    for axis in range(len(lattice.strides)):
        node += int(point[axis]) * lattice.strides[axis]
    return node


@inlined
def _lanes(values: tuple[float, ...], rest: float) -> Any:
    vector = simd.splat(rest, 4)
    for axis in range(len(values)):
        vector = simd.where(simd.load(_LANES, 0, 4) == axis, values[axis], vector)
    return vector


@inlined
def _corners(lattice: Lattice) -> Any:
    """The first and the last corner of the grid."""
    near = far = simd.splat(0.0, 4)
    span, lanes = len(lattice.slowness), simd.load(_LANES, 0, 4)
    for axis in range(len(lattice.strides)):
        near = simd.where(lanes == axis, 0.5, near)
        far = simd.where(lanes == axis, span // lattice.strides[axis] - 1.5, far)
        span = lattice.strides[axis]
    return near, far


@inlined
def _rounded(point: Any) -> Any:
    return simd.convert(simd.convert(point + 0.5, np.int32), np.float64)


@inlined
def _within(center: Any, point: Any, reach: float) -> Any:
    return simd.minimum(simd.maximum(point, center - reach), center + reach)


@inlined
def _norm(vector: Any) -> float:
    return math.sqrt(simd.total(vector * vector))
