"""LSQR, of Paige and Saunders."""

import math
from collections.abc import Iterator
from typing import Unpack

from numpy.typing import ArrayLike

from ..core.types import OperatorLike
from .basis import Basis, Reorthogonalize
from .interface import Options, krylov, solve, solver
from .method import Move, Step, advance, conjugate
from .problem import Point, Problem
from .result import Result
from .vectors import combine, unit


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


def _steps(problem: Problem, basis: Basis, start: Point) -> Iterator[Step]:
    beta = problem.norm(start.residual)
    u = unit(start.residual, beta)
    basis.add_data(u)
    axis = basis.extend(unit(start.gradient, beta))
    phi_bar, rho_bar, theta = beta, axis.size, 0.0
    state: Point | Step = start
    p = q = None
    while True:
        image = problem.forward(axis.z)
        u = combine(1, image, -axis.size, u)
        beta = problem.norm(u)
        u = unit(u, beta)
        basis.add_data(u)

        # A rotation takes β off the factor, which leaves it upper bidiagonal.
        rho = math.hypot(rho_bar, beta)
        p, q = conjugate(axis.z, theta, p, rho), conjugate(image, theta, q, rho)
        cosine, sine = rho_bar / rho, beta / rho
        move, phi_bar = Move(p, q, cosine * phi_bar), sine * phi_bar

        following = basis.extend(combine(1, problem.adjoint(u), -beta, axis.v))
        gradient_norm = phi_bar * abs(cosine) * following.norm
        state = Step(*advance(state, move), gradient_norm, move, (axis.size, beta), axis.v)
        yield state
        axis, theta, rho_bar = following, sine * following.size, -cosine * following.size
