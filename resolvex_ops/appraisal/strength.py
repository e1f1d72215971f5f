"""How strongly to regularize."""

from dataclasses import dataclass

import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike

from ..core.errors import warn
from ..core.types import Array, OperatorLike
from ..solvers.problem import Problem
from .curves import exact_spectrum
from .system import System


@dataclass(frozen=True, eq=False)
class StrengthCurve:
    """A chosen strength, and the curve that it was read from."""

    strength: float
    reached: bool
    strengths: Array
    misfit: Array
    roughness: Array


def choose_strength(
    Op: OperatorLike,
    data: ArrayLike,
    regularizer: OperatorLike,
    *,
    weights: OperatorLike = None,
    damp: float = 0.0,
    prior: ArrayLike | None = None,
    rule: str = "discrepancy",
    target_misfit: float = 1.0,
) -> StrengthCurve:
    """The κ to use in ``regularizer=κ * D``."""
    problem = Problem(Op, data, weights=weights, regularizer=regularizer, damp=damp, prior=prior)
    system = System(problem)
    spectrum = exact_spectrum(system, system.split(problem.start.residual[: problem.data_rows]))
    assert spectrum is not None
    strengths = np.geomspace(*spectrum.bounds(), 121)
    values = spectrum.at(strengths)
    misfit = values.misfit / problem.data_count
    reached = bool(misfit[0] <= target_misfit <= misfit[-1])
    target = target_misfit if misfit[0] <= target_misfit else 1.1 * misfit[0]
    strength = strengths[-1]
    if target < misfit[-1]:
        strength = np.exp(
            scipy.optimize.brentq(
                lambda t: spectrum.at(np.exp([t])).misfit[0] / problem.data_count - target,
                *np.log(strengths[[0, -1]]),
            )
        )
    if not reached:
        warn(f"no strength gives χ² = {target_misfit:g} per datum")
    return StrengthCurve(float(strength), reached, strengths, misfit, np.sqrt(values.roughness))
