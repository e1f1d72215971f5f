"""The base class of our operators, and safe products with anyone's."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from pylops import LinearOperator

from .foreign import multiply
from .types import Array


class BlockOperator(LinearOperator):
    """A PyLops operator that is defined by its products with blocks of columns.

    Subclasses write ``_forward`` and ``_backward``. Both take a C-ordered ``(rows, columns)``
    array, which they must not change, and return a new one. A real operator is handed only arrays
    of its own dtype: complex columns arrive as pairs of real ones.
    """

    def _forward(self, models: Array) -> Array:
        raise NotImplementedError

    def _backward(self, data: Array) -> Array:
        raise NotImplementedError

    def _matvec(self, x: Array) -> Array:
        return self._product(self._forward, x.reshape(-1, 1)).reshape(-1)

    def _rmatvec(self, y: Array) -> Array:
        return self._product(self._backward, y.reshape(-1, 1)).reshape(-1)

    def _matmat(self, X: Array, pool: Any = None) -> Array:
        return self._product(self._forward, X)

    def _rmatmat(self, Y: Array, pool: Any = None) -> Array:
        return self._product(self._backward, Y)

    def _product(self, product: Callable[[Array], Array], block: Array) -> Array:
        block = dense(block)
        complex_dtype = np.result_type(self.dtype, np.complex64)
        if block.dtype.kind != "c":
            return product(np.ascontiguousarray(block, np.finfo(self.dtype).dtype))
        block = np.ascontiguousarray(block, complex_dtype)
        if self.dtype.kind == "c":
            return product(block)
        return np.ascontiguousarray(product(block.view(self.dtype)), self.dtype).view(complex_dtype)


class Roughness(BlockOperator):
    """A regularizer by nature, whose rows need no data at the end of a stack."""


class PositiveSemidefinite(BlockOperator):
    """A covariance by construction, which needs no test and has a ``diagonal()``."""


def dense(block: Any) -> Array:
    """A plain array. PyLops' ``todense`` multiplies by a sparse identity."""
    return block.toarray() if scipy.sparse.issparse(block) else np.asarray(block)


def forward(operator: LinearOperator, x: Array) -> Array:
    """The product with a flat vector or a block, with no imaginary part lost."""
    return _lossless(operator, functools.partial(multiply, operator), x)


def adjoint(operator: LinearOperator, y: Array) -> Array:
    """The adjoint product with a flat vector or a block, with no imaginary part lost."""
    return _lossless(operator, functools.partial(multiply, operator, adjoint=True), y)


def _lossless(operator: LinearOperator, product: Callable[[Array], Array], x: Array) -> Array:
    # Many stock operators write into an array of their own dtype, or of their input's.
    differ = x.dtype.kind != operator.dtype.kind
    if differ and operator.clinear and not isinstance(operator, BlockOperator):
        if x.dtype.kind == "c":
            imaginary = 1j * np.asarray(product(x.imag.copy()))
            return np.asarray(product(x.real.copy())) + imaginary
        if operator.dtype.kind == "c":
            x = x.astype(np.result_type(x, np.complex64))
    return np.asarray(product(x))


def shaped_dims(*operators: LinearOperator) -> tuple[int, ...]:
    """The model's shape, from the first operator that knows more than its size."""
    shapes = [tuple(np.ravel(operator.dims).tolist()) for operator in operators]
    return next((shape for shape in shapes if len(shape) > 1), shapes[0])
