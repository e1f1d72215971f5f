"""Appraisal of direct inverses and of robust fits, against dense algebra and repeated surveys."""

import numpy as np
import problems
import pytest
from contract import assert_close

import resolvex_ops as rx

INVERSES = {
    "truncated": lambda F, w: rx.truncated_svd(F, 9, weights=w),
    "damped": lambda F, w: rx.damped_inverse(F, 0.3, weights=w),
    "adjoint": lambda F, w: rx.adjoint_inverse(F, weights=w),
    "backprojection": lambda F, w: rx.backprojection(F, weights=w),
    "backus_gilbert": lambda F, w: rx.backus_gilbert(F, weights=w, grid=rx.Grid(20, 1)),
}


@pytest.mark.parametrize("name", INVERSES)
def test_a_direct_inverse_has_the_maps_of_its_matrix(rng, name):
    F, weights = rng.uniform(0, 1, (14, 20)), rng.uniform(0.5, 3, 14)
    inverse = INVERSES[name](F, weights)
    X, appraisal = inverse.todense(), rx.appraise(inverse)
    assert_close(appraisal.resolution, np.diag(X @ F), 1e-7)
    assert_close(appraisal.data_importance, np.diag(F @ X), 1e-7)
    assert_close(appraisal.noise_std, np.linalg.norm(X / weights, axis=1), 1e-7)
    assert_close(appraisal.model_resolution.todense(), X @ F, 1e-7)
    if name == "damped":
        H = F.T * weights**2 @ F + 0.3**2 * np.eye(20)
        assert_close(appraisal.std, np.diag(np.linalg.inv(H)) ** 0.5, 1e-7)
    else:
        assert np.isnan(appraisal.std).all()


def test_a_direct_inverse_can_be_probed(rng):
    inverse = rx.truncated_svd(F := problems.random_matrix(rng, 300, 400), 200)
    probed, truth = rx.appraise(inverse, method="probe", probes=64, rng=0), inverse @ F
    miss = abs(probed.resolution - np.diag(truth))
    assert probed.method == "probe" and miss.mean() < 0.06
    assert np.mean(miss < 2 * probed.resolution_error) > 0.88


def test_hubers_fit_is_the_least_squares_of_its_last_weights(rng):
    F, weights = rng.normal(size=(60, 8)), rng.uniform(1, 3, 60)
    data = F @ np.ones(8) + rng.normal(size=60) / weights + 30 * (np.arange(60) < 5)
    fit = rx.least_absolute(F, data, huber=1.345, weights=weights, damp=2, rtol=1e-9)
    squares = weights**2 * np.minimum(1, 1.345 / abs(weights * (data - F @ fit.x)))
    G = F.T * squares @ F
    covariance, appraisal = np.linalg.inv(G + 4 * np.eye(8)), rx.appraise(fit)
    assert_close(covariance @ F.T @ (squares * data), fit.x, 1e-4)
    assert_close(appraisal.x, fit.x)
    assert_close(appraisal.std, np.diag(covariance) ** 0.5, 1e-4)
    assert_close(appraisal.resolution, np.diag(covariance @ G), 1e-4)


def test_repeated_l1_fits_scatter_by_their_error_bars(rng):
    F = rng.normal(size=(150, 5))
    noise = 0.2 * rng.normal(size=(60, 150)) + 20 * rng.normal(size=(60, 150)) * (
        np.arange(150) < 8
    )
    fits = [rx.least_absolute(F, data, weights=5) for data in noise]
    appraisal = rx.appraise(fits[0])
    scatter = np.array([fit.x for fit in fits]) / appraisal.std
    assert np.sqrt(np.mean(scatter**2)) == pytest.approx(1, abs=0.15)
    plain = 0.2 * np.diag(np.linalg.inv(F[8:].T @ F[8:])) ** 0.5
    assert_close(appraisal.std, np.sqrt(np.pi / 2) * plain, 0.03)
