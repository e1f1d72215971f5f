"""What the exact and the probed appraisals have in common."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ...core.blocks import unit_blocks
from ...core.types import Array
from ...linalg.dense import dots
from ...solvers.normal_equations import System


class Maps(NamedTuple):
    """Flat maps, or their standard errors."""

    resolution: Array
    std: Array
    noise_std: Array
    data_importance: Array


class Inverse:
    """The linear map X from weighted data to the model that a solve returns."""

    system: System

    def invert(self, data: Array) -> Array:
        """X times a block."""
        raise NotImplementedError

    def invert_adjoint(self, models: Array) -> Array:
        """X' times a block."""
        raise NotImplementedError


class Posterior(Inverse):
    """H⁺, and X = H⁺B'.

    H's null space holds the ``unseen`` cells, which no row touches, and the orthonormal columns
    of ``null``. Where that space is large, ``null`` may be only a random sample of it.
    """

    unseen: Array
    null: Array
    leak = 1e-6  # how much of a null vector counts as more than rounding

    def solve(self, block: Array) -> Array:
        """H⁺ times a block."""
        raise NotImplementedError

    def invert(self, data: Array) -> Array:
        return self.solve(self.system.backproject(data))

    def invert_adjoint(self, models: Array) -> Array:
        return self.system.predict(self.solve(models))

    def way_to_solution(self, x: Array) -> Array:
        """The change that takes a model to the minimum of the objective."""
        return self.solve(self.system.problem.point_at(x.ravel()).gradient[:, None])[:, 0]

    def unconstrained(self) -> Array:
        """The cells that a null vector can change."""
        return self.unseen | (dots(self.null, self.null) > self.leak**2)

    def is_unconstrained(self, functionals: Array) -> Array:
        """The same for each column of a block."""
        overlaps = np.linalg.norm(self.null.conj().T @ functionals, axis=0)
        leaks = overlaps > self.leak * np.linalg.norm(functionals, axis=0)
        return leaks | functionals[self.unseen].any(axis=0)

    def has_lost_data(self) -> bool:
        """Whether the data see what passes for null space, as where a penalty drowns them."""
        system = self.system
        if not (self.null.size and system.penalty_rows):
            return False
        rng = np.random.default_rng(0)
        loose, white = (rng.normal(size=(count, 4)) for count in self.null.shape[::-1])
        models = np.hstack([self.null @ loose, white])
        images = system.predict(models / np.linalg.norm(models, axis=0)).astype(system.dtype)
        energies = system.problem.sum_over_data(dots(images, images, "j"))
        return bool(energies[:4].sum() > 1e-2 * energies[4:].sum())

    def without_null(self, block: Array) -> Array:
        """The part of a block that is orthogonal to the null space."""
        if self.null.size:
            block = block - self.null @ (self.null.conj().T @ block)
        return block * ~self.unseen[:, None] if self.unseen.any() else block

    def deviations(self, variance: Array) -> Array:
        """Standard deviations, infinite where nothing bounds the model."""
        return np.where(self.unconstrained(), np.inf, np.sqrt(np.maximum(variance, 0)))


class Exact(Posterior):
    """A posterior whose maps are computed, not estimated."""

    def maps(self) -> Maps:
        raise NotImplementedError


def maps_of_matrix(
    system: System, cells: Array, inverse: Array, transposed: Any, std: Array
) -> Maps:
    """The maps of an inverse X, given the rows of X and of B' for ``cells``."""
    n, problem = system.unknowns, system.problem
    terms = scipy.sparse.coo_array(transposed) if scipy.sparse.issparse(transposed) else None
    if terms is None:
        products = (inverse * transposed.conj()).real
    else:
        values = (inverse[terms.row, terms.col] * terms.data.conj()).real
        products = scipy.sparse.coo_array((values, terms.coords), terms.shape)
    if problem.weights is None or problem.has_diagonal_weights:
        importance = products.sum(axis=0).reshape(-1, problem.data_rows).sum(axis=0)
    else:
        importance = sum(
            system.leverage(scattered(inverse[:, span], cells, n), units).sum(axis=1)
            for span, units in unit_blocks(system.rows)
        )
    noise_std = scattered(np.sqrt(dots(inverse, inverse)), cells, n)
    return Maps(scattered(products.sum(axis=1), cells, n), std, noise_std, importance)


def scattered(values: Array, cells: Array, size: int) -> Array:
    everywhere = np.zeros((size, *values.shape[1:]), values.dtype)
    everywhere[cells] = values
    return everywhere
