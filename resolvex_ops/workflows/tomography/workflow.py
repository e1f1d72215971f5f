"""From picks to a tomogram."""

import math
import os
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...appraisal.appraise import appraise
from ...appraisal.result import Appraisal
from ...core.checks import as_choice, as_number
from ...core.errors import InputError
from ...core.grid import Grid
from ...core.types import Array, Seed
from ...io.picks import Picks
from ...solvers.result import Result
from .advice import advice
from .baseline import baseline_of
from .diagnosis import diagnosis
from .domain import domain_of
from .estimates import estimates_of
from .forward import Forward
from .inversion import Inversion, Inverter, Outcome, tuning_for
from .kinds import model_of
from .linear import SLOWNESS
from .logs import logs_in
from .marks import Regions, Surveyor
from .nuisance import nuisance_of
from .options import (
    as_anisotropy,
    as_axis_weights,
    as_errors,
    as_kind,
    as_model_grid,
    as_picks,
    as_start,
    as_strength,
    as_velocity_bounds,
)
from .passes import informed
from .record import Site
from .result import Tomogram
from .roughness import roughness_of
from .stretching import StretchedScatter, only_stretches
from .study import Study, obstacle
from .survey import survey_of
from .time_lapse import with_change
from .trend import estimate_error, fit_trend


