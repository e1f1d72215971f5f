"""The Lanczos method on the normal equations."""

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
from .vectors import combine, update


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


def _steps(problem: Problem, basis: Basis, descent: Descent, start: Point) -> Iterator[Step]:
    axis = previous = basis.extend(start.gradient)
    beta, theta, remainder = 0.0, 0.0, axis.size
    p, q = np.zeros_like(axis.z), np.zeros_like(start.residual)
    while True:
        image = problem.forward(axis.z)
        root_alpha = problem.norm(image)

        # One more column of T's Cholesky factor gives the next conjugate direction.
        rho = nonzero(math.sqrt(max(root_alpha - theta, 0)) * math.sqrt(root_alpha + theta))
        length = remainder / rho
        basis.add_data(update(q, -theta / rho, 1 / rho, image))
        descent.reduce(length, q, 1.0)
        descent.follow(p, -theta / rho, 1 / rho, axis.z, axis.v)

        w = combine(1, problem.adjoint(image), -root_alpha * root_alpha, axis.v)
        following = basis.extend(update(w, 1, -beta, previous.v), overwrite=True)
        yield Step(following.norm / rho * abs(length), (theta, rho) if theta else (rho,))
        previous, axis, beta = axis, following, following.size
        theta, remainder = beta / rho, -(beta / rho) * length
