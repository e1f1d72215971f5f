"""Checks that run on every rank, against one process with all rows and against dense algebra."""

import json
import sys
import tracemalloc
import warnings

import numpy as np
import pylops
import pylops_mpi
import pytest
from mpi4py import MPI
from reflection_surveys import T, flat_reflector, line, spread

import resolvex_ops as rx
from resolvex_ops.mpi import Distributed, split_by_shot

WORLD = MPI.COMM_WORLD
RANK, RANKS = WORLD.rank, WORLD.size
KRYLOV = rx.lsqr, rx.cgls, rx.lanczos, rx.modified_lsqr, rx.conjugate_directions, rx.gcr

GRID = rx.Grid((6, 7), 1.0)
SOURCES, RECEIVERS = spread(
    [(0, z) for z in np.linspace(0.3, 6.8, 9)], [(6, z) for z in np.linspace(0.1, 6.6, 8)]
)
WHOLE, D = rx.RayPath(GRID, SOURCES, RECEIVERS), 2 * rx.FirstDifference(GRID)
rng = np.random.default_rng(0)
DATA = WHOLE.matvec(1 + rng.random(GRID.size)) + 0.1 * rng.normal(size=len(SOURCES))
WEIGHTS = rng.uniform(1, 4, len(DATA))
WEIGHTS[5] = 0


def same(ours, theirs, tolerance=1e-8):
    assert np.shape(ours) == np.shape(theirs)
    scale = np.abs(theirs).max(initial=0)
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * scale)


def agreed(values):
    assert all(np.array_equal(values, other) for other in WORLD.allgather(values))


def rays(rows, comm=None):
    local = rx.RayPath(GRID, SOURCES[rows], RECEIVERS[rows]) if len(rows) else None
    return Distributed(local, comm=comm)


def solvers_match_one_process(rows):
    F = rays(rows)
    for needs_every_row in (
        lambda: rx.choose_strength(F, DATA[rows], D),
        lambda: rx.fit_prior(F, DATA[rows], None),
        lambda: rx.least_absolute(F, DATA[rows]),
        lambda: rx.damped_inverse(F, 1),
        lambda: rx.moore_penrose(F, F.H),
        lambda: rx.sola(F, [(3, 3)], 1, damp=1),
    ):
        with pytest.raises(rx.InputError, match="run this on one process"):
            needs_every_row()
    for solver in (*KRYLOV, rx.richardson, rx.sirt):
        options = {"damp": 0.3, "prior": 1.5, "niter": 6}
        options |= {} if solver is rx.sirt else {"regularizer": D}
        ours = solver(F, DATA[rows], weights=WEIGHTS[rows], **options)
        alone = solver(WHOLE, DATA, weights=WEIGHTS, **options)
        agreed(ours.x)
        same(ours.x, alone.x)
        same(ours.history.misfit, alone.history.misfit)
        same(ours.history.penalty, alone.history.penalty)
        same(*(each.effective_model_resolution.diagonal() for each in (ours, alone)))
        same(ours.effective_inverse @ DATA[rows], alone.effective_inverse @ DATA)
        predicted = alone.effective_data_resolution @ DATA
        same(ours.effective_data_resolution @ DATA[rows], predicted[rows])
        if solver in KRYLOV:
            importance = alone.effective_data_resolution.diagonal()
            same(ours.effective_data_resolution.diagonal(), importance[rows])
    with pytest.raises(rx.InputError, match="all rows in sequence"):
        rx.art(F, DATA[rows])


def solution_and_appraisal_match_dense_algebra(rows):
    B, L = WEIGHTS[:, None] * WHOLE.todense(), D.todense()
    covariance = np.linalg.inv(B.T @ B + L.T @ L)
    resolution = (covariance @ B.T @ B).diagonal().reshape(GRID.shape)
    std = np.sqrt(covariance.diagonal()).reshape(GRID.shape)
    F, options = rays(rows), {"weights": WEIGHTS[rows], "regularizer": D}
    same(F.normal_diagonal(WEIGHTS[rows]), (B * B).sum(axis=0))
    same(F.todense(), WHOLE.todense()[rows])
    assert F.grid == GRID
    S = rx.SmoothingPreconditioner(F, **options)
    result = rx.lsqr(F, DATA[rows], preconditioner=S, **options)
    assert result.converged
    same(result.x.ravel(), covariance @ B.T @ (WEIGHTS * DATA))

    exact = rx.appraise(result, method="exact")
    same(exact.resolution, resolution)
    same(exact.std, std)
    same(exact.data_importance, (B @ covariance @ B.T).diagonal()[rows])
    probed = rx.appraise(result, method="probe", probes=64)
    agreed(probed.std)
    same(probed.resolution, resolution, 0.02)
    assert np.abs(probed.std / std - 1).mean() < 0.2

    stopped = rx.lsqr(F, DATA[rows], weights=WEIGHTS[rows], niter=3)
    with pytest.raises(rx.InputError, match="method='probe'"):
        rx.appraise(stopped, method="exact", stopped=True)
    alone = rx.lsqr(WHOLE, DATA, weights=WEIGHTS, niter=3)
    probed = rx.appraise(stopped, method="probe", probes=128, stopped=True, rng=0)
    same(probed.resolution, rx.appraise(alone, method="exact", stopped=True).resolution, 0.01)


