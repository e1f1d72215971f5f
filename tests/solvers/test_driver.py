"""Stopping, callbacks, and life inside PyLops workflows."""

import numpy as np
import problems
import pylops
import pytest
from contract import assert_close
from pylops.optimization.callback import CostToDataCallback, MetricsCallback

import resolvex_ops as rx

MEDIUM = problems.medium()
both = pytest.mark.parametrize("solver", [rx.lsqr, rx.cgls])


@both
def test_only_matvec_and_rmatvec_are_needed(solver):
    class Bare:
        shape, calls = MEDIUM.F.shape, 0

        def matvec(self, x):
            self.calls += 1
            return MEDIUM.F @ x

        def rmatvec(self, y):
            self.calls += 1
            return y @ MEDIUM.F

    Op = Bare()
    result = solver(Op, MEDIUM.data, damp=1, niter=10)
    assert result.history.operator_calls[-1] == Op.calls == 21
    assert_close(result.effective_inverse @ MEDIUM.data, result.x)
    expected = np.linalg.solve(MEDIUM.F.T @ MEDIUM.F + np.eye(128), MEDIUM.data @ MEDIUM.F)
    assert_close(solver(Op, MEDIUM.data, damp=1).x, expected)


def test_our_operators_in_pylops_solvers():
    F = rx.RayPath(MEDIUM.grid, MEDIUM.sources, MEDIUM.receivers)
    D = rx.FirstDifference(MEDIUM.grid)
    padded = np.pad(MEDIUM.data, (0, D.shape[0]))
    x = pylops.lsqr(rx.VStack([F, D]), padded, niter=500, atol=1e-14, btol=1e-14)[0]
    assert_close(x.reshape(8, 16), rx.lsqr(F, MEDIUM.data, regularizer=D).x, 1e-7)
    options = {"niter": 30, "eps": 0.1, "alpha": 1e-3}
    ours, stock = (
        pylops.fista(Op, MEDIUM.data, **options)[0] for Op in (F, pylops.MatrixMult(MEDIUM.F))
    )
    assert_close(ours.ravel(), stock)


@both
def test_stock_operators_in_our_solvers(solver, rng):
    blur = pylops.Smoothing2D((3, 3), (6, 7))
    rough = pylops.FirstDerivative((6, 7), kind="forward")
    data = rng.normal(size=(6, 7))
    A = np.vstack([blur.todense(), rough.todense()])
    expected = np.linalg.lstsq(A, np.pad(data.ravel(), (0, 42)))[0].reshape(6, 7)
    result = solver(blur, data, regularizer=rough)
    assert_close(result.x, expected)
    assert result.effective_data_resolution.diagonal().shape == (6, 7)

    model = rng.normal(size=16)
    spectrum = pylops.signalprocessing.FFT(16, real=True)
    recovered = solver(spectrum, spectrum @ model).x
    assert recovered.dtype == np.float64
    assert_close(recovered, model)


@both
@pytest.mark.parametrize("Stack", [pylops.VStack, rx.VStack])
def test_a_users_own_stack(solver, Stack):
    F = rx.RayPath(MEDIUM.grid, MEDIUM.sources, MEDIUM.receivers)
    D = 2 * rx.FirstDifference(MEDIUM.grid)
    stack, padded = Stack([F, D]), np.pad(MEDIUM.data, (0, D.shape[0]))
    expected = solver(F, MEDIUM.data, regularizer=D, weights=3, niter=20)
    told = solver(stack, padded, data_rows=256, weights=3, niter=20)
    assert_close(told.x, expected.x)
    assert_close(told.history.misfit, expected.history.misfit)
    for name in ("effective_model_resolution", "effective_data_resolution"):
        assert_close(getattr(told, name).diagonal(), getattr(expected, name).diagonal())

    untold = solver(stack, padded)
    assert_close(untold.x, solver(F, MEDIUM.data, regularizer=D).x)
    with pytest.warns(rx.ResolvexWarning, match="data_rows=len"):
        _ = untold.effective_model_resolution


@both
def test_stopping_rules(solver):
    weights = 1 / (0.01 * MEDIUM.data)
    result = solver(MEDIUM.F, MEDIUM.data, weights=weights, target_misfit=1)
    assert result.stop == "misfit reached"
    assert np.mean((weights * (MEDIUM.F @ result.x - MEDIUM.data)) ** 2) <= 1
    assert result.history.misfit[-2] > 1

    result = solver(MEDIUM.F, MEDIUM.data, rtol=1e-4, x0=np.ones(128))
    relative = result.history.gradient_norm / np.linalg.norm(MEDIUM.data @ MEDIUM.F)
    assert result.converged
    assert relative[-1] <= 1e-4 < relative[-2]


@both
def test_iterates(solver):
    everything = solver(MEDIUM.F, MEDIUM.data, niter=6, keep_iterates=True)
    chosen = solver(MEDIUM.F, MEDIUM.data, niter=6, keep_iterates=[5, 2, 99])
    assert everything.iterates.shape == (7, 128)
    assert_close(chosen.iterates, everything.iterates[[2, 5]])
    assert_close(everything.at(3).iterates, everything.iterates[:4])
    plain = solver(MEDIUM.F, MEDIUM.data, niter=6)
    assert not plain.at(0).x.any()
    with pytest.raises(rx.InputError, match="keep_iterates"):
        _ = plain.iterates
    with pytest.raises(rx.InputError, match="only 6 steps"):
        plain.at(7)


@both
def test_callbacks(solver):
    seen, metrics = [], MetricsCallback(MEDIUM.model.ravel(), which=("mse",))
    callbacks = [seen.append, metrics, lambda x: len(seen) == 4]
    result = solver(MEDIUM.F, MEDIUM.data, callbacks=callbacks, keep_iterates=True)
    assert (result.stop, result.niter) == ("callback", 4)
    assert_close(seen, result.iterates[1:])
    assert_close(metrics.metrics["mse"], ((seen - MEDIUM.model.ravel()) ** 2).mean(axis=1))

    result = solver(MEDIUM.F, MEDIUM.data, callbacks=CostToDataCallback(0.02))
    relative = np.sqrt(result.history.misfit / result.history.misfit[0])
    assert relative[-1] < 0.02 <= relative[-2]
    with pytest.raises(ValueError, match="read-only"):
        solver(MEDIUM.F, MEDIUM.data, callbacks=lambda x: x.fill(0))


def test_progress_bar(capsys):
    rx.lsqr(MEDIUM.F, MEDIUM.data, niter=5, show=True)
    assert "5/5" in capsys.readouterr().err
