import numpy as np
import pylops
import pytest
import scipy.sparse.linalg
from contract import assert_close
from pylops.optimization.basic import cgls
from pylops.utils.wavelets import ricker

import resolvex_ops as rx


def test_least_squares_migration_gives_scipys_image_and_keeps_the_result():
    x, z, t = np.arange(14) * 8.0, np.arange(10) * 8.0, np.arange(90) * 0.004
    sources = np.array([[20.0, 80.0], [0, 0]])
    receivers = np.array([np.linspace(0, 100, 5), np.zeros(5)])
    wavelet, _, centre = ricker(t[:15], f0=25)
    with pytest.warns(FutureWarning):
        lsm = pylops.waveeqprocessing.LSM(
            z, x, t, sources, receivers, 1000.0, wavelet, centre, mode="analytic"
        )
    reflectivity = np.zeros((14, 10))
    reflectivity[:, 6] = 1
    data = lsm.Demop @ reflectivity

    solver = rx.as_pylops_solver(rx.lsqr)
    assert solver.result is None
    theirs, ours = (
        lsm.solve(data, solver=each, iter_lim=4, damp=0.1)
        for each in (scipy.sparse.linalg.lsqr, solver)
    )
    assert_close(ours, theirs, 1e-4)
    assert solver.result.niter == 4
    assert_close(solver.result.x.ravel(), ours.ravel())


@pytest.mark.parametrize("dtype", ["complex128", "float64"])
def test_deghosting_gives_scipys_wavefield(rng, dtype):
    pressure = rng.normal(size=(32, 12))
    settings = {"win": np.ones((32, 12)), "npad": 4, "ntaper": 3, "dtype": dtype}
    theirs, ours = (
        pylops.waveeqprocessing.Deghosting(
            pressure, 32, 12, 0.004, 10.0, 1500.0, 12.0, solver=each, iter_lim=5, **settings
        )[0]
        for each in (scipy.sparse.linalg.lsqr, rx.as_pylops_solver(rx.lsqr))
    )
    assert_close(ours, theirs, 1e-6)


@pytest.mark.parametrize(
    ("theirs", "ours", "keywords"),
    [
        (scipy.sparse.linalg.lsqr, rx.lsqr, {"atol": 0, "btol": 1e-14, "conlim": 1e12}),
        (scipy.sparse.linalg.lsmr, rx.lsqr, {"atol": 1e-14, "btol": 1e-14, "maxiter": 90}),
        (cgls, rx.cgls, {"niter": 60, "tol": 1e-25, "itershow": (1, 1, 1)}),
    ],
)
def test_their_keywords_keep_their_meaning(rng, theirs, ours, keywords):
    Op, data = pylops.MatrixMult(rng.normal(size=(20, 9))), rng.normal(size=20)
    keywords |= {"damp": 1.0, "x0": rng.normal(size=9)}
    expected = theirs(Op, data, **keywords)[0]
    assert_close(rx.as_pylops_solver(ours)(Op, data, **keywords)[0], expected, 1e-8)


def test_our_keywords_reach_the_solver_and_the_calls_override_them(rng):
    F, data, seen = rng.normal(size=(20, 9)), rng.normal(size=20) / 3, []
    solver = rx.as_pylops_solver(rx.lsqr, weights=3, damp=7)
    x, stop, niter = solver(F, data, damp=2, callback=seen.append)
    normal = 9 * F.T @ F + 4 * np.eye(9)
    assert_close(x, np.linalg.solve(normal, 9 * F.T @ data))
    assert (stop, niter) == ("converged", len(seen))
    assert_close(rx.appraise(solver.result).std ** 2, np.diag(np.linalg.inv(normal)))


def test_mistakes_are_named():
    with pytest.raises(TypeError, match="must be a function"):
        rx.as_pylops_solver("lsqr")
    with pytest.raises(TypeError, match=r"lsqr .*'wieghts'"):
        rx.as_pylops_solver(rx.lsqr, wieghts=2)
    with pytest.raises(TypeError, match="cannot honour epsRs"):
        rx.as_pylops_solver(rx.lsqr)(np.eye(2), np.ones(2), epsRs=[1])
