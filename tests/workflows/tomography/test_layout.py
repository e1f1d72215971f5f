"""What is worked out before the first step: ground, profile, gradient, errors and roughness."""

import numpy as np
import pytest

import resolvex_ops as rx
from resolvex_ops.workflows.tomography.domain import domain_of
from resolvex_ops.workflows.tomography.forward import log_slowness_bounds
from resolvex_ops.workflows.tomography.ground import find_ground
from resolvex_ops.workflows.tomography.roughness import roughness_of
from resolvex_ops.workflows.tomography.survey import survey_of
from resolvex_ops.workflows.tomography.trend import estimate_error, fit_trend
from resolvex_ops.workflows.tomography.views import sections

X = np.linspace(0, 100, 41)
HILL = np.column_stack([X, -600 - 25 * np.sin(X / 32)])


def well(x, top, bottom, drift=0.0):
    return np.linspace((x, top), (x + drift, bottom), 20)


def survey(sources, receivers, times=lambda offsets: offsets / 2):
    sources, receivers = sources.repeat(len(receivers), 0), np.tile(receivers, (len(sources), 1))
    offsets = np.linalg.norm(sources - receivers, axis=1)
    apart = offsets > 0
    return survey_of(rx.Picks(sources[apart], receivers[apart], times(offsets[apart])), [])


@pytest.mark.parametrize(
    ("sources", "more_receivers"),
    [
        (HILL[::5], HILL[:0]),
        (HILL[::5] + np.array([0, 0.5]), HILL[:0]),
        (HILL[:-1:5] + np.array([1.25, 2]), HILL[:0]),
        (HILL[::5], well(50, -620, -560)),
        (well(31, -615, -560, drift=15), HILL[:0]),
    ],
    ids=["on the ground", "buried shots", "buried between geophones", "well", "slanted well"],
)
def test_the_ground_passes_through_surface_stations_only(sources, more_receivers):
    ground = find_ground(sources, np.concatenate([HILL, more_receivers]), None)
    along = np.linspace(0, 100, 1001)
    assert ground.depth_at(along[:, None]) == pytest.approx(np.interp(along, *HILL.T))


def test_shots_beyond_the_spread_and_given_topography_extend_the_ground():
    ground = find_ground(np.array([[-30.0, -590]]), HILL, np.array([[130.0, -620]]))
    assert ground.depth_at(np.array([[-30.0], [130]])) == pytest.approx([-590, -620])


def test_the_heads_of_wells_are_not_the_ground():
    assert find_ground(well(0, 5, 50), well(20, 30, 70, drift=4), None) is None


def test_a_deep_well_under_surface_shots_does_not_pull_the_ground_down():
    shots = np.column_stack([X + 80, 0 * X])
    assert find_ground(shots, well(0, 60, 100), None).depth_at(np.zeros((1, 1))) == 0


@pytest.mark.parametrize("azimuth", [0, 30, 90, 120])
def test_a_profile_in_any_direction_on_the_map_becomes_a_section(azimuth):
    east, north = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    points = np.column_stack([512000 + east * X, 6210000 + north * X, HILL[:, 1]])
    found = survey(points[::5], points)
    assert found.receivers == pytest.approx(survey(HILL[::5], HILL).receivers, abs=1e-5)
    assert found.profile == pytest.approx((512000, 6210000, azimuth), abs=1e-5)


def test_a_crooked_profile_keeps_its_true_offsets_and_an_area_stays_3d(rng):
    crooked = np.column_stack([X, 2 * np.sin(X / 9), HILL[:, 1]])
    found = survey(crooked[::5], crooked)
    assert found.sources.shape[1] == 2
    assert found.offsets * found.stretch == pytest.approx(2 * found.times)
    area = np.column_stack([X, rng.uniform(0, 40, X.size), HILL[:, 1]])
    assert survey(area[::5], area).profile is None


