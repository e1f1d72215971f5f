"""Read SEG-Y and SU files."""

import math
import os
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ...core.checks import as_number, require
from ...core.errors import InputError
from ...core.memory import require_memory
from ...core.types import Array
from .headers import Headers, Word, positions
from .layout import Layout, checked_layout, opened
from .record import Traces, Windows

_DEAD = (2, 3)
# Time break, uphole, sweep, timing and water break; SEG-Y adds source signatures and pilots.
_AUXILIARY = {"SU": range(4, 9), "SEG-Y": (*range(4, 11), *range(18, 22))}
_BLOCK_SAMPLES = 2**20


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
    layout = checked_layout(path)
    with opened(layout) as file:
        return _geometry(file, layout, interval)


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
    layout = checked_layout(path)
    with opened(layout) as file:
        geometry = _geometry(file, layout, interval)
        chosen = _selection(select, geometry.live.size)
        data = read_samples(file, layout, geometry.live[chosen], geometry.samples)
    notes = [*geometry.notes, *_clean(data)]
    _delay(data, geometry.lags[chosen], layout.samples)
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


def _geometry(file: Any, layout: Layout, interval: float | None) -> Geometry:
    notes: list[str] = []
    headers = Headers(file, layout, live := _live(Headers(file, layout), notes))
    interval = headers.interval(notes) / 1e6 if interval is None else as_interval(interval)
    delays = headers.scaled(Word.TIME_SCALAR, Word.DELAY)[:, 0] / 1e3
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


def _live(headers: Headers, notes: list[str]) -> Array:
    layout, kinds = headers.layout, headers[Word.KIND]
    # SEG-Y's counts are often stale after a file is cropped, but SU has no other.
    if layout.format == "SU" and (odd := headers[Word.SAMPLES] % 2**16 != layout.samples).any():
        raise InputError(
            f"{layout.name}: trace {np.argmax(odd) + 1} does not have the {layout.samples} samples "
            "of the first; give all traces one length, as suvlength does"
        )
    live = np.ones(kinds.size, bool)
    for word, codes in (("dead", _DEAD), ("auxiliary", _AUXILIARY[layout.format])):
        if (skipped := np.isin(kinds, codes)).any():
            notes.append(f"Skipped {np.count_nonzero(skipped)} of {kinds.size} traces as {word}.")
        live &= ~skipped
    if not live.any():
        raise InputError(
            f"{layout.name}: all {kinds.size} traces are marked dead or auxiliary; "
            "set bytes 29-30 of live traces to 1"
        )
    return np.flatnonzero(live)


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


def read_samples(file: Any, layout: Layout, indices: Array, width: int) -> Array:
    """Some traces of an open file, padded with zeros to ``width`` samples."""
    dtype = np.result_type(file.dtype, np.float32)
    size = indices.size * width * (dtype.itemsize + 1)
    require_memory(size, f"reading {indices.size:,} traces of {layout.name}", "read fewer at once")
    data = np.zeros((indices.size, width), dtype)
    # One call reads a run of neighbours, short enough that its buffer is of no account.
    starts = np.union1d(
        np.flatnonzero(np.diff(indices) != 1) + 1,
        np.arange(0, indices.size, max(1, _BLOCK_SAMPLES // width)),
    ).tolist()
    for start, stop in zip(starts, [*starts[1:], indices.size], strict=False):
        first = int(indices[start])
        data[start:stop, : layout.samples] = file.trace.raw[first : first + stop - start]
    return data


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
