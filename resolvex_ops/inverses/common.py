"""The common approximate inverses: truncated, damped, adjoint and backprojected.

References
----------
Berryman (2000), Analysis of approximate inverses in tomography I: resolution analysis of common
inverses.
"""

import math

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from ..core.blocks import BLOCK, unit_blocks
from ..core.checks import as_count, as_number
from ..core.errors import InputError
from ..core.limits import LIMITS
from ..core.lowrank import LowRank
from ..core.memory import require_memory
from ..core.operator import BlockOperator
from ..core.types import Array, OperatorLike
from ..linalg.dense import double
from ..solvers.methods.lsqr import lsqr
from .direct import DirectInverse
from .whitened import Singular, Whitened, solve_each, whiten


def truncated_svd(
    Op: OperatorLike,
    rank: int | None = None,
    *,
    threshold: float = 0.0,
    weights: OperatorLike = None,
) -> DirectInverse:
    """The inverse on the largest singular values, X = V·S⁻¹·U'·W, where WF ≈ U·S·V'.

    A small operator is factored densely. Of a large one, only ``rank`` triplets are computed, by
    ARPACK. Singular values at the level of rounding are always left out.

    Parameters
    ----------
    Op : operator, array or sparse matrix
        F, from models to data.
    rank : int, optional
        How many singular values to keep. By default all of them, which gives the pseudoinverse
        or, with ``weights``, the weighted least-squares inverse.
    threshold : float
        Also leave out singular values below this share of the largest.
    weights : float, array or operator, optional
        W, usually 1/σ.
    """
    A = whiten(Op, weights)
    most = min(A.shape)
    rank = most if rank is None else as_count(rank, "rank", minimum=1)
    if rank > most:
        raise InputError(f"rank is {rank}, but Op has only {most} singular values")
    if (threshold := as_number(threshold, "threshold")) > 1:
        raise InputError(f"threshold is a share of the largest singular value, not {threshold:g}")
    # ARPACK must be told how many triplets to find, so their number doubles until they suffice.
    count = min(rank, 32) if threshold else rank
    while not A.is_small() and count <= most // 4:
        u, s, v = _leading_triplets(A, count)
        if count == rank or len(s) < count or s[-1] < threshold * s[0]:
            break
        count = min(2 * count, rank)
    else:
        alternative = f"give a rank below {most // 4}, or use damped_inverse"
        u, s, v = A.svd(A.matrix("a dense SVD of Op", alternative))
    kept = min(rank, np.count_nonzero(s >= threshold * s.max(initial=0)))
    is_whole = kept == len(s) and not len(s) == count < most
    return _filtered(A, u[:, :kept], 1 / s[:kept], v[:, :kept], 0.0 if is_whole else None)


def damped_inverse(Op: OperatorLike, damp: float, *, weights: OperatorLike = None) -> DirectInverse:
    """Damped least squares, X = (F'W²F + damp²·I)⁻¹·F'W².

    A small operator is factored once. For a large one, each product with X is an LSQR solve.

    Parameters
    ----------
    Op : operator, array or sparse matrix
        F, from models to data.
    damp : float
        Singular values of WF well below this are suppressed. Zero gives the pseudoinverse.
    weights : float, array or operator, optional
        W, usually 1/σ.
    """
    A, damp = whiten(Op, weights), as_number(damp, "damp")
    if not A.is_small():
        return DirectInverse(A, _Solving(A, damp), damp=damp)
    u, s, v = A.svd(A.matrix("a dense SVD of Op", "free some memory"))
    lengths = np.hypot(s, damp)
    return _filtered(A, u, s / lengths / lengths, v, damp)


def adjoint_inverse(Op: OperatorLike, *, weights: OperatorLike = None) -> DirectInverse:
    """The scaled adjoint, X = F'W²/‖WF‖², whose resolutions have eigenvalues from 0 to 1.

    The norm is the largest singular value, estimated by up to 100 steps of LSQR.

    Parameters
    ----------
    Op : operator, array or sparse matrix
        F, from models to data.
    weights : float, array or operator, optional
        W, usually 1/σ.
    """
    A = whiten(Op, weights)
    start = np.random.default_rng(0).standard_normal(A.shape[0]).astype(A.dtype)
    squares = lsqr(A, start, niter=100, keep_basis=False).ritz_values
    scale = np.array([[squares[-1] ** -0.5 if squares is not None and squares.size else 0]])
    return DirectInverse(A, _ScaledAdjoint(A, scale, scale))


def backprojection(Op: OperatorLike, *, weights: OperatorLike = None) -> DirectInverse:
    """Each cell's mean of datum ÷ ray length over the rays that cross it: X = C⁻¹·F'·L⁻¹.

    L and C hold the sums of F's rows and columns, so ``X @ F`` keeps a constant model. Cells with
    no ray get zero. Where F has negative or complex entries, the sums are of their sizes, as in
    SIRT, and a constant is no longer kept.

    Parameters
    ----------
    Op : operator, array or sparse matrix
        F, from models to data.
    weights : float or array, optional
        1/σ. The mean is then weighted by its square: X = C⁻¹·F'·W²·L⁻¹, with C the sums of W²F.
    """
    A = whiten(Op, weights)
    problem = A.problem
    if problem.weights is not None and not problem.has_diagonal_weights:
        raise InputError("backprojection takes one weight for each datum, not an operator")
    F = whiten(problem.Op, None)
    squares = np.resize(1.0 if problem.weights is None else problem.weights**2, A.shape[0])
    lengths, sums = _absolute_sums(F, np.column_stack([squares > 0, squares]))
    # A transform leaves rounding errors, not zeros, where nothing is covered.
    rounding = 8 * problem.eps
    by_cell = _reciprocal(sums[:, 1], sums[:, 0] > rounding * sums[:, 0].max())
    by_datum = _reciprocal(lengths, lengths > rounding * lengths.max())
    return DirectInverse(A, _ScaledAdjoint(A, by_cell[:, None], by_datum[:, None]))


