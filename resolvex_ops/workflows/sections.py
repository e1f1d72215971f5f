"""Planes through a model."""

from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from ..core.grid import Grid
from ..core.types import Array


@dataclass(frozen=True)
class View:
    """A plane through the model, with a 2-D grid of its own.

    The point (a, b) of that grid lies at ``origin + (a, b) @ axes`` in the model.
    """

    model: Grid
    grid: Grid
    origin: Array
    axes: Array
    names: tuple[str, str]
    caption: str = ""

    @property
    def size(self) -> Array:
        """Width and height, in the model's unit."""
        return np.multiply(self.grid.shape, self.grid.spacing)

    @property
    def is_section(self) -> bool:
        """Whether it stands upright."""
        return bool(self.axes[1, -1])

    def cut(self, values: Array, order: int = 0) -> Array:
        """A map of the model, on the plane's own grid."""
        return values_at(values, self.model, self.place(centers_of(self.grid)), order)

    def place(self, points: Array) -> Array:
        """Points of the plane, in the model's coordinates."""
        return self.origin + points @ self.axes

    def project(self, points: Array) -> Array:
        """Points of the model, in the plane's coordinates."""
        return (points - self.origin) @ self.axes.T

    def holds(self, points: Array) -> Array:
        """Which points to show: those near a section, and all on a map."""
        away = np.linalg.norm(self.place(self.project(points)) - points, axis=1)
        return (away <= 1.5 * max(self.model.spacing)) | (not self.is_section)


def centers_of(grid: Grid) -> Array:
    """The centre of each cell, ``(*grid.shape, ndim)``."""
    return np.stack(np.meshgrid(*grid.centers, indexing="ij"), axis=-1)


def values_at(values: Array, grid: Grid, points: Array, order: int) -> Array:
    """A map at points ``(..., ndim)``: that of their cells for order 0, or interpolated for 1."""
    indices = np.moveaxis((points - grid.origin) / grid.spacing - 0.5, -1, 0)
    return scipy.ndimage.map_coordinates(values, indices, order=order, mode="nearest")
