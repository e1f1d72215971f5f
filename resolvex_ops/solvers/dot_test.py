"""Whether a problem's adjoint is right, and how finely its operators round."""

import numpy as np

from ..core.errors import InputError
from ..linalg.vectors import norm
from .problem import Problem

_SINGLE = float(np.finfo(np.float32).eps)


def require_adjoint(problem: Problem) -> None:
    """Refuse an operator that fails a dot test, since no later step would notice."""
    problem.require_complex_linearity("an inverse or an appraisal")
    x = np.random.default_rng(0).standard_normal(problem.unknowns).astype(problem.model_dtype)
    image = problem.forward(x).copy()
    if not np.isfinite(image).all():
        raise InputError("Op or regularizer returned NaN or infinity for a finite model")
    if size := problem.norm(image):
        returned = np.vdot(x, problem.adjoint(image / size))
        notice_rounding(problem, abs(returned.real - size) / size)
        if not abs(returned.real - size) <= 1e-3 * size:
            raise InputError(
                "⟨Ax, y⟩ and ⟨x, A'y⟩ differ, so the adjoint of Op, weights or regularizer is "
                "probably wrong; check each with pylops.utils.dottest"
            )


def notice_rounding(problem: Problem, mismatch: float) -> None:
    """Find single precision inside an operator that returns double.

    ``mismatch`` is the relative error of a dot test. Only a large one is worth four products.
    """
    if problem.eps == _SINGLE or mismatch <= 50 * problem.eps:
        return
    x = np.random.default_rng(0).standard_normal(problem.unknowns).astype(problem.model_dtype)
    one, other = (problem.adjoint(problem.forward(factor * x)) / factor for factor in (1.0, 0.7))
    if 1e-11 * norm(one) < norm(one - other) < 1e-4 * norm(one):
        problem.eps = _SINGLE
