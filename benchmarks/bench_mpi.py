"""Migration on two MPI ranks against one, each rank with one thread.

Both sides are `migration(path, ..., comm=...)` under `mpiexec`, timed from reading the SEG-Y file
to the maps, after one run that loads the kernels. Starting Python and drawing the report are left
out. The survey has 32 shots of 80 traces and 300 samples, the velocity is a gridded gradient, and
a run is 10 steps in float32. The sides take two turns each, of two runs; the best counts, and the
images must agree. Memory is the most that any rank allocates in two steps, by `tracemalloc`, with
tables and images.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
from harness import Row, require_same, seconds

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from reflection_surveys import flat_reflector, write_segy

import resolvex_ops as rx

LOOPBACK = "-launcher fork -hosts 127.0.0.1 -localhost 127.0.0.1 -iface lo"
ONE_THREAD = dict.fromkeys(("NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
WORK = "Migration on two ranks: 2,560 traces, 10 steps"


def rows(threads):
    if threads < 2:
        return
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent)
    if launcher is None:
        yield Row(WORK, "One rank", np.nan, None, note="needs the mpich wheel")
        return
    x = 100.0 * np.arange(32).repeat(80) + 800
    ends = np.c_[x, 0 * x], np.c_[x + np.tile(20.0 * np.arange(-40, 40), 32), 0 * x]
    traces = flat_reflector(*ends, 600.0, t=0.004 * np.arange(300))
    with tempfile.TemporaryDirectory() as folder:
        path = write_segy(Path(folder) / "shots.sgy", traces)
        runs = [launched(launcher, ranks, path) for ranks in (1, 2, 1, 2)]
    one, two = (min(runs[first::2], key=lambda run: run["time"]) for first in (0, 1))
    require_same(two["image"], one["image"], 1e-3)
    note = f"{one['image'].size:,} cells; summing an image takes {1e3 * two['summing']:.2g} ms"
    yield Row(WORK, "One rank", two["time"], one["time"], 1.5, 1.9, note=note)
    yield Row("Its memory per rank", "One rank", two["peak"], one["peak"], unit="MB")


def launched(launcher, ranks, path):
    command = [launcher, *LOOPBACK.split(), "-n", str(ranks), sys.executable, __file__, path]
    environment = os.environ | ONE_THREAD | {"UCX_TLS": "self,sm"}
    subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, check=True, timeout=900)
    with np.load(path.with_suffix(".npz")) as figures:
        return {name: values[()] for name, values in figures.items()}


def on_each_rank(path):
    from mpi4py import MPI

    world, grid = MPI.COMM_WORLD, rx.Grid((100, 22), 50, (-100, 0))
    velocity = np.broadcast_to(1970 + 0.1 * grid.centers[1], grid.shape)

    def migrate(niter=10):
        return rx.migration(path, velocity, grid, cell=10, depth=1000, niter=niter, comm=world)

    def best(function, rounds):
        return min(max(world.allgather(seconds(function))) for _ in range(rounds))

    result = migrate()
    time = best(migrate, 2)
    summing = best(lambda: result.operator.sum_over_ranks(result.image), 50)
    tracemalloc.start()
    migrate(niter=2)
    peak = max(world.allgather(tracemalloc.get_traced_memory()[1])) / 1e6
    if not world.rank:
        figures = {"image": result.image, "time": time, "summing": summing, "peak": peak}
        np.savez(path.with_suffix(".npz"), **figures)


if __name__ == "__main__":
    on_each_rank(Path(sys.argv[1]))
