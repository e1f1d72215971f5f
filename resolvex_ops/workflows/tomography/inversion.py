"""Gauss-Newton, as rays need it, under each kind of prior."""

from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from ...core.coerce import Matrix
from ...core.types import Array
from ...operators.rays.raypath import RayPath
from ...optimize.continuation import BELOW, REACHED, STALLED
from ...optimize.gauss_newton import gauss_newton
from ...optimize.losses import outliers
from ...optimize.result import NonlinearFit, state_of
from ...optimize.tuning import Tuning
from .domain import Domain
from .forward import Forward, Jacobian, LayeredForward
from .joint import Joint, observed
from .layers import Layers
from .roughness import Roughness

# The power of a blocky model's gradients. At 1, a ramp would cost no more than a step.
_BLOCKY_NORM = 0.7


class Outcome(StrEnum):
    """How the search for a strength ended."""

    REACHED = "reached 1"
    STALLED = "stopped improving"
    BELOW = "stayed below 1"
    GIVEN = "strength given"
    PROBABLE = "most probable"


@dataclass(frozen=True)
class Inversion:
    """A fit of one ``kind`` of model, with the ``errors`` and ``strength`` that it used.

    ``unknowns`` and ``jacobian`` are the cells'.
    """

    kind: str
    forward: Forward
    fit: NonlinearFit
    errors: Array
    robust: bool
    unknowns: Array
    predicted: Array
    jacobian: Jacobian
    outcome: Outcome = Outcome.PROBABLE
    strength: float = 1.0
    layers: Layers | None = None
    inflation: float = 1.0

    @property
    def model(self) -> Array:
        """Log slowness."""
        return self.forward.model(self.unknowns)

    @property
    def residuals(self) -> Array:
        return self.forward.survey.times - self.predicted

    @property
    def rays(self) -> RayPath:
        return self.jacobian.rays

    @property
    def coverage(self) -> Array:
        """The length of the fitted picks' rays in each cell."""
        return self.rays.rmatvec(self.forward.survey.used.astype(float)).reshape(
            self.unknowns.shape
        )

    @cached_property
    def sensitivity(self) -> scipy.sparse.csr_array:
        """The change of each time with ``model``, whatever the bounds."""
        slowness = self.forward.slowness(self.unknowns)
        return scipy.sparse.csr_array(self.forward.jacobian(self.rays, slowness).tosparse())

    @cached_property
    def columns(self) -> scipy.sparse.csr_array:
        """The same with the delays and the anisotropy."""
        return self.forward.columns(self.unknowns, self.rays)

    @property
    def weights(self) -> Array:
        """One over each error, and less for a pick that a robust loss distrusts."""
        objective, point, _ = state_of(self.fit)
        trust = objective.loss.weights(objective.scales * point.residuals)[: len(self.errors)]
        return trust * self.forward.survey.used / self.errors

    @property
    def chi2(self) -> float:
        """Per pick, without those that a robust loss gave up on."""
        kept = self.forward.survey.used & ~(self.outliers & self.robust)
        return float(np.mean((self.residuals / self.errors)[kept] ** 2))

    @property
    def outliers(self) -> Array:
        """The picks that a robust loss gives up on, or would."""
        return outliers(self.residuals / self.errors, self.forward.survey.used)

    def inflated(self, factor: float) -> "Inversion":
        """With larger errors. This scales the whole objective, and so leaves the model as it is."""
        errors, strength = factor * self.errors, self.strength / factor
        return replace(self, errors=errors, strength=strength, inflation=factor)


