"""The linear problem of one Gauss-Newton step.

The step δ minimizes ‖w(Jδ − r)‖² + ‖vD(x + δ − prior)‖² + damp²‖x + δ − prior‖² + λ²‖Mδ‖². The last
term is the step control. M is Marquardt's diagonal scale, or else D itself, which holds back rough
changes alone.
"""

import math
import warnings
from typing import Any

import numpy as np
import scipy.sparse
from pylops import LinearOperator

from ..core.blocks import BLOCK
from ..core.coerce import Matrix
from ..core.errors import ResolvexWarning
from ..core.operator import adjoint, dense, forward
from ..core.stack import Stack
from ..core.types import Array
from ..linalg.weighted import Weighted
from ..operators.preconditioners.smoothing import SmoothingPreconditioner
from ..regularization.preconditioning import DEFAULT_LIMIT
from ..solvers.methods.cgls import cgls
from ..solvers.methods.lsqr import lsqr
from .losses import SQUARED
from .objective import Linearization, Objective

_FEW_UNKNOWNS = 200  # for which a kept basis is cheaper than any preconditioner's set-up
_ROUNDS = 4  # of fixing the unknowns that cross a bound
# A preconditioner takes as long to make as 40 solver steps, and serves strengths this far off.
_DRIFT = 6.0


