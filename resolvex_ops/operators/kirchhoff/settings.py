"""Check the time axis, the aperture and the anti-aliasing, and that the units agree."""

import math

import numpy as np
import scipy.spatial
from numpy.typing import ArrayLike

from ...core.checks import as_array, as_number, require
from ...core.errors import InputError
from ...core.grid import Grid
from ...core.types import Array
from .media import Medium

_MOST_SAMPLES = 2**22
_MOST_LEVELS = 9

# A wrong unit is a factor of 1000. Nobody images with a record that is this far from fitting.
_MISMATCH = 200


def as_times(t: ArrayLike) -> Array:
    """An evenly spaced, increasing time axis in float64."""
    given = as_array(t, "t", real=True)
    if given.ndim != 1 or not 2 <= given.size <= _MOST_SAMPLES:
        raise InputError(
            f"t must list the times of 2 to {_MOST_SAMPLES:,} samples, but has shape {given.shape}"
        )
    even, dt = np.linspace(float(given[0]), float(given[-1]), given.size, retstep=True)
    if dt <= 0:
        raise InputError("t must increase; is the sample interval missing?")
    slack = 1e-3 * dt + 2 * np.spacing(np.abs(given).max())
    require(np.abs(given - even) <= slack, given, "t", "samples must be evenly spaced")
    return even


def as_aperture(aperture: ArrayLike | None) -> tuple[float, float]:
    """Cosines of the angles at which the taper is 0 and 1."""
    if aperture is None:
        return -3.0, -2.0
    angles = as_array(aperture, "aperture", real=True).astype(float)
    if angles.ndim == 0:
        angles = angles * [0.8, 1]
    if angles.shape != (2,) or not (0 <= angles[0] <= angles[1] <= 180 and angles[1] > 0):
        raise InputError(
            "aperture must be an angle above 0 and up to 180 degrees, or the two angles at which "
            f"its taper starts and ends, not {aperture!r}"
        )
    wide, closed = np.cos(np.radians(angles)).tolist()
    return min(closed, wide - 1e-12), wide


def alias_spacing(antialias: bool | float, grid: Grid, sources: Array, receivers: Array) -> Array:
    """For each horizontal axis, the step of the coarser of the image and the midpoints."""
    if isinstance(antialias, bool | np.bool_):
        spacing = _midpoint_spacing(sources[:, :-1], receivers[:, :-1], 1e-6 * min(grid.spacing))
    else:
        spacing = as_number(antialias, "antialias", positive=True)
    return np.maximum(grid.spacing[:-1], spacing)


def level_count(widest: float) -> int:
    """How many triangles, of half-width 1, 2, 4, …, reach the ``widest``."""
    return min(math.ceil(math.log2(min(max(widest, 2), 1e9))) + 1, _MOST_LEVELS)


def _midpoint_spacing(sources: Array, receivers: Array, rounding: float) -> float:
    """The median gap between a midpoint and the next one in its shot or receiver gather.

    The denser kind of gather counts. Where no trace shares a station, all form one gather.
    """
    midpoints = np.round((sources + receivers - 2 * sources[0]) / (2 * rounding))
    apart = 4 * (np.ptp(midpoints, axis=0).sum() + 1)

    def gaps(stations: Array) -> Array:
        gather = np.unique(np.round(stations / rounding), axis=0, return_inverse=True)[1]
        points = np.unique(np.column_stack([apart * gather.ravel(), midpoints]), axis=0)
        sample = points[:: len(points) // 10_000 + 1]
        return scipy.spatial.KDTree(points).query(sample, [2], distance_upper_bound=apart / 2)[0]

    spacing = min(np.median(gaps(sources)), np.median(gaps(receivers)))
    if spacing == np.inf:
        spacing = np.median(gaps(0 * sources))
    return rounding * float(spacing) if spacing < np.inf else 0.0


def require_arrivals(grid: Grid, medium: Medium, t: Array) -> None:
    """Refuse an image that the record plainly misses."""
    descent = (grid.shape[-1] - 1) * grid.spacing[-1] * medium.slowness[0]
    times = medium.bounds[medium.pairs].sum(axis=1)
    earliest, latest = times[:, 0].min(), times[:, 1].max()
    if not earliest <= latest:
        problem = "no wave reaches the image"
    elif earliest > t[-1] or latest < t[0]:
        problem = f"the image arrives from about {earliest:.4g} to {latest:.4g}"
    elif latest < min(t[-1], t[-1] - t[0]) / _MISMATCH:
        problem = f"the whole image arrives by {latest:.4g}, in the first samples"
    elif 2 * descent > _MISMATCH * t[-1]:
        problem = f"the bottom of the image arrives after {2 * descent:.4g}"
    else:
        return
    raise InputError(
        f"with {medium.name}, {problem}, but t runs from {t[0]:.4g} to {t[-1]:.4g}; "
        "check that the velocity, the coordinates and t share their units (m/s, m and s, say)"
    )
