"""A model as an engineer reads it: the depth to a velocity, and the log under a point."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...core.checks import as_array, as_number
from ...core.errors import InputError, warn
from ...core.types import Array
from ..sections import centers_of, values_at
from .domain import Domain
from .record import TomogramRecord, site_of
from .reliability import among_rays, without_streaks
from .scatter import Scatter

Horizons = dict[float, tuple[Array, ...]]  # what ``depth_to`` gives, by velocity

_SAMPLES, _BATCH = 200, 20  # which give a standard deviation to 5%, in little memory


def scatter_of(tomogram: TomogramRecord, purpose: str) -> Scatter:
    """How the ground may differ from the model, which ``purpose`` needs."""
    if (scatter := site_of(tomogram).scatter) is None:
        raise InputError(
            f"{purpose} needs the posterior, which a folder of release 0.1 does not hold; invert "
            "its picks again"
        )
    return scatter


def horizons_of(tomogram: TomogramRecord, velocities: Sequence[float]) -> Horizons:
    """The depth to each velocity, with a warning of any that is never reached."""
    horizons = _horizons(tomogram, velocities) if velocities else {}
    for velocity, (*_, depth, _) in horizons.items():
        if np.isnan(depth).all():
            warn(
                f"the model never reaches {velocity:g}, so depth_to gives no depths; its fastest "
                f"cell has {np.nanmax(tomogram.velocity):.4g} {site_of(tomogram).velocity_unit}"
            )
        elif not np.nanmax(depth):
            warn(
                f"the model has reached {velocity:g} at the ground, so depth_to is 0; its slowest "
                f"cell has {np.nanmin(tomogram.velocity):.4g} {site_of(tomogram).velocity_unit}"
            )
    return horizons


def depth_to(tomogram: TomogramRecord, velocity: float) -> tuple[Array, ...]:
    """The coordinates of each column, the depth at which it reaches a velocity, and its std."""
    (found,) = _horizons(tomogram, [as_number(velocity, "velocity", positive=True)]).values()
    return found


def is_seen(tomogram: TomogramRecord, depth: Array) -> Array:
    """Whether a depth under each column lies among the rays, or is only extrapolated."""
    points = centers_of(tomogram.grid)[..., 0, :]
    points[..., -1] = site_of(tomogram).domain.surface + np.nan_to_num(depth)
    return np.isfinite(depth) & (values_at(among_rays(tomogram), tomogram.grid, points, 1) > 0.5)


def velocity_log(tomogram: TomogramRecord, place: ArrayLike) -> tuple[Array, Array, Array]:
    """The depth, velocity and std of the cells under a place."""
    scatter_of(tomogram, "velocity_log")
    grid, domain = tomogram.grid, site_of(tomogram).domain
    given, axes = as_array(place, "x", real=True).ravel(), grid.edges[:-1]
    if given.size != len(axes):
        wanted = "one distance along the section" if grid.ndim == 2 else "a pair (x, y)"
        raise InputError(f"x must be {wanted}, not {given.size} numbers")
    column = []
    for name, value, edges in zip("xy", given, axes, strict=False):
        if not edges[0] <= value <= edges[-1]:
            raise InputError(
                f"{name} is {value:g}, outside the model, which runs from {edges[0]:.10g} to "
                f"{edges[-1]:.10g}"
            )
        column.append(np.searchsorted(edges[1:-1], value, side="right"))
    depth = domain.burial[*column]
    cells = *column, domain.active[*column] & (depth >= 0)
    return depth[cells[-1]], tomogram.velocity[cells], tomogram.std[cells]


def _horizons(tomogram: TomogramRecord, velocities: Sequence[float]) -> Horizons:
    domain, scatter = site_of(tomogram).domain, scatter_of(tomogram, "depth_to")
    levels, rng = -np.log(velocities), np.random.default_rng(0)
    depths = np.array([_first_crossing(domain, scatter.sharp, level) for level in levels])
    if (plain := without_streaks(tomogram)) is not tomogram.velocity:
        # A streak would pass for a pinnacle of rock, so depths keep near those of the picture.
        drawn = np.array([_first_crossing(domain, -np.log(plain), level) for level in levels])
        leeway = domain.grid.spacing[-1] / 2
        depths = np.where(np.isnan(drawn), depths, depths.clip(drawn - leeway, drawn + leeway))
    squares, floor = 0 * depths, np.where(domain.active, domain.burial, 0).max(axis=-1)
    for _ in range(_SAMPLES // _BATCH if np.isfinite(depths).any() else 0):
        for model in scatter.draw(_BATCH, rng, sharp=True):
            found = np.array([_first_crossing(domain, model, level) for level in levels])
            # In a sample that never gets so fast, it lies at the model's floor or below.
            squares += (np.where(np.isnan(found), floor, found) - depths) ** 2
    places = np.meshgrid(*domain.grid.centers[:-1], indexing="ij")
    # No model says where within a cell a step lies.
    rounding = (domain.grid.spacing[-1] / scatter.refinement) ** 2 / 12
    rows = zip(velocities, depths, np.sqrt(squares / _SAMPLES + rounding), strict=True)
    return {velocity: (*places, depth, std) for velocity, depth, std in rows}


def _first_crossing(domain: Domain, model: Array, level: float) -> Array:
    """The depth at which log slowness first falls to a level, between the centres of cells."""
    refinement = model.size // domain.grid.size
    active, burial = domain.active.repeat(refinement, -1), domain.burial_of(refinement)
    reached = active & (model <= level)
    under = reached.argmax(axis=-1)[..., None]
    is_top = under == active.argmax(axis=-1)[..., None]
    slow, fast = (np.take_along_axis(model, each, -1) for each in (under - 1, under))
    back = (level - fast) / np.where(is_top, 1, np.maximum(slow - fast, 1e-300))
    depth = np.take_along_axis(burial, under, -1) - back * domain.grid.spacing[-1] / refinement
    return np.where(reached.any(axis=-1), np.where(is_top, 0, depth.clip(min=0))[..., 0], np.nan)
