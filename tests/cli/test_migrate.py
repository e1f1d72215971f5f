import json
import signal
import subprocess
import sys

import matplotlib.image
import numpy as np
import pytest
import segyio
from reflection_surveys import flat_reflector, line, write_segy
from scipy.io import netcdf_file

import resolvex_ops as rx
from resolvex_ops.cli import main
from resolvex_ops.io.models import Field, write_model

QUICK = "--cell", 10, "--depth", 450, "--niter", 2


def migrate(*arguments):
    return main(["migrate", *map(str, arguments)])


def read(folder):
    with netcdf_file(folder / "model.nc", mmap=False) as file:
        maps = {name: variable[:].copy() for name, variable in file.variables.items()}
    return maps, json.loads((folder / "summary.json").read_text())


def depth_at_400(maps):
    return maps["z"][maps["image"][:, np.abs(maps["x"] - 400).argmin()].argmax()]


@pytest.fixture(scope="module")
def shots(tmp_path_factory):
    return write_segy(tmp_path_factory.mktemp("shots") / "shots.sgy", flat_reflector(*line()))


def test_the_viking_line(field_data, tmp_path, capsys):
    path = field_data / "traces" / "viking_small.segy"
    flags = "--velocity", 1600, "--cell", 6.25, "--depth", 1800, "--niter", 10
    assert migrate(path, *flags, "-o", tmp_path) == 0
    printed = capsys.readouterr()
    assert not printed.err
    assert "degrees" in printed.out
    assert {p.name for p in tmp_path.iterdir()} == {"model.nc", "report.png", "summary.json"}
    assert matplotlib.image.imread(tmp_path / "report.png").std() > 0.1

    maps, summary = read(tmp_path)
    x, z = maps["x"], maps["z"]
    assert summary["relative_residual"] <= 0.8
    assert summary["traces"] == 480
    assert summary["cells"] == maps["image"].size
    assert maps["step"].tolist() == summary["steps"] == [3, 5, 8, 10]
    np.testing.assert_allclose(maps["effective_resolution"].sum(axis=(1, 2)), maps["step"], 1e-3)
    for name in ("image", "migrated"):
        column = np.abs(maps[name][:, np.abs(x - 3100) < 30].mean(axis=1))
        assert 370 <= z[np.argmax(column > 0.5 * column.max())] <= 420

    brightest = maps["illumination"].max(axis=0)
    assert x[brightest > 0.6].min() > 3312 - 700
    assert brightest[x < 1500].max() < 0.2


def test_a_model_without_coordinates_and_an_image_in_segy(shots, tmp_path):
    np.save(tmp_path / "v.npy", np.full((20, 10), 2000.0))
    model = "--velocity", tmp_path / "v.npy", "--velocity-cell", 50, "--velocity-origin=-100,0"
    out = tmp_path / "out"
    assert migrate(shots, *model, *QUICK, "--segy", "--offsets", "0,200", "-o", out) == 0
    maps, summary = read(out)
    assert depth_at_400(maps) == 305
    assert summary["traces"] == np.count_nonzero(np.abs(np.subtract(*line())[:, 0]) <= 200)
    with segyio.open(out / "image.sgy", ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], maps["image"].T)


def test_a_model_in_kilometres_and_an_appraisal_replace_an_earlier_run(shots, tmp_path, capsys):
    grid = rx.Grid((20, 10), 0.05, (-0.1, 0))
    fields = {"velocity": Field(np.full(grid.shape, 2.0), "km/s")}
    write_model(tmp_path / "v.nc", grid, fields, length_unit="km")
    (tmp_path / "image.sgy").write_text("earlier")
    flags = shots, "--velocity", tmp_path / "v.nc", *QUICK, "--offsets", "0,100", "-o", tmp_path
    assert migrate(*flags) == 2
    assert "--force" in capsys.readouterr().err
    assert migrate(*flags, "--force", "--appraise", "--probes", 16, "--no-mute") == 0
    maps, summary = read(tmp_path)
    assert depth_at_400(maps) == 305
    assert summary["settings"]["mute"] is None
    assert summary["resolution_trace"] == pytest.approx(maps["resolution"].sum(), rel=1e-4)
    assert maps["noise_std"].max() > 0
    assert not (tmp_path / "image.sgy").exists()


