"""Pictures of a model against the site's logs, and of the stations' delays."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.cluster.hierarchy import fclusterdata

from ...core.types import Array
from ...io.points import distinct
from ...plot.maps import with_unit
from ..sections import values_at
from .record import TomogramRecord, site_of

_MOST_LOGS = 3


def site_panels(tomogram: TomogramRecord) -> list[Callable[[Axes], None]]:
    """One for each of the longest logs, and for each kind of station that has delays."""
    site = site_of(tomogram)
    holes = [] if site.marks.logs is None else _holes(tomogram, site.marks.logs)
    ends = [end for end in ("sources", "receivers") if site.settings.get("delays") in (end, "both")]
    return [
        *(partial(_draw_log, tomogram, rows) for rows in holes[:_MOST_LOGS]),
        *(partial(_draw_delays, tomogram, end) for end in ends),
    ]


def _holes(tomogram: TomogramRecord, logs: Array) -> list[Array]:
    """The rows of each hole from the top down, and the longest first. A hole may lean."""
    places, labels = distinct(logs[:, :-3])
    width = 2 * max(tomogram.grid.spacing[:-1])
    holes = fclusterdata(places, width, "distance")[labels] if len(places) > 1 else labels
    parts = [logs[holes == hole] for hole in np.unique(holes)]
    return sorted((rows[rows[:, -3].argsort()] for rows in parts), key=len, reverse=True)


def _draw_log(tomogram: TomogramRecord, rows: Array, ax: Axes) -> None:
    site, grid = site_of(tomogram), tomogram.grid
    points, (measured, error) = rows[:, :-2], rows[:, -2:].T
    # The model is followed down the hole, and on to half as deep again.
    top, bottom = points[[0, -1], -1]
    levels = grid.centers[-1][grid.centers[-1] < bottom + (bottom - top) / 2 + grid.spacing[-1]]
    path = np.column_stack([*(np.interp(levels, points[:, -1], x) for x in points.T[:-1]), levels])
    velocity, std = (values_at(each, grid, path, 0) for each in (tomogram.velocity, tomogram.std))
    sign, name = (-1, "Elevation") if tomogram.picks.elevation else (1, "Depth")
    band = velocity * np.exp(np.outer((-2, 2), std / velocity))
    ax.fill_betweenx(sign * levels, *band, color="#c9dcec", linewidth=0)
    ax.plot(velocity, sign * levels, color="#1b5e9b", label="model")
    ax.errorbar(measured, sign * points[:, -1], xerr=2 * error, fmt="k.", ms=3, lw=0.5, label="log")
    ax.yaxis.set_inverted(sign > 0)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.legend(frameon=False, loc="best", handlelength=1)
    place = ", ".join(f"{n} = {x:.8g}" for n, x in zip("xy", points[0, :-1].round(1), strict=False))
    ax.set_title(f"Log at {place}", loc="left")
    ax.set_xlabel(f"{with_unit('Velocity', site.velocity_unit)}, ± 2 std", parse_math=False)
    ax.set_ylabel(with_unit(name, site.length_unit), parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)


def _draw_delays(tomogram: TomogramRecord, end: str, ax: Axes) -> None:
    site = site_of(tomogram)
    stations, labels = distinct(getattr(site.survey, end))
    mean, std = (
        np.bincount(labels, each) / np.bincount(labels)
        for each in (tomogram.delays, tomogram.delays_std)
    )
    axis = int(np.ptp(stations, axis=0).argmax())
    places, name = stations[:, axis], [*"xy"[: stations.shape[1] - 1], "Depth"][axis]
    if name == "Depth" and tomogram.picks.elevation:
        places, name = -places, "Elevation"
    ax.axhline(0, color="0.6", linewidth=0.6)
    ax.errorbar(places, mean, 2 * std, fmt="o", color="#1b5e9b", ms=3, lw=0.6)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.ticklabel_format(axis="x", style="plain", useOffset=False)
    ax.set_title(f"Delays of the {end}", loc="left")
    ax.set_xlabel(with_unit(name, site.length_unit), parse_math=False)
    ax.set_ylabel(f"{with_unit('Delay', tomogram.picks.time_unit)}, ± 2 std")
    ax.spines[["top", "right"]].set_visible(False)
