"""`gcr` with an asymptotic inverse against `cgls`, to the residual that `cgls` has after 15 steps.

Born has the survey and the two scatterers of Vuik, Sevink and Herman, in a velocity of
1800 + 0.6·z. The last two grids are theirs. They start at depth, where the spreading varies little
and `cgls` is at its best. Its times leave out building T_B, which the note gives.

Kirchhoff has 250 × 120 cells of 8 m in the same velocity, a 25 Hz wavelet, amplitudes, float32,
and folded random layers. Its times include building the preconditioner. The second peer is scaled
by the illumination. A step of `gcr` takes three products, and one of `cgls` two.
"""

import numpy as np
import pylops
from harness import Row, race
from pylops.utils.wavelets import ricker

import resolvex_ops as rx

STEPS = 15


def gradient(grid):
    return np.broadcast_to(1800 + 0.6 * grid.centers[1], grid.shape)


def steps_to_match(result, plain):
    """The first step whose misfit is as low as the last of ``plain``. It is an error if none is."""
    reached = result.history.misfit <= plain.history.misfit[-1]
    return int(np.flatnonzero(reached)[0])


def born(shape, top, scatterers):
    across, down = (15 * np.arange(count) for count in shape)
    grid = rx.Grid.from_centers(across - 7.5 * shape[0], top + down)
    hertz = 5 + 0.5 * np.arange(82)
    spectrum = (hertz / 25) ** 2 * np.exp(1 - (hertz / 25) ** 2)
    L = rx.Born(grid, np.linspace(-180, 180, 9), 150, hertz, gradient(grid), spectrum=spectrum)
    model = np.zeros(grid.shape)
    model[shape[0] // 2, (np.array(scatterers) - top) // 15] = 1
    data, T = L @ model, rx.BornPreconditioner(L)

    def plain():
        return rx.cgls(L, data, niter=STEPS, keep_basis=False)

    steps = steps_to_match(rx.gcr(L, data, backprojector=T, niter=STEPS), plain())
    name = f"T_B in a gradient, {shape[0]} × {shape[1]} cells from {top} m down"
    yield Row(f"Steps, {name}", "`cgls`", steps, STEPS, STEPS / 5, STEPS / 3, unit="steps")
    times = race(lambda: rx.gcr(L, data, backprojector=T, niter=steps), plain)
    note = f"T_B is built in {1000 * race(lambda: rx.BornPreconditioner(L), rounds=2)[0]:.0f} ms"
    yield Row(f"Time, {name}", "`cgls`", *times, note=note)


def kirchhoff(name, shots, offsets):
    grid, t = rx.Grid((250, 120), 8.0), 0.004 * np.arange(320)
    x, offset = (each.ravel() for each in np.meshgrid(shots, offsets, indexing="ij"))
    ends = [np.column_stack([each, 0 * each]) for each in (x, x + offset)]
    wavelet = ricker(t[:17], f0=25)[0]
    F = rx.Kirchhoff(grid, *ends, t, gradient(grid), wavelet=wavelet, amplitude=True, dtype="f4")
    across, down = np.indices(grid.shape)
    layers = np.random.default_rng(0).normal(size=160)
    model = np.interp(down + 20 + 15 * np.sin(across / 40), np.arange(160), layers) * (down > 15)
    data = F @ model.astype("f4")

    def plain():
        return rx.cgls(F, data, niter=STEPS, keep_basis=False)

    def ours(steps):
        return rx.gcr(F, data, backprojector=rx.KirchhoffPreconditioner(F), niter=steps)

    def scaled(steps):
        light = F.normal_diagonal()
        S = pylops.Diagonal(1 / (light + 0.1 * np.median(light)), dtype="f4")
        return rx.cgls(F, data, preconditioner=S, niter=steps, keep_basis=False)

    goal = plain()
    k, theirs = steps_to_match(ours(6), goal), steps_to_match(scaled(STEPS), goal)
    times = race(lambda: ours(k), plain, lambda: scaled(theirs), rounds=3)
    work = f"Time, `KirchhoffPreconditioner`, {name}"
    yield Row(work, "`cgls`", times[0], times[1], note=f"steps: {k} and {STEPS}")
    yield Row("The same", "Scaled `cgls`", times[0], times[2], note=f"steps: {k} and {theirs}")


def rows(threads):
    yield from born((50, 70), 15, [450, 900])
    yield from born((100, 100), 150, [600, 1350])
    yield from born((50, 50), 300, [450, 900])
    yield from kirchhoff("one offset, 225 traces", np.arange(0, 1800, 8), [200])
    yield from kirchhoff("20 shots of 48 traces", np.arange(0, 1217, 64), 16 * np.arange(1, 49))
