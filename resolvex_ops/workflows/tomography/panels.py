"""Pictures of a tomogram's maps and rays."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from ...core.grid import Grid
from ...core.types import Array
from ...io.points import distinct
from ...plot.maps import Plane, colour_scale, draw_map, with_unit
from ..sections import View, values_at
from .depths import Horizons
from .record import TomogramRecord, site_of
from .style import Style
from .views import optional_maps

_MOST_RAYS = 1000
_HORIZON_COLOURS = "black", "#6a1b9a", "#00363a"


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
    """Velocity, coverage, resolution and standard deviation."""
    velocity, covered = _without_streaks(tomogram), tomogram.coverage > 0
    percent = 100 * tomogram.std / tomogram.velocity

    def where_rays_go(title: str, values: Array, cmap: str) -> Quantity:
        most = max(values[covered].max(), 1e-12)
        least = np.clip(np.percentile(values[covered], 5), most / 1000, most / 10)
        shown = np.where(covered, np.clip(values, least, most), np.nan)
        return Quantity(
            title, shown, colour_scale(shown, limits=(least, most), cmap=cmap, log=True)
        )

    title = with_unit("Velocity", site_of(tomogram).velocity_unit)
    if tomogram.grid.ndim == 2 and np.ptp(tomogram.grid.edges[0]) > np.ptp(tomogram.grid.edges[1]):
        title += ", faded where uncertain"
        title += ", without detail inside its error bars" * (velocity is not tomogram.velocity)
    limits = style.limits or _span(velocity[covered])
    colours = colour_scale(velocity, limits=limits, cmap=style.cmap, log=style.log_scale)
    return [
        Quantity(title, velocity, colours, _opacity(tomogram), horizons, style.contours),
        where_rays_go(
            with_unit("Coverage", site_of(tomogram).length_unit), tomogram.coverage, "cividis"
        ),
        where_rays_go("Resolution", tomogram.resolution, "plasma"),
        _spread("Standard deviation (%)", percent),
    ]


def optional_quantities(tomogram: TomogramRecord) -> list[Quantity]:
    """The anisotropy and the change, each with its standard deviation, where the run has them."""
    maps, found = optional_maps(tomogram), []
    for name, unit, factor in (
        ("anisotropy", "%", 100),
        ("change", site_of(tomogram).velocity_unit, 1),
    ):
        if name in maps:
            values, std = factor * maps[name], factor * maps[f"{name}_std"]
            clarity = np.nan_to_num(np.abs(values) / np.maximum(std, 1e-300))
            title = f"{with_unit(name.capitalize(), unit)}, faded within 2 std"
            found.append(signed(title, values)._replace(opacity=np.clip(clarity - 1, 0.3, 1)))
            found.append(_spread(with_unit(f"Std of the {name}", unit), std))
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
    least, most = np.percentile(values, (0.5, 99.5)) if values.size else (0, 0)
    return (least, most) if most > 1.001 * least else None


def draw_quantity(ax: Axes, tomogram: TomogramRecord, view: View, quantity: Quantity) -> None:
    """One view of a map."""
    values = view.cut(quantity.values)
    if view.is_section and site_of(tomogram).settings["rays"] == "bent":
        # The top cells are carried up to the ground, which then cuts them off along its own line.
        top = view.cut(site_of(tomogram).domain.active).argmax(axis=1)[:, None]
        values = np.take_along_axis(values, np.maximum(np.arange(values.shape[1]), top), axis=1)
    opacity = None if quantity.opacity is None else view.cut(quantity.opacity)
    _draw_view(ax, tomogram, view, values, quantity.colours, opacity)
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    if quantity.outlined is not None and min(view.grid.shape) > 1:
        signs = view.cut(quantity.outlined).T
        if (signs > 0).any() and (signs < 0).any():
            ax.contour(*view.grid.centers, signs, [0], colors="0.25", linewidths=0.5)
    if quantity.horizons is not None:
        _draw_contours(ax, view, quantity)
        if quantity.horizons and view.is_section:
            _draw_horizons(ax, tomogram, view, quantity.horizons)
        _draw_stations(ax, tomogram, view)
    ax.set(**limits)


def draw_rays(ax: Axes, tomogram: TomogramRecord, view: View) -> None:
    """The rays, or a sample of them, projected on a section."""
    blank = np.full(view.grid.shape, np.nan)
    _draw_view(ax, tomogram, view, blank, colour_scale(blank), None)
    paths = tomogram.rays.paths()
    count = min(len(paths), _MOST_RAYS)
    chosen = np.random.default_rng(0).choice(len(paths), count, replace=False)
    shown = [view.project(paths[index]) for index in chosen]
    lines = LineCollection(shown, colors="#1b3a5c", linewidths=0.25, alpha=0.45, zorder=2.1)
    ax.add_collection(lines, autolim=False)
    _draw_stations(ax, tomogram, view)
    ax.set_title("Rays" if count == len(paths) else f"{count:,} of the rays", loc="left")


def draw_traces(ax: Axes, sections: list[View]) -> None:
    """Mark on a map where the sections run. Each has its name at its start."""
    for section in sections:
        ends = section.place(np.column_stack([section.grid.edges[0][[0, -1]], (0, 0)]))[:, :2]
        ax.plot(*ends.T, "k--", linewidth=0.6, scalex=False, scaley=False)
        box = {"boxstyle": "circle,pad=0.15", "color": "white", "alpha": 0.85}
        x, y = 0.85 * ends[0] + 0.15 * ends[1]
        ax.text(x, y, section.caption, size=7, ha="center", va="center", bbox=box)


def _draw_view(
    ax: Axes,
    tomogram: TomogramRecord,
    view: View,
    values: Array,
    colours: ScalarMappable,
    opacity: Array | None,
) -> None:
    unit, elevation = site_of(tomogram).length_unit, tomogram.picks.elevation
    heights = elevation and view.is_section
    draw_map(
        ax, values, Plane(view.grid), colours, opacity=opacity, length_unit=unit, elevation=heights
    )
    ax.set_xlabel(with_unit(view.names[0], unit), parse_math=False)
    caption = view.caption
    if not view.is_section:
        ax.invert_yaxis()
        ax.set_ylabel(with_unit(view.names[1], unit), parse_math=False)
        name, sign = ("elevation", -1) if elevation else ("depth", 1)
        caption = f"{name} {sign * view.origin[-1] + 0.0:.4g} {unit}".replace("-", "−")
    elif ground := site_of(tomogram).survey.ground:
        along = np.linspace(*ax.get_xlim(), 500)
        sky = view.grid.origin[1] - 0.03 * view.size[1]
        places = view.place(np.column_stack([along, along]))[:, :-1]
        depths = np.maximum(ground.depth_at(places), sky)
        if site_of(tomogram).settings["rays"] == "bent":
            ax.fill_between(along, sky, depths, color="white", linewidth=0)
        ax.plot(along, depths, "k", linewidth=0.7, zorder=2.2)
        ax.set_ylim(view.grid.edges[1][-1], sky)
        ax.spines[["top", "right"]].set_visible(False)
    ax.set_title(caption, size=9, parse_math=False)


def _draw_stations(ax: Axes, tomogram: TomogramRecord, view: View) -> None:
    survey = site_of(tomogram).survey
    kinds = (survey.receivers, "v", 2.6, "black"), (survey.sources, "o", 2.8, "#e8482b")
    for ends, marker, size, colour in kinds:
        stations = distinct(ends)[0]
        across, down = view.project(stations[view.holds(stations)]).T
        inside = np.abs(across - np.mean(ax.get_xlim())) <= 0.51 * view.size[0]
        style: dict[str, Any] = {
            "markersize": size,
            "color": colour,
            "mew": 0,
            "clip_on": False,
            "zorder": 4,
        }
        ax.plot(across[inside], down[inside], marker, scalex=False, scaley=False, **style)


def _without_streaks(tomogram: TomogramRecord) -> Array:
    """The velocity, less detail of a cell or two that is within a standard deviation of nothing.

    Fitting the noise leaves such detail along the rays, where it looks like geology.
    """
    if tomogram.model_kind in ("blocky", "layers"):
        return tomogram.velocity
    extended = site_of(tomogram).domain.extended
    model, room = extended(np.log(tomogram.velocity)), tomogram.std / tomogram.velocity
    widths = np.append(np.full(model.ndim - 1, 2.0), 1.0)
    # A median takes out thin streaks and leaves steps, which the mean then only rounds.
    plain = scipy.ndimage.median_filter(model, (2 * widths + 1).astype(int), mode="nearest")
    plain = scipy.ndimage.gaussian_filter(plain, 0.6 * widths, mode="nearest")
    return np.exp(model + np.clip(plain - model, -room, room))


def among_rays(tomogram: TomogramRecord) -> Array:
    """From 1 among the rays to 0 away from them."""
    covered = tomogram.coverage > 0
    width = max(1, max(covered.shape) / 60)
    # Gaps between rays are known about as well as the rays' own cells.
    among = np.logical_or.accumulate(covered[..., ::-1], -1)[..., ::-1]
    among &= np.logical_or.accumulate(covered, -1) | np.isnan(tomogram.coverage)
    return np.clip(2 * scipy.ndimage.gaussian_filter(among.astype(float), width), 0, 1)


def _opacity(tomogram: TomogramRecord) -> Array:
    """Faint away from the rays, and where the error is as large as what the model shows."""
    covered, extended = tomogram.coverage > 0, site_of(tomogram).domain.extended
    relative = extended(tomogram.std / tomogram.velocity)
    span = np.ptp(np.percentile(np.log(tomogram.velocity[covered]), (2, 98)))
    # Full up to a band of two standard deviations that fills half the range, and gone at twice it.
    doubt = 4 * scipy.ndimage.gaussian_filter(relative, 1, mode="nearest") / max(span, 1e-9)
    known = np.clip((2 - doubt) / 1.5, 0.3, 1)
    return 0.2 + 0.8 * among_rays(tomogram) * known


def _draw_contours(ax: Axes, view: View, quantity: Quantity) -> None:
    """Lines of equal value, where the map is not faded."""
    values = view.cut(quantity.values)
    shown = np.ma.masked_where(np.isnan(values) | (view.cut(quantity.opacity) < 0.35), values)
    levels: Any = quantity.contours
    if min(shown.shape) < 2 or not shown.count() or not np.any(levels):
        return
    if isinstance(levels, int):
        rounder = MaxNLocator(levels, steps=(1, 2, 2.5, 5, 10))
        levels = rounder.tick_values(*quantity.colours.get_clim())
    if (levels := levels[(levels > shown.min()) & (levels < shown.max())]).size:
        lines = ax.contour(*view.grid.centers, shown.T, levels, colors="0.15", linewidths=0.45)
        ax.clabel(lines, fmt="%g", fontsize=7, inline_spacing=2)


def _draw_horizons(ax: Axes, tomogram: TomogramRecord, view: View, horizons: Horizons) -> None:
    """The depth to each velocity, in a band of two standard deviations."""
    site, along = site_of(tomogram), view.grid.centers[0]
    places = view.place(np.column_stack([along, along]))[:, :-1]
    grid = tomogram.grid
    columns = Grid(grid.shape[:-1], grid.spacing[:-1], grid.origin[:-1])
    for (velocity, found), colour in zip(horizons.items(), itertools.cycle(_HORIZON_COLOURS)):
        top, depth, std = (
            values_at(each, columns, places, 0) for each in (site.domain.surface, *found[-2:])
        )
        band = top + np.maximum(depth - 2 * std, 0), top + depth + 2 * std
        ax.fill_between(along, *band, color=colour, alpha=0.08, linewidth=0, zorder=2.3)
        ax.plot(along, np.transpose(band), "--", color=colour, linewidth=0.7, zorder=2.3)
        label = f"{velocity:g} {site.velocity_unit}, ± 2 std".replace("$", r"\$")
        ax.plot(along, top + depth, color=colour, linewidth=1.4, zorder=2.4, label=label)
    ax.legend(loc="lower right", framealpha=0.85, edgecolor="none")
