"""The strength of Tikhonov regularization.

References
----------
Golub, Heath and Wahba (1979), Generalized cross-validation as a method for choosing a good ridge
parameter.
Hansen (1992), Analysis of discrete ill-posed problems by means of the L-curve.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import as_choice, as_number
from ..core.coerce import as_whole_operator
from ..core.errors import InputError, warn
from ..core.summary import Summary
from ..core.types import Array, OperatorLike, Seed
from ..solvers.dot_test import require_adjoint
from ..solvers.draws import Draws
from ..solvers.model_grid import grid_of
from ..solvers.normal_equations import System
from ..solvers.problem import Problem
from .discrepancy import Stage, close_in
from .evidence import log_density
from .reduced_basis import Reduced
from .spectrum import Spectrum, Values, exact_spectrum

_POINTS = 241
_RUNG = 3.0  # the ratio of neighbouring strengths at which a large problem is solved
_REACH = 1e5
_SLACK = 1.1
_NAMES = {
    "discrepancy": "the discrepancy rule",
    "gcv": "GCV",
    "lcurve": "the L-curve",
    "evidence": "the evidence",
}


@dataclass(frozen=True, eq=False, repr=False)
class StrengthCurve(Summary):
    """A chosen strength, and the curve that it was read from.

    Attributes
    ----------
    strength : float
        The κ to use in ``regularizer=κ * D``.
    reached : bool
        Whether the rule had an answer. If not, there was a warning.
    rule : str
    strengths : array
        Ascending values of κ, for the arrays below.
    misfit : array
        χ² per datum.
    roughness : array
        ‖D(x − prior)‖.
    score : array
        What the rule looks at: the misfit, the GCV function, the L-curve's curvature, or the log
        evidence less its highest value.
    """

    strength: float
    reached: bool
    rule: str
    strengths: Array
    misfit: Array
    roughness: Array
    score: Array
    _remark: str

    def _summary(self) -> tuple[str, list[tuple[str, str]], str]:
        def chosen(values: Array) -> float:
            return np.interp(math.log(self.strength), np.log(self.strengths), values)

        rows = [
            ("misfit", f"{chosen(self.misfit):.3g} per datum"),
            ("roughness", f"{chosen(self.roughness):.3g}"),
            ("searched", f"{self.strengths[0]:.3g} to {self.strengths[-1]:.3g}"),
        ]
        return f"Strength {self.strength:.4g}, by {_NAMES[self.rule]}", rows, self._remark


class _Choice(NamedTuple):
    """A rule's answer. ``wants`` is −1 or 1 if a better one may lie below or above the range."""

    strength: float
    score: Array
    wants: int = 0
    remark: str = ""


_Rule = Callable[[Callable[[Array], Values], Array], _Choice]


def choose_strength(
    Op: OperatorLike,
    data: ArrayLike,
    regularizer: OperatorLike,
    *,
    weights: OperatorLike = None,
    damp: float = 0.0,
    prior: ArrayLike | None = None,
    real_model: bool | None = None,
    rule: str = "discrepancy",
    target_misfit: float = 1.0,
    rng: Seed = 0,
) -> StrengthCurve:
    """The κ for minimizing ‖W(Fx − d)‖² + κ²‖D(x − prior)‖² + damp²‖x − prior‖².

    A problem with few data or few unknowns is diagonalized once for all strengths. A large one is
    solved at a few, whose solutions span those in between.

    Parameters
    ----------
    Op, data, weights, damp, prior, real_model
        As for :func:`lsqr`.
    regularizer : operator or list of operators
        D, without a strength.
    rule : "discrepancy", "gcv", "lcurve" or "evidence"
        The κ at which χ² per datum is ``target_misfit``, which needs weights of 1/σ; the one that
        minimizes N·‖W(Fx − d)‖²/(N − trace R)²; the one at which log roughness against log
        misfit turns most sharply; or the one under which the data are most probable, as in
        :func:`fit_prior`, which needs weights of 1/σ too.
    target_misfit : float
        If no strength fits the data so well, the one within 10% of the best fit is returned, with
        a warning.
    rng : int or Generator
        Draws the probes for trace R, where a problem is large.

    Returns
    -------
    StrengthCurve
        ``strength``, whether the rule was ``reached``, and the arrays ``strengths``, ``misfit``,
        ``roughness`` and ``score``.
    """
    rule, target = (
        as_choice(rule, _NAMES, "rule"),
        as_number(target_misfit, "target_misfit", positive=True),
    )
    problem = Problem(
        as_whole_operator(Op),
        data,
        weights=weights,
        regularizer=regularizer,
        damp=damp,
        prior=prior,
        real_model=real_model,
    )
    if not sum(part.shape[0] for part in problem.regularizers):
        raise InputError("regularizer has no rows; for damping alone pass pylops.Identity(n)")
    problem.require_only_data("choose_strength")
    require_adjoint(problem)
    system, count = System(problem), problem.data_count
    draws, residual = Draws(system, rng), system.split(problem.start.residual[: problem.data_rows])
    curve: Spectrum | Reduced = exact_spectrum(system, residual) or Reduced(
        system, residual, grid_of(problem, None), rule in ("gcv", "evidence"), draws
    )
    rules: dict[str, _Rule] = {
        "discrepancy": partial(_discrepancy, count=count, target=target),
        "gcv": partial(_gcv, count=count),
        "lcurve": _corner,
        "evidence": partial(_evidence, curve=curve, is_complex=system.dtype.kind == "c"),
    }
    if isinstance(curve, Reduced):
        _explore(curve, rules[rule], rungs=3 if rule == "discrepancy" else 7)
    strengths = np.geomspace(*curve.bounds(), _POINTS)
    choice, values = rules[rule](curve.at, strengths), curve.at(strengths)
    if choice.remark:
        warn(choice.remark)
    if isinstance(curve, Reduced) and not curve.is_converged:
        warn("some inner solves did not converge, so the curve is approximate; add damp=")
    arrays = strengths, values.misfit / count, np.sqrt(values.roughness), choice.score
    remark = choice.remark and f"{choice.remark[0].upper()}{choice.remark[1:]}."
    return StrengthCurve(float(choice.strength), not choice.remark, rule, *arrays, remark)


