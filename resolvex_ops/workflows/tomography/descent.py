"""Damped Gauss-Newton steps at one strength.

A step δ from the model m minimizes ‖W(Jδ − r)‖² + κ²‖D(m + δ)‖² + λ²‖Dδ‖². The last term is the
step control of Levenberg and Marquardt. It holds back rough changes, which send rays along other
paths, and vanishes as the steps do, so that only the smoothness of the whole model remains.
"""

import math
from collections.abc import Callable

import numpy as np
from pylops import LinearOperator

from ...core.types import Array
from ...operators.smoothing import SmoothingPreconditioner
from ...solvers.cgls import cgls
from ...solvers.result import Result
from .forward import Forward
from .misfit import Misfit
from .roughness import Roughness

_MOST_STEPS, _PATIENCE = 12, 3
# Damping need not rise past the level that holds a step to such jumps between neighbours.
_SAFE_JUMP = 0.1
_ROUGH_SOLVE = 0.03
_LARGEST_CHANGE = 0.7  # of log slowness in one step: a factor of two
# Times jump a little where a ray changes its path, so a good step may raise the objective a little.
_JITTER = 0.03
# A factor takes as long to make as 40 solver steps, and serves strengths this far from its own.
_DRIFT = 6.0


class Descent:
    """The current ``state``, and what is carried from one step to the next."""

    def __init__(
        self,
        forward: Forward,
        misfit: Misfit,
        roughness: Roughness,
        start: Array,
        on_step: Callable[[float], object],
    ) -> None:
        self.forward, self.misfit, (self.roughness, self.tap) = forward, misfit, roughness
        self.state, self.steps = forward(start), 0
        self._on_step, self._damping = on_step, 0.0
        self._preconditioner: LinearOperator | None = None
        self._preconditioned_strength = 0.0

    @property
    def chi2(self) -> float:
        """χ² per pick of the current model."""
        return self.misfit.chi2(self.state.residuals)

    def settle(
        self,
        strength: float,
        tolerance: Callable[[float], float],
        suffices: Callable[[float], bool] = lambda chi2: False,
    ) -> None:
        """Step until less than the share ``tolerance(χ²)`` of the objective is left to gain.

        Heavily damped steps gain little for long, so they also end once ``suffices(χ²)``.
        """
        best, misses = self.state, 0
        for _ in range(_MOST_STEPS):
            weights = self.misfit.weights(self.state.residuals)
            left = self._step(strength, weights, tolerance(self.chi2))
            old, new = (
                self._objective(s.model, s.residuals, strength, weights) for s in (best, self.state)
            )
            best = self.state if new < old else best
            if self._damping > 3 * strength and new > 0.95 * old and suffices(self.chi2):
                return
            least = tolerance(self.chi2)
            misses = misses + 1 if new > (1 - least / 4) * old else 0
            if left < least or misses == _PATIENCE:
                break
        self.state = best

    def linearized(self, strength: float) -> Result:
        """The solved linear problem about the current rays. Its unknown is the whole model."""
        state, weights = self.state, self.misfit.weights(self.state.residuals)
        return cgls(
            state.jacobian,
            state.residuals + state.jacobian.matvec(state.model),
            weights=weights,
            regularizer=strength * self.roughness,
            x0=state.model,
            preconditioner=self._preconditioner_for(strength, weights / strength),
            rtol=1e-6,
            niter=1000,
        )

    def _step(self, strength: float, weights: Array, tolerance: float) -> float:
        """Take a step unless it does harm, and estimate the share of the objective left to gain."""
        state = self.state
        damping = min(self._damping, max(4 * strength, 1 / (_SAFE_JUMP * self.tap)))
        # A precise solve is wasted where the rays will not follow it.
        rtol = _ROUGH_SOLVE if damping > strength else min(_ROUGH_SOLVE, tolerance / 2)
        change = self._direction(strength, damping, weights, rtol)
        before = self._objective(state.model, state.residuals, strength, weights)
        linear = state.residuals - state.jacobian.matvec(change)
        promised = before - self._objective(state.model + change, linear, strength, weights)
        trial = self.forward(state.model + change)
        gained = before - self._objective(trial.model, trial.residuals, strength, weights)
        # What the damping held back, and what the rays took away.
        left = promised * damping**2 / (damping**2 + strength**2) + abs(promised - gained)
        if gained < 0.25 * promised:
            damping = max(1.6 * damping, strength) * (1.5 if gained < 0 else 1)
        elif gained > 0.7 * promised:
            damping /= 1.6
        if gained < -_JITTER * before:
            trial = self.forward(state.model + change / 3)
            gained = before - self._objective(trial.model, trial.residuals, strength, weights)
        if gained >= -_JITTER * before:
            self.state = trial
        self._damping, self.steps = damping, self.steps + 1
        self._on_step(self.chi2)
        return left / max(before - max(gained, 0), 1e-300)

    def _direction(self, strength: float, damping: float, weights: Array, rtol: float) -> Array:
        state, total = self.state, math.hypot(strength, damping)
        # Scaled so that the regularizer is the same operator in every step.
        weights = weights / total
        preconditioner = self._preconditioner_for(total, weights)
        change = cgls(
            state.jacobian,
            state.residuals,
            weights=weights,
            regularizer=self.roughness,
            prior=-((strength / total) ** 2) * state.model,
            x0=0,
            preconditioner=preconditioner,
            rtol=rtol,
            niter=round((100 if preconditioner is None else 25) * (_ROUGH_SOLVE / rtol) ** 0.3),
            keep_basis=False,
        ).x.ravel()
        return change * _LARGEST_CHANGE / max(_LARGEST_CHANGE, np.abs(change).max())

    def _preconditioner_for(self, strength: float, weights: Array) -> LinearOperator | None:
        # Steps need only rough solves, which in 3-D are over before a set-up would have paid.
        if self.forward.domain.grid.ndim == 3:
            return None
        if not 1 / _DRIFT < self._preconditioned_strength / strength < _DRIFT:
            self._preconditioned_strength = strength
            self._preconditioner = SmoothingPreconditioner(
                self.state.jacobian, self.roughness, weights=weights, coarse=False
            )
        return self._preconditioner

    def _objective(self, model: Array, residuals: Array, strength: float, weights: Array) -> float:
        rough = self.roughness.matvec(model)
        return float(np.sum((weights * residuals) ** 2) + strength**2 * (rough @ rough))
