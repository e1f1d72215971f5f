"""What is drawn over the velocity: contours, depths, stations, what was known, and their key."""

import itertools
from typing import Any

import numpy as np
import scipy.ndimage
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from ...core.grid import Grid
from ...io.points import distinct
from ..sections import View, centers_of, values_at
from .depths import Horizons, is_seen
from .quantities import Quantity
from .record import TomogramRecord, site_of

_HORIZON_COLOURS = "black", "#6a1b9a", "#c2185b", "#00695c", "#5d4037"
_SOURCE: dict[str, Any] = {"marker": "o", "ms": 3.4, "color": "#e8482b", "mec": "w", "mew": 0.3}
_RECEIVER: dict[str, Any] = {"marker": "v", "ms": 2.8, "color": "black", "mew": 0}
_BOUNDARY: dict[str, Any] = {
    "color": "white",
    "linewidth": 1.1,
    "path_effects": [withStroke(linewidth=2.3, foreground="0.2")],
}


def key_of(tomogram: TomogramRecord, velocity: Quantity) -> list[Artist]:
    """The labelled symbols of a legend."""
    site = site_of(tomogram)
    keys: list[Artist] = [
        Line2D([], [], ls="", label="source", **_SOURCE),
        Line2D([], [], ls="", label="receiver", **_RECEIVER),
        Patch(color=velocity.colours.cmap(0.9), alpha=0.22, label="pale: uncertain, or no rays"),
    ]
    if site.marks.logs is not None:
        keys.append(Line2D([], [], ls="", marker="s", color="w", mec="k", mew=0.6, label="log"))
    if site.domain.sides:
        keys.append(Line2D([], [], label="given boundary", **_BOUNDARY))
    for level, colour in zip(velocity.horizons or (), itertools.cycle(_HORIZON_COLOURS)):
        label = f"depth to {level:g} {site.velocity_unit}".replace("$", r"\$")
        keys.append(Line2D([], [], color=colour, linewidth=1.5, label=label))
    if velocity.horizons:
        keys.append(Line2D([], [], color="k", ls="--", linewidth=0.7, label="± 2 std"))
    return keys


def draw_stations(ax: Axes, tomogram: TomogramRecord, view: View) -> None:
    """Those that lie in the view."""
    survey = site_of(tomogram).survey
    for ends, style in ((survey.receivers, _RECEIVER), (survey.sources, _SOURCE)):
        stations = distinct(ends)[0]
        points = view.project(stations[view.holds(stations)])
        inside = np.abs(points[:, 0] - np.mean(ax.get_xlim())) <= 0.51 * view.size[0]
        fixed: dict[str, Any] = {"scalex": False, "scaley": False, "clip_on": False}
        ax.plot(*points[inside].T, ls="", zorder=4, **fixed, **style)


def draw_contours(ax: Axes, view: View, quantity: Quantity) -> None:
    """Lines of equal value, where the map is not faded."""
    values, levels = view.cut(quantity.values), quantity.contours
    hidden = np.isnan(values) | (view.cut(quantity.opacity) < 0.3)
    if min(values.shape) < 2 or not np.any(levels):
        return
    if isinstance(levels, int):
        rounder = MaxNLocator(levels, steps=(1, 2, 2.5, 5, 10))
        levels = np.asarray(rounder.tick_values(*quantity.colours.get_clim()))
        # At a step they would run together, and the colours show it better.
        steps = np.abs(np.diff(values, prepend=values[:, :1])) > 1.2 * (levels[1] - levels[0])
        hidden |= scipy.ndimage.binary_dilation(steps, np.ones((3, 3)))
        if view.is_section:
            levels = levels[~np.isclose(levels[:, None], [*(quantity.horizons or ())]).any(axis=1)]
    if hidden.all():
        return
    shown = np.ma.masked_where(hidden, values)
    if (levels := levels[(levels > shown.min()) & (levels < shown.max())]).size:
        lines = ax.contour(*view.grid.centers, shown.T, levels, colors="0.15", linewidths=0.45)
        for label in ax.clabel(lines, fmt="%g", fontsize=7, inline_spacing=2):
            label.set_clip_on(False)  # Cut off at the edge, it would read as another number.


def draw_horizons(ax: Axes, tomogram: TomogramRecord, view: View, horizons: Horizons) -> None:
    """The depth to each velocity in a band of two standard deviations, faint where no ray is."""
    grid, along = tomogram.grid, view.grid.centers[0]
    places = view.place(np.column_stack([along, along]))[:, :-1]
    columns = Grid(grid.shape[:-1], grid.spacing[:-1], grid.origin[:-1])
    for found, colour in zip(horizons.values(), itertools.cycle(_HORIZON_COLOURS)):
        maps = site_of(tomogram).domain.surface, *found[-2:], 1.0 * is_seen(tomogram, found[-2])
        top, depth, std, seen = (values_at(each, columns, places, 0) for each in maps)
        band = top + np.maximum(depth - 2 * std, 0), top + depth + 2 * std
        style: dict[str, Any] = {"color": colour, "zorder": 2.3}
        ax.fill_between(along, *band, alpha=0.07, linewidth=0, **style)
        ax.plot(along, np.transpose(band), "--", linewidth=0.7, **style)
        ax.plot(along, top + depth, ":", linewidth=1.0, **style)
        ax.plot(along, np.where(seen, top + depth, np.nan), linewidth=1.5, **style)


def draw_boundaries(ax: Axes, tomogram: TomogramRecord, view: View) -> None:
    """Outlines and interfaces: as they were given, or in 3-D the faces of cells along them."""
    site = site_of(tomogram)
    if tomogram.grid.ndim == 2:
        lines = [np.vstack([points, points[:1]]) for points, _ in site.marks.regions]
        lines += site.marks.interfaces
    else:
        lines, centres, halves = [], centers_of(view.grid), np.diag(view.grid.spacing) / 2
        for side, axis in itertools.product(site.domain.sides, (0, 1)):
            crossed = np.nonzero(np.abs(np.diff(view.cut(side), axis=axis)) > 0.5)
            middles = centres[crossed] + halves[axis]
            lines += list(middles[:, None] + np.outer((-1, 1), halves[1 - axis]))
    ax.add_collection(LineCollection(lines, zorder=2.25, **_BOUNDARY), autolim=False)


def draw_logs(ax: Axes, tomogram: TomogramRecord, view: View, velocity: Quantity) -> None:
    """Each as a strip in the velocity's own colours, which shows where the model departs."""
    if (logs := site_of(tomogram).marks.logs) is None:
        return
    logs = logs[view.holds(logs[:, :-2])]
    colours = velocity.colours.to_rgba(logs[:, -2]) if view.is_section else "white"
    across, down = view.project(logs[:, :-2]).T
    style: dict[str, Any] = {"marker": "s", "linewidths": 0, "zorder": 3, "snap": False}
    ax.scatter(across, down, s=44, color="black", **style)
    ax.scatter(across, down, s=28, color=colours, **style)
