"""The picks of an earlier visit, each set beside its repeat."""

import os
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...core.errors import Caution, InputError
from ...core.grid import Grid
from ...core.types import Array
from ...io.picks import Picks, read_picks
from ...io.picks.quality import offsets, place_in_words
from ...io.points import distinct
from ...io.units import METRES, SECONDS
from ...optimize.losses import robust_deviation
from .survey import Survey

_NAME = "baseline (--baseline)"
_SAME_PLACE = 0.25  # in station spacings
_LEAST_SHARED, _FEWEST_SHARED = 0.2, 3  # of the picks of the smaller visit, and in number
_UNLIKE = 2.0  # a factor between the usual times that no change of the ground explains
# Anomalies of one site correlate by more than the first, unless the change has five times their
# variance. Below the second, it has as much.
_UNRELATED, _DOUBTFUL = 0.4, 0.7


class Baseline(NamedTuple):
    """For each later pick: the earlier one's ends, and how much longer it took.

    ``shared`` marks one pick of each pair of stations that both visits have. ``errors`` are the
    earlier picks' own, if they have any.
    """

    sources: Array
    receivers: Array
    differences: Array
    errors: Array | None
    shared: Array

    def survey(self, later: Survey, grid: Grid, times: Array) -> Survey:
        """In the model of the later visit, with the differences added to those ``times``."""
        limits = np.transpose([edges[[0, -1]] for edges in grid.edges])
        ends = [
            np.clip(later.profile.project(end) if later.profile else end, *limits)
            for end in (self.sources, self.receivers)
        ]
        true, modelled = offsets(self.sources, self.receivers), offsets(*ends)
        used = self.shared & (modelled > true / 2)
        stretch = np.divide(true, modelled, out=np.ones(len(used)), where=used)
        placed = replace(later, sources=ends[0], receivers=ends[1], stretch=stretch, used=used)
        return replace(placed, times=times + self.differences)


def baseline_of(
    given: object, picks: Picks, survey: Survey, scatter: float, notes: list[str]
) -> Baseline:
    """Pair the visits, or refuse those of two sites. ``scatter`` is that of the later picks."""
    earlier = _in_units_of(picks, _as_picks(given))
    earlier, pairs, own = _paired(earlier, picks, _SAME_PLACE * survey.spacing)

    def mean(values: Array, labels: Array) -> Array:
        """Over the repeats of each later pick's pair of stations."""
        sums, counts = (np.bincount(labels + 1, w, own.max() + 2) for w in (values, None))
        return (sums / np.maximum(counts, 1))[own + 1]

    is_paired, shared = np.isin(own, pairs) & survey.used, np.zeros(len(picks), bool)
    shared[np.unique(own, return_index=True)[1]] = True
    shared &= is_paired
    fewest = _LEAST_SHARED * min(own.max() + 1, len(earlier))
    if (count := int(shared.sum())) < max(fewest, _FEWEST_SHARED):
        raise InputError(_of_another_layout(earlier, picks, count))
    before, after = mean(earlier.times, pairs), mean(picks.times, own)
    shots = distinct(picks.sources[shared])[1]
    notes += _on_likeness(before[shared], after[shared], survey.offsets[shared], shots, scatter)
    ends, moved = [], 0.0
    for name in ("sources", "receivers"):
        places, later = getattr(earlier, name), getattr(picks, name)
        means = np.column_stack([mean(axis, pairs) for axis in places.T])
        ends.append(np.where(shared[:, None], means, later))
        moved = max(moved, offsets(ends[-1], later).max())
    lone = np.count_nonzero(~is_paired), np.count_nonzero(pairs < 0)
    rest = f", without {lone[0]:,} picks of this one and {lone[1]:,} of the baseline"
    notes.append(
        f"The change rests on the {count:,} pairs of stations that both visits picked"
        f"{rest if any(lone) else ''}."
    )
    if moved > 1e-3 * survey.spacing:
        notes.append(f"Stations are taken to have moved between the visits, by up to {moved:.3g}.")
    notes += [f"Baseline: {note}" for note in earlier.notes if note not in picks.notes]
    errors = None if earlier.errors is None else mean(earlier.errors, pairs)
    return Baseline(ends[0], ends[1], (before - after) * shared, errors, shared)


def _as_picks(given: object) -> Picks:
    if isinstance(given, str | os.PathLike):
        return read_picks(given)
    if not isinstance(given, Picks):
        raise TypeError(
            f"baseline must be the earlier Picks or their file's path, not {type(given).__name__}"
        )
    return given


