"""Gauss-Newton with a prior covariance, against SciPy on the whitened unknowns."""

import numpy as np
import pytest
import scipy.optimize
from priors import matern, products_only

import resolvex_ops as rx

GRID = rx.Grid(25, 1.0)
C = matern(GRID, 0.6, 6.0)
ROOT, PRIOR = np.linalg.cholesky(C), np.full(25, 0.2)
RNG = np.random.default_rng(2)
F = RNG.random((18, 25)) ** 4
DATA = F @ np.exp(PRIOR + ROOT @ RNG.normal(size=25)) + 0.05 * RNG.normal(size=18)


def forward(x):
    return F @ np.exp(x), products_only(F * np.exp(x))


def fitted(x0=PRIOR, data=DATA, **options):
    options = {"weights": 20, "prior": PRIOR, "prior_covariance": products_only(C)} | options
    return rx.gauss_newton(forward, data, x0, **options)


def reference(strength=1.0, D=np.zeros((0, 25)), data=DATA, loss=lambda r: r):  # noqa: B008
    def rows(w):
        misfit = loss(20 * (F @ np.exp(PRIOR + ROOT @ w) - data))
        return np.concatenate([misfit, strength * w, D @ ROOT @ w])

    tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}
    return PRIOR + ROOT @ scipy.optimize.least_squares(rows, np.zeros(25), **tight).x


@pytest.mark.parametrize("x0", [PRIOR, np.linspace(-3, 3, 25)])
def test_the_minimum_does_not_depend_on_the_start(x0):
    fit = fitted(x0)
    assert fit.converged
    np.testing.assert_allclose(fit.x, reference(), atol=1e-5)
    penalty = (fit.x - PRIOR) @ np.linalg.solve(C, fit.x - PRIOR) / 18
    assert fit.history.penalty[-1] == pytest.approx(penalty)


def test_the_strength_is_that_of_the_regularizer_or_else_of_the_covariance():
    fit = fitted(target_misfit=2.0)
    assert fit.chi2 == pytest.approx(2, rel=2e-3)
    np.testing.assert_allclose(fit.x, reference(fit.strength), atol=2e-3)
    D = rx.FirstDifference(GRID)
    fit = fitted(target_misfit=2.0, regularizer=D)
    assert fit.chi2 == pytest.approx(2, rel=2e-3)
    np.testing.assert_allclose(fit.x, reference(D=fit.strength * D.todense()), atol=2e-3)


def test_a_robust_loss():
    def huber(r):
        return np.sign(r) * np.sqrt(np.where(abs(r) < 1.345, r * r, abs(2.69 * abs(r) - 1.345**2)))

    data = DATA + 2.0 * (np.arange(18) == 4)
    fit = fitted(data=data, loss="huber")
    assert fit.converged
    np.testing.assert_allclose(fit.x, reference(data=data, loss=huber), atol=1e-4)


def test_bounds_hold_and_distant_ones_change_nothing():
    free = fitted().x
    np.testing.assert_allclose(fitted(bounds=(-20, None)).x, free, atol=1e-6)
    low, high = np.quantile(free, [0.15, 0.85])
    fit = fitted(bounds=(low, high), prior_covariance=rx.Matern(GRID, 0.6, 6.0), niter=100)
    assert fit.converged
    assert low <= fit.x.min() < fit.x.max() <= high
    assert fit.chi2 < np.mean((20 * (forward(free.clip(low, high))[0] - DATA)) ** 2)
