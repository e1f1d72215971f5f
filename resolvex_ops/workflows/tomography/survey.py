"""Picks in the coordinates of the model: along a profile where they follow one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...core.errors import InputError
from ...core.grid import as_points
from ...core.types import Array
from ...io.picks import Picks
from ...io.picks.layout import is_ring
from ...io.picks.quality import offsets, place_in_words
from ...io.points import distinct
from ..profile import Profile, fit_line
from .ground import Ground, find_ground, spacing_of

# Times are modelled at their true offsets, so a profile may be twice as crooked as for migration.
WIDEST_STRIP = 0.1
_FEWEST_PICKS = 3
# A shot hole is no deeper than this share of the longest offset.
SHALLOW = 0.02


@dataclass(frozen=True)
class Survey:
    """The geometry of the picks.

    ``stretch`` is each pick's true offset over its offset in the model, which differ on a crooked
    profile. ``used`` is false for picks with no offset there.
    """

    sources: Array
    receivers: Array
    times: Array
    stretch: Array
    used: Array
    ground: Ground | None
    profile: Profile | None

    @property
    def stations(self) -> Array:
        """Every source, then every receiver."""
        return np.concatenate([self.sources, self.receivers])

    @property
    def offsets(self) -> Array:
        """The straight distance from each source to its receiver."""
        return offsets(self.sources, self.receivers)

    @property
    def spacing(self) -> float:
        """The distance between neighbours, among the sources or receivers that stand closer."""
        return min(spacing_of(self.sources), spacing_of(self.receivers))

    @property
    def is_ring(self) -> bool:
        """Whether the stations surround a body that has no ground."""
        return self.ground is None and is_ring(distinct(self.stations)[0])

    @property
    def is_refraction(self) -> bool:
        """Whether most picks run between stations at the surface."""
        if self.ground is None:
            return False
        deeper = np.maximum(self.ground.burial(self.sources), self.ground.burial(self.receivers))
        return bool(np.median(deeper) < 0.1 * np.median(self.offsets))


def survey_of(picks: Picks, notes: list[str], ground: ArrayLike | str | None = None) -> Survey:
    """Lay out the picks under ``ground``, which is points or "none", and note what was assumed."""
    sources, receivers, topography = picks.sources, picks.receivers, picks.topography
    true = offsets(sources, receivers)
    if (count := np.count_nonzero(true)) < _FEWEST_PICKS:
        raise InputError(
            f"tomography needs at least {_FEWEST_PICKS} picks whose source and receiver stand "
            f"apart, but there are {count}; check the columns of the coordinates"
        )
    if profile := _profile_of(sources, receivers):
        sources, receivers = profile.project(sources), profile.project(receivers)
        topography = None if topography is None else _along(profile, topography, picks)
    modelled = offsets(sources, receivers)
    used = modelled > true / 2
    stretch = np.divide(true, modelled, out=np.ones(len(picks)), where=used)
    if profile:
        notes.append(
            f"The stations follow one line, so the model is a section: x is the distance from "
            f"({profile.x:.10g}, {profile.y:.10g}) toward azimuth {profile.azimuth:.1f}°."
        )
    if not used.all():
        notes.append(
            f"Picks with no offset in the model ({np.count_nonzero(~used)}) are not fitted."
        )
    stations, hole = np.concatenate([sources, receivers]), SHALLOW * true.max()
    if ground is None:
        surface = find_ground(sources, receivers, topography, notes)
    elif surface := _given_ground(ground, picks, profile):
        _require_stations_under(surface, stations, picks, 2.5 * hole)
    if surface:
        burial = surface.burial(distinct(stations)[0])
        if deep := np.count_nonzero(burial > hole):
            # A station whose elevation was lost looks like one in a well.
            notes.append(
                f"{deep} of {burial.size} stations are taken as buried, by up to "
                f"{burial.max():.3g}; unless they are in wells or water, check their elevations."
            )
        if ground is not None and (high := np.count_nonzero(burial < -hole / 10)):
            notes.append(
                f"{high} of {burial.size} stations stand above the given ground, by up to "
                f"{-burial.min():.3g}; the model reaches up to each."
            )
    return Survey(sources, receivers, picks.times, stretch, used, surface, profile)


def _given_ground(ground: ArrayLike | str, picks: Picks, profile: Profile | None) -> Ground | None:
    if isinstance(ground, str):
        if ground.casefold() != "none":
            raise InputError(f'ground must be points of the surface or "none", not {ground!r}')
        return None
    points = as_points(ground, picks.sources.shape[1], "ground")
    if not len(points):
        raise InputError('ground holds no points; give some, or "none"')
    places, stations = points[:, :-1], np.concatenate([picks.sources, picks.receivers])[:, :-1]
    gap = np.maximum(places.min(axis=0) - stations.max(axis=0), stations.min(0) - places.max(0))
    if np.ptp(points[:, -1]) > 0 and gap.max() > offsets(picks.sources, picks.receivers).max():
        raise InputError(
            f"ground (--ground) lies {gap.max():.6g} to the side of the stations; give it in "
            "their coordinates and unit"
        )
    return Ground.through(_along(profile, points, picks) if profile else points)


def _along(profile: Profile, points: Array, picks: Picks) -> Array:
    """Points of the ground as (distance, depth). A map of them is cut along the line."""
    if len(points) < 3 or fit_line(points, points).is_narrow(WIDEST_STRIP):
        return profile.project(points)
    stations = np.unique(profile.project(np.concatenate([picks.sources, picks.receivers]))[:, 0])
    along = np.union1d(stations, np.linspace(stations[0], stations[-1], 500))
    places = profile.place(np.column_stack([along, along]))[:, :2]
    return np.column_stack([along, Ground.through(points).depth_at(places)])


def _require_stations_under(ground: Ground, stations: Array, picks: Picks, leeway: float) -> None:
    heights = -ground.burial(stations)
    if heights.max() > leeway:
        end, pick = divmod(int(heights.argmax()), len(picks))
        place = place_in_words((picks.sources, picks.receivers)[end][pick], picks.elevation)
        raise InputError(
            f"the {('source', 'receiver')[end]} at {place} stands {heights.max():.3g} above the "
            "surface; ground (--ground) may be upside down or in another unit: points hold depth, "
            "positive down, and a table's header says depth or elevation"
        )


def _profile_of(sources: Array, receivers: Array) -> Profile | None:
    if sources.shape[1] == 2 or not (line := fit_line(sources, receivers)).is_narrow(WIDEST_STRIP):
        return None
    modelled = offsets(line.profile.project(sources), line.profile.project(receivers))
    # Parallel lines may be close together, and still be shot across.
    return line.profile if np.mean(modelled < 0.9 * offsets(sources, receivers)) < 0.05 else None
