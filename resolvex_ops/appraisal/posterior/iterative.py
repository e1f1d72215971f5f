"""H⁺ by preconditioned iteration, as far as a pilot solve has shown to be enough."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.blocks import spans
from ...core.errors import warn
from ...core.types import Array
from ...linalg.block_cg import SharedGradients
from ...linalg.dense import dots
from ...solvers.draws import Draws
from .base import Posterior, has_prior, perturbations
from .estimates import quotient
from .inner import Inner
from .pilot import RECOVERED, Need, Pilot, Rhs, floor_of
from .precision import has_our_operators

_NULL_SAMPLE = 12  # known solutions where H is singular. A larger null space is not listed.


class Iterative(Posterior):
    """Solves by conjugate gradients. ``unconverged`` counts the probes that ran out of steps.

    The pilot has columns of each of the ``kinds``, and leaves ``needs`` for each: what a solve
    must reach to be within ``error``. "signs" are those of a lattice. "noise" is the data's,
    "prior" the prior's, and "both" their sum. ``first`` holds the pilot's right-hand sides,
    solutions and images.
    """

    is_appraised = True  # Until then, solves that fail are only counted.

    def __init__(
        self,
        inner: Inner,
        kinds: tuple[str, ...],
        limit: int,
        error: float,
        draws: Draws,
        tick: Callable[[float], None] = lambda _: None,
    ) -> None:
        self.precision, self.system = inner.precision, inner.precision.system
        system, problem = self.system, self.system.problem
        self._inner, self._limit, self._floor = inner, limit, floor_of(problem.eps)
        self.preconditioner = inner.preconditioner
        self.unseen = (self.precision.diagonal == 0) & (problem.covariance is None)
        self.null, self._loose = np.empty((system.unknowns, 0)), self.unseen
        self.has_large_null = self._is_rounded = False
        self._knows_null, self.work = True, 0
        # Our operators take a whole block for little more than the price of a few columns.
        width = 4 if has_our_operators(system) else 2

        def run(known: int) -> tuple[Pilot, dict[str, Rhs]]:
            rhs = {kind: self.rhs(kind, width, draws) for kind in kinds}
            models = self._unscaled(draws.models(known))
            pilot = Pilot(self._inner, models, rhs, limit, error, tick)
            self.work += pilot.work
            return pilot, rhs

        # H is taken for regular until a pilot shows otherwise, since then columns can share.
        seen = system.unknowns - np.count_nonzero(self.unseen)
        self.is_regular = has_prior(system) or system.is_spread or system.rows >= seen > 0
        if self.is_regular:
            self._inner = replace(inner, shares=seen >= SharedGradients.LEAST_UNKNOWNS)
            pilot, rhs = run(width if problem.covariance is None else 0)
            self.is_regular = pilot.is_found or (not pilot.is_finished and has_prior(system))
        if not self.is_regular:
            self._inner = inner
            pilot, rhs = run(_NULL_SAMPLE)
            self._find_null(pilot)
        self.is_sound = pilot.is_finished and not self._is_rounded
        self.unconverged, self.steps = 0 if self.is_sound else width, pilot.steps
        calibrated = {kind: trail.need() for kind, trail in pilot.trails.items()}
        self.needs = {kind: need for kind, (need, _) in calibrated.items()}
        # Single precision may have left each mode as far off as the pilot's test allows.
        self.rounding = RECOVERED / 4 if problem.eps > 1e-10 else 1e-5
        self.error = max(self.rounding, *(left for _, left in calibrated.values()))
        self.first = {k: (rhs[k], t.solution, t.images) for k, t in pilot.trails.items()}

    def rhs(self, kind: str, count: int, draws: Draws) -> Rhs:
        """Random right-hand sides of one kind."""
        system = self.system
        if kind == "signs":
            signs = draws.models(count)
            signs /= abs(signs)
            rhs = self.lattice_rhs(signs * self.lattice_sizes[:, None])
            seen = functools.partial(self._resolved, rhs) if self.is_regular else None
            return Rhs(rhs, signs=signs, seen=seen)
        noise = 0 if kind == "prior" else system.backproject(draws.data(count))
        if kind == "noise":
            return Rhs(np.asarray(noise, system.dtype))
        rhs, centre = perturbations(system, draws, count)
        centre_or_none = None if system.problem.covariance is None else centre
        return Rhs(np.asarray(rhs + noise, system.dtype), centre_or_none)

    @property
    def lattice_sizes(self) -> Array:
        """The size of a probe in each cell, with which the cells' units make no difference."""
        scale = self.precision.scale
        return scale if self.is_regular else quotient(np.ones(len(scale)), scale)

    def lattice_rhs(self, probes: Array) -> Array:
        """z, whose solution gives both H⁻¹z and R'z; or, where z may have none, Gz for Rz."""
        return probes if self.is_regular else self.system.gram(probes).astype(self.system.dtype)

    def resolved(self, probes: Array, solutions: Array) -> Array:
        """R' times the probes of a regular H.

        G magnifies what a solve has left undone. Part of the residual mends half of that.
        """
        precision, seen = self.precision, self.system.gram(solutions)
        if not precision.has_stencil:
            return seen
        share = quotient(precision.coverage, precision.diagonal)[:, None] ** 2
        return seen + share * (probes - precision.product(solutions, seen))

    def _resolved(self, probes: Array, solutions: Array) -> Array:
        return self._unscaled(self.resolved(probes, solutions))

    def _unscaled(self, block: Array) -> Array:
        scale = self.precision.scale
        return block * quotient(np.ones(len(scale)), scale)[:, None]

    def _find_null(self, pilot: Pilot) -> None:
        system, scale, root = (
            self.system,
            self.precision.scale[:, None],
            math.sqrt(self.system.unknowns),
        )
        vectors, sizes, _ = np.linalg.svd(
            pilot.missed / math.sqrt(_NULL_SAMPLE), full_matrices=False
        )
        # With a penalty, what an unfinished pilot misses is far more often slow than null.
        is_null = (sizes > 5 * RECOVERED) & (pilot.is_finished or not system.penalty_rows)
        null = self._unscaled(vectors[:, is_null])
        if null.size and pilot.is_finished:
            if not self._is_null(null):  # Most of what is not null in them can be solved for.
                null = null - self._inner.start(self.precision.product(null)).run(1e-3, pilot.steps)
            if system.problem.damp or not self._is_null(null):
                self._is_rounded = True
                if system.problem.damp:
                    return
        self.null = np.linalg.qr(null).Q
        self.has_large_null = len(is_null) == _NULL_SAMPLE and bool(is_null.all())
        self._knows_null = pilot.is_finished and not self.has_large_null
        self.leak = min(max(1e-5, 10 * sizes[~is_null].max(initial=0) / root), 0.01 / root)
        self._loose = self.unseen | (dots(null * scale, null * scale) > self.leak**2)

    def _is_null(self, vectors: Array) -> bool:
        """Whether A misses them but for its own rounding. H could not tell: it squares A."""
        problem, scaled = self.system.problem, vectors * self.precision.scale[:, None]
        if np.linalg.svd(scaled, compute_uv=False).min() < 0.5:
            return False
        mixed, least = vectors.sum(axis=1), max(1e-7, 60 * problem.eps)
        one, other = (
            problem.forward((f * mixed).astype(problem.model_dtype)) / f for f in (1, 0.7)
        )
        if problem.norm(one) > 30 * problem.norm(one - other) + least:
            return False
        # The rounding of a few heavy rows can hide what all the others see.
        pair = np.column_stack([mixed, mixed * np.random.default_rng(0).normal(size=len(mixed))])
        seen = problem.physics.matmat(pair.astype(problem.model_dtype))[: problem.data_rows]
        missed, typical = problem.sum_over_data(dots(seen, seen, "j").astype(float))
        return bool(missed <= max(1e-5, 3 * least) ** 2 * typical) or problem.weights is None

    def unconstrained(self) -> Array:
        return self._loose.copy()

    def solve_probes(self, block: Array, needs: list[Need]) -> tuple[Array, int]:
        """H⁺ times a block in H's range, and how many of its columns ran out of steps.

        ``needs`` are those of equally many columns each.
        """
        solver, steps = self._inner.start(block), max(need.steps for need in needs)
        # Blocks differ by chance, and the steps that the pilot needed are demanded too.
        allowed = 1.3**2 * np.square([need.residual for need in needs])
        is_met = not solver.active.any()
        while not is_met and solver.steps < self._limit:
            solver.step()
            solver.active &= solver.residuals > self._floor
            squares = np.square(solver.norms).reshape(len(needs), -1).mean(axis=1)
            is_met = not solver.active.any() or (
                solver.steps >= steps and (squares <= allowed).all()
            )
        return self._cleaned(solver.solution()), 0 if is_met and self.is_sound else block.shape[1]

    def solve(self, block: Array) -> Array:
        block = self.without_null(block)
        if self.has_large_null and self.preconditioner is None and block.size:
            # Too large to list, the null space is taken out by solving H·y = H·block.
            block = self._solved_closely(self.precision.product(block))
        return self._solved_closely(block)

    def solve_roughly(self, block: Array) -> Array:
        # It has been seen what residual leaves a sample of the posterior within bounds.
        need = Need(self.steps, min(need.residual for need in self.needs.values()))
        return self.solve_probes(block.astype(self.system.dtype), [need])[0]

    def invert(self, data: Array) -> Array:
        return self._solved_closely(self.system.backproject(data))

    def _solved_closely(self, block: Array) -> Array:
        block = block.astype(self.system.dtype, copy=False)
        pieces = [self._solved(block[:, span], self.steps) for span in spans(block.shape[1])]
        if failed := sum(count for _, count in pieces):
            self.unconverged += failed
            if self.is_appraised:
                warn(f"{failed} inner solves did not converge; {self.remedy}")
        return self._cleaned(np.hstack([block[:, :0], *(solution for solution, _ in pieces)]))

    def _solved(self, block: Array, steps: int) -> tuple[Array, int]:
        """To a small residual, but for no fewer steps than it took to find the weakest mode."""
        solver, floor = self._inner.start(block), self._floor * (1 if self.is_regular else 10)
        while solver.active.any() and solver.steps < self._limit:
            solver.step()
            tolerance = max(floor, 1e-9) if solver.steps >= steps else floor
            solver.active &= solver.residuals > tolerance
        failed = np.count_nonzero(solver.residuals > max(100 * floor, 1e-7))
        return solver.solution()[: len(block)], int(failed)

    def _cleaned(self, solution: Array) -> Array:
        return self.without_null(solution[: self.system.unknowns])

    @property
    def remedy(self) -> str:
        if self._is_rounded:
            return "rounding hides the weakest modes: raise damp, or use float64 throughout"
        return f"raise niter from {self._limit}, or give a preconditioner or more regularization"

    def without_null(self, block: Array) -> Array:
        return super().without_null(block) if self._knows_null else block * ~self.unseen[:, None]