def tomography(
    picks: Picks | str | os.PathLike[str],
    *,
    model: str = "smooth",
    layers: int | None = None,
    rays: str = "bent",
    ground: ArrayLike | str | None = None,
    cell: ArrayLike | None = None,
    depth: float | None = None,
    error: ArrayLike | None = None,
    strength: float | None = None,
    axis_weights: ArrayLike | None = None,
    bounds: tuple[float, float] | None = None,
    robust: bool = False,
    start: ArrayLike | os.PathLike[str] | None = None,
    grid: Grid | str | os.PathLike[str] | None = None,
    logs: ArrayLike | None = None,
    regions: Regions | None = None,
    interfaces: Iterable[ArrayLike] | None = None,
    delays: str | None = None,
    anisotropy: bool = False,
    baseline: Picks | str | os.PathLike[str] | None = None,
    rng: Seed = 0,
    show: bool = False,
) -> Tomogram:
    """Invert first-arrival times for velocity, with its resolution and error bars.

    Gauss-Newton steps in log slowness m minimize ``Σ((t(m) − t)/σ)² + κ²∫|w·∇m|²``. The strength κ
    is lowered until χ² per pick reaches 1 or stops improving. Other kinds of model start from
    that smooth one. All quantities are in the units of the picks.

    Parameters
    ----------
    picks : Picks or path
        The times, or a file for :func:`read_picks`. Stations along one line on the map give a
        2-D model, whatever the line's direction.
    model : "smooth", "learned", "blocky", "layers" or "auto"
        "learned" fits the ground's covariance to the picks. "blocky" has few, sharp edges.
        "layers" is for a surface line. "auto" takes the kind that the picks favour, and says why.
    layers : int, optional
        Their number. By default, the fewest that the picks call for.
    rays : "bent" or "straight"
        Straight rays suit only weak contrasts between wells.
    ground : array of shape (count, 2) or (count, 3), or "none", optional
        Points of the surface in the coordinates of ``picks.sources``, taken as given. "none" is
        for a map view, a ring of sensors or a box. By default it is traced through the stations.
    cell : float or sequence of float, optional
        The size of a cell, for all axes or for each. About half the station spacing by default.
    depth : float, optional
        How far the model reaches under the ground, or under its top if all stations are in wells.
        By default, somewhat deeper than the rays are expected to go.
    error : float or array, optional
        The standard deviation σ of the picks, in place of their own. With neither, it is estimated
        from their scatter.
    strength : float, optional
        A fixed κ, for a blocky model or else for the smooth one.
    axis_weights : sequence of float, optional
        w, the relative smoothing along each axis. By default 1 sideways and 0.3 in depth, or 1 on
        all with ``ground="none"``.
    bounds : (slowest, fastest), optional
        Limits on the velocity. The first may be 0, and the second infinite.
    robust : bool
        Whether to use Cauchy's loss, which all but ignores gross mispicks.
    start : float, (top, bottom), array or path, optional
        The starting velocity: uniform, linear from the ground to ``depth``, a model on this run's
        grid, or a file such as an earlier ``model.nc``. By default, the gradient that fits the
        times best, which also takes over from a start that leads nowhere.
    grid : Grid or path, optional
        The cells, in place of ``cell`` and ``depth``, in the coordinates of ``Tomogram.grid``. A
        file such as an earlier ``model.nc`` gives its own.
    logs : array of shape (count, 4) or (count, 5), optional
        Rows of position, velocity and its standard deviation. Here and below, points are in the
        coordinates of ``picks.sources``. A note says so if the picks contradict a log.
    regions : list of (outline, velocity), optional
        The velocity within each is held fixed. None leaves it free, but cuts the smoothing at the
        outline. That is a polygon or, in 3-D, points on a body's floor and on its convex roof.
    interfaces : list of arrays, optional
        Polylines that smoothing does not cross or, in 3-D, points spread over such surfaces.
    delays : "shift", "sources", "receivers" or "both", optional
        Also solve for one delay of all picks, and for one more at each of those stations.
    anisotropy : bool
        Also solve for elliptical anisotropy about the vertical. Every velocity, given or found,
        is then the horizontal one.
    baseline : Picks or path, optional
        An earlier visit to the same stations. The differences of the picks that both have are
        inverted for ``change``. The velocity is that of ``picks`` alone.
    rng : int or Generator
        Draws the probes, where the model is too large to appraise exactly.
    show : bool
        Whether to show progress.

    Returns
    -------
    Tomogram
    """
    paths = (each for each in (picks, start, grid, baseline) if isinstance(each, str | os.PathLike))
    inputs = [Path(each).resolve() for each in paths]
    picks, (kind, layers) = as_picks(picks), as_kind(model, layers)
    bent = as_choice(rays, ("bent", "straight"), "rays") == "bent"
    depth = None if depth is None else as_number(depth, "depth", positive=True)
    given = as_strength(strength)
    errors, notes = as_errors(error, picks), list(picks.notes)
    if picks.length_unit is None:
        notes.append("Lengths are taken to be metres.")
    survey = survey_of(picks, notes, ground)
    trend = fit_trend(survey)
    domain = domain_of(survey, trend, bent, cell, depth, as_model_grid(grid, picks))
    limits = as_velocity_bounds(bounds, survey)
    marks, domain = Surveyor(picks, survey, domain, limits, notes).marked(logs, regions, interfaces)
    is_hidden = as_anisotropy(anisotropy) and (kind == "layers" or only_stretches(survey, marks))
    nuisance = nuisance_of(picks, domain, delays, anisotropy and not is_hidden)
    is_upright = not (isinstance(ground, str) or survey.is_ring)
    weights = as_axis_weights(axis_weights, domain.grid.ndim, is_upright)
    gradient = trend.velocity(domain.burial)
    initial = None if start is None else as_start(start, picks, trend, domain)
    estimated = errors is None
    pick_scatter = estimate_error(survey, trend)
    visit = None if baseline is None else baseline_of(baseline, picks, survey, pick_scatter, notes)
    if errors is None:
        errors = np.full(len(picks), pick_scatter)
    roughness = roughness_of(survey, domain, weights)
    smoothing = None if kind == "blocky" else given
    # The scatter misses errors that neighbours share, so it is pursued less far.
    tuning = tuning_for(domain, (smoothing or 1) * roughness.row_size, 0.5 if estimated else 1.0)
    forward = Forward(survey, domain, limits, bent, tuning, nuisance)
    inverter = Inverter(forward, errors, bool(robust), show)
    if reason := obstacle(kind, layers, forward):
        raise InputError(f'{reason}; give model="auto" for a kind that suits these picks')

    smooth = _smooth(
        partial(inverter.smooth, roughness, strength=smoothing), initial, gradient, notes
    )
    study = informed(
        Study(inverter, roughness, smooth, pick_scatter),
        None if marks.logs is None else logs_in(domain, marks.logs),
        smoothing,
        partial(estimate_error, trend=trend) if estimated else None,
        notes,
    )
    smooth = study.smooth
    has_stalled = estimated and smooth.outcome is Outcome.STALLED
    inflation = math.sqrt(smooth.chi2) if has_stalled else 1.0
    notes += advice(smooth, study.pick_scatter, picks.time_unit, inflation if estimated else None)
    inverter = replace(study.inverter, errors=inflation * smooth.errors)
    study = replace(study, inverter=inverter, smooth=smooth.inflated(inflation))
    inversion = model_of(study, kind, layers, given, notes)

    scatter, result = study.scatter(inversion), study.linearized(inversion)
    best = scatter.accounts[scatter.weights.argmax()]
    notes += diagnosis(inversion, best.posterior.conditioned, picks)
    scatter = StretchedScatter.of(scatter, domain) if is_hidden else scatter
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "χ² is")  # The notes say so, in the terms of picks.
        appraisal = appraise(result, stopped=False, grid=domain.grid, rng=rng, show=show)
    appraisal = appraisal.part(SLOWNESS) if nuisance else appraisal
    settings = {
        "model": kind,
        "layers": inversion.layers and inversion.layers.count,
        "rays": rays,
        "cell": domain.grid.spacing,
        "depth": domain.depth,
        "error": float(np.median(inversion.errors)),
        "error_from": "estimate" if estimated else "picks" if error is None else "argument",
        "error_raised_by": inflation,
        "strength": inversion.strength,
        "axis_weights": weights,
        "bounds": bounds,
        "robust": bool(robust),
        "logs": 0 if marks.logs is None else len(marks.logs),
        "regions": len(marks.regions),
        "interfaces": len(marks.interfaces),
        "delays": delays,
        "anisotropy": bool(anisotropy),
        "appraisal": appraisal.method,
        "start": trend.velocity(np.array([0, domain.depth])) if start is None else _brief(start),
    }
    unit = picks.length_unit or "m"
    units = unit, f"{unit}/{picks.time_unit or 'time'}"
    site = Site(survey, domain, settings, *units, scatter, tuple(inputs), marks)
    tomogram = _tomogram(picks, inversion, result, appraisal, notes, site)
    if visit is None:
        return tomogram
    return with_change(tomogram, inversion, visit, show)


