import dataclasses
import itertools

import numpy as np
import pytest
import scipy.optimize
from matplotlib import pyplot

import resolvex_ops as rx
from resolvex_ops.workflows import synthetic


def changed(picks, **fields):
    return rx.Picks(**vars(picks) | fields)


def model_error(tomogram, survey, where=None):
    """The RMS of the relative error in velocity, by default where rays go."""
    errors = np.log(tomogram.velocity / survey.on(tomogram.grid))
    return np.sqrt(np.mean(errors[tomogram.coverage > 0 if where is None else where] ** 2))


@pytest.fixture(scope="module")
def wells():
    return synthetic.crosswell(stations=20)


@pytest.fixture(scope="module")
def hill():
    return synthetic.refraction(geophones=32, shots=9, relief=50)


@pytest.fixture(scope="module")
def section(hill):
    return rx.tomography(hill.picks, cell=(4, 2))


def test_straight_rays_match_a_general_optimizer_and_dense_algebra(wells):
    picks, weights = wells.picks, (1, 0.5)
    found = rx.tomography(picks, rays="straight", cell=6, strength=40, axis_weights=weights)
    F = rx.RayPath(found.grid, picks.sources, picks.receivers).todense() / 0.05
    L = 40 * 6 * rx.FirstDifference(found.grid, axis_weights=weights).todense()
    best = scipy.optimize.least_squares(
        lambda m: np.append(F @ np.exp(m) - picks.times / 0.05, L @ m),
        np.full(found.grid.size, -0.8),
        lambda m: np.vstack([F * np.exp(m), L]),
    )
    velocity = found.velocity.ravel()
    assert velocity == pytest.approx(np.exp(-best.x), rel=2e-3)
    G = (F / velocity).T @ (F / velocity)
    covariance = np.linalg.inv(G + L.T @ L)
    assert found.resolution.ravel() == pytest.approx(np.diag(covariance @ G), abs=1e-8)
    assert found.appraisal.std.ravel() == pytest.approx(np.diag(covariance) ** 0.5, rel=1e-8)
    noise = velocity * np.diag(covariance @ G @ covariance) ** 0.5
    assert found.noise_std.ravel() == pytest.approx(noise, rel=1e-8)
    assert found.coverage.ravel() == pytest.approx(0.05 * F.sum(axis=0))
    assert found.predicted == pytest.approx(0.05 * F @ (1 / velocity))
    assert found.chi2 == pytest.approx(np.mean((found.residuals / 0.05) ** 2))
    assert found.result.converged
    assert np.exp(-found.result.x) == pytest.approx(found.velocity, rel=2e-3)
    assert found.outcome == "strength given"


def test_a_slow_body_is_recovered_better_than_with_straight_rays_from_any_start(wells):
    straight = rx.tomography(wells.picks, rays="straight", cell=2)
    bent = [rx.tomography(wells.picks, cell=2, start=s) for s in (1.6, 3.0, (1.5, 3.5))]

    def errors(found):
        x, z = np.meshgrid(*found.grid.centers, indexing="ij")
        body = synthetic.body((x - 27) / 13, (z - 27) / 9) > 0.5
        return np.array([model_error(found, wells, cells) for cells in (body, (z > 2) & (z < 80))])

    for found in bent:
        assert found.outcome == "reached 1"
        assert not found.notes
        assert (errors(found) < 0.9 * errors(straight)).all()
    for one, other in itertools.combinations(bent, 2):
        differences = np.log(one.velocity / other.velocity)
        assert np.sqrt(np.mean(differences**2)) < 0.005
        assert np.abs(differences).max() < 0.03


def test_a_profile_with_50_m_of_relief(hill, section):
    assert section.outcome == "reached 1"
    assert section.chi2 == pytest.approx(1, abs=0.02)
    assert model_error(section, hill) < 0.1
    x, z = np.meshgrid(*section.grid.centers, indexing="ij")
    ground = np.interp(x, *np.unique(hill.picks.receivers, axis=0).T)
    for values in (section.velocity, section.std, section.resolution, section.coverage):
        assert np.isnan(values[z < ground - 4]).all()
        assert np.isfinite(values[(z > ground + 1) & (z < ground + 50)]).all()
    path = np.concatenate(section.rays.paths())
    assert (path[:, 1] > np.interp(path[:, 0], x[:, 0], ground[:, 0]) - 4).all()


