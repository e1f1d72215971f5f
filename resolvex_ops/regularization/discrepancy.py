"""The strength at which the misfit meets its target. Misfits here are relative to that target.

References
----------
Morozov (1966), On the solution of functional equations by the method of regularization.
Constable, Parker and Constable (1987), Occam's inversion.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

COOLING = (
    2.5  # the most that a strength changes at once, so that each model is a start for the next
)


class Stage(NamedTuple):
    """A strength, the misfit that it gave, and the model if there is one."""

    strength: float
    misfit: float
    x: Any = None


def next_strength(stages: list[Stage]) -> float:
    """Where the target should be, if the misfit follows a power of the strength."""
    last, power = stages[-1], 0.5
    if others := [stage for stage in stages if stage.strength != last.strength]:
        rise = _excess(last) - _excess(others[-1])
        power = float(np.clip(rise / math.log(last.strength / others[-1].strength), 0.05, 2))
    reach = math.log(COOLING)
    return last.strength * math.exp(np.clip(-_excess(last) / power, -reach, reach))


def close_in(
    stages: list[Stage],
    solve: Callable[[float, Stage, Stage, float], Stage],
    closeness: float,
    most: int,
) -> bool:
    """Add stages between the latest on either side of the target, until one is close to it.

    ``solve`` gets a strength, the stages below and above, and how far it lies toward the second.
    This is regula falsi in logarithms, with the Illinois rule against an end that never moves.
    """
    weights = [1.0, 1.0]
    for _ in range(most):
        if abs(stages[-1].misfit - 1) <= closeness:
            break
        sides = {stage.misfit > 1: stage for stage in stages}
        below, above, was_above = sides[False], sides[True], stages[-1].misfit > 1
        short, over = -weights[0] * _excess(below), weights[1] * _excess(above)
        share = short / (short + over)
        strength = below.strength * (above.strength / below.strength) ** share
        stages.append(solve(strength, below, above, share))
        is_above = bool(stages[-1].misfit > 1)
        weights[is_above], weights[not is_above] = (
            1,
            weights[not is_above] / (1 + (is_above == was_above)),
        )
    return abs(stages[-1].misfit - 1) <= closeness


def _excess(stage: Stage) -> float:
    return math.log(max(stage.misfit, 1e-300))
