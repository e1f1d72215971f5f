"""A first block of solves, which shows how far the later ones must go.

A small residual can hide a weakly constrained mode, which is just what dominates the variance. So
the pilot solves H·y = H·w for known, white w, until it has recovered every mode of w. What it
cannot recover is null space. Its other columns are like the probes. Their earlier iterates show
from which step and residual on nearly every cell is as accurate as a probe needs.
"""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.types import Array
from ...linalg.block_cg import ConjugateGradients
from ...linalg.dense import dots
from .inner import Inner

RECOVERED = 0.02  # a mode's error below which it counts as found. A null vector's is near 1.
_BOUNDED = 0.1  # Under a covariance the residual bounds every cell's error, in units of its std.
_KEPT = 8  # iterates, at halving residuals


class Rhs(NamedTuple):
    """Right-hand sides of one kind. ``centre`` is added to their solutions.

    A map is read off their solutions by multiplying with ``signs``, or else by squaring. ``seen``
    turns solutions into what else is read so, as a model in units of the scale.
    """

    block: Array
    centre: Array | None = None
    signs: Array | None = None
    seen: Callable[[Array], Array] | None = None


class Need(NamedTuple):
    """What a solve must reach: so many steps, and this residual in the preconditioner's norm."""

    steps: int
    residual: float


class Pilot:
    """Runs at once. ``missed`` is what it has not recovered of ``known``, in units of the scale.

    It ``is_finished`` unless it ran out of steps, and ``is_found`` if no mode is missing.
    ``tick`` is told the least time that the steps so far can have taken.
    """

    def __init__(
        self,
        inner: Inner,
        known: Array,
        kinds: dict[str, Rhs],
        limit: int,
        error: float,
        tick: Callable[[float], None],
    ) -> None:
        precision = inner.precision
        self._scale, self._known, self._count = precision.scale[:, None], known, known.shape[1]
        self._floor = floor_of(precision.system.problem.eps)
        blocks = [precision.product(known) if known.size else known]
        solver = inner.start(np.hstack([*blocks, *(rhs.block for rhs in kinds.values())]))
        edges = np.cumsum([self._count, *(rhs.block.shape[1] for rhs in kinds.values())])
        self.trails = {
            name: Trail(solver, slice(*edges[k : k + 2]), rhs, self._scale, error)
            for k, (name, rhs) in enumerate(kinds.items())
        }
        self.missed, self._least, self._best_step = known * self._scale, 1.0, 0
        self.is_found = self.is_finished = False
        quickest = math.inf  # The first steps may have compiled a kernel.
        while not self.is_finished and solver.steps < limit:
            start = time.perf_counter()
            solver.step()
            solver.active[self._count :] &= solver.residuals[self._count :] > self._floor
            for trail in self.trails.values():
                trail.note()
            self._judge(solver)
            quickest = min(quickest, time.perf_counter() - start)
            if solver.steps > 1:
                tick(quickest * solver.steps / len(solver.active))
        self.steps, self.work = solver.steps, solver.steps * len(solver.active)

    def _judge(self, solver: ConjugateGradients) -> None:
        if not self._count:
            is_met = (solver.norms < _BOUNDED) | (solver.residuals <= self._floor)
            self.is_found = self.is_finished = bool(is_met.all())
            return
        residual = solver.residuals[: self._count].max()
        if residual < self._least:
            self.missed = (self._known - solver.solution(slice(self._count))) * self._scale
            self._least, self._best_step = residual, solver.steps
        self.is_found = bool(np.linalg.norm(self.missed) < RECOVERED * math.sqrt(self._count))
        self.is_found &= all(trail.has_settled for trail in self.trails.values())
        # Past rounding, iteration on a singular H stalls, or drifts off again.
        has_turned = self._least < 100 * self._floor and residual > 30 * self._least
        has_stalled = self._least < self._floor**0.5 and solver.steps > 2 * self._best_step + 50
        # A right-hand side that reaches into a null space has no solution.
        diverges = any(trail.growth > 1 / self._floor for trail in self.trails.values())
        is_spent = self._least < 1e-12 or not solver.active[: self._count].any()
        if is_spent and not self.is_found and np.linalg.norm(self.missed) < RECOVERED:
            is_spent = not solver.active.any()
            self.is_found = is_spent
        self.is_finished = self.is_found or has_turned or has_stalled or diverges or is_spent


