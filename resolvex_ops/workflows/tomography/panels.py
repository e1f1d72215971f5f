"""Pictures of a tomogram's maps and rays."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from ...core.types import Array
from ...plot.maps import Plane, colour_scale, draw_map, with_unit
from ..sections import View
from .overlays import draw_boundaries, draw_contours, draw_horizons, draw_logs, draw_stations
from .quantities import Quantity
from .record import TomogramRecord, site_of

_MOST_RAYS = 1000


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
    if opacity is not None and (view.is_section or quantity.horizons is not None):
        draw_boundaries(ax, tomogram, view)
    if quantity.horizons is not None:
        draw_contours(ax, view, quantity)
        if view.is_section:
            draw_horizons(ax, tomogram, view, quantity.horizons)
        draw_logs(ax, tomogram, view, quantity)
        draw_stations(ax, tomogram, view)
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
    draw_stations(ax, tomogram, view)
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
    # The maps that are read as ground, and so faded, are blended. The others show their cells.
    look: dict[str, Any] = {"interpolation": "nearest" if opacity is None else "bilinear"}
    look |= {"opacity": opacity, "length_unit": unit, "elevation": heights}
    draw_map(ax, values, Plane(view.grid), colours, **look)
    ax.set_xlabel(with_unit(view.names[0], unit), parse_math=False)
    caption = view.caption
    if not view.is_section:
        ax.invert_yaxis()
        if np.abs(ax.get_ylim()).max() >= 1e4:  # Northings are too long to lie across the margin.
            ax.yaxis.set_major_locator(MaxNLocator(3))
            ax.tick_params("y", labelrotation=90)
        ax.set_ylabel(with_unit(view.names[1], unit), parse_math=False)
        name, sign = ("elevation", -1) if elevation else ("depth", 1)
        level = round(sign * view.origin[-1], 1 - math.floor(math.log10(view.model.spacing[-1])))
        caption = f"{name} {level + 0.0:.10g} {unit}".replace("-", "−")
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
