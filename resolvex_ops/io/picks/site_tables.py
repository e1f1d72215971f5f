"""Tables of logs, regions and interfaces, in the form that ``tomography`` takes them."""

from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...core.types import Array
from .point_tables import read_points
from .record import Picks


def read_logs(path: Path, picks: Picks, notes: list[str]) -> Array:
    """Rows of (position, velocity, std), without those that have no reading."""
    table = read_points(path, picks, ("velocity", "std"))
    notes += table.notes
    if missing := [name for name in ("velocity", "std") if name not in table.columns]:
        raise InputError(
            f"{path.name}: a log needs the columns velocity and std, its standard deviation, but "
            f"has no {' and no '.join(missing)}; a header such as 'std (%)' gives it as a share"
        )
    rows = np.column_stack([table.points, table.columns["velocity"], table.columns["std"]])
    is_read = ~np.isnan(rows[:, -2])
    if not is_read.any():
        raise InputError(f"{path.name}: no row of the log has a velocity")
    if count := np.count_nonzero(np.isnan(rows[is_read, -1])):
        raise InputError(f"{path.name}: {count} of the log's velocities have no std; fill them in")
    if count := np.count_nonzero(~is_read):
        notes.append(f"Rows of {path.name} with no velocity ({count}) are left out.")
    return rows[is_read]


def read_regions(path: Path, picks: Picks, notes: list[str]) -> list[tuple[Array, float | None]]:
    """Pairs of (outline, velocity). One row of an outline is enough to give its velocity."""
    table = read_points(path, picks, ("velocity",))
    notes += table.notes
    notes += _parting(path, table.groups, "outlines")
    velocities = table.columns.get("velocity", np.full(len(table.points), np.nan))
    regions = []
    for number, rows in enumerate(table.groups, 1):
        given = np.unique(velocities[rows][~np.isnan(velocities[rows])])
        if len(given) > 1:
            raise InputError(
                f"{path.name}: region {number} has {len(given)} velocities, but can hold only one; "
                "part the regions by a column name, or by an empty line"
            )
        if not len(given):
            notes.append(f"Region {number} of {path.name} has no velocity, so it is left free.")
        regions.append((table.points[rows], float(given[0]) if len(given) else None))
    return regions


def read_interfaces(path: Path, picks: Picks, notes: list[str]) -> list[Array]:
    """The points of each."""
    table = read_points(path, picks)
    notes += table.notes
    notes += _parting(path, table.groups, "interfaces")
    return [table.points[rows] for rows in table.groups]


def _parting(path: Path, groups: list[Array], kind: str) -> list[str]:
    """A stray empty line or a mistyped name cuts one in two, which this lets a user see."""
    sizes = ", ".join(str(len(rows)) for rows in groups)
    return [f"{path.name} holds {len(groups)} {kind}, of {sizes} points."] * (len(groups) > 1)
