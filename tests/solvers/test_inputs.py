"""Edge cases and bad input, for every solver alike."""

import inspect
import pickle

import numpy as np
import problems
import pylops
import pytest
from contract import assert_close

import resolvex_ops as rx
from resolvex_ops.core import memory

KRYLOV = [rx.lsqr, rx.cgls, rx.lanczos, rx.modified_lsqr]
SUBSPACE = [*KRYLOV, rx.conjugate_directions, rx.gcr]
LEAST_SQUARES = [*SUBSPACE, rx.richardson]
ALL = [*LEAST_SQUARES, rx.sirt, rx.art]
every_solver = pytest.mark.parametrize("solver", ALL)
SMALL, MEDIUM = problems.small(), problems.medium()


class Faulty(pylops.LinearOperator):
    """A matrix with an adjoint of its own, and a switch that makes it misbehave."""

    def __init__(self, matrix, adjoint=None):
        self.matrix, self.back, self.fault = matrix, matrix.T if adjoint is None else adjoint, None
        super().__init__(dtype=matrix.dtype, shape=matrix.shape)

    def _matvec(self, x):
        return self.fault(self.matrix @ x) if self.fault else self.matrix @ x

    def _rmatvec(self, y):
        return self.back @ y

    def fail_after(self, steps, fault):
        seen = []
        return lambda x: seen.append(x) or setattr(self, "fault", len(seen) >= steps and fault)


@every_solver
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("case", ["zero data", "A'b = 0", "exact start"])
def test_nothing_to_do(solver, case, dtype):
    F, x0 = SMALL.F, np.zeros(16)
    if case == "exact start":
        x0 = SMALL.model.ravel()
    data = np.linalg.svd(F).U[:, -1] if case == "A'b = 0" else F @ x0
    result = solver(F.astype(dtype), data.astype(dtype), x0=x0)
    assert (result.converged, result.niter) == (True, 0)
    assert np.array_equal(result.x, x0.astype(dtype))
    assert not result.effective_model_resolution.diagonal().any()
    assert not result.effective_data_resolution.diagonal().any()
    assert "converged in 0 steps" in str(result)


@every_solver
@pytest.mark.parametrize(("dtype", "power"), [(np.float32, 12), (np.float64, 100)])
@pytest.mark.parametrize("signs", [(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (1, -1)])
def test_scale_changes_nothing(solver, dtype, power, signs):
    a, b = (10.0 ** (sign * power) for sign in signs)
    F, data = SMALL.F, SMALL.F @ SMALL.model.ravel()
    plain = solver(F.astype(dtype), data.astype(dtype), niter=30)
    scaled = solver((a * F).astype(dtype), (b * data).astype(dtype), niter=30)
    assert_close(scaled.x.astype(float) * a / b, plain.x, 1e-4)
    assert abs(scaled.niter - plain.niter) <= 1
    assert scaled.stop == plain.stop


@pytest.mark.parametrize("solver", SUBSPACE)
@pytest.mark.parametrize("keep_basis", [True, False])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 3e-2), (np.float64, 1e-9)])
def test_endless_steps_do_not_diverge(solver, keep_basis, dtype, tolerance):
    F, data = MEDIUM.F.astype(dtype), MEDIUM.data.astype(dtype)
    result = solver(F, data, rtol=0, niter=5000, keep_basis=keep_basis)
    assert result.stop == "stagnated"
    assert_close(result.x, np.linalg.pinv(MEDIUM.F, 1e-10) @ MEDIUM.data, tolerance)


@pytest.mark.parametrize("solver", [rx.richardson, rx.sirt, rx.art])
def test_endless_sweeps_stay_near_the_solution(solver):
    result = solver(SMALL.F, SMALL.data, rtol=0, niter=5000)
    tolerance = 1e-10 if solver is rx.richardson else 0.1
    assert_close(result.x, np.linalg.pinv(SMALL.F, 1e-10) @ SMALL.data, tolerance)
    assert not result.converged


@every_solver
@pytest.mark.filterwarnings("ignore:damped art")
@pytest.mark.parametrize(("prior", "expected"), [(None, 0.4), (1, 1.2)])
def test_damping_pulls_toward_the_prior_and_not_the_start(solver, prior, expected):
    result = solver(np.eye(3), [2, 2, 2], x0=np.ones(3), damp=2, prior=prior)
    assert result.converged
    assert_close(result.x, np.full(3, expected))


@pytest.mark.parametrize("solver", [*LEAST_SQUARES, rx.art])
@pytest.mark.parametrize("build", [np.diag, pylops.Diagonal])
def test_complex_operator_even_if_declared_real(solver, build):
    Op = build(np.array([1j, 2]))
    if build is pylops.Diagonal:
        Op = pylops.FunctionOperator(Op.matvec, Op.rmatvec, 2, 2, dtype="float64")
    assert_close(solver(Op, [1, 1], niter=200).x, [-1j, 0.5])


