import tracemalloc
import warnings

import numpy as np
import pylops
import pytest
from contract import assert_close, assert_operator_contract

from resolvex_ops import Grid, InputError, Kirchhoff, ResolvexWarning, traveltimes
from resolvex_ops.operators.kirchhoff import filtering, windows

GRIDS = {2: Grid((21, 14), (10, 8), (-30, 4)), 3: Grid((5, 6, 7), (22, 20, 12), (-30, 0, 4))}
WAVELET = np.array([0.1, -0.6, 1.0, 0.3, -0.2, 0.05])
OPTIONS = {
    "plain": {},
    "aperture": {"aperture": 60, "wavelet": WAVELET, "wavelet_center": 1},
    "amplitude": {"amplitude": True, "wavelet": WAVELET},
    "all": {"amplitude": True, "aperture": (40, 100), "antialias": 30.0, "wavelet": WAVELET},
}


def cells_of(grid):
    return np.stack(np.meshgrid(*grid.centers, indexing="ij"), axis=-1).reshape(-1, grid.ndim)


def scattered(grid, rng, traces=23):
    """Traces among a few stations, some of them buried."""
    stations = grid.origin + rng.uniform(size=(9, grid.ndim)) * grid.shape * grid.spacing
    stations[:6, -1] = grid.origin[-1]
    return stations[rng.integers(9, size=(2, traces))]


def fixed_spread(shots, stations):
    return np.repeat(shots, len(stations), axis=0), np.tile(stations, (len(shots), 1))


def on_surface(x):
    return np.column_stack([x, np.zeros(len(x))])


def ricker(frequency, dt, half=25):
    phase = (np.pi * frequency * dt * np.arange(-half, half + 1)) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def spike_times(Op, cell):
    """When one cell arrives on each trace: the centroid of its two samples."""
    image = np.zeros(Op.dims)
    image[cell] = 1
    data = Op @ image
    assert_close(data.sum(axis=1), np.ones(len(data)), 1e-5)
    return data @ Op.t


