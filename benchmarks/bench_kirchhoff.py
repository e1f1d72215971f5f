"""Kirchhoff modelling and migration against PyLops' numba operator.

The image has 400 × 200 cells of 4 m at 1000 m/s; 32 shots × 128 receivers record 1000 samples of
4 ms. Both sides are given the same tables and no wavelet, and their answers are compared. PyLops
gets the table order that suits each direction (Fortran forward, C adjoint), and its convolution is
removed. Its `dynamic=True` is timed on every eighth shot, to keep the run short, and so is ours.
PyLops compiles with `parallel=True` only for several threads, and its forward then gains more than
the number of threads, so those ratios are lower than on one.

The moving spread has 32 shots of 128 channels, less 30% of the traces at random, and a wavelet.
PyLops needs an operator for each shot; these share one compiled kernel here.

Set-up builds float32 operators for 800,000 cells from a constant velocity; memory is the peak that
`tracemalloc` sees. The growth rows compare 4,096 traces with 40,960, through set-up and both
products. Their limit is ten times the time, and as much more memory as the data and tables take.
"""

import tracemalloc
import warnings

import numpy as np
import pylops
from harness import Row, beside_one_thread, race, require_same, seconds

import resolvex_ops as rx

VELOCITY, CELL = 1000.0, 4.0
GRID = rx.Grid.from_centers(CELL * np.arange(400), CELL * np.arange(200))
T = 0.004 * np.arange(1000)
TOLERANCE = {"float32": 5e-4, "float64": 1e-10}
TARGETS = {
    "float32": {"forward": (4.5, 10), "adjoint": (18, 30), "block": (30, 50)},
    "float64": {"forward": (3, 6), "adjoint": (3.3, 15), "block": (13, 20)},
}
PEER = "PyLops numba"

warnings.filterwarnings("ignore", "A new implementation of Kirchhoff", FutureWarning)


def line(count, length=1596):
    return np.column_stack([np.linspace(41, length - 41, count), np.full(count, -CELL / 2)])


def fixed_spread(shots, stations):
    return np.repeat(shots, len(stations), axis=0), np.tile(stations, (len(shots), 1))


def distances(stations):
    x, z = GRID.centers
    across, down = x - stations[:, :1], z - stations[:, 1:]
    return np.hypot(across[:, :, None], down[:, None]).reshape(len(stations), -1)


def noise(dtype, *shape):
    return np.random.default_rng(0).standard_normal(shape, dtype)


def peer(shots, stations, dtype, order, *, wavelet=None, dynamic=False):
    lengths = [np.asarray(distances(each).T, order=order) for each in (shots, stations)]
    Op = pylops.waveeqprocessing.Kirchhoff(
        *GRID.centers[::-1],
        T.astype(dtype),
        shots.T,
        stations.T,
        np.full(GRID.shape, VELOCITY, dtype),
        np.ones(1, dtype) if wavelet is None else wavelet,
        0 if wavelet is None else len(wavelet) // 2,
        mode="byot",
        trav=tuple((each / VELOCITY).astype(dtype) for each in lengths),
        amp=tuple((np.maximum(each, CELL) ** -0.5).astype(dtype) for each in lengths),
        dynamic=dynamic,
        angleaperture=None,
        engine="numba",
        dtype=dtype,
    )
    if wavelet is None:
        Op.cop = pylops.Identity(Op.shape[0], dtype=dtype)
    if dynamic:
        Op.angle_srcs = np.asarray(Op.angle_srcs, order=order)
        Op.angle_recs = np.asarray(Op.angle_recs, order=order)
    return Op


def ours(sources, receivers, dtype, **options):
    stations = np.unique(np.vstack([sources, receivers]), axis=0)
    tables = stations, (distances(stations) / VELOCITY).astype(dtype)
    return rx.Kirchhoff(
        GRID, sources, receivers, T, VELOCITY, tables=tables, dtype=dtype, **options
    )


