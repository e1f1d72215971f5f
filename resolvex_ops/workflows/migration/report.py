"""One page that shows the images, where to trust them, and how well they fit the traces."""

from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.signal
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...core.types import Array
from ...io.points import distinct
from ...plot.maps import Plane, colour_bar, colour_scale, draw_map, planes_of, with_unit
from .gathers import RATIOS
from .inversion import gain
from .record import MigrationRecord, run_of

_WIDTH, _FOOT = 13.0, 3.2  # inches
_SHOWN_GATHERS = 8
_CLIP = 0.995
_SHADES = "bone_r"
_MOST_MARKS = 300
_MARKS: dict[str, dict[str, Any]] = {
    "Receivers": {"marker": "v", "ms": 3, "color": "tab:cyan", "mew": 0},
    "Sources": {"marker": "*", "ms": 7, "color": "w", "mec": "k", "mew": 0.4},
}


class _Map(NamedTuple):
    title: str
    values: Array
    colours: ScalarMappable
    label: str
    marks_stations: bool = False


def draw(result: MigrationRecord, figure: Figure) -> Figure:
    """Fill an empty figure: two sections a row in 2-D, and three slices of one cube in 3-D."""
    grid, maps = result.grid, _maps(result)
    planes = planes_of(grid, _brightest(result))
    panels = [(each, plane) for each in maps for plane in planes]
    rows = -(-len(panels) // grid.ndim)
    # Very long or very deep images are stretched, and say so.
    shapes = [
        float(np.clip(plane.size[1] / plane.size[0], 0.3, 1.0 if grid.ndim == 3 else 0.75))
        for plane in planes
    ]
    height = rows * (max(shapes) * (_WIDTH / grid.ndim - 1.45) + 0.85)
    heights = [height, *[_FOOT] * (1 if result.gathers is None else 2)]
    figure.set_size_inches(_WIDTH, sum(heights))
    figure.set_layout_engine("constrained")
    parts = figure.add_gridspec(len(heights), height_ratios=heights)
    upper, lower, *last = (figure.add_subfigure(parts[row]) for row in range(len(heights)))
    slots = upper.add_gridspec(rows, grid.ndim)
    for index, (each, plane) in enumerate(panels):
        ax = upper.add_subplot(slots[index])
        _draw_panel(ax, result, each, plane, shapes[index % len(planes)])
        if plane is planes[-1]:
            colour_bar(ax, each.colours, each.label)
    axes = lower.subplots(1, 5)
    _draw_residuals(axes[0], result)
    _draw_spectrum(axes[1], result)
    _draw_shot(axes[2:], result)
    for part in last:
        wide, narrow = part.subplots(1, 2, width_ratios=[4, 1])
        _draw_gathers(wide, result)
        _draw_scan(narrow, result)
    for index, ax in enumerate(ax for part in figure.subfigs for ax in part.axes):
        title = ax.get_title()
        ax.set_title("")
        ax.set_title(f"({chr(97 + index)}) {title}", loc="left", size=11, parse_math=False)
    return figure


def _maps(result: MigrationRecord) -> list[_Map]:
    lit, steps = result.illumination > 0, result.steps
    survey, medium = run_of(result).plan.survey, run_of(result).plan.medium

    def image(title: str, values: Array) -> _Map:
        clip = np.quantile(np.abs(values[lit]), _CLIP) or np.abs(values).max()
        colours = colour_scale(values / clip, limits=(-1, 1), cmap="gray_r")
        return _Map(title, values / clip, colours, "Relative amplitude")

    light = colour_scale(result.illumination, limits=(0, _top(result.illumination)), cmap="inferno")
    plain = result.migrated * gain(result.illumination)
    maps = [
        image("Plain migration, gained", plain),
        image(f"Least squares, step {result.niter}", result.image),
        _Map("Illumination", result.illumination, light, "Fraction of greatest", True),
    ]
    if result.grid.ndim == 2 and medium.grid:
        speeds, unit = medium.on(result.grid), survey.length_unit
        label = with_unit("Velocity", unit and f"{unit}/s")
        maps.append(_Map("Migration velocity", speeds, colour_scale(speeds), label))
    elif result.grid.ndim == 2:
        other = 0 if result.niter == steps[-1] else -1
        maps.append(image(f"Least squares, step {steps[other]}", result.images[other]))
    top = _top(result.effective_resolution[-1])
    shades = colour_scale(
        result.effective_resolution, limits=(top / 100, top), cmap=_SHADES, log=True
    )
    stages = list(zip(steps, result.effective_resolution, strict=True))
    for k, values in stages if result.grid.ndim == 2 else stages[-1:]:
        floored = np.maximum(values, top / 100)
        maps.append(_Map(f"Effective resolution, step {k}", floored, shades, "Diagonal"))
    if result.resolution is not None and result.noise_std is not None:
        noise = result.noise_std / (np.quantile(np.abs(result.image[lit]), _CLIP) or 1)
        for title, values, label in (
            ("True resolution", result.resolution, "Diagonal"),
            ("Noise in the image", noise, "Relative amplitude"),
        ):
            colours = colour_scale(values, limits=(0, _top(values)), cmap=_SHADES)
            maps.append(_Map(title, values, colours, label))
    return maps


def _top(values: Array) -> float:
    """The end of a colour scale that a few extreme cells do not set."""
    positive = values[values > 0]
    return float(np.quantile(positive, _CLIP)) if positive.size else 1.0


def _brightest(result: MigrationRecord) -> list[float]:
    """Where slices cross: at the image's centre of energy, and at its strongest depth."""
    energy = np.square(result.image, dtype=float)
    axes = range(result.grid.ndim)
    *across, down = (energy.sum(axis=tuple(set(axes) - {axis})) for axis in axes)
    *places, depths = result.grid.centers
    middle = [np.average(at, weights=sums) for at, sums in zip(places, across, strict=True)]
    return [*middle, depths[down.argmax()]]


def _draw_panel(ax: Axes, result: MigrationRecord, each: _Map, plane: Plane, shape: float) -> None:
    survey = run_of(result).plan.survey
    stretch = shape * plane.size[0] / plane.size[1]
    style: dict[str, Any] = {"aspect": stretch, "interpolation": "antialiased"}
    draw_map(ax, each.values, plane, each.colours, length_unit=survey.length_unit, **style)
    parts = [each.title, ax.get_title()]
    if abs(stretch - 1) > 0.05:
        ax.set_ylabel(f"{ax.get_ylabel()}, drawn ×{stretch:.2g}", parse_math=False)
    ax.set_title("\n".join(filter(None, parts)), parse_math=False)
    if not each.marks_stations:
        return
    for (name, mark), points in zip(
        _MARKS.items(), (survey.receivers, survey.sources), strict=True
    ):
        places = distinct(points[:, plane.axes])[0]
        places = places[:: len(places) // _MOST_MARKS + 1]
        ax.plot(*places.T, ls="", label=name, clip_on=False, scalex=False, scaley=False, **mark)
    if plane.normal in (None, 1):
        ax.legend(loc="lower left", fontsize="small", handletextpad=0.1)


def _draw_residuals(ax: Axes, result: MigrationRecord) -> None:
    ax.plot(result.residuals, color="k", marker="o", ms=4, markevery=list(result.steps))
    if result.held_out is not None:
        ax.plot(result.held_out, color="tab:red", marker=".")
        ax.axvline(result.niter, color="0.5", ls=":")
        ax.legend(["All shots, damped", "Left out of the trial", "Image"], fontsize="small")
    ax.set(xlabel="Step", ylabel="Relative residual", ylim=(0, 1.02), title="Convergence")
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))


