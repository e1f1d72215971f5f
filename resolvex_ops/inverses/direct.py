"""What every approximate inverse is: an operator that knows its own resolution."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from pylops import LinearOperator

from ..core.blocks import BLOCK, unit_blocks
from ..core.errors import InputError
from ..core.operator import BlockOperator
from ..core.types import Array, Shape
from .whitened import Whitened


class DirectInverse(BlockOperator):
    """X = Y·W, from the caller's data to the caller's model, for an inverse Y of A = WF.

    ``damp`` is given where X is least squares with that damping, and so has a posterior.
    ``factors`` are M and D in Y = M·D', where those are at hand.
    """

    def __init__(
        self,
        A: Whitened,
        Y: LinearOperator,
        *,
        shape: Shape | None = None,
        damp: float | None = None,
        factors: tuple[Array, Array] | None = None,
    ) -> None:
        self._A, self._Y, self._damp, self._factors = A, Y, damp, factors
        problem = A.problem
        super().__init__(
            dtype=problem.data_dtype,
            dims=problem.dimsd,
            dimsd=problem.dims if shape is None else shape,
            clinear=problem.data_dtype == problem.model_dtype,
        )

    @cached_property
    def model_resolution(self) -> LinearOperator:
        """X·F, from a true model to its estimate. It has an exact ``diagonal()``."""
        return _Resolution(self._Y, self._A, self._A.problem.dims, self.dimsd, self._model_diagonal)

    @cached_property
    def data_resolution(self) -> LinearOperator:
        """F·X, from observed to predicted data. It has an exact ``diagonal()``."""
        require_whole_model(self, "data_resolution")
        physics = self._A.problem.physics
        return _Resolution(physics, self, self.dims, self.dims, self._data_diagonal)

    def todense(self, backend: str = "numpy") -> Array:
        """The matrix G. Where the model is real and the data are not, X·d = Re(G·d)."""
        if self.clinear:
            return super().todense(backend)
        return self.rmatmat(np.eye(self.shape[0])).conj().T

    def _forward(self, data: Array) -> Array:
        return self._Y.matmat(self._A.split(self._A.problem.weigh(data)))

    def _backward(self, models: Array) -> Array:
        return self._unweighted(self._Y.rmatmat(models if self.clinear else models.real))

    def _unweighted(self, rows: Array) -> Array:
        data, weighting = self._A.join(rows), self._A.problem.weighting
        return data if weighting is None else weighting.rmatmat(data)

    def _terms(self) -> Iterator[tuple[Array, Array]]:
        """Blocks M and D, whose products M·D' sum to Y, along its shorter side."""
        Y, (unknowns, rows) = self._Y, self._Y.shape
        if self._factors is not None:
            yield self._factors
            return
        for _, units in unit_blocks(min(unknowns, rows), 4 * BLOCK, self._A.dtype):
            yield (Y.matmat(units), units) if rows <= unknowns else (units, Y.rmatmat(units))

    def _model_diagonal(self) -> Array:
        require_whole_model(self, "the diagonal of model_resolution")
        return _diagonal_of((M, self._A.rmatmat(D)) for M, D in self._terms())

    def _data_diagonal(self) -> Array:
        predict = self._A.problem.physics.matmat
        diagonal = _diagonal_of((predict(M), self._unweighted(D)) for M, D in self._terms())
        return diagonal if self.clinear else diagonal.real


def _diagonal_of(terms: Iterator[tuple[Array, Array]]) -> Array:
    return np.asarray(sum(np.einsum("ik,ik->i", left, right.conj()) for left, right in terms))


class _Resolution(BlockOperator):
    """The product of two operators, whose diagonal is computed once it is asked for."""

    def __init__(
        self,
        left: LinearOperator,
        right: LinearOperator,
        dims: Shape,
        dimsd: Shape,
        diagonal: Callable[[], Array],
    ) -> None:
        self._left, self._right, self._compute = left, right, diagonal
        super().__init__(dtype=right.dtype, dims=dims, dimsd=dimsd, clinear=right.clinear)

    def _forward(self, models: Array) -> Array:
        return self._left.matmat(self._right.matmat(models))

    def _backward(self, data: Array) -> Array:
        return self._right.rmatmat(self._left.rmatmat(data))

    def diagonal(self) -> Array:
        """The main diagonal, shaped like the operator's input."""
        return self._diagonal.reshape(self.dims).copy()

    @cached_property
    def _diagonal(self) -> Array:
        return self._compute()


def parts_of(X: DirectInverse) -> tuple[Whitened, LinearOperator, float | None]:
    """A, Y and the damping, for appraisal."""
    return X._A, X._Y, X._damp  # noqa: SLF001


def require_whole_model(X: DirectInverse, what: str) -> None:
    """Refuse local averages at chosen points, which are no model."""
    if X.shape[0] != parts_of(X)[0].shape[1]:
        raise InputError(
            f"{what} needs an estimate of every cell, and this inverse gives {X.shape[0]} "
            "averages; see its kernels and std, or call sola without points"
        )