def contest(mine, theirs, vector, dtype):
    """Both times. The check warms both sides; the quick one is timed around each slow run."""
    require_same(mine(vector), theirs(vector), TOLERANCE[dtype])
    rounds = [
        (race(lambda: mine(vector), rounds=3)[0], seconds(lambda: theirs(vector))) for _ in range(4)
    ]
    return np.min(rounds, axis=0)


def both_ways(Op, for_forward, for_adjoint, dtype):
    forward = contest(Op.matvec, for_forward.matvec, noise(dtype, Op.shape[1]), dtype)
    return forward, contest(Op.rmatvec, for_adjoint.rmatvec, noise(dtype, Op.shape[0]), dtype)


def thread_gains(work, Op):
    image, data = (noise(Op.dtype.name, size) for size in Op.shape[::-1])
    yield from beside_one_thread(work.format("Forward"), lambda: Op.matvec(image), rounds=5)
    yield from beside_one_thread(work.format("Adjoint"), lambda: Op.rmatvec(data), rounds=5)


def kinematic(dtype):
    shots, stations, targets = line(32), line(128), TARGETS[dtype]
    Op = ours(*fixed_spread(shots, stations), dtype)
    forward, adjoint = both_ways(Op, *(peer(shots, stations, dtype, o) for o in "FC"), dtype)
    yield Row(f"Forward, {dtype}", PEER, *forward, *targets["forward"])
    yield Row(f"Adjoint, {dtype}", PEER, *adjoint, *targets["adjoint"])
    yield from thread_gains("{}, " + dtype, Op)

    block = noise(dtype, Op.shape[1], 16)
    single = Op.rmatvec(Op.matvec(block[:, 5].copy()))
    require_same(Op.rmatmat(Op.matmat(block))[:, 5], single, TOLERANCE[dtype])
    each = min(seconds(lambda: Op.rmatmat(Op.matmat(block))) for _ in range(2)) / 16
    work = f"Block of 16, forward + adjoint per vector, {dtype}"
    yield Row(work, PEER, each, forward[1] + adjoint[1], *targets["block"])
    yield from beside_one_thread(work, lambda: Op.rmatmat(Op.matmat(block)), 16, rounds=1)


def dynamic(dtype):
    shots, stations = line(32)[::8], line(128)
    Op = ours(*fixed_spread(shots, stations), dtype, amplitude=True)
    peers = (peer(shots, stations, dtype, order, dynamic=True) for order in "FC")
    forward, adjoint = both_ways(Op, *peers, dtype)
    yield Row(f"Forward with amplitudes, {dtype}", PEER, *forward, 18, 27)
    yield Row(f"Adjoint with amplitudes, {dtype}", PEER, *adjoint, 9, 25)
    yield from thread_gains("{} with amplitudes, " + dtype, Op)


def moving_spread(dtype="float32"):
    stations, kept = line(256), np.random.default_rng(0).uniform(size=(32, 128)) >= 0.3
    gathers = [(stations[[4 * k]], stations[4 * k + 1 :][:128][kept[k]]) for k in range(32)]
    wavelet = pylops.utils.wavelets.ricker(T[:41], 20)[0].astype(dtype)
    traces = zip(*(fixed_spread(*gather) for gather in gathers), strict=True)
    Op = ours(*map(np.vstack, traces), dtype, wavelet=wavelet)

    def stack(order):
        first, *others = (peer(*gather, dtype, order, wavelet=wavelet) for gather in gathers)
        for other in others:
            other._kirch_matvec, other._kirch_rmatvec = first._kirch_matvec, first._kirch_rmatvec
        return pylops.VStack([first, *others])

    forward, adjoint = both_ways(Op, stack("F"), stack("C"), dtype)
    for way, times in [("forward", forward), ("adjoint", adjoint)]:
        work = f"Moving spread with 30% missing, {way}, {dtype}"
        yield Row(work, "PyLops, an operator per shot", *times)


