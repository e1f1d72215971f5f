"""Hand other people's operators the arrays that they were written for.

Compiled ones, such as PyLops' ``Radon2D``, take only contiguous, writable vectors of one dtype.
PyLops itself hands them strided columns of a block, so its composites are taken apart here.
"""

import functools
import inspect
from typing import Any, Literal

import numpy as np
import pylops
from pylops import LinearOperator
from pylops.linearoperator import (
    _AdjointLinearOperator,
    _PowerLinearOperator,
    _ProductLinearOperator,
    _ScaledLinearOperator,
    _SumLinearOperator,
    _TransposedLinearOperator,
)

from .checks import inexact
from .types import Array

_STACKS = (pylops.VStack, pylops.HStack, pylops.BlockDiag)


def multiply(operator: LinearOperator, x: Array, *, adjoint: bool = False) -> Array:
    """The product of an operator, or of its adjoint, with a flat vector or a block."""
    kind: type = type(operator)
    part = functools.partial(multiply, adjoint=adjoint)
    if kind is _ProductLinearOperator:
        first, second = operator.args if adjoint else operator.args[::-1]
        return part(second, part(first, x))
    if kind is _PowerLinearOperator:
        inner, power = operator.args
        return functools.reduce(lambda y, _: part(inner, y), range(power), x.copy())
    if kind is _SumLinearOperator:
        return part(operator.args[0], x) + part(operator.args[1], x)
    if kind is _ScaledLinearOperator:
        inner, factor = operator.args
        return (factor.conjugate() if adjoint else factor) * part(inner, x)
    if kind is _AdjointLinearOperator:
        return multiply(operator.A, x, adjoint=not adjoint)
    if kind is _TransposedLinearOperator:
        return multiply(operator.A, x.conj(), adjoint=not adjoint).conj()
    if kind in _STACKS and operator.nproc == 1:
        return _stacked(operator, x, adjoint)
    if not _is_ours(kind):
        # PyLops' loop over columns finds them contiguous in Fortran order.
        loops = getattr(kind, "_rmatmat" if adjoint else "_matmat").__module__.startswith("pylops.")
        x = operand(operator, x, "F" if loops else "C")
    if x.ndim == 1:
        return np.asarray(operator.rmatvec(x) if adjoint else operator.matvec(x))
    return np.asarray(operator.rmatmat(x) if adjoint else operator.matmat(x))


def operand(operator: Any, x: Array, order: Literal["C", "F"] = "C") -> Array:
    """``x``, contiguous, writable and in the operator's precision. It is copied only if need be.

    Real stays real and complex stays complex: a real FFT declares only the dtype that it returns.
    """
    own = np.finfo(inexact(getattr(operator, "dtype", None) or np.float64)).dtype
    dtype = np.result_type(own, np.complex64) if x.dtype.kind == "c" else own
    if _takes_any_precision(type(operator)):
        dtype = inexact(x.dtype)
    return np.require(x, dtype, [order, "W", "A"])


def loops_over_columns(operator: LinearOperator) -> bool:
    """Whether it has no product of its own for a block."""
    return inspect.getattr_static(operator, "_matmat", None) is vars(LinearOperator)["_matmat"]


def _stacked(stack: LinearOperator, x: Array, adjoint: bool) -> Array:
    shares_model, shares_data = (type(stack) is kind for kind in (pylops.VStack, pylops.HStack))
    shares_input, sums = (shares_data, shares_model) if adjoint else (shares_model, shares_data)
    ends = np.cumsum([part.shape[0 if adjoint else 1] for part in stack.ops])
    pieces = [x] * len(ends) if shares_input else np.split(x, ends[:-1])
    images = (
        multiply(part, piece, adjoint=adjoint).reshape(-1, *x.shape[1:])
        for part, piece in zip(stack.ops, pieces, strict=True)
    )
    return functools.reduce(np.add, images) if sums else np.concatenate(list(images))


@functools.cache
def _is_ours(kind: type) -> bool:
    return any(base.__module__.startswith("resolvex_ops.") for base in kind.__mro__)


def _takes_any_precision(kind: type) -> bool:
    """Whether it is a stock operator, which runs no code of the user's."""
    if kind.__module__.startswith("pylops."):
        return kind not in (LinearOperator, pylops.FunctionOperator)
    return kind.__name__ == "MatrixLinearOperator"  # SciPy's
