"""Generated surveys over known ground, and scores for a tomogram's error bars.

Times are traced on a grid over twice as fine as the inversion's, and the truth of a cell is the
mean log velocity within it. Units are metres and milliseconds. The grounds in ``KEPT_OUT`` had no
part in choosing any method or number.
"""

from typing import NamedTuple

import numpy as np
import scipy.ndimage
import scipy.stats
from scipy.interpolate import RegularGridInterpolator

import resolvex_ops as rx
from resolvex_ops.workflows.synthetic import shoot

LENGTH = 235.0


def field(rng, *lengths, smoothness=0.5):
    """A Matérn field of unit variance, as a sum of random waves."""
    waves = rng.normal(size=(150, len(lengths))) / lengths
    waves /= np.sqrt(rng.chisquare(2 * smoothness, (150, 1)) / (2 * smoothness))
    phases = rng.uniform(0, 2 * np.pi, 150)
    return lambda *axes: (
        sum(
            np.cos(np.float32(phase + sum(k * axis for k, axis in zip(wave, axes, strict=True))))
            for wave, phase in zip(waves, phases, strict=True)
        )
        / np.sqrt(75.0)
    )


def undulation(rng, mean, amplitude):
    """The depth of a boundary along a line, within the amplitude of its mean."""
    (long, short), phases = rng.uniform((90, 40), (160, 70)), rng.uniform(0, 2 * np.pi, 2)
    return lambda x: (
        mean
        + amplitude
        * (
            0.7 * np.sin(2 * np.pi * x / long + phases[0])
            + 0.3 * np.sin(2 * np.pi * x / short + phases[1])
        )
    )


def wells(velocity, rng, error=0.1, **medium):
    """Two wells 60 m apart, with 28 stations each."""
    ends = (np.column_stack([np.full(28, x), np.linspace(2, 83, 28)]) for x in (0.0, 60.0))
    return shoot(rx.Grid((120, 184), 0.5), velocity, *ends, error=error, rng=rng, **medium)


def line(velocity, rng, error=0.5, relief=0.0):
    """13 shots on 48 geophones. ``velocity`` is a function of x and the depth under the ground."""

    def ground(x):
        return -relief * np.sin(2.6 * x / LENGTH) ** 2

    def placed(x, z):
        return velocity(x, np.maximum(z - ground(x), 0))

    ends = (np.column_stack([x := np.linspace(0, LENGTH, count), ground(x)]) for count in (13, 48))
    grid = rx.Grid((470, round((70 + relief) / 0.4)), (0.5, 0.4), (0, -relief))
    return shoot(grid, placed, *ends, ground=ground, error=error, rng=rng)


def beds(rng, **survey):
    """Dipping beds of ±9%."""
    tops, dip = np.cumsum(rng.uniform(7, 18, 20)) - 40, rng.uniform(-0.25, 0.25)
    return wells(lambda x, z: 2.5 + 0.225 * (-1) ** np.digitize(z - dip * x, tops), rng, **survey)


def bodies(rng, **survey):
    """Round bodies of ±20% in a gradient."""
    places = rng.uniform((15, -5, 6), (45, 5, 10), (3, 3)) + np.outer((18, 42, 66), (0, 1, 0))
    signs = rng.permutation([-1, 1, rng.choice([-1, 1])])

    def velocity(x, z):
        inside = (np.hypot(x - a, z - b) < radius for a, b, radius in places)
        return (2.3 + 0.005 * z) * (1 + 0.2 * sum(map(np.multiply, signs, inside)))

    return wells(velocity, rng, **survey)


def random_field(rng, **survey):
    """An exponential field of 7%."""
    values = field(rng, 25, 8)
    return wells(lambda x, z: 2.5 * np.exp(0.07 * values(x, z)), rng, **survey)


def marmousi(rng, model, **survey):
    """A piece of Marmousi, whose cells are shrunk to 2 m and whose contrasts are halved."""
    left, top = rng.integers((20, 15), (330, 60))
    piece = model[left : left + 36, top : top + 52]
    axes = (2.0 * np.arange(count) - 4 for count in piece.shape)
    at = RegularGridInterpolator(tuple(axes), 2.5 * np.sqrt(piece / piece.mean()), "linear", False)
    return wells(lambda x, z: at((np.clip(x, -4, 66), np.clip(z, -4, 98))), rng, **survey)


