"""Delays and anisotropy: the parts of the model that are not velocity.

Times are linear in the delays, and nearly so in the anisotropy that is left once the rays bend in
a first estimate of it. So each part is some columns beside the Jacobian, with a normal prior.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from ...core.checks import as_choice
from ...core.grid import Grid
from ...core.parts import Parts, laid_out
from ...core.types import Array
from ...core.unknowns import Guess
from ...io.picks import Picks
from ...io.points import distinct
from .domain import Domain
from .layers import modes

_ENDS = {"shift": (), "sources": ("sources",), "receivers": ("receivers",)}
_ENDS["both"] = _ENDS["sources"] + _ENDS["receivers"]
# Prior deviations. Those of delays are shares of the median time: a clock may be far off.
_SHIFT, _STATION = 0.25, 0.03
# Those of log(horizontal / vertical velocity): of its mean, which in shale reaches 0.3, and of its
# changes from bed to bed.
ANISOTROPY, _BEDS = 0.15, 0.02
_MODES = 16  # of those changes, in depth


@dataclass(frozen=True)
class Nuisance:
    """Named unknowns with their ``values``, and the ``variances`` of their prior about zero.

    ``stations`` turns the first of them into each pick's delay, and ``shapes`` the others into
    log(1 + anisotropy) of each cell.
    """

    parts: Parts
    stations: scipy.sparse.csr_array
    shapes: Array
    variances: Mapping[str, float]
    values: Array

    @property
    def delays(self) -> Array:
        return self.stations @ self.values[: self.stations.shape[1]]

    @property
    def anisotropy(self) -> Array | None:
        if not self.shapes.size:
            return None
        return np.expm1(self.shapes @ self.values[self.stations.shape[1] :])

    def spreads(self, variances: Mapping[str, float] | None = None) -> Array:
        """The prior deviation of each unknown."""
        of_parts = [(variances or self.variances)[name] for name in self.parts]
        return np.sqrt(np.repeat(of_parts, [part.size for part in self.parts.values()]))

    def of_anisotropy(self) -> Array:
        """Which unknowns are not delays."""
        return np.arange(len(self.values)) >= self.stations.shape[1]

    def guesses(self, is_refraction: bool) -> dict[str, Guess | float]:
        """The variances, as they are learned. One value alone says nothing of its own variance.

        From the surface, changes of anisotropy would only stand in for those of velocity.
        """
        doubts = {"sources": 4.0, "receivers": 4.0, "anisotropy changes": 1.5 * (not is_refraction)}
        return {
            name: Guess(variance, doubts[name]) if doubts.get(name) else variance
            for name, variance in self.variances.items()
        }


def nuisance_of(
    picks: Picks, domain: Domain, delays: str | None, anisotropy: bool
) -> Nuisance | None:
    """The parts that were asked for, all at zero."""
    if delays is None and not anisotropy:
        return None
    count, typical = len(picks), float(np.median(picks.times))
    columns, variances = {}, {}
    if delays is not None:
        columns["shift"] = scipy.sparse.csr_array(np.ones((count, 1)))
        variances["shift"] = (_SHIFT * typical) ** 2
        for end in _ENDS[as_choice(delays, _ENDS, "delays")]:
            labels = distinct(getattr(picks, end))[1]
            columns[end] = scipy.sparse.csr_array((np.ones(count), (np.arange(count), labels)))
            variances[end] = (_STATION * typical) ** 2
    sizes = {name: each.shape[1:] for name, each in columns.items()}
    stations = scipy.sparse.hstack([scipy.sparse.csr_array((count, 0)), *columns.values()], "csr")
    shapes = _shapes(domain) if anisotropy else np.empty((domain.grid.size, 0))
    if anisotropy:
        sizes |= {"anisotropy": (1,), "anisotropy changes": (shapes.shape[1] - 1,)}
        variances |= {"anisotropy": ANISOTROPY**2, "anisotropy changes": _BEDS**2}
    values = np.zeros(stations.shape[1] + shapes.shape[1])
    return Nuisance(laid_out(sizes), stations, shapes, variances, values)


def _shapes(domain: Domain) -> Array:
    """A constant, and profiles in depth that may change steadily from side to side.

    A fixed region, such as water, is isotropic.
    """
    grid = domain.grid
    *across, levels = np.indices(grid.shape).reshape(grid.ndim, -1)
    profiles = modes(Grid(grid.shape[-1], 1), 0.5, _MODES)[levels]
    tilts = [(index - index.mean())[:, None] / (index.max() + 1) for index in across]
    shapes = np.hstack([np.ones((grid.size, 1)), profiles, *(tilt * profiles for tilt in tilts)])
    return shapes * np.reshape(np.isnan(domain.fixed), (-1, 1))
