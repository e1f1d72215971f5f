"""Conjugate gradients on H·X = B for a block of columns, which share each product.

References
----------
O'Leary (1980), The block conjugate gradient algorithm and related methods.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.blas import serial_blas
from ..core.errors import InputError
from ..core.threads import kernel
from ..core.types import Array
from .narrow import combined, gram

Product = Callable[[Array], Array]


class Deflated(NamedTuple):
    """A preconditioner for the residuals that are left once ``start`` has solved for some modes.

    ``start`` returns that solution and its residual.
    """

    start: Callable[[Array], tuple[Array, Array]]
    product: Product

    def __call__(self, block: Array) -> Array:
        return self.product(block)


class ConjugateGradients:
    """The state of the iteration. ``residuals`` are relative, in the preconditioner's norm."""

    def __init__(self, normal: Product, preconditioner: Product | None, rhs: Array) -> None:
        self._normal, self._preconditioner = normal, preconditioner
        self._dtype = np.result_type(rhs, np.float64)
        self._residual = np.array(rhs, self._dtype, order="C")
        # Unit columns stay within the range of a single-precision operator.
        self._scale = np.sqrt(_dots(self._residual, self._residual))
        self._residual /= np.where(self._scale > 0, self._scale, 1)
        self._x, solved = np.zeros_like(self._residual), np.zeros(len(self._scale))
        if isinstance(preconditioner, Deflated):
            self._x, left = preconditioner.start(self._residual)
            solved, self._residual = abs(_dots(self._x, self._residual)), left
        self._direction = self._preconditioned().copy()
        self._energy = _checked(_dots(self._residual, self._direction), solved)
        self._first_energy = self._energy + solved
        self.active = self._energy > 0
        self.residuals = self.active.astype(float)
        self.steps = 0

    def solution(self, columns: slice | int = slice(None)) -> Array:
        return self._x[:, columns] * self._scale[columns]

    def remainder(self, columns: slice) -> Array:
        """The residual itself."""
        return self._residual[:, columns] * self._scale[columns]

    @property
    def norms(self) -> Array:
        """The absolute residuals, in the preconditioner's norm."""
        return np.sqrt(self._energy) * self._scale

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
        before, preconditioned = self._energy, self._preconditioned()
        self._record(_dots(self._residual, preconditioned))
        _turn(_real(self._direction), _real(preconditioned), self._ratio(self._energy, before))

    def _record(self, energy: Array) -> None:
        self._energy, self.steps = _checked(energy, self._first_energy), self.steps + 1
        self.residuals = np.sqrt(self._energy / np.where(self._first_energy, self._first_energy, 1))
        self.active &= self._energy > 0

    def _preconditioned(self) -> Array:
        if self._preconditioner is None:
            return self._residual
        return np.ascontiguousarray(self._preconditioner(self._residual), self._dtype)

    def _ratio(self, above: Array, below: Array) -> Array:
        ratio = np.divide(above, below, out=np.zeros_like(above), where=self.active)
        return np.repeat(ratio, self._dtype.itemsize // 8)


class SharedGradients(ConjugateGradients):
    """Block CG: each column searches the directions of all. H must not be singular.

    That takes two to four times fewer steps where the preconditioner is weak. With fewer than
    ``LEAST_UNKNOWNS`` the columns would soon run out of independent directions.
    """

    LEAST_UNKNOWNS = 500

    def run(self, tolerance: float, limit: int) -> Array:
        while self.active.any() and self.steps < limit:
            self.step()
            self.active = self.residuals > tolerance
        return self.solution()

    def step(self) -> None:
        with serial_blas():
            turn = _orthonormalizer(gram(self._direction, self._direction))
            direction = combined(self._direction, turn, None, np.empty_like(self._direction))
        image = np.ascontiguousarray(self._normal(direction), self._dtype)
        with serial_blas():
            root = _orthonormalizer(gram(direction, image))
            inverse = root @ root.conj().T
            lengths = inverse @ gram(direction, self._residual)
            combined(direction, lengths, self._x, self._x)
            combined(image, -lengths, self._residual, self._residual)
        preconditioned = self._preconditioned()
        self._record(_dots(self._residual, preconditioned))
        with serial_blas():
            carried = -inverse @ gram(image, preconditioned)
            combined(direction, carried, preconditioned, self._direction)


class OrthogonalGradients(ConjugateGradients):
    """CG whose residuals stay orthogonal, so that its steps are those of exact arithmetic."""

    def __init__(
        self, normal: Product, preconditioner: Product | None, rhs: Array, steps: int
    ) -> None:
        shape, dtype = (rhs.shape[1], steps + 1, len(rhs)), np.result_type(rhs, np.float64)
        self._earlier, self._count = np.empty(shape, dtype), 0
        self._duals = self._earlier if preconditioner is None else np.empty(shape, dtype)
        super().__init__(normal, preconditioner, rhs)

    def _preconditioned(self) -> Array:
        count, self._count = self._count, self._count + 1
        rows = np.ascontiguousarray(self._residual.T.conj())[:, :, None]
        overlaps = (self._duals[:, :count] @ rows).conj().swapaxes(1, 2)
        self._residual -= (overlaps @ self._earlier[:, :count])[:, 0].T
        preconditioned = super()._preconditioned()
        energy = _dots(self._residual, preconditioned)
        norms = np.sqrt(np.where(energy > 0, energy, 1))
        self._earlier[:, count] = (self._residual / norms).T
        if self._duals is not self._earlier:
            self._duals[:, count] = (preconditioned / norms).T
        return preconditioned


def _checked(energy: Array, first: Array | float) -> Array:
    _require_finite(energy)
    if (energy < -1e-6 * first).any():
        raise InputError("preconditioner is not Hermitian positive definite; mend or drop it")
    return np.maximum(energy, 0)


def _require_finite(values: Array) -> None:
    if not np.isfinite(values).all():
        raise InputError("an operator returned NaN or infinity during an inner solve")


def _orthonormalizer(products: Array) -> Array:
    """T with T'·products·T = I, but zero in the directions that rounding has made dependent."""
    _require_finite(products)
    diagonal = products.diagonal().real
    scale = np.where(diagonal > 0, diagonal, np.inf)[:, None] ** -0.5
    values, vectors = np.linalg.eigh(scale * products * scale.T)
    return scale * vectors * np.where(values > 1e-13, values, np.inf) ** -0.5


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
