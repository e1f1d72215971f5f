"""A checkerboard test through the whole inversion, in which the rays bend around the checkers.

References
----------
Lévêque, Rivera and Wittlinger (1993), On the use of the checker-board test to assess the
resolution of tomographic inversions.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...appraisal.recovery import checkerboard
from ...core.checks import as_array, require
from ...core.errors import InputError
from ...core.grid import per_axis
from ...core.types import Array
from ..sections import values_at
from .record import Site, TomogramRecord, site_of
from .simulation import medium_of

_AMPLITUDE = 0.1  # in log velocity: the usual 10%, which bends rays but casts no shadows


class Checkerboard(NamedTuple):
    """The change of log velocity that was put in, the one that came back, and how they compare."""

    pattern: Array
    recovered: Array
    facts: dict[str, Any]

    def __str__(self) -> str:
        facts = self.facts
        return (
            f"Checkers of {' × '.join(f'{each:g}' for each in facts['size'])} {facts['unit']} and "
            f"±{facts['amplitude']:.0%} come back in a {facts['model']} model at "
            f"{facts['share_recovered']:.0%} of their strength where rays go, with a correlation "
            f"of {facts['correlation']:.2f}."
        )


def as_size(size: ArrayLike) -> Array:
    """The checkers' size, as far as it can be checked before there is a grid."""
    sizes = as_array(size, "--checkerboard", real=True)
    require(sizes > 0, sizes, "--checkerboard", "give the size of a checker, in units of length")
    return sizes


def checkerboard_test(
    tomogram: TomogramRecord,
    size: Array,
    invert: Callable[..., TomogramRecord],
    options: dict[str, Any],
) -> Checkerboard:
    """Invert noisy times through the model with checkers, as ``invert(picks, **options)`` did.

    Smoothing blurs the model itself too. So the result is compared with the inversion of exact
    times through the model alone, which leaves the checkers and the noise.
    """
    site, survey, grid = site_of(tomogram), site_of(tomogram).survey, tomogram.grid
    size = per_axis(size, grid.ndim, "--checkerboard")
    checkers = _AMPLITUDE * _checkers(tomogram, size) * site.domain.free
    pattern = np.where(site.domain.active, checkers, np.nan)
    # Layers cannot hold checkers.
    kind = "smooth" if tomogram.model_kind == "layers" else tomogram.model_kind
    options = {name: value for name, value in options.items() if name != "baseline"}
    options |= {"model": kind, "layers": None, "error": tomogram.errors, "baseline": None}
    options |= {"grid": grid, "cell": None, "depth": None}

    def inverted(velocity: Array, noise: Array | float, **fixed: Any) -> TomogramRecord:
        medium = replace(medium_of(tomogram), velocity=velocity)
        times = survey.stretch * medium.times(survey.sources, survey.receivers)
        times = np.where(survey.used, np.abs(times + noise), survey.times)
        picks = replace(tomogram.picks, times=times)
        return invert(picks, **options | fixed | {"logs": _logs_through(site, velocity)})

    noise = np.random.default_rng(0).normal(0, tomogram.errors)
    found = inverted(tomogram.velocity * np.exp(pattern), noise)
    plain = inverted(tomogram.velocity, 0.0, strength=None if kind == "learned" else found.strength)
    recovered = np.log(found.velocity / plain.velocity)
    put, got = (each[tomogram.coverage > 0] for each in (pattern, recovered))
    facts = {
        "size": size,
        "unit": site.length_unit,
        "amplitude": _AMPLITUDE,
        "model": kind,
        "chi2": found.chi2,
        "share_recovered": put @ got / (put @ put),
        "correlation": put @ got / (np.linalg.norm(put) * np.linalg.norm(got) or 1),
    }
    return Checkerboard(pattern, recovered, facts)


def _logs_through(site: Site, velocity: Array) -> Array | None:
    """What the site's logs would read in another ground, in the coordinates of the picks."""
    if (logs := site.marks.logs) is None:
        return None
    points, profile = logs[:, :-2], site.survey.profile
    read = values_at(site.domain.extended(velocity), site.domain.grid, points, 0)
    places = profile.place(points) if profile else points
    return np.column_stack([places, read, read * logs[:, -1] / logs[:, -2]])


def _checkers(tomogram: TomogramRecord, size: Array) -> Array:
    grid = tomogram.grid
    extent = np.multiply(grid.shape, grid.spacing)
    if (size < (1 - 1e-9) * np.array(grid.spacing)).any() or (size >= extent).all():
        least, most = (",".join(f"{n:.4g}" for n in each) for each in (grid.spacing, extent))
        raise InputError(
            f"--checkerboard must lie between the size of a cell, {least}, and that of the model, "
            f"{most}"
        )
    return checkerboard(grid, size)
