"""The `std` map of the crosswell survey under a Matérn prior, beside pygeoinf.

There are 60 × 100 cells and 3,200 rays with errors of 1%. The prior is exponential, with a length
of 15 cells. pygeoinf is given our products with F and C, and our prior samples. It takes the
quickest of its routes: samples by a Cholesky factor in data space, samples by CG, or the diagonal
of the covariance. Each is timed on a few samples or cells. Its sampling error is 1/√(2·count),
which gives the count that matches ours. Our time is for all four maps.
"""

import importlib.util
import sys
from pathlib import Path

import numpy as np
from harness import Row, require_same, seconds

import resolvex_ops as rx

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import problems

NOISE, TIMED = 0.13, 16


def peer_costs(F, C, data, exact):
    """The seconds that pygeoinf takes to reach a given error."""
    import pygeoinf as inf

    rng, (rays, cells) = np.random.default_rng(0), map(inf.EuclideanSpace, F.shape)

    def draws():
        while True:
            yield from C.samples(TIMED, rng=rng).reshape(TIMED, -1)

    prior = inf.GaussianMeasure(
        covariance=inf.LinearOperator.self_adjoint(cells, C.matvec), sample=draws().__next__
    )
    problem = inf.LinearForwardProblem(
        inf.LinearOperator(cells, rays, F.matvec, adjoint_mapping=F.rmatvec),
        data_error_measure=inf.GaussianMeasure.from_standard_deviation(rays, NOISE),
    )
    inversion, routes, made = inf.LinearBayesianInversion(problem, prior), [], []
    # A looser tolerance leaves the samples too wide.
    for solver in (inf.CGSolver(rtol=3e-3), inf.CholeskySolver()):
        set_up = seconds(lambda s=solver: made.append(inversion.model_posterior_measure(data, s)))
        samples = []
        each = seconds(lambda s=samples: s.extend(made[-1].samples(TIMED))) / TIMED
        if not routes:  # Its own mean is too rough to scatter about.
            centre = inversion.model_posterior_measure(data, inf.CGSolver(rtol=1e-4)).expectation
        require_same(np.sqrt(np.mean((samples - centre) ** 2, axis=0)), exact.std, 0.3)
        routes.append((set_up, each))
    spots, variances = rng.integers(F.shape[1], size=TIMED), []
    columns = (made[-1].covariance(cells.basis_vector(i))[i] for i in spots)
    whole = set_up + seconds(lambda: variances.extend(columns)) / TIMED * F.shape[1]
    require_same(np.sqrt(variances), exact.std.ravel()[spots], 1e-4)
    return lambda error: min(whole, *(first + each / (2 * error**2) for first, each in routes))


def rows(threads):
    if threads > 1:
        return
    survey, found = problems.dense(), []
    C, data = rx.Matern(survey.grid, 0.012, 15.0), survey.data - survey.F @ np.full(6000, 0.2)
    result = rx.lsqr(survey.F, data, weights=1 / NOISE, prior_covariance=C)
    rx.appraise(result, method="probe", probes=16, rng=0, show=False)
    settings = {"exact": {}, "probed": {"method": "probe", "rng": 0}}
    times = [
        seconds(lambda o=options: found.append(rx.appraise(result, show=False, **o)))
        for options in settings.values()
    ]
    exact = found[0]
    cost = importlib.util.find_spec("pygeoinf") and peer_costs(survey.F, C, data, exact)
    for name, time, appraisal in zip(settings, times, found, strict=True):
        error = np.linalg.norm(appraisal.std - exact.std) / np.linalg.norm(exact.std)
        work, theirs = f"`std` under a Matérn prior, {name}", cost and cost(max(error, 1e-9))
        note = f"both within {error:.1%}, by {appraisal.probes} of our probes" if error else ""
        yield Row(work, "pygeoinf", time, theirs, 10, 50, note=note)
