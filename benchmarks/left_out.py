"""How well a tomogram's samples predict field picks that it was not given."""

import numpy as np

import resolvex_ops as rx

FOLDS, SAMPLES = 5, 30


def subset(picks, kept):
    """Those picks, over the same ground."""
    fields = {name: getattr(picks, name) for name in ("sources", "receivers", "times", "errors")}
    chosen = {name: None if each is None else each[kept] for name, each in fields.items()}
    return rx.Picks(**vars(picks) | chosen)


def deviations(picks, folds=range(FOLDS), samples=SAMPLES, **options):
    """Each pick that a fold leaves out, less its prediction, in standard deviations.

    Those count the pick's error and the scatter of its time through the samples. Repeats of a pick
    and its reciprocal are left out with it.
    """
    ends = np.stack([picks.sources, picks.receivers])
    stations = np.unique(np.vstack(ends), axis=0, return_inverse=True)[1].reshape(2, -1)
    pairs = np.unique(np.sort(stations, axis=0), axis=1, return_inverse=True)[1].ravel()
    rng, found = np.random.default_rng(0), []
    folds_of = (rng.permutation(pairs.max() + 1) % FOLDS)[pairs]
    for fold in folds:
        out = (folds_of == fold) & (stations[0] != stations[1])
        tomogram = rx.tomography(subset(picks, ~out), **options)
        active = np.isfinite(tomogram.velocity)
        predicted, *others = (
            rx.RayPath(tomogram.grid, *ends[:, out], velocity=velocity, active=active).times
            for velocity in (tomogram.velocity, *tomogram.samples(samples, rng=rng))
        )
        errors = np.median(tomogram.errors) if picks.errors is None else picks.errors[out]
        found.append((picks.times[out] - predicted) / np.hypot(errors, np.std(others, axis=0)))
    return np.concatenate(found)
