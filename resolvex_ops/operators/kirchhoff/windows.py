"""The quick way through a tile whose arrivals span only a few samples of each trace.

Those samples fit in a register or two, so no cell needs a memory access of its own. Each function
here takes the traces whose start is within ``limit``, and says whether it left any others.
"""

from typing import Any

import numpy as np

from ...core import simd
from ...core.inlining import inlined, subroutine
from ...core.types import Array
from .arrivals import Tile, locate, times, trace_count, weights, widths, within
from .scattered import QUEUED, Queue
from .tiles import LANES

NARROW, WIDE = 16, 32
"""The lengths of a window."""


@inlined
def window_limit(tile: Tile, span: int, registers: int) -> int:
    """The start below which a tile lies wholly in the record; 0 if ``registers`` can't hold it."""
    lanes = simd.register_lanes(tile.values)
    if lanes < 8 or span > min(registers * lanes, WIDE) - 2:
        return 0
    return max(tile.samples - 1 - span, 0)


@inlined
def has_wide_registers(tile: Tile) -> bool:
    """Whether a register holds a whole tile of 32-bit values, as with AVX-512."""
    return simd.register_lanes(tile.pairs) >= LANES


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
def _interpolated(spikes: Array, first: int, ticks: Any, time: Any) -> Any:
    window, whole = simd.load(spikes, first, ticks), simd.convert(time, np.int32)
    early, late = simd.permute(window, whole), simd.permute(window, whole + 1)
    return early + (time - simd.convert(whole, spikes.dtype)) * (late - early)


@subroutine
def collect_windows(tile: Tile, limit: int, ticks: Any, spikes: Array) -> tuple[Any, bool]:
    """The sum of the spikes at each cell's arrivals. A window is as long as ``ticks``."""
    total, left = simd.splat(spikes.dtype.type(0), LANES), False
    if not tile.factors and not tile.slopes:
        # The same as below, kept apart because every instruction counts here.
        for trace in range(trace_count(tile)):
            source, receiver, start = locate(tile, trace)
            if within(start, limit):
                time = times(tile, source, receiver)
                total += _interpolated(spikes, trace * tile.row + start, ticks, time)
            else:
                left = True
        return total, left
    for trace in range(trace_count(tile)):
        source, receiver, start = locate(tile, trace)
        if not within(start, limit):
            left = True
            continue
        time, weight = times(tile, source, receiver), weights(tile, source, receiver, tile.factors)
        if not tile.slopes:
            total += weight * _interpolated(spikes, trace * tile.row + start, ticks, time)
            continue
        width = widths(tile, source, receiver)
        level, stop = _levels(width)
        while level < min(stop, tile.levels):
            first = (trace * tile.levels + level) * tile.row + start
            share = weight * _share(width, level, spikes.dtype)
            total += share * _interpolated(spikes, first, ticks, time)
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