def _draw_spectrum(ax: Axes, result: MigrationRecord) -> None:
    spectrum, interval = run_of(result).spectrum, run_of(result).plan.survey.interval
    length = max(1024, len(result.wavelet))
    wavelet = np.abs(scipy.fft.rfft(result.wavelet, length))
    ax.axvspan(*result.band, color="0.92")
    ax.plot(spectrum.frequencies, np.sqrt(spectrum.power / spectrum.power.max()), "k", lw=0.8)
    ax.plot(scipy.fft.rfftfreq(length, interval), wavelet / wavelet.max(), "tab:red")
    ax.legend(["Band", "Traces", "Wavelet"], fontsize="small", frameon=False, handlelength=1)
    ax.set(xlabel="Frequency (Hz)", ylabel="Relative amplitude", title="Spectrum", ylim=(0, 1.02))
    ax.set_xlim(0, min(2 * result.band[1], spectrum.frequencies[-1]))


def _draw_shot(axes: Array, result: MigrationRecord) -> None:
    name, recorded, predicted = run_of(result).gather
    t, clip = run_of(result).plan.survey.t, _top(np.abs(recorded))
    gathers = {name: recorded, "Predicted": predicted, "Residual": recorded - predicted}
    extent = (0.5, len(recorded) + 0.5, t[-1], t[0])
    for ax, (title, data) in zip(axes, gathers.items(), strict=True):
        ax.imshow(data.T, cmap="gray_r", vmin=-clip, vmax=clip, aspect="auto", extent=extent)
        ax.set(xlabel="Trace", title=title)
        ax.tick_params(labelleft=ax is axes[0])
    axes[0].set_ylabel("Time (s)")


