"""The ground: as given, or as the stations that stand on it trace it."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree, QhullError

from ...core.errors import InputError
from ...core.types import Array
from ...io.picks.layout import (
    WELL_DIP,
    cover_of,
    dip_of,
    fill_an_area,
    highest_at_each_place,
    in_columns,
    is_ring,
    slack,
    strings_of,
    width_of,
)
from ...io.points import distinct

_REMEDY = 'give ground (--ground) as points of the surface, or as "none"'


@dataclass(frozen=True)
class Ground:
    """A surface that is linear between ``points``, and level beyond them."""

    points: Array

    @classmethod
    def through(cls, *points: Array) -> "Ground":
        """The surface through the highest of these points at each place."""
        joined = np.concatenate(points)
        return cls(joined[highest_at_each_place(joined, joined[:, :-1])])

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

    def spans(self, points: Array) -> Array:
        """Which points lie within the horizontal extent of its own."""
        known, places = self.points[:, :-1], points[:, :-1]
        return ((places >= known.min(axis=0)) & (places <= known.max(axis=0))).all(axis=1)


def spacing_of(points: Array) -> float:
    """The usual distance from a station to its neighbour, or infinity for a single one."""
    stations = distinct(points)[0]
    return float(np.median(KDTree(stations).query(stations, [2])[0]))


def find_ground(
    sources: Array, receivers: Array, topography: Array | None, notes: list[str] | None = None
) -> Ground | None:
    """The ground, or None for stations that are all in wells or in a ring, with no topography."""
    notes = [] if notes is None else notes
    stations = _Stations(sources, receivers)
    if topography is not None and len(topography):
        notes.append(f"The ground follows the {len(topography)} points of the picks' topography.")
        return _with_topography(stations, Ground.through(topography))
    if is_ring(stations.points):
        notes.append(
            "The stations surround the model, so it has no ground; if it has one, give ground "
            "(--ground)."
        )
        return None
    stations.refuse_scatter()
    if np.count_nonzero(stations.free) < 2:
        return None
    stations.refuse_well_or_hillside()
    surface = Ground.through(stations.points[stations.surest])
    if lifted := _lifted_to_the_shots(surface, stations):
        notes.append(
            "The sources stand above the receivers, as over water or a well, so the ground is "
            "traced through the sources; to set it, give ground (--ground)."
        )
    else:
        notes.append(
            "The ground is traced through the stations; to set it, give ground (--ground)."
        )
    return stations.extend(lifted or surface)


class _Stations:
    """The distinct stations, and which of them are ``free`` to stand on the ground."""

    def __init__(self, sources: Array, receivers: Array) -> None:
        self.points, labels = distinct(np.concatenate([sources, receivers]))
        points, indices = self.points, np.arange(len(self.points))
        roles = [np.unique(ends) for ends in np.split(labels, [len(sources)])]
        self.shoots, self.listens = (np.isin(indices, role) for role in roles)
        self.strings = [role[string] for role in roles for string in strings_of(points[role])]
        cover = cover_of(points)
        self.buried, rise = cover != indices, points[:, -1] - points[cover, -1]
        # A well's head has stations under it at several depths; a shot over hydrophones has not.
        least, most = np.full(len(points), np.inf), np.zeros(len(points))
        np.minimum.at(least, cover[self.buried], rise[self.buried])
        np.maximum.at(most, cover, rise)
        heads = least < 0.75 * most
        # Only the deep end of a dipping well lies steeply under other stations, but all of it is
        # buried. One station alone over a string is the edge of a cliff, or a wrong elevation.
        for string in self.strings:
            step = np.linalg.norm(np.ptp(points[string], axis=0)) / (len(string) - 1)
            if np.setdiff1d(cover[string[rise[string] > step]], string).size >= 2:
                self.buried[string[1:]] = heads[string[0]] = True
        self.free = ~self.buried & ~heads

    @property
    def surest(self) -> Array:
        """Shots are often fired in shallow holes, so among geophones only the geophones count."""
        geophones = self.free & self.listens
        return geophones if np.count_nonzero(geophones) >= 2 else self.free

    def extend(self, ground: Ground, *, over_gaps: bool = True) -> Ground:
        """The ground, taken up to stations above it and on to free ones that it does not reach."""
        places = ground.points[:, :-1]
        gaps = KDTree(places).query(self.points[:, :-1])[0]
        apart = gaps > spacing_of(places) if over_gaps else ~ground.spans(self.points)
        above = ground.burial(self.points) < 0
        return Ground.through(ground.points, self.points[~self.buried & above | self.free & apart])

    def refuse_scatter(self) -> None:
        """Stations all over a map, read as a section, lie under each other but in no well."""
        receivers = self.points[self.listens]
        if receivers.shape[1] == 3 or self.buried[self.listens].mean() < 0.5:
            return
        if fill_an_area(receivers) and in_columns(receivers).mean() < 0.8:
            raise InputError(
                f"{self.buried.sum()} of {len(self.points)} stations lie under others but in no "
                f"well, so this could be a map or a section; {_REMEDY} for a map"
            )

    def refuse_well_or_hillside(self) -> None:
        """A straight, steep string is a hillside only if other stations bear that out."""
        points, doubtful = self.points, np.zeros(len(self.points), bool)
        if width_of(points) < 0.02:  # Along one line, both readings give the same model.
            return
        strings = [
            string
            for string in self.strings
            if self.free[string].mean() > 0.5
            and dip_of(points[string]) > WELL_DIP
            and width_of(points[string]) < 0.05
        ]
        for string in strings:
            doubtful[string] = True
        for string in strings:
            top, run = points[string[0]], points[string[-1]] - points[string[0]]
            length = np.linalg.norm(run)
            along = (points - top) @ run / length**2
            aside = np.linalg.norm(points - top - np.outer(along, run), axis=1)
            others = self.listens if self.shoots[string].all() else self.shoots
            beside = others & (aside < 0.1 * length)
            low = points[:, -1] > top[-1] + run[-1] / 4
            # A well ends at its foot, where a valley goes on.
            goes_on = np.linalg.norm(points - top - run, axis=1) < 2 * length / len(string)
            goes_on[string] = False
            if not (goes_on | low & (beside | self.free & ~doubtful)).any():
                raise InputError(
                    f"{len(string)} {'sources' if self.shoots[string].all() else 'receivers'} lie "
                    f"on a line that dips {dip_of(points[string]):.0f}°, which could be a well or "
                    f"a hillside; {_REMEDY} if all stations are in wells"
                )


def _lifted_to_the_shots(surface: Ground, stations: _Stations) -> Ground | None:
    """The ground, if the shots stand above the receivers' surface by more than its roughness."""
    shots = stations.points[stations.shoots & ~stations.buried]
    if not len(shots):
        return None
    heights, over = -surface.burial(shots), surface.spans(shots)
    least = slack(stations.points)
    if not over.any():
        # Shots beyond the spread may stand on a bank, unless all is as level as water.
        if len(shots) < 2 or max(np.ptp(shots[:, -1]), np.ptp(surface.points[:, -1])) > least:
            return None
        over = ~over
    if len(surface.points) >= 4:
        between = Ground(surface.points[::2]).burial(surface.points[1:-1:2])
        least = max(least, 2 * float(np.median(np.abs(between))))
    if (height := np.median(heights[over])) <= least:
        return None
    places = surface.points[:, :-1]
    if len(shots) >= 2 and np.ptp(shots[:, -1]) <= 0.1 * height:
        depths = Ground(shots).depth_at(places)
    else:  # Sparse shots would cut across the terrain, whose shape the receivers know.
        lift = Ground(np.column_stack([shots[over, :-1], heights[over].clip(0)]))
        depths = surface.points[:, -1] - lift.depth_at(places)
    return Ground.through(shots, np.column_stack([places, depths]))


def _with_topography(stations: _Stations, given: Ground) -> Ground:
    """Topography is the ground as far as it reaches, unless it only adds points to the stations'.

    It does that if the stations meet it at each of its points, and leave it only between them.
    """
    surest = stations.points[stations.surest]
    if len(surest) >= 2:
        apart = np.abs(given.burial(surest))
        nearest = KDTree(surest[:, :-1]).query(given.points[:, :-1])[1]
        if apart[nearest].max() < apart.max() / 2 and not _lifted_to_the_shots(
            Ground.through(surest), stations
        ):
            return stations.extend(Ground.through(given.points, surest))
    if np.ptp(given.points[:, -1]) == 0 and given.burial(stations.points).min() >= 0:
        return given  # a water level, or a datum
    return stations.extend(given, over_gaps=False)
