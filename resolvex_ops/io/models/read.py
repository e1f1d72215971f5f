"""Read a velocity model from any of the formats that hold one."""

import os
import re
import unicodedata
from pathlib import Path

import numpy as np

from ...core.checks import as_array, as_choice
from ...core.errors import InputError, warn
from ...core.grid import Grid
from ...core.memory import require_memory
from ...core.types import Array
from ..kinds import file_kind
from ..units import METRES, SECONDS, is_stated, unit_symbol
from .netcdf import maps_among, on_its_grid, read_variables
from .segy import read_segy_model
from .stored import StoredModel

_VELOCITY = re.compile(r"(?i)(p_?(wave)?_?)?(v|c|vel|velocity|speed)(_?p)?")
_SPEED = re.compile(r"(?i)(.+?)(?:\s*/\s*|[\s_]+per[\s_]+)(.+)|(.+?)[\s.*·]+(\w+?)(?:\^|\*\*)?-1")
_ABBREVIATED = {"mps": "m/s", "fps": "ft/s", "ms-1": "m/s", "kms-1": "km/s"}


def read_velocity(
    path: str | os.PathLike[str], *, length_unit: str = "m"
) -> tuple[Array, Grid | None]:
    """Read a 2-D or 3-D velocity model from ``.npy``, NetCDF, SEG-Y or SU.

    What had to be assumed about the depth axis is given as a warning. A unit that the file states
    and that is not known is refused.

    Parameters
    ----------
    path : path
        The file. Its format is known by its content.
    length_unit : {"m", "km", "cm", "mm", "ft", "kft", "ftUS", "inch", "yd", "mi"}
        Coordinates whose unit the file states are converted to this, and velocities whose unit it
        states to this per second. Other numbers are left as they are.

    Returns
    -------
    values : array
        With axes (x, depth) or (x, y, depth). Missing values are NaN.
    grid : Grid or None
        The cells, if the file has coordinates.
    """
    metres = METRES[as_choice(length_unit, METRES, "length_unit")]
    name, model = os.fspath(path), read_stored(path)
    for note in model.notes:
        warn(f"{name}: {note}")
    values, grid = model.values, model.grid
    if grid is not None and model.length_unit:
        if model.length_unit not in METRES:
            raise InputError(
                f"{name}: its coordinates are in {model.length_unit!r}, which is no known unit; "
                f"convert them to one of {', '.join(METRES)}"
            )
        scale = METRES[model.length_unit] / metres
        grid = Grid(grid.shape, np.multiply(scale, grid.spacing), np.multiply(scale, grid.origin))
    if speed := _metres_per_second(model.units, name):
        values *= speed / metres
    elif model.length_unit not in (None, length_unit):
        warn(
            f"{name}: its coordinates are converted from {model.length_unit} to {length_unit}, "
            f"but its velocities state no unit and are taken as {length_unit}/s"
        )
    return values, grid


def read_velocity_in(
    path: str | os.PathLike[str], length_unit: str, time_unit: str | None
) -> tuple[Array, Grid | None]:
    """The same in a survey's units. Where either side names none, the numbers are kept."""
    model = read_stored(path)
    is_alike = model.length_unit in (None, length_unit)
    if is_alike and (not model.units or model.units == f"{length_unit}/{time_unit}"):
        return model.values, model.grid
    values, grid = read_velocity(path, length_unit=length_unit)
    return values * (SECONDS[time_unit] if time_unit and model.units else 1), grid


def read_stored(path: str | os.PathLike[str]) -> StoredModel:
    """A velocity model in its file's own units."""
    name, kind = os.fspath(path), file_kind(path)
    if kind == "npy":
        return StoredModel(read_npy(path))
    if kind == "traces":
        return read_segy_model(path)
    if kind != "netcdf":
        raise InputError(f"{name} is not .npy, NetCDF, SEG-Y or SU; save the model as one of those")
    variables = read_variables(path)
    maps = maps_among(variables)
    chosen = [key for key in maps if _VELOCITY.fullmatch(key)] or maps
    if len(chosen) != 1:
        raise InputError(
            f"{name} holds {', '.join(chosen) or 'no map'}; "
            "save it with one variable called velocity"
        )
    return on_its_grid(variables, chosen[0], name)


def read_npy(path: str | os.PathLike[str]) -> Array:
    """A 2-D or 3-D array of real numbers, without pickle."""
    name, size = os.fspath(path), Path(path).stat().st_size
    try:
        # Mapped, so that a size which only the header claims is never allocated.
        stored = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # The header is Python source, whose parser fails in many ways.
        raise InputError(
            f"{name} ({size:,} bytes) is cut short, damaged or no array of numbers ({error}); "
            "save it again with numpy.save"
        ) from None
    if stored.ndim not in (2, 3) or not stored.size:
        raise InputError(f"{name} has shape {stored.shape}; save it as (x, depth) or (x, y, depth)")
    require_memory(8 * stored.size, f"reading {name}", "save a coarser model")
    return as_array(stored, name, real=True, finite=False)


def _metres_per_second(units: str | None, name: str) -> float | None:
    """The size of a unit such as ``km/s`` or ``m s-1``, or None if none is stated."""
    if units is None or not is_stated(units):
        return None
    spelled = unicodedata.normalize("NFKC", units[:100]).replace("−", "-").strip(" []()")
    parts = _SPEED.fullmatch(_ABBREVIATED.get(spelled.lower(), spelled))
    length, time = map(unit_symbol, filter(None, parts.groups())) if parts else (None, None)
    if length in SECONDS:
        raise InputError(f"{name} holds a slowness, in {units!r}; save its reciprocal")
    if length not in METRES or time not in SECONDS:
        raise InputError(
            f"{name} holds values in {units!r}, which is no known unit of velocity; "
            "state one such as m/s, km/s or ft/s"
        )
    return METRES[length] / SECONDS[time]
