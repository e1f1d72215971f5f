import gzip

import numpy as np
import pytest
from contract import assert_close

import resolvex_ops as rx

SECTION, VOLUME = rx.Grid((120, 80), 10.0, (-300, 0)), rx.Grid((30, 26, 24), (20, 25, 20))
both_dimensions = pytest.mark.parametrize("grid", [SECTION, VOLUME], ids=["2-D", "3-D"])


def centers(grid):
    return np.stack(np.meshgrid(*grid.centers, indexing="ij"), axis=-1)


def awkward_stations(grid, rng):
    """Anywhere in the upper third, on the surface, on a centre, on a cell corner, at the origin."""
    cells = rng.uniform(0, grid.shape, (8, grid.ndim))
    cells[:, -1] /= 3
    cells[3:5, -1] = 0
    cells[5], cells[6], cells[7] = np.floor(cells[5]) + 0.5, np.floor(cells[6]), 0
    return grid.origin + cells * grid.spacing


def distances(grid, stations):
    return np.array([np.linalg.norm(centers(grid) - station, axis=-1) for station in stations])


@pytest.mark.parametrize("grid", [rx.Grid(9, 2.0), rx.Grid((1, 7), 1.0), SECTION, VOLUME])
def test_constant_velocity_is_exact(grid, rng):
    stations = awkward_stations(grid, rng)
    assert_close(rx.traveltimes(grid, 1500, stations), distances(grid, stations) / 1500, 1e-11)


def gradient_error(grid, stations):
    """RMS error in seconds for v = 1000 + z, in the upper half, where no ray leaves the grid."""
    velocity = 1000 + centers(grid)[..., -1]
    products = np.multiply.outer(1000 + stations[:, -1], velocity)
    exact = np.arccosh(1 + distances(grid, stations) ** 2 / (2 * products))
    errors = rx.traveltimes(grid, velocity, stations) - exact
    return np.sqrt(np.mean(errors[..., : grid.shape[-1] // 2] ** 2))


@both_dimensions
def test_linear_gradient(grid, rng):
    assert gradient_error(grid, awkward_stations(grid, rng)) < 1.5e-5


def test_error_falls_faster_than_first_order(rng):
    stations = rng.uniform(0, 300, (12, 2))
    coarse, fine = (gradient_error(rx.Grid((n, n), 1000 / n), stations) for n in (40, 160))
    assert coarse > 8 * fine


def test_head_wave():
    grid = rx.Grid((200, 30), 1.0)
    times = rx.traveltimes(grid, np.where(centers(grid)[..., 1] < 8, 500, 2000), (3.2, 0.5))
    offset = np.abs(grid.centers[0] - 3.2)
    exact = np.minimum(offset / 500, offset / 2000 + 15 * np.sqrt(500.0**-2 - 2000.0**-2))
    assert np.abs(times[0, :, 0] - exact).max() < 0.5 / 500


@both_dimensions
def test_agrees_with_eikonalfm_in_a_smooth_medium(grid):
    eikonalfm = pytest.importorskip("eikonalfm")
    points = centers(grid)
    velocity = 2000 + 400 * np.sin(points[..., 0] / 170) * np.cos(points[..., -1] / 130)
    node = (11, 5, 7)[: grid.ndim]
    theirs = eikonalfm.factored_fast_marching(velocity, node, grid.spacing, 2)
    theirs *= distances(grid, [points[node]])[0]
    assert_close(rx.traveltimes(grid, velocity, points[node])[0], theirs, 1e-3)


def test_marmousi_times_are_reciprocal(field_data):
    with gzip.open(field_data / "models" / "marmhard.dat.gz") as text:
        velocity = np.loadtxt(text).reshape(384, 122)
    grid, nodes = rx.Grid(velocity.shape, 24.0), (np.arange(10, 380, 41), np.arange(0, 120, 12))
    times = rx.traveltimes(grid, velocity, centers(grid)[nodes])[(slice(None), *nodes)]
    assert_close(times, times.T, 5e-3)


def test_waves_go_around_inactive_cells():
    grid = rx.Grid((101, 80), 1.0)
    active = np.ones(grid.shape, bool)
    active[50, :40] = False
    times = rx.traveltimes(grid, np.where(active, 1, np.nan), (20.5, 0.5), active=active)[0]
    assert np.array_equal(np.isinf(times), ~active)
    assert times[80, 0] == pytest.approx(2 * np.hypot(30, 40), abs=1.5)


def test_cells_that_are_cut_off_are_never_reached():
    active = np.ones((9, 5), bool)
    active[4] = False
    times = rx.traveltimes(rx.Grid((9, 5), 1.0), 1, (1, 1), active=active)[0]
    assert np.isfinite(times[:4]).all()
    assert np.isinf(times[4:]).all()


@both_dimensions
def test_a_station_may_stand_just_above_the_ground(grid):
    active = centers(grid)[..., -1] > 100
    station = np.array([*[203.0] * (grid.ndim - 1), 96])
    times = rx.traveltimes(grid, np.where(active, 2, 0), station, active=active)[0]
    assert_close(times[active], distances(grid, [station])[0][active] / 2, 1e-10)
    station[-1] = 20
    with pytest.raises(rx.InputError, match=r"stations\[0\].*from any active cell"):
        rx.traveltimes(grid, 2, station, active=active)


@pytest.mark.parametrize("spacing", [(1, 1), (8, 1), (1, 3, 1)])
def test_violent_contrasts_stay_within_physical_bounds(spacing, rng):
    grid = rx.Grid((24,) * len(spacing), spacing)
    stations = awkward_stations(grid, rng)
    times = rx.traveltimes(grid, rng.choice([300, 6000], grid.shape), stations)
    assert (times >= (distances(grid, stations) - max(spacing)) / 6000).all()
    assert (times <= (distances(grid, stations) + max(spacing)) / 300).all()


@pytest.mark.parametrize("value", [0, -1500, np.nan, np.inf])
def test_a_bad_velocity_is_named(value):
    velocity = np.full(SECTION.shape, 1500.0)
    velocity[7, 3] = value
    with pytest.raises(rx.InputError, match=r"velocity\[7, 3\] is .*positive and finite"):
        rx.traveltimes(SECTION, velocity, (0, 0))
    with pytest.raises(rx.InputError, match="velocity is"):
        rx.traveltimes(SECTION, value, (0, 0))


def test_other_bad_input_is_named():
    with pytest.raises(rx.InputError, match="order of axes"):
        rx.traveltimes(SECTION, np.ones(SECTION.shape[::-1]), (0, 0))
    with pytest.raises(rx.InputError, match=r"stations\[1\].*outside the grid"):
        rx.traveltimes(SECTION, 1, [(0, 0), (0, -1)])
    with pytest.raises(rx.InputError, match="active is False everywhere"):
        rx.traveltimes(SECTION, 1, (0, 0), active=False)
