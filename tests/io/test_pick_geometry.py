"""Which columns of a list of positions are coordinates, and whether they are a section or a map."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import resolvex_ops as rx

X = np.arange(0.0, 90, 3)


def line(start, end, count=15):
    return np.linspace(start, end, count)


def joined(*parts):
    return np.concatenate(parts)


def turned(points, degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return points @ [[cos, sin], [-sin, cos]]


@pytest.fixture
def read(tmp_path):
    def read(sources, receivers, header="x y z", row="{x!r} {y!r} 0", **options):
        """Every source into every receiver, saved as pyGIMLi does unless told otherwise."""
        positions, labels = np.unique(joined(receivers, sources), axis=0, return_inverse=True)
        geophones, shots = np.split(labels.ravel() + 1, [len(receivers)])
        rows = [row.format(n=n, x=x, y=y) for n, (x, y) in enumerate(positions.tolist(), 101)]
        picks = [f"{s} {g} 0.02" for s in shots for g in geophones if s != g]
        lines = [len(rows), f"# {header}", *rows, len(picks), "# s g t", *picks, 0]
        (tmp_path / "a.sgt").write_text("\n".join(map(str, lines)) + "\n")
        return rx.read_picks(tmp_path / "a.sgt", **options)

    return read


FLAT = np.column_stack([X, 310 + 0 * X])
VALLEY = np.column_stack([X, 800 + 1.3 * np.abs(X - 45)])
CLIFF = np.column_stack([X, 50 + 20 * np.tanh((X - 40) / 6)])
RING = 0.7 * np.column_stack([np.cos(np.arange(14) * np.pi / 7), np.sin(np.arange(14) * np.pi / 7)])
WELLS = [line((x, 305), (x, 270)) for x in (10, 40, 70)]
GRID = np.mgrid[0:30:5, 0:35:5].reshape(2, -1).T.astype(float)
SCATTER = np.random.default_rng(3).uniform(0, 60, (40, 2))
SPREADS = joined(*(line((0, y), (60, y), 21) for y in (0, 15, 30)))
ON_THE_MAP = np.array([655000, 4190000]) + turned(FLAT - FLAT[0], 20)

SECTIONS = {
    "steep valley": (VALLEY[::4], VALLEY),
    "cliff": (CLIFF[::4], CLIFF),
    "even slope": (turned(FLAT, 50)[::4], turned(FLAT, 50)),
    "shot holes": (FLAT[::3] - (0, 1), FLAT),
    "ring": (RING, RING),
    "two wells": (WELLS[0], WELLS[1]),
    "three wells": (WELLS[1], joined(WELLS[0], WELLS[2])),
    "wells and surface": (joined(WELLS[0], FLAT[::5]), joined(*WELLS[1:], FLAT)),
    "deep well at the end": (FLAT[:9], line((27, 308), (27, 200))),
    "dipping well": (FLAT[::2], line((5, 308), (70, 260))),
    "hydrophones": (line((0, 0), (80, 0), 9), line((1, -6), (81, -6), 30)),
}
MAPS = {
    "line in map coordinates": (ON_THE_MAP[::4], ON_THE_MAP),
    "line to the north": (turned(FLAT, 80)[::4] + 500, turned(FLAT, 80) + 500),
    "grid": (GRID[::5], GRID),
    "turned grid": (turned(GRID, 25)[::5], turned(GRID, 25)),
    "scatter": (SCATTER[:8], SCATTER[8:]),
    "three spreads": (SPREADS[::5], SPREADS),
    "three spreads to the north": (SPREADS[::5, ::-1], SPREADS[:, ::-1]),
    "two spreads": (SPREADS[:42:5], SPREADS[:42]),
}


@pytest.mark.parametrize("name", SECTIONS)
def test_a_section_saved_with_z_0_is_2d(read, name):
    picks = read(*SECTIONS[name])
    assert_allclose(
        np.unique(picks.sources * (1, -1), axis=0), np.unique(SECTIONS[name][0], axis=0)
    )
    assert "y is read as the elevation" in picks.notes[0]


@pytest.mark.parametrize("name", MAPS)
def test_flat_ground_saved_with_z_0_is_a_map(read, name):
    picks = read(*MAPS[name])
    assert_allclose(np.unique(picks.sources[:, :2], axis=0), np.unique(MAPS[name][0], axis=0))
    assert not picks.sources[:, 2].any()
    assert "map of flat ground" in picks.notes[0]


def test_two_readings_are_refused_and_columns_decide(read):
    ends = FLAT[::3], FLAT - (1, 20)
    with pytest.raises(rx.InputError, match=r"section.*--columns x,elev,_.*--columns x,y,elev"):
        read(*ends)
    assert read(*ends, columns="x,elev,_").sources[0].tolist() == [0, -310]
    assert read(*ends, columns="x,y,elev,s,g,t").sources[0].tolist() == [0, 310, 0]


def test_map_coordinates_are_no_elevations_in_two_columns_or_a_table(read, tmp_path):
    assert read(*MAPS["line in map coordinates"], "x y", "{x} {y}").sources[0, 2] == 0
    (tmp_path / "a.csv").write_text("sx,sy,rx,ry,t\n655000,4190000,655008,4190006,5\n")
    assert rx.read_picks(tmp_path / "a.csv").receivers.tolist() == [[655008, 4190006, 0]]


@pytest.mark.parametrize(
    ("header", "row", "noted"),
    [
        ("x y", "{x} {y} {n}", True),
        ("x z", "{x} {y} 7", True),
        ("x z", "{x} {y} G{n}", True),
        ("", "{x} {y} {n}", True),
        ("x z station", "{x} {y} {n}", False),
        ("no x elevation", "{n} {x} {y}", False),
        ("id x y z", "{n} {x} 0 {y}", False),
        ("x y", "{x} {y} # G{n}", False),
        ("x y z\n# x and y are local", "{x} 0 {y}", False),
        ("x z Geophon", "{x} {y} {n}", True),
        ("x y # z is left out", "{x} {y} % station {n}", False),
    ],
)
def test_station_numbers_and_comments_are_no_coordinates(read, header, row, noted):
    picks = read(VALLEY[:1], VALLEY, header, row)
    assert_allclose(picks.receivers, VALLEY[1:] * (1, -1))
    assert ("column 3 is ignored" in str(picks.notes)) == noted


def test_columns_that_could_be_numbers_or_coordinates_are_asked_about(read):
    with pytest.raises(rx.InputError, match="--columns x,y,elev"):
        read(VALLEY[:1], VALLEY, "x y Hoehe", "{x} 0 {y}")
    with pytest.raises(rx.InputError, match=r"station numbers or a coordinate.*--columns _,x,elev"):
        read(VALLEY[:1], VALLEY, "x z", "{n} {x} {y}")
    picks = read(VALLEY[:1], VALLEY, "x z", "{n} {x} {y}", columns="_,x,elev")
    assert_allclose(picks.receivers, VALLEY[1:] * (1, -1))


@pytest.mark.parametrize("name", ["steep valley", "ring", "three wells"])
def test_sections_that_pygimli_itself_saves(read, tmp_path, name):
    traveltime = pytest.importorskip("pygimli.physics.traveltime")
    ours = read(*SECTIONS[name], "x y", "{x} {y}")
    traveltime.load(str(tmp_path / "a.sgt")).save(str(tmp_path / "b.sgt"))
    assert_allclose(rx.read_picks(tmp_path / "b.sgt").receivers, ours.receivers, atol=1e-9)


def test_notes_give_places_as_the_file_does(tmp_path):
    rows = "0,420,30,423,10\n30,423,0,420,15\n0,420,60,425,0.01\n"
    (tmp_path / "a.csv").write_text("sx,selev,rx,relev,t\n" + rows)
    mismatch, outlier = rx.read_picks(tmp_path / "a.csv").notes
    assert "(0, 420) and (30, 423)" in mismatch
    assert "(0, 420) to (60, 425)" in outlier
