"""Random numbers for appraisal."""

import math

import numpy as np

from ..core.errors import InputError
from ..core.types import Array, Seed
from .normal_equations import System


class Draws:
    """Two streams: one that every holder of the model shares, and one for its own data rows."""

    def __init__(self, system: System, rng: Seed) -> None:
        try:
            entropy = np.random.default_rng(rng).integers(2**32, size=4)
        except (TypeError, ValueError):
            raise InputError(
                f"rng must be a seed of at least 0 or a Generator, not {rng!r}"
            ) from None
        entropy = system.problem.sum_over_data(entropy.astype(float)).astype(np.int64).tolist()
        self._system = system
        self._shared = np.random.default_rng([0, *entropy])
        self._own = np.random.default_rng([1 + getattr(system.problem.Op, "rank", 0), *entropy])

    def seed(self) -> int:
        """A seed for later draws."""
        return int(self._shared.integers(2**32))

    def signs(self) -> Array:
        """A random sign for each cell."""
        return self._shared.integers(2, size=self._system.unknowns) * 2.0 - 1

    def models(self, count: int) -> Array:
        """White models."""
        return _white(self._shared, (self._system.unknowns, count), self._system.dtype)

    def data(self, count: int) -> Array:
        """Noise of unit variance on the rows of B."""
        return _white(self._own, (self._system.rows, count), self._system.dtype)

    def penalty_noise(self, count: int) -> Array:
        """L' times noise of unit variance."""
        system, problem = self._system, self._system.problem
        noise = np.zeros((problem.operator.shape[0], count), problem.data_dtype)
        white = _white(self._shared, (system.penalty_rows, count), problem.data_dtype)
        noise[problem.data_rows :] = white * math.sqrt(2) if system.is_split else white
        return problem.operator.rmatmat(noise)


def _white(generator: np.random.Generator, shape: tuple[int, int], dtype: np.dtype) -> Array:
    if dtype.kind != "c":
        return generator.standard_normal(shape)
    return generator.standard_normal((shape[0], 2 * shape[1])).view(complex) / math.sqrt(2)