@every_solver
def test_the_iteration_limit_is_said_in_words(solver):
    Op = MEDIUM.F if solver in (rx.sirt, rx.art) else np.diag(np.arange(1.0, 51))
    result = solver(Op, np.ones(len(Op)), niter=2)
    assert (result.converged, result.stop, result.niter) == (False, rx.Stop.ITERATION_LIMIT, 2)
    assert "not converged (iteration limit)" in str(result)
    assert "Raise niter" in result._repr_html_()


@every_solver
def test_dtypes(solver):
    single = np.float32([[2, 1], [0, 1]])
    for Op in (single, pylops.MatrixMult(single)):
        assert solver(Op, np.float32([1, 2]), weights=2, damp=0.1).x.dtype == np.float32
    assert solver([[2, 1], [0, 1]], [1, 2]).x.dtype == np.float64
    assert solver(single.astype(float), np.float32([1, 2])).x.dtype == np.float64

    drops_imaginary = pylops.FunctionOperator(lambda x: 2 * x.real, lambda y: 2 * y.real, 2, 2)
    assert_close(solver(drops_imaginary, [2j, 4]).x, [1j, 2])


@every_solver
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": [1, np.nan, 1]}, r"data\[1\] is nan.*weight of 0"),
        ({"data": np.ma.array([1, 2, 3], mask=[0, 0, 1])}, r"data\[2\]"),
        ({"data": [1, 1]}, "data has 2 values, but 3"),
        ({"data": ["a", "b", "c"]}, "data must hold numbers"),
        ({"weights": [1, 1, np.inf]}, r"weights\[2\] is inf"),
        ({"weights": [-1, 1, 1]}, r"weights\[0\].*negative"),
        ({"weights": [1, 1]}, "weights has 2 values"),
        ({"weights": pylops.Identity(4)}, "weights has shape"),
        ({"x0": [0, np.nan, 0]}, r"x0\[1\]"),
        ({"prior": [0, 0]}, "prior has 2 values"),
        ({"regularizer": np.eye(2)}, "regularizer has 2 columns"),
        ({"damp": -1}, "damp"),
        ({"niter": 2.5}, "niter"),
        ({"rtol": np.nan}, "rtol"),
        ({"data_rows": 4}, "data_rows"),
        ({"keep_iterates": 3}, "keep_iterates"),
    ],
)
def test_refusals_come_before_the_first_step(solver, options, message):
    Op = Faulty(np.eye(3))
    with pytest.raises(rx.InputError, match=message):
        solver(Op, **{"data": [1, 2, 3], **options})
    assert Op.matvec_count == 0


def test_transposed_data_are_refused():
    with pytest.raises(rx.InputError, match="order of axes"):
        rx.lsqr(pylops.Identity((2, 3)), np.ones((3, 2)))


@every_solver
def test_nan_under_a_zero_weight_is_a_missing_datum(solver):
    data, weights = SMALL.data.copy(), np.ones(16)
    data[5], weights[5] = np.nan, 0
    result = solver(SMALL.F, data, weights=weights, niter=5)
    without = solver(np.delete(SMALL.F, 5, 0), np.delete(data, 5), niter=5)
    assert_close(result.x, without.x)
    assert_close(result.history.misfit, without.history.misfit)


@every_solver
def test_nan_from_the_operator_leaves_the_step_before(solver):
    Op = Faulty(MEDIUM.F)
    with pytest.warns(rx.ResolvexWarning, match="NaN"):
        result = solver(Op, MEDIUM.data, callbacks=Op.fail_after(6, lambda y: y * np.nan))
    Op.fault = None
    clean = solver(MEDIUM.F, MEDIUM.data, niter=6)
    assert (result.stop, result.niter, len(result.history.misfit)) == ("non-finite", 6, 7)
    assert_close(result.x, clean.x)
    resolution = result.effective_model_resolution.diagonal()
    assert_close(resolution, clean.effective_model_resolution.diagonal())


@pytest.mark.parametrize("solver", SUBSPACE)
def test_nan_from_the_very_first_product(solver):
    with pytest.warns(rx.ResolvexWarning, match="NaN"):
        result = solver(Faulty(np.eye(3), np.full((3, 3), np.nan)), [1, 2, 3])
    assert (result.stop, result.niter, result.x.tolist()) == ("non-finite", 0, [0, 0, 0])


@every_solver
def test_ctrl_c_carries_the_last_complete_result(solver):
    def interrupt(_):
        raise KeyboardInterrupt

    Op = Faulty(MEDIUM.F)
    with pytest.raises(KeyboardInterrupt) as caught:
        solver(Op, MEDIUM.data, callbacks=Op.fail_after(4, interrupt))
    assert (caught.value.result.stop, caught.value.result.niter) == ("interrupted", 4)
    assert_close(caught.value.result.x, solver(MEDIUM.F, MEDIUM.data, niter=4).x)


