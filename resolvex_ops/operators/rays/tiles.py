"""A ray matrix regrouped by tiles of cells, for products with blocks.

A block of models is far larger than the cache. A tile's share of it fits, so each tile is copied
in once and serves every ray that crosses it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.memory import fits
from ...core.threads import in_threads, share, thread_count
from ...core.types import Array, Shape
from .. import simd
from ..inlining import inlined, lean_kernel
from .rows import WIDTH, aligned_empty, aligned_zeros, integrate_lanes, smear_lanes

_TILE_BYTES = 2**19
_READ_AHEAD = 8  # runs


class _Runs(NamedTuple):
    """A run is one ray's entries in one tile. Runs are ordered by tile, then by ray."""

    members: Array  # the cells, ordered by tile
    member_bounds: Array  # by tile
    run_bounds: Array  # by tile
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
        # A ray crosses few cells of a cube, so in 3-D longer runs outweigh a tighter cache.
        size = _TILE_BYTES * (2 if len(dims) == 3 else 1)
        tile_of = _tile_numbers(dims, size // (WIDTH * lengths.itemsize))
        members, sizes = np.argsort(tile_of, kind="stable"), np.bincount(tile_of)
        member_bounds = np.append(0, np.cumsum(sizes))
        homes = np.empty((len(members), 2), np.uint32)
        homes[:, 0] = tile_of
        homes[members, 1] = np.arange(len(members)) - np.repeat(member_bounds[:-1], sizes)

        tallies = np.zeros((len(sizes), 3), np.int64)
        _tally(spans, cells, homes, tallies)
        run_bounds, firsts = (np.append(0, np.cumsum(tallies[:, k])) for k in (0, 1))
        rays, bounds = (
            np.zeros(run_bounds[-1] + _READ_AHEAD, np.int64),
            np.empty(run_bounds[-1] + 1, np.int64),
        )
        entries = np.empty(firsts[-1], np.uint16), np.empty(firsts[-1], lengths.dtype)
        self.runs = _Runs(members, member_bounds, run_bounds, rays, bounds, *entries)
        cursors = np.column_stack([run_bounds[:-1], firsts[:-1], np.zeros_like(sizes)])
        _regroup(spans, cells, lengths, homes, cursors, self.runs)
        bounds[-1] = firsts[-1]
        self.shape, self.largest = (len(spans), len(members)), int(sizes.max())
        self.busiest_first = np.argsort(-tallies[:, 1]).tolist()

    def forward(self, models: Array) -> Array:
        data = aligned_empty((self.shape[0], models.shape[1]), models.dtype)

        def work(part: int, parts: int) -> None:
            _forward(part, parts, self.runs, self._room(), models, data)

        in_threads(work, thread_count(len(self.runs.lengths)))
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
        return aligned_zeros((self.largest, WIDTH), self.runs.lengths.dtype)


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
def _tally(spans: Array, cells: Array, homes: Array, tallies: Array) -> None:
    """Count each tile's runs and entries. The third column is the last ray seen, from 1."""
    for ray in range(len(spans)):
        for k in range(np.uint64(spans[ray, 0]), np.uint64(spans[ray, 1])):
            tile = homes[cells[k], 0]
            tallies[tile, 1] += 1
            if tallies[tile, 2] != ray + 1:
                tallies[tile, 0] += 1
                tallies[tile, 2] = ray + 1


@lean_kernel
def _regroup(
    spans: Array, cells: Array, lengths: Array, homes: Array, cursors: Array, runs: _Runs
) -> None:
    for ray in range(len(spans)):
        for k in range(np.uint64(spans[ray, 0]), np.uint64(spans[ray, 1])):
            tile = homes[cells[k], 0]
            entry = np.uint64(cursors[tile, 1])
            if cursors[tile, 2] != ray + 1:
                run = cursors[tile, 0]
                runs.rays[run], runs.entry_bounds[run] = ray, entry
                cursors[tile, 0], cursors[tile, 2] = run + 1, ray + 1
            runs.places[entry], runs.lengths[entry] = homes[cells[k], 1], lengths[k]
            cursors[tile, 1] += 1


@lean_kernel
def _forward(part: int, parts: int, runs: _Runs, room: Array, models: Array, data: Array) -> None:
    width = models.shape[1]
    first_ray, stop_ray = share(part, parts, len(data))
    for at in range(first_ray * width, stop_ray * width, WIDTH):
        simd.store(data, at, simd.splat(data.dtype.type(0), WIDTH))
    for tile in range(len(runs.run_bounds) - 1):
        members = runs.members[runs.member_bounds[tile] : runs.member_bounds[tile + 1]]
        first, stop = runs.run_bounds[tile], runs.run_bounds[tile + 1]
        while first < stop and runs.rays[first] < first_ray:
            first += 1
        while first < stop and runs.rays[stop - 1] >= stop_ray:
            stop -= 1
        for column in range(0, width if first < stop else 0, WIDTH):
            for k in range(len(members)):
                _read_ahead(models, members[min(k + 32, len(members) - 1)] * width + column)
                simd.store(room, k * WIDTH, simd.load(models, members[k] * width + column, WIDTH))
            for run in range(first, stop):
                _read_ahead(data, runs.rays[run + _READ_AHEAD] * width + column)
                at, span = (
                    runs.rays[run] * width + column,
                    slice(runs.entry_bounds[run], runs.entry_bounds[run + 1]),
                )
                total = integrate_lanes(
                    runs.places[span], runs.lengths[span], room, WIDTH, 0, WIDTH
                )
                simd.store(data, at, simd.load(data, at, WIDTH) + total)


@lean_kernel
def _backward(tile: int, runs: _Runs, room: Array, models: Array, data: Array) -> None:
    """Set one tile's cells. ``room`` holds zeros, before and after."""
    width, zeros = models.shape[1], simd.splat(room.dtype.type(0), WIDTH)
    members = runs.members[runs.member_bounds[tile] : runs.member_bounds[tile + 1]]
    for column in range(0, width, WIDTH):
        for run in range(runs.run_bounds[tile], runs.run_bounds[tile + 1]):
            _read_ahead(data, runs.rays[run + _READ_AHEAD] * width + column)
            span = slice(runs.entry_bounds[run], runs.entry_bounds[run + 1])
            values = simd.load(data, runs.rays[run] * width + column, WIDTH)
            smear_lanes(runs.places[span], runs.lengths[span], room, WIDTH, 0, values, WIDTH)
        for k in range(len(members)):
            _read_ahead(models, members[min(k + 32, len(members) - 1)] * width + column)
            simd.store(models, members[k] * width + column, simd.load(room, k * WIDTH, WIDTH))
            simd.store(room, k * WIDTH, zeros)


@inlined
def _read_ahead(data: Array, at: int) -> None:
    simd.prefetch(data, at)
    simd.prefetch(data, at + WIDTH // 2)
    simd.prefetch(data, at + WIDTH - 1)
