"""Read NetCDF files, ours and other people's."""

import os
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np
from scipy.io import netcdf_file

from ...core.errors import InputError
from ...core.grid import Grid
from ...core.memory import require_memory
from ...core.types import Array
from ..output import FORMAT_VERSION
from ..units import METRES, SECONDS, is_stated, unit_symbol
from .stored import StoredModel

_AXES = {
    "x": "x|east(ing)?|dist(ance)?|offset|cdp_?x",
    "y": "y|north(ing)?|cdp_?y",
    "z": "z|depths?|elev(ation)?|height|alt(itude)?",
}
_LABELS = ("units", "long_name", "standard_name", "axis", "positive")


class Variable(NamedTuple):
    """A numeric variable, with NaN for missing values and its text attributes in ``labels``."""

    dimensions: tuple[str, ...]
    values: Array
    labels: dict[str, str]
    span: Array  # its actual_range, which gives the size of a lone cell


def read_variables(path: str | os.PathLike[str]) -> dict[str, Variable]:
    """Every numeric variable of a file."""
    name = os.fspath(path)
    require_memory(Path(name).stat().st_size, f"reading {name}", "save a coarser model")
    try:
        with Path(name).open("rb") as stream:
            # netCDF4 reads a classic file's missing end as zeros, and crashes on a damaged header.
            if stream.peek(4)[:4] in (b"CDF\x01", b"CDF\x02"):
                netcdf_file(stream, mmap=False)
        # Resolved, since the library would take a name like a URL for one.
        with (
            netCDF4.Dataset(Path(name).resolve()) as file,
            np.errstate(all="ignore"),
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "WARNING: missing_value not used")
            ours = hasattr(file, "node_offset") and hasattr(file, "format_version")
            if ours and file.format_version > FORMAT_VERSION:
                raise InputError(
                    f"{name} has format version {file.format_version}; upgrade resolvex-ops"
                )
            size = sum(np.prod(stored.shape, dtype=float) for stored in file.variables.values())
            require_memory(24 * size, f"reading {name}", "save a coarser model")
            found = {key: _variable(stored) for key, stored in file.variables.items()}
    except InputError:
        raise
    except Exception as error:  # A damaged header fails in any way.
        raise InputError(
            f"{name} ({Path(name).stat().st_size:,} bytes) is cut short or damaged ({error}); "
            "copy or export it again"
        ) from None
    return {key: variable for key, variable in found.items() if variable is not None}


