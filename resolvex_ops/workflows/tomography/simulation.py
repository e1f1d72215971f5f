"""The picks that a survey would record over a given model."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from ...core.checks import require
from ...core.errors import InputError, warn
from ...core.grid import Grid, per_axis
from ...core.types import Array, Seed
from ...io.kinds import file_kind
from ...io.models.netcdf import on_its_grid, read_attributes, read_variables
from ...io.models.read import read_stored, read_velocity_in
from ...io.picks import Picks
from ...io.picks.quality import offsets, place_in_words
from ...io.picks.record import on_the_map
from ...io.units import SECONDS
from ...operators.rays import RayPath
from ..profile import Profile, fit_line
from ..sections import values_at
from .record import TomogramRecord, site_of
from .views import optional_maps

_UNLIKE = 30  # times that differ by such a factor are in different units
_WIDEST_STRIP = 0.1  # about a section, as a share of its length: the most that is inverted as one


@dataclass(frozen=True)
class Medium:
    """What rays run through, with NaN in the air. A section may have a ``profile`` on the map."""

    grid: Grid
    velocity: Array
    bent: bool
    anisotropy: Array | None = None
    profile: Profile | None = None

    def rays(self, sources: Array, receivers: Array) -> RayPath:
        """Between points in the grid's coordinates."""
        active = np.isfinite(self.velocity)
        return RayPath(
            self.grid,
            sources,
            receivers,
            velocity=self.velocity if self.bent else None,
            active=active if self.bent else None,
            anisotropy=None if self.anisotropy is None else np.where(active, self.anisotropy, 0),
        )

    def times(self, sources: Array, receivers: Array) -> Array:
        """The first arrivals along those rays."""
        rays = self.rays(sources, receivers)
        if self.bent:
            return np.asarray(rays.times)
        slowness = 1 / self.velocity.ravel()
        if count := np.count_nonzero(rays.matvec(1.0 * np.isnan(slowness)) > 0):
            raise InputError(f'{count} straight rays pass through the air; give rays="bent"')
        return rays.matvec(np.nan_to_num(slowness))


def medium_of(tomogram: TomogramRecord) -> Medium:
    """That of a tomogram's own rays."""
    bent, anisotropy = (
        site_of(tomogram).settings["rays"] == "bent",
        optional_maps(tomogram).get("anisotropy"),
    )
    return Medium(tomogram.grid, tomogram.velocity, bent, anisotropy)


def read_medium(
    path: Path, picks: Picks, rays: str | None, cell: ArrayLike | None, origin: ArrayLike | None
) -> tuple[Medium, Picks]:
    """A model file in the picks' units, and the picks with any unit that only the model states."""
    stored, is_netcdf = read_stored(path), file_kind(path) == "netcdf"
    labels = read_attributes(path) if is_netcdf else {}
    # A tomogram has the units of its picks, which their file may not state.
    length_unit = picks.length_unit or ("chi2" in labels and stored.length_unit) or "m"
    per = (stored.units or "").rpartition("/")[2]
    time_unit = picks.time_unit or (per if per in SECONDS else "s" if stored.units else None)
    velocity, grid = read_velocity_in(path, length_unit, time_unit)
    rule = "a velocity must be positive, or NaN in the air"
    require(np.isnan(velocity) | (velocity > 0) & (velocity < np.inf), velocity, str(path), rule)
    profile = anisotropy = None
    if grid and stored.grid and "profile_azimuth" in labels:
        x, y, azimuth = (float(labels[f"profile_{name}"]) for name in Profile._fields)
        scale = grid.spacing[0] / stored.grid.spacing[0]
        profile = Profile(scale * x, scale * y, azimuth)
    if is_netcdf and "anisotropy" in (variables := read_variables(path)):
        anisotropy = on_its_grid(variables, "anisotropy", os.fspath(path)).values
    if cell is not None:
        grid = Grid(
            velocity.shape, per_axis(cell, velocity.ndim, "cell"), grid.origin if grid else 0
        )
    if grid is None:
        raise InputError(f"{path} has no coordinates; give the size of its cells with --cell")
    if origin is not None:
        grid = Grid(grid.shape, grid.spacing, origin)
    bent = (rays or labels.get("rays")) != "straight"
    units: dict[str, Any] = {"length_unit": length_unit, "time_unit": time_unit}
    return Medium(grid, velocity, bent, anisotropy, profile), replace(picks, **units)


