"""One table for each station: kept if all fit in memory, and otherwise written as needed."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core.aligned import aligned_zeros
from ...core.grid import Grid
from ...core.threads import in_threads, thread_count
from ...core.types import Array
from .arrivals import Batch
from .media import Medium, as_triple
from .packing import NEVER, Recipe, Target
from .tiles import LANES, Tiling

# Tables that are not kept are written in pieces of this size, which stay in the cache.
_PIECE_BYTES = 8_000_000


def table_bytes(recipe: Recipe, dtype: np.dtype, tiles: int) -> int:
    """The size of one station's table."""
    return tiles * ((1 + recipe.factors + recipe.slopes) * LANES * dtype.itemsize + 8)


class Tables:
    """The tables of every station in a medium, in the form that the kernels read."""

    def __init__(
        self,
        grid: Grid,
        tiling: Tiling,
        medium: Medium,
        recipe: Recipe,
        dtype: np.dtype,
        *,
        keep: bool,
    ) -> None:
        self.recipe, self.tiling, self.dtype, self.pairs = recipe, tiling, dtype, medium.pairs
        self._positions = medium.stations - [centers[0] for centers in grid.centers]
        self._medium = None if keep else medium
        if keep:
            count = len(self._positions)
            self._values, self._heads = self._allocate(count, len(tiling))

            def fill(part: int, parts: int) -> None:
                for station in range(part, count, parts):
                    table, heads = self._values[station], self._heads[station]
                    self._pack(medium, station, tiling.corners, table, heads)

            in_threads(fill, thread_count(count * grid.size))

    @property
    def kept(self) -> bool:
        return self._medium is None

    @property
    def station_count(self) -> int:
        return len(self._positions)

    def sample(self, cells: Array) -> tuple[Array, Array]:
        """Times in samples, infinite where no wave arrives, and factors, at some flat cells.

        Their shapes are ``(*cells.shape, stations)`` and ``(*cells.shape, stations, factors)``.
        """
        tiles, lanes = np.divmod(self.tiling.slots[cells.ravel()], LANES)
        if self._medium is None:
            values, heads = self._values, self._heads
        else:
            chosen, tiles = np.unique(tiles, return_inverse=True)
            values, heads = self._allocate(self.station_count, len(chosen))
            corners = self.tiling.corners[chosen]
            for station in range(self.station_count):
                self._pack(self._medium, station, corners, values[station], heads[station])
        places = lanes[:, None] + LANES * np.arange(1 + self.recipe.factors)
        fields = np.moveaxis(values[:, tiles[:, None], places], 0, 1).astype(float)
        times = fields[..., 0] + heads[:, tiles, 0].T
        times[times > NEVER / 2] = np.inf
        shape = (*cells.shape, self.station_count)
        return times.reshape(shape), fields[..., 1:].reshape(*shape, self.recipe.factors)

    def batches(self, stations: Array) -> Iterator[tuple[slice, Batch]]:
        """Runs of the tiled image that cover it, each with the tables of these stations."""
        if self._medium is None:
            yield slice(None), Batch(self._values, self._heads, stations)
            return
        rows = np.arange(len(stations))
        step = _PIECE_BYTES // table_bytes(self.recipe, self.dtype, len(rows))
        step = min(max(step, 256), len(self.tiling))
        values, heads = self._allocate(len(rows), step)
        for first in range(0, len(self.tiling), step):
            corners = self.tiling.corners[first : first + step]
            for row, station in enumerate(stations):
                self._pack(self._medium, station, corners, values[row], heads[row])
            yield (
                slice(first * LANES, (first + step) * LANES),
                Batch(values, heads, rows),
            )

    def _allocate(self, stations: int, tiles: int) -> tuple[Array, Array]:
        # An odd length keeps the same tile of different stations in different cache sets.
        shape = (stations, tiles | 1)
        fields = 1 + self.recipe.factors + self.recipe.slopes
        return aligned_zeros((*shape, fields * LANES), self.dtype), np.zeros((*shape, 2), np.int32)

    def _pack(
        self, medium: Medium, station: int, corners: Array, table: Array, heads: Array
    ) -> None:
        target = Target(corners, as_triple(self._positions[station]), table, heads)
        medium.pack(station, self.recipe, target)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self.kept:
            self._values = aligned_zeros(self._values.shape, self.dtype)
            self._values[:] = state["_values"]
