"""One image for each class of offsets, which agree only if the velocity is right.

References
----------
Al-Yahya (1989), Velocity analysis by iterative profile migration.
"""

from typing import NamedTuple

import numpy as np
import scipy.signal

from ...core.errors import InputError
from ...core.grid import Grid
from ...core.types import Array

# Ratios of the migration velocity to the true one. Past these, an image is too blurred to measure.
RATIOS = np.linspace(0.85, 1.15, 61)
# The tails of classes that light different ground reach the first flatness, and the wavelet's
# stretch with offset can gain the second.
_CHANCE, _CLEAR_GAIN = 0.25, 0.05
_MOST_COLUMNS = 200  # are measured, evenly spread over the image


class Moveout(NamedTuple):
    """The gathers' flatness, and what it would be were each of ``RATIOS`` corrected for."""

    flatness: float
    scan: Array

    @property
    def ratio(self) -> float:
        """The migration velocity over the one that would flatten the gathers."""
        return float(RATIOS[self.scan.argmax()])

    def __str__(self) -> str:
        error, verdict = self.ratio - 1, "no change of velocity makes them much flatter"
        if self.scan.max() < _CHANCE:
            verdict = "the classes overlap or agree too little to judge the velocity"
        elif self.scan.max() > self.flatness + _CLEAR_GAIN:
            amount = "about" if RATIOS[0] < self.ratio < RATIOS[-1] else "at least"
            sense = "high" if error > 0 else "low"
            verdict = f"they curve as if the velocity were {amount} {abs(error):.1%} too {sense}"
        return f"flatness {self.flatness:.2f}: {verdict}"


def offset_classes(offsets: Array, count: int) -> Array:
    """Each trace's class, from the nearest. Classes are as even as equal offsets allow."""
    # Rounding in map coordinates must not part equal offsets.
    rounded = np.round(offsets / (1e-5 * offsets.max() or 1))
    _, ranks, sizes = np.unique(rounded, return_inverse=True, return_counts=True)
    if len(sizes) < count:
        raise InputError(
            f"{count:,} classes need as many different offsets, but the traces have "
            f"{len(sizes):,}; make gathers (--gathers) smaller, or leave it out"
        )
    classes = np.arange(count)
    firsts = np.searchsorted(np.cumsum(sizes) - sizes / 2, classes * len(offsets) / count)
    # No class is left empty by an offset that many traces share.
    firsts = np.minimum(np.maximum.accumulate(firsts - classes), len(sizes) - count) + classes
    return np.searchsorted(firsts, ranks, side="right") - 1


def moveout(gathers: Array, offsets: Array, grid: Grid, datum: float) -> Moveout:
    """Scan the curves z² = z₀² + (ratio² − 1)·(offset/2)², with depths from the stations' datum."""
    columns = gathers.reshape(len(gathers), -1, grid.shape[-1])
    columns = columns[:, :: columns.shape[1] // _MOST_COLUMNS + 1].astype(float)
    # Resampled, so that interpolating between samples loses nothing.
    fine = scipy.signal.resample_poly(columns, 4, 1, axis=-1)
    signals, depths = scipy.signal.hilbert(fine), grid.centers[-1] - datum

    # Beyond some 35° from the vertical, the wavelet is stretched and its phase turns.
    tangents = offsets[:, None] / 2 / np.maximum(np.abs(depths), grid.spacing[-1])
    weights = 1 / (1 + (tangents / 0.7) ** 6)

    def flatness(ratio: float) -> float:
        squares = depths**2 + (ratio**2 - 1) * (offsets[:, None] / 2) ** 2
        moved = np.sign(depths) * np.sqrt(np.maximum(squares, 0))
        places = np.rint(4 * (moved - depths[0]) / grid.spacing[-1]).astype(int)
        inside = (squares >= 0) & (places >= 0) & (places < signals.shape[-1])
        values = np.take_along_axis(signals, np.where(inside, places, 0)[:, None], axis=-1)
        return _agreement(values * (inside * weights)[:, None])

    return Moveout(flatness(1.0), np.array([flatness(ratio) for ratio in RATIOS]))


def _agreement(signals: Array) -> float:
    """The mean cosine of the phase between two classes, weighted by both of their envelopes.

    Unlike semblance, it is 1 for a flat event whose amplitude changes with offset.
    """
    envelopes = np.abs(signals)
    own = np.square(envelopes).sum()
    most = np.square(envelopes.sum(axis=0)).sum() - own
    return float((np.square(np.abs(signals.sum(axis=0))).sum() - own) / most) if most > 0 else 0.0
