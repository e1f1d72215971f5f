import pickle

import numpy as np
import problems
import pylops
import pytest
import scipy.sparse.linalg
from contract import assert_close, assert_operator_contract

import resolvex_ops as rx
from resolvex_ops.core import memory
from resolvex_ops.core.limits import LIMITS

BUILDERS = {
    "pseudoinverse": rx.truncated_svd,
    "truncated": lambda Op, **options: rx.truncated_svd(Op, 3, **options),
    "damped": lambda Op, **options: rx.damped_inverse(Op, 0.3, **options),
    "adjoint": rx.adjoint_inverse,
    "backprojection": rx.backprojection,
    "backus_gilbert": rx.backus_gilbert,
}
every_inverse = pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)
every_shape = pytest.mark.parametrize("shape", [(40, 24), (24, 40)], ids=["tall", "wide"])
real_and_complex = pytest.mark.parametrize("complex_values", [False, True], ids=["real", "complex"])


@pytest.fixture(params=["dense", "matrix-free"])
def both_routes(request, monkeypatch):
    if request.param == "matrix-free":
        monkeypatch.setattr(LIMITS, "svd_work", 0)


def entries(X):
    return X.matmat(np.eye(X.shape[1]))


def rays(**options):
    survey = problems.small()
    return rx.RayPath(survey.grid, survey.sources, survey.receivers, **options)


@every_shape
@real_and_complex
def test_full_rank_gives_the_pseudoinverse(rng, shape, complex_values):
    M = problems.random_matrix(rng, *shape, rank=15, complex_values=complex_values)
    for X in (rx.truncated_svd(M), rx.truncated_svd(M, 20), rx.damped_inverse(M, 0)):
        assert_close(entries(X), np.linalg.pinv(M, 1e-10))


@every_shape
@real_and_complex
@pytest.mark.parametrize("scale", [1, 1e-30])
@pytest.mark.usefixtures("both_routes")
def test_truncation_keeps_the_largest_singular_values(rng, shape, complex_values, scale):
    M = scale * problems.random_matrix(rng, *shape, complex_values=complex_values)
    u, s, vh = np.linalg.svd(M)
    assert_close(entries(rx.truncated_svd(M, 5)), vh[:5].conj().T / s[:5] @ u[:, :5].conj().T)


@pytest.mark.usefixtures("both_routes")
@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-8), ("float32", 1e-5)])
def test_rounding_errors_are_not_inverted(rng, dtype, tolerance):
    M = problems.random_matrix(rng, 60, 40, rank=4)
    assert_close(entries(rx.truncated_svd(M.astype(dtype), 8)), np.linalg.pinv(M, 1e-10), tolerance)


@every_shape
@real_and_complex
@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.usefixtures("both_routes")
def test_weighted_and_damped_inverses_solve_the_normal_equations(
    rng, shape, complex_values, correlated
):
    M = problems.random_matrix(rng, *shape, complex_values=complex_values)
    weights = rng.uniform(0.5, 2, len(M))
    W = np.diag(weights) + (0.2j if complex_values else 0.2) * correlated * np.eye(len(M), k=1)
    weights, A = W if correlated else weights, W @ M
    expected = np.linalg.solve(A.conj().T @ A + 0.09 * np.eye(shape[1]), A.conj().T @ W)
    X = rx.damped_inverse(M, 0.3, weights=weights)
    assert_close(entries(X), expected)
    assert_close(entries(X.H), expected.conj().T)
    assert_close(entries(rx.truncated_svd(M, weights=weights)), np.linalg.pinv(A) @ W)
    scaled = A.conj().T @ W / np.linalg.norm(A, 2) ** 2
    assert_close(entries(rx.adjoint_inverse(M, weights=weights)), scaled)


def test_a_solve_that_falls_short_warns(rng, monkeypatch):
    monkeypatch.setattr(LIMITS, "svd_work", 0)
    X = rx.damped_inverse(problems.random_matrix(rng, 60, 60, condition=1e9), 0)
    with pytest.warns(rx.ResolvexWarning, match="did not converge.*raise damp"):
        X @ rng.normal(size=60)


@pytest.mark.parametrize("few_entries", [0, 1e9], ids=["summed", "read"])
def test_backprojection_is_a_weighted_mean_along_rays(rng, monkeypatch, few_entries):
    monkeypatch.setattr(LIMITS, "signed_entries", few_entries)
    M = problems.medium().F
    w = rng.uniform(0.5, 2, len(M))
    assert_close(entries(rx.backprojection(M)), (M / M.sum(axis=0)).T / M.sum(axis=1))
    X = rx.backprojection(M, weights=w)
    assert_close(entries(X), (M / (w**2 @ M)).T * w**2 / M.sum(axis=1))
    assert_close(X @ M.sum(axis=1), np.ones(128))


@every_shape
@real_and_complex
def test_backprojection_sums_sizes_where_entries_have_signs(
    rng, monkeypatch, shape, complex_values
):
    monkeypatch.setattr(LIMITS, "signed_entries", 0)
    M = problems.random_matrix(rng, *shape, complex_values=complex_values)
    expected = (M.conj() / abs(M).sum(axis=0)).T / abs(M).sum(axis=1)
    assert_close(entries(rx.backprojection(M)), expected)
    monkeypatch.setattr(LIMITS, "summed_entries", 100)
    with pytest.raises(rx.InputError, match="use adjoint_inverse"):
        rx.backprojection(M)


