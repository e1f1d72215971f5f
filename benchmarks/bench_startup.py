"""The first product of each operator in a new process: compiled afresh, and then from the cache.

Imports are left out. Every other benchmark leaves compilation out, and this one reports it.
"""

import os
import subprocess
import sys
import tempfile

from harness import Row

SET_UP = """
import time
import numpy as np
import resolvex_ops as rx

grid, left, right = rx.Grid((40, 40), 10, (0, 10)), [(0, 55), (0, 95)], [(400, 305), (400, 25)]
rx.RayPath, rx.lsqr, rx.traveltimes, rx.Kirchhoff, rx.Born
def both(F):
    F.rmatvec(F.matvec(np.ones(F.shape[1])))
def timed(call):
    start = time.perf_counter()
    call()
    print(time.perf_counter() - start)
"""
CALLS = {
    "`RayPath`": "both(rx.RayPath(grid, left, right))",
    "`lsqr`": "rx.lsqr(np.diag(np.arange(1.0, 9)), np.ones(8))",
    "`traveltimes`": "rx.traveltimes(grid, 1000 + np.indices(grid.shape)[1], left)",
    "`Kirchhoff`": "both(rx.Kirchhoff(grid, left, right, 0.004 * np.arange(200), 2000))",
    "`Born`": "both(rx.Born(grid, [0, 100], 50, [10, 20], 2000))",
}


def rows(threads):
    if threads > 1:
        return
    script = SET_UP + "".join(f"timed(lambda: {call})\n" for call in CALLS.values())
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        cold, warm = (
            map(
                float,
                subprocess.check_output([sys.executable, "-c", script], env=environment).split(),
            )
            for _ in range(2)
        )
    for name, compiling, cached in zip(CALLS, cold, warm, strict=True):
        note = f"{compiling:.1f} s when it must compile"
        yield Row(f"First call of {name}", "The limit", cached, 1.0, must=1, note=note)
