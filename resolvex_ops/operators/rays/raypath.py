"""The ray-path operator."""

import operator
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, DTypeLike

from ...core.checks import as_real_dtype, as_vector
from ...core.errors import InputError
from ...core.grid import Grid, as_grid
from ...core.memory import available_bytes, require_memory
from ...core.operator import BlockOperator
from ...core.types import Array
from ..eikonal.medium import Medium
from ..velocity import as_stretch
from .bent import BentRays
from .polylines import Cells, Measures, Polylines
from .rows import WIDTH
from .segments import positions
from .straight import StraightRays, StreamedRays


class RayPath(BlockOperator):
    """Traveltimes from slowness: row i holds the length of ray i in each cell.

    ``t[i] = Σ_j F[i, j] · slowness[j]``. A row sums to its ray's length, and a ray within a face
    is shared equally by the cells on both sides.

    Parameters
    ----------
    grid : Grid
    sources, receivers : array, shape (count, ndim)
        Ray i runs from ``sources[i]`` to ``receivers[i]``. A single point serves every ray.
    velocity : float or array, optional
        Rays are the first arrivals through this model. Without it they are straight.
    active : array of bool, optional
        The cells that bent rays may cross, such as those under the ground. The columns of the
        others are zero, and their velocity is ignored. A sensor may stand up to two cells outside.
    anisotropy : float or array, optional
        Horizontal over vertical velocity, less 1, of a medium that is elliptical about the
        vertical. ``velocity`` and the slowness are then the horizontal ones, and lengths are
        measured with depth stretched by ``1 + anisotropy``. The matrix is always kept.
    store : bool, optional
        Whether to keep the matrix, or trace the rays again for every product. By default it is
        kept, unless the rays are straight and it would take over a quarter of the free memory.
    dtype : float32 or float64
        The precision of products. Geometry is always worked out in double precision.

    Attributes
    ----------
    grid : Grid
    times : array or None
        First-arrival times along the rays, or None without a velocity. They follow the slowness'
        trend within each cell, so they change smoothly with the model. ``F @ (1 / velocity)``
        takes each cell as constant, and differs by a small part of the time to cross one.
    anisotropy_derivative : RayPath or None
        G, the derivative of each entry by its cell's anisotropy, or None without one. Small
        changes in the medium change the times by ``F @ δslowness + G @ (slowness * δanisotropy)``.
    """

    grid: Grid
    times: Array | None = None
    anisotropy_derivative: "RayPath | None" = None

    def __init__(
        self,
        grid: Grid,
        sources: ArrayLike,
        receivers: ArrayLike,
        *,
        velocity: ArrayLike | None = None,
        active: ArrayLike | None = None,
        anisotropy: ArrayLike | None = None,
        store: bool | None = None,
        dtype: DTypeLike = "float64",
    ) -> None:
        grid, dtype = as_grid(grid), as_real_dtype(dtype)
        if not (store is None or isinstance(store, bool | np.bool_)):
            raise InputError(f"store must be True, False or None, not {store!r}")
        if active is not None and velocity is None:
            raise InputError("active needs velocity=, since straight rays cannot avoid a cell")
        keep = store is None or store
        if anisotropy is not None and not keep:
            raise InputError("anisotropy needs a stored matrix; leave out store=False")
        starts, ends = _ends(grid, sources, receivers)
        rays = StraightRays(grid, starts, ends, dtype)
        if velocity is None and anisotropy is None:
            if store is None:
                keep = rays.matrix_bytes <= available_bytes() / 4
            if keep:
                self._set_up(rays, rays.matrix(), len(starts), dtype)
            else:
                self._set_up(StreamedRays(rays), None, len(starts), dtype)
            return
        if keep:
            # Bent rays are longer than straight ones, and their pieces are copied once.
            copies, advice = (3, "use store=False") if anisotropy is None else (6, "use fewer rays")
            require_memory(copies * rays.matrix_bytes, "the ray matrix", advice)
        if velocity is None:
            vertices = np.hstack([starts, ends]).reshape(-1, grid.ndim)
            lines = Polylines(grid, vertices, np.arange(0, len(vertices) + 1, 2))
            cells = Cells(np.arange(grid.size), as_stretch(anisotropy, grid))
            self._keep(rays, lines.measure(cells), dtype)
            return
        bent = BentRays(Medium(grid, velocity, active, anisotropy), starts, ends, dtype)
        if keep:
            measures = bent.measure()
            self.times = measures.times
            self._keep(bent, measures, dtype)
        else:
            self.times = bent.times()
            self._set_up(bent, None, len(starts), dtype)

    @classmethod
    def from_paths(
        cls, grid: Grid, paths: Iterable[ArrayLike], *, dtype: DTypeLike = "float64"
    ) -> Self:
        """The operator of rays from another tracer, each a ``(vertices, ndim)`` polyline."""
        grid, dtype = as_grid(grid), as_real_dtype(dtype)
        chains = [positions(grid, path, f"paths[{i}]") for i, path in enumerate(paths)]
        counts = [len(chain) for chain in chains]
        if not chains:
            raise InputError("paths is empty; give at least one ray")
        if min(counts) < 2:
            short = counts.index(min(counts))
            raise InputError(f"paths[{short}] needs at least two vertices, and has {min(counts)}")
        rays = Polylines(grid, np.concatenate(chains), np.cumsum([0, *counts]))
        self = cls.__new__(cls)
        self._keep(rays, rays.measure(), dtype)
        return self

    def _keep(self, rays: Any, measures: Measures, dtype: np.dtype) -> None:
        matrix, derivative, times = measures
        self._set_up(rays, matrix.astype(dtype), len(times), dtype)
        if derivative:
            self.anisotropy_derivative = RayPath.__new__(RayPath)
            RayPath._keep(
                self.anisotropy_derivative, rays, Measures(derivative, None, times), dtype
            )

    def _set_up(self, rays: Any, matrix: Any, count: int, dtype: np.dtype) -> None:
        self.grid, self._rays, self._matrix = rays.grid, rays, matrix
        self.is_stored = matrix is not None
        self._engine = rays if matrix is None else matrix
        super().__init__(dtype=dtype, dims=self.grid.shape, dimsd=(count,))

    def _forward(self, models: Array) -> Array:
        return _in_full_blocks(self._engine.forward, models)

    def _backward(self, data: Array) -> Array:
        return _in_full_blocks(self._engine.backward, data)

    def tosparse(self) -> scipy.sparse.csr_matrix:
        """The operator as a sparse matrix of its own."""
        return (self._matrix or self._rays.matrix()).tosparse()

    def row(self, i: int) -> tuple[Array, Array]:
        """The flat indices of the cells that ray ``i`` crosses, and its length in each."""
        if not -self.shape[0] <= operator.index(i) < self.shape[0]:
            raise IndexError(f"there is no row {i} among {self.shape[0]} rays")
        cells, lengths = self._engine.row(i % self.shape[0])
        return cells.astype(np.intp), lengths.copy()

    def normal_diagonal(self, weights: ArrayLike | None = None) -> Array:
        """The diagonal of F'W²F, flat."""
        given = as_vector(1 if weights is None else weights, self.dimsd, "weights", real=True)
        return self._engine.normal_diagonal(given.astype(float) ** 2)

    def paths(self) -> list[Array]:
        """Each ray from its source to its receiver, as a ``(vertices, ndim)`` array of points."""
        origin, spacing = np.array(self.grid.origin), np.array(self.grid.spacing)
        return [origin + path * spacing for path in self._rays.paths()]


