"""Probed appraisal against the exact one, which is itself tested against dense algebra."""

import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import problems
import pylops
import pytest

import resolvex_ops as rx
from resolvex_ops.appraisal.posterior.colouring import colouring
from resolvex_ops.core.limits import LIMITS

MAPS = ("resolution", "std", "noise_std", "data_importance")


def compare(result, names=MAPS, coverage=(0.88, 0.999), **options):
    """Each probed map's relative error, having checked that its standard errors are honest."""
    truth = rx.appraise(result, method="exact", stopped=False)
    probed = rx.appraise(result, method="probe", stopped=False, rng=0, **options)
    assert (probed.method, truth.method, probed.unconverged) == ("probe", "exact", 0)
    assert np.array_equal(probed.unconstrained, truth.unconstrained)
    assert np.array_equal(np.isinf(probed.std), truth.unconstrained)
    errors = {}
    for name in names:
        expected = getattr(truth, name)
        known = np.isfinite(expected) & (abs(expected) > 1e-12)
        miss = abs(getattr(probed, name)[known] - expected[known])
        within = np.mean(miss <= 2 * getattr(probed, f"{name}_error")[known])
        assert coverage[0] <= within <= coverage[1], name
        errors[name] = np.linalg.norm(miss) / np.linalg.norm(expected[known])
    return errors


def posed(F, **options):
    return rx.lsqr(F, np.ones(F.shape[0], F.dtype), niter=0, **options)


def crosswell(shape=(24, 36), rays=500, dtype="float64", margin=0):
    rng, grid = np.random.default_rng(0), rx.Grid(shape, 1)
    ends = rng.uniform(margin, np.subtract(shape, margin), (2, rays, len(shape)))
    ends[0, :, 0], ends[1, :, 0] = 0, shape[0]
    return grid, rx.RayPath(grid, *ends, dtype=dtype)


@pytest.mark.parametrize("strength", [1, 10])
def test_crosswell(strength):
    survey = problems.dense()
    errors = compare(posed(survey.F, regularizer=strength * rx.FirstDifference(survey.grid)))
    assert errors["resolution"] < 0.07 and errors["std"] < 0.05


def test_three_dimensions():
    grid, F = crosswell((11, 12, 13), 900)
    errors = compare(posed(F, regularizer=2 * rx.FirstDifference(grid)))
    assert errors["resolution"] < 0.1 and errors["std"] < 0.05


def test_kirchhoff():
    grid, t = rx.Grid((30, 20), 10.0, origin=(0, 100)), 0.004 * np.arange(110)
    ends = np.array([[(a, 0), (b, 0)] for a in range(0, 301, 100) for b in range(0, 301, 25)])
    phase = (np.pi * 30 * 0.004 * np.arange(-10, 11)) ** 2
    wavelet = (1 - 2 * phase) * np.exp(-phase)
    K = rx.Kirchhoff(grid, ends[:, 0], ends[:, 1], t, 2000.0, wavelet=wavelet, wavelet_center=10)
    errors = compare(posed(K, damp=3.0), MAPS[:3], probes=256)
    assert errors["resolution"] < 0.02 and errors["std"] < 0.04


class BlocksOnly(pylops.LinearOperator):
    """A matrix with no grid and no extras, which counts its products with single vectors."""

    def __init__(self, matrix):
        super().__init__(dtype=matrix.dtype, shape=matrix.shape)
        self.matrix, self.singles = matrix, 0

    def _matvec(self, x):
        self.singles += 1
        return self.matrix @ x

    def _rmatvec(self, y):
        self.singles += 1
        return self.matrix.T @ y

    def _matmat(self, X, pool=None):
        return self.matrix @ X

    def _rmatmat(self, Y, pool=None):
        return self.matrix.T @ Y


def test_shuffled_cells_with_no_grid(rng):
    grid, F = crosswell()
    order = rng.permutation(grid.size)
    Op = BlocksOnly(F.tosparse()[:, order])
    compare(posed(Op, regularizer=3 * rx.FirstDifference(grid).tosparse()[:, order]), probes=128)
    assert Op.singles < 10


@pytest.mark.parametrize("field", ["complex", "real model"])
def test_complex_data_and_correlated_errors(rng, field):
    grid, F = crosswell((18, 24), 200)
    matrix = F.tosparse().astype(complex)
    matrix.data *= np.exp(1j * rng.uniform(0, 2, matrix.nnz))
    W = pylops.MatrixMult(np.eye(200) + 0.5 * np.eye(200, k=1))
    options = {"weights": W, "damp": 0.5, "real_model": field == "real model"}
    compare(posed(matrix, regularizer=2 * rx.FirstDifference(grid), **options), probes=128)


