"""Resolution, error bars, recovery tests and the choice of strength."""

import math
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..appraisal.recovery import Recovery
from ..appraisal.result import Appraisal
from ..core.checks import as_array, as_choice
from ..core.errors import InputError
from ..core.grid import Grid, as_points
from ..core.summary import headline
from ..core.types import Array, Seed
from ..regularization.strength import StrengthCurve
from .maps import figure_of, model, planes_of, with_unit

_BLANK = "0.85"
_MOST_PANELS = 24
_KERNELS = {"point_spread": "Point spread", "averaging_kernel": "Averaging kernel"}


class _Panel(NamedTuple):
    values: Array
    title: str
    style: dict[str, Any]
    point: Array | None = None


def appraisal(appraisal: Appraisal, *, length_unit: str | None = None) -> Figure:
    """Draw resolution, ``std`` and ``noise_std``, and their standard errors if they were probed.

    Unconstrained cells are grey in the maps of error bars.
    """
    titles = {"resolution": "Resolution", "std": "Standard deviation", "noise_std": "From noise"}
    if not np.isfinite(appraisal.std).any():
        del titles["std"]
    columns = len(titles)
    if appraisal.method == "probe":
        titles |= {f"{name}_error": f"Error of {name}" for name in titles}
    panels = []
    for name, title in titles.items():
        values, is_bar = getattr(appraisal, name), "std" in name
        if is_bar and not appraisal.unconstrained.all():
            values = np.where(appraisal.unconstrained, np.nan, values)
        cmap = "cividis" if name.endswith("error") else "magma" if is_bar else None
        panels.append(_Panel(values, title, {"cmap": cmap}))
    figure = _draw(appraisal.grid, panels, columns, length_unit)
    heading = f"{headline(appraisal)}\n{appraisal.degrees_of_freedom:.4g} degrees of freedom"
    if count := np.count_nonzero(appraisal.unconstrained):
        heading += f", {count:,} of {appraisal.x.size:,} cells unconstrained"
    figure.suptitle(heading, fontsize="medium")
    return figure


def kernels(
    appraisal: Appraisal,
    points: ArrayLike,
    *,
    kind: str = "point_spread",
    length_unit: str | None = None,
) -> Figure:
    """Draw the ``"point_spread"`` or the ``"averaging_kernel"`` at each point."""
    name = _KERNELS[as_choice(kind, _KERNELS, "kind")]
    places = as_points(points, appraisal.grid.ndim, "points")
    _require_few(len(places), "points")
    panels = [
        _Panel(
            values, f"{name}\nat {', '.join(f'{x:g}' for x in place)}", {"diverging": True}, place
        )
        for values, place in zip(getattr(appraisal, kind)(places), places, strict=True)
    ]
    return _draw(appraisal.grid, panels, 4, length_unit)


def resolution_length(appraisal: Appraisal, *, length_unit: str | None = None) -> Figure:
    """Draw the width of the point spread along each axis. Cells that no datum sees are grey."""
    grid, lengths = appraisal.grid, appraisal.resolution_length()
    names = [*"xy"[: grid.ndim - 1], "depth"] if grid.ndim > 1 else ["the profile"]
    panels = []
    for values, name in zip(lengths, names, strict=True):
        known = values[np.isfinite(values)]
        # A few cells at the edge of coverage have far longer lengths than all the rest.
        limits = (0, np.quantile(known, 0.95)) if known.size else None
        style = {"limits": limits, "cmap": "viridis_r", "label": with_unit("Length", length_unit)}
        panels.append(_Panel(values, f"Resolution along {name}", style))
    return _draw(grid, panels, 3, length_unit)


def samples(
    appraisal: Appraisal, count: int = 3, *, rng: Seed = None, length_unit: str | None = None
) -> Figure:
    """Draw the model beside ``count`` samples of the posterior, on one colour scale."""
    _require_few(count, "count")
    models = np.array([appraisal.x, *appraisal.samples(count, rng=rng)]).real
    models[:, appraisal.unconstrained & ~appraisal.unconstrained.all()] = np.nan
    low, high = np.nanquantile(models, [0.005, 0.995])
    style = {"limits": (low, high) if low < high else None}
    panels = [_Panel(each, f"Sample {k}" if k else "Model", style) for k, each in enumerate(models)]
    return _draw(appraisal.grid, panels, 4, length_unit)


def recovery(recovery: Recovery, *, length_unit: str | None = None) -> Figure:
    """Draw the pattern of a checkerboard or spike test, and what was recovered of it."""
    panels = [
        _Panel(recovery.pattern, "Pattern", {"diverging": True}),
        _Panel(recovery.recovered, "Recovered", {"diverging": True}),
    ]
    size = abs(recovery.pattern).max()
    # Spikes come back far too faint to show on the pattern's scale.
    if recovery.pattern.all():
        panels[1].style["limits"] = (-size, size)
    through = [
        centres[index[0]]
        for centres, index in zip(recovery.grid.centers, recovery.pattern.nonzero(), strict=True)
    ]
    for panel in panels:
        panel.style["through"] = None if recovery.pattern.all() else through
    return _draw(recovery.grid, panels, 2, length_unit)


