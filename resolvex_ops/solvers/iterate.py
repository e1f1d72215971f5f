"""The iterate, its residual, and the resolution diagonals that are summed on the way.

With unit gradients v, and directions p whose images q are unit vectors, a plain or damped solve
has the model diagonal Σ|v|² − damp²·Σ|p|² and the data diagonal Σ|q|². With no basis to compare
against, lost orthogonality is measured against a sum of the earlier v with irregular signs.

An operator's product empties the caches, so what a step costs is the arrays that it must fetch
again. One kernel therefore does all the work in data space, and one all the work in model space.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..core.threads import kernel, summing_kernel
from ..core.types import Array
from ..linalg.krylov import Axis
from ..linalg.vectors import as_reals, combine, update
from .dual import Dual, prior_norm
from .problem import Problem

_SKETCH_ALL_UNTIL = 32  # after that, every third vector: lost orthogonality lasts many steps


class Sums(NamedTuple):
    """The diagonals so far, with complex entries as two halves, and how far to trust them."""

    model: Array
    data: Array | None
    overlap: float


class Iterate:
    """A step is ``reduce`` and ``follow``, or else ``jump``. The driver then commits it."""

    def __init__(self, problem: Problem, is_preconditioned: bool) -> None:
        self._problem = problem
        self.x, self.residual = problem.start.x.copy(), problem.start.residual.copy()
        self.norms = (math.nan, math.nan)  # of the residual's data rows, and of its other rows
        self.length = 0.0
        self.dual = None if problem.covariance is None else Dual(self.x)
        self.first_direction: Array | None = None
        self.first_image: Array | None = None
        self._pending: tuple[Array, float, float, Array, Array] | None = None
        self._landing = self.x
        # The kernel that moves x counts the step itself, so no interrupt can come between them.
        self._committed, self._begun = np.zeros(1, int), 0

        rows_stay_apart = problem.weights is None or problem.has_diagonal_weights
        summing = rows_stay_apart and not problem.is_regularized and not is_preconditioned
        summing &= self.dual is None
        self.overlap = 0.0 if summing else math.nan
        self._data_reals = as_reals(self.residual[: problem.data_rows]).size
        self._data_sums = np.zeros(summing * self._data_reals, self.x.real.dtype)
        self._model_sums = np.zeros(summing * as_reals(self.x).size, self.x.real.dtype)
        self._sketch = np.zeros(self._model_sums.size, np.float32)

    @property
    def steps(self) -> int:
        return self._committed.item()

    def turn(self, p: Array, old: float, axis: Axis) -> float:
        """Set p ← old·p + z at once, and return its length in the prior covariance's term."""
        update(p, old, 1, axis.z)
        if self.dual is None:
            return 0.0
        self.dual.turn(old, 1, axis.z, axis.v)
        return prior_norm(self.dual.direction)

    def gradient(self) -> Array:
        """The way down from where this step leads."""
        gradient = self._problem.adjoint(self.residual)
        return gradient if self.dual is None else gradient - self.dual.departure[1]

    def reduce(self, length: float, w: Array, of_w: float, of_residual: float = 0.0) -> None:
        """Take ``length`` times the unit vector q = of_w·w + of_residual·r off the residual."""
        if not self._begun:
            self.first_image = combine(of_w, w, of_residual, self.residual)
        self.length = length
        self._begun += 1
        w, r = as_reals(w), as_reals(self.residual)
        squares = _in_data(length, w, of_w, r, of_residual, self._data_reals, self._data_sums)
        self.norms = self._problem.split_norms(self.residual, squares)

    def follow(self, p: Array, old: float, new: float, z: Array, axis: Array | None) -> None:
        """At the commit, set p ← old·p + new·z, whose image is q, and move the model along it.

        ``axis`` is the newest of the orthonormal vectors that span the directions, if any do.
        """
        if self._begun == 1:
            self.first_direction = combine(old, p, new, z)
        if axis is None:
            self.overlap, axis = math.nan, z
        if self.dual is not None:
            self.dual.turn(old, new, z, axis)
            self.dual.move(self.length)
            self.norms = self.norms[0], math.hypot(self.norms[1], prior_norm(self.dual.departure))
        self._pending = as_reals(p), old, new, as_reals(z), as_reals(axis)

    def jump(self, x: Array, residual: Array) -> None:
        """Go straight to another model."""
        self._landing, self.residual, self.overlap = x, residual, math.nan
        self.norms = self._problem.split_norms(residual)

    def commit(self) -> None:
        """Move the model, which completes the step."""
        if self._pending is None:
            self.x, self._committed = self._landing, self._committed + 1
            return
        step, axis = self._begun, self._pending[-1]
        sums = self._problem.damp, self._model_sums
        _in_model(self.length, as_reals(self.x), *self._pending, *sums, self._committed)
        if (step <= _SKETCH_ALL_UNTIL or step % 3 == 0) and not math.isnan(self.overlap):
            sign = 1.0 - 2 * (step.bit_count() % 2)  # the Thue-Morse signs have no period
            self.overlap = max(self.overlap, abs(_sketch(axis, sign, self._sketch)))

    def state(self) -> list[Any]:
        """What a checkpoint needs, between steps."""
        sums = self._model_sums, self._data_sums, self._sketch, self.overlap
        dual = [] if self.dual is None else [self.dual.departure, self.dual.direction]
        return [self.steps, self.x, self.residual, self.norms, *sums, *dual]

    def restore(self, state: list[Any]) -> None:
        self._begun, self.x, self.residual, self.norms = state[:4]
        self._model_sums, self._data_sums, self._sketch, self.overlap = state[4:8]
        if self.dual is not None:
            self.dual.departure, self.dual.direction = state[8:]
        self._committed[0] = self._begun

    def sums(self, of_data: bool = True) -> Sums | None:
        """The diagonals, where the formulas hold. A step cut short has spoiled the data's."""
        if math.isnan(self.overlap):
            return None
        data = None
        if of_data and not self.steps:
            data = np.zeros_like(self._data_sums)
        elif of_data and self._begun == self.steps:
            data = self._data_sums.copy()
        return Sums(self._model_sums.copy(), data, self.overlap)


@summing_kernel
def _in_data(
    length: float, w: Array, of_w: float, r: Array, of_r: float, rows: int, sums: Array
) -> tuple[float, float]:
    in_data = in_rest = 0.0
    for i in range(rows):
        image = of_w * w[i] + of_r * r[i]
        residual = r[i] = r[i] - length * image
        in_data += residual * residual
        if sums.size:
            sums[i] += image * image
    w, r = w[rows:], r[rows:]
    for i in range(r.size):
        residual = r[i] = r[i] - length * (of_w * w[i] + of_r * r[i])
        in_rest += residual * residual
    return in_data, in_rest


@kernel
def _in_model(
    length: float,
    x: Array,
    p: Array,
    old: float,
    new: float,
    z: Array,
    axis: Array,
    damp: float,
    sums: Array,
    steps: Array,
) -> None:
    for i in range(x.size):
        direction = p[i] = old * p[i] + new * z[i]
        x[i] += length * direction
        if sums.size:
            sums[i] += axis[i] * axis[i] - (damp * direction) ** 2
    steps[0] += 1


@summing_kernel
def _sketch(axis: Array, sign: float, sketch: Array) -> float:
    overlap = 0.0
    for i in range(axis.size):
        overlap += sketch[i] * axis[i]
        sketch[i] += sign * axis[i]
    return overlap
