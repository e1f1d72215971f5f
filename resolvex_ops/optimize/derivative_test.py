"""Whether a Jacobian agrees with the function that it came with."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from ..core.operator import adjoint, forward
from ..core.types import Array
from .objective import Linearization, Objective

_RIGHT, _ROUGHLY_RIGHT = 0.05, 0.2  # along any direction; along those that the data see best
_MANY = 50  # unknowns, below which a field has no detail that a grid could get wrong
_PASSES = 3  # of J'J, which leave a direction that is smooth over several cells


class Mismatch(NamedTuple):
    """The relative error of a Jacobian, and whether that is more than one of fine detail."""

    error: float
    is_wrong: bool


def jacobian_mismatch(objective: Objective, point: Linearization, scale: Array) -> Mismatch:
    """The worst of the model's parts. ``scale`` holds the sizes of J's columns."""
    problem, found = objective.problem, []
    for part in problem.named.values() or [problem.whole]:
        units = np.zeros(len(scale))
        units[part.span] = 1 / np.where(scale > 0, scale, np.inf)[part.span]
        found.append(_of_part(objective, point, units, part.span))
    return max(found, key=lambda each: (each.is_wrong, each.error))


def _of_part(objective: Objective, point: Linearization, units: Array, span: slice) -> Mismatch:
    """Rays and eikonal times differ by 40% from cell to cell, and yet agree on what rays see."""
    x, weights, J = point.x, objective.scales, point.jacobian
    white = np.zeros(len(x))
    white[span] = np.random.default_rng(0).standard_normal(span.stop - span.start)
    direction = white * units
    if objective.is_bounded:
        direction = np.abs(direction) * np.where(objective.high - x < x - objective.low, -1, 1)
    image = weights * forward(J, direction)
    if not (size := float(np.linalg.norm(image))):
        error = _finite_difference(objective, point, white * (1 + np.abs(x)))
        return Mismatch(error, error > _RIGHT)
    back = np.vdot(direction, adjoint(J, weights * image)).real
    if not (error := abs(back / size**2 - 1)) < 1e-3:
        return Mismatch(max(1.0, float(error)), True)
    error = _finite_difference(objective, point, direction)
    if error <= _RIGHT or np.count_nonzero(units) < _MANY:
        return Mismatch(error, error > _RIGHT)
    for _ in range(_PASSES):
        direction = units**2 * adjoint(J, weights**2 * forward(J, direction)).real
    seen = _finite_difference(objective, point, direction)
    return Mismatch(error, seen > min(_ROUGHLY_RIGHT, error / 2))


def _finite_difference(objective: Objective, point: Linearization, direction: Array) -> float:
    """The relative error of J along a direction, at the best of a few step sizes."""
    if objective.is_linear:
        return 0.0
    x, weights, norm = point.x, objective.scales, np.linalg.norm
    signal = norm(weights * objective.problem.data) + norm(weights * point.residuals)
    size = norm(weights * forward(point.jacobian, direction)) or math.inf
    errors = []
    for share in objective.eps ** np.array([0.4, 0.25, 0.6]):
        change = objective.clipped(x + share * direction * (signal / size or 1)) - x
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            found = weights * (point.residuals - objective.at(x + change).residuals)
            expected = weights * forward(point.jacobian, change)
            largest = max(norm(found), norm(expected), 1e3 * objective.eps * signal)
            errors.append(float(norm(found - expected) / (largest or 1)))
            if errors[-1] < 0.01:
                break
    return min(errors, default=0.0)
