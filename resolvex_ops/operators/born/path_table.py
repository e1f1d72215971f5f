"""Straight paths that are traced once, where there are few enough.

A column of cells has the same paths to every midpoint that is equally far from it. On a small
survey, or where the midpoints keep step with the cells, a short table therefore holds them all.
"""

import numpy as np

from ...core.aligned import aligned_empty
from ...core.inlining import lean_kernel
from ...core.limits import LIMITS
from ...core.types import Array
from .paths import LANES, Geometry, PathTable, trace

_MOST_PAIRS = 2**21
_ALIKE = 1e-9  # of a sample or of the least depth, within which two distances are one


def tabulate_paths(geometry: Geometry, midpoints: Array) -> PathTable | None:
    """Straight paths, or None if they are too many."""
    depths = (len(geometry.depths) - 1) // LANES * LANES
    if len(midpoints) * len(geometry.xs) <= _MOST_PAIRS:
        apart = np.abs(geometry.xs - midpoints[:, None])
        keys = np.round(apart / (_ALIKE * min(geometry.depths[0], 1)))
        _, firsts, rows = np.unique(keys, return_index=True, return_inverse=True)
        distances = apart.ravel()[firsts]
        if 16 * len(distances) * depths <= LIMITS.born_table:
            table = aligned_empty((len(distances), 2, depths))
            _fill(geometry, distances, table)
            return PathTable(rows.reshape(apart.shape), table)
    return None


@lean_kernel
def _fill(geometry: Geometry, distances: Array, table: Array) -> None:
    for row in range(len(distances)):
        trace(geometry, distances[row], 0, table.shape[2], table[row, 0], table[row, 1])
