"""Station files, which give a position to each number in a table of picks."""

import os
from typing import NamedTuple

import numpy as np

from ...core.types import Array
from ..points import distinct
from ..units import METRES
from .assemble import in_one_length_unit
from .layout import are_map_coordinates
from .names import AXES
from .point_tables import open_points
from .positions import upward
from .rows import Table

_USUAL = {2: "number x", 3: "number x elevation", 4: "number x y elevation"}


class Stations(NamedTuple):
    """Stations in order of their ``numbers``. Depth is last, positive down."""

    name: str
    numbers: Array
    points: Array
    length_unit: str | None
    elevation: bool
    notes: list[str]


def read_stations(path: str | os.PathLike[str]) -> Stations:
    """Read a table of numbers and positions. As in the unified format, z is the elevation."""
    table, layout, indices = open_points(path, _USUAL, ("name",))
    text, notes = table.text, table.notes
    if "name" not in indices or not {"x", "y"} & set(indices):
        raise text.refusal(
            "stations need a number and a position; name the columns number, x, y, z"
        )
    wanted = {role: index for role, index in indices.items() if role in AXES}
    values = table.read(len(layout), wanted | {"the station's number": indices["name"]})
    table.require_filled(values)
    numbers = values.pop("the station's number")
    unit = in_one_length_unit(text, values, {role: layout[at].unit for role, at in wanted.items()})
    if set(values) == {"x", "y"}:
        northing = "north" in layout[wanted["y"]].name.lower()
        if not (northing or are_map_coordinates(values["x"], values["y"])):
            values["z"] = values.pop("y")
    elif table.named is None and len(layout) == 3 and are_map_coordinates(*values.values()):
        values["y"] = values.pop("elev")
    if "z" in values and values["z"].any():
        name = layout[wanted.get("z", wanted.get("y", 0))].name
        notes.append(f"{name} in {text.name} is read as elevation; if it is depth, call it so.")
    if not set(values) - {"x", "y"}:
        values["z"] = np.zeros(len(numbers))
    *across, up = upward(text, values).values()
    stations = distinct(np.column_stack([numbers, *across, -up]))[0]
    if (twice := np.diff(stations[:, 0]) == 0).any():
        number = stations[np.argmax(twice), 0]
        row = table.rows[numbers == number][-1]
        raise text.refusal(f"station {number:.15g} has two positions; renumber or delete one", row)
    return Stations(text.name, stations[:, 0], stations[:, 1:], unit, "depth" not in values, notes)


def locate(
    picks: Table, values: dict[str, Array], stations: list[Stations]
) -> tuple[Array, Array, str | None, bool]:
    """The points that the columns s and g name, their unit, and whether they had elevations."""
    shots, geophones = stations
    if shots.points.shape[1] != geophones.points.shape[1]:
        raise picks.text.refusal(
            f"{shots.name} gives {shots.points.shape[1]} coordinates, but {geophones.name} gives "
            f"{geophones.points.shape[1]}; give both the same"
        )
    if shots.elevation != geophones.elevation and all(s.points[:, -1].any() for s in stations):
        raise picks.text.refusal(
            f"of {shots.name} and {geophones.name}, one gives depths and one elevations; give both "
            "the same"
        )
    unit = shots.length_unit or geophones.length_unit
    used, ends = (values["t"] > 0) & (values.get("valid", 1) != 0), []
    for end, numbers, listed in zip(
        ("source", "receiver"), (values["s"], values["g"]), stations, strict=True
    ):
        at = np.searchsorted(listed.numbers, numbers).clip(max=len(listed.numbers) - 1)
        if (unknown := used & (listed.numbers[at] != numbers)).any():
            row = picks.rows[np.argmax(unknown)]
            raise picks.text.refusal(
                f"{end} {numbers[unknown][0]:.15g} is not in {listed.name}; add it there, or "
                "correct the number",
                row,
            )
        scale = METRES[listed.length_unit] / METRES[unit] if listed.length_unit and unit else 1
        ends.append(scale * listed.points[at])
    picks.notes += dict.fromkeys(shots.notes + geophones.notes)
    return ends[0], ends[1], unit, shots.elevation and geophones.elevation
