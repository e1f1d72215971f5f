"""What instruments do to the picks of a known ground. Sizes are multiples of the picks' error."""

import numpy as np
from known_grounds import field

import resolvex_ops as rx
from resolvex_ops.workflows.synthetic import body


def with_times(picks, times, kept=slice(None)):
    """Those that are ``kept``, and above zero."""
    kept = np.intersect1d(np.arange(len(picks))[kept], np.flatnonzero(times > 0))
    rows = {name: getattr(picks, name)[kept] for name in ("sources", "receivers", "errors")}
    return rx.Picks(**vars(picks) | rows | {"times": times[kept]})


def station_of(picks, end):
    return np.unique(getattr(picks, end), axis=0, return_inverse=True)[1].ravel()


def shift(picks, rng, share=0.08):
    """A clock that is late by a share of the usual time."""
    return np.full(len(picks), share * np.median(picks.times))


def shot_delays(picks, rng, size=3, end="sources"):
    stations = station_of(picks, end)
    delays = rng.normal(size=stations.max() + 1)
    return size * picks.errors * ((delays - delays.mean()) / delays.std())[stations]


def receiver_delays(picks, rng, size=3):
    return shot_delays(picks, rng, size, "receivers")


def late_gather(picks, rng, size=8):
    stations = station_of(picks, "sources")
    return size * picks.errors * (stations == rng.choice(stations))


def noisy_gather(picks, rng, size=5):
    return late_gather(picks, rng, size) * rng.normal(size=len(picks))


def two_visits(ground, seed, change=-0.05, shared=1.0, lost=0.1, is_local=True):
    """The earlier and the later picks, and the share of the ``change`` at each place.

    A body of the ground changes, or else all of it, by a random field. Beside its own noise, each
    visit has the same delays at stations and the same bias of each pick, each ``shared`` times as
    large, and lacks some picks.
    """
    rng = np.random.default_rng([seed, 1])
    first = ground(np.random.default_rng(seed))
    picks, is_line = first.picks, first.picks.elevation
    stations = np.unique(picks.receivers, axis=0)
    across, down = rng.uniform((70, 4), (165, 8)) if is_line else rng.uniform((20, 25), (40, 60))
    everywhere = field(np.random.default_rng([seed, 2]), 30, 8)

    def share(x, z):
        if not is_local:
            return everywhere(x, z) / 2
        if is_line:
            return body((x - across) / 25, (z - np.interp(x, *stations.T) - down) / 6)
        return body((x - across) / 12, (z - down) / 9)

    def times(size):
        grid = rx.Grid((470, 240), (0.5, 0.4), (0, stations[:, 1].min() - 0.1))
        grid = grid if is_line else rx.Grid((120, 184), 0.5)
        x, z = np.meshgrid(*grid.centers, indexing="ij")
        velocity = first.velocity(x, z) * (1 + size * share(x, z))
        active = z >= np.interp(x, *stations.T) if is_line else None
        ends = picks.sources, picks.receivers
        return rx.RayPath(grid, *ends, velocity=velocity, active=active).times

    bias = picks.errors * rng.normal(size=len(picks))
    bias = shared * (bias + shot_delays(picks, rng, 1) + receiver_delays(picks, rng, 1))
    stated = rx.Picks(**vars(picks) | {"errors": picks.errors * np.sqrt(1 + 3 * shared**2)})
    visits = [
        with_times(
            stated, times(size) + bias + rng.normal(0, picks.errors), rng.random(len(picks)) > lost
        )
        for size in (0, change)
    ]
    return *visits, share
