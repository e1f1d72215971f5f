"""What is taken for the ground, for a well and for a ring, and how the user overrules it."""

import numpy as np
import pytest
import xarray

import resolvex_ops as rx
from resolvex_ops.cli import main
from resolvex_ops.workflows.tomography.survey import survey_of

X = np.arange(0.0, 121, 4)


def line(start, end, count=16):
    return np.linspace(start, end, count)


def level(depth, x=X):
    return np.column_stack([x, depth + 0 * x])


def joined(*parts):
    return np.concatenate(parts)


def arc(degrees, count=18, stretch=1.0):
    angles = np.radians(np.linspace(0, degrees, count, endpoint=False))
    return np.column_stack([stretch * np.cos(angles), np.sin(angles)])


def uniform(sources, receivers, **options):
    """Every source into every receiver, at a velocity of 1.5."""
    sources, receivers = sources.repeat(len(receivers), 0), np.tile(receivers, (len(sources), 1))
    times = np.linalg.norm(sources - receivers, axis=1) / 1.5
    apart = times > 0
    return rx.Picks(sources[apart], receivers[apart], times[apart], times.max() / 500, **options)


def depths(picks, x=X, ground=None):
    return survey_of(picks, [], ground).ground.depth_at(x[:, None])


DIPPING = line((10, 0), (90, 56))  # 35°
SEABED = np.column_stack([X, 6 + 3 * np.sin(X / 15)])
UNDER_LEVEL_GROUND = {
    "hydrophones": (level(0, X[::5]), level(3)),
    "hydrophones between shots": (level(0, X[::3] + 2), level(3)),
    "a shot over each hydrophone": (level(0), level(15)),
    "hydrophones and two end shots": (level(0, np.array([-5.0, 125])), level(3)),
    "one shot over hydrophones": (level(0, X[15:16]), level(3)),
    "seabed": (level(0, X[::6]), SEABED),
    "receivers in a dipping well": (level(0, X[::5]), DIPPING),
    "sources in a dipping well": (DIPPING, level(0)),
    "receivers above and in it": (level(0, X[::5]), joined(level(0, X[::2]), DIPPING)),
    "both in it": (joined(level(0, X[::5]), DIPPING), joined(level(0), DIPPING)),
    "a gentle well": (level(0, X[::5]), joined(level(0), line((6, 1), (110, 25), 30))),
    "a well that leaves the spread": (level(0, X[:16]), joined(level(0, X[:16]), DIPPING)),
}


@pytest.mark.parametrize("name", UNDER_LEVEL_GROUND)
def test_water_and_dipping_wells_lie_under_the_ground(name):
    assert depths(uniform(*UNDER_LEVEL_GROUND[name])) == pytest.approx(0, abs=1e-9)


def test_a_dipping_well_under_an_area():
    area = np.mgrid[0:101:10, -20:21:10, 0:1].reshape(3, -1).T.astype(float)
    found = survey_of(uniform(area[::7], joined(area, line((5, 3, 0), (85, 3, 56)))), [])
    assert not found.ground.points[:, 2].any()


TERRAINS = {
    "slope": 0.7 * X,
    "valley": -0.8 * np.abs(X - 60),
    "ridge": 0.8 * np.abs(X - 60),
    "plateau and slope": 0.7 * (X - 60).clip(0),
    "waves": 8 * np.sin(X / 9),
    "dome": -np.sqrt(75**2 - (X - 60) ** 2),
    "rough": np.random.default_rng(1).normal(0, 1, X.size),
}


@pytest.mark.parametrize("shots", ["on geophones", "between", "at the ends"])
@pytest.mark.parametrize("name", TERRAINS)
def test_steep_and_rough_terrain_stays_the_ground(name, shots):
    x = {"on geophones": X[::5], "between": X[:-1:4] + 2, "at the ends": X[[0, -1]]}[shots]
    sources = np.column_stack([x, np.interp(x, X, TERRAINS[name])])
    picks = uniform(sources, np.column_stack([X, TERRAINS[name]]))
    assert depths(picks) == pytest.approx(TERRAINS[name])


@pytest.mark.parametrize(
    ("sources", "receivers", "message"),
    [
        (level(0, -X[:10]), DIPPING, "16 receivers .* dips 35°.*well or a hillside"),
        (line((0, 0), (0, 60)), DIPPING, "well or a hillside"),
        (DIPPING, np.add(DIPPING, (0, 25)), "16 sources .*well or a hillside"),
        (*np.random.default_rng(2).uniform(0, 50, (2, 30, 2)), "a map or a section"),
    ],
)
def test_two_readings_are_refused_and_ground_decides(sources, receivers, message):
    picks = uniform(sources, receivers)
    with pytest.raises(rx.InputError, match=f"{message}.*--ground"):
        survey_of(picks, [])
    assert survey_of(picks, [], "none").ground is None
    assert not depths(picks, ground=[(0, 0)]).any()


