"""The files that a migration leaves."""

import os
from collections.abc import Iterable
from functools import partial
from typing import Any

from ...io.models import Field, write_segy_image
from ...io.output import OutputFolder
from ..output import write_report
from .record import MigrationRecord, run_of
from .report import draw


def output_folder(
    path: str | os.PathLike[str], force: bool, inputs: Iterable[str | os.PathLike[str]]
) -> OutputFolder:
    """The folder, checked but not yet made."""
    names = ["model.nc", "summary.json", "report.png", "image.sgy"]
    return OutputFolder(path, names, force=force, inputs=inputs)


def write_files(result: MigrationRecord, folder: OutputFolder, segy: bool, **inputs: Any) -> None:
    """Write all the files or none. ``inputs`` join the summary's settings."""
    survey = run_of(result).plan.survey
    with folder.staging() as draft:
        write_report(
            draft,
            result.grid,
            _fields(result),
            _summary(result, inputs),
            partial(draw, result),
            survey.profile,
            {"title": "Least-squares Kirchhoff migration"},
            length_unit=survey.length_unit,
            steps=result.steps,
        )
        if segy:
            unit = survey.length_unit
            write_segy_image(draft / "image.sgy", result.grid, result.image, length_unit=unit)


def _fields(result: MigrationRecord) -> dict[str, Field]:
    unit = run_of(result).plan.survey.length_unit
    velocity = run_of(result).plan.medium.on(result.grid).astype(result.image.dtype)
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
    fields = {
        name: Field(values, units, meaning)
        for name, (values, units, meaning) in maps.items()
        if values is not None
    }
    if result.gathers is not None and result.gather_offsets is not None:
        axis = "offset", Field(result.gather_offsets, unit, "mean offset of the class")
        fields["gathers"] = Field(result.gathers, None, "plain migration by offset", axis)
    return fields


def _summary(result: MigrationRecord, inputs: dict[str, Any]) -> dict[str, Any]:
    grid, plan, moveout = result.grid, run_of(result).plan, run_of(result).moveout
    return {
        "settings": run_of(result).settings | inputs,
        "traces": len(plan.survey.used),
        "ranks": plan.world.ranks,
        "samples": len(plan.survey.t),
        "cells": grid.size,
        "length_unit": plan.survey.length_unit or "unknown",
        "band": result.band,
        "velocity_min": plan.medium.values.min(),
        "velocity_max": plan.medium.values.max(),
        "niter": result.niter,
        "steps": result.steps,
        "relative_residual": result.relative_residual,
        "residuals": result.residuals,
        "held_out": result.held_out,
        "gather_offsets": result.gather_offsets,
        "flatness": result.flatness,
        "velocity_ratio": moveout and moveout.ratio,
        "resolution_trace": None if result.resolution is None else result.resolution.sum(),
        "notes": result.notes,
    }
