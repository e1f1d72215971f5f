"""When a solve is done, and whether to believe it."""

import math

import numpy as np

from ..core.checks import as_number
from ..core.types import Array
from ..linalg.vectors import norm, real_dot, unit
from . import stop
from .dot_test import notice_rounding
from .dual import Dual, prior_norm
from .iterate import Iterate
from .method import Method, Step
from .problem import Problem
from .record import Entry
from .stop import finite

# How many times the rounding error of a product a gradient can be, and still be noise.
_NOISE = 4


class Convergence:
    """Judges steps by ‖A'r‖ ≤ rtol·‖A'b‖, and by what rounding lets a gradient mean."""

    def __init__(self, problem: Problem, method: Method, rtol: float | None, is_full: bool) -> None:
        self._problem, self._method, self._is_default = problem, method, rtol is None
        self._rtol = 0.0 if rtol is None else as_number(rtol, "rtol")
        self._suit_precision()
        self.scale = self._first_gradient()
        # Damping leaves no null space to drift into, so rtol=0 may explore the whole Krylov space.
        # CGLS cannot: it takes its vectors from a residual that has stopped changing.
        by_recurrence = bool(method.factors) and method.name != "cgls"
        self._completes_basis = self._rtol == 0 and is_full and by_recurrence
        self._last_gradient = self.scale
        self._gain = 0.0  # a lower bound on ‖A‖
        self._rhs_norm, self._start_norm = math.nan, math.nan

    def _first_gradient(self) -> float:
        return norm(self._problem.rhs_gradient) or norm(self._problem.start.gradient)

    def _suit_precision(self, mismatch: float = 0.0) -> None:
        notice_rounding(self._problem, mismatch)
        is_double = self._problem.eps < 1e-10
        self._backward_error = 1e-9 if is_double else 1e-5
        if self._is_default:
            self._rtol = 1e-12 if is_double else 1e-7

    def inspect_first(self, iterate: Iterate) -> None:
        """Learn the operator's scale, and test its adjoint, mostly from products already made."""
        problem, start = self._problem, self._problem.start
        direction, image = iterate.first_direction, iterate.first_image
        iterate.first_direction = iterate.first_image = None
        if direction is None or image is None:
            direction = unit(start.gradient, norm(start.gradient))
            image = problem.forward(direction)
        self._measure_start()
        length, image_norm = norm(direction), problem.norm(image)
        if not length or not image_norm:
            return
        self._gain = image_norm / length
        in_data = problem.dot(image / image_norm, start.residual).real
        in_model = real_dot(direction / length, start.gradient) / self._gain
        mismatch = abs(in_data - in_model)
        self._suit_precision(mismatch / self._start_norm)
        allowed = 1e-3 * abs(in_model) + math.sqrt(problem.eps) * self._start_norm
        if self._method.needs_exact_adjoint and mismatch > allowed:
            raise stop.Halt(stop.WRONG_ADJOINT)

    def _measure_start(self) -> None:
        problem = self._problem
        self._rhs_norm, self._start_norm = map(problem.norm, (problem.rhs, problem.start.residual))

    def state(self) -> list[float]:
        """What a checkpoint needs."""
        return [self._gain, self._last_gradient, self._rhs_norm, self._start_norm]

    def restore(self, state: list[float]) -> None:
        self._gain, self._last_gradient, self._rhs_norm, self._start_norm = state
        self._suit_precision(math.inf)

    def start_is_noise(self) -> bool:
        """Whether the start already solves the problem, to rounding."""
        start = self._problem.start
        if not self._gain:
            return False
        size = self._rhs_norm + self._gain * norm(start.x)
        return norm(start.gradient) / self._gain <= _NOISE * self._problem.eps * size

    def is_done(self, entries: list[Entry], residual_norm: float) -> bool:
        """Whether the gradient meets rtol, and by default one of Paige and Saunders' tests too.

        A few heavy rows can make up nearly all of ‖A'b‖. Fitting those alone then meets rtol.
        They swell ‖A‖ as well, so it is measured along the latest steps where that is known.
        """
        gradient_norm = finite(entries[-1].gradient_norm)
        if gradient_norm > self._rtol * self.scale:
            return False
        if not self._is_default or not gradient_norm:
            return True
        if math.isnan(self._rhs_norm):
            self._measure_start()
        size = self._rhs_norm or self._start_norm
        gain, tolerance = max(self._gain, self.scale / size), self._backward_error
        if len(entries) > 1 and self._method.factors and self._method.preconditioner is None:
            gain = min(math.hypot(*entry.column) for entry in entries[-4:] if entry.column)
        # A sweep computes the true gradient, which cannot fall below its own rounding.
        floor = _NOISE * self._problem.eps * size if self._method.sweep else 0.0
        return (
            residual_norm <= tolerance * size
            or gradient_norm / gain <= tolerance * residual_norm + floor
        )

    def is_noise(self, step: Step, x: Array, residual_norm: float) -> bool:
        """Whether a further step would chase rounding errors, which can only do harm."""
        if self._method.factors and self._method.preconditioner is None:
            self._gain = max(self._gain, math.hypot(*step.column))
        eps, size = self._problem.eps, _NOISE * residual_norm
        if self._completes_basis and self._problem.damp > eps**0.25 * self._gain:
            return self._ends_basis(step)
        if self._method.keeps_early_rounding:
            size = _NOISE * self._start_norm
            if step.gradient_norm <= eps**0.25 * self.scale:  # spares a pass while far from the end
                size += self._gain * norm(x)
        return (
            step.gradient_norm <= eps * self._gain * size
            or residual_norm <= 2 * _NOISE * eps * self._start_norm
        )

    def _ends_basis(self, step: Step) -> bool:
        last, self._last_gradient = self._last_gradient, step.gradient_norm
        return step.gradient_norm <= 1e3 * self._problem.eps * last

    def verdict(self, x: Array, claimed: float) -> stop.Ending:
        """Check a claim of convergence against the true gradient, and that against A itself."""
        problem = self._problem
        point = problem.point_at(x)
        probe = np.random.default_rng(0).standard_normal(x.size).astype(x.dtype)
        image = problem.forward(probe)
        gain = max(self._gain, problem.norm(image) / norm(probe))
        rounding, rhs_norm = 10 * _NOISE * problem.eps * gain, problem.norm(problem.rhs)
        from_near = 2 * self._rtol * self.scale + rounding * (gain * norm(x) + rhs_norm)
        start_norm = problem.norm(problem.start.residual)
        allowed = from_near + rounding * start_norm
        smallest = float(np.finfo(np.float32 if problem.eps > 1e-10 else float).tiny)
        if gain and rhs_norm + start_norm and gain * (rhs_norm + start_norm) < 1e3 * smallest:
            return stop.UNDERFLOW
        gradient_norm = finite(norm(point.gradient))
        # The two sides of this dot test differ by about as much as the gradient is wrong.
        mismatch = problem.dot(image, point.residual) - np.vdot(probe, point.gradient)
        if abs(mismatch.real if problem.real_coefficients else mismatch) > 3 * max(
            allowed, 1e-7 * self.scale
        ):
            if self._method.needs_exact_adjoint:
                return stop.WRONG_ADJOINT
            return stop.NO_PROGRESS
        if gradient_norm > allowed:
            close = gradient_norm <= 1e-6 * self.scale
            return stop.AT_PRECISION if close else self._method.on_false_convergence
        if gradient_norm > 10 * from_near and rhs_norm:
            return stop.FAR_START
        is_met = self._is_default or claimed <= self._rtol * self.scale
        return stop.CONVERGED if is_met else stop.AT_PRECISION


