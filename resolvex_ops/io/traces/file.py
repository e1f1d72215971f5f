"""The header words and samples of a trace file, as numbers.

segyio cannot be told where the traces lie, and so opens no file with extra trace headers, trailers,
long traces or junk in the bytes that revision 0 leaves free. Here it only decodes IBM floats.

References
----------
SEG Technical Standards Committee (2017). SEG-Y revision 2.0 data exchange format.
"""

import os
from collections.abc import Iterator
from enum import IntEnum
from pathlib import Path

import numpy as np

from ...core.memory import require_memory
from ...core.types import Array
from .layout import TRACE_HEADER, checked_layout, segyio_module


class Word(IntEnum):
    """Trace header fields, by their first byte in the SEG-Y standard."""

    RECORD = 9
    CDP = 21
    KIND = 29
    OFFSET = 37
    RECEIVER_ELEVATION = 41
    SOURCE_ELEVATION = 45
    SOURCE_DEPTH = 49
    ELEVATION_SCALAR = 69
    COORDINATE_SCALAR = 71
    SOURCE_X = 73
    SOURCE_Y = 77
    RECEIVER_X = 81
    RECEIVER_Y = 85
    COORDINATE_UNITS = 89
    DELAY = 109
    SAMPLES = 115
    INTERVAL = 117
    WEIGHTING = 169
    CDP_X = 181
    CDP_Y = 185
    INLINE = 189
    CROSSLINE = 193
    TIME_SCALAR = 215


_FORMS = {word.name: "i4" for word in Word} | {"SAMPLES": "u2", "INTERVAL": "u2"}
_FORMS |= dict.fromkeys(("KIND", "COORDINATE_UNITS", "DELAY", "WEIGHTING"), "i2")
_FORMS |= dict.fromkeys(("ELEVATION_SCALAR", "COORDINATE_SCALAR", "TIME_SCALAR"), "i2")
# The doubles of revision 2's first extra header, by their first byte in it.
_EXTENSION = {"RECEIVER_ELEVATION": 33, "RECEIVER_DEPTH": 41, "SOURCE_ELEVATION": 49}
_EXTENSION |= {"SOURCE_DEPTH": 57, "SOURCE_X": 97, "SOURCE_Y": 105, "RECEIVER_X": 113}
_EXTENSION |= {"RECEIVER_Y": 121, "OFFSET": 129, "INTERVAL": 145, "CDP_X": 161, "CDP_Y": 169}
_EXTENSION_NAMES = ("SEG00001".encode("ascii"), "SEG00001".encode("cp037"))
_IBM = 1
_BLOCK_BYTES = 2**22  # of the file at a time, so that its buffer is of no account
_LARGEST_WEIGHTING = 64  # Beyond it single precision would lose the samples, so the word is junk.


class TraceFile:
    """A whole SEG-Y or SU file. Its headers are read at once, and its samples on demand."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.layout = layout = checked_layout(path)
        self._from_ibm = segyio_module().tools.native
        self.count = layout.traces
        self._words = self._columns({word.name: (_FORMS[word.name], word) for word in Word})
        self._extension = None
        if (
            layout.extra_headers
            and self._columns({"name": ("S8", 473)}, 1)["name"][0] in _EXTENSION_NAMES
        ):
            self._extension = self._columns(
                {name: ("f8", TRACE_HEADER + byte) for name, byte in _EXTENSION.items()}
            )

    def word(self, word: Word) -> Array:
        """A field of the standard header, for every trace."""
        return self._words[word.name].astype(np.int64)

    def extended(self, name: str) -> Array:
        """The double that overrides the word of this name, for every trace, or 0."""
        if self._extension is None or name not in _EXTENSION:
            return np.zeros(self.count)
        return np.nan_to_num(self._extension[name].astype(float), posinf=0, neginf=0)

    def samples(self, indices: Array, width: int, notes: list[str]) -> Array:
        """Some traces, padded with zeros to ``width`` samples."""
        layout = self.layout
        stored = layout.sample_dtype
        dtype = np.result_type(stored.newbyteorder("="), np.float32)
        size = indices.size * width * (dtype.itemsize + 1)
        require_memory(
            size, f"reading {indices.size:,} traces of {layout.name}", "read fewer at once"
        )
        data = np.zeros((indices.size, width), dtype)
        for rows, block in self._blocks(indices):
            values = block[:, TRACE_HEADER * (1 + layout.extra_headers) :].view(stored)
            if layout.code == _IBM:
                big_endian = np.ascontiguousarray(values.view(layout.order + "u4"), ">u4")
                values = self._from_ibm(big_endian, _IBM)
            with np.errstate(invalid="ignore"):  # from a signalling NaN
                data[rows, : layout.samples] = values
        if (powers := self._weighting(notes)[indices]).any():
            with np.errstate(all="ignore"):
                np.ldexp(data, -powers[:, None].astype(np.intc), out=data)
        return data

    def _weighting(self, notes: list[str]) -> Array:
        """Each trace's N, where a sample is worth 2⁻ᴺ. SU applied it when it read the SEG-Y."""
        powers = self.word(Word.WEIGHTING) * (self.layout.format == "SEG-Y")
        if (junk := np.abs(powers) > _LARGEST_WEIGHTING).any():
            notes.append(
                f"The weighting factor (bytes 169-170) of {np.count_nonzero(junk)} traces is out "
                "of all range, and is not applied."
            )
        return np.where(junk, 0, powers)

    def _columns(self, fields: dict[str, tuple[str, int]], count: int | None = None) -> Array:
        """Fields of the first ``count`` traces, each given by its form and its first byte."""
        packed = [(name, self.layout.order + form) for name, (form, _) in fields.items()]
        spread = np.dtype(
            {
                "names": list(fields),
                "formats": [form for _, form in packed],
                "offsets": [byte - 1 for _, byte in fields.values()],
                "itemsize": self.layout.trace_bytes,
            }
        )
        columns = np.empty(count or self.count, packed)
        for rows, block in self._blocks(np.arange(columns.size)):
            columns[rows] = block.view(spread)[:, 0]
        return columns

    def _blocks(self, indices: Array) -> Iterator[tuple[slice, Array]]:
        """Runs of neighbouring traces, as rows of bytes, with their places among ``indices``."""
        name, size = self.layout.name, self.layout.trace_bytes
        starts = np.union1d(
            np.flatnonzero(np.diff(indices) != 1) + 1,
            np.arange(0, indices.size, max(1, _BLOCK_BYTES // size)),
        ).tolist()
        with Path(name).open("rb") as stream:
            for start, stop in zip(starts, [*starts[1:], indices.size], strict=False):
                # Mapped, so that reading the headers leaves the samples on the disk.
                offset = self.layout.start + int(indices[start]) * size
                yield slice(start, stop), np.memmap(stream, "u1", "r", offset, (stop - start, size))
