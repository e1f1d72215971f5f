import contextlib
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import resolvex_ops as rx
from resolvex_ops.io.traces import read_geometry

segyio = pytest.importorskip("segyio")

DATA = np.arange(1.0, 41).reshape(4, 10)
SPREAD = {"sx": 1000, "gx": [1100, 1200, 1300, 1400], "offset": [100, 200, 300, 400], "dt": 2000}
DTYPES = {2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2", 12: "u8"}
DTYPES |= {1: "f4", 16: "u1"}


@pytest.fixture
def write(tmp_path):
    def write(data=DATA, *, code=5, endian="big", su=False, binary=None, extended=0, **fields):
        path, spec = tmp_path / "traces", segyio.spec()
        spec.format, spec.endian, spec.ext_headers = code, endian, extended
        spec.tracecount, spec.samples = len(data), np.arange(data.shape[1])
        fields = SPREAD | {"ns": data.shape[1]} | fields
        with segyio.create(str(path), spec) as file:
            file.bin.update(**{"hdt": 0} | (binary or {}))
            for index, trace in enumerate(data):
                file.trace[index] = trace.astype(DTYPES[code])
                file.header[index] = {
                    getattr(segyio.su, name): int(np.broadcast_to(value, len(data))[index])
                    for name, value in fields.items()
                }
        if su:
            path.write_bytes(path.read_bytes()[3600:])
        return path

    return write


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("form", [*({"code": code} for code in DTYPES), {"su": True}], ids=str)
def test_every_format_in_both_byte_orders(write, endian, form):
    traces = rx.read_traces(write(endian=endian, **form))
    assert_array_equal(traces.data, DATA)
    assert_allclose(traces.t, 0.002 * np.arange(10))
    assert traces.receivers.tolist() == [[x, 0, 0] for x in SPREAD["gx"]]
    assert traces.notes == ()


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("shape", [(4, 257), (4, 1028), (4, 256), (1, 10)])
def test_su_whose_sample_count_hides_the_byte_order(write, rng, endian, shape):
    data = rng.normal(size=shape).astype("f4")
    traces = rx.read_traces(write(data, endian=endian, su=True, gx=1100, offset=100))
    assert_array_equal(traces.data, data)
    assert traces.t[1] == 0.002


def test_extended_text_headers(write):
    assert_array_equal(rx.read_traces(write(extended=2)).data, DATA)


@pytest.mark.parametrize(("scalar", "factor"), [(0, 1), (1, 1), (10, 10), (-100, 0.01)])
def test_scalars(write, scalar, factor):
    scalars = {"scalco": scalar, "scalel": scalar, "sctrh": scalar}
    path = write(
        binary={"rev": 1}, sy=7, selev=50, sdepth=20, gelev=40, delrt=100, offset=0, **scalars
    )
    traces = rx.read_traces(path)
    assert_allclose(traces.sources[0], np.multiply([1000, 7, -30], factor))
    assert_allclose(traces.receivers[0], np.multiply([1100, 0, -40], factor))
    assert traces.t[0] == pytest.approx(0.1 * factor)


def test_long_and_missing_intervals(write):
    assert rx.read_traces(write(dt=40000 - 2**16)).t[1] == 0.04
    assert rx.read_traces(write(dt=0, binary={"hdt": 500})).t[1] == 0.0005
    assert "binary header" in rx.read_traces(write(binary={"hdt": 500})).notes[0]
    assert rx.read_traces(write(dt=0)).t is None


def test_traces_with_different_delays_share_an_axis(write):
    def pulse(t):
        return np.exp(-(((t - 0.1) / 0.01) ** 2))

    delays = np.array([0, 4, -6, 3])
    path = write(pulse(delays[:, None] / 1000 + 0.002 * np.arange(100)), delrt=delays)
    traces = rx.read_traces(path)
    assert traces.t[0] == -0.006
    assert_allclose(traces.data, np.tile(pulse(traces.t), (4, 1)), atol=1e-6)
    assert_array_equal(rx.read_traces(path, select=[1]).data, traces.data[[1]])


@pytest.mark.parametrize("select", [[2, 0], [1, 1], [], slice(1, None), [True, False, True]])
def test_selection_counts_live_traces(write, select):
    path = write(trid=[1, 2, 0, 1])
    traces, geometry = rx.read_traces(path, select=select), read_geometry(path)
    assert_array_equal(traces.data, DATA[[0, 2, 3]][select])
    assert_array_equal(traces.receivers, geometry.receivers[select])
    assert geometry.receivers[:, 0].tolist() == [1100, 1300, 1400]
    assert traces.notes == ("Skipped 1 of 4 traces as dead.",)


@pytest.mark.parametrize("select", [[4], [-1], [0.5], [True]])
def test_bad_selection(write, select):
    with pytest.raises(rx.InputError, match="select"):
        rx.read_traces(write(), select=select)


def test_units_do_not_depend_on_the_selection(write):
    path = write(counit=2, offset=[0, 200, 300, 400])
    assert rx.read_traces(path, select=[0]).receivers.tolist() == [[1100, 0, 0]]


@pytest.mark.parametrize(
    ("counit", "offset"), [(2, 0), (2, [16, 31, 35, 62]), (1, [16, 31, 35, 62])]
)
def test_true_angles_are_projected(write, counit, offset):
    east, north = np.array([1, 2, 0, 4]), np.array([0, 0, 1, 0])
    at = {"sx": 36000, "sy": 216000, "gx": 36000 + east, "gy": 216000 + north}
    traces = rx.read_traces(write(counit=counit, offset=offset, **at))
    # At 60° N a degree of longitude is 55,800 m, and one of latitude 111,412 m.
    expected = np.column_stack([east * 55800 / 3600, north * 111412 / 3600, 0 * east])
    assert_allclose(traces.receivers - traces.sources, expected, atol=0.01)


def test_a_forgotten_scalar_is_found_from_the_offsets(write):
    traces = rx.read_traces(write(sx=100000, gx=np.multiply(SPREAD["gx"], 100)))
    assert traces.receivers[:, 0].tolist() == SPREAD["gx"]
    assert "100 times" in traces.notes[0]


def test_offsets_that_disagree_are_reported(write):
    traces = rx.read_traces(write(offset=np.multiply(SPREAD["offset"], 10)))
    assert traces.receivers[:, 0].tolist() == SPREAD["gx"]
    assert "0.1 times" in traces.notes[0]


def test_zeros_are_the_origin_only_where_the_headers_bear_it_out(write):
    assert not rx.read_traces(write(sx=0, gx=SPREAD["offset"])).sources.any()
    assert not rx.read_traces(write(sx=0, offset=0)).sources.any()
    assert rx.read_traces(write(sx=0, offset=0, fldr=[1, 1, 2, 2])).sources is None
    assert rx.read_traces(write(gx=0)).receivers is None


def test_spoiled_samples(write):
    data = DATA.copy()
    data[0, 3], data[2] = np.nan, 0
    traces = rx.read_traces(write(data))
    assert_array_equal(traces.data, np.nan_to_num(data))
    assert "NaN" in traces.notes[0]
    assert "1 of 4 traces hold only zeros" in traces.notes[1]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"trid": 2}, "all 4 traces are marked dead"),
        ({"dt": [2000, 2000, 4000, 2000]}, "intervals from 2000 to 4000"),
        ({"su": True, "ns": [10, 10, 9, 10]}, "trace 3"),
        ({"binary": {"format": 4}}, "fixed point"),
        ({"binary": {"hns": 0}}, "0 samples"),
    ],
)
def test_refusals(write, fields, message):
    with pytest.raises(rx.InputError, match=message):
        rx.read_traces(write(**fields))


