"""The arguments of ``tomography``, as clean values or refused by name."""

import os

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from ...core.checks import as_array, as_choice, as_count, as_number, as_vector, require
from ...core.errors import InputError
from ...core.grid import Grid, as_grid, per_axis
from ...core.types import Array
from ...io.models.read import read_velocity_in
from ...io.picks import Picks, read_picks
from ...operators.velocity import as_velocity
from ...optimize.bounds import SoftBounds
from ..sections import centers_of, values_at
from .domain import Domain
from .forward import log_slowness_bounds
from .survey import Survey
from .trend import Trend

_VERTICAL_WEIGHT = 0.3
_MOST_LAYERS = 6
# Beyond these, one part of the objective is lost in the rounding of another.
_LEAST_ERROR, _STRENGTHS, _WEIGHTS = 1e-10, (1e-12, 1e12), (1e-4, 1e4)


def as_picks(picks: object) -> Picks:
    """Picks, or those of a file."""
    if isinstance(picks, str | os.PathLike):
        return read_picks(picks)
    if not isinstance(picks, Picks):
        raise TypeError(
            f"picks must be a Picks(sources, receivers, times) or a file's path, "
            f"not {type(picks).__name__}"
        )
    return picks


def as_errors(error: ArrayLike | None, picks: Picks) -> Array | None:
    """A standard deviation for each pick, if any are known."""
    if error is None:
        return None if picks.errors is None else _above_rounding(picks.errors, picks, "errors")
    if np.ndim(error) == 0:
        error = as_number(error, "error", positive=True)
    errors = as_vector(error, picks.times.shape, "error", real=True).astype(float)
    require(errors > 0, errors, "error", "a standard deviation must be above 0")
    if np.median(errors) > picks.times.max():
        raise InputError(
            f"error is {np.median(errors):g}, more than the longest time, {picks.times.max():g}; "
            f"give it in the unit of the times ({picks.time_unit or 'unknown'})"
        )
    return _above_rounding(errors, picks, "error")


def _above_rounding(errors: Array, picks: Picks, name: str) -> Array:
    least = _LEAST_ERROR * picks.times.max()
    require(errors >= least, errors, name, f"give at least {least:.2g}, in the unit of the times")
    return errors


def as_strength(strength: float | None) -> float | None:
    """A fixed strength, if one is given."""
    if strength is None:
        return None
    value, (low, high) = as_number(strength, "strength", positive=True), _STRENGTHS
    if not low <= value <= high:
        raise InputError(f"strength is {value:g}; give {low:g} to {high:g}, or leave it out")
    return value


def as_kind(model: str, layers: int | None) -> tuple[str, int | None]:
    """The kind of model, and the number of layers if it is fixed."""
    kind = as_choice(model, ("smooth", "learned", "blocky", "layers", "auto"), "model")
    if layers is None:
        return kind, None
    if kind not in ("layers", "auto"):
        raise InputError(f'a {kind} model has no layers to count; give model="layers" as well')
    if (count := as_count(layers, "layers", minimum=2)) > _MOST_LAYERS:
        raise InputError(f"layers is {count}, but first arrivals tell {_MOST_LAYERS} apart at most")
    return kind, count


def as_anisotropy(anisotropy: object) -> bool:
    """Whether it is asked for."""
    if not isinstance(anisotropy, bool | np.bool_):
        raise InputError(f"anisotropy is solved for, so give True or False, not {anisotropy!r}")
    return bool(anisotropy)


def as_velocities(depth_to: ArrayLike | None) -> list[float]:
    """Those whose depths are wanted."""
    given = [] if depth_to is None else np.ravel(depth_to).tolist()
    return [as_number(each, "depth_to", positive=True) for each in given]


def as_model_grid(grid: Grid | str | os.PathLike[str] | None, picks: Picks) -> Grid | None:
    """A grid, or that of a model's file in the unit of the picks."""
    if not isinstance(grid, str | os.PathLike):
        return None if grid is None else as_grid(grid)
    if (found := read_velocity_in(grid, picks.length_unit or "m", picks.time_unit)[1]) is None:
        raise InputError(f"grid, {os.fspath(grid)}, has no coordinates; give an earlier model.nc")
    return found


def as_velocity_bounds(bounds: tuple[float, float] | None, survey: Survey) -> SoftBounds:
    """The limits on log slowness."""
    if bounds is None:
        return log_slowness_bounds()
    ends = as_array(bounds, "bounds", real=True, finite=False).astype(float)
    if ends.shape != (2,) or not 0 <= ends[0] < ends[1]:
        raise InputError(f"bounds must be two velocities, the slower first, not {bounds!r}")
    apparent = (survey.offsets * survey.stretch / survey.times)[survey.used]
    if ends[0] > apparent.max() or ends[1] < apparent.min():
        raise InputError(
            f"no velocity within bounds {bounds!r} can fit the picks, whose apparent velocities "
            f"run from {apparent.min():.4g} to {apparent.max():.4g}; give bounds in their units"
        )
    return log_slowness_bounds(*ends)


def as_axis_weights(axis_weights: ArrayLike | None, ndim: int, is_upright: bool) -> Array:
    """A positive weight for each axis. Ground is layered, but a map or a disc has no such grain."""
    if axis_weights is None:
        return np.append(np.ones(ndim - 1), _VERTICAL_WEIGHT if is_upright else 1)
    weights = per_axis(axis_weights, ndim, "axis_weights")
    require(weights > 0, weights, "axis_weights", "cells between rays need smoothing on every axis")
    low, high = _WEIGHTS
    remedy = f"weights are relative, so give {low:g} to {high:g}"
    require((low <= weights) & (weights <= high), weights, "axis_weights", remedy)
    return weights


def as_start(
    start: ArrayLike | os.PathLike[str], picks: Picks, trend: Trend, domain: Domain
) -> Array:
    """A starting velocity for every cell."""
    if isinstance(start, str | os.PathLike):
        start = _model_in_file(start, picks, domain)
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


def _model_in_file(path: str | os.PathLike[str], picks: Picks, domain: Domain) -> Array:
    """In the units of the picks, on our cells. Each takes the nearest value that the file has."""
    values, grid = read_velocity_in(path, picks.length_unit or "m", picks.time_unit)
    if grid is None:
        return values
    places = centers_of(domain.grid)
    if grid.ndim == domain.grid.ndim and np.isfinite(values).any():
        cells = (places[domain.active] - grid.origin) / grid.spacing
        if ((cells >= 0) & (cells <= grid.shape)).all(axis=1).mean() > 0.25:
            nearest = scipy.ndimage.distance_transform_edt(
                np.isnan(values), grid.spacing, return_distances=False, return_indices=True
            )
            return values_at(values[*nearest], grid, places, 0)
    raise InputError(
        f"start, {os.fspath(path)}, covers little or none of the ground under these picks; "
        "give a model of this site, in the same coordinates"
    )
