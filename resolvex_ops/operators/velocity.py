"""The checks that every velocity model passes."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import as_array, flattened, require
from ..core.errors import InputError
from ..core.grid import Grid
from ..core.types import Array


def as_velocity(
    velocity: ArrayLike, grid: Grid, active: Array | None = None, name: str = "velocity"
) -> Array:
    """A float64 copy of ``grid.shape``, from one number or a flat or shaped model.

    Only the cells of the boolean mask ``active`` are checked. The others may hold anything.
    """
    return _as_map(velocity, grid, active, name, 0, "a velocity must be positive and finite")


def as_stretch(anisotropy: ArrayLike | None, grid: Grid, active: Array | None = None) -> Array:
    """Horizontal over vertical velocity, flat, from that less 1. Empty for an isotropic medium."""
    if anisotropy is None:
        return np.empty(0)
    if grid.ndim == 1:
        raise InputError("anisotropy needs a grid of 2 or 3 axes, with depth last")
    rule = "it is horizontal over vertical velocity, less 1, so must be finite and above -1"
    values = _as_map(anisotropy, grid, active, "anisotropy", -1, rule)
    return 1 + (values if active is None else np.where(active, values, 0)).ravel()


def _as_map(
    given: ArrayLike, grid: Grid, active: Array | None, name: str, floor: float, rule: str
) -> Array:
    values = as_array(given, name, real=True, finite=False).astype(float, copy=False)
    if values.ndim:
        values = flattened(values, grid.shape, name).reshape(grid.shape)
    acceptable = np.isfinite(values) & (values > floor)
    if active is not None and values.ndim:
        acceptable |= ~active
    require(acceptable, values, name, rule)
    return values if values.ndim else np.full(grid.shape, values)
