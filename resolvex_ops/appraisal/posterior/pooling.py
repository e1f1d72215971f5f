"""Lower the noise of an estimated map by what its neighbours say.

The ratio of a map to a cheap guide is smooth, though neither is. So the ratio is averaged over a
width for each axis, and each cell is shrunk toward that average by as much as its own noise
outweighs the map's true roughness there. The widths, the guide's exponents and profiles, and the
roughness all come from the estimate and its replicas, so a truly rough map is left as it is.

References
----------
Fay and Herriot (1979), Estimates of income for small places.
Stein (1981), Estimation of the mean of a multivariate normal distribution.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ...core.types import Array, Shape
from ...linalg.dense import dots
from .estimates import Estimate, quotient
from .smoothing import average, profile

_WIDTHS = (0, 0.5, 0.8, 1.3, 2.2, 4, 8, 20, math.inf)  # in cells
_FEW_CELLS = 150  # cannot tell a rough map from a noisy one
_WIDE, _NARROW = 300, 20  # cells in the windows that judge roughness: to a tenth, and to a third
_PLANE = 8  # cells that a row or plane needs, to be told from its cells
_OUTLIER = 4  # standard errors, beyond which a cell keeps its own value, and has no say in others'


def pooled(
    estimate: Estimate,
    shape: Shape,
    guide: Array,
    features: Sequence[Array] = (),
    *,
    is_square: bool = False,
) -> tuple[Array, Array]:
    """The better map, and its mean square error, bias included.

    The guide is multiplied by a power of each of the positive ``features``. The noise of a mean
    of squares is in proportion to its value; that of any other map, to the root of its guide.
    """
    used = (guide > 0) & (estimate.variance > 0) & np.isfinite(estimate.variance)
    if np.count_nonzero(used) < _FEW_CELLS:
        return estimate.value, estimate.variance
    pool = _Pool(estimate, tuple(n for n in shape if n > 1), guide, used, is_square)
    logs = [np.log(np.where(used & (each > 0), each, np.nan)) for each in features]
    steps = (3,) * len(pool.shape)
    if logs := [np.nan_to_num(each - np.nanmean(each)) for each in logs if np.isfinite(each).any()]:
        for _ in range(2):
            pool.fit_guide(np.array(logs).T, (4,) * len(pool.shape))
    pool.fit_profiles()
    value, variance = pool.shrunk(pool.best_steps(steps))
    return np.where(used, value, estimate.value), np.where(used, variance, estimate.variance)


class _Pool:
    """An estimate and its guide. Widths are given as ``steps``, which index ``_WIDTHS``."""

    def __init__(
        self, estimate: Estimate, shape: Shape, guide: Array, used: Array, is_square: bool
    ) -> None:
        self.shape, self._used, self._is_square = shape, used, is_square
        self._fields = np.where(used[:, None], np.column_stack(estimate[::2]), 0)
        self._variance = np.where(used, estimate.variance, 0)
        self._guide = np.where(used, guide / guide[used].mean(), 1)
        self._absorbed = np.zeros_like(self._fields)  # what the guide has taken of each replica
        variance = self._variance
        if is_square:
            # Squares that came out low by chance would have the most say, and pass for roughness.
            level = self._pooled(self._fields[:, :1], (3,) * len(shape))[:, 0]
            variance = variance * np.clip(quotient(level, self._fields[:, 0]), 1, 4) ** 2
        self._precision = quotient(used, variance)

    @property
    def _weights(self) -> Array:
        return self._used * (1.0 if self._is_square else self._guide)

    def _average(self, values: Array, weights: Array, widths: Sequence[float]) -> Array:
        return average(values, weights, self.shape, widths)

    def _pooled(self, fields: Array, steps: Shape) -> Array:
        guide, widths = self._guide[:, None], [_WIDTHS[step] for step in steps]
        absorbed = self._absorbed[:, : fields.shape[1]]
        return absorbed + guide * self._average((fields - absorbed) / guide, self._weights, widths)

    def _say(self, residual: Array) -> Array:
        """The weight of each cell's residual."""
        return self._precision / (1 + residual**2 * self._precision / _OUTLIER**2)

    def fit_guide(self, logs: Array, steps: Shape) -> None:
        """One Gauss-Newton step for the features' exponents."""
        value, widths = self._fields[:, 0], [_WIDTHS[step] for step in steps]
        level = self._pooled(value[:, None], steps)
        slopes = level * (logs - self._average(logs, self._weights, widths))
        residual = value - level[:, 0]
        weighted = slopes.T * self._say(residual)
        # A unit normal prior holds the exponents that the cells do not.
        change = logs @ np.linalg.solve(
            weighted @ slopes + np.eye(len(weighted)), weighted @ residual
        )
        self._guide = self._guide * np.exp(np.clip(change, -3, 3))

    def fit_profiles(self) -> None:
        """Give the guide what whole rows or planes of cells clearly share, such as an edge."""
        for axis, length in enumerate(self.shape):
            if len(self._guide) < _PLANE * length:
                continue
            weights, guide = self._weights[:, None], self._guide[:, None]
            ratios = (self._fields - self._absorbed) * (weights / guide)
            terms = np.hstack([self._variance[:, None] * (weights / guide) ** 2, weights, ratios])
            view = math.prod(self.shape[:axis]), length, -1
            sums = terms.reshape(*view, terms.shape[1]).sum(axis=(0, 2))
            means = profile(sums[:, 2:], sums[:, 1], sums[:, 0])
            if means[:, 0].min() > 0:
                cells = means[np.indices(self.shape)[axis].ravel()]
                self._absorbed[:, 1:] += guide * cells[:, 1:]
                self._guide = self._guide * cells[:, 0] / means[:, 0].mean()

    def best_steps(self, steps: Shape) -> Shape:
        """The widths that remove the most error, found an axis at a time."""
        fields = np.ascontiguousarray(self._fields[:, :2])

        @functools.cache
        def gain(steps: Shape) -> float:
            residual, noise = (fields - self._pooled(fields, steps)).T
            say = self._say(residual)
            return max(say @ (noise * fields[:, 1]), 0) ** 2 / (say @ residual**2 or math.inf)

        ndim = len(steps)
        for axes in [range(ndim), *([axis] for axis in range(ndim) if ndim > 1)]:
            while True:
                # Along some axes, such as one that lists parameters, nothing is smooth.
                moves = (1, -1, *([-len(_WIDTHS)] if len(axes) == 1 else []))
                trials = (_moved(steps, axes, move) for move in moves)
                better = next((each for each in trials if gain(each) > 1.002 * gain(steps)), None)
                if better is None:
                    break
                steps = better
        return steps

    def shrunk(self, steps: Shape) -> tuple[Array, Array]:
        """Each cell between its own value and the pooled one, and its mean square error."""
        value, noise, guide = self._fields[:, 0], self._fields[:, 1:], self._guide
        smooth = self._pooled(self._fields, steps)
        level, passed, variance = smooth[:, 0], smooth[:, 1:], self._variance
        residual, count = value - level, noise.shape[1]

        # How much of the noise the average lets pass, and how much of that is the cell's own.
        widths = [_WIDTHS[step] for step in steps]
        typical = (
            guide**2 * self._average((variance / guide**2)[:, None], self._weights, widths)[:, 0]
        )
        mixed = np.sqrt(variance * typical)
        shares = [
            quotient(dots(noise, noise), variance),
            quotient(dots(passed, passed), typical),
            quotient(dots(noise, passed), mixed),
        ]
        window = np.maximum(self._window(_WIDE), widths).tolist()
        whole, passing, own = self._average(np.array(shares).T, 1.0 * self._used, window).T
        if self._is_square:
            # A value that came out low by chance also claims too little noise.
            variance = variance * np.clip(quotient(value + level, 2 * value), 0.8, 6) ** 2
        pooled = typical * quotient(passing, whole)
        shared = np.clip(mixed * quotient(own, whole), 0, np.sqrt(variance * pooled))
        apart = np.maximum(variance + pooled - 2 * shared, 0)

        excess = residual**2 - dots(noise - passed, noise - passed) / count
        scale = level**2 + pooled + 1e-3 * variance
        bias = scale * self._roughness(quotient(excess, scale), quotient(apart, scale))
        bias = np.maximum(bias, residual**2 - _OUTLIER**2 * apart)
        kept = np.clip(quotient(bias + pooled - shared, bias + apart), 0, 1)
        error = kept**2 * variance + (1 - kept) ** 2 * (bias + pooled)
        error += 2 * kept * (1 - kept) * shared
        if self._is_square:
            # Samples err together over wide regions, of which the replicas show only a few.
            error += (1 - kept) ** 2 * pooled / 2
        # A few cells may truly differ from a smooth map. Those that differ by much were moved by
        # about as much, and the others hide in their own noise, the more so in a small map.
        hidden = np.minimum(0.1 * variance, (0.1 * level) ** 2)
        hidden += variance * 100 / np.count_nonzero(self._used)
        least = np.maximum(hidden, ((1 - kept) * residual / 2.5) ** 2)
        return level + kept * residual, np.maximum(error, least)

    def _roughness(self, excess: Array, noise: Array) -> Array:
        """The mean of ``excess`` about each cell: that of the whole map, unless it shows otherwise.

        Both are relative to the map's square. An excess errs by about twice the ``noise``.
        """
        # A cell's own noise shares the luck of its excess, so it counts only where it is unusual.
        around = self._average(noise[:, None], 1.0 * self._used, self._window(_WIDE))[:, 0]
        noise = np.where((noise < 5 * around) & (around < 5 * noise), around, noise)
        spread = 2 * (noise + np.median(noise[self._used])) + 1e-12
        weights = self._used / spread**2
        clipped = np.clip(excess, -(_OUTLIER**2) * spread, _OUTLIER**2 * spread)
        mean = weights @ clipped / weights.sum()
        doubt = np.linalg.norm(weights * (clipped - mean)) / weights.sum()
        # The mean of a normal estimate that is known to be positive, nearly.
        known = np.full(len(excess), (mean + math.sqrt(mean**2 + 2.5 * doubt**2)) / 2)
        for cells in (_WIDE, _NARROW):
            means = self._average(np.column_stack([excess, noise]), weights, self._window(cells))
            local, doubt = means[:, 0], 2 * (means[:, 1] + known) / math.sqrt(cells)
            drawn = known + (local - known) * quotient(known**2, known**2 + doubt**2)
            known = np.maximum(np.maximum(drawn, known / 2), local - 3 * doubt)
        return known

    def _window(self, cells: int) -> list[float]:
        """The widths of an average that is as steady as one over so many cells."""
        return [cells ** (1 / len(self.shape)) / 4] * len(self.shape)


def _moved(steps: Shape, axes: Sequence[int], move: int) -> Shape:
    moved = (step + move * (axis in axes) for axis, step in enumerate(steps))
    return tuple(min(max(step, 0), len(_WIDTHS) - 1) for step in moved)
