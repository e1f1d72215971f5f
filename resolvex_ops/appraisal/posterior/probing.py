"""What the probed maps of a converged and of a stopped solve have in common.

Half of the solves put signs on a lattice, and the others draw samples. Each block of them adds to
a tally whose size does not grow, so there are maps at any time.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...core.parts import Part
from ...core.types import Array
from ...solvers.draws import Draws
from .base import Maps
from .estimates import Estimate, Moments, quotient, root
from .lattice import Lattice, Responses
from .pooling import pooled
from .precision import Precision
from .smoothing import smoothed

Map = tuple[Array, Array]  # values and their standard errors
Tally = dict[str, Any]  # sums by name, each of which has an `__add__`


def added(tally: Tally, more: Tally) -> Tally:
    return tally | {
        name: tally[name] + each if name in tally else each for name, each in more.items()
    }


class Probes:
    """Blocks of solves, and the maps that their tally gives.

    A solve costs ``cost`` products with H, and errs by the share ``error`` of its solution.
    """

    lattice: Lattice | None
    cost: float
    error: float
    first: Tally
    samples_resolve = False  # whether the resolution gains more from samples than from the lattice

    def __init__(self, precision: Precision, parts: list[Part]) -> None:
        self.precision, self.system, self._parts = precision, precision.system, parts

    def probe_lattice(self, index: int) -> Tally:
        """Solve the lattice's block of this number."""
        raise NotImplementedError

    def sample(self, count: int, draws: Draws) -> Tally:
        """Solve for an even number of samples."""
        raise NotImplementedError

    def maps(self, tally: Tally) -> tuple[Maps, Maps]:
        """The maps and their standard errors. Those that nothing has probed yet are NaN."""
        raise NotImplementedError

    def _pooled(
        self, estimate: Estimate, guide: Array, features: Sequence[Array], *, is_square: bool
    ) -> tuple[Array, Array]:
        pieces = [
            pooled(
                Estimate(*(each[span] for each in estimate)),
                dims,
                guide[span],
                [each[span] for each in features],
                is_square=is_square,
            )
            for span, dims, _ in self._parts
        ]
        return tuple(map(np.concatenate, zip(*pieces, strict=True)))  # type: ignore[return-value]

    def _around(self, values: Array, width: float = 0.8) -> Array:
        """The mean over each cell's neighbours."""
        sums = np.column_stack([values, np.ones(len(values))])
        for part in self._parts:
            smoothed(sums[part.span], part.dims, [width] * len(part.dims))
        return quotient(*sums.T)

    def _resolution(
        self, responses: Responses | None, guide: Array, sampled: Moments | None = None
    ) -> Map:
        if self.lattice is None or responses is None:
            return self._missing(len(guide))
        coverage, estimate = self.precision.coverage, self.lattice.estimate(responses)
        if sampled:
            estimate = self._with_samples(estimate, sampled.estimate())
        # Data that integrate resolve a cell by their length in it, not by its square.
        lengths = abs(self.system.backproject(np.ones((self.system.rows, 1)))[:, 0]).astype(float)
        features = [guide, self._around(coverage), lengths + 0.01 * np.sqrt(coverage)]
        value, variance = self._pooled(estimate, guide, features, is_square=False)
        value, error = self._with_solves(value, np.sqrt(variance), np.ones(len(value)))
        return value * (coverage > 0), error * (coverage > 0)

    def _with_samples(self, lattice: Estimate, samples: Estimate) -> Estimate:
        """Samples resolve better than a lattice where kernels are wider than its spacing.

        Their weight is a wide average, since a cell's own would favour those that came out low.
        """
        shares = quotient(lattice.variance, lattice.variance + samples.variance)
        share = self._around(shares, 8)
        self.samples_resolve = bool(share.mean() > 0.6)
        return lattice.blended(samples, np.minimum(share, 3 * shares))

    def _deviation(
        self, estimate: Estimate, guide: Array, features: Sequence[Array], known: Any = 0
    ) -> Map:
        """The root of a variance, of which only what is not ``known`` is pooled."""
        rest, variance = self._pooled(estimate.shifted(-known), guide, features, is_square=True)
        return self._with_solves(*root(np.maximum(rest, 0) + known, variance), self.precision.scale)

    def _with_solves(self, value: Array, error: Array, scale: Array) -> Map:
        """Add what the solves may have missed, which is in proportion to a typical cell too."""
        typical = np.median(scaled[scaled > 0]) if (scaled := abs(value * scale)).any() else 0.0
        missed = self.error / 3 * np.hypot(value, quotient(np.array(typical), scale))
        return value, np.hypot(error, missed * (value != 0))

    def _leverage(self, models: Array, data: Array | None, draws: Draws) -> Moments:
        """Terms of diag(F·X·W), for X = E[models·data']. Without ``data``, B·models serves."""
        system, problem = self.system, self.system.problem
        if problem.weights is None or problem.has_diagonal_weights:
            predicted = system.predict(models)
            return Moments.of(predicted, predicted if data is None else data, draws)
        back = system.padded(system.joined(system.predict(models) if data is None else data))
        physics = problem.physics.matmat(np.ascontiguousarray(models, problem.model_dtype))
        pair = physics, problem.weighting.rmatmat(back)  # type: ignore[union-attr]
        left, right = (system.split(each[: problem.data_rows]) for each in pair)
        return Moments.of(left, right, draws)

    def _importance(self, moments: list[Moments]) -> Map:
        rows = self.system.problem.data_rows
        if not moments:
            return self._missing(rows)
        value, variance = np.sum([each.estimate()[:2] for each in moments], axis=0)
        halves = 2 if self.system.is_split else 1
        value, variance = (each.reshape(halves, rows).sum(axis=0) for each in (value, variance))
        return value, np.hypot(np.sqrt(variance), self.error * value)

    @staticmethod
    def _missing(size: int) -> Map:
        return np.full(size, np.nan), np.full(size, np.nan)


Job = Callable[[], Tally]
