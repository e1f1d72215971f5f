"""An appraisal's lazy operators."""

import numpy as np

from ..core.operator import BlockOperator
from ..core.types import Array, Shape
from ..linalg.block_cg import Product
from .posterior.base import Inverse, Posterior


class View(BlockOperator):
    """A square operator given by its block products, with a diagonal that is already known."""

    def __init__(
        self, forward: Product, backward: Product, diagonal: Array, dtype: np.dtype, clinear: bool
    ) -> None:
        self._products, self._diagonal = (forward, backward), diagonal
        dims: Shape = diagonal.shape
        super().__init__(dtype=dtype, dims=dims, dimsd=dims, clinear=clinear)

    def _forward(self, models: Array) -> Array:
        return self._products[0](models).astype(self.dtype, copy=False)

    def _backward(self, data: Array) -> Array:
        return self._products[1](data).astype(self.dtype, copy=False)

    def diagonal(self) -> Array:
        """The appraisal's map of the main diagonal."""
        return self._diagonal.copy()


def embedded(block: Array, span: slice, unknowns: int) -> Array:
    """The rows of one part, among zeros for the other unknowns."""
    is_whole = len(block) == unknowns
    return block if is_whole else np.pad(block, ((span.start, unknowns - span.stop), (0, 0)))


def model_resolution(inverse: Inverse, span: slice, diagonal: Array) -> View:
    """X·B, from the unknowns in ``span`` to the same."""
    system, n = inverse.system, inverse.system.unknowns
    return View(
        lambda models: inverse.invert(system.predict(embedded(models, span, n)))[span],
        lambda models: system.backproject(inverse.invert_adjoint(embedded(models, span, n)))[span],
        diagonal,
        system.problem.model_dtype,
        clinear=True,
    )


def data_resolution(inverse: Inverse, diagonal: Array) -> View:
    """F·X·W."""
    system, problem = inverse.system, inverse.system.problem
    rows = problem.data_rows

    def forward(data: Array) -> Array:
        weighted = problem.weigh(system.padded(data.astype(problem.data_dtype)))[:rows]
        models = inverse.invert(system.split(weighted))
        return problem.physics.matmat(models.astype(problem.model_dtype))[:rows]

    def backward(data: Array) -> Array:
        models = problem.physics.rmatmat(system.padded(data.astype(problem.data_dtype)))
        weighted = system.padded(system.joined(inverse.invert_adjoint(models)))
        return (problem.weighting.rmatmat(weighted) if problem.weighting else weighted)[:rows]

    return View(forward, backward, diagonal, problem.data_dtype, clinear=not system.is_split)


def covariance(posterior: Posterior, offset: Array | None, span: slice, diagonal: Array) -> View:
    """H⁺, and for a model that is ``offset`` from the solution, the square of that."""

    def product(models: Array) -> Array:
        spread = posterior.solve(embedded(models, span, posterior.system.unknowns))[span]
        return spread if offset is None else spread + np.outer(offset, offset.conj() @ models)

    return View(product, product, diagonal, posterior.system.problem.model_dtype, clinear=True)
