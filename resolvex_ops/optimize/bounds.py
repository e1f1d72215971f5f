"""Limits on the model: as a box, or as a change of variables."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from ..core.checks import as_array, flattened, require
from ..core.errors import InputError
from ..core.types import Array, Shape


def as_bounds(bounds: Any, shape: Shape) -> tuple[Array, Array]:
    """Flat lower and upper limits. None, for either or both, is no limit."""
    if bounds is None:
        bounds = None, None
    if not (np.iterable(bounds) and len(list(bounds)) == 2):
        raise InputError(f"bounds must be (low, high), as numbers or arrays, not {bounds!r}")
    ends = []
    for index, (end, default) in enumerate(zip(bounds, (-np.inf, np.inf), strict=True)):
        name = f"bounds[{index}]"
        values = as_array(default if end is None else end, name, real=True, finite=False)
        require(~np.isnan(values), values, name, "give infinity for no limit")
        ends.append(
            flattened(values, shape, name) if values.ndim else np.full(shape, values).ravel()
        )
    require(ends[0] <= ends[1], ends[0], "bounds[0]", "that is above the upper bound")
    return ends[0], ends[1]


class SoftBounds(NamedTuple):
    """A value is its unknown, until that comes near ``low`` or ``high``.

    It then bends, like a softplus of this ``width``, to approach the bound. So distant bounds
    change nothing.
    """

    low: Any
    high: Any
    width: Any

    def values(self, unknowns: Array) -> Array:
        lift = np.logaddexp(0, (self.low - unknowns) / self.width)
        drop = np.logaddexp(0, (unknowns - self.high) / self.width)
        return np.clip(unknowns + self.width * (lift - drop), self.low, self.high)

    def slope(self, unknowns: Array) -> Array:
        above, beyond = ((unknowns - end) / self.width for end in (self.low, self.high))
        return expit(above) - expit(beyond)

    def curvature(self, unknowns: Array) -> Array:
        above, beyond = ((unknowns - end) / self.width for end in (self.low, self.high))
        return (expit(above) * expit(-above) - expit(beyond) * expit(-beyond)) / self.width

    def inside(self, values: Array) -> Array:
        """Unknowns for about these values, far enough from the bounds to move freely."""
        return np.clip(values, self.low + self.width, self.high - self.width)