def test_units_and_map_coordinates_do_not_change_the_model(hill, section):
    def on_the_map(points):
        x, z = points.T
        return np.column_stack([512000 + 0.6 * x, 6210000 + 0.8 * x, z])

    picks = hill.picks
    ends = on_the_map(picks.sources), on_the_map(picks.receivers)
    found = rx.tomography(rx.Picks(*ends, picks.times / 1000, 5e-4), cell=(4, 2))
    assert "azimuth 36.9°" in str(found.notes)
    assert np.nanmax(np.abs(found.velocity / section.velocity / 1000 - 1)) < 0.03


def test_the_robust_loss_finds_mispicks_and_the_plain_one_suggests_it(hill, section, rng):
    wrong = rng.random(len(hill.picks)) < 0.05
    picks = changed(hill.picks, times=hill.picks.times + wrong * rng.uniform(8, 25, wrong.size))
    plain, robust = (rx.tomography(picks, cell=(4, 2), robust=flag) for flag in (False, True))
    assert plain.outcome == "stopped improving"
    assert "--robust" in str(plain.notes)
    assert robust.outcome == "reached 1"
    assert robust.outliers[wrong].all()
    assert np.count_nonzero(robust.outliers & ~wrong) <= 2
    assert model_error(robust, hill) < 1.2 * model_error(section, hill) < model_error(plain, hill)


def test_bounds_hold(hill, section):
    assert np.nanmin(section.velocity) < 0.65 < 3.3 < np.nanmax(section.velocity)
    found = rx.tomography(hill.picks, cell=(4, 2), bounds=(0.65, 3.3))
    assert 0.65 - 1e-9 <= np.nanmin(found.velocity) < np.nanmax(found.velocity) <= 3.3 + 1e-9
    assert found.chi2 < 2


def test_a_start_without_diving_rays_gives_way_to_the_gradient(field_data):
    path = field_data / "picks/refrapy_pick_comp.vs"
    found = rx.tomography(path, start=1.0)
    assert "The given start ended" in str(found.notes)
    np.testing.assert_allclose(found.velocity, rx.tomography(path).velocity)


def test_an_earlier_model_is_a_start(hill, section):
    found = rx.tomography(hill.picks, cell=(4, 2), start=section.velocity)
    assert np.nanmedian(np.abs(found.velocity / section.velocity - 1)) < 0.02


def test_missing_errors_are_estimated_and_said_to_be():
    found = rx.tomography(changed(synthetic.crosswell(stations=20, error=0.3).picks, errors=None))
    assert found.errors == pytest.approx(0.3, rel=0.2)
    assert "No errors were given" in str(found.notes)
    assert "(estimated)" in repr(found)


def test_errors_that_neighbours_share_raise_the_estimate(wells, rng):
    delays = rng.normal(0, 1, 20).repeat(20)
    picks = changed(wells.picks, times=wells.picks.times + delays, errors=None)
    found = rx.tomography(picks, rays="straight", cell=8)
    assert found.outcome == "stopped improving"
    assert found.errors == pytest.approx(found.rms)
    assert "explains the picks poorly" in str(found.notes)
    again = rx.tomography(
        picks, rays="straight", cell=8, error=found.errors, strength=found.strength
    )
    assert np.median(np.abs(again.velocity / found.velocity - 1)) < 0.01


@pytest.mark.parametrize(
    ("options", "outcome", "note"),
    [
        ({"error": 0.05}, "stopped improving", "error bars may be too small"),
        ({"error": 20}, "stayed below 1", "smaller error"),
        ({"depth": 5}, "stopped improving", "--depth"),
        ({"rays": "straight"}, "stopped improving", "do not dive"),
    ],
)
def test_a_poor_setting_is_named(hill, options, outcome, note):
    found = rx.tomography(hill.picks, cell=(8, 4), **options)
    assert found.outcome == outcome
    assert outcome in repr(found)
    assert note in str(found.notes)


