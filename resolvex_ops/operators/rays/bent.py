"""First-arrival rays through a velocity model."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.threads import in_threads, thread_count
from ...core.types import Array
from ..eikonal.medium import Medium, Wave
from .backtracking import descend
from .polylines import Cells, Measures, Polylines
from .stored import Matrix


class _Fan(NamedTuple):
    rows: Array
    rays: Polylines
    matrix: Matrix
    derivative: Matrix | None
    times: Array


class BentRays:
    """Rays between points in cell units. One march serves a fan: the rays that share an end."""

    def __init__(self, medium: Medium, sources: Array, receivers: Array, dtype: np.dtype) -> None:
        self.medium, self.grid, self.dtype, self.count = medium, medium.grid, dtype, len(sources)
        self.cells = _cells(medium)
        ends = _sensors(medium, sources, "sources"), _sensors(medium, receivers, "receivers")
        by_source, by_receiver = _groups(sources), _groups(receivers)
        # A tie goes by the points themselves, so that it never matters which end is the source.
        counts = len(by_receiver), len(by_source)
        self.reciprocal = (counts[0], receivers.tobytes()) < (counts[1], sources.tobytes())
        self.fans = by_receiver if self.reciprocal else by_source
        self.origins, self.targets = ends[::-1] if self.reciprocal else ends

    def measure(self) -> Measures:
        fans = self._by_fan(lambda fan: (fan.matrix, fan.derivative, fan.times))
        matrices, derivatives, times = map(list, zip(*fans, strict=True))
        derivative = Matrix.joined(self.fans, derivatives) if derivatives[0] else None
        return Measures(Matrix.joined(self.fans, matrices), derivative, self._in_order(times))

    def times(self) -> Array:
        return self._in_order(self._by_fan(lambda fan: fan.times))

    def matrix(self) -> Matrix:
        return self.measure().matrix

    def forward(self, models: Array) -> Array:
        return self._in_order(self._by_fan(lambda fan: fan.matrix.forward(models)))

    def backward(self, data: Array) -> Array:
        return self._summed(lambda fan: fan.matrix.backward(data[fan.rows]))

    def normal_diagonal(self, squares: Array) -> Array:
        return self._summed(lambda fan: fan.matrix.normal_diagonal(squares[fan.rows]))

    def row(self, i: int) -> tuple[Array, Array]:
        return next(self._measured([np.array([i])])).matrix.row(0)

    def paths(self) -> list[Array]:
        paths: dict[int, Array] = {}
        for fan in self._measured(self.fans):
            paths.update(zip(fan.rows, fan.rays.paths(), strict=True))
        return [paths[row][:: 1 if self.reciprocal else -1] for row in range(self.count)]

    def _in_order(self, by_fan: list[Array]) -> Array:
        return np.concatenate(by_fan)[np.argsort(np.concatenate(self.fans))]

    def _by_fan(self, function: Callable[[_Fan], Any]) -> list[Any]:
        results: dict[int, Any] = {}

        def work(part: int, parts: int, queue: Iterator[Array]) -> None:
            for fan in self._measured(queue):
                results[fan.rows[0]] = function(fan)

        in_threads(work, self._thread_count(), iter(self.fans))
        return [results[rows[0]] for rows in self.fans]

    def _summed(self, function: Callable[[_Fan], Array]) -> Array:
        def work(part: int, parts: int) -> Any:
            return sum(map(function, self._measured(self.fans[part::parts])))

        first, *others = in_threads(work, self._thread_count())
        return sum(others, first)

    def _thread_count(self) -> int:
        return min(thread_count(30 * self.grid.size * len(self.fans)), len(self.fans))

    def _measured(self, fans: Iterable[Array]) -> Iterator[_Fan]:
        slots = np.zeros(self.grid.size, np.int64)
        for rows, rays in self._traced(fans):
            matrix, derivative, times = rays.measure(self.cells, slots)
            yield _Fan(rows, rays, matrix.astype(self.dtype), derivative, times)

    def _traced(self, fans: Iterable[Array]) -> Iterator[tuple[Array, Polylines]]:
        wave, grid = Wave(self.medium, gradients=True), self.grid
        room = np.empty((64 * sum(grid.shape), grid.ndim))
        for rows in fans:
            origin, targets = self.origins[rows[0]], self.targets[rows]
            hosts = targets[:, 1, : grid.ndim].astype(np.intp) - 1
            wave.start_from(
                origin[0, : grid.ndim] - 0.5, origin[1, : grid.ndim].astype(np.intp) - 1
            )
            unreached = rows[np.isinf(wave.times[tuple(hosts.T)])]
            if unreached.size:
                ray = unreached[0]
                raise InputError(
                    f"no chain of active cells joins sources[{ray}] to receivers[{ray}]; "
                    "check active, in which cells must share a face to be joined"
                )
            bounds = np.empty(len(rows) + 1, np.int64)
            while not descend(wave.lattice, wave.front, origin, targets, room, bounds):
                room = np.empty((4 * len(room), grid.ndim))
            yield rows, Polylines(grid, room[: bounds[-1]].copy(), bounds)


def _cells(medium: Medium) -> Cells:
    slowness = medium.lattice.slowness.reshape(medium.padded_shape)[medium.interior]
    slowness = np.where(medium.active, slowness, np.inf).ravel()
    return Cells(medium.hosts, medium.stretch, slowness, _planes(medium))


def _planes(medium: Medium) -> Array:
    """The slowness in each cell as a linear function of position: its slopes, then its constant.

    With constant cells, a ray's time would jerk whenever its deepest point crossed a face. A slope
    is the lesser of the two nearest differences, so that a sharp interface stays sharp.
    """
    grid, padded = medium.grid, medium.lattice.slowness.reshape(medium.padded_shape)
    here, planes = padded[medium.interior], np.empty((*grid.shape, grid.ndim + 1))
    planes[..., -1] = here.ravel()[medium.hosts].reshape(grid.shape)
    for axis, index in enumerate(np.indices(grid.shape, sparse=True)):
        lower, low, high, higher = (
            np.roll(padded, k, axis)[medium.interior] for k in (2, 1, -1, -2)
        )
        behind = np.where(low > 0, here - low, higher - high)
        ahead = np.where(high > 0, high - here, low - lower)
        slope = np.clip(0, np.minimum(behind, ahead), np.maximum(behind, ahead))
        known = np.where(low > 0, (high > 0) | (lower > 0), (high > 0) & (higher > 0))
        planes[..., axis] = np.clip(slope * known, -here / 3, here / 3)
        planes[..., -1] -= planes[..., axis] * (index + 0.5)
    return planes.reshape(grid.size, -1)


def _sensors(medium: Medium, positions: Array, name: str) -> Array:
    """Each point and its nearest active node, in node indices and padded to four lanes."""
    sensors = np.zeros((len(positions), 2, 4))
    sensors[:, 0, : medium.grid.ndim] = positions + 0.5
    sensors[:, 1, : medium.grid.ndim] = medium.hosts_of(positions, name) + 1
    return sensors


def _groups(points: Array) -> list[Array]:
    """The indices of each set of equal points."""
    order = np.lexsort(points.T)
    return np.split(order, 1 + np.flatnonzero(np.diff(points[order], axis=0).any(axis=1)))
