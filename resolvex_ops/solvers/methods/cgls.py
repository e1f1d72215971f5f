"""Conjugate gradients for least squares.

References
----------
Hestenes and Stiefel (1952), Methods of conjugate gradients for solving linear systems.
"""

import math
from collections.abc import Iterator
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ...core.archive import PathLike
from ...core.types import Array, OperatorLike
from ...linalg.krylov import Axis
from ..basis import Basis, Reorthogonalize
from ..interface import Options, krylov, solve, solver
from ..iterate import Iterate
from ..method import Step
from ..problem import Point, Problem
from ..registry import REGISTRY, Recurrence
from ..result import Result
from ..stop import nonzero


@solver
def cgls(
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
    """Minimize ‖W(Fx − d)‖² + ‖L(x − prior)‖² by conjugate gradients.

    The iterates are those of :func:`lsqr`. The model basis is the normalized gradients, and the
    data basis the normalized images of the steps. The step lengths give the factors: B is upper
    bidiagonal, of shape (k, k), and the tridiagonal one is B'B.

    Parameters
    ----------
    {shared}
    {covariance}
    {krylov}
    {checkpoint}
    """
    method = krylov(
        "cgls",
        _steps,
        preconditioner,
        preconditioner_steps,
        reorthogonalize,
        resume=_resume,
        factors=("bidiagonal", "tridiagonal"),
    )
    return solve(method, Op, data, options, checkpoint, checkpoint_every, prior_covariance)


def _steps(problem: Problem, basis: Basis, iterate: Iterate, start: Point) -> Iterator[Step]:
    axis = basis.extend(start.gradient)
    return _resume(problem, basis, iterate, np.zeros_like(axis.z), 0.0, *axis)


def _resume(
    problem: Problem, basis: Basis, iterate: Iterate, p: Array, theta: float, *newest: Any
) -> Iterator[Step]:
    axis = Axis(*newest)
    while True:
        # The textbook direction over √(g'z), so in range at any scale.
        in_prior = iterate.turn(p, -theta, axis)
        image = problem.forward(p)
        rho = nonzero(math.hypot(problem.norm(image), in_prior))
        basis.add_data(image, 1 / rho)
        iterate.reduce(axis.size / rho, image, 1 / rho)
        iterate.follow(p, 1 / rho, 0.0, axis.z, axis.v)

        following = basis.extend(iterate.gradient())
        column = (theta, rho) if theta else (rho,)
        axis, theta = following, -following.size / axis.size * rho
        yield Step(axis.norm, column, (p, theta, *axis))


REGISTRY["cgls"] = Recurrence(_steps)
