"""Paths through a smooth velocity, from the eikonal and transport equations.

With J the width of a ray tube for each radian at its station, R = √(J_s·J_r) and::

    B = |τ_zξ·τ_x − τ_xξ·τ_z| = (1 + cos γ)/c² · (turn of one ray + turn of the other)

A ray's turn is the change of its angle at the cell as the midpoint ξ moves. By reciprocity that is
(c/c₀)·cos β/J, where the ray leaves its station, of velocity c₀, at β from the vertical.

References
----------
Vuik, Sevink and Herman (1996), A preconditioned Krylov subspace method for the solution of least
squares problems in inverse scattering, appendix A.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from ...core.aligned import aligned_zeros
from ...core.grid import Grid
from ...core.memory import require_memory
from ...core.threads import in_threads, thread_count
from ...core.types import Array
from ..eikonal import traveltimes
from ..transport import Transport, distances
from ..velocity import as_velocity

# T_B undoes spreading down to this share of the unfocused energy, and leaves deeper shadows dark.
_DEEPEST_SHADOW = 0.05


class _Wave(NamedTuple):
    """From one station, at the model's cells. The last two serve T_B alone."""

    times: Array
    width: Array  # J
    direction: Array | float = 0.0
    turn: Array | float = 0.0


class Background:
    """A velocity map, continued on the same cells up to the surface and out to the stations."""

    def __init__(self, grid: Grid, velocity: ArrayLike, midpoints: Array, offset: float) -> None:
        self._velocity = as_velocity(velocity, grid)
        self.typical = float(np.median(self._velocity))
        self._stations = np.stack([midpoints - offset / 2, midpoints + offset / 2], axis=1)
        beyond = [
            (grid.origin[0] - self._stations.min(), self._stations.max() - grid.edges[0][-1]),
            (grid.origin[1], 0),
        ]
        pads = np.ceil(np.maximum(beyond, 0) / np.c_[list(grid.spacing)]).astype(int)
        pads += [[1, 1], [0, 1]]  # for differences, and for a station that is moved down
        corner = grid.origin - pads[:, 0] * grid.spacing
        self._grid = Grid(grid.shape + pads.sum(axis=1), grid.spacing, corner)
        remedy = "check that midpoints, offset and grid share their unit and origin"
        require_memory(200 * self._grid.size, "a grid that reaches every station", remedy)
        self._inside = tuple(slice(a, a + n) for a, n in zip(pads[:, 0], grid.shape, strict=True))
        continued, edges = self._velocity, np.pad(self._velocity, pads, "edge")
        for axis, (before, after) in enumerate(pads):
            continued = _continued(continued, axis, before, after)
        self._continued = np.clip(continued, edges / 2, 2 * edges)

    def paths(self, sample: float, inverts: bool, depths: int) -> Array:
        """``(midpoints, x, 2, depths)``: lengths and amplitudes, as if all had ``typical`` speed.

        Lengths are in units of ``sample``. Depths past the grid's repeat its last length.
        """
        (nx, nz), count = self._velocity.shape, len(self._stations)
        remedy = "use fewer midpoints or larger cells"
        require_memory(16 * count * nx * depths, "the paths through this velocity", remedy)
        table = aligned_zeros((count, nx, 2, depths), np.dtype(float))
        transport, slowness = Transport(self._grid, self._continued), self.typical / self._velocity

        def fill(part: int, parts: int, queue: Iterator[int]) -> None:
            for j in queue:
                down, up = self._waves(transport, self._stations[j], inverts)
                table[j, :, 0, :nz] = (down.times + up.times) * (self.typical / sample)
                table[j, :, 0, nz:] = table[j, :, 0, nz - 1 : nz]
                spreading = np.sqrt(down.width * up.width) / sample
                if inverts:
                    opening = 1 + np.cos(down.direction - up.direction)
                    turn = (down.turn + up.turn) * sample
                    table[j, :, 1, :nz] = slowness * spreading * opening * turn
                else:
                    table[j, :, 1, :nz] = slowness / spreading

        in_threads(fill, min(thread_count(60 * count * self._grid.size), count), iter(range(count)))
        return table

    def _waves(self, transport: Transport, ends: Array, inverts: bool) -> list[_Wave]:
        """From a source and its receiver. T_B also needs the times from one cell under each."""
        depths = [0, self._grid.spacing[1]] if inverts else [0]
        # One call for all, since on a small grid its set-up costs more than a march.
        times = traveltimes(self._grid, self._continued, [(x, z) for x in ends for z in depths])
        pairs = zip(ends, np.split(times, 2), strict=True)
        return [self._wave(transport, x, *each) for x, each in pairs]

    def _wave(
        self, transport: Transport, x: float, times: Array, from_below: Array | None = None
    ) -> _Wave:
        grid, inside, station = self._grid, self._inside, np.array([x, 0.0])
        straight = distances(grid, station)
        place = (station - grid.origin) / grid.spacing - 0.5
        start = scipy.ndimage.map_coordinates(
            self._continued, place[:, None], order=1, mode="nearest"
        )
        focusing = transport.focusing(station, times)[inside]
        focusing = np.maximum(focusing, 1e-100 if from_below is None else _DEEPEST_SHADOW)
        width = straight[inside] * self._velocity / (start * focusing)
        if from_below is None:
            return _Wave(times[inside], width)

        # Time ÷ distance is smooth at the station, so it is what is differenced.
        pace = self._pace(times, straight)
        lowered = self._pace(from_below, distances(grid, np.array([x, grid.spacing[1]])))
        across, down = np.meshgrid(grid.centers[0] - x, grid.centers[1], indexing="ij")
        along_x, along_z = np.gradient(pace, *grid.spacing)
        squares = straight**2
        direction = np.arctan2(pace * across + squares * along_x, pace * down + squares * along_z)
        sinking = (pace * down - squares * (lowered - pace) / grid.spacing[1])[inside]
        cosine = np.minimum(np.abs(start * sinking / straight[inside]), 1)
        return _Wave(times[inside], width, direction[inside], cosine * focusing / straight[inside])

    def _pace(self, times: Array, straight: Array) -> Array:
        apart = straight > 1e-7 * min(self._grid.spacing)
        return np.divide(times, straight, out=1 / self._continued, where=apart)


def _continued(values: Array, axis: int, before: int, after: int) -> Array:
    """More cells along one axis, which keep the slope of each edge."""
    count = values.shape[axis]
    wanted = np.arange(-before, count + after)
    inner = np.clip(wanted, 0, max(count - 2, 0))
    first, second = values.take(inner, axis), values.take(inner + 1, axis, mode="clip")
    return first + np.expand_dims(wanted - inner, 1 - axis) * (second - first)
