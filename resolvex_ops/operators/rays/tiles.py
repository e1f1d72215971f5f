"""A ray matrix regrouped by tiles of cells, for products with blocks.

A block of models is far larger than the cache. A tile's share of it fits, so each tile is copied
in once and serves every ray that crosses it.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...core import simd
from ...core.aligned import aligned_empty, aligned_zeros
from ...core.inlining import inlined, lean_kernel
from ...core.memory import fits
from ...core.threads import in_threads, share, thread_count
from ...core.types import Array, Shape
from .rows import WIDTH, stream_ahead

_TILE_BYTES = 2**18  # half of a small second-level cache
_READ_AHEAD = 8  # runs
_BANDS = 32
_1, _2, _4 = map(np.uint64, (1, 2, 4))


class _Runs(NamedTuple):
    """A run is one ray's entries in one tile, padded to a multiple of four with a spare cell.

    Runs are ordered by tile, then by band of rays, so that threads can share the rays out, and
    then by size, so that the CPU can foresee where each ends.
    """

    members: Array  # the cells, ordered by tile
    member_bounds: Array  # by tile
    run_bounds: Array  # by tile and band
    rays: Array  # by run
    entry_bounds: Array  # by run
    places: Array  # by entry: which member of its tile
    lengths: Array  # by entry


def worth_tiling(lengths: Array, cells: int) -> bool:
    """Whether a block outgrows the cache, cells are used often, and a second matrix fits."""
    large = cells * WIDTH * lengths.itemsize > 2 * _TILE_BYTES
    return large and len(lengths) > 4 * cells and fits(2 * lengths.nbytes)


class Tiles:
    def __init__(self, spans: Array, cells: Array, lengths: Array, dims: Shape) -> None:
        tile_of = _tile_numbers(dims, _TILE_BYTES // (WIDTH * lengths.itemsize))
        members, sizes = np.argsort(tile_of, kind="stable"), np.bincount(tile_of)
        member_bounds = np.append(0, np.cumsum(sizes))
        homes = np.empty((len(members), 2), np.uint32)
        homes[:, 0] = tile_of
        homes[members, 1] = np.arange(len(members)) - np.repeat(member_bounds[:-1], sizes)

        self.shape, self.largest = (len(spans), len(members)), int(sizes.max())

        found = np.empty((min(len(cells), len(spans) * len(sizes)), 3), np.int64)
        found = found[: _list_runs(spans, cells, homes, np.full(len(sizes), -1), found)]
        tiles, rays, counts = found.T
        groups, fours = tiles * _BANDS + rays * _BANDS // len(spans), (counts + 3) // 4
        order = np.argsort((groups * (fours.max(initial=0) + 1) + fours) * len(spans) + rays)
        run_bounds = np.searchsorted(groups[order], np.arange(len(sizes) * _BANDS + 1))
        bounds, starts = np.append(0, np.cumsum(4 * fours[order])), np.empty_like(order)
        starts[order] = bounds[:-1]
        entries = np.full(bounds[-1], self.largest, np.uint16), np.zeros(bounds[-1], lengths.dtype)
        _regroup(spans, cells, lengths, homes, starts, np.full((len(sizes), 2), -1), *entries)
        rays = np.pad(rays[order], (0, _READ_AHEAD))
        self.runs = _Runs(
            members, member_bounds, run_bounds, rays, bounds.view(np.uint64), *entries
        )
        self.busiest_first = np.argsort(-np.diff(bounds[run_bounds[::_BANDS]])).tolist()

    def forward(self, models: Array) -> Array:
        data = aligned_empty((self.shape[0], models.shape[1]), models.dtype)

        def work(part: int, parts: int) -> None:
            _forward(part, parts, self.runs, self._room(), models, data)

        in_threads(work, min(_BANDS, thread_count(len(self.runs.lengths))))
        return data

    def backward(self, data: Array) -> Array:
        models = aligned_empty((self.shape[1], data.shape[1]), data.dtype)

        def work(part: int, parts: int, queue: Iterator[int]) -> None:
            room = self._room()
            for tile in queue:
                _backward(tile, self.runs, room, models, data)

        in_threads(work, thread_count(len(self.runs.lengths)), iter(self.busiest_first))
        return models

    def _room(self) -> Array:
        return aligned_zeros((self.largest + 1, WIDTH), self.runs.lengths.dtype)


def _tile_numbers(dims: Shape, capacity: int) -> Array:
    """The tile of each cell, for near-cubic tiles of about ``capacity`` cells."""
    sides, room = [0] * len(dims), float(capacity)
    for done, axis in enumerate(np.argsort(dims)):
        count = math.ceil(dims[axis] / room ** (1 / (len(dims) - done)) - 1e-9)
        # An odd side keeps a ray's cells from competing for the same few places in the cache.
        sides[axis] = math.ceil(dims[axis] / count) | 1
        room /= sides[axis]
    numbers = np.zeros((), np.intp)
    for length, side in zip(dims, sides, strict=True):
        numbers = np.add.outer(numbers * math.ceil(length / side), np.arange(length) // side)
    return numbers.ravel()


@lean_kernel
def _list_runs(spans: Array, cells: Array, homes: Array, latest: Array, found: Array) -> int:
    """Write each run's tile, ray and size, in the order that they are met, and count them."""
    count = 0
    for ray in range(len(spans)):
        first = count
        for k in range(np.uint64(spans[ray, 0]), np.uint64(spans[ray, 1])):
            tile = homes[cells[k], 0]
            if latest[tile] < first:
                found[count, 0], found[count, 1], found[count, 2] = tile, ray, 0
                latest[tile] = count
                count += 1
            found[np.uint64(latest[tile]), 2] += 1
    return count


