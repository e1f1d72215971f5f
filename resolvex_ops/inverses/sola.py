"""Local averages whose kernels are as near to chosen targets as the data allow.

References
----------
Pijpers and Thompson (1992), Faster formulations of the optimally localized averages method for
helioseismic inversions.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..core.blocks import BLOCK, spans
from ..core.checks import as_array, as_number, flattened, require
from ..core.coerce import Matrix
from ..core.errors import InputError, warn
from ..core.grid import Grid, in_cell_units, per_axis
from ..core.limits import LIMITS
from ..core.memory import fits, require_memory
from ..core.types import Array, OperatorLike, Shape
from ..linalg.block_cg import ConjugateGradients, SharedGradients
from ..linalg.dense import EPS, dots, filled
from ..linalg.semidefinite import Semidefinite
from ..solvers.model_grid import grid_of
from ..solvers.normal_equations import System
from ..solvers.problem import Problem
from .direct import DirectInverse
from .whitened import Whitened, whiten

_TOLERANCE = 1e-8
_STEPS = 200  # a typical solve, for choosing between iteration and dense algebra


class LocalAverages(DirectInverse):
    """X, from data to one local average for each target.

    Attributes
    ----------
    std : array
        The standard deviation of each average, if the weights are 1/σ.
    kernels : array
        The rows of XF, ``(count, *shape)``: the weights with which the true model is averaged.
    grid : Grid
    """

    def __init__(self, A: Whitened, coefficients: Array, grid: Grid, shape: Shape) -> None:
        self._coefficients, self.grid = coefficients, grid
        self.std = np.sqrt(dots(coefficients, coefficients, "j")).reshape(shape)
        super().__init__(A, Matrix(coefficients.astype(A.dtype, copy=False)).H, shape=shape)

    @cached_property
    def kernels(self) -> Array:
        count, A = self.std.size, self._A
        size = count * A.shape[1] * A.dtype.itemsize
        require_memory(size, f"{count:,} kernels", "pass fewer targets")
        kernels = np.empty((count, A.shape[1]), A.dtype)
        for span in spans(count):
            kernels[span] = A.rmatmat(self._coefficients[:, span]).conj().T
        return kernels.reshape(count, *self.grid.shape)


def sola(
    Op: OperatorLike,
    points: ArrayLike | None = None,
    width: ArrayLike | None = None,
    *,
    damp: float,
    targets: ArrayLike | None = None,
    weights: OperatorLike = None,
    grid: Grid | None = None,
) -> LocalAverages:
    """Subtractive optimally localized averages: Backus-Gilbert estimates with target kernels.

    Row k of X minimizes ‖(XF)ₖ − Tₖ‖² + damp²·var((Xd)ₖ), subject to Σⱼ (XF)ₖⱼ = 1. So ``X @ data``
    holds unbiased averages of the true model, with no prior in them.

    Parameters
    ----------
    Op : operator, array or sparse matrix
        F, from models to data.
    points : array, (count, ndim), optional
        The centres of Gaussian targets. By default every cell, and the averages are then a map.
    width : float or sequence of float
        Their full width at half maximum, for all axes or for each, in the grid's units.
    damp : float
        Raising it trades a worse fit to the targets for a lower variance.
    targets : array, ``(count, *shape)``, optional
        Any kernels, in place of ``points`` and ``width``. Each is scaled to sum to 1.
    weights : float, array or operator, optional
        W, usually 1/σ.
    grid : Grid, optional
        By default that of ``Op``, or else unit cells in the model's shape.

    Returns
    -------
    operator
        X, with the ``std`` of each average and the ``kernels`` that were achieved.
    """
    damp, A = as_number(damp, "damp", positive=True), whiten(Op, weights)
    plain = A.problem
    system = System(Problem(plain.Op, plain.data, weights=plain.weights, damp=damp))
    grid = grid_of(system.problem, grid)
    if (targets is None) == (width is None) or (targets is not None and points is not None):
        raise InputError("give either width, with or without points, or else targets")
    wanted = _Gaussians(grid, points, width) if width is not None else _as_targets(targets, grid)
    count, n = len(wanted), system.unknowns
    size = count * system.rows * system.dtype.itemsize
    require_memory(size, f"an inverse for {count:,} targets", "pass fewer points")

    sums = system.predict(np.ones((n, 1)))
    scale = system.predict(np.random.default_rng(0).normal(size=(n, 1)))
    if (
        _inner(system, sums, sums)[0].real
        <= (100 * plain.eps) ** 2 * _inner(system, scale, scale)[0].real
    ):
        raise InputError("Op does not see a constant model, so no kernel can sum to 1")
    fit = _Fit(system, count)
    uniform = fit.coefficients(np.ones((n, 1)))
    coefficients = np.empty((system.rows, count), system.dtype)
    for span in spans(count, 4 * BLOCK):
        block = wanted[span]
        fitted = fit.coefficients((block / block.sum(axis=1, keepdims=True)).T)
        lacking = (1 - _inner(system, sums, fitted)) / _inner(system, sums, uniform)
        coefficients[:, span] = fitted + uniform * lacking
    if fit.failed:
        warn(
            f"{fit.failed} solves did not converge; raise damp. The averages are still unbiased, "
            "and their std and kernels are right, but other kernels would be nearer the targets"
        )
    shape = grid.shape if points is None and targets is None else (count,)
    return LocalAverages(A, coefficients, grid, shape)


class _Fit:
    """The weighted-data coefficients y that minimize ‖B'y − t‖² + damp²‖y‖²."""

    def __init__(self, system: System, count: int) -> None:
        self._system, self.failed = system, 0
        is_worth_factoring = count * _STEPS > min(system.rows, system.unknowns) ** 2 / 200
        size, least = system.rows * system.unknowns, min(system.rows, system.unknowns)
        self._inverse = None
        if is_worth_factoring and size * least <= LIMITS.exact_work and fits(64.0 * size):
            # B(B'B + damp²)⁻¹ is (BB' + damp²)⁻¹B, so the smaller of the two is factored.
            self._B = B = system.data_matrix().conj().T
            gram = filled(B @ B.conj().T if least < system.unknowns else B.conj().T @ B)
            gram[np.diag_indices(least)] += system.problem.damp**2
            self._inverse = Semidefinite(gram, 50 * least * EPS).into_inverse()

    def coefficients(self, targets: Array) -> Array:
        system = self._system
        if self._inverse is not None:
            if len(self._inverse) < system.unknowns:
                return self._inverse @ (self._B @ targets)
            return self._B @ (self._inverse @ targets)
        is_large = system.unknowns >= SharedGradients.LEAST_UNKNOWNS
        method, pieces = SharedGradients if is_large else ConjugateGradients, []
        for span in spans(targets.shape[1]):
            solver = method(system.normal, None, targets[:, span].astype(system.dtype))
            tolerance = max(_TOLERANCE, 4 * system.problem.eps)
            pieces.append(system.predict(solver.run(tolerance, 25 * _STEPS)))
            self.failed += int(np.count_nonzero(solver.active))
        return np.hstack(pieces)