def a_covariance_gives_the_dense_posterior(rows):
    B, C = WEIGHTS[:, None] * WHOLE.todense(), rx.Matern(GRID, 0.3, (3, 1.5))
    covariance = np.linalg.inv(B.T @ B + np.linalg.inv(C.todense()))
    expected = 1.5 + covariance @ B.T @ (WEIGHTS * DATA - 1.5 * B.sum(axis=1))
    F, options = rays(rows), {"prior": 1.5, "prior_covariance": C}
    for solver in (rx.lanczos, rx.cgls, rx.lsqr):
        result = solver(F, DATA[rows], weights=WEIGHTS[rows], **options)
        same(result.x.ravel(), expected, 1e-7)
    for method, tolerance in (("exact", 1e-7), ("probe", 0.2)):
        appraisal = rx.appraise(result, method=method, probes=64)
        agreed(appraisal.std)
        same(appraisal.std.ravel(), np.sqrt(covariance.diagonal()), tolerance)
        same(appraisal.resolution.ravel(), (covariance @ B.T @ B).diagonal(), tolerance)
    options["rule"] = "discrepancy"
    ours = rx.hybrid_lsqr(F, DATA[rows], weights=4 * WEIGHTS[rows], **options)
    same(ours.x, rx.hybrid_lsqr(WHOLE, DATA, weights=4 * WEIGHTS, **options).x, 1e-5)
    agreed(rx.hybrid_lsqr(F, DATA[rows], weights=WEIGHTS[rows], regularizer=D).x)


def an_operator_without_a_diagonal_is_preconditioned_alike(rows):
    matrix = WHOLE.todense()[rows]
    local = pylops.FunctionOperator(matrix.dot, matrix.T.dot, *matrix.shape) if len(rows) else None
    S = rx.SmoothingPreconditioner(Distributed(local), D, grid=GRID)
    agreed(S.matvec(np.arange(GRID.size, dtype=float)))


def complex_and_single_precision(rows):
    rng = np.random.default_rng(1)
    matrix = rng.normal(size=(len(DATA), 9)) + 1j * rng.normal(size=(len(DATA), 9))
    data = DATA + 1j * DATA[::-1]
    for real_model in (False, True):
        ours = rx.lsqr(Distributed(matrix[rows]), data[rows], real_model=real_model)
        same(ours.x, rx.lsqr(matrix, data, real_model=real_model).x)
    single, data = matrix.real.astype(np.float32), DATA.astype(np.float32)
    ours = rx.cgls(Distributed(single[rows]), data[rows])
    assert ours.x.dtype == np.float32
    same(ours.x, np.linalg.lstsq(matrix.real, DATA)[0], 1e-4)


class Counting:
    """A communicator that counts whatever is asked of it."""

    calls = 0

    def __getattr__(self, name):
        self.calls += 1
        return getattr(WORLD, name)


def a_step_takes_three_collectives(rows):
    comm = Counting()
    F = rays(rows, comm)
    for solver in (rx.lsqr, rx.cgls):
        counts = []

        def count_and_stop_on_one_rank(_, counts=counts):
            counts.append(comm.calls)
            return RANK == RANKS - 1 and len(counts) == 9

        result = solver(F, DATA[rows], regularizer=D, callbacks=count_and_stop_on_one_rank)
        assert set(np.diff(counts)) <= {1, 2, 3}
        assert result.stop == rx.Stop.CALLBACK
        agreed(result.niter)
        same(result.x, solver(WHOLE, DATA, regularizer=D, niter=9).x)


def a_pylops_mpi_stack_is_accepted():
    # Blocks of uneven sizes, and data that pylops-mpi has cut evenly instead.
    blocks = np.split(np.arange(len(DATA)), [5, 20, 31, 60])
    mine = [blocks[k] for k in np.array_split(np.arange(5), RANKS)[RANK]]
    parts = [rx.RayPath(GRID, SOURCES[block], RECEIVERS[block]) for block in mine]
    stack = pylops_mpi.MPIVStack(parts)
    data, weights = map(pylops_mpi.DistributedArray.to_dist, (DATA, WEIGHTS))
    x0 = np.linspace(1, 2, GRID.size)
    start = pylops_mpi.DistributedArray.to_dist(x0, partition=pylops_mpi.Partition.BROADCAST)
    for solver in (rx.lsqr, rx.gcr):
        ours = solver(stack, data, weights=weights, x0=start, regularizer=D, niter=5)
        same(ours.x, solver(WHOLE, DATA, weights=WEIGHTS, x0=x0, regularizer=D, niter=5).x)
    theirs = pylops_mpi.cgls(stack, stack @ start, x0=start.zeros_like(), niter=4, tol=0)[0]
    same(rx.cgls(stack, stack @ start, niter=4).x.ravel(), theirs.local_array)
    if RANKS > 1:
        by_columns = pylops_mpi.DistributedArray.to_dist(DATA.reshape(1, -1), axis=1)
        with pytest.raises(rx.InputError, match="cut along axis 1"):
            rx.lsqr(stack, by_columns)
    with pytest.raises(TypeError, match="only MPIVStack"):
        rx.lsqr(pylops_mpi.MPIBlockDiag(parts), data)


