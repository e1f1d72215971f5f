"""Solutions, factors and effective operators against dense algebra and SciPy."""

import tracemalloc

import numpy as np
import problems
import pytest
import scipy.sparse.linalg
from contract import assert_close

import resolvex_ops as rx

KRYLOV = [rx.lsqr, rx.cgls, rx.lanczos, rx.modified_lsqr]
SUBSPACE = [*KRYLOV, rx.conjugate_directions, rx.gcr]
SMALL, MEDIUM = problems.small(), problems.medium()


def normal(rng, shape, is_complex):
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)


def test_reference_problems():
    for survey, rank, energy in [(SMALL, 12, 71.2222), (MEDIUM, 114, 2490.0964)]:
        result = rx.lsqr(survey.F, survey.data)
        assert result.niter == rank
        assert result.diagnostics.trace[-1] == pytest.approx(energy, abs=1e-4)
    result = rx.lsqr(rx.RayPath(SMALL.grid, SMALL.sources, SMALL.receivers), SMALL.data)
    assert np.sqrt(result.ritz_values[[-1, 0]]) == pytest.approx([4.71151, 0.54840], abs=1e-5)
    expected = np.tile([0.7, 0.8, 0.8, 0.7], (4, 1))
    assert_close(result.effective_model_resolution.diagonal(), expected)
    damped = rx.lsqr(MEDIUM.F, MEDIUM.data, damp=1, rtol=0)
    assert damped.effective_model_resolution.diagonal().sum() == pytest.approx(88.354, abs=1e-3)


@pytest.mark.parametrize("solver", SUBSPACE)
def test_line(solver):
    grid, sampling, data = problems.line()
    x = solver(sampling, data, regularizer=0.3 * rx.FirstDifference(grid)).x
    assert x[[0, 35, 79]] == pytest.approx([1.266452, 0.507768, 1.898110], abs=1e-6)


@pytest.mark.parametrize("solver", SUBSPACE)
def test_a_krylov_space_that_ends_early_is_seen_to(solver):
    result = solver(SMALL.F, SMALL.F @ np.ones(16))
    assert (result.niter, result.converged) == (3, True)
    assert_close(result.data_basis.T @ result.data_basis, np.eye(result.data_basis.shape[1]))


@pytest.mark.parametrize("solver", SUBSPACE)
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(("rows", "columns", "rank"), [(40, 15, 15), (15, 40, 15), (30, 25, 12)])
def test_iterates_are_scipys(solver, is_complex, rows, columns, rank, rng):
    F = problems.random_matrix(rng, rows, columns, rank, is_complex, condition=4)
    data = normal(rng, rows, is_complex)
    result = solver(F, data, keep_iterates=True)
    for k in range(1, 8):
        expected = scipy.sparse.linalg.lsqr(F, data, atol=0, btol=0, conlim=0, iter_lim=k)[0]
        assert_close(result.iterates[k], expected)
    assert result.converged
    assert_close(result.x, np.linalg.pinv(F, 1e-10) @ data)


class Everything:
    """A problem with every option set, and its dense real or complex form."""

    def __init__(self, rng, field, weighting):
        m, n, self.real_model = 22, 12, field == "real model"
        in_data, in_model = field != "real", field == "complex"
        self.F, self.data = normal(rng, (m, n), in_data), normal(rng, m, in_data)
        weights = rng.uniform(0.5, 2, m) * (np.arange(m) != 3 if weighting == "gap" else 1)
        self.W = np.diag(weights)
        if weighting == "matrix":
            weights = self.W = self.W + 0.1 * normal(rng, (m, m), in_data)
        D, extra = 0.7 * rx.FirstDifference(rx.Grid((3, 4), 1)), rng.normal(size=(2, n))
        prior, self.x0 = normal(rng, n, in_model), normal(rng, n, in_model)
        self.options = {
            "weights": weights,
            "regularizer": [D, extra],
            "damp": 0.3,
            "prior": prior,
            "x0": self.x0.reshape(3, 4),
            "real_model": self.real_model,
        }
        L = np.vstack([D.todense(), extra, 0.3 * np.eye(n)])
        self.A = np.vstack([self.W @ self.F, L])
        self.b = np.concatenate([self.W @ self.data, L @ prior])
        root = normal(rng, (n, n), in_model)
        self.S = np.eye(n) + 0.1 * root @ root.conj().T

    def inner(self, left, right):
        product = left.conj().T @ right
        return product.real if self.real_model else product

    def conjugate_directions(self, k, S):
        """P and Q = AP for the k-th Krylov space, from its definition."""
        Z = np.linalg.qr(S @ self.inner(self.A, self.b - self.A @ self.x0)[:, None]).Q
        for _ in range(k - 1):
            Z = np.linalg.qr(np.column_stack([Z, S @ self.inner(self.A, self.A @ Z[:, -1])])).Q
        upper = np.linalg.cholesky(self.inner(self.A @ Z, self.A @ Z)).conj().T
        P = Z @ np.linalg.inv(upper)
        return P, self.A @ P


