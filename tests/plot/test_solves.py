import matplotlib.pyplot as plt
import numpy as np
import problems
import pytest
from contract import assert_close

import resolvex_ops as rx

MEDIUM = problems.medium()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def solve(solver=rx.lsqr, **options):
    return solver(MEDIUM.F, MEDIUM.data, niter=8, **options)


def test_convergence_draws_the_true_residual():
    results = [solve(keep_iterates=True), solve(rx.richardson)]
    ax = rx.plot.convergence(results, quantity="residual").axes[0]
    residuals = np.linalg.norm(results[0].iterates @ MEDIUM.F.T - MEDIUM.data, axis=1)
    assert_close(ax.lines[0].get_ydata(), residuals / residuals[0])
    assert [text.get_text() for text in ax.get_legend().texts] == ["lsqr", "richardson"]


def test_trace_bound_draws_the_projected_trace():
    result = solve()
    curve, bound = rx.plot.trace_bound({"full": result}, 2490).axes[0].lines
    assert curve.get_ydata()[-1] == pytest.approx(((MEDIUM.F @ result.model_basis) ** 2).sum())
    assert bound.get_ydata()[0] == 2490
    with pytest.raises(rx.InputError, match="no tridiagonal"):
        rx.plot.trace_bound(solve(rx.sirt))


def test_ritz_values_of_lanczos_and_arnoldi_coincide():
    process = rx.arnoldi(MEDIUM.F.T @ MEDIUM.F, MEDIUM.data @ MEDIUM.F, 8)
    first, second = rx.plot.ritz_values({"a": process, "b": solve()}).axes[0].lines
    assert_close(first.get_ydata(), second.get_ydata())


def test_effective_resolution_draws_both_diagonals():
    result = rx.lsqr(
        rx.RayPath(MEDIUM.grid, MEDIUM.sources, MEDIUM.receivers), MEDIUM.data, niter=8
    )
    left, right = rx.plot.effective_resolution(result, MEDIUM.grid).axes[:2]
    assert "8 steps" in left.get_title()
    assert right.lines[0].get_ydata().sum() == pytest.approx(8)
