"""Pick files that say which way is down, or that they have no vertical."""

import numpy as np
import pytest

import resolvex_ops as rx


@pytest.mark.parametrize(
    ("text", "source"),
    [
        ("2\n#x depth\n0 3\n10 5\n1\n#s g t\n1 2 0.01\n", [0, 3]),
        ("2\n#x z\n0 3\n10 5\n1\n#s g t\n1 2 0.01\n", [0, -3]),
        ("sx,sz [masl],rx,rz [m a.s.l.],t\n0,580,10,590,0.01\n", [0, -580]),
        (
            "source easting,source northing,receiver easting,receiver northing,t\n"
            "512000,6200000,512008,6200006,0.01\n",
            [512000, 6200000, 0],
        ),
    ],
)
def test_the_header_settles_the_vertical(tmp_path, text, source):
    (tmp_path / "picks").write_text(text)
    assert rx.read_picks(tmp_path / "picks").sources.tolist() == [source]


def test_a_flat_oblique_line_survives_writing(tmp_path):
    receivers = np.outer([1, 2, 3], [8, 6, 0])
    rx.write_picks(tmp_path / "line.sgt", rx.Picks(0 * receivers, receivers, [0.01, 0.02, 0.03]))
    assert rx.read_picks(tmp_path / "line.sgt").receivers.tolist() == receivers.tolist()
