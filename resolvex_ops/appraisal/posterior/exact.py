"""H⁺ by dense algebra, in whichever space is smaller."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...core.blocks import unit_blocks
from ...core.limits import LIMITS
from ...core.memory import fits, require_memory
from ...core.operator import BlockOperator
from ...core.types import Array
from ...linalg.banded import Band
from ...linalg.dense import dots
from ...linalg.semidefinite import Semidefinite
from ...solvers.normal_equations import System, dense_normal
from .base import Exact, Maps, maps_of_matrix
from .data_space import DataSpace, Unpenalized

_ALTERNATIVE = "use method='probe', or a coarser grid"
_TINY = 200  # unknowns, below which no other route can save any time

_LOST = 1e9  # the data-space route loses about as many digits as the trace of its matrix has


def exact_posterior(system: System, *, insist: bool) -> Exact | None:
    """The cheapest exact route. Unless the caller insists, ``None`` where all are dear."""
    n, m, item = system.unknowns, system.rows, system.dtype.itemsize
    work, size = float(n) ** 3, 3.0 * item * n * n
    data_matrix = functools.cache(system.data_matrix)

    def is_possible(work: float, size: float) -> bool:
        return fits(size) and (insist or work <= LIMITS.exact_work)

    if n > _TINY and m < n and not system.is_spread:
        thin_work, thin_size = 3.0 * n * m * m + float(m) ** 3, 4.0 * item * n * m
        if not system.penalty_rows:
            if is_possible(3 * thin_work, thin_size) and (m < n / 3 or not fits(size)):
                return Unpenalized(system)
        elif is_possible(thin_work, thin_size):
            rival = work if fits(size) else math.inf
            posterior = _in_data_space(system, data_matrix, thin_work, rival, insist)
            if posterior and posterior.trace < _LOST * (1 if is_possible(work, size) else 1e4):
                return posterior
        if not fits(size) and not fits(thin_size):
            size = min(size, thin_size)
    if insist:
        require_memory(size, f"exact appraisal of {n:,} unknowns from {m:,} data", _ALTERNATIVE)
    if not is_possible(work, size):
        return None
    # Our own operators multiply blocks faster than their matrices would; others go by columns.
    by_columns = not (system.is_spread or isinstance(system.problem.Op, BlockOperator))
    keeps = by_columns and n * m <= LIMITS.kept_entries and fits(size + 4.0 * item * n * m)
    return ModelSpace(system, data_matrix() if keeps else None)


def _in_data_space(
    system: System, data_matrix: Callable[[], Any], work: float, rival: float, insist: bool
) -> DataSpace | None:
    if not (insist or system.has_sparse_penalty()):
        return None
    penalty, transposed = system.penalty_matrix(), data_matrix()
    touched = penalty.diagonal() != 0
    seen = touched | (np.ravel(abs(transposed).sum(axis=1)) > 0)
    if not touched.any():
        return None
    band = Band(penalty, np.flatnonzero(seen))
    n, loose = len(band.cells), np.count_nonzero(seen & ~touched)
    work += 8.0 * n * band.width * (system.rows + band.width) + 10.0 * n * loose * loose
    size = system.dtype.itemsize * n * (2.0 * band.width + 4.0 * (system.rows + loose))
    if work > (rival if insist else min(rival, LIMITS.exact_work)) or not fits(size):
        return None
    return DataSpace(system, band, transposed[band.cells])


class ModelSpace(Exact):
    """H⁺ as a matrix, from a Cholesky factor that is pivoted if H is singular.

    Given B' as a matrix, ``transposed``, it does not apply the operator again.
    """

    def __init__(self, system: System, transposed: Any = None) -> None:
        self.system, self._transposed = system, transposed
        self.leak = max(self.leak, 1e3 * system.problem.eps)
        factor = Semidefinite(*dense_normal(system, system.penalty_matrix(), transposed))
        self.unseen, self.null, inverse = factor.empty, factor.null(), factor.into_inverse()
        if self.null.size:
            inverse = self.without_null(inverse)
            inverse = self.without_null(inverse.conj().T)
        self._inverse = inverse

    def solve(self, block: Array) -> Array:
        return self._inverse @ block

    def maps(self) -> Maps:
        system, std = self.system, self.deviations(self._inverse.diagonal().real)
        if self._transposed is not None:
            cells, inverse = np.arange(system.unknowns), self._inverse @ self._transposed
            return maps_of_matrix(system, cells, inverse, self._transposed, std)
        resolution, noise = np.empty((2, system.unknowns))
        importance = np.zeros(system.problem.data_rows)
        for span, units in unit_blocks(system.unknowns):
            columns = np.ascontiguousarray(self._inverse[:, span])
            sensitivities, responses = system.predict(units), system.predict(columns)
            resolution[span] = dots(responses, sensitivities, "j")
            noise[span] = dots(responses, responses, "j")
            importance += system.leverage(columns, sensitivities).sum(axis=1)
        resolution, noise = system.problem.sum_over_data(np.array([resolution, noise]))
        return Maps(resolution, std, np.sqrt(noise), importance)
