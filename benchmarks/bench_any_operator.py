"""Default appraisals of PyLops' own operators, against the time of their solves.

Five problems have about the sizes, regularizers and step counts of PyLops' tutorials, with models
made here. The sixth is a small deblurring. Each is stopped early by our ``lsqr``. Errors are
against a run of 64 probes with another seed, and so include that run's own.
"""

import numpy as np
import pylops
import scipy.ndimage
from harness import Row, race, seconds
from pylops.utils.wavelets import ricker

import resolvex_ops as rx

DT = 0.004


def wavelet(frequency, samples):
    return ricker(DT * np.arange(samples), frequency)[0]


def beds(rng, samples, traces):
    """Folded layers about a background of zero, time first."""
    log = np.cumsum(rng.laplace(size=2 * samples) * (rng.random(2 * samples) < 0.1)) / 20
    log -= scipy.ndimage.gaussian_filter1d(log, 30)
    folds = (20 + 15 * np.sin(np.arange(traces) / 30)).astype(int)
    return log[np.arange(samples)[:, None] + folds]


def post_stack(rng, traces=267):
    model = beds(rng, 550, traces)
    F = pylops.avo.poststack.PoststackLinearModelling(wavelet(20, 21) / 2, 550, traces)
    return F, model, 0.05, {"regularizer": 50 * pylops.Laplacian(model.shape), "damp": 0.01}, 80


def pre_stack(rng, traces=134):
    model = beds(rng, 300, traces)[:, None] * np.array([1, 1, 0.7])[:, None]
    angles = np.linspace(0, 40, 21)
    F = pylops.avo.prestack.PrestackLinearModelling(wavelet(15, 21), angles, 0.5, 300, traces)
    D = 10 * pylops.Laplacian(model.shape, axes=(0, 2))
    return F, model, 0.05, {"regularizer": D, "damp": 0.01}, 20


def deblurring(rng, size=128, steps=50):
    model = 1.0 * (scipy.ndimage.gaussian_filter(rng.normal(size=(size, size)), 5) > 0)
    kernel = np.outer(np.exp(-0.1 * np.arange(-7, 8) ** 2), np.exp(-0.03 * np.arange(-12, 13) ** 2))
    F = pylops.signalprocessing.Convolve2D(model.shape, kernel / kernel.sum(), offset=(7, 12))
    return F, model, 0.01, {}, steps


def small_deblurring(rng):
    return deblurring(rng, 48, 30)


def deghosting(rng, traces=101, samples=400):
    """A wave, less its copy that has gone up 30 m to the sea's surface and back."""
    t, x = DT * np.arange(samples)[:, None], 10.0 * (np.arange(traces) - traces // 2)
    phases = [(60 * (t - np.hypot(t0, x / 2400))) ** 2 for t0 in (0.3, 0.55, 0.9, 1.2)]
    model = sum((1 - 2 * phase) * np.exp(-phase) for phase in phases)
    axes = np.fft.rfftfreq(samples, DT), np.fft.ifftshift(np.fft.fftfreq(traces, 10.0))
    shift = pylops.waveeqprocessing.PhaseShift(2400.0, 60.0, samples, *axes)
    return pylops.Identity(model.shape) - shift, model, 0.01, {}, 60


def migration(rng):
    x, z, model = 4.0 * np.arange(81), 4.0 * np.arange(60), np.zeros((81, 60))
    model[:, 30], model[:, 50] = -1, 0.5
    sources, receivers = (
        [np.linspace(40, 280, n), np.full(n, 40 / k)] for n, k in ((10, 4), (11, 2))
    )
    t, pulse = DT * np.arange(651), wavelet(20, 41)
    ends = np.array(sources), np.array(receivers)
    F = pylops.waveeqprocessing.Kirchhoff(
        z, x, t, *ends, 1000.0, pulse, 40, mode="analytic", engine="numba"
    )
    return F, model, 0.1, {}, 100


def measured(problem, **size):
    rng = np.random.default_rng(0)
    F, model, noise, options, steps = problem(rng, **size)
    data = F.matvec(model.ravel()) + noise * rng.normal(size=F.shape[0])
    # The strengths are those for data with no weights.
    options = {name: value * (1 / noise) for name, value in options.items()}

    def solve():
        return rx.lsqr(F, data, weights=1 / noise, niter=steps, **options)

    result, (solve_time,), found = solve(), race(solve, rounds=3), []
    time = seconds(lambda: found.append(rx.appraise(result, rng=0, show=False)))
    (appraisal,), words = found, [f"{time / solve_time:.0f} solves"]
    long = rx.appraise(result, probes=64, rng=1, show=False)
    for name in ("resolution", "std" if options else "noise_std"):
        values, truth = getattr(appraisal, name), getattr(long, name)
        reported = np.linalg.norm(getattr(appraisal, f"{name}_error")) / np.linalg.norm(values)
        error = np.linalg.norm(values - truth) / np.linalg.norm(truth)
        words.append(f"`{name}` off by {error:.1%} (reported {reported:.1%})")
    work = f"{problem.__name__.replace('_', ' ').capitalize()}, {model.size:,} cells, {steps} steps"
    return Row(work, "The solve itself", time, solve_time, 1 / 64, 1 / 25, note="; ".join(words))


def rows(threads):
    if threads == 1:
        problems = small_deblurring, deblurring, migration, deghosting, post_stack, pre_stack
        yield from map(measured, problems)
