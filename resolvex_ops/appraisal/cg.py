"""Conjugate gradients on H·X = B for a block of columns, which share each product."""

from collections.abc import Callable

import numpy as np

from ..core.errors import InputError
from ..core.threads import kernel
from ..core.types import Array

Product = Callable[[Array], Array]


class ConjugateGradients:
    """The state of the iteration. ``residuals`` are relative, in the preconditioner's norm."""

    def __init__(self, normal: Product, preconditioner: Product | None, rhs: Array) -> None:
        self._normal, self._preconditioner = normal, preconditioner
        self._dtype = np.result_type(rhs, np.float64)
        self._residual = np.array(rhs, self._dtype, order="C")
        # Unit columns stay within the range of a single-precision operator.
        self._scale = np.sqrt(_dots(self._residual, self._residual))
        self._residual /= np.where(self._scale > 0, self._scale, 1)
        self._x = np.zeros_like(self._residual)
        self._direction = self._preconditioned().copy()
        self._energy = self._first_energy = self._checked(_dots(self._residual, self._direction))
        self.active = self._energy > 0
        self.residuals = self.active.astype(float)
        self.steps = 0

    def solution(self, columns: slice | int = slice(None)) -> Array:
        return self._x[:, columns] * self._scale[columns]

    def run(self, tolerance: float, limit: int) -> Array:
        """Step until every column is within ``tolerance``, and return the solution."""
        while self.active.any() and self.steps < limit:
            self.step()
            self.active &= self.residuals > tolerance
        return self.solution()

    def step(self) -> None:
        """Advance the ``active`` columns."""
        image = np.ascontiguousarray(self._normal(self._direction), self._dtype)
        curvature = _dots(self._direction, image)
        self.active &= curvature > 0
        length = self._ratio(self._energy, curvature)
        _advance(*map(_real, (self._x, self._residual, self._direction, image)), length)
        preconditioned = self._preconditioned()
        energy = self._checked(_dots(self._residual, preconditioned))
        _turn(_real(self._direction), _real(preconditioned), self._ratio(energy, self._energy))
        self._energy, self.steps = energy, self.steps + 1
        self.residuals = np.sqrt(energy / np.where(self._first_energy > 0, self._first_energy, 1))
        self.active &= energy > 0

    def _preconditioned(self) -> Array:
        if self._preconditioner is None:
            return self._residual
        return np.ascontiguousarray(self._preconditioner(self._residual), self._dtype)

    def _ratio(self, above: Array, below: Array) -> Array:
        ratio = np.divide(above, below, out=np.zeros_like(above), where=self.active)
        return np.repeat(ratio, self._dtype.itemsize // 8)

    def _checked(self, energy: Array) -> Array:
        if not np.isfinite(energy).all():
            raise InputError("an operator returned NaN or infinity during an inner solve")
        if (energy < -1e-6 * getattr(self, "_first_energy", 0)).any():
            raise InputError("preconditioner is not Hermitian positive definite; mend or drop it")
        return np.maximum(energy, 0)


def _real(block: Array) -> Array:
    return block.view(np.float64)


def _dots(left: Array, right: Array) -> Array:
    return _column_sums(_real(left), _real(right)).reshape(left.shape[1], -1).sum(axis=1)


@kernel
def _column_sums(left: Array, right: Array) -> Array:
    sums = np.zeros(left.shape[1])
    for i in range(len(left)):
        for j in range(len(sums)):
            sums[j] += left[i, j] * right[i, j]
    return sums


@kernel
def _advance(x: Array, residual: Array, direction: Array, image: Array, length: Array) -> None:
    for i in range(len(x)):
        for j in range(len(length)):
            x[i, j] += length[j] * direction[i, j]
        for j in range(len(length)):
            residual[i, j] -= length[j] * image[i, j]


@kernel
def _turn(direction: Array, preconditioned: Array, carried: Array) -> None:
    for i in range(len(direction)):
        for j in range(len(carried)):
            direction[i, j] = preconditioned[i, j] + carried[j] * direction[i, j]
