import numpy as np
import pytest
from contract import assert_close, assert_operator_contract

import resolvex_ops as rx


@pytest.mark.parametrize("h", [0.2, 1, 50])
def test_exact_for_constant_coverage_away_from_the_ends(h):
    grid = rx.Grid(400, 2.5)
    D = 3 * rx.FirstDifference(grid).todense()
    exact = np.linalg.inv(h**2 * np.eye(400) + D.T @ D)
    assert_close(rx.WKBJPreconditioner(grid, h, 3).todense()[200], exact[200], 1e-10)


@pytest.mark.parametrize("shape", [(1,), (30,), (6, 7), (1, 9), (4, 3, 5)])
def test_symmetric_positive_definite_with_uncovered_cells(shape, rng):
    h = 10 ** rng.uniform(-3, 3, shape) * (rng.random(shape) < 0.6)
    h.flat[0] = 1
    S = rx.WKBJPreconditioner(rx.Grid(shape, np.arange(len(shape)) + 1), h, 2)
    assert_operator_contract(S)
    assert_close(S.todense(), S.todense().T, 1e-13)
    assert np.linalg.eigvalsh(S.todense())[0] > 0


def test_constant_coverage_gives_a_product_of_exponentials():
    grid, h, strength = rx.Grid((4, 5), (1, 2)), 1.5, 2.0
    kernels = [
        np.exp(-2 * np.arcsinh(h * size / (2 * strength)) * abs(np.subtract.outer(i, i)))
        for i, size in zip(map(np.arange, grid.shape), grid.spacing, strict=True)
    ]
    S = rx.WKBJPreconditioner(grid, h, strength).todense()
    assert_close(S / S[0, 0], np.kron(*kernels), 1e-13)


def test_saves_steps_in_three_dimensions(rng):
    grid = rx.Grid((12, 14, 16), 1)
    F = rx.RayPath(grid, *rng.uniform(0, 12, (2, 200, 3)))
    problem = {"Op": F, "data": rng.normal(size=200), "regularizer": 10 * rx.FirstDifference(grid)}
    S = rx.WKBJPreconditioner(grid, np.sqrt(F.normal_diagonal()), 10)
    assert_close(rx.cgls(**problem, preconditioner=S).x, rx.cgls(**problem).x, 1e-6)
    steps = [rx.cgls(**problem, preconditioner=P, rtol=1e-4).niter for P in (S, None)]
    assert steps[0] < steps[1] / 2


@pytest.mark.parametrize(
    ("h", "strength", "message"),
    [
        (0, 1, "h is 0 everywhere"),
        ([1, -1, 1], 1, r"h\[1\] is -1"),
        ([1, np.nan, 1], 1, r"h\[1\] is nan"),
        ([1, 1], 1, "h has 2 values"),
        (1, 0, "strength"),
    ],
)
def test_refusals(h, strength, message):
    with pytest.raises(rx.InputError, match=message):
        rx.WKBJPreconditioner(rx.Grid(3, 1), h, strength)