def read_attributes(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Those of a whole file, which ``read_variables`` has found sound."""
    with netCDF4.Dataset(Path(path).resolve()) as file:
        return {name: file.getncattr(name) for name in file.ncattrs()}


def _variable(stored: Any) -> Variable | None:
    if not stored.shape or (values := np.ma.asarray(stored[:])).dtype.kind not in "iuf":
        return None
    labels = {key: str(getattr(stored, key)) for key in _LABELS if hasattr(stored, key)}
    filled = np.ma.filled(values.astype(np.result_type(values.dtype, np.float32)), np.nan)
    if stored.dtype.kind == "f" and not hasattr(stored, "scale_factor"):
        # netCDF4 passes over a mark of another type than the values, such as -999.9 as a double.
        with suppress(ValueError):
            marks = (
                np.ravel(getattr(stored, "missing_value", ())).astype(float).astype(stored.dtype)
            )
            filled[np.isin(filled, marks)] = np.nan
    span = np.ravel(getattr(stored, "actual_range", ()))
    return Variable(tuple(stored.dimensions), filled, labels, span)


def maps_among(variables: Mapping[str, Variable]) -> list[str]:
    """The names of the variables that are maps, and not coordinates or their bounds."""
    return [
        name
        for name, variable in variables.items()
        if variable.values.ndim > 1
        and variable.values.size
        and not name.endswith(("bnds", "bounds"))
    ]


def on_its_grid(variables: Mapping[str, Variable], name: str, where: str) -> StoredModel:
    """One map, with its axes in the order (x, y, depth) and rising. ``where`` names the file."""
    variable, notes = variables[name], list[str]()
    units = variable.labels.get("units")
    roles = {axis: _role(axis, variables.get(axis)) for axis in variable.dimensions}
    lengths = dict(zip(variable.dimensions, variable.values.shape, strict=True))
    axes = [axis for axis in variable.dimensions if roles[axis] or lengths[axis] > 1]
    if len(axes) not in (2, 3) or len(lengths) < variable.values.ndim:
        raise InputError(f"{where}: {name} has axes {variable.dimensions}; a model has 2 or 3")
    values = variable.values.reshape([lengths[axis] for axis in axes])
    if not any(roles[axis] or axis in variables for axis in axes):
        return StoredModel(values, units=units)
    ordered = _in_order(axes, roles, where)
    values = values.transpose([axes.index(axis) for axis in ordered])
    if not all(axis in variables and variables[axis].dimensions == (axis,) for axis in ordered):
        return StoredModel(values, units=units)
    scales, length_unit = _scales({axis: variables[axis] for axis in ordered}, where)
    if _points_up(ordered[-1], variables[ordered[-1]], notes):
        scales[-1] *= -1
    lines = []
    for index, (axis, scale) in enumerate(zip(ordered, scales, strict=True)):
        centers = variables[axis].values
        if scale * (centers[-1] - centers[0]) < 0:
            values = np.flip(values, index)
        lines.append(_line(variables[axis], scale, f"{where}: the coordinate {axis}"))
    grid = Grid(values.shape, *zip(*lines, strict=True))
    return StoredModel(np.ascontiguousarray(values), grid, units, length_unit, notes)


def _role(name: str, coordinate: Variable | None) -> str | None:
    labels = coordinate.labels if coordinate else {}
    standard = labels.get("standard_name", "")
    if "positive" in labels or _vertical_word(standard):
        return "z"
    if projected := re.fullmatch("projection_([xy])_coordinate", standard):
        return projected[1]
    named = (role for role, form in _AXES.items() if re.fullmatch(f"(?i)({form})(_.*)?", name))
    stated = labels.get("axis", "").lower()
    return stated if stated in _AXES else next(named, None)


def _in_order(axes: list[str], roles: Mapping[str, str | None], where: str) -> list[str]:
    known = [roles[axis] for axis in axes if roles[axis]]
    # A section needs only its vertical named. GMT calls that y.
    if len(set(known)) == len(known) and (
        len(known) == len(axes) or (len(axes), known) == (2, ["z"])
    ):
        return sorted(axes, key=lambda axis: roles[axis] or "x")
    raise InputError(
        f"{where}: it is not plain which of the axes {', '.join(axes)} is depth and which are "
        "distances; call them x, y and z"
    )


def _scales(coordinates: Mapping[str, Variable], where: str) -> tuple[list[float], str | None]:
    """Factors that bring the coordinates to one unit, and that unit, which may not be known."""
    units = []
    for axis, coordinate in coordinates.items():
        stated = coordinate.labels.get("units", "")
        unit = unit_symbol(stated)
        if unit in SECONDS or stated.lower().startswith("deg"):
            raise InputError(f"{where}: {axis} is in {stated!r}; convert the axes to lengths")
        units.append(unit if unit in METRES else stated if is_stated(stated) else None)
    common = next(filter(None, units), None)
    if unknown := next((unit for unit in units if unit and unit not in METRES), None):
        if len(set(units)) == 1:
            return [1.0] * len(units), unknown
        raise InputError(
            f"{where}: {list(coordinates)[units.index(unknown)]} is in {unknown!r}, which is no "
            f"known unit; convert it to one of {', '.join(METRES)}"
        )
    if None in units and (other := next((u for u in units if u not in (None, "m")), None)):
        bare = list(coordinates)[units.index(None)]
        raise InputError(
            f"{where}: one axis is in {other}, but {bare} states no length unit; give it units"
        )
    return [METRES[unit] / METRES[common] if unit and common else 1.0 for unit in units], common


def _points_up(name: str, vertical: Variable, notes: list[str]) -> bool:
    if "positive" in vertical.labels:
        return vertical.labels["positive"].lower() == "up"
    if word := _vertical_word(vertical.labels.get("standard_name", "")):
        return word != "depth"
    named, described = _vertical_word(name), _vertical_word(vertical.labels.get("long_name", ""))
    word = named or described
    if word and word != "depth":
        return True
    # Some count an axis called depth upward. But a depth known only by its long name is what GMT
    # leaves of a model of ours, whose depths above sea level are negative.
    if (vertical.values <= 0).all() and (named or not described):
        notes.append(f"No {name} is above 0, so it is read as elevation.")
        return True
    if not word and name.lower() != "z":
        notes.append(f"The axis {name} is read as depth, positive down.")
    return False


def _vertical_word(label: str) -> str | None:
    """The first counts: a depth may be described as lying below some elevation."""
    form = "(?<![a-z])(depth|elev(ation)?|height|alt(itude)?)s?(?![a-z])"
    return word[1] if (word := re.search(form, label.lower())) else None


def _line(coordinate: Variable, scale: float, what: str) -> tuple[float, float]:
    """The spacing and the outer corner along one axis."""
    centers = coordinate.values * np.sign(scale).astype(coordinate.values.dtype)
    try:
        if centers.size == 1:
            size = float(np.ptp(coordinate.span))
            line = Grid(1, size, centers[0] - size / 2)
        else:
            line = Grid.from_centers(centers if centers[0] < centers[-1] else centers[::-1])
    except (ValueError, TypeError):
        raise InputError(
            f"{what} must have two or more evenly spaced values; resample the model"
        ) from None
    return abs(scale) * line.spacing[0], abs(scale) * line.origin[0]