@pytest.mark.parametrize("su", [False, True])
def test_a_cut_file_is_refused_with_the_sizes(write, su):
    path = write(su=su)
    whole = path.read_bytes()
    path.write_bytes(whole[:-70])
    with pytest.raises(rx.InputError, match=f"{len(whole) - 70:,} bytes hold 3.75.*{len(whole):,}"):
        rx.read_traces(path)


@pytest.mark.parametrize("su", [False, True])
def test_damage_is_read_or_refused_but_never_crashes(write, rng, su):
    path = write(su=su)
    whole = np.frombuffer(path.read_bytes(), "u1")
    for _ in range(60):
        damaged = whole.copy()
        damaged[rng.integers(0 if su else 3200, whole.size, 30)] = rng.integers(256, size=30)
        path.write_bytes(damaged[: rng.choice([whole.size, rng.integers(whole.size)])].tobytes())
        with contextlib.suppress(rx.InputError):
            assert np.isfinite(rx.read_traces(path).data).all()


def test_without_segyio(write, monkeypatch):
    path = write()
    monkeypatch.setitem(sys.modules, "segyio", None)
    with pytest.raises(rx.InputError, match="pip install segyio"):
        rx.read_traces(path)


def test_ibm_floats_in_a_process_that_has_not_used_segyio(write):
    script = "import sys, resolvex_ops as rx; print(rx.read_traces(sys.argv[1]).data.sum())"
    printed = subprocess.check_output([sys.executable, "-c", script, write(code=1)])
    assert float(printed) == DATA.sum()


