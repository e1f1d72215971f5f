import contextlib
import itertools

import netCDF4
import numpy as np
import psutil
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import resolvex_ops as rx
from resolvex_ops.io.models import Field, write_model, write_segy_image

SECTION = rx.Grid((4, 3), (12.5, 5), (512000, -10))
CUBE = rx.Grid((4, 2, 3), (12.5, 20, 5), (512000, 6210000, -10))
GRIDS = [SECTION, CUBE, rx.Grid((4, 1, 3), (1 / 3, 2, 100), (-0.1, 0, 1e5))]


def ramp(grid):
    return 1500.0 + np.arange(grid.size).reshape(grid.shape)


def assert_model(found, grid):
    assert_allclose(found[0], ramp(grid))
    assert found[1].shape == grid.shape
    assert_allclose([found[1].spacing, found[1].origin], [grid.spacing, grid.origin], atol=1e-9)


def foreign(grid=SECTION, **attributes):
    axes = "xz" if grid.ndim == 2 else "xyz"
    coordinates = dict(zip(axes, grid.centers, strict=True))
    return xr.DataArray(ramp(grid), coordinates, tuple(axes), "Vp", attributes)


def in_units(across, down, **attributes):
    model = foreign(**attributes)
    model.x.attrs["units"], model.z.attrs["units"] = across, down
    return model


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model"


def test_xarray_opens_a_model_with_its_labels(path):
    title, velocity = "Arrenæs $χ²$ =1", ramp(SECTION)
    velocity[0, 0] = np.nan
    stack = np.stack([ramp(SECTION), -ramp(SECTION)])
    fields = {"velocity": Field(velocity.ravel(), "m/µs", "Vitesse é"), "resolution": stack}
    details = {"title": title, "strength": 0.1}
    write_model(
        path, SECTION, fields, length_unit="m", elevation=True, steps=[5, 10], attributes=details
    )
    model = xr.load_dataset(path, engine="scipy")
    assert (model.title, model.strength, model.format_version) == (title, 0.1, 1)
    assert (model.velocity.units, model.velocity.long_name) == ("m/µs", "Vitesse é")
    assert (model.z.positive, model.x.units, model.velocity.dims) == ("down", "m", ("z", "x"))
    assert_array_equal(model.velocity.T, velocity)
    assert_array_equal(model.resolution.sel(step=10).T, stack[1])
    assert_array_equal(model.x, SECTION.centers[0])
    assert_array_equal(model.velocity.elevation, [7.5, 2.5, -2.5])


@pytest.mark.parametrize(
    ("fields", "attributes", "message"),
    [
        ({"v": ramp(SECTION).T}, None, "order of axes"),
        ({"x": ramp(SECTION)}, None, "cannot be called 'x'"),
        ({}, {"variables": "a"}, "cannot be called 'variables'"),
    ],
)
def test_a_refused_model_leaves_the_earlier_file(path, fields, attributes, message):
    path.write_text("earlier")
    with pytest.raises(rx.InputError, match=message):
        write_model(path, SECTION, fields, attributes=attributes)
    assert [file.read_text() for file in path.parent.iterdir()] == ["earlier"]


@pytest.mark.parametrize("grid", GRIDS)
def test_netcdf_round_trip(path, grid):
    write_model(path, grid, {"std": np.ones(grid.shape), "velocity": ramp(grid)}, elevation=True)
    assert_model(rx.read_velocity(path), grid)


@pytest.mark.parametrize("order", list(itertools.permutations("xyz")), ids="".join)
def test_any_order_and_direction_of_axes(path, order):
    model = foreign(CUBE).transpose(*order).isel({order[0]: slice(None, None, -1)})
    model.to_netcdf(path, engine="scipy")
    assert_model(rx.read_velocity(path), CUBE)


def test_elevation_becomes_depth(path):
    model = foreign().rename(z="elevation", x="along")
    model.assign_coords(elevation=-model.elevation).expand_dims("time").to_netcdf(
        path, engine="scipy"
    )
    assert_model(rx.read_velocity(path), SECTION)


@pytest.mark.parametrize(
    "units", ["km/s", "km s-1", "m/ms", "KM/SEC", "km·s⁻¹", "kilometres_per_second"]
)
def test_stated_units_are_converted(path, units):
    model = foreign(units=units)
    model = model.copy(data=model.data / 1000).assign_coords(
        x=("x", model.x.data / 1000, {"units": "kilometers"}), z=("z", model.z.data, {"units": "m"})
    )
    model.to_netcdf(path, engine="scipy")
    assert_model(rx.read_velocity(path), SECTION)


def test_packed_and_missing_values(path):
    packing = {"dtype": "int16", "scale_factor": 0.5, "add_offset": 1500.0, "_FillValue": -99}
    model = foreign().where(foreign() != 1503)
    model.to_netcdf(path, engine="scipy", encoding={"Vp": packing})
    assert_array_equal(rx.read_velocity(path)[0], model)