def test_bent_rays_in_3d_from_a_hill_to_a_well():
    def ground(x, y):
        return -6 * np.exp(-((x - 20) ** 2 + (y - 15) ** 2) / 200)

    def velocity(x, y, z):
        return 1 + 0.05 * np.maximum(z - ground(x, y), 0) + 0.005 * x

    x, y = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 40, 6), np.linspace(0, 30, 5)))
    stations, well = (
        np.column_stack([x, y, ground(x, y)]),
        np.linspace((22, 14, 0), (22, 14, 18), 7),
    )
    grid, receivers = rx.Grid((27, 20, 20), 1.5, (0, 0, -6)), np.concatenate([stations, well])
    survey = synthetic.shoot(grid, velocity, stations[::4], receivers, ground=ground, error=0.2)
    found = rx.tomography(survey.picks, cell=(4, 4, 2))
    assert found.outcome == "reached 1"
    assert model_error(found, survey) < 0.05
    figure = found.plot()
    assert {"A", "B"} <= {ax.get_title() for ax in figure.axes}
    pyplot.close(figure)


@pytest.mark.parametrize("rays", ["bent", "straight"])
@pytest.mark.parametrize(
    ("source", "first", "last"),
    [((0, 0), (0, 0), (0, 20)), ((0, 0, 0), (0, 0, 0), (0, 0, 20)), ((-2, 0), (0, 0), (20, 0))],
    ids=["downhole", "downhole in 3-D", "one shot"],
)
def test_a_single_gather_gives_a_uniform_velocity(rays, source, first, last):
    receivers = np.linspace(first, last, 6)
    times = np.linalg.norm(receivers - source, axis=1) / 2
    found = rx.tomography(rx.Picks([source] * 6, receivers, times + 1e-9, 0.01), rays=rays)
    assert found.velocity[found.coverage > 0] == pytest.approx(2, rel=0.01)


def test_the_result_is_frozen(section):
    with pytest.raises(dataclasses.FrozenInstanceError):
        section.chi2 = 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rays": "curved"}, "rays must be one of"),
        ({"cell": 1e-4}, "limit is 2,000,000.*at least"),
        ({"cell": 1e-300}, "limit is"),
        ({"cell": 1e4}, "cell.*smaller"),
        ({"cell": 0}, "cell.*positive"),
        ({"cell": (1, 1, 1)}, "cell must be one number or 2"),
        ({"depth": 10}, "a station lies 80"),
        ({"error": 0}, "error must be"),
        ({"error": 500}, r"unit of the times \(ms\)"),
        ({"error": [1, 2]}, "error has 2 values"),
        ({"strength": np.nan}, "strength must be"),
        ({"axis_weights": (1, 0)}, r"axis_weights\[1\]"),
        ({"bounds": (3, 2)}, "slower first"),
        ({"bounds": (1500, 3000)}, "apparent velocities"),
        ({"start": 2000}, "units of the picks"),
        ({"start": (2, -1)}, r"start\[1\]"),
        ({"start": np.ones((3, 3))}, "start has 9 values"),
    ],
)
def test_bad_options_are_refused_by_name(wells, options, message):
    with pytest.raises(rx.InputError, match=message):
        rx.tomography(wells.picks, **options)


def test_bad_picks_are_refused():
    with pytest.raises(TypeError, match="Picks"):
        rx.tomography(np.ones((5, 5)))
    with pytest.raises(rx.InputError, match="stand apart"):
        rx.tomography(rx.Picks(np.ones((5, 2)), np.ones((5, 2)), np.ones(5)))


def test_the_report_draws_the_ground_the_rays_and_both_kinds_of_time(hill, section):
    figure = section.plot()
    axes = {ax.get_title("left").split(" ")[0]: ax for ax in figure.axes}
    stations = np.unique(hill.picks.receivers, axis=0)
    x, depth = max(axes["Velocity"].lines, key=lambda line: len(line.get_xdata())).get_data()
    np.testing.assert_allclose(np.interp(stations[:, 0], x, depth), stations[:, 1], atol=0.3)
    rays = max((each.get_paths() for each in axes["Rays"].collections), key=len)
    assert len(rays) == len(hill.picks)
    picked, predicted = (axes["Times"].lines[first::2] for first in (0, 1))
    assert len(picked) == len(predicted) > 1
    assert all(np.isin(line.get_ydata(), hill.picks.times).all() for line in picked)
    assert all(np.isin(line.get_ydata(), [0, *section.predicted]).all() for line in predicted)
