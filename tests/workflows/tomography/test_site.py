"""What the site's options find, on small surveys whose times come from another eikonal solver."""

import known_grounds as known
import known_sites as sites
import numpy as np
import pytest

import resolvex_ops as rx

WELL = np.arange(0.75, 42, 1.5)


def bed(x, z):
    return (2.3 + 0.005 * z) * (1 + 0.06 * np.exp(-(((z - 20 - 0.05 * x) / 5) ** 2)))


def soil_on_rock(x, z):
    return np.where(z < 5 + 0.02 * x, 0.7, 2.4)


def wells(rng, **faults):
    ends = (np.linspace((x, 0), (x, 42), 15) for x in (0, 30))
    return sites.recorded(sites.survey_of(bed, *ends, 0.05, rng), rng, **faults)


def line(rng, velocity=soil_on_rock, error=0.3):
    ends = np.linspace((1, 0), (91, 0), 7), np.linspace((0, 0), (92, 0), 24)
    return sites.survey_of(velocity, *ends, error, rng)


def invert(survey, **options):
    is_line = not survey.picks.sources[:, 1].any()
    return rx.tomography(survey.picks, cell=(3, 1.5), depth=21 if is_line else None, **options)


def errors_of(tomogram, survey):
    return np.abs(np.log(tomogram.velocity) - known.truth_on(survey, tomogram.grid))


def assert_covered(tomogram, survey):
    is_covered = errors_of(tomogram, survey) <= 2 * tomogram.std / tomogram.velocity
    assert is_covered[tomogram.std > 0].mean() > 0.85


def says(tomogram, words):
    return any(words in note for note in tomogram.notes)


@pytest.mark.parametrize("model", ["smooth", "layers"])
def test_a_late_trigger_is_found(model, rng):
    survey = sites.recorded(line(rng), rng, delays=6.0)
    tomogram = invert(survey, delays="shift", model=model)
    assert np.ptp(tomogram.delays) == 0
    assert abs(tomogram.delays[0] - 6) < 2 * tomogram.delays_std[0] < 1.2
    assert np.median(tomogram.velocity[:, 0]) == pytest.approx(0.7, rel=0.15)
    assert tomogram.rms < 0.4
    assert not says(tomogram, "cannot tell")


@pytest.mark.parametrize(("end", "model"), [("sources", "smooth"), ("receivers", "learned")])
def test_the_delays_of_stations_are_found(end, model, rng):
    survey = wells(rng)
    delays = 0.8 + sites.by_station(getattr(survey.picks, end), 0.3, rng)
    tomogram = invert(sites.recorded(survey, rng, delays=delays), delays=end, model=model)
    assert np.mean(np.abs(tomogram.delays - delays) < 2 * tomogram.delays_std) > 0.85
    assert np.std(tomogram.delays - delays) < 0.08
    assert_covered(tomogram, survey)


def test_a_shift_that_only_parallel_rays_see_widens_the_error_bars(rng):
    picks = wells(rng).picks
    level = np.abs(picks.sources - picks.receivers)[:, 1] < 4
    few = rx.Picks(picks.sources[level], picks.receivers[level], picks.times[level] + 1.5, 0.05)
    plain, shifted = (rx.tomography(few, cell=3, delays=each) for each in (None, "shift"))
    assert says(shifted, "cannot tell delays from velocity")
    assert abs(shifted.delays[0] - 1.5) < 2 * shifted.delays_std[0]
    assert np.median(shifted.std / plain.std) > 2


@pytest.mark.parametrize(
    ("model", "rays"), [("smooth", "bent"), ("learned", "bent"), ("blocky", "straight")]
)
def test_anisotropy_is_found_and_leaves_no_lenses(model, rays, rng):
    survey = wells(rng, anisotropy=0.08)
    tomogram = invert(survey, anisotropy=True, model=model, rays=rays)
    crossed = tomogram.coverage > 0
    assert np.abs(tomogram.anisotropy - 0.08)[crossed].mean() < 0.01
    assert errors_of(tomogram, survey)[crossed].max() < 0.04
    assert_covered(tomogram, survey)
    assert says(tomogram, "Layers too thin")
    assert tomogram.result.part("anisotropy").shape == (1,)