def _smooth(
    fit: Callable[[Array], Inversion], start: Array | None, gradient: Array, notes: list[str]
) -> Inversion:
    found = fit(gradient if start is None else start)
    # Rays that do not dive at the start cannot find the gradient that would make them.
    if start is None or found.chi2 <= 2 or (other := fit(gradient)).chi2 >= found.chi2 / 2:
        return found
    notes.append(
        f"The given start ended at χ² = {found.chi2:.3g}, so this model starts from the "
        "gradient that fits the times best."
    )
    return other


def _tomogram(
    picks: Picks,
    inversion: Inversion,
    result: Result,
    appraisal: Appraisal,
    notes: list[str],
    site: Site,
) -> Tomogram:
    survey, domain = site.survey, site.domain
    assert site.scatter is not None

    def inside(values: Array) -> Array:
        return np.where(domain.active, values.reshape(domain.grid.shape), np.nan)

    velocity = inside(np.exp(-inversion.model))
    estimates = estimates_of(inversion, site.scatter, notes)
    return Tomogram(
        velocity=velocity,
        # A small change of log slowness is a relative change of velocity.
        std=velocity * site.scatter.std(),
        noise_std=velocity * appraisal.noise_std,
        resolution=inside(appraisal.resolution),
        coverage=inside(inversion.coverage),
        grid=domain.grid,
        picks=picks,
        predicted=inversion.predicted,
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
        _site=site,
        model_kind=inversion.kind,
        **estimates,
    )


def _brief(start: Any) -> Array | str:
    if isinstance(start, str | os.PathLike):
        return Path(start).name
    return np.asarray(start) if np.size(start) <= 2 else "model"
