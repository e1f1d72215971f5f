"""Born, T_B and Kirchhoff's ray amplitudes, against closed forms and the wave equation."""

import numpy as np
import pytest
from contract import assert_close, assert_operator_contract
from scipy.ndimage import gaussian_filter

import resolvex_ops as rx

HERTZ = 5 + 0.5 * np.arange(82)
RICKER = (HERTZ / 25) ** 2 * np.exp(1 - (HERTZ / 25) ** 2)
SLOPE = np.array([0.25, 0.9])  # of the velocity, along x and with depth


def mesh(grid):
    return np.stack(np.meshgrid(*grid.centers, indexing="ij"), axis=-1)


def linear(points, slope=SLOPE):
    return 1700 + points @ slope


def ray(points, station, slope=SLOPE):
    """The time, and the ray tube's width per radian, in a velocity that is linear in space."""
    g, here, there = np.linalg.norm(slope), linear(points, slope), linear(station, slope)
    squares = np.sum((points - station) ** 2, axis=-1)
    time = np.arccosh(1 + g**2 * squares / (2 * here * there)) / g
    return time, here * np.sinh(g * time) / g


def two_way(points, midpoint, offset):
    down, up = (ray(points, np.array([midpoint + side * offset / 2, 0])) for side in (-1, 1))
    return down[0] + up[0], np.sqrt(down[1] * up[1])


@pytest.mark.parametrize("exact", [False, True])
def test_born_and_its_inverse_equal_the_papers_formulas_in_a_gradient(exact):
    # The grid starts under the surface, and one midpoint lies beside it.
    grid, midpoints, hertz = rx.Grid((22, 19), (14, 11), (-150, 200)), [-40.0, 260], [9.0, 14]
    points = mesh(grid)
    L = rx.Born(grid, midpoints, 120, hertz, linear(points), exact=exact)
    T = rx.BornPreconditioner(L, water_level=0)
    forward, inverse = (
        L.todense().reshape(2, 2, *grid.shape),
        T.todense().T.reshape(2, 2, *grid.shape),
    )
    omega, c = 2 * np.pi * np.reshape(hertz, (-1, 1, 1)), linear(points)
    for j, midpoint in enumerate(midpoints):

        def slopes(at):
            return [
                (two_way(points + step, at, 120)[0] - two_way(points - step, at, 120)[0]) / 0.2
                for step in 0.1 * np.eye(2)
            ]

        (time, R), (t_x, t_z) = two_way(points, midpoint, 120), slopes(midpoint)
        t_xm, t_zm = np.subtract(slopes(midpoint + 0.5), slopes(midpoint - 0.5))
        B, delay = np.abs(t_zm * t_x - t_xm * t_z), np.exp(-1j * omega * time)
        np.testing.assert_allclose(
            forward[j], -1j * omega / (8 * np.pi * c) * delay / R * 154, 0.03
        )
        np.testing.assert_allclose(inverse[j], 4j * c / np.pi * R * B / delay * 3000 * np.pi, 0.05)


@pytest.mark.parametrize("exact", [False, True])
def test_a_uniform_map_is_its_number(rng, exact):
    grid = rx.Grid((7, 18), (20, 12), (-60, 0))
    survey = grid, [40.0, -25, 0, 300], 100, [31.0, 8, 20]
    number, flat = (rx.Born(*survey, v, exact=exact) for v in (1800, np.full(grid.size, 1800)))
    assert_close(flat.todense(), number.todense(), 1e-7)
    assert_close(
        rx.BornPreconditioner(flat).todense(), rx.BornPreconditioner(number).todense(), 1e-7
    )


@pytest.mark.parametrize("shape", [(6, 17), (1, 4), (3, 1)])
def test_both_are_true_operators_in_a_map(rng, shape):
    grid = rx.Grid(shape, 15, (0, 40))
    L = rx.Born(grid, [10.0, 70], 50, [12.0, 30], rng.uniform(1900, 2000, shape))
    assert_operator_contract(L)
    assert_operator_contract(rx.BornPreconditioner(L).H)


@pytest.mark.parametrize("lens", [0, 300])
def test_five_steps_beat_fifteen_of_conjugate_gradients(lens):
    grid = rx.Grid.from_centers(15 * np.arange(-50, 50), 150 + 15 * np.arange(100))
    points = mesh(grid)
    velocity = linear(points) - lens * np.exp(-np.sum((points - (90, 700)) ** 2, axis=-1) / 220**2)
    L = rx.Born(grid, np.linspace(-180, 180, 9), 150, HERTZ, velocity, spectrum=RICKER)
    model = np.zeros(grid.shape)
    model[50, [30, 80]] = 1
    ours = rx.gcr(L, L @ model, backprojector=rx.BornPreconditioner(L), niter=5)
    assert ours.history.misfit[-1] < rx.cgls(L, L @ model, niter=15).history.misfit[-1]


