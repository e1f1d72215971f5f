"""Times through a model, and how they change with it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ...core.checks import as_vector
from ...core.operator import BlockOperator
from ...core.types import Array
from ...operators.rays import RayPath
from .domain import Domain
from .parameters import Parameters
from .survey import Survey


class Jacobian(BlockOperator):
    """Ray lengths, with a factor for each ray and one for each cell."""

    def __init__(self, rays: RayPath, by_ray: Array, by_cell: Array) -> None:
        self.grid, self._rays, self._by_ray, self._by_cell = rays.grid, rays, by_ray, by_cell
        super().__init__(dtype=rays.dtype, dims=rays.dims, dimsd=rays.dimsd)

    def _forward(self, models: Array) -> Array:
        return self._by_ray[:, None] * self._rays._forward(self._by_cell[:, None] * models)

    def _backward(self, data: Array) -> Array:
        return self._by_cell[:, None] * self._rays._backward(self._by_ray[:, None] * data)

    def normal_diagonal(self, weights: ArrayLike | None = None) -> Array:
        """The diagonal of J'W²J."""
        given = as_vector(1 if weights is None else weights, self.dimsd, "weights")
        return self._by_cell**2 * self._rays.normal_diagonal(given * self._by_ray)

    def tosparse(self) -> scipy.sparse.csr_matrix:
        """The operator as a sparse matrix."""
        matrix = self._rays.tosparse()
        matrix.data *= self._by_cell[matrix.indices] * self._by_ray.repeat(np.diff(matrix.indptr))
        return matrix


@dataclass(frozen=True)
class State:
    """A flat model with its rays, and the picks minus its times."""

    model: Array
    rays: RayPath
    residuals: Array
    jacobian: Jacobian


@dataclass(frozen=True)
class Forward:
    """Called with a model, traces its rays."""

    survey: Survey
    domain: Domain
    parameters: Parameters
    bent: bool

    def __call__(self, model: Array) -> State:
        survey, slowness = self.survey, self.parameters.slowness(model)
        rays = self._rays(1 / slowness) if self.bent else self._straight_rays
        times = rays.matvec(slowness) if rays.times is None else rays.times
        jacobian = Jacobian(rays, survey.stretch, self.parameters.derivative(model))
        return State(model, rays, survey.times - survey.stretch * times, jacobian)

    @cached_property
    def _straight_rays(self) -> RayPath:
        return RayPath(self.domain.grid, self.survey.sources, self.survey.receivers)

    def _rays(self, velocity: Array) -> RayPath:
        ends = self.survey.sources, self.survey.receivers
        return RayPath(self.domain.grid, *ends, velocity=velocity, active=self.domain.active)
