"""H⁺ by dense algebra, in whichever space is smaller."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from ..core.blocks import spans, unit_blocks
from ..core.memory import fits, require_memory
from ..core.operator import BlockOperator, dense
from ..core.types import Array
from .banded import Band, PinnedFactor, unpin
from .posterior import Maps, Posterior
from .system import System, add_product, dots, filled

_EPS = float(np.finfo(float).eps)
_ALTERNATIVE = "use method='probe', or a coarser grid"
_TINY = 200  # unknowns, below which no other route can save any time
_AFFORDABLE = 6e11  # floating-point operations: some seconds on one core
_LOST = 1e9  # the data-space route loses about as many digits as the trace of its matrix has
_MOST_KEPT = 4e7  # entries of B, beyond which applying it again is cheaper than keeping it


class Exact(Posterior):
    """A posterior whose maps are computed, not estimated."""

    def maps(self) -> Maps:
        raise NotImplementedError


def exact_posterior(system: System, *, insist: bool) -> Exact | None:
    """The cheapest exact route. Unless the caller insists, ``None`` where all are dear."""
    n, m, item = system.unknowns, system.rows, system.dtype.itemsize
    work, size = float(n) ** 3, 3.0 * item * n * n
    data_matrix = functools.cache(system.data_matrix)

    def is_possible(work: float, size: float) -> bool:
        return fits(size) and (insist or work <= _AFFORDABLE)

    if n > _TINY and m < n and not system.is_spread:
        thin_work, thin_size = 3.0 * n * m * m + float(m) ** 3, 4.0 * item * n * m
        if not system.penalty_rows:
            if is_possible(3 * thin_work, thin_size) and (m < n / 3 or not fits(size)):
                return Unpenalized(system)
        elif is_possible(thin_work, thin_size):
            rival = work if fits(size) else math.inf
            posterior = _in_data_space(system, data_matrix, thin_work, rival, insist)
            if posterior and posterior.trace < _LOST * (1 if is_possible(work, size) else 1e4):
                return posterior
        if not fits(size) and not fits(thin_size):
            size = min(size, thin_size)
    if insist:
        require_memory(size, f"exact appraisal of {n:,} unknowns from {m:,} data", _ALTERNATIVE)
    if not is_possible(work, size):
        return None
    # Our own operators multiply blocks faster than their matrices would; others go by columns.
    by_columns = not (system.is_spread or isinstance(system.problem.Op, BlockOperator))
    keeps = by_columns and n * m <= _MOST_KEPT and fits(size + 4.0 * item * n * m)
    return ModelSpace(system, data_matrix() if keeps else None)


def _in_data_space(
    system: System, data_matrix: Callable[[], Any], work: float, rival: float, insist: bool
) -> "DataSpace | None":
    if not (insist or system.has_sparse_penalty()):
        return None
    penalty, transposed = system.penalty_matrix(), data_matrix()
    touched = penalty.diagonal() != 0
    seen = touched | (np.ravel(abs(transposed).sum(axis=1)) > 0)
    if not touched.any():
        return None
    band = Band(penalty, np.flatnonzero(seen))
    n, loose = len(band.cells), np.count_nonzero(seen & ~touched)
    work += 8.0 * n * band.width * (system.rows + band.width) + 10.0 * n * loose * loose
    size = system.dtype.itemsize * n * (2.0 * band.width + 4.0 * (system.rows + loose))
    if work > (rival if insist else min(rival, _AFFORDABLE)) or not fits(size):
        return None
    return DataSpace(system, band, transposed[band.cells])


class ModelSpace(Exact):
    """H⁺ as a matrix, from a Cholesky factor that is pivoted if H is singular.

    Given B' as a matrix, ``transposed``, it does not apply the operator again.
    """

    def __init__(self, system: System, transposed: Any = None) -> None:
        self.system, self._transposed, n = system, transposed, system.unknowns
        self.leak = max(self.leak, 1e3 * system.problem.eps)
        normal, tolerance = dense_normal(system, system.penalty_matrix(), transposed)
        self.unseen = normal.diagonal().real <= 0
        # Scaled to a unit diagonal, H has a rank that does not depend on the model's units.
        scale = 1 / np.sqrt(np.where(self.unseen, 1, normal.diagonal().real))
        normal *= scale
        normal *= scale[:, None]
        normal[np.arange(n), np.arange(n)] = 1
        inverse, null = _generalized_inverse(normal, tolerance)
        del normal
        scale[self.unseen] = 0
        inverse *= scale
        inverse *= scale[:, None]
        self.null = np.linalg.qr(scale[:, None] * null).Q
        if self.null.size:
            inverse = self.without_null(inverse)
            inverse = self.without_null(inverse.conj().T)
        self._inverse = inverse

    def solve(self, block: Array) -> Array:
        return self._inverse @ block

    def maps(self) -> Maps:
        system, std = self.system, self.deviations(self._inverse.diagonal().real)
        if self._transposed is not None:
            cells, inverse = np.arange(system.unknowns), self._inverse @ self._transposed
            return maps_of_matrix(system, cells, inverse, self._transposed, std)
        resolution, noise = np.empty((2, system.unknowns))
        importance = np.zeros(system.problem.data_rows)
        for span, units in unit_blocks(system.unknowns):
            columns = np.ascontiguousarray(self._inverse[:, span])
            sensitivities, responses = system.predict(units), system.predict(columns)
            resolution[span] = dots(responses, sensitivities, "j")
            noise[span] = dots(responses, responses, "j")
            importance += system.leverage(columns, sensitivities).sum(axis=1)
        resolution, noise = system.problem.sum_over_data(np.array([resolution, noise]))
        return Maps(resolution, std, np.sqrt(noise), importance)


class DataSpace(Exact):
    """Woodbury's identity: with M = L'L pinned, H⁻¹ = M⁻¹ − Y·S⁻¹·Y' for Y = M⁻¹B', S = I + BY."""

    def __init__(self, system: System, band: Band, transposed: Any) -> None:
        self.system, self._cells, self._transposed = system, band.cells, transposed
        self.leak = max(self.leak, 1e3 * system.problem.eps)
        self._factor = factor = PinnedFactor(band)
        whitened = factor.lower(filled(transposed))
        inner = whitened.conj().T @ whitened
        self.trace = float(inner.trace().real)
        inner[np.diag_indices_from(inner)] += 1 + _EPS * self.trace
        trmm, trtri = scipy.linalg.blas.get_blas_funcs("trmm", (inner,)), _lapack("trtri", inner)
        self._root = trtri(np.linalg.cholesky(inner), lower=True)[0]  # S⁻¹ = root'·root
        # In Fortran order these are the transposes, which BLAS then multiplies in place.
        self._gain = trmm(1, self._root.conj(), factor.upper(whitened).T, lower=1, overwrite_b=1).T
        responses = self._solve_pinned(factor.pins.toarray().astype(system.dtype))
        self._release, null = unpin(factor.pins, responses, 200 * _EPS)
        self.unseen = self._everywhere(np.ones(len(band.cells))) == 0
        self.null = self._everywhere(null)

    def solve(self, block: Array) -> Array:
        block = self.without_null(block)[self._cells].astype(self.system.dtype)
        released = self._release @ (self._release.conj().T @ block)
        return self.without_null(self._everywhere(self._solve_pinned(block) + released))

    def invert(self, data: Array) -> Array:
        return self._everywhere(self._matrix @ data)

    def invert_adjoint(self, models: Array) -> Array:
        return (self._matrix.T @ models[self._cells].conj()).conj()

    def maps(self) -> Maps:
        variance = self._factor.inverse_diagonal() - dots(self._gain, self._gain)
        std = self.deviations(self._everywhere(variance + dots(self._release, self._release)))
        return maps_of_matrix(self.system, self._cells, self._matrix, self._transposed, std)

    @functools.cached_property
    def _matrix(self) -> Array:
        trmm = scipy.linalg.blas.get_blas_funcs("trmm", (self._gain,))
        inverse = trmm(1, self._root, self._gain.T, lower=1, trans_a=1).T
        images = self._transposed.T @ self._release.conj()
        inverse = add_product(inverse, self._release, images.T)
        null = self.null[self._cells]
        return add_product(inverse, null, -null.conj().T @ inverse)

    def _solve_pinned(self, block: Array) -> Array:
        correction = self._gain @ (self._gain.T @ block.conj()).conj()
        return self._factor.upper(self._factor.lower(block)) - correction

    def _everywhere(self, values: Array) -> Array:
        return _scattered(values, self._cells, self.system.unknowns)


class Unpenalized(Exact):
    """H⁺ = V·Σ⁻²·V' from the thin SVD of B, for few data and no penalty."""

    def __init__(self, system: System) -> None:
        self.system, self._transposed = system, system.data_matrix()
        vectors, values, images = scipy.linalg.svd(dense(self._transposed), full_matrices=False)
        floor = max(math.sqrt(system.unknowns * _EPS) / 100, 4 * system.problem.eps)
        kept = values > floor * values[0]
        self._vectors, self._values, self._images = vectors[:, kept], values[kept], images[kept]
        self.unseen = np.ravel(abs(self._transposed).sum(axis=1)) == 0
        self.leak = max(self.leak, 1e3 * system.problem.eps)
        sample = np.random.default_rng(0).normal(size=(system.unknowns, 8))
        self.null = np.linalg.qr(sample - self._vectors @ (self._vectors.conj().T @ sample)).Q

    def solve(self, block: Array) -> Array:
        return self._vectors @ (self._vectors.conj().T @ block / self._values[:, None] ** 2)

    def maps(self) -> Maps:
        scaled, cells = self._vectors / self._values, np.arange(self.system.unknowns)
        std = self.deviations(dots(scaled, scaled))
        return maps_of_matrix(self.system, cells, scaled @ self._images, self._transposed, std)


