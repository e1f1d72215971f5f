"""The exact posterior of few data, from a matrix of their size."""

import functools
import math
from typing import Any

import numpy as np
import scipy.linalg

from ...core.operator import dense
from ...core.types import Array
from ...linalg import tiled
from ...linalg.banded import Band, PinnedFactor, unpin
from ...linalg.dense import EPS, add_product, dots, filled
from ...solvers.normal_equations import System
from .base import Exact, Maps, maps_of_matrix, scattered


class DataSpace(Exact):
    """Woodbury's identity: with M = L'L pinned, H⁻¹ = M⁻¹ − Y·S⁻¹·Y' for Y = M⁻¹B', S = I + BY."""

    def __init__(self, system: System, band: Band, transposed: Any) -> None:
        self.system, self._cells, self._transposed = system, band.cells, transposed
        self.leak = max(self.leak, 1e3 * system.problem.eps)
        self._factor = factor = PinnedFactor(band)
        whitened = factor.lower(filled(transposed))
        inner = tiled.gram(whitened)
        self.trace = float(inner.trace().real)
        inner[np.diag_indices_from(inner)] += 1 + EPS * self.trace
        self._root = tiled.invert_lower(tiled.cholesky(inner))  # S⁻¹ = root'·root
        self._gain = tiled.times_lower(factor.upper(whitened), self._root, adjoint=True)
        responses = self._solve_pinned(factor.pins.toarray().astype(system.dtype))
        self._release, null = unpin(factor.pins, responses, 200 * EPS)
        self.unseen = self._everywhere(np.ones(len(band.cells))) == 0
        self.null = self._everywhere(null)

    def solve(self, block: Array) -> Array:
        block = self.without_null(block)[self._cells].astype(self.system.dtype)
        released = self._release @ (self._release.conj().T @ block)
        return self.without_null(self._everywhere(self._solve_pinned(block) + released))

    def invert(self, data: Array) -> Array:
        return self._everywhere(self._matrix @ data)

    def invert_adjoint(self, models: Array) -> Array:
        return (self._matrix.T @ models[self._cells].conj()).conj()

    def maps(self) -> Maps:
        variance = self._factor.inverse_diagonal() - dots(self._gain, self._gain)
        std = self.deviations(self._everywhere(variance + dots(self._release, self._release)))
        return maps_of_matrix(self.system, self._cells, self._matrix, self._transposed, std)

    @functools.cached_property
    def _matrix(self) -> Array:
        inverse = tiled.times_lower(self._gain.copy(), self._root)
        images = self._transposed.T @ self._release.conj()
        inverse = add_product(inverse, self._release, images.T)
        null = self.null[self._cells]
        return add_product(inverse, null, -null.conj().T @ inverse)

    def _solve_pinned(self, block: Array) -> Array:
        correction = self._gain @ (self._gain.T @ block.conj()).conj()
        return self._factor.upper(self._factor.lower(block)) - correction

    def _everywhere(self, values: Array) -> Array:
        return scattered(values, self._cells, self.system.unknowns)


class Unpenalized(Exact):
    """H⁺ = V·Σ⁻²·V' from the thin SVD of B, for few data and no penalty."""

    def __init__(self, system: System) -> None:
        self.system, self._transposed = system, system.data_matrix()
        vectors, values, images = scipy.linalg.svd(dense(self._transposed), full_matrices=False)
        floor = max(math.sqrt(system.unknowns * EPS) / 100, 4 * system.problem.eps)
        kept = values > floor * values[0]
        if not kept.all():
            # A few heavy rows or cells must not make the others look like rounding.
            scaled = scipy.linalg.svdvals(_equilibrated(dense(self._transposed)))
            kept = np.arange(len(values)) < np.count_nonzero(scaled > floor * scaled[0])
            kept &= values > 10 * EPS * values[0]
        self._vectors, self._values, self._images = vectors[:, kept], values[kept], images[kept]
        self.unseen = np.ravel(abs(self._transposed).sum(axis=1)) == 0
        self.leak = max(self.leak, 1e3 * system.problem.eps)
        sample = np.random.default_rng(0).normal(size=(system.unknowns, 8))
        self.null = np.linalg.qr(sample - self._vectors @ (self._vectors.conj().T @ sample)).Q

    def solve(self, block: Array) -> Array:
        return self._vectors @ (self._vectors.conj().T @ block / self._values[:, None] ** 2)

    def maps(self) -> Maps:
        scaled, cells = self._vectors / self._values, np.arange(self.system.unknowns)
        std = self.deviations(dots(scaled, scaled))
        return maps_of_matrix(self.system, cells, scaled @ self._images, self._transposed, std)


def _equilibrated(matrix: Array) -> Array:
    """A copy whose rows and columns are of like size."""
    for axis in (0, 1, 0):
        norms = np.linalg.norm(matrix, axis=axis, keepdims=True)
        matrix = matrix / np.where(norms > 0, norms, 1)
    return matrix
