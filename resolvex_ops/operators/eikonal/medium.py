"""A velocity model made ready for marching, and a wave in it."""

import math

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from ...core.checks import as_mask, require
from ...core.errors import InputError
from ...core.grid import Grid
from ...core.memory import require_memory
from ...core.types import Array
from ..velocity import as_stretch, as_velocity
from .marching import Front, Lattice, march

# How far from the active cells a station may stand, in units of a cell's longest side.
_GREATEST_HEIGHT = 2
_BYTES_PER_CELL = 100


class Medium:
    """Slowness on the cell centres, inside a border of inactive ones.

    Attributes
    ----------
    active : array of bool
    hosts : array
        For each cell, the flat index of the nearest active one.
    stretch : array
        For each cell, horizontal over vertical velocity. Empty if the medium is isotropic.
    lattice : Lattice
        Without the anisotropy.
    """

    def __init__(
        self,
        grid: Grid,
        velocity: ArrayLike,
        active: ArrayLike | None,
        anisotropy: ArrayLike | None,
    ) -> None:
        require_memory(_BYTES_PER_CELL * grid.size, "fast marching", "use a coarser grid")
        self.grid = grid
        self.active = as_mask(True if active is None else active, grid.shape, "active")
        if not self.active.any():
            raise InputError("active is False everywhere; mark the cells under the ground as True")
        speeds = as_velocity(velocity, grid, self.active)
        padded = np.zeros(np.add(grid.shape, 2))
        self.interior = (slice(1, -1),) * grid.ndim
        np.divide(1, speeds, out=padded[self.interior], where=self.active)
        self.padded_shape = padded.shape
        self.hosts = _nearest_active(self.active, grid.spacing)
        strides = tuple(math.prod(padded.shape[axis + 1 :]) for axis in range(grid.ndim))
        self.lattice = Lattice(padded.ravel(), strides, grid.spacing)
        self.stretch = as_stretch(anisotropy, grid, self.active)

    def lattice_around(self, host: Array) -> Lattice:
        """The lattice with depth stretched so that one cell is isotropic, as factoring assumes."""
        if not len(self.stretch):
            return self.lattice
        stretches = self.stretch.reshape(self.grid.shape)
        stretch, ratio = float(stretches[tuple(host)]), np.ones(self.padded_shape)
        np.divide(stretch, stretches, out=ratio[self.interior])
        *across, down = self.grid.spacing
        return self.lattice._replace(spacing=(*across, stretch * down), ratio=ratio.ravel())

    def hosts_of(self, positions: Array, name: str) -> Array:
        """Indices of the active cell in or near which each point, given in cell units, stands."""
        grid = self.grid
        cells = np.minimum(positions.astype(np.intp), np.subtract(grid.shape, 1))
        nearest = self.hosts[np.ravel_multi_index(tuple(cells.T), grid.shape)]
        hosts = np.column_stack(np.unravel_index(nearest, grid.shape))
        gaps = (positions - np.clip(positions, hosts, hosts + 1)) * grid.spacing
        require(
            np.linalg.norm(gaps, axis=1) <= _GREATEST_HEIGHT * max(grid.spacing) * (1 + 1e-9),
            grid.origin + positions * grid.spacing,
            name,
            f"that is over {_GREATEST_HEIGHT} cells from any active cell: check active and depths",
        )
        return hosts


class Wave:
    """The first arrivals from one station at a time, in arrays that are used again.

    Its ``lattice`` is the one in which the front's gradients point along the rays.
    """

    def __init__(self, medium: Medium, *, gradients: bool = False) -> None:
        self.medium, nodes = medium, len(medium.lattice.slowness)
        self.lattice = medium.lattice
        self.front = Front(
            time=np.empty(nodes),
            pace=np.empty(nodes),
            place=np.empty(nodes, np.int64),
            heap=np.empty(nodes + 2, np.int64),
            gradient=np.zeros((nodes if gradients else 0, 4)),
        )

    def start_from(self, position: Array, host: Array) -> None:
        """March from a point in cell units, whose nearest active cell has the indices ``host``."""
        lattice = self.medium.lattice_around(host)
        march(lattice, self.front, position + 0.5, host + 1)
        self.lattice = lattice._replace(ratio=None)

    @property
    def times(self) -> Array:
        """A view of the times at the cell centres."""
        return self.front.time.reshape(self.medium.padded_shape)[self.medium.interior]


def _nearest_active(active: Array, spacing: tuple[float, ...]) -> Array:
    if active.all():
        return np.arange(active.size)
    # On a staircase, the cell below wins a tie with the cell beside.
    sampling = (*spacing[:-1], spacing[-1] * 0.999)
    indices = scipy.ndimage.distance_transform_edt(
        ~active, sampling, return_distances=False, return_indices=True
    )
    return np.ravel_multi_index(tuple(indices), active.shape).ravel()
