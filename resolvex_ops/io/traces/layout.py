"""Tell SEG-Y from SU, and find the byte order, which segyio must be told."""

import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ...core.errors import InputError

_FILE_HEADER, _TEXT_HEADER, _TRACE_HEADER = 3600, 3200, 240
_LONGEST_SU_TRACE = _TRACE_HEADER + 4 * 65535
# Bytes in a sample, by SEG-Y's format code.
_SAMPLE_BYTES = {1: 4, 2: 4, 3: 2, 5: 4, 6: 8, 8: 1, 9: 8, 10: 4, 11: 2, 12: 8, 16: 1}
_UNREAD_FORMATS = {4: "fixed point with gain", 7: "3-byte integers", 15: "3-byte integers"}


class Layout(NamedTuple):
    """How a trace file is laid out. ``head`` holds its first bytes."""

    name: str
    format: str
    order: str  # "<" or ">"
    size: int
    start: int
    samples: int
    code: int
    head: bytes

    @property
    def endian(self) -> str:
        """The byte order in words."""
        return "little" if self.order == "<" else "big"

    @property
    def trace_bytes(self) -> int:
        """The size of one trace with its header."""
        return _TRACE_HEADER + self.samples * _SAMPLE_BYTES.get(self.code, 0)

    @property
    def whole(self) -> bool:
        """Whether the file ends where a trace does."""
        return self.size > self.start and (self.size - self.start) % self.trace_bytes == 0

    def field(self, form: str, byte: int) -> Any:
        """A number in ``head``, by its ``struct`` code and its place counted from 1."""
        return struct.unpack_from(self.order + form, self.head, byte - 1)[0]


def segyio_module() -> ModuleType:
    """segyio, or the way to get it."""
    try:
        import segyio
    except ImportError:
        raise InputError(
            "SEG-Y and SU files need segyio; install it with `pip install segyio`"
        ) from None
    return segyio


def find_layout(path: str | os.PathLike[str]) -> Layout | None:
    """The layout that the file's own headers bear out, or None if it is no trace file."""
    name, size = os.fspath(path), Path(path).stat().st_size
    with Path(path).open("rb") as file:
        head = file.read(_LONGEST_SU_TRACE + _TRACE_HEADER)
    su = [Layout(name, "SU", order, size, 0, 0, 5, head) for order in "><"]
    found = list(filter(None, map(_as_segy, su))) if size >= _FILE_HEADER else []
    if size >= _TRACE_HEADER:
        found += filter(None, map(_as_su, sorted(su, key=_header_weight)))
    return next((layout for layout in found if layout.whole), found[0] if found else None)


def _as_segy(layout: Layout) -> Layout | None:
    code, samples = layout.field("H", 3225), layout.field("H", 3221)
    if code not in _SAMPLE_BYTES and code not in _UNREAD_FORMATS:
        return None
    if layout.head[3500] >= 2:
        samples = samples or layout.field("I", 3269)
    start = _FILE_HEADER + _TEXT_HEADER * layout.field("h", 3505)
    return layout._replace(format="SEG-Y", start=start, samples=samples, code=code)


def _as_su(layout: Layout) -> Layout | None:
    """SU has no signature, but a second trace's header repeats the first's sample count."""
    layout = layout._replace(samples=layout.field("H", 115))
    second = layout.head[layout.trace_bytes :]
    repeats = second[114:116] == layout.head[114:116]
    # A transfer in text mode adds or drops a few bytes in each trace.
    shifted = layout.head[114:118] in second[:_TRACE_HEADER] and any(layout.head[116:118])
    zeros = layout.head[:_TRACE_HEADER].count(0)
    alone = len(second) < 116 and (zeros > 120 or not second)
    fits = layout.size >= layout.trace_bytes or zeros > 120
    return layout if layout.samples and zeros and fits and (repeats or shifted or alone) else None


def _header_weight(layout: Layout) -> float:
    """Header words are small numbers, so the wrong byte order makes them large."""
    head = layout.head[:120].ljust(120, b"\0")
    long, short = (np.frombuffer(head, layout.order + form) for form in ("i4", "i2"))
    words = np.concatenate([long[:7], long[9:17], long[18:22], short[[14, 34, 35, 57, 58]]])
    return float(np.log1p(np.abs(words.astype(float))).sum())


def checked_layout(path: str | os.PathLike[str]) -> Layout:
    """The layout of a whole file that segyio can read."""
    if (layout := find_layout(path)) is None:
        raise InputError(
            f"{os.fspath(path)} ({Path(path).stat().st_size:,} bytes) is not SEG-Y or SU, "
            "or is damaged within its first trace; export it again in one of those formats"
        )
    if layout.code in _UNREAD_FORMATS:
        fault = f"its samples are {_UNREAD_FORMATS[layout.code]}; export them as IEEE floats"
    elif not layout.samples:
        fault = "its binary header gives 0 samples a trace; set bytes 3221-3222"
    elif layout.start < 0 or 0 < layout.start < _FILE_HEADER:
        fault = "it does not count its extended text headers; set bytes 3505-3506"
    elif not layout.whole:
        traces = max(layout.size - layout.start, 0) / layout.trace_bytes
        fault = (
            f"it is cut short, or its traces differ in length: {layout.size:,} bytes hold "
            f"{traces:.2f} traces of {layout.trace_bytes:,} bytes ({layout.samples} samples), "
            f"and {int(traces) + 1} would take "
            f"{layout.start + (int(traces) + 1) * layout.trace_bytes:,}; copy it again, as binary"
        )
    else:
        return layout
    raise InputError(f"{layout.name}: {fault}")


@contextmanager
def opened(layout: Layout) -> Iterator[Any]:
    """The file, open in segyio."""
    segyio = segyio_module()
    open_file = segyio.su.open if layout.format == "SU" else segyio.open
    try:
        file = open_file(layout.name, ignore_geometry=True, endian=layout.endian)
    except (RuntimeError, IndexError, ValueError, OSError) as error:
        raise InputError(
            f"{layout.name}: segyio cannot read it ({error}); export it again"
        ) from None
    with file:
        yield file
