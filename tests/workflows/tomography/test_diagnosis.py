"""Each fault is named, at its size, when it was put into the picks, and not otherwise."""

import re

import known_faults as faults
import known_grounds as known
import numpy as np
import pytest
import scipy.sparse
import scipy.special

import resolvex_ops as rx
from resolvex_ops.core.errors import Caution
from resolvex_ops.regularization.variance_components import Marginal
from resolvex_ops.workflows.synthetic import shoot
from resolvex_ops.workflows.tomography.intercept import intercept_of
from resolvex_ops.workflows.tomography.survey import survey_of


def wells(**medium):
    """16 stations in each, with errors of 0.05 ms on times of about 20."""
    values = known.field(np.random.default_rng(2), 18, 12, smoothness=2.5)
    ends = (np.column_stack([np.full(16, x), np.linspace(2, 62, 16)]) for x in (0.0, 40.0))
    grid = rx.Grid((40, 66), 1.0)
    return shoot(grid, lambda x, z: 2.2 * np.exp(0.03 * values(x, z)), *ends, error=0.05, **medium)


@pytest.fixture(scope="module")
def picks():
    return wells().picks


def warned(picks, added=0.0, **options):
    tomogram = rx.tomography(faults.with_times(picks, picks.times + added), cell=3.0, **options)
    return [note for note in tomogram.notes if isinstance(note, Caution)]


def size_in(notes, pattern):
    """The number in the one note that matches."""
    (found,) = filter(None, (re.search(pattern, note) for note in notes))
    return float(found[1])


def test_sound_picks_get_no_warning(picks):
    assert warned(picks) == []


def test_a_late_clock_between_wells(picks):
    notes = warned(picks, 2.0)
    assert 1.4 < size_in(notes, r"time shift.* ([\d.]+) ms late.*--delays shift") < 2.6
    assert not any("--rays bent" in note for note in notes)
    assert not any("time shift" in note for note in warned(picks, 2.0, delays="shift"))


def test_straight_rays_are_suspected_before_the_clock(picks):
    assert any("try --rays bent first" in note for note in warned(picks, 2.0, rays="straight"))


def test_anisotropy_is_named_with_thin_layers():
    notes = warned(wells(anisotropy=0.08).picks)
    assert 5 <= size_in(notes, r"Anisotropy.* (\d+)% faster.*--anisotropy. Thin layers") <= 10


@pytest.mark.parametrize(("end", "noun"), [("sources", "shot"), ("receivers", "receiver")])
def test_delays_by_station(picks, end, noun, rng):
    notes = warned(picks, faults.shot_delays(picks, rng, 6, end))
    assert 0.18 < size_in(notes, rf"Delays by {noun}.* ([\d.]+) ms.*--delays {end}") < 0.4
    assert sum("Delays" in note for note in notes) == 1


@pytest.mark.parametrize("robust", [False, True])
def test_one_late_shot(picks, robust):
    notes = warned(picks, 0.6 * (picks.sources[:, 1] == 22), robust=robust)
    assert 0.4 < size_in(notes, r"shot at \(0, 22\) look ([\d.]+) ms late.*--delays sources") < 0.8
    assert not any("Delays" in note for note in notes)


def test_one_mispicked_receiver(picks, rng):
    notes = warned(picks, rng.normal(0, 0.5, len(picks)) * (picks.receivers[:, 1] == 30))
    assert 0.15 < size_in(notes, r"receiver at \(40, 30\) miss .* ([\d.]+) ms.*--robust") < 0.7


def test_one_mispick_is_no_bad_gather(picks):
    assert not any("gather" in note for note in warned(picks, 2.0 * (np.arange(256) == 100)))


def test_a_late_trigger_on_a_line(field_data):
    notes = rx.tomography(field_data / "cases" / "late_trigger.sgt", cell=1.0).notes
    assert 5.4 < size_in(notes, r"time shift.* ([\d.]+) ms .*late.*--delays shift") < 6.6


CURVES = {
    "two layers": lambda x: np.minimum(x / 0.5, 24 + x / 2.5),
    "an early crossover": lambda x: np.minimum(x / 0.5, 7 + x / 2.5),
    "a steep gradient": lambda x: 2 / 0.3 * np.arcsinh(0.3 * x / 0.8),
}


@pytest.mark.parametrize(
    ("curve", "shift"),
    [
        *((curve, 0) for curve in CURVES),
        ("two layers", 4),
        ("two layers", -2),
        ("a steep gradient", 5),
    ],
)
def test_the_intercept_of_closed_forms(curve, shift, rng):
    shots, geophones = (x.ravel() for x in np.meshgrid(np.arange(-1, 96, 8.0), np.arange(0, 96, 2)))
    times = CURVES[curve](np.abs(shots - geophones) + 1) + shift + rng.normal(0, 0.2, len(shots))
    # Shots stand a metre further off, so that no time falls below zero.
    shots = shots + np.sign(shots - geophones)
    ends = (np.column_stack([x, 0 * x]) for x in (shots, geophones))
    found = intercept_of(survey_of(rx.Picks(*ends, times), []), np.full(len(times), 0.2))
    assert (found.time if found else 0) == pytest.approx(shift, abs=0.2 * abs(shift))


def test_trials_match_the_dense_evidence(rng):
    root, columns = rng.normal(size=(30, 8)), rng.normal(size=(2, 30, 3))
    gram, data = root @ root.T, rng.normal(size=30) + columns.sum(axis=0) @ [3, -2, 1]

    def evidence(extra):
        """For each level of the prior, at the best level of the noise."""
        each = np.array([np.eye(30) + level * gram + extra for level in (1, 0.3, 0.1)])
        return -(30 * np.log(np.linalg.inv(each) @ data @ data) + np.linalg.slogdet(each)[1]) / 2

    marginal, known_part = Marginal.of_factor(np.linalg.cholesky(np.eye(30) + gram), data), 0
    for each in columns:
        terms = [known_part + 4.0**k * each @ each.T for k in range(-3, 4)]
        table = np.array([evidence(term) for term in terms])
        gain = scipy.special.logsumexp(table, b=1 / 7) - scipy.special.logsumexp(
            evidence(known_part)
        )
        trial = marginal.trial(scipy.sparse.csr_array(each), 1.0)
        assert trial.gain == pytest.approx(gain)
        marginal, known_part = marginal.including(trial), terms[table.max(axis=1).argmax()]
