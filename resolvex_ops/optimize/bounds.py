"""Limits on the model: as a box, or as a change of variables."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from ..core.checks import as_array, flattened, require
from ..core.errors import InputError
from ..core.parts import Parts, require_names
from ..core.types import Array, Shape


def as_bounds(bounds: Any, shape: Shape, parts: Parts) -> tuple[Array, Array]:
    """Flat lower and upper limits. None is no limit, nor has a part that a dict leaves out."""
    if not isinstance(bounds, Mapping):
        return _limits(bounds, shape, "bounds")
    if not parts:
        raise InputError("bounds by name need named parts: an HStack, or a dict for x0")
    require_names(bounds, parts, "bounds", every=False)
    pairs = [_limits(bounds.get(key), part.dims, f"bounds[{key!r}]") for key, part in parts.items()]
    low, high = np.hstack(pairs)
    return low, high


def _limits(bounds: Any, shape: Shape, argument: str) -> tuple[Array, Array]:
    if bounds is None:
        bounds = None, None
    is_pair = np.iterable(bounds) and len(list(bounds)) == 2
    if not is_pair or any(isinstance(end, Mapping) for end in bounds):
        raise InputError(
            f"{argument} must be (low, high), as numbers or arrays, or a dict of such pairs by "
            f"part, not {bounds!r}"
        )
    ends = []
    for index, (end, default) in enumerate(zip(bounds, (-np.inf, np.inf), strict=True)):
        name = f"{argument}[{index}]"
        values = as_array(default if end is None else end, name, real=True, finite=False)
        require(~np.isnan(values), values, name, "give infinity for no limit")
        ends.append(
            flattened(values, shape, name) if values.ndim else np.full(shape, values).ravel()
        )
    require(ends[0] <= ends[1], ends[0], f"{argument}[0]", "that is above the upper bound")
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
