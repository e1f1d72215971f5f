"""From weighted traces to images: all that takes the operator."""

from pathlib import Path
from typing import Any

import numpy as np
from pylops import LinearOperator

from ...core.errors import InputError, warn
from ...core.grid import Grid
from ...core.types import Array, Seed
from ...operators.structure_smoothing import StructureSmoothing
from . import inversion, validation
from .checkpoints import after_trial
from .inversion import Balanced, Solution
from .plan import Plan
from .recording import Recording

_POOR_FIT = 0.95
# In wavelengths. Longer smoothing blurred the faults of Marmousi by more than it cleaned.
SMOOTHING, _DIP_WINDOW = 0.25, 0.5


class Imaging:
    """The operator on one grid, with the plain migration and the illumination of the traces."""

    def __init__(self, plan: Plan, grid: Grid, recording: Recording, wavelet: Array) -> None:
        self._plan, self._grid, self._recording = plan, grid, recording
        self.operator: LinearOperator = plan.operator(grid, wavelet, recording.data.dtype)
        self.illumination = self._illumination(recording)
        self.migrated = recording.migrated(self.operator)

    def gathers(self, classes: Array) -> Array:
        """The plain migration of each class of traces. All have one gain, so they add up."""
        own, gain = classes[self._plan.own], self._gain
        each = (self._recording.scaled(own == k) for k in range(classes.max() + 1))
        return np.array([gain * recording.migrated(self.operator) for recording in each])

    def fixed(
        self, niter: int, smoothing: float, wavelength: float, path: Path | None, **options: Any
    ) -> Solution:
        """Take ``niter`` steps."""
        smoother = self._smoother(self._gain * self.migrated, smoothing, wavelength)
        scale = inversion.balance(self.illumination, damped=False)
        operator = Balanced(self.operator, scale, self._recording, smoother)
        return inversion.solution(operator, self._recording, niter, path, **options)

    def validated(
        self, smoothing: float, wavelength: float, path: Path | None, **options: Any
    ) -> Solution:
        """Try the steps without some shots, and take those that held with all of them."""
        plan = self._plan
        recording = self._recording.narrowed(plan.direct_lags()[plan.own])
        live = plan.of_all_traces(recording.levels()) > 0
        out, which = validation.left_out(plan.survey, live) if live.any() else (live, "")
        if not out.any():
            raise InputError("there are too few traces to leave any out of the fit; give niter=")
        out, illumination = out[plan.own], self._illumination(recording)
        guide = self._gain * recording.scaled(~out).migrated(self.operator)
        scale = inversion.balance(illumination, damped=True)
        smoother = self._smoother(guide, smoothing, wavelength)
        operator = Balanced(self.operator, scale, recording, smoother)
        trial = validation.trial(operator, recording, out, path, **options)
        options |= {"damp": trial.damp, "fewest": inversion.STAGES}
        found = inversion.solution(operator, recording, trial.niter, after_trial(path), **options)
        ending = f"stopped gaining after step {trial.niter}"
        if trial.niter == inversion.MOST_STEPS:
            ending = f"still gained at step {trial.niter}, so a larger niter= may do better"
        notes = [f"Left out of a trial fit, {which} {ending}.", *found.notes]
        if trial.restored and not found.notes:
            notes.append(
                f"The run was resumed from its checkpoint after trial step {trial.restored}."
            )
        return found._replace(held_out=trial.residuals, notes=notes)

    @property
    def _gain(self) -> Array:
        return inversion.gain(self.illumination / self.illumination.max())

    def _illumination(self, recording: Recording) -> Array:
        illumination = recording.illumination(self.operator)
        if not illumination.max() > 0:
            raise InputError(
                "no cell of the image is lit within the aperture, the record and the mute; it ends "
                f"at depth {self._grid.edges[-1][-1]:g}, so "
                "make depth (--depth) or aperture (--aperture) larger, or check velocity"
            )
        return illumination

    def _smoother(self, guide: Array, length: float, wavelength: float) -> LinearOperator | None:
        if not length:
            return None
        return StructureSmoothing(self._grid, guide, length, _DIP_WINDOW * wavelength)


def fields_of(found: Solution, probes: int | None, rng: Seed, show: bool) -> dict[str, Any]:
    """The fields of a :class:`Migration` that come from the solve."""
    result, stages = found.result, [found.result.at(k) for k in found.steps]
    residuals = np.sqrt(result.history.misfit / result.history.misfit[0])
    if residuals[found.niter] > _POOR_FIT and result.niter >= 3:
        warn(
            f"the image explains only {1 - residuals[found.niter] ** 2:.1%} of the traces' energy; "
            "unless they are that noisy, check velocity, depth and the mute"
        )
    return inversion.appraised(found, probes, rng, show)._asdict() | {
        "niter": found.niter,
        "steps": found.steps,
        "images": np.array([found.operator.image(stage.x) for stage in stages]),
        "effective_resolution": np.array([s.effective_model_resolution.diagonal() for s in stages]),
        "residuals": residuals,
        "held_out": found.held_out,
    }
