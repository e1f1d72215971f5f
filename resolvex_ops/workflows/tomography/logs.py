"""Velocity logs, as data on single cells."""

from typing import NamedTuple

import numpy as np
import scipy.ndimage
import scipy.sparse

from ...core.types import Array
from .domain import Domain

# Where a log bends, the mean of a cell may differ from its readings by this share of the bend.
_OF_BEND = 0.2


class Logs(NamedTuple):
    """The log slowness of some ``cells``, its error, and the number of the hole that gave it.

    A fit raises the weight of each by its ``emphasis``, which the error bars ignore.
    """

    cells: Array
    values: Array
    errors: Array
    holes: Array
    emphasis: Array | float = 1.0

    def rows(self, factors: Array, size: int) -> scipy.sparse.csr_array:
        """The matrix that takes these cells from a model, each with a factor."""
        entries = factors, (np.arange(len(factors)), self.cells)
        return scipy.sparse.csr_array(entries, (len(factors), size))

    def blurred(self) -> "Logs":
        """With room for a boundary that lies somewhere within a cell."""
        is_inner = self.holes[:-2] == self.holes[2:]
        bends = np.zeros(len(self.cells))
        bends[1:-1] = is_inner * np.diff(self.values, 2)
        return self._replace(errors=np.hypot(self.errors, _OF_BEND * bends), emphasis=1.0)


def logs_in(domain: Domain, rows: Array) -> Logs | None:
    """Average rows of (position, velocity, std) in each cell. A fixed cell needs none."""
    grid, points, (velocity, std) = domain.grid, rows[:, :-2], rows[:, -2:].T
    *column, level = (
        np.searchsorted(edges[1:-1], axis, side="right")
        for edges, axis in zip(grid.edges, points.T, strict=True)
    )
    # A reading just under the ground may lie in a cell whose centre is in the air.
    cells = domain.extended(np.arange(grid.size).reshape(grid.shape))[*column, level]
    if not (is_free := domain.free.ravel()[cells]).any():
        return None
    cells, members, counts = np.unique(cells[is_free], return_inverse=True, return_counts=True)
    readings, relative = -np.log(velocity[is_free]), (std / velocity)[is_free]
    # The ground varies within a cell too, so no one reading stands for it, however precise.
    plain = np.bincount(members, readings) / counts
    scatter = np.bincount(members, (readings - plain[members]) ** 2) / counts
    weights = 1 / np.maximum(relative**2, scatter[members])
    total = np.bincount(members, weights)
    footprint = np.zeros(domain.surface.shape, bool)
    footprint.flat[cells // grid.shape[-1]] = True
    holes = scipy.ndimage.label(footprint, np.ones((3,) * footprint.ndim))[0]
    holes = holes.flat[cells // grid.shape[-1]]
    order = np.lexsort((cells % grid.shape[-1], holes))
    logs = cells, np.bincount(members, weights * readings) / total, total**-0.5, holes
    return Logs(*(each[order] for each in logs))
