"""The pictures that a model makes: one for each part, with depth or time down."""

from typing import NamedTuple

import numpy as np

from ..appraisal.layout import Layout, grid_of_part
from ..core.grid import Grid
from ..core.parts import Part
from ..core.types import Array, Shape

_PARAMETERS = 4  # An axis of no more cells, after time, lists parameters.


class View(NamedTuple):
    """The flat ``cells`` of a model that fill a ``grid``, whose last axis points down."""

    name: str
    cells: Array
    grid: Grid
    is_timed: bool = False

    def of(self, values: Array) -> Array:
        return np.ravel(values)[self.cells]

    def placed(self, point: Array) -> Array:
        """A point of the model's own grid, in this one."""
        return np.roll(point, -1)[-self.grid.ndim :] if self.is_timed else point

    def titled(self, title: str) -> str:
        return f"{self.name}: {title}" if self.name else title


def views_of(layout: Layout, shape: Shape, grid: Grid) -> list[View]:
    """The views of a model of this shape and grid."""
    whole = Part(slice(0, grid.size), shape if len(shape) > 3 else grid.shape, grid)
    views = []
    for name, part in (layout.parts or {"": whole}).items():
        cells, own = np.arange(part.span.start, part.span.stop), grid_of_part(part)
        if not layout.is_time_first or len(part.dims) == 1:
            views.append(View(name, cells.reshape(own.shape), own))
            continue
        cells = np.moveaxis(cells.reshape(part.dims), 0, -1)
        is_placed = own.shape == part.dims
        spacing, origin = (
            np.roll(a, -1) if is_placed else np.full(cells.ndim, unit)
            for a, unit in ((own.spacing, 1), (own.origin, 0))
        )
        layers = {name: cells}
        if len(cells) <= _PARAMETERS or cells.ndim > 3:
            layers = {f"{name or 'Parameter'} {k}": each for k, each in enumerate(cells)}
            layers = layers if len(cells) > 1 else {name: cells[0]}
            spacing, origin = spacing[1:], origin[1:]
        views += [
            View(key, each, Grid(each.shape, spacing, origin), True) for key, each in layers.items()
        ]
    return views