def _ends(grid: Grid, sources: ArrayLike, receivers: ArrayLike) -> tuple[Array, Array]:
    """Both ends of every ray, in cell units."""
    starts, ends = positions(grid, sources, "sources"), positions(grid, receivers, "receivers")
    if not len(starts) or not len(ends):
        raise InputError(f"{'receivers' if len(starts) else 'sources'} is empty; give a point")
    if len(starts) == len(ends):
        return starts, ends
    if len(starts) == 1:
        return starts.repeat(len(ends), axis=0), ends
    if len(ends) == 1:
        return starts, ends.repeat(len(starts), axis=0)
    raise InputError(
        f"sources has {len(starts)} points and receivers has {len(ends)}, but each ray needs one "
        "of both; for every pair, use np.repeat on the sources and np.tile on the receivers"
    )


def _in_full_blocks(product: Callable[[Array], Array], block: Array) -> Array:
    # numba takes a read-only array for another type, which kernels that go both ways cannot use.
    block, width = np.require(block, requirements=["A", "W"]), block.shape[1]
    if width == 1 or width % WIDTH == 0:
        return product(block)
    return np.ascontiguousarray(product(np.pad(block, [(0, 0), (0, -width % WIDTH)]))[:, :width])


def stored_rays(operator: object) -> Any:
    """The lengths that a ray operator keeps, or None."""
    return operator._matrix if isinstance(operator, RayPath) else None  # noqa: SLF001
