"""LSQR, of Paige and Saunders."""

import math
from collections.abc import Iterator
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..core.archive import PathLike
from ..core.types import Array, OperatorLike
from .basis import Axis, Basis, Reorthogonalize
from .descent import Descent
from .interface import Options, krylov, solve, solver
from .method import Step
from .problem import Point, Problem, nonzero
from .result import Result
from .vectors import combine, unit, update


@solver
def lsqr(
    Op: OperatorLike,
    data: ArrayLike,
    *,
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
    return solve(method, Op, data, options, checkpoint, checkpoint_every)


def _steps(problem: Problem, basis: Basis, descent: Descent, start: Point) -> Iterator[Step]:
    beta = problem.norm(start.residual)
    u = unit(start.residual, beta)
    basis.add_data(u)
    axis = basis.extend(unit(start.gradient, beta))
    return _resume(problem, basis, descent, u, np.zeros_like(axis.z), beta, axis.size, 0.0, *axis)


def _resume(
    problem: Problem,
    basis: Basis,
    descent: Descent,
    u: Array,
    p: Array,
    phi_bar: float,
    rho_bar: float,
    theta: float,
    *newest: Any,
) -> Iterator[Step]:
    axis = Axis(*newest)
    while True:
        beta = problem.norm(update(u, -axis.size, 1, problem.forward(axis.z)))
        basis.add_data(unit(u, beta, out=u))

        # A rotation takes β off the factor, which leaves it upper bidiagonal.
        rho = nonzero(math.hypot(rho_bar, beta))
        cosine, sine = rho_bar / rho, beta / rho
        descent.reduce(cosine * phi_bar, u, sine, of_residual=cosine / phi_bar)
        descent.follow(p, -theta / rho, 1 / rho, axis.z, axis.v)
        phi_bar *= sine

        following = basis.extend(combine(1, problem.adjoint(u), -beta, axis.v), overwrite=True)
        gradient_norm, column = phi_bar * abs(cosine) * following.norm, (axis.size, beta)
        axis, theta, rho_bar = following, sine * following.size, -cosine * following.size
        yield Step(gradient_norm, column, (u, p, phi_bar, rho_bar, theta, *axis))
