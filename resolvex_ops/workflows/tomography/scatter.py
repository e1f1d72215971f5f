"""How the true ground may scatter about a delivered model.

Each account of the ground has a posterior, and a weight by its evidence. Under one account, the
model's error is that posterior's own scatter plus the model's gap from its mean. The gap is given
a random size and sign, so that samples are centred on the model.

References
----------
Hoeting, Madigan, Raftery and Volinsky (1999), Bayesian model averaging: a tutorial.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.ndimage
import scipy.special

from ...core.grid import Grid
from ...core.types import Array
from ...optimize.bounds import SoftBounds
from .layers import Layers, modes
from .prior import Posterior

_DRAWS = 200  # for a variance that has no formula, which they give to a tenth
# The share of a cell's height by which rays through painted cells misplace a boundary.
_MISPLACEMENT = 0.15


@dataclass(frozen=True)
class FieldAccount:
    """The ground as a normal field in the cells."""

    posterior: Posterior

    @property
    def variance(self) -> Array:
        return self.posterior.variance

    def draw(self, count: int, rng: np.random.Generator, refinement: int) -> Array:
        """Departures from the mean, in cells that are cut into so many in depth."""
        return self._in_cells(self.posterior.draw(count, rng), refinement)

    def _in_cells(self, unknowns: dict[str, Array], refinement: int) -> Array:
        prior = self.posterior.prior
        return prior.in_cells(unknowns).T.reshape(-1, *prior.mean.shape).repeat(refinement, -1)


@dataclass(frozen=True)
class LayeredAccount(FieldAccount):
    """The ground as layers, with a field within them. Their boundaries move, and stay sharp."""

    layers: Layers
    unknowns: Array
    columns: dict[str, Array]

    @cached_property
    def variance(self) -> Array:
        return np.mean(self.draw(_DRAWS, np.random.default_rng(0), 1) ** 2, axis=0)

    def draw(self, count: int, rng: np.random.Generator, refinement: int) -> Array:
        layers, drawn = self.layers, self.posterior.draw(count, rng)
        changes, grid = np.zeros((len(self.unknowns), count)), layers.domain.grid
        for name, columns in self.columns.items():
            changes[columns] = drawn.pop(name)
        bends = _MISPLACEMENT * grid.spacing[1] * modes(Grid(grid.shape[0], 1), 1.5)
        shifts = rng.standard_normal((count, layers.count - 1, bends.shape[1])) @ bends.T
        painted = [
            layers.paint(self.unknowns + change, refinement, shift)
            for change, shift in zip(changes.T, shifts, strict=True)
        ]
        return self._in_cells(drawn, refinement) + painted - layers.paint(self.unknowns, refinement)


@dataclass(frozen=True)
class Scatter:
    """Accounts and their weights, around the log slowness ``model``.

    ``sharp`` is the model in cells that are cut finer in depth, if it knows more than they show.
    """

    model: Array
    sharp: Array
    bounds: SoftBounds
    accounts: list[FieldAccount]
    weights: Array

    @property
    def refinement(self) -> int:
        return self.sharp.size // self.model.size

    def std(self) -> Array:
        """The root mean square of the samples' departure from the model."""
        variance = sum(
            weight * (account.variance + (account.posterior.mean - self.model) ** 2)
            for account, weight in zip(self.accounts, self.weights, strict=True)
        )
        std, (low, high) = np.sqrt(variance), self._limits(self.model)
        if np.isinf(low).all() and np.isinf(high).all():
            return std
        quantiles = scipy.special.ndtri((np.arange(100) + 0.5) / 100)
        departures = (
            np.clip(z * std, low - self.model, high - self.model)
            for z in quantiles / quantiles.std()
        )
        return np.sqrt(sum(each**2 for each in departures) / len(quantiles))

    def draw(self, count: int, rng: np.random.Generator, *, sharp: bool = False) -> Array:
        """Models of log slowness, within the bounds."""
        centre, refinement = (self.sharp, self.refinement) if sharp else (self.model, 1)
        models = np.empty((count, *centre.shape))
        chosen = rng.choice(len(self.accounts), count, p=self.weights)
        for index in np.unique(chosen):
            account, share = self.accounts[index], np.count_nonzero(chosen == index)
            if refinement > 1 and not isinstance(account, LayeredAccount):
                # Added to a step, a field would hardly move it. So here its own models stand in.
                own, zoom = account.posterior.mean + account.draw(share, rng, 1), (1, 1, refinement)
                finer = scipy.ndimage.zoom(own, zoom, order=1, mode="nearest", grid_mode=True)
                models[chosen == index] = finer - centre
                continue
            gap = (account.posterior.mean - self.model).repeat(refinement, -1)
            models[chosen == index] = account.draw(share, rng, refinement) + np.multiply.outer(
                rng.standard_normal(share), gap
            )
        return np.clip(centre + models, *self._limits(centre))

    def _limits(self, model: Array) -> tuple[Array, Array]:
        """The bounds, beyond which only a fixed region may lie."""
        return np.minimum(self.bounds.low, model), np.maximum(self.bounds.high, model)
