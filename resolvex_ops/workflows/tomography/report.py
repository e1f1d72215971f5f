"""The one-page report of a tomogram: where each panel goes."""

import itertools
import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...core.errors import Caution
from ...core.summary import printable
from ...plot.maps import colour_bar
from ..sections import View
from .checkerboard import Checkerboard
from .depths import Horizons
from .fit_panels import draw_curves, draw_residuals
from .overlays import key_of
from .panels import draw_quantity, draw_rays, draw_traces
from .quantities import Quantity, depth_quantities, optional_quantities, quantities, signed
from .record import TomogramRecord, fit_in_words, kind_in_words, site_of
from .reliability import among_rays
from .site_panels import site_panels
from .style import Style
from .views import map_views, sections

# In inches: the page, and the room for text around each panel.
_PAGE, _EDGE, _HEADER, _LINE = 12.0, 0.1, 0.46, 0.165
_LEFT, _BAR, _ABOVE, _BELOW = 0.72, 0.72, 0.34, 0.52
_ROW, _FIT_HEIGHT = _PAGE - 3 * _EDGE, 2.3
# A section that true aspect would make thinner than this is stretched, and says so.
_THINNEST = 0.7
_KEYS = 8  # in a line of the legend
_STYLE: Any = {"font.size": 9, "axes.titlesize": 10, "axes.linewidth": 0.6, "legend.fontsize": 8.5}


class Panel(NamedTuple):
    """Something to draw, in axes whose top left corner and size are in inches within a row."""

    draw: Callable[[Axes], object]
    left: float
    top: float
    width: float
    height: float


def draw_report(
    figure: Figure, tomogram: TomogramRecord, title: str | None, horizons: Horizons, style: Style
) -> Figure:
    """Fill an empty figure, and give it the size that true aspect needs."""
    upright = _sections(tomogram, horizons)
    maps, others = quantities(tomogram, horizons, style), optional_quantities(tomogram)
    cautions = [note for note in tomogram.notes if isinstance(note, Caution)]
    remarks = [note for note in tomogram.notes if note not in cautions]
    if style.velocity_only:
        others = others[: tomogram.change is not None]
        rows, remarks = _rows_of(tomogram, [maps[0], *others], upright), []
    elif len(upright) == 1:
        rows = _rows_2d(tomogram, maps, others, *upright)
    else:
        rows = _rows_3d(tomogram, [*maps[:2], *others, *maps[2:]], upright)
        rows += _last_rows(tomogram, [])
    if len(upright) > 1:
        (plan,), depths = (
            map_views(tomogram.grid, tomogram.coverage, 1),
            depth_quantities(tomogram, horizons),
        )
        rows[1:1] = [_row(tomogram, plan, depths[i : i + 2], 3.0) for i in range(0, len(depths), 2)]
    if others:
        remarks.append("A change or an anisotropy is pale within two standard deviations of 0.")
    if maps[0].values is not tomogram.velocity:
        remarks.append("The velocity is drawn without streaks that are within its error bars.")
    heading, key = title or "Traveltime tomography", key_of(tomogram, maps[0])
    return _page(figure, rows, heading, _facts(tomogram), cautions, " ".join(remarks), key)


def draw_checkerboard(
    figure: Figure, tomogram: TomogramRecord, title: str | None, test: Checkerboard
) -> Figure:
    """The checkers that were put in, and what came back, on one scale."""
    upright = _sections(tomogram, {})
    most, opacity = 150 * test.facts["amplitude"], 0.15 + 0.85 * among_rays(tomogram)
    back = signed("Recovered (%), faded away from the rays", 100 * test.recovered, most)
    maps = [
        signed("Put in (% of velocity)", 100 * test.pattern, most),
        back._replace(opacity=opacity, outlined=test.pattern),
    ]
    heading = f"Checkerboard test of {title}" if title else "Checkerboard test"
    return _page(figure, _rows_of(tomogram, maps, upright), heading, [str(test)])


def _sections(tomogram: TomogramRecord, horizons: Horizons) -> list[View]:
    """They reach half as deep again as the rays, the logs and the horizons do."""
    site, grid = site_of(tomogram), tomogram.grid
    levels = [grid.centers[-1][np.nonzero(tomogram.coverage > 0)[-1]]]
    levels += [np.ravel(site.domain.surface + depth) for *_, depth, _ in horizons.values()]
    levels += [] if site.marks.logs is None else [site.marks.logs[:, -3]]
    reach = np.nanmax(np.concatenate(levels)) - grid.origin[-1]
    count = min(math.ceil(1.5 * reach / grid.spacing[-1]) + 2, grid.shape[-1])
    return [
        replace(view, grid=replace(view.grid, shape=(view.grid.shape[0], count)))
        for view in sections(grid, site.survey, tomogram.coverage)
    ]


