"""``resolvex simulate``, against times in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import resolvex_ops as rx
from resolvex_ops.cli import main
from resolvex_ops.io.models.write import Field, write_model

GRID = rx.Grid((110, 50), 1.0, (-5, 0))
SHOTS, GEOPHONES = np.repeat([0.0, 47, 100], 20), np.tile(np.arange(20) * 5 + 2.5, 3)
TOP, GRADIENT = 700, 45
EXACT = 2 / GRADIENT * np.arcsinh(GRADIENT * np.abs(SHOTS - GEOPHONES) / (2 * TOP))
VELOCITY = np.tile(TOP + GRADIENT * GRID.centers[1], (110, 1))


def write(name, header, *columns):
    rows = np.column_stack(np.broadcast_arrays(*columns))
    np.savetxt(name, rows, "%.12g", ",", header=header, comments="")


def simulate(line):
    assert main(["simulate", *line.split()]) == 0
    return rx.read_picks(line.split("-o ")[1].split()[0])


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_model("v.nc", GRID, {"velocity": Field(VELOCITY / 1000, "km/s")}, length_unit="m")
    write("plan.csv", "sx,sz,rx,rz", SHOTS, 0, GEOPHONES, 0)


@pytest.mark.parametrize("target", ["out.csv", "out.sgt"])
def test_a_planned_survey_needs_no_times(target):
    picks = simulate(f"v.nc plan.csv -o {target}")
    assert (picks.time_unit, picks.errors) == ("s", None)
    assert_allclose(picks.receivers[:, 0], GEOPHONES)
    assert_allclose(picks.times, EXACT, rtol=0.01)


def test_times_come_in_the_units_of_the_picks_and_are_compared(capsys):
    late = 1000 * EXACT + 2
    write("feet.csv", "sx (ft),rx (ft),t (ms)", SHOTS / 0.3048, GEOPHONES / 0.3048, late)
    picks = simulate("v.nc feet.csv -o out.csv")
    assert (picks.time_unit, picks.length_unit) == ("ms", "ft")
    assert_allclose(picks.times, 1000 * EXACT, rtol=0.01)
    misfit = capsys.readouterr().out.split("model's by ")[1].split()[0]
    assert float(misfit) == pytest.approx(2, abs=0.1)


def test_noise_has_the_stated_size_and_follows_the_seed():
    first, again, other = (
        simulate(f"v.nc plan.csv -o out.csv --force --error 0.0002 --seed {seed}")
        for seed in (3, 3, 4)
    )
    assert set(first.errors) == {0.0002}
    assert np.std(first.times - EXACT) == pytest.approx(0.0002, rel=0.25)
    assert (first.times == again.times).all()
    assert (first.times != other.times).all()


def test_a_bare_array_takes_its_cells_from_flags_and_its_unit_is_checked(capsys):
    np.save("v.npy", VELOCITY)
    write("ms.csv", "sx,rx,t (ms)", SHOTS, GEOPHONES, 1000 * EXACT)
    assert main(["simulate", "v.npy", "ms.csv", "-o", "out.csv"]) == 2
    assert "--cell" in capsys.readouterr().err
    assert_allclose(simulate("v.npy ms.csv --cell 1 --origin=-5,0 -o out.csv").times, EXACT, 0.01)
    assert "0.001 times those of the picks" in capsys.readouterr().err


def test_a_tomogram_on_the_map_gives_its_own_times_at_any_of_its_stations():
    def place(along):
        return 431_000 + 0.6 * along, 4_100_000 - 0.8 * along, 55 + np.sin(along / 15)

    columns = *place(SHOTS), *place(GEOPHONES), 1000 * EXACT
    write("map.csv", "sx,sy,selev,rx,ry,relev,t", *columns)
    tomogram = rx.tomography(rx.read_picks("map.csv", time_unit="ms"), error=0.5, cell=(5, 2.5))
    tomogram.save("site")
    # These stations' own line would start elsewhere.
    write("part.csv", "sx,sy,selev,rx,ry,relev,t", *(each[45:] for each in columns))
    for model in ("site", "site/model.nc"):
        picks = simulate(f"{model} part.csv -o out.csv --force")
        assert (picks.time_unit, picks.elevation) == ("ms", True)
        assert_allclose(picks.receivers, tomogram.picks.receivers[45:])
        assert_allclose(picks.times, tomogram.predicted[45:], rtol=1e-3)
    assert main(["simulate", "site", "part.csv", "-o", "site/residuals.csv", "--force"]) == 2


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("v.nc plan.csv -o plan.csv --force", "is an input"),
        ("v.nc plan.csv -o ./v.nc --force", "is an input"),
        ("v.nc plan.csv -o far.csv", "--force"),
        ("v.nc plan.csv -o no/out.csv", "No such folder"),
        ("v.nc far.csv -o out.csv", "receiver at (195, 0) lies 90 outside the model"),
        ("v.nc plan.csv -o out.csv --error 0.5", "unit of the times (s)"),
        ("v.nc plan.csv -o out.csv --error -1", "error"),
        ("plan.csv v.nc -o out.csv", "v.nc"),
        ("zero.npy plan.csv --cell 5 -o out.csv", "must be positive"),
        ("cube.npy plan.csv --cell 50 -o out.csv", "in 3-D"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(tmp_path, capsys, line, cause):
    write("far.csv", "sx,sz,rx,rz", SHOTS, 0, 2 * GEOPHONES, 0)
    np.save("zero.npy", np.zeros((30, 9)))
    np.save("cube.npy", np.ones((3, 3, 3)))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(["simulate", *line.split()]) == 2
    assert cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_station_in_the_air_is_refused(capsys):
    valley = np.where(GRID.centers[1] > GRID.centers[0][:, None] / 10, VELOCITY, np.nan)
    write_model("valley.nc", GRID, {"velocity": Field(valley, "m/s")}, length_unit="m")
    assert main(["simulate", "valley.nc", "plan.csv", "-o", "out.csv"]) == 2
    assert "(100, 0) stands 10 above the model's ground" in capsys.readouterr().err
    write("slope.csv", "sx,sz,rx,rz", SHOTS, SHOTS / 10, GEOPHONES, GEOPHONES / 10)
    assert len(simulate("valley.nc slope.csv -o out.csv")) == len(SHOTS)
