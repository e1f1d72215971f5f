"""Maximize the evidence by Newton steps on its average information, within a trust region."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.types import Array
from .evidence import Evaluation

_MOST_STEPS = 60
_RADIUS = 1.5  # the longest step of a logarithm, beyond which no quadratic model holds
_NEAR = 0.5  # after a step this short, the change of the slope tells the true curvature
_RIDGE = 1e-3  # lets a parameter come to rest once it has stopped mattering


class Hyperprior(NamedTuple):
    """A normal prior on θ, which is flat where ``precision`` is 0, and limits."""

    centre: Array
    precision: Array
    low: Array
    high: Array

    def log_density(self, theta: Array) -> float:
        return -float(self.precision @ (theta - self.centre) ** 2) / 2


class Maximum(NamedTuple):
    """θ, the log evidence there, and the curvature with that of the hyperprior."""

    theta: Array
    evaluation: Evaluation
    information: Array
    converged: bool


def maximize(
    at: Callable[[Array], Evaluation], theta: Array, hyperprior: Hyperprior, tolerance: float
) -> Maximum:
    """Climb until less than ``tolerance`` of log evidence is left to gain."""
    here, radius, last = at(theta), _RADIUS, None
    if not len(theta):
        return Maximum(theta, here, np.zeros((0, 0)), True)
    for _ in range(_MOST_STEPS):
        gradient, information = here.derivatives()
        gradient = gradient - hyperprior.precision * (theta - hyperprior.centre)
        information = information + np.diag(hyperprior.precision + _RIDGE)
        curvature = information
        if last is not None and np.abs(last[0]).max() < _NEAR:
            curvature = _secant(information, last[0], last[1] - gradient)
        limit = np.where(gradient > 0, hyperprior.high, hyperprior.low)
        free = theta != limit
        while True:
            target = theta + _step(curvature, gradient, free, radius)
            target = np.clip(target, hyperprior.low, hyperprior.high)
            step = target - theta
            promised = gradient @ step - step @ curvature @ step / 2
            if abs(promised) < tolerance:
                return Maximum(theta, here, information, True)
            try:
                trial = at(target)
                gained = trial.value - here.value + trial.error
                gained += hyperprior.log_density(target) - hyperprior.log_density(theta)
            except np.linalg.LinAlgError:  # the noise is lost in the rounding of the signal
                gained = -np.inf
            if gained < promised / 4:
                radius = np.abs(step).max() / 3
            elif gained > promised / 2:
                radius = min(2 * radius, _RADIUS)
            if gained > 0:
                break
        theta, here, last = target, trial, (step, gradient)
        # A short step that gained as promised leaves too little to be worth another slope.
        is_trusted = abs(gained - trial.error - promised) < promised / 3 and abs(step).max() < _NEAR
        if is_trusted and promised < 10 * tolerance:
            return Maximum(theta, here, information, True)
    return Maximum(theta, here, information, False)


def _step(curvature: Array, gradient: Array, free: Array, radius: float) -> Array:
    """Levenberg and Marquardt's step, with the least damping that keeps it within the radius."""
    values, vectors = np.linalg.eigh(curvature[np.ix_(free, free)])
    step, damping = np.zeros_like(gradient), 0.0
    while True:
        step[free] = vectors @ (vectors.T @ gradient[free] / (abs(values) + damping))
        if not np.abs(step).max() > radius:
            return step
        damping = max(1.5 * damping, _RIDGE)


def _secant(curvature: Array, step: Array, change: Array) -> Array:
    """The BFGS update, where the curvature that was met is within reason of the model's."""
    image = curvature @ step
    if not 0.05 < (step @ change) / (step @ image) < 20:
        return curvature
    learned = np.outer(change, change) / (step @ change)
    return curvature + learned - np.outer(image, image) / (step @ image)
