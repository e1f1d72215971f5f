"""The Lanczos method on the normal equations."""

import math
from collections.abc import Iterator
from typing import Unpack

from numpy.typing import ArrayLike

from ..core.types import OperatorLike
from . import stop
from .basis import Basis, Reorthogonalize
from .interface import Options, krylov, solve, solver
from .method import Move, Step, advance, conjugate
from .problem import Point, Problem
from .result import Result
from .vectors import combine


@solver
def lanczos(
    Op: OperatorLike,
    data: ArrayLike,
    *,
    preconditioner: OperatorLike = None,
    preconditioner_steps: int | None = None,
    reorthogonalize: Reorthogonalize = None,
    **options: Unpack[Options],
) -> Result:
    """Minimize ‖W(Fx − d)‖² + ‖L(x − prior)‖² by tridiagonalizing A'A from A'b.

    After k steps T = Z'A'AZ and x = ‖A'b‖·Z·T⁻¹e₁. Working on A'A squares the condition number,
    so prefer :func:`lsqr` where accuracy is tight.

    Parameters
    ----------
    {shared}
    {krylov}
    """
    method = krylov(
        "lanczos",
        _steps,
        preconditioner,
        preconditioner_steps,
        reorthogonalize,
        factors=("tridiagonal",),
        keeps_early_rounding=True,
    )
    return solve(method, Op, data, options)


def _steps(problem: Problem, basis: Basis, start: Point) -> Iterator[Step]:
    axis = previous = basis.extend(start.gradient)
    beta, theta, remainder = 0.0, 0.0, axis.size
    state: Point | Step = start
    p = q = None
    while True:
        image = problem.forward(axis.z)
        root_alpha = problem.norm(image)

        # One more column of T's Cholesky factor gives the next conjugate direction.
        if root_alpha <= theta:
            raise stop.Halt(stop.NO_PROGRESS)
        rho = math.sqrt(root_alpha - theta) * math.sqrt(root_alpha + theta)
        column = (rho,) if p is None else (theta, rho)
        p, q = conjugate(axis.z, theta, p, rho), conjugate(image, theta, q, rho)
        basis.add_data(q)
        move = Move(p, q, remainder / rho)

        w = combine(1, problem.adjoint(image), -root_alpha * root_alpha, axis.v)
        following = basis.extend(combine(1, w, -beta, previous.v))
        gradient_norm = following.norm / rho * abs(move.length)
        state = Step(*advance(state, move), gradient_norm, move, column, axis.v)
        yield state
        previous, axis, beta = axis, following, following.size
        theta, remainder = beta / rho, -(beta / rho) * (remainder / rho)
