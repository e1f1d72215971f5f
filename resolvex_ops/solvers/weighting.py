"""Data with their weights, and operators fitted to a problem's dtypes."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator

from ..core.checks import as_array, flattened, require
from ..core.coerce import as_operator
from ..core.errors import InputError
from ..core.operator import adjoint, dense, forward
from ..core.types import Array, OperatorLike, Shape


def as_weights(weights: OperatorLike, dimsd: Shape, data_rows: int) -> Any:
    """``None``, one weight for each row of the operator, or an operator."""
    rows = math.prod(dimsd)
    if weights is None:
        return None
    is_operator = hasattr(weights, "matvec") or hasattr(weights, "tocsr")
    values = None if is_operator else as_array(weights, "weights", finite=False)
    if values is None or (rows > 1 and values.shape == (rows, rows)):
        operator = as_operator(weights, "weights")
        if operator.shape != (rows, rows):
            raise InputError(f"weights has shape {operator.shape}, but must be {(rows, rows)}")
        return operator
    values = as_array(values, "weights", real=True).astype(float)
    require(values >= 0, values, "weights", "a weight is 1/σ and cannot be negative")
    if data_rows < rows and values.size in (1, data_rows):
        return np.concatenate([np.resize(values, data_rows), np.ones(rows - data_rows)])
    spreads = values.ndim == len(dimsd) > 1 and all(
        length in (1, full) for length, full in zip(values.shape, dimsd, strict=True)
    )
    if values.ndim == 0 or spreads:
        return np.broadcast_to(values, dimsd).flatten()
    return flattened(values, dimsd, "weights")


def as_data(data: ArrayLike, dimsd: Shape, weights: Any) -> Array:
    """Flat, finite data. Those of zero weight are missing, and become zero."""
    given = as_array(data, "data", finite=False)
    values = flattened(given, dimsd, "data")
    if isinstance(weights, np.ndarray):
        values[weights == 0] = 0
    remedy = "data must be finite, unless a weight of 0 marks them as missing"
    require(np.isfinite(given), given, "data", remedy)
    return values


class Adapted(LinearOperator):
    """An operator with scaled rows, whose products have exactly the dtypes that a solve works in.

    Where the model is real, the adjoint keeps only the real part.
    """

    def __init__(
        self,
        operator: LinearOperator,
        name: str,
        model_dtype: np.dtype,
        data_dtype: np.dtype,
        scale: Array | float | None = None,
    ) -> None:
        self._operator, self._argument, self._model_dtype = operator, name, model_dtype
        self._scale = None if scale is None else np.asarray(scale, np.finfo(data_dtype).dtype)
        # Declared dtypes can be wrong, so the problem asks what the adjoint really returned.
        self.returned = operator.dtype
        super().__init__(
            dtype=data_dtype,
            shape=operator.shape,
            dims=tuple(np.ravel(operator.dims).tolist()),
            dimsd=operator.dimsd,
            clinear=operator.clinear and model_dtype.kind == data_dtype.kind,
        )

    def _matvec(self, x: Array) -> Array:
        return self._forward(x.ravel())

    def _rmatvec(self, y: Array) -> Array:
        return self._backward(y.ravel())

    def _matmat(self, X: Array, pool: Any = None) -> Array:
        return self._forward(dense(X))

    def _rmatmat(self, Y: Array, pool: Any = None) -> Array:
        return self._backward(dense(Y))

    def _forward(self, x: Array) -> Array:
        y = forward(self._operator, x)
        if y.dtype.kind == "c" and self.dtype.kind != "c" and x.dtype.kind != "c":
            if np.any(y.imag):
                raise InputError(
                    f"{self._argument} returned complex values in a real problem; "
                    "give Op or the data a complex dtype"
                )
            y = y.real
        return self._scaled(_cast(y, self.dtype))

    def _backward(self, y: Array) -> Array:
        x = adjoint(self._operator, self._scaled(y))
        self.returned = x.dtype
        wants_real = self._model_dtype.kind != "c" and (y.dtype.kind != "c" or not self.clinear)
        return _cast(x.real if wants_real else x, self._model_dtype)

    def _scaled(self, y: Array) -> Array:
        return y if self._scale is None else (y.T * self._scale).T


def _cast(values: Array, dtype: np.dtype) -> Array:
    if values.dtype.kind == "c":
        dtype = np.result_type(dtype, np.complex64)
    return np.ascontiguousarray(values, dtype)