def _explore(curve: Reduced, rule: _Rule, rungs: int) -> None:
    """Solve on a ladder of strengths that grows toward the rule's answer, and then at that."""
    for rung in range(rungs // 2, rungs // 2 - rungs, -1):
        curve.add(curve.balance * _RUNG ** (rung + 1))
    for _ in range(40):
        low, high = curve.bounds()
        choice = rule(curve.at, np.geomspace(low, high, _POINTS))
        strength = {-1: low / _RUNG, 0: choice.strength, 1: high * _RUNG}[choice.wants]
        is_known = np.abs(np.log(np.divide(curve.strengths, strength))).min() < 0.02
        is_far = not 1 / _REACH < strength / curve.balance < _REACH
        if is_known or is_far or (choice.wants < 0 and not curve.is_converged):
            return
        curve.add(strength)


def _discrepancy(
    at: Callable[[Array], Values], strengths: Array, count: int, target: float
) -> _Choice:
    misfit = at(strengths).misfit / count
    wants, remark = 0, ""
    if misfit[-1] < target:
        remark = (
            f"even the strongest regularization fits the data to χ² = {misfit[-1]:.3g} per datum, "
            f"below {target:g}. Either the errors are overstated, or the data need no structure"
        )
        return _Choice(strengths[-1], misfit, 1, remark)
    if misfit[0] > target:
        remark = (
            f"a χ² of {target:g} per datum cannot be reached: the best fit is {misfit[0]:.3g}, and "
            "this strength comes within 10% of that. Either the errors are understated, or the "
            "grid or the physics cannot explain the data"
        )
        # A misfit that has levelled off, after a fall, will not come down to the target.
        above = np.interp(_RUNG * strengths[0], strengths, misfit)
        is_level = above - misfit[0] < 0.01 * (misfit[0] - target) and misfit[-1] > 2 * misfit[0]
        wants, target = 0 if is_level else -1, _SLACK * misfit[0]
    if misfit[-1] <= target:
        return _Choice(strengths[-1], misfit, wants, remark)

    def solve(strength: float, *_: object) -> Stage:
        return Stage(strength, at(np.array([strength])).misfit[0] / count / target)

    above = max(int(np.argmax(misfit > target)), 1)
    stages = [Stage(strengths[k], misfit[k] / target) for k in (above, above - 1)]
    close_in(stages, solve, 1e-11, 50)
    return _Choice(stages[-1].strength, misfit, wants, remark)


def _gcv(at: Callable[[Array], Values], strengths: Array, count: int) -> _Choice:
    values = at(strengths)
    score = count * values.misfit / np.maximum(count - values.freedom, 1e-9 * count) ** 2
    best = int(score.argmin())
    if 0 < best < len(score) - 1:
        return _Choice(_parabolic_minimum(strengths, score, best), score)
    return _at_an_end(strengths, score, best, "the GCV function has no minimum")


def _evidence(
    _: Callable[[Array], Values], strengths: Array, curve: Spectrum | Reduced, is_complex: bool
) -> _Choice:
    score = log_density(*curve.evidence_terms(strengths), 0, is_complex)
    best = int(score.argmax())
    score -= score[best]
    if 0 < best < len(score) - 1:
        return _Choice(_parabolic_minimum(strengths, -score, best), score)
    return _at_an_end(strengths, score, best, "the evidence has no maximum")


def _corner(at: Callable[[Array], Values], strengths: Array) -> _Choice:
    step, tiny = 0.02, np.finfo(float).tiny
    shifted = [at(strengths * math.exp(step * k)) for k in (-1, 0, 1)]
    before, here, after = np.log(np.maximum([each[:2] for each in shifted], tiny)) / 2
    slope, bend = (after - before) / (2 * step), (after - 2 * here + before) / step**2
    speed = np.hypot(*slope)
    # Where the solution has stopped changing, the curve ends in a point whose curvature is noise.
    moves = speed > 0.01 * speed.max()
    curvature = np.zeros(len(strengths))
    curvature[moves] = (slope[0] * bend[1] - slope[1] * bend[0])[moves] / speed[moves] ** 3
    inner = curvature[1:-1]
    peaks = (
        (inner > 0) & (inner >= curvature[:-2]) & (inner >= curvature[2:]) & moves[:-2] & moves[2:]
    )
    if not peaks.any():
        best = int(np.maximum(curvature, 0).argmax())
        return _at_an_end(strengths, curvature, best, "the L-curve has no corner")
    best = 1 + int(np.where(peaks, inner, 0).argmax())
    return _Choice(_parabolic_minimum(strengths, -curvature, best), curvature)


def _at_an_end(strengths: Array, score: Array, best: int, lack: str) -> _Choice:
    remark = f"{lack} between {strengths[0]:.3g} and {strengths[-1]:.3g}; try another rule"
    return _Choice(strengths[best], score, 1 if best == len(score) - 1 else -1, remark)


def _parabolic_minimum(strengths: Array, cost: Array, best: int) -> float:
    """The lowest point of the parabola through the best strength and its neighbours."""
    left, middle, right = cost[best - 1 : best + 2]
    shift = (left - right) / (2 * (left - 2 * middle + right) or 1)
    return strengths[best] * (strengths[1] / strengths[0]) ** shift
