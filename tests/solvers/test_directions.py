"""Conjugate directions, gcr and Arnoldi."""

import numpy as np
import problems
import pytest
from contract import assert_close

import resolvex_ops as rx

MEDIUM = problems.medium()


def best_in_span(F, data, directions):
    return directions @ np.linalg.lstsq(F @ directions, data)[0]


def test_richardsons_updates_span_the_krylov_space():
    sweeps = rx.richardson(MEDIUM.F, MEDIUM.data, niter=4, keep_iterates=True)
    updates = np.diff(sweeps.iterates, axis=0)
    result = rx.conjugate_directions(MEDIUM.F, MEDIUM.data, directions=updates)
    assert_close(result.x, rx.cgls(MEDIUM.F, MEDIUM.data, niter=4).x)
    assert "ran out" in str(result)


def test_directions_that_add_nothing_are_skipped(rng):
    a, b, c = rng.normal(size=(3, 128))
    result = rx.conjugate_directions(MEDIUM.F, MEDIUM.data, directions=[a, b, a - b, 0 * a, c])
    assert result.niter == 3
    assert_close(result.x, best_in_span(MEDIUM.F, MEDIUM.data, np.column_stack([a, b, c])))


def test_directions_from_a_function_precondition(rng):
    scale = rng.uniform(1, 3, 128)
    result = rx.conjugate_directions(MEDIUM.F, MEDIUM.data, directions=lambda g: scale * g, niter=6)
    assert_close(result.x, rx.cgls(MEDIUM.F, MEDIUM.data, preconditioner=np.diag(scale), niter=6).x)


def textbook_gcr(F, data, T, steps, memory, restart):
    x, pairs = np.zeros(F.shape[1]), []
    for k in range(steps):
        pairs = [] if restart and k % restart == 0 else pairs
        u = T @ (data - F @ x)
        c = F @ u
        for old_u, old_c in pairs[max(len(pairs) - memory, 0) :]:
            u, c = u - (old_c @ c) * old_u, c - (old_c @ c) * old_c
        pairs.append((u / np.linalg.norm(c), c / np.linalg.norm(c)))
        x = x + (pairs[-1][1] @ (data - F @ x)) * pairs[-1][0]
    return x


@pytest.mark.parametrize("space", ["model", "data"])
@pytest.mark.parametrize("keep_basis", [True, False])
@pytest.mark.parametrize(("memory", "restart"), [(None, None), (0, None), (2, None), (None, 3)])
def test_gcr_is_the_textbook_method(space, keep_basis, memory, restart, rng):
    F, data = rng.normal(size=(15, 60)), rng.normal(size=15)
    T = F.T + 0.5 * rng.normal(size=(60, 15))
    options = {"memory": memory, "restart": restart, "direction_space": space}
    result = rx.gcr(F, data, backprojector=T, niter=8, keep_basis=keep_basis, **options)
    steps = 99 if memory is None else memory
    assert_close(result.x, textbook_gcr(F, data, T, 8, steps, restart))
    if keep_basis:
        assert_close(result.effective_inverse @ data, result.x)
        assert_close(result.at(5).x, textbook_gcr(F, data, T, 5, steps, restart))


@pytest.mark.parametrize("space", ["model", "data"])
@pytest.mark.parametrize("memory", [None, 3])
@pytest.mark.parametrize("quality", ["random", "rank 2", "zero", "noisy"])
def test_gcr_reaches_least_squares_with_a_poor_backprojector(space, memory, quality, rng):
    F, data = problems.random_matrix(rng, 90, 40, condition=5), rng.normal(size=90)
    T = {
        "random": rng.normal(size=(40, 90)),
        "rank 2": problems.random_matrix(rng, 40, 90, rank=2),
        "zero": np.zeros((40, 90)),
        "noisy": F.T + 0.03 * rng.normal(size=(40, 90)),
    }[quality]
    options = {"memory": memory, "direction_space": space, "niter": 3000, "keep_iterates": True}
    result = rx.gcr(F, data, backprojector=T, **options)
    assert result.converged
    assert_close(result.x, np.linalg.lstsq(F, data)[0], 1e-7)
    true_misfit = ((result.iterates @ F.T - data) ** 2).mean(axis=1)
    assert (result.history.misfit >= true_misfit * (1 - 1e-12)).all()


def test_rounding_does_not_stall_directions_that_are_stored_as_data(rng):
    F, data = problems.random_matrix(rng, 90, 40, condition=5), rng.normal(size=90)
    rng.normal(size=(40, 90)), problems.random_matrix(rng, 40, 90, rank=2)  # a draw that stalled
    options = {"backprojector": F.T + 0.03 * rng.normal(size=(40, 90)), "niter": 200}
    for nudge in 1 + 1e-15 * np.arange(30):
        assert rx.gcr(F, nudge * data, direction_space="data", **options).converged


@pytest.mark.parametrize("space", ["model", "data"])
@pytest.mark.parametrize("as_matrix", [False, True])
def test_the_backprojector_sees_the_unweighted_data_residual(space, as_matrix, rng):
    F, data, weights = rng.normal(size=(12, 8)), rng.normal(size=12), rng.uniform(1, 3, 12)
    T = np.linalg.pinv(F)
    options = {"weights": np.diag(weights) if as_matrix else weights, "damp": 0.5}
    result = rx.gcr(F, data, backprojector=T, direction_space=space, **options)
    A, b = np.vstack([weights[:, None] * F, 0.5 * np.eye(8)]), np.pad(weights * data, (0, 8))
    assert_close(result.at(1).x, best_in_span(A, b, (T @ data)[:, None]))
    assert_close(result.x, np.linalg.lstsq(A, b)[0])


@pytest.mark.parametrize("is_complex", [False, True])
def test_arnoldi(is_complex, rng):
    A = rng.normal(size=(9, 9)) + (1j * rng.normal(size=(9, 9)) if is_complex else 0)
    whole = rx.arnoldi(A, rng.normal(size=9), 20)
    assert whole.niter == 9
    assert_close(np.poly(whole.ritz_values), np.poly(A))
    part = whole.at(4)
    assert_close(A @ part.basis[:, :4], part.basis @ part.hessenberg)
    assert_close(part.basis.conj().T @ part.basis, np.eye(5))


def test_arnoldi_predicts_the_rate():
    process = rx.arnoldi(np.diag([1.0, 4, 9, 100]), [1, 1, 1, 0], 4)
    assert_close(process.ritz_values, [1, 4, 9])
    assert (process.condition_number, process.convergence_rate) == pytest.approx((9, 0.5))
    assert "0.500 a step" in str(process)
    assert rx.arnoldi(np.diag([1.0, -2]), [1, 1], 2).convergence_rate == 1
    with pytest.raises(rx.InputError, match="square"):
        rx.arnoldi(np.ones((2, 3)), np.ones(3), 2)
