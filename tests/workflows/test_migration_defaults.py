"""The stop by shots left out, smoothing, given grids, point spreads and bad traces."""

import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest
from reflection_surveys import T, flat_reflector, line, pulse, spread

import resolvex_ops as rx
from resolvex_ops.workflows.migration import preparation
from resolvex_ops.workflows.migration.inversion import Balanced

GRID = rx.Grid((40, 30), (20, 10), (0, 150))
FLAT = flat_reflector(*line())


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


def migrate(data=FLAT.data, rows=slice(None), **options):
    traces = rx.Traces(data[rows], T, FLAT.sources[rows], FLAT.receivers[rows], length_unit="m")
    return rx.migration(traces, 2000, **{"grid": GRID} | options)


def with_statics():
    """Each shot is late or early by a time of its own, which no image can explain."""
    paths = np.hypot((FLAT.sources - FLAT.receivers)[:, :1], 610)
    lags = np.repeat([0, 9, -8, 4, -10, 7, -3, 10, -6], 41)[:, None] / 1000
    return pulse(T - lags - paths / 2000).astype(np.float32)


@pytest.fixture(scope="module")
def clean():
    return migrate()


def test_the_steps_stop_sooner_on_what_no_image_explains(clean):
    result = migrate(with_statics())
    assert result.niter < 4 < clean.niter
    assert result.steps == (1, 2, 3, 4)
    np.testing.assert_array_equal(result.image, result.images[result.niter - 1])
    np.testing.assert_array_equal(clean.image, clean.images[-1])
    assert result.relative_residual == result.residuals[result.niter]
    assert result.held_out[0] == 1
    assert len(result.held_out) == result.niter + 2
    assert result.held_out.min() > 3 * clean.held_out.min()
    assert f"2 of 9 shots stopped gaining after step {result.niter}" in result.notes[-1]


def test_one_shot_leaves_out_traces_and_one_trace_is_refused():
    result = migrate(rows=slice(164, 205))
    assert "8 of 41 traces" in result.notes[-1]
    assert GRID.centers[1][result.image[20].argmax()] == 305
    with pytest.raises(rx.InputError, match="too few traces"):
        migrate(rows=[184])


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_the_default_image_scales_with_the_data(clean, factor):
    image = migrate(FLAT.data * np.float32(factor)).image / factor
    np.testing.assert_allclose(image, clean.image, atol=5e-3 * clean.image.max())


def test_a_run_resumes_wherever_it_was_cut(tmp_path, monkeypatch):
    data, product, calls = with_statics(), Balanced._forward, itertools.count()
    monkeypatch.setattr(Balanced, "_forward", lambda *a: (next(calls), product(*a))[1])
    whole, total = migrate(data, checkpoint=tmp_path / "whole"), next(calls)
    for cut in range(2, total):
        left = iter(range(cut))

        def interrupted(*arguments, left=left):
            if next(left, None) is None:
                raise KeyboardInterrupt
            return product(*arguments)

        monkeypatch.setattr(Balanced, "_forward", interrupted)
        with pytest.raises(KeyboardInterrupt):
            migrate(data, checkpoint=tmp_path / str(cut))
        monkeypatch.undo()
        resumed = migrate(data, checkpoint=tmp_path / str(cut))
        assert "resumed from its checkpoint" in resumed.notes[-1]
        for name in ("images", "image", "held_out", "residuals"):
            np.testing.assert_array_equal(getattr(resumed, name), getattr(whole, name))
    with pytest.raises(rx.InputError, match="other niter"):
        migrate(data, checkpoint=tmp_path / "whole", niter=4)
    with pytest.raises(rx.InputError, match="or smoothing"):
        migrate(data, checkpoint=tmp_path / "whole", smoothing=60)


def test_a_checkpoint_that_gave_a_loud_trace_its_full_weight_resumes(tmp_path, monkeypatch):
    data = FLAT.data.copy()
    data[70] *= 9
    with monkeypatch.context() as patch:
        patch.setattr(preparation, "loudness", lambda levels, _: np.ones(len(levels)))
        earlier = migrate(data, niter=3, checkpoint=tmp_path / "run")
    resumed = migrate(data, checkpoint=tmp_path / "run")
    np.testing.assert_array_equal(resumed.images, earlier.images)
    assert "loud traces keep their weight" in str(resumed.notes)


@pytest.mark.parametrize(
    "fixture", ["checkpoint-migration-1.zip", "checkpoint-migration-trial-1.zip"]
)
def test_a_kept_checkpoint_resumes_with_its_own_settings(tmp_path, fixture):
    folder = Path(__file__).parents[1] / "fixtures"
    ends = spread([(50, 0), (150, 0)], [(12 + 25 * k, 0) for k in range(8)])
    data = np.load(folder / "checkpoint-migration-1-traces.npy")
    traces = rx.Traces(data, T[:100], *ends, length_unit="m")
    options = {"cell": (25, 10), "depth": 300, "mute": False}
    resumed = rx.migration(
        traces, 2000, checkpoint=shutil.copy(folder / fixture, tmp_path), **options
    )
    assert "resumed from its checkpoint" in resumed.notes[-1]
    fresh = rx.migration(traces, 2000, niter=None if "trial" in fixture else 4, **options).image
    np.testing.assert_allclose(resumed.image, fresh, atol=2e-3 * abs(fresh).max())


