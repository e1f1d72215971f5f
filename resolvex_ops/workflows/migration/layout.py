"""The traces to image, and where they lie in the image's coordinates. No sample is read here."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...core.checks import as_array
from ...core.errors import InputError, warn
from ...core.types import Array
from ...io.traces import Geometry, Traces
from ...io.traces.read import as_interval
from ...io.traces.record import Windows, windows_of
from ..profile import Profile, fit_line

# Stations further aside, as a share of the line's length, would put waves out of phase.
_WIDEST_STRIP = 0.05
# A line this close to an axis of the map keeps that coordinate. Lengths change by under 0.1%.
_ALONG_AN_AXIS = math.cos(math.radians(2))


@dataclass(frozen=True)
class Layout:
    """The chosen traces' geometry. ``used`` holds their indices among those given.

    ``recorded`` holds each one's first sample and the one after its last. The rest is padding.
    ``numbers`` counts them from 1, with the dead traces of a file.
    """

    t: Array
    recorded: Array
    sources: Array
    receivers: Array
    used: Array
    numbers: Array
    profile: Profile | None
    length_unit: str | None

    @property
    def ndim(self) -> int:
        return self.sources.shape[1]

    @property
    def interval(self) -> float:
        return float(self.t[-1] - self.t[0]) / (len(self.t) - 1)

    @property
    def offsets(self) -> Array:
        """The horizontal distance from each source to its receiver."""
        return _offsets(self.sources, self.receivers)

    @property
    def stations(self) -> Array:
        """Every source, then every receiver."""
        return np.concatenate([self.sources, self.receivers])


def layout_of(
    given: Traces | Geometry,
    notes: list[str],
    *,
    offsets: ArrayLike | None,
    interval: float | None,
    zero_offset: bool,
    dimensions: int | None,
) -> Layout:
    """Choose an offset class, and lay it along its own line if it follows one."""
    windows = windows_of(given) if isinstance(given, Traces) else given.windows
    t = _times(given, windows, interval, notes)
    sources, receivers = _ends(given, zero_offset)
    used = _offset_class(_offsets(sources, receivers), offsets, notes)
    if dimensions not in (None, 2, sources.shape[1]):
        raise InputError(
            f"dimensions must be 2, or 3 where positions are (x, y, depth), not {dimensions!r}"
        )
    profile = None
    if sources.shape[1] == 3 and dimensions != 3:
        # From every trace, so that all offset classes share one x, and one velocity.
        profile = _line(sources, receivers, notes, insist=dimensions == 2)
    if profile:
        sources, receivers = _along(profile, sources), _along(profile, receivers)
    recorded = np.tile([0, len(t)], (len(used), 1))
    if windows is not None:
        lags = np.rint((windows.delays[used] - t[0]) / (t[1] - t[0])).astype(int)
        recorded = np.add.outer(lags, [0, windows.samples])
    numbers = 1 + (used if isinstance(given, Traces) else given.live[used])
    ends = sources[used], receivers[used]
    return Layout(t, recorded, *ends, used, numbers, profile, given.length_unit)


def _times(
    given: Traces | Geometry, windows: Windows | None, interval: float | None, notes: list[str]
) -> Array:
    samples = given.data.shape[1] if isinstance(given, Traces) else given.samples
    if samples < 8:
        raise InputError(f"migration needs traces of at least 8 samples, but these have {samples}")
    if interval is None:
        if given.t is None:
            raise InputError(
                "the traces have no sample interval; give it in seconds as interval (--interval)"
            )
        return given.t
    step, start = as_interval(interval), 0.0 if given.t is None else given.t[0]
    if isinstance(given, Traces) and windows is not None and windows.delays.size:
        if np.ptp(windows.delays) or samples > windows.samples:
            raise InputError(
                "the traces' delays differ, so interval must be known when they are read; "
                "pass it to read_traces instead"
            )
        start = windows.delays[0]
    notes.append(f"The samples are taken to be {step:g} s apart, from {start:g} s.")
    return start + step * np.arange(samples)


def _ends(given: Traces | Geometry, zero_offset: bool) -> tuple[Array, Array]:
    known = [points for points in (given.sources, given.receivers) if points is not None]
    if not known:
        raise InputError(
            "the traces have no source or receiver positions; write them to bytes 73-88 of the "
            "trace headers, or give them in Traces(data, t, sources, receivers)"
        )
    if not len(known[0]):
        raise InputError("there are no traces to migrate; select some")
    if zero_offset:
        midpoints = np.mean(known, axis=0)
        return midpoints, midpoints
    if len(known) == 1:
        missing, place = ("source", "73-80") if given.sources is None else ("receiver", "81-88")
        raise InputError(
            f"the traces have no {missing} positions; write them to bytes {place} of the trace "
            "headers, or for a stacked section pass zero_offset=True (--zero-offset)"
        )
    return known[0], known[1]


def _offsets(sources: Array, receivers: Array) -> Array:
    return np.linalg.norm((receivers - sources)[:, :-1], axis=1)


def _offset_class(distances: Array, offsets: ArrayLike | None, notes: list[str]) -> Array:
    if offsets is None:
        return np.arange(len(distances))
    ends = as_array(offsets, "offsets", real=True, finite=False)
    if ends.shape != (2,) or not 0 <= ends[0] <= ends[1]:
        raise InputError(f"offsets must be (least, greatest), both at least 0, not {offsets!r}")
    # Rounding in map coordinates must not drop a trace whose offset is an end of the class.
    rounding = 1e-6 * distances.max()
    used = np.flatnonzero((distances >= ends[0] - rounding) & (distances <= ends[1] + rounding))
    if not used.size:
        raise InputError(
            f"no trace has an offset from {ends[0]:g} to {ends[1]:g}; theirs run from "
            f"{distances.min():g} to {distances.max():g}, so widen offsets (--offsets)"
        )
    notes.append(
        f"{used.size:,} of {distances.size:,} traces have offsets from {ends[0]:g} to {ends[1]:g}."
    )
    return used


def _line(sources: Array, receivers: Array, notes: list[str], insist: bool) -> Profile | None:
    """The straight line that fits the stations, if they follow one."""
    profile, centre, distances, aside = line = fit_line(sources, receivers)
    along, axis = profile.direction, int(np.argmax(np.abs(profile.direction)))
    true = _offsets(sources, receivers)
    shortened = np.abs((receivers - sources)[:, :2] @ along) < 0.95 * true - 1e-3 * true.max()
    if not line.is_narrow(_WIDEST_STRIP) or shortened.mean() > 0.1:
        if not insist:
            return None
        warn(
            f"the stations lie up to {np.abs(aside).max():.4g} off their line, so a 2-D image "
            "may misplace reflectors; leave out dimensions (--dimensions) to image in 3-D"
        )
    if along[axis] >= _ALONG_AN_AXIS:
        profile = Profile(0.0, centre[1], 90.0) if axis == 0 else Profile(centre[0], 0.0, 0.0)
        meaning = f"the traces' own {'xy'[axis]}"
    else:
        x, y = profile[:2]
        meaning = f"the distance from ({x:.10g}, {y:.10g}) toward azimuth {profile.azimuth:.1f}°"
    stray = np.abs(aside).max()
    within = f" to within {stray:.3g}" if stray > 1e-4 * np.ptp(distances) else ""
    notes.append(
        f"The stations follow one line{within}, so the image is a section: x is {meaning}."
    )
    return profile


def _along(profile: Profile, points: Array) -> Array:
    # Rounded, so that a station on the edge of a velocity model stays on it.
    return np.round(profile.project(points), 6)
