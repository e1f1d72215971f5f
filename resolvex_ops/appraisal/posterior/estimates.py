"""Unbiased estimates of a map, which know their own error."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.types import Array
from ...linalg.dense import dots
from ...solvers.draws import Draws

REPLICAS = 3  # enough to tell noise from signal in a neighbourhood; more did not lower any error


class Estimate(NamedTuple):
    """A flat map, the variance of its error, and columns that are distributed as that error is.

    The ``replicas`` show how the errors of neighbours are correlated.
    """

    value: Array
    variance: Array
    replicas: Array

    def plus(self, other: "Estimate") -> "Estimate":
        """The sum with an independent estimate."""
        return Estimate(*(ours + theirs for ours, theirs in zip(self, other, strict=True)))

    def shifted(self, known: Array) -> "Estimate":
        return self._replace(value=self.value + known)

    def blended(self, other: "Estimate", share: Array | None = None) -> "Estimate":
        """The mean with a ``share`` of an independent estimate, by default by their precision."""
        if share is None:
            share = quotient(self.variance, self.variance + other.variance)
        return Estimate(
            self.value + share * (other.value - self.value),
            (1 - share) ** 2 * self.variance + share**2 * other.variance,
            self.replicas + share[:, None] * (other.replicas - self.replicas),
        )


@dataclass(frozen=True)
class Moments:
    """Sums over samples of two normal fields l and r, for an estimate of E[l·r] in each cell.

    The replicas are a wild bootstrap (Wu 1986): the same sums with a random sign on each sample.
    """

    sums: Array  # of l·r, l² and r²
    signed: Array
    signs: Array
    count: int

    @classmethod
    def of(cls, left: Array, right: Array, draws: Draws) -> "Moments":
        is_square, parts = left is right, 2 if np.iscomplexobj(left) else 1
        # A circular complex sample is worth two real ones, of half its variance each.
        left, right = (
            np.ascontiguousarray(a, complex if parts > 1 else float) for a in (left, right)
        )
        left, right = left.view(float), right.view(float)
        terms, count = left * right, left.shape[1]
        signs = np.random.default_rng(draws.seed()).choice([-1.0, 1.0], (count, REPLICAS))
        total = terms @ np.ones(count)
        squares = (total, total) if is_square else (dots(left, left), dots(right, right))
        return cls(
            parts * np.array([total, *squares]), terms @ (parts * signs), signs.sum(0), count
        )

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(*(ours + getattr(other, name) for name, ours in vars(self).items()))

    def estimate(self) -> Estimate:
        (mean, left, right), count = self.sums / self.count, self.count
        # A mean of few squares is skewed, so one that comes out low also looks too certain.
        variance = (left * right + mean**2) / count * (1 + 4 / count)
        spread = np.sqrt(count * np.maximum(count - self.signs**2 / count, 1e-9))
        return Estimate(mean, variance, (self.signed - np.outer(mean, self.signs)) / spread)


def root(square: Array, variance: Array) -> tuple[Array, Array]:
    """The square root of an estimate, and its standard error."""
    error = np.sqrt(variance)
    value = np.sqrt(np.maximum(square, error / 4))
    # The truth may lie much farther above a rough mean of squares than below it.
    return value, quotient(error, 2 * value) * (1 + np.minimum(quotient(error, value**2), 1) ** 2)


def quotient(above: Array, below: Array) -> Array:
    """``above / below``, and zero where ``below`` is not positive."""
    out = np.zeros(np.broadcast_shapes(above.shape, below.shape))
    return np.divide(above, below, out=out, where=below > 0)


def relative_error(values: Array, errors: Array) -> float:
    """The norm of a map's standard errors over that of the map, where that is finite."""
    known = np.isfinite(values)
    return float(np.linalg.norm(errors[known]) / (np.linalg.norm(values[known]) or 1))


def described(values: Array, errors: Array) -> str:
    """A map's range and accuracy, in words."""
    known = values[np.isfinite(values)]
    if not known.size:
        return "unbounded" if np.isinf(values).all() else "not defined without a penalty"
    text = f"{known.min():.3g} to {known.max():.3g}, median {np.median(known):.3g}"
    error = relative_error(values, errors)
    return f"{text} (map within {100 * error:.2g}%)" if error else text
