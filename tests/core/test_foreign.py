"""Operators that take only contiguous, writable vectors of their own dtype."""

import numpy as np
import pylops
import pytest
import scipy.sparse.linalg
from numpy.testing import assert_allclose

import resolvex_ops as rx

GRID = rx.Grid((4, 3), 1.0)
N = GRID.size
A, B = np.random.default_rng(5).standard_normal((2, N, N)) + 4 * np.eye(N)


def strictly(matrix):
    def product(x):
        assert (x.dtype, x.flags.c_contiguous, x.flags.writeable) == (matrix.dtype, True, True)
        return matrix @ x

    return product


class Strict(pylops.LinearOperator):
    def __init__(self, matrix):
        self._matvec, self._rmatvec = strictly(matrix), strictly(matrix.T)
        super().__init__(dtype=matrix.dtype, shape=matrix.shape)


def from_scipy(F):
    return scipy.sparse.linalg.LinearOperator(F.shape, F._matvec, F._rmatvec, dtype=F.dtype)


M = pylops.MatrixMult(B)
BUILT = {
    "alone": (lambda F: F, A),
    "scipy": (from_scipy, A),
    "function": (lambda F: pylops.FunctionOperator(F._matvec, F._rmatvec, N, dtype=F.dtype), A),
    "product": (lambda F: M @ F @ M, B @ A @ B),
    "sum": (lambda F: 3 * F.H - F.T + M, 2 * A.T + B),
    "power": (lambda F: F**2, A @ A),
    "vstack": (lambda F: pylops.VStack([F, M]), np.vstack([A, B])),
    "our vstack": (lambda F: rx.VStack([F @ M, B]), np.vstack([A @ B, B])),
    "hstack": (lambda F: pylops.HStack([F, M]) @ pylops.VStack([M, F]), A @ B + B @ A),
    "blocks": (
        lambda F: pylops.BlockDiag([M, F]) @ pylops.HStack([F, M]).H,
        np.vstack([B @ A.T, A @ B.T]),
    ),
}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", BUILT)
def test_a_strict_operator_is_appraised_inside_any_composite(name, dtype):
    build, dense = BUILT[name]
    data = np.cos(np.arange(len(dense)), dtype=np.float64 if dtype == np.float32 else np.float32)
    data.flags.writeable = False
    appraisal = rx.appraise(rx.lsqr(build(Strict(A.astype(dtype))), data, damp=3, rtol=1e-6))
    covariance = np.linalg.inv(dense.T @ dense + 9 * np.eye(N))
    assert_allclose(appraisal.x.ravel(), covariance @ dense.T @ data, atol=1e-4)
    assert_allclose(appraisal.std.ravel() ** 2, covariance.diagonal(), rtol=1e-3)


def test_a_stock_operator_in_single_precision_keeps_the_digits_of_double_data():
    single = A.astype(np.float32)
    result = rx.lsqr(pylops.MatrixMult(single, dtype="float32"), single @ B[0], rtol=1e-13)
    assert_allclose(result.x, B[0], atol=1e-9)


@pytest.mark.filterwarnings("ignore::numba.NumbaPerformanceWarning")
def test_the_numba_radon_transform_serves_everywhere():
    axes = np.arange(8.0), np.arange(5.0), np.linspace(-0.5, 0.5, 3)
    F = pylops.signalprocessing.Radon2D(*axes, engine="numba", interp=True)
    dense = pylops.signalprocessing.Radon2D(*axes, engine="numpy", interp=True).todense()
    data = dense @ np.linspace(0, 1, F.shape[1]) + 0.1 * np.cos(np.arange(len(dense)) ** 2)
    D = rx.FirstDifference(rx.Grid(F.dims, 1.0))
    for stacked, matrix in ((F, dense), (pylops.VStack([2 * F]), 2 * dense)):
        for method in ("exact", "probe"):
            ours, right = (
                rx.appraise(rx.lsqr(Op, data, damp=1), method=method, rng=0).std.ravel()
                for Op in (stacked, matrix)
            )
            assert_allclose(ours, right, rtol=0.05)
        ours, right = (rx.choose_strength(Op, data, D, rule="gcv") for Op in (stacked, matrix))
        assert ours.strength == pytest.approx(right.strength, rel=1e-3)
        ours, right = (rx.truncated_svd(Op, 4) @ data for Op in (stacked, matrix))
        assert_allclose(ours.ravel(), right, atol=1e-6)
        P = rx.SmoothingPreconditioner(stacked, D)
        ours = rx.lsqr(stacked, data, regularizer=D, preconditioner=P, rtol=1e-10).x
        assert_allclose(
            ours.ravel(), rx.lsqr(matrix, data, regularizer=D, rtol=1e-10).x.ravel(), atol=1e-6
        )
