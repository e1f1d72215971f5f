"""The grid that a problem's model lives on."""

from ..core.errors import InputError
from ..core.grid import Grid, as_grid, carried_grid
from .problem import Problem


def grid_of(problem: Problem, grid: Grid | None) -> Grid:
    """The caller's grid, else an operator's, else unit cells in the shape of the model."""
    if grid is not None:
        if as_grid(grid).size != problem.unknowns:
            raise InputError(f"grid has {grid.size} cells, but the model has {problem.unknowns}")
        if len(problem.dims) > 1 and _lengths(problem.dims) != _lengths(grid.shape):
            raise InputError(f"grid has shape {grid.shape}, but the model has {problem.dims}")
        return grid
    found = carried_grid([problem.Op, *problem.regularizers, problem.covariance], problem.unknowns)
    return found or Grid(problem.dims if len(problem.dims) <= 3 else problem.unknowns, 1)


def _lengths(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length > 1]
