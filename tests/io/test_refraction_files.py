import contextlib
import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import resolvex_ops as rx

POSITIONS = "4 # points\n#x y\n0 0\n10 1.5\n10 1.5\n25.5 -2\n"
PICKS = "3 # picks\n#s g t err\n1 2 0.01 0.001\n1 4 0.02 0.002\n4 3 0.015 0.001\n"
UNIFIED = POSITIONS + PICKS
SEISIMAGER = (
    "1996 0 3.0\n0 2 4.0\n-2.0 2 0.0\n0.0 5.5 1 \n4.0 9.25 1 \n"
    "6.0 2 0.0\n0.0 9.5 1 \n4.0 0.0 1 \n0 0 \n 0 \n 0 0 \n"
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("picks") / "any.name"

    def read(content, **options):
        path.write_text(content, encoding="utf-8")
        return rx.read_picks(path, **options)

    return read


def positions_as(header, row):
    rows = (row.format(*line.split()) for line in POSITIONS.splitlines()[2:])
    return "\n".join(["4", header, *rows, PICKS])


FORMS = {
    "plain": UNIFIED,
    "x z": UNIFIED.replace("#x y", "# X\tZ "),
    "z x": positions_as("# z x", "{1} {0}"),
    "x y z, constant y": positions_as("# x y z", "{0} 7 {1}"),
    "x y z, constant x": positions_as("# x y z", "7 {0} {1}"),
    "x y z, as pyGIMLi saves": positions_as("# x y z", "{0} {1} 0") + "0\n",
    "touching comments": UNIFIED.replace(" # ", "#"),
    "no headers": UNIFIED.replace("#x y\n", "").replace("#s g t err\n", ""),
    "bare headers": UNIFIED.replace("#x", "x").replace("#s", "s"),
    "untidy headers": UNIFIED.replace("#s g t err", "## S, G, T, Err  by eye\n\n# checked"),
    "title": "Line 3\n# of 2024\n" + UNIFIED,
    "other order": POSITIONS
    + "3\n# g s err t valid\n2 1 0.001 0.01 1\n4 1 0.002 0.02 1\n3 4 0.001 0.015 1\n",
    "commas": UNIFIED.replace(" ", ","),
    "spreadsheet": UNIFIED.replace(" ", ";").replace(".", ",").replace("\n", ";;\n"),
    "decimal commas": UNIFIED.replace(".", ","),
    "comments on rows": UNIFIED.replace("0.002\n", "0.002 # weak\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_unified_forms_read_alike(read, form):
    picks = read(FORMS[form])
    assert picks.sources.tolist() == [[0, 0], [0, 0], [25.5, 2]]
    assert picks.receivers.tolist() == [[10, -1.5], [25.5, 2], [10, -1.5]]
    assert picks.times.tolist() == [0.01, 0.02, 0.015]
    assert picks.errors.tolist() == [0.001, 0.002, 0.001]
    assert (picks.time_unit, picks.elevation, picks.topography) == ("s", True, None)


def test_a_position_between_commas_is_no_count(read):
    assert read("2\n5,0\n9,0\n1\n1,2,0.01\n").receivers.tolist() == [[9, 0]]


def test_topography_block(read):
    assert read(UNIFIED + "2\n# x z\n-5 1\n30 -3\n").topography.tolist() == [[-5, -1], [30, 3]]


def test_a_flat_areal_survey_stays_3d(read):
    places = "".join(f"{x} {y} 0\n" for x in (0, 5, 10) for y in (0, 5, 10))
    assert read(f"9\n# x y z\n{places}1\n# s g t\n1 9 0.01\n").receivers.tolist() == [[10, 10, 0]]


def test_boreholes_saved_by_pygimli_are_2d(read):
    places = "".join(f"{x} {y} 0\n" for x in (0, 5) for y in (-1, -5, -20))
    assert read(f"6\n# x y z\n{places}1\n# s g t\n1 6 0.01\n").receivers.tolist() == [[5, 20]]


def test_an_unplain_order_needs_columns(read):
    content = POSITIONS + "1\n2 1 0.001 0.01\n"
    with pytest.raises(rx.InputError, match="--columns"):
        read(content)
    picks = read(content, columns="g,s,err,t")
    assert (picks.times[0], picks.sources.tolist()) == (0.01, [[0, 0]])


def test_an_invalid_pick_may_lack_its_position(read):
    assert read(POSITIONS + "2\n#s g t valid\n1 2 0.01 1\n0 -1 0.01 0\n").dropped == 1


@pytest.mark.parametrize("change", [("", ""), (" ", "\t"), (" ", ","), (".", ",")])
def test_seisimager(read, change):
    picks = read(SEISIMAGER.replace(*change))
    assert picks.sources.tolist() == [[-2, 0], [-2, 0], [6, 0]]
    assert picks.receivers.tolist() == [[0, 0], [4, 0], [0, 0]]
    assert (picks.times.tolist(), picks.time_unit, picks.dropped) == ([5.5, 9.25, 9.5], "ms", 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (UNIFIED[:-16], "line 7: promises 3 picks, but 2 follow.*cut short"),
        (UNIFIED[:-7], "line 11.*cut short"),
        (POSITIONS[:-8], "line 1: promises 4 positions, but 3 follow"),
        (POSITIONS, "ends before the count of picks"),
        (UNIFIED.replace("4 #", "5 #"), "promises 5 positions, but 4"),
        (UNIFIED.replace("3 #", "2 #"), "promises 2 picks, but 3.*correct the count"),
        (UNIFIED.replace("3 #", "99999999999 #"), "past the limit of 10,000,000"),
        (UNIFIED.replace("4 #", "99999999999 #"), "past the limit"),
        (UNIFIED.replace("1 2 0", "0 2 0"), "line 9.*position 0.*from 1 to 4"),
        (UNIFIED.replace("1 2 0", "1 5 0"), "position 5"),
        (UNIFIED.replace("1 2 0", "1 2.5 0"), "position 2.5"),
        (UNIFIED.replace("s g t err", "a b m n"), "--columns"),
        (UNIFIED + "2\n1 1\n", "promises 2 topography points, but 1"),
        (UNIFIED + "0\n" + UNIFIED, "one survey in a file"),
        (SEISIMAGER[:55], "promises 2 shots, but 1 follow"),
        (SEISIMAGER[:76], "line 6.*promises 2 picks, but 1 follow"),
        (SEISIMAGER.replace("6.0 2", "6.0 3"), "promises 3 picks, but 2 follow"),
        (SEISIMAGER.replace("-2.0 2", "-2.0 1"), "line 5.*correct the count"),
        (SEISIMAGER.replace("6.0 2", "6.0 99999999999"), "past the limit"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(rx.InputError, match=message):
        read(content)


@settings(max_examples=300)
@given(
    st.sampled_from([UNIFIED, SEISIMAGER, "sx,sz,rx,rz,t\n0,1,5,1,4\n0,1,5,2,6\n"]),
    st.integers(0, 110),
    st.integers(0, 30),
    st.text('019 .,;-e#"\n\tx', max_size=4),
)
def test_damage_is_read_or_refused_but_never_crashes(read, content, start, length, patch):
    with contextlib.suppress(rx.InputError):
        assert read(content[:start] + patch + content[start + length :]).times.min() > 0


FIELD = {
    "koenigsee.sgt": (714, 0, [-4.5, -0.9, 2, 0.4, 0.00455]),
    "schilthorn_rst.data": (595, 25, [-1.9, 1.27, 0, 0.98, 0.00114]),
    "refrapy_field_02.sgt": (207, 0, [-2.5, -606.7, 0, -606.46, 0.005067]),
    "refrapy_pick_comp.vs": (120, 0, [-20, 0, 0, 0, 54.641462]),
    "formikoj_syn_tt.pck": (2304, 0, [0, 0, 0, 0, 0.01]),
}


@pytest.mark.parametrize("name", FIELD)
def test_field_files(field_data, name):
    picks = rx.read_picks(field_data / "picks" / name)
    first = [*picks.sources[0], *picks.receivers[0], picks.times[0]]
    assert (len(picks), picks.dropped, first) == FIELD[name]


def survey(rng, ndim):
    stations = rng.uniform(0, 100, (12, ndim)) + np.array([512000, 6210000, -600])[-ndim:]
    sources, receivers = stations[rng.integers(6, size=30)], stations[rng.integers(6, 12, size=30)]
    times = rng.uniform(10, 50, 30)
    return rx.Picks(sources, receivers, times, times / 50, time_unit="ms", topography=stations[:3])


@pytest.mark.parametrize("ndim", [2, 3])
def test_round_trip_in_seconds(tmp_path, rng, ndim):
    picks = survey(rng, ndim)
    rx.write_picks(tmp_path / "a.sgt", picks)
    back = rx.read_picks(tmp_path / "a.sgt")
    for name in ("sources", "receivers", "topography"):
        assert_array_equal(getattr(back, name), getattr(picks, name))
    assert_array_equal([back.times, back.errors], [picks.times / 1000, picks.errors / 1000])


@pytest.mark.parametrize("ndim", [2, 3])
def test_pygimli_loads_ours_and_we_load_its(tmp_path, rng, ndim):
    traveltime = pytest.importorskip("pygimli.physics.traveltime")
    picks = survey(rng, ndim)
    rx.write_picks(tmp_path / "a.sgt", picks)
    data = traveltime.load(str(tmp_path / "a.sgt"))
    sensors = np.array(data.sensors())[:, :ndim] * ([1] * (ndim - 1) + [-1])
    assert_allclose(sensors[np.array(data["s"], int)], picks.sources, rtol=1e-12)
    assert_allclose(sensors[np.array(data["g"], int)], picks.receivers, rtol=1e-12)
    assert_allclose([data["t"], data["err"]], [picks.times / 1000, picks.errors / 1000])
    data.save(str(tmp_path / "b.sgt"))
    if ndim == 3:
        assert_allclose(rx.read_picks(tmp_path / "b.sgt").sources, picks.sources)


def test_a_field_profile_resaved_by_pygimli(tmp_path, field_data):
    traveltime = pytest.importorskip("pygimli.physics.traveltime")
    path = field_data / "picks" / "koenigsee.sgt"
    traveltime.load(str(path)).save(str(tmp_path / "b.sgt"))
    ours, theirs = rx.read_picks(path), rx.read_picks(tmp_path / "b.sgt")
    for name in ("sources", "receivers", "times"):
        assert_allclose(getattr(theirs, name), getattr(ours, name), atol=1e-12)


def test_picks_from_arrays():
    picks = rx.Picks([[0, 1], [0, 2]], [[5, 1], [5, 2]], [3, 4], 0.5, time_unit="µs")
    assert (picks.errors.tolist(), picks.time_unit, picks.times.dtype) == ([0.5, 0.5], "us", float)
    assert dataclasses.replace(picks, times=[5, 6]).times.tolist() == [5, 6]
    assert repr(picks) == "Picks: 2 in 2-D, 3 to 4 us, with errors"
    with pytest.raises(dataclasses.FrozenInstanceError):
        picks.times = None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": [1, 0, 1, 1]}, r"times\[1\] is 0"),
        ({"times": [1, 1, np.nan, 1]}, r"times\[2\] is nan"),
        ({"errors": [1, 1, 1, -1]}, r"errors\[3\]"),
        ({"sources": np.zeros((2, 4))}, "sources.*transpose"),
        ({"receivers": np.zeros((4, 3))}, "receivers must have shape"),
        ({"topography": np.zeros((5, 3))}, "topography"),
    ],
)
def test_bad_arrays(change, message):
    good = {"sources": np.zeros((4, 2)), "receivers": np.ones((4, 2)), "times": np.ones(4)}
    with pytest.raises(rx.InputError, match=message):
        rx.Picks(**good | change)