@lean_kernel
def _regroup(
    spans: Array,
    cells: Array,
    lengths: Array,
    homes: Array,
    starts: Array,
    cursors: Array,
    places: Array,
    new_lengths: Array,
) -> None:
    """Copy each run to its start. A tile's cursor is its latest ray, and that ray's next entry."""
    run = 0
    for ray in range(len(spans)):
        for k in range(np.uint64(spans[ray, 0]), np.uint64(spans[ray, 1])):
            tile = homes[cells[k], 0]
            if cursors[tile, 0] != ray:
                cursors[tile, 0], cursors[tile, 1] = ray, starts[run]
                run += 1
            entry = np.uint64(cursors[tile, 1])
            places[entry], new_lengths[entry] = homes[cells[k], 1], lengths[k]
            cursors[tile, 1] += 1


@lean_kernel
def _forward(part: int, parts: int, runs: _Runs, room: Array, models: Array, data: Array) -> None:
    width = models.shape[1]
    first_band, stop_band = share(part, parts, _BANDS)
    first_ray = (first_band * len(data) + _BANDS - 1) // _BANDS
    stop_ray = (stop_band * len(data) + _BANDS - 1) // _BANDS
    for at in range(first_ray * width, stop_ray * width, WIDTH):
        simd.store(data, at, simd.splat(data.dtype.type(0), WIDTH))
    for tile in range(len(runs.member_bounds) - 1):
        members = runs.members[runs.member_bounds[tile] : runs.member_bounds[tile + 1]]
        bounds = runs.run_bounds[tile * _BANDS :]
        first, stop = np.uint64(bounds[first_band]), np.uint64(bounds[stop_band])
        for column in range(0, width if first < stop else 0, WIDTH):
            for k in range(len(members)):
                _read_ahead(models, members[min(k + 32, len(members) - 1)] * width + column)
                simd.store(room, k * WIDTH, simd.load(models, members[k] * width + column, WIDTH))
            for run in range(first, stop):
                _read_ahead(data, runs.rays[run + np.uint64(_READ_AHEAD)] * width + column)
                at = runs.rays[run] * width + column
                simd.store(data, at, _integrate(runs, run, room) + simd.load(data, at, WIDTH))


@lean_kernel
def _backward(tile: int, runs: _Runs, room: Array, models: Array, data: Array) -> None:
    """Set one tile's cells. Their places in ``room`` hold zeros, before and after."""
    width, zeros = models.shape[1], simd.splat(room.dtype.type(0), WIDTH)
    members = runs.members[runs.member_bounds[tile] : runs.member_bounds[tile + 1]]
    bounds = runs.run_bounds[tile * _BANDS :]
    for column in range(0, width, WIDTH):
        for run in range(np.uint64(bounds[0]), np.uint64(bounds[_BANDS])):
            _read_ahead(data, runs.rays[run + np.uint64(_READ_AHEAD)] * width + column)
            _smear(runs, run, room, simd.load(data, runs.rays[run] * width + column, WIDTH))
        for k in range(len(members)):
            _read_ahead(models, members[min(k + 32, len(members) - 1)] * width + column)
            simd.store(models, members[k] * width + column, simd.load(room, k * WIDTH, WIDTH))
            simd.store(room, k * WIDTH, zeros)


@inlined
def _integrate(runs: _Runs, run: int, room: Array) -> Any:
    places, lengths = runs.places, runs.lengths
    zero = simd.splat(room.dtype.type(0), WIDTH)
    a, b, k, stop = zero, zero, runs.entry_bounds[run], runs.entry_bounds[run + _1]
    while k < stop:
        stream_ahead(places, lengths, k)
        for first in (k, k + _2):
            a += simd.load(room, places[first] * WIDTH, WIDTH) * lengths[first]
            b += simd.load(room, places[first + _1] * WIDTH, WIDTH) * lengths[first + _1]
        k += _4
    return a + b


@inlined
def _smear(runs: _Runs, run: int, room: Array, values: Any) -> None:
    """A row lists no cell twice, so two can be read before either is written."""
    places, lengths = runs.places, runs.lengths
    k, stop = runs.entry_bounds[run], runs.entry_bounds[run + _1]
    while k < stop:
        stream_ahead(places, lengths, k)
        for first in (k, k + _2):
            p, q = places[first] * WIDTH, places[first + _1] * WIDTH
            a = simd.load(room, p, WIDTH) + values * lengths[first]
            b = simd.load(room, q, WIDTH) + values * lengths[first + _1]
            simd.store(room, p, a)
            simd.store(room, q, b)
        k += _4


@inlined
def _read_ahead(data: Array, at: int) -> None:
    simd.prefetch(data, at)
    simd.prefetch(data, at + WIDTH // 2)
    simd.prefetch(data, at + WIDTH - 1)
