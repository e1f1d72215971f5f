import numpy as np
import pytest
import scipy.integrate
import scipy.ndimage
from contract import assert_close, assert_operator_contract

import resolvex_ops as rx

SECTION, VOLUME = rx.Grid((80, 60), 10.0, (-300, 0)), rx.Grid((24, 22, 30), (20, 25, 20))
both_dimensions = pytest.mark.parametrize("grid", [SECTION, VOLUME], ids=["2-D", "3-D"])


def centers(grid):
    return np.stack(np.meshgrid(*grid.centers, indexing="ij"), axis=-1)


def survey(grid, rng):
    cells = rng.uniform(0, (*grid.shape[:-1], grid.shape[-1] * 0.6), (24, grid.ndim))
    points = grid.origin + cells * grid.spacing
    return np.repeat(points[:4], 20, axis=0), np.tile(points[4:], (4, 1))


def smooth_noise(grid, width, rng):
    noise = scipy.ndimage.gaussian_filter(rng.normal(size=grid.shape), width)
    return noise / noise.std()


def stretched_distance(a, b, anisotropy):
    return np.hypot(np.linalg.norm((a - b)[..., :-1], axis=-1), (1 + anisotropy) * (a - b)[..., -1])


@both_dimensions
@pytest.mark.parametrize("anisotropy", [-0.2, 0, 0.35])
def test_fronts_in_a_uniform_medium_are_ellipses(grid, anisotropy, rng):
    a, b = survey(grid, rng)
    exact = stretched_distance(a, b, anisotropy) / 1800
    bent = rx.RayPath(grid, a, b, velocity=1800, anisotropy=anisotropy)
    assert_close(bent.times, exact, 1e-9)
    slowness, slope = np.full(grid.size, 1 / 1800), (1 + anisotropy) * (a - b)[:, -1] ** 2 / exact
    for F in (bent, rx.RayPath(grid, a, b, anisotropy=anisotropy)):
        assert_close(F @ slowness, exact, 1e-9)
        assert_close(F.anisotropy_derivative @ slowness, slope / 1800**2, 1e-6)
    table = rx.traveltimes(grid, 1800, a[0], anisotropy=anisotropy)[0]
    assert_close(table, stretched_distance(centers(grid), a[0], anisotropy) / 1800, 1e-9)


@both_dimensions
def test_rays_in_a_gradient_are_arcs_once_depth_is_stretched(grid, rng):
    a, b = survey(grid, rng)
    F = rx.RayPath(grid, a, b, velocity=1000 + centers(grid)[..., -1], anisotropy=0.25)
    velocities, gradient = (1000 + a[:, -1]) * (1000 + b[:, -1]), 1 / 1.25
    exact = np.arccosh(1 + (gradient * stretched_distance(a, b, 0.25)) ** 2 / (2 * velocities))
    assert_close(F.times, exact / gradient, 2e-4)


@both_dimensions
def test_rays_bend_by_snells_law_where_only_the_anisotropy_changes(grid):
    """With ray parameter p, the vertical slowness is ``(1 + anisotropy) · √(1 − p²)``."""
    depths = np.linspace(30, 570, 541)
    stretch = 1 + (depths / 600) ** 2
    anisotropy = (centers(grid)[..., -1] / 600) ** 2
    source = np.array([*np.add(grid.origin[:-1], 23.0), 30])
    table = rx.traveltimes(grid, 1, source, anisotropy=anisotropy)[0]
    for p in (0.1, 0.3, 0.45):
        run = scipy.integrate.cumulative_trapezoid(stretch, depths, initial=0)
        offsets, time = run * p / np.sqrt(1 - p * p), run[-1] / np.sqrt(1 - p * p)
        receiver = np.array([source[0] + offsets[-1], *source[1:-1], 570])
        F = rx.RayPath(grid, source, receiver, velocity=1, anisotropy=anisotropy)
        assert F.times[0] == pytest.approx(time, rel=1e-3)
        path = F.paths()[0]
        assert np.abs(path[:, 0] - source[0] - np.interp(path[:, -1], depths, offsets)).max() < 1.5
        at = (receiver - grid.origin) / grid.spacing - 0.5
        tabled = scipy.ndimage.map_coordinates(table, at[:, None], order=1)
        assert tabled[0] == pytest.approx(time, rel=2e-3)


@both_dimensions
@pytest.mark.parametrize("bent", [False, True])
@pytest.mark.parametrize("part", ["slowness", "anisotropy"])
def test_derivatives_match_finite_differences(grid, bent, part, rng):
    ends, step = survey(grid, rng), 1e-3
    slowness = np.exp(0.05 * smooth_noise(grid, 6, rng)) / (1000 + centers(grid)[..., -1])
    anisotropy, change = 0.15 + 0.05 * smooth_noise(grid, 6, rng), smooth_noise(grid, 3, rng)

    def model(amount):
        s = slowness * (1 + amount * change * (part == "slowness"))
        a = anisotropy + amount * change * (part == "anisotropy")
        F = rx.RayPath(grid, *ends, velocity=1 / s if bent else None, anisotropy=a)
        return F, F.times if bent else F @ s

    F, difference = model(0)[0], (model(step)[1] - model(-step)[1]) / (2 * step)
    derivative = F if part == "slowness" else F.anisotropy_derivative
    errors = (difference - derivative @ (slowness * change)) / np.sqrt(np.mean(difference**2))
    assert np.median(np.abs(errors)) < 0.02
    assert np.sqrt(np.mean(errors**2)) < (0.07 if bent else 1e-6)


def test_contract_under_a_ground(rng):
    grid = rx.Grid((14, 12), 10.0)
    active = centers(grid)[..., 1] > 5 + centers(grid)[..., 0] / 10
    medium = {"velocity": 500 + 9 * centers(grid)[..., 1], "active": active}
    ends = survey(grid, rng)
    F = rx.RayPath(grid, *ends, anisotropy=np.where(active, 0.1, np.nan), **medium)
    for Op in (F, F.anisotropy_derivative):
        assert_operator_contract(Op)
        assert not Op.normal_diagonal()[~active.ravel()].any()
    isotropic = rx.RayPath(grid, *ends, **medium)
    assert isotropic.anisotropy_derivative is None
    assert_close(rx.RayPath(grid, *ends, anisotropy=0, **medium).times, isotropic.times)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"anisotropy": -1}, "anisotropy.*above -1"),
        ({"anisotropy": np.nan, "velocity": 1}, "anisotropy.*finite"),
        ({"anisotropy": [0.1, 0.2]}, "anisotropy"),
        ({"anisotropy": 0.1, "store": False}, "anisotropy needs a stored matrix"),
    ],
)
def test_bad_anisotropy_is_named(options, message):
    with pytest.raises(rx.InputError, match=message):
        rx.RayPath(SECTION, (0, 0), (50, 50), **options)


def test_a_line_has_no_anisotropy():
    with pytest.raises(rx.InputError, match="2 or 3 axes"):
        rx.traveltimes(rx.Grid(5, 1.0), 1, [[2]], anisotropy=0.1)
