"""Seismic traces with their geometry."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ...core.checks import as_array, require
from ...core.errors import InputError
from ...core.summary import for_console
from ...core.types import Array
from ..points import one_point_each


class Windows(NamedTuple):
    """When each trace of a file starts, and how many samples it has before any padding."""

    delays: Array
    samples: int

    def of(self, chosen: Array) -> "Windows":
        return self._replace(delays=self.delays[chosen])


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Traces:
    """Recordings, each from one source at one receiver. ``len(traces)`` counts them.

    The arguments become attributes. None stands for what a file lacks.

    Parameters
    ----------
    data : array of shape (count, samples)
        The samples. A float32 or float64 array is shared, not copied.
    t : array of shape (samples,) or None
        Evenly spaced times since the shot, in seconds.
    sources, receivers : array of shape (count, 2) or (count, 3), or None
        Positions (x, depth) or (x, y, depth), with depth positive down. Files give the latter.
    length_unit : str, optional
        A label for the positions. None means unknown.
    notes : sequence of str
        Sentences on what was skipped, assumed or looks wrong.
    """

    data: Array
    t: Array | None
    sources: Array | None
    receivers: Array | None
    length_unit: str | None
    notes: tuple[str, ...]
    _windows = cast("Windows | None", None)  # set by the reader, and no field

    def __init__(
        self,
        data: ArrayLike,
        t: ArrayLike | None,
        sources: ArrayLike | None,
        receivers: ArrayLike | None,
        *,
        length_unit: str | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        if type(data) is not np.ndarray or data.dtype not in (np.float32, np.float64):
            data = as_array(data, "data", real=True, finite=False)
        if data.ndim != 2 or data.shape[1] == 0:
            raise InputError(f"data must have shape (traces, samples), not {data.shape}")
        require(np.isfinite(data), data, "data", "it must be finite")
        t = None if t is None else _time_axis(t, data.shape)
        ends = {
            name: None if points is None else one_point_each(points, len(data), name)
            for name, points in (("sources", sources), ("receivers", receivers))
        }
        if len({points.shape for points in ends.values() if points is not None}) > 1:
            raise InputError("sources and receivers must both be in 2-D or both in 3-D")
        notes = (notes,) if isinstance(notes, str) else tuple(notes)
        vars(self).update(data=data, t=t, length_unit=length_unit, notes=notes, **ends)

    def __len__(self) -> int:
        return len(self.data)

    def __repr__(self) -> str:
        span = "no times" if self.t is None else f"{self.t[0]:.6g} to {self.t[-1]:.6g} s"
        head = f"Traces: {len(self)} of {self.data.shape[1]} samples, {span}"
        return for_console("\n  ".join([head, *self.notes]))


def _time_axis(values: ArrayLike, shape: tuple[int, ...]) -> Array:
    given = as_array(values, "t", real=True)
    if given.shape != shape[1:]:
        remedy = "transpose data" if given.shape == shape[:1] else "give one time per sample"
        raise InputError(f"t has shape {given.shape}, but data has shape {shape}; {remedy}")
    t = given.astype(float)
    if t.size > 1:
        even, step = np.linspace(t[0], t[-1], t.size, retstep=True)
        slack = 1e-4 * step + 2 * np.spacing(np.abs(given).max())
        require((step > 0) & (np.abs(t - even) <= slack), t, "t", "times must rise in even steps")
    return t


def windows_of(traces: Traces) -> Windows | None:
    """The windows of traces that were read from a file."""
    return traces._windows  # noqa: SLF001
