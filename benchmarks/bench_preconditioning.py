"""Time to a 1% model error, with the preconditioner's set-up included.

The error is the distance from the converged model, over that of the starting model. Each solver
first runs with a callback that finds how many steps it needs, and is then timed on just that many,
with no callback and no stored basis. The converged model is checked by its gradient, which SciPy
computes from the sparse matrices.

2-D: 800 crosswell rays on 60 x 100 cells, second differences of strength 10. PyLops' `lsqr` gets
the faster of our operators and one SciPy CSR matrix, made before the timing, and skips its variance
estimate. A lateral tilt is seen by neither rays nor regularizer, and both solvers leave it at 0.

3-D: 100,000 rays between opposite faces of 64³ cells, beside our own `lsqr` without a
preconditioner, each timed once. Second differences of strength 100 give a smooth model; at 10 it is
mostly noise, and the plain solve is short. Memory is the peak of the whole process.
"""

import resource
import sys
import warnings
from pathlib import Path

import numpy as np
import pylops
import scipy.sparse
from bench_rays import cube
from harness import Row, race, require_same, seconds
from pylops.optimization.basic import lsqr as pylops_lsqr

import resolvex_ops as rx

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
import problems

START = 1 / 4.6
ERROR = 0.01


class Job:
    """The update to a uniform starting model."""

    def __init__(self, F, data, difference, strength, rtol=1e-9):
        self.F, self.L = F, strength * difference
        self.residual = data - F.matvec(np.full(F.shape[1], START))
        self.answer = self.solve(self.preconditioner(), rtol=rtol).x.ravel()
        self.matrices = M, D = F.tosparse(), strength * difference.tosparse()
        require_same(
            M.T @ (M @ self.answer) + D.T @ (D @ self.answer), M.T @ self.residual, 10 * rtol
        )

    def preconditioner(self):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*null space", rx.ResolvexWarning)
            return rx.SmoothingPreconditioner(self.F, self.L)

    def solve(self, S, **options):
        return rx.lsqr(
            self.F, self.residual, regularizer=self.L, preconditioner=S, keep_basis=False, **options
        )

    def is_close(self, x):
        return bool(np.linalg.norm(x.ravel() - self.answer) <= ERROR * np.linalg.norm(self.answer))

    def ours(self, preconditioned):
        """A function that does the whole job, and its steps."""
        make = self.preconditioner if preconditioned else lambda: None
        steps = self.solve(make(), callbacks=self.is_close).niter
        return lambda: require_same(self.solve(make(), niter=steps).x, self.answer, ERROR), steps

    def theirs(self, A):
        """The same for PyLops."""
        rhs, close = np.pad(self.residual, (0, self.L.shape[0])), []
        options = {"atol": 0, "btol": 0, "conlim": 0, "calc_var": False}
        pylops_lsqr(
            A, rhs, niter=2000, callback=lambda x: close.append(self.is_close(x)), **options
        )
        steps = close.index(True) + 1

        def run():
            require_same(pylops_lsqr(A, rhs, niter=steps, **options)[0], self.answer, ERROR)

        return run, steps


def crosswell_row():
    survey = problems.sparse()
    job = Job(survey.F, survey.data, rx.SecondDifference(survey.grid), 10)
    matrix = pylops.MatrixMult(scipy.sparse.vstack(job.matrices, format="csr"))
    contenders = [job.ours(True), job.theirs(matrix), job.theirs(pylops.VStack([job.F, job.L]))]
    runs, steps = zip(*contenders, strict=True)
    ours, *theirs, setup = race(*runs, job.preconditioner)
    note = f"{steps[0]} steps against {steps[1]}; set-up is {setup / ours:.0%} of ours"
    work = "Time to a 1% model error, 60 × 100, second differences"
    return Row(work, "PyLops `lsqr`", ours, min(theirs), 3, 20, note=note)


def cube_rows():
    grid, sources, receivers = cube()
    F = rx.RayPath(grid, sources, receivers)
    x, y, z = np.meshgrid(*grid.centers, indexing="ij")
    data = F.matvec(1 / (5 + 0.4 * np.sin(z / 8 + x / 30) * np.cos(y / 10)).ravel())
    data *= 1 + 0.01 * np.random.default_rng(0).normal(size=data.size)
    for strength in (100, 10):
        job = Job(F, data, rx.SecondDifference(grid), strength, rtol=1e-7)
        (fast, few), (plain, many) = job.ours(True), job.ours(False)
        ours, theirs, setup = (seconds(run) for run in (fast, plain, job.preconditioner))
        note = f"{few} steps against {many}; set-up is {setup / ours:.0%} of ours"
        work = f"Time to a 1% model error, 64³, strength {strength}"
        yield Row(work, "Our plain `lsqr`", ours, theirs, 1, note=note)
    per_gigabyte = 1e9 if sys.platform == "darwin" else 1e9 / 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / per_gigabyte
    yield Row("Peak memory, 64³", "The limit", peak, 4, 1, unit="GB")


def rows(threads):
    yield crosswell_row()
    yield from cube_rows()
