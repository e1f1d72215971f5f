"""H⁺ by preconditioned iteration, to a tolerance that a pilot solve has shown to be enough."""

import numpy as np

from ...core.blocks import spans
from ...core.errors import warn
from ...core.types import Array
from ...linalg.block_cg import ConjugateGradients, Product, SharedGradients
from ...solvers.draws import Draws
from ...solvers.normal_equations import System
from .base import Posterior

_LOOSEST = 3e-3
_QUICK = 25  # pilot steps, within which sharing directions costs more than it saves
_KNOWN = 12  # pilot columns whose solution is known; four more are like the probes
_RECOVERED = 0.02  # a mode's error below which it counts as found. A null vector's is near 1.


class Iterative(Posterior):
    """Solves by conjugate gradients. ``unconverged`` counts the probes that ran out of steps.

    A small residual can hide a weakly constrained mode, which is just what dominates the
    variance. So a pilot solves H·y = H·z for known, white z. What it cannot recover of z is null
    space, and once it has recovered the rest, its other columns show which tolerance keeps
    the relative error of a solve below ``error``.
    """

    def __init__(
        self, system: System, preconditioner: Product | None, limit: int, error: float, draws: Draws
    ) -> None:
        self.system, self._preconditioner, self._limit = system, preconditioner, limit
        self._error, self._is_rounded = error, False
        self.unconverged, self._floor = 0, max(1e-12, 4 * system.problem.eps)
        known = draws.models(_KNOWN)
        images = system.normal(known)
        self.unseen = np.count_nonzero(images, axis=1) == 0
        known[self.unseen] = 0
        typical = system.backproject(draws.data(4))
        if system.penalty_rows:
            typical[:, 2:] += draws.penalty_noise(2)
        typical[:, 0] = system.gram(draws.signs()[:, None])[:, 0]
        missed, self._tolerance, steps = self._pilot(np.hstack([images, typical]), known)
        is_finished = steps <= limit
        vectors, sizes, _ = np.linalg.svd(missed / np.sqrt(_KNOWN), full_matrices=False)
        if system.problem.damp and (sizes > 5 * _RECOVERED).any():
            # Damping leaves no null space, so rounding has hidden these modes.
            is_finished, self._is_rounded = False, is_finished
        # With a penalty, what an unfinished pilot misses is far more often slow than null.
        is_null = (sizes > 5 * _RECOVERED) & (is_finished or not system.penalty_rows)
        self.null = vectors[:, is_null]
        self._knows_null = is_finished and not is_null.all()
        self.leak = max(1e-5, 10 * sizes[~is_null].max(initial=0) / np.sqrt(system.unknowns))
        self.leak = min(self.leak, 0.01 / np.sqrt(system.unknowns))
        is_slow = steps > _QUICK and system.unknowns >= SharedGradients.LEAST_UNKNOWNS
        self._shares = is_slow and is_finished and not is_null.any()
        self.has_large_null = len(is_null) == _KNOWN and bool(is_null.all())
        self.unconverged += 0 if is_finished else _KNOWN

    def _pilot(self, rhs: Array, known: Array) -> tuple[Array, float, float]:
        """What is missed of the known solutions, the tolerance for probes, and the steps needed."""
        solver = ConjugateGradients(self.system.normal, self._preconditioner, rhs)
        first, rest = slice(_KNOWN), slice(_KNOWN, None)
        trails = [_Trail(solver, column) for column in range(_KNOWN, rhs.shape[1])]
        missed, least, is_finished = known, 1.0, False
        while not is_finished and solver.steps < self._limit:
            solver.step()
            solver.active[rest] &= solver.residuals[rest] > self._floor
            for trail in trails:
                trail.note()
            residual = solver.residuals[first].max()
            if residual < least:
                missed, least = known - solver.solution(first), residual
            # Past rounding, iteration on a singular H drifts off again.
            has_turned = least < 100 * self._floor and residual > 30 * least
            is_found = np.linalg.norm(missed) < _RECOVERED * np.sqrt(_KNOWN) and least < _LOOSEST
            is_finished = is_found or has_turned or least < 1e-12 or not solver.active.any()
        tolerance = max(min(trail.tolerance(self._error) for trail in trails), self._floor)
        return missed, tolerance, solver.steps if is_finished else np.inf

    def solve_probes(self, block: Array) -> Array:
        """H⁺ times a block that lies in H's range, as accurately as a probe needs."""
        solution, failed = self._solved(block, self._tolerance)
        self.unconverged += failed
        return solution

    def solve(self, block: Array) -> Array:
        block = self.without_null(block)
        if self.has_large_null and self._preconditioner is None and block.size:
            # Too large to list, the null space is taken out by solving H·y = H·block.
            block = self._solved_closely(self.system.normal(block), self._floor)
        return self._solved_closely(block)

    def invert(self, data: Array) -> Array:
        return self._solved_closely(self.system.backproject(data))

    def _solved_closely(self, block: Array, tolerance: float = 0) -> Array:
        tolerance = tolerance or max(min(1e-4 * self._tolerance, 1e-8), 10 * self._floor)
        pieces = [self._solved(block[:, span], tolerance) for span in spans(block.shape[1])]
        if failed := sum(count for _, count in pieces):
            warn(f"{failed} inner solves did not converge; {self.remedy}")
        return np.hstack([block[:, :0], *(solution for solution, _ in pieces)])

    @property
    def remedy(self) -> str:
        if self._is_rounded:
            return "rounding hides the weakest modes: raise damp, or use float64 throughout"
        return f"raise niter from {self._limit}, or give a preconditioner or more regularization"

    def without_null(self, block: Array) -> Array:
        return super().without_null(block) if self._knows_null else block * ~self.unseen[:, None]

    def _solved(self, block: Array, tolerance: float) -> tuple[Array, int]:
        method = SharedGradients if self._shares else ConjugateGradients
        solver = method(self.system.normal, self._preconditioner, block)
        solution = solver.run(tolerance, self._limit)
        failed = np.count_nonzero(solver.residuals > 10 * tolerance)
        is_singular = self.null.size or self.unseen.any()
        return self.without_null(solution) if is_singular else solution, int(failed)


class _Trail:
    """One column's solution, each time that its residual has fallen threefold."""

    def __init__(self, solver: ConjugateGradients, column: int) -> None:
        self._solver, self._column, self._mark = solver, column, _LOOSEST
        self._notes: list[tuple[float, Array]] = []

    def note(self) -> None:
        if (residual := self._solver.residuals[self._column]) < self._mark:
            self._notes.append((max(residual, self._mark / 2), self._solver.solution(self._column)))
            self._mark = residual / 3

    def tolerance(self, error: float) -> float:
        """The largest residual from which on the solution has changed by less than ``error``."""
        final = self._solver.solution(self._column)
        tolerance = min(self._solver.residuals[self._column], _LOOSEST) if final.any() else _LOOSEST
        for residual, earlier in reversed(self._notes):
            if np.linalg.norm(earlier - final) > error * np.linalg.norm(final):
                break
            tolerance = residual
        return tolerance
