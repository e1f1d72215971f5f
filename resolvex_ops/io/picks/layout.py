"""The shapes that stations form: stacks, strings, rings, and a section or a map.

These are the evidence for every guess about geometry. Points are distinct, with depth last.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ...core.types import Array
from ..points import distinct

# A station lies under another if the line between them is steeper than any hillside: 60°.
STEEPEST_SLOPE = 3**0.5
# A string that dips less than 20° is a line of sensors, and a steeper one may be a well.
WELL_DIP = 20.0
# Enough to outline any terrain, and few enough to compare with every station.
_MOST_LANDMARKS = 2000


def highest_at_each_place(points: Array, places: Array) -> Array:
    """The indices of the highest points, among those that share a row of ``places``."""
    order = np.argsort(points[:, -1], kind="stable")
    return order[np.unique(distinct(places[order])[1], return_index=True)[1]]


def cover_of(points: Array) -> Array:
    """For each point, the index of the one that stands most plainly over it, or else its own."""
    tops = highest_at_each_place(points, points[:, :-1])
    if len(tops) > _MOST_LANDMARKS:
        places = points[tops, :-1]
        width = np.ptp(places, axis=0).max() / _MOST_LANDMARKS ** (1 / places.shape[1])
        tops = tops[highest_at_each_place(points[tops], places // width)]
    cover, least = np.arange(len(points)), slack(points)
    for first in range(0, len(points), 1024):
        some = points[first : first + 1024]
        reach = STEEPEST_SLOPE * cdist(some[:, :-1], points[tops, :-1])
        excess = some[:, -1:] - points[tops, -1] - reach
        under = np.flatnonzero(excess.max(axis=1) > least)
        cover[first + under] = tops[excess[under].argmax(axis=1)]
    return cover


def slack(points: Array) -> float:
    """A height that means nothing, such as the centimetre between a shot and its geophone."""
    return 1e-4 * float(np.ptp(points, axis=0).max())


def strings_of(points: Array) -> list[Array]:
    """Runs of four or more points that turn by under 8° at each, as indices from the top down."""
    count = len(points)
    if count < 4:
        return []
    # Six neighbours reach past those of another string that passes close by.
    gaps, near = KDTree(points).query(points, range(2, min(count, 7) + 1))
    headings = (points[near] - points[:, None]) / gaps[..., None]
    at, *sides = np.nonzero(headings @ headings.transpose(0, 2, 1) < -np.cos(np.radians(8)))
    if not at.size:
        return []
    # Links are joined, not points, so that strings which cross stay apart.
    ends = np.column_stack([np.tile(at, 2), near[at, sides].ravel()])
    links, pairs = distinct(np.sort(ends, axis=1))
    joined = coo_array((np.ones(at.size), tuple(pairs.reshape(2, -1))), shape=(len(links),) * 2)
    labels = connected_components(joined, directed=False)[1]
    labels, members = distinct(np.column_stack([labels.repeat(2), links.ravel()]))[0].T
    strings = np.split(members, np.flatnonzero(np.diff(labels)) + 1)
    return [each[np.argsort(points[each, -1], kind="stable")] for each in strings if each.size >= 4]


def dip_of(points: Array) -> float:
    """The angle in degrees between the horizontal and the diagonal of the points' extent."""
    *across, down = np.ptp(points, axis=0)
    return float(np.degrees(np.arctan2(down, np.linalg.norm(across))))


def width_of(points: Array) -> Array:
    """The spread of points across their best line, over that along it. Leading axes are kept."""
    spreads = np.linalg.svd(points - points.mean(axis=-2, keepdims=True), compute_uv=False)
    return spreads[..., 1] / spreads[..., 0]


