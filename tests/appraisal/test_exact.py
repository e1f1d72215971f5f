"""Exact appraisal against dense algebra."""

import numpy as np
import problems
import pylops
import pytest
import scipy.sparse

import resolvex_ops as rx
from resolvex_ops.appraisal.posterior import exact
from resolvex_ops.core import memory
from resolvex_ops.core.limits import LIMITS


def assert_close(actual, expected, tolerance=1e-8):
    np.testing.assert_allclose(
        np.ravel(actual), np.ravel(expected), 0, tolerance * np.abs(expected).max()
    )


def assert_matches(appraisal, F, W, L, real=False, tolerance=1e-8):
    part = np.real if real else np.asarray
    B = W @ F
    G = part(B.conj().T @ B)
    H = G + part(L.conj().T @ L)
    C = np.linalg.pinv(H, 1e-13, hermitian=True)
    bounded = np.abs(1 - (C @ H).diagonal()) < 1e-7
    assert np.array_equal(appraisal.unconstrained.ravel(), ~bounded)
    assert np.isposinf(appraisal.std.ravel()[~bounded]).all()
    if bounded.any():
        assert_close(appraisal.std.ravel()[bounded], C.diagonal().real[bounded] ** 0.5, tolerance)
    assert_close(appraisal.resolution, (C @ G).diagonal().real, tolerance)
    X = C @ B.conj().T
    assert_close(appraisal.noise_std, np.linalg.norm(X, axis=1), tolerance)
    data_resolution = F @ C @ B.conj().T @ W
    assert_close(appraisal.data_importance, data_resolution.diagonal().real, tolerance)
    assert appraisal.degrees_of_freedom == pytest.approx((C @ G).trace().real, rel=10 * tolerance)
    assert not appraisal.resolution_error.any() and not appraisal.std_error.any()

    rng = np.random.default_rng(1)
    models, data = rng.normal(size=(len(C), 3)), rng.normal(size=(len(F), 3))
    data = data * (1 + 2j) if np.iscomplexobj(F) else data
    assert_close(appraisal.covariance.matmat(models), C @ models, tolerance)
    assert_close(appraisal.model_resolution.matmat(models), C @ G @ models, tolerance)
    assert_close(appraisal.model_resolution.rmatmat(models), G @ C @ models, tolerance)
    predicted = F @ C @ part(B.conj().T @ W @ data)
    assert_close(appraisal.data_resolution.matmat(data), predicted, tolerance)
    returned = W.conj().T @ B @ C @ part(F.conj().T @ data)
    assert_close(appraisal.data_resolution.rmatmat(data), returned, tolerance)


def appraised(*args, **options):
    return rx.appraise(rx.lsqr(*args, niter=0, **options), method="exact", stopped=False)


@pytest.mark.parametrize("shape", [(5, 6), (16, 20)], ids=["model space", "data space"])
@pytest.mark.parametrize("field", ["real", "complex", "real model"])
@pytest.mark.parametrize("weighting", ["none", "vector", "operator"])
@pytest.mark.parametrize("damp", [0, 0.3])
def test_all_options_match_dense_algebra(rng, shape, field, weighting, damp):
    grid, rows = rx.Grid(shape, (1, 2)), 24
    F = 5 * problems.random_matrix(rng, rows, grid.size, complex_values=field != "real")
    vector = np.append(rng.uniform(0.5, 2, rows - 1), 0)
    matrix = np.eye(rows) + 0.1 * rng.normal(size=(rows, rows))
    weights, W = {
        "none": (None, np.eye(rows)),
        "vector": (vector, np.diag(vector)),
        "operator": (pylops.MatrixMult(matrix), matrix),
    }[weighting]
    parts = [0.7 * rx.FirstDifference(grid), rx.SecondDifference(grid)]
    real = field == "real model"
    appraisal = appraised(
        F,
        F @ rng.normal(size=grid.size),
        weights=weights,
        regularizer=parts,
        damp=damp,
        real_model=real,
    )
    L = np.vstack([*(part.todense() for part in parts), damp * np.eye(grid.size)])
    assert_matches(appraisal, F, W, L, real)
    assert appraisal.std.shape == shape and appraisal.grid == grid
    assert isinstance(appraisal._live.posterior, exact.DataSpace) == (grid.size > 200)


