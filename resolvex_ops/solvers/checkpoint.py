"""Files from which a killed solve goes on as if it had never stopped."""

import glob
import hashlib
from pathlib import Path
from typing import Any

import numpy as np
from pylops import LinearOperator

from ..core.archive import PathLike, read_archive, write_archive
from ..core.checks import as_count
from ..core.coerce import as_operator
from ..core.errors import InputError
from .fingerprint import are_alike, describe, own_path
from .method import Method
from .problem import Problem


class OtherSolve(InputError):
    """A checkpoint whose solve differs from this one in the arguments ``differing``."""

    def __init__(self, path: Path, differing: list[str]) -> None:
        super().__init__(path, differing)
        self.path, self.differing = path, differing

    def __str__(self) -> str:
        return (
            f"{self.path} is the checkpoint of a solve with other {', '.join(self.differing)}; "
            "restore those settings, or delete it to start anew"
        )


class Checkpoint:
    """Reads and writes one solve's state, and refuses any other solve's.

    Ranks can be killed between their writes, so each keeps its previous file too.
    """

    def __init__(
        self, path: PathLike, every: int, method: Method, problem: Problem, options: dict[str, Any]
    ) -> None:
        self.every, self._problem = as_count(every, "checkpoint_every", minimum=1), problem
        self._shared, self._path = Path(path), own_path(path, problem.Op)
        self._previous = self._path.with_name(f"{self._path.name}.previous")
        if not self._path.parent.is_dir():
            raise InputError(f"checkpoint is in {self._path.parent}, which is no folder; make it")
        weights, preconditioner = problem.weights, method.preconditioner
        operators = {
            "Op": [problem.Op],
            "regularizer": problem.regularizers,
            "weights": [weights] if isinstance(weights, LinearOperator) else [],
            "preconditioner": [] if preconditioner is None else [as_operator(preconditioner)],
            "prior_covariance": [] if problem.covariance is None else [problem.covariance],
        }
        self._operators = {k: [describe(each) for each in v] for k, v in operators.items()}
        self._settings = options | {
            "solver": method.name,
            "data": _digest(problem.data),
            "weights": _digest(weights) if problem.has_diagonal_weights else None,
            "prior": _digest(problem.prior),
            "x0": _digest(problem.start.x),
            "damp": problem.damp,
            "data_rows": problem.data_rows,
            "real_model": problem.real_model,
            "preconditioner_steps": method.preconditioner_steps,
        }

    def write(self, step: int, state: dict[str, Any]) -> None:
        if self._problem.is_spread and self._path.exists():
            self._path.replace(self._previous)
        content = {"settings": self._settings, "operators": self._operators}
        write_archive(self._path, "checkpoint", content | {"step": step, "state": state})

    def read(self, limit: int) -> dict[str, Any] | None:
        """The latest state that every rank has, if there is one."""
        self._refuse_other_ranks()
        paths = [self._previous, self._path] if self._problem.is_spread else [self._path]
        found = {path: self._checked(path) for path in paths if path.exists()}
        step = self._agreed([saved["step"] for saved in found.values()])
        if step > limit:
            raise InputError(f"{self._path} is already at step {step}, past niter={limit}")
        if self._path in found and found[self._path]["step"] > step:
            self._path.unlink()  # else it would displace the one step that all ranks share
        return next((saved["state"] for saved in found.values() if saved["step"] == step), None)

    def _checked(self, path: Path) -> dict[str, Any]:
        saved = read_archive(path, "checkpoint")
        other = [name for name, value in self._settings.items() if saved["settings"][name] != value]
        for name, ours in self._operators.items():
            theirs = saved["operators"].get(name, [])
            if len(ours) != len(theirs) or not all(map(are_alike, theirs, ours)):
                other.append(name)
        if other:
            raise OtherSolve(path, other)
        return saved

    def _agreed(self, steps: list[int]) -> int:
        problem = self._problem
        if not problem.is_spread:
            return max(steps, default=0)
        table = np.zeros((problem.Op.ranks, 2))
        table[problem.Op.rank, : len(steps)] = steps
        held = [set(row) | {0} for row in problem.sum_over_data(table).tolist()]
        return int(max(set.intersection(*held)))

    def _refuse_other_ranks(self) -> None:
        shared, problem = self._shared, self._problem
        ours = f"of{problem.Op.ranks}" if problem.is_spread else shared.name
        for path in [shared, *shared.parent.glob(f"{glob.escape(shared.name)}.rank*of*")]:
            if path.exists() and not path.name.removesuffix(".previous").endswith(ours):
                raise InputError(
                    f"{path} is the checkpoint of a run on another number of ranks; use that "
                    "number, or delete it to start anew"
                )


def _digest(array: Any) -> str:
    return f"{array.dtype}:{hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()}"
