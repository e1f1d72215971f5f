"""What the data resolve, and how uncertain the model is."""

from dataclasses import dataclass

import numpy as np

from ..core.checks import as_choice, as_count, as_number
from ..core.errors import warn
from ..core.grid import Grid
from ..core.types import Array, OperatorLike, Seed
from ..solvers.result import Result
from .draws import Draws
from .exact import Exact, exact_posterior
from .iterative import DEFAULT_LIMIT, Iterative, as_preconditioner
from .lattice import grid_of
from .posterior import Maps, Posterior
from .probing import Responses, probe
from .report import Appraisal, Live
from .stopped import Stopped, stopped_response
from .system import System
from .whitened import require_adjoint

__all__ = ["Appraisal", "appraise"]


def appraise(
    result: Result,
    *,
    method: str = "auto",
    probes: int = 256,
    accuracy: float | None = None,
    stopped: bool | None = None,
    grid: Grid | None = None,
    preconditioner: OperatorLike = "auto",
    niter: int = DEFAULT_LIMIT,
    rng: Seed = None,
    show: bool = False,
) -> Appraisal:
    """The true resolution and error bars of a solve, at any size.

    With G = F'W²F and H = G + L'L, the resolution of a converged model is H⁻¹G and its posterior
    covariance H⁻¹. A solve that was stopped early has neither. Its resolution and noise are the
    response of the same number of steps to changes in the data.

    Parameters
    ----------
    result : Result
        From any solver.
    method : "auto", "exact" or "probe"
        ``"exact"`` uses dense algebra in model space or in data space. ``"probe"`` needs only
        products with blocks, and gives each map a standard error. ``"auto"`` is exact if that
        takes no more than some seconds.
    probes : int
        Solves for the resolution. As many again give the error bars.
    accuracy : float, optional
        Repeat rounds of ``probes`` until the standard errors of ``resolution`` and of ``std``
        are this fraction of those maps, in norm.
    stopped : bool, optional
        Whether to describe the steps that were taken, or the converged solution. By default, the
        steps, unless more of them would make no difference.
    grid : Grid, optional
        By default that of ``Op`` or a regularizer, or else unit cells in the model's shape.
    preconditioner : "auto", None or operator
        For the inner solves. ``"auto"`` takes that of the solve, or else builds a
        :class:`SmoothingPreconditioner` if there is a regularizer.
    niter : int
        The most steps that an inner solve may take.
    rng : int or Generator, optional
        Draws the probes.
    show : bool
        Draw a progress bar.
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must be what a solver returned, not {type(result).__name__}")
    if stopped not in (None, True, False):
        raise TypeError(f"stopped must be True, False or None, not {stopped!r}")
    problem, own = result._record.problem, result._record.method.preconditioner
    system = System(problem)
    plan = _Plan(
        system,
        as_choice(method, ("auto", "exact", "probe"), "method"),
        as_count(probes, "probes", minimum=16),
        None if accuracy is None else as_number(accuracy, "accuracy", positive=True),
        grid_of(problem, grid),
        own if own is not None and _is_auto(preconditioner) else preconditioner,
        as_count(niter, "niter", minimum=1),
        Draws(system, rng),
        show,
    )
    problem.warn_of_hidden_regularizer()
    response = stopped_response(
        system, result, None if stopped is None else bool(stopped), plan.draws
    )
    require_adjoint(problem)

    posterior = plan.posterior() if response is None or system.penalty_rows else None
    if response is None:
        assert posterior is not None
        maps, errors = plan.of_solution(posterior, with_lattice=True)
    else:
        maps, errors = plan.of_steps(response, posterior, result.x)
    unconverged = posterior.unconverged if isinstance(posterior, Iterative) else 0
    if isinstance(posterior, Iterative) and unconverged:
        warn(
            f"{unconverged} inner solves did not converge, so std is too small; {posterior.remedy}"
        )
    if posterior is not None and posterior.has_lost_data():
        warn(
            "the regularizer outweighs the data so far that rounding hides them, so resolution is "
            "too low and cells are wrongly unconstrained; lower its strength, or check the weights"
        )

    shape = problem.dims if len(problem.dims) > 1 else plan.grid.shape
    shapes, real = (shape, shape, shape, problem.dimsd) * 2, np.finfo(problem.model_dtype).dtype
    fields = [*Maps._fields, *(f"{name}_error" for name in Maps._fields)]
    arrays = (a.reshape(s).astype(real) for a, s in zip((*maps, *errors), shapes, strict=True))
    unbounded = system.unseen() if posterior is None else posterior.unconstrained()
    return Appraisal(
        x=result.x.reshape(shape).copy(),
        **dict(zip(fields, arrays, strict=True)),
        unconstrained=unbounded.reshape(shape),
        method="probe" if plan.spent and method != "exact" else "exact",
        stopped=response is not None,
        probes=plan.spent,
        unconverged=unconverged,
        grid=plan.grid,
        _steps=result.niter,
        _misfit=float(result.history.misfit[-1]),
        _weighted=problem.weights is not None,
        _settings={
            **{name: getattr(plan, name) for name in ("method", "probes", "accuracy", "limit")},
            "seed": plan.draws.seed(),
        },
        _attached=Live(response or posterior, posterior),  # type: ignore[arg-type]
    )


def reattached(appraisal: Appraisal, result: Result) -> Live:
    """The operators of a loaded appraisal, without making its maps again."""
    system, settings = System(result._record.problem), dict(appraisal._settings)
    draws, own = Draws(system, settings.pop("seed")), result._record.method.preconditioner
    preconditioner = "auto" if own is None else own
    plan = _Plan(
        system,
        grid=appraisal.grid,
        preconditioner=preconditioner,
        draws=draws,
        show=False,
        **settings,
    )
    response = stopped_response(system, result, appraisal.stopped, draws)
    posterior = plan.posterior() if response is None or system.penalty_rows else None
    return Live(response or posterior, posterior)  # type: ignore[arg-type]


@dataclass
class _Plan:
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
        if posterior.has_large_null and preconditioner and _is_auto(self.preconditioner):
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
            lambda _, pulls: solve(pulls),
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


def _is_auto(preconditioner: OperatorLike) -> bool:
    return isinstance(preconditioner, str) and preconditioner == "auto"


def _without_error(maps: Maps) -> tuple[Maps, Maps]:
    return maps, Maps(*(np.zeros(each.shape) for each in maps))
