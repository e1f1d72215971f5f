"""The wavelet and the anti-aliasing filters, which turn spikes into traces."""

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


class Bank(NamedTuple):
    """Filters of one length.

    Spikes begin ``lead`` samples before the record, since an earlier arrival's tail may reach it.
    A spike at index i adds ``taps[level, j]`` to sample ``i + j − shift``.
    """

    taps: Array
    lead: int
    shift: int

    @classmethod
    def of(cls, wavelet: Array, center: int, levels: int) -> Self:
        """The wavelet, smoothed by triangles of half-width 1 (not at all), 2, 4, … samples."""
        reach = 2 ** (levels - 1) - 1
        lags = np.abs(np.arange(-reach, reach + 1))
        triangles = [np.maximum(width - lags, 0) / width**2 for width in 2 ** np.arange(levels)]
        taps = np.array([np.convolve(wavelet, triangle) for triangle in triangles])
        return cls(taps, taps.shape[1] - center - reach, taps.shape[1])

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
        return self._replace(taps=np.array(rows))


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
    length = (samples + 3 * bank.taps.shape[1]) * width + 2 * STRIDE
    return aligned_zeros((length,), bank.taps.dtype)


@subroutine
def _filter(
    taps: Array,
    padded: Array,
    origin: int,
    step: int,
    out: Array,
    place: int,
    count: int,
    add: bool,
) -> None:
    """``out[place + i] = Σ taps[j] · padded[origin + i + j·step]``, for i up to ``count``."""
    first, stop = 0, len(taps)
    while first < stop and taps[first] == 0:
        first += 1
    while first < stop and taps[stop - 1] == 0:
        stop -= 1
    for i in range(0, count, STRIDE):
        total = simd.load(out, place + i, STRIDE) if add else simd.splat(out.dtype.type(0), STRIDE)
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


@lean_kernel
def record(
    bank: Bank, spikes: Array, padded: Array, out: Array, data: Array, traces: Array, column: int
) -> None:
    """Filter spikes into ``data[traces, :, column:]``."""
    (samples, columns), (levels, row, width) = data.shape[1:], spikes.shape[1:]
    margin, shape = bank.taps.shape[1] * width, (samples, min(width, columns - column))
    origin = margin + bank.shift * width
    for k in range(len(traces)):
        for level in range(levels):
            first = (k * levels + level) * row * width
            _copy(spikes, first, width, padded, margin, width, (bank.lead + samples, width))
            _filter(bank.taps[level], padded, origin, -width, out, 0, samples * width, level > 0)
        _copy(out, 0, width, data, traces[k] * samples * columns + column, columns, shape)


@lean_kernel
def correlate(
    bank: Bank, spikes: Array, padded: Array, data: Array, traces: Array, column: int
) -> None:
    """The adjoint of ``record``, which leaves zeros in the first spare samples."""
    (samples, columns), (levels, row, width) = data.shape[1:], spikes.shape[1:]
    margin, shape = bank.taps.shape[1] * width, (samples, min(width, columns - column))
    origin, count = margin - bank.shift * width, (bank.lead + samples) * width
    for k in range(len(traces)):
        _copy(data, traces[k] * samples * columns + column, columns, padded, margin, width, shape)
        for level in range(levels):
            first = (k * levels + level) * row * width
            _filter(bank.taps[level], padded, origin, width, spikes, first, count, False)
            simd.store(spikes, first + count, simd.splat(spikes.dtype.type(0), STRIDE))
