"""Stock operators with habits of their own, and problems that mislead a stopping rule."""

import numpy as np
import problems
import pylops
import pytest
import scipy.sparse.linalg
from contract import assert_close
from pylops.signalprocessing import FFT

import resolvex_ops as rx
from resolvex_ops.core.limits import LIMITS
from resolvex_ops.solvers import driver

KRYLOV = [rx.lsqr, rx.cgls, rx.lanczos, rx.modified_lsqr]
SUBSPACE = [*KRYLOV, rx.conjugate_directions, rx.gcr]
every_solver = pytest.mark.parametrize("solver", SUBSPACE)
RNG = np.random.default_rng(0)
F, DATA = RNG.normal(size=(30, 12)), RNG.normal(size=30)
G, WAVES = F + 1j * RNG.normal(size=F.shape), DATA + 1j * RNG.normal(size=30)
D = pylops.FirstDerivative(12, kind="forward")


def best(matrix, data):
    return np.linalg.lstsq(matrix, np.pad(data, (0, len(matrix) - len(data))))[0]


def halves(values):
    return np.concatenate([values.real, values.imag])


def rounded_inside(matrix):
    """It takes and returns double precision, but works in single."""
    single = matrix.astype("f")
    products = [lambda x, a=a: (a @ x.astype("f")).astype(float) for a in (single, single.T)]
    return scipy.sparse.linalg.LinearOperator(matrix.shape, *products, dtype=float)


@every_solver
def test_toreal_with_complex_data_means_a_real_model(solver, tmp_path):
    Op = pylops.MatrixMult(G, dtype=complex).toreal(forw=False)
    result = solver(Op, WAVES)
    assert result.converged and result.x.dtype == float
    assert_close(result.x, best(halves(G), halves(WAVES)))
    result.save(tmp_path / "result.zip")
    for given in (None, Op):
        assert_close(rx.Result.load(tmp_path / "result.zip", given).at(3).x, result.at(3).x)


def test_toreal_in_a_direct_inverse():
    X = rx.truncated_svd(pylops.MatrixMult(G, dtype=complex).toreal(forw=False))
    assert_close(X @ WAVES, best(halves(G), halves(WAVES)))


@pytest.mark.parametrize("stack", [pylops.VStack, rx.VStack])
@pytest.mark.parametrize("model", ["complex", "real", "toreal"])
@pytest.mark.filterwarnings("error")
def test_own_stack_of_complex_and_real_parts(stack, model, tmp_path):
    Op = pylops.MatrixMult(G, dtype=complex)
    Op = Op.toreal(forw=False) if model == "toreal" else Op
    real_model = True if model == "real" else None
    result = rx.lsqr(stack([Op, D]), np.pad(WAVES, (0, 12)), data_rows=30, real_model=real_model)
    rows, data = (G, WAVES) if model == "complex" else (halves(G), halves(WAVES))
    assert result.converged
    assert_close(result.x, best(np.vstack([rows, D.todense()]), data))
    result.save(tmp_path / "result.zip")
    loaded = rx.Result.load(tmp_path / "result.zip", stack([Op, D]))
    assert_close(loaded.operator @ result.x, result.operator @ result.x)


@every_solver
def test_real_fft_as_a_regularizer(solver):
    L = FFT(12, real=True, dtype="float64")
    rows = halves(np.column_stack([L @ unit for unit in np.eye(12)]))
    result = solver(F, DATA, regularizer=L)
    assert result.converged and result.x.dtype == float
    assert_close(result.x, best(np.vstack([F, rows]), DATA))


@every_solver
def test_complex_model_of_a_real_linear_operator(solver):
    Op = pylops.Real(30) @ pylops.MatrixMult(G, dtype=complex)
    result = solver(Op, DATA, real_model=False)
    assert result.converged
    assert_close(halves(result.x), best(np.hstack([G.real, -G.imag]), DATA))
    assert_close(result.at(3).x, solver(Op, DATA, real_model=False, niter=3).x)
    for ask in (lambda: result.effective_inverse, lambda: rx.appraise(result)):
        with pytest.raises(rx.InputError, match="separate unknowns"):
            ask()
    with pytest.warns(rx.ResolvexWarning, match="real_model=False"):
        assert_close(solver(Op, DATA).x, best(G.real, DATA))


@pytest.mark.parametrize("solver", KRYLOV)
def test_spectral_preconditioner_of_a_real_problem(solver):
    S = FFT(12).H @ pylops.Diagonal(np.arange(1.0, 13), dtype=complex) @ FFT(12)
    result = solver(F, DATA, preconditioner=S)
    assert result.converged
    assert_close(result.x, best(F, DATA))


