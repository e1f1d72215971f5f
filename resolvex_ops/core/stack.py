"""Operators stacked on one another."""

from typing import Any

import numpy as np
import pylops

from .checks import inexact
from .operator import BlockOperator, adjoint, dense, forward, shaped_dims
from .types import Array


class Stack(pylops.VStack):
    """PyLops operators on top of one another. A block of vectors reaches each in one call."""

    def __init__(self, parts: list[pylops.LinearOperator]) -> None:
        super().__init__(parts)
        self.dims, self.forceflat = shaped_dims(*parts), None

    def _matvec(self, x: Array) -> Array:
        return stacked_product(self, x.ravel())

    def _rmatvec(self, y: Array) -> Array:
        return stacked_adjoint(self, y.ravel())

    def _matmat(self, X: Array, pool: Any = None) -> Array:
        return stacked_product(self, dense(X))

    def _rmatmat(self, Y: Array, pool: Any = None) -> Array:
        return stacked_adjoint(self, dense(Y))


def stacked_product(stack: Stack, x: Array) -> Array:
    return np.concatenate([forward(part, x) for part in stack.ops])


def stacked_adjoint(stack: Stack, y: Array) -> Array:
    spans = zip(stack.ops, stack.nnops[:-1], stack.nnops[1:], strict=True)
    first, *others = (adjoint(part, y[start:stop]) for part, start, stop in spans)
    return sum(others, first)


def for_complex_data(operator: pylops.LinearOperator) -> pylops.LinearOperator:
    """The same map, mended where PyLops mishandles a mix of real and complex values.

    Its ``VStack`` hands complex data to real parts, which fail or drop half. And ``toreal``
    declares a real, complex-linear operator even where it leaves the data complex.
    """
    is_plain = type(operator) is pylops.VStack or isinstance(operator, Stack)
    if is_plain and operator.nproc == 1:
        stack = Stack([for_complex_data(part) for part in operator.ops])
        stack.dims, stack.dimsd = operator.dims, operator.dimsd
        for name in {"parts", "data_parts"} & vars(operator).keys():
            setattr(stack, name, getattr(operator, name))
        return stack
    is_ours = isinstance(operator, BlockOperator) or hasattr(operator, "sum_over_ranks")
    if is_ours or operator.dtype.kind == "c" or not operator.clinear:
        return operator
    probe = np.random.default_rng(0).standard_normal(operator.shape[1])
    image = operator.matvec(probe.astype(inexact(operator.dtype)))
    if not np.any(image.imag) or np.any(operator.rmatvec(1j * image).imag):
        return operator
    return pylops.LinearOperator(operator, dtype=image.dtype, clinear=False)
