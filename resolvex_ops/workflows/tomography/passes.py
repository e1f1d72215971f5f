"""Further passes of the smooth inversion, which bring in the logs and settle the other parts.

The smooth model is as smooth as the picks allow, so delays and anisotropy that are fitted with it
take up ground that it leaves out. They are estimated under the learned priors, and then held.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.errors import Caution, InputError
from ...core.types import Array
from .estimates import deviations, moments_of
from .inversion import Inversion, Inverter
from .logs import Logs
from .nuisance import Nuisance
from .scatter import Scatter
from .study import Study
from .survey import Survey

_MOST_PASSES = 3
_MOST_EMPHASIS = 10  # that one pass adds to a reading; more spoils the steps
_SETTLED = 0.01  # a change of anisotropy that bends no ray differently
# A log is contradicted if so many of its cells are so many deviations off, or its mean is.
_SHARE_OFF, _CELL_OFF, _MEAN_OFF = 0.25, 3.0, 4.0
_OTHER_UNIT = 2.5  # a factor that nothing but feet for metres explains
_DRAWS = 100


def informed(
    study: Study,
    logs: Logs | None,
    strength: float | None,
    estimate: Callable[[Survey], float] | None,
    notes: list[str],
) -> Study:
    """From a study of the picks alone. ``estimate`` gives their error, if they have none."""

    def again(inverter: Inverter, scatter: float) -> Study:
        smooth = inverter.smooth(study.roughness, np.exp(-study.smooth.model), strength)
        return Study(inverter, study.roughness, smooth, scatter)

    if logs:
        notes += _contradictions(logs, study.smooth, study.scatter(study.smooth))
        for _ in range(_MOST_PASSES):
            forward = replace(study.smooth.forward, logs=logs)
            study = again(replace(study.inverter, forward=forward), study.pick_scatter)
            # The smoothing is as strong as the picks allow, and would overrule a few readings.
            misfits = np.abs(study.smooth.model.ravel()[logs.cells] - logs.values) / logs.errors
            if np.mean(misfits**2) <= 1 and misfits.max() <= 2:
                break
            logs = logs._replace(emphasis=logs.emphasis * misfits.clip(1, _MOST_EMPHASIS))
    for _ in range(_MOST_PASSES):
        if (before := study.smooth.forward.nuisance) is None:
            break
        smooth, survey = study.smooth, study.smooth.forward.survey
        values, covariance = moments_of(study.scatter(smooth))
        after = replace(before, values=values, variances=study.field.prior.variances)
        scatter = estimate(replace(survey, times=survey.times - after.delays)) if estimate else None
        inverter = replace(
            study.inverter,
            forward=replace(smooth.forward, nuisance=after),
            errors=np.full(len(survey.times), scatter) if scatter else smooth.errors,
            trust=smooth.weights * smooth.errors,
        )
        study = again(inverter, scatter or study.pick_scatter)
        if _is_settled(before, after, covariance):
            break
    return study


def _is_settled(before: Nuisance, after: Nuisance, covariance: Array) -> bool:
    """Whether the rays that gave the new values were near enough to those that go with them."""
    count = after.stations.shape[1]
    std = deviations(after.stations, covariance[:count, :count])
    if np.median(np.abs(after.delays - before.delays)) > 2 * np.median(std):
        return False
    return (
        after.anisotropy is None or np.abs(after.anisotropy - before.anisotropy).mean() < _SETTLED
    )


def _contradictions(logs: Logs, alone: Inversion, scatter: Scatter) -> list[str]:
    """Set each hole against what the picks ``alone`` say of its cells."""
    grid, notes = alone.forward.domain.grid, list[str]()
    gaps = alone.model.ravel()[logs.cells] - logs.values
    drawn = scatter.draw(_DRAWS, np.random.default_rng(0)).reshape(_DRAWS, -1)[:, logs.cells]
    errors = logs.blurred().errors
    scores = gaps / np.hypot(scatter.std().ravel()[logs.cells], errors)
    for hole in np.unique(logs.holes):
        own = logs.holes == hole
        # The errors of a log are often shared along it, as those of its calibration are.
        mean_score = gaps[own].mean() / np.hypot(drawn[:, own].mean(1).std(), errors[own].mean())
        is_off = own & (np.abs(scores) > _CELL_OFF)
        if abs(mean_score) > _MEAN_OFF:
            is_off = own
        elif is_off.sum() < _SHARE_OFF * own.sum():
            continue
        *place, _ = (
            centres[index]
            for centres, index in zip(
                grid.centers, np.unravel_index(logs.cells[is_off], grid.shape), strict=True
            )
        )
        name = "log at " + ", ".join(
            f"{axis} = {np.median(values):.6g}" for axis, values in zip("xy", place, strict=False)
        )
        if np.abs(np.median(gaps[own])) > np.log(_OTHER_UNIT) and abs(mean_score) > _MEAN_OFF:
            raise InputError(
                f"the {name} has {np.exp(np.median(gaps[own])):.2g} times the velocity that the "
                "picks give there; logs may be in another unit than the picks"
            )
        burial = alone.forward.domain.burial.ravel()[logs.cells[is_off]]
        notes.append(Caution(_contradiction(name, gaps[is_off], burial)))
    return notes


def _contradiction(name: str, gaps: Array, burial: Array) -> str:
    sense = "faster" if gaps.mean() > 0 else "slower"
    size = f"{abs(np.expm1(gaps.mean())):.0%} {sense} than"
    if abs(gaps.mean()) < np.abs(gaps).mean() / 2:
        size = f"{np.abs(gaps).mean():.0%} away from"
    return (
        f"The picks contradict the {name}: from {max(burial.min(), 0):.3g} to {burial.max():.3g} "
        f"under the top it is {size} what they give alone. The model follows it all the same; "
        "check its place, its depths and its std."
    )
