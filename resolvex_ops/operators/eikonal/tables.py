"""Traveltime tables."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ...core.grid import Grid, as_grid, in_cell_units
from ...core.memory import require_memory
from ...core.threads import in_threads, thread_count
from ...core.types import Array
from .medium import Medium, Wave


def traveltimes(
    grid: Grid,
    velocity: ArrayLike,
    stations: ArrayLike,
    *,
    active: ArrayLike | None = None,
    anisotropy: ArrayLike | None = None,
) -> Array:
    """First-arrival times from each station to every cell centre.

    Solves the eikonal equation ``|∇T| = 1/v`` by second-order fast marching, in the factored form
    ``T = τ·|x − station|``. That is exact for a constant velocity, wherever the station lies.

    Parameters
    ----------
    grid : Grid
    velocity : float or array
        Velocity at the cell centres, flat or shaped.
    stations : array, shape (count, ndim)
        Points in the grid or on its boundary.
    active : array of bool, optional
        The cells that a wave may cross, such as those under the ground. The velocity of the others
        is ignored. A station may stand up to two cells outside the active ones.
    anisotropy : float or array, optional
        Horizontal over vertical velocity, less 1, of a medium that is elliptical about the
        vertical. ``velocity`` is then the horizontal one.

    Returns
    -------
    array, shape (count, *grid.shape)
        Times, which are infinite in cells that are inactive or that the wave cannot reach.
    """
    medium = Medium(as_grid(grid), velocity, active, anisotropy)
    positions = in_cell_units(grid, stations, "stations")
    hosts = medium.hosts_of(positions, "stations")
    count = len(positions)
    require_memory(8 * count * grid.size, "the tables", "use fewer stations or a coarser grid")
    tables = np.empty((count, *grid.shape))

    def fill(part: int, parts: int, queue: Iterator[int]) -> None:
        wave = Wave(medium)
        for station in queue:
            wave.start_from(positions[station], hosts[station])
            tables[station] = wave.times

    in_threads(fill, min(thread_count(30 * tables.size), max(count, 1)), iter(range(count)))
    return tables
