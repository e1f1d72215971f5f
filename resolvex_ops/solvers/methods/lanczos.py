"""The Lanczos method on the normal equations.

References
----------
Lanczos (1952), Solution of systems of linear equations by minimized iterations.
"""

import math
from collections.abc import Iterator
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from ...core.types import OperatorLike
from ...linalg.lanczos import lanczos_process
from ...linalg.vectors import update
from ..basis import Basis, Reorthogonalize
from ..interface import Options, krylov, solve, solver
from ..iterate import Iterate
from ..method import Step
from ..problem import Point, Problem
from ..registry import REGISTRY, Recurrence
from ..result import Result
from ..stop import nonzero


@solver
def lanczos(
    Op: OperatorLike,
    data: ArrayLike,
    *,
    prior_covariance: OperatorLike = None,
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
    {covariance}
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
    return solve(method, Op, data, options, prior_covariance=prior_covariance)


def _steps(problem: Problem, basis: Basis, iterate: Iterate, start: Point) -> Iterator[Step]:
    axis = basis.extend(start.gradient)
    theta, remainder = 0.0, axis.size
    p, q = np.zeros_like(axis.z), np.zeros_like(start.residual)
    for root_alpha, image, following in lanczos_process(problem, basis.extend, axis):
        if problem.covariance is not None:
            root_alpha = math.hypot(root_alpha, 1)  # the prior's term adds I to T
        # One more column of T's Cholesky factor gives the next conjugate direction.
        rho = nonzero(math.sqrt(max(root_alpha - theta, 0)) * math.sqrt(root_alpha + theta))
        length = remainder / rho
        basis.add_data(update(q, -theta / rho, 1 / rho, image))
        iterate.reduce(length, q, 1.0)
        iterate.follow(p, -theta / rho, 1 / rho, axis.z, axis.v)

        yield Step(following.norm / rho * abs(length), (theta, rho) if theta else (rho,))
        axis, theta = following, following.size / rho
        remainder = -theta * length


REGISTRY["lanczos"] = Recurrence(_steps)
