"""Spread an image over spikes, and sum spikes into an image."""

from typing import NamedTuple, Self

import numpy as np

from ...core.types import Array
from .. import simd
from ..inlining import inlined, lean_kernel
from .arrivals import Batch, filters, locate, samples, survey, weights
from .tiles import LANES, aligned_zeros

COLUMNS = 16
"""The width of a block."""

_QUEUED = 16


class Queue(NamedTuple):
    """A tile's arrivals on a few traces, so that successive updates go to different traces."""

    places: Array  # (entries, 16): the sample before each arrival, counted over all the spikes
    shares: Array  # (entries, 32): its weights on that sample and on the next

    @classmethod
    def empty(cls, dtype: np.dtype) -> Self:
        return cls(
            aligned_zeros((_QUEUED + 1, LANES), np.uint32),
            aligned_zeros((_QUEUED + 1, 2 * LANES), dtype),
        )


@inlined
def _enqueue(
    batch: Batch, tile: int, span: int, trace: int, row: int, queue: Queue
) -> tuple[int, int]:
    """Fill the queue from ``trace`` on. Gives the entries made, and the trace to go on from."""
    count = 0
    while count < _QUEUED and trace < len(batch.pairs):
        source, receiver, start = locate(batch, tile, trace)
        if -span < start < batch.samples - 1:
            index, fraction = samples(batch, source, receiver, start)
            index += trace * batch.levels * row
            weight = weights(batch, source, receiver)
            shares = simd.interleave(weight - weight * fraction, weight * fraction)
            if batch.slopes:
                level, blend = filters(batch, source, receiver)
                index += level * row
                wider = shares * simd.interleave(blend, blend)
                simd.store(queue.places, count * LANES, simd.convert(index + row, np.uint32))
                simd.store(queue.shares, count * 2 * LANES, wider)
                shares -= wider
                count += 1
            simd.store(queue.places, count * LANES, simd.convert(index, np.uint32))
            simd.store(queue.shares, count * 2 * LANES, shares)
            count += 1
        trace += 1
    return count, trace


@lean_kernel
def spread(batch: Batch, image: Array, couples: Array, queue: Queue) -> None:
    """Add one image to spikes that hold, for each sample, its own share and the next one's."""
    for tile in range(len(image) // LANES):
        arrives, span = survey(batch, tile)
        trace = 0
        while arrives and trace < len(batch.pairs):
            count, trace = _enqueue(batch, tile, span, trace, couples.shape[2], queue)
            for lane in range(LANES):
                value = image[tile * LANES + lane, 0]
                for entry in range(count):
                    place = 2 * np.intp(queue.places[entry, lane])
                    shares = simd.load(queue.shares, 2 * (entry * LANES + lane), 2)
                    simd.store(couples, place, simd.load(couples, place, 2) + value * shares)


@lean_kernel
def spread_block(batch: Batch, images: Array, spikes: Array, queue: Queue) -> None:
    """Add 16 images to as many sets of spikes."""
    for tile in range(len(images) // LANES):
        arrives, span = survey(batch, tile)
        trace = 0
        while arrives and trace < len(batch.pairs):
            count, trace = _enqueue(batch, tile, span, trace, spikes.shape[2], queue)
            for lane in range(LANES):
                values = simd.load(images, (tile * LANES + lane) * COLUMNS, COLUMNS)
                for entry in range(count):
                    place = COLUMNS * np.intp(queue.places[entry, lane])
                    early, late = queue.shares[entry, 2 * lane], queue.shares[entry, 2 * lane + 1]
                    simd.store(spikes, place, simd.load(spikes, place, COLUMNS) + early * values)
                    place += COLUMNS
                    simd.store(spikes, place, simd.load(spikes, place, COLUMNS) + late * values)


@lean_kernel
def collect(batch: Batch, image: Array, spikes: Array, queue: Queue) -> None:
    """Add one set of spikes to an image."""
    row = spikes.shape[2]
    for tile in range(len(image) // LANES):
        arrives, span = survey(batch, tile)
        if not arrives:
            continue
        total = simd.load(image, tile * LANES, LANES)
        for trace in range(len(batch.pairs)):
            source, receiver, start = locate(batch, tile, trace)
            if not -span < start < batch.samples - 1:
                continue
            index, fraction = samples(batch, source, receiver, start)
            first = trace * batch.levels * row
            if batch.slopes:
                level, blend = filters(batch, source, receiver)
                early, late = simd.gather_pairs(spikes, first, index + level * row)
                wide_early, wide_late = simd.gather_pairs(spikes, first + row, index + level * row)
                early += blend * (wide_early - early)
                late += blend * (wide_late - late)
            else:
                early, late = simd.gather_pairs(spikes, first, index)
            total += weights(batch, source, receiver) * (early + fraction * (late - early))
        simd.store(image, tile * LANES, total)


@lean_kernel
def collect_block(batch: Batch, images: Array, spikes: Array, queue: Queue) -> None:
    """Add 16 sets of spikes to as many images."""
    zero = simd.splat(images.dtype.type(0), COLUMNS)
    for tile in range(len(images) // LANES):
        arrives, span = survey(batch, tile)
        trace = 0
        while arrives and trace < len(batch.pairs):
            count, trace = _enqueue(batch, tile, span, trace, spikes.shape[2], queue)
            for lane in range(LANES):
                cell = (tile * LANES + lane) * COLUMNS
                early, late = simd.load(images, cell, COLUMNS), zero
                for entry in range(count):
                    place = COLUMNS * np.intp(queue.places[entry, lane])
                    early += queue.shares[entry, 2 * lane] * simd.load(spikes, place, COLUMNS)
                    place += COLUMNS
                    late += queue.shares[entry, 2 * lane + 1] * simd.load(spikes, place, COLUMNS)
                simd.store(images, cell, early + late)


@lean_kernel
def collect_energy(batch: Batch, image: Array, energies: Array, queue: Queue) -> None:
    """Add the squared norm of each cell's arrivals, given the products of ``energy_filters``."""
    rows, row = energies.shape[1:3]
    for tile in range(len(image) // LANES):
        arrives, span = survey(batch, tile)
        if not arrives:
            continue
        total = simd.load(image, tile * LANES, LANES)
        for trace in range(len(batch.pairs)):
            source, receiver, start = locate(batch, tile, trace)
            if not -span < start < batch.samples - 1:
                continue
            index, late = samples(batch, source, receiver, start)
            level, wide = filters(batch, source, receiver)
            index += level * (4 * row)
            early, narrow, weight = 1 - late, 1 - wide, weights(batch, source, receiver)
            blends = (narrow * narrow, narrow * wide, wide * wide)
            for term in range(3 if batch.slopes else 1):
                first = (trace * rows + 2 * term) * row
                here, after = simd.gather_pairs(energies, first, index)
                across = simd.gather(energies[trace, 2 * term + 1 :], index)
                energy = early * (early * here + late * across) + late * late * after
                total += weight * weight * blends[term] * energy
        simd.store(image, tile * LANES, total)
