"""Solves that were stopped early, against repeating them."""

import numpy as np
import problems
import pytest

import resolvex_ops as rx

SURVEY = problems.medium()
F, SIGMA = SURVEY.F, 0.01 * SURVEY.data
D = 10 * rx.FirstDifference(SURVEY.grid)


def distance(actual, expected):
    return np.linalg.norm(np.ravel(actual) - np.ravel(expected)) / np.linalg.norm(expected)


def krylov_model(data, steps):
    """The best model in the Krylov space, by dense algebra."""
    B, b = F / SIGMA[:, None], data / SIGMA
    basis = np.linalg.qr((B.T @ b)[:, None]).Q
    for _ in range(steps - 1):
        basis = np.linalg.qr(np.column_stack([basis, B.T @ (B @ basis[:, -1])])).Q
    return basis @ np.linalg.lstsq(B @ basis, b)[0]


@pytest.fixture(scope="module")
def ten_steps():
    return rx.lsqr(F, SURVEY.data, weights=1 / SIGMA, niter=10)


@pytest.fixture(scope="module")
def jacobian():
    """The derivative of the 10-step model by the true model."""
    centre = krylov_model(SURVEY.data, 10)
    return np.array([krylov_model(SURVEY.data + 1e-6 * f, 10) - centre for f in F.T]).T / 1e-6


def test_resolution_matches_a_brute_force_jacobian(ten_steps, jacobian):
    exact = rx.appraise(ten_steps, grid=SURVEY.grid)
    assert exact.stopped and exact.method == "exact" and "after 10 steps" in repr(exact)
    assert distance(exact.resolution, jacobian.diagonal()) < 0.01
    assert distance(exact.averaging_kernel([3.5, 7.5]), jacobian[3 * 16 + 7]) < 0.02
    assert exact.degrees_of_freedom == pytest.approx(90, abs=4)

    probed = rx.appraise(ten_steps, grid=SURVEY.grid, method="probe", probes=64, rng=0)
    miss = abs(probed.resolution.ravel() - jacobian.diagonal())
    assert np.mean(miss <= 2 * probed.resolution_error.ravel()) >= 0.88
    assert np.linalg.norm(probed.resolution_error) < 2.5 * np.linalg.norm(miss)
    assert distance(probed.resolution, jacobian.diagonal()) < 0.1
    assert distance(probed.point_spread([3.5, 7.5]), jacobian[:, 3 * 16 + 7]) < 0.02
    with pytest.raises(rx.InputError, match="point_spread"):
        probed.averaging_kernel([3.5, 7.5])


@pytest.mark.parametrize("options", [{"niter": 10}, {"damp": 8.0}], ids=["stopped", "converged"])
def test_repeated_surveys_scatter_by_noise_std(rng, options):
    clean = F @ SURVEY.model.ravel()
    results = [
        rx.lsqr(F, clean + SIGMA * rng.normal(size=256), weights=1 / SIGMA, rtol=1e-6, **options)
        for _ in range(200)
    ]
    models, layer = np.array([each.x for each in results]), np.arange(128) % 16 == 4
    for method in ("exact", "probe"):
        appraisal = rx.appraise(results[0], method=method, probes=128, rng=0)
        assert appraisal.stopped == ("niter" in options)
        # The scatter of 200 draws is itself only within 5%.
        assert distance(appraisal.noise_std, models.std(axis=0)) < 0.1
        assert appraisal.noise_std.mean() == pytest.approx(models.std(axis=0).mean(), rel=0.04)
        variance = appraisal.variance(layer, noise_only=True)
        assert variance**0.5 == pytest.approx((models @ layer).std(), rel=0.2)


def test_without_a_penalty_there_is_no_posterior(ten_steps):
    appraisal = rx.appraise(ten_steps, method="probe", probes=16, rng=0)
    assert np.isnan(appraisal.std).all() and "not defined" in repr(appraisal)
    with pytest.raises(rx.InputError, match="stopped=False"):
        appraisal.samples(1)


@pytest.mark.filterwarnings("ignore:χ² is")  # D is too strong for these data
def test_std_counts_the_distance_to_the_converged_model():
    options = {"weights": 1 / SIGMA, "regularizer": D}
    early, late = (rx.lsqr(F, SURVEY.data, niter=k, **options) for k in (4, None))
    appraisal, converged = rx.appraise(early), rx.appraise(late)
    np.testing.assert_allclose(appraisal.std, np.hypot(converged.std, early.x - late.x), 1e-6)
    cell = np.arange(128) == 40
    assert appraisal.variance(cell) == pytest.approx(appraisal.std.flat[40] ** 2)
    assert appraisal.covariance.matvec(1.0 * cell)[40] == pytest.approx(appraisal.variance(cell))


@pytest.mark.parametrize("solver", [rx.lsqr, rx.cgls, rx.gcr])
@pytest.mark.filterwarnings("ignore:χ² is")  # D is too strong for these data
def test_a_nearly_converged_solve_is_not_differentiated(solver):
    result = solver(F, SURVEY.data, weights=1 / SIGMA, regularizer=D, niter=30)
    assert not result.converged
    appraisal = rx.appraise(result, rng=0)
    assert not appraisal.stopped and "converged solution" in repr(appraisal)