def mistakes_are_refused_on_every_rank(rows):
    F = rays(rows)
    for hidden in (2 * F, F @ pylops.Identity(GRID.size), pylops.VStack([F, D])):
        with pytest.raises(rx.InputError, match="before Distributed"):
            rx.lsqr(hidden, DATA[rows])
    assert rx.lsqr(F.H @ F, np.ones(GRID.size), niter=2).niter == 2
    with pytest.raises(rx.InputError, match="already spread"):
        Distributed(F)
    with pytest.raises(rx.InputError, match="whole of it"):
        rx.lsqr(F, DATA[rows], regularizer=F)
    with pytest.raises(rx.InputError, match="no rows on any rank"):
        Distributed(None)
    with pytest.raises(rx.InputError, match="regularizer="):
        rx.lsqr(Distributed(np.ones((5, 2))), np.ones(5), data_rows=3)
    if RANKS > 1:
        with pytest.raises(rx.InputError, match="columns 2 on rank 0, but 3 on rank 1"):
            Distributed(np.ones((2, 2 + RANK)))
        with pytest.raises(rx.InputError, match="grid"):
            Distributed(rx.RayPath(rx.Grid(GRID.shape, 1.0 + RANK), SOURCES, RECEIVERS))
        with pytest.raises(rx.InputError, match="float64 on rank 0, but float32 on rank 1"):
            rx.lsqr(Distributed(np.eye(2, dtype="f")), np.ones(2, "f" if RANK else "d"))


def migration_matches_one_process():
    grid = rx.Grid((20, 10), 50, (-100, 0))
    velocity = 1900 + 0.5 * np.broadcast_to(grid.centers[1], grid.shape)
    flat = flat_reflector(*line())
    data = flat.data.astype(float)
    data[-3] = 0
    for rows in (slice(None, None, 2), [100, 150]):  # two traces leave a third rank with none
        traces = rx.Traces(data[rows], T, flat.sources[rows], flat.receivers[rows])
        options = {"cell": 10, "depth": 450, "niter": 4}
        ours = rx.migration(traces, velocity, grid, comm=WORLD, **options)
        alone = rx.migration(traces, velocity, grid, **options)
        for name in ("images", "migrated", "illumination", "effective_resolution", "residuals"):
            same(getattr(ours, name), getattr(alone, name))
        same(ours._run.gather[1:], alone._run.gather[1:])
        same(ours.operator @ ours.image, (alone.operator @ alone.image)[ours.used])
        assert ours.notes == alone.notes
    data[40] += 50 * np.sin(30 * T)
    noisy = rx.Traces(data[::2], T, flat.sources[::2], flat.receivers[::2])
    default = {"cell": (20, 10), "depth": 450, "gathers": 3}
    ours, alone = (rx.migration(noisy, velocity, grid, comm=c, **default) for c in (WORLD, None))
    for name in ("images", "held_out", "gathers"):
        same(getattr(ours, name), getattr(alone, name))
    same(*(each.point_spread([(400, 200)]) for each in (ours, alone)))
    assert ours.notes == alone.notes
    assert "trace 21 " in ours.notes[1]
    appraised = rx.migration(traces, 2000, comm=WORLD, appraise=True, probes=16, **options)
    agreed(appraised.noise_std)
    assert appraised.resolution.sum() > 1


def peak_bytes(path):
    """The most that any rank holds while migrating a file."""
    tracemalloc.start()
    rx.migration(path, 2000, cell=10, depth=330, niter=2, wavelet=20, comm=WORLD)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return max(WORLD.allgather(peak))


if __name__ == "__main__":
    warnings.simplefilter("error", rx.ResolvexWarning)
    warnings.simplefilter("error", RuntimeWarning)
    shares = [split_by_shot(SOURCES)]
    if RANKS == 3:  # Rank 0 has no rays, and rank 2 has few.
        shares.append(np.split(np.arange(len(DATA)), [0, len(DATA) - 2])[RANK])
    for rows in shares:
        solvers_match_one_process(rows)
        solution_and_appraisal_match_dense_algebra(rows)
        a_covariance_gives_the_dense_posterior(rows)
        an_operator_without_a_diagonal_is_preconditioned_alike(rows)
        complex_and_single_precision(rows)
        a_step_takes_three_collectives(rows)
    a_pylops_mpi_stack_is_accepted()
    mistakes_are_refused_on_every_rank(rows)
    migration_matches_one_process()
    few, many = sys.argv[1:]
    rx.migration(few, 2000, cell=10, depth=330, niter=1, comm=WORLD)  # loads the kernels
    growth = peak_bytes(many) - peak_bytes(few)
    if not RANK:
        print(json.dumps({"ranks": RANKS, "growth": growth}))
