"""Kernels, lengths, samples, functionals and recovery tests."""

import numpy as np
import problems
import pytest

import resolvex_ops as rx

SURVEY = problems.medium()
GRID = rx.Grid((8, 16), (10, 5), origin=(100, 0))
D = 30 * rx.FirstDifference(GRID)
G = 25 * SURVEY.F.T @ SURVEY.F
C = np.linalg.inv(G + D.todense().T @ D.todense())


@pytest.fixture(scope="module", params=["exact", "probe"])
def appraisal(request):
    result = rx.lsqr(SURVEY.F, SURVEY.data, weights=5, regularizer=D)
    return rx.appraise(result, method=request.param, probes=16, rng=0)


def test_kernels_are_columns_and_rows(appraisal):
    points, cells = [[135, 37], [180, 0]], [3 * 16 + 7, 7 * 16]
    spreads, kernels = appraisal.point_spread(points), appraisal.averaging_kernel(points)
    assert spreads.shape == kernels.shape == (2, 8, 16)
    np.testing.assert_allclose(spreads.reshape(2, -1), (C @ G).T[cells], atol=1e-6)
    np.testing.assert_allclose(kernels.reshape(2, -1), (C @ G)[cells], atol=1e-6)
    with pytest.raises(rx.InputError, match=r"points\[0\].*outside the grid"):
        appraisal.point_spread([0, 0])


def test_variance_of_functionals(appraisal):
    layers = np.tile(np.eye(16)[:, None], (1, 8, 1)) / 8
    flat = layers.reshape(16, -1)
    np.testing.assert_allclose(appraisal.variance(layers), np.diag(flat @ C @ flat.T), 1e-6)
    noise = appraisal.variance(layers[3], noise_only=True)
    assert noise == pytest.approx(flat[3] @ C @ G @ C @ flat[3], rel=1e-6)
    with pytest.raises(rx.InputError, match="order of axes"):
        appraisal.variance(layers[3].T)


def test_samples_have_the_posterior_covariance(appraisal):
    samples = appraisal.samples(400, rng=0)
    white = (samples - appraisal.x).reshape(400, -1) @ np.linalg.cholesky(np.linalg.inv(C))
    assert white.var() == pytest.approx(1, abs=0.03) and abs(white.mean(axis=0)).max() < 0.2
    assert abs(np.cov(white.T) - np.eye(128)).max() < 0.3


def test_recovery_is_what_an_inversion_gives(appraisal):
    board, spikes = appraisal.checkerboard_test(20, amplitude=0.1), appraisal.spike_test((40, 20))
    assert np.array_equal(
        board.pattern, 0.1 * np.kron((-1) ** np.indices((4, 4)).sum(0), np.ones((2, 4)))
    )
    assert np.count_nonzero(spikes.pattern) == 8 and spikes.pattern.sum() == 0
    for test in (board, spikes):
        inverted = rx.lsqr(SURVEY.F, SURVEY.F @ test.pattern.ravel(), weights=5, regularizer=D).x
        np.testing.assert_allclose(test.recovered, inverted, atol=1e-6)
    noisy = appraisal.checkerboard_test(20, amplitude=0.1, noise=True, rng=0)
    scatter = np.sqrt(np.trace(C @ G @ C))
    assert np.linalg.norm(noisy.recovered - board.recovered) == pytest.approx(scatter, rel=0.25)
    with pytest.raises(rx.InputError, match="at least one cell"):
        appraisal.checkerboard_test(2)


@pytest.mark.parametrize("method", ["exact", "probe"])
def test_resolution_length_of_an_exponential_kernel(method):
    """Smoothing by κ along one axis spreads a point as exp(−|z|/κ), of width 2κ·ln 2."""
    grid = rx.Grid((3, 200), (4, 0.5))
    smoothing = 5 * rx.FirstDifference(grid, axis_weights=(0, 1))
    result = rx.lsqr(np.eye(600), np.ones(600), regularizer=smoothing)
    appraisal = rx.appraise(result, method=method, probes=64, rng=0)
    expected = [4, 10 * np.log(2)]
    np.testing.assert_allclose(appraisal.resolution_length([6, 50]), [expected], 0.01)
    lengths = appraisal.resolution_length()
    assert lengths.shape == (2, 3, 200)
    np.testing.assert_allclose(lengths[:, 1, 80:120].T, np.tile(expected, (40, 1)), 0.01)


@pytest.mark.parametrize("method", ["exact", "probe"])
def test_what_a_null_space_leaves_bounded(method):
    result = rx.lsqr([[1, 1, 0, 0], [0, 0, 2, 0]], [1, 1])
    appraisal = rx.appraise(result, method=method, rng=0)
    assert appraisal.unconstrained.tolist() == [True, True, False, True]
    functionals = [[1, 1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 1, 1]]
    np.testing.assert_allclose(appraisal.variance(functionals), [1, np.inf, 0.25, np.inf])
    assert np.isinf(appraisal.resolution_length([3.5])).all()
    assert "3 cells" in repr(appraisal)


@pytest.mark.parametrize("method", ["exact", "probe"])
@pytest.mark.parametrize("shape", [(3, 2), (20, 300)])
def test_an_operator_that_sees_nothing(method, shape):
    appraisal = rx.appraise(rx.lsqr(np.zeros(shape), np.ones(shape[0])), method=method)
    assert appraisal.unconstrained.all() and not appraisal.resolution.any()
