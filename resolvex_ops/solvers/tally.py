"""Diagonals of the effective resolutions, summed during a plain or damped solve.

With unit gradients z, and directions p whose images q are unit vectors, the model diagonal is
Σ|z|² − damp²·Σ|p|² and the data diagonal is Σ|q|².
"""

import random
from typing import NamedTuple

import numpy as np

from ..core.threads import kernel, summing_kernel
from ..core.types import Array
from .method import Step
from .problem import Problem
from .vectors import as_reals


class Sums(NamedTuple):
    """The diagonals so far, with complex entries as two halves, and how far to trust them."""

    model: Array
    data: Array
    overlap: float


class Tally:
    """Adds steps to the sums.

    With no basis to compare against, lost orthogonality is measured against a sum of the earlier
    gradients with random signs: a new gradient should be orthogonal to that too.
    """

    def __init__(self, problem: Problem) -> None:
        self._damp, self._rows = problem.damp, problem.data_rows
        self._sketch = np.zeros_like(as_reals(problem.start.x))
        self._signs = random.Random(0)
        data = np.zeros_like(as_reals(problem.rhs[: self._rows]))
        self.empty = Sums(np.zeros_like(self._sketch), data, 0.0)

    def plus(self, sums: Sums | None, step: Step) -> Sums | None:
        """New sums. The old ones stay whole, in case the step is interrupted."""
        if sums is None or step.axis is None or step.move is None:
            return None
        model, data = np.empty_like(sums.model), np.empty_like(sums.data)
        sign = self._signs.choice((-1.0, 1.0))
        overlap = _add_axis(sums.model, as_reals(step.axis), sign, self._sketch, model)
        if self._damp:
            _add_squares(model, as_reals(step.move.direction), self._damp, -1.0, model)
        _add_squares(sums.data, as_reals(step.move.image[: self._rows]), 1.0, 1.0, data)
        return Sums(model, data, max(sums.overlap, abs(overlap)))


@summing_kernel
def _add_axis(squares: Array, axis: Array, sign: float, sketch: Array, out: Array) -> float:
    overlap = 0.0
    for i in range(out.size):
        value = axis[i]
        overlap += sketch[i] * value
        sketch[i] += sign * value
        out[i] = squares[i] + value * value
    return overlap


@kernel
def _add_squares(squares: Array, values: Array, scale: float, sign: float, out: Array) -> None:
    for i in range(out.size):
        out[i] = squares[i] + sign * (scale * values[i]) ** 2
