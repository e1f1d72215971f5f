import json

import numpy as np
import pytest
import xarray
from matplotlib.image import imread

import resolvex_ops as rx
from resolvex_ops.cli import main
from resolvex_ops.workflows import synthetic

FILES = ["model.nc", "report.png", "residuals.csv", "section.csv", "summary.json", "tomogram.zip"]
AM13 = ["--columns", "sx,sz,rx,rz,t,err", "--time-unit", "ns"]
AM1234 = ["--columns", "sx,sy,sz,rx,ry,rz,t,err", "--time-unit", "ns"]


def run(out, *arguments, more=()):
    assert main([*map(str, arguments), "-o", str(out)]) == 0
    assert sorted(file.name for file in out.iterdir()) == sorted([*FILES, *more])
    return json.loads((out / "summary.json").read_text()), xarray.load_dataset(out / "model.nc")


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    picks = synthetic.crosswell(stations=12, error=0.3).picks
    path = tmp_path_factory.mktemp("picks") / "=$\\nosuch$ 測線.csv"
    rows = np.column_stack([picks.sources, picks.receivers, picks.times])
    np.savetxt(path, rows, delimiter=",", header="sx,sz,rx,rz,t", comments="")
    return path


def test_crosshole_radar_with_straight_rays(field_data, tmp_path):
    path = field_data / "picks/AM13_data.eas"
    summary, model = run(tmp_path, "tomo", path, *AM13, "--cell", 0.25, "--rays", "straight")
    assert 0.9 <= summary["chi2"] <= 1.1
    assert 0.12 <= summary["velocity_min"] < summary["velocity_max"] <= 0.17
    assert (summary["picks"], summary["cells"]) == (702, 880)
    assert model.velocity.units == model["std"].units == "m/ns"
    assert float(model.resolution.sum()) == pytest.approx(summary["resolution_trace"])
    # The files agree with one another: the saved model predicts the saved times.
    rows = np.genfromtxt(tmp_path / "residuals.csv", delimiter=",", names=True)
    ends = (np.column_stack([rows[f"{end}x"], rows[f"{end}z"]]) for end in "sr")
    rays = rx.RayPath(rx.Grid.from_centers(model.x, model.z), *ends)
    assert rays.matvec(1 / model.velocity.values.T.ravel()) == pytest.approx(rows["predicted"])
    assert rows["residual"] == pytest.approx(rows["t"] - rows["predicted"])
    assert np.mean((rows["residual"] / rows["err"]) ** 2) == pytest.approx(summary["chi2"])


def test_crosshole_radar_in_3d(field_data, tmp_path):
    path = field_data / "picks/AM1234_data.eas"
    summary, model = run(tmp_path, "tomo", path, *AM1234, "--cell", 0.5)
    assert 0.9 <= summary["chi2"] <= 1.1
    assert model.velocity.dims == ("z", "y", "x")
    assert 0.11 <= summary["velocity_min"] < summary["velocity_max"] <= 0.18


def test_koenigsee(field_data, tmp_path):
    summary, model = run(tmp_path, "tomo", field_data / "picks/koenigsee.sgt", "--error", 0.0005)
    assert summary["chi2"] <= 1.25
    assert summary["settings"]["rays"] == "bent"
    assert 100 < summary["velocity_min"] < summary["velocity_max"] < 5000
    # As in pyGIMLi's section: the slow cover is thickest near x = 29 m, on fast rock.
    thick, thin = (model.velocity.sel(x=x, z=2.5, method="nearest") for x in (29, 8))
    assert thick < 0.75 * thin
    assert 1800 < model.velocity.sel(z=10, method="nearest").median() < 3500


