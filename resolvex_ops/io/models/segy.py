"""Depth sections and cubes as SEG-Y: one trace for each column of cells."""

import os
import re
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from ...core.checks import as_array, flattened
from ...core.errors import InputError, warn
from ...core.files import replacing
from ...core.grid import Grid, as_grid
from ...core.types import Array
from ..output import FORMAT_VERSION
from ..points import distinct
from ..traces.codes import DEPTH_DOMAIN
from ..traces.file import TraceFile, Word
from ..traces.headers import Headers
from ..traces.layout import Layout, segyio_module
from .stored import StoredModel
from .write import AXIS_NAMES

_SHORT, _LONG = 2**15 - 1, 2**31 - 1
_SIGNATURE = "RESOLVEX DEPTH IMAGE, FORMAT VERSION"
_AXIS_LINE = re.compile(r"[XYZ] (\d+) CELLS OF (\S+) FROM (\S{1,24})")


def write_segy_image(
    path: str | os.PathLike[str], grid: Grid, values: ArrayLike, *, length_unit: str | None = None
) -> None:
    """Write a 2-D or 3-D depth image as SEG-Y, in IEEE floats. Needs segyio.

    As is usual, the sample interval holds the depth step in thousandths and the delay holds the
    first depth. Those fields are short integers, so the text header states the grid exactly.

    Parameters
    ----------
    path : path
        The file, which is replaced only once the new one is whole.
    grid : Grid
        The cells.
    values : array
        The image, flat or shaped like the grid.
    length_unit : str, optional
        The grid's unit. SEG-Y can record ``"m"`` and ``"ft"``.
    """
    if as_grid(grid).ndim == 1 or grid.shape[-1] > _SHORT:
        raise InputError(
            f"SEG-Y holds 2-D or 3-D images up to {_SHORT} cells deep, not {grid.shape}; use NetCDF"
        )
    image = flattened(as_array(values, "values", real=True), grid.shape, "values")
    segyio = segyio_module()
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, grid.centers[-1], grid.size // grid.shape[-1]
    shared, own = _trace_headers(grid)
    with replacing(path) as draft:
        with segyio.create(os.fspath(draft), spec) as file:
            file.text[0] = segyio.tools.create_text_header(_text_header(grid))
            file.bin.update(
                hdt=shared[Word.INTERVAL],
                dto=shared[Word.INTERVAL],
                mfeet={"m": 1, "ft": 2}.get(length_unit or "", 0),
                ntrpr=1,
                nart=0,
                rev=1,
                trflag=1,
            )
            for index, column in enumerate(image.astype(np.float32).reshape(-1, grid.shape[-1])):
                file.header[index] = shared | {word: int(at[index]) for word, at in own.items()}
                file.trace[index] = column
        # segyio says nothing if its last buffer cannot be written.
        if draft.stat().st_size < 3600 + 240 * spec.tracecount + 4 * grid.size:
            raise OSError("It could not be written whole; is the disk full?")


def _text_header(grid: Grid) -> dict[int, str]:
    axes = zip(AXIS_NAMES[grid.ndim].upper(), grid.shape, grid.spacing, grid.origin, strict=True)
    lines = [
        f"{_SIGNATURE} {FORMAT_VERSION}",
        "SAMPLES ARE AT CELL CENTRES. Z IS DEPTH, POSITIVE DOWN. THE GRID, EXACTLY:",
        *(f"{axis} {n} CELLS OF {size!r} FROM {corner!r}" for axis, n, size, corner in axes),
        "SAMPLE INTERVAL: DEPTH STEP * 1000, OR * 1 ABOVE 32.767. DELAY: FIRST DEPTH",
        "CDP X AND Y: BYTES 181 AND 185. INLINE (X) AND CROSSLINE (Y): 189 AND 193",
    ]
    return dict(enumerate(lines, 1)) | {39: "SEG Y REV1", 40: "END TEXTUAL HEADER"}


def _trace_headers(grid: Grid) -> tuple[dict[int, int], dict[int, Array]]:
    """The fields that all traces share, and those that differ."""
    across = grid.centers[0], grid.centers[1] if grid.ndim == 3 else np.zeros(1)
    inline, crossline = np.indices([axis.size for axis in across]).reshape(2, -1)
    (x, y), coordinate_scalar = _as_integers([across[0][inline], across[1][crossline]], _LONG)
    delay, delay_scalar = _as_integers(grid.centers[-1][0], _SHORT)
    interval = _interval(grid, float(delay) / abs(delay_scalar))
    shared: dict[int, int] = {
        Word.KIND: DEPTH_DOMAIN[0],
        Word.COORDINATE_SCALAR: coordinate_scalar,
        Word.COORDINATE_UNITS: 1,
        Word.DELAY: int(delay),
        Word.TIME_SCALAR: delay_scalar,
        Word.SAMPLES: grid.shape[-1],
        Word.INTERVAL: interval,
    }
    own: dict[int, Array] = {
        Word.CDP: np.arange(x.size) + 1,
        Word.INLINE: inline + 1,
        Word.CROSSLINE: crossline + 1,
    }
    for word in (Word.SOURCE_X, Word.RECEIVER_X, Word.CDP_X):
        own |= {word: x, word + 4: y}
    return shared, own


def _interval(grid: Grid, first: float) -> int:
    """The depth step as a sample interval. Warns if other programs will misplace the samples."""
    step, depths = grid.spacing[-1], grid.centers[-1]
    interval = round(1000 * step)
    stated = first + interval / 1000 * np.arange(depths.size)
    if interval > _SHORT or np.abs(stated - depths).max() > step / 2:
        warn(
            f"SEG-Y's sample interval and delay cannot hold a depth step of {step:g} from "
            f"{depths[0]:g}; give another program those two, which the text header also states"
        )
    return interval if interval <= _SHORT else min(round(step), _SHORT)


