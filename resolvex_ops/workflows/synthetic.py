"""Generated surveys whose true velocity is known, in metres and milliseconds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.grid import Grid
from ..core.types import Array, Seed
from ..io.picks import Picks
from ..operators.rays import RayPath

Function = Callable[..., Array]


class Synthetic(NamedTuple):
    """Noisy first arrivals, and the velocity behind them as a function of the coordinates."""

    picks: Picks
    velocity: Function

    def on(self, grid: Grid) -> Array:
        """The true velocity at the centres of a grid's cells."""
        return self.velocity(*np.meshgrid(*grid.centers, indexing="ij"))


def crosswell(*, stations: int = 40, error: float = 0.05, rng: Seed = 0) -> Synthetic:
    """Two wells 60 m apart, with a fast dipping bed and a body 30% slower than its host."""

    def velocity(x: Array, z: Array) -> Array:
        bed = np.exp(-(((z - 66 + 0.25 * x) / 5) ** 4))
        return (2 + 0.005 * z) * (1 + 0.15 * bed) * (1 - 0.3 * body((x - 27) / 13, (z - 27) / 9))

    depths = np.linspace(2, 80, stations)
    wells = (np.column_stack([np.full(stations, x), depths]) for x in (0.0, 60.0))
    return shoot(Grid((150, 220), 0.4), velocity, *wells, error=error, rng=rng)


def refraction(
    *,
    length: float = 235.0,
    geophones: int = 48,
    shots: int = 13,
    relief: float = 12.0,
    error: float = 0.5,
    rng: Seed = 0,
) -> Synthetic:
    """A profile over a hill: soil on bedrock that speeds up with depth, and a filled channel."""

    def ground(x: Array) -> Array:
        return -100 - relief * np.sin(2.2 * x / length) ** 2 * (0.9 + 0.1 * np.cos(14 * x / length))

    def velocity(x: Array, z: Array) -> Array:
        burial = np.maximum(z - ground(x), 0) / length
        soil = 0.025 + 0.045 * np.exp(-(((x / length - 0.4) / 0.09) ** 2))
        rock = (1 + np.tanh((burial - soil) / 0.008)) / 2
        return (0.6 + 8 * burial) * (1 - rock) + (2.2 + 8 * burial) * rock

    cell = length / 500
    grid = Grid((500, round((relief + 0.3 * length) / cell)), cell, (0, -100 - relief))
    lines = (np.linspace(0, length, count) for count in (shots, geophones))
    sources, receivers = (np.column_stack([x, ground(x)]) for x in lines)
    return shoot(grid, velocity, sources, receivers, ground=ground, error=error, rng=rng)


def body(*coordinates: Array) -> Array:
    """One inside the unit sphere and zero outside, with a soft edge."""
    return np.exp(-(sum(axis**2 for axis in coordinates) ** 3))


def shoot(
    grid: Grid,
    velocity: Function,
    sources: Array,
    receivers: Array,
    *,
    ground: Function | None = None,
    anisotropy: float | None = None,
    error: float,
    rng: Seed = 0,
) -> Synthetic:
    """Record every source at every other station. ``ground`` gives the depth of the surface."""
    sources, receivers = sources.repeat(len(receivers), 0), np.tile(receivers, (len(sources), 1))
    *places, depths = np.meshgrid(*grid.centers, indexing="ij")
    active = None if ground is None else depths >= ground(*places)
    speeds = velocity(*places, depths)
    rays = RayPath(grid, sources, receivers, velocity=speeds, active=active, anisotropy=anisotropy)
    exact = np.asarray(rays.times)
    times = exact + np.random.default_rng(rng).normal(0, error, exact.size)
    kept = (exact > 0) & (times > 0)
    picks = Picks(
        sources[kept],
        receivers[kept],
        times[kept],
        error,
        time_unit="ms",
        length_unit="m",
        elevation=ground is not None,
    )
    return Synthetic(picks, velocity)
