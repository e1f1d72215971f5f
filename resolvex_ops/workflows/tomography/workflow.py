"""From picks to a tomogram."""

import dataclasses
import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from ...appraisal.appraise import appraise
from ...core.checks import as_choice, as_number
from ...core.types import Array, Seed
from ...io.picks import Picks
from .advice import advice
from .descent import Descent
from .domain import domain_of
from .forward import Forward
from .misfit import Misfit
from .options import as_axis_weights, as_errors, as_parameters, as_picks, as_start, as_strength
from .roughness import roughness_of
from .search import Outcome, search
from .survey import survey_of
from .tomogram import Tomogram
from .trend import estimate_error, fit_trend


def tomography(
    picks: Picks | str | os.PathLike[str],
    *,
    rays: str = "bent",
    cell: ArrayLike | None = None,
    depth: float | None = None,
    error: ArrayLike | None = None,
    strength: float | None = None,
    axis_weights: ArrayLike | None = None,
    bounds: tuple[float, float] | None = None,
    robust: bool = False,
    start: ArrayLike | None = None,
    rng: Seed = 0,
    show: bool = False,
) -> Tomogram:
    """Invert first-arrival times for velocity, with its resolution and error bars.

    Gauss-Newton steps in log slowness m minimize ``Σ((t(m) − t)/σ)² + κ²∫|w·∇m|²``. The strength κ
    is lowered until χ² per pick reaches 1 or stops improving. The ground is traced through the
    stations that are not in wells. All quantities are in the units of the picks.

    Parameters
    ----------
    picks : Picks or path
        The times, or a file for :func:`read_picks`. Stations along one line on the map give a
        2-D model, whatever the line's direction.
    rays : "bent" or "straight"
        Straight rays suit only weak contrasts between wells.
    cell : float or sequence of float, optional
        The size of a cell, for all axes or for each. About half the station spacing by default.
    depth : float, optional
        How far the model reaches under the ground, or under its top if all stations are in wells.
        By default, somewhat deeper than the rays are expected to go.
    error : float or array, optional
        The standard deviation σ of the picks, in place of their own. With neither, it is estimated
        from their scatter.
    strength : float, optional
        A fixed κ.
    axis_weights : sequence of float, optional
        w, the relative smoothing along each axis. By default 1 sideways and 0.3 in depth.
    bounds : (slowest, fastest), optional
        Limits on the velocity. The first may be 0, and the second infinite.
    robust : bool
        Whether to use Cauchy's loss, which all but ignores gross mispicks.
    start : float, (top, bottom) or array, optional
        The starting velocity: uniform, linear from the ground to ``depth``, or a model on the
        grid of an earlier run. By default, the gradient that fits the times best, which also
        takes over from a start that leads nowhere.
    rng : int or Generator
        Draws the probes, where the model is too large to appraise exactly.
    show : bool
        Whether to show progress.

    Returns
    -------
    Tomogram
    """
    picks = as_picks(picks)
    bent = as_choice(rays, ("bent", "straight"), "rays") == "bent"
    depth = None if depth is None else as_number(depth, "depth", positive=True)
    given = as_strength(strength)
    errors, notes = as_errors(error, picks), list(picks.notes)
    if picks.length_unit is None:
        notes.append("Lengths are taken to be metres.")
    survey = survey_of(picks, notes)
    trend = fit_trend(survey)
    domain = domain_of(survey, trend, bent, cell, depth)
    forward = Forward(survey, domain, as_parameters(bounds, survey), bent)
    weights = as_axis_weights(axis_weights, domain.grid.ndim)
    gradient = trend.velocity(domain.burial)
    initial = gradient if start is None else as_start(start, trend, domain)
    estimated = errors is None
    if errors is None:
        errors = np.full(len(picks), estimate_error(survey, trend))
    misfit = Misfit(errors, survey.used, bool(robust))
    roughness = roughness_of(survey, domain, weights)

    def invert(velocity: Array) -> tuple[Descent, float, Outcome]:
        model = forward.parameters.start(velocity) * domain.active
        with _progress(show) as on_step:
            descent = Descent(forward, misfit, roughness, model.ravel(), on_step)
            # The scatter misses errors that neighbours share, so it is pursued less far.
            return descent, *search(descent, given, largest_jump=0.5 if estimated else 1.0)

    descent, strength, outcome = invert(initial)
    # Rays that do not dive at the start cannot find the gradient that would make them.
    if (
        start is not None
        and descent.chi2 > 2
        and (other := invert(gradient))[0].chi2 < descent.chi2 / 2
    ):
        notes.append(
            f"The given start ended at χ² = {descent.chi2:.3g}, so this model starts from the "
            "gradient that fits the times best."
        )
        descent, strength, outcome = other
    inflation = math.sqrt(descent.chi2) if estimated and outcome is Outcome.STALLED else 1.0
    notes += advice(descent, outcome, trend, picks.time_unit, inflation if estimated else None)
    # This scales the whole objective, and so leaves the model as it is.
    descent.misfit, strength = (
        dataclasses.replace(misfit, errors=inflation * errors),
        strength / inflation,
    )
    result = descent.linearized(strength)
    appraisal = appraise(result, stopped=False, grid=domain.grid, rng=rng, show=show)
    settings = {
        "rays": rays,
        "cell": domain.grid.spacing,
        "depth": domain.depth,
        "error": float(np.median(descent.misfit.errors)),
        "error_from": "estimate" if estimated else "picks" if error is None else "argument",
        "strength": strength,
        "axis_weights": weights,
        "bounds": bounds,
        "robust": bool(robust),
        "start": trend.velocity(np.array([0, domain.depth])) if start is None else _brief(start),
    }
    return Tomogram._of(picks, descent, strength, outcome, result, appraisal, notes, settings)


@contextmanager
def _progress(show: bool) -> Iterator[Callable[[float], None]]:
    """Give a function to call with χ² after each step."""
    layout = "Inverting: {n} steps [{elapsed}{postfix}]"
    with tqdm(bar_format=layout, disable=not show, leave=False) as bar:

        def on_step(chi2: float) -> None:
            bar.set_postfix_str(f"χ² {chi2:.3g}", refresh=False)
            bar.update()

        yield on_step


def _brief(start: ArrayLike) -> Array | str:
    return np.asarray(start) if np.size(start) <= 2 else "model"