def crosswell(shape, stations):
    grid = rx.Grid(shape, 1)
    depths = np.linspace(2.2, shape[1] - 2.4, stations)
    ends = np.array([[(0, a), (shape[0], b)] for a in depths for b in depths])
    return grid, rx.RayPath(grid, ends[:, 0], ends[:, 1])


@pytest.mark.parametrize("shape", [(8, 12), (20, 26)], ids=["model space", "data space"])
@pytest.mark.parametrize("case", ["masked", "islands", "tilt", "no penalty", "one axis"])
def test_singular_problems_mark_cells_and_use_the_pseudoinverse(shape, case):
    grid, F = crosswell(shape, 7)
    active = np.ones(shape, bool)
    active[:, 0] = active[3, 5] = False
    if case == "islands":
        active[:, :2] = [True, False]
    D = {
        "tilt": rx.SecondDifference(grid),
        "no penalty": None,
        "one axis": rx.FirstDifference(grid, axis_weights=(1, 0)),
    }.get(case, rx.FirstDifference(grid, active=active))
    appraisal = appraised(F, np.ones(49), regularizer=D)
    L = np.zeros((1, grid.size)) if D is None else D.todense()
    assert_matches(appraisal, F.todense(), np.eye(49), L)
    assert appraisal.unconstrained.any()


@pytest.mark.parametrize("strength", [1e-2, 1, 1e3])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_do_not_matter(strength, unit):
    grid, F = crosswell((20, 26), 7)
    D = strength * rx.FirstDifference(grid)
    scaled = appraised(F, np.ones(49), weights=unit, regularizer=unit * D)
    assert_matches(scaled, F.todense(), unit * np.eye(49), unit * D.todense(), tolerance=1e-7)


def test_faint_damping_keeps_its_digits():
    F = scipy.sparse.eye_array(30, 300)
    std = appraised(F, np.ones(30), damp=1e-7).std
    np.testing.assert_allclose(std, np.where(np.arange(300) < 30, 1, 1e7), 1e-8)


@pytest.mark.parametrize("shape", [(8, 12), (20, 26)])
@pytest.mark.parametrize("kind", [rx.FirstDifference, rx.SecondDifference])
def test_single_precision(shape, kind):
    grid, F = crosswell(shape, 7)
    single = F.todense().astype(np.float32)
    D = 0.5 * kind(grid, dtype="float32")
    appraisal = appraised(single, np.ones(49, np.float32), regularizer=D)
    assert_matches(appraisal, F.todense(), np.eye(49), D.todense().astype(float), tolerance=1e-3)
    assert appraisal.std.dtype == appraisal.resolution.dtype == np.float32


@pytest.mark.parametrize("stack", [pylops.VStack, rx.VStack])
@pytest.mark.parametrize("shape", [(8, 12), (20, 26)])
def test_a_users_stack_needs_data_rows(stack, shape):
    grid, F = crosswell(shape, 7)
    D = 2 * rx.FirstDifference(grid)
    padded = np.append(np.ones(49), np.zeros(D.shape[0]))
    appraisal = appraised(stack([F, D]), padded, data_rows=49, weights=np.full(49, 3))
    assert_matches(appraisal, F.todense(), 3 * np.eye(49), D.todense())
    assert appraisal.grid == grid
    with pytest.warns(rx.ResolvexWarning, match="data_rows"):
        appraised(stack([F, D]), padded)


def test_closed_forms():
    np.testing.assert_allclose(rx.appraise(rx.lsqr(np.diag([1j, 2]), [1, 1])).std ** 2, [1, 0.25])
    np.testing.assert_allclose(rx.appraise(rx.lsqr(np.eye(2), [1, 0])).std, [1, 1])
    damped = rx.appraise(rx.lsqr(np.eye(3), [1, 2, 3], weights=2, damp=1))
    assert_close(damped.model_resolution.todense(), 0.8 * np.eye(3))
    assert_close(damped.covariance.todense(), 0.2 * np.eye(3))
    smooth = rx.appraise(rx.lsqr(np.eye(2), [1, 2], regularizer=[[-1, 1]]))
    assert_close(smooth.model_resolution.todense(), np.array([[2, 1], [1, 2]]) / 3)


