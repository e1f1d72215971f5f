"""The change since a baseline, against a change that is known."""

import known_faults as faults
import known_grounds as known
import numpy as np
import pytest

import resolvex_ops as rx
from resolvex_ops.cli import main
from resolvex_ops.core.errors import Caution
from resolvex_ops.workflows.synthetic import body, shoot

QUICK = {"rays": "straight", "cell": 4.0}


def share(x, z):
    return body((x - 20) / 9, (z - 22) / 8)


def visit(change=0.0, rng=0, **medium):
    """Between two wells with 12 stations each."""

    def velocity(x, z):
        return (2 + 0.004 * z) * (1 + 0.04 * np.sin(z / 5)) * (1 + change * share(x, z))

    ends = (np.column_stack([np.full(12, x), np.linspace(2, 46, 12)]) for x in (0.0, 40.0))
    return shoot(rx.Grid((40, 50), 1.0), velocity, *ends, error=0.03, rng=rng, **medium).picks


def changed(picks, **fields):
    return rx.Picks(**vars(picks) | fields)


def cautions(tomogram):
    return " ".join(note for note in tomogram.notes if isinstance(note, Caution))


def gaps(tomogram, size):
    """The change's errors, as shares of the velocity, and in their standard deviations."""
    truth = size * share(*np.meshgrid(*tomogram.grid.centers, indexing="ij"))
    before = tomogram.velocity - tomogram.change
    errors = (tomogram.change - truth * before)[crossed := tomogram.coverage > 0]
    return errors / before[crossed], errors / tomogram.change_std[crossed]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.fixture(scope="module")
def visits():
    return visit(), visit(-0.05, rng=1)


@pytest.fixture(scope="module")
def plain(visits):
    return rx.tomography(visits[1], baseline=visits[0], **QUICK)


def test_five_percent_is_found_with_half_the_false_change():
    earlier, later, place = faults.two_visits(known.beds, 0)
    tomogram = rx.tomography(later, baseline=earlier, cell=2.5)
    apart = tomogram.velocity / rx.tomography(earlier, grid=tomogram.grid).velocity - 1
    before, crossed = tomogram.velocity - tomogram.change, tomogram.coverage > 0
    truth = -0.05 * place(*np.meshgrid(*tomogram.grid.centers, indexing="ij"))
    found, inside, outside = tomogram.change / before, truth < -0.025, crossed & (truth > -5e-4)
    assert 0.6 < found[inside].mean() / truth[inside].mean() < 1.2
    assert rms(found[outside]) < 0.5 * rms(apart[outside])
    assert np.mean((np.abs(found - truth) < 2 * tomogram.change_std / before)[inside]) > 0.75
    assert np.median((tomogram.change / tomogram.change_std)[inside]) < -1.5


def test_the_velocity_is_that_of_the_later_visit(visits, plain):
    alone = rx.tomography(visits[1], **QUICK)
    assert alone.change is alone.change_std is None
    np.testing.assert_allclose(plain.velocity, alone.velocity)
    assert rms(gaps(plain, -0.05)[0]) < 0.008
    assert "baseline" not in cautions(plain)


def test_shared_errors_cancel(visits, plain, rng):
    bias = faults.shot_delays(visits[0], rng, 4) + rng.normal(0, 0.1, len(visits[0]))
    earlier, later = (changed(each, times=each.times + bias, errors=0.16) for each in visits)
    tomogram = rx.tomography(later, baseline=earlier, **QUICK)
    assert rms((tomogram.change - plain.change) / plain.velocity) < 0.003
    assert np.median(tomogram.change_std / plain.change_std) < 1.5


def test_order_units_repeats_and_direction_do_not_matter(visits, plain, rng):
    earlier, later = visits
    rows = rng.permutation(np.tile(np.arange(len(earlier)), 2))
    other = rx.Picks(
        earlier.receivers[rows] / 0.3048,
        earlier.sources[rows] / 0.3048,
        earlier.times[rows] / 1000,
        earlier.errors[rows] / 1000,
        time_unit="s",
        length_unit="ft",
    )
    found = rx.tomography(later, baseline=other, **QUICK)
    np.testing.assert_allclose(found.change, plain.change, atol=2e-3)


def test_visits_may_lack_each_others_picks(visits):
    rows = np.arange(len(visits[0]))
    earlier = faults.with_times(visits[0], visits[0].times, rows >= 12)
    later = faults.with_times(visits[1], visits[1].times, rows % 12 != 5)
    tomogram = rx.tomography(later, baseline=earlier, **QUICK)
    assert "121 pairs" in (notes := " ".join(tomogram.notes))
    assert "without 11 picks of this one and 11 of the baseline" in notes
    assert rms(gaps(tomogram, -0.05)[0]) < 0.009


