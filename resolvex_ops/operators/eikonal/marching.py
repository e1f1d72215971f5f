"""Second-order fast marching on the factored eikonal equation.

The time is ``T = τ·r``, where r is the distance from the station and the pace τ is smooth even
there. Along an axis, ``∂T = τ·∂r + r·∂τ``, with ∂τ differenced toward the earlier neighbour. That
is linear in the node's own pace, so ``Σ (∂T)² = slowness²`` is a quadratic for it.

In an elliptical medium the slowness is the horizontal one, and the vertical ∂T is first multiplied
by the ratio of vertical to horizontal velocity.

Nodes lie inside a border of inactive ones. Positions are in node indices.

References
----------
Treister and Haber (2016), A fast marching algorithm for the factored eikonal equation.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...core.inlining import inlined, lean_kernel, subroutine
from ...core.types import Array
from .heap import entry_for, pop, rise

UNSEEN, INACTIVE = 0, -(2**62)
_STEEPEST = 1.5  # the ratio of pace to slowness up to which factoring is trusted in full
_GREATEST_BEND = 0.15  # radians
_FADE = 0.1  # differences are fully second order from half this slope of the front


class Lattice(NamedTuple):
    """The medium. Slowness is flat, and zero at inactive nodes."""

    slowness: Array
    strides: tuple[int, ...]
    spacing: tuple[float, ...]
    ratio: Array | None = None  # vertical over horizontal velocity, where they differ


class Front(NamedTuple):
    """The state of a march, by node."""

    time: Array  # infinite until the node is settled
    pace: Array
    place: Array  # UNSEEN, INACTIVE, a slot in the heap, or minus the rank in which it was settled
    heap: Array
    gradient: Array  # the ray's vector less τ·∇r, then τ in the last of four columns; or no rows


@lean_kernel
def march(lattice: Lattice, front: Front, station: Array, host: Array) -> None:
    """Settle every node that the wave from ``station`` reaches. ``host`` is its active node."""
    slowness, (time, pace, place, heap, _) = lattice.slowness, front
    mask = 1
    while mask < len(slowness):
        mask = 2 * mask + 1
    for node in range(len(slowness)):
        time[node], pace[node] = np.inf, np.inf
        place[node] = UNSEEN if slowness[node] > 0 else INACTIVE
        _record(front, node, 0.0, 0.0, 0.0, 0.0)
    size, rank = _seed(lattice, front, station, host, mask), 0
    while size:
        node = pop(heap, place, mask, size)
        size, rank = size - 1, rank + 1
        x, y, z = _offsets(lattice, station, node)
        now = pace[np.uint64(node)] * math.sqrt(x * x + y * y + z * z)
        time[np.uint64(node)], place[np.uint64(node)] = now, -rank
        # Each axis has code of its own, whose branches the CPU predicts far better than a loop's.
        settled = node, (x, y, z), now
        size = _update_neighbors(lattice, front, station, host, settled, 0, mask, size)
        if len(lattice.strides) > 1:
            size = _update_neighbors(lattice, front, station, host, settled, 1, mask, size)
        if len(lattice.strides) > 2:
            size = _update_neighbors(lattice, front, station, host, settled, 2, mask, size)


@inlined
def _update_neighbors(
    lattice: Lattice,
    front: Front,
    station: Array,
    host: Array,
    settled: Any,
    axis: int,
    mask: int,
    size: int,
) -> int:
    """Pass the wave along an axis from a node just settled. Gives the heap's new size."""
    node, (x, y, z), now = settled
    stride, spacing = lattice.strides[axis], lattice.spacing[axis]
    for side in (-1, 1):
        neighbor, move = node + side * stride, side * spacing
        slot = front.place[np.uint64(neighbor)]
        if slot < 0:
            continue
        offsets = x + move * (axis == 0), y + move * (axis == 1), z + move * (axis == 2)
        slowest = max(_along(lattice, node, axis), _along(lattice, neighbor, axis))
        bounds = now, now + slowest * spacing
        arrival = _improve(lattice, front, station, host, neighbor, offsets, bounds)
        if arrival < np.inf:
            size += slot == UNSEEN
            rise(front.heap, front.place, mask, slot or size, entry_for(arrival, neighbor, mask))
    return size


@inlined
def _along(lattice: Lattice, node: int, axis: int) -> float:
    """The slowness along an axis."""
    slowness = lattice.slowness[np.uint64(node)]
    return slowness / _ratio(lattice.ratio, node) if axis == len(lattice.strides) - 1 else slowness


