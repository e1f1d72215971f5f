"""The algebraic reconstruction technique, or Kaczmarz's method.

References
----------
Gordon, Bender and Herman (1970), Algebraic reconstruction techniques.
"""

from collections.abc import Iterator
from functools import partial
from typing import Unpack

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ...core.errors import InputError, warn
from ...core.memory import fits
from ...core.operator import BlockOperator
from ...core.threads import summing_kernel
from ...core.types import Array, OperatorLike
from ...linalg.vectors import as_reals, norm
from .. import stop
from ..basis import Basis
from ..interface import Options, as_relaxation, solve, solver
from ..iterate import Iterate
from ..method import Method, Step, Sweep
from ..problem import Point, Problem
from ..registry import REGISTRY, Recurrence
from ..result import Result

_ROWS_AT_ONCE = 4096
_CYCLES = stop.Ending(
    stop.Stop.STAGNATED,
    "ART only cycles near the solution of inconsistent data. Lower relaxation, add damp, or use "
    "lsqr.",
)


@solver
def art(
    Op: OperatorLike, data: ArrayLike, *, relaxation: float = 1.0, **options: Unpack[Options]
) -> Result:
    """Solve Fx = d by projecting the model on one row after another. A step is a whole sweep.

    With ``damp``, each row gets a slack variable and the sweeps converge to the minimum of
    ‖W(Fx − d)‖² + damp²‖x − prior‖². Without it, they only cycle near the solution of
    inconsistent data. Projections ignore a row's scale, so a regularizer is refused.

    Rows come from the operator's ``row(i)``, or else from one adjoint product each. They are kept
    as far as memory allows.

    Parameters
    ----------
    {shared}
    relaxation : float
        The fraction of each projection to take, between 0 and 2.
    """
    omega = as_relaxation(relaxation)
    steps, sweep = partial(_steps, relaxation=omega), partial(_sweep, relaxation=omega)
    return solve(Method("art", steps, sweep=sweep, on_false_convergence=_CYCLES), Op, data, options)


def _steps(
    problem: Problem, _: Basis, iterate: Iterate, start: Point, relaxation: float
) -> Iterator[Step]:
    projections, n, m = _Projections(problem, relaxation), problem.unknowns, problem.data_rows
    x = start.x
    if problem.damp and not np.array_equal(x, problem.prior.astype(x.dtype)):
        warn("damped art reaches the right model only from the prior, so x0 is not used")
        x = problem.prior.astype(x.dtype)
    if not problem.damp and problem.weights is not None:
        weights = problem.weights
        if problem.has_diagonal_weights and np.unique(weights[weights > 0]).size > 1:
            warn("without damp, art treats all rows of nonzero weight alike; lsqr honours weights")
    state = np.pad(x, (0, projections.shape[0] - n))
    while True:
        projections.project(state, problem.rhs[:m])
        x = state[:n].copy()
        residual = problem.rhs - problem.forward(x)
        gradient_norm = norm(problem.adjoint(residual))
        if norm(x - iterate.x) <= 4 * problem.eps * norm(x):
            raise stop.Halt(stop.NO_PROGRESS)
        iterate.jump(x, residual)
        yield Step(gradient_norm)


def _sweep(problem: Problem, relaxation: float) -> Sweep:
    projections = _Projections(problem, relaxation)
    return Sweep(_Augmented(problem, projections.shape[0]), projections)