def test_from_the_surface_anisotropy_only_puts_depths_in_doubt(rng, tmp_path):
    survey = sites.recorded(line(rng), rng, anisotropy=0.25)
    plain, open_ = (invert(survey, model="layers", anisotropy=each) for each in (False, True))
    assert says(open_, "cannot tell anisotropy from velocity")
    np.testing.assert_array_equal(open_.velocity, plain.velocity)
    assert (np.abs(open_.anisotropy - 0.25) < 2 * open_.anisotropy_std).all()
    x, depth, std = open_.depth_to(1.4)
    assert np.mean(np.abs(depth - 5 - 0.02 * x) < 2 * std) > 0.85
    assert np.median(std / plain.depth_to(1.4)[2]) > 1.5
    scatter = np.log(open_.samples(300, rng=0) / open_.velocity)
    ratios = np.sqrt(np.mean(scatter**2, axis=0)) * open_.velocity / open_.std
    assert np.median(ratios) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("model", ["smooth", "learned", "blocky"])
def test_the_model_follows_a_log_and_is_surer_near_it(model, rng):
    survey = wells(rng)
    log = sites.log_of(survey, 13.5, WELL, rng, share=0.005)
    plain, logged = (invert(survey, model=model, logs=each) for each in (None, log))
    top = logged.grid.origin[1]
    depth, velocity, std = logged.velocity_log(13.5)
    cells = np.abs(top + depth - log[:, 1:2]).argmin(axis=1)
    assert np.sqrt(np.mean(((velocity[cells] - log[:, 2]) / log[:, 3]) ** 2)) < 1.3
    assert np.median(std[cells] / plain.velocity_log(13.5)[2][cells]) < 0.7
    assert not says(logged, "contradict")
    assert_covered(logged, survey)


def test_a_log_that_the_picks_contradict_is_named(rng):
    survey = wells(rng)
    right, wrong = (sites.log_of(survey, x, WELL, rng, share=0.01) for x in (7.5, 22.5))
    wrong[:, 2] *= 1.3
    (note,) = (each for each in invert(survey, logs=[*right, *wrong]).notes if "contradict" in each)
    assert "log at x = 22.5" in note
    assert "% faster" in note
    with pytest.raises(rx.InputError, match=r"log at x = 7\.5 .* another unit"):
        invert(survey, logs=right / (1, 1, 0.3048, 0.3048))


@pytest.mark.parametrize("model", ["smooth", "learned", "blocky"])
def test_ground_under_fixed_water(model, rng):
    survey = line(rng, lambda x, z: np.where(z < 6, 1.48, 2.1 + 0.02 * z), error=0.1)
    water = [(-5, 0), (100, 0), (100, 6), (-5, 6)]
    tomogram = invert(survey, regions=[(water, 1.48)], model=model, bounds=(1.6, 5))
    is_wet = tomogram.grid.centers[1] < 6
    np.testing.assert_allclose(tomogram.velocity[:, is_wet], 1.48)
    np.testing.assert_allclose(tomogram.samples(3, rng=0)[:, :, is_wet], 1.48)
    assert not tomogram.std[:, is_wet].any()
    assert errors_of(tomogram, survey)[~is_wet & (tomogram.coverage > 0)].mean() < 0.04
    assert_covered(tomogram, survey)


