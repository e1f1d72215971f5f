"""Sensor positions, as picks and traces hold them."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import as_array
from ..core.errors import InputError
from ..core.types import Array


def one_point_each(points: ArrayLike, count: int, name: str) -> Array:
    """A float64 copy of ``count`` points in 2-D or 3-D."""
    array = np.atleast_2d(as_array(points, name, real=True)).astype(float, copy=False)
    if array.shape not in ((count, 2), (count, 3)):
        remedy = "transpose it" if array.shape[-1] == count else "give one row per pick or trace"
        raise InputError(
            f"{name} must have shape ({count}, 2) or ({count}, 3), not {array.shape}; {remedy}"
        )
    return array


def distinct(points: Array) -> tuple[Array, Array]:
    """The distinct rows in sorted order, and each row's index among them.

    This is ``np.unique(points, axis=0, return_inverse=True)``, which sorts rows as opaque records
    and takes many times as long.
    """
    labels = np.zeros(len(points), np.int64)
    for column in points.T:
        values, ranks = np.unique(column, return_inverse=True)
        labels = np.unique(labels * values.size + ranks, return_inverse=True)[1]
    rows = np.empty((labels.max(initial=-1) + 1, points.shape[1]), points.dtype)
    rows[labels] = points
    return rows, labels
