"""Tell a pick file's format from its content, and read it."""

import os
from collections.abc import Sequence

from ..units import as_time_unit
from .assemble import RawPicks, assemble
from .names import Column, as_columns
from .record import Picks
from .seisimager import read_seisimager, seisimager_start
from .table import gslib_header, read_table, table_header
from .text import Text, read_text
from .unified import read_unified, unified_start


def read_picks(
    path: str | os.PathLike[str],
    *,
    columns: str | Sequence[str] | None = None,
    time_unit: str | None = None,
) -> Picks:
    """Read traveltime picks from a delimited table, or a GSLIB, unified or SeisImager file.

    The format is known by the content. Picks with no time, a time of 0 or less, or ``valid`` = 0
    are dropped; ``notes`` counts them, and says what was assumed and what looks wrong.

    Parameters
    ----------
    path : path
        The file.
    columns : str or sequence of str, optional
        Every column in order, such as ``"sx,sz,rx,rz,t,err"``, where the header is missing or
        wrong. Coordinates are ``sx``, ``sy``, ``sz`` and ``rx``, ``ry``, ``rz``, with z as depth,
        or ``selev`` and ``relev`` for elevation. The unified format has the indices ``s`` and
        ``g`` instead. ``err`` and ``valid`` are optional, and ``_`` skips a column.
    time_unit : {"s", "ms", "us", "ns"}, optional
        The unit that the file's times are in, whatever its header says. They are not converted.

    Returns
    -------
    Picks
        With depth positive down, and errors in the unit of the times.
    """
    layout, unit = as_columns(columns), as_time_unit(time_unit)
    text = read_text(path)
    return assemble(text, _survey(text, layout), unit)


def _survey(text: Text, columns: list[Column] | None) -> RawPicks:
    if (start := seisimager_start(text)) is not None:
        if columns is not None:
            raise text.refusal("a SeisImager file has fixed columns; leave out --columns")
        return read_seisimager(text, start)
    header = gslib_header(text) or table_header(text)
    if header is None and (start := unified_start(text)) is not None:
        return read_unified(text, start, columns)
    return read_table(text, header, columns)
