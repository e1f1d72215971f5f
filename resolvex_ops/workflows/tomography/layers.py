"""Layers under a surface line, and how they are painted on the cells."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse

from ...core.grid import Grid
from ...core.types import Array
from ...operators.covariances import Matern
from .domain import Domain
from .survey import Survey

# Cells over which a boundary is blended. Over one, times jerk as it passes a cell's centre.
_BLEND = 1.7
# Modes of a thickness along the line; a velocity has half as many. Picks seldom resolve more.
_MODES = 40


@dataclass(frozen=True)
class Layers:
    """The model as a function of unknowns that are unit normal beforehand.

    ``mean + root @ unknowns`` are curves along the line: the log thickness of each layer but the
    last, and then for each layer its log slowness, its lateral change and its gradient in depth.
    ``groups`` names the unknowns that make one curve vary along the line. ``reach`` is the depth of
    the deepest ray, once that is known.
    """

    domain: Domain
    mean: Array
    root: Array
    groups: dict[str, slice]
    reach: float | None = None

    @property
    def count(self) -> int:
        return (len(self.mean) + 1) // 4

    @property
    def lowest(self) -> Array:
        """Bounds on the unknowns: first arrivals cannot see a layer slow down with depth."""
        return np.repeat([-np.inf, 0], [self.root.shape[1] - self.count, self.count])

    def scaled(self, factors: Array) -> "Layers":
        """With so much more room for each unknown."""
        return replace(self, root=self.root * factors)

    def depths(self, unknowns: Array) -> Array:
        """Of each boundary under the ground, for each column."""
        return np.exp(self._curves(unknowns)[: self.count - 1]).cumsum(axis=0)

    def contrasts(self, unknowns: Array) -> Array:
        """The mean rise of log velocity across each boundary."""
        depths = self.depths(unknowns).T
        within = self._within(unknowns, depths).mean(axis=1)
        return -np.diff(within, axis=0).diagonal()

    def shares(self, unknowns: Array) -> Array:
        """Of each layer in each cell."""
        return self._blend(self.depths(unknowns), 1)[0]

    def paint(self, unknowns: Array, refinement: int = 1, shifts: Array | float = 0.0) -> Array:
        """Log slowness, in cells that are cut into so many in depth, with boundaries shifted."""
        shares = self._blend(self.depths(unknowns) + shifts, refinement)[0]
        return (shares * self._within(unknowns, self.domain.burial_of(refinement))).sum(axis=0)

    def derivative(self, unknowns: Array) -> scipy.sparse.csr_array:
        """That of the painted cells with respect to the curves."""
        depths, burial = self.depths(unknowns), self.domain.burial
        shares, slopes = self._blend(depths, 1)
        by_depth = -slopes * np.diff(self._within(unknowns, burial), axis=0)
        # A thicker layer pushes down every boundary under it.
        by_thickness = by_depth[::-1].cumsum(axis=0)[::-1]
        by_thickness *= np.diff(depths, axis=0, prepend=0)[..., None]
        values = np.concatenate([by_thickness, *(shares * self._shapes(burial))])
        curve, column, level = places = np.nonzero(values * self.domain.active)
        entries = values[places], (column * burial.shape[1] + level, curve * len(burial) + column)
        return scipy.sparse.csr_array(entries, (burial.size, len(self.root)))

    def _curves(self, unknowns: Array) -> Array:
        return self.mean[:, None] + (self.root @ unknowns).reshape(len(self.mean), -1)

    def _within(self, unknowns: Array, burial: Array) -> Array:
        """The log slowness that each layer would have at these depths under each column."""
        curves = self._curves(unknowns)[self.count - 1 :].reshape(3, self.count, -1, 1)
        return (curves * self._shapes(burial)).sum(axis=0)

    def _shapes(self, burial: Array) -> Array:
        """How a layer's three curves act at each depth.

        In the last, lateral changes fade and the gradient flattens, to end under the deepest ray:
        rays graze its top, and what they find there need not hold far below.
        """
        thickness = np.exp(self.mean[: self.count - 1, None, None])
        shapes, bottoms = np.ones((3, self.count, *burial.shape)), thickness.cumsum(axis=0)
        shapes[2, :-1] = np.clip((bottoms - burial) / thickness - 0.5, -1, 1)
        below, seen = (
            np.maximum(each - bottoms[-1], 0) / (self.domain.depth / 4)
            for each in (burial, np.minimum(burial, self.reach or np.inf))
        )
        shapes[1:, -1] = np.exp(-2 * below), -seen / (1 + 0.75 * seen)
        return shapes

    def _blend(self, depths: Array, refinement: int) -> tuple[Array, Array]:
        """Each layer's share of each cell, and the slope in depth of that under each boundary."""
        width = _BLEND * self.domain.grid.spacing[1] / refinement
        past = np.clip((self.domain.burial_of(refinement) - depths[..., None]) / width + 0.5, 0, 1)
        under = past**2 * (3 - 2 * past)
        return -np.diff(under, axis=0, prepend=1, append=0), 6 * past * (1 - past) / width


