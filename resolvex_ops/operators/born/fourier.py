"""The spectrum of spikes at any times, at any frequencies: a non-uniform FFT.

Each spike is spread over a few samples with a Kaiser-Bessel window, and the spectrum is divided by
the window's. The same window then interpolates between the frequencies of a padded FFT.
"""

import numpy as np
import scipy.fft
import scipy.special

from ...core.threads import kernel
from ...core.types import Array

# Samples under the window. With both axes sampled twice as finely as needed, aliases are 1e-10.
TAPS = 12
_SHAPE = 0.75 * np.pi * TAPS


def window(distances: Array) -> Array:
    """The window at up to ``TAPS / 2`` samples from its centre."""
    return scipy.special.i0(_SHAPE * np.sqrt(1 - (2 * distances / TAPS) ** 2))


def _window_spectrum(cycles: Array) -> Array:
    root = np.sqrt(_SHAPE**2 - (np.pi * TAPS * cycles) ** 2)
    return TAPS * np.sinh(root) / root


class Transform:
    """From traces of spread spikes to the spikes' spectra, at up to 1/4 cycle per sample."""

    def __init__(self, samples: int, cycles: Array) -> None:
        self._samples, self._size = samples, scipy.fft.next_fast_len(2 * samples, real=True)
        middle = (samples - 1) / 2
        self._taper = 1 / _window_spectrum((np.arange(samples) - middle) / self._size)
        self._lowest = np.floor(cycles * self._size).astype(np.intp) - (TAPS // 2 - 1)
        distances = self._lowest[:, None] + np.arange(TAPS) - cycles[:, None] * self._size
        shifts = np.exp(2j * np.pi * distances * middle / self._size)
        self._weights = window(distances) * shifts / _window_spectrum(cycles)[:, None]

    def forward(self, traces: Array, workers: int) -> Array:
        """``(midpoints, frequencies, columns)`` from ``(midpoints, columns, samples)``."""
        spectra = scipy.fft.rfft(traces * self._taper, self._size, workers=workers)
        return _interpolate(spectra, self._lowest, self._weights)

    def backward(self, data: Array, workers: int) -> Array:
        """The adjoint, for real traces."""
        spectra = _distribute(data, self._lowest, self._weights, self._size // 2 + 1)
        traces = scipy.fft.irfft(spectra, self._size, norm="forward", workers=workers)
        return traces[..., : self._samples] * self._taper


@kernel
def _interpolate(spectra: Array, lowest: Array, weights: Array) -> Array:
    """A real trace's value at a negative frequency is the conjugate of that at the positive."""
    midpoints, width, _ = spectra.shape
    data = np.empty((midpoints, len(lowest), width), np.complex128)
    for j in range(midpoints):
        for column in range(width):
            for f in range(len(lowest)):
                value = 0j
                for tap in range(TAPS):
                    k = lowest[f] + tap
                    known = spectra[j, column, abs(k)]
                    value += weights[f, tap] * (known if k >= 0 else known.conjugate())
                data[j, f, column] = value
    return data


@kernel
def _distribute(data: Array, lowest: Array, weights: Array, size: int) -> Array:
    """The inverse real FFT counts every frequency twice, except zero."""
    midpoints, _, width = data.shape
    spectra = np.zeros((midpoints, width, size), np.complex128)
    for j in range(midpoints):
        for column in range(width):
            for f in range(len(lowest)):
                half = 0.5 * data[j, f, column]
                for tap in range(TAPS):
                    k = lowest[f] + tap
                    value = weights[f, tap].conjugate() * half
                    spectra[j, column, abs(k)] += value if k >= 0 else value.conjugate()
            spectra[j, column, 0] *= 2
    return spectra
