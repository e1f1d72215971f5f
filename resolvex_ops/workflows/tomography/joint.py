"""Picks and logs as one set of data, with the delays and the anisotropy integrated out.

References
----------
Golub and Pereyra (1973), The differentiation of pseudo-inverses and nonlinear least squares
problems whose variables separate.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ...core.checks import as_vector
from ...core.operator import BlockOperator
from ...core.types import Array
from ...optimize.tuning import Tuning
from .forward import Forward, Jacobian
from .nuisance import Nuisance


class Elimination:
    """The unknowns of ``columns``, whose prior has these ``spreads``, as a function of residuals.

    With A = W·columns·spreads, they add AA' to the weighted residuals' covariance. Taking
    ``share`` off the residuals multiplies those by (I + AA')^(−1/2), which leaves them white.
    """

    def __init__(self, columns: scipy.sparse.csr_array, spreads: Array, weights: Array) -> None:
        self._columns, self._squares = columns, weights[:, None] ** 2
        normal = (columns.T @ (columns * self._squares)).toarray() * np.outer(spreads, spreads)
        values, vectors = np.linalg.eigh(normal)
        self._basis, self._root = spreads[:, None] * vectors, np.sqrt(1 + values.clip(0))[:, None]

    def solve(self, residuals: Array) -> Array:
        """The most probable unknowns."""
        return self._through(self._root**2, self._squares * residuals[:, None])[:, 0]

    def share(self, block: Array, *, adjoint: bool = False) -> Array:
        before, after = (1, self._squares) if adjoint else (self._squares, 1)
        return after * (self._columns @ self._through(self._root**2 + self._root, before * block))

    def _through(self, divisors: Array, block: Array) -> Array:
        return self._basis @ (self._basis.T @ (self._columns.T @ block) / divisors)


class Whitened(BlockOperator):
    """A Jacobian, less what an elimination takes up."""

    def __init__(self, jacobian: Jacobian, elimination: Elimination) -> None:
        self._jacobian, self._elimination = jacobian, elimination
        self.normal_diagonal = jacobian.normal_diagonal  # near enough for a preconditioner
        super().__init__(dtype=np.dtype(float), dims=jacobian.dims, dimsd=jacobian.dimsd)

    def _forward(self, models: Array) -> Array:
        times = self._jacobian.matmat(models)
        return times - self._elimination.share(times)

    def _backward(self, data: Array) -> Array:
        return self._jacobian.rmatmat(data - self._elimination.share(data, adjoint=True))


class Logged(BlockOperator):
    """A Jacobian, and under it the ``rows`` of logs."""

    def __init__(self, jacobian: Any, rows: scipy.sparse.csr_array) -> None:
        self._jacobian, self._rows, self._count = jacobian, rows, jacobian.shape[0]
        dimsd = (self._count + rows.shape[0],)
        super().__init__(dtype=np.dtype(float), dims=jacobian.dims, dimsd=dimsd)

    def _forward(self, models: Array) -> Array:
        return np.vstack([self._jacobian.matmat(models), self._rows @ models])

    def _backward(self, data: Array) -> Array:
        return self._jacobian.rmatmat(data[: self._count]) + self._rows.T @ data[self._count :]

    def normal_diagonal(self, weights: ArrayLike | None = None) -> Array:
        """The diagonal of J'W²J."""
        given = as_vector(1 if weights is None else weights, self.dimsd, "weights")
        picks, logs = np.split(given, [self._count])
        return self._jacobian.normal_diagonal(picks) + (self._rows**2).T @ logs**2

    def tosparse(self) -> scipy.sparse.csr_array:
        """The operator as a sparse matrix."""
        return scipy.sparse.vstack([self._jacobian.tosparse(), self._rows], "csr")


@dataclass(frozen=True)
class Joint:
    """Times and then logged cells, and their Jacobian.

    With the ``spreads`` of their prior, delays and anisotropy follow the model, as the picks and
    their ``weights`` ask. Without, they are held.
    """

    cells: Forward
    weights: Array
    spreads: Array | None

    @property
    def tuning(self) -> Tuning:
        logs = self.cells.logs
        return replace(self.cells.tuning, known_rows=len(logs.cells) if logs else 0)

    def __call__(self, unknowns: Array) -> tuple[Array, Any]:
        times, jacobian = self.cells(unknowns)
        if self.spreads is not None:
            times, elimination = self._eliminated(unknowns, times, jacobian)
            times += elimination.share((self.cells.survey.times - times)[:, None])[:, 0]
            return with_logs(self.cells, unknowns, times, Whitened(jacobian, elimination))
        return with_logs(self.cells, unknowns, times, jacobian)

    def fitted(self, unknowns: Array) -> Nuisance:
        """The delays and the anisotropy that suit this model best."""
        cells = self.cells
        assert cells.nuisance is not None
        times, elimination = self._eliminated(unknowns, *cells(unknowns))
        return replace(cells.nuisance, values=elimination.solve(cells.survey.times - times))

    def _eliminated(
        self, unknowns: Array, times: Array, jacobian: Jacobian
    ) -> tuple[Array, Elimination]:
        """The times at the prior's mean, which is no delay and no anisotropy."""
        nuisance, columns = self.cells.nuisance, self.cells.columns(unknowns, jacobian.rays)
        assert nuisance is not None
        assert self.spreads is not None
        elimination = Elimination(columns, self.spreads, self.weights)
        return times - columns @ nuisance.values, elimination


def with_logs(cells: Forward, unknowns: Array, times: Array, jacobian: Any) -> tuple[Array, Any]:
    """Times and their Jacobian, each followed by what the logs see."""
    if (logs := cells.logs) is None:
        return times, jacobian
    logged = unknowns.ravel()[logs.cells]
    rows = logs.rows(cells.bounds.slope(logged), unknowns.size)
    return np.append(times, cells.bounds.values(logged)), Logged(jacobian, rows)


def observed(cells: Forward, weights: Array) -> tuple[Array, Array]:
    """The data that go with those, and their weights, from the weights of the picks."""
    if (logs := cells.logs) is None:
        return cells.survey.times, weights
    return np.append(cells.survey.times, logs.values), np.append(
        weights, logs.emphasis / logs.errors
    )