KILLED_IN_THE_SIXTH_STEP = """
import itertools, os, signal, sys
from resolvex_ops.cli import main
from resolvex_ops.workflows.migration.inversion import Balanced
product, calls = Balanced._forward, itertools.count()
Balanced._forward = lambda *a: product(*a) if next(calls) < 6 else os.kill(os.getpid(), 9)
main(sys.argv[1:])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_run_resumes_to_the_unbroken_image(shots, tmp_path, capsys):
    flags = shots, "--velocity", 2000, "--cell", 10, "--depth", 450, "--niter", 8
    out = tmp_path / "out"
    command = sys.executable, "-c", KILLED_IN_THE_SIXTH_STEP, "migrate", *flags, "-o", out
    assert subprocess.run(list(map(str, command)), check=False).returncode == -signal.SIGKILL
    (checkpoint,) = out.glob("*/*")
    saved = checkpoint.read_bytes()
    for more, message in [
        ((), "--resume"),
        (("--resume", "--aperture", 60), "other velocity, geometry, cells, wavelet or aperture"),
        (("--resume", "--niter", 9), "other niter"),
        (("--resume", "--mute", 0.01), "traces, offsets or mute"),
        (("--force", "--mute", 100), "leaves no data"),
    ]:
        assert migrate(*flags, *more, "-o", out) == 2
        assert message in capsys.readouterr().err
        assert [path.read_bytes() for path in out.glob("*/*")] == [saved]

    assert migrate(*flags, "--resume", "-o", out) == 0
    assert "resumed from its checkpoint" in capsys.readouterr().out
    assert {p.name for p in out.iterdir()} == {"model.nc", "report.png", "summary.json"}
    assert migrate(*flags, "--resume", "-o", tmp_path / "unbroken") == 0
    assert "resumed" not in capsys.readouterr().out
    for name, values in read(tmp_path / "unbroken")[0].items():
        np.testing.assert_array_equal(read(out)[0][name], values)


def test_force_starts_anew_past_a_checkpoint(shots, tmp_path):
    (tmp_path / "migrate.checkpoint").mkdir()
    (tmp_path / "migrate.checkpoint" / "run1.zip").write_text("earlier")
    assert migrate(shots, "--velocity", 2000, *QUICK, "--force", "-o", tmp_path) == 0
    assert not (tmp_path / "migrate.checkpoint").exists()


def test_only_our_own_files_leave_the_checkpoint_folder(shots, tmp_path):
    folder = tmp_path / "migrate.checkpoint"
    (folder / "run2.zip.d").mkdir(parents=True)
    theirs = ["notes.txt", "run1.zip.bak", "run7.zip copy", "runs.zip"]
    for name in [*theirs, "run1.zip", "run1.zip.final.rank0of2", ".run1.0a1b2c3d.part.zip"]:
        (folder / name).write_text("earlier")
    assert migrate(shots, "--velocity", 2000, *QUICK, "--force", "-o", tmp_path) == 0
    assert {path.name for path in folder.iterdir()} == {*theirs, "run2.zip.d"}


def test_no_input_is_replaced(shots, tmp_path, capsys):
    path = tmp_path / "image.sgy"
    path.write_bytes(shots.read_bytes())
    for more in ((), ("--segy",)):
        assert migrate(path, "--velocity", 2000, *QUICK, *more, "--force", "-o", tmp_path) == 2
        assert "image.sgy" in capsys.readouterr().err
    with pytest.raises(rx.InputError, match=r"image\.sgy"):
        rx.migration(path, 2000, cell=10, depth=450, niter=1).save(tmp_path, segy=True, force=True)
    assert path.read_bytes() == shots.read_bytes()


def test_the_default_run_with_gathers_on_an_earlier_grid(shots, tmp_path, capsys):
    grid, out = rx.Grid((30, 30), (20, 10), (105, 150)), tmp_path / "out"
    write_model(
        tmp_path / "model.nc", grid, {"velocity": np.full(grid.shape, 2e3)}, length_unit="m"
    )
    flags = shots, "--velocity", 2000, "--grid", tmp_path / "model.nc", "-o", out
    assert migrate(*flags, "--cell", 10) == 2
    assert "leave out --cell and --depth" in capsys.readouterr().err
    assert migrate(*flags, "--gathers", 4, "--smoothing", 30) == 0
    assert "flatness" in capsys.readouterr().out
    maps, summary = read(out)
    assert rx.Grid(**summary["grid"]) == grid
    assert depth_at_400(maps) == 305
    assert maps["gathers"].shape == maps["images"].shape == (4, 30, 30)
    assert maps["offset"].tolist() == summary["gather_offsets"]
    assert (summary["settings"]["niter"], summary["settings"]["smoothing"]) == (None, 30)
    assert len(summary["held_out"]) > summary["niter"]
    assert summary["flatness"] > 0.8


def test_a_coarse_cell_draws_a_warning(shots, tmp_path, capsys):
    assert migrate(shots, "--velocity", 2000, "--cell", 40, "--niter", 1, "-o", tmp_path) == 0
    assert capsys.readouterr().err.startswith("warning: the cell is too coarse")


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("viking_small.segy", "--velocity 1.6", "km/s"),
        ("viking_small.segy", "--velocity 0", "velocity is 0"),
        ("viking_small.segy", "--velocity -1600", "velocity is -1600"),
        ("viking_small.segy", "--velocity nan", "velocity is nan"),
        ("viking_small.segy", "--velocity 1,600", "no number and no file"),
        ("viking_small.segy", "--velocity 1600 --velocity-cell 5", "constant"),
        ("viking_small.segy", "--velocity 1600 --cell 0.001", "--cell"),
        ("viking_small.segy", "--velocity 1600 --cell a", "--cell"),
        ("viking_small.segy", "--velocity 1600 --offsets 0,100", "262 to 3237"),
        ("viking_small.segy", "--velocity 1600 --mute 100", "--no-mute"),
        ("viking_small.segy", "--velocity 1600 --probes 32", "--appraise"),
        ("small.su", "--velocity 1600", "--interval"),
        ("f3.sgy", "--velocity 1600", "no receiver positions"),
        ("oz16.su", "--velocity 1600", "oz16.su"),
        ("absent.sgy", "--velocity 1600", "absent.sgy"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(
    field_data, tmp_path, capsys, name, flags, message
):
    assert migrate(field_data / "traces" / name, *flags.split(), "-o", tmp_path / "out") == 2
    (error,) = capsys.readouterr().err.splitlines()
    assert message in error
    assert not list(tmp_path.iterdir())
