"""``resolvex plot``, and the checkerboard test of ``resolvex tomo``."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from matplotlib.image import imread

import resolvex_ops as rx
from resolvex_ops.cli import main
from resolvex_ops.workflows import synthetic

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def wells(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wells")
    rx.write_picks(folder / "picks.sgt", synthetic.crosswell(stations=14).picks)
    flags = "--cell 4 --depth-to 2200 --checkerboard 20,28 -o"
    assert main(["tomo", str(folder / "picks.sgt"), *flags.split(), str(folder / "out")]) == 0
    return folder


@pytest.fixture
def out(wells, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(wells, tmp_path / "copy"))
    return Path("out")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_with_no_flags_it_is_the_report_again_and_nothing_is_replaced(out):
    (out / "plot.png").write_text("mine")
    before = contents()
    assert main(["plot", "out"]) == 0
    assert np.array_equal(imread(out / "plot-2.png"), imread(out / "report.png"))
    assert before.items() <= contents().items()


def test_flags_reach_the_picture_and_the_depths(out):
    flags = "--limits 1111,2777 --contours 2150 --cmap gray --log-scale --title Wells$A$"
    flags += " --velocity-only --depth-to 2300 --depths d.csv -o section.SVG"
    assert main(["plot", "out", *flags.split()]) == 0
    picture = Path("section.SVG").read_text("utf-8")
    for words in ("<svg", "Wells$A$", "<!-- 2150 -->", "2300 m/s"):
        assert words in picture
    assert "Residuals" not in picture
    rows = np.genfromtxt("d.csv", delimiter=",", names=True)
    expected = rx.Tomogram.load(out).depth_to(2300)
    np.testing.assert_allclose([rows["x"], rows["depth"], rows["std"]], expected)


def test_a_folder_of_the_release_is_drawn(tmp_path):
    target = tmp_path / "old.pdf"
    assert main(["plot", str(FIXTURES / "tomography-1"), "--velocity-only", "-o", str(target)]) == 0
    assert target.read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("plot out -o out/report.png", "--force"),
        ("plot out -o out/model.nc --force", "no type of picture"),
        ("plot out -o link.png --force", "is an input"),
        ("plot out --depths out/residuals.csv --force", "is an input"),
        ("plot out --depths d.csv --depth-to none", "--depth-to"),
        ("plot out --depths a.png -o a.png", "both"),
        ("plot out --depths d.xlsx", "end the name in .csv"),
        ("plot out --limits 5", "two velocities"),
        ("plot out --limits 0,5 --log-scale", "--log-scale"),
        ("plot out --cmap nope", "colour maps"),
        ("plot out --dpi 1e6", "--dpi"),
        ("plot picks.sgt", "is a file"),
        ("tomo picks.sgt --checkerboard -3 -o new", "--checkerboard"),
        ("tomo picks.sgt --checkerboard 2 --cell 10 -o new", "size of a cell, 10,10"),
        ("tomo picks.sgt --grid out -o out --force", "model.nc is an input"),
        ("tomo picks.sgt --start out -o out --force", "model.nc is an input"),
        ("tomo out/section.csv --columns sx,_,sz,t,_,rx,rz,_,_,_ -o out --force", "is an input"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(out, capsys, line, cause):
    Path("link.png").hardlink_to(out / "model.nc")
    before = contents()
    assert main(line.split()) == 2
    assert cause in capsys.readouterr().err
    assert contents() == before


def test_large_checkers_come_back_between_wells_and_small_ones_do_not(out):
    assert main(["tomo", "picks.sgt", "--cell", "4", "--checkerboard", "4", "-o", "fine"]) == 0
    fits = []
    for folder in (out, Path("fine")):
        test, model = (xarray.load_dataset(folder / f"{n}.nc") for n in ("checkerboard", "model"))
        put, got = (test[name].values[model.coverage > 0] for name in ("pattern", "recovered"))
        assert set(put) == {-0.1, 0.1}
        fits.append(np.corrcoef(put, got)[0, 1])
        facts = json.loads((folder / "summary.json").read_text())["checkerboard"]
        assert facts["correlation"] == pytest.approx(fits[-1], abs=0.05)
        assert imread(folder / "checkerboard.png").std() > 0.1
    assert fits[0] > 0.5
    assert fits[1] < 0.2
    # The test leaves the delivered model alone.
    plain = rx.tomography("picks.sgt", cell=4).velocity
    np.testing.assert_allclose(rx.Tomogram.load(out).velocity, plain)
