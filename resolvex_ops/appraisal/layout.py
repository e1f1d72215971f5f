"""How a model is laid out: its named parts, and which way its axes run."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import pylops

from ..core.grid import Grid, as_grid
from ..core.parts import Part, Parts
from ..core.types import Array
from ..solvers.by_name import factors
from ..solvers.model_grid import grid_of
from ..solvers.problem import Problem


@dataclass(frozen=True)
class Layout:
    """Where the appraisal is of one part, that begins at ``start`` in the flat ``whole`` model."""

    parts: Parts = field(default_factory=dict)
    is_time_first: bool = False
    start: int = 0
    whole: Array | None = None

    def saved(self) -> dict[str, Any]:
        parts = [
            [name, span.start, span.stop, dims, grid and dataclasses.asdict(grid)]
            for name, (span, dims, grid) in self.parts.items()
        ]
        return vars(self) | {"parts": parts}

    @classmethod
    def loaded(cls, saved: dict[str, Any]) -> "Layout":
        parts = {
            name: Part(slice(start, stop), tuple(dims), grid and Grid(**grid))
            for name, start, stop, dims, grid in saved.get("parts", ())
        }
        fields: dict[str, Any] = saved | {"parts": parts}
        return cls(**fields)


def layout_of(problem: Problem, grid: Grid | None) -> tuple[Layout, Grid]:
    """The layout, and the model's grid. A ``grid`` as large as some parts is theirs."""
    parts = dict(problem.named)
    if grid is not None and as_grid(grid).size != problem.unknowns:
        fitting = [name for name, part in parts.items() if part.dims in (grid.shape, (grid.size,))]
        parts |= {name: Part(parts[name].span, grid.shape, grid) for name in fitting}
        grid = None if fitting else grid
    return Layout(parts, is_time_first(problem.Op)), grid_of(problem, grid)


def pieces_of(problem: Problem, layout: Layout, grid: Grid) -> list[Part]:
    """The stretches of the model within which cells are neighbours, each in its shape."""
    dims = problem.dims if len(problem.dims) > 1 else grid.shape
    return list(layout.parts.values()) or [Part(slice(0, problem.unknowns), dims)]


def grid_of_part(part: Part) -> Grid:
    """A part's own grid, or else unit cells in its shape."""
    return part.grid or Grid(part.dims if len(part.dims) <= 3 else part.size, 1)


def is_time_first(operator: Any) -> bool:
    """Whether traces run along the first axis, as in PyLops' post-stack and pre-stack operators.

    Those apply a wavelet there: by a convolution, or by a matrix that every trace shares.
    """
    for factor in factors(operator):
        is_convolution = "Convolve1D" in type(factor).__name__
        if is_convolution and len(factor.dims) > 1:
            return getattr(getattr(factor, "Op", factor), "axis", None) == 0
        if isinstance(factor, pylops.MatrixMult) and factor.reshape:
            return True
    return False
