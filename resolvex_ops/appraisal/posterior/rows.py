"""What operators offer of the data rows B without a product for each: their entries, or diag G."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pylops
import scipy.sparse

from ...core.types import Array
from ...linalg.stencil import stored_matrix, terms
from ...solvers.normal_equations import System


def stored_rows(system: System) -> scipy.sparse.csr_array | None:
    """B' in double precision, if it is made of sparse matrices that are at hand."""
    if (weights := _weights(system)) is None:
        return None

    def transposed(operator: pylops.LinearOperator, weights: Array) -> Any:
        if not scipy.sparse.issparse(matrix := stored_matrix(operator)):
            return None
        return scipy.sparse.csr_array(matrix).conj().T @ scipy.sparse.diags_array(weights)

    rows = _assembled(
        system.problem.Op, weights, transposed, scipy.sparse.vstack, scipy.sparse.hstack
    )
    if rows is None:
        return None
    rows = scipy.sparse.csr_array(rows)[:, : system.problem.data_rows]
    if system.is_split:
        rows = scipy.sparse.hstack([rows.real, -rows.imag], format="csr")
    rows = scipy.sparse.csr_array(rows, dtype=system.dtype)
    # The sign or phase of a factor would have been lost.
    data = np.random.default_rng(0).standard_normal((system.rows, 1))
    expected = system.backproject(data)
    return (
        rows if np.linalg.norm(rows @ data - expected) <= 1e-4 * np.linalg.norm(expected) else None
    )


def offered_coverage(system: System) -> Array | None:
    """diag G, if every block of the operator has a ``normal_diagonal`` or a matrix."""
    if (weights := _weights(system)) is None:
        return None

    def diagonal(operator: pylops.LinearOperator, weights: Array) -> Array | None:
        if hasattr(operator, "normal_diagonal"):
            return np.ravel(operator.normal_diagonal(weights)).real.astype(float)
        if (matrix := stored_matrix(operator)) is None:
            return None
        squares = abs(matrix).power(2) if scipy.sparse.issparse(matrix) else abs(matrix) ** 2
        return np.ravel(squares.T @ weights**2)

    return _assembled(system.problem.Op, weights, diagonal, np.concatenate, sum)


def _weights(system: System) -> Array | None:
    """One for each row of the operator, and zero on those that are no data."""
    problem = system.problem
    if system.is_spread or not (problem.weights is None or problem.has_diagonal_weights):
        return None
    weights = np.ones(problem.Op.shape[0]) if problem.weights is None else problem.weights.copy()
    weights[problem.data_rows :] = 0
    return weights


def _assembled(
    operator: pylops.LinearOperator,
    weights: Array,
    read: Callable[[pylops.LinearOperator, Array], Any],
    join_unknowns: Callable[[list[Any]], Any],
    join_rows: Callable[[list[Any]], Any],
) -> Any:
    """What ``read`` makes of each block of multiples and stacks, or ``None`` if one fails."""
    pieces = []
    for scale, term, rows in terms(operator):
        own = scale * weights[rows]
        if isinstance(term, pylops.HStack):
            blocks = [_assembled(each, own, read, join_unknowns, join_rows) for each in term.ops]
            pieces.append(None if any(each is None for each in blocks) else join_unknowns(blocks))
        else:
            pieces.append(read(term, own))
        if pieces[-1] is None:
            return None
    return join_rows(pieces)