class Directions:
    """Finds steps, and keeps what can serve from one to the next."""

    def __init__(self, objective: Objective) -> None:
        self._objective, self._tuning = objective, objective.tuning
        self.scale = np.zeros(objective.problem.unknowns)
        self._preconditioner: LinearOperator | None = None
        self._served = 0.0

    def find(self, point: Linearization, strength: float, damping: float, rtol: float) -> Array:
        """A step that stays within the bounds."""
        if self._tuning.is_dense:
            change = self._dense(point, strength, damping)
        elif self._tuning.roughness_damping:
            change = self._smooth(point, strength, damping, rtol)
        else:
            change = self._scaled(point, strength, damping, rtol)
        return change / max(1, np.abs(change).max() / self._tuning.largest_step)

    def restraint(self, change: Array, damping: float) -> float:
        """The step control's term."""
        return SQUARED.total(damping * self.scale * change)

    def _dense(self, point: Linearization, strength: float, damping: float) -> Array:
        objective = self._objective
        weights, rows = objective.weights(point, strength)
        J, D = weights[:, None] * dense(point.jacobian.matrix), dense(objective.D.matrix)
        H = J.T @ J + (D.T * (rows**2 + damping**2)) @ D
        rough = objective.roughness(point.x - objective.problem.prior)
        pushed = J.T @ (weights * point.residuals) - D.T @ (rows**2 * rough)
        change, free = np.zeros_like(point.x), np.ones(len(H), bool)
        for _ in range(_ROUNDS):
            change[free] += np.linalg.solve(H[np.ix_(free, free)], (pushed - H @ change)[free])
            inside = (objective.low <= point.x + change) & (point.x + change <= objective.high)
            change, free = objective.clipped(point.x + change) - point.x, free & inside
            if inside.all():
                break
        return change

    def _smooth(self, point: Linearization, strength: float, damping: float, rtol: float) -> Array:
        objective, tuning = self._objective, self._tuning
        weights, rows = objective.weights(point, strength)
        # Both terms in D become one, scaled so that it is the same operator in every step.
        total, D = math.hypot(strength, damping), objective.D
        if objective.penalty.has_corner:
            D, self._served = diagonal(rows / strength) @ D, 0.0
        if tuning.preconditions and not 1 / _DRIFT < self._served / total < _DRIFT:
            self._served = total
            self._preconditioner = SmoothingPreconditioner(
                point.jacobian, D, weights=weights / total, coarse=False
            )
        return cgls(
            point.jacobian,
            point.residuals,
            weights=weights / total,
            regularizer=D,
            prior=(strength / total) ** 2 * (objective.problem.prior - point.x),
            x0=0,
            preconditioner=self._preconditioner,
            rtol=rtol,
            niter=round((25 if tuning.preconditions else 100) * (tuning.solve_rtol / rtol) ** 0.3),
            keep_basis=False,
        ).x.ravel()

    def _scaled(self, point: Linearization, strength: float, damping: float, rtol: float) -> Array:
        objective = self._objective
        parts, rhs = self._system(point, strength, damping)
        A, change = Stack(parts), np.zeros_like(point.x)
        preconditioner = self._preconditioner_of(parts)
        if not objective.is_bounded:
            return self._solve(A, rhs, preconditioner, rtol)
        low, high, pushed = objective.low - point.x, objective.high - point.x, adjoint(A, rhs).real
        free = ~(((low >= 0) & (pushed <= 0)) | ((high <= 0) & (pushed >= 0)))
        # Steepest descent always gains within the box, however poorly a clipped step does.
        steepest = free * pushed / np.where(self.scale > 0, self.scale, 1) ** 2
        length = steepest @ pushed / (SQUARED.total(forward(A, steepest)) or 1)
        trials = [np.clip(share * length * steepest, low, high) for share in (1, 0.1)]
        for _ in range(_ROUNDS):
            mask = diagonal(1.0 * free)
            within = preconditioner and mask @ preconditioner @ mask
            wanted = change + free * self._solve(A @ mask, rhs - forward(A, change), within, rtol)
            trials.append(change := np.clip(wanted, low, high))
            if np.array_equal(change, wanted):
                break
            free &= change == wanted
        return min(trials, key=lambda trial: SQUARED.total(rhs - forward(A, trial)))

    def _system(
        self, point: Linearization, strength: float, damping: float
    ) -> tuple[list[LinearOperator], Array]:
        """The blocks of rows, and their right-hand side."""
        objective, problem = self._objective, self._objective.problem
        (weights, rows), departure = objective.weights(point, strength), point.x - problem.prior
        dtypes = point.x.dtype, np.result_type(point.x, point.residuals)
        parts = [Weighted(point.jacobian, "the jacobian", *dtypes, weights)]
        rhs = [weights * point.residuals]
        if objective.D is not None:
            parts.append(Weighted(objective.D, "regularizer", *dtypes, rows))
            rhs.append(-rows * objective.roughness(departure))
        # Moré's scale never shrinks, so that an unknown which loses its effect cannot run away.
        self.scale = np.maximum(self.scale, _column_norms(Stack(parts)))
        if problem.damp or damping:
            both = np.hypot(problem.damp, damping * self.scale)
            parts.append(Weighted(diagonal(both), "damp", *dtypes))
            rhs.append(-(problem.damp**2) * departure / np.where(both > 0, both, 1))
        return parts, np.concatenate(rhs)

    def _preconditioner_of(self, parts: list[LinearOperator]) -> LinearOperator | None:
        size, D = len(self.scale), self._objective.D
        if sum(part.shape[0] for part in parts) < size:
            return None  # It would lead away from the shortest of the many steps that fit.
        if D is None or size <= _FEW_UNKNOWNS:
            squares = self.scale**2 + self._objective.problem.damp**2
            return diagonal(1 / np.where(squares > 0, squares, squares.max() or 1))
        with warnings.catch_warnings(action="ignore", category=ResolvexWarning):
            return SmoothingPreconditioner(parts[0], parts[1:], coarse=False)

    def _solve(self, A: LinearOperator, rhs: Array, preconditioner: Any, rtol: float) -> Array:
        is_small = A.shape[1] <= _FEW_UNKNOWNS
        # A solve that fails leaves a poor step, which the caller notices and explains.
        with warnings.catch_warnings(action="ignore", category=ResolvexWarning):
            return lsqr(
                A,
                rhs,
                real_model=self._objective.problem.real_model,
                preconditioner=preconditioner,
                rtol=0 if is_small else rtol,
                niter=min(2 * A.shape[1], DEFAULT_LIMIT),
                keep_basis=is_small,
            ).x.ravel()


def diagonal(values: Array) -> LinearOperator:
    return Matrix(scipy.sparse.diags_array(values))


def _column_norms(A: LinearOperator) -> Array:
    """Exact for a block of columns, and otherwise to about a fifth, from random signs."""
    if A.shape[1] <= BLOCK:
        return np.linalg.norm(forward(A, np.eye(A.shape[1])), axis=0)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (A.shape[0], BLOCK))
    if A.dtype.kind == "c":
        signs = signs + 1j * np.random.default_rng(1).choice([-1.0, 1.0], signs.shape)
    return np.linalg.norm(adjoint(A, signs), axis=1) / math.sqrt(BLOCK)
