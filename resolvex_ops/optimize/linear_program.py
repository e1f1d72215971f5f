"""The exact l1 fit: a model that passes through as many data as it has free values."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize
from pylops import LinearOperator

from ..core.errors import InputError
from ..core.lowrank import LowRank
from ..core.memory import require_memory
from ..core.types import Array
from ..inverses.direct import DirectInverse
from ..inverses.whitened import Whitened

_ALTERNATIVE = "use method='reweight'"
# What HiGHS and SciPy's wrapper hold for each entry of the constraints, in bytes.
_BYTES_PER_ENTRY = 250


class BasicSolution(NamedTuple):
    """The rows that a model fits, and the X that turns their data into it."""

    rows: Array
    inverse: LinearOperator


def exact_fit(A: Whitened, b: Array) -> tuple[Array, BasicSolution]:
    """The shortest x among those with the predictions that minimize ‖b − Ax‖₁.

    With A = U·S·V', the fit is sought as U·y, which is well scaled and has no null space.
    """
    size = _BYTES_PER_ENTRY * A.shape[0] * min(A.shape)
    require_memory(size, "a linear program for Op", _ALTERNATIVE)
    u, s, v = A.svd(A.matrix("the exact l1 fit", _ALTERNATIVE))
    b = b.astype(float)
    rows = _fitted_rows(u, b, _minimize(u, b)) if s.size else np.empty(0, int)
    left = np.linalg.solve(u[rows].T, (v / s).T).T
    selection = np.zeros(u.shape, A.dtype)
    selection[rows, np.arange(len(rows))] = 1
    inverse = LowRank(left.astype(A.dtype), selection, (A.shape[0],), (A.shape[1],))
    return left @ b[rows], BasicSolution(rows, DirectInverse(A, inverse))


def _residuals(u: Array, b: Array, y: Array) -> Array:
    """b − U·y, with those at the level of rounding made zero."""
    residuals = b - u @ y
    rounding = 1e-12 * (np.abs(b) + np.linalg.norm(u, axis=1) * scipy.linalg.norm(y))
    return np.where(np.abs(residuals) > rounding, residuals, 0)


def _minimize(u: Array, b: Array) -> Array:
    """Solve the dual, max b'z with U'z = 0 and |z| ≤ 1, whose multipliers are y.

    HiGHS has absolute tolerances, and residuals may be far smaller than the data. So the program is
    solved again for the scaled residuals, until z has the sign of every one.
    """
    y, signs = np.zeros(u.shape[1]), np.zeros(len(b))
    for _ in range(10):
        residuals = _residuals(u, b, y)
        unsettled = np.abs(residuals[np.sign(residuals) * signs < 1 - 1e-6])
        if not unsettled.any():
            return y
        scale = np.median(unsettled[unsettled > 0])
        # Only the sign of a wild residual matters.
        costs = -np.clip(residuals / scale, -1e6, 1e6)
        program = scipy.optimize.linprog(costs, A_eq=u.T, b_eq=np.zeros_like(y), bounds=(-1, 1))
        if not program.success:
            break
        y, signs = y - scale * program.eqlin.marginals, program.x
    raise InputError(f"HiGHS could not solve the l1 problem for this Op; {_ALTERNATIVE}")


def _fitted_rows(u: Array, b: Array, y: Array) -> Array:
    """Independent rows with no residual. Where many models tie, slide to one that has enough."""
    residuals = _residuals(u, b, y)
    while True:
        fitted = np.flatnonzero(residuals == 0)
        q, r, order = scipy.linalg.qr(u[fitted].T, pivoting=True)
        rank = np.count_nonzero(np.abs(r.diagonal()) > 1e-10)
        if rank == len(y):
            return np.sort(fitted[order[:rank]])
        slopes = u @ q[:, rank]
        free = np.flatnonzero((residuals != 0) & (np.abs(slopes) > 1e-10))
        nearest = free[np.argmin(np.abs(residuals[free] / slopes[free]))]
        residuals[free] -= residuals[nearest] / slopes[nearest] * slopes[free]
        residuals[nearest] = 0
