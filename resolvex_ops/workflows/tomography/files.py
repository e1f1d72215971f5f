"""The four files of a tomogram."""

import os
import warnings
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...core.types import Array
from ...io.models import Field, write_model
from ...io.output import OutputFolder, write_csv, write_summary
from .report import draw_report
from .tomogram import Tomogram


def output_folder(path: str | os.PathLike[str], force: bool) -> OutputFolder:
    """Check that the files can be written, and write nothing yet."""
    names = "model.nc", "report.png", "summary.json", "residuals.csv"
    return OutputFolder(path, names, force=force)


def write_files(tomogram: Tomogram, folder: OutputFolder, title: str | None) -> None:
    """Write all four files, or none."""
    picks, profile = tomogram.picks, tomogram._survey.profile
    unit = tomogram._velocity_unit if picks.time_unit else None
    fields = {
        "velocity": Field(tomogram.velocity, unit),
        "std": Field(tomogram.std, unit, "standard deviation, given the smoothing and nearby rays"),
        "noise_std": Field(tomogram.noise_std, unit, "standard deviation due to picking noise"),
        "resolution": Field(tomogram.resolution, "1", "diagonal of the resolution matrix"),
        "coverage": Field(tomogram.coverage, tomogram._length_unit, "length of rays in the cell"),
    }
    line = (
        {f"profile_{name}": value for name, value in profile._asdict().items()} if profile else {}
    )
    with folder.staging() as draft:
        write_model(
            draft / "model.nc",
            tomogram.grid,
            fields,
            length_unit=tomogram._length_unit,
            elevation=picks.elevation,
            attributes={"title": title, "chi2": tomogram.chi2, **line},
        )
        write_summary(draft / "summary.json", {"title": title, **_summary(tomogram)})
        write_csv(draft / "residuals.csv", _residuals(tomogram))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing", UserWarning)
            draw_report(Figure(), tomogram, title).savefig(draft / "report.png", dpi=150)


def _summary(tomogram: Tomogram) -> dict[str, Any]:
    picks, grid, profile = tomogram.picks, tomogram.grid, tomogram._survey.profile
    return {
        "settings": tomogram._settings,
        "picks": len(picks),
        "dropped": picks.dropped,
        "cells": np.count_nonzero(tomogram._domain.active),
        "grid": {"shape": grid.shape, "spacing": grid.spacing, "origin": grid.origin},
        "profile": profile._asdict() if profile else None,
        "time_unit": picks.time_unit or "unknown",
        "length_unit": tomogram._length_unit,
        "outcome": tomogram.outcome,
        "steps": tomogram.steps,
        "chi2": tomogram.chi2,
        "outliers": np.count_nonzero(tomogram.outliers),
        "chi2_without_outliers": tomogram._inlier_chi2,
        "rms": tomogram.rms,
        "velocity_min": np.nanmin(tomogram.velocity),
        "velocity_max": np.nanmax(tomogram.velocity),
        "resolution_trace": np.nansum(tomogram.resolution),
        "appraisal": tomogram.appraisal.method,
        "notes": tomogram.notes,
    }


def _residuals(tomogram: Tomogram) -> dict[str, Array]:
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
        "fitted": (tomogram._survey.used & ~tomogram.outliers).astype(int),
    }
