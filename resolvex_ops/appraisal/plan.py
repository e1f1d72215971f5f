"""The route from a solve to its maps: exact or probed, converged or stopped."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..core.grid import Grid
from ..core.types import Array, OperatorLike
from ..optimize.result import NonlinearFit, linearized
from ..regularization.preconditioning import as_preconditioner
from ..solvers.draws import Draws
from ..solvers.normal_equations import System
from ..solvers.result import Result, record_of
from .early_stopping import Stopped, stopped_response
from .posterior.base import Exact, Inverse, Maps, Posterior
from .posterior.exact import exact_posterior
from .posterior.iterative import Iterative
from .posterior.probing import Responses, probe


@dataclass
class Plan:
    """The caller's choices, and the probes ``spent`` on them."""

    system: System
    method: str
    probes: int
    accuracy: float | None
    grid: Grid
    preconditioner: OperatorLike
    limit: int
    draws: Draws
    show: bool
    spent: int = 0

    def posterior(self) -> Posterior:
        system, insist = self.system, self.method == "exact"
        if self.method != "probe" and (exact := exact_posterior(system, insist=insist)):
            return exact
        preconditioner = as_preconditioner(system, self.preconditioner, self.grid)
        # The bias of unfinished solves stays well below the scatter of the probes.
        error = min(self.probes**-0.5, self.accuracy or 1, 0.1) / 5
        posterior = Iterative(system, preconditioner, self.limit, error, self.draws)
        if posterior.has_large_null and preconditioner and is_auto(self.preconditioner):
            # It would lead to another solution than the solver's, within the null space.
            return Iterative(system, None, self.limit, error, self.draws)
        return posterior

    def of_solution(self, posterior: Posterior, with_lattice: bool) -> tuple[Maps, Maps]:
        """The maps of the converged solution, and their standard errors."""
        if isinstance(posterior, Exact):
            return _without_error(posterior.maps())
        assert isinstance(posterior, Iterative)
        system, solve = self.system, posterior.solve_probes
        responses = Responses(
            (lambda models: solve(system.gram(models))) if with_lattice else None,
            lambda _, rhs: solve(rhs),
            solve if system.penalty_rows else None,
            ~posterior.unconstrained(),
        )
        return self._probed(responses)

    def of_steps(
        self, response: Stopped, posterior: Posterior | None, x: Array
    ) -> tuple[Maps, Maps]:
        """The same for a stopped solve, whose error is the posterior's plus its shortfall."""
        system = self.system
        responses = Responses(
            lambda models: response.invert(system.predict(models)),
            lambda noise, _: response.respond_to_noise(noise),
        )
        is_cheap = system.rows <= 2 * self.probes and not system.is_spread
        if self.method == "exact" or (self.method == "auto" and is_cheap):
            maps, errors = _without_error(response.exact_maps(self.show))
            response.test_linearity(self.draws)
            if response.samples_noise:
                sampled, its_errors = self._probed(responses._replace(to_models=None))
                maps = maps._replace(noise_std=sampled.noise_std)
                errors = errors._replace(noise_std=its_errors.noise_std)
        else:
            maps, errors = self._probed(responses)
        std, error = np.where(system.unseen(), np.inf, np.nan), np.zeros(system.unknowns)
        if posterior is not None:
            converged, its_errors = self.of_solution(posterior, with_lattice=False)
            std, error = np.hypot(converged.std, abs(posterior.way_to_solution(x))), its_errors.std
            bounded = np.isfinite(std) & (std > 0)
            error[bounded] *= converged.std[bounded] / std[bounded]
        return maps._replace(std=std), errors._replace(std=error)

    def _probed(self, responses: Responses) -> tuple[Maps, Maps]:
        settings = self.grid.shape, self.probes, self.accuracy, self.draws, self.show
        maps, errors, spent = probe(self.system, responses, *settings)
        self.spent = max(self.spent, spent)
        return maps, errors


def is_auto(preconditioner: OperatorLike) -> bool:
    return isinstance(preconditioner, str) and preconditioner == "auto"


def _without_error(maps: Maps) -> tuple[Maps, Maps]:
    return maps, Maps(*(np.zeros(each.shape) for each in maps))


class Live(NamedTuple):
    """The part of an appraisal that needs the operators."""

    inverse: Inverse
    posterior: Posterior | None


def reattached(result: Result, settings: dict[str, Any], grid: Grid, stopped: bool) -> Live:
    """The operators of a loaded appraisal, without making its maps again."""
    system, own = System(record_of(result).problem), record_of(result).method.preconditioner
    draws, preconditioner = Draws(system, settings["seed"]), "auto" if own is None else own
    chosen = {name: value for name, value in settings.items() if name != "seed"}
    plan = Plan(system, grid=grid, preconditioner=preconditioner, draws=draws, show=False, **chosen)
    response = stopped_response(system, result, stopped, draws)
    posterior = plan.posterior() if response is None or system.penalty_rows else None
    return Live(response or posterior, posterior)  # type: ignore[arg-type]


def as_result(result: object) -> Result:
    """A linear solve, or the last linearization of a nonlinear one."""
    if isinstance(result, NonlinearFit):
        return linearized(result)
    if not isinstance(result, Result):
        raise TypeError(f"result must be what a solver returned, not {type(result).__name__}")
    return result
