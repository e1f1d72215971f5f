"""Maps and their standard errors from probes, in memory that does not grow with their number."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.ndimage
from tqdm import tqdm

from ...core.blocks import spans
from ...core.errors import warn
from ...core.types import Array, Shape
from ...linalg.dense import dots
from ...solvers.draws import Draws
from ...solvers.normal_equations import System
from .base import Maps
from .colouring import colouring

_POOLED_CELLS = 49
_MOST_ROUNDS = 100


class Estimate(NamedTuple):
    """A map, and the variance of its error."""

    value: Array
    variance: Array


class Responses(NamedTuple):
    """What can be probed: a block's image under R, under X, and under H⁺ if there is a prior.

    ``to_noise`` gets data noise e and its backprojection B'e. ``bounded`` marks the cells on
    which H⁺H is the identity, and is ``None`` if there is no posterior.
    """

    to_models: Callable[[Array], Array] | None
    to_noise: Callable[[Array, Array], Array]
    to_rhs: Callable[[Array], Array] | None = None
    bounded: Array | None = None


def probe(
    system: System,
    responses: Responses,
    shape: Shape,
    probes: int,
    accuracy: float | None,
    draws: Draws,
    show: bool,
) -> tuple[Maps, Maps, int]:
    """Maps, their standard errors, and the probes spent: one round, or enough for ``accuracy``."""
    tally = _Tally(system, responses, shape, probes, draws)
    with tqdm(total=tally.solves, desc="appraise", unit="solve", disable=not show) as bar:
        for rounds in range(1, _MOST_ROUNDS + 1):
            tally.add_round(bar.update)
            maps, errors = tally.maps()
            reached = max(map(relative_error, maps[:2], errors[:2]))
            if accuracy is None or reached <= accuracy:
                break
            bar.total = tally.solves * max(
                rounds + 1, math.ceil(rounds * (reached / accuracy) ** 2)
            )
            if rounds > 1 and bar.total > 2 * _MOST_ROUNDS * tally.solves:
                break
    if accuracy is not None and reached > accuracy:
        warn(
            f"{rounds * probes} probes gave an accuracy of {reached:.2g}, not {accuracy:g}, which "
            f"needs about {rounds * probes * (reached / accuracy) ** 2:,.0f}; raise probes"
        )
    return maps, errors, rounds * probes


def relative_error(values: Array, errors: Array) -> float:
    """The norm of a map's standard errors over that of the map, where that is finite."""
    known = np.isfinite(values)
    return float(np.linalg.norm(errors[known]) / (np.linalg.norm(values[known]) or 1))


