"""The errors of 32 probes against exact maps, with first differences of strength κ.

Errors are relative, in norm. The first surveys are those of the other benchmarks, and smaller ones
in 3-D. The last three try the standard errors: few stations, a hole in the coverage, and the cells
of a survey in random order, with matrices that know no grid.
"""

import sys
from pathlib import Path

import numpy as np
from harness import Row

import resolvex_ops as rx

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import problems


def surveys():
    rng = np.random.default_rng(7)

    def rays(shape, count, axes):
        ends = rng.uniform(0, shape, (2, count, len(shape)))
        along = np.arange(count) % axes
        ends[:, np.arange(count), along] = np.outer([0, 1], np.take(shape, along))
        return rx.RayPath(rx.Grid(shape, 1), *ends)

    yield "Crosswell, 6,000 cells", problems.dense().F
    yield "Cube, 16³ cells", rays((16, 16, 16), 1500, 3)
    yield "Two faces, 12 × 18 × 18 cells", rays((12, 18, 18), 1300, 1)
    yield "Sparse wells, 6,000 cells", problems.sparse().F
    grid, ends = rx.Grid((50, 60), 1), rng.uniform(0, (50, 30), (2, 1200, 2))
    yield "A sharp edge of coverage", rx.RayPath(grid, *ends)
    yield "No grid", rays((40, 60), 1200, 1)


def rows(threads):
    for name, F in surveys() if threads == 1 else ():
        D = rx.FirstDifference(F.grid)
        if name == "No grid":
            order = np.random.default_rng(0).permutation(F.shape[1])
            F, D = (each.tosparse()[:, order] for each in (F, D))
        for strength in (2, 10):
            result = rx.lsqr(F, np.ones(F.shape[0]), regularizer=strength * D, niter=0)
            exact = rx.appraise(result, method="exact", stopped=False, show=False)
            probed = rx.appraise(result, method="probe", probes=32, stopped=False, rng=0)
            for field, allowed in (("resolution", 11), ("std", 7)):
                truth = getattr(exact, field)
                miss = abs(getattr(probed, field) - truth)
                near = (miss <= 2 * getattr(probed, f"{field}_error"))[truth != 0].mean()
                work = f"{name}, κ = {strength}: `{field}`"
                if near < 0.88:
                    raise AssertionError(f"{work} has {near:.0%} within two standard errors")
                error = 100 * np.linalg.norm(miss) / np.linalg.norm(truth)
                must, note = None if name == "No grid" else 1, f"{near:.0%} within 2 s.e."
                yield Row(work, "The allowance", error, allowed, must, unit="%", note=note)
