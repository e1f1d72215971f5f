"""The flat pictures that show a model: itself in 2-D, and sections and map views in 3-D."""

import numpy as np
import scipy.ndimage

from ...core.grid import Grid
from ...core.types import Array
from ...io.points import distinct
from ..sections import View
from .record import TomogramRecord
from .survey import Survey

# A pair of places on the map with this share of the picks is a pair of wells.
_WELL_PAIR = 0.05


def optional_maps(tomogram: TomogramRecord) -> dict[str, Array]:
    """Those that only some runs have, by name."""
    names = "anisotropy", "anisotropy_std", "change", "change_std"
    return {name: each for name in names if (each := getattr(tomogram, name)) is not None}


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
