"""Results to and from files."""

from dataclasses import astuple, replace
from functools import partial
from typing import Any, NoReturn

import numpy as np
from pylops import LinearOperator

from ..core.archive import PathLike, read_archive, write_archive
from ..core.coerce import as_operator
from ..core.errors import InputError
from ..core.grid import Grid
from ..core.parts import Parts, laid_out
from ..core.stack import for_complex_data
from ..core.types import Array, OperatorLike
from ..linalg.covariance import Covariance, Term, as_covariance
from .basis import Basis
from .by_name import penalties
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
        if basis.keeps_gradients:
            vectors["gradients"] = basis.gradients.rows[:steps]
    content = {
        "problem": _problem_state(problem),
        "method": _method_state(record.method),
        "basis": {"window": basis.window, "outgrew": basis.outgrew_memory, "vectors": vectors},
        "gradient_scale": record.gradient_scale,
        "keeps_iterates": record.keeps_iterates,
        "strength": record.strength,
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
    strength, method = saved.get("strength", 1.0), _method(saved["method"], given)
    problem = _Restored(saved["problem"], given, strength)
    vectors = saved["basis"]["vectors"]
    window = tuple(saved["basis"]["window"])
    basis = Basis(problem, vectors is not None, window, None, method.conjugates_images)
    basis.outgrew_memory = saved["basis"]["outgrew"]
    if vectors is not None:
        stores = {"model": basis.model, "data": basis.data, "gradients": basis.gradients}
        for name, rows in vectors.items():
            stores[name].restore([rows, len(rows), 0])
    method = replace(method, reorthogonalize=window)
    record = Record(problem, method, basis, saved["gradient_scale"], saved["keeps_iterates"])
    record.restore(saved["record"])
    record.strength = strength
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
        "part_damps": problem.part_damps,
        "prior": problem.prior,
        "prior_covariance": _covariance_state(problem.covariance),
        "parts": [_parts_state(parts) for parts in (problem.named, problem.named_data)],
        "shapes": [problem.dims, problem.shape],
        "data_rows": problem.data_rows,
        "real_model": problem.real_model,
        "looks_padded": problem.looks_padded,
        "eps": problem.eps,
        "rhs": problem.rhs,
        "rhs_gradient": problem.rhs_gradient,
        "start": problem.start,
    }


def _covariance_state(covariance: Covariance | None) -> dict[str, Any] | None:
    if covariance is None:
        return None
    # Variances alone are data, which need not be handed in again.
    is_diagonal = all(isinstance(term.value, np.ndarray) for term in covariance.terms)
    return describe(covariance) | {"variances": covariance.diagonal() if is_diagonal else None}


def _parts_state(parts: Parts) -> list[Any]:
    return [[name, part.dims, part.grid and astuple(part.grid)] for name, part in parts.items()]


class _Restored(Problem):
    """A problem whose products are read from a file, so that its operators may be absent."""

    def __init__(
        self, saved: dict[str, Any], given: dict[str, OperatorLike], strength: float
    ) -> None:
        self._saved, self._strength = saved, strength
        self._parts = [
            laid_out({name: Grid(*grid) if grid else dims for name, dims, grid in each})
            for each in saved.get("parts", [[], []])
        ]
        Op, weights = _recognized(saved["Op"], given["Op"], "Op"), saved["weights"]
        if isinstance(weights, dict):
            weights = _recognized(weights, given["weights"], "weights")
        damps = saved.get("part_damps") or 0.0
        parts: list[Any] = penalties(given["regularizer"], 0.0, self._parts[0], Op)[0]
        parts = parts if strength == 1 else [strength * part for part in parts]
        damped = penalties(None, damps, self._parts[0], Op)[0]
        count = len(saved["regularizers"]) - len(damped)
        if parts and len(parts) != count:
            raise InputError(f"the saved solve had {count} regularizers, not {len(parts)}")
        pairs = zip(saved["regularizers"][:count], parts or [None] * count, strict=True)
        regularizers = [_recognized(known, part, "regularizer") for known, part in pairs] + damped
        plain = {name: saved[name] for name in ("damp", "prior", "real_model")}
        plain |= {"prior_covariance": given["prior_covariance"]}
        rows = saved["data_rows"] or None
        super().__init__(
            Op, saved["data"], weights=weights, regularizer=regularizers, data_rows=rows, **plain
        )
        self.looks_padded, self.part_damps = saved["looks_padded"], saved.get("part_damps")
        self.dims, self._shape = map(tuple, saved.get("shapes", [self.dims] * 2))

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    def _take_operator(self, Op: OperatorLike, data_rows: int | None) -> None:
        super()._take_operator(Op, data_rows)
        self.named, self.named_data = self._parts

    def _take_covariance(self, given: OperatorLike) -> None:
        known = self._saved.get("prior_covariance")
        if known is None:
            if given is not None:
                raise InputError("the saved solve had no prior_covariance; omit it")
            self.covariance = None
        elif given is None:
            term = known["variances"]
            term = Absent(known, "prior_covariance") if term is None else term
            self.covariance = Covariance([Term(self.whole, term)], self.unknowns, self.real_model)
        else:
            covariance = as_covariance(given, self.whole, self.named, self.real_model)
            self.covariance = covariance.scaled(1 if self.regularizers else self._strength**-2)
            _recognized(known, self.covariance, "prior_covariance")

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
