"""Several maps in one figure."""

import math
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core.types import Array
from .maps import model, planes_of
from .views import View

_BLANK = "0.85"


class Panel(NamedTuple):
    """What one ``view`` shows of a whole model's ``values``. ``style`` is passed to ``model``."""

    values: Array
    view: View
    title: str
    style: dict[str, Any]
    point: Array | None = None


def draw_panels(panels: list[Panel], columns: int, length_unit: str | None) -> Figure:
    """Maps in rows of up to ``columns``, or fewer if they are wide."""
    largest = max((panel.view for panel in panels), key=lambda view: view.cells.size)
    aspect, slices = _aspect(largest), 3 if largest.grid.ndim == 3 else 1
    is_alone = all(panel.view is largest for panel in panels)
    columns = 1 if (is_alone and aspect > 2) or slices > 1 else min(columns, len(panels))
    width = min(3.2 * aspect, 7.5 if columns == 1 else 11 / columns)
    heights = [
        max(max(width / _aspect(panel.view), 0.8) for panel in panels[first : first + columns]) + 1
        for first in range(0, len(panels), columns)
    ]
    size = columns * (width + 1.2 + 0.7 * slices), sum(heights) + 0.4
    figure = plt.figure(figsize=size, layout="constrained")
    slots = figure.add_gridspec(len(heights), columns, height_ratios=np.subtract(heights, 0.8))
    for index, panel in enumerate(panels):
        with plt.rc_context({"axes.facecolor": _BLANK} if panel.view.grid.ndim > 1 else {}):
            draw_panel(figure.add_subplot(slots[index]), panel, length_unit)
    return figure


def draw_panel(ax: Axes, panel: Panel, length_unit: str | None) -> None:
    """One map, with what is not finite left blank."""
    view, figure = panel.view, ax.figure
    values, before = view.of(panel.values).real, set(figure.axes) - {ax}
    style = {"through": panel.point, "length_unit": length_unit, **panel.style}
    shown = np.where(np.isfinite(values), values, np.nan)
    model(shown, view.grid, ax=ax, title=view.titled(panel.title), **style)
    if panel.point is not None and view.grid.ndim == 2:
        ax.plot(*panel.point, "o", color="k", fillstyle="none", markersize=14, mew=0.6)
    if view.is_timed:
        down = "Time sample" if view.grid.spacing[-1] == 1 else "Time"
        for each in set(figure.axes) - before:
            if view.grid.ndim == 1:
                each.set_xlabel(down)
            elif each.get_ylabel().startswith("Depth"):
                each.set(ylabel=down, aspect="auto")
    elif view.name and view.grid.ndim == 1 and view.grid.spacing[0] == 1:
        ax.set_xlabel("Index")


def _aspect(view: View) -> float:
    """Width over height. Time has no scale in common with distance."""
    if view.grid.ndim == 1:
        return 4
    if view.is_timed:
        return 1.2 * math.comb(view.grid.ndim, 2)
    sizes = [plane.size for plane in planes_of(view.grid)]
    return float(sum(size[0] for size in sizes) / max(size[1] for size in sizes))
