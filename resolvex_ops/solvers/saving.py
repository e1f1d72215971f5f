"""Results to and from files."""

from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

import numpy as np
from pylops import LinearOperator

from ..core.archive import PathLike, read_archive, write_archive
from ..core.coerce import as_operator, as_regularizers
from ..core.errors import InputError
from ..core.stack import for_complex_data
from ..core.types import Array, OperatorLike
from .basis import Basis
from .fingerprint import Absent, are_alike, describe, own_path
from .method import Method
from .problem import Point, Problem
from .record import Record, Snapshot
from .registry import REGISTRY
from .stop import Ending, Stop

_TRAITS = (
    "preconditioner_steps",
    "conjugates_images",
    "keeps_early_rounding",
    "needs_exact_adjoint",
)


def save(path: PathLike, record: Record, snapshot: Snapshot, ending: Ending) -> None:
    problem, basis, steps = record.problem, record.basis, snapshot.step
    vectors = None
    if basis.is_kept:
        model = [basis.decoded(z) for z in basis.model.rows[:steps]]
        data = basis.data.rows[: record.entries[steps].data_vectors]
        vectors = {"model": np.array(model), "data": data}
    content = {
        "problem": _problem_state(problem),
        "method": _method_state(record.method),
        "basis": {"window": basis.window, "outgrew": basis.outgrew_memory, "vectors": vectors},
        "gradient_scale": record.gradient_scale,
        "keeps_iterates": record.keeps_iterates,
        "record": record.state(steps),
        "last": snapshot,
        "ending": ending,
    }
    write_archive(own_path(path, problem.Op), "result", content)


def load(path: PathLike, given: dict[str, OperatorLike]) -> tuple[Record, Snapshot, Ending]:
    """``given`` holds the caller's operators by keyword, or ``None`` for each that is absent."""
    if given["Op"] is not None:
        given = given | {"Op": as_operator(given["Op"])}
    saved = read_archive(own_path(path, given["Op"]), "result")
    problem, method = _Restored(saved["problem"], given), _method(saved["method"], given)
    vectors = saved["basis"]["vectors"]
    window = tuple(saved["basis"]["window"])
    basis = Basis(problem, vectors is not None, window, None, method.conjugates_images)
    basis.outgrew_memory = saved["basis"]["outgrew"]
    if vectors is not None:
        basis.model.restore([vectors["model"], len(vectors["model"]), 0])
        basis.data.restore([vectors["data"], len(vectors["data"]), 0])
    method = replace(method, reorthogonalize=window)
    record = Record(problem, method, basis, saved["gradient_scale"], saved["keeps_iterates"])
    record.restore(saved["record"])
    reason, advice, solved = saved["ending"]
    return record, Snapshot.restored(saved["last"]), Ending(Stop(reason), advice, solved)


def _problem_state(problem: Problem) -> dict[str, Any]:
    weights = problem.weights
    return {
        "Op": describe(problem.Op),
        "regularizers": [describe(part) for part in problem.regularizers],
        "weights": describe(weights) if isinstance(weights, LinearOperator) else weights,
        "data": problem.data,
        "damp": problem.damp,
        "prior": problem.prior,
        "data_rows": problem.data_rows,
        "real_model": problem.real_model,
        "looks_padded": problem.looks_padded,
        "eps": problem.eps,
        "rhs": problem.rhs,
        "rhs_gradient": problem.rhs_gradient,
        "start": problem.start,
    }


class _Restored(Problem):
    """A problem whose products are read from a file, so that its operators may be absent."""

    def __init__(self, saved: dict[str, Any], given: dict[str, OperatorLike]) -> None:
        self._saved = saved
        Op, weights = _recognized(saved["Op"], given["Op"], "Op"), saved["weights"]
        if isinstance(weights, dict):
            weights = _recognized(weights, given["weights"], "weights")
        parts: list[Any] = as_regularizers(given["regularizer"], Op.shape[1])
        count = len(saved["regularizers"])
        if parts and len(parts) != count:
            raise InputError(f"the saved solve had {count} regularizers, not {len(parts)}")
        pairs = zip(saved["regularizers"], parts or [None] * count, strict=True)
        regularizers = [_recognized(known, part, "regularizer") for known, part in pairs]
        plain = {name: saved[name] for name in ("damp", "prior", "real_model")}
        rows = saved["data_rows"] or None
        super().__init__(
            Op, saved["data"], weights=weights, regularizer=regularizers, data_rows=rows, **plain
        )
        self.looks_padded = saved["looks_padded"]

    def _evaluate(self, x0: Array) -> None:
        saved = self._saved
        self.rhs, self.rhs_gradient, self.eps = saved["rhs"], saved["rhs_gradient"], saved["eps"]
        self.start = Point(*saved["start"])
        self._assemble(self.rhs.dtype)


def _recognized(known: dict[str, Any], given: OperatorLike, keyword: str) -> LinearOperator:
    if given is None:
        return Absent(known, keyword)
    operator = as_operator(given, keyword)
    if np.dtype(known["dtype"]).kind == "c":
        operator = for_complex_data(operator)
    if not are_alike(known, describe(operator)):
        raise InputError(f"{keyword} is not the operator that the saved solve used")
    return operator


def _method_state(method: Method) -> dict[str, Any]:
    settings = dict(getattr(method.recurrence, "keywords", {}))
    if settings.get("backprojector") is not None:
        settings["backprojector"] = describe(settings["backprojector"])
    if callable(settings.get("directions")):
        settings["directions"] = "function"
    preconditioner = method.preconditioner
    return {
        "name": method.name,
        "settings": settings,
        "preconditioner": None if preconditioner is None else describe(as_operator(preconditioner)),
        "factors": method.factors,
        **{trait: getattr(method, trait) for trait in _TRAITS},
    }


def _method(saved: dict[str, Any], given: dict[str, OperatorLike]) -> Method:
    name, settings, preconditioner = saved["name"], saved["settings"], saved["preconditioner"]
    if name not in REGISTRY:
        raise InputError(
            f"the saved result is of an unknown solver, {name!r}; upgrade resolvex_ops"
        )
    if known := settings.get("backprojector"):
        settings["backprojector"] = _recognized(known, given["backprojector"], "backprojector")
    if settings.get("directions") == "function":
        settings["directions"] = _unsaved_directions
    if preconditioner is not None:
        preconditioner = _recognized(preconditioner, given["preconditioner"], "preconditioner")
    steps, sweep = REGISTRY[name]
    return Method(
        name,
        partial(steps, **settings),
        preconditioner=preconditioner,
        factors=tuple(saved["factors"]),
        sweep=partial(sweep, **settings) if sweep else None,
        **{trait: saved[trait] for trait in _TRAITS},
    )


def _unsaved_directions(_: Array) -> NoReturn:
    raise InputError("a function for directions is not saved, so this solve cannot be repeated")
