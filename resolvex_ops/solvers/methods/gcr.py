"""The preconditioned Krylov method of Vuik, Sevink and Herman.

References
----------
Vuik, Sevink and Herman (1996), A preconditioned Krylov subspace method for the solution of least
squares problems in inverse scattering.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator

from ...core.checks import as_choice, as_count
from ...core.coerce import as_operator
from ...core.errors import InputError
from ...core.operator import forward
from ...core.types import Array, OperatorLike
from ...linalg.vectors import norm, unit
from ..basis import Basis
from ..interface import Options, solve, solver
from ..iterate import Iterate
from ..method import Method, Step
from ..problem import Point, Problem
from ..registry import REGISTRY, Recurrence
from ..result import Result
from .conjugation import as_window, descend


@solver
def gcr(
    Op: OperatorLike,
    data: ArrayLike,
    *,
    backprojector: OperatorLike = None,
    memory: int | None = None,
    restart: int | None = None,
    direction_space: Literal["model", "data"] = "model",
    **options: Unpack[Options],
) -> Result:
    """Minimize ‖W(Fx − d)‖² + ‖L(x − prior)‖² along backprojected residuals T·(d − Fx).

    T may be any approximate inverse. Where it offers nothing new, the step follows the gradient
    instead, so the iteration ends at the least-squares solution however poor T is.

    Parameters
    ----------
    {shared}
    backprojector : operator, optional
        T, from data to models. By default every step follows the gradient.
    memory : int, optional
        Stay conjugate to this many of the latest directions only. 0 keeps none.
    restart : int, optional
        Forget all earlier directions every so many steps.
    direction_space : "model" or "data"
        Where directions are stored. "data" gives the same iterates from data-sized vectors, at
        one more product with T and F a step: it is for far fewer data than unknowns.
    """
    if restart is not None:
        restart = as_count(restart, "restart", minimum=1)
    in_data = as_choice(direction_space, ("model", "data"), "direction_space") == "data"
    Op = as_operator(Op)
    if backprojector is not None:
        backprojector = as_operator(backprojector, "backprojector")
        n, m = Op.shape[1], options.get("data_rows") or Op.shape[0]
        if backprojector.shape != (n, m):
            hint = "; pass it to lsqr as preconditioner=" if backprojector.shape == (n, n) else ""
            raise InputError(f"backprojector has shape {backprojector.shape}, not {(n, m)}{hint}")
    method = Method(
        "gcr",
        partial(_steps, backprojector=backprojector, restart=restart, in_data=in_data),
        as_window(memory),
        conjugates_images=True,
        keeps_early_rounding=True,
    )
    return solve(method, Op, data, options)


def _steps(
    problem: Problem,
    basis: Basis,
    iterate: Iterate,
    start: Point,
    backprojector: LinearOperator | None,
    restart: int | None,
    in_data: bool,
) -> Iterator[Step]:
    m = problem.data_rows
    if in_data and problem.is_spread:
        raise InputError("direction_space='data' needs all data on one process; use 'model'")
    if problem.is_spread and backprojector is not None:
        _require_agreement(problem, _backprojected(problem, backprojector, start.residual[:m]))
    if in_data:
        basis.decode = partial(_decode, problem, backprojector)
    gain = norm(start.gradient) / problem.norm(start.residual)  # a lower bound on ‖A‖

    def proposals(point: Point) -> Iterator[tuple[Array, float]]:
        if backprojector is not None:
            misfit = _data_residual(problem, point)
            # A step far shorter than the gradient guarantees is not worth taking.
            least_step = math.sqrt(problem.eps) * problem.norm(point.residual)
            least_step = max(least_step, 1e-3 * norm(point.gradient) / gain)
            if in_data:
                yield np.concatenate([misfit, np.zeros_like(point.residual)]), least_step
            else:
                yield _backprojected(problem, backprojector, misfit), least_step
        if in_data:
            yield np.pad(unit(point.residual, problem.norm(point.residual)), (m, 0)) / gain, 0.0
        else:
            yield point.gradient, 0.0

    along_gradients = backprojector is None
    return descend(
        problem, basis, iterate, start, proposals, restart=restart, along_gradients=along_gradients
    )


def _require_agreement(problem: Problem, direction: Array) -> None:
    mean = problem.sum_over_data(direction) / problem.Op.ranks
    if problem.sum_over_data(np.array([float(norm(direction - mean) > 1e-4 * norm(mean))]))[0]:
        raise InputError(
            "backprojector must sum over ranks, as the adjoint of a spread operator does"
        )


def _data_residual(problem: Problem, point: Point) -> Array:
    """d − Fx without its weights, and zero where a datum is missing."""
    m = problem.data_rows
    if problem.weights is None:
        return point.residual[:m]
    if problem.has_diagonal_weights:
        weights, out = problem.weights[:m], np.zeros_like(point.residual[:m])
        return np.divide(point.residual[:m], weights, out=out, where=weights > 0)
    return (problem.data - problem.physics.matvec(point.x))[:m].astype(problem.data_dtype)


def _backprojected(problem: Problem, backprojector: LinearOperator, misfit: Array) -> Array:
    model = forward(backprojector, misfit)
    return np.array(model if problem.model_dtype.kind == "c" else model.real, problem.model_dtype)


def _decode(problem: Problem, backprojector: LinearOperator | None, stored: Array) -> Array:
    """The direction T·y + A'w that the data-space pair (y, w) stands for."""
    y, w = stored[: problem.data_rows], stored[problem.data_rows :]
    direction = problem.adjoint(w).copy() if w.any() else np.zeros_like(problem.start.x)
    if backprojector is not None:
        direction += _backprojected(problem, backprojector, y)
    return direction


REGISTRY["gcr"] = Recurrence(_steps)
