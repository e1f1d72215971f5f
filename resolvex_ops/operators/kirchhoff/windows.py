"""The quick way through a tile whose arrivals span only a few samples of each trace.

Those samples fit in a register or two, so no cell needs a memory access of its own. Each function
here takes the traces whose start is within ``limit``, and says whether it left any others.
"""

from typing import Any

import numpy as np

from ...core import simd
from ...core.aligned import aligned_empty
from ...core.inlining import inlined, subroutine
from ...core.simd import register_bits
from ...core.types import Array
from .arrivals import Tile, locate, times, trace_count, weights, widths, within
from .packing import Recipe
from .scattered import QUEUED, Queue
from .tiles import LANES

SHORT, NARROW, WIDE = 12, 16, 32
"""The lengths of a window."""

_MIDDLE = 5  # Counting from the middle of a short window halves the rounding error.


def longest_span(recipe: Recipe, dtype: np.dtype, *, adjoint: bool) -> int:
    """The longest span for which a window is quicker than an access for each cell, on this CPU."""
    lanes, wide = _register_lanes(dtype), register_bits() >= 512
    if lanes < 8:
        return 0
    if adjoint:
        return WIDE - 1 if wide or not recipe.slopes else 0
    if wide:
        return 0 if recipe.factors else 2 * lanes - 2
    return SHORT - 1


def room_for_halves(spikes: Array) -> Array | None:
    """Room to part even samples from odd ones, which pays where a permute reads one register."""
    pays = spikes.dtype == np.float32 and _register_lanes(spikes.dtype) == 8
    return aligned_empty((spikes.size,), spikes.dtype) if pays else None


def _register_lanes(dtype: np.dtype) -> int:
    return register_bits() // (8 * dtype.itemsize)


@inlined
def window_limit(tile: Tile, span: int) -> int:
    """The start below which a tile lies wholly in the record; 0 if no window can hold it."""
    return max(tile.samples - 1 - span, 0) if 0 < span <= tile.longest_span else 0


@inlined
def _levels(width: Any) -> tuple[int, int]:
    """The range of the filters that a tile's arrivals blend."""
    both = simd.interleave(simd.splat(simd.lowest(width), 1), simd.splat(simd.highest(width), 1))
    level = simd.exponent(both)
    return level[0], level[1] + 2


@inlined
def _share(width: Any, level: int, dtype: Any) -> Any:
    """The share of one filter, which is 1 at its own width and 0 at half and at twice that."""
    ratio = width * simd.power_of_two(simd.splat(np.int32(-level), LANES), dtype)
    return simd.maximum(simd.minimum(ratio + ratio - 1, 2 - ratio), 0)


