"""Gauss-Newton, as rays need it."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from ...core.coerce import Matrix
from ...core.types import Array
from ...operators.preconditioners.smoothing import SmoothingPreconditioner
from ...operators.rays.raypath import RayPath
from ...optimize.continuation import BELOW, REACHED, STALLED
from ...optimize.gauss_newton import gauss_newton
from ...optimize.losses import outliers
from ...optimize.result import NonlinearFit, linearized, state_of
from ...optimize.tuning import Tuning
from ...solvers.result import Result
from .domain import Domain
from .forward import Forward
from .roughness import Roughness


class Outcome(StrEnum):
    """How the search for a strength ended."""

    REACHED = "reached 1"
    STALLED = "stopped improving"
    BELOW = "stayed below 1"
    GIVEN = "strength given"


@dataclass(frozen=True)
class Inversion:
    """A fit, with the ``errors`` and ``strength`` that it used."""

    forward: Forward
    fit: NonlinearFit
    errors: Array
    robust: bool
    strength: float
    outcome: Outcome

    @property
    def residuals(self) -> Array:
        point, survey = state_of(self.fit)[1], self.forward.survey
        # A pick with no weight counted as a time of zero.
        return point.residuals + survey.times * ~survey.used

    @property
    def rays(self) -> RayPath:
        return state_of(self.fit)[1].jacobian.rays

    @property
    def chi2(self) -> float:
        """Per pick, without those that a robust loss gave up on."""
        objective, point, _ = state_of(self.fit)
        return objective.misfit(point)

    @property
    def outliers(self) -> Array:
        """The picks that a robust loss gives up on, or would."""
        return outliers(self.residuals / self.errors, self.forward.survey.used)

    def linearized(self, inflation: float) -> Result:
        """The solved linear problem about the last rays, with errors that much larger."""
        objective, point, _ = state_of(self.fit)
        preconditioner = None
        if objective.tuning.preconditions:
            weights = objective.weights(point, 1.0)[0] / self.fit.strength
            preconditioner = SmoothingPreconditioner(
                point.jacobian, objective.D, weights=weights, coarse=False
            )
        return linearized(self.fit, inflation, preconditioner=preconditioner, rtol=1e-6, niter=1000)


def invert(
    forward: Forward,
    roughness: Roughness,
    velocity: Array,
    errors: Array,
    *,
    robust: bool,
    strength: float | None,
    show: bool,
) -> Inversion:
    """From a starting velocity to χ² = 1, or to the minimum at a given strength."""
    survey, active, D = forward.survey, forward.domain.active, roughness.operator
    fit = gauss_newton(
        forward,
        survey.times,
        forward.bounds.inside(-np.log(velocity)) * active,
        weights=survey.used / errors,
        regularizer=Matrix(strength * D.matrix) if strength else D,
        loss="cauchy" if robust else "squared",
        rtol=1e-4 if strength else 0.01,
        target_misfit=None if strength else 1,
        show=show,
    )
    outcomes = {REACHED: Outcome.REACHED, STALLED: Outcome.STALLED, BELOW: Outcome.BELOW}
    outcome = Outcome.GIVEN if strength else outcomes[state_of(fit)[2]]
    return Inversion(forward, fit, errors, robust, strength or fit.strength, outcome)


def tuning_for(domain: Domain, row_size: float, largest_jump: float) -> Tuning:
    """Steps for rays, under a regularizer that gives ``row_size`` for a unit jump between cells.

    Smoothing at strength κ expects its rows to have the standard deviation √χ²/κ. The search gives
    up where that means jumps of ``largest_jump`` in log slowness.
    """
    burial, active = domain.burial.ravel(), domain.active.ravel()
    return Tuning(
        largest_step=0.7,  # a factor of two in velocity
        jitter=0.03,  # times jump where a ray changes its path
        roughness_damping=10 / row_size,  # which holds a step to jumps of a tenth
        steps=12,
        patience=3,
        solve_rtol=0.03,
        preconditions=domain.grid.ndim == 2,  # in 3-D, rough solves end before a set-up has paid
        widens_loss=True,
        trend=(burial - burial[active].mean()) * active,
        strongest=5,  # beyond that, even a plain gradient is smoothed away
        weakest=1 / (largest_jump * row_size),
        stall_span=3.9,
        closeness=0.02,
        refinements=2,
        haste=0.25,
        is_quiet=True,
    )
