"""Tell SEG-Y from SU, and find the byte order and where the traces lie."""

import os
import struct
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ...core.errors import InputError
from ..foreign import refuse_foreign

_FILE_HEADER, _TEXT_HEADER, TRACE_HEADER = 3600, 3200, 240
_LONGEST_SU_TRACE = TRACE_HEADER + 4 * 65535
# By SEG-Y's format code. 1 is IBM's float.
_SAMPLES = {1: "f4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8"}
_SAMPLES |= {10: "u4", 11: "u2", 12: "u8", 16: "u1"}
_UNREAD_FORMATS = {4: "fixed point with gain", 7: "3-byte integers", 15: "3-byte integers"}


class Layout(NamedTuple):
    """How a trace file is laid out. ``head`` holds its first bytes."""

    name: str
    format: str
    order: str  # "<" or ">"
    size: int
    start: int  # of the first trace
    end: int  # of the last, before any trailer
    samples: int
    code: int
    head: bytes
    extra_headers: int = 0  # after each trace's standard one

    @property
    def revision(self) -> int:
        """SEG-Y's major revision, whose two bytes writers often swap. SU's headers are of 0."""
        stated = self.head[3500] or self.head[3501] if self.format == "SEG-Y" else 0
        return stated if stated <= 2 else 0

    @property
    def sample_dtype(self) -> np.dtype:
        """How a sample is stored."""
        return np.dtype(self.order + _SAMPLES.get(self.code, "u4"))

    @property
    def endian(self) -> str:
        """The byte order in words."""
        return "little" if self.order == "<" else "big"

    @property
    def trace_bytes(self) -> int:
        """The size of one trace with its headers."""
        return TRACE_HEADER * (1 + self.extra_headers) + self.samples * self.sample_dtype.itemsize

    @property
    def traces(self) -> int:
        """How many whole traces there are."""
        return (self.end - self.start) // self.trace_bytes

    @property
    def whole(self) -> bool:
        """Whether the file ends where a trace does."""
        return 0 <= self.start < self.end and (self.end - self.start) % self.trace_bytes == 0

    def field(self, form: str, byte: int) -> Any:
        """A number in ``head``, by its ``struct`` code and its place counted from 1."""
        return struct.unpack_from(self.order + form, self.head, byte - 1)[0]


def segyio_module() -> ModuleType:
    """segyio, or the way to get it."""
    try:
        import segyio
        import segyio._segyio  # tools.native uses it, but only opening a file imports it
    except ImportError:
        raise InputError(
            "SEG-Y and SU files need segyio; install it with `pip install segyio`"
        ) from None
    return segyio


def find_layout(path: str | os.PathLike[str]) -> Layout | None:
    """The layout that the file's own headers bear out, or None if it is no trace file."""
    name, size = os.fspath(path), Path(path).stat().st_size
    with Path(path).open("rb") as file:
        head = file.read(_LONGEST_SU_TRACE + TRACE_HEADER)
    su = [Layout(name, "SU", order, size, 0, size, 0, 5, head) for order in "><"]
    found = [layout for each in su for layout in _as_segy(each)] if size >= _FILE_HEADER else []
    if size >= TRACE_HEADER:
        found += filter(None, map(_as_su, sorted(su, key=_header_weight)))
    return next((layout for layout in found if layout.whole), found[0] if found else None)


def _as_segy(layout: Layout) -> list[Layout]:
    """The readings that the binary header allows, with the likeliest first."""
    code = layout.field("H", 3225)
    if code not in _SAMPLES and code not in _UNREAD_FORMATS:
        return []
    start = _FILE_HEADER + _TEXT_HEADER * layout.field("h", 3505)
    layout = layout._replace(
        format="SEG-Y", start=start, samples=layout.field("H", 3221), code=code
    )
    if layout.revision == 2:
        return [_as_revision_2(layout)]
    if layout.revision == 1:
        return [layout]
    # Revision 0 has no extended text headers, but segyio writes them without raising it.
    plain = layout._replace(start=_FILE_HEADER)
    if start <= _FILE_HEADER or _counts_agree(plain):
        return [plain]
    return [layout, plain] if _counts_agree(layout) else [plain, layout]


def _as_revision_2(layout: Layout) -> Layout:
    layout = layout._replace(
        samples=layout.field("I", 3269) or layout.samples,
        start=layout.field("Q", 3521) or layout.start,
        # Revision 2.1 gave two of this field's four bytes to another.
        extra_headers=layout.field(
            "H" if layout.head[3500] == 2 and layout.head[3501] else "I", 3507
        ),
    )
    traces, trailers = layout.field("Q", 3513), layout.field("i", 3529)
    if trailers >= 0:
        return layout._replace(end=layout.size - _TEXT_HEADER * trailers)
    # Their number is unknown, so the count of traces must say where they begin.
    return layout._replace(end=min(layout.start + traces * layout.trace_bytes, layout.size))


def _counts_agree(layout: Layout) -> bool:
    """Whether what would be the first trace's header repeats the file's sample count."""
    count = layout.head[max(layout.start, 0) + 114 :][:2]
    return count == layout.head[3220:3222]


def _as_su(layout: Layout) -> Layout | None:
    """SU has no signature, but a second trace's header repeats the first's sample count."""
    layout = layout._replace(samples=layout.field("H", 115))
    second = layout.head[layout.trace_bytes :]
    repeats = second[114:116] == layout.head[114:116]
    # A transfer in text mode adds or drops a few bytes in each trace.
    shifted = layout.head[114:118] in second[:TRACE_HEADER] and any(layout.head[116:118])
    zeros = layout.head[:TRACE_HEADER].count(0)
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
    layout = find_layout(path)
    if layout is None or not layout.whole:
        with Path(path).open("rb") as file:
            refuse_foreign(file.read(8), os.fspath(path))
    if layout is None:
        raise InputError(
            f"{os.fspath(path)} ({Path(path).stat().st_size:,} bytes) is not SEG-Y or SU, "
            "or is damaged within its first trace; export it again in one of those formats"
        )
    if layout.code in _UNREAD_FORMATS:
        fault = f"its samples are {_UNREAD_FORMATS[layout.code]}; export them as IEEE floats"
    elif not layout.samples:
        fault = "its binary header gives 0 samples a trace; set bytes 3221-3222"
    elif layout.format == "SEG-Y" and layout.start < _FILE_HEADER:
        fault = "it does not count its extended text headers; set bytes 3505-3506"
    elif layout.revision == 2 and layout.field("i", 3529) < 0 and not layout.field("Q", 3513):
        fault = "it counts neither its traces nor its trailers; set bytes 3513-3520"
    elif not layout.whole:
        traces = max(layout.end - layout.start, 0) / layout.trace_bytes
        needed = layout.start + (int(traces) + 1) * layout.trace_bytes + layout.size - layout.end
        fault = (
            f"it is cut short, or its traces differ in length: {layout.size:,} bytes hold "
            f"{traces:.2f} traces of {layout.trace_bytes:,} bytes ({layout.samples} samples), "
            f"and {int(traces) + 1} would take {needed:,}; copy it again, as binary"
        )
    elif layout.revision == 2 and layout.field("Q", 3513) > layout.traces:
        fault = (
            f"it is cut short: its header promises {layout.field('Q', 3513):,} traces, and it "
            f"holds {layout.traces:,}; copy it again, or correct bytes 3513-3520"
        )
    else:
        return layout
    raise InputError(f"{layout.name}: {fault}")
