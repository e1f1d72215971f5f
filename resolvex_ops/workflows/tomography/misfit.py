"""How picks are weighted, and what counts as a fit."""

from dataclasses import dataclass

import numpy as np

from ...core.types import Array
from .trend import robust_deviation

# Cauchy's loss of this width keeps 95% of the efficiency of least squares on normal errors.
_CAUCHY_WIDTH = 2.385
OUTLIER = 4


@dataclass(frozen=True)
class Misfit:
    """Least squares, or Cauchy's loss if ``robust``, of the ``used`` picks."""

    errors: Array
    used: Array
    robust: bool

    def weights(self, residuals: Array) -> Array:
        """One over the errors, and less for large residuals if robust."""
        plain = self.used / self.errors
        return plain / np.hypot(1, self._in_deviations(residuals) / _CAUCHY_WIDTH)

    def outliers(self, residuals: Array) -> Array:
        """The picks that a robust fit has given up on."""
        return self._in_deviations(residuals) > OUTLIER

    def chi2(self, residuals: Array) -> float:
        """χ² per pick, without the outliers."""
        counted = self.used & ~self.outliers(residuals)
        return float(np.mean((residuals / self.errors)[counted] ** 2))

    def _in_deviations(self, residuals: Array) -> Array:
        if not self.robust:
            return np.zeros_like(residuals)
        # While the model is far off, large residuals are the rule and not outliers.
        sizes = np.abs(residuals) / self.errors * self.used
        return sizes / max(1.0, robust_deviation(sizes[self.used]))
