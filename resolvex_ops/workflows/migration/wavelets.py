"""The data's band, and the wavelet that models it."""

import math
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.signal
from numpy.typing import ArrayLike

from ...core.checks import as_array, as_choice, as_number
from ...core.errors import InputError
from ...core.types import Array

WaveletLike: TypeAlias = str | float | ArrayLike
PHASES = ("zero-phase", "minimum-phase")

# The band holds the signal's power between these fractions, and its middle is at the second.
_QUANTILES = (0.02, 0.5, 0.96)
# A fitted wavelet lasts this many periods on each side, too few to take up the geology.
_PERIODS = 3


@dataclass(frozen=True)
class Spectrum:
    """The traces' power by frequency, and the smooth part of it that stands above white noise."""

    frequencies: Array
    power: Array
    signal: Array

    @classmethod
    def of(cls, power: Array, samples: int, interval: float) -> Self:
        """From the power of ``rfft(trace, 2 * samples)``, summed over traces."""
        smooth = scipy.ndimage.gaussian_filter1d(power, 3, mode="mirror")
        signal = np.maximum(smooth - 1.3 * np.quantile(smooth, 0.15), 0)
        if signal.sum() < 0.02 * smooth.sum():  # The signal is itself white.
            signal = smooth
        return cls(scipy.fft.rfftfreq(2 * samples, interval), power, signal)

    @property
    def band(self) -> tuple[float, float]:
        """The lowest and highest frequencies that matter."""
        return self._quantile(_QUANTILES[0]), self._quantile(_QUANTILES[2])

    @property
    def period(self) -> float:
        """The period at the median frequency."""
        return 1 / self._quantile(_QUANTILES[1])

    def _quantile(self, fraction: float) -> float:
        total = np.cumsum(self.signal)
        return float(self.frequencies[max(np.searchsorted(total, fraction * total[-1]), 1)])


def as_wavelet(wavelet: WaveletLike, interval: float) -> str | Array:
    """The phase of a wavelet that is yet to be fitted, or samples with time zero in the middle."""
    if isinstance(wavelet, str):
        return as_choice(wavelet, PHASES, "wavelet")
    samples = as_array(wavelet, "wavelet", real=True)
    if not samples.ndim:
        return _ricker(as_number(wavelet, "wavelet", positive=True), interval)
    if samples.ndim != 1 or len(samples) % 2 == 0 or not samples.any():
        raise InputError(
            "wavelet must be an odd number of samples, not all zero, with time zero in the "
            f"middle, but has shape {samples.shape}; pad it with zeros"
        )
    return samples


def fitted(spectrum: Spectrum, phase: str, interval: float) -> Array:
    """A short wavelet with the signal's amplitude spectrum, a peak of 1 and no mean."""
    half = min(math.ceil(_PERIODS * spectrum.period / interval), len(spectrum.signal) // 2 - 1)
    window = scipy.signal.windows.hann(2 * half + 3)[1:-1]
    lags = np.arange(-half, half + 1)
    wavelet = window * scipy.fft.irfft(np.sqrt(spectrum.signal))[lags]
    wavelet -= window * wavelet.sum() / window.sum()
    if phase == "minimum-phase":
        fade = scipy.signal.windows.hann(2 * len(window) + 1)[len(window) : -1]
        wavelet = np.pad(fade * _minimum_phase(wavelet)[: len(window)], (2 * half, 0))
    return wavelet / np.abs(wavelet).max()


def _minimum_phase(wavelet: Array) -> Array:
    """The causal wavelet of the same amplitudes, by folding the cepstrum."""
    length = 16 * len(wavelet)
    amplitudes = np.abs(scipy.fft.rfft(wavelet, length))
    # The phase depends on how deep the stop band is, which the data do not show below the noise.
    cepstrum = scipy.fft.irfft(np.log(amplitudes + 0.01 * amplitudes.max()))
    cepstrum[1 : length // 2] *= 2
    cepstrum[length // 2 + 1 :] = 0
    return scipy.fft.irfft(np.exp(scipy.fft.rfft(cepstrum)))


def _ricker(frequency: float, interval: float) -> Array:
    if not 1e-4 <= frequency * interval <= 0.25:
        raise InputError(
            f"wavelet is a Ricker of {frequency:g} Hz, but samples {interval:g} s apart suit "
            f"{1e-4 / interval:g} to {0.25 / interval:g} Hz"
        )
    half = math.ceil(1.3 / (frequency * interval))
    square = (np.pi * frequency * interval * np.arange(-half, half + 1)) ** 2
    return (1 - 2 * square) * np.exp(-square)
