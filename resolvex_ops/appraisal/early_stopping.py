"""The response of a solve that was stopped early."""

import copy
import dataclasses
import math
import warnings
from collections.abc import Callable

import numpy as np
from pylops import LinearOperator
from tqdm import tqdm

from ..core.blocks import BLOCK, spans, unit_blocks
from ..core.errors import InputError, ResolvexWarning
from ..core.memory import require_memory
from ..core.types import Array
from ..linalg.block_cg import OrthogonalGradients
from ..regularization.preconditioning import adapted_preconditioner
from ..solvers import stop
from ..solvers.draws import Draws
from ..solvers.driver import Driver
from ..solvers.normal_equations import System
from ..solvers.replay import Replay
from ..solvers.result import Result, ending_of, record_of
from .posterior.base import Inverse, Maps, maps_of_matrix

# A difference steps by no more than these shares of the first residual, and of the last. The first
# may be nearly all background, which one step of the solver removes.
_STEP, _LATE_STEP = 0.01, 0.05
_CONVERGED = _LINEAR = 0.05
# Beyond these, reorthogonalizing a block costs more than its shared products save.
_BLOCK_STEPS, _BLOCK_BYTES = 40, 3e9


class Stopped(Inverse):
    """The derivative of a k-step model with respect to the weighted data."""

    _matrix: Array | None = None
    samples_noise = False  # whether scatter is found from draws of noise, not from the derivative
    steps: int  # the products with H that a response takes
    work = 0.0  # those that its set-up took
    error = 1e-5  # of a response, relative

    @property
    def is_formed(self) -> bool:
        """Whether the whole derivative is at hand."""
        return self._matrix is not None

    def invert(self, data: Array) -> Array:
        return self._respond(data) if self._matrix is None else self._matrix @ data

    def invert_adjoint(self, models: Array) -> Array:
        if self._matrix is None:
            return self._respond_adjoint(models)
        return (self._matrix.T @ models.conj()).conj()

    @property
    def shares_threads(self) -> bool:
        """Whether threads may find responses at once. A whole solve keeps state of its own."""
        return False

    def nudge(self, data: Array) -> Array:
        """The same as ``invert``, but for errors that do not change sign with the data."""
        return self.invert(data)

    def test_linearity(self, draws: Draws) -> None:
        """Set ``samples_noise``, once the whole derivative is known."""

    def respond_to_noise(self, noise: Array) -> Array:
        """How the model changes when this noise is added to the data."""
        return self.invert(noise)

    def exact_maps(self, show: bool) -> Maps:
        """Form the whole derivative, a datum at a time."""
        system = self.system
        n, m = system.unknowns, system.rows
        if system.is_spread:
            raise InputError("data that are spread over ranks need method='probe'")
        what = f"the derivative of {n:,} unknowns by {m:,} data"
        require_memory(3.0 * system.dtype.itemsize * n * m, what, "use method='probe'")
        matrix = np.empty((n, m), system.dtype)
        with tqdm(total=m, desc="appraise", unit="datum", disable=not show) as bar:
            for span, units in unit_blocks(m):
                matrix[:, span] = self._respond(units)
                bar.update(units.shape[1])
        self._matrix = matrix
        return maps_of_matrix(
            system, np.arange(n), matrix, system.data_matrix(), np.full(n, np.nan)
        )

    def _respond(self, data: Array) -> Array:
        raise NotImplementedError

    def _respond_adjoint(self, models: Array) -> Array:
        raise NotImplementedError


class Linear(Stopped):
    """An inverse that is its own derivative, given as an operator on the rows of B."""

    def __init__(self, system: System, inverse: LinearOperator) -> None:
        self.system, self._inverse, self.steps = system, inverse, 1

    def _respond(self, data: Array) -> Array:
        return self._inverse.matmat(data)

    def _respond_adjoint(self, models: Array) -> Array:
        return self._inverse.rmatmat(models)


