"""Pictures of how a model fits its picks."""

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ...core.types import Array
from ...io.points import distinct
from ...plot.maps import with_unit
from .record import TomogramRecord, site_of

_MOST_GATHERS = 9
_WIDEST_RESIDUAL = 5


def draw_curves(ax: Axes, tomogram: TomogramRecord) -> None:
    """Picked and predicted times of some gathers, along their line of stations or by offset."""
    survey, picks = site_of(tomogram).survey, tomogram.picks
    ends = sorted([survey.sources, survey.receivers], key=lambda points: len(distinct(points)[0]))
    labels = distinct(ends[0])[1]
    sizes = np.bincount(labels)
    full = np.flatnonzero(sizes >= 0.4 * np.percentile(sizes, 90))
    shown = full[np.unique(np.linspace(0, len(full) - 1, _MOST_GATHERS).round().astype(int))]
    gathers = [np.flatnonzero(labels == label) for label in shown]
    name, places = _abscissa(tomogram, ends[1], gathers)
    for gather, colour in zip(gathers, matplotlib.color_sequences["tab10"], strict=False):
        ax.plot(places[gather], picks.times[gather], "o", color=colour, markersize=2.6, mew=0)
        along, times = places[gather], tomogram.predicted[gather]
        if name == "Offset":
            ax.plot(along, times, "k.", markersize=1.6, mew=0, zorder=3)
            continue
        if name == "x" and along.min() < (shot := ends[0][gather[0], 0]) < along.max():
            start = 0 if tomogram.delays is None else np.median(tomogram.delays[gather])
            along, times = np.append(along, shot), np.append(times, start)
        order = np.argsort(along)
        ax.plot(along[order], times[order], color=colour, linewidth=0.9)
    predicted = {"marker": ".", "ls": "", "ms": 2} if name == "Offset" else {"linewidth": 0.9}
    keys = [
        Line2D([], [], color="0.4", marker="o", markersize=3, ls="", label="picked"),
        Line2D([], [], color="k" if name == "Offset" else "0.4", label="predicted", **predicted),
    ]
    ax.legend(
        handles=keys,
        ncols=2,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        borderaxespad=0,
        frameon=False,
    )
    ax.set_title(f"Times of {len(gathers)} of {labels.max() + 1} gathers", loc="left")
    ax.set_xlabel(with_unit(name, site_of(tomogram).length_unit), parse_math=False)
    ax.set_ylabel(with_unit("Time", picks.time_unit))
    ax.ticklabel_format(useOffset=False)
    ax.spines[["top", "right"]].set_visible(False)


def draw_residuals(ax: Axes, tomogram: TomogramRecord) -> None:
    """The residuals in standard deviations, beside the normal curve that they should follow."""
    scaled = (tomogram.residuals / tomogram.errors)[site_of(tomogram).survey.used]
    limit = max(_WIDEST_RESIDUAL, 1.5 * np.percentile(np.abs(scaled), 90))
    edges, width = np.linspace(-limit, limit, 41, retstep=True)
    # The outermost bins also hold everything beyond them.
    ax.stairs(np.histogram(scaled.clip(-limit, limit), edges)[0], edges, fill=True, color="#7fa6c9")
    along = np.linspace(-limit, limit, 401)
    normal = scaled.size * width * np.exp(-(along**2) / 2) / np.sqrt(2 * np.pi)
    ax.plot(along, normal, "k", linewidth=0.9, label="expected")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, frameon=False)
    ax.set_title("Residuals", loc="left")
    ax.set(xlabel="(picked − predicted) / error", ylabel="Picks", xlim=(-limit, limit))
    ax.spines[["top", "right"]].set_visible(False)


def _abscissa(tomogram: TomogramRecord, stations: Array, gathers: list[Array]) -> tuple[str, Array]:
    """What varies along every gather, and its value for each pick."""
    survey = site_of(tomogram).survey
    spans = np.array([np.ptp(stations[gather], axis=0) for gather in gathers])
    if (spans[:, :-1].max(axis=1) < 0.3 * spans[:, -1]).all():
        return (
            ("Elevation", -stations[:, -1])
            if tomogram.picks.elevation
            else ("Depth", stations[:, -1])
        )
    if stations.shape[1] == 2 and survey.ground:
        burial = survey.ground.burial(stations)
        if burial.max() < 0.05 * np.ptp(stations[:, 0]):
            return "x", stations[:, 0]
    return "Offset", survey.offsets * survey.stretch
