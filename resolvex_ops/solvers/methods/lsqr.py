"""LSQR, of Paige and Saunders.

References
----------
Paige and Saunders (1982), LSQR: an algorithm for sparse linear equations and sparse least squares.
"""

import math
from collections.abc import Iterator
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ...core.archive import PathLike
from ...core.types import Array, OperatorLike
from ...linalg.golub_kahan import golub_kahan
from ...linalg.krylov import Axis
from ...linalg.vectors import combine, unit, update
from ..basis import Basis, Reorthogonalize
from ..interface import Options, krylov, solve, solver
from ..iterate import Iterate
from ..method import Step
from ..problem import Point, Problem
from ..registry import REGISTRY, Recurrence
from ..result import Result
from ..stop import nonzero


@solver
def lsqr(
    Op: OperatorLike,
    data: ArrayLike,
    *,
    prior_covariance: OperatorLike = None,
    preconditioner: OperatorLike = None,
    preconditioner_steps: int | None = None,
    reorthogonalize: Reorthogonalize = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: int = 10,
    **options: Unpack[Options],
) -> Result:
    """Minimize ‖W(Fx − d)‖² + ‖L(x − prior)‖² by Golub-Kahan bidiagonalization.

    This is the method to try first. After k steps A·V = U·B, where U begins with the starting
    residual and B is lower bidiagonal, of shape (k + 1, k).

    Parameters
    ----------
    {shared}
    {covariance}
    {krylov}
    {checkpoint}
    """
    method = krylov(
        "lsqr",
        _steps,
        preconditioner,
        preconditioner_steps,
        reorthogonalize,
        resume=_resume,
        factors=("bidiagonal", "tridiagonal"),
    )
    return solve(method, Op, data, options, checkpoint, checkpoint_every, prior_covariance)


def _steps(problem: Problem, basis: Basis, iterate: Iterate, start: Point) -> Iterator[Step]:
    beta = problem.norm(start.residual)
    u = unit(start.residual, beta)
    axis = basis.extend(unit(start.gradient, beta))
    carry = u, np.zeros_like(axis.z), beta, axis.size, 0.0, *axis
    if problem.covariance is not None:
        return _damped(problem, basis, iterate, u.copy(), *carry)
    basis.add_data(u)
    return _plain(problem, basis, iterate, *carry)


def _resume(problem: Problem, basis: Basis, iterate: Iterate, *carry: Any) -> Iterator[Step]:
    return (_plain if problem.covariance is None else _damped)(problem, basis, iterate, *carry)


def _plain(
    problem: Problem,
    basis: Basis,
    iterate: Iterate,
    u: Array,
    p: Array,
    phi_bar: float,
    rho_bar: float,
    theta: float,
    *newest: Any,
) -> Iterator[Step]:
    axis = Axis(*newest)
    for beta, _, following in golub_kahan(problem, basis.extend, u, axis):
        basis.add_data(u)

        # A rotation takes β off the factor, which leaves it upper bidiagonal.
        rho = nonzero(math.hypot(rho_bar, beta))
        cosine, sine = rho_bar / rho, beta / rho
        iterate.reduce(cosine * phi_bar, u, sine, of_residual=cosine / phi_bar)
        iterate.follow(p, -theta / rho, 1 / rho, axis.z, axis.v)
        phi_bar *= sine

        gradient_norm, column = phi_bar * abs(cosine) * following.norm, (axis.size, beta)
        axis, theta, rho_bar = following, sine * following.size, -cosine * following.size
        yield Step(gradient_norm, column, (u, p, phi_bar, rho_bar, theta, *axis))


def _damped(
    problem: Problem,
    basis: Basis,
    iterate: Iterate,
    h: Array,
    u: Array,
    p: Array,
    phi_bar: float,
    rho_bar: float,
    theta: float,
    *newest: Any,
) -> Iterator[Step]:
    """The steps for [B; I], where I is a prior covariance's term. ``h`` is U's rotated column."""
    axis = Axis(*newest)
    for beta, _, following in golub_kahan(problem, basis.extend, u, axis):
        # One rotation takes the 1 off the factor, and a second takes β.
        with_prior = math.hypot(rho_bar, 1)
        kept, rho = rho_bar / with_prior, math.hypot(with_prior, beta)
        cosine, sine = with_prior / rho, beta / rho
        q = combine(cosine * kept, h, sine, u)
        basis.add_data(q)
        iterate.reduce(cosine * kept * phi_bar, q, 1.0)
        iterate.follow(p, -theta / rho, 1 / rho, axis.z, axis.v)
        update(h, sine * kept, -cosine, u)
        phi_bar *= sine * kept

        gradient_norm = abs(phi_bar) * cosine * following.norm
        column = (theta, rho) if iterate.steps else (rho,)
        axis, theta, rho_bar = following, sine * following.size, -cosine * following.size
        yield Step(gradient_norm, column, (h, u, p, phi_bar, rho_bar, theta, *axis))


REGISTRY["lsqr"] = Recurrence(_steps)
