"""Delimited tables and GSLIB files: one pick a row, with its coordinates or station numbers."""

import os

import numpy as np

from ...core.types import Array
from ..output import write_csv
from ..points import distinct
from ..units import unit_symbol
from .assemble import RawPicks, by_role, in_one_length_unit
from .header import Header, Subject, find_header
from .layout import are_map_coordinates
from .names import AXES, Column, describe, with_units_of
from .record import Picks, on_the_map
from .rows import Table, find_table
from .stations import Stations, locate
from .text import Text, quoted, read_text

_AXES = ("x", "y", "z", "elev")
_COORDINATES = [side + axis for side in "sr" for axis in _AXES]
_UNIT_COLUMNS = {"time_unit": ["t", "err", "tmin", "tmax"], "length_unit": _COORDINATES}
_REMEDY = "name the columns in order, as in --columns sx,sz,rx,rz,t,err"
_NEEDS_STATIONS = (
    "the picks give station numbers, not positions; name the files that list the stations, with "
    "--sources and --receivers"
)

PLACED = Subject("pick", (*_COORDINATES, "t"), 3)
NUMBERED = Subject("pick", ("s", "g", "t"), 3)


def read_table(
    text: Text, header: Header | None, columns: list[Column] | None, needs_times: bool
) -> RawPicks:
    """Read the rows under ``header``, as ``columns`` if given."""
    remedy = f"{_REMEDY}, or as s,g,t,err with --sources and --receivers"
    table, layout = _laid_out(text, header, columns, remedy)
    if columns is None:
        # In a table with coordinates, `shot` and `geophone` are mere labels.
        layout = _without(layout, "s", "g")
    indices = by_role(text, layout)
    axes = _axes(text, layout, indices, columns is not None, needs_times)
    values, notes = table.read(len(layout), indices), table.notes
    units = {role: layout[index].unit for role, index in indices.items()}
    coordinates = {role: unit for role, unit in units.items() if role in _COORDINATES}
    length_unit = in_one_length_unit(text, values, coordinates)
    if axes == ["x", "y"] and _is_a_map(layout[indices["sy"]], values):
        notes.append("x and y are on a map, with no elevations, so the ground is taken as flat.")
        axes, flat = [*axes, "z"], np.zeros(len(table.rows))
        values |= {"sz": flat, "rz": flat}
    sources, receivers = (_points(values, side, axes) for side in "sr")
    if columns is None:
        notes += _ignored(layout)
    if columns is None and axes[-1] != "elev":
        notes += _vertical_doubt(np.concatenate([sources, receivers]), axes[-1])
    return RawPicks(
        table.rows,
        sources,
        receivers,
        values,
        units,
        length_unit,
        elevation=axes[-1] == "elev",
        notes=notes,
        commented=table.commented,
    )


def read_numbered(
    text: Text, header: Header | None, columns: list[Column] | None, stations: list[Stations]
) -> RawPicks:
    """Read rows that give the numbers of ``stations``: those of the sources, and the receivers."""
    remedy = "name the columns in order, as in --columns s,g,t,err"
    table, layout = _laid_out(text, header, columns, remedy)
    layout = _without(layout, *_COORDINATES)
    indices = by_role(text, layout)
    for role in "sgt":
        if role not in indices:
            raise text.refusal(f"station files need picks with a column {role}; {remedy}")
    values = table.read(len(layout), indices)
    sources, receivers, length_unit, elevation = locate(table, values, stations)
    return RawPicks(
        table.rows,
        sources,
        receivers,
        values,
        {role: layout[index].unit for role, index in indices.items()},
        length_unit,
        elevation,
        notes=table.notes + (_ignored(layout) if columns is None else []),
        commented=table.commented,
    )


def read_columns(path: str | os.PathLike[str]) -> dict[str, Array]:
    """Every column of a table of picks that holds only numbers, by its name as written."""
    text = read_text(path, lambda sheet: find_header(sheet, PLACED))
    table, layout = _laid_out(text, find_header(text, PLACED), None, "use another copy")
    columns = table.read(len(layout), {c.name: i for i, c in enumerate(layout) if c.name})
    table.require_filled(columns)
    return columns


def columns_of(picks: Picks, plane: tuple[str, float] | None = None) -> dict[str, Array]:
    """The positions and times, under names that ``read_picks`` knows, and in 3-D on a plane."""
    columns: dict[str, Array] = {}
    for end, points in (("s", picks.sources), ("r", picks.receivers)):
        *places, depths = (on_the_map(points, plane) if plane else points).T
        columns |= {end + axis: values for axis, values in zip("xy", places, strict=False)}
        columns |= {f"{end}elev": 0.0 - depths} if picks.elevation else {f"{end}z": depths}
    return columns | {"t": picks.times}


