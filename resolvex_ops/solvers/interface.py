"""The keywords that every solver takes, declared and documented once."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ParamSpec, TypedDict

from numpy.typing import ArrayLike

from ..core.archive import PathLike
from ..core.checks import as_count, as_number
from ..core.errors import InputError
from ..core.types import OperatorLike
from .basis import Reorthogonalize
from .callbacks import Callback
from .driver import Driver
from .method import Method
from .problem import Problem
from .result import Result

P = ParamSpec("P")


class Options(TypedDict, total=False):
    """The keywords of :class:`Problem` and :class:`Driver`."""

    weights: OperatorLike
    regularizer: OperatorLike
    damp: float | Mapping[str, float]
    prior: ArrayLike | Mapping[str, ArrayLike] | None
    x0: ArrayLike | Mapping[str, ArrayLike] | None
    data_rows: int | None
    real_model: bool | None
    niter: int | None
    rtol: float | None
    target_misfit: float | None
    keep_iterates: bool | Iterable[int]
    keep_basis: bool
    callbacks: Callback | Iterable[Callback] | None
    show: bool


_SHARED = """\
Op : operator, array or sparse matrix
    F, from models to data. Where it names its unknowns or data sets, as :class:`HStack` and
    :class:`VStack` do, the arguments that describe those may be dicts.
data : array
    d, flat or shaped.
weights : float, array or operator, optional
    W, usually 1/σ. A weight of 0 marks a missing datum, which may then be NaN.
regularizer : operator or list of operators, optional
    Rows of L, such as ``10 * FirstDifference(grid)``.
damp : float
    Adds ``damp·I`` to L.
prior : array or float, optional
    The model that L draws the solution toward. Zero by default.
x0 : array or float, optional
    Where the iteration starts. The prior by default.
data_rows : int, optional
    How many leading rows of ``Op`` are data, if you stacked a regularizer under them.
real_model : bool, optional
    Fit complex data with a real model. By default, true where ``Op.clinear`` is false.
niter : int, optional
    The most steps to take. Twice the number of unknowns by default.
rtol : float, optional
    Converged means ‖A'r‖ ≤ rtol·‖A'b‖. By default 1e-12, or 1e-7 in single precision.
target_misfit : float, optional
    Stop once χ² per datum has fallen to this.
keep_iterates : bool or list of int
    Keep the model after every step, or after these.
keep_basis : bool
    Keep the Krylov vectors, which the effective operators and ``at`` are made from.
callbacks : function, PyLops ``Callbacks`` or a list of them, optional
    A function gets the model after each step, and may return ``True`` to stop.
show : bool
    Draw a progress bar."""

_COVARIANCE = """\
prior_covariance : operator, array, float or list, optional
    C, which adds (x − prior)'C⁻¹(x − prior) to the objective. It is a Hermitian positive
    semidefinite operator such as :class:`Matern`, of which only products are used; or variances.
    A list that holds an operator is a sum. It rules out ``x0`` and ``preconditioner``."""

_KRYLOV = """\
preconditioner : operator, optional
    Model to model, Hermitian positive definite, near the inverse of A'A.
preconditioner_steps : int, optional
    Restart without the preconditioner after this many steps.
reorthogonalize : "full", "none" or (first, last), optional
    The earlier vectors that each new one is made orthogonal to. Full while the basis is kept."""

_CHECKPOINT = """\
checkpoint : path, optional
    A file to save the solve's state in. If it exists, the solve goes on from it.
checkpoint_every : int
    Steps between saves."""


def _keywords(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    parameters = inspect.signature(function).parameters
    return {name: p for name, p in parameters.items() if p.kind is p.KEYWORD_ONLY}


_OF_PROBLEM, _OF_DRIVER = _keywords(Problem), _keywords(Driver)
del _OF_PROBLEM["prior_covariance"]  # which only some solvers take


def solve(
    method: Method,
    Op: OperatorLike,
    data: ArrayLike,
    options: Options,
    checkpoint: PathLike | None = None,
    checkpoint_every: int = 1,
    prior_covariance: OperatorLike = None,
) -> Result:
    """Run a method on the problem that a solver's arguments describe."""
    given: dict[str, Any] = dict(options)
    of_problem = {name: given.pop(name) for name in _OF_PROBLEM if name in given}
    problem = Problem(Op, data, prior_covariance=prior_covariance, **of_problem)
    return Driver(method, problem, **given).run(checkpoint, checkpoint_every)


def krylov(
    name: str,
    recurrence: Any,
    preconditioner: OperatorLike,
    preconditioner_steps: int | None,
    reorthogonalize: Reorthogonalize,
    **traits: Any,
) -> Method:
    """A method that builds an orthonormal basis of the Krylov space of A'A."""
    if preconditioner_steps is not None:
        preconditioner_steps = as_count(preconditioner_steps, "preconditioner_steps", minimum=1)
        if preconditioner is None:
            raise InputError("preconditioner_steps needs a preconditioner to drop")
    return Method(name, recurrence, reorthogonalize, preconditioner, preconditioner_steps, **traits)


def as_relaxation(relaxation: float) -> float:
    """The factor on a normalized step, which converges only between 0 and 2."""
    if as_number(relaxation, "relaxation", positive=True) >= 2:
        raise InputError(f"relaxation must be below 2 to converge, not {relaxation}")
    return float(relaxation)


def solver(function: Callable[P, Result]) -> Callable[P, Result]:
    """Spell out ``**options`` in a solver's signature and docstring, where ``help`` finds them."""
    own = inspect.signature(function)
    positional = [p for p in own.parameters.values() if p.kind is p.POSITIONAL_OR_KEYWORD]
    keywords = _OF_PROBLEM | _OF_DRIVER | _keywords(function)

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> Result:
        for name in kwargs:
            if name not in keywords and name not in ("Op", "data"):
                known = ", ".join(keywords)
                raise TypeError(f"{function.__name__} cannot honour {name}=; it takes {known}")
        return function(*args, **kwargs)

    signature = own.replace(parameters=[*positional, *keywords.values()])
    checked.__signature__ = signature  # type: ignore[attr-defined]
    text = inspect.cleandoc(function.__doc__ or "")
    checked.__doc__ = text.format(
        shared=_SHARED, covariance=_COVARIANCE, krylov=_KRYLOV, checkpoint=_CHECKPOINT
    )
    return checked
