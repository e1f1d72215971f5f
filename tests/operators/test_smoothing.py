import numpy as np
import problems
import pylops
import pytest
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from contract import assert_close, assert_operator_contract

import resolvex_ops as rx
from resolvex_ops.core.limits import LIMITS
from resolvex_ops.operators.preconditioners import fine_level as fine

GRID = rx.Grid((12, 14), (1, 2))


def rays(grid=GRID, count=120, dtype="float64"):
    """Rays in all directions, which miss the last quarter of the first axis."""
    extent = np.multiply(grid.shape, grid.spacing)
    extent[0] *= 0.75
    ends = np.random.default_rng(2).random((2, count, grid.ndim)) * extent
    return rx.RayPath(grid, *ends, dtype=dtype)


def opaque(operator):
    """The same products, with no matrix, diagonal or shape on offer."""
    return scipy.sparse.linalg.LinearOperator(
        operator.shape, operator.matvec, operator.rmatvec, dtype=operator.dtype
    )


def as_matrix(S):
    return S.matmat(np.eye(S.shape[1]))


def assert_positive_definite(S):
    matrix = as_matrix(S)
    assert_close(matrix, matrix.T, 1e-7)
    assert np.linalg.eigvalsh(matrix)[0] > 0


def both_solves(F, regularizer, options=(), **problem):
    """The plain solve and the preconditioned one, once they are known to agree."""
    rng = np.random.default_rng(3)
    data = F @ (1 + rng.random(F.shape[1]))
    data = data.ravel() * (1 + 0.01 * rng.normal(size=data.size))
    S = rx.SmoothingPreconditioner(F, regularizer, **problem, **dict(options))
    plain, fast = (
        rx.lsqr(
            F,
            data,
            regularizer=regularizer,
            preconditioner=P,
            rtol=1e-11,
            keep_basis=F.shape[1] < 500,
            **problem,
        )
        for P in (None, S)
    )
    assert plain.converged
    assert fast.converged
    assert_close(fast.x, plain.x, 1e-6)
    return plain, fast, S


HOLED = np.ones(GRID.shape, bool)
HOLED[4:6, 5:8] = HOLED[9:, :3] = False
FIRST, SECOND = rx.FirstDifference(GRID), rx.SecondDifference(GRID)
REGULARIZERS = {
    "first": 10 * FIRST,
    "second": SECOND * -30,
    "listed": [3 * FIRST, 20 * SECOND, 0.1 * pylops.Identity(GRID.size)],
    "stacked": 5 * rx.VStack([FIRST, 4 * SECOND]),
    "masked": 10 * rx.FirstDifference(GRID, active=HOLED),
    "axis weights": 10 * rx.SecondDifference(GRID, axis_weights=(3, 1)),
    "gradient": 10 * pylops.Gradient(GRID.shape, kind="forward"),
    "pylops stack": pylops.VStack([20 * pylops.SecondDerivative(GRID.shape, a) for a in (0, 1)]),
    "laplacian": [20 * pylops.Laplacian(GRID.shape), FIRST],
    "sparse matrix": 10 * FIRST.tosparse(),
    "varying": pylops.Diagonal(np.geomspace(3, 100, FIRST.shape[0])) @ FIRST,
}


@pytest.mark.parametrize("name", REGULARIZERS)
def test_same_solution_in_fewer_steps(name):
    plain, fast, S = both_solves(rays(), REGULARIZERS[name], weights=np.linspace(0, 2, 120))
    assert fast.niter < 0.6 * plain.niter
    assert_positive_definite(S)


@pytest.mark.parametrize("name", ["second", "masked"])
@pytest.mark.parametrize("coarse", ["auto", False, 3])
def test_contract(name, coarse):
    assert_operator_contract(rx.SmoothingPreconditioner(rays(), REGULARIZERS[name], coarse=coarse))


@pytest.mark.parametrize("shape", [(37,), (9, 7), (5, 1, 6), (4, 5, 3)])
def test_without_coarse_level_it_inverts_the_sparse_matrix(shape):
    grid = rx.Grid(shape, 1)
    F, L = rays(grid), 2 * rx.SecondDifference(grid)
    S = rx.SmoothingPreconditioner(F, L, weights=3, damp=0.5, coarse=False)
    matrix = np.diag(9 * (F.todense() ** 2).sum(axis=0) + 0.25) + L.todense().T @ L.todense()
    assert_close(as_matrix(S), np.linalg.inv(matrix), 1e-6)