def test_single_precision_and_a_users_stack():
    grid, F = crosswell(dtype="float32")
    stack = rx.VStack([F, 3 * rx.FirstDifference(grid, dtype="float32")])
    compare(posed(stack, data_rows=500, weights=2.0), probes=128)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("case", ["islands", "tilt", "no penalty"])
def test_a_null_space_is_marked(case, dtype):
    grid, F = crosswell(margin=4, dtype=dtype, rays=60 if case == "no penalty" else 500)
    active = np.ones(grid.shape, bool)
    active[:, 2] = False
    D = {
        "islands": 3 * rx.FirstDifference(grid, active=active, dtype=dtype),
        "tilt": 10 * rx.SecondDifference(grid, dtype=dtype),
        "no penalty": None,
    }[case]
    compare(posed(F, regularizer=D), MAPS[:3] if case == "islands" else MAPS[::2], probes=128)


@pytest.mark.parametrize("penalized", [False, True])
def test_a_large_null_space_gets_the_pseudoinverse(rng, penalized):
    grid, F = crosswell((12, 36), 40, margin=np.array([0, 9]))
    D = 3 * rx.FirstDifference(grid, axis_weights=(1, 0)) if penalized else None
    result, models = posed(F, regularizer=D), rng.normal(size=(grid.size, 2))
    truth, probed = (
        rx.appraise(result, method=method, stopped=False, probes=16, rng=0)
        for method in ("exact", "probe")
    )
    assert np.array_equal(probed.unconstrained, truth.unconstrained)
    for name in ("covariance", "model_resolution"):
        actual, expected = (getattr(each, name).matmat(models) for each in (probed, truth))
        np.testing.assert_allclose(actual, expected, atol=1e-5 * abs(expected).max())


class Share(BlocksOnly):
    """Every other row of a matrix, for one of two threads that act as ranks."""

    def __init__(self, matrix, rank, barrier, board):
        super().__init__(matrix[rank::2])
        self.rank, self.barrier, self.board = rank, barrier, board

    def sum_over_ranks(self, partial):
        self.board[self.rank] = partial
        self.barrier.wait()
        total = self.board[0] + self.board[1]
        self.barrier.wait()
        return total

    def _rmatvec(self, y):
        return self.sum_over_ranks(super()._rmatvec(y))

    def _rmatmat(self, Y, pool=None):
        return self.sum_over_ranks(super()._rmatmat(Y))


@pytest.mark.parametrize("method, niter", [("exact", None), ("probe", None), ("probe", 4)])
def test_data_spread_over_ranks(method, niter):
    grid, F = crosswell((12, 16), 151)
    data, D = F.matvec(np.sin(np.arange(grid.size) / 5)), 3 * rx.FirstDifference(grid)
    barrier, board = threading.Barrier(2, timeout=20), {}

    def on_rank(rank):
        Op = Share(F.tosparse(), rank, barrier, board)
        result = rx.lsqr(Op, data[rank::2], regularizer=D, niter=niter)
        return rx.appraise(result, method=method, probes=128, rng=rank)

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(on_rank, (0, 1))
    truth = rx.appraise(rx.lsqr(F, data, regularizer=D, niter=niter), method="exact")
    for name in MAPS[:3]:
        assert np.array_equal(getattr(first, name), getattr(second, name))
        miss = abs(getattr(first, name) - getattr(truth, name))
        assert np.mean(miss <= 2 * getattr(first, f"{name}_error") + 1e-9) > 0.88


def test_a_weak_mode_is_not_lost_behind_a_small_residual():
    values = np.append(np.linspace(1, 2, 399), 1e-4)
    appraisal = rx.appraise(posed(pylops.Diagonal(values)), method="probe", stopped=False, rng=0)
    np.testing.assert_allclose(appraisal.std, 1 / values, 0.05)


@pytest.fixture(scope="module")
def solved():
    grid, F = crosswell()
    D = 10 * rx.FirstDifference(grid)
    return rx.lsqr(F, F.matvec(np.ones(grid.size)), regularizer=D)


def test_a_target_accuracy(solved):
    truth = rx.appraise(solved).resolution
    for probes in (16, None):
        appraisal = rx.appraise(solved, method="probe", probes=probes, accuracy=0.06, rng=0)
        assert appraisal.probes > 16
        assert 0.02 < np.linalg.norm(appraisal.resolution - truth) / np.linalg.norm(truth) < 0.075
        with pytest.warns(rx.ResolvexWarning, match="raise probes"):
            rx.appraise(solved, method="probe", probes=probes, accuracy=1e-5, rng=0)


