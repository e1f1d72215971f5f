"""Write gridded models as NetCDF."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import netCDF4
import numpy as np
from numpy.typing import ArrayLike

from ...core.checks import as_array, flattened
from ...core.errors import InputError
from ...core.files import replacing
from ...core.grid import Grid, as_grid
from ...core.types import Array
from ..output import FORMAT_VERSION
from ..units import METRES, unit_symbol

AXIS_NAMES = {1: "z", 2: "xz", 3: "xyz"}
_SECTION = 'LOCAL_CS["section",UNIT["{unit}",{size!r}],AXIS["x",EAST],AXIS["elevation",NORTH]]'


class Field(NamedTuple):
    """One map of a model file. NaN marks cells without a value, and None an unknown unit.

    ``axis`` makes it a stack of maps: the name of its leading axis, and that axis's labels.
    """

    values: ArrayLike
    units: str | None = None
    long_name: str | None = None
    axis: "tuple[str, Field] | None" = None


def write_model(
    path: str | os.PathLike[str],
    grid: Grid,
    fields: Mapping[str, Field | ArrayLike],
    *,
    length_unit: str | None = None,
    elevation: bool = False,
    steps: Sequence[int] | None = None,
    attributes: Mapping[str, str | float | None] | None = None,
) -> None:
    """Write maps on a grid as NetCDF, which xarray, GMT, GDAL and ParaView open.

    The file's axes run ``(z, x)`` or ``(z, y, x)``, the reverse of the grid's, since those programs
    draw the last one across. ``z`` is depth, positive down.

    Parameters
    ----------
    path : path
        The file, which is replaced only once the new one is whole.
    grid : Grid
        The cells.
    fields : mapping
        By variable name, an array that is flat or shaped like the grid, or a
        ``Field(values, units, long_name)``. Beside ``velocity``, ``std`` is also ``velocity_std``.
    length_unit : str, optional
        The unit of the coordinates.
    elevation : bool
        Whether to add the coordinate ``elevation``, which is −z.
    steps : sequence of int, optional
        Labels of a leading ``step`` axis, for fields of shape ``(len(steps), *grid.shape)``.
    attributes : mapping, optional
        Text and numbers that describe the whole file, such as ``title``.
    """
    maps = {
        name: field if isinstance(field, Field) else Field(field) for name, field in fields.items()
    }
    if "velocity" in maps and "std" in maps:
        maps.setdefault("velocity_std", maps["std"])  # In xarray, dataset.std is a method.
    # In memory, since the library does not survive a full disk.
    file = netCDF4.Dataset("model", "w", format="NETCDF3_64BIT_OFFSET", memory=1)
    try:
        # GMT reads node_offset = 1 as values at the centres of cells.
        _describe(file, Conventions="CF-1.8", format_version=FORMAT_VERSION, node_offset=1)
        _describe(file, **(attributes or {}))
        _add_axes(file, as_grid(grid), length_unit)
        if steps is not None:
            file.createDimension("step", len(steps))
            _add(file, "step", ["step"], np.array(steps, np.int32), long_name="solver steps")
        for name, field in maps.items():
            leading, labels = "step", steps
            if field.axis is not None:
                leading, axis = field.axis
                labels = np.asarray(axis.values).tolist()
                file.createDimension(leading, len(labels))
                words = {"units": axis.units, "long_name": axis.long_name}
                _add(file, leading, [leading], np.array(labels), **words)
            values = _in_file_order(field.values, grid, labels, name)
            known = values[np.isfinite(values)]
            _add(
                file,
                name,
                [leading, *reversed(AXIS_NAMES[grid.ndim])][-values.ndim :],
                values,
                units=field.units,
                long_name=field.long_name,
                actual_range=np.array([known.min(), known.max()]) if known.size else None,
                fill=np.nan,
                coordinates="elevation" if elevation else None,
                grid_mapping="crs" if grid.ndim == 2 else None,
            )
        if elevation:
            _add(file, "elevation", ["z"], -grid.centers[-1], units=length_unit)
        if grid.ndim == 2:
            _place_section(file, grid, length_unit)
    finally:
        content = file.close()
    with replacing(path) as draft:
        draft.write_bytes(content)


def _add_axes(file: netCDF4.Dataset, grid: Grid, unit: str | None) -> None:
    for axis, centers, edges in zip(AXIS_NAMES[grid.ndim], grid.centers, grid.edges, strict=True):
        file.createDimension(axis, centers.size)
        # Its standard name is all that marks a horizontal axis: VTK takes axis = "X" for longitude.
        label = {"standard_name": f"projection_{axis}_coordinate"}
        if axis == "z":
            label = {"long_name": "depth", "positive": "down", "axis": "Z"}
        _add(file, axis, [axis], centers, units=unit, actual_range=edges[[0, -1]], **label)


def _place_section(file: netCDF4.Dataset, grid: Grid, unit: str | None) -> None:
    """GDAL ignores a vertical axis. Given these two attributes, it puts row 0 at the top."""
    (left, top), (width, height) = grid.origin, grid.spacing
    size = METRES.get(unit_symbol(unit or "m") or "m", 1.0)
    file.createDimension("crs", 1)  # SciPy's reader cannot slice a variable that has no axis.
    _add(
        file,
        "crs",
        ["crs"],
        np.zeros(1, np.int32),
        long_name="the section's place in GDAL, as x and elevation",
        spatial_ref=_SECTION.format(unit="metre" if size == 1 else "length", size=size),
        GeoTransform=" ".join(repr(float(n)) for n in (left, width, 0, -top, 0, -height)),
    )


def _in_file_order(values: ArrayLike, grid: Grid, steps: Sequence[int] | None, name: str) -> Array:
    array = as_array(values, name, real=True, finite=False)
    if steps is not None and array.shape == (len(steps), *grid.shape):
        return np.moveaxis(array.T, -1, 0)
    return flattened(array, grid.shape, name).reshape(grid.shape).T


def _add(
    file: netCDF4.Dataset, name: str, axes: Sequence[str], values: Array, **labels: Any
) -> None:
    if name in file.variables or not (name.isascii() and name.isidentifier()):
        raise InputError(f"a field cannot be called {name!r}; use a plain word that is no axis")
    variable = file.createVariable(name, values.dtype, axes, fill_value=labels.pop("fill", None))
    variable[...] = values
    _describe(variable, **labels | {"long_name": labels.get("long_name") or name})


def _describe(target: Any, /, **attributes: Any) -> None:
    for name, value in attributes.items():
        if hasattr(target, name) or not (name.isascii() and name.isidentifier()):
            raise InputError(f"an attribute cannot be called {name!r}; choose another plain word")
        if isinstance(value, str):
            setattr(target, name, value.encode("utf-8", "replace"))
        elif isinstance(value, int | np.integer) and abs(int(value)) < 2**31:
            setattr(target, name, np.int32(value))
        elif value is not None:
            setattr(target, name, as_array(value, name, real=True, finite=False))