def _in_units_of(picks: Picks, earlier: Picks) -> Picks:
    """A unit that the baseline does not state is taken to be that of the picks."""
    length = time = 1.0
    if earlier.length_unit in METRES and (unit := picks.length_unit or "m") in METRES:
        length = METRES[earlier.length_unit] / METRES[unit]
    if earlier.time_unit and picks.time_unit:
        time = SECONDS[earlier.time_unit] / SECONDS[picks.time_unit]
    return Picks(
        length * earlier.sources,
        length * earlier.receivers,
        time * earlier.times,
        None if earlier.errors is None else time * earlier.errors,
        plane=earlier.plane and (earlier.plane[0], length * earlier.plane[1]),
        notes=earlier.notes,
    )


def _paired(earlier: Picks, picks: Picks, leeway: float) -> tuple[Picks, Array, Array]:
    """A number for the pair of stations of each earlier pick, or −1, and of each later one.

    The earlier picks come back reversed if the visits were shot from opposite sides.
    """
    if (ndim := earlier.sources.shape[1]) != picks.sources.shape[1]:
        raise InputError(
            f"{_NAME} has {ndim} coordinates and the picks {picks.sources.shape[1]}, so it is from "
            "another site or in another frame; give both visits in the same coordinates"
        )
    if (one := earlier.plane) and (other := picks.plane):  # noqa: SIM102
        if one[0] != other[0] or abs(one[1] - other[1]) > leeway:
            raise InputError(
                f"{_NAME} lies at {one[0]} = {one[1]:.10g} and the picks at {other[0]} = "
                f"{other[1]:.10g}, so it is from another site; give a visit to the same line"
            )
    stations, labels = zip(distinct(picks.sources), distinct(picks.receivers), strict=True)
    routes, own = np.unique(labels[0] * len(stations[1]) + labels[1], return_inverse=True)

    def pairs_of(*ends: Array) -> Array:
        gaps, nearest = zip(*map(KDTree.query, map(KDTree, stations), ends), strict=True)
        route = nearest[0] * len(stations[1]) + nearest[1]
        is_known = (np.maximum(*gaps) <= leeway) & np.isin(route, routes)
        return np.where(is_known, np.searchsorted(routes, route), -1)

    ends = earlier.sources, earlier.receivers
    forth, back = pairs_of(*ends), pairs_of(*ends[::-1])
    if np.count_nonzero(back >= 0) > 2 * np.count_nonzero(forth >= 0):
        return replace(earlier, sources=ends[1], receivers=ends[0]), back, own
    return earlier, forth, own


def _of_another_layout(earlier: Picks, picks: Picks, count: int) -> str:
    def span(visit: Picks) -> str:
        points = np.concatenate([visit.sources, visit.receivers])
        corners = points.min(axis=0), points.max(axis=0)
        return " to ".join(place_in_words(each, picks.elevation) for each in corners)

    return (
        f"{_NAME} repeats only {count} of the {len(picks)} picks, so it is from another site, or "
        f"in other coordinates: its stations span {span(earlier)}, and those of the picks "
        f"{span(picks)}. For other stations at one site, invert each visit on one grid (--grid)"
    )


def _on_likeness(
    before: Array, after: Array, distances: Array, shots: Array, scatter: float
) -> list[str]:
    """Local coordinates may agree at two sites, but then the times do not."""
    if not 1 / _UNLIKE < (ratio := np.median(before / after)) < _UNLIKE:
        raise InputError(
            f"the times of {_NAME} are {ratio:.3g} times those of the picks, so it is from another "
            "site, or in another unit; state the unit of both"
        )
    # Every site has its curve of time against offset, and every visit its own triggers.
    powers = np.vander(np.sqrt(distances / distances.max()), 5)
    columns = np.column_stack([powers, before, after])
    sums = np.column_stack([np.bincount(shots, each) for each in columns.T])
    powers, times = np.hsplit(columns - (sums / np.bincount(shots)[:, None])[shots], [-2])
    one, other = (times - powers @ np.linalg.lstsq(powers, times)[0]).T
    sizes = robust_deviation(one), robust_deviation(other)
    # Plain ground has no anomalies to know it by.
    if len(one) < 30 or min(sizes) < max(3 * scatter, max(sizes) / 3):
        return []
    alike, unlike = (robust_deviation(one / sizes[0] + s * other / sizes[1]) ** 2 for s in (1, -1))
    correlation = (alike - unlike) / (alike + unlike)
    fact = f"the anomalies in their times correlate by only {correlation:.2f}"
    if correlation < _UNRELATED:
        raise InputError(
            f"{_NAME} looks like another site with the same layout: {fact}. If the ground has "
            "changed that much, invert each visit on one grid (--grid)"
        )
    doubt = Caution(f"The visits differ much: {fact}. Check that the baseline is of this site.")
    return [doubt] * bool(correlation < _DOUBTFUL)
