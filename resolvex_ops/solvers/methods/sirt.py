"""The simultaneous iterative reconstruction technique.

References
----------
Gilbert (1972), Iterative methods for the three-dimensional reconstruction of an object from
projections.
"""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Unpack

import numpy as np
import pylops
from numpy.typing import ArrayLike

from ...core.errors import InputError
from ...core.types import Array, OperatorLike
from ...linalg.vectors import combine, norm, update
from .. import stop
from ..basis import Basis
from ..interface import Options, as_relaxation, solve, solver
from ..iterate import Iterate
from ..method import Method, Step, Sweep
from ..problem import Point, Problem
from ..registry import REGISTRY, Recurrence
from ..result import Result
from ..stop import finite

_OWN_MINIMUM = stop.Ending(
    stop.Stop.STAGNATED,
    "SIRT has reached the minimum of its own misfit, which divides each row by its sum. For the "
    "least-squares model, use lsqr.",
)
_NEGATIVE = "sirt needs an operator with real, non-negative entries, such as ray lengths; use lsqr"


@solver
def sirt(
    Op: OperatorLike, data: ArrayLike, *, relaxation: float = 1.0, **options: Unpack[Options]
) -> Result:
    """Minimize Σ (ℓ̄/ℓᵢ)·wᵢ²(Fx − d)ᵢ² + damp²‖x − prior‖² by backprojecting residuals.

    ℓ holds F's row sums and ℓ̄ is their mean. With no weights or damping, a step is
    x ← x + ω·C⁻¹F'(d − Fx)/ℓ, for column sums C. On inconsistent data this is not the
    least-squares model. No entry of F may be negative, which rules out difference regularizers.

    Parameters
    ----------
    {shared}
    relaxation : float
        ω, between 0 and 2.
    """
    omega = as_relaxation(relaxation)
    steps, sweep = partial(_steps, relaxation=omega), partial(_sweep, relaxation=omega)
    method = Method("sirt", steps, sweep=sweep, on_false_convergence=_OWN_MINIMUM)
    return solve(method, Op, data, options)


def _steps(
    problem: Problem, _: Basis, iterate: Iterate, start: Point, relaxation: float
) -> Iterator[Step]:
    row_weights, cell_steps = _scales(problem, relaxation)
    x, ceiling = start.x, 4 * problem.norm(np.sqrt(row_weights) * start.residual)
    gradient = problem.adjoint(row_weights * start.residual)
    for done in itertools.count():
        x = update(cell_steps * gradient, 1, 1, x)
        residual = combine(1, problem.rhs, -1, problem.forward(x))
        # With no negative entry this misfit cannot grow. The probes can miss a few such entries.
        if done % 8 == 7 and problem.norm(np.sqrt(row_weights) * residual) > ceiling:
            raise stop.Halt(stop.Ending(stop.Stop.BREAKDOWN, f"It diverges: {_NEGATIVE}."))
        iterate.jump(x, residual)
        gradient = problem.adjoint(row_weights * residual)
        yield Step(norm(gradient))


def _sweep(problem: Problem, relaxation: float) -> Sweep:
    row_weights, cell_steps = _scales(problem, relaxation)
    rows = pylops.Diagonal(row_weights, dtype=problem.data_dtype)
    cells = pylops.Diagonal(cell_steps, dtype=problem.model_dtype)
    return Sweep(problem.operator, cells @ problem.operator.H @ rows)


def _scales(problem: Problem, relaxation: float) -> tuple[Array, Array]:
    """The weight of each row of A, and the step of each cell."""
    if problem.weights is not None and not problem.has_diagonal_weights:
        raise InputError("sirt takes weights as a number or an array, not as an operator")
    _refuse_negative_entries(problem)
    m, ones = problem.data_rows, np.ones_like(problem.start.x)
    lengths = problem.physics.matvec(ones)[:m].real
    counted = lengths > 0
    if problem.has_diagonal_weights:
        counted &= problem.weights[:m] > 0
    total, count = problem.sum_over_data(np.array([lengths[counted].sum(), counted.sum()]))
    row_weights = np.ones(problem.rhs.size, lengths.dtype)
    row_weights[:m] = _divided(total / max(count, 1), lengths)
    return row_weights, _divided(
        relaxation, problem.adjoint(row_weights * problem.forward(ones)).real
    )


def _divided(numerator: float, sums: Array) -> Array:
    """Rows and cells that nothing touches get zero."""
    return np.divide(numerator, sums, out=np.zeros_like(sums), where=sums > 0)


def _refuse_negative_entries(problem: Problem) -> None:
    """Look at every column of a small operator, and at ever sparser sums of a large one's."""
    n, rng = problem.unknowns, np.random.default_rng(0)
    densities = np.geomspace(1 / n, 1, 8)
    probes = np.eye(n) if n <= 256 else (rng.random(n) < density for density in densities)
    negative = 0
    for probe in probes:
        image = problem.forward(probe.astype(problem.model_dtype))
        rounding = 100 * problem.eps * finite(float(np.abs(image).max(initial=0)))
        negative += (
            image.real.min(initial=0) < -rounding or np.abs(image.imag).max(initial=0) > rounding
        )
    if problem.sum_over_data(np.array([float(negative)]))[0]:
        cause = "the regularizer counts too, so " if problem.is_regularized else ""
        raise InputError(f"found a negative or complex entry: {cause}{_NEGATIVE}")


REGISTRY["sirt"] = Recurrence(_steps, _sweep)
