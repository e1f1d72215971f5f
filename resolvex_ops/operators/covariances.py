"""Covariances of random fields on a grid, for use as priors.

References
----------
Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, section 4.2.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
import scipy.special
from numpy.typing import ArrayLike

from ..core.checks import as_array, as_count, as_mask, as_number, as_vector, require
from ..core.errors import InputError
from ..core.grid import Grid, as_grid
from ..core.operator import PositiveSemidefinite
from ..core.types import Array, Seed
from ..core.unknowns import is_unknown
from ..linalg.matrix_functions import root_product
from ..linalg.toeplitz import Embedding

_NEGLIGIBLE = 1e-9  # the share of the variance that a sampler's negative eigenvalues may hold
_LARGEST_EMBEDDING = 2**24  # cells, beyond which the Lanczos process draws samples more cheaply
_SMOOTHEST = 50  # the Bessel function overflows beyond, and the shape has long stopped changing


class Matern(PositiveSemidefinite):
    """The covariance of a field that varies by about ``std``, over distances of about ``length``.

    Cells r lengths apart have the correlation 2^(1−ν)/Γ(ν)·s^ν·K_ν(s), with s = √(2ν)·r. Products
    go by FFT. Leave a parameter as ``None`` for :func:`fit_prior` to learn.

    Parameters
    ----------
    grid : Grid
    std : float or array, optional
        The standard deviation, of all cells or of each.
    length : float or sequence of float, optional
        In the grid's units, for all axes or for each. Along an axis of infinite length the field
        is constant. ``None`` learns one for each axis, and may also stand for a single axis.
    smoothness : float
        ν. The default, 0.5, gives the rough fields of exp(−r); 1.5 and 2.5 give smoother ones.
    dip : float or None
        Degrees by which the first axis of ``length`` points down toward +x. The last turns with it.
    active : array of bool, optional
        Cells that take part. The others have no variance, and so keep the prior's value.
    """

    def __init__(
        self,
        grid: Grid,
        std: ArrayLike | None = None,
        length: Any = None,
        *,
        smoothness: float = 0.5,
        dip: float | None = 0.0,
        active: ArrayLike | None = None,
    ) -> None:
        self.grid = as_grid(grid)
        self.std: Any = _as_std(std, grid)
        self.length: tuple[Any, ...] = _as_lengths(length, grid.ndim)
        self.dip: Any = _as_dip(dip, grid.ndim)
        self.smoothness = as_number(smoothness, "smoothness", positive=True)
        if self.smoothness > _SMOOTHEST:
            raise InputError(f"smoothness must be at most {_SMOOTHEST}, not {smoothness}")
        self.active = as_mask(True if active is None else active, grid.shape, "active")
        self._embedding = embedding_of(self)
        super().__init__(dtype=np.dtype(float), dims=grid.shape, dimsd=grid.shape)

    def __repr__(self) -> str:
        def text(value: Any) -> str:
            return "None" if is_unknown(value) else "map" if np.ndim(value) else f"{value:.4g}"

        return (
            f"Matern(std={text(self.std)}, length=({', '.join(map(text, self.length))}), "
            f"smoothness={self.smoothness:g}, dip={text(self.dip)})"
        )

    def _require_filled(self) -> None:
        """Refuse to go on while a parameter is still to be learned."""
        values = {"std": [self.std], "length": self.length, "dip": [self.dip]}
        if unfilled := [name for name, each in values.items() if any(map(is_unknown, each))]:
            raise InputError(
                f"this Matern has None for {' and '.join(unfilled)}; give a value, or learn it "
                "with fit_prior and use that fit's .covariance. To learn a sum, give its terms as "
                "a list"
            )

    def diagonal(self) -> Array:
        """The variance of each cell."""
        self._require_filled()
        return self.active * self.std**2

    def samples(self, count: int, *, rng: Seed = None) -> Array:
        """Fields of zero mean and this covariance, as an array of ``(count, *grid.shape)``."""
        self._require_filled()
        count, generator = as_count(count, "count", minimum=1), np.random.default_rng(rng)
        if self._sampler is not None:
            fields = self._sampler[0].draw(self._sampler[1], count, generator).T
        else:
            white = generator.standard_normal((self._spreading.shape[1], count))
            fields = root_product(self._correlate, white)
        return (self._spreading @ fields).T.reshape(count, *self.grid.shape)

    @cached_property
    def _spreading(self) -> scipy.sparse.csr_array:
        self._require_filled()
        return spreading_of(self, self.std)

    @cached_property
    def _convolution(self) -> tuple[Embedding, Array]:
        return self._embedding.shortened(spectrum_of(self, self._embedding, self.length, self.dip))

    @cached_property
    def _sampler(self) -> tuple[Embedding, Array] | None:
        """The least periodic grid on which the kernel is still a covariance, if there is one."""
        for reach in (2, 3, 4, 6, 8, 12, 16, 32):
            embedding = Embedding(self._embedding.shape, reach)
            if reach > 2 and embedding.size > min(_LARGEST_EMBEDDING, 256 * self.grid.size):
                break
            spectrum = spectrum_of(self, embedding, self.length, self.dip)
            if -spectrum.clip(max=0).sum() <= _NEGLIGIBLE * spectrum.sum():
                return embedding, spectrum.clip(min=0)
        return None

    def _correlate(self, block: Array) -> Array:
        embedding, spectrum = self._convolution
        return embedding.convolve(block.T, spectrum).T

    def _forward(self, models: Array) -> Array:
        return self._spreading @ self._correlate(self._spreading.T @ models)

    def _backward(self, data: Array) -> Array:
        return self._forward(data)


def embedding_of(field: Matern) -> Embedding:
    """The periodic grid of T, in C = E·T·E'. Along a constant axis it has one cell."""
    turned = () if field.dip == 0 else (0, field.grid.ndim - 1)
    axes = enumerate(zip(field.grid.shape, field.length, strict=True))
    return Embedding(
        tuple(1 if each == math.inf and axis not in turned else n for axis, (n, each) in axes)
    )