def flat_layers(survey: Survey, domain: Domain, count: int) -> Layers:
    """Those that fit the times against offset best, with room to vary along the line."""
    slowness, thickness = _intercept_method(survey, count)
    columns, (width, height) = domain.grid.shape[0], domain.grid.spacing
    thickness = np.clip(thickness, height / 2, domain.depth / count)
    mean = np.concatenate([np.log(thickness), np.log(slowness), np.zeros(2 * count)])
    line, same = Grid(columns, width), np.ones((columns, 1))
    # The spreads of the logarithms. Those along the line are only where learning starts.
    bends, patches = 0.3 * modes(line, 1.5, _MODES), 0.05 * modes(line, 0.5, _MODES // 2)
    blocks = [np.hstack([0.5 * same, bends])] * (count - 1)
    blocks += [0.5 * same] * count + [patches] * count + [0.1 * same] * (count - 1) + [0.2 * same]
    ends = np.cumsum([block.shape[1] for block in blocks])
    groups = {
        f"thickness {k + 1}": slice(ends[k] - bends.shape[1], ends[k]) for k in range(count - 1)
    }
    for k, end in enumerate(ends[2 * count - 1 : 3 * count - 1]):
        groups[f"velocity {k + 1}"] = slice(end - patches.shape[1], end)
    return Layers(domain, mean, scipy.linalg.block_diag(*blocks), groups)


def modes(line: Grid, smoothness: float, count: int = _MODES) -> Array:
    """Columns that make a curve of about unit variance, with some eight bends along a line."""
    field = Matern(line, 1.0, line.size * line.spacing[0] / 8, smoothness=smoothness)
    values, vectors = np.linalg.eigh(field.matmat(np.eye(line.size)))
    return (vectors * np.sqrt(np.maximum(values, 0)))[:, : -count - 1 : -1]


def _intercept_method(survey: Survey, count: int) -> tuple[Array, Array]:
    """Slownesses and thicknesses, from the straight branches that fit all times against offset."""
    chosen = np.flatnonzero(survey.used)
    chosen = chosen[:: 1 + len(chosen) // 1000]
    offsets, times = (survey.offsets * survey.stretch)[chosen], survey.times[chosen]

    def branches(crossovers: tuple[float, ...]) -> tuple[float, Array, tuple[float, ...]]:
        # The few short offsets carry the top layer, so they count for more.
        basis = np.minimum(offsets[:, None], (*crossovers, np.inf)) / np.sqrt(times)[:, None]
        drops, misfit = scipy.optimize.nnls(basis, np.sqrt(times))
        return misfit, drops, crossovers

    places = np.geomspace(np.percentile(offsets, 2), 0.7 * offsets.max(), 12)
    fits = map(branches, itertools.combinations(places, count - 1))
    _, drops, crossovers = min(fits, key=lambda fit: fit[0])
    # Even a branch that the times do not show must be a little faster than the one before.
    slowness = np.maximum(drops, 0.02 * drops.sum())[::-1].cumsum()[::-1]
    intercepts = np.cumsum(-np.diff(slowness) * crossovers)
    delays = 2 * np.sqrt(np.maximum(slowness[:-1] ** 2 - slowness[1:, None] ** 2, 0))
    return slowness, scipy.linalg.solve_triangular(delays, intercepts, lower=True)