VARIANTS = [(s, False) for s in SUBSPACE] + [(s, True) for s in KRYLOV]


@pytest.mark.parametrize(("solver", "preconditioned"), VARIANTS)
@pytest.mark.parametrize("field", ["real", "complex", "real model"])
@pytest.mark.parametrize("weighting", ["vector", "gap", "matrix"])
def test_all_options_together(solver, preconditioned, field, weighting, rng):
    p = Everything(rng, field, weighting)
    S = p.S if preconditioned else np.eye(12)
    full = solver(p.F, p.data, **p.options, **({"preconditioner": S} if preconditioned else {}))
    H = p.inner(p.A, p.A)
    assert full.converged
    assert full.x.shape == (3, 4)
    assert_close(full.x.ravel(), np.linalg.solve(H, p.inner(p.A, p.b)))
    assert_close(full.operator.todense(), p.A)
    true_resolution = np.linalg.solve(H, p.inner(p.W @ p.F, p.W @ p.F))
    assert_close(full.effective_model_resolution.todense(), true_resolution)

    result = full.at(5)
    P, Q = p.conjugate_directions(5, S)
    x = p.x0 + P @ p.inner(Q, p.b - p.A @ p.x0)
    assert_close(result.x.ravel(), x)
    residual, count = p.b - p.A @ x, 21 if weighting == "gap" else 22
    count *= 2 if field == "real model" else 1
    assert result.history.misfit[5] == pytest.approx(np.linalg.norm(residual[:22]) ** 2 / count)
    assert result.history.penalty[5] == pytest.approx(np.linalg.norm(residual[22:]) ** 2 / count)
    assert result.history.gradient_norm[5] == pytest.approx(np.linalg.norm(p.inner(p.A, residual)))

    def X(data):
        return P @ p.inner(Q[:22], p.W @ data)

    probes = normal(rng, (22, 3), field != "real")
    resolution = X(p.F) @ P @ np.linalg.pinv(P)
    assert_close(result.effective_inverse.matmat(probes), X(probes))
    assert_close(result.effective_data_resolution.matmat(probes), p.F @ X(probes))
    assert_close(result.effective_model_resolution.todense(), resolution)
    assert_close(result.effective_model_resolution.diagonal().ravel(), resolution.diagonal())
    if not p.real_model:
        assert_close(result.effective_data_resolution.diagonal(), (p.F @ X(np.eye(22))).diagonal())

    for each in (result, full):
        Z, U = each.model_basis, each.data_basis
        assert_close(p.inner(Z, np.linalg.solve(S, Z)), np.eye(each.niter))
        assert_close(p.inner(U, U), np.eye(U.shape[1]))
        if solver in KRYLOV:
            assert_close(each.tridiagonal, p.inner(p.A @ Z, p.A @ Z).real)
            assert_close(each.ritz_values, np.linalg.eigvalsh(each.tridiagonal))
        if solver in (rx.lsqr, rx.modified_lsqr, rx.cgls):
            assert_close(p.A @ Z, U @ each.bidiagonal)
        else:
            assert each.bidiagonal is None


def test_shapes_of_the_factors():
    lower = rx.lsqr(MEDIUM.F, MEDIUM.data, niter=6)
    assert np.array_equal(lower.bidiagonal != 0, np.eye(7, 6) + np.eye(7, 6, -1))
    assert_close(lower.data_basis[:, 0], MEDIUM.data / np.linalg.norm(MEDIUM.data))

    upper = rx.modified_lsqr(MEDIUM.F, MEDIUM.data, niter=6)
    Q, q1 = upper.bidiagonal, np.linalg.norm(MEDIUM.F.T @ MEDIUM.data)
    assert np.array_equal(Q != 0, np.eye(6) + np.eye(6, k=1))
    products = np.cumprod([q1, *-Q.diagonal(1)]) / np.cumprod(Q.diagonal())
    assert_close(MEDIUM.data @ upper.data_basis, products)

    result = rx.lanczos(MEDIUM.F, MEDIUM.data, niter=6)
    assert_close(q1 * result.model_basis @ np.linalg.inv(result.tridiagonal)[:, 0], result.x)


def test_lsqr_bases_stay_orthonormal_as_the_residual_vanishes():
    result = rx.lsqr(MEDIUM.F, MEDIUM.F @ MEDIUM.model.ravel())
    U = result.data_basis
    assert_close(U.T @ U, np.eye(result.niter + 1))
    assert_close(MEDIUM.F @ result.model_basis, U @ result.bidiagonal)