@every_solver
@pytest.mark.parametrize("x0", [None, best(F, DATA)], ids=["cold", "warm"])
def test_single_precision_inside_an_operator(solver, x0):
    result = solver(rounded_inside(F), DATA, x0=x0)
    assert result.converged and result.niter <= 12
    assert np.allclose(result.x, best(F, DATA), atol=1e-5)


def test_hidden_rounding_survives_a_checkpoint(tmp_path):
    Op, path = rounded_inside(F), tmp_path / "state.zip"
    rx.cgls(Op, DATA, niter=3, checkpoint=path)
    resumed = rx.cgls(Op, DATA, checkpoint=path)
    assert resumed.converged and np.array_equal(resumed.x, rx.cgls(Op, DATA).x)


def test_hidden_rounding_is_never_inverted():
    small = problems.small().F
    data = DATA[:16]
    x = rx.truncated_svd(rounded_inside(small)) @ data
    assert np.allclose(x, np.linalg.pinv(small, 1e-10) @ data, atol=1e-4)


@pytest.mark.parametrize("solver", [rx.lsqr, rx.cgls])
@pytest.mark.parametrize(("dtype", "weight", "error"), [("d", 1e7, 1e-6), ("f", 1e3, 1e-3)])
def test_one_heavy_row_does_not_end_the_solve(solver, dtype, weight, error):
    weights = np.r_[weight, np.ones(29)]
    result = solver(F.astype(dtype), DATA.astype(dtype), weights=weights)
    assert result.converged
    assert np.allclose(result.x, best(weights[:, None] * F, weights * DATA), atol=error)


@every_solver
def test_rounding_left_by_a_far_start_is_not_convergence(solver):
    single = F.astype("f"), DATA.astype("f")
    result = solver(*single, x0=1e5)
    assert not result.converged and "x0=result.x" in str(result)
    again = solver(*single, x0=result.x)
    assert again.converged and np.allclose(again.x, best(F, DATA), atol=1e-5)


@every_solver
@pytest.mark.parametrize(("dtype", "scale"), [("f", 1e-25), ("d", 1e-170)])
def test_a_gradient_that_underflows_is_not_convergence(solver, dtype, scale):
    result = solver((scale * F).astype(dtype), (scale * DATA).astype(dtype))
    assert not result.converged and "Scale the data up" in str(result)


@pytest.mark.parametrize("directions", [np.ones(12), pylops.Identity(12)])
def test_directions_that_are_neither_models_nor_a_function(directions):
    with pytest.raises(rx.InputError, match="list of models"):
        rx.conjugate_directions(F, DATA, directions=directions)


def test_a_resumed_solve_names_a_bad_preconditioner_again(tmp_path):
    options = {"checkpoint": tmp_path / "state.zip", "checkpoint_every": 1}
    for _ in range(2):
        with pytest.warns(rx.ResolvexWarning, match="after 11 steps. The preconditioner"):
            rx.lsqr(F, DATA, preconditioner=np.diag(np.r_[0, np.ones(11)]), **options)


def test_damped_art_leaves_a_start_that_no_row_sees():
    with pytest.warns(rx.ResolvexWarning, match="x0 is not used"):
        result = rx.art(0 * F, DATA, damp=1, x0=1)
    assert result.converged and not result.x.any()


def test_interrupt_before_a_step_is_kept(monkeypatch):
    whole, keep = rx.lsqr(F, DATA, keep_iterates=True), driver.Driver._keep

    def interrupted(self, done):
        if done == 3:
            raise KeyboardInterrupt
        keep(self, done)

    monkeypatch.setattr(driver.Driver, "_keep", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        rx.lsqr(F, DATA, keep_iterates=True)
    assert np.array_equal(caught.value.result.iterates, whole.iterates[:4])


def test_kept_steps_of_many_data_cost_only_a_model(monkeypatch):
    monkeypatch.setattr(LIMITS, "diagonal_data", 10)
    result = rx.lsqr(F, DATA, keep_basis=False, reorthogonalize="full", keep_iterates=[2])
    whole = rx.lsqr(F, DATA)
    for name, k in (("effective_model_resolution", 2), ("effective_data_resolution", 12)):
        assert_close(getattr(result.at(k), name).diagonal(), getattr(whole.at(k), name).diagonal())
    with pytest.raises(rx.InputError, match="keep_basis=True"):
        _ = result.at(2).effective_data_resolution


def test_a_long_integer_operator_is_saved_and_recognized(tmp_path):
    matrix = np.tile(np.rint(3 * F).astype(int), (70_000 // len(F), 1))
    data, Op = np.resize(DATA, len(matrix)), pylops.MatrixMult(matrix, dtype=int)
    rx.lsqr(Op, data).save(tmp_path / "result.zip")
    assert_close(rx.Result.load(tmp_path / "result.zip", Op).x, best(matrix, data))
    matrix[0] += 1
    with pytest.raises(rx.InputError, match="not the operator"):
        rx.Result.load(tmp_path / "result.zip", Op)
