"""The wavelet and the anti-aliasing filters, which turn spikes into traces.

A triangle of half-width 2h is one of half-width h, convolved with the three taps ¼, ½, ¼ at a
spacing of h. So all levels merge by Horner's rule, and the wavelet is applied only once.
"""

import itertools
from typing import NamedTuple, Self

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ...core import simd
from ...core.aligned import aligned_zeros
from ...core.checks import as_array, as_count
from ...core.errors import InputError
from ...core.inlining import lean_kernel, subroutine
from ...core.types import Array, Shape
from .tiles import LANES

STRIDE = 64
"""Filters write this many values at a time."""


# From this length on, a pair of FFTs is quicker than a sum over the taps.
_LONG_FILTER = 320


class Bank(NamedTuple):
    """Filters of one length, each smoothed by triangles of half-width 1 (not at all), 2, 4, …

    Spikes begin ``lead`` samples before the record, since an earlier arrival's tail may reach it.
    Before smoothing, a spike at index i adds ``taps[filter, j]`` to sample ``i + j − shift``.
    """

    taps: Array
    lead: int
    shift: int
    triangles: int

    @classmethod
    def of(cls, wavelet: Array, center: int, levels: int) -> Self:
        shift = len(wavelet) + _reach(levels)
        return cls(wavelet[None], shift - center, shift, levels)

    @property
    def levels(self) -> int:
        return len(self.taps) * self.triangles

    def energy_filters(self) -> "Bank":
        """The terms of the square of an arrival that blends two samples and two filters.

        Each level, and between them each two neighbours, give two rows: the products at one
        sample, and the products across two.
        """
        reach = _reach(self.triangles)
        lags = np.abs(np.arange(-reach, reach + 1))
        shapes = (np.maximum(half - lags, 0) / half**2 for half in 2 ** np.arange(self.triangles))
        here = np.array([np.append(np.convolve(self.taps[0], shape), 0) for shape in shapes])
        after = np.roll(here, 1, axis=1)
        rows = [here[0] ** 2, 2 * here[0] * after[0]]
        for a, b in itertools.pairwise(range(len(here))):
            rows += [2 * here[a] * here[b], 2 * (here[a] * after[b] + here[b] * after[a])]
            rows += [here[b] ** 2, 2 * here[b] * after[b]]
        return Bank(np.array(rows), self.lead, self.shift + reach, 1)


def _reach(triangles: int) -> int:
    """How far the widest triangle extends to each side."""
    return 2 ** (triangles - 1) - 1


def as_wavelet(wavelet: ArrayLike | None, center: int | None) -> tuple[Array, int]:
    """The wavelet, and the index of its time zero."""
    if wavelet is None:
        if center is not None:
            raise InputError("wavelet_center is given without a wavelet")
        return np.ones(1), 0
    taps = as_array(wavelet, "wavelet", real=True).astype(float)
    if taps.ndim != 1 or not taps.any():
        raise InputError("wavelet must be a vector of samples, not all of them zero")
    center = len(taps) // 2 if center is None else as_count(center, "wavelet_center")
    if center >= len(taps):
        raise InputError(f"wavelet_center is {center}, but the wavelet has {len(taps)} samples")
    return taps, center


