"""Accept arrays, sparse matrices and foreign operators wherever a PyLops operator is meant."""

import functools
from typing import Any

import numpy as np
import scipy.sparse
from pylops import LinearOperator
from scipy.sparse.linalg import LinearOperator as SciPyOperator

from .checks import as_array, as_vector, inexact
from .distributed import Spread, hides_spread_rows
from .errors import InputError
from .foreign import operand
from .operator import BlockOperator, dense
from .stack import Stack
from .types import Array, OperatorLike


def as_operator(operator: OperatorLike, name: str = "Op") -> LinearOperator:
    """A PyLops operator that works, which ``pylops.aslinearoperator`` does not always give."""
    if isinstance(operator, LinearOperator):
        if hides_spread_rows(operator):
            raise InputError(
                f"{name} is built on an operator that is spread over ranks; scale or multiply each "
                "rank's own operator before Distributed, and pass other rows as regularizer="
            )
        operator.dtype = np.dtype(operator.dtype)  # PyLops 2.8 keeps a string as it was given
        return operator
    if hasattr(operator, "base_comm"):
        return _from_pylops_mpi(operator, name)
    if scipy.sparse.issparse(operator) or isinstance(operator, np.ndarray | list | tuple):
        return Matrix(operator, name)
    missing = [part for part in ("shape", "matvec", "rmatvec") if not hasattr(operator, part)]
    if missing:
        raise TypeError(
            f"{name} must be a PyLops or SciPy operator, an array or a sparse matrix, "
            f"but this {type(operator).__name__} has no {' or '.join(missing)}"
        )
    return _Foreign(operator, name)


def as_whole_operator(operator: OperatorLike) -> LinearOperator:
    """The same, for work that needs every row on one process."""
    whole = as_operator(operator)
    if hasattr(whole, "sum_over_ranks"):
        raise InputError(
            "Op is spread over ranks, which only the solvers, appraise and "
            "SmoothingPreconditioner accept; run this on one process"
        )
    return whole


def _from_pylops_mpi(operator: Any, name: str) -> Spread:
    if not any(kind.__name__ == "MPIVStack" for kind in type(operator).__mro__):
        raise TypeError(
            f"{name} is a {type(operator).__name__}, but of pylops-mpi's operators only MPIVStack "
            "keeps the whole model on every rank; pass that, and other rows as regularizer="
        )
    parts = [as_operator(part, f"{name}.ops[{i}]") for i, part in enumerate(operator.ops)]
    return Spread(Stack(parts) if len(parts) > 1 else next(iter(parts), None), operator.base_comm)


def as_regularizers(
    regularizer: OperatorLike, unknowns: int, argument: str = "regularizer"
) -> list[LinearOperator]:
    """The operators in a ``regularizer=`` argument: none, one, or a list of them."""
    if regularizer is None:
        return []
    several = isinstance(regularizer, list | tuple) and all(
        len(getattr(part, "shape", ())) == 2 for part in regularizer
    )
    operators = []
    for index, part in enumerate(regularizer if several else [regularizer]):
        name = f"{argument}[{index}]" if several else argument
        operators.append(as_operator(part, name))
        if hasattr(operators[-1], "sum_over_ranks"):
            raise InputError(f"{name} is spread over ranks; give every rank the whole of it")
        if operators[-1].shape[1] != unknowns:
            columns = operators[-1].shape[1]
            raise InputError(f"{name} has {columns} columns, but the model has {unknowns} values")
    return operators


class Matrix(BlockOperator):
    """A dense or sparse matrix as an operator."""

    def __init__(self, matrix: Any, name: str = "matrix") -> None:
        if scipy.sparse.issparse(matrix):
            self.matrix = scipy.sparse.csr_array(matrix, dtype=inexact(matrix.dtype), copy=True)
            self.matrix.sum_duplicates()
            as_array(self.matrix.data, f"{name}.data")
        else:
            self.matrix = np.atleast_2d(as_array(matrix, name))
        if self.matrix.ndim != 2:
            raise InputError(f"{name} must be a matrix, but has shape {self.matrix.shape}")
        super().__init__(dtype=self.matrix.dtype, shape=self.matrix.shape)

    def _product(self, product: Any, block: Array) -> Array:
        # Unlike a kernel, a single-precision matrix can serve a double-precision solve in full.
        return product(dense(block))

    def _forward(self, models: Array) -> Array:
        return self.matrix @ models

    def _backward(self, data: Array) -> Array:
        if self.dtype.kind == "c":
            return (self._transposed @ data.conj()).conj()
        return self._transposed @ data

    @functools.cached_property
    def _transposed(self) -> Any:
        return self.matrix.T

    def row(self, i: int) -> tuple[Array, Array]:
        """Column indices and values of row ``i``."""
        if isinstance(self.matrix, np.ndarray):
            return np.arange(self.shape[1]), self.matrix[i]
        span = slice(*self.matrix.indptr[i : i + 2])
        return self.matrix.indices[span], self.matrix.data[span]

    def normal_diagonal(self, weights: Any = None) -> Array:
        """The diagonal of F'W²F."""
        squares = as_vector(1 if weights is None else weights, self.dimsd, "weights") ** 2
        return (abs(self.matrix) ** 2).T @ squares


class _Foreign(LinearOperator):
    """Anything with ``shape``, ``matvec`` and ``rmatvec``, such as a SciPy operator."""

    def __init__(self, operator: Any, name: str) -> None:
        self._operator, self._argument = operator, name
        super().__init__(
            dtype=inexact(getattr(operator, "dtype", None) or np.float64),
            shape=operator.shape,
            dims=getattr(operator, "dims", None),
            dimsd=getattr(operator, "dimsd", None),
            clinear=getattr(operator, "clinear", True),
        )
        for offer in ("row", "normal_diagonal"):
            if hasattr(operator, offer):
                setattr(self, offer, getattr(operator, offer))

    def _matvec(self, x: Array) -> Array:
        return np.asarray(self._operator.matvec(operand(self._operator, x.ravel())))

    def _rmatvec(self, y: Array) -> Array:
        try:
            return np.asarray(self._operator.rmatvec(operand(self._operator, y.ravel())))
        except NotImplementedError as error:
            raise InputError(f"{self._argument} has no adjoint; give it an rmatvec") from error

    def _matmat(self, X: Array, pool: Any = None) -> Array:
        return self._by_blocks("matmat", self._matvec, dense(X))

    def _rmatmat(self, Y: Array, pool: Any = None) -> Array:
        return self._by_blocks("rmatmat", self._rmatvec, dense(Y))

    def _by_blocks(self, method: str, by_vector: Any, block: Array) -> Array:
        # SciPy's fallback hands (n, 1) columns to a matvec that was written for flat vectors.
        kind = type(self._operator)
        written_for_vectors = (
            issubclass(kind, SciPyOperator)
            and kind.__name__ != "MatrixLinearOperator"
            and getattr(kind, f"_{method}").__module__.startswith("scipy.")
        )
        if hasattr(self._operator, method) and not written_for_vectors:
            return np.asarray(getattr(self._operator, method)(operand(self._operator, block)))
        return np.column_stack([by_vector(column).ravel() for column in block.T])
