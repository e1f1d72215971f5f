"""Hybrid LSQR: Tikhonov regularization whose strength is chosen while the solver runs.

References
----------
Chung and Gazzola (2024), Computational methods for large-scale inverse problems: a survey on hybrid
projection methods.
Golub and von Matt (1997), Generalized cross-validation for large-scale problems.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ...core.checks import as_choice, as_count, as_number
from ...core.errors import InputError, warn
from ...core.stack import Stack
from ...core.types import Array, OperatorLike, Seed
from .. import stop
from ..basis import Basis
from ..callbacks import Callback, Observers
from ..dot_test import require_adjoint
from ..draws import Draws
from ..method import Method
from ..normal_equations import System
from ..problem import Problem
from ..projection import Modes, Projection
from ..record import Entry, Record, Snapshot
from ..registry import REGISTRY
from ..result import Result, result_of
from . import lsqr  # noqa: F401  Its recurrence repeats a hybrid solve at the chosen strength.

_STRENGTHS = np.geomspace(1e-7, 1e3, 401)  # times the natural one; squares beyond are rounding
_MOST_STEPS = 500  # after which the small problem, of cubic cost, outweighs the products
_LOOK_BACK = 5  # steps over which the model must have come to rest
_MOST_RISE = 1.5  # where the model takes up most of the data, GCV's own choice is the better
_UNSETTLED = stop.Ending(
    stop.Stop.ITERATION_LIMIT, "The model or its strength was still changing. Raise niter."
)
_UNREACHED = stop.Ending(
    stop.Stop.STAGNATED,
    "No strength fits the data to target_misfit. Either the errors are understated, or the model "
    "cannot explain the data; try rule='gcv'.",
)


def hybrid_lsqr(
    Op: OperatorLike,
    data: ArrayLike,
    *,
    weights: OperatorLike = None,
    prior: ArrayLike | None = None,
    prior_covariance: OperatorLike = None,
    regularizer: OperatorLike = None,
    real_model: bool | None = None,
    rule: str = "gcv",
    target_misfit: float = 1.0,
    niter: int | None = None,
    rtol: float = 3e-3,
    rng: Seed = 0,
    callbacks: Callback | Iterable[Callback] | None = None,
    show: bool = False,
) -> Result:
    """Regularize with a strength κ that is chosen anew at each step, and stop once both settle.

    κ multiplies the regularizer. Without one it makes the covariance C/κ², and without either it is
    the ``damp``. The result is that of the last κ, which is its ``strength``.

    Parameters
    ----------
    Op, data, weights, prior, prior_covariance, regularizer, real_model, callbacks, show
        As for :func:`lsqr`.
    rule : "gcv" or "discrepancy"
        Generalized cross-validation estimates the level of the noise, and the data are fitted to
        that; it costs a second solve, of random data. The discrepancy rule fits them to
        ``target_misfit``, and needs weights of 1/σ.
    target_misfit : float
        χ² per datum, for the discrepancy rule.
    niter : int, optional
        The most steps to take, 500 by default. Every step's vectors are kept.
    rtol : float
        Stop once five steps have changed the model by less than this share.
    rng : int or Generator
        Draws the random data.
    """
    as_choice(rule, ("gcv", "discrepancy"), "rule")
    target = as_number(target_misfit, "target_misfit", positive=True)
    limit = _MOST_STEPS if niter is None else as_count(niter, "niter")
    options = {"weights": weights, "prior": prior, "real_model": real_model}
    given = Problem(Op, data, regularizer=regularizer, prior_covariance=prior_covariance, **options)
    given.require_only_data("hybrid_lsqr")
    require_adjoint(given)
    plain, penalty = given.with_penalties([], 0.0, given.covariance), None
    if given.regularizers:
        D = Stack([given.adapt(part, "regularizer") for part in given.regularizers])
        if not D.shape[0]:
            raise InputError("regularizer has no rows; omit it for damping alone")
        penalty = Problem(D, np.zeros(D.shape[0], given.data_dtype), real_model=given.real_model)
    project = partial(Projection, plain, penalty)
    space = project(plain.start.residual)
    choose: Callable[[Modes, Array], float] = partial(_fitting, misfit=target * plain.data_count)
    if rule == "gcv":
        system = System(plain)
        signs = np.sign(Draws(system, rng).data(1).real)
        if plain.has_diagonal_weights:
            signs[np.resize(plain.weights, len(signs)) == 0] = 0
        choose = _CrossValidation(project(system.joined(signs)[:, 0]), plain.data_count)
    search = _Search(plain, space, choose, as_number(rtol, "rtol"))
    observers = Observers(callbacks, plain, show)
    try:
        ending = search.run(limit, observers)
    except stop.Halt as halt:
        ending = halt.ending
    except KeyboardInterrupt as interrupt:
        interrupt.result = search.result(given, stop.INTERRUPTED)  # type: ignore[attr-defined]
        interrupt.add_note("The result so far is this exception's .result.")
        raise
    finally:
        observers.close()
    if ending.solved and rule == "discrepancy" and search.misfit > 1.001 * target:
        ending = _UNREACHED
    if ending in (_UNREACHED, stop.NON_FINITE):
        warn(f"hybrid_lsqr stopped after {len(search.y)} steps. {ending.advice}")
    return search.result(given, ending)


def _fitting(modes: Modes, strengths: Array, misfit: float) -> float:
    """The strength that gives this misfit, or else the nearest end of the range."""
    for _ in range(3):
        above = int(np.searchsorted(modes.misfit(strengths), misfit))
        if above in (0, len(strengths)):
            break
        strengths = np.geomspace(strengths[above - 1], strengths[above], 41)
    return float(strengths[min(above, len(strengths) - 1)])


def _plain(length: Any, column: Array) -> tuple[Any, Any]:
    """Numbers as a file can hold them, which for complex ones is in arrays."""
    return (np.array(length), column) if column.dtype.kind == "c" else (length, tuple(column))


class _CrossValidation:
    """The fit of random signs tells how many degrees of freedom a strength leaves the model.

    At its minimum GCV predicts the data best, but lets through more noise than is best for the
    model. So the misfit there only serves to estimate the noise.
    """

    def __init__(self, probe: Projection, count: int) -> None:
        self._probe, self._count = probe, count
        self._modes: Modes | None = None
        self._before: Modes | None = None
        self._is_settled = False

    def __call__(self, modes: Modes, strengths: Array) -> float:
        probe, before = self._probe, self._modes
        if not (probe.is_complete or self._is_settled):
            probe.grow()
            self._modes = probe.modes()
        if self._modes is None:
            return float(strengths[0])
        misfit, left = modes.misfit(strengths), (1 - self._modes.explained(strengths)).clip(1e-9)
        # Near a perfect fit the score is one rounding error over another.
        best = int(np.where(left > 1e-4, misfit / left**2, np.inf).argmin())
        if self._modes is not before:
            probe.aim(self._modes.solution(strengths[best]), strengths[best])
            self._before = before
        if self._before is not None:
            last = 1 - self._before.explained(strengths[best : best + 1])[0]
            self._is_settled = last - left[best] < 1e-3 * min(left[best], 1 - left[best])
        return _fitting(modes, strengths, misfit[best] * min(1 / left[best], _MOST_RISE))


class _Search:
    """The steps. ``y`` mixes the subspace's vectors into the model at the latest ``strength``."""

    def __init__(self, problem: Problem, space: Projection, choose: Any, rtol: float) -> None:
        self._problem, self._space, self._choose, self._rtol = problem, space, choose, rtol
        self.y, self.strength = np.zeros(0), 1.0
        self.misfit = space.beta**2 / problem.data_count
        self._calls, self._gradient = [problem.calls], problem.gradient_norm(problem.start.gradient)

    def run(self, limit: int, observers: Observers) -> stop.Ending:
        space, problem, earlier = self._space, self._problem, []
        observers.begin("hybrid_lsqr", 0, None, self._model(), space.beta)
        ending = stop.CONVERGED
        while not space.is_complete:
            if len(self.y) == limit:
                ending = _UNSETTLED
                break
            earlier.append(self.y)
            space.grow()
            modes = space.modes()
            strength = self._choose(modes, space.natural_strength() * _STRENGTHS)
            y = modes.solution(strength)
            self._gradient = space.aim(y, strength)
            self._calls.append(problem.calls)
            self.y, self.strength = y, strength
            self.misfit = float(modes.misfit(np.array([strength]))[0]) / problem.data_count
            x = self._model() if observers.any else y
            is_wished = observers.after_step(
                x, math.sqrt(self.misfit * problem.data_count), self.misfit
            )
            if observers.any and problem.sum_over_data(np.array([float(is_wished)]))[0]:
                ending = stop.CALLBACK
                break
            if len(earlier) >= _LOOK_BACK:
                change = y - np.pad(earlier[-_LOOK_BACK], (0, _LOOK_BACK))
                if np.linalg.norm(change) < self._rtol * np.linalg.norm(y):
                    break
        observers.end(self._model())
        return ending

    def _model(self) -> Array:
        start, space = self._problem.start.x, self._space
        return (
            start + space.times(space.Z[:, : len(self.y)], self.y) if len(self.y) else start.copy()
        )

    @property
    def _shrinking(self) -> float:
        """What makes the axes unit vectors for C/κ², where it is C that takes the strength."""
        is_scaled = self._problem.covariance is not None and not self._space.has_penalty
        return 1 / self.strength if is_scaled else 1.0

    def result(self, given: Problem, ending: stop.Ending) -> Result:
        """The record of a solve that had the last strength from the start, and the same axes."""
        space, steps, strength = self._space, len(self.y), self.strength
        problem = given.at_strength(strength)
        B, rough = space.factor[: steps + 1, :steps], space.roughness[:steps, :steps]
        values, vectors = np.linalg.eigh(rough)
        rows = [B, strength * np.sqrt(values.clip(min=0))[:, None] * vectors.conj().T]
        if given.regularizers and given.covariance is not None:
            rows.append(np.eye(steps))
        Q, R = np.linalg.qr(np.vstack(rows))
        signs = np.sign(R.diagonal().real)
        Q, R = Q * signs, signs[:, None] * R * self._shrinking
        lengths = space.beta * Q[0].conj()
        entries, last = [], self._gradient * self._shrinking
        for k in range(steps + 1):
            residual = Q[:, :k] @ lengths[:k] - space.beta * np.eye(len(Q))[0]
            squares = [np.linalg.norm(each) ** 2 for each in np.split(residual, [steps + 1])]
            gradient = np.linalg.norm(R[k:].conj().T @ lengths[k:]) if k < steps else last
            step = (*_plain(lengths[k - 1], R[:k, k - 1]), k) if k else ()
            misfit, penalty = np.divide(squares, problem.data_count)
            entries.append(Entry(misfit, penalty, float(gradient), self._calls[k], *step))
        return result_of(
            self._record(problem, Q, R, entries), Snapshot(steps, self._model()), ending
        )

    def _record(self, problem: Problem, Q: Array, R: Array, entries: list[Entry]) -> Record:
        space, steps = self._space, len(R)
        method = Method("hybrid_lsqr", REGISTRY["lsqr"].steps, "full", factors=("tridiagonal",))
        basis = Basis(problem, True, "full", None, False)
        if steps:
            Z = space.Z[:, :steps] * self._shrinking
            images = [space.times(space.basis.data.columns()[:, : steps + 1], Q[: steps + 1])]
            directions = space.times(Z, scipy.linalg.solve_triangular(R, np.eye(steps)))
            images += [part.matmat(directions) for part in problem.penalties]
            basis.model.restore([Z.T, steps, 0])
            basis.data.restore([np.vstack(images).T, steps, 0])
            if basis.keeps_gradients:
                rows = space.basis.gradients.rows[:steps] / self._shrinking
                basis.gradients.restore([rows, steps, 0])
        scale = entries[0].gradient_norm
        return Record(problem, method, basis, scale, False, entries, strength=self.strength)


REGISTRY["hybrid_lsqr"] = REGISTRY["lsqr"]