class Swept(Stopped):
    """Richardson, SIRT and ART are linear in the data, so a replay is their derivative."""

    def __init__(self, system: System, result: Result) -> None:
        self.system, self.steps, sweep = system, result.niter, record_of(result).method.sweep
        assert sweep is not None
        weighted_already = copy.copy(system.problem)
        weighted_already.weighting = None
        self._replay = Replay(weighted_already, sweep(system.problem), result.niter).inverse()

    def _respond(self, data: Array) -> Array:
        models = self._replay.matmat(self.system.joined(data))
        return models if self.system.dtype.kind == "c" else models.real

    def _respond_adjoint(self, models: Array) -> Array:
        return self.system.split(self._replay.rmatmat(models))


class Differenced(Stopped):
    """Krylov steps depend on the data, so the whole solve is repeated on nearby data."""

    samples_noise = True
    error = 0.005  # differences over other steps differ by about as much

    def __init__(self, system: System, result: Result) -> None:
        self.system, self.steps = system, result.niter
        problem, self._method = system.problem, record_of(result).method
        if self._method.factors:
            # Lost orthogonality would amplify rounding into the differences.
            self._method = dataclasses.replace(self._method, reorthogonalize="full")
        repeated = self._run(problem.rhs, self.steps)
        if self._method.factors and not record_of(result).basis.is_full:
            # It also delays a solve, so fewer steps with it may give the model that was returned.
            costs = repeated.history.misfit + repeated.history.penalty
            reached = result.history.misfit[-1] + result.history.penalty[-1]
            self.steps = len(costs) - 1 - int(np.argmin(abs(costs - reached)[::-1]))
        is_same = self.steps == result.niter
        self._centre = (repeated if is_same else self._run(problem.rhs, self.steps)).x.ravel()
        self._size = problem.norm(problem.start.residual)
        left = problem.norm(problem.point_at(self._centre).residual) / (self._size or 1)
        self._step = min(max(_LATE_STEP * left, problem.eps ** (1 / 3)), _STEP)
        self._in_blocks = self._blocks_agree()
        self.work = (2 + self._in_blocks - is_same) * self.steps

    def test_linearity(self, draws: Draws) -> None:
        noise = draws.data(BLOCK)
        sampled, derived = self.respond_to_noise(noise).std(axis=1), self.invert(noise).std(axis=1)
        self.samples_noise = bool(
            np.linalg.norm(sampled - derived) > _LINEAR * np.linalg.norm(sampled)
        )

    def respond_to_noise(self, noise: Array) -> Array:
        return self._differences(noise, self._noise_steps(noise, self._step), (1,))

    def has_converged(self, draws: Draws) -> bool:
        """Whether many more steps would change neither the model nor its response to noise."""
        noise, self.work = draws.data(1), self.work + 3 * self.steps + 10
        change = noise[:, 0] * self._noise_steps(noise, _STEP)
        longer = 2 * self.steps + 10
        further = self._run(self.system.problem.rhs, longer)
        if further.niter < longer and not ending_of(further).solved:
            return False  # it has run out of directions, short of the minimum
        centre, nudged = further.x.ravel(), self._model(change, self.steps)
        # This follows from the test below, and spares most solves its longer run.
        if np.linalg.norm(centre - self._centre) > 2 * _CONVERGED * np.linalg.norm(
            nudged - self._centre
        ):
            return False
        moved, self.work = self._model(change, longer), self.work + longer
        drifts = centre - self._centre, moved - nudged
        return max(map(np.linalg.norm, drifts)) <= _CONVERGED * np.linalg.norm(moved - centre)

    def _noise_steps(self, noise: Array, otherwise: float) -> Array:
        """Noise at its true size, if the weights give one and it does not drown the data."""
        norms = self._norms(noise)
        if self.system.problem.weights is None:
            return otherwise * self._size / norms
        return np.minimum(1, self._size / norms)

    @property
    def shares_threads(self) -> bool:
        return self._in_blocks

    def nudge(self, data: Array) -> Array:
        return self._differences(data, self._step * self._size / self._norms(data), (1,))

    def _respond(self, data: Array) -> Array:
        phases = (1, -1, 1j, -1j) if self.system.dtype.kind == "c" else (1, -1)
        return self._differences(data, self._step * self._size / self._norms(data), phases)

    def _respond_adjoint(self, models: Array) -> Array:
        raise InputError(
            "a stopped Krylov solve that was probed gives the columns of its resolution, but not "
            "the rows; use point_spread, or appraise with method='exact'"
        )

    def _differences(self, data: Array, steps: Array, phases: tuple[complex, ...]) -> Array:
        responses = np.zeros((self.system.unknowns, data.shape[1]), self.system.dtype)
        for span in spans(data.shape[1]):
            for phase in phases:
                moved = self._models(data[:, span] * (phase * steps[span]))
                responses[:, span] += (moved - self._centre[:, None]) / phase
        return responses / (len(phases) * np.where(steps > 0, steps, np.inf))

    def _models(self, changes: Array) -> Array:
        if self._in_blocks:
            return self._block_of_models(changes)
        return np.column_stack([self._model(change, self.steps) for change in changes.T])

    def _block_of_models(self, changes: Array) -> Array:
        """LSQR, CGLS and Lanczos take the same steps as CG, which can take them in blocks."""
        system, start = self.system, self.system.problem.start
        gradients = start.gradient.astype(system.dtype)[:, None] + system.backproject(changes)
        preconditioner = adapted_preconditioner(system, self._method.preconditioner)
        solver = OrthogonalGradients(system.normal, preconditioner, gradients, self.steps)
        return start.x[:, None] + solver.run(100 * system.problem.eps, self.steps)

    def _blocks_agree(self) -> bool:
        method, system = self._method, self.system
        size = 2 * BLOCK * self.steps * system.unknowns * system.dtype.itemsize
        is_plain = bool(method.factors) and method.preconditioner_steps is None
        is_plain &= system.problem.covariance is None
        if not (is_plain and self.steps <= _BLOCK_STEPS and size < _BLOCK_BYTES):
            return False
        model = self._block_of_models(np.zeros((system.rows, 1)))[:, 0]
        travelled = np.linalg.norm(self._centre - system.problem.start.x)
        return bool(np.linalg.norm(model - self._centre) <= 1e-3 * _STEP * travelled)

    def _norms(self, data: Array) -> Array:
        squares = np.square(np.linalg.norm(data, axis=0), dtype=float)
        norms = np.sqrt(self.system.problem.sum_over_data(squares))
        return np.where(norms > 0, norms, math.inf)

    def _model(self, change: Array, steps: int) -> Array:
        rhs = self.system.problem.rhs.copy()
        rhs[: self.system.problem.data_rows] += self.system.joined(change)
        return self._run(rhs, steps).x.ravel()

    def _run(self, rhs: Array, steps: int) -> Result:
        problem = self.system.problem.with_rhs(rhs)
        with warnings.catch_warnings():
            # The caller has heard each of them from the solve itself.
            warnings.simplefilter("ignore", ResolvexWarning)
            result = Driver(self._method, problem, niter=steps, rtol=0, keep_basis=False).run()
        require_sound(result, "repeated on nearby data, the solve")
        return result


