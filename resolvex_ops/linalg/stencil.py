"""Read the sparse matrix L'L off a regularizer L."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pylops
import scipy.sparse
from pylops import LinearOperator
from scipy.sparse import csr_array

from ..core.blocks import BLOCK, impulses, unit_blocks
from ..core.checks import inexact
from ..core.coerce import Matrix
from ..core.errors import InputError
from ..core.memory import require_memory
from ..core.operator import adjoint, forward
from ..core.types import Array

_MOST_DIAGONALS = 400
_ROUNDS = 6


def normal_matrix(regularizers: list[LinearOperator], unknowns: int) -> csr_array:
    """The sum of L'L over the regularizers, in double precision.

    An operator that is no stencil costs one product with L'L per unknown.
    """
    total, others = split_stencils(regularizers, unknowns)
    return sum((_by_columns(operator) for operator in others), total)


def split_stencils(
    regularizers: list[LinearOperator], unknowns: int
) -> tuple[csr_array, list[LinearOperator]]:
    """The sum of L'L over the parts that a few products reveal, and the other parts."""
    matrices, others = [], []
    for regularizer in regularizers:
        for scale, operator, _ in terms(regularizer):
            matrix = _offered(operator)
            matrix = _by_colours(operator) if matrix is None else matrix
            if matrix is None:
                others.append(scale * operator)
            else:
                matrix.data *= scale**2
                matrices.append(matrix)
    total = sum(matrices[1:], matrices[0]) if matrices else csr_array((unknowns, unknowns))
    _require_finite(total.data)
    total.eliminate_zeros()
    return total, others


def terms(
    operator: LinearOperator, scale: float = 1.0, first: int = 0
) -> Iterator[tuple[float, LinearOperator, slice]]:
    """Take scalings and stacks apart: the size of each part's factor, the part, and its rows."""
    if type(operator).__name__ == "_ScaledLinearOperator":
        inner, factor = operator.args
        yield from terms(inner, scale * float(abs(factor)), first)
    elif isinstance(operator, pylops.VStack):
        for part, start in zip(operator.ops, operator.nnops, strict=False):
            yield from terms(part, scale, first + int(start))
    else:
        yield scale, operator, slice(first, first + operator.shape[0])


def stored_matrix(operator: LinearOperator) -> Any:
    """The dense or sparse matrix of an operator that has one at hand, or ``None``."""
    if isinstance(operator, Matrix):
        return operator.matrix
    if type(operator) is pylops.MatrixMult and operator.A.shape == operator.shape:
        return operator.A
    # PyLops' own `tosparse` goes column by column, and rays that store nothing would build theirs.
    is_cheap = type(operator).tosparse is not LinearOperator.tosparse
    return operator.tosparse() if is_cheap and getattr(operator, "is_stored", True) else None


def _offered(operator: LinearOperator) -> csr_array | None:
    """L'L from a stored matrix, unless its rows are so long that the product would be dense."""
    if (matrix := stored_matrix(operator)) is None:
        return None
    matrix = csr_array(matrix, dtype=np.result_type(matrix.dtype, float))
    if np.diff(matrix.indptr).max(initial=0) > _MOST_DIAGONALS:
        return None
    return matrix.conj(copy=False).T.tocsr() @ matrix


def _by_colours(operator: LinearOperator) -> csr_array | None:
    """L'L if it has few diagonals, as that of any stencil on a grid has.

    Impulses show which diagonals there are. The matrix is then checked on random vectors, and the
    rows that fail get the next impulses: that is how edges, masks and wrap-arounds are found.
    """
    n = operator.shape[1]
    rng = np.random.default_rng(0)
    trials = rng.normal(size=(n, 2))
    expected = _normal_product(operator, trials)
    rounding = 64 * max(np.finfo(inexact(dtype)).eps for dtype in (operator.dtype, expected.dtype))
    offsets, suspects = np.zeros(1, int), np.flatnonzero(expected[:, 0])
    for _ in range(_ROUNDS):
        cells = rng.choice(suspects, min(BLOCK, len(suspects)), replace=False)
        if len(cells):
            response = np.abs(_normal_product(operator, impulses(n, cells)))
            rows, columns = np.nonzero(response > rounding / 8 * response.max(axis=0))
            offsets = np.union1d(offsets, [rows - cells[columns], cells[columns] - rows])
        if len(offsets) > _MOST_DIAGONALS:
            return None
        matrix = _read_diagonals(operator, offsets)
        error = np.abs(matrix @ trials - expected).max(axis=1)
        suspects = np.flatnonzero(error > rounding * np.abs(expected).max())
        if not len(suspects):
            return (matrix + matrix.conj().T).tocsr() / 2
    return None


def _read_diagonals(operator: LinearOperator, offsets: Array) -> csr_array:
    """Probe with combs whose teeth are so spaced that no row of L'L meets two of them."""
    n = operator.shape[1]
    periods = range(min(len(offsets), n), n)
    period = next((p for p in periods if len(np.unique(offsets % p)) == len(offsets)), n)
    cells, pieces = np.arange(n), []
    for first in range(0, period, BLOCK):
        colours = np.arange(first, min(first + BLOCK, period))
        response = _normal_product(operator, (cells[:, None] % period == colours).astype(float))
        teeth = cells[(cells % period >= first) & (cells % period <= colours[-1])]
        rows = teeth + offsets[:, None]
        inside = (rows >= 0) & (rows < n)
        rows, columns = rows[inside], np.broadcast_to(teeth, inside.shape)[inside]
        pieces.append((response[rows, columns % period - first], rows, columns))
    values, rows, columns = map(np.concatenate, zip(*pieces, strict=True))
    return csr_array((values.astype(np.result_type(values, float)), (rows, columns)), (n, n))


def _by_columns(operator: LinearOperator) -> csr_array:
    n, width = operator.shape[1], 4 * BLOCK
    pieces = []
    for span, units in unit_blocks(n, width):
        response = _normal_product(operator, units)
        pieces.append(csr_array(response.conj().T, dtype=np.result_type(response, float)))
        if not span.start:
            size = 3 * (pieces[0].data.nbytes + pieces[0].indices.nbytes) * n / width
            require_memory(size, "the regularizer's L'L", "use a regularizer that is a stencil")
    matrix = csr_array(scipy.sparse.vstack(pieces))
    return (matrix + matrix.conj().T).tocsr() / 2


def _normal_product(operator: LinearOperator, models: Array) -> Array:
    product = adjoint(operator, forward(operator, models))
    _require_finite(product)
    return product if operator.clinear else product.real


def _require_finite(values: Array) -> None:
    if not np.isfinite(values).all():
        raise InputError("regularizer gives NaN or infinity; check its strength and its weights")
