"""Lower the strength in stages, each of which starts from the last one's model."""

import math

import numpy as np

from ..core.operator import adjoint, forward
from ..regularization.discrepancy import COOLING, Stage, close_in, next_strength
from ..solvers.stop import Ending, Stop
from .levenberg_marquardt import LevenbergMarquardt

_MOST_STAGES, _MOST_BLENDS = 40, 8
_LEAST_GAIN = 0.1  # of the misfit, which a much weaker strength must bring to be worth it
_LOOSEST = 0.15  # the rtol of a stage that only leads to the next

REACHED = Ending(Stop.MISFIT_REACHED, "", solved=True)
BELOW = Ending(
    Stop.MISFIT_REACHED,
    "Even a strong regularization fits the data to less than target_misfit. Either the errors are "
    "overstated, or the data need no structure.",
    solved=True,
)
STALLED = Ending(
    Stop.STAGNATED,
    "The misfit stopped improving above target_misfit. Either the errors are understated, or the "
    "model cannot explain the data.",
)


def cool(steps: LevenbergMarquardt, rtol: float) -> None:
    """Reach the given strength, which is 1, from above."""
    strength = 1.0 if steps.objective.tuning.trend is None else _first_strength(steps)
    while strength > 1:
        steps.converge(strength, lambda: _LOOSEST)
        strength /= COOLING
    steps.converge(1.0, lambda: rtol)


class Search:
    """Leaves ``steps`` at the strongest regularization that fits the data to the target."""

    def __init__(self, steps: LevenbergMarquardt, target: float, rtol: float) -> None:
        self._steps, self._target, self._rtol = steps, target, rtol
        self._tuning, self._stages = steps.objective.tuning, list[Stage]()

    def run(self) -> Ending:
        stages, tuning = self._stages, self._tuning
        stages.append(self._stage(_first_strength(self._steps)))
        if self._misfit > 1:
            self._lower()
        else:
            self._raise()
        if len({stage.misfit > 1 for stage in stages}) == 2 or self._is_close:
            if not (
                close_in(stages, self._stage, tuning.closeness, tuning.refinements)
                or close_in(stages, self._blend, tuning.closeness, _MOST_BLENDS)
            ):
                self._return_to(next(stage for stage in stages[::-1] if stage.misfit <= 1))
            return REACHED
        if self._misfit > 1:
            # The last stages bought little fit with much roughness.
            enough = min(stage.misfit for stage in stages) / (1 - _LEAST_GAIN / 2)
            chosen = next(stage for stage in stages if stage.misfit <= enough)
        else:
            # Errors far too large are no reason to smooth away what the data plainly show.
            chosen = stages[-1 if self._misfit > 1 - _LEAST_GAIN else 0]
        if chosen is not stages[-1]:
            self._return_to(chosen)
            self._steps.converge(chosen.strength, lambda: self._rtol)
        return REACHED if self._is_close else STALLED if self._misfit > 1 else BELOW

    @property
    def _misfit(self) -> float:
        return self._steps.misfit / self._target

    @property
    def _is_close(self) -> bool:
        return abs(self._misfit - 1) <= self._tuning.closeness

    def _lower(self) -> None:
        stages = self._stages
        while self._misfit > 1 and not self._is_close and len(stages) < _MOST_STAGES:
            if self._has_stalled():
                # It may be the steps that have stalled, so give them longer before believing it.
                self._steps.converge(stages[-1].strength, lambda: self._rtol)
                stages[-1] = self._here()
                if self._misfit < 1 or self._is_close or self._has_stalled():
                    return
            stages.append(self._stage(max(next_strength(stages), self._weakest())))

    def _weakest(self) -> float:
        return self._tuning.weakest * math.sqrt(self._steps.misfit)

    def _has_stalled(self) -> bool:
        first, last, span = self._stages[0], self._stages[-1], self._tuning.stall_span
        earlier = [each.misfit for each in self._stages if each.strength >= span * last.strength]
        # A model too smooth to change also gains little, so the first stages do not count.
        is_late = last.strength < first.strength / max(10, span)
        is_flat = is_late and last.misfit > (1 - _LEAST_GAIN) * min(earlier)
        return is_flat or last.strength < 1.2 * self._weakest()

    def _raise(self) -> None:
        stages, strongest = self._stages, self._tuning.strongest * self._stages[0].strength
        while self._misfit < 1 and not self._is_close and stages[-1].strength < strongest:
            strength = max(next_strength(stages), 1.1 * stages[-1].strength)
            stages.append(self._stage(min(strength, strongest)))

    def _stage(self, strength: float, *_: object) -> Stage:
        def tolerance() -> float:
            distance = 0 if self._is_close else abs(math.log(max(self._misfit, 1e-9)))
            return max(min(self._tuning.haste * distance, _LOOSEST), self._rtol)

        self._steps.converge(strength, tolerance)
        return self._here()

    def _blend(self, strength: float, below: Stage, above: Stage, share: float) -> Stage:
        """Where predictions jump, no strength need give the target, but a model between does."""
        self._return_to(Stage(strength, math.nan, below.x + share * (above.x - below.x)))
        return self._here()

    def _here(self) -> Stage:
        return Stage(self._steps.strength, self._misfit, self._steps.point.x)

    def _return_to(self, stage: Stage) -> None:
        self._steps.strength = stage.strength
        self._steps.move_to(stage.x)


def _first_strength(steps: LevenbergMarquardt) -> float:
    """A tenth of the strength at which data and regularizer weigh a smooth model alike."""
    objective, point = steps.objective, steps.point
    if objective.problem.covariance is not None and objective.D is None:
        return 1.0  # a covariance has its own scale
    point = point._replace(jacobian=point.plain.jacobian) if point.plain else point
    weights, model = objective.weights(point, 1.0)[0], objective.tuning.trend
    if model is None:
        noise = np.random.default_rng(0).standard_normal(len(weights))
        model = adjoint(point.jacobian, weights * (weights * point.residuals + noise))
        model = model.real if objective.problem.real_model else model
    seen = np.linalg.norm(weights * forward(point.jacobian, model))
    rough = np.linalg.norm(objective.roughness(model))
    return float(0.1 * seen / rough) if seen and rough else 1.0