@pytest.mark.parametrize("factor", [None, -1, 1j])
@pytest.mark.parametrize("shape", [(21, 16), (61, 76), (16, 16, 21)])
def test_exact_on_the_coarse_grid(shape, factor, rng):
    grid = rx.Grid(shape, 1)
    F, L = rays(grid, 400), 3 * rx.SecondDifference(grid)
    Op = F if factor is None else factor * F
    S = rx.SmoothingPreconditioner(Op, L, weights=2, damp=0.1, coarse=5)
    model = np.ones(())
    for n in shape:
        profile = np.interp(np.arange(n), np.arange(0, n, 5), rng.normal(size=n // 5 + 1))
        model = np.multiply.outer(model, profile)
    assert_close(S @ (4 * F.H @ F @ model + L.H @ L @ model + 0.01 * model), model, 1e-7)
    assert_operator_contract(S)


@pytest.mark.parametrize("form", ["float64", "float32", "sparse"])
def test_exact_on_the_coarse_grid_with_enough_rays_for_threads(form, rng):
    grid = rx.Grid((41, 41, 41), 1)
    F = rays(grid, 20_000, "float32" if form == "float32" else "float64")
    A, L, w = F.tosparse().astype(float), 30 * rx.SecondDifference(grid), rng.random(20_000)
    S = rx.SmoothingPreconditioner(A if form == "sparse" else F, L, weights=w, coarse=10)
    profiles = [np.interp(np.arange(41), np.arange(0, 41, 10), rng.random(5)) for _ in range(3)]
    model = np.einsum("i,j,k->ijk", *profiles).ravel()
    image = A.T @ (w**2 * (A @ model)) + L.rmatvec(L.matvec(model))
    assert_close(S.matvec(image), model, 1e-3 if form == "float32" else 1e-8)


@pytest.mark.parametrize("difference", [rx.FirstDifference, rx.SecondDifference])
def test_large_grids_are_inverted_exactly_under_even_coverage(difference, rng):
    grid = rx.Grid((26, 27, 25), (1, 2, 3))
    L = 7 * difference(grid, axis_weights=(1, 3, 2))
    S = rx.SmoothingPreconditioner(scipy.sparse.eye(grid.size), L, weights=0.5, coarse=False)
    models = rng.normal(size=(grid.size, 16))
    assert isinstance(S._fine, fine.Transform)
    assert_close(S.matmat(L.rmatmat(L.matmat(models)) + 0.25 * models), models, 1e-5)


@pytest.mark.parametrize("shape", [(5, 3, 37), (16, 33), (7,), (130, 4)])
def test_transform_inverts_one_vector_on_axes_of_any_length(shape, rng):
    D, n = rx.SecondDifference(rx.Grid(shape, 1)).tosparse(), np.prod(shape)
    stencil, block = scipy.sparse.csr_array(D.T @ D), rng.normal(size=(n, 1))
    solved = fine.Transform(stencil, np.ones(n), shape, np.ones(n, bool)).solve(block)
    assert_close(stencil @ solved + solved, block, 1e-10)


def test_large_masked_grid():
    grid = rx.Grid((19, 18, 20), 1)
    x, y, z = np.indices(grid.shape)
    L = 30 * rx.FirstDifference(grid, active=z > 3 * np.sin(x / 4) + y / 5)
    plain, fast, _ = both_solves(rays(grid, 300), L, damp=3.0)
    assert fast.niter < 0.6 * plain.niter


def test_large_grid_of_unknown_shape_asks_for_it(monkeypatch):
    monkeypatch.setattr(LIMITS, "factored_cut", 20)
    L = rx.FirstDifference(rx.Grid((28, 28, 28), 1)).tosparse()
    with pytest.warns(rx.ResolvexWarning, match="pass grid="):
        S = rx.SmoothingPreconditioner(scipy.sparse.eye(28**3), L)
    assert_close(S.matvec(1 + (L.T @ L).diagonal()), np.ones(28**3))


def test_offered_diagonal_is_found_under_factors_and_stacks():
    F, weights = rays(), np.linspace(1, 2, 240)
    S = rx.SmoothingPreconditioner(
        -2 * rx.VStack([F, 3 * F]), None, weights=weights, damp=1, coarse=False
    )
    squares = (weights[:, None] * np.vstack([2 * F.todense(), 6 * F.todense()])) ** 2
    assert_close(1 / S.matvec(np.ones(GRID.size)), squares.sum(axis=0) + 1)


def test_probed_diagonal_is_close_and_repeatable():
    F = rays()
    exact = F.normal_diagonal().ravel()
    first, again, other = (
        1 / rx.SmoothingPreconditioner(opaque(F), None, damp=1, coarse=False, **seed).matvec(ones)
        for ones in [np.ones(GRID.size)]
        for seed in ({}, {}, {"rng": 1})
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert np.linalg.norm(first - 1 - exact) < 0.25 * np.linalg.norm(exact)
    assert_close(first[exact == 0], np.ones(np.count_nonzero(exact == 0)))


def phases():
    return pylops.Diagonal(np.exp(1j * np.arange(120)), dtype=complex)


def real_model():
    Op = (phases() @ rays()).toreal(forw=False, adj=True)
    Op.clinear = False
    return Op


@pytest.mark.parametrize(
    ("make", "weights"),
    [
        (lambda: opaque(rays()), None),
        (lambda: rays().todense(), 2.0),
        (lambda: phases() @ rays(), np.linspace(1, 2, 120)),
        (real_model, None),
        (rays, pylops.Diagonal(np.linspace(1, 2, 120))),
        (rays, np.eye(120) - 0.3 * np.eye(120, k=1)),
        (rays, phases()),
    ],
)
def test_any_operator_and_weights(make, weights):
    plain, fast, S = both_solves(make(), 10 * FIRST, {"grid": GRID}, weights=weights)
    assert fast.niter < 0.6 * plain.niter
    assert_positive_definite(S)


def test_single_precision():
    L = 30 * rx.SecondDifference(GRID, dtype="float32")
    F, data = rays(dtype="float32"), rays() @ np.linspace(1, 2, GRID.size)
    S = rx.SmoothingPreconditioner(F, L)
    result = rx.lsqr(F, data.astype("float32"), regularizer=L, preconditioner=S)
    assert result.x.dtype == np.float32
    assert_close(result.x, rx.lsqr(rays(), data, regularizer=30 * SECOND).x, 1e-3)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_do_not_matter(scale):
    S = rx.SmoothingPreconditioner(scale * rays(), scale * 30 * SECOND)
    assert_close(
        as_matrix(S) * scale**2, as_matrix(rx.SmoothingPreconditioner(rays(), 30 * SECOND))
    )


def test_regularizer_that_is_no_stencil():
    grid = rx.Grid((32, 33), 1)
    spectrum = np.hypot(*np.indices(grid.shape)).ravel()
    L = pylops.Diagonal(spectrum) @ pylops.signalprocessing.DCT(grid.shape)
    plain, fast, _ = both_solves(rays(grid), L)
    assert fast.niter < plain.niter


@pytest.mark.parametrize("count", [60, 600])
def test_damping_alone(count):
    plain, fast, S = both_solves(rays(count=count), None, damp=0.5)
    assert fast.niter <= plain.niter
    assert_positive_definite(S)


def test_cells_that_nothing_touches_keep_their_start():
    F, L = rays(), REGULARIZERS["masked"]
    S = rx.SmoothingPreconditioner(F, L)
    result = rx.cgls(F, F @ np.ones(GRID.size), regularizer=L, x0=7, preconditioner=S)
    assert np.all(result.x[9:, :3] == 7)
    assert_close(result.x[HOLED], np.ones(HOLED.sum()), 1e-7)


def crosswell():
    depths = np.linspace(1, 27, 9)
    left, right = (z.ravel() for z in np.meshgrid(depths, depths))
    return rx.RayPath(GRID, np.c_[0 * left, left], np.c_[0 * right + 12, right])


ISLAND = np.ones(GRID.shape, bool)
ISLAND[9] = False
SPUR = np.ones(GRID.shape, bool)
SPUR[9:, :5] = SPUR[9:, 6:] = SPUR[7, 5] = False


@pytest.mark.parametrize("coarse", ["auto", False])
@pytest.mark.parametrize(
    ("make", "L"),
    [
        (crosswell, 10 * SECOND),
        (rays, 10 * rx.FirstDifference(GRID, active=ISLAND)),
        (rays, 10 * rx.FirstDifference(GRID, axis_weights=(0, 1))),
        (rays, 10 * rx.SecondDifference(GRID, active=SPUR)),
    ],
)
def test_shared_null_space_is_reported_and_left_alone(make, L, coarse):
    F = make()
    with pytest.warns(rx.ResolvexWarning, match="null space of dimension") as caught:
        _, _, S = both_solves(F, L, {"coarse": coarse})
    A = np.vstack([F.todense(), L.todense()])
    touched = A.any(axis=0)
    expected, found = scipy.linalg.null_space(A[:, touched]), S.null_space[touched]
    assert f"dimension {expected.shape[1]}," in str(caught[0].message)
    assert_close(found @ found.T, expected @ expected.T, 1e-7)
    assert_positive_definite(S)


@pytest.mark.parametrize("strength", [1e-5, 1e5])
def test_an_extreme_strength_is_no_null_space(strength):
    assert rx.SmoothingPreconditioner(crosswell(), strength * FIRST).null_space.shape == (168, 0)


def test_too_few_rows_are_reported():
    survey = problems.small()
    with pytest.warns(rx.ResolvexWarning, match="at least 6"):
        S = rx.SmoothingPreconditioner(survey.F[::-1][:10] + 0.1, None)
    assert_positive_definite(S)


def test_nothing_seen_at_all():
    assert_positive_definite(rx.SmoothingPreconditioner(np.zeros((3, 5)), None))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"grid": rx.Grid((3, 4), 1)}, "grid has 12 cells"),
        ({"grid": rx.Grid((14, 12), 1)}, "order of axes"),
        ({"coarse": "yes"}, "coarse must be"),
        ({"coarse": 1}, "coarse must be"),
        ({"damp": -1}, "damp"),
        ({"weights": np.ones(7)}, "weights has 7"),
        ({"regularizer": np.eye(3)}, "regularizer has 3 columns"),
        ({"regularizer": np.nan * FIRST}, "regularizer gives NaN"),
        ({"Op": pylops.Diagonal(np.full(GRID.size, np.nan))}, "Op gives NaN"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(rx.InputError, match=message):
        rx.SmoothingPreconditioner(**{"Op": rays(), "regularizer": FIRST} | change)
