import json

import numpy as np
import pytest
import xarray

import resolvex_ops as rx
from resolvex_ops.cli import main


def write_table(path, unit, scale):
    """Head waves under 6 m of soil at 500 m/s, on rock at 2,000."""
    sources, receivers = (each.ravel() for each in np.mgrid[-2:95:24, 0:96:4.0])
    offsets = np.abs(receivers - sources)
    times = np.minimum(offsets / 0.5, 12 * np.sqrt(4 - 0.25) + offsets / 2)
    times += np.random.default_rng(0).normal(0, 0.3, times.size)
    kept = offsets > 0
    rows = np.column_stack([sources, 0 * sources, receivers, 0 * sources, scale * times])[kept]
    np.savetxt(path, rows, delimiter=",", header=f"sx,sz,rx,rz,t [{unit}]", comments="")
    return path


def tomo(picks, folder, flags):
    return main(["tomo", str(picks), "-o", str(folder), "--cell", "4,1.5", *flags.split()])


@pytest.fixture(scope="module")
def layered(tmp_path_factory):
    folder = tmp_path_factory.mktemp("layers")
    picks = write_table(folder / "picks.csv", "ms", 1)
    assert tomo(picks, folder, "--model layers --layers 2 --depth-to 1.2 --error 0.3") == 0
    return folder


def test_depths_are_written_with_their_bands(layered):
    rows = np.genfromtxt(layered / "depths.csv", delimiter=",", names=True)
    assert rows["depth"] == pytest.approx(6, abs=0.7)
    assert np.mean((rows["shallowest"] < 6) & (rows["deepest"] > 6)) > 0.85
    assert rows["deepest"] == pytest.approx(rows["depth"] + 2 * rows["std"])
    summary = json.loads((layered / "summary.json").read_text())
    assert (summary["model_kind"], summary["settings"]["layers"]) == ("layers", 2)


def test_residuals_state_their_units(layered):
    picks = rx.read_picks(layered / "residuals.csv")
    assert (picks.time_unit, picks.length_unit) == ("ms", "m")


def test_an_earlier_model_starts_a_run_in_other_units(layered, tmp_path):
    picks = write_table(tmp_path / "seconds.csv", "s", 1e-3)
    assert tomo(picks, tmp_path, f"--error 3e-4 --depth 25 --start {layered / 'model.nc'}") == 0
    velocity = xarray.load_dataset(tmp_path / "model.nc").velocity
    assert velocity.sel(z=15, method="nearest").median() == pytest.approx(2000, rel=0.2)


def test_no_input_is_a_target(layered, capsys):
    before = {path: path.read_bytes() for path in layered.iterdir()}
    assert tomo(layered / "residuals.csv", layered, "--force") == 2
    assert tomo(layered / "picks.csv", layered, f"--force --start {layered / 'model.nc'}") == 2
    with pytest.raises(rx.InputError, match="residuals"):
        rx.tomography(layered / "residuals.csv", cell=(8, 3)).save(layered, force=True)
    assert before == {path: path.read_bytes() for path in layered.iterdir()}


def test_advice_names_flags(layered, tmp_path, capsys):
    assert tomo(layered / "picks.csv", tmp_path, "--layers 3") == 2
    assert "--model layers" in capsys.readouterr().err


def test_a_chi2_of_one_from_raised_errors_says_so(tmp_path, capsys):
    assert tomo(write_table(tmp_path / "picks.csv", "ms", 1), tmp_path, "--rays straight") == 0
    assert "only with the errors raised" in capsys.readouterr().out.splitlines()[0]