@inlined
def _ratio(ratios: Array | None, node: int) -> float:
    # numba settles this test while compiling, so that an isotropic medium pays nothing.
    return 1.0 if ratios is None else ratios[np.uint64(node)]


@inlined
def _offsets(lattice: Lattice, station: Array, node: int) -> tuple[float, float, float]:
    """The vector from the station to a node."""
    x = y = z = 0.0
    rest = np.uint64(node)
    for axis in range(len(lattice.strides)):
        stride = np.uint64(lattice.strides[axis])
        index = rest if axis == len(lattice.strides) - 1 else rest // stride
        rest -= index * stride
        offset = (np.int64(index) - station[axis]) * lattice.spacing[axis]
        x, y, z = offset if axis == 0 else x, offset if axis == 1 else y, offset if axis == 2 else z
    return x, y, z


@subroutine
def _seed(lattice: Lattice, front: Front, station: Array, host: Array, mask: int) -> int:
    """Reach the nodes around the station along straight lines, and return their number."""
    slowness, strides = lattice.slowness, lattice.strides
    weighted = weights = 0.0
    for corner in range(1 << len(strides)):
        node, weight = _corner(strides, station, host, corner)
        weighted += weight * slowness[node]
        weights += weight * (slowness[node] > 0)
    at_station, size = weighted / weights * _extrapolation(lattice, station, host), 0
    for corner in range(1 << len(strides)):
        node, weight = _corner(strides, station, host, corner)
        if weight > 0 and slowness[node] > 0:
            x, y, z = _offsets(lattice, station, node)
            pace = front.pace[node] = (at_station + slowness[node]) / 2
            _record(front, node, 0.0, 0.0, 0.0, pace)
            size += 1
            arrival = pace * math.sqrt(x * x + y * y + z * z)
            rise(front.heap, front.place, mask, size, entry_for(arrival, node, mask))
    return size


@inlined
def _extrapolation(lattice: Lattice, station: Array, host: Array) -> float:
    """The factor by which a steady trend changes the slowness beyond the last active node."""
    slowness, strides = lattice.slowness, lattice.strides
    node, factor = 0, 1.0
    for axis in range(len(strides)):
        node += host[axis] * strides[axis]
    for axis in range(len(strides)):
        beyond = station[axis] - host[axis]
        out = strides[axis] if beyond > 0 else -strides[axis]
        if not slowness[node + out] and slowness[node - out] and slowness[node - 2 * out]:
            last = slowness[node] / slowness[node - out]
            previous = slowness[node - out] / slowness[node - 2 * out]
            trend = min(max(1.0, min(last, previous)), max(last, previous))
            factor *= trend ** min(abs(beyond), 0.5)
    return factor


@inlined
def _corner(strides: tuple[int, ...], station: Array, host: Array, corner: int) -> Any:
    """One of the nodes around the host cell's nearest point to the station, and its weight."""
    node, weight = 0, 1.0
    for axis in range(len(strides)):
        position = min(max(station[axis], host[axis] - 0.5), host[axis] + 0.5)
        index = math.floor(position) + (corner >> axis & 1)
        node += index * strides[axis]
        weight *= 1 - abs(position - index)
    return node, weight


