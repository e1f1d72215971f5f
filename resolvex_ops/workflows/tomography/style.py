"""How the velocity is drawn: a user's choices, as clean values or refused by name."""

import difflib
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.colors import Colormap, ListedColormap

from ...core.checks import as_array, require
from ...core.errors import InputError, warn
from ...core.types import Array
from .record import TomogramRecord, site_of

_MOST_CONTOURS = 50  # more could not be told apart, so a larger whole number is a velocity
# Many hues, to read a velocity from. None is so pale that it looks faded, or too dark for a line.
_HUES = ListedColormap(matplotlib.colormaps["turbo"](np.linspace(0.1, 0.92, 256)), "velocity")


class Style(NamedTuple):
    """``contours`` are velocities, or about how many lines to draw."""

    limits: tuple[float, float] | None = None
    contours: Array | int = 7
    cmap: str | Colormap = _HUES
    log_scale: bool = False
    velocity_only: bool = False


def style_of(
    tomogram: TomogramRecord,
    limits: Any,
    contours: Any,
    cmap: Any,
    log_scale: bool,
    velocity_only: bool,
) -> Style:
    """The keywords of ``Tomogram.plot``, where None stands for the default."""
    style = Style(log_scale=bool(log_scale), velocity_only=bool(velocity_only))
    low, high = np.nanmin(tomogram.velocity), np.nanmax(tomogram.velocity)
    outside = (
        f"outside the model's velocities, {low:.4g} to {high:.4g} "
        f"{site_of(tomogram).velocity_unit}; check their unit"
    )
    if limits is not None:
        ends = as_array(limits, "limits", real=True).astype(float)
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise InputError(f"limits must be two velocities, the slower first, not {limits!r}")
        if log_scale and ends[0] <= 0:
            raise InputError(f"with log_scale, limits must be above 0, not {limits!r}")
        if ends[0] > high or ends[1] < low:
            warn(f"the limits lie {outside}")
        style = style._replace(limits=(ends[0], ends[1]))
    if isinstance(contours, int | np.integer) and 0 <= contours <= _MOST_CONTOURS:
        style = style if contours is True else style._replace(contours=int(contours))
    elif contours is not None:
        levels = as_array(contours, "contours", real=True).astype(float).ravel()
        require(levels > 0, levels, "contours", "give positive velocities")
        if levels.size and not ((low < levels) & (levels < high)).any():
            warn(f"the contours lie {outside}")
        style = style._replace(contours=np.unique(levels))
    return style if cmap is None else style._replace(cmap=_as_colours(cmap))


def _as_colours(cmap: Any) -> str | Colormap:
    if isinstance(cmap, Colormap) or (isinstance(cmap, str) and cmap in matplotlib.colormaps):
        return cmap
    alike = difflib.get_close_matches(str(cmap), list(matplotlib.colormaps), 2)
    raise InputError(
        f"cmap is {cmap!r}, which is none of matplotlib's colour maps; try "
        f"{' or '.join(alike or ('viridis', 'turbo'))}"
    )
