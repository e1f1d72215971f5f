"""Learning a prior, and choosing a strength while solving.

As a script it checks what is learned: name one of the jobs at the end of this file.
"""

import resource
import sys
import time
from unittest import mock

import numpy as np
import pylops
import scipy.fft
import scipy.sparse
from harness import Row, in_release, race

import resolvex_ops as rx


class Blur(pylops.LinearOperator):
    """A Gaussian blur of two cells with mirrored edges, which counts its products."""

    def __init__(self, n):
        waves = np.pi * np.arange(n) / n
        self.gains, self.products = np.exp(-2 * (waves[:, None] ** 2 + waves**2)), 0
        super().__init__(dtype=float, dims=(n, n), dimsd=(n, n))

    def filtered(self, image, gains):
        return scipy.fft.idctn(gains * scipy.fft.dctn(image.reshape(self.dims))).ravel()

    def _matvec(self, x):
        self.products += 1
        return self.filtered(x, self.gains)

    _rmatvec = _matvec


def hybrid():
    F, (x, z) = Blur(128), np.mgrid[:128, :128]
    truth = 1.0 * (np.hypot(x - 85, z - 45) < 24) + 0.6 * (abs(x - 35) < 16) * (abs(z - 85) < 28)
    data = F @ truth.ravel()
    noise = 0.01 * np.sqrt(np.mean(data**2))
    data += noise * np.random.default_rng(0).normal(size=data.size)
    best = min(
        np.linalg.norm(F.filtered(data, F.gains / (F.gains**2 + damp**2)) - truth.ravel())
        for damp in np.geomspace(1e-3, 1, 100)
    )
    F.products = 0
    excess = np.linalg.norm(rx.hybrid_lsqr(F, data).x - truth) / best - 1
    assert excess < 0.1
    ours, F.products = F.products, 0
    # The peer is told the noise, since its discrepancy rule is far cheaper than its GCV.
    strength = rx.choose_strength(F, data, pylops.Identity(data.size), weights=1 / noise).strength
    rx.lsqr(F, data, damp=strength * noise, rtol=1e-6, keep_basis=False)
    work, note = "Hybrid LSQR, 128² deblurring", f"{excess:.1%} above the best Tikhonov error"
    targets = F.products / 300, F.products / 150
    return Row(
        work, "`choose_strength`, then a solve", ours, F.products, *targets, "products", note
    )


def crosswell(shape, spacing):
    grid, rng, depths = rx.Grid(shape, spacing), np.random.default_rng(0), np.linspace(2, 98, 40)
    pairs = rng.permutation(1600)[:1000]
    sources, receivers = np.c_[0 * depths, depths], np.c_[0 * depths + 60, depths]
    return grid, rx.RayPath(grid, sources[pairs // 40], receivers[pairs % 40])


def surveys(grid, F):
    rng = np.random.default_rng(0)
    fields = 0.4 + rx.Matern(grid, 0.03, (25, 6)).samples(3, rng=rng)
    return [F @ field.ravel() + 0.1 * rng.normal(size=1000) for field in fields]


def exact_appraisal():
    """Print its time. This runs under the release."""
    grid, F = crosswell((60, 100), 1.0)
    times = F @ np.full(grid.size, 0.4) + np.random.default_rng(0).normal(0, 0.1, 1000)
    result = rx.lsqr(F, times, weights=10, regularizer=30 * rx.FirstDifference(grid))
    print(*race(lambda: rx.appraise(result, method="exact"), rounds=1))


def learning():
    grid, F = crosswell((60, 100), 1.0)
    data = surveys(grid, F)

    def fits():
        for times in data:
            fit = rx.fit_prior(F, times, rx.Matern(grid), weights=5, prior=0.4, fit_noise=True)
            assert abs(fit.noise_scale / 0.5 - 1) < 0.1

    (ours,), theirs = race(fits, rounds=2), in_release(__file__, "appraisal")
    work = "`fit_prior`: four parameters, 1,000 rays, 6,000 cells"
    return Row(work, "One exact appraisal of the release", ours / len(data), theirs, 1, 5)


def coverage():
    """Error bars and noise levels from learned priors, over 50 grounds that are drawn from one."""
    (grid, F), rng, covered, noise = crosswell((30, 50), 2.0), np.random.default_rng(1), [], []
    for truth in rx.Matern(grid, 0.03, (25, 6)).samples(50, rng=rng):
        times = F @ truth.ravel() + 0.1 * rng.normal(size=1000)
        fit = rx.fit_prior(F, times, rx.Matern(grid), fit_noise=True)
        result = rx.lsqr(
            F, times, weights=1 / fit.noise_scale, prior_covariance=fit.covariance, rtol=1e-8
        )
        covered.append(np.mean(abs(result.x - truth) < 2 * rx.appraise(result).std))
        noise.append(fit.noise_scale / 0.1)
    for name, each in (("Cells within two std", covered), ("Noise level over the true one", noise)):
        print(f"{name}: {np.mean(each):.1%}, from {min(each):.1%} to {max(each):.1%}")


def probed():
    """The matrix-free fit beside the exact one."""
    from resolvex_ops.core.limits import LIMITS  # which the release lacks

    grid, F = crosswell((30, 50), 2.0)
    for times in surveys(grid, F):
        for limit in (LIMITS.evidence_data, 0):
            with mock.patch.object(LIMITS, "evidence_data", limit):
                print(rx.fit_prior(F, times, rx.Matern(grid), prior=0.4, fit_noise=True))


def at_scale():
    """10⁵ noisy samples of a field of 10⁶ cells. It takes minutes, so only as a script."""
    grid, rng = rx.Grid((1000, 1000), 1.0), np.random.default_rng(0)
    cells = rng.permutation(grid.size)[:100_000]
    F = scipy.sparse.eye_array(grid.size, format="csr")[cells]
    data = F @ rx.Matern(grid, 1.0, (10, 4)).samples(1, rng=rng).ravel()
    data += 0.5 * rng.normal(size=data.size)
    start = time.process_time()
    print(rx.fit_prior(F, data, rx.Matern(grid), fit_noise=True, show=True))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print("The truth is std 1, length (10, 4) and noise 0.5.")
    print(f"It took {time.process_time() - start:.0f} s of CPU and {peak:.2f} GB.")


def rows(threads):
    yield learning()
    if threads == 1:
        yield hybrid()


if __name__ == "__main__":
    jobs = {"appraisal": exact_appraisal, "coverage": coverage, "probed": probed, "scale": at_scale}
    jobs[sys.argv[1]]()
