"""What instruments do to the picks of a known ground. Sizes are multiples of the picks' error."""

import numpy as np

import resolvex_ops as rx


def with_times(picks, times, kept=slice(None)):
    """Those that are ``kept``, and above zero."""
    kept = np.intersect1d(np.arange(len(picks))[kept], np.flatnonzero(times > 0))
    rows = {name: getattr(picks, name)[kept] for name in ("sources", "receivers", "errors")}
    return rx.Picks(**vars(picks) | rows | {"times": times[kept]})


def station_of(picks, end):
    return np.unique(getattr(picks, end), axis=0, return_inverse=True)[1].ravel()


def shift(picks, rng, size=10):
    return size * picks.errors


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
