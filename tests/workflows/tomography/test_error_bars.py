"""Error bars and kinds of model, on a seeded part of the benchmark's known grounds."""

import known_grounds as known
import left_out
import numpy as np
import pytest

import resolvex_ops as rx
from resolvex_ops.workflows import synthetic


def run(ground, seed=20, **options):
    survey = ground(np.random.default_rng(seed))
    found = rx.tomography(survey.picks, **options)
    return found, known.truth_on(survey, found.grid)


def median_std(tomogram, cells=True):
    return np.nanmedian((tomogram.std / tomogram.velocity)[cells])


@pytest.fixture(scope="module")
def smooth():
    return {ground: run(ground) for ground in (known.faulted_beds, known.karst, known.bedrock)}


@pytest.fixture(scope="module")
def layered():
    return run(known.bedrock, model="auto")


@pytest.fixture(scope="module")
def small_line():
    return synthetic.refraction(geophones=16, shots=5).picks


def test_the_bars_hold_the_truth_and_say_where_the_error_is(smooth):
    ours = np.array([known.scores(*each) for each in smooth.values()])
    linearized = np.array([known.scores(t, truth, t.appraisal.std) for t, truth in smooth.values()])
    assert (ours[:, :2] > (0.7, 0.8)).all()
    assert ours[:, 0].mean() > 0.88 > 0.7 > linearized[:, 0].mean()
    assert np.mean(ours[:, 2] / linearized[:, 2]) < 0.95
    assert ours[:, 3].mean() > 0.35


def test_samples_scatter_about_the_model_as_std_says(smooth, layered):
    for found, _ in (*smooth.values(), layered):
        inside, samples = np.isfinite(found.velocity), found.samples(150, rng=1)
        assert np.isnan(samples[:, ~inside]).all()
        scaled = (np.log(samples / found.velocity) * found.velocity / found.std)[:, inside]
        assert np.abs(scaled.mean(axis=0)).mean() < 0.15
        assert np.percentile(scaled.std(axis=0), (5, 95)) == pytest.approx(1, abs=0.25)
    np.testing.assert_array_equal(found.samples(2, rng=3), found.samples(2, rng=3))


@pytest.mark.parametrize("model", ["smooth", "learned", "blocky", "layers"])
def test_every_kind_keeps_its_samples_in_the_bounds(small_line, model):
    found = rx.tomography(small_line, model=model, cell=(8, 3), bounds=(0.65, 2.7))
    samples = found.samples(60, rng=0)
    assert found.model_kind == model
    assert 0.65 - 1e-9 <= np.nanmin(samples) < np.nanmax(samples) <= 2.7 + 1e-9
    spread = np.sqrt(np.mean(np.log(samples / found.velocity) ** 2, axis=0))
    assert np.nanmedian(spread * found.velocity / found.std) == pytest.approx(1, abs=0.25)
    assert found.appraisal.std.shape == found.resolution.shape == found.grid.shape


def test_noisier_picks_give_wider_bars():
    quiet, noisy = (
        rx.tomography(synthetic.crosswell(stations=14, error=error).picks, cell=4)
        for error in (0.1, 0.6)
    )
    assert median_std(noisy) > median_std(quiet)


def test_koenigsee_is_less_certain_without_rays_whatever_error_is_stated(field_data):
    path = field_data / "picks/koenigsee.sgt"
    found = [rx.tomography(path, error=error, cell=(1, 0.5)) for error in (5e-4, 1e-3)]
    assert all(median_std(t, t.coverage == 0) > median_std(t, t.coverage > 0) for t in found)
    assert 0.5 < median_std(found[1]) / median_std(found[0]) < 2


def test_samples_predict_field_picks_that_were_left_out(field_data):
    picks = rx.read_picks(field_data / "picks/koenigsee.sgt")
    deviations = left_out.deviations(picks, folds=[0], samples=15, cell=(1, 0.5))
    assert np.mean(np.abs(deviations) <= 2) > 0.9
    assert deviations.std() > 0.6


def test_auto_finds_two_layers_and_the_depth_of_bedrock(smooth, layered):
    found, truth = layered
    assert found.model_kind == "layers"
    assert "The picks favour 2 layers" in " ".join(found.notes)
    assert "log evidence" in " ".join(found.notes)
    assert known.scores(found, truth).error < 0.5 * known.scores(*smooth[known.bedrock]).error
    x, depth, std = found.depth_to(1.5)
    errors = depth - known.undulation(np.random.default_rng(20), 8, 2.5)(x)
    assert np.sqrt(np.mean(errors**2)) < 0.7
    assert np.mean(np.abs(errors) <= 2 * std) >= 0.85
    assert np.median(std) < 1


def test_layers_leave_the_ground_under_the_rays_in_doubt(layered):
    found = layered[0]
    deep = np.broadcast_to(found.grid.centers[1] > 40, found.grid.shape)
    assert not found.coverage[deep].any()
    assert median_std(found, deep) > 0.05


def test_auto_does_not_take_a_gradient_for_a_staircase():
    assert run(known.weathering, 13, model="auto", cell=(5, 1.5))[0].model_kind != "layers"