def test_field_line_that_declares_degrees(field_data):
    traces = rx.read_traces(field_data / "traces" / "viking_small.segy")
    assert (traces.data.shape, traces.data.dtype) == ((480, 600), np.float32)
    assert [*traces.sources[0], *traces.receivers[1]] == [3237, 0, 6, 25, 0, 10]
    assert "declare coordinates in degrees" in traces.notes[0]


@pytest.mark.parametrize("name", ["f3{}.sgy", "small{}.su"])
def test_field_files_in_both_byte_orders(field_data, name):
    big, little = (rx.read_traces(field_data / "traces" / name.format(end)) for end in ("", "-lsb"))
    assert_array_equal(big.data, little.data)
    assert big.receivers is little.receivers is None
    if name.startswith("f3"):
        assert (little.t[0], little.sources[0].tolist()) == (0.004, [620197.2, 6074232.9, 0])
    else:
        assert (little.t, little.data.shape) == (None, (25, 50))


def test_field_delay_with_a_scalar(field_data):
    assert rx.read_traces(field_data / "traces" / "delay-scalar.sgy").t[0] == 1


def test_field_file_of_the_wrong_size(field_data):
    with pytest.raises(rx.InputError, match=r"126,230 bytes hold 46.07 traces of 2,740 bytes"):
        rx.read_traces(field_data / "traces" / "oz16.su")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": DATA.T}, "transpose data"),
        ({"data": DATA[0]}, r"\(traces, samples\)"),
        ({"data": np.where(DATA == 12, np.inf, DATA)}, r"data\[1, 1\] is inf"),
        ({"t": np.arange(10) ** 2}, "even steps"),
        ({"t": -np.arange(10)}, "even steps"),
        ({"sources": np.zeros((3, 2))}, "sources must have shape"),
        ({"sources": np.zeros((4, 3))}, "both in 3-D"),
    ],
)
def test_bad_arrays(change, message):
    good = {"data": DATA, "t": range(10), "sources": np.zeros((4, 2)), "receivers": np.ones((4, 2))}
    assert len(rx.Traces(**good)) == 4
    with pytest.raises(rx.InputError, match=message):
        rx.Traces(**good | change)


@pytest.mark.parametrize(
    ("fields", "note"),
    [
        ({"gx": [1100, 1200, 1300, 0]}, "coordinates of 1 of 4 traces"),
        ({"gelev": 150}, "receivers stand at elevations of 150 or more, but every source's is 0"),
        ({"selev": 20}, "sources stand at elevations of 20 or more, but every receiver's is 0"),
    ],
)
def test_partly_unset_geometry_is_noted(write, fields, note):
    assert note in " ".join(rx.read_traces(write(**fields)).notes)


def test_a_streamer_under_the_sea_is_no_unset_elevation(write):
    assert rx.read_traces(write(gelev=-8, sdepth=6)).notes == ()
