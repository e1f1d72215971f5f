"""Random fields as sums of plane waves, at a cost that does not depend on their lengths.

Each field has waves of its own, so the covariance is exact, while the field is only nearly normal.

References
----------
Shinozuka and Jan (1972), Digital simulation of random processes and its applications.
"""

import math

import numpy as np
import scipy.linalg

from ..core.types import Array
from .covariances import Matern

_WAVES = 1000  # of which some ten are short, even where a length is a hundred cells


def random_waves(field: Matern, count: int, rng: np.random.Generator) -> Array:
    """What ``field.samples`` gives, also where lengths beyond the grid's size make that slow."""
    grid, fields = field.grid, np.empty((count, *field.grid.shape))
    turn, angle = np.eye(grid.ndim), math.radians(field.dip)
    if angle:
        cosine, sine = math.cos(angle), math.sin(angle)
        turn[np.ix_([0, -1], [0, -1])] = (cosine, sine), (-sine, cosine)
    for out in fields:
        # The spectrum of a Matérn field is Student's distribution, with 2ν degrees of freedom.
        spread = np.sqrt(rng.gamma(field.smoothness, 1 / field.smoothness, (_WAVES, 1)))
        numbers = rng.standard_normal((_WAVES, grid.ndim)) / spread / field.length @ turn
        *others, last = (
            np.exp(1j * np.outer(centers, own))
            for centers, own in zip(grid.centers, numbers.T, strict=True)
        )
        waves = np.exp(2j * np.pi * rng.random((1, _WAVES)))
        for factor in others:
            waves = scipy.linalg.khatri_rao(waves, factor)
        out[:] = (waves.real @ last.real.T - waves.imag @ last.imag.T).reshape(grid.shape)
    return math.sqrt(2 / _WAVES) * np.sqrt(field.diagonal()) * fields
