"""The wavelet and the anti-aliasing filters, which turn spikes into traces."""

import itertools
from typing import NamedTuple, Self

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ...core.checks import as_array, as_count
from ...core.errors import InputError
from ...core.threads import kernel
from ...core.types import Array
from .. import simd
from ..inlining import inlined

STRIDE = 64
"""Filters write this many values at a time."""


class Bank(NamedTuple):
    """Filters of one length. A spike at i adds ``taps[level, j]`` to sample i + j − center."""

    taps: Array
    center: int

    @classmethod
    def of(cls, wavelet: Array, center: int, levels: int) -> Self:
        """The wavelet, smoothed by triangles of half-width 1 (not at all), 2, 4, … samples."""
        reach = 2 ** (levels - 1) - 1
        lags = np.abs(np.arange(-reach, reach + 1))
        triangles = [np.maximum(width - lags, 0) / width**2 for width in 2 ** np.arange(levels)]
        return cls(np.array([np.convolve(wavelet, each) for each in triangles]), center + reach)

    def energy_filters(self) -> "Bank":
        """The terms of the square of an arrival that blends two samples and two filters.

        Each filter, and between them each two neighbours, give two rows: the products at one
        sample, and the products across two.
        """
        here = np.pad(self.taps, [(0, 0), (0, 1)])
        after = np.roll(here, 1, axis=1)
        rows = [here[0] ** 2, 2 * here[0] * after[0]]
        for a, b in itertools.pairwise(range(len(here))):
            rows += [2 * here[a] * here[b], 2 * (here[a] * after[b] + here[b] * after[a])]
            rows += [here[b] ** 2, 2 * here[b] * after[b]]
        return Bank(np.array(rows), self.center)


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


def padded_row(bank: Bank, samples: int, width: int) -> Array:
    """Room for one trace, with the zeros that a filter reads on both sides of it."""
    return np.zeros((samples + 2 * bank.taps.shape[1]) * width + 2 * STRIDE, bank.taps.dtype)


@inlined
def _support(taps: Array) -> tuple[int, int]:
    first, stop = 0, len(taps)
    while first < stop and taps[first] == 0:
        first += 1
    while first < stop and taps[stop - 1] == 0:
        stop -= 1
    return first, stop


@inlined
def _filter(
    taps: Array, padded: Array, origin: int, step: int, out: Array, count: int, add: bool
) -> None:
    """``out[i] = Σ taps[j] · padded[origin + i + j·step]``, for ``count`` values or a few more."""
    first, stop = _support(taps)
    for i in range(0, count, STRIDE):
        total = simd.load(out, i, STRIDE) if add else simd.splat(out.dtype.type(0), STRIDE)
        for j in range(first, stop):
            total += taps[j] * simd.load(padded, origin + i + j * step, STRIDE)
        simd.store(out, i, total)


@kernel
def record(
    bank: Bank, spikes: Array, padded: Array, out: Array, data: Array, traces: Array, column: int
) -> None:
    """Filter spikes into ``data[traces, :, column:]``, and clear them."""
    samples, coupled = data.shape[1], spikes.shape[3] == 2
    width = 1 if coupled else spikes.shape[3]
    margin, used = bank.taps.shape[1] * width, min(width, data.shape[2] - column)
    inside = padded[margin:]
    for k in range(len(traces)):
        for level in range(len(bank.taps)):
            row = spikes[k, level].reshape(-1)
            if coupled:
                inside[0] = row[0]
                for i in range(1, samples):
                    inside[i] = row[2 * i] + row[2 * i - 1]
            else:
                for i in range(samples * width):
                    inside[i] = row[i]
            for i in range(len(row)):
                row[i] = 0
            origin = margin + bank.center * width
            _filter(bank.taps[level], padded, origin, -width, out, samples * width, level > 0)
        trace = data[traces[k]].reshape(-1)
        _copy(out, width, trace[column:], data.shape[2], samples, used)


@kernel
def correlate(
    bank: Bank, spikes: Array, padded: Array, data: Array, traces: Array, column: int
) -> None:
    """The adjoint of ``record``, which leaves zeros in the spare samples."""
    samples, width = data.shape[1], spikes.shape[3]
    margin, used = bank.taps.shape[1] * width, min(width, data.shape[2] - column)
    for k in range(len(traces)):
        trace = data[traces[k]].reshape(-1)
        _copy(trace[column:], data.shape[2], padded[margin:], width, samples, used)
        for level in range(len(bank.taps)):
            row, origin = spikes[k, level].reshape(-1), margin - bank.center * width
            _filter(bank.taps[level], padded, origin, width, row, samples * width, False)
            for i in range(samples * width, (samples + 2) * width):
                row[i] = 0


@inlined
def _copy(source: Array, step: int, target: Array, stride: int, rows: int, columns: int) -> None:
    if step == stride == columns:
        for i in range(rows * columns):
            target[i] = source[i]
    else:
        for i in range(rows):
            for j in range(columns):
                target[i * stride + j] = source[i * step + j]
