"""Nonlinear least squares, for any physics that can give its Jacobian."""

import math
from collections.abc import Callable, Iterable, Mapping

from numpy.typing import ArrayLike

from ..core.checks import as_count, as_number
from ..core.errors import InputError, warn
from ..core.operator import adjoint
from ..core.types import Array, OperatorLike
from ..solvers import stop
from ..solvers.callbacks import Callback, Observers
from ..solvers.record import Entry
from ..solvers.result import history_of
from ..solvers.stop import Ending, Halt, Stop
from .continuation import BELOW, Search, cool
from .covariance import ObjectiveInPrior
from .derivative_test import jacobian_mismatch
from .levenberg_marquardt import LevenbergMarquardt
from .losses import SQUARED, Loss, as_loss
from .objective import Objective
from .result import NonlinearFit

Limits = tuple[ArrayLike | None, ArrayLike | None]

_LIMIT = Ending(Stop.ITERATION_LIMIT, "Raise niter, or go on with x0=fit.x.")
_WRONG_JACOBIAN = (
    "The predictions do not change as the jacobian says (they differ by {:.0%}), so it is probably "
    "wrong, and any error bars with it. Check it against finite differences, and its adjoint with "
    "pylops.utils.dottest."
)
_STAGNATED = (
    "Steps gain nothing, yet the gradient is not small. Check that forward is smooth and its "
    "jacobian right, or start elsewhere."
)


def gauss_newton(
    forward: Callable[[Array], tuple[ArrayLike, OperatorLike]] | OperatorLike,
    data: ArrayLike,
    x0: ArrayLike,
    *,
    weights: OperatorLike = None,
    regularizer: OperatorLike = None,
    damp: float = 0.0,
    prior: ArrayLike | None = None,
    prior_covariance: OperatorLike = None,
    bounds: Limits | Mapping[str, Limits] | None = None,
    loss: str = "squared",
    loss_scale: float | None = None,
    penalty_norm: float = 2,
    niter: int | None = None,
    rtol: float | None = None,
    target_misfit: float | None = None,
    callbacks: Callback | Iterable[Callback] | None = None,
    show: bool = False,
) -> NonlinearFit:
    """Minimize Σ loss(W(f(x) − d)) + Σ|κD(x − prior)|ᵖ + damp²‖x − prior‖² by damped steps.

    Where ``forward`` raises or predicts NaN at a trial model, the step is shortened. At the end the
    Jacobian is checked against the predictions, with a warning if they disagree.

    Parameters
    ----------
    forward : function or operator
        ``forward(x)`` returns ``(predicted, jacobian)``. The Jacobian is an operator or a matrix,
        of which only products are used. A linear operator may stand for the function.
    data : array
        d, flat or shaped.
    x0 : array
        The first model. It gives the model's shape, and is moved within the bounds.
    weights, damp, prior, callbacks, show
        As for :func:`lsqr`.
    regularizer : operator or list of operators, optional
        D.
    prior_covariance : optional
        C, as for :func:`lsqr`. It adds (x − prior)'C⁻¹(x − prior), and ``x0`` is then only the
        first model to linearize about. Bounds then bend the model, which never quite meets them.
    bounds : (low, high) or dict, optional
        Numbers or arrays. None or infinity leaves a side open. A dict gives such a pair for some
        named parts; with a function, ``x0`` must then be a dict too.
    loss : "squared", "huber", "cauchy" or "absolute"
        Of a residual r: r²; r² up to s and 2s|r| − s² beyond; s²·log(1 + r²/s²); or ``|r|``.
    loss_scale : float, optional
        s. By default 1.345 for Huber's loss and 2.385 for Cauchy's.
    penalty_norm : float
        p, above 0 and up to 2. With first differences, 1 is total variation.
    niter : int, optional
        The most steps to take, 1000 by default.
    rtol : float, optional
        Converged means that less than this share of the objective is left to gain. By default
        1e-14, or 1e-8 in single precision and with an absolute loss or a p below 2.
    target_misfit : float, optional
        Search for the κ at which χ² per datum is this. A robust loss leaves its outliers out of
        that χ². With no regularizer, C becomes C/κ²; with neither, stop once χ² has fallen so far.

    Returns
    -------
    NonlinearFit
        With ``x``, ``converged``, ``strength``, ``stop`` and ``history``.
    """
    if (p := as_number(penalty_norm, "penalty_norm", positive=True)) > 2:
        raise InputError(f"penalty_norm must be above 0 and at most 2, not {p:g}")
    limit = 1000 if niter is None else as_count(niter, "niter")
    if target_misfit is not None:
        target_misfit = as_number(target_misfit, "target_misfit", positive=True)
    linear = {"weights": weights, "regularizer": regularizer, "damp": damp, "prior": prior}
    linear |= {"prior_covariance": prior_covariance}
    kind = Objective if prior_covariance is None else ObjectiveInPrior
    objective = kind(forward, data, x0, bounds, as_loss(loss, loss_scale), Loss(p), **linear)
    is_coarse = objective.eps > 1e-10 or objective.loss.has_corner or objective.penalty.has_corner
    rtol = (1e-8 if is_coarse else 1e-14) if rtol is None else as_number(rtol, "rtol")
    observers = Observers(callbacks, objective.problem, show)
    return _Run(objective, observers, limit, target_misfit, max(rtol, 1e-300)).fit()