def _page(
    figure: Figure,
    rows: list[list[Panel]],
    heading: str,
    facts: list[str],
    cautions: Sequence[str] = (),
    remarks: str = "",
    key: Sequence[Artist] = (),
) -> Figure:
    """Rows of panels, with the warnings and the key above them and the other notes below."""
    stated, below = (
        [line for each in facts for line in _lines(each, 9, 2)],
        _lines(remarks, 7.5, 10),
    )
    above = [line for each in cautions for line in _lines(f"Warning: {each}", 9, 5)]
    drops = _HEADER + np.cumsum([0, *(_LINE * len(each) + 0.06 for each in (stated, above))])
    header = drops[-1] + _LINE * math.ceil(len(key) / _KEYS)
    heights = [max(panel.top + panel.height for panel in row) + _BELOW for row in rows]
    page = np.array([_PAGE, header + sum(heights) + _LINE * len(below) + 0.1])
    figure.set_size_inches(*page)
    figure.set_layout_engine("none")

    def write(text: str, drop: float, **font: Any) -> None:
        place = (_EDGE + _LEFT) / page[0], 1 - drop / page[1]
        figure.text(*place, text, parse_math=False, **font)

    with matplotlib.rc_context(_STYLE):
        for row, top in zip(rows, page[1] - header - np.cumsum([0, *heights]), strict=False):
            for panel in row:
                corner = _EDGE + panel.left, top - panel.top - panel.height
                box = np.array([corner, (panel.width, panel.height)]) / page
                panel.draw(figure.add_axes(tuple(box.ravel())))
        write(printable(heading)[:90], 0.35, size=13, weight="bold")
        write("\n".join(stated), drops[0], color="0.3", va="top", linespacing=1.3)
        if above:
            write("\n".join(above), drops[1], color="#b71c1c", va="top", linespacing=1.3)
        if key:
            anchor = (_EDGE + _LEFT) / page[0], 1 - drops[2] / page[1]
            plain: dict[str, Any] = {"frameon": False, "borderpad": 0, "borderaxespad": 0}
            plain |= {"handlelength": 1.4, "handletextpad": 0.4, "columnspacing": 1.3}
            figure.legend(handles=key, ncols=_KEYS, loc=2, bbox_to_anchor=anchor, **plain)
        if below:
            write("\n".join(below), header + sum(heights) + 0.05, color="0.35", size=7.5, va="top")
    return figure


def _lines(text: str, size: float, most: int) -> list[str]:
    """Text in a font of so many points, whose letters average under 0.54 of that in width."""
    width = int((_ROW - _LEFT - 0.2) * 72 / (0.54 * size))
    return textwrap.wrap(
        printable(text), width, max_lines=most, placeholder=" … (see summary.json)"
    )


def _facts(tomogram: TomogramRecord) -> list[str]:
    settings, unit = site_of(tomogram).settings, tomogram.picks.time_unit or ""
    estimated = "estimated " * (settings["error_from"] == "estimate")
    facts = [
        f"{len(tomogram.picks):,} picks, {settings['rays']} rays, {kind_in_words(tomogram)}",
        fit_in_words(tomogram),
        f"rms {tomogram.rms:.3g} {unit}",
        f"{estimated}error {settings['error']:.3g} {unit}",
        f"{np.nansum(tomogram.resolution):.1f} resolved parameters",
    ]
    if tomogram.delays is not None and tomogram.delays_std is not None:
        name = "shift" if settings["delays"] == "shift" else "median delay"
        delay, std = (
            np.format_float_positional(np.median(each), digits, fractional=False, trim="-")
            for each, digits in ((tomogram.delays, 3), (tomogram.delays_std, 2))
        )
        facts.append(f"{name} {delay.replace('-', '−')} ± {std} {unit}")
    facts = [fact.strip() for fact in facts]
    is_short = len(_lines("   ·   ".join(facts), 9, 2)) == 1
    return ["   ·   ".join(line) for line in ([facts] if is_short else [facts[:2], facts[2:]])]


