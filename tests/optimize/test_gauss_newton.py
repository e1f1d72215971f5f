import numpy as np
import pytest
import scipy.optimize
import scipy.sparse.linalg

import resolvex_ops as rx

T = np.linspace(0, 4, 60)
STATIONS, CELLS = np.linspace(0, 100, 40), np.linspace(0, 100, 30)
D = np.diff(np.eye(30), axis=0)


def decay(x):
    """A damped oscillation, whose parameters differ in size by 10⁹."""
    amplitude, rate, frequency = x
    envelope, phase = np.exp(-1e3 * rate * T), frequency * T
    wave = envelope * np.cos(phase)
    slopes = wave, -1e3 * T * amplitude * wave, -T * amplitude * envelope * np.sin(phase)
    return amplitude * wave, np.column_stack(slopes)


def gravity(depths):
    """The attraction of a basin's columns, with a Jacobian that offers only products."""
    across = (STATIONS[:, None] - CELLS) ** 2 + 1
    J = 2 * depths / (across + depths**2)
    operator = scipy.sparse.linalg.LinearOperator(J.shape, J.__matmul__, J.T.__matmul__)
    return np.log1p(depths**2 / across).sum(axis=1), operator


def dense(J):
    return J @ np.eye(J.shape[1])


WAVE = decay([2e6, 7e-4, 3])[0] + np.random.default_rng(1).normal(0, 2e4, 60)
START = np.array([1e6, 1e-3, 2.5])
BASIN = 3 + 6 * np.exp(-(((CELLS - 45) / 15) ** 2))
FIELD = gravity(BASIN)[0] + np.random.default_rng(2).normal(0, 0.05, 40)
TIGHT = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}


def basin_by_scipy(strength, damp=0.0, prior=0.0, **options):
    L = np.vstack([strength * D, damp * np.eye(30)])
    return scipy.optimize.least_squares(
        lambda x: np.append(20 * (gravity(x)[0] - FIELD), L @ (x - prior)),
        np.full(30, 5.0),
        lambda x: np.vstack([20 * dense(gravity(x)[1]), L]),
        **TIGHT | options,
    )


@pytest.mark.parametrize("loss", ["squared", "huber", "cauchy"])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, [1.8e6, 1, 2.9])], ids=["free", "bound"])
def test_a_few_parameters_match_scipy(loss, bounds):
    data = WAVE + 5e5 * (np.arange(60) % 17 == 3)
    fit = rx.gauss_newton(decay, data, START, weights=1 / 2e4, bounds=bounds, loss=loss)
    best = scipy.optimize.least_squares(
        lambda x: (decay(x)[0] - data) / 2e4,
        START,
        lambda x: decay(x)[1] / 2e4,
        bounds,
        x_scale=START,
        max_nfev=5000,
        loss="linear" if loss == "squared" else loss,
        f_scale={"huber": 1.345, "cauchy": 2.385}.get(loss, 1),
        **TIGHT,
    )
    assert fit.converged and fit.stop == "converged" and "converged" in repr(fit)
    np.testing.assert_allclose(fit.x, best.x, 1e-5)
    assert fit.history.misfit[-1] == pytest.approx(np.mean(best.fun**2), rel=1e-4)
    assert len(fit.history.misfit) == fit.niter + 1


@pytest.mark.filterwarnings("ignore:χ² is")  # the bounds keep the model from the data
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (3.2, 8)], ids=["free", "bound"])
def test_a_regularized_model_and_its_appraisal_match_dense_algebra(bounds, tmp_path):
    options = {"damp": 0.1, "prior": 4, "bounds": bounds}
    fit = rx.gauss_newton(gravity, FIELD, np.full(30, 5), weights=20, regularizer=2 * D, **options)
    best = basin_by_scipy(2, **options)
    np.testing.assert_allclose(fit.x, best.x, 1e-6)
    appraisal = rx.appraise(fit)
    covariance = np.linalg.inv(best.jac.T @ best.jac)
    np.testing.assert_array_equal(appraisal.x, fit.x)
    np.testing.assert_allclose(appraisal.std, covariance.diagonal() ** 0.5, 1e-5)
    appraisal.save(tmp_path / "maps")
    loaded = rx.Appraisal.load(tmp_path / "maps", fit)
    assert loaded.variance(np.ones(30)) == pytest.approx(covariance.sum(), rel=1e-4)


