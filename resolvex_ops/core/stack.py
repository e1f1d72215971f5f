"""Operators stacked on one another."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pylops

from .checks import inexact
from .coerce import as_operator
from .errors import InputError
from .operator import BlockOperator, adjoint, dense, forward, shaped_dims
from .types import Array, OperatorLike


class VStack(pylops.VStack):
    """PyLops' ``VStack``, but a block of vectors reaches each operator in one call.

    Parameters
    ----------
    operators : iterable
        PyLops or SciPy operators, arrays or sparse matrices with equally many columns.
    """

    def __init__(self, operators: Iterable[OperatorLike]) -> None:
        parts = [as_operator(part, f"operators[{i}]") for i, part in enumerate(operators)]
        columns = [part.shape[1] for part in parts]
        if len(set(columns)) != 1:
            raise InputError(f"operators must all have equally many columns, but have {columns}")
        super().__init__(parts)
        self.dims, self.forceflat = shaped_dims(*parts), None

    def _matvec(self, x: Array) -> Array:
        return self._forward(x.ravel())

    def _rmatvec(self, y: Array) -> Array:
        return self._backward(y.ravel())

    def _matmat(self, X: Array, pool: Any = None) -> Array:
        return self._forward(dense(X))

    def _rmatmat(self, Y: Array, pool: Any = None) -> Array:
        return self._backward(dense(Y))

    def _forward(self, x: Array) -> Array:
        return np.concatenate([forward(part, x) for part in self.ops])

    def _backward(self, y: Array) -> Array:
        spans = zip(self.ops, self.nnops[:-1], self.nnops[1:], strict=True)
        first, *others = (adjoint(part, y[start:stop]) for part, start, stop in spans)
        return sum(others, first)


def for_complex_data(operator: pylops.LinearOperator) -> pylops.LinearOperator:
    """The same map, mended where PyLops mishandles a mix of real and complex values.

    Its ``VStack`` hands complex data to real parts, which fail or drop half. And ``toreal``
    declares a real, complex-linear operator even where it leaves the data complex.
    """
    if type(operator) in (pylops.VStack, VStack) and operator.nproc == 1:
        stack = VStack(map(for_complex_data, operator.ops))
        stack.dims, stack.dimsd = operator.dims, operator.dimsd
        return stack
    is_ours = isinstance(operator, BlockOperator) or hasattr(operator, "sum_over_ranks")
    if is_ours or operator.dtype.kind == "c" or not operator.clinear:
        return operator
    probe = np.random.default_rng(0).standard_normal(operator.shape[1])
    image = operator.matvec(probe.astype(inexact(operator.dtype)))
    if not np.any(image.imag) or np.any(operator.rmatvec(1j * image).imag):
        return operator
    return pylops.LinearOperator(operator, dtype=image.dtype, clinear=False)
