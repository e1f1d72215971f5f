"""The Born sum, by spreading each arrival on a time axis and transforming that.

Between two samples, every tap of the spreading window is a polynomial in the arrival time. So an
arrival only adds its eight powers to one bin, in a single vector operation, and each bin's summed
moments become samples afterwards. The adjoint turns samples into a polynomial for each bin.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...core.blocks import spans
from ...core.errors import InputError
from ...core.inlining import inlined, subroutine
from ...core.limits import LIMITS
from ...core.simd import convert, floor, gather_pairs, load, ramp, splat, store, total, where
from ...core.threads import in_threads, kernel, share, thread_count
from ...core.types import Array
from .fourier import TAPS, Transform, window
from .path_table import tabulate_paths
from .paths import (
    LANES,
    RUN,
    SAMPLES_PER_PERIOD,
    Acquisition,
    Geometry,
    PathTable,
    Sum,
    padded,
    trace,
)

_POWERS = 8

# At this many bins a block's moments take 1 GB, far past any grid that samples its waves.
_MOST_BINS = 1_000_000


def _tap_polynomials() -> Array:
    """Each tap's coefficients, as a function of the time from the middle of the arrival's bin."""
    nodes = np.polynomial.chebyshev.chebpts1(_POWERS) / 2
    values = window(np.arange(TAPS) - (TAPS - 1) / 2 - nodes[:, None])
    return np.linalg.solve(np.vander(nodes, increasing=True), values).T.ravel()


_POLYNOMIALS = _tap_polynomials()


class SpreadSum(Sum):
    """Costs cells × midpoints, and errs by 3e-8 at the highest frequency."""

    def __init__(self, survey: Acquisition, factors: Array, inverts: bool) -> None:
        super().__init__(survey, factors, inverts)
        if survey.background:
            lengths = self._kept.table[:, 0].reshape(*self._kept.rows.shape, -1)
            shortest, longest = lengths.min(axis=(1, 2)), lengths.max(axis=(1, 2))
        else:
            shortest, longest = _straight_range(self._geometry, self._midpoints)
            self._kept = tabulate_paths(self._geometry, self._midpoints) or self._kept
        # Each midpoint has its own time axis, with a bin to spare at both ends.
        self._starts = shortest - 1
        bins = float(np.max(longest - self._starts)) + 2
        remedy = "check the units of frequencies and velocity, or use exact=True"
        if not bins <= _MOST_BINS:
            raise InputError(f"the grid spans {bins / SAMPLES_PER_PERIOD:.3g} periods; {remedy}")
        self._samples = int(bins) + TAPS - 1
        self._transform = Transform(self._samples, self._cycles)
        first_sample = self._starts - (TAPS // 2 - 1)
        self._factors *= np.exp(-2j * np.pi * np.outer(first_sample, self._cycles))

    def _scatter(self, models: Array) -> Array:
        data = np.empty((*self._dimsd, models.shape[-1]), complex)
        for batch, parts, survey in self._batches(models.shape[-1]):
            traces = np.empty((len(data[batch]), models.shape[-1], self._samples))
            in_threads(_spread, min(parts, len(traces)), survey, models, traces)
            data[batch] = self._transform.forward(traces, parts)
        return data

    def _gather(self, data: Array) -> Array:
        models = np.zeros((*self._dims, data.shape[-1]))
        for batch, parts, survey in self._batches(data.shape[-1]):
            traces = self._transform.backward(np.ascontiguousarray(data[batch]), parts)
            in_threads(_collect, parts, survey, models, traces)
        return models

    def _batches(self, width: int) -> Iterator[tuple[slice, int, "_Batch"]]:
        """Midpoints to take together, the threads for them, and their place in the survey."""
        count = len(self._midpoints)
        parts = thread_count(math.prod(self._dims) * count * width)
        size = parts * max(1, LIMITS.born_batch // (self._samples * width * parts))
        for batch in spans(count, size):
            kept = self._kept._replace(rows=self._kept.rows[batch])
            yield (
                batch,
                parts,
                _Batch(self._geometry, self._midpoints[batch], self._starts[batch], kept),
            )


def _straight_range(geometry: Geometry, midpoints: Array) -> tuple[Array, Array]:
    """Each midpoint's shortest and longest straight path."""
    xs, depths, half, _ = geometry

    def path(x: Array, z: float) -> Array:
        return np.hypot(x + half, z) + np.hypot(x - half, z)

    nearest = np.clip(midpoints, xs[0], xs[-1]) - midpoints
    farthest = np.maximum(midpoints - xs[0], xs[-1] - midpoints)
    return path(nearest, depths[0]), path(farthest, depths[-1])


class _Batch(NamedTuple):
    """Some midpoints, and the path at which the time axis of each starts."""

    geometry: Geometry
    midpoints: Array
    starts: Array
    kept: PathTable


class _Arrivals(NamedTuple):
    """By cell of a run: its bin's place, its time t from that bin's middle, t², a and a·t⁴."""

    places: Array
    times: Array
    squares: Array
    amplitudes: Array
    quartics: Array


@kernel
def _spread(part: int, parts: int, batch: _Batch, models: Array, traces: Array) -> None:
    """Write the traces of this thread's midpoints."""
    nx, _, width = models.shape
    samples = traces.shape[-1]
    # Empty bins before and after spare the samples at the ends any special care.
    moments = _aligned((samples + TAPS - 1) * width * _POWERS)
    bins, arrivals = moments[(TAPS - 1) * width * _POWERS :], _new_arrivals()
    first, last = share(part, parts, len(traces))
    for j in range(first, last):
        moments[:] = 0
        _sweep(batch, j, (0, nx), models, bins, arrivals, True)
        for column in range(width):
            for n in range(samples):
                value = splat(0.0, _POWERS)
                for tap in range(TAPS):
                    summed = load(
                        moments, ((n + TAPS - 1 - tap) * width + column) * _POWERS, _POWERS
                    )
                    value += summed * load(_POLYNOMIALS, tap * _POWERS, _POWERS)
                traces[j, column, n] = total(value)