class _Gaussians:
    """Targets that are made as they are needed, one in each row."""

    def __init__(self, grid: Grid, points: ArrayLike | None, width: ArrayLike) -> None:
        widths = per_axis(width, grid.ndim, "width")
        require(widths > 0, widths, "width", "it must be above 0")
        self._shape, self._widths = grid.shape, widths / grid.spacing
        if points is None:
            self._centres = np.indices(grid.shape).reshape(grid.ndim, -1).T + 0.5
        else:
            self._centres = in_cell_units(grid, points, "points")

    def __len__(self) -> int:
        return len(self._centres)

    def __getitem__(self, span: slice) -> Array:
        centres = self._centres[span]
        rows = np.ones((len(centres), 1))
        for length, centre, width in zip(self._shape, centres.T, self._widths, strict=True):
            squares = ((np.arange(length) + 0.5 - centre[:, None]) / width) ** 2
            # Measured from the nearest cell, a narrow target does not underflow to nothing.
            profile = 0.0625 ** (squares - squares.min(axis=1, keepdims=True))
            rows = (rows[:, :, None] * profile[:, None]).reshape(len(centres), -1)
        return rows


def _as_targets(targets: ArrayLike | None, grid: Grid) -> Array:
    given = as_array(targets, "targets", real=True)  # type: ignore[arg-type]
    stack = [given] if given.size == grid.size else np.atleast_1d(given)
    rows = np.array([flattened(each.squeeze(), grid.shape, "targets") for each in stack], float)
    sums = rows.sum(axis=1)
    require(sums > 1e-9 * abs(rows).sum(axis=1), sums, "the sum of targets", "it must be above 0")
    return rows


def _inner(system: System, column: Array, block: Array) -> Array:
    return system.problem.sum_over_data(column[:, 0].conj() @ block)