def test_reference_problems():
    small, medium = problems.small(), problems.medium()
    resolution = rx.appraise(rx.lsqr(small.F, small.data)).resolution.reshape(4, 4)
    assert_close(resolution, np.tile([0.7, 0.8, 0.8, 0.7], (4, 1)))
    damped = rx.appraise(rx.lsqr(medium.F, medium.data, damp=1))
    assert damped.degrees_of_freedom == pytest.approx(88.354, abs=1e-3)


def test_a_dense_step_that_outgrows_memory_is_refused(monkeypatch):
    result = rx.lsqr(pylops.CausalIntegration(3000), np.ones(3000), niter=0)
    monkeypatch.setattr(memory, "available_bytes", lambda: 10**7)
    with pytest.raises(rx.InputError, match=r"needs 216 MB.*method='probe'"):
        rx.appraise(result, method="exact", stopped=False)


def test_one_datum_resolves_its_own_direction():
    F = np.array([[1.0, 2.0, -2.0]])
    assert_matches(appraised(F, [1.0]), F, np.eye(1), np.zeros((1, 3)))


@pytest.mark.parametrize("damp", np.geomspace(3e-7, 3e-5, 9))
def test_a_nearly_singular_problem_is_never_certain(rng, damp):
    rotation = np.linalg.qr(rng.normal(size=(40, 40))).Q
    appraisal = appraised(rotation[1:], np.ones(39), damp=damp)
    assert_close(appraisal.resolution, 1 - rotation[0] ** 2, 0.02)
    assert (appraisal.std >= 0.95 * abs(rotation[0]) / damp).all()


@pytest.mark.parametrize("kept", [True, False])
def test_model_space_reads_the_operator_once_if_it_can_keep_it(rng, monkeypatch, kept):
    if not kept:
        monkeypatch.setattr(LIMITS, "kept_entries", 0)
    F, L, calls = rng.normal(size=(230, 250)), np.diff(np.eye(250), axis=0), []
    Op = pylops.FunctionOperator(
        lambda x: calls.append(1) or F @ x, lambda y: calls.append(1) or F.T @ y, *F.shape
    )
    appraisal = appraised(Op, np.ones(230), regularizer=L)
    assert isinstance(appraisal._live.posterior, exact.ModelSpace)
    assert (len(calls) < 250) == kept
    assert_matches(appraisal, F, np.eye(230), L)


@pytest.mark.parametrize("method", ["exact", "probe"])
def test_data_that_the_regularizer_drowns_are_reported(method):
    grid, F = crosswell((8, 12), 7)
    result = rx.lsqr(F, np.ones(49), regularizer=1e12 * rx.FirstDifference(grid), niter=0)
    with pytest.warns(rx.ResolvexWarning, match="rounding hides them"):
        rx.appraise(result, method=method, stopped=False, rng=0)


@pytest.mark.parametrize("real", [False, True], ids=["complex", "real model"])
@pytest.mark.parametrize("rows", [12, 30])
def test_a_kept_operator_serves_complex_data_and_full_weights(rng, real, rows):
    F = 5 * problems.random_matrix(rng, rows, 20, complex_values=True)
    W, L = np.eye(rows) + 0.1 * rng.normal(size=(rows, rows)), np.diff(np.eye(20), axis=0)
    Op = pylops.FunctionOperator(F.dot, F.conj().T.dot, *F.shape, dtype=complex)
    options = {"weights": pylops.MatrixMult(W), "regularizer": L, "real_model": real}
    appraisal = appraised(Op, F @ np.ones(20), **options)
    assert appraisal._live.posterior._transposed is not None
    assert_matches(appraisal, F, W, L, real)