def spreading_of(field: Matern, std: ArrayLike) -> scipy.sparse.csr_array:
    """E, for this ``std``."""
    shape, grid = embedding_of(field).shape, field.grid
    cells = np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), grid.shape)
    entries = (field.active * std).ravel(), cells.ravel(), np.arange(grid.size + 1)
    return scipy.sparse.csr_array(entries, (grid.size, math.prod(shape)))


def spectrum_of(field: Matern, embedding: Embedding, length: Any, dip: float) -> Array:
    """The eigenvalues of T, for these lengths and this dip."""
    lags = [lag * size for lag, size in zip(embedding.lags(), field.grid.spacing, strict=True)]
    if dip:
        cosine, sine = math.cos(math.radians(dip)), math.sin(math.radians(dip))
        x, z = lags[0], lags[-1]
        lags[0], lags[-1] = cosine * x + sine * z, cosine * z - sine * x
    squares = sum((lag / each) ** 2 for lag, each in zip(lags, length, strict=True))
    return embedding.spectrum(_correlation(np.sqrt(squares), field.smoothness))


def _correlation(distance: Array, smoothness: float) -> Array:
    s = math.sqrt(2 * smoothness) * distance
    if polynomial := {0.5: [1.0], 1.5: [1.0, 1.0], 2.5: [1 / 3, 1.0, 1.0]}.get(smoothness):
        return np.polyval(polynomial, s) * np.exp(-s)
    with np.errstate(all="ignore"):
        logarithm = smoothness * np.log(s / 2) - s - math.lgamma(smoothness)
        values = 2 * np.exp(logarithm + np.log(scipy.special.kve(smoothness, s)))
    return np.where(np.isfinite(values), values, s < 1)


def _as_std(std: Any, grid: Grid) -> Any:
    if is_unknown(std):
        return std
    if np.ndim(std) == 0:
        return as_number(std, "std")
    values = as_vector(std, grid.shape, "std", real=True).astype(float).reshape(grid.shape)
    require(values >= 0, values, "std", "a standard deviation cannot be negative")
    return values


def _as_lengths(length: Any, ndim: int) -> tuple[Any, ...]:
    lengths = [length] * ndim if is_unknown(length) or not np.iterable(length) else list(length)
    if len(lengths) != ndim:
        raise InputError(f"length must be one number or {ndim}, one per axis, not {len(lengths)}")
    for axis, each in enumerate(lengths):
        if not is_unknown(each):
            value = as_array(each, "length", real=True, finite=False)
            if value.ndim or not value > 0:
                raise InputError(
                    f"length must be above 0, not {each}; for cells that are not correlated, pass "
                    "their variance in place of a Matern"
                )
            lengths[axis] = float(value)
    return tuple(lengths)


def _as_dip(dip: Any, ndim: int) -> Any:
    if not is_unknown(dip):
        if (value := as_array(dip, "dip", real=True)).ndim:
            raise InputError(f"dip must be one angle in degrees, not {value.size}")
        dip = float(value)
    if ndim == 1 and dip != 0:
        raise InputError("dip needs a grid of two or three axes")
    return dip
