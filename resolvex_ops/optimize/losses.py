"""Losses that forgive large residuals, and the weights that turn them into least squares.

References
----------
Holland and Welsch (1977), Robust regression using iteratively reweighted least-squares.
"""

from typing import NamedTuple

import numpy as np

from ..core.checks import as_choice, as_number
from ..core.errors import InputError
from ..core.types import Array

# Each keeps 95% of the efficiency of least squares on normal errors.
_SCALES = {"huber": 1.345, "cauchy": 2.385}
OUTLIER = 4  # standard deviations


class Loss(NamedTuple):
    """|r|ᵖ, Huber's loss, or Cauchy's. Below ``corner``, a power is rounded into a parabola."""

    p: float = 2
    huber: float | None = None
    cauchy: float | None = None

    def __str__(self) -> str:
        return f"l{self.p:g}" if self.huber is None else f"Huber, threshold {self.huber:g}"

    @property
    def has_corner(self) -> bool:
        return self.p < 2 and not self.huber

    def total(self, residuals: Array, corner: float = 0.0) -> float:
        sizes = np.abs(residuals).astype(float)
        if self.cauchy:
            return float(self.cauchy**2 * np.log1p((sizes / self.cauchy) ** 2).sum())
        if self.huber:
            inner = np.minimum(sizes, self.huber)
            return float(inner @ (2 * sizes - inner))
        if not (corner and self.has_corner):
            return float(np.sum(sizes**self.p))
        parabola = self.p / 2 * (np.minimum(sizes / corner, 1) ** 2 - 1) * corner**self.p
        return float(np.sum(np.maximum(sizes, corner) ** self.p + parabola))

    def weights(self, residuals: Array, corner: float = 0.0) -> Array:
        """Weights w for which Σ(w·r)² has the slope of the loss."""
        if self.cauchy:
            return 1 / np.hypot(1, np.abs(residuals) / self.cauchy)
        corner = max(corner, self.huber or 0)
        if self.p == 2 or not corner:
            return np.ones(residuals.shape)
        curvature = self.p / 2 * corner ** (self.p - 2) * (2 * self.huber if self.huber else 1)
        return curvature**0.5 * np.maximum(np.abs(residuals) / corner, 1) ** (self.p / 2 - 1)


SQUARED = Loss()


def as_loss(name: str, scale: float | None) -> Loss:
    """The loss that ``loss=`` and ``loss_scale=`` describe."""
    if as_choice(name, ("squared", "huber", "cauchy", "absolute"), "loss") not in _SCALES:
        if scale is not None:
            raise InputError(f"the {name} loss has no loss_scale; use 'huber' or 'cauchy'")
        return SQUARED if name == "squared" else Loss(1)
    scale = _SCALES[name] if scale is None else as_number(scale, "loss_scale", positive=True)
    return Loss(1, huber=scale) if name == "huber" else Loss(cauchy=scale)


def spread(scaled: Array) -> float:
    """The residuals' deviation, but at least 1: far from the fit, large ones are the rule."""
    return max(1.0, robust_deviation(scaled))


def outliers(scaled: Array, used: Array) -> Array:
    """Which of the ``used`` residuals, in standard deviations, a robust fit gives up on."""
    return used & (np.abs(scaled) > OUTLIER * spread(scaled[used]))


def robust_deviation(values: Array) -> float:
    """The standard deviation of centred normal values, from their median size."""
    return float(np.median(np.abs(values)) / 0.6745)
