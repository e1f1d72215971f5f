"""What can be appraised, in one form."""

from typing import NamedTuple, TypeAlias

import numpy as np
from pylops import LinearOperator

from ..core.errors import InputError
from ..core.types import Array
from ..inverses.direct import DirectInverse, parts_of, require_whole_model
from ..optimize.least_absolute import RobustFit, state_of_robust
from ..optimize.result import NonlinearFit, linearized, state_of
from ..solvers.methods.cgls import cgls
from ..solvers.result import Result, record_of
from .robust import as_least_squares

Appraisable: TypeAlias = Result | NonlinearFit | RobustFit | DirectInverse


class Subject(NamedTuple):
    """A linear solve, or the least squares that stand for another ``kind``, posed at ``x``.

    A direct inverse has no data, and so NaN for a model. Unless it is least squares, ``inverse``
    is its map from weighted data to the model.
    """

    kind: str
    result: Result
    x: Array
    is_weighted: bool
    inverse: LinearOperator | None = None


def subject_of(given: object) -> Subject:
    """The caller's first argument, checked."""
    if isinstance(given, DirectInverse):
        require_whole_model(given, "appraise")
        A, inverse, damp = parts_of(given)
        problem = A.problem
        options = {"weights": problem.weights, "real_model": problem.real_model, "niter": 0}
        result = cgls(problem.Op, np.zeros_like(problem.data), damp=damp or 0, **options)
        x, weighted = np.full_like(result.x, np.nan), problem.weights is not None
        return Subject("direct inverse", result, x, weighted, inverse if damp is None else None)
    if isinstance(given, RobustFit):
        weighted = state_of_robust(given)[0].weights is not None
        return Subject("robust fit", as_least_squares(given), given.x, weighted)
    if not isinstance(given, Result | NonlinearFit):
        raise TypeError(
            "result must be what a solver, gauss_newton or least_absolute returned, or one of "
            f"this library's inverses, not {type(given).__name__}"
        )
    is_linear = isinstance(given, Result)
    result = given if isinstance(given, Result) else linearized(given)
    posed = record_of(given).problem if isinstance(given, Result) else state_of(given)[0].problem
    return Subject(
        "solve" if is_linear else "nonlinear fit", result, result.x, posed.weights is not None
    )


def as_stopped(stopped: object, subject: Subject) -> bool | None:
    """``stopped=``, which only a solver's steps can be."""
    if stopped not in (None, True, False):
        raise TypeError(f"stopped must be True, False or None, not {stopped!r}")
    if subject.kind == "solve":
        return None if stopped is None else bool(stopped)
    if stopped:
        how = "its last linearization" if subject.kind == "nonlinear fit" else "no steps"
        raise InputError(f"a {subject.kind} is described by {how}; omit stopped")
    return False
