"""Callbacks and the progress bar."""

from collections.abc import Callable, Iterable
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np
from pylops.optimization.callback import Callbacks
from tqdm import tqdm

from ..core.types import Array
from .problem import Problem

Callback: TypeAlias = Callable[[Array], Any] | Callbacks


class Observers:
    """Tells everyone who asked about each step, and hears who wants to stop."""

    def __init__(
        self, callbacks: Callback | Iterable[Callback] | None, problem: Problem, show: bool
    ) -> None:
        if callbacks is None:
            callbacks = []
        listed = list(callbacks) if isinstance(callbacks, list | tuple) else [callbacks]
        self._objects: list[Any] = [each for each in listed if hasattr(each, "on_step_end")]
        self._functions: list[Any] = [each for each in listed if not hasattr(each, "on_step_end")]
        for function in self._functions:
            if not callable(function):
                raise TypeError(
                    "callbacks takes functions of the model and PyLops Callbacks objects, "
                    f"not {type(function).__name__}"
                )
        self.any = bool(listed)
        self._dims, self._show = problem.shape, show and not getattr(problem.Op, "rank", 0)
        self._bar: Any = None
        # What PyLops' own callbacks read from their solver.
        self._solver = SimpleNamespace(Op=problem.operator, y=problem.rhs, ncp=np, cost=[], iiter=0)

    def begin(
        self, name: str, done: int, niter: int | None, x: Array, residual_norm: float
    ) -> None:
        self._solver.iiter = done
        self._tell("on_setup_begin", x)
        self._solver.cost.append(residual_norm)
        self._tell("on_setup_end", x)
        self._tell("on_run_begin", x)
        if self._show:
            self._bar = tqdm(total=niter, initial=done, desc=name, unit="step")

    def before_step(self, x: Array) -> None:
        if self._objects:
            self._tell("on_step_begin", x)

    def after_step(self, x: Array, residual_norm: float, misfit: float) -> bool:
        """Whether anyone wants to stop."""
        if self._bar is not None:
            self._bar.set_postfix_str(f"misfit {misfit:.4g}", refresh=False)
            self._bar.update()
        if not self.any:
            return False
        self._solver.iiter += 1
        self._solver.cost.append(residual_norm)
        self._tell("on_step_end", x)
        answers = [function(_read_only(x).reshape(self._dims)) for function in self._functions]
        answers += [bool(getattr(each, "stop", False)) for each in self._objects]
        return any(answer is True or answer is np.True_ for answer in answers)

    def end(self, x: Array) -> None:
        self._tell("on_run_end", x)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _tell(self, event: str, x: Array) -> None:
        # PyLops nests its callbacks: the first to hear of a beginning is the last to hear its end.
        for each in self._objects[:: -1 if event.endswith("end") else 1]:
            getattr(each, event)(self._solver, _read_only(x))


def _read_only(x: Array) -> Array:
    """A copy to keep. Writing to it could not steer the solve, so that is an error."""
    copy = x.copy()
    copy.flags.writeable = False
    return copy
