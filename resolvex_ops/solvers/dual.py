"""The term of a prior covariance C in a solve, which never needs the inverse of C.

Every model-space vector z = C·v comes with its v, so its squared length in the norm of C⁻¹ is v'z.
In that norm the term is a damping of 1, and the vectors of a Krylov process are orthonormal.

References
----------
Chung and Saibaba (2017), Generalized hybrid iterative methods for large-scale Bayesian inverse
problems.
"""

import math

import numpy as np

from ..core.types import Array
from ..linalg.vectors import real_dot, update


class Dual:
    """The model less the prior, and the direction. Row 0 of each is C times its row 1."""

    def __init__(self, like: Array) -> None:
        self.departure = np.zeros((2, like.size), like.dtype)
        self.direction = np.zeros_like(self.departure)

    def turn(self, old: float, new: float, z: Array, v: Array) -> None:
        """p ← old·p + new·z."""
        update(self.direction[0], old, new, z)
        update(self.direction[1], old, new, v)

    def move(self, length: float) -> None:
        update(self.departure.ravel(), 1, length, self.direction.ravel())


def prior_norm(pair: Array) -> float:
    """The length of ``pair[0]`` in the norm of C⁻¹."""
    return math.sqrt(max(real_dot(pair[0], pair[1]), 0))
