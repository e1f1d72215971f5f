"""Signs that picks, their geometry or their units are wrong."""

from typing import NamedTuple

import numpy as np

from ...core.types import Array
from ..points import distinct
from ..units import METRES, SECONDS

# Medians in m/s: from loose soil to the mantle, and from radar in water to radar in air.
_PLAUSIBLE = ((200.0, 1.5e4), (2e7, 3.2e8))
_OUTLIER = 20


class Reciprocity(NamedTuple):
    """For each pair of stations shot both ways: its ends, and how its two times differ."""

    ends: Array
    differences: Array
    mismatched: Array


def reciprocity(
    sources: Array, receivers: Array, times: Array, errors: Array | None
) -> Reciprocity:
    """Compare the mean time from A to B with that from B to A.

    They mismatch if they differ by over three standard deviations or, without errors, over 10%.
    """
    stations, labels = distinct(np.concatenate([sources, receivers]))
    start, end = labels.reshape(2, -1)
    routes, route = np.unique(start * len(stations) + end, return_inverse=True)
    start, end = np.divmod(routes, len(stations))
    reverse = end * len(stations) + start
    back = np.minimum(np.searchsorted(routes, reverse), routes.size - 1)
    forth = np.flatnonzero((start < end) & (routes[back] == reverse))
    back = back[forth]

    def mean(values: Array) -> Array:
        return np.bincount(route, values) / np.bincount(route)

    time = mean(times)
    if errors is None:
        tolerance = 0.1 * (time[forth] + time[back]) / 2
    else:
        tolerance = 3 * np.hypot(*mean(errors)[np.array([forth, back])])
    differences = np.abs(time[forth] - time[back])
    ends = stations[np.column_stack([start[forth], end[forth]])]
    return Reciprocity(ends, differences, differences > tolerance)


def offsets(sources: Array, receivers: Array) -> Array:
    """The straight distance from each source to its receiver."""
    return np.hypot.reduce(receivers - sources, axis=1)


def doubts(
    sources: Array,
    receivers: Array,
    times: Array,
    errors: Array | None,
    time_unit: str | None,
    length_unit: str | None,
    elevation: bool,
) -> list[str]:
    """Sentences on reciprocal mismatches, implausible velocities and implausible errors."""
    notes = []
    pairs = reciprocity(sources, receivers, times, errors)
    if pairs.mismatched.any():
        worst = np.argmax(pairs.differences * pairs.mismatched)
        size = f"{pairs.differences[worst]:.3g} {time_unit or ''}".strip()
        one, other = (place_in_words(end, elevation) for end in pairs.ends[worst])
        notes.append(
            f"{np.count_nonzero(pairs.mismatched)} of {pairs.mismatched.size} reciprocal pairs "
            f"differ by over {'10%' if errors is None else 'three standard deviations'}; the "
            f"worst, by {size}, joins {one} and {other}."
        )
    distances = offsets(sources, receivers)
    apart = distances > 0
    if not apart.all():
        count = np.count_nonzero(~apart)
        notes.append(f"Picks with a time but no offset ({count}) say nothing of the velocity.")
    if apart.any():
        with np.errstate(over="ignore", invalid="ignore"):
            speeds = distances[apart] / times[apart]
            notes += _implausible(float(np.median(speeds)), time_unit, length_unit)
            notes += _outliers(speeds, sources[apart], receivers[apart], elevation)
    if errors is not None and np.median(errors) > np.median(times):
        notes.append("The errors are larger than the times; check their column and unit.")
    return notes


def _implausible(speed: float, time_unit: str | None, length_unit: str | None) -> list[str]:
    if not time_unit:
        return []
    metric = speed * METRES[length_unit or "m"] / SECONDS[time_unit]
    if any(low <= metric <= high for low, high in _PLAUSIBLE):
        return []
    assumed = "" if length_unit else ", if lengths are in metres"
    return [
        f"The median apparent velocity is {metric:.4g} m/s{assumed}, which is implausible "
        f"for seismic and radar waves; if the times are not in {time_unit}, pass --time-unit."
    ]


def _outliers(speeds: Array, sources: Array, receivers: Array, elevation: bool) -> list[str]:
    typical = np.median(speeds)
    odd = (speeds > _OUTLIER * typical) | (speeds < typical / _OUTLIER)
    if not odd.any():
        return []
    start, end = (place_in_words(ends[np.argmax(odd)], elevation) for ends in (sources, receivers))
    return [
        f"{np.count_nonzero(odd)} of {odd.size} picks have an implausible apparent velocity, "
        f"over {_OUTLIER} times above or below the median; the first runs from {start} to {end}."
    ]


def place_in_words(point: Array, elevation: bool) -> str:
    """A point as its file gave it, with the elevation in place of the depth if it had that."""
    values = [*point[:-1], -point[-1] if elevation else point[-1]]
    return f"({', '.join(f'{value + 0.0:.10g}' for value in values)})"
