"""The resolution map of a crosswell survey: 60 × 100 cells, 3,200 rays, first differences.

Errors are relative, in norm, against the exact map. Our time is for the whole appraisal: its
preconditioner, the resolution, both error bars and their standard errors.

The peer is Hutchinson's estimator, with one PyLops ``lsqr`` solve per probe, on one stacked CSR
matrix and with the fewest steps that leave a solve within 2%. It makes the resolution map only.
Its time per probe is measured on 24 probes. The count that matches our error is found with exact
solves, which can only favour it, and its cost is the product of the two.

At κ = 1 the peer is the first release, with the fewest probes, in steps of 16, that reach 5%. It is
also the peer of the exact routes.
"""

import functools
import itertools
import json
import sys
from pathlib import Path

import numpy as np
import pylops
import scipy.sparse
import scipy.sparse.linalg
from harness import Row, beside_one_thread, in_release, race, require_same, seconds
from pylops.optimization.basic import lsqr as pylops_lsqr

import resolvex_ops as rx

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import problems

TIMED_PROBES = 24


def error(estimate, truth):
    return np.linalg.norm(np.ravel(estimate) - truth.ravel()) / np.linalg.norm(truth)


def timed(function):
    results = []
    return seconds(lambda: results.append(function())), results[0]


def described(probed, exact):
    """Each map's error, and the share of cells within two standard errors, which is checked."""
    words = []
    for name in ("resolution", "std"):
        estimate, truth = getattr(probed, name), getattr(exact, name)
        near = abs(estimate - truth) <= 2 * getattr(probed, f"{name}_error")
        share = near[truth != 0].mean()
        if share < 0.88:
            raise AssertionError(f"{share:.0%} of {name} lies within two standard errors")
        words.append(f"{name} off by {error(estimate, truth):.1%} ({share:.0%} within 2 s.e.)")
    return "; ".join(words)


def hutchinson_errors(exact, rng):
    """The count of probes, and the error of their estimate, as the count grows."""
    total = 0
    for count in itertools.count(64, 64):
        signs = rng.choice([-1.0, 1.0], (exact.x.size, 64))
        total += (signs * exact.model_resolution.matmat(signs)).sum(axis=1)
        yield count, error(total / count, exact.resolution)


def hutchinson_solves(F, stacked, exact, rng):
    """A function that makes the timed solves, checked against exact ones, and its step count."""
    A = pylops.MatrixMult(stacked)
    signs = rng.choice([-1.0, 1.0], (TIMED_PROBES, F.shape[1]))
    expected = exact.model_resolution.matmat(signs.T).T

    def solve(probes, niter):
        padded = (np.pad(F @ probe, (0, A.shape[0] - F.shape[0])) for probe in probes)
        options = {"niter": niter, "atol": 0, "btol": 0, "calc_var": False}
        return [pylops_lsqr(A, data, **options)[0] for data in padded]

    niter = next(k for k in range(10, 999, 3) if error(solve(signs[:2], k), expected[:2]) < 0.02)
    require_same(solve(signs, niter), expected, 0.025)
    return lambda: solve(signs, niter), niter


def solved(strength):
    survey = problems.dense()
    return rx.lsqr(survey.F, survey.data, regularizer=strength * rx.FirstDifference(survey.grid))


def probed(result, **effort):
    return rx.appraise(result, method="probe", rng=0, show=False, **effort)


def rows(threads):
    if threads == 1:
        yield from strongly_smoothed()
        yield from weakly_smoothed()
        yield from exact_routes()
        return
    for strength, effort in ((10, None), (10, 256), (1, None)):
        work = f"Maps at κ = {strength}, {effort or 'default'} probes"
        run = functools.partial(probed, solved(strength), probes=effort)
        yield from beside_one_thread(work, run, rounds=2)


def weakly_smoothed():
    result = solved(1)
    exact, few = rx.appraise(result, method="exact", show=False), probed(result, accuracy=0.05)
    require_same(few.resolution, exact.resolution, 0.05)
    for probes in itertools.count(96, 16):
        theirs, resolution = in_release(__file__, "weak", probes)
        if error(resolution, exact.resolution) <= 0.05:
            break
    (ours,) = race(lambda: probed(result, accuracy=0.05), rounds=2)
    note = f"{described(few, exact)}; the release needs {probes} probes"
    yield Row("Resolution map, κ = 1, to 5%", "The release", ours, theirs, 4, 15, note=note)


