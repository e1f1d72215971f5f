"""The high-frequency inverse of Kirchhoff modelling, for any survey.

Filter the traces by D = |ω|ⁿ⁻¹/|w(ω)|², in n dimensions. Then F'DF multiplies a short plane wave
at x by a number that depends on the wave's direction alone. With q the gradient of two-way time::

    σ(x, direction) = (2π)ⁿ⁻¹ Δt/ΔV · Σ traces a²/|q|ⁿ · δ(direction ∓ q/|q|)

On a common-offset line the density of traces by direction is the reciprocal of Beylkin's
determinant, and dividing by σ is the weight of Vuik et al. Counting the traces instead serves
any fold and any gaps, and leaves the sum over them to the operator's own kernels.

References
----------
Beylkin (1985), Imaging of discontinuities in the inverse scattering problem by inversion of a
causal generalized Radon transform.
Vuik, Sevink and Herman (1996), A preconditioned Krylov subspace method for the solution of least
squares problems in inverse scattering, appendix A.
"""

import math

import numpy as np
import scipy.fft

from ...core.blocks import spans
from ...core.grid import Grid
from ...core.threads import kernel
from ...core.types import Array
from .filtering import Bank
from .media import resampled
from .tables import Tables

# σ is smooth, so it is counted at every fourth cell, or more sparsely to stay within this many.
_MOST_NODES = 4096
# Tables are sampled for this many nodes × stations at a time, which takes about 100 MB.
_MOST_RAYS = 2**19
# Rays that meet at over twice this angle carry only long waves, which σ does not describe.
_WIDEST_COSINE = 0.3
# By dimension, the reach of the cube whose surface gives the dips: 1, 8 and 13 of them. Each costs
# an FFT, and 4 in 2-D took a fifth more steps. σ is counted on a cube four times as fine.
_REACH = {1: 1, 2: 2, 3: 1}
# The most that a weak direction is raised over a cell's best, and a dark cell over its depth's
# best. Beyond these the edges of the aperture ring, and steps are lost.
_WEAKEST_DIRECTION, _DARKEST_CELL = 0.15, 0.05