def simulate(medium: Medium, picks: Picks, error: float | None, rng: Seed, timed: bool) -> Picks:
    """The same picks with the model's times, plus noise of ``error``.

    If they are ``timed``, a note says how well the model fits them.
    """
    notes: list[str] = []
    sources, receivers = _in_the_model(medium, picks, notes)
    true, modelled = offsets(picks.sources, picks.receivers), offsets(sources, receivers)
    apart = modelled > true / 2
    if not apart.any():
        raise InputError("no source stands apart from its receiver; check the coordinates' columns")
    times = np.zeros(len(picks))
    # As in the inversion, a pick of a crooked line keeps its true offset.
    times[apart] = medium.times(sources[apart], receivers[apart]) * true[apart] / modelled[apart]
    if timed:
        notes.append(_compared(times[apart], picks.times[apart], picks.time_unit))
    if error:
        if error > times.max():
            raise InputError(
                f"error is {error:g}, more than the longest time, {times.max():g}; give it in the "
                f"unit of the times ({picks.time_unit or 'unknown'})"
            )
        times += np.random.default_rng(rng).normal(0, error, times.size)
    kept = apart & (times > 0)
    if count := np.count_nonzero(~kept):
        notes.append(f"Picks with no offset, or a noisy time below 0 ({count}), are left out.")
    sources, receivers, times = picks.sources[kept], picks.receivers[kept], times[kept]
    errors = None if error is None else np.full(len(times), error)
    return replace(
        picks, sources=sources, receivers=receivers, times=times, errors=errors, notes=tuple(notes)
    )


def _in_the_model(medium: Medium, picks: Picks, notes: list[str]) -> list[Array]:
    """The sources and the receivers in the grid's coordinates, all inside it."""
    grid, profile = medium.grid, medium.profile
    given = points = np.concatenate([picks.sources, picks.receivers])
    if picks.plane and (profile or grid.ndim == 3):
        points = on_the_map(points, picks.plane)
    if points.shape[1] < grid.ndim:
        raise InputError("the model is in 3-D, but the picks have only two coordinates; add y")
    aside = np.zeros(len(points))
    if points.shape[1] > grid.ndim:
        if profile is None:
            profile = fit_line(*np.split(points, 2)).profile
            notes.append(
                f"The model's x is taken as the distance from ({profile.x:.10g}, "
                f"{profile.y:.10g}) toward azimuth {profile.azimuth:.1f}°."
            )
        aside = offsets(points, profile.place(profile.project(points)))
        points = profile.project(points)
    low, high = np.transpose([edges[[0, -1]] for edges in grid.edges])
    beyond = np.maximum(low - points, points - high).max(axis=1)
    width = _WIDEST_STRIP * (high - low)[0]
    if (excess := np.maximum(beyond - 1e-6 * min(grid.spacing), aside - width)).max() > 0:
        worst = int(excess.argmax())
        station = ("source", "receiver")[worst >= len(picks)]
        corners = " to ".join(place_in_words(each, picks.elevation) for each in (low, high))
        raise InputError(
            f"the {station} at {place_in_words(given[worst], picks.elevation)} lies "
            f"{max(beyond[worst], aside[worst]):.4g} outside the model, which runs from {corners}; "
            "give both in the same coordinates"
        )
    tops = grid.edges[-1][np.isfinite(medium.velocity).argmax(axis=-1)]
    # On a cliff, a station may stand as high as the column beside its own.
    tops = scipy.ndimage.minimum_filter(tops, 3)[..., None]
    if (heights := values_at(tops, grid, points, 0) - points[:, -1]).max() > grid.spacing[-1]:
        worst = int(heights.argmax())
        raise InputError(
            f"the {('source', 'receiver')[worst >= len(picks)]} at "
            f"{place_in_words(given[worst], picks.elevation)} stands {heights[worst]:.3g} above "
            "the model's ground; give the stations their elevations"
        )
    return np.split(points, 2)


def _compared(modelled: Array, picked: Array, unit: str | None) -> str:
    if not 1 / _UNLIKE < (ratio := np.median(modelled / picked)) < _UNLIKE:
        warn(
            f"the model's times are {ratio:.3g} times those of the picks; unless these are only "
            "placeholders, check the units of both"
        )
    misfit, bias = (
        f"{each:.4g} {unit or ''}".strip()
        for each in (np.sqrt(np.mean((picked - modelled) ** 2)), np.mean(picked - modelled))
    )
    return f"The picks' own times differ from the model's by {misfit} RMS, and {bias} on average."
