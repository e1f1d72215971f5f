"""Write the generated site of tomography.md: its picks, a borehole's log, and the true bedrock."""

from pathlib import Path

import numpy as np

import resolvex_ops as rx

LATE, ERROR, BOREHOLE = 0.004, 0.0004, 63.0  # s, s, m
rng, folder = np.random.default_rng(0), Path(__file__).parent


def ground(x):
    return np.round(412 + 0.03 * x + 0.8 * np.sin(x / 14), 2)


def bedrock(x):
    """Its depth under the ground, with a buried channel."""
    return 5 + 0.015 * x + 4 * np.exp(-(((x - 38) / 13) ** 2))


def velocity(x, elevation):
    depth = np.maximum(ground(x) - elevation, 0)
    soil = (520 + 20 * depth) * (1 + 0.05 * np.sin(x / 9))
    return np.where(depth < bedrock(x), soil, 2300 + 25 * depth)


def write(name, header, form, *columns):
    np.savetxt(folder / name, np.column_stack(columns), form, ",", header=header, comments="")


grid = rx.Grid((500, 200), 0.2, (-3, -417))
x, z = np.meshgrid(*grid.centers, indexing="ij")
places = np.repeat(np.arange(9) * 12.0 - 1.5, 32), np.tile(np.arange(32) * 3.0, 9)
ends = [np.column_stack([each, -ground(each)]) for each in places]
times = rx.RayPath(grid, *ends, velocity=velocity(x, -z), active=-z <= ground(x)).times
times = times + LATE + rng.normal(0, ERROR, len(times))
write(
    "picks.csv",
    "shot x [m],shot elevation [m],geophone x [m],geophone elevation [m],time [s]",
    ("%g", "%.2f", "%g", "%.2f", "%.5f"),
    *(ends[0] * (1, -1)).T,
    *(ends[1] * (1, -1)).T,
    times,
)

levels = ground(BOREHOLE) - np.arange(1, 13)
logged = velocity(BOREHOLE, levels) * rng.lognormal(0, 0.05, levels.size)
header = "x [m],elevation [m],velocity [m/s],std [%]"
write(
    "borehole.csv", header, "%.5g", 0 * levels + BOREHOLE, levels, logged.round(-1), 0 * levels + 5
)

along = np.arange(0.0, 94)
write("true_bedrock.csv", "x,depth", ("%g", "%.2f"), along, bedrock(along))
