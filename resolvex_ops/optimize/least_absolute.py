"""Fits that forgive outliers: least absolute values, other powers, and Huber's loss."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator

from ..core.checks import as_choice, as_count, as_number
from ..core.coerce import as_whole_operator
from ..core.errors import InputError
from ..core.parts import part_named
from ..core.summary import Summary
from ..core.types import Array, OperatorLike
from ..inverses.whitened import Whitened
from ..solvers.dot_test import require_adjoint
from ..solvers.problem import Problem
from .linear_program import BasicSolution, exact_fit
from .losses import SQUARED, Loss
from .reweighting import reweight

# A linear program with this many dense entries takes about a second.
_SMALL = 200_000


@dataclass(frozen=True, eq=False, repr=False)
class RobustFit(Summary):
    """What :func:`least_absolute` returns.

    Attributes
    ----------
    x : array
        The model, shaped like the operator's ``dims``.
    residuals : array
        W(d − Fx), shaped like the data. Outliers stand out in it.
    objective : float
        The summed loss, plus ‖L(x − prior)‖².
    niter : int
        Passes of reweighting; 0 for the exact method.
    converged : bool
        Whether the model minimizes the objective, to the tolerance asked for.
    """

    x: Array
    residuals: Array
    objective: float
    niter: int
    converged: bool
    _loss: Loss
    _basic: BasicSolution | None
    _problem: Problem

    @property
    def rows(self) -> Array:
        """The independent rows that the model fits exactly, as many as the operator's rank."""
        return self._exact().rows

    @property
    def inverse(self) -> LinearOperator:
        """X, the pseudoinverse of those rows. ``X @ data`` is ``x`` when there is no prior."""
        return self._exact().inverse

    def part(self, name: str) -> Array:
        """One of the unknowns that ``Op`` names, in its own shape."""
        return part_named(self._problem.named, name).of(self.x)

    def _exact(self) -> BasicSolution:
        if self._basic is None:
            raise InputError("only the exact l1 fit has rows and an inverse; use method='exact'")
        return self._basic

    def _summary(self) -> tuple[str, list[tuple[str, str]], str]:
        sizes = np.abs(self.residuals)
        rows = [
            ("model", f"{' × '.join(map(str, self.x.shape))}, {self.x.dtype}"),
            ("objective", f"{self.objective:.6g}"),
            ("residuals", f"median {np.median(sizes):.3g}, largest {sizes.max():.3g}"),
        ]
        passes = f"{self.niter} pass{'' if self.niter == 1 else 'es'} of reweighting"
        outcome = f"converged in {passes}" if self.converged else f"not converged after {passes}"
        if self._basic is not None:
            outcome = f"exact, through {len(self.rows)} of {sizes.size} data"
        advice = "" if self.converged else "Raise niter or rtol, or regularize more strongly."
        return f"least_absolute ({self._loss}): {outcome}", rows, advice


def least_absolute(
    Op: OperatorLike,
    data: ArrayLike,
    *,
    p: float = 1.0,
    huber: float | None = None,
    weights: OperatorLike = None,
    regularizer: OperatorLike = None,
    damp: float = 0.0,
    prior: ArrayLike | None = None,
    method: str = "auto",
    niter: int = 1000,
    rtol: float = 1e-5,
) -> RobustFit:
    """Minimize Σ|rᵢ|ᵖ + ‖L(x − prior)‖², where r = W(d − Fx) and L = [regularizer; damp·I].

    What neither the data nor L constrain stays at the prior.

    Parameters
    ----------
    Op : operator, array or sparse matrix
        F, from models to data.
    data : array
        d, flat or shaped. For complex data, ``|r|`` is the modulus.
    p : float
        From 1, which forgives outliers most, to 2, which is least squares.
    huber : float, optional
        Use Huber's loss with this threshold δ: r² up to δ, and 2δ|r| − δ² beyond. With weights of
        1/σ, 1.345 is the usual choice.
    weights, regularizer, damp, prior : optional
        As in :func:`lsqr`.
    method : "auto", "exact" or "reweight"
        "exact" solves a dense linear program with HiGHS, for real data, p = 1 and no L. It also
        gives ``rows`` and ``inverse``. "reweight" is matrix-free, and repeats LSQR with weights
        from the last residuals. "auto" is exact where that applies and the problem is small.
    niter : int
        The most passes of reweighting.
    rtol : float
        Reweighting resolves residuals down to this share of the predicted data.
    """
    loss = _as_loss(p, huber)
    method = as_choice(method, ("auto", "exact", "reweight"), "method")
    niter, rtol = as_count(niter, "niter"), as_number(rtol, "rtol")
    Op = as_whole_operator(Op)
    problem = Problem(Op, data, weights=weights, regularizer=regularizer, damp=damp, prior=prior)
    problem.require_only_data("least_absolute")
    require_adjoint(problem)
    is_plain = loss == Loss(1, None) and not problem.regularizers and not problem.damp
    is_linear = is_plain and problem.data_dtype.kind != "c"
    if method == "exact" and not is_linear:
        raise InputError(
            "method='exact' needs real values, p=1 and no huber, regularizer or damp; "
            "use method='reweight'"
        )
    if method == "exact" or (
        method == "auto" and is_linear and math.prod(problem.Op.shape) <= _SMALL
    ):
        change, basic = exact_fit(Whitened(problem), problem.start.residual)
        x, passes, converged = problem.start.x + change, 0, True
    else:
        (x, passes, converged), basic = reweight(problem, loss, niter, rtol), None
    x = x.astype(problem.model_dtype)
    residuals, penalized = np.split(problem.point_at(x).residual, [problem.data_rows])
    objective = loss.total(residuals) + SQUARED.total(penalized)
    x, residuals = x.reshape(problem.shape), residuals.reshape(problem.dimsd)
    return RobustFit(x, residuals, objective, passes, converged, loss, basic, problem)


def state_of_robust(fit: RobustFit) -> tuple[Problem, Loss]:
    """What stands behind a fit, for the rest of the library."""
    return fit._problem, fit._loss  # noqa: SLF001


def _as_loss(p: float, huber: float | None) -> Loss:
    p = as_number(p, "p")
    if not 1 <= p <= 2:
        raise InputError(f"p must be from 1 to 2, not {p:g}")
    if huber is not None and p != 1:
        raise InputError("p and huber each choose the loss; give only one of them")
    return Loss(p, None if huber is None else as_number(huber, "huber", positive=True))
