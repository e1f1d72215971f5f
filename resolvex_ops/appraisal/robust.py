"""Weights that make least squares forgive outliers."""

import numpy as np

from ..core.types import Array


def robust_weights(residuals: Array, threshold: float, p: float = 1.0) -> Array:
    """Factors for the weights 1/σ: 1 up to ``threshold``, and falling beyond it.

    Solving again and again with them minimizes a loss that is r² up to the threshold and grows as
    |r|ᵖ beyond it. For p = 1 that is Huber's loss.
    """
    return np.maximum(np.abs(residuals) / threshold, 1) ** (p / 2 - 1)
