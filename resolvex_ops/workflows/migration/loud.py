"""Traces that are far louder than their neighbours, and would rule any sum of squares."""

import numpy as np
import scipy.spatial

from ...core.types import Array
from ...io.points import distinct
from .layout import Layout

# Coupling, tuning and focusing change a trace's level by factors of 2 or 3.
_LOUD = 4
# The median of these many withstands four bad channels in a row, or one bad gather.
_NEAR_TRACES, _NEAR_GATHERS = 9, 4
# Beside traces that hold next to nothing any signal is loud, so no neighbour counts as quieter
# than this share of the survey's median.
_QUIETEST = 0.25
_MOST_NAMED = 10


def loudness(levels: Array, survey: Layout) -> Array:
    """Each loud trace's level over that of its neighbours, and 1 for the others.

    A trace is compared with those nearest to it. A bad shot or geophone spoils those too, so whole
    gathers are then compared with the next ones.
    """
    ratios, live = np.ones(len(levels)), levels > 0
    sources, receivers, levels = survey.sources[live], survey.receivers[live], levels[live]
    found = _excess(levels, np.hstack([sources, receivers]), _NEAR_TRACES)
    for ends in (sources, receivers):
        stations, gathers = distinct(ends)
        sizes = np.bincount(gathers)
        if np.median(sizes) > _NEAR_TRACES / 2:
            means = np.bincount(gathers, levels / found) / sizes
            excess = _excess(means, stations, _NEAR_GATHERS)
            found *= np.where(sizes > _NEAR_TRACES / 2, excess, 1)[gathers]
    ratios[live] = found
    return ratios


def _excess(levels: Array, places: Array, count: int) -> Array:
    if len(levels) < 3:
        return np.ones(len(levels))
    ranks = np.arange(2, min(count + 1, len(levels)) + 1)
    neighbours = scipy.spatial.KDTree(places).query(places, ranks)[1]
    usual = np.maximum(np.median(levels[neighbours], axis=1), _QUIETEST * np.median(levels))
    return np.where(levels > _LOUD * usual, levels / usual, 1)


def loud_note(ratios: Array, survey: Layout) -> str:
    """Name the loudest, counting from 1 as viewers of traces do."""
    loud = np.flatnonzero(ratios > 1)
    named = np.sort(loud[np.argsort(-ratios[loud])[:_MOST_NAMED]])

    def place(point: Array) -> str:
        return ", ".join(f"{coordinate:.10g}" for coordinate in np.round(point[:-1], 3))

    names = [
        f"trace {survey.numbers[i]} ({ratios[i]:,.0f} times; source at {place(survey.sources[i])}; "
        f"receiver at {place(survey.receivers[i])})"
        for i in named
    ]
    more = f", and {len(loud) - len(named):,} more" if len(loud) > len(named) else ""
    return (
        f"Traces far louder than their neighbours ({len(loud):,}) are weighted down. "
        f"Counting from 1, they are {', '.join(names)}{more}."
    )
