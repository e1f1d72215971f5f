"""Named unknowns and data sets, unpadded data, and what PyLops' operators ask for."""

import numpy as np
import pylops
import pytest
import scipy.linalg
import scipy.optimize
from priors import gain, matern, products_only

import resolvex_ops as rx

RNG, GRID = np.random.default_rng(0), rx.Grid((4, 3), 2.0)
M, DATA = RNG.normal(size=(20, 14)), RNG.normal(size=20)
D = rx.FirstDifference(GRID)


def block(rows):
    return rx.HStack({"field": products_only(M[rows, :12]), "delay": M[rows, 12:]})


F = rx.VStack({"near": block(slice(8)), "far": block(slice(8, 20))})
SETS = {"far": DATA[8:], "near": DATA[:8]}
COVARIANCE = {"delay": 1e-8, "field": rx.Matern(GRID, 2.0, 5.0)}


@pytest.mark.parametrize("solver", [rx.lsqr, rx.gcr, rx.gauss_newton])
def test_dicts_mean_what_the_joined_arguments_do(solver):
    options = {"regularizer": {"field": 2 * D}, "damp": {"delay": 3}, "prior": {"delay": [1, 2]}}
    result = solver(F, SETS, x0={"field": 0.5}, weights={"far": 4}, **options)
    weights, prior = np.repeat([1, 4], [8, 12]), np.r_[np.zeros(12), 1, 2]
    L = scipy.linalg.block_diag(2 * D.todense(), 3 * np.eye(2))
    A = np.vstack([weights[:, None] * M, L])
    expected = np.linalg.lstsq(A, np.r_[weights * DATA, L @ prior])[0]
    np.testing.assert_allclose(result.part("field"), expected[:12].reshape(4, 3), atol=1e-6)
    np.testing.assert_allclose(result.part("delay"), expected[12:], atol=1e-6)


def test_parts_may_have_very_different_units():
    Op = 2 * rx.HStack({"field": M[:, :12], "delay": 1e9 * M[:, 12:]})
    result = rx.lsqr(Op, DATA, prior_covariance=COVARIANCE | {"delay": 1e-18})
    expected = gain(2 * M, scipy.linalg.block_diag(matern(GRID, 2.0, 5.0), np.eye(2))) @ DATA
    assert result.converged
    np.testing.assert_allclose(result.part("field").ravel(), expected[:12])
    np.testing.assert_allclose(result.part("delay"), 1e-9 * expected[12:])


def test_a_saved_result_keeps_its_parts_and_checks_its_covariance(tmp_path):
    options = {"prior_covariance": COVARIANCE, "regularizer": {"field": D}}
    result = rx.lsqr(F, SETS, damp={"delay": 2}, **options)
    result.save(path := tmp_path / "result.zip")
    np.testing.assert_array_equal(rx.Result.load(path).part("field"), result.part("field"))
    loaded = rx.Result.load(path, F, **options)
    np.testing.assert_allclose(loaded.at(3).effective_inverse @ DATA, result.at(3).x)
    with pytest.raises(rx.InputError, match="prior_covariance is not the operator"):
        rx.Result.load(path, F, prior_covariance=COVARIANCE | {"field": 4.0})


@pytest.mark.parametrize("solver", [rx.lsqr, rx.cgls])
def test_a_checkpoint_goes_on_with_a_covariance(solver, tmp_path):
    options = {"prior_covariance": COVARIANCE, "checkpoint": tmp_path / "state.zip"}
    solver(F, SETS, niter=4, **options)
    resumed, whole = solver(F, SETS, **options), solver(F, SETS, prior_covariance=COVARIANCE)
    np.testing.assert_array_equal(resumed.x, whole.x)
    np.testing.assert_array_equal(resumed.history.penalty, whole.history.penalty)
    with pytest.raises(rx.InputError, match="other prior_covariance"):
        solver(F, SETS, **options | {"prior_covariance": 2.0})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rx.lsqr(F, SETS).part("dealy"), "no part 'dealy'.*'field', 'delay'"),
        (lambda: rx.lsqr(M, DATA).part("field"), "HStack"),
        (lambda: rx.lsqr(F, SETS, damp={"near": 1}), "damp names 'near'.*'field', 'delay'"),
        (lambda: rx.lsqr(F, {"near": DATA[:8]}), "lacks 'far'"),
        (lambda: rx.lsqr(F, SETS, prior_covariance={"field": 1}), "lacks 'delay'"),
        (lambda: rx.lsqr(F, SETS, prior={"delay": [1, 2, 3]}), r"prior\['delay'\] has 3"),
        (lambda: rx.lsqr(F, SETS, weights={"far": -1}), "'far'.*negative"),
        (lambda: rx.gauss_newton(F, SETS, 0, bounds={"dealy": (0, 1)}), "bounds names 'dealy'"),
        (lambda: rx.gauss_newton(M, DATA, 0, bounds={"delay": (0, 1)}), "need named parts"),
        (lambda: rx.lsqr(M, DATA, prior_covariance=rx.fit_prior(M, DATA, 1)), "its .covariance"),
        (lambda: rx.HStack([M, M[1:]]), "equally many rows"),
        (lambda: rx.VStack([F, rx.HStack({"other": M})]), "same parts"),
    ],
)
def test_a_wrong_name_or_size_is_named(call, message):
    with pytest.raises(rx.InputError, match=message):
        call()


