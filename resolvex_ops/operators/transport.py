"""Amplitudes of first arrivals: focusing by the velocity model, and losses at its contrasts.

In a medium of constant density, the energy A² of a high-frequency wave obeys the transport
equation ∇·(A²∇T) = 0. Taking cells in order of time, each passes its energy on to the neighbours
that it reaches first. No ray is traced, so caustics stay finite: where two fronts meet, the energy
of each is dropped as it stops being first. Head waves carry none.

References
----------
Červený (2001), Seismic Ray Theory, section 2.4.
"""

import math

import numpy as np
import scipy.ndimage

from ..core.grid import Grid
from ..core.threads import kernel
from ..core.types import Array
from .eikonal import traveltimes

# Cells this many steps from the station have no upwind neighbour on some side, and start the wave.
_START = 1.5
# Rays count as no nearer to grazing than this cosine. One that turns in a gradient would otherwise
# be reflected by the steps between cells.
_GRAZING = 0.25
# Fast marching spreads the kink where two fronts meet over fewer cells than this.
_KINK = 5
# Past this ratio of velocities around a cell, first arrivals come through the corners of the cells
# and halve the amplitude under salt. The rays are then those of a lightly smoothed model.
_SHARP = 1.3


def distances(grid: Grid, station: Array) -> Array:
    """From a point to every cell centre."""
    squares = [(axis - at) ** 2 for axis, at in zip(grid.centers, station, strict=True)]
    return np.sqrt(sum(np.ix_(*squares)))


class Transport:
    """The transport equation in one velocity model, an array of ``grid.shape``."""

    def __init__(self, grid: Grid, velocity: Array) -> None:
        self._grid, self._slowness = grid, 1 / velocity.ravel()
        # Smoothing finds the normal of an interface, and not that of its staircase of cells.
        slopes = [
            scipy.ndimage.gaussian_filter(1 / velocity, 1, order=order, mode="nearest") / size
            for order, size in zip(np.eye(grid.ndim, dtype=int), grid.spacing, strict=True)
        ]
        self._normals = np.stack(slopes, axis=-1).reshape(-1, grid.ndim)
        self._normals /= np.maximum(np.linalg.norm(self._normals, axis=1, keepdims=True), 1e-300)
        self._smoothed = None
        if _contrast(velocity).max() > _SHARP:
            velocity = 1 / scipy.ndimage.gaussian_filter(1 / velocity, 1, mode="nearest")
            self._smoothed = velocity
        # Refraction into faster rock narrows a ray tube at once, by about this much at most.
        self._narrowing = _contrast(velocity).ravel() ** 2

    def focusing(self, station: Array, times: Array) -> Array:
        """A², over what it would be if the station's velocity held everywhere.

        ``times`` are the first arrivals from the station.
        """
        grid, straight = self._grid, distances(self._grid, station).ravel()
        shape, spacing = np.array(grid.shape), np.array(grid.spacing)
        if self._smoothed is not None:
            times = traveltimes(grid, self._smoothed, station)[0]
        uniform = np.maximum(straight, 0.1 * spacing.min()) ** (1 - grid.ndim)
        # Each cell's balance is divided by its error in a uniform medium, which is large near the
        # station. So that medium comes out exact.
        errors = _growth(*_fluxes(straight, shape, spacing), spacing, uniform)
        errors[errors == 0] = 1
        donors, slopes, outflow = _fluxes(times.ravel(), shape, spacing)
        growth = _growth(donors, slopes, outflow, spacing, uniform) / errors
        # Growth along a thin line is no focus but a kink, where energy would otherwise pile up.
        broad = scipy.ndimage.grey_opening(growth.reshape(grid.shape), _KINK).ravel()
        excess = np.maximum(growth / (np.maximum(broad, 1) * self._narrowing), 1)
        scales = np.divide(1 / (errors * excess), outflow, out=0 * outflow, where=outflow > 0)

        order = np.argsort(times, axis=None)
        order = order[straight[order] > _START * spacing.max()]
        energy = uniform.copy()
        _carry(order, donors, slopes, scales, spacing, self._slowness, self._normals, energy)
        # No wave on these cells holds finer detail, and the steps of an interface leave some.
        ratio = (energy / uniform).reshape(grid.shape)
        return scipy.ndimage.gaussian_filter(ratio, 1, mode="nearest")


def _contrast(velocity: Array) -> Array:
    """The greatest velocity around each cell, over the least."""
    return scipy.ndimage.maximum_filter(velocity, 3) / scipy.ndimage.minimum_filter(velocity, 3)


@kernel
def _growth(donors: Array, slopes: Array, outflow: Array, spacing: Array, energy: Array) -> Array:
    """What each cell would hold if its donors held ``energy``, over its own ``energy``."""
    growth = np.zeros(len(energy))
    for cell in np.flatnonzero(outflow):
        for axis, size in enumerate(spacing):
            growth[cell] += energy[donors[cell, axis]] * abs(slopes[cell, axis]) / size
        growth[cell] /= outflow[cell] * energy[cell]
    return growth


@kernel
def _fluxes(times: Array, shape: Array, spacing: Array) -> tuple[Array, Array, Array]:
    """By cell: its earlier neighbour and slope of time along each axis, and its outflow."""
    donors = np.empty((len(times), len(shape)), np.intp)
    slopes, outflow = np.zeros(donors.shape), np.zeros(len(times))
    for axis, count in enumerate(shape):
        stride, size = int(np.prod(shape[axis + 1 :])), spacing[axis]
        passed = np.zeros(len(times))
        for first in range(0, len(times), count * stride):
            for i in range(count):
                for cell in range(first + i * stride, first + (i + 1) * stride):
                    donor = cell
                    if i > 0 and times[cell - stride] < times[donor]:
                        donor = cell - stride
                    if i < count - 1 and times[cell + stride] < times[donor]:
                        donor = cell + stride
                    slope = (times[cell] - times[donor]) / size
                    donors[cell, axis], slopes[cell, axis] = donor, slope * np.sign(cell - donor)
                    passed[donor] += slope
        for cell in range(len(times)):
            # What no neighbour takes, at an edge or where fronts meet, leaves as it came.
            outflow[cell] += (passed[cell] or abs(slopes[cell, axis])) / size
    return donors, slopes, outflow


@kernel
def _carry(
    order: Array,
    donors: Array,
    slopes: Array,
    scales: Array,
    spacing: Array,
    slowness: Array,
    normals: Array,
    energy: Array,
) -> None:
    for cell in order:
        inflow = 0.0
        for axis, size in enumerate(spacing):
            donor = donors[cell, axis]
            flux = energy[donor] * abs(slopes[cell, axis]) / size
            if slowness[donor] != slowness[cell]:
                flux *= _transmission(slowness[donor], slowness[cell], slopes[cell], normals[cell])
            inflow += flux
        energy[cell] = scales[cell] * inflow


@kernel
def _transmission(one: float, other: float, slopes: Array, normal: Array) -> float:
    """1 − R² between two slownesses. The slope of time along the interface is the same in both."""
    square = across = 0.0
    for axis in range(len(slopes)):
        square += slopes[axis] ** 2
        across += slopes[axis] * normal[axis]
    along = min(square - across**2, (1 - _GRAZING**2) * min(one, other) ** 2)
    p, q = math.sqrt(one**2 - along), math.sqrt(other**2 - along)
    return 4 * p * q / (p + q) ** 2