def test_a_solve_delayed_by_rounding_is_matched_by_fewer_steps():
    result = rx.lsqr(F, SURVEY.data, niter=40, keep_basis=False)
    response = rx.appraise(result, method="probe", probes=16, rng=0)._live.inverse
    same_count = rx.lsqr(F, SURVEY.data, niter=40).x
    assert distance(response._centre, result.x) < 0.2 * distance(same_count, result.x)


@pytest.mark.parametrize("solver", [rx.richardson, rx.sirt, rx.art])
def test_linear_methods_are_replayed(solver):
    small = problems.small()
    options = {"weights": np.linspace(1, 2, 16), "niter": 3, "damp": 0.5}
    X = np.array([solver(small.F, unit, **options).x for unit in np.eye(16)]).T
    appraisal = rx.appraise(solver(small.F, small.data, **options))
    assert appraisal.stopped
    np.testing.assert_allclose(appraisal.resolution, (X @ small.F).diagonal(), atol=1e-10)
    np.testing.assert_allclose(appraisal.data_importance, (small.F @ X).diagonal(), atol=1e-10)
    np.testing.assert_allclose(appraisal.noise_std, np.linalg.norm(X / options["weights"], axis=1))


@pytest.mark.parametrize("real_model", [False, True])
def test_complex_noise(rng, real_model):
    A = problems.random_matrix(rng, 30, 20, complex_values=True)
    data, options = 100 * A @ rng.normal(size=20), {"niter": 3, "real_model": real_model}
    noise = rng.normal(size=(400, 30, 2)) @ [1, 1j] / (1 if real_model else np.sqrt(2))
    scatter = np.std([rx.lsqr(A, data + 0.1 * each, **options).x for each in noise], axis=0)
    for method in ("exact", "probe"):
        appraisal = rx.appraise(rx.lsqr(A, data, weights=10, **options), method=method, rng=0)
        assert distance(appraisal.noise_std, scatter) < 0.1


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("preconditioner", [None, np.diag(np.linspace(1, 3, 128))])
def test_blocks_take_the_solvers_own_steps(rng, dtype, preconditioner):
    arrays = F.astype(dtype), SURVEY.data.astype(dtype)
    result = rx.lsqr(*arrays, niter=6, x0=np.float32(0.5), preconditioner=preconditioner)
    response = rx.appraise(result, method="probe", probes=16, rng=0)._live.inverse
    changes = rng.normal(size=(256, 2))
    assert response._in_blocks
    blocked, response._in_blocks = response.invert(changes), False
    assert distance(blocked, response.invert(changes)) < 1e4 * np.finfo(dtype).eps + 1e-9


def test_a_broken_solve_is_refused():
    with pytest.warns(rx.ResolvexWarning):
        result = rx.lsqr(F, SURVEY.data, preconditioner=-np.eye(128))
    with pytest.raises(rx.InputError, match="breakdown"):
        rx.appraise(result)


def test_a_loose_tolerance_is_an_early_stop():
    loose = rx.lsqr(F, SURVEY.data, weights=1 / SIGMA, rtol=1e-2)
    counted = rx.lsqr(F, SURVEY.data, weights=1 / SIGMA, niter=loose.niter)
    ours, theirs = (rx.appraise(each, rng=0) for each in (loose, counted))
    assert loose.converged and ours.stopped
    np.testing.assert_allclose(ours.noise_std, theirs.noise_std)


def test_a_few_given_directions_resolve_only_their_span():
    layers = np.kron(np.ones((1, 8)), np.kron(np.eye(4), np.ones((1, 4))))
    result = rx.conjugate_directions(F, SURVEY.data, weights=1 / SIGMA, directions=list(layers))
    appraisal = rx.appraise(result, rng=0)
    assert appraisal.stopped and appraisal.degrees_of_freedom == pytest.approx(4, abs=1e-3)


def weak_anomalies(seed):
    """Times that are nearly all background, and a generator for their noise."""
    rng = np.random.default_rng(seed)
    return F @ (1 + 0.01 * rng.normal(size=128)), rng


def test_weak_anomalies_on_a_background_match_the_jacobian():
    data = weak_anomalies(0)[0]
    centre = krylov_model(data, 5)
    jacobian = np.array([krylov_model(data + 1e-7 * f, 5) - centre for f in F.T]) / 1e-7
    appraisal = rx.appraise(rx.lsqr(F, data, weights=1 / SIGMA, niter=5), stopped=True, rng=0)
    assert distance(appraisal.resolution, jacobian.diagonal()) < 0.01


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_noise_is_sampled_where_the_derivative_misleads(method):
    clean, rng = weak_anomalies(1)
    noisy = clean + 0.002 * rng.normal(size=(200, 256))
    results = [rx.lsqr(F, data, weights=500, niter=10) for data in noisy]
    scatter = np.std([each.x for each in results], axis=0)
    appraisal = rx.appraise(results[0], method=method, rng=0)
    assert appraisal.noise_std.mean() == pytest.approx(scatter.mean(), rel=0.15)
    assert appraisal.noise_std_error.all() and not appraisal.resolution_error.any()


def test_a_loaded_appraisal_gives_the_noise_of_a_functional(ten_steps, tmp_path):
    appraisal, layer = rx.appraise(ten_steps, rng=0), np.arange(128) % 16 == 4
    appraisal.save(tmp_path / "appraisal.zip")
    loaded = rx.Appraisal.load(tmp_path / "appraisal.zip", ten_steps)
    expected = appraisal.variance(layer, noise_only=True)
    assert loaded.variance(layer, noise_only=True) == pytest.approx(expected, rel=0.3)