def test_rows_of_roughness_need_no_data():
    G, weights = M[:, :12], np.arange(1.0, 21)
    expected = rx.lsqr(G, DATA, weights=weights, regularizer=[3 * D, D * 0.5])
    foreign = pylops.VStack([pylops.MatrixMult(G), 3 * D, 0.5 * D])
    for result in (
        rx.lsqr(rx.VStack([G, 3 * D, D * 0.5]), DATA, weights=weights),
        rx.lsqr(
            rx.VStack({"times": G, "a": 3 * D, "b": 0.5 * D}), {"times": DATA}, weights=weights
        ),
        rx.lsqr(foreign, DATA, weights=weights, data_rows=20),
        rx.lsqr(foreign, np.pad(DATA, (0, 34)), weights=weights, data_rows=20),
    ):
        np.testing.assert_allclose(result.x.ravel(), expected.x.ravel())
        assert result.chi2 == pytest.approx(expected.chi2)
    for Op in (rx.VStack([G, G, D]), rx.VStack([G, D, G]), foreign):
        with pytest.raises(rx.InputError, match=r"data has 20 values.*data_rows=20"):
            rx.lsqr(Op, DATA)


def test_forceflat_gives_a_flat_model():
    for forceflat, shape in ((None, (4, 3)), (True, (12,))):
        Op = pylops.Identity((4, 3), forceflat=forceflat) if forceflat else pylops.Identity((4, 3))
        assert rx.lsqr(Op, DATA[:12], regularizer=D).x.shape == shape
        assert rx.appraise(rx.lsqr(Op, DATA[:12], regularizer=D)).std.shape == shape
        assert rx.least_absolute(Op, DATA[:12]).x.shape == shape
        assert rx.gauss_newton(Op, DATA[:12], 0).x.shape == shape


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (rx.hybrid_lsqr, []),
        (rx.least_absolute, []),
        (rx.gauss_newton, [0]),
        (rx.fit_prior, [None]),
        (rx.choose_strength, [D]),
    ],
)
def test_a_stacked_regularizer_is_refused_where_it_would_be_ignored(function, arguments):
    with pytest.raises(rx.InputError, match=f"{function.__name__} takes none but data"):
        function(rx.VStack([M[:, :12], D]), DATA, *arguments)


def test_bounds_by_name_and_the_parts_of_a_robust_fit():
    fit = rx.gauss_newton(F, SETS, 0, bounds={"field": (-0.1, 0.2)})
    limits = np.repeat([[-0.1, -np.inf], [0.2, np.inf]], [12, 2], axis=1)
    expected = scipy.optimize.lsq_linear(M, DATA, tuple(limits), method="bvls").x
    np.testing.assert_allclose(fit.x, expected, atol=1e-6)
    robust = rx.least_absolute(F, SETS)
    np.testing.assert_array_equal(robust.part("delay"), robust.x[12:])


@pytest.mark.parametrize("solver", [rx.lsqr, rx.cgls, rx.lanczos, rx.gcr])
def test_the_effective_covariance_is_the_inverse_on_the_subspace(solver):
    result, H = solver(M, DATA, damp=0.5, niter=6), M.T @ M + 0.25 * np.eye(14)
    Z = result.model_basis
    expected = Z @ np.linalg.solve(Z.T @ H @ Z, Z.T)
    np.testing.assert_allclose(result.effective_covariance.todense(), expected, atol=1e-12)


def test_cgls_has_a_bidiagonal_factor():
    result = rx.cgls(M, DATA, niter=6)
    B = result.bidiagonal
    np.testing.assert_array_equal(B, np.tril(np.triu(B), 1))
    np.testing.assert_allclose(M @ result.model_basis, result.data_basis @ B, atol=1e-12)


def test_appraise_warns_of_a_misfit_that_is_too_high_for_the_weights(rng):
    G = rng.normal(size=(400, 20))
    data = G @ rng.normal(size=20) + rng.normal(size=400)
    for weights in (7, 1.5):
        result = rx.lsqr(G, data, weights=weights)
        assert result.chi2 == pytest.approx(np.mean((weights * (G @ result.x - data)) ** 2))
        with pytest.warns(rx.ResolvexWarning, match=r"χ² is .* expect 0\.95"):
            rx.appraise(result)
    for weights in (1, 0.1):
        assert "0.95 is expected" in repr(rx.appraise(rx.lsqr(G, data, weights=weights)))
    assert "No weights were given" in repr(rx.appraise(rx.lsqr(G, 7 * data)))