def stopped_response(
    system: System, result: Result, stopped: bool | None, draws: Draws, announce: Callable[[], None]
) -> Stopped | None:
    """The response to describe, or ``None`` if it is that of the converged solution.

    ``announce`` is called before any solve is repeated.
    """
    method, solved = record_of(result).method, is_solved(result)
    if stopped is False:
        return None
    require_sound(result, "the solve")
    if method.sweep:
        # SIRT and ART weigh the data in their own way, however long they run.
        is_least_squares = method.on_false_convergence is stop.NO_PROGRESS
        solved &= is_least_squares
    if solved and not stopped:
        return None
    announce()
    if method.sweep:
        return Swept(system, result)
    response = Differenced(system, result)
    return response if stopped or not response.has_converged(draws) else None


def is_solved(result: Result) -> bool:
    """Whether a solve plainly reached the minimum. A loose ``rtol`` only stops it early."""
    record = record_of(result)
    gradient = result.history.gradient_norm[-1] / (record.gradient_scale or 1)
    if result.converged:
        return gradient <= max(1e-9, 10 * record.problem.eps)
    return ending_of(result).solved or (gradient <= 1e-9 and not record.method.sweep)


def require_sound(result: Result, what: str) -> None:
    if result.stop in (stop.Stop.BREAKDOWN, stop.Stop.NON_FINITE):
        raise InputError(f"{what} ended as '{result.stop}'. {ending_of(result).advice}")
