"""Shot records from the 2-D acoustic wave equation, so that no image is judged on its own rays.

Pressure and particle velocity leapfrog on staggered grids, to eighth order in space. The error of
the time step is a warp of the frequency axis, which is put into the source and taken out of the
traces. All four sides absorb, so there are internal multiples but no ghosts.

References
----------
Virieux (1984), SH-wave propagation in heterogeneous media: velocity-stress finite differences.
Berenger (1994), A perfectly matched layer for the absorption of electromagnetic waves.
Hicks (2002), Arbitrary source and receiver positioning in finite-difference schemes using Kaiser
windowed sinc functions.
Koene et al. (2018), Eliminating time dispersion from seismic wave modeling.
"""

import math

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ..core.checks import as_number
from ..core.errors import InputError
from ..core.grid import Grid, as_grid, as_points, in_cell_units
from ..core.threads import in_threads, kernel, thread_count
from ..core.types import Array
from ..io.points import distinct
from ..io.traces import Traces
from ..operators.kirchhoff.settings import as_times
from ..operators.velocity import as_velocity

_STENCIL = np.array([1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168])
_REACH = len(_STENCIL)
_LAYER = 12  # absorbing cells, which return under 2% even of a wave that runs along them
_KAISER = 6.31  # Hicks's window for 8 points, exact to half of the Nyquist wavenumber
# A Ricker wavelet is under 0.1% of its peak beyond this many periods, and times its frequency.
_HALF_LENGTH, _BANDWIDTH = 1.5, 3.3
_FEWEST_CELLS = 6  # in the slowest wavelength at the peak frequency; fewer disperse the pulse


def shot_records(
    grid: Grid,
    velocity: ArrayLike,
    sources: ArrayLike,
    receivers: ArrayLike,
    t: ArrayLike,
    frequency: float,
    *,
    background: ArrayLike | None = None,
) -> Traces:
    """Solve p̈/v² − ∇²p = s(t)·δ(x − source) once for each distinct source.

    s is the half-derivative of a Ricker wavelet. So far from the source, as from a point in 3-D,
    an arrival is that wavelet: zero-phase, at its traveltime, and of height √(v/8πr).

    Parameters
    ----------
    grid : Grid
        2-D cells that hold the stations, at least 6 to the slowest wavelength at ``frequency``.
    velocity : float or array
    sources, receivers : array, shape (traces, 2)
        The two ends of each trace. One point stands for every trace.
    t : array
        The times of the samples, evenly spaced.
    frequency : float
        The wavelet's peak.
    background : float or array, optional
        A velocity whose records are subtracted. That at the stations removes the direct wave, and
        a smooth one the diving waves too.
    """
    if as_grid(grid).ndim != 2:
        raise InputError(f"grid must be a section, with 2 axes, but has {grid.ndim}")
    ends = np.broadcast_arrays(
        as_points(sources, 2, "sources"), as_points(receivers, 2, "receivers")
    )
    times, frequency = as_times(t), as_number(frequency, "frequency", positive=True)
    given = [velocity] if background is None else [velocity, background]
    models = np.array([as_velocity(each, grid) for each in given])
    if max(grid.spacing) > (widest := models.min() / frequency / _FEWEST_CELLS):
        raise InputError(
            f"cells of {max(grid.spacing):g} disperse a wavelet of {frequency:g} Hz at a velocity "
            f"of {models.min():g}; make them at most {widest:.3g}, or lower frequency"
        )
    stable = 1 / (models.max() * np.abs(_STENCIL).sum() * np.hypot(*np.reciprocal(grid.spacing)))
    dt = 0.98 * stable
    pulse, to_samples = _time_transforms(times, dt, frequency)
    pulse = (pulse * dt * dt).astype(np.float32)
    margin, fastest = _LAYER + _REACH, models.max()
    stiffness = np.pad(models**2, [(0, 0), (margin, margin), (margin, margin)], "edge")
    stiffness = (stiffness / fastest**2).astype(np.float32)
    # In units of the fastest velocity, so that the fields are near 1 in any unit.
    courant = fastest * dt / np.array(grid.spacing)
    layers = [_absorption(*axis) for axis in zip(stiffness.shape[1:], courant, strict=True)]
    strength = np.abs(pulse).max()
    starts, stops = _sinc(grid, ends[0], "sources"), _sinc(grid, ends[1], "receivers")
    shots = distinct(ends[0])[1]
    data = np.empty((len(shots), len(times)), np.float32)

    def fire(part: int, parts: int) -> None:
        for shot in range(part, shots.max() + 1, parts):
            rows = np.flatnonzero(shots == shot)
            stations = *(each[rows[0]] for each in starts), *(each[rows] for each in stops)
            whole, *rest = (_leapfrog(v, *layers, pulse / strength, *stations) for v in stiffness)
            data[rows] = (whole - sum(rest)).T @ to_samples

    in_threads(fire, thread_count(stiffness.size * len(pulse) * shots.max()))
    data *= strength * fastest**2 / math.prod(grid.spacing)
    return Traces(data, times, *ends)


