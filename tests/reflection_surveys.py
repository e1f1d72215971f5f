"""Noisy, irregular reflection surveys over known models, for the tests of migration."""

from typing import NamedTuple

import numpy as np
import scipy.ndimage
import segyio

import resolvex_ops as rx


class Case(NamedTuple):
    traces: rx.Traces
    velocity: np.ndarray  # smoothed, on `grid`
    grid: rx.Grid
    reflectivity: np.ndarray  # on cells half as wide and tall as those of `grid`

    def truth(self):
        """The reflectivity on ``grid``."""
        nx, nz = self.grid.shape
        return self.reflectivity.reshape(nx, 2, nz, 2).mean(axis=(1, 3))


def ricker(frequency, interval):
    half = round(1.3 / frequency / interval)
    square = (np.pi * frequency * interval * np.arange(-half, half + 1)) ** 2
    return (1 - 2 * square) * np.exp(-square)


def shoot(model, fine, *, shots, spread, frequency, t, gap, noise=0.3):
    """A moving spread with jittered shots, 30% of its traces missing and no station in ``gap``.

    The traces are modelled on ``fine``, which has four times the cells of the image, with no
    aperture and no anti-aliasing.
    """
    rng = np.random.default_rng(0)
    length, cell = fine.edges[0][-1], fine.spacing[0]
    stations = np.arange(2 * cell, length - 2 * cell, 4 * cell)
    stations += rng.uniform(-cell, cell, stations.size)
    stations = stations[(stations < gap[0]) | (stations > gap[1])]
    fired = stations[((np.arange(shots) + rng.random(shots)) * stations.size / shots).astype(int)]
    sx, rx_ = (x.ravel() for x in np.meshgrid(fired, stations, indexing="ij"))
    kept = (np.abs(sx - rx_) <= spread) & (rng.random(sx.size) > 0.3)
    sources, receivers = (np.column_stack([x[kept], np.full(kept.sum(), 5.0)]) for x in (sx, rx_))

    grid = rx.Grid(np.array(fine.shape) // 2, np.multiply(fine.spacing, 2))
    smooth = 1 / scipy.ndimage.gaussian_filter(1 / model, 60 / np.array(fine.spacing))
    reflectivity = np.gradient(np.log(model), axis=1) / 2
    F = rx.Kirchhoff(
        fine,
        sources,
        receivers,
        t,
        smooth,
        wavelet=ricker(frequency, t[1]),
        half_derivative=True,
        amplitude=True,
        dtype="float32",
    )
    data = F @ reflectivity
    data += noise * data.std() * rng.standard_normal(data.shape, np.float32)
    velocity = smooth.reshape(grid.shape[0], 2, -1, 2).mean(axis=(1, 3))
    return Case(
        rx.Traces(data, t, sources, receivers, length_unit="m"), velocity, grid, reflectivity
    )


def marmousi(field_data, columns=slice(160, 300), rows=slice(0, 64), shots=24, seconds=1.8):
    """A window of the Marmousi model, whose cells are 24 m."""
    model = np.loadtxt(field_data / "models" / "marmhard.dat.gz").reshape(384, 122)[columns, rows]
    model = scipy.ndimage.zoom(model, (2, 4), order=1, grid_mode=True, mode="nearest")
    t = np.arange(0, seconds, 0.004)
    fine = rx.Grid(model.shape, (12, 6))
    return shoot(model, fine, shots=shots, spread=1200, frequency=12, t=t, gap=(2200, 2500))


def salt(shots=24):
    """A salt pillow in sediments that lap onto it, over a flat reflector."""
    fine = rx.Grid((320, 300), (10, 5))
    x, z = np.meshgrid(*fine.centers, indexing="ij")
    lift = 260 * np.exp(-(((x - 1500) / 600) ** 2))
    tops = [240 + 0.01 * x, 470 - 0.4 * lift, 760 - lift + 0.03 * x, 1080 + 0.02 * x, 1320]
    model = 1800 + 0.25 * z + sum(220 * (1 + np.tanh((z - top) / 6)) / 2 for top in tops)
    radius = np.hypot((x - 1500) / 520, (z - 830 + 0.35 * lift) / 150)
    model += (4400 - model) * (1 + np.tanh((1 - radius) / 0.04)) / 2
    t = np.arange(0, 1.7, 0.004)
    return shoot(model, fine, shots=shots, spread=1000, frequency=14, t=t, gap=(2350, 2850))


T = np.arange(200) * 0.004


def pulse(t, frequency=20):
    square = (np.pi * frequency * t) ** 2
    return (1 - 2 * square) * np.exp(-square)


def spread(sources, receivers):
    """Every source at every receiver."""
    sources, receivers = np.asarray(sources, float), np.asarray(receivers, float)
    return sources.repeat(len(receivers), 0), np.tile(receivers, (len(sources), 1))


def line():
    """Nine shots into 41 receivers, over 800 m."""
    return spread([(x, 0) for x in range(0, 801, 100)], [(x, 0) for x in range(0, 801, 20)])


def flat_reflector(sources, receivers, depth=305.0, *, t=T, length_unit="m"):
    """A reflection at 2000 m/s, in closed form from the source's mirror image."""
    mirrored = sources.copy()
    mirrored[:, -1] = 2 * depth - sources[:, -1]
    path = np.linalg.norm(mirrored - receivers, axis=1)[:, None]
    data = pulse(t - path / 2000) * (2 * depth / path) ** ((sources.shape[1] - 1) / 2)
    return rx.Traces(data.astype(np.float32), t, sources, receivers, length_unit=length_unit)


def write_segy(path, traces):
    """Traces along x, with positions in whole metres."""
    segyio.tools.from_array2D(path, traces.data, dt=round(1e6 * (traces.t[1] - traces.t[0])))
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        file.bin.update(mfeet=1)
        for i, (sx, gx) in enumerate(np.c_[traces.sources, traces.receivers][:, ::2].astype(int)):
            file.header[i].update({73: sx, 81: gx, 37: gx - sx})
    return path