def test_repeatable_with_progress(solved, capsys):
    first, again, other = (
        rx.appraise(solved, method="probe", probes=16, rng=seed, show=True) for seed in (1, 1, 2)
    )
    assert np.array_equal(first.std, again.std) and not np.array_equal(first.std, other.std)
    assert "32/32" in capsys.readouterr().err
    assert "16 probes" in repr(first) and "standard deviation 1" in first._repr_html_()


def test_memory_does_not_grow_with_probes(solved):
    peaks = []
    for probes in (32, 32, 320):
        tracemalloc.start()
        rx.appraise(solved, method="probe", probes=probes, preconditioner=None, rng=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_unconverged_solves_are_reported(solved):
    with pytest.warns(rx.ResolvexWarning, match="did not converge"):
        appraisal = rx.appraise(solved, method="probe", probes=16, niter=2, preconditioner=None)
    assert appraisal.unconverged >= 32 and "did not converge" in repr(appraisal)


def test_auto_probes_what_is_too_large(solved, monkeypatch):
    monkeypatch.setattr(LIMITS, "exact_work", 1e6)
    assert rx.appraise(solved, probes=16).method == "probe"


@pytest.mark.parametrize("shape, least", [((60, 100), 10), ((20, 20, 20), 4.5), ((2, 900), 40)])
def test_cells_of_a_colour_are_far_apart(shape, least):
    cells = np.indices(shape).reshape(len(shape), -1).T[colouring(shape, 128) == 5]
    distances = np.linalg.norm(cells[:, None] - cells, axis=2)
    assert distances[distances > 0].min() >= least


@pytest.mark.parametrize(
    "options, message",
    [
        ({"method": "fast"}, "method must be one of"),
        ({"probes": 3}, "probes must be a whole number of at least 16"),
        ({"accuracy": 0}, "accuracy must be"),
        ({"rng": "seed"}, "rng must be"),
        ({"grid": rx.Grid((36, 24), 1)}, "grid has shape"),
        ({"grid": rx.Grid(5, 1)}, "grid has 5 cells"),
        ({"method": "probe", "preconditioner": np.eye(3)}, "preconditioner has shape"),
        ({"method": "probe", "preconditioner": -np.eye(864)}, "positive definite"),
    ],
)
def test_refusals(solved, options, message):
    with pytest.raises(rx.InputError, match=message):
        rx.appraise(solved, **options)


def test_a_wrong_adjoint_is_refused():
    wrong = pylops.FunctionOperator(lambda x: x, lambda y: 2 * y, 4, 4)
    with pytest.raises(rx.InputError, match="adjoint"):
        rx.appraise(rx.conjugate_directions(wrong, np.arange(1.0, 5)), stopped=False)


def test_a_damped_problem_has_no_unconstrained_cell_in_single_precision():
    grid, depths = rx.Grid((20, 30), 1), np.linspace(1, 29, 16)
    ends = np.array([[(0, a), (20, b)] for a in depths for b in depths])
    F = rx.RayPath(grid, ends[:, 0], ends[:, 1], dtype="float32")
    D = 20 * rx.SecondDifference(grid, dtype="float32")
    result = posed(F, weights=20, damp=1e-3, regularizer=D)
    with pytest.warns(rx.ResolvexWarning, match="rounding hides the weakest modes"):
        appraisal = rx.appraise(result, method="probe", probes=16, stopped=False, rng=0)
    assert appraisal.unconverged and not appraisal.unconstrained.any()


def test_few_probes_find_the_edges_of_a_blurred_image():
    """A blur along each axis has a closed form: its modes are products of theirs."""
    n, damp = 96, 0.05
    blur = np.exp(-0.1 * np.subtract.outer(np.arange(n), np.arange(n)) ** 2) / 5.6

    def blurred(image):
        return (blur @ image.reshape(n, n) @ blur).ravel()

    values, modes = np.linalg.eigh(blur)
    gains = np.outer(values, values) ** 2
    truth = modes**2 @ (gains / (gains + damp**2)) @ modes.T**2
    F = pylops.FunctionOperator(blurred, blurred, n * n, n * n)
    result = rx.lsqr(F, np.ones(n * n), damp=damp, niter=0)
    options = {"method": "probe", "stopped": False, "grid": rx.Grid((n, n), 1), "rng": 0}
    probed = rx.appraise(result, probes=16, show=False, **options)
    miss = abs(probed.resolution - truth)
    assert np.linalg.norm(miss) < 0.05 * np.linalg.norm(truth)
    assert np.mean(miss <= 2 * probed.resolution_error) > 0.88
    assert probed.resolution[0].mean() == pytest.approx(truth[0].mean(), rel=0.08)