@pytest.mark.parametrize("solver", [*KRYLOV, rx.gcr, rx.richardson, rx.sirt])
@pytest.mark.parametrize("error", ["scaled", "negated", "random", "slight", "one entry"])
def test_a_wrong_adjoint_is_named(solver, error, rng):
    F = rng.uniform(size=(30, 8))
    wrong = {
        "scaled": 2 * F,
        "negated": -F,
        "random": F + 0.3 * rng.normal(size=F.shape),
        "slight": F + 1e-3 * rng.normal(size=F.shape),
        "one entry": F + 0.5 * np.eye(30, 8, -29),
    }[error]
    with pytest.warns(rx.ResolvexWarning, match="adjoint"):
        result = solver(Faulty(F, wrong.T), rng.normal(size=30), niter=2000)
    assert not result.converged


def test_conjugate_directions_accept_an_inexact_adjoint(rng):
    F = rng.normal(size=(30, 8))
    Op, model = Faulty(F, (F + 0.3 * rng.normal(size=F.shape)).T), rng.normal(size=8)
    assert_close(rx.conjugate_directions(Op, F @ model).x, model)
    data = rng.normal(size=30)
    result = rx.conjugate_directions(Op, data)
    assert_close(result.x, np.linalg.lstsq(F, data)[0])
    assert (np.diff(result.history.misfit) <= 1e-15).all()


@pytest.mark.parametrize("solver", KRYLOV)
@pytest.mark.parametrize("flaw", ["negative", "indefinite", "singular", "asymmetric"])
def test_a_bad_preconditioner_is_named(solver, flaw, rng):
    S = {
        "negative": -np.eye(8),
        "indefinite": np.diag([1.0, -1] * 4),
        "singular": np.diag([1.0, 0] * 4),
        "asymmetric": np.eye(8) + np.triu(np.ones((8, 8)), 1),
    }[flaw]
    with pytest.warns(rx.ResolvexWarning, match="positive definite"):
        result = solver(rng.normal(size=(30, 8)), rng.normal(size=30), preconditioner=S)
    assert result.stop == "breakdown"


def test_a_misplaced_preconditioner_names_the_keyword_meant():
    F = np.ones((5, 3))
    with pytest.raises(rx.InputError, match="gcr as backprojector="):
        rx.lsqr(F, np.ones(5), preconditioner=F.T)
    with pytest.raises(rx.InputError, match="as preconditioner="):
        rx.gcr(F, np.zeros(5), backprojector=np.eye(3))
    with pytest.raises(TypeError, match=r"gcr cannot honour preconditioner=.*backprojector"):
        rx.gcr(F, np.ones(5), preconditioner=np.eye(3))


@every_solver
def test_arrays_are_neither_changed_nor_shared(solver):
    arrays = {name: np.full(4, 2.0) for name in ("data", "weights", "x0", "prior")}
    arrays["data"][0] = 3
    result = solver(pylops.Identity(4), damp=1, **arrays)
    assert [array.tolist() for array in arrays.values()] == [[3, 2, 2, 2]] + [[2] * 4] * 3
    assert not any(np.shares_memory(result.x, array) for array in arrays.values())


@every_solver
def test_an_operator_may_reuse_its_output_array(solver):
    out, back = np.empty(16), np.empty(16)
    Op = pylops.FunctionOperator(
        lambda x: np.matmul(SMALL.F, x, out=out), lambda y: np.matmul(y, SMALL.F, out=back), 16, 16
    )
    assert_close(solver(Op, SMALL.data, niter=6).x, solver(SMALL.F, SMALL.data, niter=6).x)


@pytest.mark.parametrize("solver", SUBSPACE)
def test_a_basis_that_outgrows_memory_is_dropped_with_one_warning(solver, monkeypatch, rng):
    F, data = problems.random_matrix(rng, 400, 300, condition=30), rng.normal(size=400)
    monkeypatch.setattr(memory, "available_bytes", lambda: 400_000)
    with pytest.warns(rx.ResolvexWarning, match="outgrow memory") as caught:
        result = solver(F, data)
    assert len(caught) == 1
    assert result.converged
    assert_close(result.x, np.linalg.lstsq(F, data)[0], 1e-6)
    with pytest.raises(rx.InputError, match="outgrew memory"):
        _ = result.model_basis


@every_solver
def test_results_pickle_and_signatures_are_spelled_out(solver):
    result = solver(SMALL.F, SMALL.data, niter=3)
    copy = pickle.loads(pickle.dumps(result))
    assert_close(copy.effective_inverse @ SMALL.data, result.x)
    assert {"weights", "niter", "show"} <= set(inspect.signature(solver).parameters)
    assert "target_misfit :" in solver.__doc__
