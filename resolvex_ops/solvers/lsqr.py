"""LSQR, of Paige and Saunders."""

import math
from collections.abc import Iterator
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..core.types import OperatorLike
from .basis import Basis, Reorthogonalize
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
    **options: Unpack[Options],
) -> Result:
    """Minimize ‖W(Fx − d)‖² + ‖L(x − prior)‖² by Golub-Kahan bidiagonalization.

    This is the method to try first. After k steps A·V = U·B, where U begins with the starting
    residual and B is lower bidiagonal, of shape (k + 1, k).

    Parameters
    ----------
    {shared}
    {krylov}
    """
    method = krylov(
        "lsqr",
        _steps,
        preconditioner,
        preconditioner_steps,
        reorthogonalize,
        factors=("bidiagonal", "tridiagonal"),
    )
    return solve(method, Op, data, options)


def _steps(problem: Problem, basis: Basis, descent: Descent, start: Point) -> Iterator[Step]:
    beta = problem.norm(start.residual)
    u = unit(start.residual, beta)
    basis.add_data(u)
    axis = basis.extend(unit(start.gradient, beta))
    phi_bar, rho_bar, theta = beta, axis.size, 0.0
    p = np.zeros_like(axis.z)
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
        yield Step(phi_bar * abs(cosine) * following.norm, (axis.size, beta))
        axis, theta, rho_bar = following, sine * following.size, -cosine * following.size