def test_the_strength_is_searched_and_the_model_is_its_minimum():
    fit = rx.gauss_newton(
        gravity, FIELD, np.full(30, 5), weights=20, regularizer=D, target_misfit=1
    )
    assert fit.converged and fit.stop == "misfit reached"
    assert np.mean((20 * (gravity(fit.x)[0] - FIELD)) ** 2) == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(fit.x, basin_by_scipy(fit.strength).x, 1e-5)


def test_a_target_that_cannot_be_met_is_said_to_be(rng):
    F, data = rng.normal(size=(90, 30)), rng.normal(size=90)
    with pytest.warns(rx.ResolvexWarning, match="stopped improving"):
        assert not rx.gauss_newton(F, data, 0, regularizer=D, target_misfit=0.1).converged
    with pytest.warns(rx.ResolvexWarning, match="overstated"):
        rx.gauss_newton(F, data, 0, regularizer=D, target_misfit=10)


def test_total_variation_with_an_absolute_loss_matches_a_linear_program(rng):
    F = np.exp(-(((STATIONS[:, None] - CELLS) / 6) ** 2))
    data = F @ (CELLS > 40) + rng.laplace(0, 0.05, 40)
    fit = rx.gauss_newton(
        F, data, 0, weights=20, regularizer=9 * D, loss="absolute", penalty_norm=1
    )
    A, b = np.vstack([20 * F, 9 * D]), np.append(20 * data, np.zeros(29))
    least = -scipy.optimize.linprog(-b, A_eq=A.T, b_eq=np.zeros(30), bounds=(-1, 1)).fun
    assert fit.converged
    assert abs(A @ fit.x - b).sum() == pytest.approx(least, rel=2e-4)


def test_many_bounded_unknowns_match_scipy(rng):
    grid = rx.Grid((15, 16), 1)
    F, L = rng.normal(size=(100, 240)), rx.FirstDifference(grid)
    data = F @ np.maximum(rng.normal(size=240), 0)
    fit = rx.gauss_newton(F, data, np.ones(grid.shape), regularizer=L, bounds=(0, None))
    A, b = np.vstack([F, L.todense()]), np.pad(data, (0, L.shape[0]))
    np.testing.assert_allclose(fit.x, scipy.optimize.nnls(A, b)[0].reshape(15, 16), atol=1e-5)


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_linear_operator_gives_the_shortest_solution(rng, dtype):
    F = (rng.normal(size=(10, 30)) * np.geomspace(1, 30, 30)).astype(dtype)
    F += 1j * rng.normal(size=F.shape) if dtype is complex else 0
    data = F @ np.ones(30)
    np.testing.assert_allclose(rx.gauss_newton(F, data, 0).x, np.linalg.pinv(F) @ data, atol=1e-8)


def test_a_real_model_fits_complex_data_with_gaps():
    def wave(x):
        values = x[0] * np.exp(1j * x[1] * T)
        return values, np.column_stack([values / x[0], 1j * T * values])

    data = np.where(T < 3, wave([2, 1.3])[0], np.nan)
    fit = rx.gauss_newton(wave, data, [1, 1], weights=1.0 * (T < 3))
    np.testing.assert_allclose(fit.x, [2, 1.3], 1e-10)
    J = wave(fit.x)[1][T < 3]
    expected = np.linalg.inv((J.conj().T @ J).real).diagonal() ** 0.5
    np.testing.assert_allclose(rx.appraise(fit).std, expected, 1e-8)


@pytest.mark.parametrize("raises", [False, True])
def test_a_trial_model_that_fails_shortens_the_step(raises):
    def logarithm(x):
        if raises and x[0] <= 0:
            raise ValueError("outside the domain")
        return np.log(x), np.diag(1 / x)

    assert rx.gauss_newton(logarithm, [-5.0], [10.0]).x == pytest.approx(np.exp(-5))
    with np.errstate(all="ignore"), pytest.raises(ValueError, match=r"domain|must be finite"):
        rx.gauss_newton(logarithm, [-5.0], [-1.0])


