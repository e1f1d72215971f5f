"""The two operators. Each is a sum of delayed arrivals, times a factor for every datum."""

import numpy as np
from numpy.typing import ArrayLike

from ...core.checks import as_array, as_number, as_vector, require
from ...core.errors import InputError
from ...core.grid import Grid, as_grid
from ...core.operator import BlockOperator
from ...core.types import Array
from .background import Background
from .exact import ExactSum
from .paths import Acquisition
from .spreading import SpreadSum


class Born(BlockOperator):
    """Singly scattered waves on a common-offset line, from a real contrast to complex spectra.

    With r_s and r_r the distances from a cell to the source and receiver, and τ = (r_s + r_r)/c::

        d(midpoint, ω) = −iω·s(ω)/(8πc) · Σ exp(−iωτ)/√(r_s·r_r) · model · Δx·Δz

    The model is real, so ``clinear`` is false and the adjoint is Re(L'd). ``dimsd`` is
    ``(midpoints, frequencies)``, both in the order given.

    Parameters
    ----------
    grid : Grid
        Cells in x and depth, with every centre below the surface.
    midpoints : array
        Positions along the surface, at depth 0. They need not be sorted, even, or above the grid.
    offset : float
        The distance from source to receiver.
    frequencies : array
        Positive, in hertz. They need not be sorted or even.
    velocity : float or array
        c: a number, or a smooth map on ``grid``. With a map, τ is that of the first arrivals, c is
        the cell's, and each r is the width of a ray tube per radian. Between the grid and the
        stations the map goes on with the slope of its edge, to at most half or twice the edge's
        value. Each cell then takes 16 bytes for each midpoint.
    spectrum : array, optional
        The source's spectrum s at each frequency, real or complex. 1 by default.
    exact : bool
        Sum every cell at every frequency. The default spreads arrivals on a time axis and takes an
        FFT, which is right to 1e-7 and hardly slows with more frequencies.
    """

    def __init__(
        self,
        grid: Grid,
        midpoints: ArrayLike,
        offset: float,
        frequencies: ArrayLike,
        velocity: ArrayLike,
        *,
        spectrum: ArrayLike | None = None,
        exact: bool = False,
    ) -> None:
        self.grid = _below_surface(grid)
        hertz = _as_samples(frequencies, "frequencies")
        require(hertz > 0, hertz, "frequencies", "keep only positive ones, since the model is real")
        line = _as_samples(midpoints, "midpoints"), as_number(offset, "offset")
        if as_array(velocity, "velocity", finite=False).ndim:
            background = Background(grid, velocity, *line)
            survey = Acquisition(grid, *line, hertz, background.typical, background)
        else:
            uniform = as_number(velocity, "velocity", positive=True)
            survey = Acquisition(grid, *line, hertz, uniform, None)
        self._survey = survey
        given = as_vector(1 if spectrum is None else spectrum, hertz.shape, "spectrum")
        self._spectrum = given.astype(complex)
        if not self._spectrum.any():
            raise InputError("spectrum is zero at every frequency, so there would be no data")
        factors = -1j * hertz * self._spectrum * np.prod(grid.spacing) / (4 * survey.velocity)
        self._sum = (ExactSum if exact else SpreadSum)(survey, factors, inverts=False)
        super().__init__(
            dtype=np.dtype(complex), dims=grid.shape, dimsd=survey.dimsd, clinear=False
        )

    def _forward(self, models: Array) -> Array:
        return self._sum.to_data(_real(models))

    def _backward(self, data: Array) -> Array:
        return self._sum.to_models(data)

    def todense(self, backend: str = "numpy") -> Array:
        """The complex matrix. PyLops would read a wide one off the adjoint, which is only real."""
        return self._sum.matrix()


class BornPreconditioner(BlockOperator):
    """T_B, the high-frequency inverse of :class:`Born`, for the ``backprojector`` of :func:`gcr`.

    With γ the angle between the two rays, and B = (1 + cos γ)·z·(1/r_s² + 1/r_r²)/c²::

        model = 2·Re Σ i·(2c/π)·√(r_s·r_r)·B·exp(iωτ)/s(ω) · d · Δmidpoint·Δω

    In a smooth background, B is the determinant ``|τ_zξ·τ_x − τ_xξ·τ_z|`` for the midpoint ξ.

    Each midpoint and frequency stands for the stretch that is nearer to it than to any other, and
    repeats share theirs. A lone midpoint stands for one cell's width, a lone frequency for 1 Hz.

    Parameters
    ----------
    born : Born
        It also decides whether the sum is exact.
    water_level : float
        ε, which turns 1/s into ``conj(s)/(|s|² + (ε·max|s|)²)``. Frequencies where s is zero are
        left out, even if ε is zero.
    """

    def __init__(self, born: Born, *, water_level: float = 0.05) -> None:
        if not isinstance(born, Born):
            raise TypeError(f"born must be a Born operator itself, not {type(born).__name__}")
        survey, spectrum, summation = born._survey, born._spectrum, type(born._sum)  # noqa: SLF001
        by_frequency = _reciprocal(spectrum, as_number(water_level, "water_level"))
        by_frequency *= 8j / survey.velocity * _widths(survey.frequencies, alone=1)
        by_midpoint = _widths(survey.midpoints, alone=born.grid.spacing[0])
        factors = np.outer(by_midpoint, by_frequency.conj())
        self._sum = summation(survey, factors, inverts=True)
        super().__init__(dtype=born.dtype, dims=survey.dimsd, dimsd=born.grid.shape, clinear=False)

    def _forward(self, data: Array) -> Array:
        return self._sum.to_models(data)

    def _backward(self, models: Array) -> Array:
        return self._sum.to_data(_real(models))

    def todense(self, backend: str = "numpy") -> Array:
        """The complex matrix G for which T_B·d = Re(G·d)."""
        return self._sum.matrix().conj().T


def _below_surface(grid: Grid) -> Grid:
    if as_grid(grid).ndim != 2:
        raise InputError(f"grid must have two axes, x and depth, not {grid.ndim}")
    top = grid.centers[1][0]
    if top <= 1e-6 * grid.spacing[1]:
        raise InputError(
            f"grid has cell centres at depth {top:.6g}, but all must lie below the stations at "
            "depth 0; begin the grid deeper"
        )
    return grid


def _as_samples(values: ArrayLike, name: str) -> Array:
    samples = np.atleast_1d(as_array(values, name, real=True)).astype(float)
    if samples.ndim != 1 or not samples.size:
        raise InputError(f"{name} must list one or more numbers, but has shape {samples.shape}")
    return samples


def _real(models: Array) -> Array:
    """PyLops' solvers keep a real model in a complex array."""
    if models.dtype.kind == "c" and np.any(np.abs(models.imag) > 0):
        raise InputError("a Born model must be real, but this one has an imaginary part")
    return models.real


def _reciprocal(spectrum: Array, water_level: float) -> Array:
    peak = np.abs(spectrum).max()
    power = np.abs(spectrum / peak) ** 2 + water_level**2
    return (spectrum / peak).conj() / np.where(power > 0, power, np.inf) / peak


def _widths(samples: Array, alone: float) -> Array:
    """Quadrature weights. A sample at either end reaches as far outward as inward."""
    distinct, place, repeats = np.unique(samples, return_inverse=True, return_counts=True)
    return ((np.gradient(distinct) if distinct.size > 1 else alone) / repeats)[place]
