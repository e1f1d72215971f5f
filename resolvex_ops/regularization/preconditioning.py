"""The preconditioner for inner solves with a regularized problem's normal matrix."""

import warnings
from typing import Any

import numpy as np

from ..core.coerce import as_operator
from ..core.errors import InputError, ResolvexWarning
from ..core.grid import Grid
from ..core.types import OperatorLike
from ..linalg.block_cg import Product
from ..linalg.dense import EPS
from ..linalg.weighted import Weighted
from ..operators.preconditioners.smoothing import ReusedPreconditioner
from ..solvers.normal_equations import System

DEFAULT_LIMIT = 3000


def as_preconditioner(system: System, preconditioner: OperatorLike, grid: Grid) -> Product | None:
    """The caller's preconditioner, or for ``"auto"`` a smoothing one if there is a regularizer."""
    if isinstance(preconditioner, str):
        if preconditioner != "auto":
            raise InputError(
                f"preconditioner is 'auto', None or an operator, not {preconditioner!r}"
            )
        preconditioner = _smoothing(system, grid) if system.problem.is_regularized else None
    return adapted_preconditioner(system, preconditioner)


def for_gradients(system: System, grid: Grid) -> Product | None:
    """The smoothing preconditioner, in a form that may serve conjugate gradients alone."""
    smoothing, problem = _smoothing(system, grid), system.problem
    is_same = system.dtype.kind != "c" and not system.is_spread and problem.eps == EPS
    deflated: Any = smoothing.deflated() if is_same else None
    return deflated or adapted_preconditioner(system, smoothing)


def adapted_preconditioner(system: System, preconditioner: OperatorLike) -> Product | None:
    """A preconditioner's product with blocks, in the system's dtype."""
    if preconditioner is None:
        return None
    operator, n = as_operator(preconditioner, "preconditioner"), system.unknowns
    if operator.shape != (n, n):
        raise InputError(f"preconditioner has shape {operator.shape}, but must be {(n, n)}")
    dtype = np.result_type(system.dtype, operator.dtype)
    return Weighted(operator, "preconditioner", system.dtype, dtype).matmat


def _smoothing(system: System, grid: Grid) -> ReusedPreconditioner:
    problem = system.problem
    Op, weights = problem.Op, problem.weights
    if problem.data_rows < Op.shape[0]:
        Op, weights = system.weighted_rows(slice(problem.data_rows)), None
    with warnings.catch_warnings():
        # It warns of a null space, which the appraisal finds and reports for itself.
        warnings.simplefilter("ignore", ResolvexWarning)
        return ReusedPreconditioner(
            Op, system.regularizers(), weights=weights, damp=problem.damp, grid=grid
        )
