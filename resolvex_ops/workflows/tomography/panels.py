"""Pictures of a tomogram's maps and rays."""

from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection

from ...core.types import Array
from ...io.points import distinct
from ...plot.maps import Plane, colour_scale, draw_map, with_unit
from ..sections import View
from .record import TomogramRecord, site_of

_MOST_RAYS = 1000


class Quantity(NamedTuple):
    """One of the maps, ready to draw."""

    title: str
    values: Array
    colours: ScalarMappable
    opacity: Array | None = None
    stations: bool = False


def quantities(tomogram: TomogramRecord) -> list[Quantity]:
    """Velocity, coverage, resolution and standard deviation."""
    velocity, std, covered = tomogram.velocity, tomogram.std, tomogram.coverage > 0

    def scale(values: Array, cmap: str) -> ScalarMappable:
        known = values[covered & np.isfinite(values)]
        least, most = (known.min(), known.max()) if known.size else (1, 1)
        limits = (least, most) if most > 1.001 * least else None
        return colour_scale(values, limits=limits, cmap=cmap, log=most > 3 * least)

    def where_rays_go(title: str, values: Array, cmap: str) -> Quantity:
        most = max(values[covered].max(), 1e-12)
        least = np.clip(np.percentile(values[covered], 5), most / 1000, most / 10)
        shown = np.where(covered, np.clip(values, least, most), np.nan)
        return Quantity(
            title, shown, colour_scale(shown, limits=(least, most), cmap=cmap, log=True)
        )

    unit, opacity = site_of(tomogram).velocity_unit, _opacity(covered)
    return [
        Quantity(
            with_unit("Velocity", unit),
            velocity,
            scale(velocity, "viridis"),
            opacity,
            stations=True,
        ),
        where_rays_go(
            with_unit("Coverage", site_of(tomogram).length_unit), tomogram.coverage, "cividis"
        ),
        where_rays_go("Resolution", tomogram.resolution, "plasma"),
        Quantity(with_unit("Standard deviation", unit), std, scale(std, "magma_r"), opacity),
    ]


def draw_quantity(ax: Axes, tomogram: TomogramRecord, view: View, quantity: Quantity) -> None:
    """One view of a map."""
    values = view.cut(quantity.values)
    if view.is_section and site_of(tomogram).settings["rays"] == "bent":
        # The top cells are carried up to the ground, which then cuts them off along its own line.
        top = view.cut(site_of(tomogram).domain.active).argmax(axis=1)[:, None]
        values = np.take_along_axis(values, np.maximum(np.arange(values.shape[1]), top), axis=1)
    opacity = None if quantity.opacity is None else view.cut(quantity.opacity)
    _draw_view(ax, tomogram, view, values, quantity.colours, opacity)
    if quantity.stations:
        _draw_stations(ax, tomogram, view)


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


def _opacity(covered: Array) -> Array:
    """Full among the rays, small gaps included, and faint away from them."""
    near = scipy.ndimage.gaussian_filter(covered.astype(float), max(1, max(covered.shape) / 60))
    return 0.25 + 0.75 * np.clip(near / min(0.25, np.median(near[covered])), 0, 1)
