"""The route from a solve to its maps: exact or probed, converged or stopped."""

import functools
import time
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..core.blas import serial_blas
from ..core.blocks import BLOCK
from ..core.coerce import Matrix
from ..core.errors import InputError
from ..core.grid import Grid
from ..core.limits import LIMITS
from ..core.parts import Part
from ..core.types import OperatorLike
from ..regularization.preconditioning import as_preconditioner
from ..solvers.by_name import factors
from ..solvers.draws import Draws
from ..solvers.normal_equations import System
from ..solvers.result import record_of
from .early_stopping import Differenced, Linear, Stopped, stopped_response
from .effort import BUDGET, Effort, Notice
from .layout import layout_of, pieces_of
from .posterior.base import Exact, Inverse, Maps, Posterior, has_prior, maps_by_columns
from .posterior.converged import ConvergedProbes
from .posterior.deflation import MOST_NODES
from .posterior.exact import Terms, exact_posterior
from .posterior.inner import Inner
from .posterior.iterative import Iterative
from .posterior.precision import Precision, has_our_operators, is_ours
from .posterior.preconditioning import chosen_preconditioner
from .stopped_probes import StoppedProbes
from .subject import Subject

_FEW = 256  # unknowns or probes, up to which the work is too small to be worth a budget
_FEWEST = 100  # unknowns, up to which there are too few to judge the errors of probes by
_SHORTEST = 20  # steps that a solve is taken to have, since an appraisal has fixed costs too
_PRICE = 0.5  # of a column in a block of our operators, at most, against a product of its own
_FOREIGN_PRICE = 1.2  # Other operators loop over columns, and block CG has work of its own.
_FEWEST_SAMPLES = 6  # besides the pilot's, whatever the budget. With fewer, std comes out low.
_FEWER = "probes= or accuracy= sets the effort"


class Settings(NamedTuple):
    """The caller's choices, as they are saved."""

    method: str
    probes: int | None
    accuracy: float | None
    limit: int