def test_a_bad_map_is_named():
    grid = rx.Grid((6, 4), 15, (0, 40))
    with pytest.raises(rx.InputError, match=r"velocity has shape \(4, 6\)"):
        rx.Born(grid, [10.0], 50, [12.0], np.full((4, 6), 2000))
    with pytest.raises(rx.InputError, match=r"velocity\[0, 0\] is 0"):
        rx.Born(grid, [10.0], 50, [12.0], np.zeros((6, 4)))
    with pytest.raises(rx.InputError, match="share their unit"):
        rx.Born(grid, [1e13], 50, [12.0], np.full((6, 4), 2000))


def gain(grid, velocity, source, receiver, **options):
    """By cell, the amplitude of ``"rays"`` over that of straight spreading."""
    survey = grid, source, receiver, 0.01 * np.arange(300), velocity
    rays, straight = (rx.Kirchhoff(*survey, amplitude=a, **options) for a in ("rays", True))
    ones = np.ones(rays.dimsd)
    return (rays.H @ ones) / (straight.H @ ones)


@pytest.mark.parametrize("table_memory", [None, 60_000], ids=["kept", "thinned"])
@pytest.mark.filterwarnings("ignore:to fit in table_memory")
@pytest.mark.parametrize("grid", [rx.Grid((90, 70), 12), rx.Grid((30, 22, 34), 25)], ids=["2", "3"])
def test_ray_amplitudes_in_a_gradient(grid, table_memory):
    slope, points = np.r_[[0.0] * (grid.ndim - 1), 2.2], mesh(grid)
    ends = np.zeros((2, grid.ndim))
    ends[:, :-1] = [[205], [430]]
    expected = 1
    for station in ends:
        narrower = np.linalg.norm(points - station, axis=-1) / ray(points, station, slope)[1]
        expected *= np.sqrt(linear(points, slope) / 1700 * narrower ** (grid.ndim - 1))
    found = gain(grid, linear(points, slope), *ends, table_memory=table_memory)
    assert np.abs(expected[..., 8:] - 1).max() > 0.15
    np.testing.assert_allclose(found[..., 8:], expected[..., 8:], 0.06)


@pytest.mark.parametrize(("above", "below"), [(1500, 4500), (4500, 1500)])
def test_a_contrast_takes_its_transmission_coefficient(above, below):
    grid = rx.Grid((81, 120), 8)
    velocity = np.where(mesh(grid)[..., 1] < 400, above, below)
    # Straight down and up: the pressure's coefficient, and a tube that widens as the velocity.
    depth, coefficient = grid.centers[1][100], 2 * below / (above + below)
    expected = coefficient**2 * depth / (400 + (depth - 400) * below / above)
    found = gain(grid, velocity, (324, 0), (324, 0))
    assert found[36:45, 100].mean() == pytest.approx(expected, rel=0.12)
    assert_close(found[36:45, 10:40], np.ones((9, 30)), 1e-6)


@pytest.mark.parametrize("smoothing", [0, 2])
def test_the_shadow_under_salt_is_that_of_the_wave_equation(smoothing):
    grid, t = rx.Grid((130, 80), 10), 0.004 * np.arange(150)
    x, z = np.moveaxis(mesh(grid), -1, 0)
    salt = np.hypot((x - 680) / 330, (z - 330) / 110) < 1
    velocity = 1 / gaussian_filter(1 / np.where(salt, 4400, 2100), smoothing)
    source, buried = (585, 0), np.column_stack([x[35:110:5, 70], z[35:110:5, 70]])
    waves = [rx.shot_records(grid, v, source, buried, t, 24).data for v in (velocity, 2100)]
    expected = np.divide(*np.abs(waves).max(axis=2))
    found = np.sqrt(gain(grid, velocity, source, source)[35:110:5, 70])
    assert np.median(expected) < 0.75
    assert np.median(np.abs(found / expected - 1)) < 0.15


def test_ray_amplitudes_keep_the_operator_true_and_refuse_tables(rng):
    grid, t = rx.Grid((13, 9), 10), 0.004 * np.arange(50)
    ends = rng.uniform(0, 90, (2, 6, 2))
    velocity = rng.uniform(1500, 3000, grid.shape)
    F = rx.Kirchhoff(grid, *ends, t, velocity, amplitude="rays", aperture=80, antialias=True)
    assert_operator_contract(F)
    assert_close(F.normal_diagonal(), np.sum(F.todense() ** 2, axis=0))
    tables = F.stations, rx.traveltimes(grid, velocity, F.stations)
    with pytest.raises(rx.InputError, match="cannot use tables"):
        rx.Kirchhoff(grid, *ends, t, velocity, amplitude="rays", tables=tables)
    with pytest.raises(rx.InputError, match="amplitude must be"):
        rx.Kirchhoff(grid, *ends, t, velocity, amplitude="ray")
