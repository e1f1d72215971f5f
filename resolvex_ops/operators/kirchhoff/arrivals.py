"""When and how strongly the cells of a tile arrive on a trace.

Kernels work on *spikes*: traces before the wavelet, as an array (traces, levels, row, columns).
There is one level for each anti-aliasing filter. A row has spare samples after the record, which
take the arrivals that fall outside it.
"""

from typing import Any, NamedTuple

import numpy as np

from ...core import simd
from ...core.inlining import inlined, subroutine
from ...core.types import Array
from .tiles import LANES


class Batch(NamedTuple):
    """Tables for a run of tiles, and which of them a group of traces uses."""

    values: Array  # (stations, tiles, fields × 16)
    heads: Array  # (stations, tiles, 2)
    stations: Array


class Tile(NamedTuple):
    """A group of traces, and one tile of their tables, copied side by side."""

    values: Array
    starts: Array  # each station's start, at the same offset as its values
    pairs: Array  # those offsets, for the source and the receiver of each trace in turn
    factors: int
    slopes: int
    samples: int
    levels: int
    row: int
    longest_span: int  # that a window takes


@subroutine
def fetch(batch: Batch, index: int, tile: Tile) -> int:
    """Load a tile. Gives a bound on its two-way times, or 0 if it arrives on no trace."""
    tiles, size = batch.values.shape[1:]
    earliest, span, stations = tile.samples, 0, batch.stations
    for k in range(len(stations)):
        place = 2 * (stations[k] * tiles + index)
        head = simd.load(batch.heads, place, 2)
        earliest, span = min(earliest, head[0]), max(span, head[1])
        tile.starts[np.uintp(k * size)] = head[0]
        simd.prefetch(batch.heads, place + 16)
    for field in range(0, size, LANES):
        first = index * size + field
        for k in range(len(stations)):
            offset = stations[k] * (tiles * size) + first
            simd.store(tile.values, k * size + field, simd.load(batch.values, offset, LANES))
            for line in range(0, LANES, 64 // batch.values.itemsize):
                simd.prefetch(batch.values, offset + 2 * size + line)
    return span if 2 * earliest < tile.samples - 1 else 0


@inlined
def trace_count(tile: Tile) -> int:
    return len(tile.pairs) // 2


@inlined
def locate(tile: Tile, trace: int) -> tuple[Any, Any, int]:
    """Where a trace's two tables are, and the sample from which their times count."""
    source, receiver = tile.pairs[np.uintp(2 * trace)], tile.pairs[np.uintp(2 * trace + 1)]
    return source, receiver, tile.starts[source] + tile.starts[receiver]


@inlined
def within(start: int, limit: int) -> bool:
    """``0 <= start < limit``, in one comparison."""
    return bool(np.uintp(start) < np.uintp(limit))


@inlined
def _both(tile: Tile, source: Any, receiver: Any, field: int) -> tuple[Any, Any]:
    return (
        simd.load(tile.values, np.intp(source) + field * LANES, LANES),
        simd.load(tile.values, np.intp(receiver) + field * LANES, LANES),
    )


@inlined
def times(tile: Tile, source: Any, receiver: Any) -> Any:
    """Two-way times in samples, from the tile's start."""
    down, up = _both(tile, source, receiver, 0)
    return down + up


@inlined
def weights(tile: Tile, source: Any, receiver: Any, factors: int) -> Any:
    """Amplitude times taper. ``factors`` is the tile's, which as a constant spares the tests."""
    if factors == 0:
        return simd.splat(tile.values.dtype.type(1), LANES)
    down, up = _both(tile, source, receiver, 1)
    product = down * up
    if factors == 1:
        return product
    down, up = _both(tile, source, receiver, 2)
    product += down * up
    if factors == 2:
        return simd.absolute(product)
    for field in range(3, 5):
        down, up = _both(tile, source, receiver, field)
        product += down * up
    return simd.sqrt(simd.maximum(product, 0))


@inlined
def samples(tile: Tile, source: Any, receiver: Any, start: int) -> tuple[Any, Any]:
    """The sample before each arrival, or the first spare one, and how far past it that comes."""
    time = times(tile, source, receiver)
    whole = simd.convert(time, np.int32)
    index = whole + start
    recorded = (index >= 0) & (index < tile.samples - 1)
    return simd.where(recorded, index, tile.samples), time - simd.convert(whole, tile.values.dtype)


@inlined
def widths(tile: Tile, source: Any, receiver: Any) -> Any:
    """The half-width of the filter that each arrival needs, from 1 to that of the last level."""
    down, up = _both(tile, source, receiver, 1 + tile.factors)
    width = simd.maximum(simd.absolute(down + up), 1)
    if tile.slopes == 2:
        down, up = _both(tile, source, receiver, 2 + tile.factors)
        width = simd.maximum(simd.absolute(down + up), width)
    return simd.minimum(width, 1 << (tile.levels - 1))


@inlined
def filters(tile: Tile, source: Any, receiver: Any) -> tuple[Any, Any]:
    """The narrower of the two filters that each arrival blends, and the wider one's share."""
    level = simd.splat(np.int32(0), LANES)
    if not tile.slopes:
        return level, simd.convert(level, tile.values.dtype)
    width = widths(tile, source, receiver)
    level = simd.minimum(simd.exponent(width), tile.levels - 2)
    return level, width * simd.power_of_two(0 - level, tile.values.dtype) - 1
