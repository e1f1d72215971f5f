"""Our solvers in the place of SciPy's and PyLops' own."""

import inspect
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from ..core.types import Array, OperatorLike
from .methods.cgls import cgls
from .result import Result
from .stop import Stop

_RENAMED = {"iter_lim": "niter", "maxiter": "niter", "callback": "callbacks"}
_TOLERANCES = ("atol", "btol", "tol", "rtol")
# They steer the printing, the storage or the by-products of the solver that is replaced.
_UNUSED = ("calc_var", "conlim", "itershow", "preallocate", "rtol1")


class PyLopsSolver:
    """A solver with the call and the return value of SciPy's ``lsqr``.

    Attributes
    ----------
    result : Result or None
        That of the last call, which :func:`appraise` takes.
    """

    def __init__(self, solver: Callable[..., Result], keywords: dict[str, Any]) -> None:
        self._solver, self._keywords = solver, keywords
        self.result: Result | None = None

    def __call__(
        self, Op: OperatorLike, data: ArrayLike, **keywords: Any
    ) -> tuple[Array, Stop, int]:
        """The flat model, why the solve stopped, and its number of steps."""
        self.result = None
        self.result = result = self._solver(Op, data, **self._translated(keywords))
        return result.x.flatten(), result.stop, result.niter

    def _translated(self, keywords: dict[str, Any]) -> dict[str, Any]:
        theirs = {
            _RENAMED.get(name, name): value
            for name, value in keywords.items()
            if name not in _UNUSED and value is not None
        }
        if tolerances := [theirs.pop(name) for name in _TOLERANCES if name in theirs]:
            theirs["rtol"] = max(tolerances)
        # Their LSQRs damp toward x0, and their CGLS toward zero.
        if theirs.get("damp") and "x0" in theirs and self._solver is not cgls:
            theirs.setdefault("prior", self._keywords.get("prior", theirs["x0"]))
        return self._keywords | theirs


def as_pylops_solver(solver: Callable[..., Result], **keywords: Any) -> PyLopsSolver:
    """A callable for PyLops' ``solver=`` arguments, which keeps its last ``result``.

    It understands the keywords of SciPy's and PyLops' least-squares solvers, and ours.

    Parameters
    ----------
    solver : function
        Such as :func:`lsqr`.
    **keywords
        For ``solver``, such as ``weights`` or ``regularizer``. Those of the call override them.
    """
    if not callable(solver):
        raise TypeError(f"solver must be a function such as rx.lsqr, not {solver!r}")
    try:
        inspect.signature(solver).bind_partial(None, None, **keywords)
    except TypeError as error:
        raise TypeError(f"{getattr(solver, '__name__', 'solver')} {error}") from None
    return PyLopsSolver(solver, keywords)
