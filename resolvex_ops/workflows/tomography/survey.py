"""Picks in the coordinates of the model: along a profile where they follow one."""

from dataclasses import dataclass

import numpy as np

from ...core.errors import InputError
from ...core.types import Array
from ...io.picks import Picks
from ...io.picks.quality import offsets
from ...io.points import distinct
from ..profile import Profile, fit_line
from .ground import Ground, find_ground, spacing_of

# Times are modelled at their true offsets, so a profile may be twice as crooked as for migration.
_WIDEST_STRIP = 0.1
_FEWEST_PICKS = 3
# A shot hole is no deeper than this share of the longest offset.
_SHALLOW = 0.02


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
    def is_refraction(self) -> bool:
        """Whether most picks run between stations at the surface."""
        if self.ground is None:
            return False
        deeper = np.maximum(self.ground.burial(self.sources), self.ground.burial(self.receivers))
        return bool(np.median(deeper) < 0.1 * np.median(self.offsets))


def survey_of(picks: Picks, notes: list[str]) -> Survey:
    """Lay out the picks, and note what was assumed."""
    sources, receivers, topography = picks.sources, picks.receivers, picks.topography
    true = offsets(sources, receivers)
    if (count := np.count_nonzero(true)) < _FEWEST_PICKS:
        raise InputError(
            f"tomography needs at least {_FEWEST_PICKS} picks whose source and receiver stand "
            f"apart, but there are {count}; check the columns of the coordinates"
        )
    if profile := _profile_of(sources, receivers):
        sources, receivers = profile.project(sources), profile.project(receivers)
        topography = None if topography is None else profile.project(topography)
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
    ground = find_ground(sources, receivers, topography)
    if ground:
        # A station whose elevation was lost looks like one in a well.
        burial = ground.burial(distinct(np.concatenate([sources, receivers]))[0])
        if deep := np.count_nonzero(burial > _SHALLOW * true.max()):
            notes.append(
                f"{deep} of {burial.size} stations are taken as buried, by up to "
                f"{burial.max():.3g}; unless they are in wells, check their elevations."
            )
    return Survey(sources, receivers, picks.times, stretch, used, ground, profile)


def _profile_of(sources: Array, receivers: Array) -> Profile | None:
    if sources.shape[1] == 2 or not (line := fit_line(sources, receivers)).is_narrow(_WIDEST_STRIP):
        return None
    modelled = offsets(line.profile.project(sources), line.profile.project(receivers))
    # Parallel lines may be close together, and still be shot across.
    return line.profile if np.mean(modelled < 0.9 * offsets(sources, receivers)) < 0.05 else None
