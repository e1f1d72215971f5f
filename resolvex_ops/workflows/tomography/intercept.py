"""The time at zero offset, as the shortest offsets of a surface survey point to it.

A model takes up a late trigger in a slow skin and fits as well, so its residuals show nothing.
"""

from typing import NamedTuple

import numpy as np

from ...core.types import Array
from ...io.points import distinct
from ...optimize.losses import robust_deviation
from .survey import Survey

_FEWEST_PICKS = 20
_WIDEST_GAP = 2.1  # in station spacings; a longer way to the first pick hides whole layers
_BENDS = np.append(1e-6, np.geomspace(0.2, 20, 25))  # g·r/2v at the longest of those offsets
_CLEAR = 4.0  # standard deviations
_LEAST_SHARE = 0.15  # of the early times


class Intercept(NamedTuple):
    """A ``time`` at zero offset, and the ``depth`` of a slow layer that would look the same."""

    time: float
    depth: float


def intercept_of(survey: Survey, errors: Array) -> Intercept | None:
    """One that is clearly not zero.

    Curves of first arrivals flatten with offset. So a straight line meets the axis too late, if
    anything, and shows an early clock. A late one must remain under the curve of any gradient.
    """
    offsets = np.where(survey.used, survey.offsets * survey.stretch, np.inf)
    if (near := _nearest(offsets, survey.spacing)) is None:
        return None
    offsets, times, errors = offsets[near], survey.times[near], errors[near]
    shots = distinct(survey.sources[near])[1]
    curves = np.arcsinh(np.outer(_BENDS, offsets / offsets.max())) / _BENDS[:, None]
    least = max(_LEAST_SHARE * np.percentile(times, 20), np.median(errors))
    for sign, family in (1, curves), (-1, curves[:1]):
        time, std = _intercept(family, times, errors, shots)
        if sign * time > max(_CLEAR * std, least):
            return Intercept(time, float(np.percentile(offsets, 20)) / 2)
    return None


def _nearest(offsets: Array, spacing: float) -> Array | None:
    """Enough picks, at enough different offsets, to fit a curve."""
    ordered = np.sort(offsets[np.isfinite(offsets)])
    if len(ordered) < 2 * _FEWEST_PICKS or not ordered[2] < _WIDEST_GAP * spacing < np.inf:
        return None
    reach = ordered[0]
    for _ in range(2):
        reach = ordered[min(np.searchsorted(ordered, 1.15 * reach), len(ordered) - 1)]
    near = offsets <= 1.1 * max(reach, ordered[_FEWEST_PICKS - 1])
    return near if near.sum() < len(ordered) / 2 else None


def _intercept(curves: Array, times: Array, errors: Array, shots: Array) -> tuple[float, float]:
    """That of the best curve, without mispicks, and its standard deviation.

    That is the larger of the formal one, over all curves, and the jackknife's over shots.
    """
    weights = 1 / errors**2
    for _ in range(2):
        _, _, residuals = _lines(curves, times, weights)
        scaled = residuals[(residuals**2 @ weights).argmin()] / errors
        weights = (np.abs(scaled) < 4 * max(robust_deviation(scaled), 1)) / errors**2

    def estimate(weights: Array) -> tuple[float, float]:
        intercepts, variances, residuals = _lines(curves, times, weights)
        squares = residuals**2 @ weights
        noise = max(squares.min() / max(np.count_nonzero(weights) - 3, 1), 1)
        odds = np.exp((squares.min() - squares) / (2 * noise))
        time = intercepts[squares.argmin()]
        return time, np.average(noise * variances + (intercepts - time) ** 2, weights=odds)

    time, variance = estimate(weights)
    if shots.max() > 1:
        others = [estimate(weights * (shots != shot))[0] for shot in range(shots.max() + 1)]
        variance = max(variance, shots.max() * np.var(others))
    return float(time), float(np.sqrt(variance))


def _lines(curves: Array, times: Array, weights: Array) -> tuple[Array, Array, Array]:
    """For each curve: the intercept of the times' regression on it, its variance, the residuals."""
    total = weights.sum()
    means, late = curves @ weights / total, times - times @ weights / total
    centred = curves - means[:, None]
    spreads = np.maximum(centred**2 @ weights, 1e-12 * total)
    slopes = centred @ (weights * late) / spreads
    intercepts = times @ weights / total - slopes * means
    return intercepts, 1 / total + means**2 / spreads, late - slopes[:, None] * centred
