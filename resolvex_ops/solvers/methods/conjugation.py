"""Residual minimization along any directions, for ``conjugate_directions`` and ``gcr``."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator

from ...core.checks import as_count
from ...core.types import Array
from ...linalg.vectors import norm, unit
from .. import stop
from ..basis import Basis, Reorthogonalize
from ..iterate import Iterate
from ..method import Step
from ..problem import Point, Problem
from ..stop import finite

_STEPS_BETWEEN_CHECKS = 25

# Candidate directions for a point, best first, each with the least step that it must offer.
Proposals = Callable[[Point], Iterable[tuple[Array, float]]]


def as_window(memory: int | None) -> Reorthogonalize:
    """The directions to stay conjugate to: all, or the last ``memory``."""
    return "full" if memory is None else (0, as_count(memory, "memory"))


def descend(
    problem: Problem,
    basis: Basis,
    iterate: Iterate,
    start: Point,
    proposals: Proposals,
    *,
    restart: int | None = None,
    along_gradients: bool = False,
) -> Iterator[Step]:
    """Step along the first proposal that is new and useful, made conjugate to the earlier ones."""
    point, gradient_norm = start._replace(gradient=start.gradient.copy()), norm(start.gradient)
    for done in itertools.count(1):
        move = _first_useful(problem, basis, point, proposals, 0.0)
        if move is None:
            # Rounding can leave residual along old images, which only a fresh start removes.
            basis.restart(done - 1)
            noise = 10 * problem.eps * problem.norm(point.residual)
            move = _first_useful(problem, basis, point, proposals, noise)
        if move is None:
            raise stop.Halt(stop.NO_PROGRESS)
        direction, image, length = move
        axis = unit(point.gradient, gradient_norm, out=point.gradient) if along_gradients else None
        iterate.reduce(length, image, 1.0)
        iterate.follow(direction, 1.0, 0.0, point.gradient, axis)
        gradient = problem.adjoint(iterate.residual).copy()
        gradient_norm = norm(gradient)
        yield Step(gradient_norm, (1.0,))

        point = Point(iterate.x, iterate.residual, gradient)
        if done % _STEPS_BETWEEN_CHECKS == 0:
            true_residual = problem.rhs - problem.forward(point.x)
            if _has_drifted(problem, point.residual, true_residual):
                point.residual[:], point.gradient[:] = true_residual, problem.adjoint(true_residual)
                gradient_norm = norm(point.gradient)
                basis.restart(done)
        if restart and done % restart == 0:
            basis.restart(done)


def _first_useful(
    problem: Problem, basis: Basis, point: Point, proposals: Proposals, noise: float
) -> tuple[Array, Array, float] | None:
    """A direction, its unit image and the real length of the best step along it."""
    for proposal, least_step in proposals(point):
        pair = _conjugate_pair(problem, basis, unit(proposal, finite(norm(proposal))))
        if pair is None:
            continue
        stored, image, drift = pair
        direction = basis.decoded(stored)
        if basis.decode is not None:
            # Decoding can cancel heavily, so only a new product gives this direction's image.
            conjugated, image = image, problem.forward(direction)
            # Stored, an image that is no longer orthogonal would make old directions look new.
            if problem.norm(image - conjugated) > 0.01:
                continue
            size = problem.norm(image)
            stored, direction, image = (unit(each, size) for each in (stored, direction, image))
        length = problem.dot(image, point.residual)
        if abs(length) < max(least_step, noise):
            continue
        if length.imag:
            phase = length / abs(length)
            stored, direction, image = (phase * each for each in (stored, direction, image))
        basis.add_pair(stored, image, drift)
        return direction, image, abs(length) if length.imag else length.real
    return None


def _conjugate_pair(
    problem: Problem, basis: Basis, direction: Array
) -> tuple[Array, Array, float] | None:
    """Conjugate a direction in place. ``None`` means that its image is nothing new."""
    collapse, worst_drift = math.sqrt(problem.eps), problem.eps**-0.2
    for _ in range(2):
        image = problem.forward(basis.decoded(direction)).copy()
        removed, drift = basis.conjugate(direction, image)
        size = problem.norm(image)
        if size <= collapse * removed:
            return None
        if size < 0.1 * removed:
            basis.conjugate(direction, image)
            size = problem.norm(image)
        drift = math.hypot(size, removed, drift) / size
        unit(direction, size, out=direction)
        # An image that has drifted would report a residual that the model does not have.
        if drift <= worst_drift:
            return direction, unit(image, size, out=image), drift
    return None


def _has_drifted(problem: Problem, updated: Array, true: Array) -> bool:
    allowed = math.sqrt(problem.eps) * problem.norm(true)
    return problem.norm(updated - true) > allowed + 100 * problem.eps * problem.norm(problem.rhs)