@dataclass
class Plan:
    """A solve, the caller's choices, and the ``effort`` that is spent on them."""

    subject: Subject
    settings: Settings
    grid: Grid
    parts: list[Part]
    preconditioner: OperatorLike
    draws: Draws
    system: System
    show: bool | None

    def __post_init__(self) -> None:
        system, (_, probes, accuracy, _) = self.system, self.settings
        self.result, self._times = self.subject.result, list[float]()
        self._precision: Precision | None = None
        own = record_of(self.result).method.preconditioner
        if own is not None and is_auto(self.preconditioner):
            self.preconditioner = own
        if probes is None and accuracy is None and system.unknowns <= _FEW:
            probes = _FEW
        in_blocks, is_first = has_our_operators(system), not getattr(system.problem.Op, "rank", 0)
        self.notice = Notice(self.show is None and is_first)
        self._steps = max(int(self.result.history.operator_calls[-1]) // 2, _SHORTEST)
        shares = in_blocks and is_ours(self.preconditioner, own)
        price, allowed = _PRICE if in_blocks else _FOREIGN_PRICE, BUDGET * self._steps
        self.effort = Effort(probes, accuracy, bool(self.show), shares, price, allowed)

    # These are no cached properties, whose lock in Python 3.11 would hold up other threads' plans.
    @property
    def precision(self) -> Precision:
        if self._precision is None:
            self._precision = Precision(self.system, self.draws)
            self.effort.allowed -= BLOCK * self.effort.price
        return self._precision

    @property
    def _seconds(self) -> float:
        """The time of one column's product with H. The first may compile a kernel."""
        while len(self._times) < 2:
            start = time.perf_counter()
            self.system.normal(np.ones((self.system.unknowns, 1), self.system.dtype))
            self._times.append(time.perf_counter() - start)
        return min(self._times) * self.effort.price

    @property
    def _solves(self) -> float:
        """How many solves to expect."""
        effort = self.effort
        return BUDGET / effort.price if effort.is_adaptive else 2 * (effort.probes or 64)

    def response(self, stopped: bool | None) -> Stopped | None:
        """The response to describe, or ``None`` if it is that of the converged solution."""

        def announce() -> None:
            if self.show is None:
                solves = 2 * self.system.rows if self._forms_derivative else self._solves
                self.notice.expect(solves * self.result.niter * self._seconds, _FEWER)

        if self.subject.inverse is not None:
            return Linear(self.system, self.subject.inverse)
        response = stopped_response(self.system, self.result, stopped, self.draws, announce)
        self.effort.allowed -= response.work if response else 0
        return response

    @property
    def _forms_derivative(self) -> bool:
        system = self.system
        is_cheap = system.rows <= 2 * (self.effort.probes or _FEW) and not system.is_spread
        if self.subject.inverse is not None:  # one product for each datum, and no solve
            is_cheap |= system.rows * system.unknowns <= LIMITS.kept_entries
        return self.settings.method == "exact" or (self.settings.method == "auto" and is_cheap)

    def posterior(self, is_stopped: bool) -> Posterior | None:
        """H⁺, unless a solve was stopped that has nothing else to bound its model."""
        system, method, effort = self.system, self.settings.method, self.effort
        if is_stopped and not has_prior(system):
            return None
        if method != "probe":
            # Ranks must agree on the route, so their clocks can have no say in it.
            seconds = 0 if system.is_spread else self._seconds
            announce = functools.partial(self.notice.expect, remedy="method='probe' may be quicker")
            if exact := exact_posterior(
                system, Terms(method == "exact", seconds, effort.allowed, announce)
            ):
                return exact
        kinds = ("both",) if is_stopped else ("noise", "prior") if has_prior(system) else ("noise",)
        limit = self.settings.limit
        if is_stopped and effort.is_adaptive:
            # A pilot of six columns then takes half of the budget.
            limit = min(limit, 5 * max(self._steps, 60))
        # The error of the solves stays well below the scatter of the probes.
        error = min(0.12 / (effort.probes or 36) ** 0.5, (effort.accuracy or 1) / 2.5)

        def tick(seconds: float) -> None:
            # A probe takes about half of the pilot's steps.
            self.notice.expect(seconds * (BLOCK + min(self._solves, 512) / 2), _FEWER, "at least")

        def iterative(preconditioner: Any) -> Iterative:
            inner = Inner(self.precision, preconditioner)
            return Iterative(inner, ("signs", *kinds), limit, error, self.draws, tick)

        with self._own_threads():
            preconditioner = self._preconditioner()
            posterior = iterative(preconditioner)
            if posterior.has_large_null and preconditioner and is_auto(self.preconditioner):
                # It would lead to another solution than the solver's, within the null space.
                posterior = iterative(None)
        if not is_stopped:
            # A problem that was only posed, or solved in part, has not shown what a solve takes.
            effort.allowed += BUDGET * max(posterior.steps - self._steps, 0)
        effort.allowed -= posterior.work * effort.price
        return posterior

    def _own_threads(self) -> AbstractContextManager[None]:
        """Once woken, BLAS's threads would spin for longer than a block takes on ours."""
        matrices = [each for each in factors(self.system.problem.Op) if isinstance(each, Matrix)]
        needs_blas = any(isinstance(each.matrix, np.ndarray) for each in matrices)
        return serial_blas() if self.effort.shares_threads and not needs_blas else nullcontext()

    def _preconditioner(self) -> Any:
        system = self.system
        if system.problem.covariance is not None:
            if not (self.preconditioner is None or is_auto(self.preconditioner)):
                raise InputError(
                    "a prior_covariance is its own preconditioner; omit preconditioner"
                )
            return None
        if not is_auto(self.preconditioner):
            return as_preconditioner(system, self.preconditioner, self.grid)
        is_limited = self.effort.is_adaptive and self.result.niter > 0
        work = self.effort.allowed if is_limited else np.inf
        self.effort.allowed -= 3 * BLOCK
        return chosen_preconditioner(self.precision, self.grid, self.parts, self.draws, work)

    def of_solution(self, posterior: Posterior, reserve: float = 0) -> tuple[Maps, Maps]:
        """The maps of the converged solution, and their standard errors."""
        if isinstance(posterior, Exact):
            return _without_error(posterior.maps())
        assert isinstance(posterior, Iterative)
        effort = self.effort
        if self.system.unknowns <= max(2 * (effort.probes or 0), _FEWEST):
            # Every cell can have a probe of its own.
            posterior.is_appraised, effort.spent = False, effort.probes or self.system.unknowns
            maps = maps_by_columns(posterior, lambda _, units: posterior.solve(units))
            posterior.is_appraised = True
            sizes = (np.where(np.isfinite(each), abs(each), 0) for each in maps)
            sizes = (a + (a > 0) * np.median(a) if a.size else a for a in sizes)
            return maps, Maps(*(posterior.rounding * a for a in sizes))
        # Under a budget, the coarse grid may take a fifth of what is left.
        spare = (effort.allowed - reserve) / effort.price / 10 if effort.is_adaptive else np.inf
        nodes = int(np.clip(spare, 0, MOST_NODES))
        threads = effort.threads(self.system)
        with self._own_threads():
            probes = ConvergedProbes(
                posterior, self.parts, effort.planned, nodes, self.draws, threads
            )
            effort.allowed -= probes.work * effort.price
            if posterior.is_sound:
                least = (_FEWEST_SAMPLES + 0.5) * probes.cost * effort.price
                effort.allowed = max(effort.allowed, reserve + least)
            elif effort.is_adaptive:
                effort.allowed = min(effort.allowed, reserve)  # more such solves would mend nothing
            return effort.probe(probes, self.draws, reserve)

    def of_steps(self, response: Stopped, posterior: Posterior | None) -> tuple[Maps, Maps]:
        """The same for a stopped solve, whose error is the posterior's plus its shortfall."""
        system, effort = self.system, self.effort
        std, error = np.where(system.unseen(), np.inf, np.nan), np.zeros(system.unknowns)
        if posterior is not None:
            offset = abs(posterior.way_to_solution(self.result.x, roughly=True))
            first_round = 0 if self._forms_derivative else 24 * response.steps * effort.price
            converged, its_errors = self.of_solution(posterior, reserve=first_round)
            std, error = np.hypot(converged.std, offset), its_errors.std
            bounded = np.isfinite(std) & (std > 0)
            error[bounded] *= converged.std[bounded] / std[bounded]
        effort.shares_threads &= response.shares_threads
        if effort.price > 1 or (isinstance(response, Differenced) and not response.shares_threads):
            effort.price = 1
        if not self._forms_derivative:
            probes = StoppedProbes(response, self.precision, self.parts, effort.planned, self.draws)
            maps, errors = effort.probe(probes, self.draws)
        else:
            maps, errors = _without_error(response.exact_maps(effort.show))
            response.test_linearity(self.draws)
            if response.samples_noise:
                effort.probes = effort.probes or _FEW
                probes = StoppedProbes(response, self.precision, self.parts, 0, self.draws)
                sampled, its_errors = effort.probe(probes, self.draws)
                maps = maps._replace(noise_std=sampled.noise_std)
                errors = errors._replace(noise_std=its_errors.noise_std)
        return maps._replace(std=std), errors._replace(std=error)


def is_auto(preconditioner: OperatorLike) -> bool:
    return isinstance(preconditioner, str) and preconditioner == "auto"


def _without_error(maps: Maps) -> tuple[Maps, Maps]:
    return maps, Maps(*(np.zeros(each.shape) for each in maps))


class Live(NamedTuple):
    """The part of an appraisal that needs the operators."""

    inverse: Inverse
    posterior: Posterior | None


def reattached(subject: Subject, saved: dict[str, Any], grid: Grid | None, stopped: bool) -> Live:
    """The operators of a loaded appraisal, without making its maps again."""
    system = System(record_of(subject.result).problem)
    layout, grid = layout_of(system.problem, grid)
    settings, parts = (
        Settings(*(saved[name] for name in Settings._fields)),
        pieces_of(system.problem, layout, grid),
    )
    plan = Plan(
        subject, settings, grid, parts, "auto", Draws(system, saved["seed"]), system, show=False
    )
    response = plan.response(stopped)
    posterior = plan.posterior(response is not None)
    return Live(response or posterior, posterior)  # type: ignore[arg-type]
