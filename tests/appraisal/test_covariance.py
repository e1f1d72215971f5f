"""Appraisal under a prior covariance, of named parts and of P·x, against dense algebra."""

import numpy as np
import problems
import pylops
import pytest
from contract import assert_close

import resolvex_ops as rx


def products_only(matrix):
    adjoint = matrix.conj().T
    return pylops.FunctionOperator(matrix.dot, adjoint.dot, *matrix.shape, dtype=matrix.dtype)


def exponential(grid, std, length):
    points = np.stack(np.meshgrid(*grid.centers, indexing="ij"), -1).reshape(grid.size, -1)
    return std**2 * np.exp(-np.linalg.norm(points[:, None] - points, axis=2) / length)


def posterior_of(B, C, L=None, real=False):
    """The posterior covariance and G, with no inverse of C."""
    part = np.real if real else np.asarray
    G = part(B.conj().T @ B)
    H = G if L is None else G + L.T @ L
    return np.linalg.solve(np.eye(len(C)) + C @ H, C), G


def true_maps(B, posterior, G):
    noise = (posterior @ G @ posterior).diagonal()
    return {
        "std": abs(posterior.diagonal()) ** 0.5,
        "resolution": (posterior @ G).diagonal().real,
        "noise_std": abs(noise) ** 0.5,
        "data_importance": (B @ posterior @ B.conj().T).diagonal().real,
    }


def posed(rng, shape, field, penalty, rows=40):
    grid = rx.Grid(shape, 2)
    F = 9 * problems.random_matrix(rng, rows, grid.size, complex_values=field != "real")
    weights, C = rng.uniform(0.5, 2, rows), exponential(grid, 1.5, 7)
    C[3], C[:, 3] = 0, 0
    if field == "complex":
        phases = np.exp(0.3j * np.arange(grid.size))
        C = phases[:, None] * C * phases.conj()
    L = {"none": None, "rows": rng.normal(size=(3, grid.size)), "damp": 0.4 * np.eye(grid.size)}
    options = {"rows": {"regularizer": L["rows"]}, "damp": {"damp": 0.4}}.get(penalty, {})
    real, B = field == "real model", weights[:, None] * F
    options |= {"weights": weights, "prior_covariance": products_only(C), "real_model": real}
    result = rx.lsqr(products_only(F), F @ (C @ rng.normal(size=grid.size)).real / 30, **options)
    return grid, result, B, *posterior_of(B, C, L[penalty], real)


@pytest.mark.parametrize("shape", [(5, 6), (14, 16)], ids=["model space", "data space"])
@pytest.mark.parametrize("field", ["real", "complex", "real model"])
@pytest.mark.parametrize("penalty", ["none", "rows", "damp"])
def test_exact_maps_and_operators(rng, shape, field, penalty):
    grid, result, B, posterior, G = posed(rng, shape, field, penalty)
    appraisal = rx.appraise(result)
    assert appraisal.method == "exact" and not appraisal.unconstrained.any()
    for name, expected in true_maps(B, posterior, G).items():
        assert_close(getattr(appraisal, name).ravel(), expected, 1e-7)
    models = rng.normal(size=(grid.size, 2))
    assert_close(appraisal.covariance.matmat(models), posterior @ models, 1e-7)
    assert_close(appraisal.model_resolution.matmat(models), posterior @ G @ models, 1e-7)
    assert_close(appraisal.model_resolution.rmatmat(models), G @ posterior @ models, 1e-7)


@pytest.fixture(scope="module")
def survey():
    """Slowness under a Matérn prior, and a delay for each source."""
    medium, rng = problems.medium(), np.random.default_rng(3)
    shots = np.kron(np.eye(16), np.ones((16, 1)))
    F = rx.HStack(
        {"slowness": rx.RayPath(medium.grid, medium.sources, medium.receivers), "delay": shots}
    )
    prior = {"slowness": rx.Matern(medium.grid, 0.2, 3.0), "delay": 0.5**2}
    C = np.diag(np.full(144, 0.25))
    C[:128, :128] = exponential(medium.grid, 0.2, 3)
    B = 10 * np.hstack([medium.F, shots])
    data = (B @ np.linalg.cholesky(C) @ rng.normal(size=144) + rng.normal(size=256)) / 10
    return F, data, {"weights": 10, "prior_covariance": prior}, B, *posterior_of(B, C)


