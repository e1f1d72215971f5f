"""First-arrival times with their geometry."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...core.checks import as_array, as_count, as_vector, require
from ...core.errors import InputError
from ...core.grid import as_points
from ...core.summary import for_console
from ...core.types import Array
from ..points import one_point_each
from ..units import as_time_unit


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Picks:
    """Traveltimes, each from one source to one receiver. ``len(picks)`` counts them.

    The arguments become attributes, and the arrays are float64 copies.

    Parameters
    ----------
    sources, receivers : array of shape (count, 2) or (count, 3)
        Positions (x, depth) or (x, y, depth), with depth positive down.
    times : array of shape (count,)
        Traveltimes, all above zero.
    errors : float or array of shape (count,), optional
        Standard deviations of the times, in their unit.
    time_unit : {"s", "ms", "us", "ns"}, optional
        A label for the times. None means unknown.
    length_unit : str, optional
        A label for the positions. None means unknown.
    elevation : bool
        Whether the survey gave heights. The positions still hold depth, which is then minus the
        elevation, and pictures label their axis as elevation.
    topography : array of shape (points, 2) or (points, 3), optional
        Further points on the ground, in the coordinates of the sensors.
    plane : (axis, value), optional
        Where 2-D picks lie on the map, such as ``("y", 5200000)`` if all sensors have that y.
    dropped : int
        How many of the file's picks were left out.
    notes : sequence of str
        Sentences on what was dropped, assumed or looks wrong.
    """

    sources: Array
    receivers: Array
    times: Array
    errors: Array | None
    time_unit: str | None
    length_unit: str | None
    elevation: bool
    topography: Array | None
    plane: tuple[str, float] | None
    dropped: int
    notes: tuple[str, ...]

    def __init__(
        self,
        sources: ArrayLike,
        receivers: ArrayLike,
        times: ArrayLike,
        errors: ArrayLike | None = None,
        *,
        time_unit: str | None = None,
        length_unit: str | None = None,
        elevation: bool = False,
        topography: ArrayLike | None = None,
        plane: tuple[str, float] | None = None,
        dropped: int = 0,
        notes: Iterable[str] = (),
    ) -> None:
        times = np.atleast_1d(as_array(times, "times", real=True)).astype(float, copy=False)
        if times.ndim != 1 or times.size == 0:
            raise InputError(f"times must be a vector with one time per pick, not {times.shape}")
        require(times > 0, times, "times", "leave out picks whose time is not above 0")
        sources = one_point_each(sources, times.size, "sources")
        receivers = one_point_each(receivers, times.size, "receivers")
        ndim = sources.shape[1]
        if errors is not None:
            errors = as_vector(errors, times.shape, "errors", real=True).astype(float, copy=False)
            require(errors > 0, errors, "errors", "a standard deviation must be above 0")
        vars(self).update(
            sources=sources,
            receivers=as_points(receivers, ndim, "receivers"),
            times=times,
            errors=errors,
            time_unit=as_time_unit(time_unit),
            length_unit=length_unit,
            elevation=bool(elevation),
            topography=None if topography is None else as_points(topography, ndim, "topography"),
            plane=None if plane is None else _as_plane(plane, ndim),
            dropped=as_count(dropped, "dropped"),
            notes=(notes,) if isinstance(notes, str) else tuple(notes),
        )

    def __len__(self) -> int:
        return self.times.size

    def __repr__(self) -> str:
        span = f"{self.times.min():.4g} to {self.times.max():.4g} {self.time_unit or '(no unit)'}"
        errors = "no errors" if self.errors is None else "with errors"
        head = f"Picks: {len(self)} in {self.sources.shape[1]}-D, {span}, {errors}"
        return for_console("\n  ".join([head, *self.notes]))


def on_the_map(points: Array, plane: tuple[str, float]) -> Array:
    """Points (x or y, depth) of that plane as (x, y, depth)."""
    return np.insert(points, "xy".index(plane[0]), plane[1], axis=1)


def _as_plane(plane: tuple[str, float], ndim: int) -> tuple[str, float]:
    if ndim != 2 or not np.iterable(plane) or len(plane) != 2 or plane[0] not in ("x", "y"):
        raise InputError(f'plane is for 2-D picks, as ("x", value) or ("y", value), not {plane!r}')
    return plane[0], as_array(plane[1], "plane", real=True).astype(float).item()
