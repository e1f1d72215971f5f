"""When a solve is done, and whether to believe it."""

import math

import numpy as np

from ..core.checks import as_number
from ..core.types import Array
from . import stop
from .descent import Descent
from .method import Method, Step
from .problem import Problem, finite
from .vectors import norm, real_dot, unit

# How many times the rounding error of a product a gradient can be, and still be noise.
_NOISE = 4


class Convergence:
    """Judges steps by ‖A'r‖ ≤ rtol·‖A'b‖, and by what rounding lets a gradient mean."""

    def __init__(self, problem: Problem, method: Method, rtol: float | None, is_full: bool) -> None:
        self._problem, self._method, self._is_default = problem, method, rtol is None
        default = 1e-12 if problem.eps < 1e-10 else 1e-7
        self._rtol = default if rtol is None else as_number(rtol, "rtol")
        self.scale = norm(problem.rhs_gradient) or norm(problem.start.gradient)
        # Damping leaves no null space to drift into, so rtol=0 may explore the whole Krylov space.
        # CGLS cannot: it takes its vectors from a residual that has stopped changing.
        by_recurrence = bool(method.factors) and method.name != "cgls"
        self._completes_basis = self._rtol == 0 and is_full and by_recurrence
        self._last_gradient = self.scale
        self._gain = 0.0  # a lower bound on ‖A‖

    def inspect_first(self, descent: Descent) -> None:
        """Learn the operator's scale, and test its adjoint, mostly from products already made."""
        problem, start = self._problem, self._problem.start
        direction, image = descent.first_direction, descent.first_image
        descent.first_direction = descent.first_image = None
        if direction is None or image is None:
            direction = unit(start.gradient, norm(start.gradient))
            image = problem.forward(direction)
        self._rhs_norm, self._start_norm = problem.norm(problem.rhs), problem.norm(start.residual)
        length, image_norm = norm(direction), problem.norm(image)
        if not length or not image_norm:
            return
        self._gain = image_norm / length
        if self._method.needs_exact_adjoint:
            in_data = problem.dot(image / image_norm, start.residual).real
            in_model = real_dot(direction / length, start.gradient) / self._gain
            rounding = math.sqrt(problem.eps) * self._start_norm
            if abs(in_data - in_model) > 1e-3 * abs(in_model) + rounding:
                raise stop.Halt(stop.WRONG_ADJOINT)

    def state(self) -> list[float]:
        """What a checkpoint needs."""
        return [self._gain, self._last_gradient, self._rhs_norm, self._start_norm]

    def restore(self, state: list[float]) -> None:
        self._gain, self._last_gradient, self._rhs_norm, self._start_norm = state

    def start_is_noise(self) -> bool:
        """Whether the start already solves the problem, to rounding."""
        start = self._problem.start
        if not self._gain:
            return False
        size = self._rhs_norm + self._gain * norm(start.x)
        return norm(start.gradient) / self._gain <= _NOISE * self._problem.eps * size

    def is_small(self, gradient_norm: float) -> bool:
        return gradient_norm <= self._rtol * self.scale

    def is_noise(self, step: Step, x: Array, residual_norm: float) -> bool:
        """Whether a further step would chase rounding errors, which can only do harm."""
        if self._method.factors and self._method.preconditioner is None:
            self._gain = max(self._gain, math.hypot(*step.column))
        eps, size = self._problem.eps, _NOISE * residual_norm
        if self._completes_basis and self._problem.damp > eps**0.25 * self._gain:
            ended = step.gradient_norm <= 1e3 * eps * self._last_gradient
            self._last_gradient = step.gradient_norm
            return ended
        if self._method.keeps_early_rounding:
            size = _NOISE * self._start_norm
            if step.gradient_norm <= eps**0.25 * self.scale:  # spares a pass while far from the end
                size += self._gain * norm(x)
        return (
            step.gradient_norm <= eps * self._gain * size
            or residual_norm <= 2 * _NOISE * eps * self._start_norm
        )

    def verdict(self, x: Array, claimed: float) -> stop.Ending:
        """Check a claim of convergence against the true gradient, and that against A itself."""
        problem = self._problem
        point = problem.point_at(x)
        probe = np.random.default_rng(0).standard_normal(x.size).astype(x.dtype)
        image = problem.forward(probe)
        gain = max(self._gain, problem.norm(image) / norm(probe))
        sizes = gain * norm(x) + problem.norm(problem.rhs) + problem.norm(problem.start.residual)
        allowed = 2 * self._rtol * self.scale + 10 * _NOISE * problem.eps * gain * sizes
        gradient_norm = finite(norm(point.gradient))
        # The two sides of this dot test differ by about as much as the gradient is wrong.
        mismatch = problem.dot(image, point.residual) - np.vdot(probe, point.gradient)
        if abs(mismatch) > 3 * max(allowed, 1e-7 * self.scale):
            if self._method.needs_exact_adjoint:
                return stop.WRONG_ADJOINT
            return stop.NO_PROGRESS
        if gradient_norm > allowed:
            close = gradient_norm <= 1e-6 * self.scale
            return stop.AT_PRECISION if close else self._method.on_false_convergence
        return stop.CONVERGED if self._is_default or self.is_small(claimed) else stop.AT_PRECISION