def _as_integers(values: ArrayLike, limit: int) -> tuple[Array, int]:
    """Whole numbers and their SEG-Y scalar, with as many decimals as are needed and fit."""
    given = np.asarray(values)
    for power in range(5):
        scaled = given * 10**power
        if np.abs(scaled - np.round(scaled)).max() < 1e-6 or 10 * np.abs(scaled).max() > limit:
            break
    return np.clip(np.round(scaled), -limit, limit), -(10**power) if power else 1


def is_depth_image(layout: Layout) -> bool:
    """Whether :func:`write_segy_image` wrote the file, or its first trace is marked as in depth."""
    in_head = layout.start + Word.KIND < len(layout.head)
    is_marked = in_head and layout.field("h", layout.start + Word.KIND) in DEPTH_DOMAIN
    return is_marked or _SIGNATURE in _text(layout)


def _text(layout: Layout) -> str:
    return layout.head[:3200].decode("cp037")


def read_segy_model(path: str | os.PathLike[str]) -> StoredModel:
    """A section or cube from SEG-Y or SU, on a grid if the headers describe one."""
    file, notes = TraceFile(path), list[str]()
    layout, headers = file.layout, Headers(file)
    values = file.samples(np.arange(file.count), layout.samples, notes)
    grid = _stated_grid(layout)
    if grid is not None and (grid.size, grid.shape[-1]) == (values.size, layout.samples):
        return StoredModel(values.reshape(grid.shape), grid, None, headers.length_unit)
    values, lines = _across(headers, values, notes)
    vertical = _down(headers, notes) if lines else None
    if vertical is None:
        return StoredModel(values, notes=notes)
    spacing, first = np.transpose([*lines, vertical])
    grid = Grid(values.shape, spacing, first - spacing / 2)
    return StoredModel(values, grid, None, headers.length_unit, notes)


def _stated_grid(layout: Layout) -> Grid | None:
    if not (version := re.search(rf"{_SIGNATURE} (\d+)", _text(layout))):
        return None
    if int(version[1]) > FORMAT_VERSION:
        raise InputError(f"{layout.name} has format version {version[1]}; upgrade resolvex-ops")
    with suppress(ValueError, TypeError):
        return Grid(*np.array(_AXIS_LINE.findall(_text(layout)), float).T)
    return None


def _across(
    headers: Headers, traces: Array, notes: list[str]
) -> tuple[Array, list[tuple[float, float]]]:
    """Traces arranged by position, with each horizontal axis' step and first value if known."""
    segy, falling = headers.layout.format == "SEG-Y", False
    for word in [Word.CDP_X] * segy + [Word.SOURCE_X, Word.RECEIVER_X]:
        points = headers.points(word)
        points = points[:, np.ptp(points, axis=0) > 0]
        if (arranged := _on_lattice(points, traces)) is not None:
            rounding = 1 / max(1, -headers[Word.COORDINATE_SCALAR].min())
            axes = [np.unique(column) for column in points.T]
            even = [np.linspace(axis[0], axis[-1], axis.size) for axis in axes]
            if all(np.abs(a - b).max() <= rounding for a, b in zip(axes, even, strict=True)):
                return arranged, [(axis[1] - axis[0], axis[0]) for axis in even]
        if points.size and (np.diff(points[:, np.ptp(points, axis=0).argmax()]) < 0).all():
            falling = True
    if not segy:
        step, first = _su_axis(headers.layout, 189)
        return traces, [(step, first)] if step else []
    numbers = np.column_stack([headers[Word.INLINE], headers[Word.CROSSLINE]])
    arranged = _on_lattice(numbers[:, np.ptp(numbers, axis=0) > 0], traces)
    if falling and (arranged is None or arranged.ndim == 2):
        # A migrated section's x rises with the map coordinate that changes most.
        notes.append("The traces run toward lower map coordinates, and are turned around.")
        arranged = np.ascontiguousarray(traces[::-1])
    return traces if arranged is None else arranged, []


def _on_lattice(points: Array, traces: Array) -> Array | None:
    """The traces as a section or cube, if their points fill one exactly once."""
    shape = [np.unique(column).size for column in points.T]
    rows, places = distinct(points)
    if not shape or not np.prod(shape) == len(rows) == len(traces):
        return None
    return traces[np.argsort(places)].reshape(*shape, -1)


def _down(headers: Headers, notes: list[str]) -> tuple[float, float] | None:
    """The depth step and the first depth."""
    if headers.layout.format == "SU" and (axis := _su_axis(headers.layout, 181))[0]:
        return axis
    if not (interval := headers.interval(notes)):
        return None
    # The standard has no field for a depth step. Most programs store thousandths, and some units.
    step = interval / 1000 if interval > 100 else interval
    first = float(headers.delays(notes)[0])
    notes.append(
        f"The samples are read as depths {step:g} apart, from {first:g}, "
        f"since the sample interval is {interval:g}."
    )
    return step, first


def _su_axis(layout: Layout, byte: int) -> tuple[float, float]:
    """SU's d1 and f1, or d2 and f2, or zeros where they are unset."""
    step, first = layout.field("f", byte), layout.field("f", byte + 4)
    return (step, first) if 1e-6 < step < 1e6 and abs(first) < 1e9 else (0.0, 0.0)