def is_ring(points: Array) -> bool:
    """Whether points in 2-D surround a body, such as a pillar or a trunk, with none inside it."""
    extent = np.ptp(points, axis=0)
    if points.shape[1] != 2 or len(points) < 6 or extent.min() < 0.2 * extent.max():
        return False
    # In a unit square, the open side of a survey between wells or under a hill subtends 90°.
    square = (points - points.min(axis=0)) / extent * 2 - 1
    if _openings(square)[-1] < 75 and np.hypot(*square.T).min() > 0.5:
        return True
    # A round body shows itself even where a third of it is out of reach.
    points = (points - points.mean(axis=0)) / extent.max()
    terms = np.column_stack([2 * points, np.ones(len(points))])
    points = points - np.linalg.lstsq(terms, (points**2).sum(axis=1))[0][:2]
    radii, openings = np.hypot(*points.T), _openings(points)
    return bool(radii.std() < 0.04 * radii.mean() and openings[-1] < 150 and openings[-2] < 50)


def _openings(points: Array) -> Array:
    """The angles in degrees between neighbours as seen from the origin, in rising order."""
    angles = np.sort(np.degrees(np.arctan2(*points.T)))
    return np.sort(np.diff(angles, append=angles[0] + 360))


def are_map_coordinates(x: Array, y: Array) -> bool:
    """Whether y is beyond any elevation or depth in feet, or in metres beside as large an x."""
    return bool(np.abs(y).min() > (9000 if np.abs(x).min() > 9000 else 30_000))


def is_section(positions: Array, sources: Array, receivers: Array) -> bool | None:
    """Whether y in ``positions`` (x, y) is elevation, not a second axis of a map; None if either.

    ``sources`` and ``receivers`` index the positions, for each pick. Both readings give the same
    offsets, so the times cannot tell. A section has a top, from which the other stations hang in
    wells, and few picks run along a well.
    """
    if are_map_coordinates(*positions.T):
        return False
    points, labels = distinct(positions * (1, -1))
    ends = labels[np.stack([sources, receivers])]
    depths = points[:, 1]
    # A twentieth of the survey is more than any shot hole.
    hangs = depths - depths[cover_of(points)] > 0.05 * np.ptp(points, axis=0).max()
    if hangs.mean() <= 0.1 or is_ring(points):
        return True
    under_zero = bool(depths.min() >= 0)
    # Shots beside or under a line of receivers do not make it an area.
    listening = np.unique(ends[1])
    if fill_an_area(points[listening] if listening.size >= 8 else points):
        if not under_zero or in_columns(points).mean() < 0.8:
            return False
        return True if np.mean(np.equal(*points[ends, 0])) < 0.05 else None
    gaps, near = KDTree(points).query(points, [2, 3])
    if np.hypot(*np.diff(points, axis=0).T).sum() < 1.15 * gaps[:, 1].sum():  # one curve
        return bool(under_zero or width_of(points) > 0.1 or dip_of(points) <= 60)
    across, down = np.abs(points[near[:, 0]] - points).T
    in_well = down > STEEPEST_SLOPE * across
    strings = [string for string in strings_of(points) if hangs[string].any()]
    wells = [string for string in strings if dip_of(points[string]) > WELL_DIP]
    for well in wells:
        in_well[well] = True
    lines = [string for string in strings if (hangs & ~in_well)[string].any()]

    def are_shot_along(some: list[Array]) -> bool:
        sample = ends[:, :: 1 + ends.shape[1] // 2000]
        return sum(np.isin(sample, string).all(axis=0).mean() for string in some) > 0.05

    if lines:  # as hydrophones lie under shots, or one spread beside another
        return False if len(lines) > 1 or are_shot_along(lines) else under_zero or None
    if (in_well | in_columns(points))[hangs].mean() < 0.8:
        return False
    if under_zero or np.count_nonzero(~hangs & ~in_well) >= 3 or not are_shot_along(wells):
        return True
    return None if len(wells) == 2 else False


def in_columns(points: Array) -> Array:
    """Which points in 2-D share their x with two others or more."""
    _, column, counts = np.unique(points[:, 0], return_inverse=True, return_counts=True)
    return counts[column] >= 3


def fill_an_area(points: Array) -> bool:
    """Whether the usual point's neighbours lie around it (a width of 0.5), not in line (0)."""
    if len(points) < 8:
        return False
    return bool(np.median(width_of(points[KDTree(points).query(points, 5)[1]])) > 0.35)
