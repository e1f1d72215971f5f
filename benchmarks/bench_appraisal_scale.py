"""Time, memory and error of a probed appraisal in 3-D, with straight rays and first differences.

Rays join random points on opposite faces of a cube, along all three axes. Their number grows with
the area of a face, to 100,000 at 64³. Each size runs in a process of its own, whose peak resident
memory includes the imports and the ray matrix. Times include the preconditioner and the pilot.
Errors are against close solves for 128 random cells, and so are known to about a tenth.
To run another size or count: ``python benchmarks/bench_appraisal_scale.py 64 256``.
"""

import json
import resource
import sys
import time

import numpy as np
from harness import Row, in_process, in_release, seconds

import resolvex_ops as rx

STRENGTH = 10


def survey(cells):
    rng, rays = np.random.default_rng(0), round(100_000 * (cells / 64) ** 2)
    ends = rng.uniform(0, cells, (2, rays, 3))
    ends[:, np.arange(rays), np.arange(rays) % 3] = [[0], [cells]]
    grid = rx.Grid((cells,) * 3, 1)
    F = rx.RayPath(grid, *ends)
    times = F @ np.sin(np.indices(grid.shape).sum(axis=0) / 9).ravel() + rng.normal(size=rays)
    return F, times, STRENGTH * rx.FirstDifference(grid)


def spot_errors(appraisal, F, D):
    """Each column holds a cell of every octant, which are too far apart to disturb each other."""
    rng, half = np.random.default_rng(1), F.dims[0] // 2
    places = half * np.indices((2, 2, 2)).reshape(3, 8, 1) + rng.integers(half, size=(3, 8, 16))
    spots = np.ravel_multi_index(places, F.dims), np.arange(16)
    impulses = np.zeros((F.shape[1], 16))
    impulses[spots] = rng.choice([-1, 1], (8, 16))
    columns = appraisal._attached.posterior._inner.start(impulses).run(1e-3, 100)
    resolved = F.rmatmat(F.matmat(columns))
    if abs(resolved + D.rmatmat(D.matmat(columns)) - impulses)[spots].max() > 1e-3:
        raise AssertionError("the close solves did not converge")
    truths = {"resolution": resolved[spots] * impulses[spots], "std": abs(columns[spots]) ** 0.5}
    for name, truth in truths.items():
        miss = abs(getattr(appraisal, name).ravel()[spots[0]] - truth)
        near = miss <= 2 * getattr(appraisal, f"{name}_error").ravel()[spots[0]]
        yield name, (np.linalg.norm(miss) / np.linalg.norm(truth), near.mean())


def appraised(cells, probes, checks=True):
    for size in (24, cells):  # The first compiles the kernels, with those for tiles.
        F, times, D = survey(size)
        result, start = rx.lsqr(F, times, regularizer=D, niter=0), time.perf_counter()
        options = {"method": "probe", "stopped": False, "rng": 0, "show": False}
        appraisal = rx.appraise(result, probes=probes if size == cells else 16, **options)
    found = {"rays": F.shape[0], "seconds": time.perf_counter() - start}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    found["peak"] = peak / (1e9 if sys.platform == "darwin" else 1e6)
    found["reported"] = [
        np.linalg.norm(getattr(appraisal, f"{name}_error"))
        / np.linalg.norm(getattr(appraisal, name))
        for name in ("resolution", "std")
    ]

    def solve():
        S = rx.SmoothingPreconditioner(F, D)
        assert rx.lsqr(F, times, regularizer=D, preconditioner=S, rtol=1e-4).converged

    if checks:
        found |= dict(spot_errors(appraisal, F, D)) | {"solve": seconds(solve)}
    return found


def accuracy_rows(work, found, allowed):
    for (name, limit, aim), reported in zip(allowed, found["reported"], strict=True):
        error, near = found[name]
        note = f"reported {reported:.1%}; {near:.0%} within 2 s.e."
        figures = 100 * error, limit, 1, aim and limit / aim
        yield Row(f"{work}: error of `{name}`", "The allowance", *figures, "%", note)


def rows(threads):
    if threads > 1:
        return
    ours, theirs = in_process(__file__, 64, 48), in_release(__file__, 64, 32, 0)
    work = "64³ cells, 100,000 rays, 48 probes"
    note = "its reported errors: resolution {:.0%}, std {:.0%}".format(*theirs["reported"])
    yield Row(work, "The release's 32 probes", ours["seconds"], theirs["seconds"], 1, note=note)
    yield from accuracy_rows(work, ours, [("resolution", 10, 5), ("std", 4, 2)])

    ours = in_process(__file__, 100, 32)
    work, note = f"100³ cells, {ours['rays']:,} rays, 32 probes", "preconditioned, to rtol = 1e-4"
    yield Row(work, "The solve itself", ours["seconds"], ours["solve"], aim=1 / 30, note=note)
    yield from accuracy_rows(work, ours, [("resolution", 12, None), ("std", 5, None)])
    yield Row(f"{work}: peak memory", "The allowance", ours["peak"], 8, must=1, unit="GB")


if __name__ == "__main__":
    print(json.dumps(appraised(*map(int, sys.argv[1:]))))
