"""The one-page report of a tomogram: where each panel goes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...core.summary import printable
from ...core.types import Array
from ...plot.maps import colour_bar
from ..sections import View
from .depths import Horizons
from .fit_panels import draw_curves, draw_residuals
from .panels import Quantity, draw_quantity, draw_rays, draw_traces, quantities
from .record import TomogramRecord, fit_in_words, kind_in_words, site_of
from .views import map_views, sections

# In inches: the page, and the room for text around each panel.
_PAGE, _EDGE, _HEADER = 12.0, 0.1, 0.7
_LEFT, _BAR, _ABOVE, _BELOW = 0.72, 0.72, 0.34, 0.52
_ROW, _FIT_HEIGHT = _PAGE - 3 * _EDGE, 2.3
# A section that true aspect would make thinner than this is stretched, and says so.
_THINNEST = 0.7
_STYLE: Any = {"font.size": 9, "axes.titlesize": 10, "axes.linewidth": 0.6, "legend.fontsize": 8.5}


class Panel(NamedTuple):
    """Something to draw, in axes whose top left corner and size are in inches within a row."""

    draw: Callable[[Axes], object]
    left: float
    top: float
    width: float
    height: float


def draw_report(
    figure: Figure, tomogram: TomogramRecord, title: str | None, horizons: Horizons
) -> Figure:
    """Fill an empty figure, and give it the size that true aspect needs."""
    upright = sections(tomogram.grid, site_of(tomogram).survey, tomogram.coverage)
    lay_out = _rows_2d if len(upright) == 1 else _rows_3d
    rows = lay_out(tomogram, quantities(tomogram, horizons), upright)
    heights = [max(panel.top + panel.height for panel in row) + _BELOW for row in rows]
    page = np.array([_PAGE, _HEADER + sum(heights) + 0.05])
    figure.set_size_inches(*page)
    figure.set_layout_engine("none")
    with matplotlib.rc_context(_STYLE):
        for row, top in zip(rows, page[1] - _HEADER - np.cumsum([0, *heights]), strict=False):
            for panel in row:
                corner = _EDGE + panel.left, top - panel.top - panel.height
                box = np.array([corner, (panel.width, panel.height)]) / page
                panel.draw(figure.add_axes(tuple(box.ravel())))
        heading = printable(title or "Traveltime tomography")
        line: dict[str, Any] = {"transform": figure.dpi_scale_trans, "parse_math": False}
        figure.text(_EDGE + _LEFT, page[1] - 0.35, heading[:90], size=13, weight="bold", **line)
        figure.text(_EDGE + _LEFT, page[1] - 0.57, _facts(tomogram), color="0.3", **line)
    return figure


def _facts(tomogram: TomogramRecord) -> str:
    settings, unit = site_of(tomogram).settings, tomogram.picks.time_unit or ""
    estimated = "estimated " * (settings["error_from"] == "estimate")
    facts = [
        f"{len(tomogram.picks):,} picks, {settings['rays']} rays, {kind_in_words(tomogram)}",
        fit_in_words(tomogram),
        f"rms {tomogram.rms:.3g} {unit}",
        f"{estimated}error {settings['error']:.3g} {unit}",
        f"{np.nansum(tomogram.resolution):.0f} resolved parameters",
    ]
    return "   ·   ".join(fact.strip() for fact in facts)


def _rows_2d(
    tomogram: TomogramRecord, maps: list[Quantity], upright: list[View]
) -> list[list[Panel]]:
    """Wide models are stacked, and tall ones set side by side."""
    (view,) = upright

    def row(contents: list[Quantity | None], parts: int, tallest: float) -> list[Panel]:
        size = view.size * min((_ROW / parts - _LEFT - _BAR) / view.size[0], tallest / view.size[1])
        size = np.maximum(size, _THINNEST)
        return [
            Panel(drawing(quantity, size), part * _ROW / parts + _LEFT, _ABOVE, *size)
            for part, quantity in enumerate(contents)
        ]

    def drawing(quantity: Quantity | None, size: Array) -> Callable[[Axes], None]:
        def draw(ax: Axes) -> None:
            if quantity is None:
                draw_rays(ax, tomogram, view)
            else:
                draw_quantity(ax, tomogram, view, quantity)
                ax.set_title(quantity.title, loc="left", parse_math=False)
                colour_bar(ax, quantity.colours)
            across, down = size / view.size
            if (stretch := max(across / down, down / across)) > 1.05:
                ax.set_aspect("auto")
                label = ax.xaxis.label
                label.set_text(
                    f"{label.get_text()}, {'x' if across > down else 'z'} stretched {stretch:.1f}×"
                )

        return draw

    velocity, coverage, resolution, std = maps
    if view.size[0] > 6 * view.size[1]:
        strips = (row([each], 1, 4.2) for each in (velocity, None, coverage, resolution, std))
        return [*strips, _fit(tomogram, 0, _FIT_HEIGHT)]
    if view.size[0] > 1.6 * view.size[1]:
        halves = row([None, coverage], 2, 2.8), row([resolution, std], 2, 2.8)
        return [row([velocity], 1, 4.2), *halves, _fit(tomogram, 0, _FIT_HEIGHT)]
    if view.size[0] > 0.9 * view.size[1]:
        large, small = row([velocity, None], 2, 4.2), row([coverage, resolution, std], 3, 2.8)
        return [large, small, _fit(tomogram, 0, _FIT_HEIGHT)]
    rays = row([None], 4, 3.2)
    fit = _fit(tomogram, _ROW / 4, max(rays[0].height, _FIT_HEIGHT))
    return [row([velocity, coverage, resolution, std], 4, 4.6), rays + fit]


def _rows_3d(
    tomogram: TomogramRecord, maps: list[Quantity], upright: list[View]
) -> list[list[Panel]]:
    """For each quantity, map views and then two sections, all to one scale."""
    plan = map_views(tomogram.grid, tomogram.coverage, 1)[0].size
    height, widths = upright[0].size[1], [view.size[0] for view in upright]
    parts = 2 if height > 1.5 * max(widths) else 1
    room, between = _ROW / parts - _BAR, _ABOVE + _BELOW - 0.12
    # Sections that lie flat are stacked, beside one large map.
    stacked = 1.5 * height < plan[1]
    across = plan[0] + (max(widths) if stacked else sum(widths))
    scale = min((room - 3 * _LEFT) / across, 4.0 / height, 3.0 / plan[1])
    count = int(np.clip((scale * height + between) // (scale * plan[1] + between), 1, 3))

    def group(quantity: Quantity, left: float) -> list[Panel]:
        panels = []
        for index, view in enumerate(map_views(tomogram.grid, tomogram.coverage, count)):
            drop = index * scale * (height - plan[1]) / max(count - 1, 1)
            draw = drawing(quantity, view, first=not index)
            panels.append(Panel(draw, left + _LEFT, _ABOVE + 0.22 + drop, *scale * plan))
        left, top = left + 2 * _LEFT + stacked * _BAR + scale * plan[0], _ABOVE + 0.22
        for view in upright:
            panels.append(Panel(drawing(quantity, view), left, top, *scale * view.size))
            left += 0 if stacked else _LEFT + scale * view.size[0]
            top += (between + scale * height) * stacked
        return panels

    def drawing(quantity: Quantity, view: View, first: bool = False) -> Callable[[Axes], None]:
        def draw(ax: Axes) -> None:
            draw_quantity(ax, tomogram, view, quantity)
            if first:
                above: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
                ax.annotate(quantity.title, (0, 1), (0, 22), size=11, parse_math=False, **above)
                draw_traces(ax, upright)
            if first if stacked else view is upright[-1]:
                colour_bar(ax, quantity.colours)

        return draw

    groups = [group(each, i % parts * _ROW / parts) for i, each in enumerate(maps)]
    rows = groups if parts == 1 else [groups[0] + groups[1], groups[2] + groups[3]]
    return [*rows, _fit(tomogram, 0, _FIT_HEIGHT)]


def _fit(tomogram: TomogramRecord, left: float, height: float) -> list[Panel]:
    room = _ROW - left - 2 * _LEFT - _BAR - 0.2
    second = left + 2 * _LEFT + 0.68 * room + 0.2
    return [
        Panel(lambda ax: draw_curves(ax, tomogram), left + _LEFT, _ABOVE, 0.68 * room, height),
        Panel(lambda ax: draw_residuals(ax, tomogram), second, _ABOVE, 0.32 * room, height),
    ]
