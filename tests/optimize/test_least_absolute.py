import dataclasses
import itertools
import pickle

import numpy as np
import problems
import pylops
import pytest
import scipy.optimize
import scipy.sparse.linalg
from contract import assert_close

import resolvex_ops as rx
from resolvex_ops.optimize.losses import Loss

both_methods = pytest.mark.parametrize("method", ["exact", "reweight"])


def with_outliers(seed):
    """Medium, with 5% of the times off by ±50%."""
    survey, rng = problems.medium(seed), np.random.default_rng(seed)
    data = survey.data.copy()
    data[rng.choice(256, 13, replace=False)] *= rng.choice([0.5, 1.5], 13)
    return survey, data


def test_exact_fit_is_the_best_of_all_interpolants(rng):
    M, d, w = rng.normal(size=(10, 3)), rng.normal(size=10), rng.uniform(0.5, 2, 10)
    subsets = [list(rows) for rows in itertools.combinations(range(10), 3)]
    costs = [w @ np.abs(d - M @ np.linalg.solve(M[rows], d[rows])) for rows in subsets]
    rows = subsets[np.argmin(costs)]
    fit = rx.least_absolute(M, d, weights=w)
    assert fit.rows.tolist() == rows
    assert_close(fit.objective, min(costs))
    assert_close(fit.residuals, w * (d - M @ fit.x))
    assert_close(fit.inverse.todense(), np.linalg.solve(M[rows], np.eye(10)[rows]))
    assert_close(fit.inverse @ d, fit.x)


@pytest.mark.parametrize(
    ("data", "answers"),
    [([5, 1, 9], [5]), ([-2, -1, 1, 2], [-1, 1]), ([3, 3, 3, 8], [3]), ([0, 0], [0])],
)
def test_one_unknown_gives_a_median_even_among_ties(data, answers):
    fit = rx.least_absolute(np.ones((len(data), 1)), data)
    assert np.isclose(fit.x, answers).any()
    assert_close(np.take(data, fit.rows), fit.x)


@both_methods
@pytest.mark.parametrize("wild", [10, 1e15])
@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_a_few_outliers_of_any_size_leave_no_trace(rng, method, wild, scale):
    M, x = rng.normal(size=(60, 5)), rng.normal(size=5)
    d = M @ x
    d[[3, 30, 31]] = wild, -wild, wild
    fit = rx.least_absolute(M * scale, d / scale, method=method)
    assert fit.converged
    assert_close(fit.x * scale**2, x, 1e-10 if method == "exact" else 1e-4)


def test_exact_fit_resolves_residuals_far_below_the_data(rng):
    M, noise = rng.normal(size=(50, 6)), rng.normal(size=50)
    tiny = rx.least_absolute(M, M.sum(axis=1) + 1e-8 * noise)
    assert np.array_equal(tiny.rows, rx.least_absolute(M, noise).rows)


def test_reweighting_reaches_the_linear_program():
    survey, data = with_outliers(0)
    F = rx.RayPath(survey.grid, survey.sources, survey.receivers)
    exact, reweighted = (rx.least_absolute(F, data, method=m) for m in ("exact", "reweight"))
    assert reweighted.converged
    assert reweighted.x.shape == exact.x.shape == (8, 16)
    assert len(exact.rows) == 114
    assert exact.objective <= reweighted.objective <= exact.objective * (1 + 1e-4)
    assert_close(reweighted.x, exact.x, 0.02)


@pytest.mark.parametrize("loss", [{}, {"huber": 1.345}], ids=["l1", "huber"])
def test_robust_models_are_three_times_closer_to_the_truth(loss):
    # The gain of one draw depends on which rays the outliers hit, so the draws are pooled.
    robust, plain = [], []
    for survey, data in map(with_outliers, range(8)):
        weights, truth = 1 / (0.01 * survey.data), survey.model.ravel()
        robust.append(rx.least_absolute(survey.F, data, weights=weights, **loss).x - truth)
        plain.append(rx.lsqr(survey.F, data, weights=weights).x - truth)
    assert np.linalg.norm(plain) > 3 * np.linalg.norm(robust)


