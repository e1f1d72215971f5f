"""From picks to a tomogram."""

import dataclasses
import math
import os

import numpy as np
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from ...appraisal.appraise import appraise
from ...core.checks import as_array, as_choice, as_number, as_vector, require
from ...core.errors import InputError
from ...core.grid import per_axis
from ...core.types import Array, Seed
from ...io.picks import Picks, read_picks
from ...operators.velocity import as_velocity
from .advice import advice
from .descent import Descent
from .domain import Domain, domain_of
from .forward import Forward
from .misfit import Misfit
from .parameters import Parameters
from .roughness import roughness_of
from .search import Outcome, search
from .survey import survey_of
from .tomogram import Tomogram
from .trend import Trend, estimate_error, fit_trend

_VERTICAL_WEIGHT = 0.3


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
        grid of an earlier run. By default, the gradient that fits the times best.
    rng : int or Generator
        Draws the probes, where the model is too large to appraise exactly.
    show : bool
        Whether to show progress.

    Returns
    -------
    Tomogram
    """
    picks = _as_picks(picks)
    bent = as_choice(rays, ("bent", "straight"), "rays") == "bent"
    depth = None if depth is None else as_number(depth, "depth", positive=True)
    given = None if strength is None else as_number(strength, "strength", positive=True)
    parameters, errors = _as_parameters(bounds), _as_errors(error, picks)
    notes = [*picks.notes, *["Lengths are taken to be metres."] * (picks.length_unit is None)]
    survey = survey_of(picks, notes)
    trend = fit_trend(survey)
    domain = domain_of(survey, trend, bent, cell, depth)
    weights = _as_axis_weights(axis_weights, domain.grid.ndim)
    initial = parameters.start(_as_start(start, trend, domain)) * domain.active
    estimated = errors is None
    if errors is None:
        errors = np.full(len(picks), estimate_error(survey, trend))
    misfit = Misfit(errors, survey.used, bool(robust))
    layout = "{desc} {n} steps [{elapsed}{postfix}]"
    with tqdm(desc="Inverting:", bar_format=layout, disable=not show, leave=False) as bar:

        def on_step(chi2: float) -> None:
            bar.set_postfix_str(f"χ² {chi2:.3g}", refresh=False)
            bar.update()

        forward = Forward(survey, domain, parameters, bent)
        roughness = roughness_of(survey, domain, weights)
        descent = Descent(forward, misfit, roughness, initial.ravel(), on_step)
        # The scatter misses errors that neighbours share, so it is pursued less far.
        strength, outcome = search(descent, given, largest_jump=0.5 if estimated else 1.0)
        if estimated and outcome is Outcome.STALLED:
            # This scales the whole objective, and so leaves the model as it is.
            factor = math.sqrt(descent.chi2)
            descent.misfit = dataclasses.replace(misfit, errors=factor * errors)
            strength /= factor
        bar.set_description_str("Appraising after")
        result = descent.linearized(strength)
        appraisal = appraise(result, method="auto", stopped=False, grid=domain.grid, rng=rng)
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
    notes += advice(descent, outcome, trend, picks.time_unit, estimated)
    return Tomogram._of(picks, descent, strength, outcome, result, appraisal, notes, settings)


def _as_picks(picks: object) -> Picks:
    if isinstance(picks, str | os.PathLike):
        return read_picks(picks)
    if not isinstance(picks, Picks):
        raise TypeError(
            f"picks must be a Picks(sources, receivers, times) or a file's path, "
            f"not {type(picks).__name__}"
        )
    return picks


def _as_errors(error: ArrayLike | None, picks: Picks) -> Array | None:
    if error is None:
        return picks.errors
    if np.ndim(error) == 0:
        error = as_number(error, "error", positive=True)
    errors = as_vector(error, picks.times.shape, "error", real=True).astype(float)
    require(errors > 0, errors, "error", "a standard deviation must be above 0")
    if np.median(errors) > picks.times.max():
        raise InputError(
            f"error is {np.median(errors):g}, more than the longest time, {picks.times.max():g}; "
            f"give it in the unit of the times ({picks.time_unit or 'unknown'})"
        )
    return errors


def _as_parameters(bounds: tuple[float, float] | None) -> Parameters:
    if bounds is None:
        return Parameters()
    ends = as_array(bounds, "bounds", real=True, finite=False).astype(float)
    if ends.shape != (2,) or not 0 <= ends[0] < ends[1]:
        raise InputError(f"bounds must be two velocities, the slower first, not {bounds!r}")
    return Parameters.between(*ends)


def _as_axis_weights(axis_weights: ArrayLike | None, ndim: int) -> Array:
    if axis_weights is None:
        return np.append(np.ones(ndim - 1), _VERTICAL_WEIGHT)
    weights = per_axis(axis_weights, ndim, "axis_weights")
    require(weights > 0, weights, "axis_weights", "cells between rays need smoothing on every axis")
    return weights


def _as_start(start: ArrayLike | None, trend: Trend, domain: Domain) -> Array:
    if start is None:
        return trend.velocity(domain.burial)
    values = as_array(start, "start", real=True, finite=False).astype(float)
    if values.shape in ((), (1,), (2,)):
        require(np.isfinite(values) & (values > 0), values, "start", "give a positive velocity")
        velocity = Trend(values.flat[0], values.flat[-1], domain.depth).velocity(domain.burial)
    else:
        velocity = as_velocity(values, domain.grid, domain.active, "start")
    typical, expected = np.median(velocity[domain.active]), np.sqrt(trend.top * trend.bottom)
    if not expected / 30 < typical < 30 * expected:
        raise InputError(
            f"start is about {typical:.3g}, but the times suggest {expected:.3g}; "
            "give it in the units of the picks"
        )
    return np.where(domain.active, velocity, 1)


def _brief(start: ArrayLike) -> Array | str:
    return np.asarray(start) if np.size(start) <= 2 else "model"
