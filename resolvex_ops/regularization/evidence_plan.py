"""Which evidence a problem can afford, and the cheaper ones that lead toward its maximum."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..core.blocks import BLOCK
from ..core.errors import InputError
from ..core.limits import LIMITS
from ..core.memory import fits
from ..core.types import Array
from ..linalg.matrix_functions import solve_with_logarithm
from ..solvers.normal_equations import System, dense_normal
from .evidence import Evaluation, ExactEvidence
from .hyperparameters import Prior
from .stochastic_evidence import StochasticEvidence

_FEW_DATA = 400  # whose evidence is so cheap that it is maximized to the last digits
_THINNING = 5  # a fit to this much fewer data costs little, and leaves two or three steps to go
_ENOUGH = 0.03  # of log evidence left to gain, which is a quarter of a standard error in θ


class Plan(NamedTuple):
    """The evidence, how closely its maximum is worth finding, and stand-ins from few data."""

    evidence: ExactEvidence | StochasticEvidence
    tolerance: float
    rough: Sequence[Callable[[Array], Evaluation]]


def plan_for(
    prior: Prior, system: System, residual: Array, chosen: Array, generator: np.random.Generator
) -> Plan:
    """``chosen`` lists the rows of B that count, in random order."""
    count, unknowns = len(chosen), system.unknowns
    if 2 * unknowns < count and unknowns <= LIMITS.evidence_data // 2:
        exact = ExactEvidence(prior, *_compressed(system, residual, count))
        return Plan(exact, 1e-7 if unknowns <= _FEW_DATA else _ENOUGH, [])
    counts = [count]
    while counts[0] > _FEW_DATA:
        counts.insert(0, counts[0] // _THINNING)
    affordable = _affordable_rows(system, chosen)
    # A stand-in is worth only a small share of what one exact evaluation may cost.
    counts = [each for each in counts[:-1] if each <= affordable // _THINNING]
    is_exact = count <= affordable
    rows = _rows(system, chosen[: count if is_exact else max(counts, default=1)])
    rough = [ExactEvidence(prior, rows[:each], residual[chosen[:each]]).at for each in counts]
    if is_exact:
        exact = ExactEvidence(prior, rows, residual[chosen])
        return Plan(exact, 1e-7 if count <= _FEW_DATA else _ENOUGH, rough)
    probed = StochasticEvidence(prior, system, chosen, residual[chosen], generator)
    # The probes' own error costs half a unit for each parameter, over their number.
    return Plan(probed, _ENOUGH + len(prior.parameters) / (4 * probed.probes), rough)


def present_rows(system: System) -> Array:
    """The rows of B that have a weight."""
    problem = system.problem
    if not problem.has_diagonal_weights:
        return np.arange(system.rows)
    if not problem.weights.any():
        raise InputError("every weight is 0, so there are no data to learn from")
    return np.flatnonzero(np.resize(problem.weights, system.rows))


def log_weights(system: System, chosen: Array, generator: np.random.Generator) -> float:
    """What W adds to the log density, since it was not the weighted data that were observed."""
    problem, parts = system.problem, 2 if system.dtype.kind == "c" else 1
    if (W := problem.weighting) is None:
        return 0.0
    if problem.has_diagonal_weights:
        return parts * float(np.log(np.resize(problem.weights, system.rows)[chosen]).sum())
    count = problem.data_rows
    if count <= LIMITS.evidence_data:
        total = np.linalg.slogdet(W.matmat(np.eye(count, dtype=problem.data_dtype)))[1]
    else:
        signs = generator.choice([-1.0, 1.0], (count, BLOCK)).astype(problem.data_dtype)
        goal = 1e-3 * math.sqrt(count)
        total = solve_with_logarithm(lambda v: W.rmatmat(W.matmat(v)), signs, goal)[1].mean() / 2
    return parts * len(chosen) / count * float(total)


def _rows(system: System, chosen: Array) -> Any:
    problem = system.problem
    is_scaled = problem.weights is None or problem.has_diagonal_weights
    if hasattr(problem.Op, "row") and is_scaled and problem.data_dtype.kind != "c":
        cells, values = zip(*map(problem.Op.row, chosen.tolist()), strict=True)
        owners = np.repeat(np.arange(len(chosen)), list(map(len, cells)))
        weights = 1 if problem.weights is None else problem.weights[chosen[owners]]
        entries = np.concatenate(values, dtype=float) * weights, (owners, np.concatenate(cells))
        return scipy.sparse.csr_array(entries, (len(chosen), system.unknowns))
    rows = system.data_matrix(chosen).conj().T
    return scipy.sparse.csr_array(rows) if scipy.sparse.issparse(rows) else rows


def _affordable_rows(system: System, chosen: Array) -> int:
    """How many rows of B an exact evidence may take, judged by the entries of a few."""
    count = min(LIMITS.evidence_data, int(LIMITS.evidence_entries / system.unknowns))
    few = _rows(system, chosen[:BLOCK])
    while count and not fits(
        system.dtype.itemsize * count * (4 * few.size / few.shape[0] + 6 * count)
    ):
        count //= 2
    return count


def _compressed(system: System, residual: Array, count: int) -> tuple[Array, Array, Any]:
    """Many data of few unknowns, turned so that all but the first few see no model."""
    gram, tolerance = dense_normal(system, scipy.sparse.csr_array((system.unknowns,) * 2))
    sizes = np.sqrt(gram.diagonal().real)
    sizes[sizes == 0] = 1
    values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
    kept = values > tolerance
    roots, turn = np.sqrt(values[kept]), vectors[:, kept].conj().T
    seen = turn @ (system.backproject(residual[:, None])[:, 0] / sizes) / roots
    # What no model explains is a small difference of sums, so it is measured directly.
    best = (turn.conj().T @ (seen / roots) / sizes)[:, None]
    leftover = float(np.linalg.norm(residual - system.predict(best)[:, 0]) ** 2)
    return roots[:, None] * turn * sizes, seen, (count - len(seen), leftover)
