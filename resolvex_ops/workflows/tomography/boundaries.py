"""Outlines and interfaces, each as a function of position that steps by one across it.

In 2-D that is the winding number, which needs no closed curve and fades around a loose end.

References
----------
Jacobson, Kavan and Sorkine-Hornung (2013), Robust inside-outside segmentation using generalized
winding numbers.
"""

import itertools
from collections.abc import Callable

import numpy as np
import scipy.ndimage
from scipy.spatial import ConvexHull

from ...core.grid import Grid
from ...core.types import Array
from ..sections import centers_of
from .domain import Domain
from .ground import Ground

Side = Callable[[Array], Array]

_SUBCELLS = 4  # along each axis, to measure the share of a cell that lies across a boundary
_NUDGE = 1e-6 * np.array([0.3, 0.7, 1.1])  # of a cell, which takes a centre off any drawn line


def side_of_outline(points: Array) -> Side:
    """One within a polygon, or within a body whose roof is convex."""
    if points.shape[1] == 2:
        closed = np.vstack([points, points[:1]])
        return lambda places: np.minimum(np.abs(np.round(_winding(closed, places))), 1)
    origin = points.mean(axis=0)
    planes = ConvexHull(points := points - origin).equations
    is_on = np.abs(points @ planes[:, :3].T + planes[:, 3]) < 1e-6 * np.ptp(points, axis=0).max()
    faces_up = planes[:, 2] < -1e-6
    of_floor = is_on[:, ~faces_up].any(axis=1) | ~is_on.any(axis=1)
    upturned = Ground.through(points[of_floor] * (1, 1, -1))

    def inside(places: Array) -> Array:
        places = places - origin
        is_in = upturned.burial(places * (1, 1, -1)) >= 0
        for plane in planes:
            is_in &= places @ plane[:3] + plane[3] <= 0
        return 1.0 * is_in

    return inside


def side_of_interface(points: Array, domain: Domain) -> Side:
    """A half on one side of a polyline or of a surface through points, and minus that beyond."""
    if points.shape[1] == 2:
        line = np.vstack([_led_out(points[0], domain), points, _led_out(points[-1], domain)])
        return lambda places: _winding(line, places)
    origin, cell = points.mean(axis=0), max(domain.grid.spacing)
    axes = np.linalg.svd(points - origin, full_matrices=False)[2]
    # A surface is a depth over the map, unless it is as steep as a fault.
    axes = np.eye(3) if abs(axes[2, 2]) > 0.5 else axes
    surface = Ground.through((points - origin) @ axes.T)
    rim = ConvexHull(surface.points[:, :2]).equations

    def side(places: Array) -> Array:
        places = (places - origin) @ axes.T
        beyond = (places[:, :2] @ rim[:, :2].T + rim[:, 2]).max(axis=1)
        height = surface.burial(places)
        return np.arctan2(height, np.maximum(2 * (beyond - cell), 0)) / np.pi

    return side


def on_cells(side: Side, grid: Grid) -> Array:
    """At the centre of each cell."""
    centres = centers_of(grid).reshape(-1, grid.ndim) + _NUDGE[: grid.ndim] * grid.spacing
    return side(centres).reshape(grid.shape)


def share_across(side: Side, centres: Array, grid: Grid) -> Array:
    """Of each cell, on the other side from its centre. ``centres`` is from ``on_cells``."""
    spread = scipy.ndimage.morphological_gradient(centres, size=3)
    near, shares = spread > 0.5, np.zeros(grid.shape)
    steps = (np.arange(_SUBCELLS) + 0.5) / _SUBCELLS - 0.5
    offsets = np.array([*itertools.product(steps, repeat=grid.ndim)]) * grid.spacing
    values = side((centers_of(grid)[near] + offsets[:, None]).reshape(-1, grid.ndim))
    shares[near] = np.mean(np.abs(values.reshape(len(offsets), -1) - centres[near]) > 0.5, axis=0)
    return shares


def first_crossing(line: Array) -> Array | None:
    """A point at which a polyline in 2-D crosses itself, if it does."""
    corners = (line - line[0]) @ (1, 1j)
    starts, runs, rounding = corners[:-1], np.diff(corners), 1e-9 * np.abs(corners).max() ** 2
    for index, (start, run) in enumerate(zip(starts, runs, strict=True)):
        gaps, others = starts[index + 2 :] - start, runs[index + 2 :]
        area = (run.conjugate() * others).imag
        area[np.abs(area) <= rounding] = np.nan  # parallel edges
        here, there = ((gaps.conj() * each).imag / area for each in (others, run))
        if (hits := (np.abs(here - 0.5) < 0.5 - 1e-9) & (np.abs(there - 0.5) < 0.5 - 1e-9)).any():
            return line[index] + here[hits][0] * (line[index + 1] - line[index])
    return _crossing_at_corner(line) if (line[0] == line[-1]).all() else None


def _crossing_at_corner(outline: Array) -> Array | None:
    """An outline that only touches itself has the inside on the same hand all the way round."""
    runs = np.diff(outline, axis=0)
    starts, runs = outline[:-1][runs.any(axis=1)], runs[runs.any(axis=1)]
    along, aside = starts + 0.382 * runs, 1e-6 * runs[:, ::-1] * (1, -1)
    turns = _winding(outline, along - aside).round() + _winding(outline, along + aside).round()
    # An edge that is drawn twice, as toward a hole, has the same on both hands.
    starts, turns = starts[turns % 2 == 1], turns[turns % 2 == 1]
    changes = np.flatnonzero(np.diff(turns))
    return starts[changes[0] + 1] if changes.size else None


def _winding(line: Array, places: Array) -> Array:
    """The turns that a polyline makes around each place."""
    corners, places = line @ (1, 1j), places @ (1, 1j)
    turns = (np.angle((b - places) / (a - places)) for a, b in itertools.pairwise(corners))
    return sum(turns, np.zeros(len(places))) / (2 * np.pi)


def _led_out(end: Array, domain: Domain) -> Array:
    """An end that comes within a cell of the model's edge goes on, far beyond it."""
    grid = domain.grid
    (left, right), bottom = grid.edges[0][[0, -1]], grid.edges[1][-1]
    top = np.interp(end[0], grid.centers[0], domain.surface)
    room = np.array([[end[0] - left, right - end[0]], [end[1] - top, bottom - end[1]]])
    room /= np.reshape(grid.spacing, (2, 1))
    if room.min() > 1:
        return end
    axis, is_far = (0, room[0].argmin()) if room[0].min() <= 1 else (1, room[1].argmin())
    return end + np.eye(2)[axis] * (2 * is_far - 1) * 1e4 * (right - left + bottom - top)