def test_a_part_includes_the_uncertainty_of_the_others(survey, rng):
    F, data, options, _, posterior, G = survey
    result = rx.lsqr(F, data, **options)
    whole, R = rx.appraise(result), posterior @ G
    for name, span in (("slowness", slice(128)), ("delay", slice(128, None))):
        part = whole.part(name)
        assert np.array_equal(part.x, result.part(name)) and part.std.shape == part.x.shape
        assert_close(part.std.ravel(), posterior.diagonal()[span] ** 0.5, 1e-7)
        assert_close(part.covariance.todense(), posterior[span, span], 1e-7)
        assert_close(part.model_resolution.todense(), R[span, span], 1e-7)
        assert part.variance(np.ones(part.x.shape)) == pytest.approx(posterior[span, span].sum())
        scatter = (part.samples(400, rng=0) - part.x) / part.std
        assert np.mean(scatter**2) == pytest.approx(1, abs=0.15)
    slowness = whole.part("slowness")
    assert slowness.grid == problems.medium().grid
    assert_close(slowness.point_spread([3.5, 7.5]).ravel(), R[:128, 55], 1e-7)
    board = slowness.checkerboard_test(4)
    assert_close(board.recovered.ravel(), R[:128, :128] @ board.pattern.ravel(), 1e-7)
    with pytest.raises(rx.InputError, match="statics"):
        whole.part("statics")


def test_parts_survive_saving(survey, tmp_path):
    F, data, options, _, posterior, _ = survey
    result = rx.lsqr(F, data, **options)
    appraisal = rx.appraise(result)
    appraisal.save(tmp_path / "whole")
    appraisal.part("delay").save(tmp_path / "part")
    maps = rx.Appraisal.load(tmp_path / "whole").part("slowness")
    assert np.array_equal(maps.std, appraisal.part("slowness").std)
    assert maps.grid == problems.medium().grid
    delay = rx.Appraisal.load(tmp_path / "part", result)
    assert_close(delay.covariance.todense(), posterior[128:, 128:], 1e-7)


def test_a_stopped_solve_counts_its_distance(survey):
    F, data, options, _, posterior, _ = survey
    early, late = (rx.lsqr(F, data, niter=k, **options) for k in (5, None))
    appraisal = rx.appraise(early, rng=0)
    assert appraisal.stopped
    assert_close(appraisal.std, np.hypot(posterior.diagonal() ** 0.5, early.x - late.x), 1e-6)


@pytest.mark.parametrize("rows", [5, 400])
@pytest.mark.parametrize("is_complex", [False, True])
def test_error_bars_of_a_map_of_the_model(survey, rng, rows, is_complex):
    F, data, options, _, posterior, G = survey
    P = problems.random_matrix(rng, rows, 128, complex_values=is_complex)
    part = rx.appraise(rx.lsqr(F, data, **options)).part("slowness")
    mapped = part.of(P)
    assert_close(mapped.x, P @ part.x.ravel())
    for name, matrix in (("std", posterior), ("noise_std", posterior @ G @ posterior)):
        expected = (P @ matrix[:128, :128] @ P.conj().T).diagonal().real ** 0.5
        assert_close(getattr(mapped, name), expected, 1e-7)
    with pytest.raises(rx.InputError, match="P has 3 columns"):
        part.of(np.eye(3))


def test_a_map_of_an_unconstrained_model_is_bounded_where_the_data_see_it():
    appraisal = rx.appraise(rx.lsqr([[1, 1, 0, 0], [0, 0, 2, 0]], [1, 1]))
    mapped = appraisal.of(np.array([[1, 1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 1, 1.0]]))
    np.testing.assert_allclose(mapped.std, [1, np.inf, 0.5, np.inf])
