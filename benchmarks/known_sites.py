"""The known grounds with what real sites add: late clocks, anisotropy, water and boreholes.

Times come from eikonalfm's factored fast marching on nodes 0.25 m or 0.5 m apart, so they share no
code with the inversion. Units are metres and milliseconds.
"""

import eikonalfm
import known_grounds as known
import numpy as np
import scipy.ndimage

import resolvex_ops as rx
from resolvex_ops.workflows.synthetic import Synthetic


def first_arrivals(velocity, sources, receivers, anisotropy=0.0):
    """Uniform elliptical anisotropy is the same as stretching all depths."""
    stations = np.vstack([sources, receivers])
    is_line = np.ptp(stations[:, 0]) > 3 * np.ptp(stations[:, 1])
    step = np.array([0.5, 0.25 if is_line else 0.5])
    low = stations.min(axis=0) - (1, 0 if is_line else 2)
    high = np.add(stations.max(axis=0), (1, 0.25 * np.ptp(stations[:, 0]) if is_line else 6))
    times, lengths = np.empty(len(sources)), step * (1, 1 + anisotropy)
    for source in np.unique(sources, axis=0):
        node = np.ceil((source - low) / step).astype(int)
        origin, own = source - node * step, (sources == source).all(axis=1)
        axes = (np.arange(*each) for each in zip(origin, high + step, step, strict=True))
        x, z = np.meshgrid(*axes, indexing="ij")
        # A node stands for the ground around it, so a boundary may lie between two.
        slowness = np.mean([1 / velocity(x, z + k * step[1]) for k in (-0.25, 0.25)], axis=0)
        factor = eikonalfm.factored_fast_marching(1 / slowness, tuple(node), tuple(lengths), 2)
        places = (receivers[own] - origin) / step
        distances = np.linalg.norm((places - node) * lengths, axis=1)
        times[own] = distances * scipy.ndimage.map_coordinates(factor, places.T, order=1)
    return times


def recorded(survey, rng, *, anisotropy=0.0, delays=0.0):
    """The same stations over the same ground, with times that are ``delays`` late."""
    picks = survey.picks
    times = first_arrivals(survey.velocity, picks.sources, picks.receivers, anisotropy)
    times = np.abs(times + delays + rng.normal(0, picks.errors))
    return survey._replace(picks=rx.Picks(**vars(picks) | {"times": times}))


def survey_of(velocity, sources, receivers, error, rng):
    """Every source at every other station."""
    sources, receivers = sources.repeat(len(receivers), 0), np.tile(receivers, (len(sources), 1))
    apart = (sources != receivers).any(axis=1)
    ends, times = (sources[apart], receivers[apart]), np.ones(apart.sum())
    picks = rx.Picks(*ends, times, error, time_unit="ms", length_unit="m")
    return recorded(Synthetic(picks, velocity), rng)


def by_station(stations, spread, rng):
    """A random delay for each station, and so for each pick."""
    labels = np.unique(stations, axis=0, return_inverse=True)[1].ravel()
    return rng.normal(0, spread, labels.max() + 1)[labels]


def log_of(survey, x, depths, rng, share=0.03):
    """Rows of (x, depth, velocity, std), with noise of that std."""
    velocity = survey.velocity(np.full_like(depths, x), depths)
    read = velocity * np.exp(rng.normal(0, share, depths.size))
    return np.column_stack([np.full_like(depths, x), depths, read, share * read])


def gradient(rng, **survey):
    """Between wells, a gentle rise with depth and nothing else."""
    return known.wells(lambda x, z: 2.3 + 0.005 * z + 0 * x, rng, **survey)


def lake(rng, shots=13, hydrophones=48, error=0.2):
    """A survey on water of uneven depth over sediment, and the outline of the water."""
    bed, values = known.undulation(rng, 8, 3), known.field(rng, 60, 12, smoothness=1.5)

    def velocity(x, z):
        return np.where(z < bed(x), 1.48, (2.0 + 0.025 * z) * np.exp(0.04 * values(x, z)))

    ends = (np.linspace((0, 0), (known.LENGTH, 0), count) for count in (shots, hydrophones))
    x = np.linspace(-10, known.LENGTH + 10, 80)
    outline = np.vstack([np.column_stack([x, bed(x)]), [(x[-1], 0), (x[0], 0)]])
    return survey_of(velocity, *ends, error, rng), outline
