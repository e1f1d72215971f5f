"""What the times say before any ray is traced: a velocity gradient, and their own scatter."""

from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse
from scipy.spatial import KDTree

from ...core.types import Array
from ...io.picks.quality import offsets
from ...io.points import distinct
from ...optimize.losses import robust_deviation
from .survey import Survey

_MOST_PICKS = 2000
# No pick is trusted to better than this share of the median time.
_LEAST_ERROR = 1e-3


class Trend(NamedTuple):
    """A velocity that runs linearly from ``top`` at the surface to ``bottom`` at ``depth``."""

    top: float
    bottom: float
    depth: float

    def velocity(self, burial: Array) -> Array:
        """The velocity at depths under the surface. It is constant below ``depth``."""
        return np.interp(burial, (0, self.depth), (self.top, self.bottom))

    def times(self, offsets: Array, burials: Array) -> Array:
        """Times along circular rays: t = (2/g)·asinh(g·r / 2√(v₁v₂)), for a gradient g."""
        straight = offsets / np.sqrt(self.velocity(burials).prod(axis=0))
        bend = np.maximum(abs(self.bottom - self.top) / self.depth * straight / 2, 1e-9)
        return straight * np.arcsinh(bend) / bend

    def turning_depth(self, offset: float) -> float:
        """How deep the ray between two points at the surface dives."""
        bend = max(self.bottom - self.top, 0) / self.depth * offset / (2 * self.top)
        return float(offset / 2 * bend / (1 + np.hypot(1, bend)))


def fit_trend(survey: Survey) -> Trend:
    """The gradient that fits the times best, with little regard for outliers."""
    chosen = np.flatnonzero(survey.used)
    chosen = chosen[:: 1 + len(chosen) // _MOST_PICKS]
    offsets, times = (survey.offsets * survey.stretch)[chosen], survey.times[chosen]
    burials = _burials(survey)
    depth = max(burials.max(), survey.offsets.max() / 3)
    typical, burials = np.median(offsets / times), burials[:, chosen]

    def trend(logs: Array) -> Trend:
        return Trend(typical * np.exp(logs[0]), typical * np.exp(logs.sum()), depth)

    def misfit(logs: Array) -> Array:
        return (trend(logs).times(offsets, burials) - times) / np.median(times)

    # At the surface a gradient and its opposite give the same times; only one has rays that dive.
    contrast = (0.1, 3.0) if survey.is_refraction else (-2.0, 3.0)
    bounds = np.transpose([(-4.0, 2.0), contrast])
    fit = scipy.optimize.least_squares(
        misfit, (0, 0.5), bounds=bounds, loss="soft_l1", f_scale=0.1, ftol=1e-4
    )
    return trend(fit.x)


def estimate_error(survey: Survey, trend: Trend) -> float:
    """The scatter of the picks about smooth traveltime curves.

    The trend is removed first. Each pick is then set against its two neighbours in the same
    gather, and the median difference is scaled to a standard deviation.
    """
    residuals = survey.times - trend.times(survey.offsets * survey.stretch, _burials(survey))
    ends = [survey.sources[survey.used], survey.receivers[survey.used]]
    # A gather shares one end, and runs along the stations that are more numerous.
    (_, gathers), (stations, members) = sorted(map(distinct, ends), key=lambda end: len(end[0]))
    # Repeats of a pick are often copies, so only the first counts.
    first = np.unique(gathers * len(stations) + members, return_index=True)[1]
    residuals, gathers, places = (
        residuals[survey.used][first],
        gathers[first],
        stations[members[first]],
    )
    scatter = _roughness(gathers, places) @ residuals
    deviation = robust_deviation(scatter if scatter.size >= 10 else residuals)
    return max(deviation, _LEAST_ERROR * float(np.median(survey.times)))


def _roughness(gathers: Array, places: Array) -> scipy.sparse.csr_array:
    """Rows of unit norm that take from a pick the line through the neighbours on either side."""
    apart = 4 * np.ptp(places, axis=0).max() + 1
    points = np.column_stack([places, apart * gathers])
    distances, nearest = KDTree(points).query(points, [1, 2, 3], distance_upper_bound=apart / 2)
    whole = np.isfinite(distances[:, 2])
    (_, near, far), nearest = distances[whole].T, nearest[whole]
    between = offsets(places[nearest[:, 1]], places[nearest[:, 2]]) > 0.9 * (near + far)
    stencil = np.column_stack([near + far, -far, -near])[between]
    stencil /= np.linalg.norm(stencil, axis=1, keepdims=True)
    pointers = 3 * np.arange(len(stencil) + 1)
    matrix = stencil.ravel(), nearest[between].ravel(), pointers
    return scipy.sparse.csr_array(matrix, shape=(len(stencil), len(places)))


def _burials(survey: Survey) -> Array:
    """Depths of the sources and of the receivers under the ground, or under the top station."""
    stations = survey.stations
    depths = stations[:, -1] - stations[:, -1].min()
    return np.maximum(survey.ground.burial(stations) if survey.ground else depths, 0).reshape(2, -1)