def _time_transforms(t: Array, dt: float, frequency: float) -> tuple[Array, Array]:
    """The source's running sum at each step, and the matrix from steps to the samples at ``t``.

    Steps at the angular frequency ω behave as the true wave does at (2/dt)·sin(ω·dt/2).
    """
    lead = _HALF_LENGTH / frequency
    steps = dt * np.arange(math.ceil((max(t[-1], 0) + 2 * lead) / dt))
    # The half-derivative has a long tail, which must not wrap around.
    length = scipy.fft.next_fast_len(2 * len(steps) + math.ceil(max(-t[0], 0) / dt))
    true = 2 / dt * np.sin(np.pi * dt * scipy.fft.rfftfreq(length, dt))
    ratio = true / (2 * np.pi * frequency)
    ricker = 2 / (math.sqrt(np.pi) * frequency) * ratio**2 * np.exp(-(ratio**2))
    source = scipy.fft.irfft(np.sqrt(1j * true) * ricker * np.exp(-1j * true * lead), length) / dt

    spacing = 2 * np.pi / (length * dt)
    true = np.arange(spacing, min(2 * np.pi * _BANDWIDTH * frequency, 2 / dt), spacing)
    fade = np.sin(np.pi / 2 * np.minimum((steps[-1] - steps) / lead, 1)) ** 2
    analysis = fade[:, None] * np.exp(-1j * np.outer(steps, 2 / dt * np.arcsin(true * dt / 2)))
    synthesis = 2 / length * np.exp(1j * np.outer(true, t + lead))
    return np.cumsum(source[: len(steps)]), (analysis @ synthesis).real.astype(np.float32)


def _absorption(count: int, courant: float) -> Array:
    """Along one axis, the factors on a field and on its change: at the cells, then between them."""
    places = np.arange(count) + np.array([[0], [0.5]])
    inward = np.minimum(places, count - 1 - places) - _REACH
    # A quadratic profile that returns 1e-6 of a wave that meets it head on, in theory.
    loss = 1.5 * math.log(1e6) * courant / _LAYER * np.clip(1 - inward / _LAYER, 0, 1) ** 2 / 2
    return np.stack([(1 - loss) / (1 + loss), courant / (1 + loss)], axis=1).astype(np.float32)


def _sinc(grid: Grid, points: Array, name: str) -> tuple[Array, Array]:
    """The first padded cell that each point touches, and its weights along each axis."""
    places = in_cell_units(grid, points, name) - 0.5 + _LAYER + _REACH
    firsts = np.floor(places).astype(np.intp) - _REACH + 1
    lags = (firsts - places)[..., None] + np.arange(2 * _REACH)
    window = np.i0(_KAISER * np.sqrt(1 - (lags / _REACH) ** 2)) / np.i0(_KAISER)
    return firsts, (window * np.sinc(lags)).astype(np.float32)


_C1, _C2, _C3, _C4 = _STENCIL.astype(np.float32)
_TINY, _ZERO = np.float32(1e-20), np.float32(0)


@kernel
def _difference(u: Array, at: int, step: int) -> float:
    """The derivative half a step past a flat index. Unsigned indices let the loops vectorize."""
    return (
        _C1 * (u[np.uintp(at + step)] - u[np.uintp(at)])
        + _C2 * (u[np.uintp(at + 2 * step)] - u[np.uintp(at - step)])
        + _C3 * (u[np.uintp(at + 3 * step)] - u[np.uintp(at - 2 * step)])
        + _C4 * (u[np.uintp(at + 4 * step)] - u[np.uintp(at - 3 * step)])
    )


@kernel
def _flushed(value: np.float32) -> np.float32:
    """Ahead of a wave the field would pass through subnormal numbers, which are slow."""
    return value if abs(value) > _TINY else _ZERO


@kernel
def _leapfrog(
    stiffness: Array,
    across: Array,
    down: Array,
    pulse: Array,
    source: Array,
    source_weights: Array,
    receivers: Array,
    weights: Array,
) -> Array:
    """One shot's pressure, by step and receiver. ``px`` is the part that flow along x made."""
    (nx, nz), k = stiffness.shape, stiffness.ravel()
    p, px = np.zeros(nx * nz, np.float32), np.zeros(nx * nz, np.float32)
    vx, vz = np.zeros(nx * nz, np.float32), np.zeros(nx * nz, np.float32)
    traces = np.zeros((len(pulse), len(receivers)), np.float32)
    for step in range(len(pulse) - 1):
        for i in range(_REACH, nx - _REACH):
            keep, gain = across[1, 0, i], across[1, 1, i]
            for j in range(_REACH, nz - _REACH):
                at = np.uintp(i * nz + j)
                vx[at] = _flushed(keep * vx[at] + gain * _difference(p, i * nz + j, nz))
            for j in range(_REACH, nz - _REACH):
                at, z = np.uintp(i * nz + j), np.uintp(j)
                slope = _difference(p, i * nz + j, 1)
                vz[at] = _flushed(down[1, 0, z] * vz[at] + down[1, 1, z] * slope)
        for i in range(_REACH, nx - _REACH):
            keep, gain = across[0, 0, i], across[0, 1, i]
            for j in range(_REACH, nz - _REACH):
                at, z = np.uintp(i * nz + j), np.uintp(j)
                along_x = keep * px[at] + gain * k[at] * _difference(vx, (i - 1) * nz + j, nz)
                along_z = down[0, 1, z] * k[at] * _difference(vz, i * nz + j - 1, 1)
                p[at] = _flushed(along_x + along_z + down[0, 0, z] * (p[at] - px[at]))
                px[at] = _flushed(along_x)
        for a in range(2 * _REACH):
            for b in range(2 * _REACH):
                cell = (source[0] + a) * nz + source[1] + b
                p[cell] += k[cell] * pulse[step] * source_weights[0, a] * source_weights[1, b]
        for r in range(len(receivers)):
            total = _ZERO
            for a in range(2 * _REACH):
                first, row = (receivers[r, 0] + a) * nz + receivers[r, 1], _ZERO
                for b in range(2 * _REACH):
                    row += weights[r, 1, b] * p[np.uintp(first + b)]
                total += weights[r, 0, a] * row
            traces[step + 1, r] = total
    return traces
