"""Gauss-Newton under a prior covariance C, whose inverse is never needed.

The unknown is the pair [t; u] with t − prior = C·u, so that the prior's term is u'(t − prior).
Every step is such a pair, and so is any mix of steps. The model is t, bent to stay within bounds.
"""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator

from ..core.errors import ResolvexWarning
from ..core.operator import adjoint
from ..core.stack import Stack
from ..core.types import Array
from ..linalg.weighted import Weighted
from ..regularization.preconditioning import DEFAULT_LIMIT
from ..solvers.by_name import OnPart
from ..solvers.methods.lsqr import lsqr
from ..solvers.result import record_of
from .bounds import SoftBounds
from .direction import Directions, diagonal
from .losses import Loss
from .objective import Linearization, Objective

# The width of a bound's bend is at most these shares of the room between the bounds, and of the
# prior's deviation. A sharper bend takes more steps, and a wider one is felt from further off.
_OF_ROOM, _OF_PRIOR = 0.1, 0.2


class ObjectiveInPrior(Objective):
    """The strength κ multiplies the regularizer or, without one, makes the covariance C/κ²."""

    def __init__(
        self, forward: Any, data: Any, x0: ArrayLike, bounds: Any, *losses: Loss, **options: Any
    ) -> None:
        super().__init__(forward, data, x0, bounds, *losses, **options)
        assert self.problem.covariance is not None
        self.covariance, self._size = self.problem.covariance, self.problem.unknowns
        self._bend = self._soft_bounds() if self.is_bounded else None
        self.is_bounded = False  # as far as the steps know
        self.start = self._first_pair(self.start)
        self.adapt(self.start)

    def _soft_bounds(self) -> SoftBounds:
        if self.covariance.knows_diagonal:
            variances = self.covariance.diagonal()
        else:
            variances = (self.covariance.draw(8, np.random.default_rng(0)) ** 2).mean(axis=1)
        width = np.minimum(_OF_ROOM * (self.high - self.low), _OF_PRIOR * np.sqrt(variances))
        return SoftBounds(self.low, self.high, width.clip(min=1e-100))

    def _first_pair(self, first: Linearization) -> Linearization:
        """The u of x0 is unknown, so begin at the best of a few pairs that x0 leads to."""
        prior = self.problem.prior.astype(first.x.dtype)
        origin = np.concatenate([prior, 0 * prior])
        if np.array_equal(first.x, prior):
            return self.at(origin) if self._bend else self._lifted(first, origin)
        seen = first.jacobian.matvec(first.x - prior)
        weights, rows = self.weights(first._replace(x=origin), 1.0)
        points, failure = [], None
        for data in (seen + first.residuals, seen, 0 * seen):
            try:
                with np.errstate(all="ignore"):
                    step = self.solve(first.jacobian, data, weights, rows, 0 * prior, 1.0, 1e-9)
                    points.append(self.at(origin + step))
            except Exception as error:  # Physics may fail in any way on a model too far out.
                failure = error
        if failure and not points:
            raise failure
        return min(points, key=lambda point: self.value(point.x, point.residuals, 1.0))

    def solve(
        self,
        jacobian: LinearOperator,
        residuals: Array,
        weights: Array,
        rows: Array,
        departure: Array,
        strength: float,
        rtol: float,
        held: tuple[Array, Array] | None = None,
    ) -> Array:
        """The pair δ of least ‖w(Jδ − r)‖² + ‖L(departure + δ)‖² + strength²·δ'C⁻¹δ.

        ``held`` is a further diagonal of rows, and what they are added to.
        """
        dtypes = departure.dtype, np.result_type(departure, residuals)
        parts = [Weighted(jacobian, "the jacobian", *dtypes, weights)]
        rhs = [weights * residuals]
        if self.D is not None:
            parts.append(Weighted(self.D, "regularizer", *dtypes, rows))
            rhs.append(-rows * self.roughness(departure))
        if damp := self.problem.damp:
            parts.append(Weighted(diagonal(np.full(self._size, damp)), "damp", *dtypes))
            rhs.append(-damp * departure)
        if held is not None:
            parts.append(Weighted(diagonal(held[0]), "bounds", *dtypes))
            rhs.append(-held[0] * held[1])
        # A solve that fails leaves a poor step, which the caller notices and explains.
        with warnings.catch_warnings(action="ignore", category=ResolvexWarning):
            result = lsqr(
                Stack(parts),
                np.concatenate(rhs),
                real_model=self.problem.real_model,
                prior_covariance=self.covariance.scaled(strength**-2),
                rtol=rtol,
                niter=min(2 * self._size, DEFAULT_LIMIT),
                keep_basis=False,
                reorthogonalize="full",
            )
        dual = record_of(result).dual
        assert dual is not None
        return np.concatenate([dual.departure[0], dual.departure[1] / strength**2])

    def stiffness(self, point: Linearization, weights: Array) -> Array | None:
        """Rows for the curvature of the bends that the data press on, which J does not have."""
        if self._bend is None:
            return None
        pressure = adjoint(point.plain.jacobian, weights**2 * point.residuals).real
        return np.sqrt((-pressure * self._bend.curvature(self.unknowns(point.x))).clip(min=0))

    def unknowns(self, x: Array) -> Array:
        return x[: self.problem.unknowns]

    def model(self, x: Array) -> Array:
        return self._bend.values(self.unknowns(x)) if self._bend else self.unknowns(x)

    def at(self, x: Array) -> Linearization:
        return self._lifted(super().at(self.model(x)), x)

    def _lifted(self, plain: Linearization, x: Array) -> Linearization:
        jacobian = plain.jacobian
        if self._bend:
            jacobian = jacobian @ diagonal(self._bend.slope(self.unknowns(x)))
        lifted = OnPart(jacobian, slice(0, self._size), len(x))
        return Linearization(x, plain.residuals, lifted, plain)

    def prior_strength(self, strength: float) -> float:
        return strength if self.D is None else 1.0

    def prior_products(self, x: Array, steps: Array, strength: float) -> Array:
        pairs = np.column_stack([x, steps])
        pairs[: self._size, 0] -= self.problem.prior
        products = (pairs[: self._size].conj().T @ pairs[self._size :]).real
        return self.prior_strength(strength) ** 2 * products

    def gradient_norm(self, gradient: Array, x: Array, strength: float) -> float:
        gradient = gradient - self.prior_strength(strength) ** 2 * x[self._size :]
        return self.problem.gradient_norm(gradient)


