"""The normal matrix H = F'W²F + L'L + damp², known by its parts."""

import numpy as np
import scipy.sparse
from pylops import LinearOperator

from ...core.checks import as_vector, inexact, require
from ...core.errors import InputError
from ...core.operator import adjoint, forward
from ...core.types import Array, Seed
from .stencil import normal_matrix, split_stencils, terms

_PROBES = 64
_BLOCK = 16
# Up to this many unknowns, any regularizer is read column by column.
_FEW_UNKNOWNS = 1000


class Normal:
    """The real part of H, which is all of it unless both the operators and the model are complex.

    ``stencil`` is the sparse part of L'L. The other rows of A, the data above all, are ``parts``,
    and ``coverage`` is the diagonal that they give. ``eps`` is the rounding of their products.
    """

    def __init__(
        self,
        Op: LinearOperator,
        regularizers: list[LinearOperator],
        weights: Array | LinearOperator | None,
        damp: float,
        rng: Seed,
    ) -> None:
        self.size, self.damp = Op.shape[1], damp
        if self.size <= _FEW_UNKNOWNS:
            stencil, others = normal_matrix(regularizers, self.size), []
        else:
            stencil, others = split_stencils(regularizers, self.size)
        self.stencil = stencil.real if stencil.dtype.kind == "c" else stencil
        self.parts = [_Weighted(Op, weights), *(_Weighted(other, None) for other in others)]
        generator = np.random.default_rng(rng)
        self.coverage = np.sum([part.diagonal(generator) for part in self.parts], axis=0)
        if not np.isfinite(self.coverage).all():
            raise InputError("Op gives NaN or infinity; check it, and the weights")
        self.stencil_eps = max(map(_eps, regularizers), default=float(np.finfo(float).eps))
        self.eps = max(self.stencil_eps, _eps(Op))

    def approximation(self) -> scipy.sparse.csr_array:
        """H with ``parts`` cut down to their diagonal."""
        return self.stencil + scipy.sparse.diags_array(self.coverage + self.damp**2, format="csr")

    def of_parts(self, models: Array) -> Array:
        """The product of a block with H less its stencil and damping."""
        first, *others = (part.backward(part.forward(models)).real for part in self.parts)
        return sum(others, first)


class _Weighted:
    """W·F, on blocks."""

    def __init__(self, operator: LinearOperator, weights: Array | LinearOperator | None) -> None:
        self.operator, self.weights = operator, weights

    def forward(self, models: Array) -> Array:
        data = forward(self.operator, models)
        if isinstance(self.weights, LinearOperator):
            return forward(self.weights, data)
        return data if self.weights is None else data * self.weights[:, None]

    def backward(self, data: Array) -> Array:
        if isinstance(self.weights, LinearOperator):
            data = adjoint(self.weights, data)
        elif self.weights is not None:
            data = data * self.weights[:, None]
        return adjoint(self.operator, data)

    def diagonal(self, rng: np.random.Generator) -> Array:
        """diag(F'W²F), from the operators that offer it and by probing the others."""
        if isinstance(self.weights, LinearOperator):
            return self._probed(rng)
        total = np.zeros(self.operator.shape[1])
        for scale, operator, rows in terms(self.operator):
            weights = None if self.weights is None else self.weights[rows]
            if hasattr(operator, "normal_diagonal"):
                name = "Op.normal_diagonal()"
                offered = operator.normal_diagonal(weights)
                diagonal = as_vector(np.real(offered), tuple(operator.dims), name)
                require(diagonal >= 0, diagonal, name, "a sum of squares cannot be negative")
            else:
                diagonal = _Weighted(operator, weights)._probed(rng)
            total += scale**2 * diagonal.astype(float)
        return total

    def _probed(self, rng: np.random.Generator) -> Array:
        """The mean square of F'W·e over random signs e: never negative, and 0 in unseen cells."""
        rows, total = self.operator.shape[0], np.zeros(self.operator.shape[1])
        exact = rows <= _PROBES
        # A real-model adjoint drops the imaginary part of its result, so probe that part apart.
        phases = (1,) if self.operator.clinear else (1, 1j)
        for first in range(0, _PROBES, _BLOCK):
            if exact:
                probes = np.eye(rows, _BLOCK, -first)
            else:
                probes = 2.0 * rng.integers(2, size=(rows, _BLOCK), dtype=np.int8) - 1
            for phase in phases:
                response = self.backward(probes if len(phases) == 1 else probes * complex(phase))
                response = np.abs(response if len(phases) == 1 else response.real)
                total += np.einsum("ij,ij->i", response, response, dtype=float)
        return total if exact else total / _PROBES


def _eps(operator: LinearOperator) -> float:
    return max(float(np.finfo(inexact(part.dtype)).eps) for _, part, _ in terms(operator))