def _filtered(A: Whitened, u: Array, gains: Array, v: Array, damp: float | None) -> DirectInverse:
    left, right = (v * gains).astype(A.dtype), u.astype(A.dtype)
    Y = LowRank(left, right, (A.shape[0],), (A.shape[1],))
    return DirectInverse(A, Y, damp=damp, factors=(left, right))


def _leading_triplets(A: Whitened, rank: int) -> Singular:
    dtype = double(A.dtype)
    size = (3 * sum(A.shape) + 4 * rank) * (rank + 10) * dtype.itemsize
    require_memory(size, f"an SVD of rank {rank}", "lower the rank, or use damped_inverse")
    tall = A if A.shape[0] >= A.shape[1] else A.H
    start = np.random.default_rng(0).standard_normal(tall.shape[1]).astype(dtype)
    # ARPACK's test of convergence turns absolute for small eigenvalues, so they are scaled.
    gain = float(scipy.linalg.norm(tall.matvec(start)) / scipy.linalg.norm(start))
    if not gain:
        return Singular(np.empty((A.shape[0], 0)), np.empty(0), np.empty((A.shape[1], 0)))
    normal = scipy.sparse.linalg.LinearOperator(
        (len(start), len(start)), lambda x: tall.rmatvec(tall.matvec(x) / gain) / gain, dtype=dtype
    )
    basis = scipy.sparse.linalg.eigsh(normal, rank, v0=start, tol=A.problem.eps)[1]
    # One more product with A keeps the small singular values that squaring would blur.
    basis = np.linalg.qr(tall.matmat(basis).astype(dtype)).Q
    short, s, turn = scipy.linalg.svd(tall.rmatmat(basis).astype(dtype), full_matrices=False)
    long = basis @ turn.conj().T
    return A.significant(long, s, short) if tall is A else A.significant(short, s, long)


def _absolute_sums(F: Whitened, row_weights: Array) -> tuple[Array, Array]:
    """The row sums of |F|, and its column sums under each column of ``row_weights``."""
    (rows, columns), entries = F.shape, math.prod(F.shape)
    if entries > LIMITS.signed_entries and _looks_nonnegative(F):
        return F.matvec(np.ones(columns)), F.rmatmat(row_weights)
    if entries > LIMITS.summed_entries:
        raise InputError(
            f"Op has negative or complex entries, and {entries:.2g} are too many to sum their "
            "sizes; use adjoint_inverse"
        )
    lengths, sums = np.zeros(rows), np.zeros((columns, row_weights.shape[1]))
    for span, block in unit_blocks(min(rows, columns), 4 * BLOCK, F.dtype):
        if columns <= rows:
            sizes = np.abs(F.matmat(block))
            lengths += sizes.sum(axis=1)
            sums[span] = sizes.T @ row_weights
        else:
            sizes = np.abs(F.rmatmat(block))
            lengths[span] = sizes.sum(axis=0)
            sums += sizes @ row_weights[span]
    return lengths, sums


def _looks_nonnegative(F: Whitened) -> bool:
    """Whether sums of random columns, from a few of them to all, have no negative entry."""
    if F.dtype.kind == "c":
        return False
    shares = np.geomspace(1 / F.shape[1], 1, 32)
    images = F.matmat(np.random.default_rng(0).random((F.shape[1], len(shares))) < shares)
    return bool(np.all(images.min(axis=0) >= -100 * F.problem.eps * images.max(axis=0)))


def _reciprocal(values: Array, usable: Array) -> Array:
    return np.divide(1, values, out=np.zeros(len(values)), where=usable & (values > 0))


class _ScaledAdjoint(BlockOperator):
    """A' between two diagonal matrices, each given as a column."""

    def __init__(self, A: Whitened, by_cell: Array, by_datum: Array) -> None:
        real = np.finfo(A.dtype).dtype
        self._A, self._by_cell, self._by_datum = A, by_cell.astype(real), by_datum.astype(real)
        super().__init__(dtype=A.dtype, shape=A.shape[::-1])

    def _forward(self, data: Array) -> Array:
        return self._by_cell * self._A.rmatmat(self._by_datum * data)

    def _backward(self, models: Array) -> Array:
        return self._by_datum * self._A.matmat(self._by_cell * models)


class _Solving(BlockOperator):
    """(A'A + damp²·I)⁻¹A'. Its adjoint is the same inverse for A'."""

    def __init__(self, A: Whitened, damp: float) -> None:
        self._A, self._damp = A, damp
        super().__init__(dtype=A.dtype, shape=A.shape[::-1])

    def _forward(self, data: Array) -> Array:
        return solve_each(self._A, data, self._damp, "raise damp")

    def _backward(self, models: Array) -> Array:
        return solve_each(self._A.H, models, self._damp, "raise damp")
