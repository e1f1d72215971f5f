"""Berryman's modified LSQR."""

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


def _steps(problem: Problem, basis: Basis, start: Point) -> Iterator[Step]:
    axis = basis.extend(start.gradient)
    theta, remainder = 0.0, axis.size
    state: Point | Step = start
    p, f = None, start.residual
    while True:
        f = combine(1, problem.forward(axis.z), -theta, f)
        rho = problem.norm(f)
        column = (rho,) if p is None else (theta, rho)
        p, f = conjugate(axis.z, theta, p, rho), unit(f, rho)
        basis.add_data(f)
        along = remainder / rho  # b·f, by recurrence
        move = Move(p, f, along)

        following = basis.extend(combine(1, problem.adjoint(f), -rho, axis.v))
        state = Step(*advance(state, move), following.norm * abs(along), move, column, axis.v)
        yield state
        axis, theta, remainder = following, following.size, -following.size * along
