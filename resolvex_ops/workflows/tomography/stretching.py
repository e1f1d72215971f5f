"""Anisotropy that no pick can see.

Under stations at the surface, elliptical anisotropy gives exactly the times of isotropic ground
whose depths are all stretched. So it cannot be solved for, and only adds to the doubt in depths.

References
----------
Helbig (1983), Elliptical anisotropy: its significance and meaning.
"""

from dataclasses import dataclass, field, fields

import numpy as np
import scipy.ndimage

from ...core.types import Array
from .domain import Domain
from .nuisance import ANISOTROPY
from .record import Marks
from .scatter import Scatter
from .survey import SHALLOW, Survey


def only_stretches(survey: Survey, marks: Marks) -> bool:
    """Whether nothing ties the ground to a depth: no well, no log and no boundary within it."""
    is_tied = marks.logs is not None or marks.interfaces or any(v is None for _, v in marks.regions)
    if is_tied or survey.ground is None:
        return False
    return bool(survey.ground.burial(survey.stations).max() <= SHALLOW * survey.offsets.max())


@dataclass(frozen=True)
class StretchedScatter(Scatter):
    """A scatter whose depths are also in doubt by the prior of the anisotropy."""

    domain: Domain = field(kw_only=True)

    @classmethod
    def of(cls, scatter: Scatter, domain: Domain) -> "StretchedScatter":
        return cls(*(getattr(scatter, each.name) for each in fields(scatter)), domain=domain)

    def std(self) -> Array:
        nodes, weights = np.polynomial.hermite_e.hermegauss(9)
        squares = [(self._stretched(self.model, node) - self.model) ** 2 for node in nodes]
        return np.sqrt(super().std() ** 2 + np.average(squares, 0, weights))

    def draw(self, count: int, rng: np.random.Generator, *, sharp: bool = False) -> Array:
        models = super().draw(count, rng, sharp=sharp)
        return np.array([self._stretched(model, rng.standard_normal()) for model in models])

    def _stretched(self, model: Array, deviations: float) -> Array:
        """Fixed regions, such as water, keep their thickness."""
        free = self.domain.free.repeat(model.size // self.model.size, axis=-1)
        places = np.indices(model.shape, float)
        top, bottom = free.argmax(-1), free.shape[-1] - 1 - free[..., ::-1].argmax(-1)
        places[-1] += np.expm1(ANISOTROPY * deviations) * (free.cumsum(-1) - 0.5)
        places[-1] = places[-1].clip(top[..., None], bottom[..., None])
        return np.where(free, scipy.ndimage.map_coordinates(model, places, order=1), model)
