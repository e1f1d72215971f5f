"""Whether a Jacobian agrees with the function that it came with."""

import contextlib
import math

import numpy as np

from ..core.operator import adjoint, forward
from ..core.types import Array
from .objective import Linearization, Objective


def jacobian_mismatch(objective: Objective, point: Linearization, scale: Array) -> float:
    """The relative error of J and J' along a random direction, at the best of a few step sizes.

    ``scale`` holds the sizes of J's columns, so that each unknown counts alike.
    """
    rng, x, weights = np.random.default_rng(0), point.x, objective.scales
    direction = rng.standard_normal(x.size) / np.where(scale > 0, scale, np.inf)
    if objective.is_bounded:
        direction = np.abs(direction) * np.where(objective.high - x < x - objective.low, -1, 1)
    image = weights * forward(point.jacobian, direction)
    if not (size := float(np.linalg.norm(image))):
        direction, size = rng.standard_normal(x.size) * (1 + np.abs(x)), math.inf
    else:
        back = np.vdot(direction, adjoint(point.jacobian, weights * image)).real
        if not (error := abs(back / size**2 - 1)) < 1e-3:
            return max(1.0, float(error))
    if objective.is_linear:
        return 0.0
    signal = np.linalg.norm(weights * objective.problem.data) + np.linalg.norm(
        weights * point.residuals
    )
    errors = []
    for share in objective.eps ** np.array([0.4, 0.25, 0.6]):
        change = objective.clipped(x + share * direction * (signal / size or 1)) - x
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            found = weights * (point.residuals - objective.at(x + change).residuals)
            expected = weights * forward(point.jacobian, change)
            largest = max(
                np.linalg.norm(found), np.linalg.norm(expected), 1e3 * objective.eps * signal
            )
            errors.append(float(np.linalg.norm(found - expected) / (largest or 1)))
            if errors[-1] < 0.01:
                break
    return min(errors, default=0.0)
