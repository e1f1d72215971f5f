"""A tomogram's folder: what it holds, what loads from it, and what is refused."""

import json
import shutil
import zipfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray
from matplotlib.contour import ContourSet
from numpy.testing import assert_allclose, assert_array_equal

import resolvex_ops as rx

FIXTURES = Path(__file__).parents[2] / "fixtures"
MAPS = "velocity", "std", "noise_std", "resolution", "coverage"
START, AZIMUTH = np.array([512_340.0, 5_270_800.0]), np.radians(62)
DIRECTION = np.array([np.sin(AZIMUTH), np.cos(AZIMUTH)])


def line(place):
    """Soil on rock under a slope of 5%, in m and ms. ``place`` puts distances on the map."""
    along = np.repeat([0.0, 21, 42, 63], 16), np.tile(np.arange(16) * 4 + 1.5, 4)
    offsets = np.abs(np.subtract(*along))
    times = np.minimum(offsets / 0.5, 14 + offsets / 2.2)
    times += np.random.default_rng(1).normal(0, 0.3, times.size)
    ends = (np.column_stack([*place(each), -(410 + 0.05 * each)]) for each in along)
    return rx.Picks(*ends, times, 0.3, time_unit="ms", length_unit="m", elevation=True)


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def texts(figure):
    return {text.get_text().replace("\n", " "): text.get_color() for text in figure.texts}


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    picks = line(lambda along: (START + np.outer(along, DIRECTION)).T)
    tomogram = rx.tomography(picks, model="layers", cell=(3, 1.5), bounds=(0.2, np.inf))
    tomogram.save(folder := tmp_path_factory.mktemp("site"), depth_to=1.2)
    return tomogram, folder


def test_a_loaded_tomogram_answers_as_the_first(saved):
    first, loaded = saved[0], rx.Tomogram.load(saved[1])
    assert isinstance(loaded, rx.Tomogram)
    assert (str(loaded), loaded.grid) == (str(first), first.grid)
    for name in (*MAPS, "predicted", "errors", "outliers", "residuals"):
        assert_array_equal(getattr(loaded, name), getattr(first, name))
    assert_array_equal(loaded.picks.sources, first.picks.sources)
    assert_allclose(loaded.samples(3, rng=5), first.samples(3, rng=5), 1e-8)
    assert_allclose(loaded.depth_to(1.6), first.depth_to(1.6), 1e-8)
    assert_array_equal(loaded.velocity_log(30), first.velocity_log(30))
    assert_allclose(loaded.rays.times, first.rays.times, 1e-8)
    with pytest.raises(rx.InputError, match="does not hold its appraisal"):
        _ = loaded.appraisal


def test_a_loaded_tomogram_saves_the_same_files_but_not_over_its_own(saved, tmp_path):
    loaded = rx.Tomogram.load(saved[1])
    loaded.save(tmp_path)
    for name in ("model.nc", "residuals.csv", "section.csv", "tomogram.zip"):
        assert (tmp_path / name).read_bytes() == (saved[1] / name).read_bytes()
    with pytest.raises(rx.InputError, match="is an input"):
        loaded.save(saved[1], force=True)


def test_to_xarray_is_the_model_file(saved):
    dataset = saved[0].to_xarray()
    xarray.testing.assert_identical(dataset, xarray.load_dataset(saved[1] / "model.nc"))
    assert_array_equal(dataset.velocity.transpose("x", "z"), saved[0].velocity)
    assert dataset.velocity_std.units == "m/ms"


def test_the_section_table_lies_on_the_map_under_the_ground(saved):
    rows, dataset = table(saved[1] / "section.csv"), saved[0].to_xarray()
    assert rows.dtype.names[:5] == ("x", "y", "elevation", "velocity", "std")
    places = np.column_stack([rows["x"], rows["y"]])
    assert_allclose(places, START + np.outer(rows["distance"], DIRECTION), rtol=0, atol=1e-4)
    ground = 410 + 0.05 * rows["distance"]
    assert_allclose(rows["elevation"] + rows["depth"], ground, atol=0.01)
    assert rows["depth"].min() >= 0
    cells = {"x": rows["distance"], "z": -rows["elevation"]}
    found = dataset.sel({k: xarray.DataArray(v) for k, v in cells.items()}, method="nearest")
    assert_array_equal([found.velocity, found.velocity_std], [rows["velocity"], rows["std"]])


def test_a_line_due_north_keeps_its_easting(tmp_path):
    picks = line(lambda along: (0 * along + START[0], along + START[1]))
    rx.write_picks(tmp_path / "north.sgt", picks)
    rx.tomography(tmp_path / "north.sgt", cell=(4, 2)).save(tmp_path, depth_to=1200)
    rows, depths = table(tmp_path / "section.csv"), table(tmp_path / "depths.csv")
    assert set(rows["x"]) == set(depths["map_x"]) == {START[0]}
    assert_allclose(np.ptp(rows["y"]), 60)
    assert_allclose(depths["map_y"].mean(), START[1] + 31.5)


