"""Richardson (Landweber) iteration.

References
----------
Landweber (1951), An iteration formula for Fredholm integral equations of the first kind.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from ...core.checks import as_number
from ...core.types import OperatorLike
from ...linalg.vectors import combine, norm, unit
from .. import stop
from ..basis import Basis
from ..interface import Options, solve, solver
from ..iterate import Iterate
from ..method import Method, Step, Sweep
from ..problem import Point, Problem
from ..registry import REGISTRY, Recurrence
from ..result import Result

_POWER_STEPS = 15
_DIVERGES = stop.Ending(
    stop.Stop.BREAKDOWN,
    "The residual grew. Keep relaxation below 2/‖A‖², or check the adjoint with "
    "pylops.utils.dottest.",
)


@solver
def richardson(
    Op: OperatorLike,
    data: ArrayLike,
    *,
    relaxation: float | None = None,
    **options: Unpack[Options],
) -> Result:
    """Minimize ‖W(Fx − d)‖² + ‖L(x − prior)‖² by the fixed steps x ← x + ω·A'r.

    After k steps a singular value σ has the filter factor 1 − (1 − ωσ²)ᵏ.

    Parameters
    ----------
    {shared}
    relaxation : float, optional
        ω, below 2/‖A‖². By default 1/‖A‖², from an estimate of the norm.
    """
    if relaxation is not None:
        relaxation = as_number(relaxation, "relaxation", positive=True)
    steps, sweep = partial(_steps, relaxation=relaxation), partial(_sweep, relaxation=relaxation)
    return solve(Method("richardson", steps, sweep=sweep), Op, data, options)


def _steps(
    problem: Problem, _: Basis, iterate: Iterate, start: Point, relaxation: float | None
) -> Iterator[Step]:
    omega = relaxation or _safe_relaxation(problem)
    x, residual, gradient = start
    ceiling = (1 + 1e-3) * problem.norm(residual)
    while True:
        x = combine(1, x, omega, gradient)
        residual = combine(1, problem.rhs, -1, problem.forward(x))
        iterate.jump(x, residual)
        gradient = problem.adjoint(residual)
        if math.hypot(*iterate.norms) > ceiling and norm(gradient) > 2 * norm(start.gradient):
            raise stop.Halt(_DIVERGES)
        yield Step(norm(gradient))


def _sweep(problem: Problem, relaxation: float | None) -> Sweep:
    return Sweep(problem.operator, (relaxation or _safe_relaxation(problem)) * problem.operator.H)


def _safe_relaxation(problem: Problem) -> float:
    """1/‖A‖² by power iteration. It may overshoot a little, and anything under twice converges."""
    v = np.random.default_rng(0).standard_normal(problem.unknowns).astype(problem.model_dtype)
    v = unit(v, norm(v)) + 2 * unit(problem.start.gradient, norm(problem.start.gradient))
    for _ in range(_POWER_STEPS):
        image = problem.forward(unit(v, norm(v)))
        v = problem.adjoint(unit(image, problem.norm(image)))
    return norm(v) ** -2 if norm(v) else 1.0


REGISTRY["richardson"] = Recurrence(_steps, _sweep)