def deconvolving(bank: Bank, wavelet: Array, order: int, water_level: float) -> Bank:
    """The bank times D, with ω in radians per sample and room for D's tails."""
    room = max(len(wavelet) // 2, 32)
    taps = np.pad(bank.taps, [(0, 0), (room, room)])
    length = scipy.fft.next_fast_len(8 * taps.shape[1], real=True)
    cycles = scipy.fft.rfftfreq(length)
    power = np.abs(scipy.fft.rfft(wavelet, length)) ** 2
    response = (2 * np.pi * cycles) ** order / (power + water_level**2 * power.max())
    taps = scipy.fft.irfft(scipy.fft.rfft(taps, length) * response, length)[:, : taps.shape[1]]
    fade = np.hanning(2 * room + 1)
    taps[:, :room] *= fade[:room]
    taps[:, -room:] *= fade[-room:]
    return bank._replace(taps=taps, shift=bank.shift + room)


def long_axes(grid: Grid) -> list[int]:
    """The axes along which an image can vary."""
    return [axis for axis in range(grid.ndim) if grid.shape[axis] > 1] or [grid.ndim - 1]


class DipBalance:
    """1/σ: it splits an image by direction, and gives each part a gain that varies in space.

    Parameters
    ----------
    record : (int, int)
        The first two-way time that is recorded, and the first that is not, as tables count them.
    """

    def __init__(self, grid: Grid, tables: Tables, record: tuple[int, int]) -> None:
        self._shape, self._axes = grid.shape, long_axes(grid)
        nodes = _nodes(grid)
        directions, areas, density = _density(grid, tables, record, nodes)
        # Within each window, the gain that best turns σ into 1 wherever σ is strong.
        windows = _windows(directions) * areas[:, None]
        strength = (density**2 @ windows) / np.maximum(density @ windows, 1e-300)
        strength = _floored(strength.reshape(*map(len, nodes), -1))
        positions = [
            np.interp(np.arange(count), along, np.arange(len(along)))
            for count, along in zip(grid.shape, nodes, strict=True)
        ]
        gains = [1 / resampled(part, positions) for part in np.moveaxis(strength, -1, 0)]
        self._gains = np.array(gains, tables.dtype)[..., None]

        # The windows' tails are short, so a little padding keeps opposite edges apart.
        self._padded = [scipy.fft.next_fast_len(grid.shape[a] + 12, real=True) for a in self._axes]
        waves = [np.zeros(1)] * grid.ndim
        for axis, length in zip(self._axes, self._padded, strict=True):
            frequencies = scipy.fft.rfftfreq if axis == self._axes[-1] else scipy.fft.fftfreq
            waves[axis] = frequencies(length, grid.spacing[axis])
        mesh = np.stack(np.meshgrid(*waves, indexing="ij"), axis=-1)[..., self._axes]
        self._filters = np.moveaxis(_windows(mesh), -1, 0).astype(tables.dtype)[..., None]

    def forward(self, images: Array) -> Array:
        spectra = self._spectra(images.reshape(*self._shape, -1))
        parts = zip(self._gains, self._filters, strict=True)
        total = sum(gain * self._images(window * spectra) for gain, window in parts)
        return np.reshape(total, images.shape)

    def adjoint(self, images: Array) -> Array:
        shaped = images.reshape(*self._shape, -1)
        parts = zip(self._gains, self._filters, strict=True)
        total = sum(window * self._spectra(gain * shaped) for gain, window in parts)
        return self._images(np.asarray(total)).reshape(images.shape)

    def _spectra(self, images: Array) -> Array:
        return scipy.fft.rfftn(images, self._padded, self._axes)

    def _images(self, spectra: Array) -> Array:
        return scipy.fft.irfftn(spectra, self._padded, self._axes)[tuple(map(slice, self._shape))]


def _nodes(grid: Grid) -> list[Array]:
    """Even indices along each axis, so that a node and the next cell share a tile."""
    step = 2 * math.ceil(max(2, (grid.size / _MOST_NODES) ** (1 / len(long_axes(grid))) / 2))
    lasts = [max(count - 2, 0) // 2 * 2 for count in grid.shape]
    return [np.r_[np.arange(0, last, step), last] for last in lasts]


def _density(
    grid: Grid, tables: Tables, record: tuple[int, int], nodes: list[Array]
) -> tuple[Array, Array, Array]:
    """Directions, the solid angle of each, and σ for every node and direction."""
    axes = long_axes(grid)
    n, reach = len(axes), 4 * _REACH[len(axes)]
    directions, areas, bins = _cube_surface(n, reach)
    indices = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, 1, grid.ndim)
    beside = np.vstack([np.zeros(grid.ndim, int), np.eye(grid.ndim, dtype=int)[axes]])
    cells = np.ravel_multi_index(tuple((indices + beside).T), grid.shape, mode="clip").T
    counts = np.zeros((len(cells), (2 * reach + 1) ** n))
    for span in spans(len(cells), max(1, _MOST_RAYS // tables.station_count)):
        times, factors = tables.sample(cells[span])
        with np.errstate(invalid="ignore"):
            slopes = (times[:, 1:] - times[:, :1]) / np.take(grid.spacing, axes)[:, None]
        rays = np.zeros((len(times), tables.station_count, 9))
        rays[..., 0], rays[..., 1] = times[:, 0], np.linalg.norm(slopes, axis=1)
        rays[..., 5 - n : 5] = np.moveaxis(slopes, 1, 2)
        rays[..., 5 : 5 + factors.shape[-1]] = factors[:, 0]
        _count(rays, tables.pairs, record, factors.shape[-1], n, reach, counts[span])
    smoothing = np.abs(directions @ directions.T) ** (2 * reach**2)  # about one bin wide
    scale = 2 * (2 * np.pi) ** (n - 1) / np.prod(np.take(grid.spacing, axes))
    return directions, areas, counts[:, bins] @ (scale * smoothing / (areas @ smoothing))


@kernel
def _count(
    rays: Array, pairs: Array, record: tuple[int, int], factors: int, n: int, reach: int, out: Array
) -> None:
    """Add a²/|q|ⁿ where q points through a cube's surface.

    A ray holds its time, its slowness, the three parts of that, and its table's four factors.
    """
    side = 2 * reach + 1
    for node in range(len(rays)):
        for trace in range(len(pairs)):
            s, r = rays[node, pairs[trace, 0]], rays[node, pairs[trace, 1]]
            x, y, z = s[2] + r[2], s[3] + r[3], s[4] + r[4]
            longest = max(abs(x), abs(y), abs(z))
            if not (record[0] <= s[0] + r[0] < record[1] and s[1] + r[1] < np.inf and longest > 0):
                continue
            product = s[5] * r[5] + s[6] * r[6] + s[7] * r[7] + s[8] * r[8] if factors else 1.0
            energy = max(product, 0.0) if factors == 4 else product * product
            square = max(x * x + y * y + z * z, (_WIDEST_COSINE * (s[1] + r[1])) ** 2)
            power = square if n == 2 else math.sqrt(square) * (square if n == 3 else 1.0)
            scale = reach / longest
            place = int(z * scale + reach + 0.5)
            if n > 1:
                place += side * int(y * scale + reach + 0.5)
            if n > 2:
                place += side * side * int(x * scale + reach + 0.5)
            out[node, place] += energy / power


def _cube_surface(n: int, reach: int) -> tuple[Array, Array, Array]:
    """Directions to the whole points on a cube's surface, their solid angles, and flat indices."""
    points = np.indices((2 * reach + 1,) * n).reshape(n, -1).T - reach
    bins = np.flatnonzero(np.abs(points).max(axis=1) == reach)
    lengths = np.linalg.norm(points[bins], axis=1)
    sphere = 2 * np.pi ** (n / 2) / math.gamma(n / 2)
    return points[bins] / lengths[:, None], sphere * lengths**-n / np.sum(lengths**-n), bins


def _windows(vectors: Array) -> Array:
    """Each dip's share of each vector. The shares sum to 1, and are equal for a zero vector."""
    reach = _REACH[vectors.shape[-1]]
    dips = _cube_surface(vectors.shape[-1], reach)[0]
    # At this power of the cosine, a window falls to a tenth at the next dip.
    shares = (vectors @ dips[: len(dips) // 2].T) ** (6 * reach**2) + 1e-300
    return shares / shares.sum(axis=-1, keepdims=True)


def _floored(strength: Array) -> Array:
    """σ by node and dip, raised where dividing by it would only amplify artefacts."""
    best = strength.max(axis=-1, keepdims=True)
    typical = np.median(best[best > 0]) if best.any() else 1.0
    by_depth = np.maximum(best.max(axis=tuple(range(best.ndim - 2))), typical)
    floor = np.maximum(_WEAKEST_DIRECTION * best, _DARKEST_CELL * by_depth)
    # A node that nothing lights says nothing about the cells beside it, which may be well lit.
    return np.where(best > 0, np.maximum(strength, floor), by_depth)
