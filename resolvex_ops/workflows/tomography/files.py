"""The files of a tomogram."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import Caution
from ...io.models import Field
from ...io.output import OutputFolder, write_csv
from ...io.picks.unified import write_picks
from ..output import write_maps, write_picture, write_report
from .archive import write_record
from .checkerboard import Checkerboard
from .depths import horizons_of
from .record import TomogramRecord, inlier_chi2, site_of
from .report import draw_checkerboard, draw_report
from .style import Style
from .tables import depth_table, residual_table, section_table
from .views import optional_maps

ARCHIVE = "tomogram.zip"
_NAMES = "model.nc", "report.png", "summary.json", "residuals.csv", "section.csv", ARCHIVE

_LONG_NAMES = {
    "std": "error to expect in the velocity",
    "noise_std": "standard deviation due to picking noise",
    "resolution": "diagonal of the resolution matrix",
    "coverage": "length of rays in the cell",
    "anisotropy": "horizontal over vertical velocity, less 1",
    "anisotropy_std": "error to expect in the anisotropy",
    "change": "velocity less that of the baseline",
    "change_std": "error to expect in the change",
}


def output_folder(
    path: str | os.PathLike[str],
    force: bool,
    inputs: Iterable[str | os.PathLike[str]],
    *,
    with_picks: bool = False,
    with_depths: bool = False,
    with_checkerboard: bool = False,
) -> OutputFolder:
    """Check that the files can be written, and write nothing yet."""
    others = ("picks.sgt",) * with_picks + ("depths.csv",) * with_depths
    others += ("checkerboard.nc", "checkerboard.png") * with_checkerboard
    return OutputFolder(path, _NAMES + others, force=force, inputs=inputs)


def files_in(folder: Path) -> list[Path]:
    """Those from which a tomogram is loaded, and which so count as inputs."""
    names = "model.nc", "summary.json", "residuals.csv", ARCHIVE
    return [(folder / name).resolve() for name in names]


def write_files(
    tomogram: TomogramRecord,
    folder: OutputFolder,
    title: str | None,
    velocities: Sequence[float],
    *,
    with_picks: bool = False,
    checkerboard: Checkerboard | None = None,
) -> None:
    """Write all the files, or none. ``velocities`` are those whose depths are wanted."""
    horizons = horizons_of(tomogram, velocities)
    summary = {"title": title, **_summary(tomogram), "depth_to": velocities}
    with folder.staging() as draft:
        if checkerboard:
            summary["checkerboard"] = checkerboard.facts
            _write_checkerboard(draft, tomogram, checkerboard, title)
        write_report(
            draft,
            tomogram.grid,
            _fields(tomogram),
            summary,
            lambda figure: draw_report(figure, tomogram, title, horizons, Style()),
            **_labels(tomogram, title),
        )
        write_record(draft / ARCHIVE, tomogram)
        write_csv(draft / "residuals.csv", residual_table(tomogram))
        write_csv(draft / "section.csv", section_table(tomogram))
        if horizons:
            write_csv(draft / "depths.csv", depth_table(tomogram, horizons))
        if with_picks:
            write_picks(draft / "picks.sgt", tomogram.picks)


def write_netcdf(path: Path, tomogram: TomogramRecord) -> None:
    """The maps alone, as in ``model.nc``."""
    write_maps(path, tomogram.grid, _fields(tomogram), **_labels(tomogram, None))


def _fields(tomogram: TomogramRecord) -> dict[str, Field]:
    site = site_of(tomogram)
    names = "velocity", "std", "noise_std", "resolution", "coverage"
    maps = {name: getattr(tomogram, name) for name in names} | optional_maps(tomogram)
    units = dict.fromkeys(("resolution", "anisotropy", "anisotropy_std"), "1")
    units["coverage"] = site.length_unit
    speed = site.velocity_unit if tomogram.picks.time_unit else None
    return {
        name: Field(values, units.get(name, speed), _LONG_NAMES.get(name))
        for name, values in maps.items()
    }


def _labels(tomogram: TomogramRecord, title: str | None) -> dict[str, Any]:
    site = site_of(tomogram)
    attributes = {"title": title, "chi2": tomogram.chi2, "model_kind": tomogram.model_kind}
    attributes |= {"rays": site.settings["rays"], "notes": " ".join(tomogram.notes) or None}
    return {
        "profile": site.survey.profile,
        "attributes": attributes,
        "length_unit": site.length_unit,
        "elevation": tomogram.picks.elevation,
    }


def _write_checkerboard(
    draft: Path, tomogram: TomogramRecord, test: Checkerboard, title: str | None
) -> None:
    fields = {
        "pattern": Field(test.pattern, "1", "change of log velocity that was put in"),
        "recovered": Field(test.recovered, "1", "change of log velocity that came back"),
    }
    labels: dict[str, Any] = _labels(tomogram, title) | {"attributes": {"title": title}}
    write_maps(draft / "checkerboard.nc", tomogram.grid, fields, **labels)
    write_picture(
        draft / "checkerboard.png", lambda figure: draw_checkerboard(figure, tomogram, title, test)
    )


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
        **_medians(tomogram),
        "appraisal": site_of(tomogram).settings["appraisal"],
        "notes": tomogram.notes,
        "warnings": [note for note in tomogram.notes if isinstance(note, Caution)],
    }


def _medians(tomogram: TomogramRecord) -> dict[str, float]:
    """Of the optional maps over the cells with rays, and of the delays over the picks."""
    found = {name: each[tomogram.coverage > 0] for name, each in optional_maps(tomogram).items()}
    if tomogram.delays is not None and tomogram.delays_std is not None:
        found |= {"delay": tomogram.delays, "delay_std": tomogram.delays_std}
    return {f"median_{name}": float(np.median(values)) for name, values in found.items()}