class _Run:
    """Stopping, history, callbacks and interrupts, around the steps."""

    def __init__(
        self,
        objective: Objective,
        observers: Observers,
        limit: int,
        target: float | None,
        rtol: float,
    ) -> None:
        self._objective, self._observers = objective, observers
        self._limit, self._target, self._rtol = limit, target, rtol
        self._steps = LevenbergMarquardt(objective, self._after_step)
        self._entries = [self._entry()]

    def fit(self) -> NonlinearFit:
        try:
            self._observers.begin("gauss_newton", 0, None, self._model(), self._norm())
            ending = self._minimize()
            self._observers.end(self._model())
        except KeyboardInterrupt as interrupt:
            interrupt.result = self._result(stop.INTERRUPTED)  # type: ignore[attr-defined]
            interrupt.add_note("The fit so far is this exception's .result.")
            raise
        finally:
            self._observers.close()
        if not self._objective.tuning.is_quiet:
            ending = self._checked(ending)
        return self._result(ending)

    def _minimize(self) -> Ending:
        try:
            self._require_more()
            if self._target is not None and self._objective.has_strength:
                return Search(self._steps, self._target, self._rtol).run()
            cool(self._steps, self._rtol)
        except Halt as halt:
            return halt.ending
        return stop.CONVERGED

    def _after_step(self) -> None:
        self._entries.append(self._entry())
        if self._observers.after_step(self._model(), self._norm(), self._entries[-1].misfit):
            raise Halt(stop.CALLBACK)
        self._require_more()

    def _require_more(self) -> None:
        if self._target and not self._objective.has_strength and self._steps.misfit <= self._target:
            raise Halt(stop.MISFIT_REACHED)
        if len(self._entries) > self._limit:
            raise Halt(_LIMIT)

    def _checked(self, ending: Ending) -> Ending:
        """Believe neither the Jacobian nor a claim of convergence."""
        steps = self._steps
        if ending.stop is Stop.CALLBACK or not self._limit:
            return ending
        error, is_wrong = jacobian_mismatch(self._objective, steps.point, steps.directions.scale)
        if is_wrong:
            ending = Ending(Stop.BREAKDOWN, _WRONG_JACOBIAN.format(error))
        elif ending.solved and not steps.is_stationary(self._rtol, error):
            ending = Ending(Stop.STAGNATED, _STAGNATED)
            if steps.failure:
                advice = (
                    f"The last trial model failed ({steps.failure!r}); give bounds that avoid it."
                )
                ending = Ending(Stop.NON_FINITE, advice)
        if ending.stop in (Stop.BREAKDOWN, Stop.NON_FINITE, Stop.STAGNATED) or ending is BELOW:
            warn(f"gauss_newton stopped after {len(self._entries) - 1} steps. {ending.advice}")
        return ending

    def _entry(self) -> Entry:
        objective, point, strength = self._objective, self._steps.point, self._steps.strength
        scaled, rough, damped = objective.terms(point.x, point.residuals)
        weights, rows = objective.weights(point, strength)
        gradient = objective.unknowns(adjoint(point.jacobian, weights**2 * point.residuals))
        gradient = gradient - objective.problem.damp * damped
        if objective.D is not None:
            gradient = gradient - adjoint(objective.D, rows**2 * rough)
        gradient = gradient.real if objective.problem.real_model else gradient
        size = objective.gradient_norm(gradient, point.x, strength)
        penalty = objective.penalty.total(strength * rough) + SQUARED.total(damped)
        penalty += objective.prior_term(point.x, strength)
        count = objective.problem.data_count
        return Entry(SQUARED.total(scaled) / count, penalty / count, size, self._steps.calls)

    def _model(self) -> Array:
        return self._objective.model(self._steps.point.x)

    def _norm(self) -> float:
        last = self._entries[-1]
        return math.sqrt((last.misfit + last.penalty) * self._objective.problem.data_count)

    def _result(self, ending: Ending) -> NonlinearFit:
        steps, history = self._steps, history_of([*self._entries[:-1], self._entry()])
        x = self._model().reshape(self._objective.shape).copy()
        niter = len(self._entries) - 1
        return NonlinearFit(
            x, float(steps.strength), niter, history, self._objective, steps.point, ending
        )
