"""What the exact and the probed appraisals have in common."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ...core.blocks import unit_blocks
from ...core.types import Array
from ...linalg.dense import dots
from ...solvers.draws import Draws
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

    def solve_roughly(self, block: Array) -> Array:
        """The same for a block in H's range, to a small part of the error bars."""
        return self.solve(block)

    def invert(self, data: Array) -> Array:
        return self.solve(self.system.backproject(data))

    def invert_adjoint(self, models: Array) -> Array:
        return self.system.predict(self.solve(models))

    def way_to_solution(self, x: Array, *, roughly: bool = False) -> Array:
        """The change that takes a model to the objective's minimum. ``roughly`` suits a map."""
        problem = self.system.problem
        # Only at the prior is the gradient known without the inverse of a covariance.
        point = problem.point_at(x.ravel()) if problem.covariance is None else problem.start
        solve = self.solve_roughly if roughly else self.solve
        return solve(point.gradient[:, None])[:, 0] + (point.x - x.ravel())

    def draw(self, draws: Draws, count: int) -> Array:
        """Columns of zero mean that have the posterior covariance."""
        rhs, centre = perturbations(self.system, draws, count)
        return self.solve(self.system.backproject(draws.data(count)) + rhs) + centre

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


def has_prior(system: System) -> bool:
    """Whether anything but the data bounds the model."""
    return bool(system.penalty_rows) or system.problem.covariance is not None


def perturbations(system: System, draws: Draws, count: int) -> tuple[Array, Array]:
    """r and c such that H⁺r + c is what a prior that errs by its own spread does to the model."""
    centre = np.zeros((system.unknowns, count), system.dtype)
    rhs = draws.penalty_noise(count) if system.penalty_rows else centre
    if (covariance := system.problem.covariance) is not None:
        centre = covariance.draw(count, np.random.default_rng(draws.seed()), system.dtype)
        rhs = rhs - system.normal(centre)
    return rhs, centre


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


def maps_by_columns(posterior: Posterior, columns_of: Callable[[slice, Array], Array]) -> Maps:
    """The maps from the columns of H⁺, given a span of cells and their impulses."""
    system = posterior.system
    resolution, noise, variance = np.empty((3, system.unknowns))
    importance = np.zeros(system.problem.data_rows)
    for span, units in unit_blocks(system.unknowns):
        columns = np.ascontiguousarray(columns_of(span, units))
        sensitivities, responses = system.predict(units), system.predict(columns)
        variance[span] = columns[span].diagonal().real
        resolution[span] = dots(responses, sensitivities, "j")
        noise[span] = dots(responses, responses, "j")
        importance += system.leverage(columns, sensitivities).sum(axis=1)
    resolution, noise = system.problem.sum_over_data(np.array([resolution, noise]))
    return Maps(resolution, posterior.deviations(variance), np.sqrt(noise), importance)


def scattered(values: Array, cells: Array, size: int) -> Array:
    everywhere = np.zeros((size, *values.shape[1:]), values.dtype)
    everywhere[cells] = values
    return everywhere
