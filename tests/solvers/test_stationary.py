"""Richardson, SIRT and ART against their closed forms."""

import numpy as np
import problems
import pylops
import pytest
from contract import assert_close
from scipy.sparse.linalg import aslinearoperator

import resolvex_ops as rx

SMALL = problems.small()


@pytest.mark.parametrize("damp", [0, 1])
def test_richardson_has_its_filter_factors(damp):
    U, s, Vt = np.linalg.svd(SMALL.F)
    U, s, Vt = U[:, :12], s[:12], Vt[:12]
    factors = (1 - (1 - 0.05 * (s**2 + damp**2)) ** 9) * s**2 / (s**2 + damp**2)
    result = rx.richardson(SMALL.F, SMALL.data, relaxation=0.05, damp=damp, niter=9)
    assert_close(result.x, Vt.T @ (factors / s * (SMALL.data @ U)))
    assert_close(result.effective_model_resolution.todense(), Vt.T * factors @ Vt)
    assert_close(result.effective_data_resolution.diagonal(), U**2 @ factors)
    assert result.model_basis is result.tridiagonal is None


def test_richardsons_default_step_is_the_inverse_square_norm():
    x = rx.richardson(SMALL.F, SMALL.data, niter=1).x
    assert_close(x, SMALL.data @ SMALL.F / 4.71151**2, 1e-4)


def test_too_long_a_step_is_named():
    with pytest.warns(rx.ResolvexWarning, match="relaxation"):
        assert rx.richardson(SMALL.F, SMALL.data, relaxation=0.1).stop == "breakdown"
    with pytest.raises(rx.InputError, match="below 2"):
        rx.art(SMALL.F, SMALL.data, relaxation=2)


def test_sirt_backprojects_and_ends_at_the_row_weighted_minimum():
    F = np.pad(SMALL.F, ((0, 1), (0, 1)))  # a ray of no length, and a cell with no ray
    data, root_lengths = np.append(SMALL.data, 0), np.sqrt(SMALL.F.sum(axis=1))
    first = (SMALL.data / SMALL.F.sum(axis=1)) @ SMALL.F / SMALL.F.sum(axis=0)
    assert_close(rx.sirt(F, data, niter=1).x, np.append(first, 0))
    result = rx.sirt(F, data, niter=5000)
    best = np.linalg.lstsq(SMALL.F / root_lengths[:, None], SMALL.data / root_lengths, 1e-10)[0]
    assert_close(SMALL.F @ result.x[:16], SMALL.F @ best)
    assert result.stop == "stagnated"
    assert "own misfit" in str(result)


@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
def test_art_is_kaczmarz(wrap):
    x = np.zeros(16)
    for _ in range(3):
        for row, datum in zip(SMALL.F, SMALL.data, strict=True):
            x += 0.8 * (datum - row @ x) / (row @ row) * row
    assert_close(rx.art(wrap(SMALL.F), SMALL.data, relaxation=0.8, niter=3).x, x)


def test_art_uses_rows_where_they_are_offered():
    F = rx.RayPath(SMALL.grid, SMALL.sources, SMALL.receivers)
    result = rx.art(F, SMALL.data, niter=2)
    assert F.rmatvec_count == 3
    assert_close(result.x.ravel(), rx.art(SMALL.F, SMALL.data, niter=2).x)


@pytest.mark.parametrize("field", ["real", "complex", "real model"])
def test_damped_art_reaches_the_tikhonov_model(field, rng):
    F = problems.random_matrix(rng, 12, 8, complex_values=field != "real")
    data, weights, prior = F @ rng.normal(size=8) + 0.1, rng.uniform(1, 2, 12), rng.normal(size=8)
    options = {"weights": weights, "damp": 0.5, "prior": prior, "real_model": field == "real model"}
    result = rx.art(F, data, niter=500, **options)
    assert result.converged
    assert_close(result.x, rx.lsqr(F, data, **options).x)


@pytest.mark.parametrize("solver", [rx.richardson, rx.sirt, rx.art])
@pytest.mark.parametrize("field", ["real", "complex", "real model"])
@pytest.mark.parametrize("damp", [0, 0.7])
@pytest.mark.filterwarnings("ignore:without damp, art")
def test_effective_operators_replay_the_solve(solver, field, damp, rng):
    F, data = rng.uniform(size=(9, 6)), rng.normal(size=9)
    if field != "real":
        F, data = F * (1 if solver is rx.sirt else np.exp(3j * F)), data + 1j * rng.normal(size=9)
    real_model = field == "real model"
    options = {"weights": rng.uniform(1, 2, 9), "damp": damp, "real_model": real_model, "niter": 4}
    if solver is rx.richardson:
        options |= {"relaxation": 0.01, "regularizer": rx.FirstDifference(rx.Grid(6, 1))}
    result = solver(F, data, **options)
    resolution = np.column_stack([solver(F, f.astype(data.dtype), **options).x for f in F.T])
    assert_close(result.effective_inverse @ data, result.x)
    assert_close(result.effective_model_resolution.diagonal(), resolution.diagonal())
    assert_close(result.effective_data_resolution @ data, F @ result.x)
    trace = result.effective_data_resolution.diagonal().sum()
    assert trace == pytest.approx(resolution.trace())
    flag = {"real": 0, "complex": 3, "real model": 1}[field]
    pylops.utils.dottest(result.effective_inverse, complexflag=flag)
    pylops.utils.dottest(result.effective_data_resolution, complexflag=3 if flag else 0)


def test_options_that_cannot_be_honoured_are_named(rng):
    D = rx.FirstDifference(SMALL.grid)
    with pytest.raises(rx.InputError, match="negative"):
        rx.sirt(SMALL.F - 0.01 * np.eye(16, k=5), SMALL.data)
    with pytest.raises(rx.InputError, match="negative"):
        rx.sirt(rng.normal(size=(20, 400)), np.ones(20))
    with pytest.raises(rx.InputError, match="regularizer"):
        rx.sirt(SMALL.F, SMALL.data, regularizer=D)
    with pytest.raises(rx.InputError, match="regularizer"):
        rx.art(SMALL.F, SMALL.data, regularizer=D)
    with pytest.warns(rx.ResolvexWarning, match="weights"):
        rx.art(SMALL.F, SMALL.data, weights=np.arange(1, 17))
    with pytest.warns(rx.ResolvexWarning, match="x0"):
        rx.art(SMALL.F, SMALL.data, damp=1, x0=1)
