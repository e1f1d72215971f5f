"""The tables that flags take: points in the picks' coordinates, with further columns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import resolvex_ops as rx
from resolvex_ops.io.picks import read_ground, read_points

WELLS = rx.Picks([[0, 5], [0, 30]], [[40, 5], [40, 30]], [20, 21], time_unit="ms")
HILL = rx.Picks([[0, -200]] * 2, [[20, -203], [40, -201]], [9, 15], elevation=True)
AREA = rx.Picks([[0, 0, 0]], [[40, 30, 0]], [20], length_unit="ft")


@pytest.fixture
def table(tmp_path):
    def table(content):
        (tmp_path / "table").write_text(content, encoding="utf-8")
        return tmp_path / "table"

    return table


@pytest.mark.parametrize(
    "content",
    [
        "x,elevation\n0,200.5\n40,202\n",
        "Survey of 3 May\nPoint;Height [m];Distance [km];code\nA;200,5;0;x\nB;202;0,04;y\n",
        "# x z\n0 200.5\n40 202\n",
        "x z\n0 -200.5\n40 -202\n",
        "x\tdepth\nm\tcm\n0\t-20050\n40\t-20200\n",
        "x y z\n0 7 200.5\n40 7 202\n",
        "x y z\n7 0 200.5\n7 40 202\n",
        "x y z\n0 200.5 0\n40 202 0\n",
        "0 200.5\n40 202\n",
    ],
)
def test_forms_of_the_ground_read_alike(table, content):
    assert_allclose(read_ground(table(content), HILL)[0], [[0, -200.5], [40, -202]])


def test_z_is_depth_beside_picks_in_depth_and_lengths_take_their_unit(table):
    assert read_points(table("x,z\n3,-4\n"), WELLS).points.tolist() == [[3, -4]]
    assert_allclose(read_points(table("x [m],y,z\n3.048,0,0.3048\n"), AREA).points, [[10, 0, 1]])
    assert read_ground("None", WELLS) == ("none", [])


@pytest.mark.parametrize(
    "content",
    [
        "x,depth,velocity [m/s],std\n20,10,1800,90\n20,15,2000,\n",
        "x depth Vp_km/s err[%]\n20 10 1.8 5\n20 15 2 NaN\n",
        "x;z;v;sigma\nm;m;km/s;m/s\n20;10;1,8;90\n20;15;2;\n",
        "20,10,1.8,0.09\n20,15,2,\n",
    ],
)
def test_velocities_come_in_the_units_of_the_picks(table, content):
    log = read_points(table(content), WELLS, ("velocity", "std"))
    assert log.points.tolist() == [[20, 10], [20, 15]]
    assert_allclose([log.columns["velocity"], log.columns["std"]], [[1.8, 2], [0.09, np.nan]])


@pytest.mark.parametrize(
    ("content", "groups"),
    [
        ("region,x,z\nclay,0,1\n,5,1\nsand,0,9\nclay,5,4\n", [[0, 1, 3], [2]]),
        ("x z\n0 1\n5 1\n\n0 9\n5 4\n", [[0, 1], [2, 3]]),
        ("x z\n\n0 1\n\n5 1\n\n0 9\n", [[0, 1, 2]]),
    ],
)
def test_names_or_empty_lines_group_the_points(table, content, groups):
    assert [group.tolist() for group in read_points(table(content), WELLS).groups] == groups


@pytest.mark.parametrize(
    ("content", "picks", "message"),
    [
        ("x,depth\n1,2\n", AREA, "3-D.*x, y and one of depth or elevation"),
        ("x,y,depth\n1,2,3\n4,6,3\n", WELLS, "both x and y"),
        ("x,depth,elevation\n1,2,3\n", WELLS, "one of depth or elevation"),
        ("x,depth\n1,2\n3,\n", WELLS, "line 3.*lacks depth"),
        ("x [furlong],depth\n1,2\n", WELLS, "'furlong'"),
        ("Tiefe,Ort\n1,2\n", WELLS, "no header that is understood"),
        ("x,z,v [m/s]\n1,2,900\n", HILL, "--time-unit"),
        ("x,z,v [ms]\n1,2,900\n", WELLS, "such as m/s"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals_name_the_cause(table, content, picks, message):
    with pytest.raises(rx.InputError, match=message):
        read_points(table(content), picks, ("velocity",))
