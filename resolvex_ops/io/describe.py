"""The facts that ``resolvex info`` prints."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.types import Array
from .foreign import refuse_foreign
from .kinds import file_kind
from .models.netcdf import maps_among, on_its_grid, read_variables
from .models.read import read_npy
from .models.segy import is_depth_image, read_segy_model
from .models.stored import StoredModel
from .models.write import AXIS_NAMES
from .picks import Picks, read_picks
from .picks.quality import offsets, reciprocity
from .points import distinct
from .traces import read_geometry
from .traces.layout import checked_layout

Facts = Iterator[tuple[str, str]]


def describe(path: str | os.PathLike[str], **options: Any) -> list[tuple[str, str]]:
    """Labelled facts about a file of picks, traces or a model. ``options`` are for picks."""
    name = os.fspath(path)
    # A pipe can be read only once, and only picks can come through one.
    kind = file_kind(path) if Path(path).is_file() else "text"
    if kind in ("text", "zip"):
        return list(_picks(read_picks(path, **options)))
    if kind == "other":
        with Path(path).open("rb") as file:
            refuse_foreign(file.read(8), name)
        raise InputError(
            f"{name} ({Path(path).stat().st_size:,} bytes) is not text, SEG-Y, SU, NetCDF or "
            ".npy, or its start is damaged; export it in one of those formats"
        )
    if flags := [f"--{option.replace('_', '-')}" for option, value in options.items() if value]:
        raise InputError(f"{name} holds no picks; leave out {' and '.join(flags)}")
    if kind == "npy":
        return [("format", "NumPy array"), *_model(StoredModel(read_npy(path)))]
    return list(_netcdf(name) if kind == "netcdf" else _traces(name))


def _picks(picks: Picks) -> Facts:
    time, length = picks.time_unit, picks.length_unit
    yield "picks", f"{len(picks)} in {picks.sources.shape[1]}-D, {picks.dropped} dropped"
    yield from _survey(picks.sources, picks.receivers, length, elevation=picks.elevation)
    pairs = distinct(np.hstack([picks.sources, picks.receivers]))[0]
    yield "distinct pairs", str(len(pairs))
    if picks.topography is not None:
        yield "topography", f"{len(picks.topography)} points"
    yield "times", _spread(picks.times, time or "(unit unknown)")
    yield "errors", "none" if picks.errors is None else _spread(picks.errors, time)
    distances = offsets(picks.sources, picks.receivers)
    unit = f"{length}/{time}" if length and time else f"{length or 'lengths'} per {time or 'time'}"
    yield "apparent velocity", _spread((distances / picks.times)[distances > 0], unit)
    both_ways = reciprocity(picks.sources, picks.receivers, picks.times, picks.errors)
    comparison = f"{both_ways.mismatched.size}"
    if both_ways.mismatched.size:
        comparison += f", {np.count_nonzero(both_ways.mismatched)} mismatched; times differ by "
        comparison += _spread(both_ways.differences, time)
    yield "reciprocal pairs", comparison
    yield from (("note", note) for note in picks.notes)


def _traces(name: str) -> Facts:
    layout = checked_layout(name)
    yield "format", f"{layout.format}, {layout.endian}-endian"
    if is_depth_image(layout):
        yield from _model(read_segy_model(name))
        return
    geometry = read_geometry(name)
    yield "traces", f"{geometry.live.size} live, of {geometry.samples} samples"
    if geometry.t is not None:
        t = geometry.t
        yield "times", _span(t, "s") + (f", every {t[1] - t[0]:.6g} s" if t.size > 1 else "")
    yield from _survey(geometry.sources, geometry.receivers, geometry.length_unit)
    yield from (("note", note) for note in geometry.notes)
    # Nothing marks another program's depth model as one, but it has no spread of receivers.
    if geometry.sources is None or geometry.receivers is None:
        stacked = True
    else:
        stacked = np.array_equal(geometry.sources, geometry.receivers)
    if stacked and layout.size < 10**9:
        model = read_segy_model(name)
        shape = " × ".join(map(str, model.values.shape))
        yield "as a model", f"{shape} values, {_span(model.values)}"
        if model.grid is not None:
            yield "", f"in cells of {' × '.join(f'{size:g}' for size in model.grid.spacing)}"


def _netcdf(name: str) -> Facts:
    yield "format", "NetCDF"
    variables = read_variables(name)
    maps = sorted(maps_among(variables), key=lambda key: variables[key].values.ndim)
    if not maps:
        raise InputError(f"{name} holds no map; a model is a variable with 2 or 3 axes")
    try:
        yield from _cells(on_its_grid(variables, maps[0], name))
    except InputError as fault:
        yield "note", str(fault)
    for key in maps:
        dimensions, values, labels, _ = variables[key]
        unit = labels.get("units")
        yield f"{key}({', '.join(dimensions)})", _values(values, None if unit == "1" else unit)


def _model(model: StoredModel) -> Facts:
    yield from _cells(model)
    yield "values", _values(model.values, model.units)


def _cells(model: StoredModel) -> Facts:
    shape, grid = " × ".join(map(str, model.values.shape)), model.grid
    yield "cells", shape if grid else f"{shape}, without coordinates"
    if grid is not None:
        for axis, edges, size in zip(AXIS_NAMES[grid.ndim], grid.edges, grid.spacing, strict=True):
            label = "depth" if axis == "z" else axis
            yield label, f"{_span(edges, model.length_unit, 10)}, in cells of {size:g}"
    yield from (("note", note) for note in model.notes)


def _survey(
    sources: Array | None, receivers: Array | None, unit: str | None, *, elevation: bool = False
) -> Facts:
    for label, points in (("sources", sources), ("receivers", receivers)):
        yield label, "none" if points is None else str(len(distinct(points)[0]))
    if known := [points for points in (sources, receivers) if points is not None]:
        *across, depths = np.concatenate(known).T
        yield from ((axis, _span(at, unit, 10)) for axis, at in zip("xy", across, strict=False))
        vertical = ("elevation", -depths) if elevation else ("depth", depths)
        yield vertical[0], _span(vertical[1], unit, 10)
    if sources is not None and receivers is not None:
        yield "offsets", _spread(offsets(sources, receivers), unit)


def _values(values: Array, unit: str | None) -> str:
    missing = values.size - np.count_nonzero(np.isfinite(values))
    return _spread(values, unit) + (f"; {missing} of {values.size} missing" if missing else "")


def _span(values: Array, unit: str | None = None, digits: int = 5) -> str:
    known = values[np.isfinite(values)]
    if not known.size:
        return "none"
    ends = dict.fromkeys(f"{end + 0.0:.{digits}g}" for end in (known.min(), known.max()))
    return f"{' to '.join(ends)} {unit or ''}".rstrip()


def _spread(values: Array, unit: str | None) -> str:
    known = values[np.isfinite(values)]
    varies = known.size and known.min() < known.max()
    return _span(known, unit) + (f", median {np.median(known):.5g}" if varies else "")