def exact_routes():
    for name, work in (("local", "4,000 short rays, banded"), ("few", "800 rays, in data space")):
        (ours, mine), (theirs, released) = exact_map(name), in_release(__file__, name)
        require_same(mine, released, 1e-6)
        yield Row(f"Exact maps of 6,000 cells, {work}", "The release", ours, theirs)


def exact_map(name):
    F, grid, rng = problems.sparse().F, problems.sparse().grid, np.random.default_rng(0)
    if name == "local":
        starts = rng.uniform(2, (58, 98), (4000, 2))
        F = rx.RayPath(grid, starts, starts + rng.uniform(-2, 2, starts.shape))
    result = rx.lsqr(F, np.ones(F.shape[0]), regularizer=2 * rx.FirstDifference(grid), niter=0)
    runs = [timed(lambda: rx.appraise(result, method="exact", stopped=False)) for _ in range(2)]
    return min(time for time, _ in runs), runs[0][1].resolution.ravel().tolist()


def weak_map(probes):
    probed(solved(10), probes=16)
    time, weak = timed(functools.partial(probed, solved(1), probes=probes))
    return time, weak.resolution.ravel().tolist()


def strongly_smoothed():
    survey, rng, result = problems.dense(), np.random.default_rng(0), solved(10)
    D, F = rx.FirstDifference(survey.grid), survey.F.tosparse()
    stacked = scipy.sparse.vstack([F, 10 * D.tosparse()], format="csr")
    exact_time, exact = timed(lambda: rx.appraise(result, method="exact", show=False))
    solves, niter = hutchinson_solves(F, stacked, exact, rng)
    ours, theirs = race(lambda: probed(result), solves, rounds=3)
    per_probe, appraisal = theirs / TIMED_PROBES, probed(result)
    reached, errors = error(appraisal.resolution, exact.resolution), {}
    for count, errors[count] in hutchinson_errors(exact, rng):
        if errors[count] <= reached and count >= 256:
            break
    note = f"both within {reached:.1%}; the peer needs {count:,} probes of {niter} steps"
    work, peer = "Resolution map, κ = 10, to equal error", "Hutchinson over PyLops lsqr"
    yield Row(work, peer, ours, count * per_probe, 60, 200, note=note)

    def cost(work, time, note):
        return Row(f"Error against cost: {work}", "", time, None, note=note)

    yield cost("exact", exact_time, f"trace {exact.degrees_of_freedom:.1f}")
    yield cost(f"the default, {appraisal.probes} probes", ours, described(appraisal, exact))
    for probes in (32, 256):
        time, few = timed(functools.partial(probed, result, probes=probes))
        yield cost(f"{probes} probes", time, described(few, exact))
    for probes in (64, 256, count):
        note = f"resolution off by {errors[probes]:.1%}"
        yield cost(f"Hutchinson, {probes:,} probes", probes * per_probe, note)
    data = np.pad(survey.data, (0, D.shape[0]))
    options = {"atol": 1e-10, "btol": 1e-10, "calc_var": True}
    time, returned = timed(lambda: scipy.sparse.linalg.lsqr(stacked, data, **options))
    note = f"std off by {error(np.sqrt(returned[-1]), exact.std):.0%}"
    yield cost(f"SciPy lsqr's `var`, {returned[2]} steps", time, note)

    def effective():
        steps = rx.lsqr(survey.F, survey.data, regularizer=10 * D, niter=100)
        return steps.effective_model_resolution.diagonal()

    time, diagonal = timed(effective)
    note = f"resolution off by {error(diagonal, exact.resolution):.0%}"
    yield cost("effective resolution, 100 steps", time, note)


if __name__ == "__main__":
    name, *counts = sys.argv[1:]
    print(json.dumps(weak_map(int(*counts)) if counts else exact_map(name)))