class _Lattice:
    """diag R from random signs on the cells of one colour at a time.

    A cell's estimate errs by the responses to the far cells of its colour. Passes with fresh signs
    show how much. Their scatter is pooled over neighbours, as a ratio to each cell's own response
    to the other colours.
    """

    def __init__(self, shape: Shape, probes: int) -> None:
        size = math.prod(shape)
        self.count, self.passes = (size, 1) if size <= probes else (probes // 2, 2)
        self._shape, self._colours, self._done = shape, colouring(shape, self.count), 0
        self._sum, self._squares, self._leakage = np.zeros((3, size))

    def add_pass(self, respond: Callable[[Array], Array], signs: Array) -> None:
        for span in spans(self.count):
            cells = np.flatnonzero((self._colours >= span.start) & (self._colours < span.stop))
            places = cells, self._colours[cells] - span.start
            block = np.zeros((len(signs), span.stop - span.start))
            block[places] = signs[cells]
            response = np.array(respond(block).real, float)
            own, response[places] = response[places] * signs[cells], 0
            self._sum[cells] += own
            self._squares[cells] += own**2
            self._leakage += dots(response, response)
        self._done += 1

    def estimate(self) -> Estimate:
        mean = self._sum / self._done
        if self.passes == 1:
            return Estimate(mean, np.zeros_like(mean))
        scatter = np.maximum(self._squares - self._sum * mean, 0) / (self._done - 1)
        leaks = self._leakage > 0
        ratio = self._pooled(_quotient(scatter, self._leakage))
        pooled = self._leakage * _quotient(ratio, self._pooled(leaks.astype(float)))
        return Estimate(mean, np.where(leaks, pooled, scatter) / self._done)

    def _pooled(self, values: Array) -> Array:
        axes = max(sum(length > 1 for length in self._shape), 1)
        width = math.ceil(_POOLED_CELLS ** (1 / axes) - 1e-9) | 1
        smooth = values.reshape(self._shape)
        for axis in range(smooth.ndim):
            smooth = scipy.ndimage.correlate1d(smooth, np.ones(width), axis, mode="constant")
        return smooth.ravel()


class _Samples:
    """Moments of random rhs r and of the models u that they cause.

    For data noise E|u|² is the noise variance and E[u·r] is diag R. For the prior's noise they are
    the rest of the posterior variance, and 1 − diag R.
    """

    def __init__(self, system: System) -> None:
        self._sums, self.count = np.zeros((3, system.unknowns)), 0
        self._total = np.zeros(system.unknowns, system.dtype)
        self._importance = np.zeros((2, system.problem.data_rows))
        self._parts = 2 if system.dtype.kind == "c" else 1

    def add(self, models: Array, rhs: Array, importance: Array) -> None:
        models, rhs = (
            each.astype(np.result_type(each, float), copy=False) for each in (models, rhs)
        )
        self._sums += dots(models, models), dots(rhs, rhs), dots(models, rhs)
        self._importance += importance.sum(axis=1), dots(importance, importance)
        self._total += models.sum(axis=1)
        self.count += models.shape[1]

    def overlap(self) -> Estimate:
        """E[u·r]."""
        variance, rhs, overlap = self._sums / self.count
        return Estimate(overlap, (variance * rhs + overlap**2) / (self._parts * self.count))

    def variance(self, known: Estimate) -> tuple[Estimate, Array]:
        """E|u|², less the error that a better ``known`` E[u·r] reveals, and its slope in that."""
        # A solve that is not linear scatters about a mean of its own.
        raw = np.maximum(self._sums[0] - abs(self._total) ** 2 / self.count, 0) / (self.count - 1)
        overlap, freedom = self.overlap(), self._parts * self.count
        rate = _quotient(2 * overlap.value, freedom * overlap.variance)
        value = raw * np.exp(np.clip(rate * (known.value - overlap.value), -1, 1))
        explained = rate * overlap.value * (1 - 4 / freedom)
        return Estimate(value, 2 * value**2 / freedom * (1 - explained)), rate * value

    def importance(self) -> Estimate:
        mean, square = self._importance / self.count
        return Estimate(mean, np.maximum(square - mean**2, 0) / (self.count - 1))


class _Tally:
    """A round is ``probes`` solves for the lattice, and as many for samples."""

    def __init__(
        self, system: System, responses: Responses, shape: Shape, probes: int, draws: Draws
    ) -> None:
        self._system, self._responses, self._draws = system, responses, draws
        self._lattice = _Lattice(shape, probes) if responses.to_models else None
        self._noise, self._prior = _Samples(system), _Samples(system)
        self._from_prior = probes // 2 if responses.to_rhs else 0
        self._from_noise = probes - self._from_prior
        self.solves = probes + (self._lattice.count * self._lattice.passes if self._lattice else 0)

    def add_round(self, advance: Callable[[int], object]) -> None:
        system, draws = self._system, self._draws
        to_models, to_noise, to_rhs, bounded = self._responses

        def counted(block: Array) -> Array:
            advance(block.shape[1])
            return block

        if self._lattice and to_models:
            for _ in range(self._lattice.passes):
                self._lattice.add_pass(lambda block: counted(to_models(block)), draws.signs())
        for span in spans(self._from_noise):
            noise = draws.data(span.stop - span.start)
            rhs = system.backproject(noise)
            models = counted(to_noise(noise, rhs))
            # Under a posterior F·X·W is a covariance too, which scatters less than Hutchinson's.
            partner = noise if bounded is None else system.predict(models)
            self._noise.add(models, rhs, system.leverage(models, partner))
        for span in spans(self._from_prior):
            assert to_rhs
            rhs = draws.penalty_noise(span.stop - span.start)
            models = counted(to_rhs(rhs))
            self._prior.add(models, rhs, system.leverage(models, system.predict(models)))

    def maps(self) -> tuple[Maps, Maps]:
        bounded, has_prior = self._responses.bounded, bool(self._prior.count)
        views = [self._noise.overlap(), *([self._lattice.estimate()] if self._lattice else [])]
        if has_prior and bounded is not None:
            overlap = self._prior.overlap()
            views.append(Estimate(1 - overlap.value, np.where(bounded, overlap.variance, np.inf)))
        resolution = _combined(views)
        noise, slope = self._noise.variance(resolution)
        total, importance = noise, self._noise.importance()
        noise = Estimate(noise.value, noise.variance + slope**2 * resolution.variance)
        if has_prior:
            rest, other_slope = self._prior.variance(
                resolution._replace(value=1 - resolution.value)
            )
            total, slope = Estimate(*np.add(total, rest)), slope - other_slope
            importance = Estimate(*np.add(importance, self._prior.importance()))
        total = Estimate(total.value, total.variance + slope**2 * resolution.variance)
        std, noise_std = _root(total), _root(noise)
        if bounded is not None:
            std = Estimate(np.where(bounded, std.value, np.inf), std.variance * bounded)
        values, variances = zip(resolution, std, noise_std, importance, strict=True)
        return Maps(*values), Maps(*map(np.sqrt, variances))


def _combined(estimates: list[Estimate]) -> Estimate:
    """The mean of independent estimates, each weighted by its precision."""
    values, variances = np.array(estimates).swapaxes(0, 1)
    least = variances.min(axis=0)
    weights = np.divide(least, variances, out=np.ones_like(values), where=variances > least)
    total = weights.sum(axis=0)
    return Estimate((weights * values).sum(axis=0) / total, least / total)


def _root(square: Estimate) -> Estimate:
    return Estimate(np.sqrt(square.value), _quotient(square.variance, 4 * square.value))


def _quotient(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)
