"""The way through a tile that suits any arrivals: one memory access for each.

Each function here leaves out the traces whose start is within ``limit``, as windows took those.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from ...core import simd
from ...core.aligned import aligned_zeros
from ...core.inlining import inlined, subroutine
from ...core.types import Array
from .arrivals import Tile, filters, locate, samples, times, trace_count, weights, within
from .tiles import LANES

QUEUED = 32
"""The queue is emptied once it holds this many entries. The last trace may add two."""


class Queue(NamedTuple):
    """A tile's arrivals on a few traces, so that successive updates go to different traces."""

    places: Array  # (entries, 16): where in the spikes the sample before each arrival lies
    shares: Array  # (entries, 32): its `paired` weights on that sample and the next; or four
    hinges: Array  # (entries, 16): a sum for each sample of a short window, between zeros

    @classmethod
    def empty(cls, dtype: np.dtype) -> Self:
        entries = 2 * QUEUED  # enough for as many with four shares
        return cls(
            aligned_zeros((entries, LANES), np.uint32),
            aligned_zeros((entries, 2 * LANES), dtype),
            aligned_zeros((QUEUED, LANES), dtype),
        )


@inlined
def arrives(tile: Tile, start: int, span: int, limit: int) -> bool:
    return -span < start < tile.samples - 1 and not within(start, limit)


@inlined
def enqueue(
    tile: Tile, span: int, limit: int, trace: int, columns: int, queue: Queue
) -> tuple[int, int]:
    """Fill the queue from ``trace`` on. Gives the entries made, and the trace to go on from."""
    count, inside = 0, 0 if limit or tile.slopes else max(tile.samples - 1 - span, 0)
    # Spelling out the absence of factors lets the compiler drop the weights.
    if tile.factors == 0:
        count, trace = _enqueue_inside(tile, 0, inside, trace, columns, queue)
    else:
        count, trace = _enqueue_inside(tile, tile.factors, inside, trace, columns, queue)
    while count < QUEUED and trace < trace_count(tile):
        source, receiver, start = locate(tile, trace)
        if arrives(tile, start, span, limit):
            index, fraction = samples(tile, source, receiver, start)
            index += trace * tile.levels * tile.row
            weight = weights(tile, source, receiver, tile.factors)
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
def _enqueue_inside(
    tile: Tile, factors: int, inside: int, trace: int, columns: int, queue: Queue
) -> tuple[int, int]:
    """The same, up to the first trace whose record does not hold the whole tile."""
    count, stop = 0, min(QUEUED, trace_count(tile) - trace)
    while count < stop:
        source, receiver, start = locate(tile, trace + count)
        if not within(start, inside):
            break
        time = times(tile, source, receiver)
        index = simd.convert(time, np.int32) + ((trace + count) * tile.row + start)
        weight = weights(tile, source, receiver, factors)
        _put(queue, count, index * columns, weight, time - simd.floor(time))
        count += 1
    return count, trace + count


@inlined
def _put(queue: Queue, entry: int, places: Any, weight: Any, fraction: Any) -> None:
    late = weight * fraction
    simd.store(queue.places, entry * LANES, simd.convert(places, np.uint32))
    simd.store(queue.shares, entry * 2 * LANES, simd.paired(weight - late, late))


@inlined
def queued(queue: Queue, entry: int, lane: int, unit: Any, size: int) -> tuple[int, Any]:
    """The place of one arrival, and its ``size`` shares in a vector like ``unit``."""
    place = np.intp(simd.load(queue.places, entry * LANES + lane, 1)[0])
    first = size * (entry * LANES + simd.pair_of(queue.shares, lane))
    return int(place), simd.load(queue.shares, first, unit)


@inlined
def _scatter(values: Any, queue: Queue, count: int, sums: Array, unit: Any, size: int) -> None:
    """Add value × shares for each queued arrival."""
    for first in range(0, LANES, 4):
        four = values[first], values[first + 1], values[first + 2], values[first + 3]
        for entry in range(count):
            # Read before any store, which for all that the CPU knows could change them.
            arrivals = (
                queued(queue, entry, first, unit, size),
                queued(queue, entry, first + 1, unit, size),
                queued(queue, entry, first + 2, unit, size),
                queued(queue, entry, first + 3, unit, size),
            )
            for lane in range(4):
                place, shares = arrivals[lane]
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
                weight = weights(tile, source, receiver, tile.factors)
                late = weight * fraction
                own = simd.paired(weight - late, late)
                wider = own * simd.paired(blend, blend)
                simd.store(queue.places, count * LANES, simd.convert(places, np.uint32))
                simd.store(queue.shares, count * 4 * LANES, simd.interleave(own - wider, wider))
                count += 1
            trace += 1
        _scatter(values, queue, count, fours, simd.ramp(fours, 4), 4)


@subroutine
def collect_scattered(
    tile: Tile, span: int, limit: int, spikes: Array, queue: Queue, image: Array, first: int
) -> None:
    """Add the spikes at each cell's arrivals to the tile that starts at ``image[first]``."""
    trace, zero = 0, simd.splat(spikes.dtype.type(0), 2)
    while trace < trace_count(tile):
        count, trace = enqueue(tile, span, limit, trace, 1, queue)
        for lane in range(0, LANES, 4):
            a = b = c = d = zero
            for entry in range(count):
                a += _weighted_pair(spikes, queue, entry, lane, zero)
                b += _weighted_pair(spikes, queue, entry, lane + 1, zero)
                c += _weighted_pair(spikes, queue, entry, lane + 2, zero)
                d += _weighted_pair(spikes, queue, entry, lane + 3, zero)
            for k, pair in enumerate((a, b, c, d)):
                cell = first + lane + k
                simd.store(image, cell, simd.load(image, cell, 1) + simd.total(pair))


@inlined
def _weighted_pair(spikes: Array, queue: Queue, entry: int, lane: int, unit: Any) -> Any:
    place, shares = queued(queue, entry, lane, unit, 2)
    return shares * simd.load(spikes, place, unit)