def bedrock(rng, **survey):
    """Soil on rock at 8 ± 2.5 m. The top of the rock is the first thing drawn from ``rng``."""
    top, (soil, rock) = undulation(rng, 8, 2.5), rng.uniform((0.5, 2.2), (0.8, 3.2))
    return line(lambda x, z: np.where(z < top(x), soil, rock), rng, **survey)


def step_and_fault(rng, **survey):
    """Three layers, with a step in the lowest and a slow fault through it."""
    first, (step, fault) = undulation(rng, 4, 1), rng.uniform((70, 150), (110, 190))

    def velocity(x, z):
        rock = np.where(np.abs(x - fault) < 6, 2.0, 3.5)
        return np.where(z < first(x), 0.5, np.where(z < 13 + 6 * (x > step), 1.5, rock))

    return line(velocity, rng, **survey)


def weathering(rng, **survey):
    """A gradient that flattens with depth, and 15% of random field."""
    values, scale = field(rng, 40, 8), rng.uniform(12, 25)
    return line(
        lambda x, z: (3.5 - 2.9 * np.exp(-z / scale)) * np.exp(0.15 * values(x, z)), rng, **survey
    )


def channel(rng, **survey):
    """A filled channel under a hill, in layers that each speed up with depth."""
    middle = rng.uniform(80, 150)

    def velocity(x, z):
        top = 6 + 9 * np.exp(-(((x - middle) / 22) ** 2))
        return np.where(z < top, 0.6 + 0.03 * z, 2.2 + 0.025 * z)

    return line(velocity, rng, relief=12, **survey)


def faulted_beds(rng, **survey):
    """Beds of uneven velocity, thrown by a fault between the wells."""
    tops, speeds = np.cumsum(rng.uniform(6, 22, 12)) - 15, 2.5 * np.exp(rng.normal(0, 0.08, 13))
    place, throw = rng.uniform((20, 5), (40, 10))
    return wells(
        lambda x, z: speeds[np.digitize(z - throw * (x > place + 0.2 * (z - 40)), tops)],
        rng,
        **survey,
    )


def lenses(rng, **survey):
    """Sand lenses in clay: a smooth field, cut at a threshold."""
    values = field(rng, 25, 7, smoothness=2.5)
    return wells(lambda x, z: np.where(values(x, z) > 0.4, 2.7, 2.35), rng, **survey)


def gentle_field(rng, **survey):
    """A smooth, round field of 5%."""
    values = field(rng, 18, 18, smoothness=2.5)
    return wells(lambda x, z: 2.5 * np.exp(0.05 * values(x, z)), rng, **survey)


def water_table(rng, **survey):
    """Dry and wet sediment on dipping rock, with 5% of random field throughout."""
    values, dip = field(rng, 30, 6), rng.uniform(-0.05, 0.05)

    def velocity(x, z):
        layers = np.where(z < 5, 0.6, np.where(z < 20 + dip * (x - 117), 1.65, 3.8))
        return layers * np.exp(0.05 * values(x, z))

    return line(velocity, rng, **survey)


def corestones(rng, **survey):
    """Fast blocks in a linear gradient, under a hill."""
    values = field(rng, 14, 6, smoothness=2.5)
    return line(
        lambda x, z: (0.7 + 0.05 * z) * (1 + 0.35 * (values(x, z) > 1)), rng, relief=20, **survey
    )


def karst(rng, **survey):
    """Uneven soil on limestone with a rough top."""
    top, values = field(rng, 25, smoothness=1.5), field(rng, 30, 5)
    return line(
        lambda x, z: np.where(z < 9 * np.exp(0.3 * top(x)), 0.9, 3.6) * np.exp(0.08 * values(x, z)),
        rng,
        relief=5,
        **survey,
    )


def intrusion(rng, **survey):
    """A fast, steep sheet and a slow bed, in 3% of random field."""
    values, (slope, middle) = field(rng, 15, 10), rng.uniform((0.5, 25), (0.9, 40))

    def velocity(x, z):
        sheet, bed = np.abs(z - middle - slope * (x - 30)) < 6, np.abs(z - 68) < 4
        return 2.5 * np.exp(0.03 * values(x, z) + 0.15 * sheet - 0.12 * bed)

    return wells(velocity, rng, **survey)


