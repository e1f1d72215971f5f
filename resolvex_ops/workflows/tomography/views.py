"""The flat pictures that show a model: itself in 2-D, and sections and map views in 3-D."""

from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from ...core.grid import Grid
from ...core.types import Array
from ...io.points import distinct
from .survey import Survey

# A pair of places on the map with this share of the picks is a pair of wells.
_WELL_PAIR = 0.05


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

    def cut(self, values: Array) -> Array:
        """The values of the model's cells that the plane passes through."""
        centers = np.stack(np.meshgrid(*self.grid.centers, indexing="ij"), axis=-1)
        cells = ((self.place(centers) - self.model.origin) / self.model.spacing).astype(int)
        return values[tuple(np.clip(cells, 0, np.subtract(values.shape, 1)).T)].T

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


def sections(grid: Grid, survey: Survey, coverage: Array) -> list[View]:
    """In 3-D, two sections: between wells where there are any, else through the rays' middle."""
    if grid.ndim == 2:
        return [View(grid, grid, np.zeros(2), np.eye(2), ("x", "z"))]
    ends = np.stack([survey.sources[:, :2], survey.receivers[:, :2]])
    places, labels = distinct(ends.reshape(-1, 2))
    pairs, members = distinct(np.sort(labels.reshape(2, -1).T))
    counts = np.bincount(members)
    lengths = np.linalg.norm(np.subtract(*places[pairs.T.astype(int)]), axis=1)
    wells = (counts >= _WELL_PAIR * len(members)) & (lengths > 2 * max(grid.spacing))
    best = [i for i in np.argsort(-counts * lengths, kind="stable") if wells[i]][:2]
    lines = [places[pairs[i].astype(int)] for i in best]
    middle = scipy.ndimage.center_of_mass(np.nan_to_num(coverage))
    for axis in range(len(lines), 2):
        lines.append(np.tile([grid.centers[a][round(middle[a])] for a in (0, 1)], (2, 1)))
        lines[-1][:, axis] = grid.edges[axis][[0, -1]]
    return [
        _section(grid, start, end, name) for (start, end), name in zip(lines, "AB", strict=True)
    ]


def map_views(grid: Grid, coverage: Array, count: int) -> list[View]:
    """Layers of a 3-D model that part its rays into equal shares."""
    shares = np.cumsum(np.nansum(coverage, axis=(0, 1)))
    layers = np.searchsorted(shares, shares[-1] * (np.arange(count) + 0.5) / count)
    flat = Grid(grid.shape[:2], grid.spacing[:2], grid.origin[:2])
    origins = (np.array([0, 0, depth]) for depth in grid.centers[-1][np.unique(layers)])
    return [View(grid, flat, origin, np.eye(3)[:2], ("x", "y")) for origin in origins]


def _section(grid: Grid, start: Array, end: Array, name: str) -> View:
    length = float(np.linalg.norm(end - start))
    along = (end - start) / length
    count = int(np.ceil((np.abs(end - start) / grid.spacing[:2]).max() - 1e-6))
    # A section along an axis keeps that coordinate.
    axis = int(np.argmax(along))
    first = start[axis] if along[axis] > 1 - 1e-9 else 0.0
    flat = Grid((count, grid.shape[2]), (length / count, grid.spacing[2]), (first, grid.origin[2]))
    axes = np.array([[*along, 0], [0, 0, 1]])
    across = "xy"[axis] if along[axis] > 1 - 1e-9 else "Distance"
    return View(grid, flat, np.append(start - first * along, 0), axes, (across, "z"), name)
