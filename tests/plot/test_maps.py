import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import resolvex_ops as rx

GRID = rx.Grid((4, 3), (2.0, 1.0), (100, 10))
VALUES = np.arange(12.0).reshape(4, 3)


def colour_at(ax, x, y):
    """The colour on the finished picture, at a point in the data's coordinates."""
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    across, up = ax.transData.transform((x, y)).astype(int)
    return np.asarray(canvas.buffer_rgba())[-up, across, :3] / 255


@pytest.fixture
def ax():
    return Figure().subplots()


def test_each_cell_is_where_the_grid_says_with_depth_down_and_true_aspect(ax):
    assert rx.plot.model(VALUES.ravel(), GRID, ax=ax) is ax.figure
    for i, k in [(0, 0), (3, 0), (1, 2)]:
        expected = matplotlib.colormaps["viridis"](VALUES[i, k] / 11)[:3]
        assert colour_at(ax, 101 + 2 * i, 10.5 + k) == pytest.approx(expected, abs=0.01)
    corner, away = ax.transData.transform([(100, 10), (101, 11)])
    assert away[0] - corner[0] == pytest.approx(corner[1] - away[1])


def test_nan_is_blank_and_opacity_fades_to_white(ax):
    values, opacity = VALUES.copy(), np.ones((4, 3))
    values[1, 1], opacity[0, 0] = np.nan, 0.5
    rx.plot.model(values, GRID, ax=ax, opacity=opacity)
    assert colour_at(ax, 103, 11.5) == pytest.approx(1)
    half = (1 + np.array(matplotlib.colormaps["viridis"](0.0)[:3])) / 2
    assert colour_at(ax, 101, 10.5) == pytest.approx(half, abs=0.01)


def test_diverging_colours_are_centred_on_zero(ax):
    rx.plot.model(VALUES - 3, GRID, ax=ax, diverging=True)
    assert ax.child_axes[0].get_ylim() == (-8, 8)


def test_slices_pass_through_the_point_asked_for(ax):
    values = np.zeros((5, 6, 7))
    values[1, 4, 2] = 1
    panels = rx.plot.model(values, ax=ax, through=(1.5, 4.5, 2.5)).axes
    assert [panel.get_title() for panel in panels] == ["y = 4.5", "x = 1.5", "depth = 2.5"]
    brightest = matplotlib.colormaps["viridis"](1.0)[:3]
    for panel, point in zip(panels, [(1.5, 2.5), (4.5, 2.5), (1.5, 4.5)], strict=True):
        assert colour_at(panel, *point) == pytest.approx(brightest, abs=0.01)


@pytest.mark.parametrize("shape", [(5,), (5, 4), (5, 4, 3)])
@pytest.mark.parametrize("value", [0.0, 7.0, np.nan])
def test_flat_models_draw_and_text_stays_text(shape, value):
    figure = rx.plot.model(np.full(shape, value), title=r"$\nosuch$", label=r"$\nosuch$")
    figure.canvas.draw()
    assert any(r"$\nosuch$" in ax.get_title() for ax in figure.axes)
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": VALUES.T}, "order of axes"),
        ({"values": 1j * VALUES}, "real"),
        ({"limits": (2, 1)}, "limits"),
        ({"opacity": VALUES}, "opacity"),
    ],
)
def test_bad_input_is_refused(ax, options, message):
    with pytest.raises(rx.InputError, match=message):
        rx.plot.model(**{"values": VALUES, "grid": GRID, "ax": ax} | options)
