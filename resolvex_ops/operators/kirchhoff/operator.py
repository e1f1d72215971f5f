"""The Kirchhoff operator, and its asymptotic inverse."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ...core.checks import as_array, as_choice, as_number, as_real_dtype, flattened, require
from ...core.errors import InputError
from ...core.grid import Grid, as_grid, as_points
from ...core.memory import available_bytes, require_memory
from ...core.operator import BlockOperator
from ...core.types import Array
from . import media, settings
from .asymptotic import DipBalance, deconvolving, long_axes
from .filtering import Bank, as_wavelet, differentiated
from .packing import Recipe
from .products import Products
from .tables import Tables, table_bytes
from .tiles import Tiling

# A triangle's half-width, over the shift in time from one midpoint to the next. At this ratio no
# blend of two triangles passes over 5% at the frequency that aliases.
_WIDTH_PER_SHIFT = 1.5


class Kirchhoff(BlockOperator):
    """Traces from a reflectivity image. The adjoint is prestack depth migration.

    For the trace from source s to receiver r, with T the one-way time to a cell x::

        d(t) = Σₓ a(x) · m(x) · w(t − Tₛ(x) − Tᵣ(x))

    An arrival is shared linearly between two samples, and dropped from the last sample on.

    Parameters
    ----------
    grid : Grid
        The image, in 2-D or 3-D.
    sources, receivers : array, shape (traces, ndim)
        The two ends of each trace, in any order. One point stands for every trace.
    t : array
        The times of the samples, evenly spaced from any start.
    velocity : float or array
        A constant, or a model on ``velocity_grid``. With ``tables`` it serves only the
        amplitudes, and may otherwise be None.
    velocity_grid : Grid, optional
        The cells of ``velocity``, which must cover the image and the stations. If None, ``grid``.
    wavelet : array, optional
        w, sampled like ``t``. By default, a spike.
    wavelet_center : int, optional
        The index of the wavelet's time zero. By default, its middle.
    half_derivative : bool
        Filter the wavelet by ``√(iω)`` in 2-D and ``iω`` in 3-D, so that a plane reflector
        returns the wavelet's own shape.
    amplitude : bool or "rays"
        Use ``a = 2 cos θ / (v √(rₛ rᵣ))`` in 2-D and ``2 cos θ / (v rₛ rᵣ)`` in 3-D instead of 1.
        θ is half the angle between the rays, and r the distance to a station, at least a cell.
        ``"rays"`` adds the focusing of each first arrival by the velocity model, and its loss by
        transmission through contrasts, so that a shadow is dark.
    aperture : float or (float, float), optional
        The greatest angle of either ray from the vertical at the image point, in degrees. The
        weight tapers to zero from 80% of it, or between the two angles given.
    antialias : bool or float
        Smooth each arrival by a triangle that widens with its slope. A number gives the distance
        between midpoints, which True finds from the geometry.
    tables : (stations, times), optional
        One-way times to use, of shape ``(len(stations), *grid.shape)`` or flat for each station,
        and infinite where no wave arrives. Traces find their stations by position. Two such
        pairs give the sources and the receivers separate tables.
    table_memory : float, optional
        The most bytes to keep in tables. By default, half of the free memory. Past it, tables
        are written anew during each product, from coarsened times if need be.
    dtype : float32 or float64

    Attributes
    ----------
    grid : Grid
    t : array
    stations : array, shape (count, ndim)
        The positions that have a table.
    """

    def __init__(
        self,
        grid: Grid,
        sources: ArrayLike,
        receivers: ArrayLike,
        t: ArrayLike,
        velocity: ArrayLike | None,
        *,
        velocity_grid: Grid | None = None,
        wavelet: ArrayLike | None = None,
        wavelet_center: int | None = None,
        half_derivative: bool = False,
        amplitude: bool | Literal["rays"] = False,
        aperture: ArrayLike | None = None,
        antialias: bool | float = False,
        tables: Any = None,
        table_memory: float | None = None,
        dtype: DTypeLike = "float64",
    ) -> None:
        self.grid, self.t, dtype = as_grid(grid), settings.as_times(t), as_real_dtype(dtype)
        if grid.ndim == 1:
            raise InputError("grid must have 2 or 3 axes, with depth last")
        require_memory(40 * grid.size, "an image on this grid", "use larger cells")
        ends = _as_traces(grid, sources, receivers)
        dt = float(self.t[-1] - self.t[0]) / (len(self.t) - 1)
        taps, center = as_wavelet(wavelet, wavelet_center)
        if half_derivative:
            taps, center = differentiated(taps, center, dt, (grid.ndim - 1) / 2)
        if velocity is None and (tables is None or amplitude):
            raise InputError("velocity is None, which suits only tables without amplitudes")
        focuses = isinstance(amplitude, str) and bool(as_choice(amplitude, ["rays"], "amplitude"))
        if focuses and tables is not None:
            raise InputError(
                "amplitude='rays' follows each wave from its station, so it cannot use tables; "
                "pass the velocity alone, or amplitude=True"
            )
        model = None if velocity is None else media.Velocity(velocity, velocity_grid, grid)
        steps = settings.alias_spacing(antialias, grid, *ends) if antialias else np.zeros(2)
        tiling = Tiling(grid)
        recipe = Recipe(
            shape=tiling.shape,
            spacing=media.as_triple(grid.spacing, 1.0),
            lanes=tiling.lanes,
            rate=1 / dt,
            delay=float(self.t[0]) / 2,
            factors=2 * (grid.ndim - 1) if amplitude else int(aperture is not None),
            slopes=grid.ndim - 1 if antialias else 0,
            nearest=max(grid.spacing),
            aperture=settings.as_aperture(aperture),
            slope_scales=media.as_triple([*(_WIDTH_PER_SHIFT * steps / dt), 0]),
        )
        budget = available_bytes() / 2 if table_memory is None else table_memory
        budget = as_number(budget, "table_memory")
        most_kept = budget / table_bytes(recipe, dtype, len(tiling))

        medium: media.Medium
        if tables is not None or model is None:
            medium = media.TabulatedMedium(grid, tables, *ends)
        elif model.constant:
            medium = media.ConstantMedium(grid, model, *ends)
        else:
            medium = media.GriddedMedium(grid, model, *ends, most_kept, budget, dtype, focuses)
        self.stations = medium.stations
        widest = 2 * medium.slowness[1] * max(recipe.slope_scales)
        bank = Bank.of(taps, center, settings.level_count(widest) if antialias else 1)
        recipe = recipe._replace(delay=recipe.delay - bank.lead * dt / 2)
        packed = Tables(grid, tiling, medium, recipe, dtype, keep=len(self.stations) <= most_kept)
        settings.require_arrivals(grid, medium, self.t)
        self._products = Products(packed, bank, len(self.t))
        self._parts = packed, bank, taps
        self._gain = None
        if amplitude and model is not None:
            gain = 2 / (model.on(grid) * recipe.nearest ** (grid.ndim - 1))
            self._gain = gain.astype(dtype).reshape(-1, 1)
        super().__init__(dtype=dtype, dims=grid.shape, dimsd=(len(ends[0]), len(self.t)))

    def _forward(self, models: Array) -> Array:
        return self._products.forward(self._gained(models))

    def _backward(self, data: Array) -> Array:
        return self._gained(self._products.adjoint(data))

    def _gained(self, models: Array) -> Array:
        return models if self._gain is None else self._gain * models

    def normal_diagonal(self, weights: ArrayLike | None = None) -> Array:
        """The illumination: the diagonal of F'W²F, flat, and exact under every option.

        Parameters
        ----------
        weights : float or array, optional
            The diagonal of W: a number, one for each sample, or a column with one for each trace.
        """
        given = as_array(1 if weights is None else weights, "weights", real=True)
        if given.ndim and given.shape != (self.dimsd[0], 1):
            given = flattened(given, self.dimsd, "weights").reshape(self.dimsd)
        squares = np.broadcast_to(np.square(given, dtype=self.dtype), self.dimsd)
        return self._gained(self._gained(self._products.energy(squares))).ravel()


class KirchhoffPreconditioner(BlockOperator):
    """The high-frequency inverse of :class:`Kirchhoff`, for the ``backprojector`` of :func:`gcr`.

    It is a migration with true amplitudes: ``T @ F @ m`` is m, within the band of the wavelet and
    the dips that the survey lights. The traces are filtered by ``|ω|ⁿ⁻¹/w(ω)`` in n dimensions and
    migrated, and each dip at each cell is divided by the density of the traces that light it. On
    a common-offset line that is the weight of :class:`BornPreconditioner`.

    Parameters
    ----------
    kirchhoff : Kirchhoff
        With any geometry and options. Its tables are shared, not copied.
    water_level : float
        ε, above 0, which turns 1/w into ``conj(w)/(|w|² + (ε·max|w|)²)``. Raise it for noisy data.
    """

    def __init__(self, kirchhoff: Kirchhoff, *, water_level: float = 0.1) -> None:
        if not isinstance(kirchhoff, Kirchhoff):
            given = type(kirchhoff).__name__
            raise TypeError(f"kirchhoff must be a Kirchhoff operator itself, not {given}")
        (tables, bank, wavelet), self._gain = kirchhoff._parts, kirchhoff._gain  # noqa: SLF001
        grid, samples = kirchhoff.grid, len(kirchhoff.t)
        water_level = as_number(water_level, "water_level", positive=True)
        filters = deconvolving(bank, wavelet, len(long_axes(grid)) - 1, water_level)
        self._products = Products(tables, filters, samples)
        self._balance = DipBalance(grid, tables, (bank.lead, bank.lead + samples))
        super().__init__(dtype=kirchhoff.dtype, dims=kirchhoff.dimsd, dimsd=kirchhoff.dims)

    def _forward(self, data: Array) -> Array:
        return self._ungained(self._balance.forward(self._products.adjoint(data)))

    def _backward(self, models: Array) -> Array:
        return self._products.forward(self._balance.adjoint(self._ungained(models)))

    def _ungained(self, models: Array) -> Array:
        return models if self._gain is None else models / self._gain


def _as_traces(grid: Grid, sources: ArrayLike, receivers: ArrayLike) -> tuple[Array, Array]:
    starts = as_points(sources, grid.ndim, "sources")
    ends = as_points(receivers, grid.ndim, "receivers")
    counts = len(starts), len(ends)
    if 0 in counts or (counts[0] != counts[1] and 1 not in counts):
        raise InputError(
            f"there are {counts[0]} sources and {counts[1]} receivers, but each trace needs one "
            "of each; for a fixed spread, np.repeat the sources and np.tile the receivers"
        )
    for points, name in ((starts, "sources"), (ends, "receivers")):
        near = np.abs(points - grid.origin).max(axis=1) < 1e12 * min(grid.spacing)
        require(near, points, name, "that is nowhere near the image: is it a missing value?")
    starts, ends = np.broadcast_arrays(starts, ends)
    return starts, ends
