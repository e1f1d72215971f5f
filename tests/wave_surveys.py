"""Reflection surveys from the wave equation over known models, for tests and benchmarks."""

from typing import NamedTuple

import numpy as np
import scipy.ndimage

import resolvex_ops as rx


class Survey(NamedTuple):
    traces: rx.Traces
    velocity: np.ndarray  # smoothed, to migrate in
    grid: rx.Grid
    reflectivity: np.ndarray  # in the band of the source

    def migration(self, factor=1.0, **options):
        return rx.migration(
            self.traces, factor * self.velocity, self.grid, grid=self.grid, **options
        )

    def likeness(self, image):
        return np.corrcoef(image.ravel(), self.reflectivity.ravel())[0, 1]

    def plain_likeness(self, result):
        """That of plain migration, under whichever gain suits it best."""
        lit = result.illumination
        by_depth = np.maximum.accumulate(lit.max(axis=0)[::-1])[::-1] / 2 + 1e-6
        floors = (0.01, 0.1, 100, by_depth)
        return max(self.likeness(result.migrated / (lit + floor)) for floor in floors)


def shoot(model, cell, frequency, *, seconds, shots, offsets, noise=0.1):
    """A receiver on every third cell, with white noise, and the direct wave taken out."""
    grid, interval = rx.Grid(model.shape, cell), 0.008 if frequency < 10 else 0.004
    places = np.linspace(0.05, 0.95, shots) * grid.edges[0][-1]
    pairs = np.array([(s, r) for s in places for r in grid.centers[0][::3]])
    pairs = pairs[(offsets[0] <= np.diff(pairs)[:, 0]) & (np.diff(pairs)[:, 0] <= offsets[1])]
    ends = [np.column_stack([x, np.full(len(x), cell / 2)]) for x in pairs.T]
    t, top = np.arange(0, seconds, interval), np.broadcast_to(model[:, :1], model.shape)
    data = rx.shot_records(grid, model, *ends, t, frequency, background=top).data
    data += noise * data.std() * np.random.default_rng(0).standard_normal(data.shape, np.float32)
    smooth = 1 / scipy.ndimage.gaussian_filter(1 / model, 4, mode="nearest")

    # A pass band that holds 95% of a Ricker wavelet's energy, at the mean velocity.
    ratios = np.fft.rfftfreq(1024, cell) * smooth.mean() / 2 / frequency
    spectrum = np.fft.rfft(np.gradient(np.log(model), axis=1) / 2, 1024)
    passed = np.fft.irfft(spectrum * np.interp(ratios, [0.2, 0.45, 1.7, 2.4], [0, 1, 1, 0]))
    traces = rx.Traces(data, t, *ends, length_unit="m")
    return Survey(traces, smooth, grid, passed[:, : model.shape[1]])


def _step(distance):
    return (1 + np.tanh(distance / 6)) / 2


def marmousi(field_data, columns=slice(110, 310), shots=24):
    model = np.loadtxt(field_data / "models" / "marmhard.dat.gz").reshape(384, 122)[columns]
    return shoot(model, 24, 7, seconds=3, shots=shots, offsets=(-2300, 2300))


def salt(shots=14):
    """A salt pillow under sediments that arch over it."""
    x, z = np.meshgrid(*rx.Grid((200, 110), 12.5).centers, indexing="ij")
    lift = 260 * np.exp(-(((x - 1250) / 600) ** 2))
    tops = [240 + 0.01 * x, 470 - 0.4 * lift, 760 - lift + 0.03 * x, 1080 + 0.02 * x, 1280]
    model = 1800 + 0.25 * z + 220 * sum(_step(z - top) for top in tops)
    radius = np.hypot((x - 1250) / 520, (z - 830 + 0.35 * lift) / 150)
    model += (4400 - model) * _step(150 * (1 - radius))
    return shoot(model, 12.5, 12, seconds=1.6, shots=shots, offsets=(-1200, 1200))


def thrust(shots=14):
    """Thin random beds, folded and cut by a thrust, under a streamer. Nothing was tuned on it."""
    rng = np.random.default_rng(7)
    x, z = np.meshgrid(*rx.Grid((200, 100), 12.5).centers, indexing="ij")
    throw = 90 * _step(x - 1900 + 1.2 * z)
    age = z + (70 * np.sin(x / 330) - throw) * np.minimum(z / 500, 1)
    tops = 220 + np.cumsum(rng.uniform(25, 110, 16))
    beds = np.diff(rng.normal(0, 170, 16), prepend=0)
    model = 1750 + 0.9 * np.maximum(age - 150, 0)
    model += sum(jump * _step(age - top) for jump, top in zip(beds, tops, strict=True))
    return shoot(model, 12.5, 12, seconds=1.6, shots=shots, offsets=(-1400, -50), noise=0.3)


def layers(shots=10):
    """Three gently dipping interfaces."""
    x, z = np.meshgrid(*rx.Grid((140, 80), 12.5).centers, indexing="ij")
    tops = {150: 380 + 0.02 * x, -120: 590 + 0 * x, 250: 830 - 0.03 * x}
    model = 2000 + sum(jump * _step(z - top) for jump, top in tops.items())
    return shoot(model, 12.5, 15, seconds=1.2, shots=shots, offsets=(-1000, 1000))
