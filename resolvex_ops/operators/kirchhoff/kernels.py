"""Spread an image over spikes, and sum spikes into an image, a tile at a time."""

from typing import Any

from ...core import simd
from ...core.inlining import inlined, lean_kernel
from ...core.types import Array
from .arrivals import Batch, Tile, fetch, filters, locate, samples, trace_count, weights
from .scattered import (
    Queue,
    arrives,
    collect_scattered,
    enqueue,
    queued,
    spread_couples,
    spread_fours,
)
from .tiles import LANES
from .windows import (
    NARROW,
    SHORT,
    WIDE,
    collect_windows,
    halve,
    spread_short_windows,
    spread_windows,
    window_limit,
)

COLUMNS = 16
"""The width of a block."""


@lean_kernel
def spread(
    batch: Batch, tile: Tile, image: Array, spikes: Array, queue: Queue, couples: Array
) -> None:
    """Add one image to spikes of one level. ``couples`` is zeros, twice their size."""
    coupled = False
    for index in range(len(image) // LANES):
        values = simd.load(image, index * LANES, LANES)
        span = fetch(batch, index, tile)
        limit, left = window_limit(tile, span), span > 0
        if limit and tile.longest_span < SHORT and spikes.itemsize == 4:
            left = spread_short_windows(tile, limit, values, spikes, queue)
        elif limit and span <= NARROW - 2:
            left = spread_windows(tile, limit, simd.ramp(spikes, NARROW), values, spikes, queue)
        elif limit:
            left = spread_windows(tile, limit, simd.ramp(spikes, WIDE), values, spikes, queue)
        if left:
            spread_couples(tile, span, limit, values, couples, queue)
            coupled = True
    before = simd.splat(spikes.dtype.type(0), LANES)
    for first in range(0, spikes.size if coupled else 0, LANES):
        before = _uncouple(
            _taken(couples, 2 * first, simd.ramp(couples, 32)), before, spikes, first
        )


@lean_kernel
def spread_blended(
    batch: Batch, tile: Tile, image: Array, spikes: Array, queue: Queue, fours: Array
) -> None:
    """Add one image to spikes of several levels. ``fours`` is zeros, four times their size."""
    for index in range(len(image) // LANES):
        span = fetch(batch, index, tile)
        if span:
            spread_fours(tile, span, simd.load(image, index * LANES, LANES), fours, queue)
    before = wide_before = simd.splat(spikes.dtype.type(0), LANES)
    # No arrival has the last level as its own.
    for first in range(0, spikes.size - tile.row, LANES):
        own, wider = simd.deinterleave(_taken(fours, 4 * first, simd.ramp(fours, 64)))
        before = _uncouple(own, before, spikes, first)
        wide_before = _uncouple(wider, wide_before, spikes, first + tile.row)


@inlined
def _taken(sums: Array, first: int, like: Any) -> Any:
    values = simd.load(sums, first, like)
    simd.store(sums, first, like * 0)
    return values


@inlined
def _uncouple(couples: Any, before: Any, spikes: Array, first: int) -> Any:
    """Move 16 couples to their samples. Gives their second shares, of which the last is left."""
    own, handed = simd.deinterleave(couples)
    simd.store(spikes, first, simd.load(spikes, first, LANES) + own + simd.shifted(before, handed))
    return handed


@lean_kernel
def collect(
    batch: Batch, tile: Tile, image: Array, spikes: Array, queue: Queue, halves: Array | None
) -> None:
    """Add one set of spikes to an image. ``halves`` is from ``room_for_halves``."""
    halve(spikes, halves)
    for index in range(len(image) // LANES):
        span = fetch(batch, index, tile)
        limit, left = window_limit(tile, span), span > 0
        total = simd.splat(image.dtype.type(0), LANES)
        if limit and span < NARROW:
            total, left = collect_windows(tile, limit, simd.ramp(spikes, NARROW), spikes, halves)
        elif limit:
            total, left = collect_windows(tile, limit, simd.ramp(spikes, WIDE), spikes, halves)
        simd.store(image, index * LANES, simd.load(image, index * LANES, LANES) + total)
        if left:
            collect_scattered(tile, span, limit, spikes, queue, image, index * LANES)


@lean_kernel
def spread_block(batch: Batch, tile: Tile, images: Array, spikes: Array, queue: Queue) -> None:
    """Add 16 images to as many sets of spikes."""
    for index in range(len(images) // LANES):
        span, trace = fetch(batch, index, tile), 0
        while span and trace < trace_count(tile):
            count, trace = enqueue(tile, span, 0, trace, COLUMNS, queue)
            for lane in range(LANES):
                values = simd.load(images, (index * LANES + lane) * COLUMNS, COLUMNS)
                for entry in range(count):
                    place, shares = queued(queue, entry, lane, simd.ramp(spikes, 2), 2)
                    for share in (shares[0], shares[1]):
                        simd.store(
                            spikes, place, simd.load(spikes, place, COLUMNS) + share * values
                        )
                        place += COLUMNS


@lean_kernel
def collect_block(batch: Batch, tile: Tile, images: Array, spikes: Array, queue: Queue) -> None:
    """Add 16 sets of spikes to as many images."""
    zero = simd.splat(images.dtype.type(0), COLUMNS)
    for index in range(len(images) // LANES):
        span, trace = fetch(batch, index, tile), 0
        while span and trace < trace_count(tile):
            count, trace = enqueue(tile, span, 0, trace, COLUMNS, queue)
            for lane in range(0, LANES, 4):
                a = b = c = d = zero
                for entry in range(count):
                    a = _with_arrival(a, spikes, queue, entry, lane)
                    b = _with_arrival(b, spikes, queue, entry, lane + 1)
                    c = _with_arrival(c, spikes, queue, entry, lane + 2)
                    d = _with_arrival(d, spikes, queue, entry, lane + 3)
                for k, total in enumerate((a, b, c, d)):
                    cell = (index * LANES + lane + k) * COLUMNS
                    simd.store(images, cell, simd.load(images, cell, COLUMNS) + total)


@inlined
def _with_arrival(total: Any, spikes: Array, queue: Queue, entry: int, lane: int) -> Any:
    place, shares = queued(queue, entry, lane, simd.ramp(spikes, 2), 2)
    total += shares[0] * simd.load(spikes, place, COLUMNS)
    return total + shares[1] * simd.load(spikes, place + COLUMNS, COLUMNS)


@lean_kernel
def collect_energy(batch: Batch, tile: Tile, image: Array, energies: Array, queue: Queue) -> None:
    """Add the squared norm of each cell's arrivals, given the products of ``energy_filters``."""
    rows, row = energies.shape[1], tile.row
    for index in range(len(image) // LANES):
        span = fetch(batch, index, tile)
        total = simd.load(image, index * LANES, LANES)
        for trace in range(trace_count(tile) if span else 0):
            source, receiver, start = locate(tile, trace)
            if not arrives(tile, start, span, 0):
                continue
            sample, late = samples(tile, source, receiver, start)
            level, wide = filters(tile, source, receiver)
            sample += level * (4 * row)
            early, narrow, weight = (
                1 - late,
                1 - wide,
                weights(tile, source, receiver, tile.factors),
            )
            blends = (narrow * narrow, narrow * wide, wide * wide)
            for term in range(3 if tile.slopes else 1):
                first = (trace * rows + 2 * term) * row
                here, after = simd.gather_pairs(energies, first, sample)
                across = simd.gather_pairs(energies, first + row, sample)[0]
                energy = early * (early * here + late * across) + late * late * after
                total += weight * weight * blends[term] * energy
        simd.store(image, index * LANES, total)