@inlined
def halve(spikes: Array, halves: Array | None) -> None:
    """Copy each row's even samples, and after them its odd ones."""
    if halves is not None:
        middle = spikes.shape[2] // 2
        for row in range(0, spikes.size, 2 * middle):
            for k in range(0, middle, LANES // 2):
                evens, odds = simd.deinterleave(simd.load(spikes, row + 2 * k, LANES))
                simd.store(halves, row + k, evens)
                simd.store(halves, row + middle + k, odds)


@inlined
def _interpolated(
    tile: Tile, spikes: Array, halves: Array | None, row: int, start: int, ticks: Any, time: Any
) -> tuple[Any, Any]:
    """Two terms, whose sum is one row of the spikes at each time after ``start``."""
    row *= tile.row
    if halves is None:
        window, whole = simd.load(spikes, row + start, ticks), simd.convert(time, np.int32)
        early, late = simd.permute(window, whole), simd.permute(window, whole + 1)
        return early, (time - simd.convert(whole, spikes.dtype)) * (late - early)
    # An arrival lies between an even sample and an odd one, so each permute needs half a window.
    middle, half = tile.row >> 1, simd.deinterleave(ticks)[0]
    first = (start >> 1) + (start & 1) * middle
    evens = simd.load(halves, row + first, half)
    odds = simd.load(halves, row + start + middle - first, half)
    (sample, even), odd = simd.nearest_even(time), simd.nearest_even(time - 1)[1]
    share = simd.absolute(time - sample)
    return (1 - share) * simd.permute(evens, even), share * simd.permute(odds, odd)


@subroutine
def collect_windows(
    tile: Tile, limit: int, ticks: Any, spikes: Array, halves: Array | None
) -> tuple[Any, bool]:
    """The sum of the spikes at each cell's arrivals. A window is as long as ``ticks``."""
    total = rest = simd.splat(spikes.dtype.type(0), LANES)
    left = False
    if not tile.factors and not tile.slopes:
        # The same as below, kept apart because every instruction counts here.
        for trace in range(trace_count(tile)):
            source, receiver, start = locate(tile, trace)
            if within(start, limit):
                time = times(tile, source, receiver)
                a, b = _interpolated(tile, spikes, halves, trace, start, ticks, time)
                total, rest = total + a, rest + b
            else:
                left = True
        return total + rest, left
    for trace in range(trace_count(tile)):
        source, receiver, start = locate(tile, trace)
        if not within(start, limit):
            left = True
            continue
        time, weight = times(tile, source, receiver), weights(tile, source, receiver, tile.factors)
        if not tile.slopes:
            a, b = _interpolated(tile, spikes, halves, trace, start, ticks, time)
            total += weight * (a + b)
            continue
        width = widths(tile, source, receiver)
        level, stop = _levels(width)
        while level < min(stop, tile.levels):
            row = trace * tile.levels + level
            a, b = _interpolated(tile, spikes, halves, row, start, ticks, time)
            total += weight * _share(width, level, spikes.dtype) * (a + b)
            level += 1
    return total, left


@subroutine
def spread_windows(
    tile: Tile, limit: int, ticks: Any, values: Any, spikes: Array, queue: Queue
) -> bool:
    """Add a tile's values, unweighted, to the spikes. ``ticks`` is 0, 1, 2, … along a window.

    The second difference of ``max(tick, time)`` is the share that each sample has of an arrival.
    """
    # Counting from the middle of the window halves the rounding error.
    middle, trace, left = ticks[7], 0, False
    ticks, queued = ticks - middle, queue.shares
    while trace < trace_count(tile):
        count = 0
        while count < QUEUED and trace < trace_count(tile):
            source, receiver, start = locate(tile, trace)
            if within(start, limit):
                simd.store(queued, count * queued.shape[1], times(tile, source, receiver) - middle)
                queue.places[0, np.uintp(count)] = trace * tile.row + start
                count += 1
            else:
                left = True
            trace += 1
        for entry in range(count):
            even = simd.maximum(ticks, queued[entry, 0]) * values[0]
            odd = simd.maximum(ticks, queued[entry, 1]) * values[1]
            for lane in range(2, LANES, 2):
                even += simd.maximum(ticks, queued[entry, lane]) * values[lane]
                odd += simd.maximum(ticks, queued[entry, lane + 1]) * values[lane + 1]
            first, shares = queue.places[0, entry], simd.second_difference(even + odd)
            simd.store(spikes, first, simd.load(spikes, first, ticks) + shares)
    return left


@subroutine
def spread_short_windows(tile: Tile, limit: int, values: Any, spikes: Array, queue: Queue) -> bool:
    """The same for registers of eight floats, with weights, and for spans of under ``SHORT``.

    Each step is a loop of its own, since a CPU overlaps short chains better than one long one.
    """
    trace, left = 0, False
    simd.store(queue.shares, LANES, values)
    while trace < trace_count(tile):
        stop = min(trace + QUEUED, trace_count(tile))
        # Spelling out the absence of factors lets the compiler drop the weights.
        if tile.factors == 0:
            count = _enqueue(tile, 0, limit, trace, stop, values, queue)
        else:
            count = _enqueue(tile, tile.factors, limit, trace, stop, values, queue)
        left, trace = left or count < stop - trace, stop
        for entry in range(0, count, 2):
            _sum_hinges(queue, entry, tile.factors > 0, spikes)
        for entry in range(count):
            _add_difference(queue, entry, spikes)
    return left


@inlined
def _enqueue(
    tile: Tile, factors: int, limit: int, first: int, stop: int, values: Any, queue: Queue
) -> int:
    """Queue the times and any weighted values of those traces within limit, and count them."""
    count = 0
    for trace in range(first, stop):
        source, receiver, start = locate(tile, trace)
        if within(start, limit):
            simd.store(queue.shares, 2 * count * LANES, times(tile, source, receiver) - _MIDDLE)
            if factors:
                weighted = values * weights(tile, source, receiver, factors)
                simd.store(queue.shares, (2 * count + 1) * LANES, weighted)
            queue.places[0, np.uintp(count)] = trace * tile.row + start
            count += 1
    return count


@inlined
def _sum_hinges(queue: Queue, entry: int, is_weighted: bool, spikes: Array) -> None:
    """For this entry and the next. If that is past the last, its sums are never read."""
    for first in (queue.places[0, np.uintp(entry)], queue.places[0, np.uintp(entry + 1)]):
        simd.prefetch(spikes, first)
        simd.prefetch(spikes, first + SHORT - 1)
    times = 2 * entry * LANES, 2 * (entry + 1) * LANES
    values = times[0] * is_weighted + LANES, times[1] * is_weighted + LANES
    one, other = simd.hinge_sums(simd.ramp(spikes, SHORT) - _MIDDLE, queue.shares, times, values)
    simd.store(queue.hinges, entry * LANES + 1, one)
    simd.store(queue.hinges, (entry + 1) * LANES + 1, other)


@inlined
def _add_difference(queue: Queue, entry: int, spikes: Array) -> None:
    # A sum is flat before the first tick, and proportional to the tick from the last one on. That
    # gives the neighbours that the two ends lack, in place of which they read zeros.
    ticks = simd.ramp(spikes, SHORT)
    own = simd.where(ticks == 0, -1, simd.splat(spikes.dtype.type(-2), SHORT))
    own = simd.where(ticks == SHORT - 1, 1 / (SHORT - 1 - _MIDDLE) - 1, own)
    first, at = queue.places[0, np.uintp(entry)], entry * LANES
    sides = simd.load(queue.hinges, at, SHORT) + simd.load(queue.hinges, at + 2, SHORT)
    shares = sides + own * simd.load(queue.hinges, at + 1, SHORT)
    simd.store(spikes, first, simd.load(spikes, first, SHORT) + shares)