@kernel
def _collect(part: int, parts: int, batch: _Batch, models: Array, traces: Array) -> None:
    """Add every trace to this thread's strip of the models."""
    nx, _, width = models.shape
    count = traces.shape[-1] - TAPS + 1
    bins, arrivals = _aligned(count * width * _POWERS), _new_arrivals()
    strip = share(part, parts, nx)
    for j in range(len(traces)):
        for column in range(width):
            for n in range(count):
                polynomial = splat(0.0, _POWERS)
                for tap in range(TAPS):
                    polynomial += (
                        load(_POLYNOMIALS, tap * _POWERS, _POWERS) * traces[j, column, n + tap]
                    )
                store(bins, (n * width + column) * _POWERS, polynomial)
        _sweep(batch, j, strip, models, bins, arrivals, False)


@subroutine
def _sweep(
    batch: _Batch,
    j: int,
    strip: tuple[int, int],
    models: Array,
    bins: Array,
    arrivals: _Arrivals,
    to_bins: bool,
) -> None:
    """Add a strip of cells to the bins' moments, or else the bins' polynomials to the cells."""
    _, nz, width = models.shape
    # Runs side by side reach the same bins, which stay in the cache if there are few enough.
    length = padded(RUN // width)
    for top in range(0, nz, length):
        count = min(length, nz - top)
        for ix in range(*strip):
            _arrive(batch, j, ix, top, count, width, arrivals)
            run = models[ix, top:]
            # Spelling out the commonest width lets the compiler drop the loop over columns.
            if to_bins and width == 1:
                _add_run(arrivals, run, bins, count, 1)
            elif to_bins:
                _add_run(arrivals, run, bins, count, width)
            elif width == 1:
                _read_column(arrivals, run, bins, count)
            else:
                _read_run(arrivals, run, bins, count, width)


@inlined
def _add_run(arrivals: _Arrivals, run: Array, bins: Array, count: int, width: int) -> None:
    for i in range(count):
        powers, first = _powers(arrivals, i), arrivals.places[i]
        for column in range(width):
            place = first + column * _POWERS
            store(bins, place, load(bins, place, _POWERS) + powers * run[i, column])


@inlined
def _read_run(arrivals: _Arrivals, run: Array, bins: Array, count: int, width: int) -> None:
    for i in range(count):
        powers, first = _powers(arrivals, i), arrivals.places[i]
        for column in range(width):
            run[i, column] += total(powers * load(bins, first + column * _POWERS, _POWERS))


@inlined
def _read_column(arrivals: _Arrivals, run: Array, bins: Array, count: int) -> None:
    """``_read_run`` for one column, by Horner's rule with a cell in each lane."""
    values = arrivals.quartics
    for i in range(0, count, 4):
        places, time = load(arrivals.places, i, 4), load(arrivals.times, i, 4)
        value = splat(0.0, 4)
        for power in range(_POWERS - 2, -1, -2):
            even, odd = gather_pairs(bins, power, places)
            value = value * load(arrivals.squares, i, 4) + (even + odd * time)
        store(values, i, value * load(arrivals.amplitudes, i, 4))
    for i in range(count):
        run[i, 0] += values[i]


@inlined
def _arrive(
    batch: _Batch, j: int, ix: int, top: int, count: int, width: int, out: _Arrivals
) -> None:
    geometry, midpoints, starts, (rows, table) = batch
    if len(table):
        lengths, amplitudes = table[rows[j, ix], 0, top:], table[rows[j, ix], 1, top:]
    else:
        lengths, amplitudes = out.times, out.amplitudes
        trace(geometry, geometry.xs[ix] - midpoints[j], top, count, lengths, amplitudes)
    for i in range(0, padded(count), LANES):
        time, amplitude = load(lengths, i, LANES) - starts[j], load(amplitudes, i, LANES)
        whole = convert(time, np.int32)
        time = time - floor(time) - 0.5
        square = time * time
        store(out.places, i, whole * (width * _POWERS))
        store(out.times, i, time)
        store(out.squares, i, square)
        store(out.amplitudes, i, amplitude)
        store(out.quartics, i, amplitude * square * square)


@inlined
def _powers(arrivals: _Arrivals, i: int) -> Any:
    """a·tᵏ in lane k, as a product over the binary digits of k."""
    k = ramp(arrivals.places, _POWERS)
    ones = where((k & 1) > 0, splat(arrivals.times[i], _POWERS), 1.0)
    twos = where((k & 2) > 0, splat(arrivals.squares[i], _POWERS), 1.0)
    fours = where((k & 4) > 0, splat(arrivals.quartics[i], _POWERS), arrivals.amplitudes[i])
    return ones * twos * fours


@kernel
def _new_arrivals() -> _Arrivals:
    rows = _aligned(5 * RUN).reshape(5, RUN)
    return _Arrivals(rows[0].view(np.int32), rows[1], rows[2], rows[3], rows[4])


@kernel
def _aligned(size: int) -> Array:
    """An array that begins on a cache line, so that no vector straddles two."""
    spare = np.empty(size + 8)
    skip = (8 - np.int64(spare.ctypes.data) // 8 % 8) % 8
    return spare[skip : skip + size]
