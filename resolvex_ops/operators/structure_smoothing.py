"""Smoothing along the layers of an image.

The structure tensor gives the normal n of the layers, and A = −∇·(I − nn')∇ is minus the Laplacian
within them. For a small step h, the Chebyshev polynomial Tₖ(I − h²A/2) moves a value k·h both ways
along its layer. So a Gaussian sum of these smooths in as many steps as it is cells long, where
diffusion would take the square of that.

References
----------
Fehmers and Höcker (2003), Fast structural interpretation with structure-oriented filtering.
Hale (2009), Structure-oriented smoothing and semblance.
"""

import math

import numpy as np
import scipy.ndimage

from ..core.grid import Grid
from ..core.operator import BlockOperator
from ..core.types import Array

_REACH = 2.5  # standard deviations, which hold 99% of a Gaussian


class StructureSmoothing(BlockOperator):
    """A symmetric Gaussian filter of standard deviation ``length`` along the layers of ``guide``.

    Their dip is averaged over the distance ``window``. Where no one dip prevails, as at a fault,
    the filter is shorter.
    """

    def __init__(self, grid: Grid, guide: Array, length: float, window: float) -> None:
        super().__init__(dtype=guide.dtype, dims=grid.shape, dimsd=grid.shape)
        self.grid, step = grid, min(grid.spacing)
        # In units of the step, A is at most 4, which keeps the polynomials within ±1.
        self._rates = [step / size for size in grid.spacing]
        distances = step / length * np.arange(math.ceil(_REACH * length / step) + 1)
        weights = np.exp(-(distances**2) / 2) * np.where(distances, 2, 1)
        self._weights = (weights / weights.sum()).tolist()
        slopes = self._gradient(guide / (np.abs(guide).max() or 1))
        normals, planarity = _orientation(slopes, window / np.array(grid.spacing))
        self._normals, self._planarity = normals[..., None], planarity[..., None]

    def _forward(self, models: Array) -> Array:
        before = models.reshape(*self.grid.shape, -1)
        now = before - self._laplacian(before) / 2
        total = self._weights[0] * before + self._weights[1] * now
        for weight in self._weights[2:]:
            before, now = now, 2 * now - before - self._laplacian(now)
            total += weight * now
        return total.reshape(models.shape)

    def _backward(self, data: Array) -> Array:
        return self._forward(data)

    def _laplacian(self, images: Array) -> Array:
        slopes = self._gradient(images)
        slopes -= self._normals * (self._normals * slopes).sum(axis=0)
        slopes *= self._planarity
        total = np.zeros_like(images)
        for along, flow in enumerate(slopes):
            for axis in range(self.grid.ndim):
                padded = np.pad(flow, [(int(axis == each),) * 2 for each in range(flow.ndim)])
                flow = _pairs(padded, axis, -self._rates[axis] if axis == along else None)
            total += flow
        return total

    def _gradient(self, images: Array) -> Array:
        """Its components at the corners between cells, where all of them are centred."""
        slopes = []
        for along in range(self.grid.ndim):
            slope = images
            for axis in range(self.grid.ndim):
                slope = _pairs(slope, axis, self._rates[axis] if axis == along else None)
            slopes.append(slope)
        return np.array(slopes)


def _pairs(values: Array, axis: int, rate: float | None) -> Array:
    """The differences of neighbours times ``rate``, or without one their means."""
    first, second = (values[(slice(None),) * axis + (part,)] for part in np.s_[:-1, 1:])
    return (first + second) / 2 if rate is None else (second - first) * rate


def _orientation(slopes: Array, window: Array) -> tuple[Array, Array]:
    """The structure tensor's leading eigenvector, and from 0 to 1 how far it leads."""
    tensor = scipy.ndimage.gaussian_filter(slopes * slopes[:, None], (0, 0, *window))
    normals, planarity = np.empty_like(slopes), np.empty_like(slopes[0])
    for i in range(len(planarity)):  # by slabs, since eigh works in double precision
        values, vectors = np.linalg.eigh(np.moveaxis(tensor[:, :, i], (0, 1), (-2, -1)))
        first, second = values[..., -1], np.maximum(values[..., -2], 0)
        normals[:, i] = np.moveaxis(vectors[..., -1], -1, 0)
        planarity[i] = ((first - second) / np.where(first > 0, first + second, 1)) ** 2
    return normals, planarity
