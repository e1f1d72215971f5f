"""H⁺ by direct algebra, by whichever route is the cheapest."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.blocks import spans
from ...core.limits import LIMITS
from ...core.memory import fits, require_memory
from ...core.operator import BlockOperator
from ...core.types import Array
from ...linalg.banded import Band
from ...linalg.semidefinite import Semidefinite
from ...solvers.normal_equations import System, dense_normal
from .banded import Banded, sparse_normal
from .base import Exact, Maps, maps_by_columns, maps_of_matrix
from .covariance import Kriging, posterior_covariance
from .data_space import DataSpace, Unpenalized
from .rows import stored_rows

_ALTERNATIVE = "use method='probe', or a coarser grid"
_TINY = 200  # unknowns, below which no other route can save any time
_READ_VARIANCES = 20_000  # of a covariance with no diagonal(), at a product each, in some seconds
_LOST = 1e9  # the routes in data space lose about as many digits as the trace of their matrix has
_RATE = 4e10  # floating-point operations in a second, on one core
_SLOW = 10  # seconds of products, beyond which probes that need fewer of them are preferred


@dataclass(frozen=True)
class Terms:
    """Whether the caller ``insists`` on an exact route, and else what probing would take.

    That is ``products`` with H, of ``seconds`` each. ``announce`` is told the seconds to expect.
    """

    insists: bool
    seconds: float
    products: float
    announce: Callable[[float], None]

    def allow(self, work: float, size: float, products: float) -> bool:
        """Whether a route may take so many operations, bytes and products with H."""
        is_slow = products > self.products and products * self.seconds > _SLOW
        return fits(size) and (self.insists or (work <= LIMITS.exact_work and not is_slow))

    def begin(self, work: float, products: float) -> None:
        self.announce(work / _RATE + products * self.seconds)


def exact_posterior(system: System, terms: Terms) -> Exact | None:
    """The cheapest exact route. Unless the caller insists, ``None`` where all are dear."""
    n, m, item = system.unknowns, system.rows, system.dtype.itemsize
    has_covariance = system.problem.covariance is not None
    work, size = (
        (7.0 if has_covariance else 1.0) * n**3,
        (6.0 if has_covariance else 3.0) * item * n**2,
    )
    data_matrix, products = functools.cache(lambda: _data_matrix(system)), min(n, m) / 2
    is_possible, rival = terms.allow(work, size, products), work if fits(size) else math.inf
    if has_covariance:
        m += system.problem.parts.count(system.penalty_rows)
    thin_work, thin_size = 3.0 * n * m * m + float(m) ** 3, 4.0 * item * n * m

    if n > _TINY and not system.is_spread:
        thin: Kriging | DataSpace | None = None
        is_thin = (thin_work < work if has_covariance else m < n) and terms.allow(
            thin_work, thin_size, products
        )
        if has_covariance:
            if is_thin and (terms.insists or _has_cheap_variances(system)):
                terms.begin(thin_work, products)
                thin = Kriging(system, data_matrix())
        elif banded := _banded(
            system, data_matrix, terms, min(rival, thin_work if is_thin else rival)
        ):
            return banded
        elif is_thin and system.penalty_rows:
            thin = _in_data_space(system, data_matrix, terms, thin_work, rival)
        elif is_thin and terms.allow(3 * thin_work, thin_size, 0) and (m < n / 3 or not fits(size)):
            terms.begin(3 * thin_work, products)
            return Unpenalized(system)
        if thin and thin.trace < _LOST * (1 if is_possible else 1e4):
            return thin
        if not fits(size) and not fits(thin_size):
            size = min(size, thin_size)
    if terms.insists:
        what = f"exact appraisal of {n:,} unknowns from {system.rows:,} data"
        require_memory(size, what, _ALTERNATIVE)
    # Our own operators multiply blocks faster than their matrices would; others go by columns.
    by_columns = not (system.is_spread or isinstance(system.problem.Op, BlockOperator))
    entries = n * system.rows
    keeps = by_columns and entries <= LIMITS.kept_entries and fits(size + 4.0 * item * entries)
    if not terms.allow(work, size, products := products if keeps else 2.5 * n):
        return None
    terms.begin(work, products)
    return ModelSpace(system, data_matrix() if keeps else None)


def _data_matrix(system: System) -> Any:
    return system.data_matrix() if (rows := stored_rows(system)) is None else rows


def _banded(
    system: System, data_matrix: Callable[[], Any], terms: Terms, rival: float
) -> Banded | None:
    if not (matrices := sparse_normal(system, data_matrix, rival)):
        return None
    transposed, normal = matrices
    if not normal.nnz:
        return None
    band = Band(normal, np.flatnonzero(normal.diagonal()))
    work = Banded.work(band)
    if work > rival or not terms.allow(
        work, 2.0 * system.dtype.itemsize * len(band.cells) * band.width, 0
    ):
        return None
    terms.begin(work, 0)
    try:
        return Banded(system, band, transposed[band.cells])
    except np.linalg.LinAlgError:  # H is singular, or nearly so
        return None


def _has_cheap_variances(system: System) -> bool:
    prior = system.problem.covariance
    return prior is not None and (prior.knows_diagonal or system.unknowns <= _READ_VARIANCES)


def _in_data_space(
    system: System, data_matrix: Callable[[], Any], terms: Terms, work: float, rival: float
) -> DataSpace | None:
    if not (terms.insists or system.has_sparse_penalty()):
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
    if work > rival or not terms.allow(work, size, 0):
        return None
    terms.begin(work, 0)
    return DataSpace(system, band, transposed[band.cells])


class ModelSpace(Exact):
    """H⁺ as a matrix, from a Cholesky factor that is pivoted if H is singular.

    Given B' as a matrix, ``transposed``, it does not apply the operator again.
    """

    def __init__(self, system: System, transposed: Any = None) -> None:
        self.system, self._transposed = system, transposed
        self.leak = max(self.leak, 1e3 * system.problem.eps)
        if system.problem.covariance is not None:
            self.unseen, self.null = np.zeros(system.unknowns, bool), np.empty((system.unknowns, 0))
            self._inverse = posterior_covariance(system, transposed)
            return
        factor = Semidefinite(*dense_normal(system, system.penalty_matrix(), transposed))
        self.unseen, self.null, inverse = factor.empty, factor.null(), factor.into_inverse()
        if self.null.size:
            inverse = self.without_null(inverse)
            inverse = self.without_null(inverse.conj().T)
        self._inverse = inverse

    def solve(self, block: Array) -> Array:
        return self._inverse @ block

    def _times(self, matrix: Any) -> Array:
        return np.vstack([self._inverse[span] @ matrix for span in spans(len(self._inverse), 256)])

    def maps(self) -> Maps:
        if self._transposed is None:
            return maps_by_columns(self, lambda span, _: self._inverse[:, span])
        cells, std = np.arange(self.system.unknowns), self.deviations(self._inverse.diagonal().real)
        return maps_of_matrix(
            self.system, cells, self._times(self._transposed), self._transposed, std
        )