def test_the_picture_takes_limits_colours_and_contours(saved):
    options = {"limits": (0.3, 3), "contours": [0.9, 1.7], "cmap": "turbo", "log_scale": True}
    figure = saved[0].plot(title="Line 3", velocity_only=True, **options)
    (ax,) = figure.axes
    bar = ax.child_axes[0]
    assert (bar.get_ylim(), bar.get_yscale()) == (pytest.approx((0.3, 3)), "log")
    assert "turbo" in [each.cmap.name for each in bar.collections]
    assert [list(c.levels) for c in ax.collections if isinstance(c, ContourSet)] == [[0.9, 1.7]]
    assert "Line 3" in texts(figure)
    bare = saved[0].plot(contours=0, velocity_only=True).axes[0]
    assert not any(isinstance(each, ContourSet) for each in bare.collections)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"limits": (3, 1)}, "the slower first"),
        ({"limits": (0, 3), "log_scale": True}, "above 0"),
        ({"cmap": "virdis"}, "try viridis"),
        ({"contours": [1, -2]}, "positive velocities"),
    ],
)
def test_a_bad_style_is_refused_before_a_figure_opens(saved, options, cause):
    with pytest.raises(rx.InputError, match=cause):
        saved[0].plot(**options)
    assert not plt.get_fignums()


def test_limits_in_another_unit_are_pointed_out(saved):
    with pytest.warns(rx.ResolvexWarning, match="m/ms; check their unit"):
        saved[0].plot(limits=(300, 3000), velocity_only=True)


def test_warnings_are_printed_on_the_picture_and_survive_saving(tmp_path):
    picks = line(lambda along: [along])
    rx.tomography(picks, error=0.03, cell=(4, 2), strength=5).save(tmp_path)
    warnings = json.loads((tmp_path / "summary.json").read_text())["warnings"]
    assert any("times the errors" in each for each in warnings)
    printed = texts(rx.Tomogram.load(tmp_path).plot())
    (alarm,) = (text for text, colour in printed.items() if colour == "#b71c1c")
    assert all(each in alarm for each in warnings)
    assert "ground is traced" not in alarm
    assert any("ground is traced" in text for text in printed)


def test_a_folder_of_the_release_gives_maps_picks_and_picture(tmp_path):
    folder = FIXTURES / "tomography-1"
    old, rows = rx.Tomogram.load(folder), table(folder / "residuals.csv")
    stored = xarray.load_dataset(folder / "model.nc")
    for name in MAPS:
        assert_array_equal(getattr(old, name).T, stored[name])
        assert_array_equal(old.to_xarray()[name], stored[name])
    assert_array_equal([old.picks.times, old.picks.receivers[:, 0]], [rows["t"], rows["rx"]])
    assert (old.picks.time_unit, old.rms) == ("ms", pytest.approx(0.298985))
    # The rays are traced again, and a few find a faster path than the release did.
    assert np.median(np.abs(old.rays.times - rows["predicted"])) < 0.03
    assert "linearized" in str(old)
    assert any("Warning" in text and "linearized" in text for text in texts(old.plot()))
    for name, argument in ("samples", 2), ("depth_to", 1), ("velocity_log", 9), ("save", tmp_path):
        with pytest.raises(rx.InputError, match=f"{name} needs .* release 0.1"):
            getattr(old, name)(argument)


def cut_short(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def swapped(path):
    shutil.copy(FIXTURES / "tomography-1" / path.name, path)


def edited(old, new):
    return lambda path: path.write_text(path.read_text().replace(old, new))


def with_a_foreign_type(path):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["header.json"] = members["header.json"].replace(b'"Ground"', b'"Path"')
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@pytest.mark.parametrize(
    ("is_old", "name", "harm", "cause"),
    [
        (False, "summary.json", Path.unlink, "holds no summary.json"),
        (False, "summary.json", cut_short, "summary.json is cut short"),
        (False, "summary.json", edited("format_version", "version"), "another program"),
        (False, "summary.json", edited('version": 1', 'version": 99'), "upgrade"),
        (False, "summary.json", swapped, "not of one run|damaged|no number"),
        (False, "model.nc", Path.unlink, "lacks model.nc"),
        (False, "model.nc", cut_short, "model.nc .* cut short"),
        (False, "model.nc", swapped, "model.nc does not match"),
        (False, "tomogram.zip", Path.unlink, "lacks tomogram.zip"),
        (False, "tomogram.zip", cut_short, "tomogram.zip is cut short"),
        (False, "tomogram.zip", with_a_foreign_type, "tomogram.zip is damaged"),
        (True, "residuals.csv", Path.unlink, "lacks residuals.csv"),
        (True, "residuals.csv", cut_short, "residuals.csv"),
        (True, "residuals.csv", edited("predicted", "mine"), "'predicted' is missing"),
        (True, "summary.json", edited('"grid"', '"cells of"'), "'grid' is missing"),
    ],
)
def test_a_damaged_folder_is_refused_by_name(saved, tmp_path, is_old, name, harm, cause):
    folder = shutil.copytree(FIXTURES / "tomography-1" if is_old else saved[1], tmp_path / "copy")
    harm(folder / name)
    with pytest.raises(rx.InputError, match=cause):
        rx.Tomogram.load(folder)


@pytest.mark.parametrize(
    ("path", "cause"),
    [("migration-1", "no tomogram"), ("tomography-1/model.nc", "is a file"), ("none", "not exist")],
)
def test_what_is_no_tomogram_is_refused(path, cause):
    with pytest.raises(rx.InputError, match=cause):
        rx.Tomogram.load(FIXTURES / path)
