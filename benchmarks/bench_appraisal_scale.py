"""Time and memory of a probed appraisal in 3-D, with straight rays and first differences.

Rays join random points on opposite faces of a cube, along all three axes. Their number grows with
the area of a face, to 100,000 at 64³. Each size runs in a process of its own, whose peak resident
memory includes the imports and the ray matrix. Times include the preconditioner and the pilot
solve, and the rest grows in proportion to the probes. Memory does not depend on them. To run
another count: ``python benchmarks/bench_appraisal_scale.py 64 256``.
"""

import json
import resource
import subprocess
import sys
import time

import numpy as np
from harness import Row

PROBES, STRENGTH = 32, 10


def appraised(cells, probes):
    import resolvex_ops as rx

    rng, rays = np.random.default_rng(0), round(100_000 * (cells / 64) ** 2)
    ends = rng.uniform(0, cells, (2, rays, 3))
    ends[:, np.arange(rays), np.arange(rays) % 3] = [[0], [cells]]
    grid = rx.Grid((cells,) * 3, 1)
    F, D = rx.RayPath(grid, *ends), STRENGTH * rx.FirstDifference(grid)
    result = rx.lsqr(F, np.ones(rays), regularizer=D, niter=0)
    start = time.perf_counter()
    appraisal = rx.appraise(result, method="probe", probes=probes, stopped=False, rng=0)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    errors = [
        np.linalg.norm(getattr(appraisal, f"{name}_error"))
        / np.linalg.norm(getattr(appraisal, name))
        for name in ("resolution", "std")
    ]
    return rays, seconds, peak / (1e9 if sys.platform == "darwin" else 1e6), *errors


def measured(cells):
    command = [sys.executable, __file__, str(cells), str(PROBES)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def rows(threads):
    if threads > 1:
        return
    measured(24)  # compiles the kernels, with those for tiles
    for cells in (32, 64):
        rays, seconds, peak, resolution, std = measured(cells)
        work = f"{cells}³ cells, {rays:,} rays, {PROBES} probes"
        note = f"reported errors: resolution {resolution:.0%}, std {std:.0%}"
        yield Row(work, "", seconds, None, note=note)
    yield Row(f"Peak memory, {work}", "The allowance", peak, 4, must=1, unit="GB")


if __name__ == "__main__":
    print(json.dumps(appraised(*map(int, sys.argv[1:]))))
