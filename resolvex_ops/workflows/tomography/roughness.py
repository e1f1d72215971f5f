"""The roughness that the inversion keeps small."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ...core.coerce import Matrix
from ...core.types import Array
from .domain import Domain
from .survey import Survey

# Under a surface survey the weight rises by one for each such share of the longest offset in depth.
_STIFFENING_DEPTH = 0.1
# The weight that is left across a known boundary. It only gives a value to a part with no rays.
_LEAK = 0.01


class Roughness(NamedTuple):
    """The operator D, and the usual size of a row for a unit jump between cells at the top.

    It favours bodies that are ``flatness`` times as wide as they are tall.
    """

    operator: Matrix
    row_size: float
    flatness: float


def roughness_of(survey: Survey, domain: Domain, axis_weights: Array) -> Roughness:
    """First differences whose squares sum to ∫|w·∇m|², so that a strength suits any cell size.

    Under a surface survey w grows with depth. Ground is most varied at the top, and the few rays
    that go deep would otherwise print their own paths on the model. Each cell that is not free
    has a row of its own, which holds it at zero.
    """
    grid = domain.grid
    factors = axis_weights / grid.spacing * math.sqrt(math.prod(grid.spacing))
    rise = survey.is_refraction / (_STIFFENING_DEPTH * survey.offsets.max())
    stiffness = 1 + rise * np.maximum(domain.burial, 0)
    blocks = [_differences(domain, axis, factor * stiffness) for axis, factor in enumerate(factors)]
    blocks.append(scipy.sparse.eye_array(grid.size, format="csr")[~domain.free.ravel()])
    flatness = float(axis_weights[:-1].mean() / axis_weights[-1])
    return Roughness(Matrix(scipy.sparse.vstack(blocks)), math.sqrt(np.mean(factors**2)), flatness)


def _differences(domain: Domain, axis: int, weights: Array) -> scipy.sparse.csr_array:
    """From each active cell to the next along an axis.

    Weathering follows the terrain, so lateral differences do too: fully at the surface, and less
    and less down to the model's depth. They then end between two cells, and interpolate.
    """
    grid, active, surface = domain.grid, domain.active, domain.surface
    here = np.nonzero(active[(slice(None),) * axis + (slice(-1),)])
    *column, level = (index + (other == axis) for other, index in enumerate(here))
    beside = tuple(column)
    fall = (surface[beside] - surface[here[:-1]]) / grid.spacing[-1]
    level = level + fall * np.clip(1 - domain.burial[here] / domain.depth, 0, 1)
    top = active.argmax(axis=-1)[beside]
    bottom = top + active.sum(axis=-1)[beside] - 1
    linked = (level > top - 1) & (level < bottom + 1)
    level = np.clip(level, top, bottom)
    upper, share = np.ravel_multi_index((*beside, level.astype(int)), grid.shape), level % 1
    cells = np.column_stack([np.ravel_multi_index(here, grid.shape), upper, upper + (share > 0)])
    values = weights[here][:, None] * np.column_stack([np.full_like(share, -1), 1 - share, share])
    if domain.sides:
        values, is_left = _cut(domain, cells, values)
        linked &= is_left
    count = np.count_nonzero(linked)
    rows = values[linked].ravel(), cells[linked].ravel(), 3 * np.arange(count + 1)
    return scipy.sparse.csr_array(rows, shape=(count, grid.size))


def _cut(domain: Domain, cells: Array, values: Array) -> tuple[Array, Array]:
    """The values of rows that keep to their side of a boundary, and which rows are left."""
    is_free = domain.free.ravel()[cells]
    is_across = domain.separates(cells[:, :1], cells[:, 1:])
    ends = values[:, 1:] * np.where(is_across, _LEAK, 1) * is_free[:, 1:]
    return np.column_stack([-ends.sum(axis=1), ends]), is_free[:, 0] & ends.any(axis=1)