def floor_of(eps: float) -> float:
    """The least relative residual that means anything."""
    return max(1e-12, 4 * eps)


class Trail:
    """The solutions of one kind, each time that their residual has halved."""

    def __init__(
        self, solver: ConjugateGradients, columns: slice, rhs: Rhs, scale: Array, error: float
    ) -> None:
        self._solver, self._columns, self._rhs, self._scale = solver, columns, rhs, scale
        self._error, self._mark, self.growth = error, math.inf, 0.0
        self._notes: list[tuple[Need, Array]] = []

    @property
    def solution(self) -> Array:
        solution = self._solver.solution(self._columns)[: len(self._scale)]
        return solution if self._rhs.centre is None else solution + self._rhs.centre

    @property
    def images(self) -> Array:
        """H times the solution, as the iteration has it."""
        return self._rhs.block - self._solver.remainder(self._columns)[: len(self._scale)]

    @property
    def has_settled(self) -> bool:
        """Whether halving the residual has made little difference, or nothing more can be had."""
        return len(self._notes) > 1 or not self._solver.active[self._columns].any()

    @property
    def _reached(self) -> Need:
        return Need(self._solver.steps, math.sqrt(np.mean(self._solver.norms[self._columns] ** 2)))

    def note(self) -> None:
        reached = self._reached
        if reached.residual >= self._mark and reached.steps % 10:
            return
        now = self.solution * self._scale
        size = np.linalg.norm(now)
        self.growth = size / math.sqrt(now.size)
        if reached.residual < self._mark:
            self._mark = reached.residual / 2
            while self._notes and np.linalg.norm(self._notes[0][1] - now) > 4 * self._error * size:
                del self._notes[0]
            if len(self._notes) < _KEPT:
                self._notes.append(
                    (reached, now.astype(np.complex64 if now.dtype.kind == "c" else "f"))
                )

    def need(self) -> tuple[Need, float]:
        """The least that keeps the error within bounds, and the relative error that it leaves."""
        final, (_, _, signs, seen) = self.solution, self._rhs
        scaled, unit = final * self._scale, np.where(self._scale, self._scale, 1)
        final_seen = seen(final) if seen else None
        for need, earlier in self._notes:
            change = earlier - scaled
            error = _map_error(change, scaled, signs)
            if seen and final_seen is not None and error <= self._error:
                error = max(error, _map_error(seen(earlier / unit) - final_seen, final_seen, signs))
            if error <= self._error:
                # The last iterates are compared with one that is hardly better.
                is_judged = need.residual > 4 * self._reached.residual
                return need, error if is_judged else max(error, self._error / 4)
        return self._reached, self._error / 4


def _map_error(change: Array, field: Array, signs: Array | None) -> float:
    """How far a change of solutions spoils their map. Maps allow for a third of this as bias.

    Most of a change is only more noise, which the probes' own scatter shows. It is taken as
    relative, in a typical cell, or as two thirds of that in the worst cells if that is more.
    """
    squares = dots(field, field)
    if not squares.any():
        return 0.0
    weights = (squares > 0) / (squares + np.median(squares[squares > 0]))
    errors = (weights * dots(change, change))[squares > 0]
    whole = math.sqrt(max(errors.mean(), np.quantile(errors, 0.995) / 1.5**2))
    left = field * np.sqrt(weights)[:, None] if signs is None else signs

    def squared_means(block: Array) -> float:
        """Products of different columns leave the noise out."""
        terms = (left.conj() * block).real
        return abs(weights @ (terms.sum(axis=1) ** 2 - dots(terms, terms)))

    bias = math.sqrt(squared_means(change) / (squared_means(field) or math.inf))
    return max(whole / 2.5, min(whole, 3 * bias))
