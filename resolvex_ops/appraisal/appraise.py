"""What the data resolve, and how uncertain the model is."""

from dataclasses import dataclass

import numpy as np

from ..core.grid import Grid
from ..core.types import Array, Seed
from ..solvers.result import Result
from . import views
from .exact import exact_posterior
from .lattice import grid_of
from .posterior import Posterior
from .system import System


@dataclass(frozen=True, eq=False)
class Appraisal:
    """Resolution and error bars."""

    method: str
    stopped: bool
    grid: Grid
    resolution: Array
    std: Array
    noise_std: Array
    data_importance: Array
    resolution_error: Array
    std_error: Array
    unconstrained: Array
    _posterior: Posterior

    @property
    def degrees_of_freedom(self) -> float:
        return float(self.resolution.sum())

    @property
    def model_resolution(self) -> views.View:
        return views.model_resolution(self._posterior, self.resolution)

    @property
    def data_resolution(self) -> views.View:
        return views.data_resolution(self._posterior, self.data_importance)

    @property
    def covariance(self) -> views.View:
        return views.covariance(self._posterior, self.std**2)


def appraise(
    result: Result,
    *,
    method: str = "auto",
    probes: int = 256,
    stopped: bool | None = None,
    grid: Grid | None = None,
    rng: Seed = None,
) -> Appraisal:
    """The true resolution and error bars of a solve."""
    problem = result._record.problem
    problem.warn_of_hidden_regularizer()
    posterior = exact_posterior(System(problem), insist=True)
    assert posterior is not None
    *maps, importance = posterior.maps()
    resolution, std, noise_std = (
        each.reshape(problem.dims).astype(np.finfo(problem.model_dtype).dtype) for each in maps
    )
    zero = np.zeros(problem.dims)
    return Appraisal(
        "exact",
        False,
        grid_of(problem, grid),
        resolution,
        std,
        noise_std,
        importance.reshape(problem.dimsd),
        zero,
        zero,
        np.isinf(std),
        posterior,
    )
