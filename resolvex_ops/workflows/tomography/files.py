"""The files of a tomogram."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...core.errors import warn
from ...core.types import Array
from ...io.models import Field
from ...io.output import OutputFolder, write_csv
from ...io.picks.unified import write_picks
from ..output import write_report
from .depths import Horizons, depth_to
from .record import TomogramRecord, inlier_chi2, site_of
from .report import draw_report


def output_folder(
    path: str | os.PathLike[str],
    force: bool,
    inputs: Iterable[str | os.PathLike[str]],
    *,
    with_picks: bool = False,
    with_depths: bool = False,
) -> OutputFolder:
    """Check that the files can be written, and write nothing yet."""
    names = "model.nc", "report.png", "summary.json", "residuals.csv"
    others = ("picks.sgt",) * with_picks + ("depths.csv",) * with_depths
    return OutputFolder(path, names + others, force=force, inputs=inputs)


def write_files(
    tomogram: TomogramRecord,
    folder: OutputFolder,
    title: str | None,
    velocities: Sequence[float],
    *,
    with_picks: bool = False,
) -> None:
    """Write all the files, or none. ``velocities`` are those whose depths are wanted."""
    horizons = {velocity: depth_to(tomogram, velocity) for velocity in velocities}
    for velocity, (*_, depth, _) in horizons.items():
        if np.isnan(depth).all():
            warn(
                f"the model never reaches {velocity:g}, so depth_to gives no depths; its fastest "
                f"cell has {np.nanmax(tomogram.velocity):.4g} {site_of(tomogram).velocity_unit}"
            )
    picks, profile = tomogram.picks, site_of(tomogram).survey.profile
    unit = site_of(tomogram).velocity_unit if picks.time_unit else None
    fields = {
        "velocity": Field(tomogram.velocity, unit),
        "std": Field(tomogram.std, unit, "error to expect in the velocity"),
        "noise_std": Field(tomogram.noise_std, unit, "standard deviation due to picking noise"),
        "resolution": Field(tomogram.resolution, "1", "diagonal of the resolution matrix"),
        "coverage": Field(
            tomogram.coverage, site_of(tomogram).length_unit, "length of rays in the cell"
        ),
    }
    with folder.staging() as draft:
        write_report(
            draft,
            tomogram.grid,
            fields,
            {"title": title, **_summary(tomogram)},
            lambda figure: draw_report(figure, tomogram, title, horizons),
            profile,
            {"title": title, "chi2": tomogram.chi2, "model_kind": tomogram.model_kind},
            length_unit=site_of(tomogram).length_unit,
            elevation=picks.elevation,
        )
        write_csv(draft / "residuals.csv", _residuals(tomogram))
        if horizons:
            write_csv(draft / "depths.csv", _depths(tomogram, horizons))
        if with_picks:
            write_picks(draft / "picks.sgt", picks)


def _summary(tomogram: TomogramRecord) -> dict[str, Any]:
    picks = tomogram.picks
    return {
        "settings": site_of(tomogram).settings,
        "model_kind": tomogram.model_kind,
        "picks": len(picks),
        "dropped": picks.dropped,
        "cells": np.count_nonzero(site_of(tomogram).domain.active),
        "time_unit": picks.time_unit or "unknown",
        "length_unit": site_of(tomogram).length_unit,
        "outcome": tomogram.outcome,
        "steps": tomogram.steps,
        "chi2": tomogram.chi2,
        "outliers": np.count_nonzero(tomogram.outliers),
        "chi2_without_outliers": inlier_chi2(tomogram),
        "rms": tomogram.rms,
        "velocity_min": np.nanmin(tomogram.velocity),
        "velocity_max": np.nanmax(tomogram.velocity),
        "resolution_trace": np.nansum(tomogram.resolution),
        "appraisal": tomogram.appraisal.method,
        "notes": tomogram.notes,
    }


def _residuals(tomogram: TomogramRecord) -> dict[str, Array]:
    """One row per pick, under names that ``read_picks`` knows."""
    picks = tomogram.picks
    columns: dict[str, Array] = {}
    for end, points in (("s", picks.sources), ("r", picks.receivers)):
        *places, depths = points.T
        columns |= {end + axis: values for axis, values in zip("xy", places, strict=False)}
        columns |= {f"{end}elev": 0.0 - depths} if picks.elevation else {f"{end}z": depths}
    return columns | {
        "t": picks.times,
        "err": tomogram.errors,
        "predicted": tomogram.predicted,
        "residual": tomogram.residuals,
        "fitted": (site_of(tomogram).survey.used & ~tomogram.outliers).astype(int),
        "time_unit": np.full(len(picks), picks.time_unit or "unknown"),
        "length_unit": np.full(len(picks), site_of(tomogram).length_unit),
    }


def _depths(tomogram: TomogramRecord, horizons: Horizons) -> dict[str, Array]:
    """One row per velocity and column of cells. The band is two standard deviations each way."""
    site = site_of(tomogram)
    *places, depth, std = (np.ravel(each) for each in zip(*horizons.values(), strict=True))
    ground = np.tile(site.domain.surface.ravel(), len(horizons))
    columns = dict(zip("xy", places, strict=False)) | {
        "depth": depth,
        "std": std,
        "shallowest": np.maximum(depth - 2 * std, 0),
        "deepest": depth + 2 * std,
        "elevation": 0.0 - ground - depth,
        "velocity": np.repeat(list(horizons), site.domain.surface.size),
    }
    if profile := site.survey.profile:
        columns["map_x"], columns["map_y"], _ = profile.place(np.column_stack([*places, depth])).T
    units = {"length_unit": site.length_unit, "velocity_unit": site.velocity_unit}
    return columns | {name: np.full(len(depth), unit) for name, unit in units.items()}