@pytest.mark.parametrize("factors", [-1, 2, 0, (1, 1, -1), (1, 0.5, 1)])
def test_a_wrong_jacobian_is_named(factors):
    with pytest.warns(rx.ResolvexWarning, match="jacobian says"):
        fit = rx.gauss_newton(lambda x: (decay(x)[0], decay(x)[1] * factors), WAVE, START)
    assert not fit.converged


def bent_rays(delay_factor=1.0, slowness_factor=1.0):
    """Times from a finer grid, and a physics whose ray matrix is only roughly its derivative."""
    grid, fine, rng = rx.Grid((12, 18), 4.0), rx.Grid((24, 36), 2.0), np.random.default_rng(3)
    depths, (shot, geophone) = np.linspace(2, 70, 10), np.indices((10, 10)).reshape(2, -1)
    ends = np.c_[0 * shot, depths[shot]], np.c_[0 * shot + 48, depths[geophone]]
    truth = 0.4 + rx.Matern(fine, 0.025, (40, 10), smoothness=1.5).samples(1, rng=rng)[0]
    times = rx.RayPath(fine, *ends, velocity=1 / truth).times + rng.normal(0, 0.1, 100)

    def forward(model):
        rays = rx.RayPath(grid, *ends, velocity=1 / model[: grid.size])
        blocks = {"slowness": slowness_factor * rays, "delay": delay_factor * np.eye(10)[shot]}
        return rays.times + model[grid.size :][shot], rx.HStack(blocks)

    start = {"slowness": np.full(grid.shape, 0.4), "delay": np.zeros(10)}
    covariance = {"slowness": rx.Matern(grid, 0.025, (40, 10), smoothness=1.5), "delay": 0.01}
    return (forward, times, start), {"weights": 10, "prior": start}, covariance


@pytest.mark.parametrize("form", ["covariance", "regularizer", "search"])
def test_bent_rays_converge_although_their_matrix_is_rough(form):
    arguments, options, covariance = bent_rays()
    if form == "covariance":
        options["prior_covariance"] = covariance
    else:
        D = rx.FirstDifference(covariance["slowness"].grid)
        options |= {"regularizer": {"slowness": 100 * D}, "damp": {"delay": 10}}
    fit = rx.gauss_newton(*arguments, target_misfit=1 if form == "search" else None, **options)
    assert fit.converged
    assert fit.chi2 == pytest.approx(1, abs=0.01) if form == "search" else fit.chi2 < 1.3


@pytest.mark.parametrize("factors", [(1.3, 1), (1, 1.3)])
def test_a_fault_in_one_part_of_a_rough_jacobian_is_named(factors):
    arguments, options, covariance = bent_rays(*factors)
    with pytest.warns(rx.ResolvexWarning, match="jacobian says"):
        rx.gauss_newton(*arguments, prior_covariance=covariance, niter=3, **options)


def test_limits_callbacks_and_interrupts():
    assert rx.gauss_newton(decay, WAVE, START, niter=2).stop == "iteration limit"
    assert rx.gauss_newton(decay, WAVE, START, callbacks=lambda x: True).niter == 1
    early = rx.gauss_newton(decay, WAVE, START, weights=1 / 2e4, target_misfit=20)
    assert early.history.misfit[-1] <= 20 < early.history.misfit[-2]

    def interrupt(x):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        rx.gauss_newton(decay, WAVE, START, callbacks=interrupt)
    assert caught.value.result.stop == "interrupted"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (2, 1)}, "above the upper bound"),
        ({"bounds": (0, [1, 2])}, r"bounds\[1\] has 2 values"),
        ({"bounds": 3}, "bounds must be"),
        ({"loss": "l1"}, "loss must be one of"),
        ({"loss_scale": 2}, "has no loss_scale"),
        ({"penalty_norm": 3}, "at most 2"),
        ({"penalty_norm": 1}, "rows of a regularizer"),
        ({"forward": lambda x: (decay(x)[0], decay(x)[1].T)}, "must have that shape"),
        ({"data": WAVE[1:]}, "data has 59 values"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises(rx.InputError, match=message):
        rx.gauss_newton(**{"forward": decay, "data": WAVE, "x0": START} | options)
