"""Times through a model, and how they change with it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ...core.checks import as_vector
from ...core.operator import BlockOperator
from ...core.types import Array
from ...operators.rays import RayPath
from ...optimize.bounds import SoftBounds
from ...optimize.tuning import Tuning
from .domain import Domain
from .layers import Layers
from .logs import Logs
from .nuisance import Nuisance
from .survey import Survey


class Jacobian(BlockOperator):
    """Ray lengths, with a factor for each ray and one for each cell."""

    def __init__(self, rays: RayPath, by_ray: Array, by_cell: Array) -> None:
        self.grid, self.rays, self._by_ray, self._by_cell = rays.grid, rays, by_ray, by_cell
        super().__init__(dtype=rays.dtype, dims=rays.dims, dimsd=rays.dimsd)

    def _forward(self, models: Array) -> Array:
        return self._by_ray[:, None] * self.rays.matmat(self._by_cell[:, None] * models)

    def _backward(self, data: Array) -> Array:
        return self._by_cell[:, None] * self.rays.rmatmat(self._by_ray[:, None] * data)

    def normal_diagonal(self, weights: ArrayLike | None = None) -> Array:
        """The diagonal of J'W²J."""
        given = as_vector(1 if weights is None else weights, self.dimsd, "weights")
        return self._by_cell**2 * self.rays.normal_diagonal(given * self._by_ray)

    def tosparse(self) -> scipy.sparse.csr_matrix:
        """The operator as a sparse matrix."""
        matrix = self.rays.tosparse()
        matrix.data *= self._by_cell[matrix.indices] * self._by_ray.repeat(np.diff(matrix.indptr))
        return matrix


class BlendedJacobian(Jacobian):
    """The same, for cells that are a ``blend`` of the unknowns."""

    def __init__(self, rays: RayPath, by_ray: Array, by_cell: Array, blend: Any) -> None:
        self._blend = blend
        super().__init__(rays, by_ray, by_cell)

    def _forward(self, models: Array) -> Array:
        return super()._forward(self._blend @ models)

    def _backward(self, data: Array) -> Array:
        return self._blend.T @ super()._backward(data)

    def normal_diagonal(self, weights: ArrayLike | None = None) -> Array:
        """The diagonal of J'W²J."""
        given = as_vector(1 if weights is None else weights, self.dimsd, "weights")
        return self.tosparse().power(2).T @ given**2

    def tosparse(self) -> scipy.sparse.csr_matrix:
        """The operator as a sparse matrix."""
        return super().tosparse() @ self._blend


@dataclass(frozen=True)
class Forward:
    """Times and their Jacobian, from log slowness that is eased into its ``bounds``.

    The times include the delays and the anisotropy of ``nuisance``, at its present values.
    """

    survey: Survey
    domain: Domain
    bounds: SoftBounds
    bent: bool
    tuning: Tuning = field(default_factory=Tuning)
    nuisance: Nuisance | None = None
    logs: Logs | None = None
    held_anisotropy: Array | None = None  # for a nuisance that has none

    def __call__(self, model: Array) -> tuple[Array, Jacobian]:
        slowness = self.slowness(model := model.ravel())
        rays = self._rays(1 / slowness) if self.bent else self._straight_rays
        times = rays.matvec(slowness) if rays.times is None else rays.times
        stretch = self.survey.stretch
        jacobian = self.jacobian(rays, slowness, self.bounds.slope(model))
        return stretch * times + (self.nuisance.delays if self.nuisance else 0), jacobian

    def model(self, unknowns: Array) -> Array:
        """Log slowness."""
        return self.domain.with_fixed(self.bounds.values(unknowns))

    def slowness(self, unknowns: Array) -> Array:
        """As the rays see it, flat."""
        model, blend = self.model(unknowns).ravel(), self.domain.blend
        return np.exp(model if blend is None else blend @ model)

    def jacobian(self, rays: RayPath, slowness: Array, slopes: Array | float = 1.0) -> Jacobian:
        """For unknowns that move log slowness by ``slopes``. Fixed cells have no columns."""
        slopes, stretch = slopes * np.isnan(self.domain.fixed).ravel(), self.survey.stretch
        if (blend := self.domain.blend) is None:
            return Jacobian(rays, stretch, slowness * slopes)
        return BlendedJacobian(rays, stretch, slowness, scipy.sparse.csr_array(blend * slopes))

    def columns(self, unknowns: Array, rays: RayPath) -> scipy.sparse.csr_array:
        """The change of each time with the unknowns of ``nuisance``."""
        assert self.nuisance is not None
        if (by_anisotropy := rays.anisotropy_derivative) is None or not self.nuisance.shapes.size:
            return self.nuisance.stations
        by_cell = self.slowness(unknowns) * (1 + self._anisotropy)
        columns = Jacobian(by_anisotropy, self.survey.stretch, by_cell).matmat(self.nuisance.shapes)
        return scipy.sparse.hstack([self.nuisance.stations, scipy.sparse.csr_array(columns)], "csr")

    @cached_property
    def _anisotropy(self) -> Any:
        solved = self.nuisance and self.nuisance.anisotropy
        return self.held_anisotropy if solved is None else solved

    @cached_property
    def _straight_rays(self) -> RayPath:
        ends = self.survey.sources, self.survey.receivers
        return RayPath(self.domain.grid, *ends, anisotropy=self._anisotropy)

    def _rays(self, velocity: Array) -> RayPath:
        ends, domain = (self.survey.sources, self.survey.receivers), self.domain
        return RayPath(
            domain.grid, *ends, velocity=velocity, active=domain.active, anisotropy=self._anisotropy
        )


@dataclass(frozen=True)
class LayeredForward:
    """The same from the unknowns of layers, which are so few that the Jacobian is dense."""

    cells: Callable[[Array], tuple[Array, Any]]
    layers: Layers
    tuning: Tuning

    def __call__(self, unknowns: Array) -> tuple[Array, Array]:
        times, jacobian = self.cells(self.layers.paint(unknowns))
        derivative = self.layers.derivative(unknowns)
        if not isinstance(jacobian, Jacobian):
            return times, jacobian.matmat(derivative @ self.layers.root)
        return times, (jacobian.tosparse() @ derivative).toarray() @ self.layers.root


def log_slowness_bounds(slowest: float = 0.0, fastest: float = math.inf) -> SoftBounds:
    """For bounds on the velocity, which bend it within 5% of them."""
    low, high = -math.log(fastest), -math.log(slowest) if slowest else math.inf
    return SoftBounds(low, high, 0.05 * min(high - low, 1.0))
