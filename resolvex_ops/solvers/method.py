"""What a method tells the driver about itself, and about each of its steps."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from pylops import LinearOperator

from ..core.types import OperatorLike
from . import stop
from .basis import Basis, Reorthogonalize
from .iterate import Iterate
from .problem import Point, Problem


class Step(NamedTuple):
    """What a method reports once it has told the iterate where to go.

    ``column`` expands A times the newest model vector in the newest data vectors. ``carry``
    holds the arguments from which the method's ``resume`` goes on.
    """

    gradient_norm: float
    column: tuple[float, ...] = ()
    carry: tuple[Any, ...] = ()


class Sweep(NamedTuple):
    """The iteration s ← s + update·(b − system·s), where s begins with the model."""

    system: LinearOperator
    update: LinearOperator


@dataclass(frozen=True)
class Method:
    """A recurrence, and what the driver needs to know to run it."""

    name: str
    recurrence: Callable[[Problem, Basis, Iterate, Point], Iterator[Step]]
    reorthogonalize: Reorthogonalize = "none"
    preconditioner: OperatorLike = None
    preconditioner_steps: int | None = None
    resume: Callable[..., Iterator[Step]] | None = None
    factors: tuple[str, ...] = ()  # which of "bidiagonal" and "tridiagonal" it has
    conjugates_images: bool = False  # it orthogonalizes in data space, against stored images
    sweep: Callable[[Problem], Sweep] | None = None  # it is linear in the data, and can be replayed
    keeps_early_rounding: bool = False  # errors of the first steps' size never leave its gradient
    needs_exact_adjoint: bool = True
    on_false_convergence: stop.Ending = stop.NO_PROGRESS