@pytest.mark.parametrize("solver", SUBSPACE)
@pytest.mark.parametrize("damp", [0, 1.5])
@pytest.mark.parametrize("is_complex", [False, True])
def test_diagonals_need_no_basis(solver, damp, is_complex, rng):
    F, data = normal(rng, (40, 30), is_complex), normal(rng, 40, is_complex)
    options = {"damp": damp, "weights": rng.uniform(1, 2, 40), "niter": 8}
    kept = solver(F, data, **options)
    summed = solver(F, data, **options, keep_basis=False, keep_iterates=[4])
    for name in ("effective_model_resolution", "effective_data_resolution"):
        for k in (4, 8):
            expected = getattr(kept.at(k), name).diagonal()
            assert_close(getattr(summed.at(k), name).diagonal(), expected)
    for ask in (
        lambda: summed.model_basis,
        lambda: summed.effective_inverse,
        lambda: summed.effective_model_resolution @ np.ones(30),
        lambda: summed.at(3),
        lambda: solver(F, data, regularizer=np.eye(30), keep_basis=False).effective_data_resolution,
    ):
        with pytest.raises(rx.InputError, match="keep_basis=True"):
            ask()


REORTHOGONALIZATION = {
    np.float64: [(39, 16), (40, 19), (54, 27), (56, 28), (96, 75)],
    np.float32: [(29, 7), (34, 12), (44, 17), (47, 19), (91, 59)],
}


@pytest.mark.parametrize("dtype", REORTHOGONALIZATION)
def test_when_orthogonality_is_lost(dtype):
    def first_failures(choice, seed):
        survey = problems.medium(seed)
        F, data = survey.F.astype(dtype), survey.data.astype(dtype)
        trace, loss = rx.lsqr(F, data, reorthogonalize=choice, niter=114, rtol=0).diagnostics
        return np.argmax(trace > (1 + 1e-5) * 2490.0964), np.argmax(loss > 0.01)

    choices = ["none", (0, 3), (1, 0), (3, 3), (35, 0)]
    for choice, expected in zip(choices, REORTHOGONALIZATION[dtype], strict=True):
        found = np.median([first_failures(choice, seed) for seed in range(5)], axis=0)
        assert found == pytest.approx(expected, abs=3), choice
    assert first_failures("full", 0) == (0, 0)


@pytest.mark.parametrize("solver", KRYLOV)
@pytest.mark.parametrize("choice", ["none", (0, 3), (2, 0), (3, 3), "full"])
def test_partial_storage_reorthogonalizes_alike(solver, choice):
    kept, unkept = (
        solver(MEDIUM.F, MEDIUM.data, niter=12, reorthogonalize=choice, keep_basis=keep)
        for keep in (True, False)
    )
    assert_close(unkept.x, kept.x)
    losses = [result.diagnostics.orthogonality_loss[-1] + 1e-8 for result in (kept, unkept)]
    assert 1e-2 < losses[0] / losses[1] < 1e2


@pytest.mark.parametrize("keep_basis", [True, False])
def test_resolution_from_a_spoiled_basis_warns(keep_basis):
    result = rx.cgls(MEDIUM.F, MEDIUM.data, niter=40, reorthogonalize="none", keep_basis=keep_basis)
    with pytest.warns(rx.ResolvexWarning, match="lost orthogonality.*reorthogonalize='full'"):
        _ = result.effective_model_resolution


@pytest.mark.parametrize(
    ("solver", "options"),
    [(solver, {}) for solver in (*KRYLOV, rx.richardson, rx.sirt)]
    + [(rx.lsqr, {"reorthogonalize": (3, 3)})]
    + [(solver, {"memory": 2}) for solver in (rx.conjugate_directions, rx.gcr)],
)
def test_memory_does_not_grow_without_a_basis(solver, options, rng):
    n = 20_000
    F = scipy.sparse.diags_array(
        [np.geomspace(1e-3, 1, n), np.geomspace(1e-3, 1, n - 1)], offsets=[0, 1]
    )
    data = rng.normal(size=n)

    def peak(niter):
        tracemalloc.start()
        assert solver(F, data, niter=niter, keep_basis=False, **options).niter == niter
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(30)
    assert peak(150) < peak(30) + 2 * data.nbytes


@pytest.mark.parametrize("solver", KRYLOV)
def test_dropping_the_preconditioner_restarts(solver, rng):
    F, data = rng.normal(size=(40, 20)), rng.normal(size=40)
    S = np.diag(rng.uniform(1, 5, 20))
    result = solver(F, data, preconditioner=S, preconditioner_steps=3, niter=8)
    before = solver(F, data, preconditioner=S, niter=3)
    assert_close(result.at(3).tridiagonal, before.tridiagonal)
    assert_close(result.x, solver(F, data, x0=before.x, niter=5).x)
    assert_close(result.effective_inverse @ data, result.x)
    assert_close(result.at(6).x, solver(F, data, x0=before.x, niter=3).x)
    finished = solver(F, data, preconditioner=S, preconditioner_steps=3)
    assert_close(finished.x, np.linalg.lstsq(F, data)[0])
