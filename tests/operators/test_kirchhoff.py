import warnings

import numpy as np
import pylops
import pytest
from contract import assert_close, assert_operator_contract

from resolvex_ops import Grid, InputError, Kirchhoff, traveltimes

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
    weight = 1.0 * ((position >= 0) & (position < len(t) - 1))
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
