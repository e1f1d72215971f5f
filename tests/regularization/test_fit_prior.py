"""Learned priors, against the dense evidence and against the priors that made the data."""

import numpy as np
import pytest
import scipy.optimize
from priors import log_evidence, matern, normal, products_only

import resolvex_ops as rx
from resolvex_ops.core.limits import LIMITS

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


@pytest.mark.parametrize(
    ("shape", "length", "dip"),
    [((70,), (9.0,), 0), ((41, 5), (9.0, 3.0), 15), ((4, 9, 5), (3.0, 5.0, 2.0), -30)],
)
@pytest.mark.parametrize("rows", [150, 480])
def test_sparse_rows_missing_data_and_many_data(shape, length, dip, rows):
    grid, rng = rx.Grid(shape, 1.0), np.random.default_rng(rows)
    F = rng.random((rows, grid.size)) * (rng.random((rows, grid.size)) < 0.04)
    active, used = rng.random(shape) > 0.1, rng.random(rows) > 0.1
    truth = rx.Matern(grid, 1.0, length, dip=dip, active=active).samples(1, rng=rng).ravel()
    data = np.where(used, F @ truth + 0.1 * rng.normal(size=rows), np.nan)
    given = [rx.Matern(grid, None, (None, *length[1:]), dip=dip, active=active), 0.01]
    fit = rx.fit_prior(F, data, given, weights=5 * used, fit_noise=True)

    def evidence(theta):
        std, first, noise = np.exp(theta)
        C = matern(grid, std * active, (first, *length[1:]), dip=dip) + 0.01 * np.eye(grid.size)
        return log_evidence(F[used], data[used], C, noise / 5)

    field, nugget = fit.covariance
    theta = np.log([field.std, field.length[0], fit.noise_scale])
    assert nugget == 0.01
    assert fit.log_evidence == pytest.approx(evidence(theta), abs=1e-7)
    assert np.abs(scipy.optimize.approx_fprime(theta, evidence)).max() < 5e-3


def test_a_real_model_of_complex_data_with_correlated_errors():
    F, data, errors = survey(complex, rows=40)
    W = np.diag(1 / errors) + np.diag(0.3 / errors[1:], 1)
    fit = rx.fit_prior(F, data, rx.Matern(GRID, 2.0, 3.0), weights=W, real_model=True)
    B, r = np.vstack([(W @ F).real, (W @ F).imag]), np.r_[(W @ data).real, (W @ data).imag]
    expected = log_evidence(B, r, matern(GRID, 2.0, 3.0), 1.0) + 2 * np.linalg.slogdet(W)[1]
    assert fit.log_evidence == pytest.approx(expected)


def test_a_whole_part_has_one_variance_and_an_unseen_one_is_reported():
    rng = np.random.default_rng(0)
    G, shots = rng.normal(size=(120, 40)), np.eye(30).repeat(4, axis=0)
    data = G @ (3 * rng.normal(size=40)) + shots @ (50 * rng.normal(size=30)) + rng.normal(size=120)
    Op = rx.HStack({"model": G, "delay": shots, "unseen": np.zeros((120, 2))})
    with pytest.warns(rx.ResolvexWarning, match=r"leave open the variance \S*\['unseen'\]:"):
        fit = rx.fit_prior(Op, data, {"delay": None, "unseen": None, "model": None})
    assert list(fit.covariance) == ["delay", "unseen", "model"]
    assert np.sqrt(fit.covariance["model"]) == pytest.approx(3, rel=0.3)
    assert np.sqrt(fit.covariance["delay"]) == pytest.approx(50, rel=0.3)


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_probed_fit_agrees_with_the_exact_one(dtype, monkeypatch):
    F, data, errors = survey(dtype, rows=200)
    options = {"weights": 1 / errors, "prior": 1, "fit_noise": True}
    exact = rx.fit_prior(F, data, rx.Matern(GRID), **options)
    monkeypatch.setattr(LIMITS, "evidence_data", 0)
    probed = rx.fit_prior(F, data, rx.Matern(GRID), **options)
    assert "probed" in repr(probed)
    assert probed.log_evidence == pytest.approx(exact.log_evidence, abs=3)
    assert probed.noise_scale == pytest.approx(exact.noise_scale, rel=0.03)
    reached = log_evidence(
        F, data - F.sum(axis=1), probed.covariance.todense(), probed.noise_scale * errors
    )
    assert reached > exact.log_evidence - 0.3


def test_learned_error_bars_cover_the_truth():
    grid, rng, depths = rx.Grid((12, 16), 5.0), np.random.default_rng(4), np.linspace(2, 78, 16)
    sources, receivers = np.c_[0 * depths, depths], np.c_[0 * depths + 60, depths]
    F = rx.RayPath(grid, sources.repeat(16, axis=0), np.tile(receivers, (16, 1))).todense()
    root, covered, noises = np.linalg.cholesky(matern(grid, 0.02, (25.0, 10.0))), [], []
    for truth in rng.normal(size=(50, grid.size)) @ root.T:
        data = F @ truth + 0.06 * rng.normal(size=256)
        fit = rx.fit_prior(F, data, rx.Matern(grid), weights=10, fit_noise=True)
        weights = 10 / fit.noise_scale
        result = rx.lsqr(F, data, weights=weights, prior_covariance=fit.covariance, rtol=1e-6)
        covered.append(abs(result.x.ravel() - truth) < 2 * rx.appraise(result).std.ravel())
        noises.append(fit.noise_scale / 0.6)
    assert 0.92 < np.mean(covered) < 0.98
    assert np.median(np.abs(np.log(noises))) < 0.06
    assert np.mean(noises) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("rows", "damp"), [(90, 0.0), (200, 0.0), (90, 0.1)])
@pytest.mark.parametrize("is_probed", [False, True])
def test_the_strength_of_highest_evidence(dtype, rows, damp, is_probed, monkeypatch):
    (F, data, errors), D = survey(dtype, rows), rx.FirstDifference(GRID)
    values, vectors = np.linalg.eigh(D.todense().T @ D.todense())

    def cost(logarithm):
        C = vectors / (np.exp(2 * logarithm) * values + damp**2 + 1e-7) @ vectors.T
        return -log_evidence(F, data, C, 2 * errors)

    best = np.exp(scipy.optimize.minimize_scalar(cost, bounds=(-3, 3)).x)
    if is_probed:
        monkeypatch.setattr(LIMITS, "spectrum_data", 0)
        monkeypatch.setattr(LIMITS, "spectrum_unknowns", 0)
    curve = rx.choose_strength(F, data, D, weights=0.5 / errors, damp=damp, rule="evidence")
    assert curve.strength == pytest.approx(best, rel=0.06 if is_probed else 3e-3)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("weights", [None, 3, np.arange(40) % 4])
def test_an_operator_that_offers_rows_has_the_evidence_of_its_matrix(dtype, weights, rng):
    grid, ends = rx.Grid((9, 8), 1.0), rng.uniform(0, 8, (2, 40, 2))
    F, data, C = rx.RayPath(grid, *ends, dtype=dtype), rng.normal(size=40), rx.Matern(grid, 0.3, 2)
    ours, plain = (rx.fit_prior(Op, data, [C, 0.1], weights=weights) for Op in (F, F.todense()))
    assert ours.log_evidence == pytest.approx(plain.log_evidence, rel=1e-5)
