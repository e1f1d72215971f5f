"""Read SEG-Y and SU files."""

import math
import os
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ...core.checks import as_number, require
from ...core.errors import InputError
from ...core.memory import require_memory
from ...core.types import Array
from .codes import live_traces
from .file import TraceFile, Word
from .headers import Headers, positions
from .record import Traces, Windows


class Geometry(NamedTuple):
    """All that a file says of its live traces, short of their samples. See :class:`Traces`."""

    t: Array | None
    sources: Array | None
    receivers: Array | None
    length_unit: str | None
    notes: tuple[str, ...]
    live: Array  # each live trace's index in the file
    lags: Array  # how many samples after t[0] each starts
    samples: int  # on the common time axis
    windows: Windows


def read_geometry(path: str | os.PathLike[str], interval: float | None = None) -> Geometry:
    """Read only the headers of a SEG-Y or SU file, as :func:`read_traces` understands them."""
    return _geometry(TraceFile(path), interval)


def read_traces(
    path: str | os.PathLike[str],
    *,
    select: ArrayLike | slice | None = None,
    interval: float | None = None,
) -> Traces:
    """Read the live traces of a SEG-Y or SU file, in either byte order. Needs segyio.

    Positions are (x, y, depth), with the headers' scalars applied. A receiver's depth is minus its
    elevation, and a source's is its depth below the ground minus the ground's elevation. Times are
    in seconds and include the recording delay. Where the file has no sample interval, sources or
    receivers, that attribute is None. ``notes`` says what was skipped, and where headers disagree.

    Parameters
    ----------
    path : path
        The file. Its format is known by its content.
    select : array of int, array of bool or slice, optional
        Which of the live traces to read, counted from 0. The time axis and the units are still
        settled from all of them.
    interval : float, optional
        The sample interval in seconds, where the file has none or a wrong one.

    Returns
    -------
    Traces
        In float32, or in float64 where the file's samples need it.
    """
    file = TraceFile(path)
    geometry = _geometry(file, interval)
    chosen, notes = _selection(select, geometry.live.size), list(geometry.notes)
    data = file.samples(geometry.live[chosen], geometry.samples, notes)
    notes += _clean(data)
    _delay(data, geometry.lags[chosen], file.layout.samples)
    sources, receivers = (
        None if points is None else points[chosen]
        for points in (geometry.sources, geometry.receivers)
    )
    traces = Traces(
        data, geometry.t, sources, receivers, length_unit=geometry.length_unit, notes=notes
    )
    vars(traces).update(_windows=geometry.windows.of(chosen))
    return traces


def as_interval(interval: float) -> float:
    """A sample interval that the caller gave."""
    step = as_number(interval, "interval", positive=True)
    if step >= 0.5:
        raise InputError(f"interval is {step:g}, which looks like milliseconds; give it in seconds")
    return step


def _geometry(file: TraceFile, interval: float | None) -> Geometry:
    layout, notes = file.layout, list[str]()
    headers = Headers(file, live := _live(file, notes))
    interval = headers.interval(notes) / 1e6 if interval is None else as_interval(interval)
    delays = headers.delays(notes) / 1e3
    lags = np.round((delays - delays.min()) / (interval or math.inf), 6)
    samples = layout.samples + math.ceil(lags.max())
    if not interval:
        notes.append("The sample interval is 0, so the times are unknown.")
    elif lags.any():
        notes.append(
            f"Recording delays run from {delays.min():g} to {delays.max():g} s; "
            "the traces are moved onto one time axis and padded with zeros."
        )
        require_memory(16 * samples, f"the time axis of {layout.name}", "check its delays")
    t = delays.min() + interval * np.arange(samples) if interval else None
    sources, receivers, length_unit = positions(headers, notes)
    windows = Windows(delays, layout.samples)
    return Geometry(t, sources, receivers, length_unit, tuple(notes), live, lags, samples, windows)


def _live(file: TraceFile, notes: list[str]) -> Array:
    layout = file.layout
    # SEG-Y's counts are often stale after a file is cropped, but SU has no other.
    if layout.format == "SU" and (odd := file.word(Word.SAMPLES) != layout.samples).any():
        raise InputError(
            f"{layout.name}: trace {np.argmax(odd) + 1} does not have the {layout.samples} samples "
            "of the first; give all traces one length, as suvlength does"
        )
    return live_traces(file.word(Word.KIND), layout.name, notes)


def _selection(select: ArrayLike | slice | None, count: int) -> Array:
    if select is None or isinstance(select, slice):
        return np.arange(count)[select or slice(None)]
    chosen = np.atleast_1d(select)
    if chosen.dtype == bool and chosen.shape == (count,):
        return np.flatnonzero(chosen)
    if chosen.ndim != 1 or (chosen.size and chosen.dtype.kind not in "iu"):
        raise InputError(f"select must be whole numbers, a slice, or a mask of {count} live traces")
    require((chosen >= 0) & (chosen < count), chosen, "select", f"live traces are 0 to {count - 1}")
    return chosen.astype(np.intp)


def _clean(data: Array) -> list[str]:
    """Zero the samples that are no numbers, and note the traces that hold nothing."""
    notes, spoiled = [], ~np.isfinite(data)
    if spoiled.any():
        data[spoiled] = 0
        notes.append(
            f"Samples that are NaN or infinite ({np.count_nonzero(spoiled)}) are set to 0."
        )
    if silent := np.count_nonzero(~data.any(axis=1)):
        notes.append(f"{silent} of {len(data)} traces hold only zeros, but are not marked dead.")
    return notes


def _delay(data: Array, lags: Array, recorded: int) -> None:
    """Move each trace later by its lag. A fraction of a sample is a shift of phase."""
    length = scipy.fft.next_fast_len(2 * recorded, real=True)
    for trace in np.flatnonzero(lags):
        whole, fraction = int(lags[trace]), lags[trace] % 1
        samples = data[trace, :recorded].copy()
        if fraction:
            phase = np.exp(-2j * np.pi * fraction * scipy.fft.rfftfreq(length))
            samples = scipy.fft.irfft(scipy.fft.rfft(samples, length) * phase, length)
            samples = samples[: recorded + 1]
        data[trace] = 0
        data[trace, whole : whole + samples.size] = samples
