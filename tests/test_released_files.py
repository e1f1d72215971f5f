"""Files that a release wrote must open for ever. ``fixtures`` holds them by format version."""

import json
import shutil
from pathlib import Path

import numpy as np
import problems
import pytest

import resolvex_ops as rx
from resolvex_ops.cli import main

FIXTURES = Path(__file__).with_name("fixtures")
F, DATA, L = problems.saved()
H = 4 * F.T @ F + L.T @ L + np.eye(4) / 4
SOLVERS = "lsqr cgls lanczos modified_lsqr conjugate_directions gcr richardson sirt art"


@pytest.mark.parametrize("name", SOLVERS.split())
def test_a_result_of_each_solver(name):
    operators = {} if name in ("sirt", "art") else {"regularizer": L}
    if name == "gcr":
        operators["backprojector"] = F.T / 100
    loaded = rx.Result.load(FIXTURES / "solvers-1" / f"{name}.zip", F, **operators)
    fresh = getattr(rx, name)(
        F, DATA, weights=2, damp=0.5, niter=2, keep_iterates=True, **operators
    )
    np.testing.assert_allclose(loaded.iterates, fresh.iterates, atol=1e-12)
    np.testing.assert_allclose(loaded.effective_inverse @ DATA, fresh.x, atol=1e-12)
    maps = (rx.appraise(each, stopped=True).resolution for each in (loaded, fresh))
    np.testing.assert_allclose(*maps, atol=1e-6)


def test_a_checkpoint_of_cgls(tmp_path):
    path, seen = shutil.copy(FIXTURES / "checkpoint-cgls-1.zip", tmp_path), []
    resumed = rx.cgls(
        F, DATA, weights=2, regularizer=L, damp=0.5, checkpoint=path, callbacks=seen.append
    )
    assert len(seen) == resumed.niter - 2
    np.testing.assert_allclose(resumed.x, np.linalg.solve(H, 4 * DATA @ F))


def test_a_probed_appraisal():
    result = rx.lsqr(F, DATA, weights=2, regularizer=L, damp=0.5)
    loaded = rx.Appraisal.load(FIXTURES / "appraisal-probed-1.zip", result)
    assert (loaded.method, loaded.probes) == ("probe", 16)
    np.testing.assert_allclose(loaded.variance(np.ones(4)), np.linalg.inv(H).sum(), 1e-6)


def test_a_checkpoint_of_a_migration(tmp_path):
    t, sources = np.arange(100) * 0.004, np.repeat([(50, 0.0), (150, 0.0)], 8, axis=0)
    receivers = np.tile(np.column_stack([np.arange(8) * 25.0 + 12, np.zeros(8)]), (2, 1))
    # The checkpoint knows its data to the last bit, which exp need not give on every machine.
    data = np.load(FIXTURES / "checkpoint-migration-1-traces.npy")
    traces = rx.Traces(data, t, sources, receivers, length_unit="m")
    options = {"cell": (25, 10), "depth": 300, "niter": 4, "mute": False}
    path = shutil.copy(FIXTURES / "checkpoint-migration-1.zip", tmp_path)
    resumed = rx.migration(traces, 2000.0, checkpoint=path, **options)
    assert "resumed from its checkpoint after step 4" in str(resumed.notes)
    fresh = rx.migration(traces, 2000.0, **options).image
    np.testing.assert_allclose(resumed.image, fresh, atol=1e-5 * abs(fresh).max())


@pytest.mark.parametrize("folder", ["tomography-1", "migration-1"])
def test_an_output_folder(folder, capsys):
    summary = json.loads((FIXTURES / folder / "summary.json").read_text())
    velocity, grid = rx.read_velocity(FIXTURES / folder / "model.nc")
    per_second = 1000 if summary.get("time_unit") == "ms" else 1
    assert grid == rx.Grid(**summary["grid"])
    assert np.nanmax(velocity) == pytest.approx(per_second * summary["velocity_max"])
    assert main(["info", str(FIXTURES / folder / "model.nc")]) == 0
    assert "resolution" in capsys.readouterr().out


def test_the_other_files_of_those_folders():
    assert len(rx.read_picks(FIXTURES / "tomography-1" / "residuals.csv")) == 36
    image, grid = rx.read_velocity(FIXTURES / "migration-1" / "image.sgy")
    assert grid.centers[1][abs(image).sum(axis=0).argmax()] == pytest.approx(200, abs=15)


@pytest.mark.parametrize("folder", ["tomography-layers-1", "tomography-site-1"])
def test_a_tomogram_with_its_posterior(folder, tmp_path):
    loaded = rx.Tomogram.load(FIXTURES / folder)
    saved = np.genfromtxt(FIXTURES / folder / "depths.csv", delimiter=",", names=True)
    _, depth, std = loaded.depth_to(1.2)
    np.testing.assert_allclose(depth, saved["depth"], atol=1e-6)
    assert np.median(std / saved["std"]) == pytest.approx(1, abs=0.25)
    departures = np.log(loaded.samples(200, rng=0) / loaded.velocity)
    free = loaded.std > 0
    ratios = np.sqrt(np.mean(departures**2, axis=0))[free] / (loaded.std / loaded.velocity)[free]
    assert np.median(ratios) == pytest.approx(1, abs=0.2)
    assert np.median(loaded.delays) == pytest.approx(1, abs=0.5)  # The clock was 1 ms late.
    picture = tmp_path / "section.svg"
    assert main(["plot", str(FIXTURES / folder), "--velocity-only", "-o", str(picture)]) == 0
    assert ("Change (m/ms)" in picture.read_text("utf-8")) == ("site" in folder)
