"""The fields of an appraisal, to and from files."""

import dataclasses
from typing import Any

import numpy as np

from ..core.archive import PathLike, read_archive, write_archive
from ..core.errors import InputError
from ..core.grid import Grid
from ..solvers.fingerprint import own_path
from ..solvers.result import record_of
from .layout import Layout
from .plan import reattached
from .subject import Subject


def save(path: PathLike, fields: dict[str, Any]) -> None:
    content = {name.removeprefix("_"): value for name, value in fields.items()}
    live, content["grid"] = content.pop("attached"), dataclasses.asdict(content["grid"])
    content["layout"] = content["layout"].saved()
    write_archive(own_path(path, live and live.inverse.system.problem.Op), "appraisal", content)


def load(path: PathLike, subject: Subject | None) -> dict[str, Any]:
    """The fields by name, without the underscores of the private ones."""
    saved = read_archive(
        own_path(path, subject and record_of(subject.result).problem.Op), "appraisal"
    )
    saved |= {"grid": Grid(**saved["grid"]), "attached": None}
    layout = saved["layout"] = Layout.loaded(saved.get("layout", {}))
    if subject is not None:
        ours, theirs = (
            saved["x"].ravel() if layout.whole is None else layout.whole,
            subject.x.ravel(),
        )
        ours, theirs = np.nan_to_num(ours), np.nan_to_num(theirs)  # a direct inverse has no model
        slack = np.finfo(ours.dtype).eps ** 0.4 * np.linalg.norm(ours)
        if ours.size != theirs.size or not np.linalg.norm(ours - theirs) <= slack:
            raise InputError(f"{path} appraises another model than that of result")
        grid = saved["grid"] if layout.whole is None else None
        saved["attached"] = reattached(subject, saved["settings"], grid, saved["stopped"])
    return saved