@pytest.mark.parametrize("error", [0.1, 0.5])
def test_gradient_and_error_come_from_the_times(rng, error):
    def times(offsets):
        exact = np.arccosh(1 + (0.05 * offsets / 0.5) ** 2 / 2) / 0.05
        return exact + rng.normal(0, error, offsets.size)

    line = np.column_stack([X, 0 * X])
    found = survey(line[::2], line, times)
    trend = fit_trend(found)
    assert trend.velocity(np.array([0, 20])) == pytest.approx([0.5, 1.5], rel=0.02)
    assert trend.turning_depth(100) == pytest.approx(np.hypot(50, 10) - 10, rel=0.02)
    assert estimate_error(found, trend) == pytest.approx(error, rel=0.15)


def test_between_wells_the_roughness_is_first_differences_scaled_by_the_cell(rng):
    found = survey(well(0, 0, 20), well(10, 0, 20))
    domain = domain_of(found, fit_trend(found), False, (2, 0.25), None)
    ours = roughness_of(found, domain, np.array([1, 0.3])).operator
    plain = rx.FirstDifference(domain.grid, axis_weights=(1, 0.3))
    model = rng.normal(size=domain.grid.size)
    assert ours.matvec(model) == pytest.approx(0.5**0.5 * plain.matvec(model))


def test_a_layer_that_follows_a_hill_is_not_rough_sideways():
    found = survey(HILL[::5], HILL)
    domain = domain_of(found, fit_trend(found), True, 0.5, None)
    sideways = roughness_of(found, domain, np.array([1, 1e-9])).operator
    soil = (np.exp(-domain.burial.clip(0) / 3) * domain.active).ravel()
    level = rx.FirstDifference(domain.grid, axis_weights=(0.5, 0), active=domain.active)
    assert np.linalg.norm(sideways.matvec(soil)) < 0.4 * np.linalg.norm(level.matvec(soil))


@pytest.mark.parametrize("bounds", [(1, 4), (0, 4), (1, np.inf), (0, np.inf)])
def test_bounds_hold_and_leave_other_velocities_alone(bounds):
    soft, model = log_slowness_bounds(*bounds), np.linspace(-4, 4, 81)
    velocity = np.exp(-soft.values(model))
    assert bounds[0] * (1 - 1e-12) <= velocity.min() < velocity.max() <= bounds[1] * (1 + 1e-12)
    assert np.exp(-soft.values(-np.log(2))) == pytest.approx(2, rel=1e-5)
    slope = (soft.values(model + 1e-6) - soft.values(model - 1e-6)) / 2e-6
    assert soft.slope(model) == pytest.approx(slope, abs=1e-6)


def test_sections_in_3d_run_between_the_wells():
    def wells(*places):
        return np.concatenate([np.linspace((*xy, 0), (*xy, 20), 5) for xy in places])

    sources, receivers = wells((0, 0), (0, 12)), wells((9, 12), (9, 0))
    grid = rx.Grid((9, 12, 20), 1.0)
    x, y, z = np.meshgrid(*grid.centers, indexing="ij")
    first, _ = sections(grid, survey(sources, receivers), np.ones(grid.shape))
    along, down = np.meshgrid(*first.grid.centers, indexing="ij")
    assert first.size == pytest.approx([15, 20])
    for cut, expected in ((x, 0.6 * along), (y, 0.8 * along), (z, down)):
        assert first.cut(cut) == pytest.approx(expected, abs=0.5 + 1e-9)


def test_a_lost_elevation_is_noted():
    receivers = np.c_[np.arange(5.0, 101, 5), np.full(20, -30)]
    receivers[7, 1] = 0
    sources = np.repeat([(0, -30), (105, -30)], 20, axis=0)
    picks, notes = rx.Picks(sources, np.tile(receivers, (2, 1)), np.ones(40)), []
    survey_of(picks, notes)
    assert "1 of 22 stations are taken as buried, by up to 30" in " ".join(notes)