class DirectionsInPrior(Directions):
    """Steps are damped in the norm of C⁻¹, which holds back most what the prior least expects."""

    def __init__(self, objective: ObjectiveInPrior) -> None:
        super().__init__(objective)
        self._in_prior, self._size = objective, objective.problem.unknowns
        self._gain = 1.0
        # The Jacobian is tested along a direction that changes each unknown as the prior would.
        white = np.random.default_rng(0).standard_normal(self._size)
        spread = np.sqrt(abs(objective.covariance.matvec(white)))
        self.scale = np.pad(np.divide(1, spread, out=0 * spread, where=spread > 0), (0, self._size))

    def find(self, point: Linearization, strength: float, damping: float, rtol: float) -> Array:
        objective, size = self._in_prior, self._size
        weights, rows = objective.weights(point, strength)
        jacobian = point.jacobian.operator
        if not self._tuning.roughness_damping:
            self._gain = self._largest_gain(jacobian, weights, point.residuals)
        own = objective.prior_strength(strength)
        total = float(np.hypot(own, damping * self._gain))
        # The prior's term and the damping become one, about a centre between the model and prior.
        pair = np.concatenate([point.x[:size] - objective.problem.prior, point.x[size:]])
        centre = -((own / total) ** 2) * pair
        residuals = point.residuals - jacobian.matvec(centre[:size])
        departure = (pair + centre)[:size]
        stiffness = objective.stiffness(point, weights)
        held = None if stiffness is None else (stiffness, centre[:size])
        # The solve starts at the centre, far from the step's end, so it needs more digits.
        change = centre + objective.solve(
            jacobian, residuals, weights, rows, departure, total, 1e-3 * rtol, held
        )
        return change / max(1, np.abs(change[:size]).max() / self._tuning.largest_step)

    def restraint(self, change: Array, damping: float) -> float:
        return (damping * self._gain) ** 2 * np.vdot(*np.split(change, 2)).real

    def _largest_gain(self, jacobian: LinearOperator, weights: Array, residuals: Array) -> float:
        """How strongly the data respond to a typical model of the prior: the unit of damping."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(weights)).astype(residuals.dtype)
        back = adjoint(jacobian, weights * signs)
        problem = self._in_prior.problem
        return max(problem.gradient_norm(back.real.copy() if problem.real_model else back), 1.0)
