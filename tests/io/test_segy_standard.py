"""Files put together byte by byte, as the SEG-Y standard and SU's ``segy.h`` lay them out."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import resolvex_ops as rx

pytest.importorskip("segyio")

DATA = np.arange(1.0, 61).reshape(6, 10)
X = 15 * np.arange(1, 7)
SPREAD = {("i", 37): X, ("i", 73): 500, ("i", 81): 500 + X}


def block(size, fields, index=0, order=">"):
    content = bytearray(size)
    for (form, byte), value in fields.items():
        struct.pack_into(order + form, content, byte - 1, value[index] if np.ndim(value) else value)
    return bytes(content)


@pytest.fixture
def write(tmp_path):
    def write(
        words=(), binary=(), *, data=DATA, su=False, extra=None, around=(b"", b""), order=">"
    ):
        count = {("H", 115): data.shape[1] % 2**16, ("H", 117): 500}
        stated = {("H", 3221): count["H", 115], ("H", 3225): 5, ("B", 3501): 1} | dict(binary)
        traces = [
            block(240, count | SPREAD | dict(words), index, order)
            + (block(240, extra, index, order) if extra else b"")
            + trace.astype(order + "f4").tobytes()
            for index, trace in enumerate(data)
        ]
        head = b"" if su else block(3600, stated, order=order)
        (tmp_path / "traces").write_bytes(b"".join([head, around[0], *traces, around[1]]))
        return tmp_path / "traces"

    return write


def test_a_sample_is_worth_two_to_the_minus_n(write):
    powers = np.array([0, 1, 5, 12, -2, 20])
    path = write({("h", 169): powers}, data=DATA * 2.0 ** powers[:, None])
    assert_array_equal(rx.read_traces(path).data, DATA)
    assert_array_equal(rx.read_traces(path, select=[3, 1]).data, DATA[[3, 1]])
    junk = rx.read_traces(write({("h", 169): 8224}))
    assert_array_equal(junk.data, DATA)
    assert "169-170" in junk.notes[0]


@pytest.mark.parametrize("su", [False, True])
@pytest.mark.parametrize(
    ("codes", "kept", "note"),
    [
        ([13, 12, 14, 13, 12, 14], [1, 4], "vertical component is read; 4 traces"),
        ([11, 15, 16, 17, 11, 15], [1, 5], "rotated vertical"),
        ([11, 13, 14, 11, 13, 14], [0, 3], "pressure"),
        ([1, 14, 1, 14, 1, 14], [0, 2, 4], "in-line"),
        ([17] * 6, range(6), "horizontal"),
        ([1, 22, 24, 25, 33, 1], [0, 5], "Skipped 2 of 6 traces as velocity"),
        ([1, 111, 118, 130, 201, 9], [0], "Skipped 3 of 6 traces as transformed"),
    ],
)
def test_one_kind_of_seismic_trace_is_read(write, su, codes, kept, note):
    traces = rx.read_traces(write({("h", 29): codes}, su=su))
    assert_array_equal(traces.data, DATA[kept])
    assert_array_equal(traces.receivers[:, 0], 500 + X[kept])
    assert note in " ".join(traces.notes)


@pytest.mark.parametrize(
    ("codes", "message"), [(25, "in depth"), (118, "spectrum"), ([13, 14] * 3, "no vertical")]
)
def test_a_file_without_seismic_traces_is_refused(write, codes, message):
    with pytest.raises(rx.InputError, match=message):
        rx.read_traces(write({("h", 29): codes}))


@pytest.mark.parametrize("junk", [1, 7, -1, 16448])
def test_revision_0_has_no_extended_headers_and_no_time_scalar(write, junk):
    data = np.ones((6, 100)) + X[:, None]  # 3,200 bytes are five such traces
    words = {("h", 109): 20, ("h", 215): -10}
    traces = rx.read_traces(write(words, {("B", 3501): 0, ("h", 3505): junk}, data=data))
    assert_array_equal(traces.data, data)
    assert traces.t[0] == 0.02
    assert "215" in traces.notes[0]


TWO = {("B", 3501): 2}


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("binary", "options"),
    [
        ({("i", 3269): 66000}, {"data": np.ones((2, 66000))}),
        ({("i", 3507): 1}, {"extra": {("8s", 233): b"PRIVATE1", ("d", 97): 7.0}}),
        ({("B", 3502): 1, ("h", 3507): 1, ("h", 3509): 1}, {"extra": {("i", 1): 9}}),
        ({("i", 3529): 2}, {"around": (b"", b"@" * 6400)}),
        ({("i", 3529): -1, ("Q", 3513): 6}, {"around": (b"", b"@" * 3200)}),
        ({("h", 3505): -1, ("Q", 3521): 6800}, {"around": (b"@" * 3200, b"")}),
    ],
)
def test_revision_2(write, binary, options, order):
    traces = rx.read_traces(write((), TWO | binary, order=order, **options))
    assert_array_equal(traces.data, options.get("data", DATA))
    assert_array_equal(traces.receivers[:, 0] - traces.sources[:, 0], X[: len(traces)])


def test_the_extra_header_overrides_the_standard_one(write):
    extra = {("8s", 233): b"SEG00001", ("d", 113): 500.25 + X, ("d", 41): 3.5, ("d", 145): 62.5}
    traces = rx.read_traces(write((), TWO | {("i", 3507): 1}, extra=extra))
    assert traces.receivers.tolist() == [[500.25 + x, 0, 3.5] for x in X]
    assert (traces.sources[0, 0], traces.t[1]) == (500, 62.5e-6)


@pytest.mark.parametrize(
    ("binary", "message"),
    [
        ({("Q", 3513): 9}, "promises 9 traces, and it holds 6"),
        ({("i", 3529): -1}, "neither its traces nor its trailers"),
        ({("h", 3505): -1}, "does not count its extended text headers"),
    ],
)
def test_revision_2_is_refused_for_the_true_reason(write, binary, message):
    with pytest.raises(rx.InputError, match=message):
        rx.read_traces(write((), TWO | binary))


@pytest.mark.parametrize("order", "<>")
def test_long_su_traces(write, rng, order):
    data = rng.normal(size=(3, 50000)).astype("f4")
    assert_array_equal(rx.read_traces(write(data=data, su=True, order=order)).data, data)


UNPLACED = {("i", 73): 0, ("i", 81): 0, ("i", 37): X - 50}


@pytest.mark.parametrize(
    ("words", "sources"),
    [({("i", 9): 7, ("i", 21): X}, 0 * X), ({("i", 9): X, ("i", 21): 7}, (50 - X) / 2)],
)
def test_one_gather_is_placed_by_its_offsets(write, words, sources):
    traces = rx.read_traces(write(UNPLACED | words))
    assert_allclose(traces.sources[:, 0], sources)
    assert_allclose(traces.receivers[:, 0], sources + X - 50)
    assert "placed by their offsets" in traces.notes[0]


@pytest.mark.parametrize("words", [{("i", 9): [1, 1, 1, 2, 2, 2]}, {("i", 37): [5, 10, 15] * 2}])
def test_several_gathers_cannot_be(write, words):
    assert rx.read_traces(write(UNPLACED | words)).receivers is None


def test_seg_2_is_named(tmp_path):
    (tmp_path / "shot.dat").write_bytes(b"\x55\x3a\x01\x00" + bytes(range(1, 200)))
    with pytest.raises(rx.InputError, match="SEG-2"):
        rx.read_traces(tmp_path / "shot.dat")