def fold(rng, **survey):
    """Folded beds that grow faster with depth."""
    tops, crest = np.cumsum(rng.uniform(10, 20, 10)) - 20, rng.uniform(20, 40)
    return wells(
        lambda x, z: 2.0 * 1.07 ** np.digitize(z + 7 * np.cos((x - crest) / 18), tops),
        rng,
        **survey,
    )


def compaction(rng, **survey):
    """Sediment that speeds up as a power of depth, with 4% of random field."""
    values, power = field(rng, 60, 5), rng.uniform(0.3, 0.45)
    return line(lambda x, z: 0.5 * (1 + z) ** power * np.exp(0.04 * values(x, z)), rng, **survey)


def landfill(rng, **survey):
    """A pit of slow fill in clay, on rock that is of two kinds."""
    top, (pit, contact) = undulation(rng, 17, 3), rng.uniform((60, 100), (170, 150))

    def velocity(x, z):
        cover = np.where(z < 2 + 6 * (np.abs(x - pit) < 25), 0.45, 1.4)
        return np.where(z < top(x), cover, np.where(x < contact, 3.0, 3.7))

    return line(velocity, rng, relief=8, **survey)


def terraces(rng, **survey):
    """Gravel on rock that falls in steps, with 4% of random field."""
    edges, values = np.sort(rng.uniform(40, 200, 2)), field(rng, 40, 5)

    def velocity(x, z):
        layers = np.where(z < 6 + 4 * np.digitize(x, edges), 0.8, 2.8 + 0.01 * z)
        return layers * np.exp(0.04 * values(x, z))

    return line(velocity, rng, **survey)


def dunes(rng, **survey):
    """Loose sand that thickens along the line, grading into a basin that goes on speeding up."""
    values, (thin, thick, gradient) = field(rng, 50, 7), rng.uniform((5, 12, 0.02), (9, 18, 0.04))

    def velocity(x, z):
        sand = np.exp(-2 * z / (thin + (thick - thin) * x / LENGTH))
        return (1.5 - 1.1 * sand + gradient * z) * np.exp(0.05 * values(x, z))

    return line(velocity, rng, relief=9, **survey)


TUNED_ON = (
    *(beds, bodies, random_field, marmousi, faulted_beds, lenses, gentle_field),
    *(bedrock, step_and_fault, weathering, channel, water_table, corestones, karst, compaction),
)
KEPT_OUT = intrusion, fold, dunes, landfill, terraces


def truth_on(survey, grid):
    """The mean log velocity in each cell."""
    fine = rx.Grid(4 * np.array(grid.shape), np.divide(grid.spacing, 4), grid.origin)
    means = scipy.ndimage.uniform_filter(np.log(survey.on(fine)), 4)
    return means[(slice(2, None, 4),) * grid.ndim]


class Scores(NamedTuple):
    """Of log velocity, over all the cells of one model."""

    with_rays: float  # the share of cells whose error is within two standard deviations
    without_rays: float
    crps: float  # Gneiting and Raftery (2007); it also punishes bars that are too wide
    rank: float  # Spearman's correlation of the standard deviation with the size of the error
    error: float  # the mean size of the error


def scores(tomogram, truth, relative=None):
    """Score the tomogram's ``std``, or another ``relative`` standard deviation."""
    inside = np.isfinite(tomogram.velocity)
    errors = np.abs(np.log(tomogram.velocity) - truth)[inside]
    std = (tomogram.std / tomogram.velocity if relative is None else relative)[inside]
    z, crossed, normal = errors / std, tomogram.coverage[inside] > 0, scipy.stats.norm
    crps = std * (z * (2 * normal.cdf(z) - 1) + 2 * normal.pdf(z) - np.pi**-0.5)
    rank = scipy.stats.spearmanr(std, errors).statistic
    return Scores(
        np.mean(z[crossed] <= 2), np.mean(z[~crossed] <= 2), crps.mean(), rank, errors.mean()
    )
