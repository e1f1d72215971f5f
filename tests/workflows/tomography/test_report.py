"""What the report and the tables show of a site, and what they leave out."""

import json
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import LineCollection, PathCollection
from numpy.testing import assert_allclose, assert_array_equal

import resolvex_ops as rx
from resolvex_ops.workflows.tomography.checkerboard import checkerboard_test
from resolvex_ops.workflows.tomography.record import site_of

SHOTS, GEOPHONES = np.repeat([0.0, 21, 42, 63], 16), np.tile(np.arange(16) * 4 + 1.5, 4)
DELAYS = np.repeat([0.0, 2, 1, 0], 16)
LOG = np.array([(30, z, 0.5 if z < 3.6 else 2.2, 0.05) for z in (1, 2, 6, 8, 10)])
POND = np.array([(44, 0), (56, 0), (56, 1.5), (44, 1.5)])
SITE = {
    "grid": rx.Grid((21, 14), (3, 1.5)),
    "logs": LOG,
    "regions": [(POND, 0.5)],
    "interfaces": [[(0, 3.6), (63, 3.6)]],
    "delays": "sources",
    "anisotropy": True,
}


def picks(delays=0.0):
    """Soil of 0.5 m/ms, 3.6 m thick, on rock of 2.2 m/ms."""
    offsets = np.abs(SHOTS - GEOPHONES)
    times = np.minimum(offsets / 0.5, 14 + offsets / 2.2) + delays
    times += np.random.default_rng(1).normal(0, 0.3, times.size)
    ends = (np.column_stack([x, 0 * x]) for x in (SHOTS, GEOPHONES))
    return rx.Picks(*ends, times, 0.3, time_unit="ms", length_unit="m")


def panels(tomogram, **options):
    figure = tomogram.plot(**options)
    plt.close(figure)
    return {ax.get_title("left"): ax for ax in figure.axes}


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


@pytest.fixture(scope="module")
def site():
    return rx.tomography(picks(DELAYS), **SITE)


@pytest.fixture(scope="module")
def plain():
    return rx.tomography(picks(), cell=(2, 1))


def test_what_was_known_and_solved_for_is_saved_and_drawn(site, tmp_path):
    site.save(tmp_path)
    loaded, rows = rx.Tomogram.load(tmp_path), table(tmp_path / "residuals.csv")
    for name in ("delays", "delays_std", "anisotropy", "anisotropy_std"):
        assert_array_equal(getattr(loaded, name), getattr(site, name))
    assert_allclose(loaded.samples(2, rng=0), site.samples(2, rng=0), 1e-8)
    assert_array_equal([rows["delay"], rows["delay_std"]], [site.delays, site.delays_std])
    assert_array_equal(loaded.to_xarray().anisotropy.T, site.anisotropy)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["median_delay"] == np.median(site.delays)

    drawn = panels(loaded)
    assert {"Anisotropy (%)", "Std of the anisotropy (%)", "Log at x = 30"} <= drawn.keys()
    on_section = drawn["Horizontal velocity (m/ms)"].collections
    (lines,) = (each.get_segments() for each in on_section if isinstance(each, LineCollection))
    assert_array_equal(lines[0][:-1], POND)
    assert_array_equal(lines[1], SITE["interfaces"][0])
    strip = [each for each in on_section if isinstance(each, PathCollection)][-1]
    assert_array_equal(strip.get_offsets(), LOG[:, :2])
    x, delays = drawn["Delays of the sources"].containers[0][0].get_data()
    assert_array_equal(x, SHOTS[::16])
    assert_allclose(np.diff(delays), np.diff(DELAYS[::16]), atol=0.7)


def test_a_checkerboard_is_not_held_back_by_the_logs_or_put_in_a_fixed_region(site):
    given = []

    def invert(picks, **options):
        given.append(options["logs"])
        return rx.tomography(picks, **options)

    test = checkerboard_test(site, np.array([21.0, 6.0]), invert, SITE)
    assert not test.pattern[15:18, 0].any()
    assert_allclose(test.recovered[15:18, 0], 0, atol=1e-12)
    put = test.pattern[10, (LOG[:, 1] // 1.5).astype(int)]
    assert_allclose(np.log(given[0][:, 2] / given[1][:, 2]), put)
    assert test.facts["correlation"] > 0.3


def with_a_fast_cell(tomogram, relative_std):
    """The same, but for one cell at x = 31, 1.5 m down, with 1.3 m/ms."""
    velocity, std = tomogram.velocity.copy(), tomogram.std.copy()
    velocity[15, 1], std[15, 1] = 1.3, 1.3 * relative_std
    site, model = site_of(tomogram), -np.log(velocity)
    site = site._replace(scatter=replace(site.scatter, model=model, sharp=model))
    return replace(tomogram, velocity=velocity, std=std, _site=site)


def test_a_streak_within_its_error_bar_is_neither_drawn_nor_taken_for_bedrock(plain):
    streak, bed = (with_a_fast_cell(plain, relative_std) for relative_std in (1.0, 0.01))
    depths = [each.depth_to(1.2)[1][15] for each in (plain, streak, bed)]
    assert depths[1] == pytest.approx(depths[0], abs=1)
    assert depths[1] > 2.5
    assert depths[2] < 1.5
    images = (panels(each, velocity_only=True, cmap="gray") for each in (plain, streak, bed))
    shades = [each["Velocity (m/ms)"].images[0].get_array()[1, 15, 0] for each in images]
    assert shades[1] - shades[0] < 0.1
    assert shades[2] - shades[0] > 0.2


def test_ground_that_no_ray_reaches_is_pale_and_its_depths_are_marked(plain, tmp_path):
    plain.save(tmp_path, depth_to=[0.8, 2.0])
    rows = table(tmp_path / "depths.csv")
    shallow, deep = (rows[rows["velocity"] == each] for each in (0.8, 2.0))
    assert_allclose([deep["x"], deep["depth"], deep["std"]], plain.depth_to(2.0))
    assert shallow["among_rays"][3:-3].all()
    assert deep["among_rays"][16]
    assert not deep["among_rays"][[0, -1]].any()
    opacity = panels(plain, velocity_only=True)["Velocity (m/ms)"].images[0].get_array()[..., 3]
    assert opacity[:3, 16].min() > 0.6
    assert opacity[-1].max() < 0.3


@pytest.mark.parametrize(
    ("velocity", "cause"), [(1200, "never reaches"), (0.0012, "at the ground")]
)
def test_a_depth_to_a_velocity_in_another_unit_is_pointed_out(plain, velocity, cause):
    with pytest.warns(rx.ResolvexWarning, match=f"{cause}.* m/ms"):
        panels(plain, depth_to=velocity, velocity_only=True)


def test_uniform_ground_has_one_colour():
    ends = np.array([[(0, a), (9, b)] for a in range(0, 12, 2) for b in range(0, 12, 2)])
    sources, receivers = ends.swapaxes(0, 1)
    times = np.linalg.norm(sources - receivers, axis=1) / 2 + np.sin(np.arange(36)) / 50
    uniform = rx.tomography(rx.Picks(sources, receivers, times, 0.05), cell=2)
    (ax,) = panels(uniform, velocity_only=True, cmap="gray").values()
    assert np.ptp(ax.images[0].get_array()[..., 0]) < 0.2
