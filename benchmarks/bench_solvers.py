"""What a solver costs beyond its operator: 100 steps on the 256² crosswell ray problem.

Both sides get the same operator behind a stopwatch, and the time inside it is subtracted. Ours
still keeps its history and sums both resolution diagonals. The cost of reorthogonalization is the
whole solve with it against the whole solve without.
"""

import math
import time

import numpy as np
import pylops
import scipy.sparse.linalg
from harness import Row, race, require_same, seconds

import resolvex_ops as rx

STEPS = 100


class Stopwatch(pylops.LinearOperator):
    """An operator that adds up the time spent in its products."""

    def __init__(self, operator):
        super().__init__(dtype=operator.dtype, shape=operator.shape)
        self.operator, self.inside = operator, 0.0

    def matvec(self, x):
        return self._timed(self.operator.matvec, x)

    def rmatvec(self, y):
        return self._timed(self.operator.rmatvec, y)

    def _timed(self, product, vector):
        start = time.perf_counter()
        out = product(vector)
        self.inside += time.perf_counter() - start
        return out

    def outside(self, solve):
        self.inside = 0.0
        return seconds(lambda: solve(self)) - self.inside


def rows(threads):
    from bench_rays import crosswell

    F = rx.RayPath(*crosswell(), store=True)
    rng = np.random.default_rng(0)
    data = F.matvec(1 + 0.2 * rng.normal(size=F.shape[1]))
    data *= 1 + 0.01 * rng.normal(size=data.size)

    def scipy_lsqr(Op, steps=STEPS):
        return scipy.sparse.linalg.lsqr(Op, data, atol=0, btol=0, conlim=0, iter_lim=steps)[0]

    def ours(solver, **options):
        options = {"rtol": 0, "keep_basis": False} | options
        return lambda Op, steps=STEPS: solver(Op, data, niter=steps, **options).x

    krylov = {
        "lsqr": ours(rx.lsqr),
        "cgls": ours(rx.cgls),
        "lanczos": ours(rx.lanczos),
        "modified_lsqr": ours(rx.modified_lsqr),
        "conjugate_directions, memory 1": ours(rx.conjugate_directions, memory=1),
        "gcr, memory 1": ours(rx.gcr, memory=1),
    }
    stationary = {"richardson": ours(rx.richardson), "sirt": ours(rx.sirt)}
    watch = Stopwatch(F)
    # Without reorthogonalization, rounding parts the iterates after a few steps.
    for solve in krylov.values():
        require_same(solve(watch, 6), scipy_lsqr(watch, 6), 1e-6)

    solvers = {"scipy": scipy_lsqr, **krylov, **stationary}
    best = dict.fromkeys(solvers, math.inf)
    for _ in range(2):
        for name, solve in solvers.items():
            best[name] = min(best[name], watch.outside(solve))
    work = "Time outside the operator: {}"
    for name in ("lsqr", "cgls"):
        yield Row(work.format(name), "SciPy `lsqr`", best[name], best["scipy"], 1, 1.7)
    for name in list(solvers)[3:]:
        yield Row(work.format(name), "Our `lsqr`", best[name], best["lsqr"], 0.5)

    full, kept = ours(rx.lsqr, reorthogonalize="full"), ours(rx.lsqr, keep_basis=True)
    full, kept, plain = race(lambda: full(F), lambda: kept(F), lambda: krylov["lsqr"](F), rounds=2)
    for work, time_taken, targets in [
        ("`lsqr` with full reorthogonalization", full, (1 / 1.15, 1 / 1.08)),
        ("The same, keeping the data basis too (the default)", kept, ()),
    ]:
        note = f"costs {time_taken / plain - 1:z.0%}"
        yield Row(work, "The plain solve", time_taken, plain, *targets, note=note)
