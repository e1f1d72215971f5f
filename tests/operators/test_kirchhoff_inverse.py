import numpy as np
import pytest
from contract import assert_close, assert_operator_contract
from pylops.utils.wavelets import ricker

import resolvex_ops as rx

GRID = rx.Grid((70, 44), (10, 9), (1000, 20))
TIMES = 0.02 + 0.004 * np.arange(190)
WAVELET = ricker(0.004 * np.arange(19), f0=22)[0]
GRADIENT = {
    "velocity": np.broadcast_to(1900 + 22.0 * np.arange(25), (36, 25)),
    "velocity_grid": rx.Grid((36, 25), 20, (990, 0)),
}


def line(shots, offsets):
    """Every shot with every offset, where the receiver is over the image."""
    x, offset = (each.ravel() for each in np.meshgrid(shots, offsets, indexing="ij"))
    over = (x + offset >= 0) & (x + offset <= 700)
    return [np.column_stack([1000 + each[over], 0 * each[over]]) for each in (x, x + offset)]


SURVEYS = {
    "common offset": line(np.arange(0, 600, 10), [110]),
    "uneven": line(300 * np.geomspace(1, 3, 80) - 300, [110]),
    "moving": line(np.arange(0, 600, 45), np.arange(15, 260, 15)),
    "split": line(np.arange(0, 701, 70), np.arange(-320, 321, 16)),
}


def operator(survey, velocity=2100, **options):
    return rx.Kirchhoff(GRID, *SURVEYS[survey], TIMES, velocity, wavelet=WAVELET, **options)


def packet(grid, center, dip, radius):
    """A few wavelengths of a plane wave, well within the wavelet's band."""
    mesh = [a - c for a, c in zip(np.meshgrid(*grid.centers, indexing="ij"), center, strict=True)]
    phase = 2 * np.pi * (mesh[-1] * np.cos(dip) + mesh[0] * np.sin(dip)) / 55
    return np.cos(phase) * np.exp(-sum(each**2 for each in mesh) / radius**2)


def error(F, model):
    return np.linalg.norm(rx.KirchhoffPreconditioner(F) @ (F @ model) - model) / np.linalg.norm(
        model
    )


@pytest.mark.parametrize("dip", [0, 0.3, -0.2])
@pytest.mark.parametrize(
    ("survey", "options"),
    [
        ("common offset", {}),
        ("uneven", {"amplitude": True, "half_derivative": True}),
        ("moving", {"aperture": 70, "dtype": "float32"}),
        ("split", {"amplitude": True, **GRADIENT}),
    ],
)
def test_it_undoes_modelling_with_no_scale_fitted(survey, options, dip):
    assert error(operator(survey, **options), packet(GRID, (1350, 260), dip, 65)) < 0.2


# Without spreading, the weight of steep dips grows too fast for 13 directions to follow well.
@pytest.mark.parametrize(("amplitude", "tolerance"), [(False, 0.45), (True, 0.25)])
def test_it_undoes_modelling_in_three_dimensions(amplitude, tolerance):
    grid = rx.Grid((18, 16, 22), (14, 15, 10), (-126, -120, 100))
    x, y = (each.ravel() for each in np.meshgrid(*[np.arange(-260, 261, 20)] * 2))
    ends = [np.column_stack([x + side, y, 0 * x]) for side in (-30, 30)]
    F = rx.Kirchhoff(grid, *ends, TIMES[:130], 2100, wavelet=WAVELET, amplitude=amplitude)
    assert error(F, packet(grid, (0, 0, 210), 0.2, 55)) < tolerance


@pytest.mark.parametrize("options", [{}, {"amplitude": True, "antialias": True, **GRADIENT}])
@pytest.mark.parametrize("survey", SURVEYS)
def test_six_steps_beat_fifteen_of_conjugate_gradients(survey, options):
    model = np.zeros(GRID.shape)
    model[:, 14], model[np.arange(70), 36 - np.arange(70) // 5], model[20, 22] = 1, -0.7, 4
    F = operator(survey, **options)
    data = F @ model
    ours = rx.gcr(F, data, backprojector=rx.KirchhoffPreconditioner(F), niter=6).x
    theirs = rx.cgls(F, data, niter=15).x
    assert np.linalg.norm(F @ ours - data) < np.linalg.norm(F @ theirs - data)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("shape", [(9, 7), (1, 8), (1, 1), (5, 4, 6), (7, 1, 5)])
def test_it_is_a_true_operator(rng, shape, dtype):
    grid = rx.Grid(shape, 12)
    ends = rng.uniform(0, 80, (2, 11, grid.ndim))
    options = {"amplitude": True, "antialias": True, "wavelet": [0.3, 1, -0.5], "dtype": dtype}
    T = rx.KirchhoffPreconditioner(rx.Kirchhoff(grid, *ends, TIMES[:30], 1500, **options))
    assert (T.dims, T.dimsd) == ((11, 30), shape)
    assert_operator_contract(T)


def test_tables_that_are_given_or_not_kept_change_nothing(rng):
    F = operator("moving", amplitude=True)
    data = rng.normal(size=F.dimsd)
    expected = rx.KirchhoffPreconditioner(F) @ data
    unkept = operator("moving", amplitude=True, table_memory=0)
    assert_close(rx.KirchhoffPreconditioner(unkept) @ data, expected)
    x, z = np.meshgrid(*GRID.centers, indexing="ij")
    times = np.array([np.hypot(x - at, z) / 2100 for at, _ in F.stations])
    given = operator("moving", None, tables=(F.stations, times))
    expected = rx.KirchhoffPreconditioner(operator("moving")) @ data
    assert_close(rx.KirchhoffPreconditioner(given) @ data, expected, 1e-3)


def test_cells_that_no_wave_reaches_do_not_disturb_the_others():
    stations = operator("moving").stations
    x, z = np.meshgrid(*GRID.centers, indexing="ij")
    times = np.array([np.where(z > 60 + x % 50, np.hypot(x - at, z), np.inf) for at, _ in stations])
    F = operator("moving", None, tables=(stations, times / 2100))
    model = packet(GRID, (1350, 260), 0, 65)
    assert error(F, model) == pytest.approx(error(operator("moving"), model), abs=0.02)


def test_bad_arguments_are_named():
    F = operator("common offset")
    with pytest.raises(TypeError, match="Kirchhoff operator itself"):
        rx.KirchhoffPreconditioner(2 * F)
    with pytest.raises(rx.InputError, match="water_level"):
        rx.KirchhoffPreconditioner(F, water_level=0)
