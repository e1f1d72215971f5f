"""Conjugate gradients for least squares."""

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
def cgls(
    Op: OperatorLike,
    data: ArrayLike,
    *,
    preconditioner: OperatorLike = None,
    preconditioner_steps: int | None = None,
    reorthogonalize: Reorthogonalize = None,
    **options: Unpack[Options],
) -> Result:
    """Minimize ‖W(Fx − d)‖² + ‖L(x − prior)‖² by conjugate gradients.

    The iterates are those of :func:`lsqr`. The model basis is the normalized gradients, and the
    tridiagonal factor follows from the step lengths.

    Parameters
    ----------
    {shared}
    {krylov}
    """
    method = krylov(
        "cgls",
        _steps,
        preconditioner,
        preconditioner_steps,
        reorthogonalize,
        factors=("tridiagonal",),
    )
    return solve(method, Op, data, options)


def _steps(problem: Problem, basis: Basis, start: Point) -> Iterator[Step]:
    axis = basis.extend(start.gradient)
    search = axis.z  # the textbook direction over √(g'z), which keeps it in range at any scale
    state: Point | Step = start
    above: tuple[float, ...] = ()
    while True:
        image = problem.forward(search)
        rho = problem.norm(image)
        p, q = conjugate(search, 0, None, rho), unit(image, rho)
        basis.add_data(q)
        move = Move(p, q, axis.size / rho)
        x, residual = advance(state, move)

        following = basis.extend(problem.adjoint(residual))
        state = Step(x, residual, following.norm, move, (*above, rho), axis.v)
        yield state
        ratio = following.size / axis.size
        axis, search, above = following, combine(1, following.z, ratio, search), (-ratio * rho,)
