"""Hybrid LSQR, against dense Tikhonov solutions."""

import numpy as np
import pylops
import pytest
import scipy.fft
from priors import matern, normal, products_only

import resolvex_ops as rx

GRID = rx.Grid(60, 1.0)
D, C = rx.FirstDifference(GRID), matern(GRID, 1.0, 10.0)
FORMS = {
    "damping": ({}, lambda k: k**2 * np.eye(60)),
    "regularizer": ({"regularizer": D}, lambda k: k**2 * D.todense().T @ D.todense()),
    "covariance": ({"prior_covariance": C}, lambda k: k**2 * np.linalg.inv(C)),
    "both": (
        {"regularizer": D, "prior_covariance": C},
        lambda k: k**2 * D.todense().T @ D.todense() + np.linalg.inv(C),
    ),
}


def blurred(dtype=float):
    rng, cells = np.random.default_rng(1), np.arange(60)
    F = np.exp(-(((np.linspace(0, 59, 150)[:, None] - cells) / 3) ** 2)).astype(dtype)
    if dtype is complex:
        F = F * np.exp(1j * rng.normal(size=60)) * np.exp(1j * rng.normal(size=(150, 1)))
    truth = 1 + np.sin(cells / 6) + (cells > 35)
    return F, F @ truth + 0.1 * normal(rng, 150, dtype) / (1 + (dtype is complex)) ** 0.5, truth


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("rule", "dtype"), [("gcv", float), ("discrepancy", complex)])
def test_the_result_is_the_tikhonov_solution_at_its_strength(form, rule, dtype, tmp_path):
    (F, data, _), (options, precision) = blurred(dtype), FORMS[form]
    Op = products_only(F)
    result = rx.hybrid_lsqr(Op, data, weights=10, prior=1, rule=rule, rtol=1e-6, **options)
    H = 100 * F.conj().T @ F + precision(result.strength)
    expected = 1 + np.linalg.solve(H, 100 * F.conj().T @ (data - F.sum(axis=1)))
    assert result.converged
    np.testing.assert_allclose(result.x, expected, atol=1e-4)
    assert result.chi2 == pytest.approx(np.mean(abs(10 * (F @ result.x - data)) ** 2))
    assert result.chi2 == pytest.approx(1, rel=1e-3 if rule == "discrepancy" else 0.3)

    result.save(tmp_path / "hybrid.zip")
    loaded = rx.Result.load(tmp_path / "hybrid.zip", Op, **options)
    assert loaded.strength == result.strength
    early, Z = loaded.at(5), loaded.model_basis[:, :5]
    np.testing.assert_allclose(early.tridiagonal, Z.conj().T @ H @ Z, rtol=1e-6, atol=1e-5)
    np.testing.assert_allclose(early.effective_inverse @ (data - F.sum(axis=1)), early.x - 1)
    R = early.effective_model_resolution
    np.testing.assert_allclose(R @ Z, early.effective_inverse @ (F @ Z), atol=1e-8)
    assert early.chi2 == pytest.approx(np.mean(abs(10 * (F @ early.x - data)) ** 2))


@pytest.mark.parametrize(("width", "noise"), [(0.9, 0.03), (1.7, 0.015), (3.0, 0.08)])
def test_it_stops_by_itself_near_the_best_tikhonov_error(width, noise):
    x, z = np.mgrid[:64, :64]
    image = 1.0 * (np.hypot(x - 40, z - 25) < 12) + 0.6 * (abs(x - 18) < 7) * (abs(z - 44) < 12)
    gains = np.exp(-((width * np.pi * np.hypot(x, z) / 64) ** 2) / 2).ravel()
    truth = scipy.fft.dctn(image, norm="ortho").ravel()
    data = gains * truth + noise * image.std() * np.random.default_rng(0).normal(size=4096)
    damped = gains * data / (gains**2 + np.geomspace(1e-6, 1, 60)[:, None])
    result = rx.hybrid_lsqr(pylops.Diagonal(gains), data)
    assert result.converged
    assert result.history.operator_calls[-1] < 250
    assert np.linalg.norm(result.x - truth) < 1.1 * np.linalg.norm(damped - truth, axis=1).min()


def test_other_endings():
    F, data, _ = blurred()
    assert rx.hybrid_lsqr(F, data, niter=3).stop == "iteration limit"
    assert rx.hybrid_lsqr(F, data, callbacks=lambda x: True).niter == 1
    assert not rx.hybrid_lsqr(F, 0 * data).x.any()
    with pytest.warns(rx.ResolvexWarning, match="errors are understated"):
        assert not rx.hybrid_lsqr(F, data, weights=100, rule="discrepancy").converged
    with pytest.raises(rx.InputError, match="rule must be"):
        rx.hybrid_lsqr(F, data, rule="lcurve")
