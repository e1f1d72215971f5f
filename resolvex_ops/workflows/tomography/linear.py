"""The solved linear problem about a model's last rays, which is what gets appraised."""

from typing import Any

import numpy as np
import pylops
import scipy.sparse

from ...core.coerce import Matrix
from ...core.types import Array
from ...core.vstack import HStack
from ...operators.preconditioners.smoothing import SmoothingPreconditioner
from ...optimize.result import linearized, state_of
from ...solvers.methods.cgls import cgls
from ...solvers.result import Result
from .inversion import Inversion
from .joint import observed, with_logs
from .prior import Prior

SLOWNESS = "slowness"  # the name of the cells, where the model has other parts
_SOLVED: dict[str, Any] = {"rtol": 1e-6, "niter": 1000}


def regularized(inversion: Inversion) -> Result:
    """That of a smooth or blocky model."""
    objective, point, _ = state_of(inversion.fit)
    weights, rows = objective.weights(point, inversion.fit.strength)
    D, preconditioner = scipy.sparse.diags_array(rows) @ objective.D.matrix, None
    if objective.tuning.preconditions:
        preconditioner = SmoothingPreconditioner(
            point.jacobian, Matrix(D), weights=weights, coarse=False
        )
    if (nuisance := inversion.forward.nuisance) is None:
        return linearized(
            inversion.fit, inversion.inflation, preconditioner=preconditioner, **_SOLVED
        )
    Op, data, _ = _problem(inversion, 1.0)
    weights, variances = weights / inversion.inflation, nuisance.spreads() ** 2
    columns, picks = inversion.columns, inversion.weights**2
    if preconditioner is not None:
        others = pylops.Diagonal(1 / ((columns**2).T @ picks + 1 / variances))
        preconditioner = pylops.BlockDiag([inversion.inflation**2 * preconditioner, others])
    # The other parts were settled under another prior. This centre makes them the solution here.
    centre = nuisance.values - variances * (columns.T @ (picks * inversion.residuals))
    return cgls(
        Op,
        data,
        weights=weights,
        regularizer={SLOWNESS: Matrix(D / inversion.inflation)},
        damp={name: variance**-0.5 for name, variance in nuisance.variances.items()},
        prior=np.append(np.zeros(point.x.size), centre),
        x0=np.append(point.x, nuisance.values),
        preconditioner=preconditioner,
        **_SOLVED,
    )


def in_prior(inversion: Inversion, prior: Prior, noise_scale: float) -> Result:
    """That of a learned or layered model."""
    Op, data, weights = _problem(inversion, noise_scale)
    mean: Any = prior.mean
    covariance: Any = prior
    if nuisance := inversion.forward.nuisance:
        mean, covariance = {SLOWNESS: mean}, {SLOWNESS: prior, **nuisance.variances}
    return cgls(Op, data, weights=weights, prior=mean, prior_covariance=covariance, **_SOLVED)


def _problem(inversion: Inversion, noise_scale: float) -> tuple[Any, Array, Array]:
    """The Jacobian of all the parts, the data that are linear in them, and their weights."""
    forward, unknowns = inversion.forward, inversion.unknowns.ravel()
    predicted, Op = with_logs(forward, unknowns, inversion.predicted, inversion.jacobian)
    data, weights = observed(forward, inversion.weights / noise_scale)
    if nuisance := forward.nuisance:
        columns = inversion.columns.copy()
        columns.resize(len(data), columns.shape[1])
        parts = {name: columns[:, part.span] for name, part in nuisance.parts.items()}
        Op, unknowns = HStack({SLOWNESS: Op} | parts), np.append(unknowns, nuisance.values)
    return Op, data - predicted + Op.matvec(unknowns), weights
