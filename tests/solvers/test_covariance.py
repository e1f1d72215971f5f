"""Solves with a prior covariance, against dense algebra in data space."""

import numpy as np
import pytest
from priors import gain, matern, normal, products_only

import resolvex_ops as rx

SOLVERS = [rx.lsqr, rx.cgls, rx.lanczos]
GRID = rx.Grid((6, 5), 1.0)


def case(dtype=float, rank=30, rows=22):
    rng = np.random.default_rng(rank)
    F, root = normal(rng, (rows, 30), dtype), normal(rng, (30, rank), dtype)
    data, prior = normal(rng, rows, dtype), normal(rng, 30, dtype)
    return F, data, root @ root.conj().T / rank, rng.uniform(1, 9, rows), prior


def close(ours, expected, tolerance=1e-8):
    assert np.linalg.norm(np.ravel(ours) - np.ravel(expected)) <= tolerance * np.linalg.norm(
        expected
    )


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("rank", [40, 4, 1])
@pytest.mark.parametrize("keep_basis", [True, False])
def test_model_and_history(solver, dtype, rank, keep_basis):
    F, data, C, weights, prior = case(dtype, rank)
    result = solver(
        products_only(F),
        data,
        weights=weights,
        prior=prior,
        prior_covariance=products_only(C),
        keep_basis=keep_basis,
        niter=500,
    )
    change = gain(weights[:, None] * F, C) @ (weights * (data - F @ prior))
    assert result.converged
    close(result.x, prior + change)
    close(result.chi2, np.mean(abs(weights * (F @ result.x - data)) ** 2))
    penalty = np.vdot(change, np.linalg.pinv(C, 1e-10) @ change).real / len(data)
    close(result.history.penalty[-1], penalty, 1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_with_a_regularizer_damping_and_a_real_model_for_complex_data(solver):
    F, data, _, weights, _ = case(complex)
    D, prior = rx.FirstDifference(GRID), np.arange(30.0)
    result = solver(
        F,
        data,
        weights=weights,
        regularizer=D,
        damp=0.3,
        prior=prior,
        prior_covariance=[rx.Matern(GRID, 2.0, (np.inf, 2)), 0.1],
        real_model=True,
    )
    B, r = weights[:, None] * F, weights * (data - F @ prior)
    A = np.vstack([B.real, B.imag, D.todense(), 0.3 * np.eye(30)])
    C = matern(GRID, 2.0, (np.inf, 2)) + 0.1 * np.eye(30)
    assert result.converged
    assert result.x.shape == GRID.shape
    close(result.x, prior + gain(A, C)[:, :44] @ np.concatenate([r.real, r.imag]))


@pytest.mark.parametrize("solver", SOLVERS)
def test_single_precision_stays_single(solver):
    F, data, *_ = case()
    C = rx.Matern(GRID, 1.0, 3.0)
    result = solver(F.astype("f4"), data.astype("f4"), prior=np.float32(0), prior_covariance=C)
    assert result.converged
    assert result.x.dtype == np.float32
    close(result.x, gain(F, matern(GRID, 1.0, 3.0)) @ data, 1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("dtype", [float, complex])
def test_effective_operators_are_those_of_the_explored_subspace(solver, dtype):
    F, data, C, weights, _ = case(dtype, 40)
    result = solver(F, data, weights=weights, prior_covariance=C, niter=9).at(6)
    B, Z = weights[:, None] * F, result.model_basis
    T = Z.conj().T @ (B.conj().T @ B + np.linalg.inv(C)) @ Z
    X = Z @ np.linalg.solve(T, (B @ Z).conj().T) * weights
    close(Z.conj().T @ np.linalg.solve(C, Z), np.eye(6))
    close(result.tridiagonal, T)
    close(result.x, X @ data)
    close(result.effective_inverse.todense(), X)
    close(result.effective_data_resolution.todense(), F @ X)
    close(result.effective_model_resolution.todense(), X @ F @ Z @ Z.conj().T @ np.linalg.inv(C))


@pytest.mark.parametrize("solver", [rx.lsqr, rx.lanczos])
@pytest.mark.parametrize("rows", [12, 70])
def test_a_complete_subspace_has_the_exact_resolution(solver, rows, rng, tmp_path):
    F, units = rng.normal(size=(rows, 30)), np.geomspace(1e-3, 1e3, 30)
    C = 0.1 * np.exp(-abs(np.subtract.outer(np.arange(30), np.arange(30))) / 4)
    scaled = {"prior_covariance": units[:, None] * C * units}
    solver(F / units, rng.normal(size=rows), rtol=0, **scaled).save(tmp_path / "result.zip")
    found = rx.Result.load(tmp_path / "result.zip").effective_model_resolution
    close(found.todense() * units / units[:, None], gain(F, C) @ F)


def test_variances_are_a_number_a_vector_or_a_map():
    F, data, *_ = case()
    variances = np.arange(30.0)
    for given in (variances, variances.tolist(), variances.reshape(6, 5)):
        close(rx.lsqr(F, data, prior_covariance=given).x, gain(F, np.diag(variances)) @ data)
    close(rx.lsqr(F, data, prior_covariance=4).x, rx.lsqr(F, data, damp=0.5).x)
    assert not rx.lsqr(F, data, prior_covariance=0).x.any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior_covariance": np.triu(np.ones((30, 30)))}, "not symmetric"),
        ({"prior_covariance": products_only(np.triu(np.ones((30, 30))))}, "not symmetric"),
        ({"prior_covariance": np.diag(np.r_[-0.01, np.ones(29)])}, "not positive"),
        ({"prior_covariance": products_only(np.diag(np.arange(-1.0, 29)))}, "not positive"),
        ({"prior_covariance": -1.0}, "not negative"),
        ({"prior_covariance": np.eye(29)}, r"has shape \(29, 29\)"),
        ({"prior_covariance": rx.Matern(GRID)}, "None for std and length.*fit_prior"),
        ({"prior_covariance": [np.eye(30), None]}, r"prior_covariance\[1\] is None"),
        ({"prior_covariance": 1.0, "x0": 1.0}, "omit x0"),
        ({"prior_covariance": 1.0, "preconditioner": np.eye(30)}, "omit preconditioner"),
    ],
)
def test_bad_covariances_are_named(options, message):
    with pytest.raises(rx.InputError, match=message):
        rx.lsqr(*case()[:2], **options)


@pytest.mark.parametrize("keyword", ["prior_covariance", "preconditioner"])
@pytest.mark.parametrize("window", [(3, 3), (0, 4), (2, 0)])
def test_a_window_is_the_same_whether_or_not_the_basis_is_kept(keyword, window):
    F, data, C, *_ = case()
    options = {keyword: C, "reorthogonalize": window, "niter": 9}
    close(rx.lanczos(F, data, **options).x, rx.lanczos(F, data, keep_basis=False, **options).x)