class _Projections(BlockOperator):
    """One sweep over the rows of [WF, damp·I] from a zero state, as a map from the data.

    Where a real model meets complex data, the real and imaginary parts are rows of their own.
    """

    def __init__(self, problem: Problem, omega: float) -> None:
        if problem.is_regularized:
            raise InputError("art cannot honour a regularizer's strength; use damp, or lsqr")
        if problem.is_spread:
            raise InputError("art needs all rows in sequence, on one process; use sirt or lsqr")
        problem.require_complex_linearity("art")
        self._problem, self._omega = problem, omega
        self._halves = problem.parts.is_split
        self._count = problem.parts.count(problem.data_rows)
        self._kept: dict[int, scipy.sparse.csr_array] = {}
        size = problem.unknowns + (self._count if problem.damp else 0)
        shape = (size, problem.data_rows)
        super().__init__(dtype=problem.data_dtype, shape=shape, clinear=not self._halves)

    def project(self, state: Array, data: Array, backward: bool = False) -> Array:
        """Sweep in place, and return how far each row moved the state."""
        problem, n = self._problem, self._problem.unknowns
        targets = as_reals(data) if self._halves else data
        moves = np.zeros_like(targets)
        slack = state[n:] if problem.damp else np.zeros_like(targets)
        for first in range(0, self._count, _ROWS_AT_ONCE)[:: -1 if backward else 1]:
            rows, span = self._rows(first), slice(first, first + _ROWS_AT_ONCE)
            vectors = targets[span], state[:n], slack[span], moves[span]
            _project(
                rows.indptr, rows.indices, rows.data, *vectors, problem.damp, self._omega, backward
            )
        return moves.view(data.dtype)

    def _forward(self, data: Array) -> Array:
        states = np.zeros((data.shape[1], self.shape[0]), self._problem.model_dtype)
        for state, column in zip(states, np.array(data.T, self.dtype, order="C"), strict=True):
            self.project(state, column)
        return states.T

    def _backward(self, states: Array) -> Array:
        zero, states = np.zeros(self.shape[1], self.dtype), states.real if self._halves else states
        copies = np.array(states.T, self._problem.model_dtype, order="C")
        return np.column_stack([-self.project(state, zero, backward=True) for state in copies])

    def _rows(self, first: int) -> scipy.sparse.csr_array:
        if first in self._kept:
            return self._kept[first]
        rows = range(first, min(first + _ROWS_AT_ONCE, self._count))
        columns, values = zip(*map(self._row, rows), strict=True)
        pointers = np.cumsum([0, *map(len, columns)])
        entries = np.concatenate(values).astype(self._problem.model_dtype)
        shape = (len(rows), self._problem.unknowns)
        matrix = scipy.sparse.csr_array((entries, np.concatenate(columns), pointers), shape)
        matrix.sum_duplicates()
        if fits(20 * entries.nbytes):
            self._kept[first] = matrix
        return matrix

    def _row(self, i: int) -> tuple[Array, Array]:
        problem = self._problem
        rows_stay_apart = problem.weights is None or problem.has_diagonal_weights
        if hasattr(problem.Op, "row") and rows_stay_apart and not self._halves:
            columns, values = problem.Op.row(i)
            return columns, values * (problem.weights[i] if problem.has_diagonal_weights else 1)
        selector = np.zeros(problem.data_rows, self.dtype)
        (as_reals(selector) if self._halves else selector)[i] = 1
        row = problem.weighted.rmatvec(selector).conj()
        return np.flatnonzero(row), row[row != 0]


class _Augmented(BlockOperator):
    """[WF, damp·I], which acts on the model followed by the slack variables."""

    def __init__(self, problem: Problem, size: int) -> None:
        self._problem = problem
        self._halves = problem.parts.is_split
        shape = (problem.data_rows, size)
        super().__init__(dtype=problem.data_dtype, shape=shape, clinear=not self._halves)

    def _forward(self, states: Array) -> Array:
        problem = self._problem
        data, slack = (
            problem.weighted.matmat(states[: problem.unknowns]),
            states[problem.unknowns :],
        )
        if not problem.damp:
            return data
        return data + problem.damp * (slack[::2] + 1j * slack[1::2] if self._halves else slack)

    def _backward(self, data: Array) -> Array:
        problem = self._problem
        models = problem.weighted.rmatmat(data)
        if self._halves:
            data = np.stack([data.real, data.imag], axis=1).reshape(-1, data.shape[1])
        return np.vstack([models, problem.damp * data]) if problem.damp else models


@summing_kernel
def _project(
    pointers: Array,
    columns: Array,
    values: Array,
    targets: Array,
    x: Array,
    slack: Array,
    moves: Array,
    damp: float,
    omega: float,
    backward: bool,
) -> None:
    for place in range(targets.size):
        i = targets.size - 1 - place if backward else place
        row, cells = values[pointers[i] : pointers[i + 1]], columns[pointers[i] : pointers[i + 1]]
        miss, energy = targets[i] - damp * slack[i], damp * damp
        for k in range(row.size):
            miss -= row[k] * x[cells[k]]
            energy += np.float64(abs(row[k])) ** 2
        if energy > 0:
            move = omega * miss / energy
            for k in range(row.size):
                x[cells[k]] += move * np.conj(row[k])
            slack[i] += damp * move
            moves[i] = move


REGISTRY["art"] = Recurrence(_steps, _sweep)
