"""Conjugate gradients for least squares."""

from collections.abc import Iterator
from typing import Unpack

from numpy.typing import ArrayLike

from ..core.types import OperatorLike
from .basis import Basis, Reorthogonalize
from .descent import Descent
from .interface import Options, krylov, solve, solver
from .method import Step
from .problem import Point, Problem, nonzero
from .result import Result
from .vectors import update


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


def _steps(problem: Problem, basis: Basis, descent: Descent, start: Point) -> Iterator[Step]:
    axis = basis.extend(start.gradient)
    p = axis.z.copy()  # the textbook direction over √(g'z), so in range at any scale
    above: tuple[float, ...] = ()
    while True:
        image = problem.forward(p)
        rho = nonzero(problem.norm(image))
        basis.add_data(image, 1 / rho)
        descent.reduce(axis.size / rho, image, 1 / rho)
        descent.follow(p, 1 / rho, 0.0, axis.z, axis.v)

        following = basis.extend(problem.adjoint(descent.residual))
        yield Step(following.norm, (*above, rho))
        theta = -following.size / axis.size * rho
        update(p, -theta, 1, following.z)
        axis, above = following, (theta,)