def _draw_gathers(ax: Axes, result: MigrationRecord) -> None:
    """Gathers side by side, at places along x that are spread over where the classes overlap."""
    assert result.gathers is not None and result.gather_offsets is not None
    grid, unit = result.grid, run_of(result).plan.survey.length_unit
    plane = planes_of(grid, _brightest(result))[0]
    sections = np.array([plane.cut(each) for each in result.gathers], float)
    overlap = np.cumsum(np.sort(np.linalg.norm(sections, axis=2), axis=0)[len(sections) // 4])
    shares = (np.arange(_SHOWN_GATHERS) + 0.5) / _SHOWN_GATHERS
    columns = np.unique(np.searchsorted(overlap, shares * overlap[-1]))
    clip, (top, bottom) = _top(np.abs(sections[:, columns])), grid.edges[-1][[0, -1]]
    for place, column in enumerate(columns):
        extent = (place - 0.47, place + 0.47, bottom, top)
        style: dict[str, Any] = {"cmap": "gray_r", "aspect": "auto", "interpolation": "nearest"}
        fine = scipy.signal.resample_poly(sections[:, column], 4, 1, axis=1)
        ax.imshow(np.roll(fine, 2, axis=1).T, vmin=-clip, vmax=clip, extent=extent, **style)
    near, far = result.gather_offsets[[0, -1]]
    ax.set_xticks(range(len(columns)), [f"{x:.10g}" for x in grid.centers[0][columns]])
    ax.set(xlim=(-0.5, len(columns) - 0.5), title=f"Offset gathers, {run_of(result).moveout}")
    across = f"{with_unit('x', unit)}; within each gather, offsets from {near:.4g} to {far:.4g}"
    ax.set_xlabel(across, parse_math=False)
    ax.set_ylabel(with_unit("Depth", unit), parse_math=False)


def _draw_scan(ax: Axes, result: MigrationRecord) -> None:
    moveout = run_of(result).moveout
    assert moveout is not None
    ax.plot(100 * (RATIOS - 1), moveout.scan, "k")
    ax.plot(0, moveout.flatness, "o", color="tab:red")
    ax.set(xlabel="Velocity too high by (%)", ylabel="Flatness, once corrected", title="Moveout")
    ax.set_ylim(min(moveout.scan.min(), 0), 1.02)