def matrix(grid, sources, receivers, t, velocity, **options):
    """The operator in a constant velocity, written out from its documented formulas."""
    wavelet = options.get("wavelet", np.ones(1))
    center, dt = options.get("wavelet_center", len(wavelet) // 2), t[1] - t[0]
    rays = cells_of(grid) - np.array([sources, receivers])[:, :, None]
    lengths = np.linalg.norm(rays, axis=-1)
    rays /= lengths[..., None]
    position = (lengths.sum(axis=0) / velocity - t[0]) / dt
    weight = 1.0 * (position < len(t) - 1)
    if options.get("amplitude"):
        spreading = np.maximum(lengths, max(grid.spacing)).prod(axis=0) ** ((grid.ndim - 1) / 2)
        weight *= np.linalg.norm(rays.sum(axis=0), axis=-1) / (velocity * spreading)
    if "aperture" in options:
        angles = options["aperture"] * np.array([1 if np.ndim(options["aperture"]) else 0.8, 1])
        wide, closed = np.cos(np.radians(angles))
        ramp = np.clip((rays[..., -1] - closed) / (wide - closed), 0, 1)
        weight *= (ramp**2 * (3 - 2 * ramp)).prod(axis=0)
    shifts = np.abs(rays.sum(axis=0)[..., :-1]).max(axis=-1) * options.get("antialias", 0)
    width = 1.5 * shifts / (velocity * dt)
    halves = 2 ** np.arange(8)
    lags = np.arange(len(t))[:, None] - position[:, None]
    entries = 0
    for half in halves:
        share = np.interp(width, halves, halves == half)
        pulse = np.convolve(wavelet, np.bartlett(2 * half + 1) / half)
        if share.any():
            shifted = np.interp(lags, np.arange(len(pulse)) - center - half, pulse)
            entries = entries + (weight * share)[:, None] * shifted
    return entries.reshape(-1, grid.size)


# Tiles span about 6, 12, 25 and 70 samples, which take different paths through the kernels.
@pytest.mark.parametrize("dt", [0.008, 0.004, 0.002, 0.0007])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("ndim", GRIDS)
def test_kernels_match_numpy(ndim, options, dtype, dt, rng):
    grid, t = GRIDS[ndim], 0.0301 + dt * np.arange(int(0.13 / dt))
    arguments = (grid, *scattered(grid, rng), t, 2000)
    Op, A = (
        Kirchhoff(*arguments, **OPTIONS[options], dtype=dtype),
        matrix(*arguments, **OPTIONS[options]),
    )
    tolerance = 1e-11 if dtype == "float64" else 3e-5
    for width in (1, 7):
        X, Y = rng.normal(size=(A.shape[1], width)), rng.normal(size=(len(A), width))
        assert_close(Op.matmat(X), A @ X, tolerance)
        assert_close(Op.rmatmat(Y), A.T @ Y, tolerance)
    weights = rng.uniform(size=Op.dimsd)
    assert_close(Op.normal_diagonal(), (A**2).sum(axis=0), tolerance)
    assert_close(Op.normal_diagonal(weights), weights.ravel() ** 2 @ A**2, tolerance)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("options", ["plain", "amplitude", "all"])
@pytest.mark.parametrize("bits", [128, 256, 512])
def test_kernels_are_right_on_other_cpus(bits, options, dtype, monkeypatch, rng):
    """The registers' width chooses the windows, and LLVM builds each from whatever this CPU has."""
    monkeypatch.setattr(windows, "register_bits", lambda: bits)
    ends, tolerance = scattered(GRIDS[2], rng, 41), 1e-11 if dtype == "float64" else 3e-5
    # The longest times in a tile come to either side of each window's end: 12, 16 and 32 samples.
    for dt in (0.0042, 0.0036, 0.003, 0.0026, 0.0014, 0.0012):
        arguments = (GRIDS[2], *ends, 0.0301 + dt * np.arange(int(0.13 / dt)), 2000)
        Op = Kirchhoff(*arguments, **OPTIONS[options], dtype=dtype)
        A = matrix(*arguments, **OPTIONS[options])
        x, y = rng.normal(size=A.shape[1]), rng.normal(size=len(A))
        assert_close(Op.matvec(x), A @ x, tolerance)
        assert_close(Op.rmatvec(y), A.T @ y, tolerance)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("options", ["plain", "all"])
def test_a_wavelet_of_hundreds_of_samples(options, dtype, monkeypatch, rng):
    # Sums over the taps would cost the square of the sampling rate.
    monkeypatch.delattr(filtering, "_convolve")
    monkeypatch.delattr(filtering, "_correlate")
    arguments = (GRIDS[2], *scattered(GRIDS[2], rng, 5), 0.05 + 0.0007 * np.arange(150), 2000)
    options = OPTIONS[options] | {"wavelet": rng.normal(size=700), "wavelet_center": 130}
    Op, A = Kirchhoff(*arguments, **options, dtype=dtype), matrix(*arguments, **options)
    tolerance = 1e-11 if dtype == "float64" else 3e-5
    for width in (1, 7, 18):
        X, Y = rng.normal(size=(A.shape[1], width)), rng.normal(size=(len(A), width))
        assert_close(Op.matmat(X), A @ X, tolerance)
        assert_close(Op.rmatmat(Y), A.T @ Y, tolerance)
    weights = rng.uniform(size=Op.dimsd)
    assert_close(Op.normal_diagonal(weights), weights.ravel() ** 2 @ A**2, tolerance)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("memory", [None, 40_000])
@pytest.mark.parametrize("ndim", GRIDS)
def test_contract_with_every_option(ndim, memory, dtype, rng):
    grid = GRIDS[ndim]
    velocity = rng.uniform(1800, 2200, grid.shape)
    options = OPTIONS["all"] | {"antialias": True, "half_derivative": True, "table_memory": memory}
    t = 0.01 + 0.004 * np.arange(50)
    assert_operator_contract(
        Kirchhoff(grid, *scattered(grid, rng), t, velocity, **options, dtype=dtype)
    )


@pytest.mark.parametrize("ndim, amplitude", [(2, False), (2, True), (3, False)])
def test_agrees_with_pylops_on_the_same_tables(ndim, amplitude, rng):
    if amplitude and pylops.__version__.startswith("2.8."):
        pytest.skip("PyLops 2.8 leaves the spacing out of its ray angles, so oblong cells differ")
    grid, t = GRIDS[ndim], 0.004 * np.arange(40)  # the far cells arrive too late
    velocity = 1800 + 3 * grid.centers[-1] + rng.uniform(0, 50, grid.shape)
    stations = scattered(grid, rng, 7)[0] + rng.uniform(0, 0.01, (7, ndim))
    stations[:, -1] = grid.origin[-1]
    times = traveltimes(grid, velocity, stations).reshape(7, -1)
    distances = np.linalg.norm(cells_of(grid) - stations[:, None], axis=-1)
    spreading = np.maximum(distances, max(grid.spacing)) ** -0.5
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        peer = pylops.waveeqprocessing.Kirchhoff(
            *grid.centers[:-3:-1], t, stations[:3].T, stations[3:].T, velocity, WAVELET, 2,
            y=grid.centers[0] if ndim == 3 else None, mode="byot", dynamic=amplitude,
            trav=(times[:3].T, times[3:].T), amp=(spreading[:3].T, spreading[3:].T),
            angleaperture=None,
        )  # fmt: skip
    image, data = rng.normal(size=peer.shape[1]), rng.normal(size=peer.shape[0])
    for tables in [(stations, times), ((stations[:3], times[:3]), (stations[3:], times[3:]))]:
        Op = Kirchhoff(
            grid, *fixed_spread(stations[:3], stations[3:]), t, velocity,
            wavelet=WAVELET, wavelet_center=2, amplitude=amplitude, tables=tables,
        )  # fmt: skip
        assert_close(Op.matvec(image), peer.matvec(image), 1e-10)
        assert_close(Op.rmatvec(data), peer.rmatvec(data), 1e-10)


SMALL = Grid.from_centers(np.arange(0, 201, 10), np.arange(0, 301, 10))
DELAYED = 0.1 + 0.004 * np.arange(100)


@pytest.mark.parametrize("velocity", [2000, np.full(SMALL.shape, 2000)])
def test_a_delayed_record_keeps_the_true_time(velocity):
    Op = Kirchhoff(SMALL, [100, 0], [100, 0], DELAYED, velocity)
    assert spike_times(Op, (10, 20)) == pytest.approx([0.2], abs=1e-9)


def test_a_delayed_record_is_the_end_of_the_whole_one(rng):
    ends, image = scattered(SMALL, rng), rng.normal(size=SMALL.shape)
    whole, delayed = (
        Kirchhoff(SMALL, *ends, 0.004 * np.arange(first, 100), 2000, **OPTIONS["all"]) @ image
        for first in (0, 25)
    )
    assert_close(delayed, whole[:, 25:], 1e-12)


def test_a_receiver_beside_the_image():
    arguments = (SMALL, [100, 0], [[100, 0], [-50, 0]], DELAYED)
    wider = Grid((10, 12), 30, (-80, -20))
    for Op in (
        Kirchhoff(*arguments, 2000),
        Kirchhoff(*arguments, np.full(wider.shape, 2000), velocity_grid=wider),
    ):
        assert spike_times(Op, (10, 20)) == pytest.approx([0.2, 0.225], abs=1e-9)
    with pytest.raises(InputError, match=r"receivers\[1\] is \[-50.*velocity_grid"):
        Kirchhoff(*arguments, np.full(SMALL.shape, 2000))


@pytest.mark.parametrize("ndim", GRIDS)
@pytest.mark.parametrize("coarseness, error", [(1, 1e-4), (4, 4e-4)])
def test_times_in_a_linear_gradient(ndim, coarseness, error, rng):
    grid = Grid((20,) * ndim, 20, (100,) * ndim)
    own = Grid((32 // coarseness,) * ndim, 20 * coarseness)
    stations = rng.uniform(0, 640, (4, ndim)) * ([1] * (ndim - 1) + [0.1])
    velocity = np.broadcast_to(1500 + 0.8 * own.centers[-1], own.shape)
    t = 0.002 * np.arange(600)
    Op = Kirchhoff(grid, stations[:2], stations[2:], t, velocity, velocity_grid=own)
    for cell in rng.integers(20, size=(6, ndim)):
        point = 110 + 20 * cell
        speeds = (1500 + 0.8 * point[-1]) * (1500 + 0.8 * stations[:, -1])
        exact = np.arccosh(1 + 0.32 * ((stations - point) ** 2).sum(axis=1) / speeds) / 0.8
        assert spike_times(Op, tuple(cell)) == pytest.approx(exact[:2] + exact[2:], abs=error)


@pytest.mark.parametrize("ndim", GRIDS)
def test_rays_bend_alike_from_a_velocity_and_from_its_tables(ndim):
    """One takes directions from interpolated times, and the other from differences."""
    grid = Grid((16,) * ndim, (12, 10, 8)[-ndim:])
    velocity = 1500 + (cells_of(grid) @ (2, -1, 6)[-ndim:]).reshape(grid.shape)
    stations = np.array([[30, 20, 0], [150, 140, 0]])[:, -ndim:]
    arguments = (grid, *stations, 0.004 * np.arange(100), velocity)
    options = {"amplitude": True, "aperture": (0, 120), "antialias": 20, "wavelet": WAVELET}
    tables = (stations, traveltimes(grid, velocity, stations))
    ours, given = (
        Kirchhoff(*arguments, **options, tables=each).normal_diagonal().reshape(grid.shape)
        for each in (None, tables)
    )
    assert np.median(np.abs(ours[..., 6:] / given[..., 6:] - 1)) < 0.02


def test_shared_stations_share_a_table_and_shots_may_differ_in_length(rng):
    stations = on_surface(0.1 * np.arange(120))
    shots, channels = np.arange(100)[:, None], np.arange(1, 21)
    receivers = on_surface((0.1 * shots + 0.1 * channels).ravel())  # equal only to rounding
    Op = Kirchhoff(SMALL, np.repeat(stations[:100], 20, axis=0), receivers, DELAYED, 2000)
    assert len(Op.stations) == 120
    Op = Kirchhoff(SMALL, on_surface([0] * 3 + [50] * 5), stations[:8], DELAYED, 2000)
    assert (Op @ rng.normal(size=SMALL.shape)).shape == (8, 100)


@pytest.mark.parametrize("amplitude", [False, True])
def test_nothing_is_seen_outside_the_aperture(amplitude):
    t = 0.004 * np.arange(100)
    Op = Kirchhoff(SMALL, [100, -5], [100, -5], t, 2000, aperture=30, amplitude=amplitude)
    x, z = (cells_of(SMALL) - [100, -5]).T
    outside = np.degrees(np.arctan2(np.abs(x), z)) > 30
    assert not Op.matvec(1.0 * outside).any()
    assert np.array_equal(Op.rmatvec(np.ones(100)) == 0, outside)
    assert np.array_equal(Op.normal_diagonal() == 0, outside)


@pytest.mark.parametrize("velocity", [2000, np.linspace(1500, 2500, SMALL.size)])
def test_map_coordinates_cost_no_accuracy_in_float32(velocity, rng):
    image, ends, shift = rng.normal(size=SMALL.size), scattered(SMALL, rng), [6_210_000, 512_000]
    far = Grid(SMALL.shape, 10, np.add(SMALL.origin, shift))
    Op = Kirchhoff(far, *(ends + shift), DELAYED, velocity, dtype="float32")
    assert_close(Op.matvec(image), Kirchhoff(SMALL, *ends, DELAYED, velocity).matvec(image), 2e-5)


@pytest.mark.parametrize("ndim", GRIDS)
def test_a_plane_reflector_returns_the_wavelet(ndim):
    """Stationary phase gives the amplitude too."""
    grid = Grid((161,) * (ndim - 1) + (1,), 5, (-402.5,) * (ndim - 1) + (297.5,))
    wavelet, t, origin = ricker(25, 0.001, 60), 0.24 + 0.001 * np.arange(400), np.zeros(ndim)
    Op = Kirchhoff(grid, origin, origin, t, 2000, wavelet=wavelet, half_derivative=True)
    scale = (np.pi * 2000 * 300 / 25) ** ((ndim - 1) / 2)
    assert_close(Op.matvec(np.ones(grid.size))[:121], scale * wavelet, 0.04)


def test_antialiasing_clears_the_image_above_a_sparsely_recorded_reflector():
    grid, t = Grid((100, 60), 10, (500, 0)), 0.004 * np.arange(400)
    stations = on_surface(np.arange(0, 2001, 50))
    data = np.zeros((len(stations), len(t)))
    data[:, 100:151] = ricker(25, 0.004)  # a flat reflector at 500 m
    plain, smooth = (
        Kirchhoff(grid, stations, stations, t, 2000, antialias=each).H @ data
        for each in (False, True)
    )
    assert smooth[:, :40].std() < 0.15 * plain[:, :40].std()
    assert smooth[:, 47:53].std() > 0.7 * plain[:, 47:53].std()


@pytest.mark.parametrize(
    "ends, spacing",
    [
        (fixed_spread(on_surface([0, 130]), on_surface(np.arange(0, 201, 40))), 20),
        (fixed_spread(on_surface(np.arange(0, 201, 50)), on_surface([70])), 25),
        ((on_surface(np.arange(0, 151, 30)), on_surface(np.arange(7, 158, 30))), 30),
        (([0, 0], [50, 0]), 10),
    ],
)
def test_antialiasing_finds_the_midpoint_spacing(ends, spacing):
    found, given = (Kirchhoff(SMALL, *ends, DELAYED, 2000, antialias=a) for a in (True, spacing))
    assert_close(found.normal_diagonal(), given.normal_diagonal(), 1e-6)


def test_illumination_takes_a_weight_for_each_trace(rng):
    Op = Kirchhoff(SMALL, *scattered(SMALL, rng), DELAYED, 2000, wavelet=WAVELET)
    weights = rng.uniform(size=(23, 1))
    assert_close(Op.normal_diagonal(weights), Op.normal_diagonal(np.repeat(weights, 100)))
    assert_close(Op.normal_diagonal(3), 9 * Op.normal_diagonal())


def line_of(count):
    """A long image, and traces among ``count`` stations."""
    stations = on_surface(np.linspace(0, 2000, count))
    return Grid((200, 100), 10), stations[:-1], stations[1:], 0.008 * np.arange(200)


@pytest.mark.parametrize("kind", ["constant", "grid", "tables"])
def test_tables_past_the_budget_give_the_same_products(kind, rng):
    arguments, own = line_of(130), Grid((20, 10), 100)
    velocity = rng.uniform(1900, 2100, own.shape) if kind == "grid" else 2000
    options = {"velocity_grid": own, "amplitude": True}
    if kind == "tables":
        stations = on_surface(np.linspace(0, 2000, 130))
        options["tables"] = stations, traveltimes(arguments[0], 2000, stations)
    kept = Kirchhoff(*arguments, velocity, **options)
    tracemalloc.start()
    lean = Kirchhoff(*arguments, velocity, **options, table_memory=1e6)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 10e6  # the tables would take 64 MB
    image, data = rng.normal(size=kept.shape[1]), rng.normal(size=kept.shape[0])
    assert_close(lean.matvec(image), kept.matvec(image), 1e-12)
    assert_close(lean.rmatvec(data), kept.rmatvec(data), 1e-12)


def test_times_are_coarsened_to_fit_the_budget():
    arguments = line_of(10)
    velocity = np.broadcast_to(1500 + arguments[0].centers[1], (200, 100))
    with pytest.warns(ResolvexWarning, match="table_memory, 100 kB.* 5 velocity cells"):
        coarse = Kirchhoff(*arguments, velocity, table_memory=1e5)
    fine = Kirchhoff(*arguments, velocity)
    for cell in [(100, 99), (77, 3), (113, 42)]:
        assert spike_times(coarse, cell) == pytest.approx(spike_times(fine, cell), abs=1e-4)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("wild", [np.inf, 1e300, 3e9, 2.6e5, 1e3])
def test_cells_with_wild_times_are_left_out(wild, dtype, rng):
    stations = on_surface([20, 90, 170])
    times = traveltimes(SMALL, 2000, stations).reshape(3, -1)
    lost = rng.uniform(size=SMALL.size) < 0.1
    lost[:200] = True
    arguments = (SMALL, *fixed_spread(stations, stations), DELAYED, 2000)
    whole = Kirchhoff(*arguments, dtype=dtype)
    tables = (stations, np.where(lost, wild, times))
    holed = Kirchhoff(*arguments, tables=tables, dtype=dtype)
    for width in (1, 6):
        X, Y = rng.normal(size=(SMALL.size, width)), rng.normal(size=(900, width))
        assert_close(holed.matmat(X), whole.matmat(X * ~lost[:, None]), 2e-5)
        assert_close(holed.rmatmat(Y), whole.rmatmat(Y) * ~lost[:, None], 2e-5)
    Op = Kirchhoff(*arguments, tables=tables, dtype=dtype, **OPTIONS["all"])
    assert np.isfinite(Op.rmatvec(Op.matvec(X[:, 0]))).all()
    assert not Op.normal_diagonal()[lost].any()


def with_one(value, shape=SMALL.shape):
    values = np.full(shape, 2000.0)
    values[..., 3, 4] = value
    return values


ENDS = [[0, 0], [50, 0]]
TIMES = np.hypot(*(cells_of(SMALL) - np.array(ENDS)[:, None]).T).T / 2000


@pytest.mark.parametrize(
    "change, message",
    [
        ({"velocity": 0}, "velocity is 0.0; a velocity must be positive"),
        ({"velocity": with_one(-5)}, r"velocity\[3, 4\] is -5"),
        ({"velocity": with_one(np.nan)}, r"velocity\[3, 4\] is nan"),
        ({"velocity": with_one(1).T}, "order of axes"),
        ({"velocity": np.ones((4, 5))}, r"shape \(4, 5\).* as velocity_grid"),
        ({"velocity": None}, "velocity is None"),
        ({"velocity": 2}, "velocity of 2, .*units"),
        ({"velocity": with_one(2100) / 1000}, "velocity of 2 to 2.1, .*units"),
        ({"velocity": 2e6}, "velocity of 2e.06, the image arrives from .* but t runs from 0.1"),
        ({"t": 4.0 * np.arange(100)}, "in the first samples"),
        ({"t": [0, 0.1, 0.3]}, r"t\[1\] is 0.1; samples must be evenly spaced"),
        ({"t": np.zeros(5)}, "t must increase"),
        ({"t": 0.004}, "t must list"),
        ({"grid": Grid(5, 1)}, "2 or 3 axes"),
        ({"sources": np.zeros((3, 2)), "receivers": ENDS}, "3 sources and 2 receivers"),
        ({"receivers": np.zeros((0, 2))}, "0 receivers"),
        ({"receivers": [[0, 0], [np.nan, 0]]}, r"receivers\[1, 0\] is nan"),
        ({"receivers": [1e30, 0]}, "nowhere near"),
        ({"velocity": np.full((2, 2), 2e3), "velocity_grid": Grid((2, 2), 50)}, "image's corner"),
        ({"velocity": np.full(2, 2e3), "velocity_grid": Grid(2, 50)}, "velocity_grid has 1 axes"),
        ({"velocity": with_one(2000), "table_memory": 10}, "too little"),
        ({"wavelet": WAVELET, "wavelet_center": 6}, "the wavelet has 6 samples"),
        ({"wavelet": np.zeros(3)}, "wavelet must be"),
        ({"wavelet_center": 1}, "without a wavelet"),
        ({"aperture": 0}, "aperture must be"),
        ({"aperture": (60, 30)}, "aperture must be"),
        ({"antialias": -1}, "antialias must be"),
        ({"tables": TIMES}, r"tables must be \(stations, times\)"),
        ({"tables": (TIMES[:1].T, TIMES[1:].T)}, "the stations in tables"),
        ({"tables": (ENDS, TIMES.T)}, "transpose it"),
        ({"tables": (ENDS[:1], TIMES[:1])}, r"receivers\[0\] is .*no station in tables"),
        ({"tables": ([*ENDS, [0, 0]], [*TIMES, 2 * TIMES[0]])}, "share a position"),
        ({"tables": (ENDS, with_one(np.nan, (2, *SMALL.shape)))}, r"tables\[1\]\[0\].* is nan"),
        ({"tables": (ENDS, with_one(-999, (2, *SMALL.shape)))}, "is -999.0; a time is at least 0"),
        ({"tables": (ENDS, TIMES + np.inf)}, "no wave reaches"),
        ({"tables": (ENDS, 1000 * TIMES)}, "these tables, .*units"),
        ({"dtype": "complex64"}, "dtype must be"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"grid": SMALL, "sources": ENDS[0], "receivers": ENDS[1], "t": DELAYED}
    with pytest.raises(InputError, match=message):
        Kirchhoff(**arguments | {"velocity": 2000} | change)


def test_a_layer_in_another_unit_draws_a_warning():
    grid, velocity = Grid((20, 20), 10), np.full((20, 20), 2000.0)
    velocity[:, -1] = 3
    with pytest.warns(ResolvexWarning, match="another unit"):
        Kirchhoff(grid, (50, 0), (100, 0), 0.004 * np.arange(100), velocity)
