"""Paths from source to cell to receiver, and what the two ways of summing over them share."""

import math
from typing import NamedTuple

import numpy as np

from ...core.blocks import spans, unit_blocks
from ...core.grid import Grid
from ...core.inlining import inlined
from ...core.memory import require_memory
from ...core.simd import convert, load, sqrt, store
from ...core.types import Array
from .background import Background

# Kernels measure a path in samples of the time axis. This many make the shortest wavelength.
SAMPLES_PER_PERIOD = 4
# Cells are taken in runs of this many depths, whose paths stay in the fastest cache.
RUN = 128
# Runs are traced in whole multiples of this many cells, so that vector loops have no remainder.
LANES = 16


class Acquisition(NamedTuple):
    """The checked arguments of a Born operator."""

    grid: Grid
    midpoints: Array
    offset: float
    frequencies: Array
    velocity: float  # with a background, its typical one
    background: Background | None

    @property
    def dimsd(self) -> tuple[int, int]:
        return len(self.midpoints), len(self.frequencies)


class Geometry(NamedTuple):
    """A survey as kernels see it, with lengths in samples. ``depths`` has padding at its end."""

    xs: Array
    depths: Array
    half_offset: float
    inverts: bool


class PathTable(NamedTuple):
    """Paths that are traced once. Both arrays are empty where each product must trace them."""

    rows: Array  # (midpoints, columns of cells): which row of the table
    table: Array  # (rows, 2, depths): lengths, and amplitudes


class Sum:
    """data = factors · Σ amplitude·exp(−iωτ)·model, and its adjoint for a real model.

    The amplitude is 1/R for modelling. If the sum ``inverts``, it is R·B·c². Where c varies,
    ``factors`` hold 1/c for the typical velocity, and amplitudes correct that.
    """

    def __init__(self, survey: Acquisition, factors: Array, inverts: bool) -> None:
        self._dims, self._dimsd = survey.grid.shape, survey.dimsd
        self._cycles = survey.frequencies / (SAMPLES_PER_PERIOD * survey.frequencies.max())
        sample = survey.velocity / (SAMPLES_PER_PERIOD * survey.frequencies.max())
        xs, depths = survey.grid.centers
        depths = np.pad(depths, (0, LANES), mode="edge") / sample
        self._geometry = Geometry(
            (xs - xs[0]) / sample, depths, survey.offset / 2 / sample, inverts
        )
        self._midpoints = (survey.midpoints - xs[0]) / sample
        # 1/R depends on the unit of length, and R·B·c² does not.
        self._factors = np.broadcast_to(factors, self._dimsd) / (1 if inverts else sample)
        self._kept = PathTable(np.empty((0, 0), np.intp), np.empty((0, 2, 0)))
        if survey.background:
            table = survey.background.paths(sample, inverts, padded(self._dims[1]))
            rows = np.arange(len(table) * len(xs)).reshape(-1, len(xs))
            self._kept = PathTable(rows, table.reshape(rows.size, 2, -1))

    def to_data(self, models: Array) -> Array:
        """Data ``(rows, columns)`` from real models ``(cells, columns)``."""
        data = np.empty((*self._dimsd, models.shape[1]), complex)
        for columns in spans(models.shape[1]):
            block = np.require(models[:, columns], requirements=["C", "W"]).reshape(*self._dims, -1)
            np.multiply(self._scatter(block), self._factors[..., None], out=data[..., columns])
        return data.reshape(self._factors.size, -1)

    def to_models(self, data: Array) -> Array:
        """The adjoint of ``to_data``."""
        data, conjugates = data.reshape(*self._dimsd, -1), self._factors.conj()[..., None]
        blocks = [self._gather(data[..., span] * conjugates) for span in spans(data.shape[-1])]
        models = blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=-1)
        return models.reshape(-1, data.shape[-1])

    def matrix(self) -> Array:
        """The entries of ``to_data``."""
        rows, cells = self._factors.size, math.prod(self._dims)
        require_memory(32 * rows * cells, "a dense Born matrix", "use the operator itself")
        return np.hstack([self.to_data(units) for _, units in unit_blocks(cells)])

    def _scatter(self, models: Array) -> Array:
        """``(midpoints, frequencies, columns)`` from ``(x, depth, columns)``, without factors."""
        raise NotImplementedError

    def _gather(self, data: Array) -> Array:
        raise NotImplementedError


@inlined
def padded(count: int) -> int:
    """How many cells are traced for a run of ``count``."""
    return (count + LANES - 1) // LANES * LANES


@inlined
def trace(
    geometry: Geometry, x: float, top: int, count: int, lengths: Array, amplitudes: Array
) -> None:
    """Paths and amplitudes of a run of cells that lies ``x`` to the right of the midpoint."""
    half = geometry.half_offset
    for i in range(0, padded(count), LANES):
        depth = load(geometry.depths, top + i, LANES)
        to_source = sqrt(depth * depth + (x + half) ** 2)
        to_receiver = sqrt(depth * depth + (x - half) ** 2)
        store(lengths, i, to_source + to_receiver)
        store(amplitudes, i, to_source * to_receiver)
    for i in range(0, padded(count), LANES):
        product = load(amplitudes, i, LANES)
        # A single-precision root and one Newton step are quicker than a double-precision root.
        rough = convert(1 / sqrt(convert(product, np.float32)), np.float64)
        amplitude = rough * (1.5 - 0.5 * product * rough * rough)
        if geometry.inverts:
            length, depth = load(lengths, i, LANES), load(geometry.depths, top + i, LANES)
            square, inverse = length * length, amplitude * amplitude
            # 1 + cos γ = (length² − offset²)/(2·product), by the law of cosines.
            opening = (0.5 * square - 2 * half**2) * inverse
            amplitude = opening * depth * (square - 2 * product) * (inverse * amplitude)
        store(amplitudes, i, amplitude)
