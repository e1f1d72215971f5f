import numpy as np
import pytest

import resolvex_ops as rx
from resolvex_ops.cli import main
from resolvex_ops.io.picks.site_tables import read_interfaces, read_logs, read_regions

# A line at elevation 300 m, in seconds, over 6 m of soil at 500 m/s on rock at 2,000.
TABLES = {
    "logs": "x,elevation,velocity (km/s),std (%)\n42,292,2.05,2\n42,290,,\n42,289,2.0,2\n",
    "regions": "name,x,elevation,velocity\nroad,8,300,520\n,16,300,\n,16,297,\n,8,297,\n",
    "interfaces": "x (ft),elevation (ft)\n-10,964.567\n310,964.567\n",
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    sources, receivers = (each.ravel() for each in np.mgrid[2:91:22, 0:96:4.0])
    offsets, level = np.abs(receivers - sources), np.full(sources.size, 300)
    times = np.minimum(offsets / 0.5, 12 * np.sqrt(4 - 0.25) + offsets / 2) + 4
    times += np.random.default_rng(0).normal(0, 0.3, times.size)
    rows = np.column_stack([sources, level, receivers, level, times / 1000])
    header = "sx,source elevation,rx,receiver elevation,t [s]"
    np.savetxt(folder / "picks.csv", rows, delimiter=",", header=header, comments="")
    for name, text in TABLES.items():
        (folder / f"{name}.csv").write_text(text)
    flags = [each for name in TABLES for each in (f"--{name}", folder / f"{name}.csv")]
    assert tomo(folder, folder / "out", "--cell", "4,1.5", "--delays", "shift", *flags) == 0
    return folder


def tomo(site, output, *flags):
    return main(["tomo", *map(str, [site / "picks.csv", "--error", 3e-4, "-o", output, *flags])])


def test_each_table_reaches_the_model(site):
    tomogram = rx.Tomogram.load(site / "out")
    assert tomogram.delays == pytest.approx(0.004, abs=5e-4)
    assert tomogram.velocity[tomogram.std == 0] == pytest.approx([520] * 4)
    depth, velocity, std = tomogram.velocity_log(42)
    assert velocity[depth < 6] == pytest.approx(500, rel=0.1)
    assert velocity[(depth > 6) & (depth < 12)] == pytest.approx(2000, rel=0.1)
    assert np.interp(8.25, depth, std) < 50
    assert "Rows of logs.csv with no velocity (1) are left out." in tomogram.notes


def test_an_earlier_model_gives_its_cells(site, tmp_path):
    assert tomo(site, tmp_path, "--grid", site / "out" / "model.nc", "--anisotropy") == 0
    earlier, later = rx.Tomogram.load(site / "out"), rx.Tomogram.load(tmp_path)
    assert later.grid == earlier.grid
    # The doubt in depths that anisotropy leaves is saved with the model.
    _, depth, std = later.depth_to(1200)
    assert np.median(std / depth) > 0.12


@pytest.mark.parametrize("flag", [*TABLES, "grid"])
def test_no_file_of_a_flag_is_replaced(flag, site, tmp_path, capsys):
    source = site / "out" / "model.nc" if flag == "grid" else site / f"{flag}.csv"
    target = tmp_path / ("model.nc" if flag == "grid" else "section.csv")
    target.write_bytes(source.read_bytes())
    assert tomo(site, tmp_path, "--force", f"--{flag}", target) == 2
    assert "input" in capsys.readouterr().err
    assert target.read_bytes() == source.read_bytes()


@pytest.mark.parametrize(
    ("flag", "text", "words"),
    [
        ("logs", "x,elevation,velocity\n42,292,2000\n", "no std"),
        ("logs", "x,elevation,velocity,std\n42,292,2000,\n", "have no std"),
        ("logs", "x,depth,velocity,std\n42,8,2000,50\n", "not from the ground"),
        ("logs", "x,elevation,velocity,std\n42,292,2,0.05\n", "another unit"),
        ("regions", "x,elevation,velocity\n8,300,500\n16,300,600\n16,290,\n", "2 velocities"),
        ("regions", "x,elevation\n8,300\n16,290\n16,300\n8,290\n", "crosses itself"),
        ("interfaces", "x,depth\n0,294\n92,294\n", "upside down"),
        ("interfaces", "x,elevation\n#REF!,294\n40,294\n92,294\n", "line 2"),
        ("interfaces", "x,elevation\nabout 0,294\n40,294\n92,294\n", "line 2"),
    ],
)
def test_a_wrong_table_is_named(flag, text, words, site, tmp_path, capsys):
    (table := tmp_path / "mine.csv").write_text(text)
    assert tomo(site, tmp_path / "out", f"--{flag}", table) == 2
    message = " ".join(capsys.readouterr().err.split())
    assert words in message
    assert "mine.csv" in message
    assert not (tmp_path / "out").exists()


def test_tables_give_the_units_and_coordinates_of_the_picks(site, tmp_path):
    picks = rx.read_picks(site / "picks.csv")
    logs = read_logs(site / "logs.csv", picks, [])
    np.testing.assert_allclose(logs, [(42, -292, 2050, 41), (42, -289, 2000, 40)])
    (line,) = read_interfaces(site / "interfaces.csv", picks, [])
    np.testing.assert_allclose(line, [(-3.048, -294), (94.488, -294)], atol=1e-3)
    text = "x;elevation;velocity\n0;300;1480,5\n9;300;\n9;295;\n\n20;299;\n29;299;\n29;295;\n"
    (tmp_path / "two.csv").write_text(text)
    regions = read_regions(tmp_path / "two.csv", picks, [])
    assert [(len(outline), velocity) for outline, velocity in regions] == [(3, 1480.5), (3, None)]


def test_names_part_the_lines_of_a_table_whatever_their_case(site, tmp_path):
    text = "name,x,elevation\nClay,0,297\nclay,40,296\nCLAY,90,297\nrock,0,294\nrock,90,293\n"
    (tmp_path / "tops.csv").write_text(text)
    read_interfaces(tmp_path / "tops.csv", rx.read_picks(site / "picks.csv"), notes := [])
    assert notes == ["tops.csv holds 2 interfaces, of 3, 2 points."]
