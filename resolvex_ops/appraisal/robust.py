"""The least squares whose errors are those of a robust fit.

Huber's loss is described by the weights that it ends on. Those of a power would be infinite on the
data that it fits exactly. Its model errs like that of least squares with all errors larger, by
√(π/2) for l1, and with less say for the outliers.

References
----------
Huber and Ronchetti (2009), Robust Statistics, section 7.6.
"""

import math

import numpy as np
import pylops

from ..optimize.least_absolute import RobustFit, state_of_robust
from ..optimize.losses import robust_deviation
from ..solvers.methods.cgls import cgls
from ..solvers.result import Result

_INLIER = 2  # deviations, within which 95% of normal errors keep their whole weight


def as_least_squares(fit: RobustFit) -> Result:
    """The problem, posed at the fit's model."""
    (problem, loss), residuals = state_of_robust(fit), abs(fit.residuals.ravel())
    factors, strength = loss.weights(residuals), 1.0
    if loss.has_corner:
        loose = residuals[residuals > 1e-3 * residuals.mean()]
        deviation = robust_deviation(loose) if problem.weights is None and loose.size else 1.0
        # Over normal errors, the mean curvature of half the loss and the variance of its slope.
        curvature, variance = loss.p / 2 * _moment(loss.p), loss.p**2 / 4 * _moment(2 * loss.p - 2)
        outlying = np.maximum(residuals / (_INLIER * deviation), 1)
        factors = curvature / math.sqrt(variance) * outlying ** (loss.p / 2 - 1)
        strength = math.sqrt(curvature / variance * deviation ** (2 - loss.p))
    if problem.weights is None or problem.has_diagonal_weights:
        weights = factors if problem.weights is None else factors * problem.weights
    else:
        weights = pylops.Diagonal(factors) @ problem.weights
    return cgls(
        problem.Op,
        problem.data,
        weights=weights,
        regularizer=[strength * each for each in problem.regularizers] or None,
        damp=strength * problem.damp,
        prior=problem.prior,
        x0=fit.x,
        data_rows=problem.data_rows,
        real_model=problem.real_model,
        niter=0,
    )


def _moment(power: float) -> float:
    """E|r|ᵖ for a unit normal r."""
    return 2 ** (power / 2) * math.gamma((power + 1) / 2) / math.sqrt(math.pi)
