"""The one loop: checks, stopping, history, saved iterates, callbacks, progress and interrupts."""

import itertools
import math
from collections.abc import Container, Iterable, Iterator
from typing import Any

import numpy as np

from ..core.archive import PathLike
from ..core.checks import as_count, as_number
from ..core.errors import InputError, warn
from ..core.limits import LIMITS
from . import stop
from .basis import Basis
from .callbacks import Callback, Observers
from .checkpoint import Checkpoint
from .convergence import Convergence, ConvergenceInPrior
from .iterate import Iterate
from .method import Method, Step
from .problem import Problem
from .record import Entry, Record, Snapshot
from .result import Result, result_of
from .stop import finite


class Driver:
    """Runs one method on one problem. The keywords are those of every solver."""

    def __init__(
        self,
        method: Method,
        problem: Problem,
        *,
        niter: int | None = None,
        rtol: float | None = None,
        target_misfit: float | None = None,
        keep_iterates: bool | Iterable[int] = False,
        keep_basis: bool = True,
        callbacks: Callback | Iterable[Callback] | None = None,
        show: bool = False,
    ) -> None:
        self._method, self._problem = method, problem
        self._niter = None if niter is None else as_count(niter, "niter")
        self._limit = 2 * problem.unknowns if self._niter is None else self._niter
        self._target = None if target_misfit is None else as_number(target_misfit, "target_misfit")
        self._chosen = _as_steps(keep_iterates, self._limit)
        self._observers = Observers(callbacks, problem, show)
        self._basis = Basis(
            problem,
            keep=bool(keep_basis) and method.sweep is None,
            reorthogonalize=method.reorthogonalize,
            preconditioner=method.preconditioner,
            in_data_space=method.conjugates_images,
        )
        self._iterate = Iterate(problem, is_preconditioned=method.preconditioner is not None)
        self._convergence = (
            Convergence(problem, method, rtol, self._basis.is_full)
            if self._iterate.dual is None
            else ConvergenceInPrior(problem, method, rtol, self._basis.is_full, self._iterate.dual)
        )
        scale = self._convergence.scale
        self._record = Record(problem, method, self._basis, scale, bool(self._chosen))
        self._record.dual = self._iterate.dual
        self._checkpoint: Checkpoint | None = None
        self._options = {
            "rtol": None if rtol is None else float(rtol),
            "target_misfit": self._target,
            "keep_iterates": sorted(self._chosen)
            if isinstance(self._chosen, set)
            else bool(self._chosen),
            "keep_basis": self._basis.is_kept,
            "reorthogonalize": list(self._basis.window),
        }

    def run(self, checkpoint: PathLike | None = None, every: int = 1) -> Result:
        iterate = self._iterate
        if checkpoint is not None:
            self._checkpoint = Checkpoint(
                checkpoint, every, self._method, self._problem, self._options
            )
        try:
            ending = self._ending()
            self._observers.end(iterate.x)
        except KeyboardInterrupt as interrupt:
            interrupt.result = self._result(stop.INTERRUPTED)  # type: ignore[attr-defined]
            interrupt.add_note(
                f"The result after {iterate.steps} steps is this exception's .result "
                "(sys.last_value.result in a notebook)."
            )
            raise
        finally:
            self._observers.close()
        if ending.stop in (stop.Stop.BREAKDOWN, stop.Stop.NON_FINITE):
            warn(f"{self._method.name} stopped after {iterate.steps} steps. {ending.advice}")
        return self._result(ending)

    def _ending(self) -> stop.Ending:
        try:
            return self._loop()
        except stop.Halt as halt:
            return halt.ending

    def _loop(self) -> stop.Ending:
        start, iterate, convergence = self._problem.start, self._iterate, self._convergence
        carry, at_noise = self._begin()
        entry, done, called_off = self._record.entries[-1], iterate.steps, False
        residual_norm, steps = math.hypot(*iterate.norms), self._steps(carry)
        self._observers.begin(self._method.name, done, self._niter, iterate.x, residual_norm)
        while True:
            if convergence.is_done(self._record.entries, residual_norm) or at_noise:
                return convergence.verdict(iterate.x, entry.gradient_norm)
            if self._target is not None and entry.misfit <= self._target:
                return stop.MISFIT_REACHED
            if called_off and not self._problem.is_spread:
                return stop.CALLBACK
            if done >= self._limit:
                return stop.ITERATION_LIMIT
            if self._basis.fault:
                return self._basis.fault

            self._observers.before_step(iterate.x)
            self._basis.make_room(self._limit - done)
            try:
                step = self._next(steps, called_off)
            except stop.Halt as halt:
                if halt.ending is not stop.NO_PROGRESS:
                    raise
                return convergence.verdict(iterate.x, entry.gradient_norm if done else 0.0)
            finite(step.gradient_norm)
            if done == 0:
                convergence.inspect_first(iterate)
                if convergence.start_is_noise():
                    return convergence.verdict(start.x, 0.0)

            entry, done = self._note(step), done + 1
            iterate.commit()
            self._keep(done)
            residual_norm = math.hypot(*iterate.norms)
            at_noise = convergence.is_noise(step, iterate.x, residual_norm)
            if self._checkpoint and (done % self._checkpoint.every == 0 or done == self._limit):
                self._save(self._checkpoint, step, at_noise)
            called_off = self._observers.after_step(iterate.x, residual_norm, entry.misfit)

    def _begin(self) -> tuple[list[Any], bool]:
        """Note the start, or go back to the checkpoint."""
        state = self._checkpoint.read(self._limit) if self._checkpoint else None
        if state is None:
            start = self._problem.start
            self._iterate.norms = self._problem.split_norms(start.residual)
            self._note(Step(self._problem.gradient_norm(start.gradient)))
            self._keep(0)
            return [], False
        self._record.restore(state["record"])
        self._basis.restore(state["basis"])
        self._iterate.restore(state["descent"])
        self._convergence.restore(state["convergence"])
        self._problem.calls = self._record.entries[-1].operator_calls
        return state["carry"], state["at_noise"]

    def _save(self, checkpoint: Checkpoint, step: Step, at_noise: bool) -> None:
        if self._basis.fault:  # a resumed solve must meet the same fault
            return
        state = {
            "record": self._record.state(self._iterate.steps),
            "basis": self._basis.state(),
            "descent": self._iterate.state(),
            "convergence": self._convergence.state(),
            "carry": step.carry,
            "at_noise": at_noise,
        }
        checkpoint.write(self._iterate.steps, state)

    def _next(self, steps: Iterator[Step], called_off: bool) -> Step:
        """Across ranks, a wish to stop rides on the step's first sum, and ends it everywhere."""
        self._problem.stop_is_wished = called_off
        try:
            return next(steps)
        finally:
            self._problem.stop_is_wished = False

    def _steps(self, carry: list[Any]) -> Iterator[Step]:
        """The method's steps, restarted without the preconditioner where the caller asked."""
        method, problem, basis, iterate = self._method, self._problem, self._basis, self._iterate
        if carry and method.resume:
            steps = method.resume(problem, basis, iterate, *carry)
        else:
            steps = method.recurrence(problem, basis, iterate, problem.start)
        switch = method.preconditioner_steps
        left = None if switch is None or iterate.steps > switch else switch - iterate.steps
        yield from itertools.islice(steps, left)
        basis.restart(iterate.steps)
        basis.preconditioner = None
        point = problem.point_at(iterate.x)
        iterate.residual[:] = point.residual
        yield from method.recurrence(problem, basis, iterate, point)

    def _note(self, step: Step) -> Entry:
        """Add a step to the history, where it counts once the iterate has committed it."""
        (data_norm, penalty_norm), count = self._iterate.norms, self._problem.data_count
        entry = Entry(
            data_norm * data_norm / count,
            penalty_norm * penalty_norm / count,
            step.gradient_norm,
            self._problem.calls,
            self._iterate.length,
            step.column,
            self._basis.data_count,
        )
        self._record.entries.append(entry)
        return entry

    def _keep(self, done: int) -> None:
        self._record.overlaps.append(self._iterate.overlap)
        if done in self._chosen:
            is_cheap = self._problem.data_count <= max(self._problem.unknowns, LIMITS.diagonal_data)
            self._record.snapshots[done] = self._snapshot(with_data_diagonal=is_cheap)

    def _snapshot(self, with_data_diagonal: bool = True) -> Snapshot:
        iterate = self._iterate
        return Snapshot(iterate.steps, iterate.x.copy(), iterate.sums(with_data_diagonal))

    def _result(self, ending: stop.Ending) -> Result:
        if not self._record.entries:
            self._record.entries.append(Entry(math.nan, math.nan, math.nan, self._problem.calls))
        self._basis.release()
        last = self._snapshot()
        if last.step in self._chosen:  # an interrupt can come between a step and its keeping
            self._record.snapshots[last.step] = last
        return result_of(self._record, last, ending)


def _as_steps(keep_iterates: Any, limit: int) -> Container[int]:
    if isinstance(keep_iterates, bool | np.bool_):
        return range(limit + 1 if keep_iterates else 0)
    if not isinstance(keep_iterates, Iterable):
        raise InputError(f"keep_iterates takes True or a list of steps, not {keep_iterates!r}")
    return {as_count(step, "keep_iterates") for step in keep_iterates}
