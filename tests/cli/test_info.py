import re

import numpy as np
import pytest

import resolvex_ops as rx
from resolvex_ops.cli import main
from resolvex_ops.io.models import Field, write_model, write_segy_image

GRID = rx.Grid((4, 3), 2.0, (10, 0))
VALUES = np.arange(12.0).reshape(4, 3)


@pytest.fixture
def info(capsys):
    def info(*argv):
        assert main(["info", *map(str, argv)]) == 0
        lines = capsys.readouterr().out.splitlines()
        return dict(re.split(r"\s{2,}", line, maxsplit=1) for line in lines)

    return info


def test_picks(info, tmp_path):
    path = tmp_path / "picks.npy"
    path.write_text("0 10 5\n10 0 7\n0 30 10\n0 30 0\n")
    facts = info(path, "--columns", "sx [m],rx,t", "--time-unit", "ms")
    assert facts["picks"] == "3 in 2-D, 1 dropped"
    assert (facts["sources"], facts["receivers"]) == ("2", "3")
    assert facts["offsets"] == "10 to 30 m, median 10"
    assert facts["apparent velocity"] == "1.4286 to 3 m/ms, median 2"
    assert facts["reciprocal pairs"] == "1, 1 mismatched; times differ by 2 ms"


def test_field_picks(info, field_data):
    facts = info(field_data / "picks" / "AM13_data.eas", "--columns", "sx,sz,rx,rz,t,err")
    assert (facts["picks"], facts["distinct pairs"]) == ("702 in 2-D, 0 dropped", "611")
    assert info(field_data / "picks" / "koenigsee.sgt")["elevation"] == "-0.4 to 1.55"


def test_field_traces(info, field_data):
    facts = info(field_data / "traces" / "viking_small.segy")
    assert (facts["traces"], facts["sources"]) == ("480 live, of 600 samples", "4")
    assert "degrees" in facts["note"]
    facts = info(field_data / "traces" / "f3-lsb.sgy")
    assert (facts["format"], facts["receivers"]) == ("SEG-Y, little-endian", "none")
    assert facts["as a model"].startswith("23 × 18 × 75")


def test_models(info, tmp_path):
    write_model(tmp_path / "a", GRID, {"v": Field(VALUES, "m/s\x1b[2J")}, length_unit="m")
    write_segy_image(tmp_path / "b", GRID, VALUES, length_unit="m")
    np.save(tmp_path / "c.npy", VALUES)
    assert info(tmp_path / "a")["v(z, x)"] == "0 to 11 m/s?[2J, median 5.5"
    assert info(tmp_path / "a")["x"] == info(tmp_path / "b")["x"] == "10 to 18 m, in cells of 2"
    assert info(tmp_path / "c.npy")["cells"] == "4 × 3, without coordinates"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (None, [], "No such file"),
        (b"", [], "holds no data"),
        (b"\x1f\x8b\x08\0\0", [], "gzip"),
        (bytes(5000), [], "5,000 bytes"),
        (b"CDF\x01\0\0", [], "cut short"),
        (b"\x93NUMPY\x01", ["--time-unit", "s"], "holds no picks"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, capsys, content, options, message):
    if content is not None:
        (tmp_path / "a").write_bytes(content)
    assert main(["info", str(tmp_path / "a"), *options]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