def write_table(path: str | os.PathLike[str], picks: Picks) -> None:
    """Write picks as CSV, with their errors and units where they have any."""
    others = {"err": picks.errors, "time_unit": picks.time_unit, "length_unit": picks.length_unit}
    known = {name: np.full(len(picks), each) for name, each in others.items() if each is not None}
    write_csv(path, columns_of(picks, picks.plane) | known)


def _laid_out(
    text: Text, header: Header | None, columns: list[Column] | None, remedy: str
) -> tuple[Table, list[Column]]:
    table = find_table(text, header, PLACED, len(columns or ()))
    if columns is None:
        if table.named is None:
            raise text.refusal(
                f"no header names the columns of {text.quote(table.first)}; {remedy}"
            )
        return table, _with_unit_columns(table, table.named)
    if lone := [column.name for column in columns if column.role in AXES]:
        raise text.refusal(f"--columns has {lone[0]!r}, of neither source nor receiver; {remedy}")
    return table, with_units_of(table.named, columns)


def _with_unit_columns(table: Table, layout: list[Column]) -> list[Column]:
    """Give the columns that state no unit the one in a column time_unit or length_unit."""
    for index, column in enumerate(layout):
        if roles := _UNIT_COLUMNS.get(column.name.casefold().replace(" ", "_")):
            cells = {"".join(table.cells(row)[index : index + 1]) for row in table.rows.tolist()}
            units = {unit_symbol(cell) for cell in cells if cell.strip()} or {None}
            if len(units) > 1:
                raise table.text.refusal(f"{column.name} differs between rows; use one unit")
            if unit := units.pop():
                layout = [c._replace(unit=c.unit or unit) if c.role in roles else c for c in layout]
                layout[index] = Column("")
    return layout


def _without(layout: list[Column], *roles: str) -> list[Column]:
    return [Column(column.name) if column.role in roles else column for column in layout]


def _has_numbers(layout: list[Column]) -> bool:
    return {"s", "g"} <= {describe(column.name).role for column in layout}


def _ignored(layout: list[Column]) -> list[str]:
    names = [quoted(column.name) for column in layout if column.name and not column.role]
    return [f"Ignored columns: {', '.join(names[:20])}."] if names else []


def _is_a_map(y: Column, values: dict[str, Array]) -> bool:
    places = np.column_stack([values["sx"], values["sy"]])
    places = places[np.isfinite(places).all(axis=1)]
    return "north" in y.name.lower() or (len(places) > 0 and are_map_coordinates(*places.T))


def _axes(
    text: Text, layout: list[Column], indices: dict[str, int], stated: bool, needs_times: bool
) -> list[str]:
    """The coordinates that sources and receivers both have, with the vertical last."""
    names = quoted(", ".join(column.name for column in layout))
    where = f"in --columns {names}" if stated else f"among {names}"
    if needs_times and "t" not in indices:
        raise text.refusal(f"there is no time column {where}; {_REMEDY}")
    if not set(indices) & set(_COORDINATES) and _has_numbers(layout):
        raise text.refusal(_NEEDS_STATIONS)
    axes = [axis for axis in _AXES if f"s{axis}" in indices or f"r{axis}" in indices] or ["x"]
    if "z" in axes and "elev" in axes:
        raise text.refusal(f"there are both depths and elevations {where}; keep one with --columns")
    for role in (side + axis for axis in axes for side in "sr"):
        if role not in indices:
            raise text.refusal(f"there is no column for {role} {where}; {_REMEDY}")
    unknown = [column for column in layout if column.name and not column.role]
    doubtful = [column for column in unknown if describe(column.name).role is None]
    if len(axes) == 1 and (axes[0] in ("z", "elev") or (len(doubtful) > 1 and not stated)):
        raise text.refusal(f"there is only one coordinate {where}; {_REMEDY}")
    return axes


def _points(values: dict[str, Array], side: str, axes: list[str]) -> Array:
    columns = [-values[side + axis] if axis == "elev" else values[side + axis] for axis in axes]
    return np.column_stack(columns if len(axes) > 1 else [*columns, np.zeros_like(columns[0])])


def _vertical_doubt(points: Array, axis: str) -> list[str]:
    """A note where a vertical that was read as depth may well be elevation."""
    stations = distinct(points[np.isfinite(points).all(axis=1)])[0]
    depths = stations[:, -1]
    if not depths.size or depths.min() == depths.max():
        return []
    on_a_surface = len(distinct(stations[:, :-1])[0]) > 0.9 * len(stations)
    if axis == "z" and not on_a_surface and depths.max() > 0:
        return []
    return [
        f"The {axis} columns are read as depth, positive down; if they hold elevations, "
        "call them selev and relev, in the header or in --columns."
    ]
