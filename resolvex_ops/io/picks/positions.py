"""From a list of stations' coordinates to points: which column is the vertical."""

from collections.abc import Sequence

import numpy as np

from ...core.types import Array
from .layout import are_map_coordinates, is_section
from .text import Text


def upward(text: Text, values: dict[str, Array]) -> dict[str, Array]:
    """The columns x, y and z, with z as the elevation whether it was that, z or the depth."""
    vertical = [role for role in ("z", "elev", "depth") if role in values]
    if len(vertical) > 1:
        raise text.refusal(f"both {vertical[0]} and {vertical[1]} could be the vertical; keep one")
    coordinates = {axis: values[axis] for axis in "xy" if axis in values}
    if vertical:
        coordinates["z"] = -values["depth"] if "depth" in values else values[vertical[0]]
    if len(coordinates) < 2:
        raise text.refusal("a position needs two coordinates or three, such as x and elevation")
    return coordinates


def axes_of(
    coordinates: dict[str, Array],
    sources: Array,
    receivers: Array,
    notes: list[str],
    choices: Sequence[str],
) -> list[str]:
    """The axes in use with the vertical last, or none if a section and a map are equally likely.

    ``sources`` and ``receivers`` index the coordinates, for each pick. ``choices`` are how the
    user asks for a section, and for a map.
    """
    if "z" in coordinates and (len(coordinates) == 2 or coordinates["z"].any()):
        return sorted(coordinates)
    x, y = coordinates["x"], coordinates["y"]
    if not y.any() or not sources.size or not ("z" in coordinates or are_map_coordinates(x, y)):
        return ["x", "y"]
    # pyGIMLi saves a section as x, elevation, 0, and so does a survey on flat ground.
    section = is_section(np.column_stack([x, y]), sources, receivers)
    if section is None:
        return []
    if section:
        notes.append(
            "Every z is 0, so y is read as the elevation, as pyGIMLi saves a section; if x and y "
            f"are on a map, use {choices[1]}."
        )
        return ["x", "y"]
    remedy = f"; if y is the elevation, use {choices[0]}" * ("z" in coordinates)
    notes.append(f"The positions have no heights, and are read as a map of flat ground{remedy}.")
    return ["x", "y", "z"]


def as_points(coordinates: dict[str, Array], axes: list[str]) -> Array:
    """Points with the last of ``axes`` as depth. A z that is missing is 0."""
    *across, up = (
        coordinates[axis] if axis in coordinates else 0 * coordinates["x"] for axis in axes
    )
    return np.column_stack([*across, -up])


def counts_up(cells: Sequence[str]) -> bool:
    """Whether cells hold whole numbers that rise by 1, as four or more station numbers do."""
    if len(cells) < 4 or not all(cell.strip().isdecimal() for cell in cells):
        return False
    return bool((np.diff([int(cell[:18]) for cell in cells]) == 1).all())
