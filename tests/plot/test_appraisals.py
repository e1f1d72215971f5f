"""Each picture shows the appraisal's own numbers."""

import matplotlib.pyplot as plt
import numpy as np
import problems
import pytest

import resolvex_ops as rx
from resolvex_ops.plot import appraisals as plot


@pytest.fixture(autouse=True)
def _close():
    yield
    plt.close("all")


def appraised(shape, **options):
    grid = rx.Grid(shape, 2)
    F = np.random.default_rng(0).normal(size=(20, grid.size))
    result = rx.lsqr(F, np.ones(20), regularizer=rx.FirstDifference(grid))
    return rx.appraise(result, rng=0, **options)


def curves(figure):
    return [ax.patches[0].get_data().values for ax in figure.axes]


def test_profiles_show_the_values():
    appraisal = appraised(30, method="probe", probes=16)
    names = [name + end for end in ("", "_error") for name in ("resolution", "std", "noise_std")]
    board = appraisal.checkerboard_test(10)
    for figure, expected in [
        (plot.appraisal(appraisal), [getattr(appraisal, name) for name in names]),
        (plot.kernels(appraisal, [9, 31]), appraisal.point_spread([9, 31])),
        (plot.kernels(appraisal, [9], kind="averaging_kernel"), appraisal.averaging_kernel([9])),
        (plot.resolution_length(appraisal), appraisal.resolution_length()),
        (plot.samples(appraisal, 2, rng=1), [appraisal.x, *appraisal.samples(2, rng=1)]),
        (plot.recovery(board), board[:2]),
    ]:
        np.testing.assert_allclose(curves(figure), expected)
    (points,) = plot.data_importance(appraisal).axes[0].lines
    np.testing.assert_allclose(points.get_ydata(), appraisal.data_importance)
    bars = plot.functionals(appraisal, np.eye(30)).axes[0].collections[0].get_segments()
    np.testing.assert_allclose(np.ptp(bars, axis=1)[:, 1], 4 * appraised(30).std, 1e-5)


@pytest.mark.parametrize("shape, slices", [((5, 6), 1), ((4, 3, 5), 3)])
def test_sections_and_slices(shape, slices):
    appraisal = appraised(shape)
    for figure, panels in [
        (plot.appraisal(appraisal), 3),
        (plot.kernels(appraisal, np.full(len(shape), 3)), 1),
        (plot.resolution_length(appraisal), len(shape)),
        (plot.recovery(appraisal.spike_test(4)), 2),
    ]:
        assert sum(len(ax.images) for ax in figure.axes) == panels * slices


def test_unconstrained_cells_are_left_blank():
    figure = plot.appraisal(rx.appraise(rx.lsqr([[1, 0, 0], [0, 2, 0]], [1, 1])))
    np.testing.assert_allclose(curves(figure)[1:], [[1, 0.5, np.nan]] * 2)
    assert "1 of 3 cells unconstrained" in figure.get_suptitle()


@pytest.mark.parametrize("rule", ["discrepancy", "gcv", "lcurve", "evidence"])
def test_the_chosen_strength_is_marked(rule):
    survey = problems.medium()
    D = rx.FirstDifference(survey.grid)
    curve = rx.choose_strength(survey.F, survey.data, D, weights=100 / survey.data, rule=rule)
    line, mark = plot.strength_curve(curve).axes[0].lines
    assert f"{curve.strength:.3g}" in mark.get_label()
    assert np.interp(mark.get_xdata(), *line.get_data()) == pytest.approx(mark.get_ydata(), 0.01)
