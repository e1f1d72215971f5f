"""Roughness operators, for use as regularizers."""

import math

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, DTypeLike

from ..core.checks import as_mask, as_real_dtype, as_vector, require
from ..core.grid import Grid, as_grid, per_axis
from ..core.operator import Roughness
from ..core.threads import kernel
from ..core.types import Array


class _Difference(Roughness):
    _stencil: tuple[float, ...]

    def __init__(
        self,
        grid: Grid,
        *,
        axis_weights: ArrayLike | None = None,
        active: ArrayLike | None = None,
        dtype: DTypeLike = "float64",
    ) -> None:
        self.grid = as_grid(grid)
        dtype = as_real_dtype(dtype)
        weights = per_axis(1 if axis_weights is None else axis_weights, grid.ndim, "axis_weights")
        require(weights >= 0, weights, "axis_weights", "a weight cannot be negative")
        mask = as_mask(True if active is None else active, grid.shape, "active")
        order = len(self._stencil) - 1
        axes = [axis for axis in range(grid.ndim) if weights[axis] > 0 and grid.shape[axis] > order]
        # Each run is a stretch of rows whose first cells are consecutive, so kernels stream it.
        runs = [_runs(mask, axis, order) for axis in axes]
        self._runs = np.concatenate([np.empty((0, 3), np.intp), *runs])
        scales = [weights[axis] / grid.spacing[axis] ** order for axis in axes]
        self._scales = np.repeat(scales, [len(run) for run in runs]).astype(dtype)
        self._taps = tuple(np.array(self._stencil, dtype))
        super().__init__(dtype=dtype, dims=grid.shape, dimsd=(int(self._runs[:, 1].sum()),))

    def _forward(self, models: Array) -> Array:
        data = np.empty((self.shape[0], models.shape[1]), self.dtype)
        _differ(self._runs, self._scales, self._taps, models.ravel(), data.ravel(), data.shape[1])
        return data

    def _backward(self, data: Array) -> Array:
        models = np.zeros((self.shape[1], data.shape[1]), self.dtype)
        _spread(self._runs, self._scales, self._taps, models.ravel(), data.ravel(), data.shape[1])
        return models

    def tosparse(self) -> scipy.sparse.csr_matrix:
        """The operator as a sparse matrix."""
        first, length, stride = self._runs.T
        rows, width = self.shape[0], len(self._taps)
        cells = np.repeat(first - (np.cumsum(length) - length), length) + np.arange(rows)
        columns = cells[:, None] + np.outer(np.repeat(stride, length), np.arange(width))
        values = np.outer(np.repeat(self._scales, length), self._taps)
        pointers = width * np.arange(rows + 1)
        return scipy.sparse.csr_matrix((values.ravel(), columns.ravel(), pointers), self.shape)

    def normal_diagonal(self, weights: ArrayLike | None = None) -> Array:
        """The diagonal of D'W²D."""
        squares = as_vector(1 if weights is None else weights, self.dimsd, "weights") ** 2
        return self.tosparse().power(2).T @ squares


class FirstDifference(_Difference):
    """Slopes ``(x[i+1] − x[i]) / spacing`` along every axis, stacked in the order of the axes.

    Only a constant model has none. There is one row per pair of neighbours, and no empty row.

    Parameters
    ----------
    grid : Grid
    axis_weights : sequence of float, optional
        A factor for each axis' rows. An axis of weight 0 has no rows.
    active : array of bool, optional
        Cells that take part. Rows that touch any other cell are left out.
    dtype : float32 or float64
    """

    _stencil = (-1.0, 1.0)


class SecondDifference(_Difference):
    """Curvatures ``(x[i−1] − 2x[i] + x[i+1]) / spacing²`` along every axis, stacked.

    Models that are linear along each axis have none. The parameters are those of
    :class:`FirstDifference`.
    """

    _stencil = (1.0, -2.0, 1.0)


def _runs(active: Array, axis: int, order: int) -> Array:
    """First cell, length and stencil stride of each stretch of rows along one axis."""
    starts_a_row = np.zeros_like(active)
    windows = np.lib.stride_tricks.sliding_window_view(active, order + 1, axis=axis)
    starts_a_row[(slice(None),) * axis + (slice(-order),)] = windows.all(axis=-1)
    changes = np.flatnonzero(np.diff(starts_a_row.ravel(), prepend=False, append=False))
    first, stop = changes[::2], changes[1::2]
    stride = np.full_like(first, math.prod(active.shape[axis + 1 :]))
    return np.column_stack([first, stop - first, stride])


@kernel
def _differ(
    runs: Array, scales: Array, taps: tuple[float, ...], models: Array, data: Array, width: int
) -> None:
    row = 0
    for run in range(len(runs)):
        first, length, stride = runs[run, 0] * width, runs[run, 1] * width, runs[run, 2] * width
        out, scale = data[row : row + length], scales[run]
        near, middle = models[first:], models[first + stride :]
        far = models[first + (len(taps) - 1) * stride :]
        for i in range(length):
            total = taps[0] * near[i] + taps[1] * middle[i]
            out[i] = scale * (total + taps[-1] * far[i] if len(taps) == 3 else total)
        row += length


@kernel
def _spread(
    runs: Array, scales: Array, taps: tuple[float, ...], models: Array, data: Array, width: int
) -> None:
    row = 0
    for run in range(len(runs)):
        first, length, stride = runs[run, 0] * width, runs[run, 1] * width, runs[run, 2] * width
        values = data[row : row + length]
        for tap in range(len(taps)):
            out, factor = models[first + tap * stride :], scales[run] * taps[tap]
            for i in range(length):
                out[i] += factor * values[i]
        row += length
