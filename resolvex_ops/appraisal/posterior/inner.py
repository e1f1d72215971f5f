"""Conjugate gradients on H, also where H holds the inverse of a prior covariance."""

from dataclasses import dataclass

import numpy as np

from ...core.types import Array
from ...linalg.block_cg import ConjugateGradients, Product, SharedGradients
from .precision import Precision


@dataclass(frozen=True)
class Inner:
    """How inner solves are made. With ``shares``, the columns of a block share one Krylov space.

    A covariance C is its own preconditioner, so each direction is C times a known vector. That
    vector is carried in further rows below the direction, and serves as its product with C⁻¹.
    """

    precision: Precision
    preconditioner: Product | None
    shares: bool = False

    def start(self, rhs: Array) -> ConjugateGradients:
        """An iteration, whose first rows are the model's."""
        method = SharedGradients if self.shares else ConjugateGradients
        prior, n = self.precision.system.problem.covariance, len(rhs)
        if prior is None:
            return method(self.precision.product, self.preconditioner, rhs)

        def product(both: Array) -> Array:
            return _over_zeros(self.precision.product(both[:n]) + both[n:])

        def precondition(both: Array) -> Array:
            return np.concatenate([prior.matmat(both[:n]), both[:n]])

        return method(product, precondition, _over_zeros(rhs))


def _over_zeros(block: Array) -> Array:
    return np.concatenate([block, np.zeros_like(block)])
