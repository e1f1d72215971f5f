"""The files that a migration leaves."""

import os
from typing import Any

from matplotlib.figure import Figure

from ...io.models import Field, write_model, write_segy_image
from ...io.output import OutputFolder, write_summary
from .report import draw
from .result import Migration


def output_folder(path: str | os.PathLike[str], force: bool) -> OutputFolder:
    """The folder, checked but not yet made."""
    return OutputFolder(path, ["model.nc", "summary.json", "report.png", "image.sgy"], force=force)


def write_files(result: Migration, folder: OutputFolder, segy: bool, **inputs: Any) -> None:
    """Write all the files or none. ``inputs`` join the summary's settings."""
    survey = result._plan.survey
    line = survey.profile._asdict() if survey.profile else {}
    with folder.staging() as draft:
        write_model(
            draft / "model.nc",
            result.grid,
            _fields(result),
            length_unit=survey.length_unit,
            steps=result.steps,
            attributes={"title": "Least-squares Kirchhoff migration"}
            | {f"profile_{name}": value for name, value in line.items()},
        )
        write_summary(draft / "summary.json", _summary(result, inputs) | {"profile": line or None})
        draw(result, Figure()).savefig(draft / "report.png", dpi=150)
        if segy:
            unit = survey.length_unit
            write_segy_image(draft / "image.sgy", result.grid, result.image, length_unit=unit)


def _fields(result: Migration) -> dict[str, Field]:
    unit = result._plan.survey.length_unit
    velocity = result._plan.medium.on(result.grid).astype(result.image.dtype)
    maps = {
        "image": (result.image, None, "least-squares image"),
        "migrated": (result.migrated, None, "plain migration"),
        "illumination": (result.illumination, "1", "illumination, relative to its greatest"),
        "images": (result.images, None, "least-squares image by step"),
        "effective_resolution": (result.effective_resolution, "1", "effective resolution by step"),
        "velocity": (velocity, unit and f"{unit}/s", "migration velocity"),
        "resolution": (result.resolution, "1", "true resolution of the image"),
        "resolution_error": (result.resolution_error, "1", "standard error of the resolution"),
        "noise_std": (result.noise_std, None, "standard deviation of the image under noise"),
    }
    return {
        name: Field(values, *text) for name, (values, *text) in maps.items() if values is not None
    }


def _summary(result: Migration, inputs: dict[str, Any]) -> dict[str, Any]:
    grid, plan = result.grid, result._plan
    return {
        "settings": result._settings | inputs,
        "traces": len(plan.survey.used),
        "ranks": plan.team.ranks,
        "samples": len(plan.survey.t),
        "cells": grid.size,
        "grid": {"shape": grid.shape, "spacing": grid.spacing, "origin": grid.origin},
        "length_unit": plan.survey.length_unit or "unknown",
        "band": result.band,
        "velocity_min": plan.medium.values.min(),
        "velocity_max": plan.medium.values.max(),
        "steps": result.steps,
        "relative_residual": result.relative_residual,
        "residuals": result.residuals,
        "resolution_trace": None if result.resolution is None else result.resolution.sum(),
        "notes": result.notes,
    }
