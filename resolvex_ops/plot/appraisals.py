"""Resolution, error bars, recovery tests and the choice of strength."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..appraisal.layout import Layout
from ..appraisal.recovery import Recovery, TimeFirstRecovery
from ..appraisal.result import Appraisal, layout_of_appraisal
from ..core.checks import as_array, as_choice
from ..core.errors import InputError
from ..core.grid import as_points
from ..core.summary import headline
from ..core.types import Seed
from ..regularization.strength import StrengthCurve
from .maps import figure_of, with_unit
from .panels import Panel, draw_panels
from .views import View, views_of

_MOST_PANELS = 24
_KERNELS = {"point_spread": "Point spread", "averaging_kernel": "Averaging kernel"}


def appraisal(appraisal: Appraisal, *, length_unit: str | None = None) -> Figure:
    """Draw resolution, ``std`` and ``noise_std``, and their standard errors if they were probed.

    Unconstrained cells are grey in the maps of error bars. A model in named parts gets a row for
    each, without the standard errors: those are drawn for one ``appraisal.part(name)``.
    """
    titles = {"resolution": "Resolution", "std": "Standard deviation", "noise_std": "From noise"}
    if not np.isfinite(appraisal.std).any():
        del titles["std"]
    columns, views = len(titles), _views(appraisal)
    if appraisal.method == "probe" and len(views) == 1:
        titles |= {f"{name}_error": f"Error of {name}" for name in titles}
    panels = []
    for view, (name, title) in itertools.product(views, titles.items()):
        values, is_bar = getattr(appraisal, name), "std" in name
        if is_bar and not appraisal.unconstrained.all():
            values = np.where(appraisal.unconstrained, np.nan, values)
        cmap = "cividis" if name.endswith("error") else "magma" if is_bar else None
        panels.append(Panel(values, view, title, {"cmap": cmap}))
    figure = draw_panels(panels, columns, length_unit)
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
    name, views = _KERNELS[as_choice(kind, _KERNELS, "kind")], _views(appraisal)
    if parts := layout_of_appraisal(appraisal).parts:
        raise InputError(f"points lie in one of the parts {list(parts)}; pass appraisal.part(name)")
    places = as_points(points, appraisal.grid.ndim, "points")
    _require_few(len(places), "points")
    panels = []
    for values, place in zip(getattr(appraisal, kind)(places), places, strict=True):
        title = f"{name}\nat {', '.join(f'{x:g}' for x in place)}"
        panels += [
            Panel(values, view, title, {"diverging": True}, view.placed(place)) for view in views
        ]
    return draw_panels(panels, 4 if len(views) == 1 else len(views), length_unit)


def resolution_length(appraisal: Appraisal, *, length_unit: str | None = None) -> Figure:
    """Draw the width of the point spread along each axis. Cells that no datum sees are grey."""
    panels = []
    parts = {name: appraisal.part(name) for name in layout_of_appraisal(appraisal).parts}
    for name, part in (parts or {"": appraisal}).items():
        lengths = part.resolution_length()
        for view in _views(part):
            ndim, view = view.grid.ndim, view._replace(name=view.name or name)
            down = "time" if view.is_timed else "depth" if ndim > 1 else "the profile"
            axes = view.placed(np.arange(len(lengths)))
            for axis, along in zip(axes, [*"xy"[: ndim - 1], down], strict=True):
                known = lengths[axis][np.isfinite(lengths[axis])]
                # A few cells at the edge of coverage have far longer lengths than all the rest.
                limits = (0, np.quantile(known, 0.95)) if known.size else None
                label = with_unit("Length", length_unit)
                style = {"limits": limits, "cmap": "viridis_r", "label": label}
                panels.append(Panel(lengths[axis], view, f"Resolution along {along}", style))
    return draw_panels(panels, 3, length_unit)


def samples(
    appraisal: Appraisal, count: int = 3, *, rng: Seed = None, length_unit: str | None = None
) -> Figure:
    """Draw the model beside ``count`` samples of the posterior, on one scale for each part."""
    _require_few(count, "count")
    models = np.array([appraisal.x, *appraisal.samples(count, rng=rng)]).real
    models[:, appraisal.unconstrained & ~appraisal.unconstrained.all()] = np.nan
    panels, views = [], _views(appraisal)
    for view in views:
        shown = np.array([view.of(each) for each in models])
        low, high = (
            np.quantile(shown[known], [0.005, 0.995])
            if (known := np.isfinite(shown)).any()
            else (0, 0)
        )
        style = {"limits": (low, high) if low < high else None}
        panels += [
            Panel(each, view, f"Sample {k}" if k else "Model", style)
            for k, each in enumerate(models)
        ]
    return draw_panels(panels, 4 if len(views) == 1 else count + 1, length_unit)


def recovery(recovery: Recovery, *, length_unit: str | None = None) -> Figure:
    """Draw the pattern of a checkerboard or spike test, and what was recovered of it."""
    pattern, recovered, grid = recovery
    layout, size = Layout(is_time_first=isinstance(recovery, TimeFirstRecovery)), abs(pattern).max()
    first = np.array(
        [centres[i[0]] for centres, i in zip(grid.centers, pattern.nonzero(), strict=True)]
    )
    panels = []
    for view in views_of(layout, pattern.shape, grid):
        style = {"diverging": True, "through": None if pattern.all() else view.placed(first)}
        # Spikes come back far too faint to show on the pattern's scale.
        scale = {"limits": (-size, size)} if pattern.all() else {}
        panels += [
            Panel(pattern, view, "Pattern", style),
            Panel(recovered, view, "Recovered", style | scale),
        ]
    return draw_panels(panels, 2, length_unit)


def data_importance(appraisal: Appraisal, *, ax: Axes | None = None) -> Figure:
    """Draw how much each datum's own value decides its prediction: an image for 2-D data."""
    ax = ax or plt.subplots(figsize=(7, 3.4), layout="constrained")[1]
    values = appraisal.data_importance.squeeze()
    if values.ndim > 1:
        values = (
            np.moveaxis(values, 0, -1) if layout_of_appraisal(appraisal).is_time_first else values
        )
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
        "evidence": (curve.strengths, 1 - curve.score, ("Strength κ", "1 + log evidence lost")),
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


def _views(appraisal: Appraisal) -> list[View]:
    return views_of(layout_of_appraisal(appraisal), appraisal.x.shape, appraisal.grid)
