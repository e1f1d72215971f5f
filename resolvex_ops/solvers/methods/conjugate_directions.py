"""Conjugate directions.

References
----------
Fomel, Berryman, Clapp and Prucha (2002), Iterative resolution estimation in least-squares Kirchhoff
migration.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, Unpack

from numpy.typing import ArrayLike

from ...core.checks import as_array, as_vector
from ...core.errors import InputError
from ...core.types import Array, OperatorLike
from .. import stop
from ..basis import Basis
from ..interface import Options, solve, solver
from ..iterate import Iterate
from ..method import Method, Step
from ..problem import Point, Problem
from ..registry import REGISTRY, Recurrence
from ..result import Result
from .conjugation import as_window, descend

_RAN_OUT = stop.Ending(stop.Stop.ITERATION_LIMIT, "The directions ran out. Give more to go on.")


@solver
def conjugate_directions(
    Op: OperatorLike,
    data: ArrayLike,
    *,
    directions: Iterable[ArrayLike] | Callable[[Array], ArrayLike] | None = None,
    memory: int | None = None,
    **options: Unpack[Options],
) -> Result:
    """Minimize ‖W(Fx − d)‖² + ‖L(x − prior)‖² along directions made conjugate in data space.

    Step lengths come from forward products alone, so the residual never grows, even where the
    adjoint is inexact.

    Parameters
    ----------
    {shared}
    directions : sequence of models, or function, optional
        The directions in order, such as ``np.diff(other.iterates, axis=0)``, or a function that
        turns the gradient into one. Any that add nothing new are skipped. Gradients by default.
    memory : int, optional
        Stay conjugate to this many of the latest directions only. 0 is steepest descent.
    """
    method = Method(
        "conjugate_directions",
        partial(_steps, directions=_as_directions(directions)),
        as_window(memory),
        conjugates_images=True,
        keeps_early_rounding=True,
        needs_exact_adjoint=False,
    )
    return solve(method, Op, data, options)


def _as_directions(directions: Any) -> Any:
    if directions is None or callable(directions):
        return directions
    if isinstance(directions, Iterable):
        listed = [as_array(each, f"directions[{i}]") for i, each in enumerate(directions)]
        if all(each.ndim for each in listed):
            return listed
    raise InputError(
        "directions must be a list of models, such as [model], or a function of the gradient, "
        "such as lambda g: S @ g"
    )


def _steps(
    problem: Problem, basis: Basis, iterate: Iterate, start: Point, directions: Any
) -> Iterator[Step]:
    def as_direction(values: ArrayLike, name: str) -> Array:
        real = problem.model_dtype.kind != "c"
        return as_vector(values, problem.dims, name, real=real).astype(problem.model_dtype)

    def from_gradient(point: Point) -> Iterator[tuple[Array, float]]:
        if directions is not None:
            chosen = directions(point.gradient.reshape(problem.dims).copy())
            yield as_direction(chosen, "directions(gradient)"), 0.0
        yield point.gradient, 0.0

    if not isinstance(directions, list):
        return descend(
            problem, basis, iterate, start, from_gradient, along_gradients=directions is None
        )
    unused = iter([as_direction(each, f"directions[{i}]") for i, each in enumerate(directions)])

    def from_list(_: Point) -> Iterator[tuple[Array, float]]:
        for direction in unused:
            yield direction, 0.0
        raise stop.Halt(_RAN_OUT)

    return descend(problem, basis, iterate, start, from_list)


REGISTRY["conjugate_directions"] = Recurrence(_steps)
