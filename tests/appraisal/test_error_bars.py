"""No silent miss: probed maps of awkward problems against dense algebra.

``RESOLVEX_PROBLEMS=500`` runs that many, in place of a few that once failed.
"""

import os
import warnings

import numpy as np
import problems
import pylops
import pytest
import scipy.sparse

import resolvex_ops as rx

SEEDS = range(int(os.environ.get("RESOLVEX_PROBLEMS", "0"))) or (1, 4, 6, 7, 10, 20, 22, 34, 37, 51)


class Foreign(pylops.LinearOperator):
    """A matrix that offers only its products."""

    def __init__(self, matrix):
        self._matvec, self._rmatvec = matrix.dot, matrix.T.dot
        self._matmat = lambda X, pool=None: matrix @ X
        self._rmatmat = lambda Y, pool=None: matrix.T @ Y
        super().__init__(dtype=matrix.dtype, shape=matrix.shape)


def awkward(seed):
    """A matrix, weights, a regularizer and damping: badly scaled, nearly singular, or both."""
    rng = np.random.default_rng([13, seed])
    grid = rx.Grid(tuple(rng.integers(9, 25, 2).tolist()), 1)
    n, m = grid.size, int(grid.size * rng.choice([0.3, 1, 1.5]))
    family = seed % 6
    if family == 0:
        F = 10 * problems.random_matrix(rng, m, n, condition=10 ** rng.uniform(0, 3))
    elif family == 1:
        F = rng.normal(size=(m, n)) * (rng.random((m, n)) < rng.uniform(2, 6) / n)
    elif family == 2:
        F = np.vstack(
            [np.eye(n), 10 ** rng.uniform(0, 3) * rng.uniform(0.5, 1, (rng.integers(1, 4), n))]
        )
    elif family == 3:
        ends = rng.uniform(0, grid.shape, (2, m, 2))
        F = rx.RayPath(grid, *ends).tosparse().toarray()
    elif family == 4:
        loose = np.linalg.qr(rng.normal(size=(n, rng.integers(1, 4)))).Q
        F = np.eye(n) - (1 - 10 ** rng.uniform(-4, -1)) * loose @ loose.T
    else:
        lags = np.subtract.outer(np.arange(n), np.arange(n))
        F = np.exp(-((lags / rng.uniform(0.5, 2)) ** 2)) * (abs(lags) < 4)
    if rng.random() < 0.4:
        F = F * 10 ** rng.uniform(-1.5, 1.5, n)
    weights = np.where(rng.random(len(F)) < rng.choice([0, 0.02]), 10 ** rng.uniform(1, 3.5), 1)
    strength = rng.choice([0, 10 ** rng.uniform(-1.5, 1)])
    damp = 0 if (strength or family in (2, 4)) and rng.random() < 0.5 else 10 ** rng.uniform(-2, 0)
    return rng, grid, F, weights, strength, damp


@pytest.mark.parametrize("seed", SEEDS)
def test_few_cells_miss_by_five_errors_without_a_warning(seed):
    rng, grid, F, weights, strength, damp = awkward(seed)
    dtype = np.dtype("float32" if rng.random() < 0.5 else "float64")
    F, D = F.astype(dtype), float(strength) * rx.FirstDifference(grid, dtype=dtype)
    B, L = (
        weights[:, None] * F.astype(float),
        strength * rx.FirstDifference(grid).tosparse().toarray(),
    )
    root = np.linalg.inv(np.linalg.qr(np.vstack([B, L, damp * np.eye(grid.size)]), mode="r"))
    X = root @ (B @ root).T
    truths = {
        "resolution": np.einsum("ij,ji->i", X, B),
        "std": np.linalg.norm(root, axis=1),
        "noise_std": np.linalg.norm(X, axis=1),
    }
    Op = F if rng.random() < 0.5 else Foreign(F)
    options = {"weights": weights, "regularizer": D if strength else None, "damp": damp}
    result = rx.lsqr(Op, np.ones(len(F), dtype), niter=0, **options)
    probes = [16, 32, 64, None][rng.integers(4)]
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", rx.ResolvexWarning)
        probed = rx.appraise(
            result, method="probe", probes=probes, stopped=False, niter=400, rng=seed
        )
    if heard:
        # Only rounding, or too few steps, may be pleaded.
        assert probed.unconverged and np.linalg.cond(root) > 30
        return
    for name, truth in truths.items():
        miss = abs(getattr(probed, name).ravel() - truth)
        is_near = miss <= 5 * getattr(probed, f"{name}_error").ravel() + 1e-12
        assert is_near.mean() >= 0.99, name


@pytest.mark.parametrize("seed", range(3))
def test_one_heavy_row_does_not_end_the_solves(seed):
    """By Sherman and Morrison, H⁻¹ = (I − 11'/n)/(1 + damp²) but for the mean, which is known."""
    n = 7000
    F = scipy.sparse.vstack([scipy.sparse.eye_array(n), np.full((1, n), 150.0)])
    probed = rx.appraise(
        rx.lsqr(F, np.ones(n + 1), damp=0.75, niter=0), method="probe", stopped=False, rng=seed
    )
    variance = (1 - 1 / n) / (1 + 0.75**2)
    for name, truth in (("resolution", 1 - 0.75**2 * variance), ("std", variance**0.5)):
        np.testing.assert_allclose(getattr(probed, name), truth, 0.04)
        assert (
            np.mean(abs(getattr(probed, name) - truth) > 5 * getattr(probed, f"{name}_error"))
            < 0.01
        )


@pytest.mark.parametrize("method, n", [("probe", 9000), ("auto", 9000), ("exact", 150)])
def test_a_few_heavy_weights_hide_no_cell_in_single_precision(method, n):
    weights = np.where(np.arange(n) % (n // 7) == 3, 5000, 1)
    result = rx.lsqr(pylops.Identity(n, dtype="float32"), np.ones(n, "float32"), weights=weights)
    appraisal = rx.appraise(result, method=method, stopped=False, rng=0)
    np.testing.assert_allclose(appraisal.std, 1 / weights, 0.01)
    np.testing.assert_allclose(appraisal.resolution, 1, 0.01)


def test_heavy_weights_hide_none_of_a_few_data():
    F = problems.random_matrix(np.random.default_rng(0), 20, 300).astype("float32")
    result = rx.lsqr(F, np.ones(20, "float32"), weights=np.append(1e7, np.ones(19)), niter=0)
    assert rx.appraise(result, stopped=False).degrees_of_freedom == pytest.approx(20, abs=1e-2)
