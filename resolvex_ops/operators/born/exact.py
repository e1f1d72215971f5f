"""The Born sum, term by term. Between evenly spaced frequencies a phase turns by a fixed angle."""

import math

import numpy as np

from ...core.threads import in_threads, share, summing_kernel, thread_count
from ...core.types import Array
from .paths import RUN, Acquisition, Geometry, PathTable, Sum, trace


class ExactSum(Sum):
    """Costs cells × midpoints × frequencies, and is right to rounding."""

    def __init__(self, survey: Acquisition, factors: Array, inverts: bool) -> None:
        super().__init__(survey, factors, inverts)
        self._radians = 2 * np.pi * self._cycles
        even = np.linspace(self._radians[0], self._radians[-1], len(self._radians))
        is_even = len(even) > 2 and np.abs(self._radians - even).max() < 2e-15
        self._step = float(even[-1] - even[0]) / (len(even) - 1) if is_even else 0.0

    def _scatter(self, models: Array) -> Array:
        data = np.zeros((*self._dimsd, models.shape[-1]), complex)
        self._sum(np.ascontiguousarray(np.moveaxis(models, -1, 0)), data, to_data=True)
        return data

    def _gather(self, data: Array) -> Array:
        models = np.zeros((data.shape[-1], *self._dims))
        self._sum(models, np.ascontiguousarray(data), to_data=False)
        return np.moveaxis(models, 0, -1)

    def _sum(self, models: Array, data: Array, to_data: bool) -> None:
        parts = thread_count(math.prod(self._dims) * data.size / 8)
        survey = self._geometry, self._kept, self._midpoints, self._radians, self._step
        in_threads(_sum, parts, *survey, models, data, to_data)


@summing_kernel
def _sum(
    part: int,
    parts: int,
    geometry: Geometry,
    kept: PathTable,
    midpoints: Array,
    radians: Array,
    step: float,
    models: Array,
    data: Array,
    to_data: bool,
) -> None:
    """Add to ``data`` or to ``models``. Threads share out the one that is written."""
    width, nx, nz = models.shape
    lengths, amplitudes = np.empty(RUN), np.empty(RUN)
    cosines, sines, turn_cosines, turn_sines = (
        np.empty(RUN),
        np.empty(RUN),
        np.empty(RUN),
        np.empty(RUN),
    )
    first, last = share(part, parts, len(midpoints)) if to_data else (0, len(midpoints))
    left, right = (0, nx) if to_data else share(part, parts, nx)
    for j in range(first, last):
        for ix in range(left, right):
            for top in range(0, nz, RUN):
                count = min(RUN, nz - top)
                if len(kept.table):
                    paths = kept.table[kept.rows[j, ix]]
                    for i in range(count):
                        lengths[i], amplitudes[i] = paths[0, top + i], paths[1, top + i]
                else:
                    trace(geometry, geometry.xs[ix] - midpoints[j], top, count, lengths, amplitudes)
                for i in range(count if step else 0):
                    turn_cosines[i] = math.cos(step * lengths[i])
                    turn_sines[i] = math.sin(step * lengths[i])
                for f in range(len(radians)):
                    if step and f:
                        for i in range(count):
                            cosine, sine = cosines[i], sines[i]
                            cosines[i] = cosine * turn_cosines[i] - sine * turn_sines[i]
                            sines[i] = sine * turn_cosines[i] + cosine * turn_sines[i]
                    else:
                        for i in range(count):
                            cosines[i] = amplitudes[i] * math.cos(radians[f] * lengths[i])
                            sines[i] = amplitudes[i] * math.sin(radians[f] * lengths[i])
                    for column in range(width):
                        run = models[column, ix, top : top + count]
                        if to_data:
                            data[j, f, column] += _project(run, cosines, sines)
                        else:
                            _add_wave(run, cosines, sines, data[j, f, column])


@summing_kernel
def _project(run: Array, cosines: Array, sines: Array) -> complex:
    real = imaginary = 0.0
    for i in range(len(run)):
        real += cosines[i] * run[i]
        imaginary -= sines[i] * run[i]
    return complex(real, imaginary)


@summing_kernel
def _add_wave(run: Array, cosines: Array, sines: Array, datum: complex) -> None:
    for i in range(len(run)):
        run[i] += cosines[i] * datum.real - sines[i] * datum.imag
