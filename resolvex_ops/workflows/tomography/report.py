"""The one-page report of a tomogram."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import matplotlib
import numpy as np
import scipy.ndimage
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ...core.types import Array
from ...io.points import distinct
from ...plot.maps import Plane, colour_bar, colour_scale, draw_map, planes_of, with_unit
from .fit import draw_curves, draw_residuals
from .tomogram import Tomogram

# In inches: the page, and the room for text around each panel.
_PAGE, _HEADER = 12.0, 0.7
_LEFT, _BAR, _ABOVE, _BELOW = 0.72, 0.72, 0.34, 0.52
_MOST_RAYS = 600
_STYLE = {"font.size": 9, "axes.titlesize": 10, "axes.linewidth": 0.6, "legend.fontsize": 8.5}


class Panel(NamedTuple):
    """Something to draw, in axes of this size in inches, with room on their right."""

    draw: Callable[[Axes], object]
    width: float
    height: float
    right: float = _BAR


class Map(NamedTuple):
    """One quantity on the grid."""

    title: str
    values: Array
    colours: ScalarMappable
    opacity: Array | None = None


def draw_report(figure: Figure, tomogram: Tomogram, title: str | None) -> Figure:
    """Fill an empty figure, and give it the size that true aspect needs."""
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        rows = _rows(tomogram)
        heights = [_ABOVE + max(panel.height for panel in row) + _BELOW for row in rows]
        page = np.array([_PAGE, _HEADER + sum(heights) + 0.05])
        figure.set_size_inches(*page)
        figure.set_layout_engine("none")
        for row, top in zip(rows, page[1] - _HEADER - np.cumsum([0, *heights]), strict=False):
            left = 0.1
            for panel in row:
                corner = left + _LEFT, top - _ABOVE - panel.height
                box = np.array([corner, (panel.width, panel.height)]) / page
                panel.draw(figure.add_axes(tuple(box.ravel())))
                left += _LEFT + panel.width + panel.right
        heading = "".join(c if c.isprintable() else "?" for c in title or "Traveltime tomography")
        line = {"transform": figure.dpi_scale_trans, "parse_math": False}
        figure.text(0.1 + _LEFT, page[1] - 0.35, heading[:90], size=13, weight="bold", **line)
        figure.text(0.1 + _LEFT, page[1] - 0.57, _facts(tomogram), color="0.3", **line)
    return figure


def _facts(tomogram: Tomogram) -> str:
    settings, unit = tomogram._settings, tomogram.picks.time_unit or ""
    estimated = "estimated " * (settings["error_from"] == "estimate")
    facts = [
        f"{len(tomogram.picks):,} picks, {settings['rays']} rays",
        tomogram._fit,
        f"rms {tomogram.rms:.3g} {unit}",
        f"{estimated}error {settings['error']:.3g} {unit}",
        f"{np.nansum(tomogram.resolution):.0f} resolved parameters",
    ]
    return "   ·   ".join(fact.strip() for fact in facts)


def _rows(tomogram: Tomogram) -> list[list[Panel]]:
    """Wide models are stacked, and tall ones set side by side."""
    planes = planes_of(tomogram.grid, _focus(tomogram))
    velocity, *others = _maps(tomogram)
    aspect = sum(plane.size[0] for plane in planes) / max(plane.size[1] for plane in planes)

    def group(
        quantity: Map | None, across: int, tallest: float, planes: list[Plane] = planes
    ) -> list[Panel]:
        """The panels of a quantity, or of the rays, in one of ``across`` equal parts of a row."""
        room = (_PAGE - 0.2) / across - _LEFT * len(planes) - _BAR
        widths, heights = np.transpose([plane.size for plane in planes])
        scale = min(room / widths.sum(), tallest / heights.max())
        panels = []
        for plane in planes:
            draw = _draw_rays if quantity is None else functools.partial(_draw, quantity, planes)
            right = (room - scale * widths.sum() + _BAR) * (plane is planes[-1])
            width, height = np.maximum(scale * plane.size, 0.01)
            panels.append(Panel(functools.partial(draw, tomogram, plane), width, height, right))
        return panels

    def fit(taken: float, height: float) -> list[Panel]:
        room = _PAGE - 0.2 - taken - 2 * _LEFT - _BAR - 0.2
        return [
            Panel(lambda ax: draw_curves(ax, tomogram), 0.68 * room, height, 0.2),
            Panel(lambda ax: draw_residuals(ax, tomogram), 0.32 * room, height),
        ]

    if len(planes) == 3:
        if aspect > 2:
            return [*(group(each, 1, 2.6) for each in (velocity, *others)), fit(0, 2.3)]
        pairs = (velocity, others[0]), others[1:]
        return [*(group(a, 2, 4) + group(b, 2, 4) for a, b in pairs), fit(0, 2.3)]
    if aspect > 1.1:
        pairs = (None, others[0]), others[1:]
        halves = [group(a, 2, 2.8) + group(b, 2, 2.8) for a, b in pairs]
        return [group(velocity, 1, 4.2), *halves, fit(0, 2.3)]
    maps = [panel for each in (velocity, *others) for panel in group(each, 4, 4.6)]
    rays = group(None, 4, max(min(maps[0].height, 3.2), 2.3))
    return [maps, rays + fit((_PAGE - 0.2) / 4, max(rays[0].height, 2.3))]


def _maps(tomogram: Tomogram) -> list[Map]:
    unit, covered = tomogram._velocity_unit, tomogram.coverage > 0
    slowest, fastest = np.percentile(tomogram.velocity[covered], (0.1, 99.9))
    limits = (slowest, fastest) if fastest > 1.001 * slowest else None
    speeds = colour_scale(tomogram.velocity, limits=limits, log=fastest > 3 * slowest)
    spread = np.nanmax(tomogram.std) > 5 * np.nanmin(tomogram.std)
    deviations = colour_scale(tomogram.std, cmap="magma_r", log=spread)

    def where_rays_go(title: str, values: Array, cmap: str) -> Map:
        most = max(np.percentile(values[covered], 99.9), 1e-12)
        least = np.clip(np.percentile(values[covered], 5), most / 1000, most / 10)
        shown = np.where(covered, np.maximum(values, least), np.nan)
        return Map(title, shown, colour_scale(shown, limits=(least, most), cmap=cmap, log=True))

    return [
        Map(with_unit("Velocity", unit), tomogram.velocity, speeds, _opacity(covered)),
        where_rays_go(
            with_unit("Coverage", tomogram.picks.length_unit), tomogram.coverage, "cividis"
        ),
        where_rays_go("Resolution", tomogram.resolution, "plasma"),
        Map(with_unit("Standard deviation", unit), tomogram.std, deviations),
    ]


def _opacity(covered: Array) -> Array:
    """Full among the rays, small gaps included, and faint away from them."""
    near = scipy.ndimage.gaussian_filter(covered.astype(float), max(1, max(covered.shape) / 80))
    return 0.25 + 0.75 * np.clip(near / min(0.3, np.median(near[covered])), 0, 1)


def _focus(tomogram: Tomogram) -> Array:
    """The middle of the rays, for slices to pass through."""
    grid = tomogram.grid
    cell = np.add(scipy.ndimage.center_of_mass(np.nan_to_num(tomogram.coverage)), 0.5)
    return grid.origin + cell * grid.spacing


def _draw(quantity: Map, planes: list[Plane], tomogram: Tomogram, plane: Plane, ax: Axes) -> None:
    values, picks = quantity.values, tomogram.picks
    if _is_section(plane) and tomogram._settings["rays"] == "bent":
        # The top cells are carried up to the ground, which then cuts them off along its own line.
        top = tomogram._domain.active.argmax(axis=-1)[..., None]
        values = np.take_along_axis(values, np.maximum(np.arange(values.shape[-1]), top), axis=-1)
    labels = {"length_unit": picks.length_unit, "elevation": picks.elevation}
    draw_map(ax, values, plane, quantity.colours, opacity=quantity.opacity, **labels)
    _draw_survey(tomogram, plane, ax, stations=quantity.opacity is not None)
    if len(planes) == 1:
        ax.set_title(quantity.title, loc="left", parse_math=False)
    if plane is planes[-1]:
        colour_bar(ax, quantity.colours, quantity.title if len(planes) > 1 else None)


def _draw_rays(tomogram: Tomogram, plane: Plane, ax: Axes) -> None:
    picks, blank = tomogram.picks, np.full(tomogram.grid.shape, np.nan)
    labels = {"length_unit": picks.length_unit, "elevation": picks.elevation}
    draw_map(ax, blank, plane, colour_scale(blank), **labels)
    paths = tomogram.rays.paths()
    count = min(len(paths), _MOST_RAYS)
    shown = [paths[i] for i in np.random.default_rng(0).choice(len(paths), count, replace=False)]
    lines = LineCollection(shown, colors="#1b3a5c", linewidths=0.3, alpha=0.45, zorder=2.1)
    ax.add_collection(lines, autolim=False)
    _draw_survey(tomogram, plane, ax, stations=True)
    ax.set_title("Rays" if count == len(paths) else f"{count} of the rays", loc="left")


def _draw_survey(tomogram: Tomogram, plane: Plane, ax: Axes, *, stations: bool) -> None:
    """The ground, and the stations in or near the plane."""
    survey, grid = tomogram._survey, tomogram.grid
    if survey.ground and _is_section(plane):
        along = np.linspace(*ax.get_xlim(), 500)
        places = np.repeat(along[:, None], grid.ndim - 1, axis=1)
        if plane.normal is not None:
            places[:, plane.normal] = grid.centers[plane.normal][plane.index]
        sky = grid.origin[-1] - 0.03 * plane.size[1]
        depths = np.maximum(survey.ground.depth_at(places), sky)
        if tomogram._settings["rays"] == "bent":
            ax.fill_between(along, sky, depths, color="white", linewidth=0)
        ax.plot(along, depths, "k", linewidth=0.7, zorder=2.2)
        ax.set_ylim(grid.edges[-1][-1], sky)
        ax.spines[["top", "right"]].set_visible(False)
    if not stations:
        return
    kinds = (survey.receivers, "v", 2.6, "black"), (survey.sources, "o", 3.0, "#e8482b")
    for points, marker, size, colour in kinds:
        points = distinct(points)[0]
        if plane.normal is not None and _is_section(plane):
            away = np.abs(points[:, plane.normal] - grid.centers[plane.normal][plane.index])
            points = points[away <= 1.5 * grid.spacing[plane.normal]]
        style = {"markersize": size, "color": colour, "mew": 0, "clip_on": False, "zorder": 4}
        ax.plot(*points[:, plane.axes].T, marker, scalex=False, scaley=False, **style)


def _is_section(plane: Plane) -> bool:
    return plane.normal != 2
