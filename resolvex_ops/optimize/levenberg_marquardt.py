"""Damped Gauss-Newton steps at one strength.

References
----------
Moré (1978), The Levenberg-Marquardt algorithm: implementation and theory.
Chouzenoux, Idier and Moussaoui (2011), A majorize-minimize strategy for subspace optimization
applied to image restoration.
"""

import math
from collections.abc import Callable

import numpy as np

from ..core.operator import forward
from ..core.types import Array
from .covariance import DirectionsInPrior, ObjectiveInPrior
from .direction import Directions
from .losses import SQUARED
from .objective import Linearization, Objective

_FIRST_DAMPING = 0.01  # of Marquardt's scale
_SUBSPACE_PASSES = 10
_SHORT = 1e-3  # the share of the objective that a short step promises
_FALSE_PROMISE = 0.1  # a short step takes up about this share of an error in the gradient


class LevenbergMarquardt:
    """The current ``point``, and what is carried from one step to the next.

    ``on_step`` hears of each step, and may end the fit by raising ``Halt``. ``failure`` is what the
    forward function raised in the last step, if anything.
    """

    def __init__(self, objective: Objective, on_step: Callable[[], None]) -> None:
        self.objective, self.point, self.strength = objective, objective.start, 1.0
        self._tuning, self.directions = objective.tuning, Directions(objective)
        if isinstance(objective, ObjectiveInPrior):
            self.directions = DirectionsInPrior(objective)
        self.failure: Exception | None = None
        self.calls, self._kept = 1, math.nan
        self._on_step, self._damping, self._last = on_step, 0.0, np.zeros_like(self.point.x)

    @property
    def misfit(self) -> float:
        return self.objective.misfit(self.point)

    def converge(self, strength: float, tolerance: Callable[[], float]) -> None:
        """Step until less than the share ``tolerance()`` of the objective is left to gain."""
        if abs(strength - self.strength) > 1e-3 * strength and not self._tuning.roughness_damping:
            # An inexact Jacobian ends a stage with a damping that would freeze the next.
            self._damping = min(self._damping, _FIRST_DAMPING)
        self.strength, best, misses = strength, self.point, 0
        for _ in range(self._tuning.steps):
            self.objective.adapt(self.point)
            left = self._step(tolerance())
            self._on_step()
            old, new, least = self._value(best), self._value(self.point), tolerance()
            best = self.point if new < old else best
            misses = misses + 1 if new > (1 - least / 4) * old else 0
            if left < least or misses == self._tuning.patience:
                if not self.objective.narrow(least):
                    break
                misses = 0
        self.point = best

    def move_to(self, x: Array) -> None:
        self.point, self.calls = self.objective.at(x), self.calls + 1

    def is_stationary(self, rtol: float, mismatch: float) -> bool:
        """Whether even a short step down the gradient would gain nothing.

        A Jacobian that is off by the share ``mismatch`` promises a little that no step can gain.
        """
        objective, value = self.objective, self._value(self.point)
        change = self.directions.find(self.point, self.strength, 1.0, 1e-3)
        allowed = 100 * max(rtol, 100 * objective.eps) * value + 100 * objective.rounding
        return value - self._expected(change) <= allowed + _FALSE_PROMISE * mismatch**2 * value

    def _step(self, tolerance: float) -> float:
        """Take a step unless it does harm, and estimate the share of the objective left to gain."""
        tuning, strength, damping = self._tuning, self.strength, self._damping
        rtol = min(tuning.solve_rtol, tolerance / 2)
        if tuning.roughness_damping:
            damping = min(damping, max(4 * strength, tuning.roughness_damping))
            rtol = tuning.solve_rtol if damping > strength else rtol
        change = self.directions.find(self.point, strength, damping, rtol)
        if not tuning.jitter and (self.objective.loss, self.objective.penalty) != (SQUARED,) * 2:
            change = min(change, self._accelerated(change), key=self._expected)
        before = self._value(self.point)
        promised = before - self._expected(change)
        trial, gained = self._try(change, before)
        left = self._left(change, damping, promised, gained)
        if not tuning.roughness_damping and self._is_futile(damping, promised, gained, before):
            left = 0.0
        self._damping = self._next_damping(damping, promised, gained)
        if gained < -tuning.jitter * before:
            trial, gained = self._try(change / 3, before)
        if trial and gained >= -tuning.jitter * before:
            self.point, self._last = trial, trial.x - self.point.x
        return left / max(before - max(gained, 0), 1e-300)

    def _left(self, change: Array, damping: float, promised: float, gained: float) -> float:
        if self._tuning.roughness_damping:
            if np.abs(self.objective.unknowns(change)).max() > 0.999 * self._tuning.largest_step:
                return math.inf  # The step was cut short.
            # What the damping held back, what a rough solve left, and what the physics took away.
            held = damping**2 / (damping**2 + self.strength**2) + self._tuning.solve_rtol**2
            return held * promised + abs(promised - gained)
        if abs(promised) <= self.objective.rounding:
            return 0.0
        is_held_back = self.directions.restraint(change, damping) > promised / 4
        return math.inf if is_held_back else promised

    def _is_futile(self, damping: float, promised: float, gained: float, value: float) -> bool:
        """Whether ever shorter steps keep the same poor share of their promise.

        Curvature would let that share tend to 1, so the fault is then the Jacobian's.
        """
        is_short = damping > 1 and 0 < promised < _SHORT * value
        last, self._kept = self._kept, gained / promised if is_short else math.nan
        return self._kept < 0.25 and abs(self._kept - last) < 0.1

    def _next_damping(self, damping: float, promised: float, gained: float) -> float:
        growth, least = 3.0, 0 if damping else _FIRST_DAMPING
        if self._tuning.roughness_damping:
            growth, least = 1.6, self.strength
        if gained < 0.25 * promised or promised < 0:
            return max(growth * damping, least) * (1.5 if gained < 0 else 1)
        return damping / growth if gained > 0.7 * promised else damping

    def _try(self, change: Array, before: float) -> tuple[Linearization | None, float]:
        self.calls += 1
        try:
            with np.errstate(all="ignore"):
                trial = self.objective.at(self.objective.clipped(self.point.x + change))
                gained = before - self._value(trial)
        except Exception as error:  # Physics may fail in any way on a model that is too far out.
            self.failure = error
            return None, -math.inf
        self.failure = None
        return trial, gained

    def _accelerated(self, change: Array) -> Array:
        """Reweighting zigzags. The best mix of this step and the last cuts across that."""
        objective, point = self.objective, self.point
        steps, amounts = np.column_stack([change, self._last]), np.array([1.0, 0.0])
        scaled, rough, damped = objective.terms(point.x, point.residuals)
        seen = -objective.scales[:, None] * forward(point.jacobian, steps)
        own = objective.unknowns(steps)
        images = np.vstack([seen, objective.roughness(own), objective.problem.damp * own])
        prior = objective.prior_products(point.x, steps, self.strength)
        values = np.concatenate([scaled, rough, damped])
        for _ in range(_SUBSPACE_PASSES):
            moved = np.split(values + images @ amounts, np.cumsum([len(scaled), len(rough)]))
            factors = objective.reweighting(moved[0], moved[1], self.strength)
            weighted = images.conj().T * np.concatenate([*factors, np.ones(len(damped))]) ** 2
            normal = (weighted @ images).real + prior[1:, 1:]
            amounts = np.linalg.lstsq(normal, -(weighted @ values).real - prior[1:, 0])[0]
        return objective.clipped(point.x + steps @ amounts) - point.x

    def _expected(self, change: Array) -> float:
        residuals = self.point.residuals - forward(self.point.jacobian, change)
        return self.objective.value(self.point.x + change, residuals, self.strength)

    def _value(self, point: Linearization) -> float:
        return self.objective.value(point.x, point.residuals, self.strength)
