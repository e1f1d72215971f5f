"""The check that every velocity model passes."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import as_array, flattened, require
from ..core.grid import Grid
from ..core.types import Array


def as_velocity(
    velocity: ArrayLike, grid: Grid, active: Array | None = None, name: str = "velocity"
) -> Array:
    """A float64 copy of ``grid.shape``, from one number or a flat or shaped model.

    Only the cells of the boolean mask ``active`` are checked. The others may hold anything.
    """
    values = as_array(velocity, name, real=True, finite=False).astype(float, copy=False)
    if values.ndim:
        values = flattened(values, grid.shape, name).reshape(grid.shape)
    acceptable = np.isfinite(values) & (values > 0)
    if active is not None and values.ndim:
        acceptable |= ~active
    require(acceptable, values, name, "a velocity must be positive and finite")
    return values if values.ndim else np.full(grid.shape, values)