class ConvergenceInPrior(Convergence):
    """The same with a prior covariance C, where a gradient's norm is √(g'Cg).

    That norm bounds the model's error, in standard deviations of the posterior.
    """

    def __init__(
        self, problem: Problem, method: Method, rtol: float | None, is_full: bool, dual: Dual
    ) -> None:
        super().__init__(problem, method, rtol, is_full)
        self._dual = dual

    def _first_gradient(self) -> float:
        return self._problem.gradient_norm(self._problem.start.gradient)

    def _measure_start(self) -> None:
        self._rhs_norm = self._start_norm = self._problem.norm(self._problem.start.residual)

    def inspect_first(self, iterate: Iterate) -> None:
        super().inspect_first(iterate)
        self._gain = 1.0  # that of the prior's term

    def start_is_noise(self) -> bool:
        return False

    def is_noise(self, step: Step, x: Array, residual_norm: float) -> bool:
        self._gain = max(self._gain, math.hypot(*step.column))
        if self._completes_basis and self._problem.eps**0.25 * self._gain < 1:
            return self._ends_basis(step)
        size = self._start_norm if self._method.keeps_early_rounding else residual_norm
        return step.gradient_norm <= _NOISE * self._problem.eps * self._gain * size

    def verdict(self, x: Array, claimed: float) -> stop.Ending:
        problem, departure = self._problem, self._dual.departure
        point = problem.point_at(x)
        probe = np.random.default_rng(0).standard_normal(x.size).astype(x.dtype)
        image = problem.forward(probe)
        mismatch = (problem.dot(image, point.residual) - np.vdot(probe, point.gradient)).real
        if abs(mismatch) > math.sqrt(problem.eps) * problem.norm(image) * problem.norm(
            point.residual
        ):
            return stop.WRONG_ADJOINT
        gradient = point.gradient - departure[1]
        size = problem.norm(problem.rhs) + self._start_norm + self._gain * prior_norm(departure)
        allowed = 2 * self._rtol * self.scale + 10 * _NOISE * problem.eps * self._gain * size
        # What a singular C does not see stays in the gradient, and its rounding in g'Cg.
        terms = float(np.abs(gradient) @ np.abs(departure[0])) / (prior_norm(departure) or 1)
        allowed += 10 * _NOISE * math.sqrt(problem.eps) * terms
        if (gradient_norm := finite(problem.gradient_norm(gradient))) > allowed:
            return stop.AT_PRECISION if gradient_norm <= 1e-6 * self.scale else stop.NO_PROGRESS
        is_met = self._is_default or claimed <= self._rtol * self.scale
        return stop.CONVERGED if is_met else stop.AT_PRECISION