def test_layers_that_fit_poorly_are_not_chosen_and_warn_if_asked_for(field_data):
    path = field_data / "picks/refrapy_field_02.sgt"
    auto, asked = (rx.tomography(path, model=each, layers=2) for each in ("auto", "layers"))
    assert auto.chi2 < 2 < asked.chi2
    assert "Warning: Layers fit the picks worse" in str(asked)


@pytest.mark.parametrize(
    ("ground", "kind", "gain"),
    [(known.beds, "learned", 0.8), (known.bodies, "blocky", 1), (known.random_field, "smooth", 1)],
)
def test_auto_between_wells(ground, kind, gain):
    (found, truth), (plain, _) = (run(ground, 1, model=each, cell=2) for each in ("auto", "smooth"))
    assert found.model_kind == kind
    assert known.scores(found, truth).error <= gain * known.scores(plain, truth).error
    assert known.scores(found, truth).with_rays > 0.85


def test_depths_and_logs_count_from_the_ground(smooth):
    found = smooth[known.karst][0]
    x, depth, std = found.depth_to(2.0)
    depths, velocity, errors = found.velocity_log(x[55])
    column = np.isfinite(found.velocity[55])
    assert velocity == pytest.approx(found.velocity[55, column])
    assert errors == pytest.approx(found.std[55, column])
    hill = 5 * np.sin(2.6 * x[55] / known.LENGTH) ** 2
    assert depths == pytest.approx(found.grid.centers[1][column] + hill, abs=0.05)
    assert np.interp(depth[55], depths, np.log(velocity)) == pytest.approx(np.log(2.0))
    assert (std > 0).all()
    assert np.isnan(found.depth_to(50)[1:]).all()
    assert not found.depth_to(0.01)[1].any()
    with pytest.raises(rx.InputError, match="outside the model"):
        found.velocity_log(300)
    with pytest.raises(rx.InputError, match="velocity must be"):
        found.depth_to(-1)


@pytest.mark.parametrize("model", ["learned", "blocky"])
def test_a_gradient_in_3d(model):
    x, y = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 40, 5), np.linspace(0, 30, 4)))
    stations, grid = np.column_stack([x, y, 0 * x]), rx.Grid((20, 15, 12), 2.0)
    survey = synthetic.shoot(grid, lambda x, y, z: 1 + 0.1 * z, stations[::3], stations, error=0.2)
    found = rx.tomography(survey.picks, model=model, cell=(8, 8, 2))
    x, y, depth, std = found.depth_to(1.5)
    assert x.shape == y.shape == depth.shape == std.shape == found.grid.shape[:2]
    assert np.mean(np.abs(depth - 5) < 2 * std) > 0.85
    assert np.median(std) < 3
    depths, velocity, _ = found.velocity_log((20, 15))
    assert velocity[:3] == pytest.approx(1 + 0.1 * depths[:3], rel=0.15)


def test_too_few_picks_are_an_error_unless_auto_chose(small_line):
    picks = left_out.subset(small_line, slice(20))
    for model in ("learned", "blocky", "layers"):
        with pytest.raises(rx.InputError, match="at least 30 picks, but there are 20"):
            rx.tomography(picks, model=model)
    found = rx.tomography(picks, model="auto", cell=8)
    assert found.model_kind == "smooth"
    assert "at least 30 picks" in " ".join(found.notes)


def test_layers_that_the_picks_do_not_support(small_line, rng):
    offsets = np.linalg.norm(small_line.receivers - small_line.sources, axis=1)
    times = offsets / 2 + rng.normal(0, 0.2, len(offsets))
    uniform = rx.Picks(small_line.sources, small_line.receivers, times, 0.2)
    with pytest.raises(rx.InputError, match="do not support 2 layers"):
        rx.tomography(uniform, model="layers", cell=(8, 3))
    with pytest.raises(rx.InputError, match="do not support 5 layers"):
        rx.tomography(small_line, model="layers", layers=5, cell=(8, 3))
    found = rx.tomography(uniform, model="auto", cell=(8, 3))
    assert found.model_kind != "layers"
    assert "do not support layers" in " ".join(found.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "sharp"}, "model must be one of"),
        ({"model": "layers"}, "line of stations on the surface"),
        ({"layers": 2}, 'model="layers"'),
        ({"model": "layers", "layers": 1}, "layers must be"),
        ({"model": "layers", "layers": 20}, "6 apart at most"),
    ],
)
def test_bad_kinds_are_refused_by_name(options, message):
    with pytest.raises(rx.InputError, match=message):
        rx.tomography(synthetic.crosswell(stations=8).picks, **options)


@pytest.mark.parametrize(("error", "outcome"), [(7, "reached 1"), (30, "stayed below 1")])
def test_generous_errors_get_a_true_outcome_and_smoothing_only_smooths(small_line, error, outcome):
    found = rx.tomography(small_line, error=error, cell=(8, 4))
    stronger = [
        rx.tomography(small_line, error=error, cell=(8, 4), strength=factor * found.strength)
        for factor in (3, 30, 1000)
    ]
    assert found.outcome == outcome
    assert (stronger[-1].chi2 < 1) == (outcome == "stayed below 1")
    assert found.chi2 == pytest.approx(1, abs=0.1) or outcome == "stayed below 1"
    roughness = [np.nansum(np.diff(np.log(each.velocity)) ** 2) for each in (found, *stronger)]
    assert (np.diff(roughness) < 0).all()
