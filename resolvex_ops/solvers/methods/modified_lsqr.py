"""Berryman's modified LSQR.

References
----------
Berryman (2000), Analysis of approximate inverses in tomography II: iterative inverses.
"""

from collections.abc import Iterator
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from ...core.types import OperatorLike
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
def modified_lsqr(
    Op: OperatorLike,
    data: ArrayLike,
    *,
    preconditioner: OperatorLike = None,
    preconditioner_steps: int | None = None,
    reorthogonalize: Reorthogonalize = None,
    **options: Unpack[Options],
) -> Result:
    """Minimize ‖W(Fx − d)‖² + ‖L(x − prior)‖² by bidiagonalization from A'b.

    After k steps A·H = F·Q, where Q is upper bidiagonal and square. Unlike :func:`lsqr`'s, every
    data-space vector lies in the range of A.

    Parameters
    ----------
    {shared}
    {krylov}
    """
    method = krylov(
        "modified_lsqr",
        _steps,
        preconditioner,
        preconditioner_steps,
        reorthogonalize,
        factors=("bidiagonal", "tridiagonal"),
        keeps_early_rounding=True,
    )
    return solve(method, Op, data, options)


def _steps(problem: Problem, basis: Basis, iterate: Iterate, start: Point) -> Iterator[Step]:
    axis = basis.extend(start.gradient)
    theta, remainder = 0.0, axis.size
    p, f = np.zeros_like(axis.z), np.zeros_like(start.residual)
    while True:
        rho = nonzero(problem.norm(update(f, -theta, 1, problem.forward(axis.z))))
        basis.add_data(unit(f, rho, out=f))
        along = remainder / rho  # b·f, by recurrence
        iterate.reduce(along, f, 1.0)
        iterate.follow(p, -theta / rho, 1 / rho, axis.z, axis.v)

        following = basis.extend(combine(1, problem.adjoint(f), -rho, axis.v), overwrite=True)
        yield Step(following.norm * abs(along), (theta, rho) if theta else (rho,))
        axis, theta, remainder = following, following.size, -following.size * along


REGISTRY["modified_lsqr"] = Recurrence(_steps)