@inlined
def _improve(
    lattice: Lattice,
    front: Front,
    station: Array,
    host: Array,
    node: int,
    offsets: Any,
    bounds: Any,
) -> float:
    """Solve for a node from its settled neighbours. Return its time if that fell, or infinity.

    The time is kept within ``bounds``, which differences can overstep in a rough medium.
    """
    ndim, slowness = len(lattice.strides), lattice.slowness[np.uint64(node)]
    x, y, z = offsets
    r = math.sqrt(x * x + y * y + z * z)
    inverse = 1 / r
    # Factoring assumes a cone as steep as the pace, which misleads where the medium is far faster.
    trust = 1.0
    if bounds[0] * inverse > _STEEPEST * slowness:
        trust = _STEEPEST * slowness * r / bounds[0]
    a1 = b1 = a2 = b2 = 0.0
    a0, b0, side0 = _derivative(lattice, front, station, host, node, 0, x, r, trust)
    side1 = side2 = 0
    if ndim > 1:
        a1, b1, side1 = _derivative(lattice, front, station, host, node, 1, y, r, trust)
    if ndim > 2:
        a2, b2, side2 = _derivative(lattice, front, station, host, node, 2, z, r, trust)
    vertical = _ratio(lattice.ratio, node)
    ratio1, ratio2 = (vertical, 1.0) if ndim == 2 else (1.0, vertical)
    a1, b1, a2, b2 = a1 * ratio1, b1 * ratio1, a2 * ratio2, b2 * ratio2
    rounding = -1e-6 * slowness
    while True:
        # The discriminant is written with cross products, which do not cancel.
        squares, skew = a0 * a0 + a1 * a1, (a0 * b1 - a1 * b0) ** 2
        products = a0 * b0 + a1 * b1
        if ndim > 2:
            squares, products = squares + a2 * a2, products + a2 * b2
            skew += (a0 * b2 - a2 * b0) ** 2 + (a1 * b2 - a2 * b1) ** 2
        discriminant = squares * slowness * slowness - skew
        pace = (products + math.sqrt(max(discriminant, 0.0))) / squares
        d0, d1, d2 = a0 * pace - b0, a1 * pace - b1, a2 * pace - b2
        # A neighbour that proves later than the node cannot have led to it.
        if d0 * side0 < rounding:
            a0, b0, side0 = 0.0, 0.0, 0
        elif d1 * side1 < rounding:
            a1, b1, side1 = 0.0, 0.0, 0
        elif ndim > 2 and d2 * side2 < rounding:
            a2, b2, side2 = 0.0, 0.0, 0
        else:
            break
    pace = max(pace, bounds[0] * inverse) if pace < bounds[1] * inverse else bounds[1] * inverse
    if pace >= front.pace[np.uint64(node)]:
        return np.inf
    front.pace[np.uint64(node)] = pace
    # The ray runs along the group velocity, which takes the ratio once more than the equation.
    radial, d1, d2 = pace * inverse, d1 * ratio1, d2 * ratio2
    _record(front, node, d0 - radial * x, d1 - radial * y, d2 - radial * z, pace)
    return pace * r


@inlined
def _record(front: Front, node: int, x: float, y: float, z: float, pace: float) -> None:
    if len(front.gradient):
        row = front.gradient[np.uint64(node)]
        row[0], row[1], row[2], row[3] = x, y, z, pace


@inlined
def _derivative(
    lattice: Lattice,
    front: Front,
    station: Array,
    host: Array,
    node: int,
    axis: int,
    offset: float,
    r: float,
    trust: float,
) -> tuple[float, float, int]:
    """``a`` and ``b`` in ``∂T = a·τ − b``, and the sign that ∂T must have, or 0 for any."""
    time, pace, slowness = front.time, front.pace, lattice.slowness
    stride, spacing = lattice.strides[axis], lattice.spacing[axis]
    before, after = np.uint64(node - stride), np.uint64(node + stride)
    earlier, inverse = min(time[before], time[after]), 1 / r
    if earlier == np.inf:
        # The front touches this line of nodes within half a cell of this one. ∂T is small, but
        # near the station not negligible: take it from a ray that bends as the slowness slopes.
        here, low, high = slowness[np.uint64(node)], slowness[before], slowness[after]
        rising, falling = here - low, high - here
        rising, falling = rising if low else falling, falling if high else rising
        slope = max(min(rising, falling), 0.0) + min(max(rising, falling), 0.0)
        reach = 0.5 if low and high else max(0.5, abs(station[axis] - host[axis]))
        limit = min(reach * spacing * inverse, 1.0)
        bend = 0.5 * r * slope / (spacing * here) if low or high else 0.0
        sine = offset * inverse + min(max(bend, -_GREATEST_BEND), _GREATEST_BEND)
        return trust * trust * min(max(sine, -limit), limit), 0.0, 0
    side = 1 if time[before] <= time[after] else -1
    near, far = np.uint64(node - side * stride), np.uint64(node - 2 * side * stride)
    ratio, cosine = side * r / spacing, offset * inverse
    order, paces, times = 1.0, pace[near], earlier
    if time[far] < earlier and pace[far] <= 2 * pace[near]:
        # The second-order term fades in, so that times do not jump as the model changes.
        lead = earlier - time[far]
        second = min(lead / (_FADE * spacing * slowness[near]), 0.5)
        order, times = 1 + second, earlier + second * (earlier + lead)
        paces += second * (2 * pace[near] - pace[far])
    if side * (2 * cosine + ratio) < 0:
        trust = 0.0  # Heading back to a station close by, the factored form would lose its sign.
    if trust == 1:
        return cosine + order * ratio, ratio * paces, side
    blend = trust * ratio * paces + (1 - trust) * side * times / spacing
    return trust * cosine + order * ratio, blend, side
