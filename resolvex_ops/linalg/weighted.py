"""The weighted operator WF, and its rows as a real model sees them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pylops import LinearOperator

from ..core.errors import InputError
from ..core.operator import adjoint, dense, forward
from ..core.types import Array


class Weighted(LinearOperator):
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
        *,
        takes_real_part: bool = False,
    ) -> None:
        self._takes_real_part = takes_real_part
        self._operator, self._argument = operator, name
        self._model_dtype, self._data_dtype = model_dtype, data_dtype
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
        return self.forward(x.ravel())

    def _rmatvec(self, y: Array) -> Array:
        return self.backward(y.ravel())

    def _matmat(self, X: Array, pool: Any = None) -> Array:
        return self.forward(dense(X))

    def _rmatmat(self, Y: Array, pool: Any = None) -> Array:
        return self.backward(dense(Y))

    def forward(self, x: Array) -> Array:
        """The product with a vector or a block, without PyLops' checks."""
        y = forward(self._operator, x)
        if y.dtype.kind == "c" and self._data_dtype.kind != "c" and x.dtype.kind != "c":
            if not self._takes_real_part and np.any(y.imag):
                raise InputError(
                    f"{self._argument} returned complex values in a real problem; "
                    "give the data a complex dtype"
                )
            y = y.real
        return self._scaled(_cast(y, self._data_dtype))

    def backward(self, y: Array) -> Array:
        x = adjoint(self._operator, self._scaled(y))
        self.returned = x.dtype
        to_real = x.dtype.kind == "c" and self._model_dtype.kind != "c"
        if to_real and (y.dtype.kind != "c" or not self.clinear):
            x = x.real
        return _cast(x, self._model_dtype)

    def _scaled(self, y: Array) -> Array:
        return y if self._scale is None else (y.T * self._scale).T


def _cast(values: Array, dtype: np.dtype) -> Array:
    if values.dtype.kind == "c":
        dtype = np.result_type(dtype, np.complex64)
    return np.ascontiguousarray(values, dtype)


@dataclass(frozen=True)
class RealParts:
    """To a real model, a complex datum is two data: all real parts, then all imaginary ones.

    So all the algebra is in the model's own field. Unless ``is_split``, nothing changes.
    """

    is_split: bool

    def count(self, rows: int) -> int:
        return 2 * rows if self.is_split else rows

    def split(self, data: Array) -> Array:
        return np.concatenate([data.real, data.imag]) if self.is_split else data

    def join(self, rows: Array) -> Array:
        half = len(rows) // 2
        return rows[:half] + 1j * rows[half:] if self.is_split else rows