@dataclass(frozen=True)
class Inverter:
    """What every kind of model shares: the physics, the picks' errors and the loss.

    ``trust`` is the robust loss's in each pick, once delays and anisotropy have been settled. A
    smooth or blocky model then holds them.
    """

    forward: Forward
    errors: Array
    robust: bool
    show: bool
    trust: Array | None = None

    def smooth(self, roughness: Roughness, velocity: Array, strength: float | None) -> Inversion:
        """From a starting velocity to χ² = 1, or to the minimum at a given strength."""
        start = self.forward.bounds.inside(-np.log(velocity)) * self.forward.domain.free
        return self._regularized("smooth", roughness, start, strength, 1.0)

    def blocky(self, roughness: Roughness, smooth: Inversion, strength: float | None) -> Inversion:
        """The model of fewest edges that fits as well as the smooth one."""
        # Edges sharpen long after the misfit has settled.
        tuning = replace(self.forward.tuning, haste=0.03, strongest=100, weakest=0.0)
        patient = replace(self, forward=replace(self.forward, tuning=tuning))
        options = {"penalty_norm": _BLOCKY_NORM, "rtol": 0.003}
        found = patient._regularized(  # noqa: SLF001
            "blocky", roughness, smooth.unknowns, strength, smooth.chi2, **options
        )
        is_alike = found.outcome is Outcome.REACHED
        return replace(found, outcome=smooth.outcome) if is_alike else found

    def learned(self, prior: Any, start: Array, noise_scale: float) -> Inversion:
        """The most probable model under a ``Prior``."""
        joint = self._joint(noise_scale, tuning=_damped_in_prior(largest_step=0.7))
        fit = self._fit(joint, joint, start, noise_scale, prior=prior.mean, prior_covariance=prior)
        return self._inversion("learned", joint, fit, fit.x)

    def layered(self, layers: Layers, start: Array, noise_scale: float, rtol: float) -> Inversion:
        """The most probable layers."""
        # Steps of up to 1.5 prior deviations keep the rays that they were found with useful.
        tuning = replace(_damped_in_prior(largest_step=1.5), is_dense=True)
        options = {"regularizer": scipy.sparse.eye_array(len(start)), "rtol": rtol}
        logs = self.forward.logs
        joint = self._joint(noise_scale, tuning=tuning, logs=logs and logs.blurred())
        forward = LayeredForward(joint, layers, joint.tuning)
        fit = self._fit(forward, joint, start, noise_scale, bounds=(layers.lowest, None), **options)
        return replace(self._inversion("layers", joint, fit, layers.paint(fit.x)), layers=layers)

    def _regularized(
        self,
        kind: str,
        roughness: Roughness,
        start: Array,
        strength: float | None,
        target: float,
        **options: Any,
    ) -> Inversion:
        D = roughness.operator
        if strength:
            options = {"rtol": 1e-4, "regularizer": Matrix(strength * D.matrix)} | options
        else:
            options |= {"regularizer": D, "target_misfit": target}
        joint = self._joint(1.0)
        if self.trust is not None:
            joint = replace(joint, spreads=None)
        elif (nuisance := self.forward.nuisance) and self.forward.survey.is_refraction:
            # From the surface anisotropy only stretches depths, which smoothing would do unchecked.
            joint = replace(joint, spreads=nuisance.spreads() * ~nuisance.of_anisotropy())
        fit = self._fit(joint, joint, start, 1.0, **options)
        outcomes = {REACHED: Outcome.REACHED, STALLED: Outcome.STALLED, BELOW: Outcome.BELOW}
        outcome = Outcome.GIVEN if strength else outcomes[state_of(fit)[2]]
        found = self._inversion(kind, joint, fit, fit.x)
        return replace(found, outcome=outcome, strength=strength or fit.strength)

    def _joint(self, noise_scale: float, **changes: Any) -> Joint:
        cells = replace(self.forward, **changes) if changes else self.forward
        trust = cells.survey.used if self.trust is None else self.trust
        spreads = cells.nuisance.spreads() if cells.nuisance else None
        return Joint(cells, trust / (noise_scale * self.errors), spreads)

    def _fit(
        self, forward: Any, joint: Joint, start: Array, noise_scale: float, **prior: Any
    ) -> NonlinearFit:
        data, weights = observed(joint.cells, joint.cells.survey.used / (noise_scale * self.errors))
        prior.setdefault("rtol", 0.01)
        return gauss_newton(
            forward,
            data,
            start,
            weights=weights,
            loss="cauchy" if self.robust else "squared",
            show=self.show,
            **prior,
        )

    def _inversion(self, kind: str, joint: Joint, fit: NonlinearFit, unknowns: Array) -> Inversion:
        forward = self.forward
        if joint.spreads is not None:
            forward = replace(forward, nuisance=joint.fitted(unknowns))
        return Inversion(kind, forward, fit, self.errors, self.robust, unknowns, *forward(unknowns))


def tuning_for(domain: Domain, row_size: float, largest_jump: float) -> Tuning:
    """Steps for rays, under a regularizer that gives ``row_size`` for a unit jump between cells.

    Smoothing at strength κ expects its rows to have the standard deviation √χ²/κ. The search gives
    up where that means jumps of ``largest_jump`` in log slowness.
    """
    burial, active = domain.burial.ravel(), domain.free.ravel()
    return replace(
        _damped_in_prior(largest_step=0.7),  # a factor of two in velocity
        roughness_damping=10 / row_size,  # which holds a step to jumps of a tenth
        preconditions=domain.grid.ndim == 2,  # in 3-D, rough solves end before a set-up has paid
        trend=(burial - burial[active].mean()) * active,
        strongest=300,  # by then the model is uniform
        weakest=1 / (largest_jump * row_size),
        stall_span=3.9,
        closeness=0.02,
        refinements=2,
        haste=0.25,
    )


def _damped_in_prior(largest_step: float) -> Tuning:
    """Steps for rays, which are held to a hundredth of the prior's spread at the worst."""
    return Tuning(
        largest_step=largest_step,
        jitter=0.03,  # times jump where a ray changes its path
        roughness_damping=100,
        steps=12,
        patience=3,
        solve_rtol=0.03,
        widens_loss=True,
        is_quiet=True,
    )
