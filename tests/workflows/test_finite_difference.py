import numpy as np
import pytest
import scipy.special

import resolvex_ops as rx
from resolvex_ops.workflows.finite_difference import shot_records

T = 0.004 * np.arange(200)


def exact(distances, velocity, frequency):
    """The 2-D Green's function, a Hankel function, on the half-derivative of a Ricker wavelet."""
    lags = 0.004 * np.fft.fftfreq(4096, 1 / 4096)
    square = (np.pi * frequency * lags) ** 2
    omega = 2 * np.pi * np.fft.rfftfreq(4096, 0.004)[1:]
    source = np.sqrt(1j * omega) * np.fft.rfft((1 - 2 * square) * np.exp(-square))[1:]
    green = -0.25j * scipy.special.hankel2(0, np.outer(distances, omega) / velocity)
    return np.fft.irfft(np.pad(green * source, [(0, 0), (1, 0)]))[:, : len(T)]


def errors(traces, expected):
    return np.linalg.norm(traces.data - expected, axis=1) / np.linalg.norm(expected, axis=1)


@pytest.mark.parametrize("unit", [1, 1000])
def test_a_uniform_medium_gives_the_greens_function_even_along_an_edge(unit):
    grid = rx.Grid((90, 60), np.divide((10, 8), unit), np.divide((-100, 0), unit))
    sources = np.array([(3, 0), (3, 0), (3, 0), (412, 233), (412, 233)])
    receivers = np.array([(207, 0), (707, 4), (555, 431), (-77, 99), (790, 470)])
    traces = shot_records(grid, 2000 / unit, sources / unit, receivers / unit, T, 18)
    expected = exact(np.linalg.norm(receivers - sources, axis=1), 2000, 18)
    assert errors(traces, expected).max() < 0.02


def test_an_interface_returns_the_mirror_image_times_its_coefficient():
    grid = rx.Grid((80, 100), (10, 5))
    velocity = np.where(grid.centers[1] < 400, 2000.0, 2400.0) * np.ones(grid.shape)
    offsets = np.array([0, 100, 200])
    receivers = np.column_stack([300 + offsets, [20] * 3])
    traces = shot_records(grid, velocity, (300, 20), receivers, T, 18, background=2000)
    paths = np.hypot(offsets, 760)
    above, below = 760 / paths / 2000, np.sqrt(1 / 2400**2 - (offsets / paths / 2000) ** 2)
    coefficients = (above - below) / (above + below)
    assert errors(traces, coefficients[:, None] * exact(paths, 2000, 18)).max() < 0.06


def test_cells_that_would_disperse_the_wavelet_are_refused():
    with pytest.raises(rx.InputError, match="at most 10"):
        shot_records(rx.Grid((20, 20), 25), 1500, (0, 0), (100, 0), T, 25)
