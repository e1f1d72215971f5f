"""What ``gauss_newton`` returns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from ..core.coerce import Matrix
from ..core.operator import forward
from ..core.parts import part_named
from ..core.summary import Summary
from ..core.types import Array
from ..solvers.methods.cgls import cgls
from ..solvers.result import History, Result, record_of
from ..solvers.stop import Ending, Stop
from .losses import SQUARED
from .objective import Linearization, Objective


@dataclass(frozen=True, eq=False, repr=False)
class NonlinearFit(Summary):
    """A model, and how it was reached. :func:`appraise` gives its resolution and error bars.

    Attributes
    ----------
    x : array
        The model, shaped like ``x0``.
    strength : float
        The factor on the regularizer that ``target_misfit`` led to, or 1.
    niter : int
        The steps that were tried.
    history : History
        As for a :class:`Result`. ``operator_calls`` counts the calls of ``forward``.
    """

    x: Array
    strength: float
    niter: int
    history: History
    _objective: Objective
    _point: Linearization
    _ending: Ending

    @property
    def stop(self) -> Stop:
        """Why the steps ended."""
        return self._ending.stop

    @property
    def converged(self) -> bool:
        """Whether the model minimizes the objective, and meets ``target_misfit`` if given."""
        return self._ending.solved

    @property
    def chi2(self) -> float:
        """The misfit per datum."""
        return float(self.history.misfit[-1])

    def part(self, name: str) -> Array:
        """One of the unknowns that the Jacobian names, in its own shape."""
        return part_named(self._objective.problem.named, name).of(self.x)

    def _summary(self) -> tuple[str, list[tuple[str, str]], str]:
        misfit, outcome = (
            self.history.misfit,
            self.stop if self.converged else f"not converged ({self.stop})",
        )
        rows = [
            ("model", f"{' × '.join(map(str, self.x.shape))}, {self.x.dtype}"),
            ("misfit", f"{misfit[-1]:.4g} per datum, from {misfit[0]:.4g}"),
            (
                "penalty",
                f"{self.history.penalty[-1]:.4g} per datum, at strength {self.strength:.4g}",
            ),
        ]
        steps = f"{self.niter} step{'' if self.niter == 1 else 's'}"
        return f"gauss_newton: {outcome} after {steps}", rows, self._ending.advice


def state_of(fit: NonlinearFit) -> tuple[Objective, Linearization, Ending]:
    """What stands behind a fit, for the rest of the library."""
    return fit._objective, fit._point.plain or fit._point, fit._ending  # noqa: SLF001


def linearized(fit: NonlinearFit, noise_scale: float = 1.0, **options: Any) -> Result:
    """The linear problem about the last point, in the whole model, which ``options`` may solve.

    ``noise_scale`` divides the whole objective, as if all errors were that much larger.
    """
    objective, point, _ = state_of(fit)
    options.setdefault("niter", 0)
    problem, D = objective.problem, objective.D
    weights, rows = (each / noise_scale for each in objective.weights(point, fit.strength))
    if D is not None and rows.size:
        D = Matrix(scipy.sparse.diags_array(rows)) @ D if np.ptp(rows) else float(rows[0]) * D
    covariance = problem.covariance
    if covariance is not None:
        covariance = covariance.scaled((noise_scale / (fit.strength if D is None else 1)) ** 2)
    result = cgls(
        point.jacobian,
        point.residuals + forward(point.jacobian, point.x),
        weights=None if problem.weights is None and objective.loss == SQUARED else weights,
        regularizer=D,
        damp=problem.damp / noise_scale,
        prior=problem.prior,
        prior_covariance=covariance,
        x0=point.x if covariance is None else None,
        data_rows=len(weights),
        real_model=problem.real_model,
        **options,
    )
    record_of(result).problem.named = problem.named
    if covariance is None or options["niter"]:
        return result
    # With a covariance a solve cannot start at the fit, which is nevertheless its solution.
    return replace(result, x=point.x.reshape(result.x.shape), history=fit.history)