def maps_of_matrix(
    system: System, cells: Array, inverse: Array, transposed: Any, std: Array
) -> Maps:
    """The maps of an inverse X, given the rows of X and of B' for ``cells``."""
    n, problem = system.unknowns, system.problem
    terms = scipy.sparse.coo_array(transposed) if scipy.sparse.issparse(transposed) else None
    if terms is None:
        products = (inverse * transposed.conj()).real
    else:
        values = (inverse[terms.row, terms.col] * terms.data.conj()).real
        products = scipy.sparse.coo_array((values, terms.coords), terms.shape)
    if problem.weights is None or problem.has_diagonal_weights:
        importance = products.sum(axis=0).reshape(-1, problem.data_rows).sum(axis=0)
    else:
        importance = sum(
            system.leverage(_scattered(inverse[:, span], cells, n), units).sum(axis=1)
            for span, units in unit_blocks(system.rows)
        )
    noise_std = _scattered(np.sqrt(dots(inverse, inverse)), cells, n)
    return Maps(_scattered(products.sum(axis=1), cells, n), std, noise_std, importance)


def in_double_precision(system: System) -> Any:
    """B' of a single-precision operator, whose entries are exact though its sums are not."""
    is_wanted = system.problem.eps > _EPS and not system.is_spread
    size = 6.0 * system.dtype.itemsize * system.unknowns * system.rows
    return system.data_matrix() if is_wanted and fits(size) else None


