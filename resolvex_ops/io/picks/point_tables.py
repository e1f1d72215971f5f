"""Tables of points that go with picks: the ground, logs, outlines and interfaces."""

import itertools
import os
import unicodedata
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...core.types import Array
from ..units import METRES, SECONDS, unit_symbol
from .assemble import by_role
from .cells import filled_width
from .header import Subject, find_header
from .layout import highest_at_each_place
from .names import AXES, Column
from .record import Picks
from .rows import Table, find_table
from .text import Text, quoted, read_text

_POINTS = Subject("point", (*AXES, "name"), 2)


class PointTable(NamedTuple):
    """Points in the coordinates of ``Picks.sources``, and further columns in the picks' units.

    ``groups`` holds the indices of the points that share a name or, where the table has no names,
    of those between empty lines.
    """

    points: Array
    columns: dict[str, Array]
    groups: list[Array]
    notes: list[str]


def open_points(
    path: str | os.PathLike[str], usual: Mapping[int, str], roles: Collection[str]
) -> tuple[Table, list[Column], dict[str, int]]:
    """A table, its columns, and the index of each coordinate and of each of ``roles``.

    ``usual`` names the columns of a table that has no header, for each number of them.
    """
    text = read_text(path, lambda sheet: find_header(sheet, _POINTS))
    table = find_table(text, find_header(text, _POINTS), _POINTS)
    table.notes += text.notes
    if (layout := table.named) is None:
        width = max(filled_width(table.cells(row)) for row in [table.first, *table.rows[:50]])
        above = [
            row for row in text.rows[text.rows < table.first] if len(table.cells(row)) == width
        ]
        if width not in usual or above:
            raise text.refusal(
                f"no header that is understood names the columns of {text.quote(table.first)}; put "
                f"one above it, such as {usual[max(usual)].replace(' z', ' elevation')}"
            )
        layout = [_POINTS.describe(name) for name in usual[width].split()]
        table.notes.append(f"{text.name} has no header: read as {usual[width]}.")
    layout = [c if c.role in (*AXES, *roles) else Column(c.name) for c in layout]
    if ignored := [quoted(column.name) for column in layout if column.name and not column.role]:
        table.notes.append(f"Ignored columns of {text.name}: {', '.join(ignored[:20])}.")
    return table, layout, by_role(text, layout, "rename or delete one")


def read_ground(path: str | os.PathLike[str], picks: Picks) -> tuple[Array | str, list[str]]:
    """The ``ground`` that a flag names, which is a table or "none", and the notes on reading it."""
    if os.fspath(path).casefold() == "none":
        return "none", []
    table = read_points(path, picks, is_ground=True)
    return table.points, table.notes


def read_points(
    path: str | os.PathLike[str],
    picks: Picks,
    extra: Collection[str] = (),
    *,
    is_ground: bool = False,
) -> PointTable:
    """Read points, and those of the ``extra`` columns "velocity" and "std" that the table has.

    An empty cell in an extra column gives NaN. A table with no header holds the coordinates and
    then the extra columns.
    """
    axes = ["x", "z"] if picks.sources.shape[1] == 2 else ["x", "y", "z"]
    names = [*axes, *extra]
    usual = {width: " ".join(names[:width]) for width in range(len(axes), len(names) + 1)}
    table, layout, indices = open_points(path, usual, extra if is_ground else ("name", *extra))
    text, label = table.text, indices.pop("name", None)
    values = table.read(len(layout), indices)
    table.require_filled({role: values[role] for role in values if role in AXES})
    # Coordinates that state no unit share that of the others, as in a pick file.
    units = {role: layout[index].unit for role, index in indices.items()}
    common = next((unit for role, unit in units.items() if role in AXES and unit), None)
    for role in set(values) & set(AXES):
        values[role] *= _length_scale(text, role, units[role] or common, picks)
    if "velocity" in values:
        values["velocity"] *= _speed_scale(text, "velocity", units["velocity"], picks)
    if units.get("std") == "%" and "velocity" in values:
        values["std"] *= values["velocity"] / 100
    elif "std" in values:
        values["std"] *= _speed_scale(text, "std", units["std"] or units.get("velocity"), picks)
    points = _placed(table, values, picks, is_ground)
    columns = {role: values[role] for role in extra if role in values}
    return PointTable(points + 0.0, columns, _groups(table, label), table.notes)


