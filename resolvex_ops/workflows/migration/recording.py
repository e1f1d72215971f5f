"""The samples and their weights. Every sum over traces outside the solver is made here."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.fft

from ...core.types import Array
from ...operators.kirchhoff import Kirchhoff

_BLOCK_SAMPLES = 2**20


@dataclass(frozen=True)
class Recording:
    """Traces, and weights that broadcast to them: 0 on a silent trace and under the mute."""

    data: Array
    weights: Array

    @classmethod
    def of(cls, data: Array) -> Self:
        return cls(data, data.any(axis=1, keepdims=True).astype(data.dtype))

    def muted(self, t: Array, starts: Array, ramp: float) -> Self:
        """With weights that rise smoothly from each trace's time in ``starts``, over ``ramp``."""
        rise = np.subtract(t / ramp, starts[:, None] / ramp, dtype=self.data.dtype)
        np.clip(rise, 0, 1, out=rise)
        return replace(self, weights=self.weights * rise * rise * (3 - 2 * rise))

    def live_count(self) -> int:
        """How many traces have any weight."""
        return int(self._total(np.array(np.count_nonzero(self.weights.any(axis=1)))))

    def power(self) -> Array:
        """The weighted traces' power spectrum, with each padded to twice its length."""
        count, samples = self.data.shape
        power, step = np.zeros(samples + 1), max(1, _BLOCK_SAMPLES // samples)
        for first in range(0, count, step):
            block, weights = self.data[first : first + step], self.weights[first : first + step]
            centred = block - block.mean(axis=1, keepdims=True, dtype=float)
            power += np.square(np.abs(scipy.fft.rfft(weights * centred, 2 * samples))).sum(axis=0)
        return self._total(power)

    def illumination(self, operator: Kirchhoff) -> Array:
        """The diagonal of F'W²F."""
        return self._total(operator.normal_diagonal(self.weights)).reshape(operator.dims)

    def migrated(self, operator: Kirchhoff) -> Array:
        """F'W²d."""
        weighted = np.square(self.weights) * self.data
        return self._total(operator.rmatvec(weighted.ravel())).reshape(operator.dims)

    def _total(self, partial: Array) -> Array:
        """Finish a sum over traces. These are all the traces, so it is already whole."""
        return partial
