"""The grid that a model lives on, and lattices of far-apart cells in it."""

import math
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.grid import Grid, as_grid
from ..core.types import Array, Shape
from ..solvers.problem import Problem

_CANDIDATES = 600


def grid_of(problem: Problem, grid: Grid | None) -> Grid:
    """The caller's grid, else an operator's, else unit cells in the shape of the model."""
    if grid is not None:
        if as_grid(grid).size != problem.unknowns:
            raise InputError(f"grid has {grid.size} cells, but the model has {problem.unknowns}")
        if len(problem.dims) > 1 and _lengths(problem.dims) != _lengths(grid.shape):
            raise InputError(f"grid has shape {grid.shape}, but the model has {problem.dims}")
        return grid
    found = _carried([problem.Op, *problem.regularizers], problem.unknowns)
    return found or Grid(problem.dims if len(problem.dims) <= 3 else problem.unknowns, 1)


def colouring(shape: Shape, count: int) -> Array:
    """One of ``count`` colours for each cell, such that cells of a colour are far apart.

    The colour is a·index modulo ``count``: a sheared lattice, for any count and any shape.
    """
    if count >= math.prod(shape):
        return np.arange(math.prod(shape))
    # Offsets within the radius of the densest packing, in thin grids too, nearest first.
    radius = 1
    while math.prod(min(radius, length) for length in shape) < 2 * count and radius < max(shape):
        radius += 1
    reach = np.minimum(radius, np.subtract(shape, 1))
    offsets = np.indices(2 * reach + 1).reshape(len(shape), -1).T - reach
    offsets = offsets[len(offsets) // 2 + 1 :]
    closeness = np.square(offsets).sum(axis=1) ** -2.0
    multipliers = np.random.default_rng(0).integers(1, count, (_CANDIDATES, len(shape)))
    multipliers[:, np.argmax(shape)] = 1
    periods = count // np.gcd(multipliers, count)
    costs = np.array([closeness[offsets @ each % count == 0].sum() for each in multipliers])
    # Rays and reflectors tend to follow the axes, and carry a response far along them.
    costs += ((periods < shape) / periods).sum(axis=1) / radius**2
    return np.tensordot(multipliers[costs.argmin()], np.indices(shape), 1).ravel() % count


def _carried(operators: Any, size: int) -> Grid | None:
    for operator in operators:
        grid = getattr(operator, "grid", None)
        if isinstance(grid, Grid) and grid.size == size:
            return grid
        # PyLops keeps the parts of multiples, products and sums in `args`, and of stacks in `ops`.
        parts = [*getattr(operator, "args", ())[::-1], *getattr(operator, "ops", ())]
        if grid := _carried(parts, size):
            return grid
    return None


def _lengths(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length > 1]