def test_an_unnamed_vertical_draws_a_warning(path):
    foreign().rename(z="y").T.to_netcdf(path, engine="scipy")
    with pytest.warns(rx.ResolvexWarning, match="y is read as depth"):
        assert_model(rx.read_velocity(path), SECTION)


def test_netcdf4(path):
    foreign().T.to_netcdf(path, engine="netcdf4", encoding={"Vp": {"zlib": True}})
    assert_model(rx.read_velocity(path), SECTION)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (foreign().assign_coords(z=[0, 1, 5]), "z must have .* evenly spaced"),
        (foreign().assign_coords(z=("z", [0, 1, 2], {"units": "ms"})), "z is in 'ms'"),
        (foreign().rename(x="a", z="b"), "which of the axes a, b"),
        (foreign(units="s/km"), "slowness"),
        (foreign(units="knots"), "'knots', which is no known unit"),
        (in_units("chain", "m"), "x is in 'chain', which is no known unit"),
        (in_units("chain", "chain"), "in 'chain', which is no known unit"),
        (xr.Dataset({"a": foreign(), "b": foreign()}), "holds a, b"),
        (foreign().to_dataset().assign_attrs(format_version=2, node_offset=1), "upgrade"),
    ],
)
def test_netcdf_refusals(path, model, message):
    model.to_netcdf(path, engine="scipy")
    with pytest.raises(rx.InputError, match=message):
        rx.read_velocity(path)


def save_npy(path, values):
    with path.open("wb") as file:
        np.save(file, values)


def test_npy(path):
    save_npy(path, np.asfortranarray(ramp(CUBE), ">i4"))
    values, grid = rx.read_velocity(path)
    assert_array_equal(values, ramp(CUBE))
    assert grid is None


@pytest.mark.parametrize("values", [np.ones(3), np.ones((2, 2), object), np.ones((2, 2), complex)])
def test_npy_refusals(path, values):
    save_npy(path, values)
    with pytest.raises(rx.InputError, match="model"):
        rx.read_velocity(path)


@pytest.mark.parametrize("grid", GRIDS)
def test_segy_round_trip(path, grid):
    pytest.importorskip("segyio")
    too_coarse = pytest.warns(rx.ResolvexWarning, match="depth step of 100 from 100050")
    with too_coarse if grid.spacing[-1] > 32.767 else contextlib.nullcontext():
        write_segy_image(path, grid, ramp(grid), length_unit="m")
    values, found = rx.read_velocity(path)
    assert_array_equal(values, ramp(grid))
    assert found == grid


def test_segyio_sees_a_cube(path):
    segyio = pytest.importorskip("segyio")
    write_segy_image(path, CUBE, ramp(CUBE))
    with segyio.open(path) as file:
        assert_array_equal(segyio.tools.cube(file), ramp(CUBE))
        assert_allclose(file.samples, CUBE.centers[-1])


@pytest.mark.parametrize("grid", [SECTION, CUBE])
def test_segy_from_its_trace_headers_alone_in_any_order(path, grid, rng):
    pytest.importorskip("segyio")
    write_segy_image(path, grid, ramp(grid))
    content = path.read_bytes()
    traces = np.frombuffer(content[3600:], "u1").reshape(-1, 252)
    path.write_bytes(bytes(3200) + content[3200:3600] + rng.permutation(traces).tobytes())
    with pytest.warns(rx.ResolvexWarning, match="depths 5 apart, from -7.5"):
        assert_model(rx.read_velocity(path), grid)


@pytest.mark.parametrize("order", "<>")
def test_su_model_with_its_own_axes(path, order):
    pytest.importorskip("segyio")
    header = bytearray(240)
    header[114:116] = np.array(3, order + "u2").tobytes()
    header[180:196] = np.array([5, -7.5, 12.5, 512006.25], order + "f4").tobytes()
    path.write_bytes(b"".join(header + row.astype(order + "f4").tobytes() for row in ramp(SECTION)))
    assert_model(rx.read_velocity(path), SECTION)


def test_a_rotated_field_cube_has_a_shape_but_no_grid(field_data):
    segyio = pytest.importorskip("segyio")
    values, grid = rx.read_velocity(field_data / "traces" / "f3.sgy")
    assert_array_equal(values, segyio.tools.cube(str(field_data / "traces" / "f3.sgy")))
    assert grid is None


