"""SOLA against its Lagrange system."""

import numpy as np
import problems
import pylops
import pytest

import resolvex_ops as rx
from resolvex_ops.core.limits import LIMITS

SURVEY = problems.medium()


def constrained_row(B, target, damp):
    sums = B.sum(axis=1)
    system = np.block(
        [[B @ B.conj().T + damp**2 * np.eye(len(B)), sums[:, None]], [sums.conj(), 0]]
    )
    return np.linalg.solve(system, np.append(B @ target / target.sum(), 1))[:-1].conj()


@pytest.mark.parametrize("affordable", [0, 1e12], ids=["iterated", "factored"])
@pytest.mark.parametrize("is_complex", [False, True])
def test_rows_solve_the_constrained_problem(monkeypatch, rng, affordable, is_complex):
    monkeypatch.setattr(LIMITS, "exact_work", affordable)
    F = SURVEY.F * np.exp(1j * rng.uniform(0, 1, SURVEY.F.shape)) if is_complex else SURVEY.F
    grid, weights = rx.Grid((8, 16), 2), rng.uniform(5, 10, 256)
    points = np.array([[7, 15], [2.3, 30]])
    X = rx.sola(F, points, (6, 4), damp=2, weights=weights, grid=grid)
    x, z = np.meshgrid(*grid.centers, indexing="ij")
    targets = [0.5 ** (((x - a) / 3) ** 2 + ((z - b) / 2) ** 2) for a, b in points]
    rows = np.array([constrained_row(weights[:, None] * F, each.ravel(), 2) for each in targets])
    data = F @ SURVEY.model.ravel()
    np.testing.assert_allclose(X @ data, rows * weights @ data, 1e-6)
    np.testing.assert_allclose(X.std, np.linalg.norm(rows, axis=1), 1e-6)
    np.testing.assert_allclose(X.kernels.reshape(2, -1), rows * weights @ F, atol=1e-6)
    np.testing.assert_allclose(X.kernels.sum(axis=(1, 2)), 1, 1e-12)
    assert pylops.utils.dottest(X, complexflag=3 * is_complex)
    given = rx.sola(F, targets=targets, damp=2, weights=weights, grid=grid)
    np.testing.assert_allclose(given.std, X.std)


def test_many_targets_share_their_directions(monkeypatch):
    grid, depths = rx.Grid((20, 30), 1), np.linspace(1, 29, 12)
    ends = np.array([[(0, a), (20, b)] for a in depths for b in depths])
    F, points = rx.RayPath(grid, ends[:, 0], ends[:, 1]), np.linspace((2, 3), (18, 25), 18)
    factored = rx.sola(F, points, 4, damp=1)
    monkeypatch.setattr(LIMITS, "exact_work", 0)
    iterated = rx.sola(F, points[[*range(18), 0, 0, 0]], 4, damp=1)
    np.testing.assert_allclose(iterated.kernels[:18], factored.kernels, atol=1e-7)
    np.testing.assert_allclose(iterated.std[18:], factored.std[0], 1e-6)


def test_every_cell_by_default():
    X = rx.sola(SURVEY.F, width=2, damp=0.1, grid=SURVEY.grid)
    averages = X @ (SURVEY.F @ np.full(128, 3.0))
    assert averages.shape == X.std.shape == (8, 16)
    np.testing.assert_allclose(averages, 3)


@pytest.mark.parametrize(
    "options, message",
    [
        ({}, "give either width"),
        ({"width": 0}, "width"),
        ({"width": 1, "points": [200]}, "outside the grid"),
        ({"targets": np.zeros(128)}, "sum of targets"),
        ({"width": 1, "damp": 0}, "damp must be"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rx.InputError, match=message):
        rx.sola(SURVEY.F, **{"damp": 1} | options)


def test_an_operator_blind_to_constants_is_refused():
    with pytest.raises(rx.InputError, match="constant model"):
        rx.sola(rx.FirstDifference(SURVEY.grid), width=2, damp=1)