@pytest.mark.parametrize("kind", ["real", "complex", "real model"])
@pytest.mark.parametrize("loss", [{"p": 1.2}, {"p": 1.6}, {"p": 2}, {"huber": 0.3}], ids=str)
def test_reweighting_minimizes_the_stated_objective(rng, kind, loss):
    M = 4 * problems.random_matrix(rng, 30, 6, complex_values=kind != "real")
    d = rng.standard_t(2, 30) + (0 if kind == "real" else 1j * rng.normal(size=30))
    w, prior, D = rng.uniform(0.5, 2, 30), rng.normal(size=6), np.diff(np.eye(6), axis=0)

    def objective(values):
        x = values.view(complex) if kind == "complex" else values
        r, limit = np.abs(w * (d - M @ x)), loss.get("huber")
        losses = np.where(r < limit, r**2, 2 * limit * r - limit**2) if limit else r ** loss["p"]
        return losses.sum() + np.sum(abs(D @ (x - prior)) ** 2) + np.sum(abs(x - prior) ** 2) / 4

    best = scipy.optimize.minimize(objective, np.zeros(12 if kind == "complex" else 6), tol=1e-9)
    F = pylops.MatrixMult(M, dtype=M.dtype)
    F.clinear = kind != "real model"
    fit = rx.least_absolute(F, d, weights=w, regularizer=D, damp=0.5, prior=prior, **loss)
    assert fit.converged
    assert_close(fit.objective, best.fun, 1e-7)
    assert_close(fit.x.view(float), best.x, 1e-3)


def test_damped_l1_on_the_identity_clips_the_data():
    d = np.array([-3, -0.2, 0, 0.1, 0.4, 7])
    assert_close(rx.least_absolute(np.eye(6), d, damp=1).x, np.clip(d, -0.5, 0.5), 1e-4)


@both_methods
def test_unseen_cells_keep_the_prior_and_missing_data_are_ignored(method):
    M = np.array([[1.0, 0]] * 4)
    fit = rx.least_absolute(M, [1, 2, np.nan, 9], weights=[1, 1, 0, 1], prior=5, method=method)
    assert_close(fit.x, [2, 5], 1e-4)
    assert not rx.least_absolute(M, np.zeros(4), method=method).x.any()
    assert not rx.least_absolute(0 * M, np.ones(4), method=method).x.any()
    assert_close(rx.least_absolute([[1, 1]], [2], method=method).x, [1, 1])


@both_methods
def test_single_precision_stays_single(rng, method):
    M, d = rng.normal(size=(40, 5)), rng.normal(size=40)
    fit = rx.least_absolute(M.astype("f4"), d.astype("f4"), method=method)
    assert fit.converged
    assert fit.x.dtype == np.float32
    assert_close(fit.x, rx.least_absolute(M, d).x, 1e-3)


def test_the_result_is_frozen_and_says_how_it_ended():
    survey, data = with_outliers(0)
    exact, short = (
        rx.least_absolute(survey.F, data),
        rx.least_absolute(survey.F, data, huber=0.1, niter=2),
    )
    assert "(l1): exact, through 114 of 256 data" in repr(pickle.loads(pickle.dumps(exact)))
    assert not short.converged
    assert "not converged after 2 passes" in repr(short)
    with pytest.raises(rx.InputError, match="method='exact'"):
        _ = short.inverse
    with pytest.raises(dataclasses.FrozenInstanceError):
        exact.x = 0


def test_robust_weights_turn_squares_into_the_slope_of_hubers_loss():
    r = np.array([-8, -1, 0, 2, 4])
    assert_close(Loss(1, huber=2).weights(r, 0) ** 2 * r, np.clip(r, -2, 2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": 0.5}, "p must be from 1 to 2"),
        ({"huber": 0}, "huber must"),
        ({"huber": 1, "p": 1.5}, "only one"),
        ({"method": "lp"}, "method must"),
        ({"method": "exact", "damp": 1}, "method='reweight'"),
        ({"method": "exact", "data": [1j, 1]}, "needs real"),
        ({"data": [1, np.nan]}, r"data\[1\]"),
        ({"Op": scipy.sparse.linalg.LinearOperator((2, 2), np.copy, np.negative)}, "adjoint"),
        ({"Op": pylops.Identity(10**6), "data": np.ones(10**6), "method": "exact"}, "TB"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises(rx.InputError, match=message):
        rx.least_absolute(**{"Op": np.eye(2), "data": [1, 2]} | options)
