"""Lower the strength until χ² reaches 1 or stops improving."""

import math
from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from ...core.types import Array
from .descent import Descent

_COOLING = 2.5
_CLOSE = 0.02  # to χ² = 1
_MOST_STAGES, _MOST_REFINEMENTS, _MOST_BLENDS = 25, 2, 8
# The fit has stopped improving once a strength this much lower gains less than this share of χ².
_SPAN, _LEAST_GAIN = 3.9, 0.1
_STRONGEST = 5  # times the first strength, beyond which even a plain gradient is smoothed away


class Outcome(StrEnum):
    """How the search for a strength ended."""

    REACHED = "reached 1"
    STALLED = "stopped improving"
    BELOW = "stayed below 1"
    GIVEN = "strength given"


class Stage(NamedTuple):
    """The model that a strength settled on."""

    strength: float
    chi2: float
    model: Array


def search(descent: Descent, given: float | None, largest_jump: float) -> tuple[float, Outcome]:
    """Leave the descent at the final model, and return its strength.

    Smoothing at strength κ expects a row of D to have the standard deviation √χ²/κ. The search
    gives up where that means jumps of ``largest_jump`` in log slowness between neighbours.
    """
    first = strength = _first_strength(descent)
    if given is not None:
        while strength > given:
            descent.settle(strength, lambda chi2: 0.15)
            strength /= _COOLING
        descent.settle(given, lambda chi2: 1e-4)
        return given, Outcome.GIVEN
    stages = [_stage(descent, first, _tolerance)]
    if descent.chi2 > 1:
        _lower(descent, stages, largest_jump)
    else:
        _raise(descent, stages)
    if len({stage.chi2 > 1 for stage in stages}) == 2 or _is_close(descent.chi2):
        return _refine(descent, stages), Outcome.REACHED
    if descent.chi2 > 1:
        # The last stages bought little fit with much roughness.
        enough = min(stage.chi2 for stage in stages) / (1 - _LEAST_GAIN / 2)
        chosen = next(stage for stage in stages if stage.chi2 <= enough)
    else:
        # Errors far too large are no reason to smooth away what the picks plainly show.
        chosen = stages[-1 if descent.chi2 > 0.9 else 0]
    if chosen is not stages[-1]:
        descent.state = descent.forward(chosen.model)
        descent.settle(chosen.strength, lambda chi2: 0.01)
    missed = Outcome.STALLED if descent.chi2 > 1 else Outcome.BELOW
    return chosen.strength, Outcome.REACHED if _is_close(descent.chi2) else missed


def _lower(descent: Descent, stages: list[Stage], largest_jump: float) -> None:
    """Add weaker stages until χ² passes 1, or stops improving."""

    def weakest() -> float:
        return math.sqrt(descent.chi2) / (largest_jump * descent.tap)

    def has_stalled() -> bool:
        last = stages[-1]
        earlier = [stage.chi2 for stage in stages if stage.strength >= _SPAN * last.strength]
        # A model too smooth to change also gains little, so the first stages do not count.
        late = last.strength < stages[0].strength / 10
        flat = late and last.chi2 > (1 - _LEAST_GAIN) * min(earlier)
        return flat or last.strength < 1.2 * weakest()

    while descent.chi2 > 1 + _CLOSE and len(stages) < _MOST_STAGES:
        if has_stalled():
            # It may be the steps that have stalled, so give them longer before believing it.
            stages[-1] = _stage(descent, stages[-1].strength, lambda chi2: 0.01)
            if descent.chi2 <= 1 + _CLOSE or has_stalled():
                return
        stages.append(_stage(descent, max(_next_strength(stages), weakest()), _tolerance))


def _raise(descent: Descent, stages: list[Stage]) -> None:
    """Add stronger stages until χ² passes 1, or little of the model would be left."""
    strongest = _STRONGEST * stages[0].strength
    while descent.chi2 < 1 - _CLOSE and stages[-1].strength < strongest:
        strength = min(max(_next_strength(stages), 1.1 * stages[-1].strength), strongest)
        stages.append(_stage(descent, strength, _tolerance))


def _refine(descent: Descent, stages: list[Stage]) -> float:
    """Close in on χ² = 1 from stages on either side of it, and return the strength."""
    for _ in range(_MOST_REFINEMENTS):
        if not _is_close(descent.chi2):
            stages.append(_stage(descent, _next_strength(stages), _tolerance))
    return stages[-1].strength if _is_close(descent.chi2) else _blend(descent, stages)


def _stage(descent: Descent, strength: float, tolerance: Callable[[float], float]) -> Stage:
    descent.settle(strength, tolerance, _is_close)
    return Stage(strength, descent.chi2, descent.state.model)


def _is_close(chi2: float) -> bool:
    return abs(chi2 - 1) <= _CLOSE


def _first_strength(descent: Descent) -> float:
    """A tenth of the strength at which smoothing and data weigh a vertical gradient alike."""
    domain, state = descent.forward.domain, descent.state
    weights = descent.misfit.weights(state.residuals)
    active = domain.active.ravel()
    ramp = domain.burial.ravel()
    ramp = (ramp - ramp[active].mean()) * active
    seen = np.linalg.norm(weights * state.jacobian.matvec(ramp))
    return float(0.1 * seen / np.linalg.norm(descent.roughness.matvec(ramp)))


def _tolerance(chi2: float) -> float:
    """Far from the target, a stage only has to lead to the next."""
    return float(np.clip(0.25 * abs(math.log(max(chi2, 1e-9))), 0.01, 0.15))


def _next_strength(stages: list[Stage]) -> float:
    """Where χ² should be 1, if it follows a power of the strength."""
    last, power = stages[-1], 0.5
    excess = math.log(max(last.chi2, 1e-9))
    across = [stage for stage in stages if (stage.chi2 > 1) != (last.chi2 > 1)]
    if others := [stage for stage in across or stages if stage.strength != last.strength]:
        other = others[-1]
        rise = excess - math.log(max(other.chi2, 1e-9))
        power = float(np.clip(rise / math.log(last.strength / other.strength), 0.05, 2))
    reach = math.log(_COOLING)
    return last.strength * math.exp(np.clip(-excess / power, -reach, reach))


def _blend(descent: Descent, stages: list[Stage]) -> float:
    """Close in on χ² = 1 between the latest models on either side, and return the strength.

    With few picks, one ray that changes its path moves χ² by more than further stages could aim.
    """
    sides = {stage.chi2 > 1: stage for stage in stages}
    for _ in range(_MOST_BLENDS):
        below, above = sides[False], sides[True]
        share = np.clip((1 - below.chi2) / (above.chi2 - below.chi2), 0.1, 0.9)
        strength = below.strength * (above.strength / below.strength) ** share
        descent.state = descent.forward(below.model + share * (above.model - below.model))
        if _is_close(descent.chi2):
            return float(strength)
        sides[descent.chi2 > 1] = Stage(strength, descent.chi2, descent.state.model)
    descent.state = descent.forward(sides[False].model)
    return float(sides[False].strength)
