"""A tomogram's folder, read back."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.types import Array
from ...io.models.netcdf import maps_among, on_its_grid, read_variables
from ...io.output import FORMAT_VERSION
from .archive import read_record
from .files import ARCHIVE, files_in
from .released import released_record


def read_folder(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A record's fields but for its operators. Files that do not belong together are refused."""
    folder = Path(path)
    summary = read_summary(folder)
    maps = _maps(_present(folder / "model.nc"))
    if "model_kind" in summary:
        fields = read_record(_present(folder / ARCHIVE))
        _require_one_run(folder, fields, maps, summary)
    else:
        fields = released_record(_present(folder / "residuals.csv"), maps, summary)
    site = fields.pop("site")._replace(inputs=tuple(files_in(folder)))
    return fields | {"_site": site}


def read_summary(folder: Path) -> dict[str, Any]:
    """The ``summary.json`` of a tomogram."""
    path, remedy = folder / "summary.json", "name the folder that `resolvex tomo` or save wrote"
    if not folder.is_dir():
        raise InputError(
            f"{folder} {'is a file' if folder.exists() else 'does not exist'}; {remedy}"
        )
    if not path.is_file():
        raise InputError(f"{folder} holds no summary.json; {remedy}")
    try:
        summary = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is cut short or damaged ({error}); use another copy") from None
    if not (isinstance(summary, dict) and isinstance(summary.get("format_version"), int)):
        raise InputError(f"{path} was written by another program; {remedy}")
    if (version := summary["format_version"]) > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}; upgrade resolvex-ops")
    if not {"picks", "chi2", "outcome"} <= summary.keys():
        raise InputError(
            f"{folder} holds no tomogram, but another run such as a migration; {remedy}"
        )
    return summary


def _present(path: Path) -> Path:
    if not path.is_file():
        raise InputError(f"{path.parent} lacks {path.name}; copy the whole folder, or invert again")
    return path


def _maps(path: Path) -> dict[str, Array]:
    variables = read_variables(path)
    names = "velocity", "std", "noise_std", "resolution", "coverage"
    if missing := [name for name in names if name not in maps_among(variables)]:
        raise InputError(f"{path} has no {missing[0]}, so it is no tomogram's; use another copy")
    return {name: on_its_grid(variables, name, str(path)).values for name in names}


def _require_one_run(
    folder: Path, fields: dict[str, Any], maps: dict[str, Array], summary: dict[str, Any]
) -> None:
    strangers = [
        *("model.nc" for name in maps if not np.array_equal(maps[name], fields[name], True)),
        *["summary.json"] * (summary["chi2"] != fields["chi2"]),
    ]
    if strangers:
        raise InputError(
            f"{folder / strangers[0]} does not match {ARCHIVE}: one was changed, or comes from "
            "another run. Restore it, or invert again"
        )
