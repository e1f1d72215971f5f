"""Residual minimization along any directions, for ``conjugate_directions`` and ``gcr``."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator

from ..core.checks import as_count
from ..core.types import Array
from . import stop
from .basis import Basis, Reorthogonalize
from .method import Move, Step, advance
from .problem import Point, Problem, finite
from .vectors import norm, unit

_STEPS_BETWEEN_CHECKS = 25

# Candidate directions for a point, best first, each with the least step that it must offer.
Proposals = Callable[[Point], Iterable[tuple[Array, float]]]


def as_window(memory: int | None) -> Reorthogonalize:
    """The directions to stay conjugate to: all, or the last ``memory``."""
    return "full" if memory is None else (0, as_count(memory, "memory"))


def descend(
    problem: Problem,
    basis: Basis,
    start: Point,
    proposals: Proposals,
    *,
    restart: int | None = None,
    along_gradients: bool = False,
) -> Iterator[Step]:
    """Step along the first proposal that is new and useful, made conjugate to the earlier ones."""
    point = start
    for done in itertools.count(1):
        move = _first_useful(problem, basis, point, proposals, 0.0)
        if move is None:
            # Rounding can leave residual along old images, which only a fresh start removes.
            basis.restart(done - 1)
            noise = 10 * problem.eps * problem.norm(point.residual)
            move = _first_useful(problem, basis, point, proposals, noise)
        if move is None:
            raise stop.Halt(stop.NO_PROGRESS)
        axis = unit(point.gradient, norm(point.gradient)) if along_gradients else None
        x, residual = advance(point, move)
        if done % _STEPS_BETWEEN_CHECKS == 0:
            true_residual = problem.rhs - problem.forward(x)
            if _has_drifted(problem, residual, true_residual):
                residual = true_residual
                basis.restart(done)
        if restart and done % restart == 0:
            basis.restart(done)
        point = Point(x, residual, problem.adjoint(residual).copy())
        yield Step(x, residual, norm(point.gradient), move, (1.0,), axis)


def _first_useful(
    problem: Problem, basis: Basis, point: Point, proposals: Proposals, noise: float
) -> Move | None:
    for proposal, least_step in proposals(point):
        pair = _conjugate_pair(problem, basis, unit(proposal, finite(norm(proposal))))
        if pair is None:
            continue
        stored, image, drift = pair
        direction = basis.decoded(stored)
        if basis.decode is not None:
            # Decoding can cancel heavily, so only a new product gives this direction's image.
            image = problem.forward(direction)
            size = problem.norm(image)
            stored, direction, image = (unit(each, size) for each in (stored, direction, image))
        length = problem.dot(image, point.residual)
        if abs(length) >= max(least_step, noise):
            basis.add_pair(stored, image, drift)
            return Move(direction, image, length)
    return None


def _conjugate_pair(
    problem: Problem, basis: Basis, direction: Array
) -> tuple[Array, Array, float] | None:
    """A direction, its unit image and their drift, or ``None`` if the image is nothing new."""
    collapse, worst_drift = math.sqrt(problem.eps), problem.eps**-0.2
    for _ in range(2):
        image = problem.forward(basis.decoded(direction))
        direction, image, removed, drift = basis.conjugated(direction, image)
        size = problem.norm(image)
        if size <= collapse * removed:
            return None
        if size < 0.1 * removed:
            direction, image, _, _ = basis.conjugated(direction, image)
            size = problem.norm(image)
        drift = math.hypot(size, removed, drift) / size
        direction, image = unit(direction, size), unit(image, size)
        # An image that has drifted would report a residual that the model does not have.
        if drift <= worst_drift:
            return direction, image, drift
    return None


def _has_drifted(problem: Problem, updated: Array, true: Array) -> bool:
    allowed = math.sqrt(problem.eps) * problem.norm(true)
    return problem.norm(updated - true) > allowed + 100 * problem.eps * problem.norm(problem.rhs)
