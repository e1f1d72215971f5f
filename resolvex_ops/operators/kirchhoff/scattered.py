"""The way through a tile that suits any arrivals: one memory access for each.

Each function here leaves out the traces whose start is within ``limit``, as windows took those.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from ...core.types import Array
from .. import simd
from ..aligned import aligned_zeros
from ..inlining import inlined, subroutine
from .arrivals import Tile, filters, locate, samples, trace_count, weights, within
from .tiles import LANES

QUEUED = 16
"""The queue is emptied once it holds this many entries. The last trace may add two."""


class Queue(NamedTuple):
    """A tile's arrivals on a few traces, so that successive updates go to different traces."""

    places: Array  # (entries, 16): where in the spikes the sample before each arrival lies
    shares: Array  # (entries, 32): its weights on that sample and on the next; or twice as many

    @classmethod
    def empty(cls, dtype: np.dtype) -> Self:
        entries = 2 * QUEUED
        return cls(
            aligned_zeros((entries, LANES), np.uint32), aligned_zeros((entries, 2 * LANES), dtype)
        )


@inlined
def arrives(tile: Tile, start: int, span: int, limit: int) -> bool:
    return -span < start < tile.samples - 1 and not within(start, limit)


@subroutine
def enqueue(
    tile: Tile, span: int, limit: int, trace: int, columns: int, queue: Queue
) -> tuple[int, int]:
    """Fill the queue from ``trace`` on. Gives the entries made, and the trace to go on from."""
    count = 0
    while count < QUEUED and trace < trace_count(tile):
        source, receiver, start = locate(tile, trace)
        if arrives(tile, start, span, limit):
            index, fraction = samples(tile, source, receiver, start)
            index += trace * tile.levels * tile.row
            weight = weights(tile, source, receiver)
            if tile.slopes:
                level, blend = filters(tile, source, receiver)
                index += level * tile.row
                _put(queue, count, (index + tile.row) * columns, weight * blend, fraction)
                weight, count = weight - weight * blend, count + 1
            _put(queue, count, index * columns, weight, fraction)
            count += 1
        trace += 1
    return count, trace


@inlined
def _put(queue: Queue, entry: int, places: Any, weight: Any, fraction: Any) -> None:
    late = weight * fraction
    simd.store(queue.places, entry * LANES, simd.convert(places, np.uint32))
    simd.store(queue.shares, entry * 2 * LANES, simd.interleave(weight - late, late))


@inlined
def place_of(queue: Queue, arrival: int) -> int:
    return int(np.intp(simd.load(queue.places, arrival, 1)[0]))


@inlined
def _scatter(values: Any, queue: Queue, count: int, sums: Array, unit: Any, size: int) -> None:
    """Add value × shares for each queued arrival, which has ``size`` shares, like ``unit``."""
    for first in range(0, LANES, 4):
        four = values[first], values[first + 1], values[first + 2], values[first + 3]
        for entry in range(count):
            for lane in range(4):
                arrival = entry * LANES + first + lane
                place, shares = (
                    place_of(queue, arrival),
                    simd.load(queue.shares, size * arrival, unit),
                )
                simd.store(sums, place, simd.load(sums, place, unit) + four[lane] * shares)


@subroutine
def spread_couples(
    tile: Tile, span: int, limit: int, values: Any, couples: Array, queue: Queue
) -> None:
    """Add a tile's values to spikes that hold, for each sample, its share and the next one's."""
    trace = 0
    while trace < trace_count(tile):
        count, trace = enqueue(tile, span, limit, trace, 2, queue)
        _scatter(values, queue, count, couples, simd.ramp(couples, 2), 2)


@inlined
def spread_fours(tile: Tile, span: int, values: Any, fours: Array, queue: Queue) -> None:
    """The same, where each share is split between its own level and the next."""
    trace = 0
    while trace < trace_count(tile):
        count = 0
        while count < QUEUED and trace < trace_count(tile):
            source, receiver, start = locate(tile, trace)
            if arrives(tile, start, span, 0):
                index, fraction = samples(tile, source, receiver, start)
                level, blend = filters(tile, source, receiver)
                places = 4 * (index + (level + trace * tile.levels) * tile.row)
                weight = weights(tile, source, receiver)
                late = weight * fraction
                own = simd.interleave(weight - late, late)
                wider = own * simd.interleave(blend, blend)
                simd.store(queue.places, count * LANES, simd.convert(places, np.uint32))
                simd.store(queue.shares, count * 4 * LANES, simd.interleave(own - wider, wider))
                count += 1
            trace += 1
        _scatter(values, queue, count, fours, simd.ramp(fours, 4), 4)


@subroutine
def collect_scattered(tile: Tile, span: int, limit: int, spikes: Array) -> Any:
    """The sum of the spikes at each cell's arrivals."""
    total = simd.splat(spikes.dtype.type(0), LANES)
    for trace in range(trace_count(tile)):
        source, receiver, start = locate(tile, trace)
        if not arrives(tile, start, span, limit):
            continue
        index, fraction = samples(tile, source, receiver, start)
        first = trace * tile.levels * tile.row
        if tile.slopes:
            level, blend = filters(tile, source, receiver)
            index += level * tile.row
            early, late = simd.gather_pairs(spikes, first, index)
            wide_early, wide_late = simd.gather_pairs(spikes, first + tile.row, index)
            early += blend * (wide_early - early)
            late += blend * (wide_late - late)
        else:
            early, late = simd.gather_pairs(spikes, first, index)
        total += weights(tile, source, receiver) * (early + fraction * (late - early))
    return total
