"""The fields of an appraisal, to and from files."""

import dataclasses
from typing import Any

import numpy as np

from ..core.archive import PathLike, read_archive, write_archive
from ..core.errors import InputError
from ..core.grid import Grid
from ..solvers.fingerprint import own_path
from ..solvers.result import Result, record_of
from .plan import reattached


def save(path: PathLike, fields: dict[str, Any]) -> None:
    content = {name.removeprefix("_"): value for name, value in fields.items()}
    live, content["grid"] = content.pop("attached"), dataclasses.asdict(content["grid"])
    write_archive(own_path(path, live and live.inverse.system.problem.Op), "appraisal", content)


def load(path: PathLike, result: Result | None) -> dict[str, Any]:
    """The fields by name, without the underscores of the private ones."""
    saved = read_archive(own_path(path, result and record_of(result).problem.Op), "appraisal")
    saved |= {"grid": Grid(**saved["grid"]), "attached": None}
    if result is not None:
        ours, theirs = saved["x"].ravel(), result.x.ravel()
        slack = np.finfo(ours.dtype).eps ** 0.4 * np.linalg.norm(ours)
        if ours.size != theirs.size or not np.linalg.norm(ours - theirs) <= slack:
            raise InputError(f"{path} appraises another model than that of result")
        saved["attached"] = reattached(result, saved["settings"], saved["grid"], saved["stopped"])
    return saved
