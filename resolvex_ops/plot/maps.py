"""Values on a grid, drawn with depth down and true aspect."""

import math
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import ScaledTranslation, blended_transform_factory
from numpy.typing import ArrayLike

from ..core.checks import as_array, flattened, require
from ..core.errors import InputError
from ..core.grid import Grid, as_grid, in_cell_units
from ..core.types import Array
from .fonts import with_fonts

_BAR_GAP, _BAR_WIDTH = 0.1, 0.12  # inches


def model(
    values: ArrayLike,
    grid: Grid | None = None,
    *,
    ax: Axes | None = None,
    title: str | None = None,
    label: str | None = None,
    limits: tuple[float, float] | None = None,
    diverging: bool = False,
    cmap: str | Colormap | None = None,
    opacity: ArrayLike | None = None,
    through: ArrayLike | None = None,
    length_unit: str | None = None,
) -> Figure:
    """Draw a model or any other map: a curve in 1-D, a section in 2-D, three slices in 3-D.

    Parameters
    ----------
    values : array
        Flat or shaped like the grid. NaN is left blank.
    grid : Grid, optional
        The cells. The default is unit cells in the shape of ``values``.
    ax : matplotlib Axes, optional
        Where to draw. In 3-D the slices take its place.
    title, label : str, optional
        Plain text above the picture and beside the colour bar.
    limits : (low, high), optional
        The ends of the colour scale. The default spans the values.
    diverging : bool
        Whether to centre the colours on zero.
    cmap : str or Colormap, optional
        The default is perceptually uniform.
    opacity : array, optional
        From 0 to 1 for each cell, to fade those that are poorly known.
    through : point, optional
        Where the slices of a 3-D model cross. The default is its centre.
    length_unit : str, optional
        The unit in the axes' labels.

    Returns
    -------
    matplotlib Figure
    """
    array = as_array(values, "values", real=True, finite=False)
    grid = Grid(array.shape, 1.0) if grid is None else as_grid(grid)
    array = flattened(array, grid.shape, "values").reshape(grid.shape)
    alpha = None if opacity is None else _as_opacity(opacity, grid)
    colours = colour_scale(array, limits=limits, diverging=diverging, cmap=cmap)
    planes = planes_of(grid, through) if grid.ndim > 1 else []
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=_figure_size(planes), layout="compressed")[1]
    figure = figure_of(ax)
    panels = _side_by_side(ax, planes) if grid.ndim == 3 else [ax]
    if grid.ndim == 1:
        ax.stairs(array, grid.edges[0], baseline=None, linewidth=1.5)
        ax.set(xlabel=with_unit("Position", length_unit), xlim=grid.edges[0][[0, -1]], ylim=limits)
        ax.set_ylabel(label or "", parse_math=False)
    else:
        for panel, plane in zip(panels, planes, strict=True):
            draw_map(panel, array, plane, colours, opacity=alpha, length_unit=length_unit)
        colour_bar(panels[-1], colours, label)
    if title:
        middle = panels[len(panels) // 2]
        middle.set_title(f"{title}\n{middle.get_title()}".strip(), parse_math=False)
    return with_fonts(figure)


@dataclass(frozen=True)
class Plane:
    """What one panel shows: a 2-D grid, or the layer ``index`` across axis ``normal`` in 3-D."""

    grid: Grid
    normal: int | None = None
    index: int = 0

    @property
    def axes(self) -> list[int]:
        """The grid's axes that run across and up or down the panel."""
        return [axis for axis in range(self.grid.ndim) if axis != self.normal]

    @property
    def size(self) -> Array:
        """Width and height, in the grid's unit."""
        return np.multiply(self.grid.shape, self.grid.spacing)[self.axes]

    def cut(self, values: Array) -> Array:
        """The part of a shaped model that lies in the plane."""
        return values if self.normal is None else values.take(self.index, self.normal)


def planes_of(grid: Grid, through: ArrayLike | None = None) -> list[Plane]:
    """The one plane of a 2-D grid, or two sections and a map view through a point in 3-D."""
    if grid.ndim == 2:
        return [Plane(grid)]
    cell = np.divide(grid.shape, 2) if through is None else in_cell_units(grid, through, "through")
    index = np.minimum(cell.ravel().astype(int), np.subtract(grid.shape, 1))
    return [Plane(grid, normal, int(index[normal])) for normal in (1, 0, 2)]


def colour_scale(
    values: Array,
    *,
    limits: tuple[float, float] | None = None,
    diverging: bool = False,
    cmap: str | Colormap | None = None,
    log: bool = False,
) -> ScalarMappable:
    """Colours for ``values``, which several panels may share."""
    known = values[np.isfinite(values) & (values > 0 if log else True)]
    span = (known.min(), known.max()) if known.size else (1.0, 1.0)
    if limits is None:
        low, high = np.abs(span).max() * np.array([-1, 1]) if diverging else span
        if high - low <= 1e-9 * abs(high):
            low, high = low - (0.05 * abs(low) or 1), high + (0.05 * abs(high) or 1)
    else:
        ends = as_array(limits, "limits", real=True)
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise InputError(f"limits must be (low, high) with low below high, not {limits!r}")
        low, high = ends
    palette = matplotlib.colormaps.get_cmap(cmap or ("RdBu_r" if diverging else "viridis"))
    colours = ScalarMappable((LogNorm if log else Normalize)(low, high), palette)
    colours.set_array(np.array(span if known.size else []))
    return colours


def draw_map(
    ax: Axes,
    values: Array,
    plane: Plane,
    colours: ScalarMappable,
    *,
    opacity: Array | None = None,
    length_unit: str | None = None,
    elevation: bool = False,
    **image: Any,
) -> None:
    """Draw one plane of shaped ``values``. The axes keep the grid's coordinates.

    With ``elevation`` the ticks of the depth axis show minus the depth.
    """
    grid, (across, down) = plane.grid, plane.axes
    pixels = np.asarray(colours.cmap(colours.norm(np.ma.masked_invalid(plane.cut(values).T))))
    if opacity is not None:
        pixels[..., 3] *= plane.cut(opacity).T
    (left, right), (near, far) = (grid.edges[axis][[0, -1]] for axis in plane.axes)
    image = {"interpolation": "nearest", "aspect": "equal"} | image
    ax.imshow(pixels, origin="lower", extent=(left, right, near, far), **image)
    is_section = down == grid.ndim - 1
    ax.set(xlim=(left, right), ylim=(far, near) if is_section else (near, far))
    ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    if max(abs(left), abs(right)) >= 1e4:
        ax.xaxis.set_major_locator(MaxNLocator(3))
    names = [*"xy"[: grid.ndim - 1], "Elevation" if elevation else "Depth"]
    sign = -1 if elevation else 1
    if is_section and elevation:
        ax.yaxis.set_major_formatter(FuncFormatter(lambda depth, _: _number(-depth)))
    ax.set_xlabel(with_unit(names[across], length_unit), parse_math=False)
    ax.set_ylabel(with_unit(names[down], length_unit), parse_math=False)
    if plane.normal is not None:
        place = grid.centers[plane.normal][plane.index] * (1 if is_section else sign)
        rounded = round(place, 2 - math.floor(math.log10(grid.spacing[plane.normal])))
        caption = f"{names[plane.normal].lower()} = {_number(rounded)} {length_unit or ''}"
        ax.set_title(caption.strip(), fontsize="medium", parse_math=False)


def colour_bar(ax: Axes, colours: ScalarMappable, label: str | None = None) -> Colorbar:
    """A bar as tall as ``ax`` and just right of it, pointed where values pass its ends."""
    right_edge = ScaledTranslation(1, 0, ax.transAxes)  # type: ignore[arg-type]
    inches = ax.figure.dpi_scale_trans + right_edge
    place = blended_transform_factory(inches, ax.transAxes)
    slot = ax.inset_axes((_BAR_GAP, 0, _BAR_WIDTH, 1), transform=place)
    span, norm = np.asarray(colours.get_array()), colours.norm
    under, over = bool((span < norm.vmin).any()), bool((span > norm.vmax).any())
    pointed = (("neither", "max"), ("min", "both"))[under][over]
    bar = ax.figure.colorbar(colours, cax=slot, extend=pointed)
    if isinstance(norm, LogNorm):
        ratio = np.divide(norm.vmax, norm.vmin)  # type: ignore[arg-type]
        steps = (1.0,) if ratio > 150 else (1.0, 2.0, 5.0) if ratio > 15 else (1, 1.5, 2, 3, 5, 7)
        bar.locator = LogLocator(subs=steps) if ratio > 3 else MaxNLocator(5)
        bar.formatter = FuncFormatter(lambda value, _: _number(value))
        bar.minorlocator = NullLocator()
    else:
        bar.locator = MaxNLocator("auto", steps=(1, 2, 5, 10))
    bar.set_label(label or "", parse_math=False)
    return bar


def figure_of(ax: Axes) -> Figure:
    """The whole figure, also for axes in a subfigure."""
    return ax.figure.figure


def with_unit(name: str, unit: str | None) -> str:
    """A label such as ``Depth (m)``."""
    return f"{name} ({unit})" if unit else name


def _number(value: float) -> str:
    return f"{value + 0.0:.10g}".replace("-", "−")


def _as_opacity(opacity: ArrayLike, grid: Grid) -> Array:
    alpha = np.nan_to_num(as_array(opacity, "opacity", real=True, finite=False), nan=0.0)
    require((alpha >= 0) & (alpha <= 1), alpha, "opacity", "it must lie between 0 and 1")
    return flattened(alpha, grid.shape, "opacity").reshape(grid.shape)


def _figure_size(planes: list[Plane]) -> tuple[float, float]:
    if not planes:
        return 6.4, 3.2
    width, height = sum(p.size[0] for p in planes), max(p.size[1] for p in planes)
    inches_per_unit = min(8 / width, 4.5 / height)
    return width * inches_per_unit + 1 + 0.8 * len(planes), max(height * inches_per_unit, 1) + 1.1


def _side_by_side(ax: Axes, planes: list[Plane]) -> list[Axes]:
    """Axes of one scale in the place of ``ax``."""
    parent, place = ax.figure, ax.get_subplotspec()
    if place is None:
        raise InputError("ax must be a subplot, so that three slices can take its place")
    ax.remove()
    slots = place.subgridspec(1, len(planes), width_ratios=[plane.size[0] for plane in planes])
    # Each slot is as tall as the tallest slice, and a shorter one leaves the rest of it empty.
    tallest = max(plane.size[1] for plane in planes)
    panels = []
    for index, plane in enumerate(planes):
        rest = tallest - plane.size[1]
        heights = (plane.size[1], rest)
        slot = slots[index].subgridspec(2, 1, height_ratios=heights)[0] if rest else slots[index]
        panels.append(parent.add_subplot(slot, anchor="N"))
    return panels
