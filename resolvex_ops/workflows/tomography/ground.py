"""The ground, as the sensors that stand on it trace it."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree, QhullError
from scipy.spatial.distance import cdist

from ...core.types import Array
from ...io.points import distinct

# A station lies under another if the line between them is steeper than any hillside: 60°.
_STEEPEST_SLOPE = 3**0.5
_STATIONS_IN_A_WELL = 3
_MOST_LANDMARKS = 2000


@dataclass(frozen=True)
class Ground:
    """A surface that is linear between ``points``, and level beyond them."""

    points: Array

    def depth_at(self, places: Array) -> Array:
        """Its depth at horizontal positions of shape ``(count, ndim − 1)``."""
        known, depths = self.points[:, :-1], self.points[:, -1]
        if known.shape[1] == 1:
            order = np.argsort(known[:, 0])
            return np.interp(places[:, 0], known[order, 0], depths[order])
        known, places = known - known[0], places - known[0]
        nearest = depths[KDTree(known).query(places)[1]]
        try:
            inside = LinearNDInterpolator(known, depths)(places)
        except QhullError:  # The points lie on one line.
            return nearest
        return np.where(np.isnan(inside), nearest, inside)

    def burial(self, points: Array) -> Array:
        """How far each point lies under it."""
        return points[:, -1] - self.depth_at(points[:, :-1])


def find_ground(sources: Array, receivers: Array, topography: Array | None) -> Ground | None:
    """The ground, or None if every station is in a well and no topography is given."""
    stations, labels = distinct(np.concatenate([receivers, sources]))
    listens = np.isin(np.arange(len(stations)), labels[: len(receivers)])
    given = stations[:0] if topography is None else topography
    buried, heads_a_well = _stacking(stations, given)
    free = ~buried & ~heads_a_well
    if np.count_nonzero(free) + len(given) < 2:
        return None
    # Shots are often fired in shallow holes, so among geophones only the geophones count.
    certain = free & listens if np.count_nonzero(free & listens) >= 2 else free
    points = np.concatenate([stations[certain], given])
    above = Ground(points).burial(stations) < 0
    gaps = KDTree(points[:, :-1]).query(stations[:, :-1])[0]
    apart = gaps > spacing_of(points[:, :-1])
    points = np.concatenate([points, stations[~buried & ~certain & (above | free & apart)]])
    return Ground(_highest_at_each_place(points, points[:, :-1]))


def spacing_of(points: Array) -> float:
    """The usual distance from a station to its neighbour, or infinity for a single one."""
    stations = distinct(points)[0]
    return float(np.median(KDTree(stations).query(stations, [2])[0]))


def _stacking(stations: Array, topography: Array) -> tuple[Array, Array]:
    """Which stations lie under something, and which have a well's worth of others under them."""
    everything = np.concatenate([stations, topography])
    landmarks = _highest_at_each_place(everything, everything[:, :-1])
    if len(landmarks) > _MOST_LANDMARKS:
        places = landmarks[:, :-1]
        width = np.ptp(places, axis=0).max() / _MOST_LANDMARKS ** (1 / places.shape[1])
        landmarks = _highest_at_each_place(landmarks, places // width)
    # A few centimetres between a shot and its geophone are no well.
    slack = 1e-4 * np.ptp(stations, axis=0).max()
    cover = np.empty(len(stations), np.intp)
    for first in range(0, len(stations), 1024):
        some = stations[first : first + 1024]
        reach = _STEEPEST_SLOPE * cdist(some[:, :-1], landmarks[:, :-1])
        excess = some[:, -1:] - landmarks[:, -1] - reach
        cover[first : first + 1024] = np.where(
            excess.max(axis=1) > slack, excess.argmax(axis=1), -1
        )
    stacked = 1 + np.bincount(cover[cover >= 0], minlength=len(landmarks))
    heads = landmarks[stacked >= _STATIONS_IN_A_WELL]
    return cover >= 0, KDTree(heads).query(stations)[0] <= slack


def _highest_at_each_place(points: Array, places: Array) -> Array:
    order = np.argsort(points[:, -1], kind="stable")
    return points[order[np.unique(places[order], axis=0, return_index=True)[1]]]
