"""From picks to a tomogram."""

import math
import os
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...appraisal.appraise import appraise
from ...appraisal.result import Appraisal
from ...core.checks import as_choice, as_number
from ...core.types import Array, Seed
from ...io.picks import Picks
from ...solvers.result import Result
from .advice import advice
from .domain import domain_of
from .forward import Forward
from .inversion import Inversion, Outcome, invert, tuning_for
from .options import as_axis_weights, as_errors, as_picks, as_start, as_strength, as_velocity_bounds
from .record import Site
from .result import Tomogram
from .roughness import roughness_of
from .survey import survey_of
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
    limits = as_velocity_bounds(bounds, survey)
    weights = as_axis_weights(axis_weights, domain.grid.ndim)
    gradient = trend.velocity(domain.burial)
    initial = gradient if start is None else as_start(start, trend, domain)
    estimated = errors is None
    if errors is None:
        errors = np.full(len(picks), estimate_error(survey, trend))
    roughness = roughness_of(survey, domain, weights)
    # The scatter misses errors that neighbours share, so it is pursued less far.
    tuning = tuning_for(domain, (given or 1) * roughness.row_size, 0.5 if estimated else 1.0)
    forward = Forward(survey, domain, limits, bent, tuning)
    fit = partial(
        invert, forward, roughness, errors=errors, robust=bool(robust), strength=given, show=show
    )

    inversion = fit(initial)
    # Rays that do not dive at the start cannot find the gradient that would make them.
    if (
        start is not None
        and inversion.chi2 > 2
        and (other := fit(gradient)).chi2 < inversion.chi2 / 2
    ):
        notes.append(
            f"The given start ended at χ² = {inversion.chi2:.3g}, so this model starts from the "
            "gradient that fits the times best."
        )
        inversion = other

    has_stalled = estimated and inversion.outcome is Outcome.STALLED
    inflation = math.sqrt(inversion.chi2) if has_stalled else 1.0
    notes += advice(inversion, trend, picks.time_unit, inflation if estimated else None)
    # This scales the whole objective, and so leaves the model as it is.
    inversion = replace(
        inversion, errors=inflation * errors, strength=inversion.strength / inflation
    )
    result = inversion.linearized(inflation)
    appraisal = appraise(result, stopped=False, grid=domain.grid, rng=rng, show=show)
    settings = {
        "rays": rays,
        "cell": domain.grid.spacing,
        "depth": domain.depth,
        "error": float(np.median(inversion.errors)),
        "error_from": "estimate" if estimated else "picks" if error is None else "argument",
        "strength": inversion.strength,
        "axis_weights": weights,
        "bounds": bounds,
        "robust": bool(robust),
        "start": trend.velocity(np.array([0, domain.depth])) if start is None else _brief(start),
    }
    return _tomogram(picks, inversion, result, appraisal, notes, settings)


def _tomogram(
    picks: Picks,
    inversion: Inversion,
    result: Result,
    appraisal: Appraisal,
    notes: list[str],
    settings: dict[str, Any],
) -> Tomogram:
    survey, domain = inversion.forward.survey, inversion.forward.domain

    def inside(values: Array) -> Array:
        return np.where(domain.active, values.reshape(domain.grid.shape), np.nan)

    velocity, unit = (
        inside(1 / inversion.forward.slowness(inversion.fit.x)),
        picks.length_unit or "m",
    )
    return Tomogram(
        velocity=velocity,
        # A small change of log slowness is a relative change of velocity.
        std=velocity * appraisal.std,
        noise_std=velocity * appraisal.noise_std,
        resolution=inside(appraisal.resolution),
        coverage=inside(inversion.rays.rmatvec(survey.used.astype(float))),
        grid=domain.grid,
        picks=picks,
        predicted=picks.times - inversion.residuals,
        errors=inversion.errors,
        outliers=inversion.outliers & inversion.robust,
        chi2=float(np.mean((inversion.residuals / inversion.errors)[survey.used] ** 2)),
        strength=inversion.strength,
        outcome=inversion.outcome.value,
        steps=inversion.fit.niter,
        rays=inversion.rays,
        result=result,
        appraisal=appraisal,
        notes=tuple(notes),
        _site=Site(survey, domain, settings, unit, f"{unit}/{picks.time_unit or 'time'}"),
    )


def _brief(start: ArrayLike) -> Array | str:
    return np.asarray(start) if np.size(start) <= 2 else "model"
