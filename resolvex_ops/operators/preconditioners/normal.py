"""The normal matrix H = F'W²F + L'L + damp², known by its parts."""

import numpy as np
import scipy.sparse
from pylops import LinearOperator
from scipy.sparse import csr_array

from ...core.blocks import BLOCK
from ...core.checks import as_vector, inexact, require
from ...core.errors import InputError
from ...core.operator import adjoint, forward
from ...core.types import Array, Seed
from ...linalg.stencil import normal_matrix, split_stencils, stored_matrix, terms
from ...linalg.weighted import RealParts
from ..rays.raypath import stored_rays
from .sparse_products import Rows

_PROBES = 64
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
        self.size, self.damp, self.regularizers = Op.shape[1], damp, regularizers
        # A complex datum is two equations for a real model.
        self.rows = sum(part.shape[0] * (1 if part.clinear else 2) for part in (Op, *regularizers))
        self.is_distributed = hasattr(Op, "sum_over_ranks")
        others: list[LinearOperator]
        if self.size <= _FEW_UNKNOWNS:
            stencil, others = normal_matrix(regularizers, self.size), []
        else:
            stencil, others = split_stencils(regularizers, self.size)
        self.stencil = stencil.real if stencil.dtype.kind == "c" else stencil
        self.stencil_diagonal = self.stencil.diagonal()
        self.parts = [Term(Op, weights), *(Term(other, None) for other in others)]
        generator = np.random.default_rng(rng)
        # The data draw last, as ranks that hold different rows leave the generator differently.
        self.coverage = np.sum([part.diagonal(generator) for part in self.parts[::-1]], axis=0)
        if not np.isfinite(self.coverage).all():
            raise InputError("Op gives NaN or infinity; check it, and the weights")
        self.stencil_eps = max(map(_eps, regularizers), default=float(np.finfo(float).eps))
        self.eps = max(self.stencil_eps, _eps(Op))

    def penalty(self) -> csr_array:
        """The stencil and the damping."""
        if not self.damp:
            return self.stencil
        return self.stencil + self.damp**2 * scipy.sparse.eye_array(self.size, format="csr")

    def of_parts(self, models: Array) -> Array:
        """The product of a block with H less its stencil and damping."""
        first, *others = (part.backward(part.forward(models)) for part in self.parts)
        return sum(others, first)


class Term:
    """W·F on real blocks. Complex data become twice as many real ``rows``."""

    def __init__(self, operator: LinearOperator, weights: Array | LinearOperator | None) -> None:
        self._operator, self._weights = operator, weights
        # Declared dtypes can be wrong, so ask for a product.
        self._parts = RealParts(self._weighted(np.ones((operator.shape[1], 1))).dtype.kind == "c")
        self.rows = self._parts.count(operator.shape[0])

    def forward(self, models: Array) -> Array:
        return np.ascontiguousarray(self._parts.split(self._weighted(models)), float)

    def backward(self, data: Array) -> Array:
        data = self._parts.join(data)
        if isinstance(self._weights, LinearOperator):
            data = adjoint(self._weights, data)
        elif self._weights is not None:
            data = data * self._weights[:, None]
        return np.asarray(adjoint(self._operator, data).real, float)

    def _weighted(self, models: Array) -> Array:
        data = forward(self._operator, models)
        if isinstance(self._weights, LinearOperator):
            return forward(self._weights, data)
        return data if self._weights is None else data * self._weights[:, None]

    def sparse(self) -> Rows | None:
        """The matrix, if it is real, sparse and at hand."""
        if self._parts.is_split or isinstance(self._weights, LinearOperator):
            return None
        if rays := stored_rays(self._operator):
            rows = Rows(rays.spans, rays.cells, rays.lengths, np.ones(self.rows))
        elif scipy.sparse.issparse(matrix := stored_matrix(self._operator)):
            rows = Rows.of(csr_array(matrix, dtype=float))
        else:
            return None
        return rows if self._weights is None else rows._replace(factors=self._weights.astype(float))

    def diagonal(self, rng: np.random.Generator) -> Array:
        """diag(F'W²F), from the operators that offer it and by probing the others."""
        if isinstance(self._weights, LinearOperator):
            return self.probed(rng)
        total = np.zeros(self._operator.shape[1])
        for scale, operator, rows in terms(self._operator):
            weights = None if self._weights is None else self._weights[rows]
            if hasattr(operator, "normal_diagonal"):
                name = "Op.normal_diagonal()"
                offered = operator.normal_diagonal(weights)
                diagonal = as_vector(np.real(offered), tuple(operator.dims), name)
                require(diagonal >= 0, diagonal, name, "a sum of squares cannot be negative")
            else:
                diagonal = Term(operator, weights).probed(rng)
            total += scale**2 * diagonal.astype(float)
        return total

    def probed(self, rng: np.random.Generator) -> Array:
        """The mean square of F'W·e over random signs e: never negative, and 0 in unseen cells."""
        total = np.zeros(self._operator.shape[1])
        exact = self.rows <= _PROBES and not hasattr(self._operator, "sum_over_ranks")
        for first in range(0, _PROBES, BLOCK):
            if exact:
                probes = np.eye(self.rows, BLOCK, -first)
            else:
                probes = 2.0 * rng.integers(2, size=(self.rows, BLOCK), dtype=np.int8) - 1
            response = self.backward(probes)
            total += np.einsum("ij,ij->i", response, response)
        return total if exact else total / _PROBES


def _eps(operator: LinearOperator) -> float:
    return max(float(np.finfo(inexact(part.dtype)).eps) for _, part, _ in terms(operator))
