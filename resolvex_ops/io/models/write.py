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

AXIS_NAMES = {1: "z", 2: "xz", 3: "xyz"}


class Field(NamedTuple):
    """One map of a model file. NaN marks cells without a value, and None an unknown unit."""

    values: ArrayLike
    units: str | None = None
    long_name: str | None = None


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
    """Write maps on a grid as NetCDF, which xarray and GMT open.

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
        ``Field(values, units, long_name)``.
    length_unit : str, optional
        The unit of the coordinates.
    elevation : bool
        Whether to add the coordinate ``elevation``, which is −z.
    steps : sequence of int, optional
        Labels of a leading ``step`` axis, for fields of shape ``(len(steps), *grid.shape)``.
    attributes : mapping, optional
        Text and numbers that describe the whole file, such as ``title``.
    """
    axes = AXIS_NAMES[as_grid(grid).ndim]
    with (
        replacing(path) as draft,
        netCDF4.Dataset(draft.resolve(), "w", format="NETCDF3_64BIT_OFFSET") as file,
    ):
        # GMT reads node_offset = 1 as values at the centres of cells.
        _describe(file, Conventions="CF-1.8", format_version=FORMAT_VERSION, node_offset=1)
        _describe(file, **(attributes or {}))
        for axis, centers, edges in zip(axes, grid.centers, grid.edges, strict=True):
            file.createDimension(axis, centers.size)
            label = {"long_name": "depth", "positive": "down"} if axis == "z" else {}
            span = edges[[0, -1]]
            _add(file, axis, [axis], centers, units=length_unit, actual_range=span, **label)
            _describe(file.variables[axis], axis=axis.upper())
        if elevation:
            _add(file, "elevation", ["z"], -grid.centers[-1], units=length_unit)
        if steps is not None:
            file.createDimension("step", len(steps))
            _add(file, "step", ["step"], np.array(steps, np.int32), long_name="solver steps")
        for name, given in fields.items():
            field = given if isinstance(given, Field) else Field(given)
            values = _in_file_order(field.values, grid, steps, name)
            known = values[np.isfinite(values)]
            _add(
                file,
                name,
                ["step", *reversed(axes)][-values.ndim :],
                values,
                units=field.units,
                long_name=field.long_name,
                coordinates="elevation" if elevation else None,
                actual_range=np.array([known.min(), known.max()]) if known.size else None,
                fill=np.nan,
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
    variable[:] = values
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