@pytest.mark.parametrize(
    ("name", "options", "outcome", "span"),
    [
        ("koenigsee.sgt", {}, "stopped improving", (100, 5000)),
        ("schilthorn_rst.data", {}, "stayed below 1", (150, 6000)),
        ("refrapy_field_02.sgt", {}, "reached 1", (150, 5000)),
        ("refrapy_pick_comp.vs", {}, "reached 1", (0.15, 4)),
        ("AM13_data.eas", {"columns": AM13[1]}, "reached 1", (0.12, 0.17)),
    ],
)
def test_field_files_invert_with_the_defaults(field_data, name, options, outcome, span):
    found = rx.tomography(rx.read_picks(field_data / "picks" / name, **options))
    assert found.outcome == outcome
    assert found.rms < 0.1 * np.median(found.picks.times)
    assert span[0] < np.nanmin(found.velocity) < np.nanmax(found.velocity) < span[1]


def test_picks_without_offset_are_left_out_of_the_fit(field_data):
    found = rx.tomography(field_data / "picks/formikoj_syn_tt.pck", cell=3, error=0.002)
    apart = (found.picks.sources != found.picks.receivers).any(axis=1)
    assert "(48) are not fitted" in str(found.notes)
    assert found.chi2 == pytest.approx(np.mean((found.residuals[apart] / 0.002) ** 2))


def test_demo(tmp_path, capsys):
    summary, _ = run(tmp_path, "demo", more=["picks.sgt"])
    assert len(rx.read_picks(tmp_path / "picks.sgt")) == summary["picks"]
    assert summary["outcome"] == "reached 1"
    assert str(tmp_path / "report.png") in capsys.readouterr().out
    assert imread(tmp_path / "report.png").std() > 0.1


@pytest.mark.filterwarnings("error::UserWarning")
def test_flags_reach_the_inversion_and_text_stays_text(table, tmp_path, capsys):
    flags = "--cell 6,3 --depth 90 --strength 20 --axis-weights 1,0.5 --bounds 1,inf --robust"
    flags += " --start 2,2.5 --length-unit $ft$"
    summary, model = run(tmp_path, "tomo", table, *flags.split())
    expected = {"cell": [6, 3], "depth": 90, "strength": 20, "axis_weights": [1, 0.5]}
    expected |= {"bounds": [1, None], "robust": True, "start": [2, 2.5], "error_from": "estimate"}
    assert expected.items() <= summary["settings"].items()
    assert model.title == summary["title"] == table.name
    assert (summary["time_unit"], model.x.units) == ("unknown", "$ft$")
    assert "No errors were given" in capsys.readouterr().out


@pytest.mark.parametrize(
    "flags",
    ["--cell 1e-6", "--cell wide", "--error -1", "--rays curved", "--bounds 3", "--columns t"],
)
def test_a_refusal_is_one_line_and_writes_nothing(table, tmp_path, capsys, flags):
    assert main(["tomo", str(table), "-o", str(tmp_path / "out"), *flags.split()]) == 2
    assert capsys.readouterr().err.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_earlier_output_is_replaced_only_by_force(table, tmp_path, capsys):
    (tmp_path / "model.nc").write_text("earlier")
    assert main(["tomo", str(table), "-o", str(tmp_path)]) == 2
    assert "--force" in capsys.readouterr().err
    assert (tmp_path / "model.nc").read_text() == "earlier"
    assert run(tmp_path, "tomo", table, "--cell", 8, "--force")[0]["picks"] == 144


@pytest.mark.parametrize(
    "flags",
    [
        "--cell 1e300,4",
        "--cell 4,1e300",
        "--depth 1e7",
        "--error 1e-300",
        "--strength 1e300",
        "--strength 1e-300",
        "--axis-weights 1e-300",
        "--axis-weights 1,1e-9",
    ],
)
def test_a_number_out_of_all_scale_is_refused_by_name(table, tmp_path, capsys, flags):
    assert main(["tomo", str(table), *flags.split(), "-o", str(tmp_path / "out")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(f"error: {flags.split()[0][2:].replace('axis-', '--axis-')}")
    assert not any(tmp_path.iterdir())


def test_a_stray_station_is_named(table, tmp_path, capsys):
    path = tmp_path / "stray.csv"
    path.write_text(table.read_text() + "0,2,5e6,2,30\n")
    assert main(["tomo", str(path), "-o", str(tmp_path / "out")]) == 2
    assert "receivers[144] lies 5e+06 from" in capsys.readouterr().err
