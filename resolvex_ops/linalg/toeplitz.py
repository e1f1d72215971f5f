"""Convolution with an even kernel on a regular grid, by embedding it in a periodic one.

References
----------
Dietrich and Newsam (1997), Fast and exact simulation of stationary Gaussian processes through
circulant embedding of the covariance matrix.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ..core.blocks import spans
from ..core.threads import thread_count
from ..core.types import Array, Shape

_IN_CACHE = 2**17  # values to transform at a time
_VANISHED = 1e-14  # of a kernel's peak: just above the rounding of the transforms that give it


class Embedding:
    """A periodic grid that is ``reach`` times as long as ``shape``, so that nothing wraps round.

    Fields are real rows, each the flat cells of ``shape``.
    """

    def __init__(self, shape: Shape, reach: ArrayLike = 2) -> None:
        self.shape = shape
        lengths = np.rint(reach * (np.array(shape) - 1)).astype(int) + 1
        self.padded = tuple(scipy.fft.next_fast_len(int(n), True) for n in lengths)
        self.size = math.prod(self.padded)

    def lags(self) -> tuple[Array, ...]:
        """The signed distance in cells from the first cell, along each axis."""
        return np.ix_(*(np.fft.fftfreq(length, 1 / length) for length in self.padded))

    def spectrum(self, kernel: Array) -> Array:
        """The eigenvalues of the periodic convolution, from its kernel at the ``lags``."""
        return np.ascontiguousarray(scipy.fft.rfftn(kernel).real)

    def shortened(self, spectrum: Array) -> tuple["Embedding", Array]:
        """The same convolution with less padding, where its kernel dies out within the grid."""
        if self.size < _IN_CACHE // 16:  # not worth two transforms
            return self, spectrum
        kernel = scipy.fft.irfftn(spectrum, self.padded)
        is_alive = abs(kernel) > _VANISHED * abs(kernel).max()
        farthest = np.array([np.max(abs(lag) * is_alive) for lag in self.lags()])
        cells = np.maximum(np.array(self.shape) - 1, 1)
        short = Embedding(self.shape, 1 + np.minimum(farthest / cells, 1))
        if short.padded == self.padded:
            return self, spectrum
        return short, short.spectrum(kernel[tuple(np.rint(n).astype(int) for n in short.lags())])

    def convolve(self, fields: Array, spectrum: Array) -> Array:
        if fields.dtype.kind == "c":
            return self.convolve(fields.real, spectrum) + 1j * self.convolve(fields.imag, spectrum)
        out = np.empty_like(fields)
        for span, modes in self.transforms(fields):
            modes *= spectrum
            out[span] = self.inverse(modes)
        return out

    def power(self, fields: Array) -> Array:
        """P such that the sum of y'Ty over the fields is that of P·spectrum, for any kernel."""
        squares = sum(
            np.einsum("i...,i...->...", *[modes.view(fields.dtype)] * 2).astype(float)
            for _, modes in self.transforms(fields)
        )
        return (squares[..., ::2] + squares[..., 1::2]) * self.shares()  # type: ignore[index]

    def shares(self) -> Array:
        """Each mode's weight in a sum. The real transform leaves out the mirror image of most."""
        last = np.arange(self.padded[-1] // 2 + 1)
        return np.where((last == 0) | (2 * last == self.padded[-1]), 1, 2) / self.size

    def transforms(self, fields: Array) -> Iterator[tuple[slice, Array]]:
        """The modes of a few fields at a time. Each axis is padded only when its turn comes."""
        for span in spans(len(fields), max(_IN_CACHE // self.size, 1)):
            workers = thread_count(self.size)
            shaped = fields[span].reshape(-1, *self.shape)
            modes = scipy.fft.rfft(shaped, self.padded[-1], workers=workers)
            for axis in range(len(self.shape) - 1, 0, -1):
                modes = scipy.fft.fft(modes, self.padded[axis - 1], axis, workers=workers)
            yield span, modes

    def inverse(self, modes: Array) -> Array:
        """The fields of these modes, which are overwritten."""
        workers = thread_count(self.size)
        for axis, length in enumerate(self.shape[:-1], 1):
            modes = scipy.fft.ifft(modes, axis=axis, overwrite_x=True, workers=workers)
            modes = modes[(slice(None),) * axis + (slice(length),)]
        fields = scipy.fft.irfft(modes, self.padded[-1], workers=workers)
        return fields[..., : self.shape[-1]].reshape(len(fields), -1)

    def draw(self, spectrum: Array, count: int, generator: np.random.Generator) -> Array:
        """Normal fields whose covariance is the convolution. No eigenvalue may be negative."""
        root, fields = np.sqrt(spectrum), np.empty((count, math.prod(self.shape)))
        axes = range(1, len(self.shape) + 1)
        for span in spans(count, max(_IN_CACHE // self.size, 1)):
            white = generator.standard_normal((span.stop - span.start, *self.padded))
            fields[span] = self.inverse(root * scipy.fft.rfftn(white, axes=axes))
        return fields
