"""The WKBJ preconditioner of VanDecar and Snieder, for first differences.

References
----------
VanDecar and Snieder (1994), Obtaining smooth solutions to large, linear, inverse problems.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ...core.checks import as_number, as_vector, require
from ...core.errors import InputError
from ...core.grid import Grid, as_grid
from ...core.operator import BlockOperator
from ...core.threads import kernel
from ...core.types import Array

_MOST_SCALES = 3


class WKBJPreconditioner(BlockOperator):
    """An approximate inverse of diag(h²) + κ²D'D in O(n), where D is :class:`FirstDifference`.

    It smooths over about κ/h, so it reaches far where the data are few. Along an axis of spacing
    Δ, let θ = 2·asinh(hΔ/2κ) and ρ_i = exp(−(θ_i + θ_{i+1})/2). K holds the product of the ρ
    between every two cells, and K = LL' with L a recursion. The operator is w·K·w in 1-D and
    w·L_x K_z L_x'·w in 2-D, where w² is h⁻² times tanh(θ/2) for each axis. In 3-D it is nested once
    more, and summed over up to four reaches. It is symmetric and positive definite.

    Parameters
    ----------
    grid : Grid
    h : array or float
        The square root of diag(F'W²F), such as ``np.sqrt(F.normal_diagonal(weights))``. It is
        raised to at least min(rms h, 0.3κ/Δ), so cells with no coverage are fine.
    strength : float
        κ, the factor on the first differences.
    """

    def __init__(self, grid: Grid, h: ArrayLike, strength: float) -> None:
        self.grid = as_grid(grid)
        h = as_vector(h, grid.shape, "h", real=True).astype(float).reshape(grid.shape)
        require(h >= 0, h, "h", "it is the square root of diag(F'W²F) and cannot be negative")
        if not h.any():
            raise InputError("h is 0 everywhere, so nothing fixes the model's level; check F and W")
        strength = as_number(strength, "strength", positive=True)
        axes = [axis for axis in range(grid.ndim) if grid.shape[axis] > 1] or [0]
        stiffness = {axis: strength / grid.spacing[axis] for axis in axes}
        typical = math.sqrt(np.mean(np.square(list(stiffness.values()))))
        floor = min(math.sqrt(np.mean(h**2)), 0.3 * typical)
        h = np.maximum(h, floor)
        levels = [h]
        if len(axes) == 3:
            # One product of exponentials misses oblique waves, so shorter ones are added.
            count = min(math.ceil(math.log(2 * typical / floor, 8)), _MOST_SCALES)
            levels += [np.hypot(h, s) for s in np.geomspace(floor, 2 * typical, count + 1)[1:]]
        gains = [level**-2 for level in levels]
        shares = [np.maximum(a - b, 0) for a, b in zip(gains, [*gains[1:], 0], strict=True)]
        self._terms = [
            _Smoother(level, share, stiffness) for level, share in zip(levels, shares, strict=True)
        ]
        super().__init__(dtype=np.dtype(float), dims=grid.shape, dimsd=grid.shape)

    def _forward(self, models: Array) -> Array:
        first, *others = self._terms
        return sum((term.apply(models) for term in others), first.apply(models))

    def _backward(self, data: Array) -> Array:
        return self._forward(data)


class _Smoother:
    """Nested exponential smoothing over κ/h, which multiplies a constant by about ``gain``."""

    def __init__(self, h: Array, gain: Array, stiffness: dict[int, float]) -> None:
        self._sweeps = []
        for axis, along in stiffness.items():
            theta = 2 * np.arcsinh(h / (2 * along))
            self._sweeps.append(_coefficients(theta, axis))
            gain = gain * np.tanh(theta / 2)  # a row of K sums to coth(θ/2)
        self._weights = np.sqrt(gain).reshape(-1, 1)

    def apply(self, models: Array) -> Array:
        out = models * self._weights
        for carried, fresh in self._sweeps:
            _recur_transposed(carried, fresh, out.reshape(*carried.shape, -1))
        for carried, fresh in reversed(self._sweeps):
            _recur(carried, fresh, out.reshape(*carried.shape, -1))
        out *= self._weights
        return out


def _coefficients(theta: Array, axis: int) -> tuple[Array, Array]:
    """ρ into each cell from the one before, and √(1 − ρ²), shaped (before, along, after)."""
    theta = theta.reshape(math.prod(theta.shape[:axis]), theta.shape[axis], -1)
    decay = np.full_like(theta, np.inf)
    decay[:, 1:] = (theta[:, :-1] + theta[:, 1:]) / 2
    return np.exp(-decay), np.sqrt(-np.expm1(-2 * decay))


@kernel
def _recur(carried: Array, fresh: Array, x: Array) -> None:
    """x ← Lx along the second axis."""
    before, along, after, width = x.shape
    for a in range(before):
        for i in range(1, along):
            for b in range(after):
                rho, share = carried[a, i, b], fresh[a, i, b]
                for column in range(width):
                    x[a, i, b, column] = rho * x[a, i - 1, b, column] + share * x[a, i, b, column]


@kernel
def _recur_transposed(carried: Array, fresh: Array, x: Array) -> None:
    """x ← L'x along the second axis."""
    before, along, after, width = x.shape
    for a in range(before):
        for i in range(along - 1, 0, -1):
            for b in range(after):
                rho, share = carried[a, i, b], fresh[a, i, b]
                for column in range(width):
                    value = x[a, i, b, column]
                    x[a, i - 1, b, column] += rho * value
                    x[a, i, b, column] = share * value
