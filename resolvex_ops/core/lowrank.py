"""An operator held as two thin factors."""

import numpy as np

from .operator import BlockOperator
from .types import Array, Shape


class LowRank(BlockOperator):
    """The product ``left @ right'``, never formed.

    With ``real_coefficients`` the factors span real vector spaces, as they do when a real model
    explains complex data, and only the real part of ``right' @ x`` counts.
    """

    def __init__(
        self, left: Array, right: Array, dims: Shape, dimsd: Shape, real_coefficients: bool = False
    ) -> None:
        self._left, self._right = left, right
        dtype = np.result_type(left, right)
        clinear = not (real_coefficients and dtype.kind == "c")
        super().__init__(dtype=dtype, dims=dims, dimsd=dimsd, clinear=clinear)

    def _forward(self, models: Array) -> Array:
        return self._left @ self._coefficients(self._right, models)

    def _backward(self, data: Array) -> Array:
        return self._right @ self._coefficients(self._left, data)

    def _coefficients(self, factor: Array, block: Array) -> Array:
        coefficients = (factor.T @ block.conj()).conj()
        return coefficients if self.clinear else coefficients.real

    def diagonal(self) -> Array:
        """The main diagonal, shaped like the operator's input if the operator is square."""
        length = min(self.shape)
        values = np.einsum("ik,ik->i", self._left[:length], self._right[:length].conj())
        values = values if self.clinear else values.real
        return values.reshape(self.dims) if self.shape[0] == self.shape[1] else values