@pytest.mark.parametrize(
    "marks",
    [
        {"interfaces": [[(0, 6), (92, 6)]]},
        {"regions": [([(-5, -1), (100, -1), (100, 6), (-5, 6)], None)]},
    ],
    ids=["interface", "free region"],
)
def test_smoothing_stops_at_a_known_boundary(marks, rng):
    survey = line(rng, lambda x, z: np.where(z < 6, 0.7, 2.4) + 0 * x)
    plain, cut = invert(survey), invert(survey, **marks)
    beside = np.abs(cut.grid.centers[1] - 6) < 1.5
    assert errors_of(cut, survey)[:, beside].mean() < 0.05
    assert errors_of(plain, survey)[:, beside].mean() > 0.15
    assert np.median((cut.std / plain.std)[:, beside]) < 0.7
    assert_covered(cut, survey)


def test_a_boundary_through_the_cells_is_no_staircase(rng):
    survey = line(rng, lambda x, z: np.where(z < 3 + 0.06 * x, 1.0, 2.4), error=0.2)
    water = [(-10, 0), (100, 0), (100, 9), (-10, 2.4)]
    tomogram = invert(survey, regions=[(water, 1.0)], strength=50)
    assert tomogram.chi2 < 2.5  # A staircase leaves over 5.
    assert np.abs(tomogram.velocity / 2.4 - 1)[tomogram.std > 0].mean() < 0.03


def test_an_outline_may_touch_itself_or_hold_a_hole(rng):
    square = np.array([(6.0, 6), (24, 6), (24, 36), (6, 36), (6, 6)])
    hole = np.array([(12.0, 15), (12, 27), (18, 27), (18, 15), (12, 15)])
    grid = rx.Grid((10, 14), 3.0)
    tomogram = rx.tomography(wells(rng).picks, grid=grid, regions=[([*square, *hole], 2.45)])
    assert tomogram.grid == grid
    assert np.count_nonzero(tomogram.std == 0) == 6 * 10 - 2 * 4


def test_marks_in_three_dimensions(rng):
    corners = [(0, 0), (20, 0), (20, 20), (0, 20)]
    stations = np.array([(x, y, z) for x, y in corners for z in np.linspace(1, 19, 6)])
    a, b = (stations[each] for each in np.triu_indices(len(stations), 1))
    a, b = (each[(a != b)[:, :2].any(axis=1)] for each in (a, b))
    # Straight rays, through 2 m/ms above a depth of 10 m and 2.4 under it.
    rise = np.abs(a - b)[:, 2] + 1e-9
    upper = np.clip((10 - np.minimum(a, b)[:, 2]) / rise, 0, 1)
    times = np.linalg.norm(a - b, axis=1) * (upper / 2 + (1 - upper) / 2.4)
    tomogram = rx.tomography(
        rx.Picks(a, b, times + rng.normal(0, 0.03, len(a)), 0.03),
        rays="straight",
        grid=rx.Grid((5, 5, 8), (4, 4, 2.5)),
        interfaces=[[(x, y, 10) for x, y in corners]],
        regions=[([(x, y, z) for x, y in corners for z in (0, 2.5)], 2.0)],
        logs=[(10, 10, z, 2.4, 0.02) for z in (11, 14, 16)],
    )
    truth = np.where(tomogram.grid.centers[2] < 10, 2, 2.4)
    assert np.abs(tomogram.velocity / truth - 1).max() < 0.02
    assert (tomogram.std[..., 0] == 0).all()
    assert (tomogram.std[..., 1:] > 0).all()


def test_a_ring_is_smoothed_alike_along_both_axes():
    angles = np.arange(16) * np.pi / 8
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    a, b = (ring[each] for each in np.triu_indices(16, 1))
    # A slow round core, which straight rays cross in chords.
    chords = 2 * np.sqrt(np.maximum(0.4**2 - np.sum((a + b) ** 2, axis=1) / 4, 0))
    picks = rx.Picks(a, b, np.linalg.norm(a - b, axis=1) + 0.2 * chords, 0.005)
    velocity = rx.tomography(picks, rays="straight", cell=0.125).velocity
    assert np.ptp(velocity) > 0.1
    np.testing.assert_allclose(velocity, velocity.T, rtol=0.01)