def _rows_of(
    tomogram: TomogramRecord, maps: list[Quantity], upright: list[View]
) -> list[list[Panel]]:
    """Maps as large as the page allows, in pairs unless they are wide."""
    if len(upright) > 1:
        return _rows_3d(tomogram, maps, upright)
    (view,) = upright
    parts = 1 if view.size[0] > 2.5 * view.size[1] or len(maps) == 1 else 2
    return [_row(tomogram, view, maps[i : i + parts], 4.2) for i in range(0, len(maps), parts)]


def _rows_2d(
    tomogram: TomogramRecord, maps: list[Quantity], others: list[Quantity], view: View
) -> list[list[Panel]]:
    """Wide models are stacked, and tall ones set side by side."""
    velocity, std, resolution, coverage = maps
    row, last = partial(_row, tomogram, view), _last_rows(tomogram, [])
    aspect, extra = view.size[0] / view.size[1], _rows_of(tomogram, others, [view])
    if aspect > 6:
        rest = [row([each], 4.2) for each in (std, resolution, None, coverage)]
        return [row([velocity], 4.2), *extra, *rest, *last]
    if aspect > 1.6:
        rest = [row([std, resolution], 2.8), row([None, coverage], 2.8)]
        return [row([velocity], 4.2), *extra, *rest, *last]
    if aspect > 0.6:
        return [row([velocity, std], 4.8), *extra, row([resolution, coverage, None], 2.8), *last]
    every = [velocity, std, *others, resolution, coverage, None]
    rows = [row(every[i : i + 4], 4.6, parts=4) for i in range(0, len(every) - 1, 4)]
    return rows + (_last_rows(tomogram, row([None], 3.2, parts=4)) if len(every) % 4 == 1 else last)


def _last_rows(tomogram: TomogramRecord, beside: list[Panel]) -> list[list[Panel]]:
    """The logs and the delays, and the fit, which leaves a quarter of its row to one panel."""
    drawings = site_panels(tomogram)
    width = _ROW / (4 if len(drawings) == 1 and not beside else max(len(drawings), 2))
    site = [
        Panel(draw, part * width + _LEFT, _ABOVE, width - _LEFT - 0.3, _FIT_HEIGHT)
        for part, draw in enumerate(drawings)
    ]
    if len(site) == 1 and not beside:
        site, beside = [], site
    height = max([_FIT_HEIGHT, *(panel.height for panel in beside)])
    return [*[site] * bool(site), beside + _fit(tomogram, len(beside) * _ROW / 4, height)]


def _row(
    tomogram: TomogramRecord,
    view: View,
    contents: Sequence[Quantity | None],
    tallest: float,
    parts: int | None = None,
) -> list[Panel]:
    """Sections side by side, in so many parts of the page. None stands for the rays."""
    width = _ROW / (parts or len(contents))
    size = view.size * min((width - _LEFT - _BAR) / view.size[0], tallest / view.size[1])
    size = np.maximum(size, _THINNEST)

    def draw(quantity: Quantity | None, ax: Axes) -> None:
        if quantity is None:
            draw_rays(ax, tomogram, view)
        else:
            draw_quantity(ax, tomogram, view, quantity)
            ax.set_title("")
            ax.set_title(quantity.title, loc="left", parse_math=False)
            colour_bar(ax, quantity.colours)
        across, down = size / view.size
        if (stretch := max(across / down, down / across)) > 1.05:
            ax.set_aspect("auto")
            label = ax.xaxis.label
            label.set_text(
                f"{label.get_text()}, {'x' if across > down else 'z'} stretched {stretch:.1f}×"
            )

    return [
        Panel(partial(draw, quantity), part * width + _LEFT, _ABOVE, *size)
        for part, quantity in enumerate(contents)
    ]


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
    return [[*itertools.chain(*groups[i : i + parts])] for i in range(0, len(groups), parts)]


def _fit(tomogram: TomogramRecord, left: float, height: float) -> list[Panel]:
    room = _ROW - left - 2 * _LEFT - _BAR - 0.2
    second = left + 2 * _LEFT + 0.68 * room + 0.2
    return [
        Panel(lambda ax: draw_curves(ax, tomogram), left + _LEFT, _ABOVE, 0.68 * room, height),
        Panel(lambda ax: draw_residuals(ax, tomogram), second, _ABOVE, 0.32 * room, height),
    ]
