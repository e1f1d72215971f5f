"""Share the traces among threads, and take them through the kernels a group at a time."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from ...core.aligned import aligned_zeros
from ...core.memory import available_bytes
from ...core.threads import in_threads, thread_count
from ...core.types import Array
from . import kernels
from .arrivals import Tile
from .filtering import STRIDE, Bank, Filters
from .kernels import COLUMNS
from .scattered import Queue
from .tables import Tables
from .tiles import LANES
from .windows import longest_span, room_for_halves

# Fewer columns than this are quicker one by one than as a block.
_NARROWEST_BLOCK = 5

# Traces in a group. Their samples around one tile should stay in the second-level cache, unless the
# tables are written anew for each group.
_GROUP, _BLOCK_GROUP, _UNKEPT_GROUP = 512, 16, 1024
_MOST_SPIKES = 2**22


class Products:
    """The forward and adjoint products, and the diagonal of the normal operator."""

    def __init__(self, tables: Tables, bank: Bank, samples: int) -> None:
        self._tables, self._samples, self._dtype = tables, samples, tables.dtype
        self._bank = bank._replace(taps=bank.taps.astype(self._dtype))
        self._order = _compact_order(tables.pairs)
        self._slots, self._size = tables.tiling.slots, len(tables.tiling) * LANES

    def forward(self, models: Array) -> Array:
        data = np.empty((len(self._order), self._samples, models.shape[1]), self._dtype)
        for column, width in _passes(models.shape[1]):
            images = aligned_zeros((self._size, width), self._dtype)
            columns = models[:, column : column + width]
            images[self._slots, : columns.shape[1]] = columns
            # Groups write to traces of their own, so a thread takes whichever is next.
            in_threads(self._spread, self._threads(width), itertools.count(), images, data, column)
        return data.reshape(-1, models.shape[1])

    def adjoint(self, data: Array) -> Array:
        models = np.empty((len(self._slots), data.shape[1]), self._dtype)
        traces = data.reshape(len(self._order), self._samples, data.shape[1])
        for column, width in _passes(data.shape[1]):
            kernel = kernels.collect if width == 1 else kernels.collect_block
            images = self._sum(kernel, self._bank, traces, column, width)
            models[:, column : column + width] = images[:, : data.shape[1] - column]
        return models

    def energy(self, squared_weights: Array) -> Array:
        """The squared norm of each weighted column, from weights shaped like the data."""
        bank = self._bank.energy_filters()
        energies = self._sum(kernels.collect_energy, bank, squared_weights[..., None], 0, 1)
        return np.maximum(energies, 0)  # An FFT's rounding can take a dark cell below zero.

    def _spread(
        self, part: int, parts: int, turns: Iterator[int], images: Array, data: Array, column: int
    ) -> None:
        bank, width = self._bank, images.shape[1]
        groups, spikes = self._groups(turns, parts, bank, width, adjoint=False)
        filters, queue = Filters(bank, self._samples, spikes), Queue.empty(self._dtype)
        kernel, shares = (kernels.spread, 2) if bank.levels == 1 else (kernels.spread_blended, 4)
        sums = aligned_zeros((shares * spikes.size if width == 1 else 0,), self._dtype)
        for traces, stations, tile in groups:
            for cells, batch in self._tables.batches(stations):
                if width > 1:
                    kernels.spread_block(batch, tile, images[cells], spikes, queue)
                else:
                    kernel(batch, tile, images[cells], spikes, queue, sums)
            filters.record(data, traces, column)

    def _sum(
        self, kernel: Callable[..., None], bank: Bank, data: Array, column: int, width: int
    ) -> Array:
        def collect(part: int, parts: int) -> Array:
            images = aligned_zeros((self._size, width), self._dtype)
            # Fixed turns keep the order of the sum, and so its rounding, the same in every run.
            turns = itertools.count(part, parts)
            groups, spikes = self._groups(turns, parts, bank, width, adjoint=True)
            filters, queue = Filters(bank, self._samples, spikes), Queue.empty(self._dtype)
            room = [room_for_halves(spikes)] if kernel is kernels.collect else []
            for traces, stations, tile in groups:
                filters.correlate(data, traces, column)
                for cells, batch in self._tables.batches(stations):
                    kernel(batch, tile, images[cells], spikes, queue, *room)
            return images

        # Each thread sums into an image of its own.
        threads, image_bytes = self._threads(width), self._size * width * self._dtype.itemsize
        if threads * image_bytes > 1e8:
            threads = max(1, min(threads, available_bytes() // (2 * image_bytes)))
        total, *others = in_threads(collect, threads)
        for other in others:
            total += other
        return total.take(self._slots, axis=0)

    def _threads(self, width: int) -> int:
        work = len(self._order) * self._size * (1 if width == 1 else 4) / 8
        return min(thread_count(work), len(self._order))

    def _groups(
        self, turns: Iterator[int], parts: int, bank: Bank, width: int, *, adjoint: bool
    ) -> tuple[Iterator[tuple[Array, Array, Tile]], Array]:
        """One thread's groups of traces, each with its stations; and the spikes for one group."""
        # An odd number of cache lines keeps the same sample of each row in a different cache set.
        row = ((bank.lead + self._samples + STRIDE) // LANES + 1 | 1) * LANES + (width == COLUMNS)
        shape = (bank.levels, row, width)
        size = _BLOCK_GROUP if width > 1 else _GROUP // min(bank.levels, 4)
        size = size if self._tables.kept else _UNKEPT_GROUP
        size = max(1, min(size, _MOST_SPIKES // math.prod(shape)))
        count = min(-(-len(self._order) // (size * parts)) * parts, len(self._order))
        edges = np.arange(count + 1) * len(self._order) // count
        recipe, levels = self._tables.recipe, self._bank.levels
        stride = (1 + recipe.factors + recipe.slopes) * LANES
        values = aligned_zeros((2 * size * stride,), self._dtype)
        starts = np.empty(len(values), np.intp)
        span = longest_span(recipe, self._dtype, adjoint=adjoint)

        def group(k: int) -> tuple[Array, Array, Tile]:
            traces = self._order[edges[k] : edges[k + 1]]
            stations, pairs = np.unique(self._tables.pairs[traces].ravel(), return_inverse=True)
            offsets = (stride * pairs).astype(np.uint32)
            form = (recipe.factors, recipe.slopes, bank.lead + self._samples, levels, row, span)
            return traces, stations, Tile(values, starts, offsets, *form)

        spikes = aligned_zeros((int(np.diff(edges).max()), *shape), self._dtype)
        return map(group, itertools.takewhile(lambda k: k < count, turns)), spikes


def _passes(columns: int) -> Iterator[tuple[int, int]]:
    """The first column and the width of each pass over the tables."""
    column = 0
    while column < columns:
        width = COLUMNS if columns - column >= _NARROWEST_BLOCK else 1
        yield column, width
        column += width


def _compact_order(pairs: Array) -> Array:
    """Traces along a Z-curve through (source, receiver), so that a run of them shares stations."""
    keys = np.zeros(len(pairs), np.int64)
    for side in (0, 1):
        ranks = np.unique(pairs[:, side], return_inverse=True)[1]
        for bit in range(int(ranks.max()).bit_length()):
            keys |= (ranks >> bit & 1) << (2 * bit + 1 - side)
    return np.argsort(keys, kind="stable")
