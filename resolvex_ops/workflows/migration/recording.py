"""This rank's samples and their weights. Every sum over traces outside the solver is made here."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.fft
from pylops import LinearOperator

from ...core.threads import kernel
from ...core.types import Array
from .communicator import Communicator

_BLOCK_SAMPLES = 2**17
# The sine of the angle of incidence at which a narrowed trace's weight reaches 0. Reflections turn
# critical from about there. On wave-solver data, any angle from 35° to 50° did as well.
_WIDEST = 0.7


@dataclass(frozen=True)
class Recording:
    """Traces, and weights that are the product of three factors.

    The mute rises smoothly from 0 at a trace's time in ``starts`` to 1 after ``ramp``. The taper of
    wide angles rises from its time in ``onsets``, ever more slowly. ``gains`` weigh whole traces.
    Outside its ``recorded`` span of samples a trace is padding, which has no weight. The weights
    would be as large as the traces, so they are computed where they are used.
    """

    data: Array
    t: Array
    recorded: Array
    starts: Array  # infinite for a silent trace
    ramp: float
    onsets: Array
    gains: Array
    world: Communicator

    @classmethod
    def of(cls, data: Array, t: Array, recorded: Array, world: Communicator) -> Self:
        starts, count = np.where(data.any(axis=1), -np.inf, np.inf), len(data)
        return cls(data, t, recorded, starts, 1.0, np.zeros(count), np.ones(count), world)

    def muted(self, starts: Array, ramp: float) -> Self:
        return replace(self, starts=np.maximum(self.starts, starts), ramp=ramp)

    def narrowed(self, lags: Array) -> Self:
        """With less weight at wide angles, where head waves arrive and amplitudes are not F's.

        A trace's direct wave takes ``lags``, and over a sample's time that is the angle's sine.
        """
        return replace(self, onsets=lags / _WIDEST)

    def scaled(self, gains: Array) -> Self:
        return replace(self, gains=self.gains * gains)

    def weigh(self, values: Array, rows: Any = slice(None), *, in_place: bool = False) -> Array:
        """W times samples of these traces: flat, shaped, or a block of columns."""
        values = np.ascontiguousarray(values)
        weighted, starts = values if in_place else np.empty_like(values), self.starts[rows]
        if values.size:
            shape = len(starts), len(self.t), -1
            mute = self.t, self.recorded[rows], starts, self.ramp
            others = self.onsets[rows], self.gains[rows]
            _weigh(values.reshape(shape), *mute, *others, weighted.reshape(shape))
        return weighted

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """W·d. The solver keeps its own copy, so this one need not outlive the call."""
        return np.asarray(self.weigh(self.data), dtype)

    def live_counts(self) -> list[int]:
        """How many traces have any weight, and how many samples."""
        starts = np.maximum(self.starts, np.where(self.onsets > 0, self.onsets, -np.inf))
        firsts = np.maximum(np.searchsorted(self.t, starts, side="right"), self.recorded[:, 0])
        samples = np.maximum(self.recorded[:, 1] - firsts, 0)
        return self.world.total(np.array([np.count_nonzero(samples), samples.sum()])).tolist()

    def levels(self) -> Array:
        """The norm of each weighted trace."""
        return np.sqrt(self._energies(self.data))

    def energy(self, values: Array) -> float:
        """‖W·values‖², over all ranks."""
        return float(self.world.total(self._energies(values).sum(keepdims=True))[0])

    def _energies(self, values: Array) -> Array:
        weighted = self.weigh(values)
        return np.einsum("ij,ij->i", weighted, weighted, dtype=float)

    def power(self, *, equalized: bool = False) -> Array:
        """The weighted traces' power spectrum, with each padded to twice its length.

        If ``equalized``, each trace counts alike, however loud it is.
        """
        count, samples = self.data.shape
        power, step = np.zeros(samples + 1), max(1, _BLOCK_SAMPLES // samples)
        for first in range(0, count, step):
            rows = slice(first, first + step)
            centred = self.data[rows] - self.data[rows].mean(axis=1, keepdims=True, dtype=float)
            spectra = scipy.fft.rfft(self.weigh(centred, rows, in_place=True), 2 * samples)
            powers = np.square(np.abs(spectra))
            if equalized:
                powers /= np.maximum(powers.sum(axis=1, keepdims=True), np.finfo(float).tiny)
            power += powers.sum(axis=0)
        return self.world.total(power)

    def illumination(self, operator: LinearOperator) -> Array:
        """The diagonal of F'W²F."""
        weights = self.weigh(np.ones(self.data.shape, self.data.dtype), in_place=True)
        return operator.normal_diagonal(weights).reshape(operator.dims)

    def migrated(self, operator: LinearOperator) -> Array:
        """F'W²d."""
        weighted = self.weigh(self.weigh(self.data), in_place=True)
        return operator.rmatvec(weighted.ravel()).reshape(operator.dims)


@kernel
def _weigh(
    values: Array,
    t: Array,
    recorded: Array,
    starts: Array,
    ramp: float,
    onsets: Array,
    gains: Array,
    out: Array,
) -> None:
    rate = 1 / ramp
    for trace in range(len(starts)):
        for sample in range(len(t)):
            rise = min(max((t[sample] - starts[trace]) * rate, 0.0), 1.0)
            weight = rise * rise * (3 - 2 * rise) * gains[trace]
            if onsets[trace] > 0:
                rise = 1 - onsets[trace] / max(t[sample], onsets[trace])
                weight *= rise * rise * (3 - 2 * rise)
            weight *= recorded[trace, 0] <= sample < recorded[trace, 1]
            for column in range(values.shape[2]):
                out[trace, sample, column] = weight * values[trace, sample, column]