def _length_scale(text: Text, role: str, unit: str | None, picks: Picks) -> float:
    ours = unit_symbol(picks.length_unit or "m")
    if unit is None or unit == picks.length_unit:
        return 1.0
    if unit not in METRES or ours not in METRES:
        raise text.refusal(f"{role} is in {unit!r}; give it in {picks.length_unit or 'm'}")
    return METRES[unit] / METRES[ours]


def _speed_scale(text: Text, role: str, unit: str | None, picks: Picks) -> float:
    if unit is None:
        return 1.0
    length, _, time = (unit_symbol(part) for part in unit.partition("/"))
    if length not in METRES or time not in SECONDS:
        raise text.refusal(f"{role} is in {unit!r}; give it in a unit such as m/s")
    if picks.time_unit is None:
        raise text.refusal(f"{role} is in {unit}, but the picks' times in what? Pass --time-unit")
    return _length_scale(text, role, length, picks) * SECONDS[picks.time_unit] / SECONDS[time]


def _placed(table: Table, values: dict[str, Array], picks: Picks, is_ground: bool) -> Array:
    """The coordinates as the picks have theirs."""
    text, stations = table.text, np.concatenate([picks.sources, picks.receivers])
    roles = [role for role in AXES if role in values]
    *across, vertical = roles or [""]
    needed = stations.shape[1] - 1
    if len(across) < needed or not set(across) <= {"x", "y"}:
        raise text.refusal(
            f"the picks are in {needed + 1}-D, so it needs the columns {'x, y'[: 3 * needed - 2]} "
            f"and one of depth or elevation, but has {', '.join(roles) or 'none of them'}"
        )
    if len(across) > needed:
        across, vertical = _in_the_section(text, values, vertical, stations)
    places, depths = np.column_stack([values[axis] for axis in across]), values[vertical]
    is_up = vertical == "elev"
    if picks.elevation and vertical in ("y", "z") and depths.any():
        # The picks' own file may call its elevations z, and a table calls its depths so.
        up, down = (_misfit(places, sign * depths, stations, is_ground) for sign in (-1, 1))
        is_up = up <= 2 * down
        kind, other = ("elevation", "depth") if is_up else ("depth", "elevation")
        table.notes.append(
            f"{vertical} in {text.name} is read as {kind}; if it is {other}, call it so."
        )
    elif picks.elevation and vertical == "depth" and stations[:, -1].any():
        table.notes.append(
            f"The depths in {text.name} count from elevation 0, not from the ground."
        )
    return np.column_stack([places, -depths if is_up else depths])


def _in_the_section(
    text: Text, values: dict[str, Array], vertical: str, stations: Array
) -> tuple[list[str], str]:
    """Which two of three coordinates go with picks in 2-D, whose own third was constant."""
    if vertical == "z" and not values["z"].any() and np.ptp(values["x"]) and np.ptp(values["y"]):
        return ["x"], "y"  # as pyGIMLi saves a section
    along = [axis for axis in "xy" if np.ptp(values[axis])]
    if not along:
        low, high = stations[:, 0].min(), stations[:, 0].max()
        along = [axis for axis in "xy" if low <= values[axis][0] <= high]
        along = along[:1] if values["y"][0] in (0, values["x"][0]) else along
    if len(along) != 1:
        raise text.refusal(
            "it has both x and y, but the picks are a section; keep only the coordinate that runs "
            "along it, as x"
        )
    return along, vertical


def _misfit(places: Array, depths: Array, stations: Array, is_ground: bool) -> float:
    """How far points lie above the nearest stations, or further under them than they could."""
    tops = stations[highest_at_each_place(stations, stations[:, :-1])]
    burial = depths - tops[KDTree(tops[:, :-1]).query(places)[1], -1]
    reach = 0 if is_ground else np.ptp(stations, axis=0).max()
    return float(np.abs(burial - burial.clip(0, reach)).mean())


def _groups(table: Table, label: int | None) -> list[Array]:
    rows = table.rows.tolist()
    if label is None:
        lines = table.text.lines
        gaps = (lines[row + 1 : later] for row, later in itertools.pairwise(rows))
        breaks = [any(not line.strip(' \t,;|"') for line in gap) for gap in gaps]
        # A blank after every line is double spacing, and parts nothing.
        return np.split(np.arange(len(rows)), [] if all(breaks) else np.flatnonzero(breaks) + 1)
    groups: dict[str, list[int]] = {}
    name = ""
    for index, row in enumerate(rows):
        # A sheet often names only the first row of each group.
        name = "".join(table.cells(row)[label : label + 1]).strip() or name
        groups.setdefault(unicodedata.normalize("NFKC", name).casefold(), []).append(index)
    return [np.array(members) for members in groups.values()]
