"""The one loop: checks, stopping, history, saved iterates, callbacks, progress and interrupts."""

import itertools
import math
from collections.abc import Container, Iterable, Iterator
from typing import Any

import numpy as np

from ..core.checks import as_count, as_number
from ..core.errors import InputError, warn
from . import stop
from .basis import Basis
from .convergence import Convergence
from .method import Method, Step
from .problem import Problem, finite
from .record import Entry, Record, Snapshot
from .result import Result
from .tally import Tally
from .vectors import norm
from .watchers import Callback, Watchers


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
        self._watchers = Watchers(callbacks, problem, show)
        self._basis = Basis(
            problem,
            keep=bool(keep_basis) and method.sweep is None,
            reorthogonalize=method.reorthogonalize,
            preconditioner=method.preconditioner,
            in_data_space=method.conjugates_images,
        )
        self._convergence = Convergence(problem, method, rtol, self._basis.is_full)
        scale = self._convergence.scale
        self._record = Record(problem, method, self._basis, scale, bool(self._chosen))
        self._tally = Tally(problem)
        sums_hold = not problem.is_regularized and method.preconditioner is None
        sums_hold &= problem.weights is None or problem.has_diagonal_weights
        self._latest = Snapshot(0, problem.start.x, self._tally.empty if sums_hold else None)

    def run(self) -> Result:
        try:
            ending = self._iterate()
        except stop.Halt as halt:
            ending = halt.ending
        except KeyboardInterrupt as interrupt:
            interrupt.result = self._result(stop.INTERRUPTED)  # type: ignore[attr-defined]
            interrupt.add_note(
                f"The result after {self._latest.step} steps is this exception's .result "
                "(sys.last_value.result in a notebook)."
            )
            raise
        finally:
            self._watchers.close()
        self._watchers.end(self._latest.x)
        if ending.stop in (stop.Stop.BREAKDOWN, stop.Stop.NON_FINITE):
            warn(f"{self._method.name} stopped after {self._latest.step} steps. {ending.advice}")
        return self._result(ending)

    def _iterate(self) -> stop.Ending:
        start, convergence = self._problem.start, self._convergence
        step = Step(start.x, start.residual, norm(start.gradient))
        entry, residual_norm = self._measure(step)
        self._commit(entry, self._latest)
        self._watchers.begin(self._method.name, self._niter, step.x, residual_norm)
        steps, at_noise, called_off = self._steps(), False, False
        while True:
            done = self._latest.step
            if convergence.is_small(finite(entry.gradient_norm)) or at_noise:
                return convergence.verdict(step.x, entry.gradient_norm)
            if ending := self._reason_to_stop(entry, called_off):
                return ending
            self._watchers.before_step(step.x)
            self._basis.make_room(self._limit - done)
            try:
                step = next(steps)
            except stop.Halt as halt:
                if halt.ending is not stop.NO_PROGRESS:
                    raise
                return convergence.verdict(step.x, entry.gradient_norm if done else 0.0)
            finite(step.gradient_norm)
            if done == 0:
                convergence.inspect_first(step)
                if convergence.start_is_noise():
                    return convergence.verdict(start.x, 0.0)
            sums = self._tally.plus(self._latest.sums, step)
            entry, residual_norm = self._measure(step)
            entry = entry._replace(overlap=sums.overlap if sums else math.nan)
            self._commit(entry, Snapshot(done + 1, step.x, sums))
            at_noise = convergence.is_noise(step, residual_norm)
            called_off = self._watchers.after_step(step.x, residual_norm, entry.misfit)

    def _reason_to_stop(self, entry: Entry, called_off: bool) -> stop.Ending | None:
        if self._target is not None and entry.misfit <= self._target:
            return stop.MISFIT_REACHED
        if called_off:
            return stop.CALLBACK
        return stop.ITERATION_LIMIT if self._latest.step >= self._limit else self._basis.fault

    def _steps(self) -> Iterator[Step]:
        """The method's steps, restarted without the preconditioner where the caller asked."""
        problem, basis, recurrence = self._problem, self._basis, self._method.recurrence
        switch = self._method.preconditioner_steps
        yield from itertools.islice(recurrence(problem, basis, problem.start), switch)
        basis.restart(self._latest.step)
        basis.preconditioner = None
        yield from recurrence(problem, basis, problem.point_at(self._latest.x))

    def _measure(self, step: Step) -> tuple[Entry, float]:
        problem = self._problem
        data_norm, penalty_norm = problem.split_norms(step.residual)
        entry = Entry(
            misfit=data_norm * data_norm / problem.data_count,
            penalty=penalty_norm * penalty_norm / problem.data_count,
            gradient_norm=step.gradient_norm,
            operator_calls=problem.calls,
            length=step.move.length if step.move else 0.0,
            column=step.column,
            data_vectors=self._basis.data_count,
        )
        return entry, math.hypot(data_norm, penalty_norm)

    def _commit(self, entry: Entry, snapshot: Snapshot) -> None:
        self._record.entries.append(entry)
        if snapshot.step in self._chosen:
            self._record.snapshots[snapshot.step] = snapshot
        # Last, and in one assignment: an interrupt before this finds the earlier step whole.
        self._latest = snapshot

    def _result(self, ending: stop.Ending) -> Result:
        if not self._record.entries:
            self._record.entries.append(Entry(math.nan, math.nan, math.nan, self._problem.calls))
        self._basis.release()
        return Result._of(self._record, self._latest, ending)


def _as_steps(keep_iterates: Any, limit: int) -> Container[int]:
    if isinstance(keep_iterates, bool | np.bool_):
        return range(limit + 1 if keep_iterates else 0)
    if not isinstance(keep_iterates, Iterable):
        raise InputError(f"keep_iterates takes True or a list of steps, not {keep_iterates!r}")
    return {as_count(step, "keep_iterates") for step in keep_iterates}
