"""When and how strongly the cells of a tile arrive on a trace.

Kernels work on *spikes*: traces before the wavelet, as an array (traces, levels, row). There is
one level for each anti-aliasing filter. A row has spare samples after the record, which take the
arrivals that fall outside it.
"""

from typing import Any, NamedTuple

import numpy as np

from ...core.types import Array
from .. import simd
from ..inlining import inlined
from .tiles import LANES


class Batch(NamedTuple):
    """Some traces, and their stations' tables for a run of tiles."""

    values: Array  # (stations, tiles, fields × 16)
    heads: Array  # (stations, tiles, 2)
    stations: Array  # those that the traces use
    pairs: Array  # (traces, 2)
    factors: int
    slopes: int
    samples: int
    levels: int


@inlined
def survey(batch: Batch, tile: int) -> tuple[bool, int]:
    """Whether a tile may arrive on any trace, and the most samples that it can span on one."""
    earliest, span = batch.samples, 0
    for k in range(len(batch.stations)):
        place = batch.stations[k] * batch.heads.shape[1] + tile
        head = simd.load(batch.heads, 2 * place, 2)
        earliest, span = min(earliest, head[0]), max(span, head[1])
        simd.prefetch(batch.heads, 2 * place + 16)
        size = batch.values.shape[2]
        for line in range(0, size, 64 // batch.values.itemsize):
            simd.prefetch(batch.values, (place + 2) * size + line)
    return 2 * earliest < batch.samples - 1, 2 * span


@inlined
def locate(batch: Batch, tile: int, trace: int) -> tuple[int, int, int]:
    """Where a trace's two tables hold a tile, and the sample from which its times count."""
    tiles, size = batch.values.shape[1:]
    source, receiver = batch.pairs[trace, 0] * tiles + tile, batch.pairs[trace, 1] * tiles + tile
    start = simd.load(batch.heads, 2 * source, 1)[0] + simd.load(batch.heads, 2 * receiver, 1)[0]
    return source * size, receiver * size, start


@inlined
def _both(batch: Batch, source: int, receiver: int, field: int) -> tuple[Any, Any]:
    return (
        simd.load(batch.values, source + field * LANES, LANES),
        simd.load(batch.values, receiver + field * LANES, LANES),
    )


@inlined
def times(batch: Batch, source: int, receiver: int) -> Any:
    """Two-way times in samples, from the tile's start."""
    down, up = _both(batch, source, receiver, 0)
    return down + up


@inlined
def weights(batch: Batch, source: int, receiver: int) -> Any:
    """Amplitude times taper."""
    if batch.factors == 0:
        return simd.splat(batch.values.dtype.type(1), LANES)
    down, up = _both(batch, source, receiver, 1)
    product = down * up
    if batch.factors == 1:
        return product
    down, up = _both(batch, source, receiver, 2)
    product += down * up
    if batch.factors == 2:
        return simd.absolute(product)
    for field in (3, 4):
        down, up = _both(batch, source, receiver, field)
        product += down * up
    return simd.sqrt(simd.maximum(product, 0))


@inlined
def samples(batch: Batch, source: int, receiver: int, start: int) -> tuple[Any, Any]:
    """The sample before each arrival, or the first spare one, and how far past it that comes."""
    time = times(batch, source, receiver)
    whole = simd.convert(time, np.int32)
    index = whole + start
    recorded = (index >= 0) & (index < batch.samples - 1)
    return simd.where(recorded, index, batch.samples), time - simd.convert(
        whole, batch.values.dtype
    )


@inlined
def filters(batch: Batch, source: int, receiver: int) -> tuple[Any, Any]:
    """The narrower of the two filters that each arrival blends, and the wider one's share."""
    width = simd.splat(batch.values.dtype.type(1), LANES)
    for slope in range(batch.slopes):
        down, up = _both(batch, source, receiver, 1 + batch.factors + slope)
        width = simd.maximum(simd.absolute(down + up), width)
    level = simd.splat(np.int32(0), LANES)
    for _ in range(batch.levels - 2):
        wider = width > 2
        level, width = simd.where(wider, level + 1, level), simd.where(wider, width * 0.5, width)
    return level, simd.minimum(width - 1, 1)