def data_importance(appraisal: Appraisal, *, ax: Axes | None = None) -> Figure:
    """Draw how much each datum's own value decides its prediction: an image for 2-D data."""
    ax = ax or plt.subplots(figsize=(7, 3.4), layout="constrained")[1]
    values = appraisal.data_importance.squeeze()
    if values.ndim > 1:
        image = ax.imshow(values.reshape(-1, values.shape[-1]).T, aspect="auto", vmin=0)
        ax.figure.colorbar(image, ax=ax, label="Importance")
        ax.set(xlabel="Trace", ylabel="Sample")
    else:
        ax.plot(np.ravel(values), ".", markersize=6 if values.size < 200 else 2)
        ax.set(xlabel="Datum", ylabel="Importance", ylim=(min(values.min(), 0), None))
    ax.set_title(f"Data importance, summing to {values.sum():.4g}")
    return figure_of(ax)


def functionals(
    appraisal: Appraisal,
    functionals: ArrayLike,
    positions: ArrayLike | None = None,
    *,
    ax: Axes | None = None,
) -> Figure:
    """Draw ``np.sum(functional * x)`` for each of a stack, with two standard deviations."""
    stack = as_array(functionals, "functionals", real=True)
    has_posterior = not np.isnan(appraisal.std).any()
    spread = 2 * np.sqrt(np.atleast_1d(appraisal.variance(stack, noise_only=not has_posterior)))
    values = (stack.reshape(len(spread), -1) @ appraisal.x.ravel()).real
    places = np.arange(len(values)) if positions is None else as_array(positions, "positions")
    if places.shape != values.shape:
        raise InputError(f"positions has shape {places.shape}, but must be {values.shape}")
    ax = ax or plt.subplots(figsize=(7, 3.4), layout="constrained")[1]
    bounded = np.isfinite(spread)
    label = "± 2 standard deviations" + ("" if has_posterior else " of noise")
    ax.errorbar(places[bounded], values[bounded], spread[bounded], fmt="o", ms=3, label=label)
    if not bounded.all():
        ax.plot(places[~bounded], values[~bounded], "x", color="0.5", label="unconstrained")
    ax.set(xlabel="Functional" if positions is None else "Position", ylabel="Value")
    ax.legend(frameon=False)
    return figure_of(ax)


def strength_curve(curve: StrengthCurve, *, ax: Axes | None = None) -> Figure:
    """Draw the curve that a strength was read from, with the choice marked."""
    ax = ax or plt.subplots(figsize=(5.5, 4), layout="constrained")[1]
    across, up, labels = {
        "discrepancy": (curve.strengths, curve.misfit, ("Strength κ", "Misfit, χ² per datum")),
        "gcv": (curve.strengths, curve.score, ("Strength κ", "GCV function")),
        "lcurve": (curve.misfit, curve.roughness, ("Misfit, χ² per datum", "Roughness")),
    }[curve.rule]
    x, y = (np.interp(curve.strength, curve.strengths, each) for each in (across, up))
    ax.plot(across, up)
    verdict = "" if curve.reached else " (the rule was not met)"
    ax.plot(x, y, "o", color="C3", label=f"κ = {curve.strength:.3g}{verdict}")
    if min(x, y) > 0:
        ax.set(xscale="log", yscale="log")
        # The ends run off by many decades, and would flatten the part that matters.
        near = (abs(np.log10(np.maximum([across / x, up / y], 1e-300))) < 3).all(axis=0)
        if near.sum() > 1:
            ax.lines[0].set_data(across[near], up[near])
            ax.relim()
            ax.autoscale_view()
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.legend(frameon=False)
    return figure_of(ax)


def _require_few(count: int, name: str) -> None:
    if not 0 < count <= _MOST_PANELS:
        raise InputError(f"{name} asks for {count} panels; draw 1 to {_MOST_PANELS} at a time")


def _draw(grid: Grid, panels: list[_Panel], columns: int, length_unit: str | None) -> Figure:
    """Maps in rows of up to ``columns``, or fewer if they are wide."""
    sizes = [plane.size for plane in planes_of(grid)] if grid.ndim > 1 else [np.array([4, 1])]
    aspect = sum(size[0] for size in sizes) / max(size[1] for size in sizes)
    columns = 1 if aspect > 2 or grid.ndim == 3 else min(columns, len(panels))
    rows = math.ceil(len(panels) / columns)
    width = min(3.2 * aspect, 7.5 if columns == 1 else 11 / columns)
    size = columns * (width + 1.2 + 0.7 * len(sizes)), rows * (max(width / aspect, 0.8) + 1) + 0.4
    with plt.rc_context({"axes.facecolor": _BLANK} if grid.ndim > 1 else {}):
        figure = plt.figure(figsize=size, layout="constrained")
        slots = figure.add_gridspec(rows, columns)
        for index, panel in enumerate(panels):
            ax, values = figure.add_subplot(slots[index]), panel.values.real
            style = {"through": panel.point, "length_unit": length_unit, **panel.style}
            model(
                np.where(np.isfinite(values), values, np.nan),
                grid,
                ax=ax,
                title=panel.title,
                **style,
            )
            if panel.point is not None and grid.ndim == 2:
                ax.plot(*panel.point, "o", color="k", fillstyle="none", markersize=14, mew=0.6)
    return figure