def test_smoothing_takes_noise_off_the_reflector(rng):
    data = FLAT.data + 0.3 * rng.standard_normal(FLAT.data.shape, np.float32)
    rough, smooth = (migrate(data, niter=8, smoothing=length).image for length in (0, 60))
    np.testing.assert_array_equal(rough, migrate(data, niter=8).image)
    assert smooth[10:30, 15].std() < 0.5 * rough[10:30, 15].std()
    assert smooth[10:30, 15].mean() == pytest.approx(rough[10:30, 15].mean(), rel=0.3)


def test_classes_of_offsets_land_on_one_grid_and_gathers_add_up():
    near, far = (migrate(offsets=ends, niter=2) for ends in ((0, 200), (500, 800)))
    assert near.grid == far.grid == GRID
    assert near.image[20].argmax() == far.image[20].argmax() == 15
    assert near.gathers is near.flatness is near.held_out is None
    two, five = (migrate(gathers=count, niter=1) for count in (2, 5))
    assert five.gathers.shape == (5, *GRID.shape)
    assert (np.diff(five.gather_offsets) > 0).all()
    total = two.gathers.sum(axis=0)
    np.testing.assert_allclose(five.gathers.sum(axis=0), total, atol=1e-5 * total.max())
    assert (np.diff(migrate(gathers=41, niter=1).gather_offsets) == 20).all()


@pytest.mark.parametrize("options", [{"niter": 5}, {}])
def test_a_point_spread_is_the_image_of_a_weak_scatterer(options):
    data, points = with_statics(), [(410, 225), (130, 395)]
    options = options | {"wavelet": 20, "mute": False}
    result = migrate(data, **options)
    spreads = result.point_spread(points)
    assert spreads.shape == (2, *GRID.shape)
    for blur, cell in zip(spreads, [(20, 7), (6, 24)], strict=True):
        assert np.unravel_index(blur.argmax(), GRID.shape) == cell
    spike = np.zeros(GRID.shape, np.float32)
    spike[20, 7] = size = 0.02 * result.image.max()
    # By default the smoothing follows the traces too, which a point spread holds fixed.
    change = (migrate(data + result.operator @ spike, **options).image - result.image) / size
    assert correlation(change, spreads[0]) > (0.999 if "niter" in options else 0.8)
    assert change[20, 7] == pytest.approx(spreads[0, 20, 7], rel=0.1)
    with pytest.raises(rx.InputError, match="outside the grid"):
        result.point_spread([(410, 100)])


@pytest.mark.parametrize("niter", [None, 4])
def test_the_appraisal_of_a_smoothed_image_agrees_with_its_point_spreads(niter):
    grid = rx.Grid((12, 8), (40, 10), (160, 260))
    options = {"grid": grid, "niter": niter, "smoothing": 40, "appraise": True, "probes": 64}
    result = migrate(with_statics(), slice(1, None, 8), **options)
    points = np.stack(np.meshgrid(*grid.centers, indexing="ij"), axis=-1).reshape(-1, 2)
    diagonal = result.point_spread(points).reshape(grid.size, -1).diagonal()
    assert np.linalg.norm(result.resolution.ravel() - diagonal) < 0.2 * np.linalg.norm(diagonal)


RINGING, SPIKE = 80 * np.sin(2 * np.pi * 5 * T), 900.0 * (T[120] == T)


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        ([57], RINGING),
        ([0], SPIKE),
        ([368], 30 + 0 * T),
        ([200, 201, 202], RINGING),
        (np.arange(7, 369, 41), RINGING),
        (np.arange(82, 123), RINGING),
    ],
    ids=["ringing", "spike", "bias", "three in a row", "a geophone", "a shot"],
)
def test_loud_traces_are_named_and_change_nothing(rows, fault):
    data, options = FLAT.data.copy(), {"grid": None, "depth": 400, "niter": 3}
    data[rows] = 0
    expected = migrate(data, **options)
    data[rows] = FLAT.data[rows] + fault
    result = migrate(data, **options)
    assert result.grid == expected.grid
    np.testing.assert_allclose(result.band, expected.band, atol=0.7)
    assert correlation(result.image, expected.image) > 0.999
    assert f"neighbours ({len(rows)})" in result.notes[0]
    assert any(f"trace {row + 1} (" in result.notes[0] for row in rows)


def test_a_burst_before_the_first_arrival_does_not_lengthen_the_mute(clean):
    data = FLAT.data.copy()
    data[40] += 300 * pulse(T - 0.2, 6) * (T < 0.4)
    assert correlation(migrate(data).image, clean.image) > 0.999


def test_a_direct_wave_that_is_loud_beside_its_source_is_no_fault():
    offsets = np.abs(FLAT.sources - FLAT.receivers)[:, :1]
    direct = 2000 / (offsets + 2) * pulse(T - offsets / 2000)
    assert not migrate(FLAT.data + direct, niter=1).notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cell": 10}, "leave out cell"),
        ({"grid": rx.Grid((4, 4, 4), 10)}, "grid is 3-D"),
        ({"grid": rx.Grid((40, 30), 10, (512e3, 0))}, "record reaches only"),
        ({"smoothing": -1}, "smoothing"),
        ({"smoothing": 1e9}, "image spans only 800"),
        ({"gathers": 1}, "gathers"),
        ({"gathers": 42}, "traces have 41"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rx.InputError, match=message):
        migrate(**options)


def test_a_grid_must_lie_within_the_velocity():
    with pytest.raises(rx.InputError, match=r"velocity covers only \[0, 800\] × \[0, 400\]"):
        rx.migration(FLAT, np.full((16, 8), 2e3), rx.Grid((16, 8), 50), grid=GRID)