def test_stations_that_moved_make_no_change():
    later = visit()
    sources = later.sources + np.array([0.6, 0])
    times = np.linalg.norm(later.receivers - sources, axis=1) / 2
    earlier = changed(later, sources=sources, times=times)
    later = changed(later, times=np.linalg.norm(later.receivers - later.sources, axis=1) / 2)
    tomogram = rx.tomography(later, baseline=earlier, **QUICK)
    assert np.abs(tomogram.change).max() < 0.002  # of 0.03, were they taken to have stayed
    assert "by up to 0.6" in " ".join(tomogram.notes)


def test_a_visit_has_not_changed_since_itself(visits):
    tomogram = rx.tomography(visits[0], baseline=visits[0], **QUICK)
    assert np.abs(tomogram.change).max() < 1e-6
    assert (tomogram.change_std > 0).all()
    assert "baseline" not in cautions(tomogram)


def test_clocks_that_differ_are_reported_and_solved_for(visits):
    earlier = changed(visits[0], times=visits[0].times + 1.0)
    words = cautions(rx.tomography(visits[1], baseline=earlier, **QUICK))
    assert "In the baseline" in words
    assert "ms late" in words
    solved = rx.tomography(visits[1], baseline=earlier, delays="shift", **QUICK)
    errors, scores = gaps(solved, -0.05)
    assert rms(errors) < 0.01
    assert np.mean(np.abs(scores) < 2) > 0.85
    assert "In the baseline" not in cautions(solved)


def test_mispicks_of_one_visit(visits):
    earlier = changed(visits[0], times=visits[0].times + 2.0 * (np.arange(144) % 29 == 7))
    assert "--robust" in cautions(rx.tomography(visits[1], baseline=earlier, **QUICK))
    tomogram = rx.tomography(visits[1], baseline=earlier, robust=True, **QUICK)
    assert rms(gaps(tomogram, -0.05)[0]) < 0.009


def test_anisotropy_is_held_and_a_fixed_region_does_not_change():
    earlier, later = visit(anisotropy=0.08), visit(-0.05, rng=1, anisotropy=0.08)
    top = [(-5, -5), (45, -5), (45, 1.9), (-5, 1.9)]
    options = {"anisotropy": True, "regions": [(top, 2.0)], "grid": rx.Grid((10, 14), 4.0, (0, -4))}
    tomogram = rx.tomography(later, baseline=earlier, **options)
    np.testing.assert_allclose(tomogram.change[:, 0], 0, atol=1e-9)
    np.testing.assert_allclose(tomogram.change_std[:, 0], 0, atol=1e-9)
    assert rms(gaps(tomogram, -0.05)[0]) < 0.009


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda p: {"sources": p.sources + 500, "receivers": p.receivers + 500}, "repeats only 0"),
        (lambda p: {"times": p.times / 1000, "errors": None}, "another unit"),
        (lambda p: {end: np.insert(getattr(p, end), 1, 7, 1) for end in ("sources", "receivers")},
         "3 coordinates"),
        (lambda p: {"plane": ("y", 300.0)}, "y = 300"),
    ],
)  # fmt: skip
def test_another_site_is_refused(visits, spoil, words):
    later = changed(visits[1], plane=("y", 0.0))
    with pytest.raises(rx.InputError, match=f"baseline.*{words}") as caught:
        rx.tomography(later, baseline=changed(visits[0], **spoil(visits[0])))
    assert "another site" in str(caught.value)


def test_other_ground_under_the_same_layout_is_refused():
    one, other = (known.random_field(np.random.default_rng(seed)).picks for seed in (0, 1))
    with pytest.raises(rx.InputError, match=r"baseline.*another site with the same layout"):
        rx.tomography(one, baseline=other)


def test_a_tomogram_is_no_baseline(visits, plain):
    with pytest.raises(TypeError, match="baseline must be the earlier Picks"):
        rx.tomography(visits[1], baseline=plain)


def test_the_command_saves_and_draws_the_change(visits, plain, tmp_path):
    for name, picks in zip(("may", "june"), visits, strict=True):
        columns = np.column_stack([picks.sources, picks.receivers, picks.times, picks.errors])
        header = "sx,sz,rx,rz,t (ms),err (ms)"
        np.savetxt(tmp_path / f"{name}.csv", columns, delimiter=",", header=header, comments="")
    flags = ["--baseline", tmp_path / "may.csv", "--rays", "straight", "--cell", "4"]
    assert not main([*map(str, ["tomo", tmp_path / "june.csv", "-o", tmp_path / "out", *flags])])
    loaded = rx.Tomogram.load(tmp_path / "out")
    np.testing.assert_allclose(loaded.change, plain.change, atol=2e-3)
    np.testing.assert_allclose(loaded.change_std, plain.change_std, rtol=0.1)
    assert "change_std" in (tmp_path / "out" / "section.csv").read_text().splitlines()[0]
    assert any(ax.get_title("left").startswith("Change") for ax in loaded.plot().axes)