@real_and_complex
@pytest.mark.parametrize("damp", [0, 0.7])
@pytest.mark.usefixtures("both_routes")
def test_backus_gilbert_matches_the_textbook_formula(rng, complex_values, damp):
    grid = rx.Grid((5, 4), (2, 0.5), origin=1e6)
    M = problems.random_matrix(rng, 12, 20, complex_values=complex_values)
    w = rng.uniform(0.5, 2, 12)
    centers = np.stack(np.meshgrid(*grid.centers, indexing="ij"), axis=-1).reshape(-1, 2)
    expected, sums = np.zeros((20, 12), M.dtype), M.sum(axis=1)
    for cell in (0, 7, 19):
        squares = np.sum((centers - centers[cell]) ** 2, axis=1)
        row = np.linalg.solve(M * squares @ M.conj().T + np.diag((damp / w) ** 2), sums).conj()
        expected[cell] = row / (row @ sums)
    for cells in ([19, 0, 7, 7], expected.any(axis=1).reshape(5, 4)):
        X = rx.backus_gilbert(M, cells, damp=damp, weights=w, grid=grid)
        assert_close(entries(X), expected, 1e-7)


def test_backus_gilbert_trades_spread_for_variance():
    F = rays()
    squares = np.sum((np.indices((4, 4)).reshape(2, -1).T - (1, 1)) ** 2, axis=1)
    rows = np.array([entries(rx.backus_gilbert(F, damp=damp))[5] for damp in (0, 1, 10)])
    kernels = rows @ problems.small().F
    assert_close(kernels.sum(axis=1), np.ones(3))
    assert np.all(np.diff(kernels**2 @ squares) > 0)
    assert np.all(np.diff(np.sum(rows**2, axis=1)) < 0)


def test_backus_gilbert_resolves_perfectly_where_that_is_possible(rng):
    M = problems.random_matrix(rng, 30, 10)
    assert_close(entries(rx.backus_gilbert(M)), np.linalg.pinv(M))
    assert_close(entries(rx.backus_gilbert([[2.0]])), [[0.5]])


@every_inverse
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_inverses_are_operators_that_keep_shapes(build, dtype):
    F = rays(dtype=dtype)
    X = build(F)
    assert_operator_contract(X)
    assert X.dtype == dtype
    assert (X @ F @ np.ones((4, 4))).shape == (4, 4)
    assert (F @ X @ np.ones(16)).shape == (16,)
    assert_close(entries(X), entries(build(rays())), 1e-4)


@every_inverse
def test_a_real_model_sees_each_complex_datum_as_two(rng, build):
    M = problems.random_matrix(rng, 9, 14, complex_values=True)
    F = pylops.MatrixMult(M, dtype=complex).toreal(forw=False, adj=True)
    F.clinear = False
    w, d = rng.uniform(0.5, 2, 9), rng.normal(size=9) + 1j * rng.normal(size=9)
    X, stacked = build(F, weights=w), build(np.vstack([M.real, M.imag]), weights=np.tile(w, 2))
    x = X @ d
    assert x.dtype == float
    assert not X.clinear
    assert_close(x, stacked @ np.concatenate([d.real, d.imag]))
    assert_close(np.vdot(X.H @ x, d).real, x @ x)
    assert_close((X.todense() @ d).real, x)
    assert_close(pickle.loads(pickle.dumps(X)) @ d, x)


@every_inverse
@pytest.mark.usefixtures("both_routes")
def test_uncovered_cells_empty_rays_and_unweighted_data_get_zero(build):
    M = problems.small().F.copy()
    M[:, 6], M[3] = 0, 0
    X = entries(build(scipy.sparse.linalg.aslinearoperator(M), weights=np.arange(16) != 9))
    assert np.abs(X).max() > 0.01
    assert max(np.abs(X[6]).max(), np.abs(X[:, [3, 9]]).max()) < 1e-14
    assert not entries(build(np.zeros((16, 20)))).any()


@every_inverse
def test_faulty_operators_and_weights_are_refused(rng, build):
    M = rng.normal(size=(8, 6))
    wrong = scipy.sparse.linalg.LinearOperator(M.shape, lambda x: M @ x, lambda y: 2 * M.T @ y)
    with pytest.raises(rx.InputError, match="adjoint"):
        build(wrong)
    with pytest.raises(rx.InputError, match="NaN"):
        build(pylops.Diagonal(np.array([1, np.nan, 2, 3])))
    with pytest.raises(rx.InputError, match=r"weights\[1\]"):
        build(M, weights=[1, -1, 1, 1, 1, 1, 1, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rx.truncated_svd(np.eye(4), 5), "rank is 5.*only 4"),
        (lambda: rx.truncated_svd(np.eye(4), 0), "rank must"),
        (lambda: rx.damped_inverse(np.eye(4), -1), "damp must"),
        (lambda: rx.backprojection(np.eye(4), weights=np.eye(4)), "not an operator"),
        (lambda: rx.backus_gilbert(np.eye(4), [1, 4]), r"cells\[1\] is 4"),
        (lambda: rx.backus_gilbert(np.eye(4), [[1, 2]]), "ravel_multi_index"),
        (lambda: rx.backus_gilbert(np.eye(4), grid=rx.Grid(5, 1)), "grid has 5 cells"),
        (lambda: rx.backus_gilbert(rx.FirstDifference(rx.Grid(5, 1))), "constant model"),
        (lambda: rx.truncated_svd(pylops.Identity(10**6)), "dense SVD.*TB.*give a rank"),
        (lambda: rx.truncated_svd(pylops.Identity(10**6), 10**5), "lower the rank"),
        (lambda: rx.backus_gilbert(pylops.Identity(10**6)), "choose fewer cells"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises(rx.InputError, match=message):
        call()


def test_short_of_memory_the_damped_inverse_goes_matrix_free(monkeypatch):
    M = problems.small().F
    expected = entries(rx.damped_inverse(M, 1))
    monkeypatch.setattr(memory, "available_bytes", lambda: 1000)
    assert_close(entries(rx.damped_inverse(M, 1)), expected)
