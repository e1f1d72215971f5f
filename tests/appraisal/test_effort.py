"""What an appraisal spends, what it says of that, and the routes that make it cheap."""

import itertools

import numba
import numpy as np
import pylops
import pytest
import scipy.sparse
from contract import assert_close

import resolvex_ops as rx
from resolvex_ops.appraisal import effort, plan
from resolvex_ops.appraisal.posterior.banded import Banded
from resolvex_ops.appraisal.posterior.converged import ConvergedProbes
from resolvex_ops.appraisal.posterior.separable import Separable


@pytest.fixture(scope="module")
def solved():
    rng, grid = np.random.default_rng(0), rx.Grid((24, 30), 1)
    F = rx.RayPath(grid, *rng.uniform(0, grid.shape, (2, 600, 2)))
    return rx.lsqr(F, F @ np.ones(grid.size), regularizer=4 * rx.FirstDifference(grid))


def off(appraisal, truth, name):
    return np.linalg.norm(getattr(appraisal, name) - truth) / np.linalg.norm(truth)


def dense_maps(F, L):
    G = F.conj().T @ F
    covariance = np.linalg.inv(G + L.T @ L)
    X = covariance @ F.conj().T
    return {
        "resolution": np.einsum("ij,ji->i", X, F).real,
        "std": np.diag(covariance).real ** 0.5,
        "noise_std": np.linalg.norm(X, axis=1),
        "data_importance": np.einsum("ij,ji->i", F, X).real,
    }


def test_the_default_goes_on_until_the_maps_can_be_read(solved):
    probed = rx.appraise(solved, method="probe", rng=0)
    assert "were within 4%" in " ".join(repr(probed).split())
    assert off(probed, rx.appraise(solved).resolution, "resolution") < 0.06


def test_the_default_keeps_to_its_budget(rng):
    blur, calls = pylops.Smoothing2D((5, 7), (40, 40)), itertools.count()

    def forward(x):
        next(calls)
        return blur.matvec(x)

    F = pylops.FunctionOperator(forward, blur.rmatvec, 1600, 1600)
    result = rx.lsqr(F, blur.matvec(rng.normal(size=1600)), weights=100, niter=25)
    solve, appraisal = next(calls), rx.appraise(result, grid=rx.Grid((40, 40), 1), rng=0)
    assert 30 * solve < next(calls) - solve <= 64 * solve
    assert "budget of 50 solves" in " ".join(repr(appraisal).split())


@pytest.mark.parametrize("method", ["exact", "probe"])
@pytest.mark.parametrize("show, limit, lines", [(None, 0, 1), (False, 0, 0), (None, 1e9, 0)])
def test_a_long_appraisal_says_so_once(solved, monkeypatch, capsys, method, show, limit, lines):
    monkeypatch.setattr(effort, "_LONG", limit)
    rx.appraise(solved, method=method, probes=16, show=show)
    out, err = capsys.readouterr()
    assert not out and len(err.splitlines()) == lines
    assert err.count("method='probe'" if method == "exact" else "probes=") == lines


def test_an_interrupt_carries_the_maps_so_far(solved, monkeypatch):
    block = ConvergedProbes.probe_lattice

    def interrupted(probes, index):
        if index == 3:
            raise KeyboardInterrupt
        return block(probes, index)

    monkeypatch.setattr(ConvergedProbes, "probe_lattice", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        rx.appraise(solved, method="probe", probes=256, rng=0)
    maps, truth = caught.value.result, rx.appraise(solved)
    assert 32 <= maps.probes <= 64 and "interrupted" in repr(maps)
    for name in ("resolution", "std"):
        miss = abs(getattr(maps, name) - getattr(truth, name))
        assert off(maps, getattr(truth, name), name) < 0.15
        assert np.mean(miss <= 2 * getattr(maps, f"{name}_error")) > 0.85


def test_threads_do_not_change_the_maps(solved):
    threads, many = numba.get_num_threads(), rx.appraise(solved, method="probe", probes=32, rng=0)
    numba.set_num_threads(1)
    try:
        one = rx.appraise(solved, method="probe", probes=32, rng=0)
    finally:
        numba.set_num_threads(threads)
    assert_close(one.resolution, many.resolution, 1e-5)


@pytest.mark.parametrize("phase", [1.0, np.exp(0.7j)])
def test_local_data_take_the_banded_route(rng, phase):
    grid = rx.Grid((90, 14), 1)
    starts = rng.uniform(2, (88, 12), (700, 2))
    F = rx.RayPath(grid, starts, starts + rng.uniform(-2, 2, (700, 2))).tosparse()
    F, D = F @ scipy.sparse.diags_array(phase ** np.arange(grid.size)), rx.FirstDifference(grid)
    result = rx.lsqr(F, np.ones(700, F.dtype), weights=3, regularizer=0.5 * D, niter=0)
    appraisal = rx.appraise(result, stopped=False)
    assert isinstance(appraisal._live.posterior, Banded)
    for name, truth in dense_maps(3 * F.toarray(), 0.5 * D.todense()).items():
        assert_close(getattr(appraisal, name).ravel(), truth, 1e-7)


def test_traces_under_a_laplacian_are_solved_axis_by_axis():
    wavelet = pylops.utils.wavelets.ricker(0.004 * np.arange(7), 35)[0]
    F = pylops.avo.poststack.PoststackLinearModelling(wavelet, 60, 16)
    D = 5 * pylops.Laplacian((60, 16))
    result = rx.lsqr(F, np.zeros(960), regularizer=D, damp=0.01, niter=0)
    probed = rx.appraise(result, method="probe", probes=16, stopped=False, rng=0)
    posterior = probed._live.posterior
    assert isinstance(posterior.preconditioner, Separable) and posterior.steps < 60
    truth = dense_maps(F.todense(), np.vstack([D.todense(), 0.01 * np.eye(960)]))
    assert off(probed, truth["std"].reshape(60, 16), "std") < 0.05


def test_a_spent_budget_still_draws_enough_for_the_error_bars(rng, monkeypatch):
    monkeypatch.setattr(plan, "BUDGET", 1)
    F, D = pylops.Smoothing2D((5, 7), (40, 40)), 3 * pylops.Laplacian((40, 40))
    data = rng.normal(size=1600) / 10
    result = rx.lsqr(F, data, weights=10, regularizer=D, damp=0.3, niter=12)
    B, L = 10 * F.todense(), D.todense()
    covariance = np.linalg.inv(B.T @ B + L.T @ L + 0.09 * np.eye(1600))
    shortfall = covariance @ (B.T @ (10 * data)) - result.x.ravel()
    truth = np.hypot(np.diag(covariance) ** 0.5, shortfall).reshape(40, 40)
    probed = rx.appraise(result, method="probe", stopped=True, rng=0, show=False)
    assert off(probed, truth, "std") < 0.1
