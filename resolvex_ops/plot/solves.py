"""How solves went: convergence, orthogonality, Ritz values and effective resolution."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..appraisal.layout import layout_of
from ..core.checks import as_choice, as_number
from ..core.errors import InputError
from ..core.grid import Grid
from ..linalg.arnoldi import Arnoldi
from ..solvers.result import Result, record_of
from .fonts import with_fonts
from .panels import Panel, draw_panel
from .views import views_of

Results: TypeAlias = Result | Sequence[Result] | Mapping[str, Result]

_LABELS = {
    "misfit": "Misfit, χ² per datum",
    "residual": "Residual ‖b − Ax‖, relative to the start",
    "gradient": "Gradient ‖A′r‖, relative to the start",
}
# Curves often coincide, so colour alone would hide all but the last.
_DASHES = ("-", "--", "-.", ":")


def convergence(
    results: Results,
    *,
    quantity: Literal["misfit", "residual", "gradient"] = "misfit",
    ax: Axes | None = None,
) -> Figure:
    """Draw one curve per result, by step. A dictionary's keys label the curves."""
    label = _LABELS[as_choice(quantity, _LABELS, "quantity")]
    figure, ax = _axes(ax)
    for index, (name, result) in enumerate(_named(results).items()):
        history = result.history
        values = history.misfit
        if quantity != "misfit":
            residual = np.sqrt(history.misfit + history.penalty)
            values = residual if quantity == "residual" else history.gradient_norm
            values = values / (values[0] or 1)
        marker = "o" if result.niter <= 30 else ""
        ax.plot(values, _DASHES[index % 4], marker=marker, markersize=3, label=name)
    if any(line.get_ydata().max() > 0 for line in ax.lines):  # type: ignore[union-attr]
        ax.set_yscale("log", nonpositive="mask")
    _by_step(ax, label).legend(frameon=False)
    return with_fonts(figure)


def trace_bound(results: Results, bound: float | None = None) -> Figure:
    """Draw the trace of the projected operator, and beside it the loss of orthogonality.

    ``bound`` is ‖A‖_F², which the trace passes only once orthogonality is lost.
    """
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    for index, (name, result) in enumerate(_named(results).items()):
        trace, loss = result.diagnostics
        if np.isnan(trace).all():
            raise InputError(f"{name} has no tridiagonal factor, so no trace to bound")
        left.plot(trace, _DASHES[index % 4], label=name)
        right.semilogy(np.where(loss > 0, loss, np.nan), _DASHES[index % 4])
    if bound is not None:
        left.axhline(as_number(bound, "bound"), color="black", linewidth=1, label="‖A‖$_F^2$")
    _by_step(left, "Trace of the tridiagonal factor").legend(frameon=False)
    _by_step(right, "Loss of orthogonality, max|V′V − I|")
    return with_fonts(figure)


def ritz_values(
    processes: Arnoldi | Result | Mapping[str, Arnoldi | Result], *, ax: Axes | None = None
) -> Figure:
    """Draw the Ritz values of each step, over the largest.

    A narrow band in the first steps means a fast solve. Later, small values appear for any method.
    """
    figure, ax = _axes(ax)
    named = _named(processes)
    for index, (name, process) in enumerate(named.items()):
        if process.ritz_values is None or not process.niter:
            raise InputError(
                f"{name} has no Ritz values; get them from arnoldi(F @ T, data, niter)"
            )
        steps = np.unique(np.linspace(1, process.niter, 60).round().astype(int))
        sizes = [np.abs(_ritz_values_at(process, k)) for k in steps]
        spread = sizes[-1].max() / max(sizes[-1].min(), np.finfo(float).tiny)
        shift = 0.25 * (index - (len(named) - 1) / 2)
        ax.semilogy(
            np.repeat(steps, steps) + shift,
            np.concatenate(sizes) / sizes[-1].max(),
            ".",
            markersize=4,
            label=f"{name}: condition number {spread:.3g}",
        )
    _by_step(ax, "Size of Ritz value, over the largest").legend(frameon=False, loc="lower left")
    return with_fonts(figure)


def effective_resolution(result: Result, grid: Grid | None = None) -> Figure:
    """Draw the diagonals of the effective model and data resolutions."""
    of_model = result.effective_model_resolution.diagonal().real
    of_data = result.effective_data_resolution.diagonal().real
    problem = record_of(result).problem
    layout, found = layout_of(problem, grid)
    views = views_of(layout, result.x.shape, found)
    size = 5 * (len(views) + 1), 4.2
    figure, (*axes, right) = plt.subplots(1, len(views) + 1, figsize=size, layout="constrained")
    for left, view in zip(axes, views, strict=True):
        title = f"Effective model resolution, {result.niter} steps"
        if (own := view.grid).ndim == 3:
            section = Grid(own.shape[::2], own.spacing[::2], own.origin[::2])
            view = view._replace(cells=view.cells[:, own.shape[1] // 2], grid=section)
            title += ", middle slice"
        draw_panel(left, Panel(of_model, view, title, {"label": "Diagonal"}), None)
    of_data = of_data.T if layout.is_time_first else of_data
    if of_data.ndim == 2:
        image = right.imshow(of_data.T, aspect="auto")
        figure.colorbar(image, ax=right, label="Diagonal")
        right.set(xlabel="Trace", ylabel="Sample")
    else:
        right.plot(of_data.ravel(), ".", markersize=3)
        right.set(xlabel="Datum", ylabel="Diagonal")
    right.set_title("Effective data resolution", size=left.title.get_size())
    return with_fonts(figure)


def _ritz_values_at(process: Arnoldi | Result, k: int) -> Any:
    if isinstance(process, Arnoldi):
        return process.at(k).ritz_values
    return np.linalg.eigvalsh(np.asarray(process.tridiagonal)[:k, :k])


def _named(items: Any) -> dict[str, Any]:
    if isinstance(items, Mapping):
        return {str(name): item for name, item in items.items()}
    listed = list(items) if isinstance(items, Sequence) else [items]
    names = [record_of(i).method.name if isinstance(i, Result) else "arnoldi" for i in listed]
    if len(set(names)) < len(names):
        names = [f"{index + 1}: {name}" for index, name in enumerate(names)]
    return dict(zip(names, listed, strict=True))


def _axes(ax: Axes | None) -> tuple[Any, Axes]:
    if ax is None:
        _, ax = plt.subplots(figsize=(6, 4), layout="constrained")
    return ax.figure, ax


def _by_step(ax: Axes, label: str) -> Axes:
    ax.set(xlabel="Step", ylabel=label)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(alpha=0.3)
    return ax
