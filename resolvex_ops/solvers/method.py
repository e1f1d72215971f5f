"""What a method tells the driver about itself, and about each of its steps."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pylops import LinearOperator

from ..core.types import Array, OperatorLike
from . import stop
from .basis import Basis, Reorthogonalize
from .problem import Point, Problem
from .vectors import combine


class Move(NamedTuple):
    """A step of ``length`` along ``direction``, whose ``image`` under A is a unit vector."""

    direction: Array
    image: Array
    length: complex


class Step(NamedTuple):
    """The state after one step.

    A method that searches a subspace also gives its ``move``, and the ``column`` that expands A
    times its newest model vector in its newest data vectors. If those model vectors are meant to
    be orthonormal, ``axis`` is the newest.
    """

    x: Array
    residual: Array
    gradient_norm: float
    move: Move | None = None
    column: tuple[float, ...] = ()
    axis: Array | None = None


class Sweep(NamedTuple):
    """The iteration s ← s + update·(b − system·s), where s begins with the model."""

    system: LinearOperator
    update: LinearOperator


@dataclass(frozen=True)
class Method:
    """A recurrence, and what the driver needs to know to run it."""

    name: str
    recurrence: Callable[[Problem, Basis, Point], Iterator[Step]]
    reorthogonalize: Reorthogonalize = "none"
    preconditioner: OperatorLike = None
    preconditioner_steps: int | None = None
    factors: tuple[str, ...] = ()  # which of "bidiagonal" and "tridiagonal" it has
    conjugates_images: bool = False  # it orthogonalizes in data space, against stored images
    sweep: Callable[[Problem], Sweep] | None = None  # it is linear in the data, and can be replayed
    keeps_early_rounding: bool = False  # errors of the first steps' size never leave its gradient
    needs_exact_adjoint: bool = True
    on_false_convergence: stop.Ending = stop.NO_PROGRESS


def advance(state: Point | Step, move: Move) -> tuple[Array, Array]:
    """The model and the residual after a move."""
    x = combine(1, state.x, move.length, move.direction)
    return x, combine(1, state.residual, -move.length, move.image)


def conjugate(new: Array, theta: float, previous: Array | None, rho: float) -> Array:
    """``(new − θ·previous) / ρ``: one column of a division by an upper bidiagonal factor."""
    if rho == 0:
        raise stop.Halt(stop.NO_PROGRESS)
    return new / rho if previous is None else combine(1 / rho, new, -theta / rho, previous)