def differentiated(wavelet: Array, center: int, dt: float, order: float) -> tuple[Array, int]:
    """The wavelet filtered by ``(iω)^order``, with room for its tails."""
    room = max(len(wavelet) // 2, 32)
    padded = np.pad(wavelet, room)
    length = scipy.fft.next_fast_len(8 * len(padded))
    response = (2j * np.pi * scipy.fft.rfftfreq(length, dt)) ** order
    filtered = scipy.fft.irfft(scipy.fft.rfft(padded, length) * response, length)[: len(padded)]
    fade = np.hanning(2 * room + 1)
    return filtered * np.r_[fade[:room], np.ones(len(wavelet)), fade[-room:]], center + room


class Filters:
    """A bank, and one thread's room to pass a group's ``spikes`` through it.

    Between the triangles and the wavelet, each trace is a *row* whose spike 0 is at ``margin``.
    """

    def __init__(self, bank: Bank, samples: int, spikes: Array) -> None:
        self._taps, self._samples, self._spikes = bank.taps, samples, spikes
        (count, _, _, width), length = spikes.shape, bank.taps.shape[1]
        reach, start = _reach(bank.triangles), bank.shift - (length - 1)
        margin = max(reach, -start)
        # The part of a row that the wavelet carries into the record.
        self._heard = slice(margin + start, margin + start + samples + length - 1)
        self._layout = _Layout(bank.triangles, margin, bank.lead + samples)
        size = max(self._heard.stop, margin + bank.lead + samples + 2 * reach + 1) + 2 * STRIDE
        self._rows = aligned_zeros((count, -(-size // LANES) * LANES, width), spikes.dtype)
        self._trace = aligned_zeros(((samples + 2 * length) * width + STRIDE,), spikes.dtype)
        self._spectra = None
        if length >= _LONG_FILTER:
            self._period = scipy.fft.next_fast_len(samples + length - 1, real=True)
            self._spectra = scipy.fft.rfft(bank.taps, self._period)[..., None]

    def record(self, data: Array, traces: Array, column: int) -> None:
        """Filter the spikes into ``data[traces, :, column:]``, and leave zeros in their place."""
        rows, heard = self._rows[: len(traces)], self._heard
        _merge_levels(self._layout, self._spikes, rows)
        if self._spectra is None:
            _convolve(self._taps[0], rows, heard.start, self._trace, data, traces, column)
            return
        spectra = scipy.fft.rfft(rows[:, heard, : data.shape[2] - column], self._period, axis=1)
        spectra *= self._spectra[0]
        full = scipy.fft.irfft(spectra, self._period, axis=1, overwrite_x=True)
        first = self._taps.shape[1] - 1
        data[traces, :, column : column + rows.shape[2]] = full[:, first : first + self._samples]

    def correlate(self, data: Array, traces: Array, column: int) -> None:
        """The adjoint of ``record``, which leaves zeros in the first spare samples."""
        rows, heard = self._rows[: len(traces)], self._heard
        if self._spectra is not None:
            given = data[traces, :, column : column + rows.shape[2]]
            padded = np.zeros((len(given), self._period, given.shape[2]), given.dtype)
            padded[:, self._taps.shape[1] - 1 :][:, : self._samples] = given
            spectra = scipy.fft.rfft(padded, axis=1)
        elif not (data.flags.c_contiguous and data.flags.writeable):
            data, traces = np.ascontiguousarray(data[traces]), np.arange(len(traces))
        for k, taps in enumerate(self._taps):
            if self._spectra is None:
                _correlate(taps, rows, heard.start, self._trace, data, traces, column)
            else:
                full = scipy.fft.irfft(spectra * self._spectra[k].conj(), self._period, axis=1)
                rows[:, heard, : full.shape[2]] = full[:, : heard.stop - heard.start]
            _split_levels(self._layout, rows, self._spikes, k)


class _Layout(NamedTuple):
    triangles: int
    margin: int
    length: int  # spikes of one level, without the spare ones


@lean_kernel
def _merge_levels(layout: _Layout, spikes: Array, rows: Array) -> None:
    """Move the spikes into rows, each level smoothed by its triangle."""
    (levels, row, width), size = spikes.shape[1:], rows[0].size
    for k in range(len(rows)):
        _clear(rows, k * size, size)
        for level in range(levels - 1, -1, -1):
            source = (k * levels + level) * row * width
            _clear(spikes, source + layout.length * width, STRIDE)
            target = k * size + (layout.margin + (1 << level) - 1) * width
            for i in range(0, layout.length * width, LANES):
                total = simd.load(rows, target + i, LANES) + simd.load(spikes, source + i, LANES)
                simd.store(rows, target + i, total)
            _clear(spikes, source, row * width)
            if level:
                _widen(layout, rows, k, level - 1)


@lean_kernel
def _split_levels(layout: _Layout, rows: Array, spikes: Array, filter_: int) -> None:
    """The adjoint of ``_merge_levels``, into the levels of one filter."""
    (levels, row, width), size = spikes.shape[1:], rows[0].size
    for k in range(len(rows)):
        for level in range(layout.triangles):
            if level:
                _widen(layout, rows, k, level - 1)
            source = k * size + (layout.margin - (1 << level) + 1) * width
            target = (k * levels + filter_ + level) * row * width
            for i in range(0, layout.length * width, LANES):
                simd.store(spikes, target + i, simd.load(rows, source + i, LANES))
            _clear(spikes, target + layout.length * width, STRIDE)
        _clear(rows, k * size, size)


@subroutine
def _widen(layout: _Layout, rows: Array, k: int, level: int) -> None:
    """Turn one level's triangle into the next in place, which moves row ``k`` 2^level earlier."""
    width, reach = rows.shape[2], (1 << layout.triangles - 1) - 1
    first, step = k * rows[0].size + (layout.margin - reach) * width, width << level
    for i in range(first, first + (layout.length + 2 * reach) * width, LANES):
        sides = simd.load(rows, i, LANES) + simd.load(rows, i + 2 * step, LANES)
        simd.store(rows, i, sides * 0.25 + simd.load(rows, i + step, LANES) * 0.5)


@subroutine
def _clear(array: Array, first: int, count: int) -> None:
    for i in range(first, first + count, LANES):
        simd.store(array, i, simd.splat(array.dtype.type(0), LANES))


@lean_kernel
def _convolve(
    taps: Array, rows: Array, start: int, trace: Array, data: Array, traces: Array, column: int
) -> None:
    (samples, columns), width = data.shape[1:], rows.shape[2]
    shape = samples, min(width, columns - column)
    for k in range(len(traces)):
        origin = k * rows[0].size + (start + len(taps) - 1) * width
        _filter(taps, rows, origin, -width, trace, 0, samples * width)
        _copy(trace, 0, width, data, traces[k] * samples * columns + column, columns, shape)


@lean_kernel
def _correlate(
    taps: Array, rows: Array, start: int, trace: Array, data: Array, traces: Array, column: int
) -> None:
    (samples, columns), width = data.shape[1:], rows.shape[2]
    shape, before = (samples, min(width, columns - column)), (len(taps) - 1) * width
    for k in range(len(traces)):
        _copy(data, traces[k] * samples * columns + column, columns, trace, before, width, shape)
        place = k * rows[0].size + start * width
        _filter(taps, trace, 0, width, rows, place, samples * width + before)


@subroutine
def _filter(
    taps: Array, padded: Array, origin: int, step: int, out: Array, place: int, count: int
) -> None:
    """``out[place + i] = Σ taps[j] · padded[origin + i + j·step]``, for i up to ``count``."""
    first, stop = 0, len(taps)
    while first < stop and taps[first] == 0:
        first += 1
    while first < stop and taps[stop - 1] == 0:
        stop -= 1
    for i in range(0, count, STRIDE):
        total = simd.splat(out.dtype.type(0), STRIDE)
        for j in range(first, stop):
            total += taps[np.uintp(j)] * simd.load(padded, origin + i + j * step, STRIDE)
        simd.store(out, place + i, total)


@subroutine
def _copy(
    source: Array, read: int, step: int, target: Array, write: int, stride: int, shape: Shape
) -> None:
    """Copy a matrix between flat offsets. Its rows lie ``step`` and then ``stride`` apart."""
    rows, columns = shape
    if step == stride == columns:
        rows, columns = 1, rows * columns
    for _ in range(rows):
        k = 0
        while k < columns:
            if k + LANES <= columns:
                simd.store(target, write + k, simd.load(source, read + k, LANES))
                k += LANES
            else:
                simd.store(target, write + k, simd.load(source, read + k, 1))
                k += 1
        read, write = read + step, write + stride
