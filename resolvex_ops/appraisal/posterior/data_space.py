"""The exact posterior of few data, from a matrix of their size."""

import functools
import math
from typing import Any

import numpy as np
import scipy.linalg

from ...core.operator import dense
from ...core.types import Array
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
        inner = whitened.conj().T @ whitened
        self.trace = float(inner.trace().real)
        inner[np.diag_indices_from(inner)] += 1 + EPS * self.trace
        trmm = scipy.linalg.blas.get_blas_funcs("trmm", (inner,))
        trtri = scipy.linalg.get_lapack_funcs("trtri", (inner,))
        self._root = trtri(np.linalg.cholesky(inner), lower=True)[0]  # S⁻¹ = root'·root
        # In Fortran order these are the transposes, which BLAS then multiplies in place.
        self._gain = trmm(1, self._root.conj(), factor.upper(whitened).T, lower=1, overwrite_b=1).T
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
        trmm = scipy.linalg.blas.get_blas_funcs("trmm", (self._gain,))
        inverse = trmm(1, self._root, self._gain.T, lower=1, trans_a=1).T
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