WRITERS = {
    "npy": lambda path: save_npy(path, ramp(SECTION)),
    "netcdf": lambda path: write_model(path, SECTION, {"velocity": ramp(SECTION)}),
    "segy": lambda path: write_segy_image(path, SECTION, ramp(SECTION)),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_cut_files_are_refused(path, kind):
    WRITERS[kind](path)
    whole = path.read_bytes()
    for size in [0, 3, 10, 100, len(whole) // 2, len(whole) - 1]:
        path.write_bytes(whole[:size])
        with pytest.raises(rx.InputError):
            rx.read_velocity(path)


@pytest.mark.filterwarnings("ignore::resolvex_ops.ResolvexWarning")
@pytest.mark.parametrize("kind", WRITERS)
def test_damage_is_read_or_refused_but_never_crashes(path, rng, kind):
    WRITERS[kind](path)
    whole = np.frombuffer(path.read_bytes(), "u1")
    for _ in range(100):
        damaged = whole.copy()
        damaged[rng.integers(whole.size, size=2)] = rng.integers(256, size=2)
        path.write_bytes(damaged.tobytes())
        with contextlib.suppress(rx.InputError):
            assert rx.read_velocity(path)[0].ndim in (2, 3)


@pytest.mark.parametrize(
    "label", ["depth in the salt model", "depth below datum elevation", "salt"]
)
def test_a_label_does_not_turn_depth_upside_down(path, label):
    model = foreign()
    model.z.attrs["long_name"] = label
    model.to_netcdf(path, engine="scipy")
    assert_model(rx.read_velocity(path), SECTION)


def test_an_axis_without_a_unit_does_not_borrow_kilometres(path):
    model = foreign()
    model.z.attrs["units"] = "km"
    model.to_netcdf(path, engine="scipy")
    with pytest.raises(rx.InputError, match="in km, but x states no length unit"):
        rx.read_velocity(path)


def test_an_oblique_section_is_turned_to_run_like_the_image(path):
    segyio = pytest.importorskip("segyio")
    segyio.tools.from_array2D(path, np.float32(ramp(SECTION)[::-1]))
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        for i in range(4):
            file.header[i].update({181: 1000 - 8 * i, 185: 2000 - 6 * i})
    with pytest.warns(rx.ResolvexWarning, match="turned around"):
        values, grid = rx.read_velocity(path)
    assert_array_equal(values, ramp(SECTION))
    assert grid is None


def test_std_has_a_name_that_xarray_does_not_hide(path):
    write_model(path, SECTION, {"velocity": ramp(SECTION), "std": ramp(SECTION) / 9})
    model = xr.load_dataset(path)
    assert_array_equal(model.velocity_std.T, ramp(SECTION) / 9)
    assert list(model.data_vars) == ["velocity", "std", "velocity_std"]


def test_survey_feet_and_kilofeet(path):
    in_units("US_survey_foot", "ftUS", units="kft/s").to_netcdf(path)
    values, grid = rx.read_velocity(path)
    assert_allclose(values, 304.8 * ramp(SECTION))
    assert_allclose(grid.origin, np.multiply(SECTION.origin, 1200 / 3937), rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "labels", "sign"),
    [
        ("z", {"standard_name": "altitude"}, -1),
        ("level", {"standard_name": "height_above_mean_sea_level"}, -1),
        ("level", {"standard_name": "depth"}, 1),
        ("y", {"long_name": "depth", "axis": "Y"}, 1),  # as GMT rewrites ours
    ],
)
def test_a_model_above_sea_level_is_the_right_way_up(path, name, labels, sign):
    grid = rx.Grid((4, 3), (10, 5), (0, -340))
    model = foreign(grid).rename({"z": name})
    model.assign_coords({name: (name, sign * grid.centers[1], labels)}).to_netcdf(path)
    assert_model(rx.read_velocity(path), grid)


@pytest.mark.parametrize(
    ("dtype", "labels", "mark", "stored"),
    [
        ("f4", {}, netCDF4.default_fillvals["f4"], 40000),
        ("f4", {"missing_value": np.float32([-1, -2])}, -2, 40000),
        ("f4", {"missing_value": -999.9}, -999.9, 40000),
        ("f8", {"valid_range": [100.0, 5e4]}, 1e5, 40000),
        ("i4", {"valid_min": np.int32(1)}, 0, 40000),
        ("i2", {"_Unsigned": "true", "missing_value": np.int16(-1)}, -1, 40000 - 2**16),
    ],
)
def test_every_mark_of_a_missing_value(path, dtype, labels, mark, stored):
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        axes = [file.createDimension(axis, 2) for axis in "xz"]
        file.createVariable("vp", dtype, axes)[:] = [[stored, mark], [stored, stored]]
        file["vp"].setncatts(labels)
    assert_array_equal(rx.read_velocity(path)[0], [[40000, np.nan], [40000, 40000]])


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs a limit on file sizes")
@pytest.mark.parametrize("kind", ["netcdf", "segy"])
def test_a_model_that_does_not_fit_on_the_disk_is_named_and_not_kept(path, kind):
    WRITERS[kind](path)
    size, process = path.stat().st_size, psutil.Process()
    path.write_text("earlier")
    before = process.rlimit(psutil.RLIMIT_FSIZE)
    with pytest.raises(OSError) as caught:
        process.rlimit(psutil.RLIMIT_FSIZE, (size - 4, before[1]))
        try:
            WRITERS[kind](path)
        finally:
            process.rlimit(psutil.RLIMIT_FSIZE, before)
    assert caught.value.filename == str(path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["earlier"]