def wavelet_cost(dtype="float32"):
    ends, image = fixed_spread(line(32), line(128)), noise(dtype, GRID.size)
    wavelet = pylops.utils.wavelets.ricker(T[:41], 20)[0]
    both = ours(*ends, dtype, wavelet=wavelet), ours(*ends, dtype)
    filtered, plain = race(*(lambda Op=Op: Op.rmatvec(Op.matvec(image)) for Op in both))
    work = f"Forward + adjoint with a wavelet of {len(wavelet)} samples, {dtype}"
    yield Row(work, "Ours with none", filtered, plain, note=f"costs {filtered / plain - 1:.0%}")


def finer_sampling(dtype="float32"):
    ends, image = fixed_spread(line(8), line(64)), noise(dtype, GRID.size)

    def job(finer):
        t = np.arange(finer * len(T)) * T[1] / finer
        wavelet = pylops.utils.wavelets.ricker(t[: 40 * finer + 1], 20)[0]
        options = {"wavelet": wavelet, "amplitude": True, "antialias": True, "dtype": dtype}
        Op = rx.Kirchhoff(GRID, *ends, t, VELOCITY, **options)
        return lambda: Op.rmatvec(Op.matvec(image))

    fine, coarse = race(job(8), job(1), rounds=2)
    work = "Eight times the samples, with wavelet and anti-aliasing"
    yield Row(work, "Ours on an eighth, eight times", fine, 8 * coarse, 1)


def peak_megabytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def set_up(dtype="float32"):
    x, z = (CELL * np.arange(count, dtype=dtype) for count in (2000, 400))
    shots, stations = (line(count, 8000).astype(dtype) for count in (32, 128))
    t, spike = np.arange(1000, dtype=dtype) / 250, np.ones(1, dtype)

    def mine():
        grid = rx.Grid.from_centers(x, z)
        return rx.Kirchhoff(grid, *fixed_spread(shots, stations), t, 2000.0, dtype=dtype)

    def theirs():
        return pylops.waveeqprocessing.Kirchhoff(
            z, x, t, shots.T, stations.T, 2000.0, spike, 0, mode="analytic", dtype=dtype
        )

    work = f"Set-up, 800,000 cells, {dtype}"
    memory = peak_megabytes(mine), peak_megabytes(theirs)
    yield Row(work, "PyLops", race(mine, rounds=2)[0], seconds(theirs), 8, 12)
    yield Row(f"{work}: peak memory", "PyLops", *memory, 8, 12, unit="MB")


def growth(dtype="float32"):
    image = noise(dtype, GRID.size)

    def build(shots):
        return rx.Kirchhoff(GRID, *fixed_spread(line(shots), line(128)), T, VELOCITY, dtype=dtype)

    def job(shots):
        Op = build(shots)
        Op.rmatvec(Op.matvec(image))

    # Both sides run equally long, or the short one would catch the machine's best moment.
    few, many = race(lambda: [job(32) for _ in range(10)], lambda: job(320), rounds=2)
    yield Row("Ten times the traces: time", "Ours on a tenth, ten times", many, few, 0.85)
    grown = peak_megabytes(lambda: job(320)) - peak_megabytes(lambda: job(32))
    data, tables = 288 * 128 * len(T), len(build(320).stations) - len(build(32).stations)
    allowed = (data + 1.125 * tables * GRID.size) * np.dtype(dtype).itemsize / 1e6
    work = "Ten times the traces: added memory"
    yield Row(work, "The added data and tables", grown, allowed, 0.99, unit="MB")


def rows(threads):
    for dtype in TARGETS:
        yield from kinematic(dtype)
        yield from dynamic(dtype)
    yield from moving_spread()
    yield from wavelet_cost()
    yield from finer_sampling()
    yield from set_up()
    yield from growth()
