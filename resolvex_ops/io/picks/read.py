"""Tell a pick file's format from its content, and read it."""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.errors import Caution, InputError
from ..units import as_time_unit
from .assemble import RawPicks, assemble
from .foreign import refuse_other_programs
from .header import find_header
from .names import Column, as_columns
from .record import Picks
from .seisimager import read_seisimager, seisimager_start
from .stations import read_stations
from .table import NUMBERED, PLACED, read_numbered, read_table
from .text import Text, read_text
from .unified import read_unified, unified_start


def read_picks(
    path: str | os.PathLike[str],
    *,
    columns: str | Sequence[str] | None = None,
    time_unit: str | None = None,
    sources: str | os.PathLike[str] | None = None,
    receivers: str | os.PathLike[str] | None = None,
) -> Picks:
    """Read traveltime picks from a table in text or .xlsx, or a GSLIB, unified or SeisImager file.

    The format is known by the content. Picks with no time, a time of 0 or less, or ``valid`` = 0
    are dropped; ``notes`` counts them, and says what was assumed and what looks wrong.

    Parameters
    ----------
    path : path
        The file.
    columns : str or sequence of str, optional
        Every column in order, such as ``"sx,sz,rx,rz,t,err"``, where the header is missing or
        wrong. Coordinates are ``sx``, ``sy``, ``sz`` and ``rx``, ``ry``, ``rz``, with z as depth,
        or ``selev`` and ``relev`` for elevation. Station numbers are ``s`` and ``g``. ``err``, or
        ``tmin`` and ``tmax``, and ``valid`` are optional, and ``_`` skips a column. For the unified
        format, the columns of its positions may come first, as in ``"x,y,elev"``.
    time_unit : {"s", "ms", "us", "ns"}, optional
        The unit that the file's times are in, whatever its header says. They are not converted.
    sources, receivers : path, optional
        For picks that give station numbers, the tables that list each number with its position.
        One file may serve as both.

    Returns
    -------
    Picks
        With depth positive down, and errors in the unit of the times.
    """
    unit = as_time_unit(time_unit)
    return assemble(*_read(path, as_columns(columns), sources, receivers, True), unit)


def read_layout(
    path: str | os.PathLike[str],
    *,
    columns: str | Sequence[str] | None = None,
    time_unit: str | None = None,
    sources: str | os.PathLike[str] | None = None,
    receivers: str | os.PathLike[str] | None = None,
) -> tuple[Picks, bool]:
    """The same, and whether the file has times. A planned survey has none, and gets ones."""
    unit = as_time_unit(time_unit)
    text, survey = _read(path, as_columns(columns), sources, receivers, False)
    timed = bool(np.any(survey.values.get("t", 0) > 0))
    if not timed:
        kept = {role: values for role, values in survey.values.items() if role == "valid"}
        survey.values = kept | {"t": np.ones(len(survey.rows))}
    picks = assemble(text, survey, unit)
    notes = [note for note in picks.notes if timed or not isinstance(note, Caution)]
    return replace(picks, notes=tuple(notes)), timed


def _read(
    path: str | os.PathLike[str],
    layout: list[Column] | None,
    sources: str | os.PathLike[str] | None,
    receivers: str | os.PathLike[str] | None,
    needs_times: bool,
) -> tuple[Text, RawPicks]:
    if (sources is None) != (receivers is None):
        raise InputError(
            "give both sources (--sources) and receivers (--receivers); if shots and receivers "
            "share their numbers, name the same file twice"
        )
    text = read_text(path, _holds_picks)
    refuse_other_programs(text, has_columns=layout is not None)
    if sources is None or receivers is None:
        return text, _survey(text, layout, needs_times)
    if seisimager_start(text) is not None or _unified_start(text) is not None:
        raise text.refusal("it lists its own positions; leave out --sources and --receivers")
    stations = [read_stations(sources), read_stations(receivers)]
    header = find_header(text, NUMBERED) or find_header(text, PLACED)
    return text, read_numbered(text, header, layout, stations)


def _holds_picks(text: Text) -> bool:
    return bool(find_header(text, PLACED) or find_header(text, NUMBERED))


def _unified_start(text: Text) -> int | None:
    start = unified_start(text)
    return None if start is None or find_header(text, PLACED) else start


def _survey(text: Text, columns: list[Column] | None, needs_times: bool) -> RawPicks:
    if (start := seisimager_start(text)) is not None:
        if columns is not None:
            raise text.refusal("a SeisImager file has fixed columns; leave out --columns")
        return read_seisimager(text, start)
    if (start := _unified_start(text)) is not None:
        return read_unified(text, start, columns)
    header = find_header(text, PLACED) or find_header(text, NUMBERED)
    return read_table(text, header, columns, needs_times)
