"""Appraisals to and from files."""

import dataclasses

import numpy as np

from ..core.archive import PathLike, read_archive, write_archive
from ..core.errors import InputError
from ..core.grid import Grid
from ..solvers.identity import own_path
from ..solvers.result import Result
from .appraise import reattached
from .report import Appraisal


def save(appraisal: Appraisal, path: PathLike) -> None:
    fields = {f.name: getattr(appraisal, f.name) for f in dataclasses.fields(appraisal)}
    live = fields.pop("_attached")
    content = {name.removeprefix("_"): value for name, value in fields.items()}
    content["grid"] = dataclasses.asdict(appraisal.grid)
    Op = live and live.inverse.system.problem.Op
    write_archive(own_path(path, Op), "appraisal", content)


def load(path: PathLike, result: Result | None) -> Appraisal:
    if result is not None and not isinstance(result, Result):
        raise TypeError(f"result must be what a solver returned, not {type(result).__name__}")
    saved = read_archive(own_path(path, result and result._record.problem.Op), "appraisal")
    saved |= {"grid": Grid(**saved["grid"]), "attached": None}
    names = [field.name for field in dataclasses.fields(Appraisal)]
    appraisal = Appraisal(**{name: saved[name.removeprefix("_")] for name in names})
    if result is None:
        return appraisal
    ours, theirs = appraisal.x.ravel(), result.x.ravel()
    slack = np.finfo(ours.dtype).eps ** 0.4 * np.linalg.norm(ours)
    if ours.size != theirs.size or not np.linalg.norm(ours - theirs) <= slack:
        raise InputError(f"{path} appraises another model than that of result")
    return dataclasses.replace(appraisal, _attached=reattached(appraisal, result))
