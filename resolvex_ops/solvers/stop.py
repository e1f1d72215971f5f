"""Why a solve ended."""

import math
from enum import StrEnum
from typing import NamedTuple


class Stop(StrEnum):
    """Why a solver stopped. Each member equals its words, so ``stop == "converged"`` works."""

    CONVERGED = "converged"
    MISFIT_REACHED = "misfit reached"
    ITERATION_LIMIT = "iteration limit"
    STAGNATED = "stagnated"
    BREAKDOWN = "breakdown"
    NON_FINITE = "non-finite"
    CALLBACK = "callback"
    INTERRUPTED = "interrupted"


class Ending(NamedTuple):
    """A stop, in words, and whether the model minimizes the objective for practical purposes."""

    stop: Stop
    advice: str
    solved: bool = False


class Halt(Exception):
    """Ends a solve from inside a step, which then does not count."""

    def __init__(self, ending: Ending) -> None:
        super().__init__(ending)
        self.ending = ending


CONVERGED = Ending(Stop.CONVERGED, "", solved=True)
MISFIT_REACHED = Ending(Stop.MISFIT_REACHED, "The data are fitted to target_misfit.")
ITERATION_LIMIT = Ending(
    Stop.ITERATION_LIMIT,
    "Raise niter or add a preconditioner, unless stopping early is the regularization you meant.",
)
AT_PRECISION = Ending(
    Stop.STAGNATED,
    "The model is as accurate as rounding allows. Raise rtol, or use float64 throughout.",
    solved=True,
)
FAR_START = Ending(
    Stop.STAGNATED,
    "The start was so far off that its rounding errors remain. Solve again with x0=result.x.",
)
UNDERFLOW = Ending(
    Stop.STAGNATED,
    "A'b is too small for this precision to hold. Scale the data up, or use float64 throughout.",
)
NO_PROGRESS = Ending(
    Stop.STAGNATED,
    "Further steps gain nothing, yet the gradient is not small. Check that the operator is linear "
    "and its adjoint exact (pylops.utils.dottest), or try lsqr in float64.",
)
WRONG_ADJOINT = Ending(
    Stop.BREAKDOWN,
    "⟨Ax, y⟩ and ⟨x, A'y⟩ differ, so the adjoint of Op, weights or regularizer is probably wrong. "
    "Check each with pylops.utils.dottest; conjugate_directions accepts an inexact adjoint.",
)
BAD_PRECONDITIONER = Ending(
    Stop.BREAKDOWN,
    "The preconditioner is not Hermitian positive definite. Mend it, or use gcr, which takes any "
    "backprojector.",
)
NON_FINITE = Ending(
    Stop.NON_FINITE,
    "An operator returned NaN or infinity in the next step. This is the last finite result.",
)
CALLBACK = Ending(Stop.CALLBACK, "A callback asked to stop.")
INTERRUPTED = Ending(Stop.INTERRUPTED, "This is the last complete step. Pass x0=result.x to go on.")


def finite(value: float) -> float:
    """Every vector passes through a norm, so this is where NaN and infinity end a solve."""
    if not math.isfinite(value):
        raise Halt(NON_FINITE)
    return value


def nonzero(pivot: float) -> float:
    """A number to divide by. Zero means that a direction has no image, so no step can be taken."""
    if pivot == 0:
        raise Halt(NO_PROGRESS)
    return pivot
