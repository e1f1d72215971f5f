"""The unknowns: log slowness, eased into the bounds where there are any."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...core.types import Array


class Parameters(NamedTuple):
    """Log slowness is the unknown itself, until that comes near ``low`` or ``high``.

    It then bends, like a softplus, to approach the bound. Distant bounds change nothing.
    """

    low: float = -np.inf
    high: float = np.inf

    @classmethod
    def between(cls, slowest: float, fastest: float) -> "Parameters":
        """For velocity bounds, of which the first may be zero and the second infinite."""
        with np.errstate(divide="ignore"):
            return cls(-np.log(fastest), -np.log(slowest))

    @property
    def softness(self) -> float:
        """The width of the bends."""
        return 0.05 * min(self.high - self.low, 1.0)

    def slowness(self, model: Array) -> Array:
        """The slowness that unknowns stand for."""
        width = self.softness
        lift = np.logaddexp(0, (self.low - model) / width)
        drop = np.logaddexp(0, (model - self.high) / width)
        return np.exp(np.clip(model + width * (lift - drop), self.low, self.high))

    def derivative(self, model: Array) -> Array:
        """The change of slowness with each unknown."""
        width = self.softness
        slope = expit((model - self.low) / width) - expit((model - self.high) / width)
        return slope * self.slowness(model)

    def start(self, velocity: Array) -> Array:
        """Unknowns for about this velocity, far enough inside the bounds to move freely."""
        return np.clip(-np.log(velocity), self.low + self.softness, self.high - self.softness)
