"""An operator held as two thin factors."""

from collections.abc import Callable

import numpy as np

from .operator import BlockOperator
from .types import Array, Shape


class LowRank(BlockOperator):
    """The product ``left @ right'``, never formed.

    With ``real_coefficients`` the factors span real vector spaces, as they do when a real model
    explains complex data, and only the real part of ``right' @ x`` counts.

    ``reduce`` says whether the rows of ``left`` and of ``right`` are spread over ranks, and gives
    the function that sums over them.
    """

    def __init__(
        self,
        left: Array,
        right: Array,
        dims: Shape,
        dimsd: Shape,
        real_coefficients: bool = False,
        *,
        reduce: tuple[bool, bool, Callable[[Array], Array]] | None = None,
    ) -> None:
        self._left, self._right = left, right
        self._sum: Callable[[Array], Array]
        self._left_is_spread, self._right_is_spread, self._sum = reduce or (
            False,
            False,
            np.asarray,
        )
        dtype = np.result_type(left, right)
        clinear = not (real_coefficients and dtype.kind == "c")
        super().__init__(dtype=dtype, dims=dims, dimsd=dimsd, clinear=clinear)

    def _forward(self, models: Array) -> Array:
        return self._left @ self._coefficients(self._right, models, self._right_is_spread)

    def _backward(self, data: Array) -> Array:
        return self._right @ self._coefficients(self._left, data, self._left_is_spread)

    def _coefficients(self, factor: Array, block: Array, is_spread: bool) -> Array:
        coefficients = (factor.T @ block.conj()).conj()
        if is_spread:
            coefficients = self._sum(coefficients)
        return coefficients if self.clinear else coefficients.real

    def todense(self, backend: str = "numpy") -> Array:
        """The matrix, or its block on this rank's rows and columns.

        Where only real coefficients count, the product is ``(matrix @ x).real`` for a real
        ``left``, and ``matrix @ x`` for a real ``right`` and ``x``. If both factors are complex, no
        complex matrix serves every ``x``, and this is the one that serves real ones.
        """
        both_complex = self._left.dtype.kind == self._right.dtype.kind == "c"
        right = self._right.real if both_complex and not self.clinear else self._right
        return self._left @ right.conj().T

    def diagonal(self) -> Array:
        """The main diagonal, shaped like the operator's input if the operator is square."""
        length = min(self.shape)
        values = np.einsum("ik,ik->i", self._left[:length], self._right[:length].conj())
        values = values if self.clinear else values.real
        return values.reshape(self.dims) if self.shape[0] == self.shape[1] else values
