"""Iteratively reweighted least squares.

The corner of |r|ᵖ is rounded off into a parabola. That starts wide, where the problem is nearly
least squares, and narrows each time the model has come to rest.
"""

import numpy as np
import scipy.linalg
import scipy.optimize

from ..core.errors import InputError
from ..core.types import Array
from ..linalg.dense import double
from ..solvers.methods.lsqr import lsqr
from ..solvers.problem import Problem
from ..solvers.result import ending_of
from ..solvers.stop import Stop
from .losses import Loss

_NARROWING = 4
# The model is at rest when a pass moves the predictions by less than this share of the corner.
_AT_REST = 0.02


def reweight(problem: Problem, loss: Loss, niter: int, rtol: float) -> tuple[Array, int, bool]:
    """The model, the passes taken, and whether they were enough."""
    rows = problem.data_rows
    x = problem.start.x.astype(double(problem.model_dtype))
    residual = first = problem.start.residual.astype(double(problem.data_dtype))
    if not first[:rows].any():
        return x, 0, True
    corner = typical = float(np.median(np.abs(first[:rows][first[:rows] != 0])))

    def weights_at(stacked: Array) -> Array:
        return np.concatenate([loss.weights(stacked[:rows], corner), np.ones(len(stacked) - rows)])

    def best_length(image: Array) -> float:
        """How far to go along a change of the predictions. The objective is convex in it."""

        def descent(length: float) -> float:
            moved = residual - length * image
            return float(np.vdot(image, weights_at(moved) ** 2 * moved).real)

        if descent(0) <= 0:
            return 0.0
        reach = 2.0
        while descent(reach) > 0:
            reach *= 4
        return scipy.optimize.brentq(descent, 0, reach, rtol=1e-3, disp=False)

    last_step, last_image = np.zeros_like(x), np.zeros_like(residual)
    for done in range(1, niter + 1):
        step, is_solved = _weighted_step(problem, residual, weights_at(residual))
        image = problem.forward(step).astype(residual.dtype)
        length = best_length(image)
        step, image = length * step.astype(x.dtype), length * image
        residual = residual - image
        # Reweighting zigzags. The line through the model of two passes ago cuts across that.
        onward = best_length(last_image + image)
        residual = residual - onward * (last_image + image)
        last_step = step + onward * (last_step + step)
        last_image = image + onward * (last_image + image)
        x += last_step

        predicted = _rms((first - residual)[:rows])
        finest = max(rtol, 100 * problem.eps) * min(typical, predicted or typical)
        if _rms(last_image[:rows]) <= _AT_REST * corner and is_solved:
            if corner <= finest:
                return x, done, True
            corner /= _NARROWING
    return x, niter, False


def _weighted_step(problem: Problem, residual: Array, weights: Array) -> tuple[Array, bool]:
    """A rough solve is enough, since the weights are about to change."""
    result = lsqr(
        problem.operator,
        residual.astype(problem.data_dtype),
        weights=weights / weights.max(),
        real_model=problem.real_model,
        niter=max(4 * problem.unknowns, 100),
        rtol=1e-2,
        keep_basis=False,
    )
    if result.stop in (Stop.NON_FINITE, Stop.BREAKDOWN):
        raise InputError(f"a weighted solve failed. {ending_of(result).advice}")
    return result.x.ravel(), ending_of(result).solved


def _rms(values: Array) -> float:
    return float(scipy.linalg.norm(values) / np.sqrt(len(values)))
