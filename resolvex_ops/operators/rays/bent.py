"""First-arrival rays through a velocity model."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.threads import in_threads, thread_count
from ...core.types import Array
from ..eikonal.medium import Medium, Wave
from .descent import descend
from .polylines import Polylines
from .stored import Matrix


class BentRays:
    """Rays between points in cell units. One march serves a fan: the rays that share an end."""

    def __init__(self, medium: Medium, sources: Array, receivers: Array, dtype: np.dtype) -> None:
        self.medium, self.grid, self.dtype, self.count = medium, medium.grid, dtype, len(sources)
        ends = _sensors(medium, sources, "sources"), _sensors(medium, receivers, "receivers")
        by_source, by_receiver = _groups(sources), _groups(receivers)
        self.reciprocal = len(by_receiver) < len(by_source)
        self.fans = by_receiver if self.reciprocal else by_source
        self.origins, self.targets = ends[::-1] if self.reciprocal else ends

    def times_and_matrix(self) -> tuple[Array, Matrix]:
        matrix = Matrix.joined(self._by_fan(lambda rows, piece: (rows, piece)))
        return matrix.forward(self.medium.slowness[:, None])[:, 0], matrix.astype(self.dtype)

    def times(self) -> Array:
        return self.forward(self.medium.slowness[:, None])[:, 0]

    def matrix(self) -> Matrix:
        return self.times_and_matrix()[1]

    def forward(self, models: Array) -> Array:
        pieces = self._by_fan(lambda rows, piece: piece.astype(models.dtype).forward(models))
        return np.concatenate(pieces)[np.argsort(np.concatenate(self.fans))]

    def backward(self, data: Array) -> Array:
        return self._summed(lambda rows, piece: piece.astype(self.dtype).backward(data[rows]))

    def normal_diagonal(self, squares: Array) -> Array:
        return self._summed(lambda rows, piece: piece.normal_diagonal(squares[rows]))

    def row(self, i: int) -> tuple[Array, Array]:
        return next(self._pieces([np.array([i])]))[1].astype(self.dtype).row(0)

    def paths(self) -> list[Array]:
        paths: dict[int, Array] = {}
        for rows, rays in self._traced(self.fans):
            paths.update(zip(rows, rays.paths(), strict=True))
        return [paths[row][:: 1 if self.reciprocal else -1] for row in range(self.count)]

    def _by_fan(self, function: Callable[[Array, Matrix], Any]) -> list[Any]:
        """What ``function`` makes of each fan's rows and matrix."""
        results: dict[int, Any] = {}

        def work(part: int, parts: int, queue: Iterator[Array]) -> None:
            for rows, piece in self._pieces(queue):
                results[rows[0]] = function(rows, piece)

        in_threads(work, self._thread_count(), iter(self.fans))
        return [results[rows[0]] for rows in self.fans]

    def _summed(self, function: Callable[[Array, Matrix], Array]) -> Array:
        def work(part: int, parts: int) -> Any:
            return sum(function(*fan) for fan in self._pieces(self.fans[part::parts]))

        first, *others = in_threads(work, self._thread_count())
        return sum(others, first)

    def _thread_count(self) -> int:
        return min(thread_count(30 * self.grid.size * len(self.fans)), len(self.fans))

    def _pieces(self, fans: Iterable[Array]) -> Iterator[tuple[Array, Matrix]]:
        slots = np.zeros(self.grid.size, np.int64)
        for rows, rays in self._traced(fans):
            yield rows, rays.matrix(self.medium.hosts, slots)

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
            while not descend(self.medium.lattice, wave.front, origin, targets, room, bounds):
                room = np.empty((4 * len(room), grid.ndim))
            yield rows, Polylines(grid, np.clip(room[: bounds[-1]], 0, grid.shape), bounds)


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
