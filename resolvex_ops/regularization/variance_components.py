"""Whether one more term of the data's covariance explains them clearly better.

Weighted data have the covariance s²(I + a·G + τ²BB'). G is what the prior predicts, and B holds the
columns on trial. The levels s and a are fitted again in each trial, since a noise and a prior that
were learned without B have grown to stand in for it.

References
----------
Harville (1977), Maximum likelihood approaches to variance component estimation and to related
problems.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.linalg
import scipy.special

from ..core.types import Array

_LEVELS = 1.0, 0.3, 0.1  # of a
_SIZES = 2.0 ** np.arange(-3, 4)  # of τ, as multiples of the expected size


class Trial(NamedTuple):
    """The ``gain`` in log evidence, and the columns' most probable ``values``.

    With the columns, each precision loses ``taken @ taken.T``, and the ``volumes`` are these.
    """

    gain: float
    values: Array
    taken: Array
    volumes: Array


@dataclass(frozen=True)
class Marginal:
    """The ``data`` and, for each level a, the inverse and the log determinant of I + a·G."""

    data: Array
    precisions: Array
    volumes: Array

    @classmethod
    def of_factor(cls, lower: Array, data: Array) -> Self:
        """From the Cholesky factor of I + G."""
        covariance, count = lower @ lower.T, len(data)
        precisions, volumes = np.empty((len(_LEVELS), count, count)), np.empty(len(_LEVELS))
        for index, level in enumerate(_LEVELS):
            lowered = level * covariance
            lowered.flat[:: count + 1] += 1 - level
            factor = scipy.linalg.cholesky(lowered.T, overwrite_a=True, check_finite=False)
            volumes[index] = 2 * np.log(factor.diagonal()).sum()
            half = scipy.linalg.lapack.dpotri(factor, overwrite_c=True)[0]
            precisions[index] = half + half.T
            precisions[index].flat[:: count + 1] /= 2
        return cls(data, precisions, volumes)

    def scores(self, columns: Any) -> Array:
        """For each column on its own, its best value over that value's deviation at s = a = 1."""
        pulled = columns.T @ self.precisions[0]
        return pulled @ self.data / np.sqrt((columns.T * pulled).sum(axis=1).clip(1e-300))

    def trial(self, columns: Any, size: float) -> Trial:
        """Of columns whose values are expected to be that large, within a factor of several."""
        pulled = np.array([columns.T @ each for each in self.precisions])
        strengths, axes = np.linalg.eigh([each @ columns for each in pulled])
        pulled = axes.transpose(0, 2, 1) @ pulled
        scores, ratios = pulled @ self.data, (size * _SIZES[:, None, None]) ** 2
        variances = ratios / (1 + ratios * strengths.clip(0))
        volumes = self.volumes + np.log(ratios / variances).sum(axis=-1)
        evidence = self._log_evidence(self._squares - (variances * scores**2).sum(axis=-1), volumes)
        plain = scipy.special.logsumexp(self._log_evidence(self._squares, self.volumes))
        best, level = np.unravel_index(evidence.argmax(), evidence.shape)
        return Trial(
            float(scipy.special.logsumexp(evidence, b=1 / len(_SIZES)) - plain),
            axes[level] @ (variances[best] * scores)[level],
            pulled.transpose(0, 2, 1) * np.sqrt(variances[best])[:, None],
            volumes[best],
        )

    def including(self, trial: Trial) -> "Marginal":
        """With that trial's columns as a part of the covariance."""
        taken = trial.taken @ trial.taken.transpose(0, 2, 1)
        return Marginal(self.data, self.precisions - taken, trial.volumes)

    @cached_property
    def _squares(self) -> Array:
        return self.precisions @ self.data @ self.data

    def _log_evidence(self, squares: Array, volumes: Array) -> Array:
        """But for a constant, at the best s."""
        return -(len(self.data) * np.log(np.maximum(squares, 1e-12)) + volumes) / 2
