"""Learned priors, against the dense evidence and against the priors that made the data."""

import numpy as np
import pytest
import scipy.optimize
from priors import log_evidence, matern, normal, products_only

import resolvex_ops as rx

GRID = rx.Grid((12, 10), (2.0, 1.0))


def survey(dtype=float, rows=90, dip=0.0, seed=0):
    rng = np.random.default_rng(seed)
    F = normal(rng, (rows, 120), dtype) * (rng.random((rows, 120)) < 0.05)
    root = np.linalg.cholesky(matern(GRID, 2.0, (12.0, 2.0), dip=dip))
    errors = rng.uniform(0.3, 0.9, rows)
    data = F @ (1 + root @ normal(rng, 120, dtype)) + 2 * errors * normal(rng, rows, dtype)
    return F, data, errors


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_fit_is_the_maximum_of_the_dense_evidence(dtype):
    F, data, errors = survey(dtype, dip=20.0)
    given = rx.Matern(GRID, dip=None)
    fit = rx.fit_prior(products_only(F), data, given, weights=1 / errors, prior=1, fit_noise=True)

    def cost(theta):
        std, *length, noise = np.exp(theta[:4])
        C = matern(GRID, std, length, dip=10 * theta[4])
        return -log_evidence(F, data - F.sum(axis=1), C, noise * errors)

    C = fit.covariance
    theta = np.append(np.log([C.std, *C.length, fit.noise_scale]), C.dip / 10)
    assert fit.log_evidence == pytest.approx(-cost(theta), abs=1e-8)
    assert np.abs(scipy.optimize.approx_fprime(theta, cost)).max() < 5e-3
    assert C.dip == pytest.approx(20, abs=10)
    assert given.std is None
