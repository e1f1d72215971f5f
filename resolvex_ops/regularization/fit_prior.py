"""Learn a prior, and the level of the noise, from the data."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from ..core.blas import serial_blas
from ..core.coerce import as_whole_operator
from ..core.errors import InputError, warn
from ..core.summary import Summary
from ..core.types import Array, OperatorLike, Seed
from ..core.unknowns import Guess
from ..solvers.dot_test import require_adjoint
from ..solvers.draws import Draws
from ..solvers.normal_equations import System
from ..solvers.problem import Problem
from .evidence import Evaluation, ExactEvidence
from .evidence_plan import log_weights, plan_for, present_rows
from .hyperparameters import Prior
from .scoring import Hyperprior, Maximum, maximize
from .stochastic_evidence import StochasticEvidence

_SCALE_REACH = math.log(1e6)  # a term this much weaker than the data is as good as absent
_OPEN_FACTOR, _OPEN_ANGLE = math.log(5), math.radians(45)  # standard errors that say nothing


@dataclass(frozen=True, eq=False, repr=False)
class PriorFit(Summary):
    """The prior under which the data are most probable.

    Attributes
    ----------
    covariance
        In the form that was given, with every ``None`` filled in. Pass it as ``prior_covariance``.
    noise_scale : float
        The factor on the errors: solve with ``weights / noise_scale``. It is 1 unless learned.
    log_evidence : float
        The log density of the data. Of two priors for the same data, the higher is the better.
    """

    covariance: Any
    noise_scale: float
    log_evidence: float
    _rows: list[tuple[str, str]]

    def _summary(self) -> tuple[str, list[tuple[str, str]], str]:
        return f"Prior with log evidence {self.log_evidence:.6g}", self._rows, ""


def fit_prior(
    Op: OperatorLike,
    data: ArrayLike,
    covariance: Any,
    *,
    weights: OperatorLike = None,
    prior: ArrayLike | None = None,
    fit_noise: bool = False,
    real_model: bool | None = None,
    rng: Seed = 0,
    show: bool = False,
) -> PriorFit:
    """Fill in every ``None`` of a prior covariance, so that the data are most probable.

    This maximizes the evidence: exactly for up to some thousands of data or of unknowns, and
    beyond that from random probes. It warns of a parameter that the data leave open.

    Parameters
    ----------
    Op, data, weights, prior, real_model
        As for :func:`lsqr`.
    covariance
        Any ``prior_covariance``, in which parameters of a :class:`Matern` may be ``None``. In
        place of a whole part or term, ``None`` is one unknown variance.
    fit_noise : bool
        Also learn a factor on the errors, 1/weights.
    rng : int or Generator
        Draws the probes, and the few data from which a first guess is made.
    show : bool
        Draw a progress bar.

    Returns
    -------
    PriorFit
        With ``covariance``, ``noise_scale`` and ``log_evidence``.
    """
    options = {"weights": weights, "prior": prior, "real_model": real_model}
    return learn(Op, data, covariance, fit_noise=fit_noise, rng=rng, show=show, **options)


def learn(
    Op: OperatorLike,
    data: ArrayLike,
    covariance: Any,
    *,
    fit_noise: bool | Guess = False,
    tolerance: float | None = None,
    rng: Seed = 0,
    show: bool = False,
    **options: Any,
) -> PriorFit:
    """:func:`fit_prior`, which may leave a ``tolerance`` of log evidence ungained."""
    problem = Problem(as_whole_operator(Op), data, **options)
    problem.require_only_data("fit_prior")
    require_adjoint(problem)
    prior, system = Prior(covariance, problem, fit_noise), System(problem)
    generator = np.random.default_rng(Draws(system, rng).seed())
    residual = system.split(problem.start.residual).astype(system.dtype)
    chosen = generator.permutation(present_rows(system))
    hyperprior = _hyperprior(prior, system, residual, generator)
    plan = plan_for(prior, system, residual, chosen, generator)
    theta = hyperprior.centre
    if isinstance(plan.evidence, StochasticEvidence) and not plan.rough:
        theta = theta + [each.easing for each in prior.parameters]
    theta = np.clip(theta, hyperprior.low, hyperprior.high)

    is_light = isinstance(plan.evidence, ExactEvidence) and plan.evidence.is_light
    bar = tqdm(desc="fit_prior", unit="evaluation", disable=not show)
    with bar, serial_blas() if is_light else nullcontext():
        try:
            for at in plan.rough if len(theta) else []:
                # Few data may send a parameter so far off that all of them cannot fetch it back.
                tether = hyperprior._replace(precision=hyperprior.precision.clip(min=0.25))
                theta = maximize(_counted(at, bar), theta, tether, 0.5).theta
            at = _counted(plan.evidence.at, bar)
            best = maximize(at, theta, hyperprior, tolerance or plan.tolerance)
        except np.linalg.LinAlgError:
            raise InputError(
                "the errors are lost in the rounding of what covariance predicts, or covariance "
                "is not positive semidefinite; check the units of both, and the weights"
            ) from None
    log_evidence = best.evaluation.value + log_weights(system, chosen, generator)
    rows = _reviewed(prior, best, hyperprior)
    if isinstance(plan.evidence, StochasticEvidence):
        rows.append(("probed", f"the log evidence is good to ± {best.evaluation.error:.2g}"))
        if not plan.evidence.is_converged:
            warn("the inner solves of fit_prior did not converge, so the fit is approximate")
    filled, noise_scale = prior.filled(best.theta), prior.noise_scale(best.theta)
    return PriorFit(filled, noise_scale, log_evidence, rows)


def _hyperprior(
    prior: Prior, system: System, residual: Array, generator: np.random.Generator
) -> Hyperprior:
    """A scale that nobody guessed starts where its term explains an equal share of the data."""
    centre, precision, low, high = (
        np.array([getattr(each, name) for each in prior.parameters], float)
        for name in ("start", "precision", "low", "high")
    )
    is_scale, count = np.isnan(centre), len(present_rows(system))
    energy = float(np.vdot(residual, residual).real) or count
    centre[is_scale] = 0
    back = system.backproject(generator.choice([-1.0, 1.0], (system.rows, 4)))
    for (family, own), (_, marks) in zip(prior.shares(centre), prior.shares(is_scale), strict=True):
        if marks[:1].any():
            fields = (family.spreading.T @ back).T.astype(system.dtype)
            seen = np.sum(family.power(fields) * family.kernel(own)) / len(fields)
            own[0] = math.log(energy / len(prior.families) / seen) / 2 if seen > 0 else 0
    if prior.fits_noise and is_scale[-1]:
        centre[-1] = math.log(0.2 * math.sqrt(energy / count))
    low[is_scale], high[is_scale] = centre[is_scale] + np.array([[-_SCALE_REACH], [_SCALE_REACH]])
    return Hyperprior(centre, precision, low, high)


def _counted(at: Callable[[Array], Evaluation], bar: tqdm) -> Callable[[Array], Evaluation]:
    def counted(theta: Array) -> Evaluation:
        evaluation = at(theta)
        bar.update()
        return evaluation

    return counted


def _reviewed(prior: Prior, best: Maximum, hyperprior: Hyperprior) -> list[tuple[str, str]]:
    """Warn of what was not learned, and describe what was."""
    if not best.converged:
        warn("fit_prior did not converge, so a better prior may exist; fix some parameters")
    errors = np.sqrt(np.linalg.inv(best.information).diagonal())
    at_limit = (best.theta == hyperprior.low) | (best.theta == hyperprior.high)
    left_open = [
        each.name
        for each, error, is_limited in zip(prior.parameters, errors, at_limit, strict=True)
        if not each.precision
        and (is_limited or error > (_OPEN_ANGLE if each.is_angle else _OPEN_FACTOR))
    ]
    if left_open:
        warn(
            f"the data leave open {', '.join(left_open)}: values far from the learned ones explain "
            "them as well. Give those yourself, or drop a term that is not needed"
        )
    terms = [(family.name, family.filled(own)) for family, own in prior.shares(best.theta)]
    rows = [
        (name, f"{term:.4g}" if isinstance(term, float) else repr(term)) for name, term in terms
    ]
    return rows + [("noise_scale", f"{prior.noise_scale(best.theta):.4g}")] * prior.fits_noise