def dense_normal(
    system: System, penalty: scipy.sparse.csr_array, transposed: Any = None
) -> tuple[Array, float]:
    """G + ``penalty``, and the pivot that is only rounding once its diagonal is scaled to 1."""
    n, eps = system.unknowns, system.problem.eps
    tolerance = 50 * n * max(_EPS, eps * eps)
    transposed = in_double_precision(system) if transposed is None else transposed
    if transposed is not None:
        normal = np.ascontiguousarray(dense(transposed @ transposed.conj().T))
    else:
        tolerance = max(tolerance, 10 * eps * math.sqrt(n))
        normal = np.empty((n, n), system.dtype)
        for span, units in unit_blocks(n):
            normal[span] = system.gram(units).conj().T
    entries = penalty.tocoo()
    normal[entries.row, entries.col] += entries.data
    return normal, tolerance


def _generalized_inverse(matrix: Array, tolerance: float) -> tuple[Array, Array]:
    """An inverse on the range of a semidefinite matrix, and a basis of its null space."""
    n = len(matrix)
    factor, failed = _lapack("potrf", matrix)(matrix.T)
    norm = _lapack("lange", matrix)("1", matrix.T)
    if not failed and _lapack("pocon", matrix)(factor, norm)[0] * norm > tolerance:
        return _inverse_from(factor), np.empty((n, 0), matrix.dtype)
    del factor
    factor, order, rank, _ = _lapack("pstrf", matrix)(matrix.T, tol=tolerance, overwrite_a=True)
    kept, dropped = np.split(order - 1, [rank])
    null = np.zeros((n, n - rank), matrix.dtype)
    leading = factor[:rank, :rank].copy("F")  # the factor lives in the matrix, which is reused
    null[kept] = -scipy.linalg.solve_triangular(leading, factor[:rank, rank:]).conj()
    null[dropped, np.arange(n - rank)] = 1
    matrix[:] = 0
    matrix[np.ix_(kept, kept)] = _inverse_from(leading)
    return matrix, null


def _inverse_from(factor: Array) -> Array:
    """A matrix's inverse, from the upper Cholesky factor of its transpose."""
    inverse = _lapack("potri", factor)(factor, overwrite_c=True)[0].T
    for span in spans(len(inverse), 128):
        square = np.tril(inverse[span, span])
        inverse[span, span] = square + np.tril(square, -1).conj().T
        inverse[span, span.stop :] = inverse[span.stop :, span].conj().T
    return inverse


def _lapack(name: str, matrix: Array) -> Any:
    return scipy.linalg.get_lapack_funcs(name, (matrix,))


def _scattered(values: Array, cells: Array, size: int) -> Array:
    everywhere = np.zeros((size, *values.shape[1:]), values.dtype)
    everywhere[cells] = values
    return everywhere
