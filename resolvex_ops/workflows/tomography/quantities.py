"""A tomogram's maps, each with its title and colours."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.cm import ScalarMappable

from ...core.types import Array
from ...plot.maps import colour_scale, with_unit
from .depths import Horizons, is_seen
from .record import TomogramRecord, site_of
from .reliability import opacity_of, without_streaks
from .style import Style
from .views import optional_maps

_BULK = 0.5, 99.5  # the percentiles that a colour scale spans


class Quantity(NamedTuple):
    """One of the maps, ready to draw. The velocity alone has ``horizons`` and ``contours``."""

    title: str
    values: Array
    colours: ScalarMappable
    opacity: Any = None
    horizons: Horizons | None = None
    contours: Array | int = 0
    outlined: Array | None = None  # a map, whose changes of sign are drawn over this one


def quantities(tomogram: TomogramRecord, horizons: Horizons, style: Style) -> list[Quantity]:
    """Velocity, standard deviation, resolution and coverage."""
    site, velocity, covered = site_of(tomogram), without_streaks(tomogram), tomogram.coverage > 0

    def where_rays_go(title: str, values: Array, cmap: str) -> Quantity:
        most = max(values[covered].max(), 1e-12)
        least = np.clip(np.percentile(values[covered], 5), most / 1000, most / 10)
        shown = np.where(covered, np.clip(values, least, most), np.nan)
        return Quantity(
            title, shown, colour_scale(shown, limits=(least, most), cmap=cmap, log=True)
        )

    name = "Velocity" if tomogram.anisotropy is None else "Horizontal velocity"
    title = with_unit(name, site.velocity_unit)
    limits = style.limits or _wide_span(velocity[covered], tomogram.std[covered])
    colours = colour_scale(velocity, limits=limits, cmap=style.cmap, log=style.log_scale)
    return [
        Quantity(title, velocity, colours, opacity_of(tomogram), horizons, style.contours),
        _spread("Standard deviation (%)", 100 * tomogram.std / tomogram.velocity),
        where_rays_go("Resolution", tomogram.resolution, "plasma"),
        where_rays_go(with_unit("Coverage", site.length_unit), tomogram.coverage, "cividis"),
    ]


def optional_quantities(tomogram: TomogramRecord) -> list[Quantity]:
    """The change and the anisotropy, each with its standard deviation, where the run has them."""
    maps, found = optional_maps(tomogram), []
    for name, unit, factor in (
        ("change", site_of(tomogram).velocity_unit, 1),
        ("anisotropy", "%", 100),
    ):
        if name in maps:
            values, std = factor * maps[name], factor * maps[f"{name}_std"]
            clarity = site_of(tomogram).domain.extended(np.abs(values) / np.maximum(std, 1e-300))
            # On a scale of its own, a change that is only noise would look as strong as any.
            most = max(np.nanmax(np.abs(values)), 2 * np.median(std[tomogram.coverage > 0]))
            shown = signed(with_unit(name.capitalize(), unit), values, most or None)
            found.append(shown._replace(opacity=np.clip(clarity - 1, 0.3, 1)))
            found.append(_spread(with_unit(f"Std of the {name}", unit), std))
    return found


def depth_quantities(tomogram: TomogramRecord, horizons: Horizons) -> list[Quantity]:
    """The depth to each velocity and its standard deviation, the same in every map view."""
    site, shape, found = site_of(tomogram), tomogram.grid.shape, []
    for velocity, (*_, depth, std) in horizons.items():
        maps = depth, std, np.where(is_seen(tomogram, depth), 1, 0.3)
        depths, stds, opacity = (np.broadcast_to(each[..., None], shape) for each in maps)
        title = with_unit(f"Depth to {velocity:g} {site.velocity_unit}", site.length_unit)
        limits = _wide_span(depth[std > 0], std[std > 0]) if (std > 0).any() else None
        colours = colour_scale(depths, limits=limits, cmap="viridis_r")
        found.append(Quantity(title, depths, colours, opacity))
        found.append(_spread(with_unit("Std of that depth", site.length_unit), stds))
    return found


def signed(title: str, values: Array, most: float | None = None) -> Quantity:
    """A map whose colours are centred on zero. Red is above it, as it is the fast velocity."""
    limits = None if most is None else (-most, most)
    return Quantity(title, values, colour_scale(values, limits=limits, diverging=True))


def _spread(title: str, std: Array) -> Quantity:
    """Fixed cells, whose std is 0, take the palest colour."""
    limits = _span(std[std > 0])
    log = limits is not None and limits[1] > 5 * limits[0]
    shown = np.maximum(std, std[std > 0].min()) if log else std
    return Quantity(title, shown, colour_scale(shown, limits=limits, cmap="magma_r", log=log))


def _span(values: Array) -> tuple[float, float] | None:
    """Of all but the few most extreme, unless they are all alike."""
    least, most = np.percentile(values, _BULK) if values.size else (0, 0)
    return (least, most) if most > 1.001 * least else None


def _wide_span(values: Array, std: Array) -> tuple[float, float]:
    """No narrower than the usual error, within which uniform ground would show every colour."""
    least, most = np.percentile(values, _BULK)
    spare = max(float(np.median(std)) - (most - least) / 2, 1e-6 * most)
    return max(least - spare, least / 2), most + spare
