"""Regular grids of cells, and points in them."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .checks import as_array, as_count, require
from .errors import InputError
from .types import Array, Shape


@dataclass(frozen=True, init=False)
class Grid:
    """Equal cells in one, two or three dimensions, with values at their centres.

    Depth is the last axis, positive down. Models are arrays of ``shape``, in C order.

    Parameters
    ----------
    shape : int or sequence of int
        Cells along each axis.
    spacing : float or sequence of float
        Size of a cell, for all axes or for each.
    origin : float or sequence of float
        The outer corner of the first cell.
    """

    shape: Shape
    spacing: tuple[float, ...]
    origin: tuple[float, ...]

    def __init__(self, shape: ArrayLike, spacing: ArrayLike, origin: ArrayLike = 0) -> None:
        counts = tuple(as_count(n, "shape", minimum=1) for n in np.ravel(shape).tolist())
        if not 1 <= len(counts) <= 3:
            raise InputError(f"shape must have 1, 2 or 3 axes, not {len(counts)}")
        sizes = per_axis(spacing, len(counts), "spacing")
        require(sizes > 0, sizes, "spacing", "cells need a positive size")
        object.__setattr__(self, "shape", counts)
        object.__setattr__(self, "spacing", tuple(sizes.tolist()))
        object.__setattr__(self, "origin", tuple(per_axis(origin, len(counts), "origin").tolist()))

    @classmethod
    def from_centers(cls, *axes: ArrayLike) -> Self:
        """The grid whose cells are centred on evenly spaced, increasing coordinates."""
        counts, spacings, corners = [], [], []
        for index, axis in enumerate(axes):
            name = f"axes[{index}]"
            given = as_array(axis, name, real=True)
            if given.ndim != 1 or given.size < 2:
                raise InputError(f"{name} must list at least two centres, to give the spacing")
            centers = given.astype(float)
            even, spacing = np.linspace(centers[0], centers[-1], centers.size, retstep=True)
            if spacing <= 0:
                raise InputError(f"{name} must increase; reverse it, and the model along it")
            slack = 1e-4 * spacing + 2 * np.spacing(np.abs(given).max())
            require(np.abs(centers - even) <= slack, centers, name, "centres must be evenly spaced")
            counts.append(centers.size)
            spacings.append(spacing)
            corners.append(centers[0] - spacing / 2)
        return cls(counts, spacings, corners)

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    @property
    def edges(self) -> tuple[Array, ...]:
        """Coordinates of the cell faces, one array per axis."""
        axes = zip(self.shape, self.spacing, self.origin, strict=True)
        return tuple(corner + size * np.arange(count + 1) for count, size, corner in axes)

    @property
    def centers(self) -> tuple[Array, ...]:
        """Coordinates of the cell centres, one array per axis."""
        return tuple((faces[:-1] + faces[1:]) / 2 for faces in self.edges)


def as_grid(grid: object) -> Grid:
    """An operator's ``grid`` argument."""
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a Grid(shape, spacing), not {type(grid).__name__}")
    return grid


def carried_grid(operators: Any, size: int) -> Grid | None:
    """The first ``grid`` of ``size`` cells on these operators, or on those they are made of."""
    for operator in operators:
        grid = getattr(operator, "grid", None)
        if isinstance(grid, Grid) and grid.size == size:
            return grid
        # PyLops keeps the parts of multiples, products and sums in `args`, and of stacks in `ops`.
        parts = [*getattr(operator, "args", ())[::-1], *getattr(operator, "ops", ())]
        if grid := carried_grid(parts, size):
            return grid
    return None


def per_axis(values: ArrayLike, ndim: int, name: str) -> Array:
    """One float for each axis, from one number or ``ndim`` of them."""
    array = as_array(values, name, real=True).astype(float)
    if array.shape not in ((), (ndim,)):
        raise InputError(f"{name} must be one number or {ndim}, one per axis, not {array.size}")
    return np.broadcast_to(array, ndim).copy()


def as_points(points: ArrayLike, ndim: int, name: str) -> Array:
    """A float64 ``(count, ndim)`` array. A single point may be flat."""
    array = as_array(points, name, real=True).astype(float)
    if array.ndim < 2 and (ndim == 1 or array.size == ndim):
        array = array.reshape(-1, ndim)
    if array.ndim != 2 or array.shape[1] != ndim:
        hint = "; transpose it" if array.ndim == 2 and array.shape[0] == ndim else ""
        raise InputError(f"{name} must have shape (count, {ndim}), not {array.shape}{hint}")
    return array


def in_cell_units(grid: Grid, points: ArrayLike, name: str) -> Array:
    """Points counted in cells from the grid's corner. A point outside the grid is refused."""
    given = as_points(points, grid.ndim, name)
    position = (given - grid.origin) / grid.spacing
    far_corner = grid.origin + np.multiply(grid.shape, grid.spacing)
    rounding = 8 * np.spacing(np.abs(far_corner) + np.abs(grid.origin)) / grid.spacing
    slack = rounding + 1e-7 * np.array(grid.shape)
    inside = ((position >= -slack) & (position <= grid.shape + slack)).all(axis=1)
    spans = " × ".join(
        f"[{a:.10g}, {b:.10g}]" for a, b in zip(grid.origin, far_corner, strict=True)
    )
    require(inside, given, name, f"that is outside the grid, {spans}: enlarge the grid")
    return np.clip(position, 0, grid.shape)