@pytest.mark.parametrize(
    "ring",
    [
        arc(360),
        arc(360, 8),
        arc(360, stretch=2.5),
        arc(270),
        arc(360, 24) * (1 + 0.12 * np.cos(np.arange(24) * np.pi / 3))[:, None],
        joined(
            *(
                line(a, b, 6)[1:]
                for a, b in zip(arc(360, 4), arc(360, 4)[[1, 2, 3, 0]], strict=True)
            )
        ),
    ],
    ids=["circle", "eight", "ellipse", "three quarters", "trunk", "square"],
)
def test_a_ring_has_no_ground(ring):
    notes = []
    assert survey_of(uniform(ring, ring), notes).ground is None
    assert "surround" in notes[0]


def test_wells_joined_by_a_spread_are_no_ring():
    picks = uniform(line((0, 2), (0, 100)), joined(level(0), line((120, 2), (120, 100))))
    assert not depths(picks).any()


@pytest.mark.parametrize("x", [X[[0, -1]], X[::7], np.array([-20.0, 150]), np.array([60.0])])
@pytest.mark.parametrize("shots", [0, 1, 3])
def test_topography_wins_over_stations_under_it(x, shots):
    picks = uniform(level(shots, X[::5]), level(3), topography=level(0, x))
    assert not depths(picks).any()


def test_topography_beyond_the_spread_does_not_fill_a_valley():
    valley = np.column_stack([X, TERRAINS["valley"]])
    picks = uniform(valley[::5], valley, topography=[(-10, -50), (130, -50)])
    assert depths(picks, np.append(X, 130)) == pytest.approx([*valley[:, 1], -50])


def test_given_ground_wins_over_topography_and_stations():
    picks, notes = uniform(level(0, X[::5]), level(0), topography=level(-9)), []
    ground = survey_of(picks, notes, [(0, -2), (120, 1)]).ground
    assert ground.depth_at(X[:, None]) == pytest.approx(X / 40 - 2)
    assert "above the given ground, by up to 1" in notes[-1]


def test_a_map_of_the_ground_is_cut_along_a_profile():
    stations = np.column_stack([0.6 * X, 0.8 * X, 0 * X])
    x, y = np.mgrid[-50:151:25, -50:151:25].reshape(2, -1)
    ground = np.column_stack([x, y, -10 - 0.1 * x + 0.05 * y])
    assert depths(uniform(stations[::5], stations), ground=ground) == pytest.approx(-10 - 0.02 * X)


@pytest.mark.parametrize(
    ("ground", "message"),
    [
        ("flat", 'or "none"'),
        (np.zeros((4, 3)), r"ground must have shape \(count, 2\)"),
        (np.zeros((0, 2)), "no points"),
        ([(0, np.nan)], "ground.*finite"),
        (level(300), r"source at \(0, 300\) stands 600 above.*upside down"),
        (np.add(SEABED, (655000, -310)), "to the side of the stations"),
    ],
)
def test_a_ground_that_cannot_be_meant_is_refused(ground, message):
    with pytest.raises(rx.InputError, match=message):
        survey_of(uniform(level(-300, X[::5]), level(-300), elevation=True), [], ground)


@pytest.mark.parametrize(
    ("ends", "options"),
    [
        (UNDER_LEVEL_GROUND["hydrophones"], {}),
        (UNDER_LEVEL_GROUND["hydrophones"], {"topography": level(0, X[[0, -1]])}),
        (UNDER_LEVEL_GROUND["receivers in a dipping well"], {}),
        ((arc(360), arc(360)), {}),
    ],
    ids=["hydrophones", "with topography", "dipping well", "ring"],
)
def test_a_uniform_velocity_comes_back(ends, options):
    found = rx.tomography(uniform(*ends, **options))
    assert found.velocity[found.coverage > 0] == pytest.approx(1.5, rel=0.02)


def test_the_command_takes_station_files_and_a_ground(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shots, hydrophones = level(-98, X[::5]), level(-96)
    for name, points in (("shots", shots), ("hydrophones", hydrophones)):
        np.savetxt(name, np.column_stack([np.arange(len(points)), points * (1, -1)]))
    times = uniform(shots, hydrophones).times
    numbers = np.indices((len(shots), len(hydrophones))).reshape(2, -1).T
    np.savetxt("picks", np.column_stack([numbers, times, times - 0.2, times + 0.2]))
    (tmp_path / "water").write_text("x [km];elevation [m]\n0;100\n0,12;100\n")
    flags = "--columns s,g,t,tmin,tmax --sources shots --receivers hydrophones --ground water"
    assert main(["tomo", "picks", "-o", "out", *flags.split()]) == 0
    with xarray.open_dataset("out/model.nc") as model:
        velocity = model["velocity"].values[model["coverage"].values > 0]
        top = model["z"].values[np.isfinite(model["velocity"].values).all(axis=1)].min()
    assert velocity == pytest.approx(1.5, rel=0.02)
    assert -100 < top < -98


def test_a_map_view_has_no_ground():
    picks = uniform(*np.random.default_rng(4).uniform(0, 50, (2, 15, 2)))
    found = rx.tomography(picks, ground="none", rays="straight", cell=5)
    assert found.velocity == pytest.approx(1.5, rel=0.01)
