"""Faults of the instruments, and anisotropy, that explain the picks better than ground alone.

Each is a few columns beside the linear problem of the error bars, whose factor is at hand. The one
that raises the evidence most is named and joins the problem, and the others are tried again.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage
import scipy.sparse

from ...core.errors import Caution
from ...core.types import Array
from ...io.picks import Picks
from ...io.points import distinct
from ...optimize.losses import robust_deviation
from ...regularization.variance_components import Marginal, Trial
from .fault_words import BENDING, FaultWords
from .intercept import intercept_of
from .inversion import Inversion
from .prior import Conditioned

_CLEAR_GAIN = 5.0  # in log evidence: odds of 150 to 1
_FEWEST_PICKS, _FEWEST_IN_GATHER = 30, 5
# Times through cells are off by about this share of the time to cross one at a station.
_GRID_ERROR = 0.1
_LEAST_ANISOTROPY = 0.02  # ground that is finer than the cells makes up to this much
# Steep rays gain most from shortcuts through such ground, which passes for an early clock by up to
# this much log evidence.
_SHORTCUTS = 15.0
_STANDS_OUT = 2.5  # how many times its fellows' scatter, or the error, makes a gather bad
_MOST_STATIONS = 1000  # whose delays are tried together
_MOST_FINDINGS = 4
_ALIKE = 0.4  # the share of a gain that another cause must reach, to be named beside it
_ENDS = "sources", "receivers"


class Finding(NamedTuple):
    """A ``cause`` that matters at the size of its ``trial``, in ``words``."""

    cause: str
    trial: Trial
    words: str


def diagnosis(
    inversion: Inversion, problem: Conditioned, picks: Picks, *, of_baseline: bool = False
) -> list[str]:
    """A warning for each fault. ``of_baseline`` is for its differences from the picks."""
    survey, nuisance = inversion.forward.survey, inversion.forward.nuisance
    if np.count_nonzero(survey.used) < _FEWEST_PICKS:
        return []
    suspects = _Suspects(inversion, problem.merging, picks, of_baseline)
    marginal = Marginal.of_factor(problem.factor, problem.data)
    done, notes = set(nuisance.parts if nuisance else ()), []
    if of_baseline or survey.is_refraction:
        # From the surface, anisotropy only stretches the depths.
        done.add("anisotropy")
    if survey.is_refraction and not of_baseline and "shift" not in done:
        done.add("shift")
        marginal = marginal.including(suspects.shift(marginal))
        if found := intercept_of(survey, inversion.errors):
            notes.append(suspects.say.intercept(*found))
    for _ in range(_MOST_FINDINGS):
        findings = [each for each in suspects.findings(marginal, done) if each.cause not in done]
        best = max(findings, key=lambda each: each.trial.gain, default=None)
        if best is None or best.trial.gain < _CLEAR_GAIN:
            break
        is_common = best.cause in ("shift", "anisotropy")
        may_be_bending = is_common and not inversion.forward.bent
        notes.append(f"{best.words} {BENDING}" if may_be_bending else best.words)
        done |= {"shift", "anisotropy"} if is_common else {best.cause}
        marginal = marginal.including(best.trial)
    if of_baseline:
        notes = [f"In the baseline, as against this visit, {n[0].lower()}{n[1:]}" for n in notes]
    return [*map(Caution, notes)]


@dataclass(frozen=True)
class _Suspects:
    """The trials of one survey. ``merging`` turns times into the rows of the problem."""

    inversion: Inversion
    merging: scipy.sparse.csr_array
    picks: Picks
    of_baseline: bool

    def findings(self, marginal: Marginal, done: set[str]) -> Iterator[Finding]:
        yield from self._common(marginal, done)
        for end in _ENDS:
            if end not in done:
                yield from self._delays(marginal, end, done)
            yield from self._scattered(marginal, end)

    def shift(self, marginal: Marginal) -> Trial:
        typical = float(np.median(self.picks.times))
        return marginal.trial(self.merging @ np.ones((len(self.picks), 1)), 0.05 * typical)

    def _common(self, marginal: Marginal, done: set[str]) -> Iterator[Finding]:
        """A shift or anisotropy. Between wells, both change the times with the rays' slope.

        The evidence cannot part them. Ground is seldom faster upright, so the sign decides.
        """
        shift = None if "shift" in done else self.shift(marginal)
        fabric = None if "anisotropy" in done else marginal.trial(self._by_anisotropy, 0.05)
        time = shift.values[0] if shift else 0.0
        anisotropy = math.expm1(fabric.values[0]) if fabric else 0.0
        least = _ALIKE * max((each.gain for each in (shift, fabric) if each), default=0)
        is_shift = bool(shift and shift.gain > least)
        is_fabric = bool(fabric and fabric.gain > least)
        if fabric and is_fabric and (anisotropy > 0 or not is_shift):
            if abs(anisotropy) > _LEAST_ANISOTROPY:
                words = self.say.anisotropy(anisotropy, time if is_shift else None)
                yield Finding("anisotropy", fabric, words)
        elif shift and abs(time) > 2 * self._tolerance:
            words = self.say.shift(time, anisotropy if is_fabric else None)
            doubt = _SHORTCUTS * (time < 0 < anisotropy)
            yield Finding("shift", shift._replace(gain=shift.gain - doubt), words)

    def _delays(self, marginal: Marginal, end: str, done: set[str]) -> Iterator[Finding]:
        """Those of all stations at one end, and that of the station that stands out most."""
        labels, counts = self._gathers[end]
        if len(counts) < 3:
            return
        columns = self.merging @ scipy.sparse.eye_array(len(counts), format="csr")[labels]
        flag = f"--delays {'both' if done.intersection(_ENDS) else end}"
        if len(counts) <= _MOST_STATIONS and np.median(counts) > 1:
            every = marginal.trial(columns, 2 * self._tolerance)
            if (size := float(np.std(every.values))) > self._tolerance:
                yield Finding(end, every, self.say.delays(end, size, flag))
        worst = int(np.argmax(np.abs(marginal.scores(columns)) * (counts >= _FEWEST_IN_GATHER)))
        one = marginal.trial(columns[:, [worst]], 5 * self._tolerance)
        # One mispick can move a gather's mean, but not its median.
        usual = np.median(self._residuals[(labels == worst) & self._used]) * np.sign(one.values[0])
        is_off = abs(one.values[0]) > _STANDS_OUT * self._tolerance and usual > 0.3
        if counts[worst] >= _FEWEST_IN_GATHER and is_off:
            words = self.say.late_gather(end, int(np.argmax(labels == worst)), one.values[0], flag)
            yield Finding(f"{end} {worst}", _as_one_of(len(counts), one), words)

    def _scattered(self, marginal: Marginal, end: str) -> Iterator[Finding]:
        """The gather whose picks scatter most about their own median."""
        labels, counts = self._gathers[end]
        large = np.flatnonzero(counts >= 2 * _FEWEST_IN_GATHER)
        if len(large) < 3:
            return
        residuals, own = self._residuals[self._used], labels[self._used]
        centres = np.zeros(len(counts))
        centres[large] = scipy.ndimage.median(residuals, own, large)
        sizes = scipy.ndimage.median(np.abs(residuals - centres[own]), own, large) / 0.6745
        worst, usual = large[np.argmax(sizes)], np.median(sizes)
        if max(sizes) > max(_STANDS_OUT * usual, 1.5):
            members = (labels == worst) & self._used
            trial = marginal.trial(self.merging[:, np.flatnonzero(members)], 5 * self._tolerance)
            size = robust_deviation(self.inversion.residuals[members])
            words = self.say.scattered_gather(
                end, int(members.argmax()), size, self.inversion.robust
            )
            yield Finding(f"{end} {worst}", _as_one_of(len(counts), trial), words)

    @property
    def say(self) -> FaultWords:
        return FaultWords(self.picks)

    @property
    def _used(self) -> Array:
        return self.inversion.forward.survey.used

    @cached_property
    def _residuals(self) -> Array:
        return self.inversion.residuals / self.inversion.errors

    @cached_property
    def _gathers(self) -> dict[str, tuple[Array, Array]]:
        """For each end, the station of each pick, and the fitted picks of each station."""
        labels = {end: distinct(getattr(self.picks, end))[1] for end in _ENDS}
        return {end: (each, np.bincount(each, self._used)) for end, each in labels.items()}

    @cached_property
    def _tolerance(self) -> float:
        """A delay that is less than this is lost in the picks' errors, or in those of the grid."""
        inversion, domain = self.inversion, self.inversion.forward.domain
        slowness = np.exp(domain.extended(inversion.model))
        if inversion.forward.survey.is_refraction:
            slowness = slowness[..., 0]
        crossing = domain.grid.spacing[-1] * np.median(slowness) * (not self.of_baseline)
        return float(max(np.median(inversion.errors), _GRID_ERROR * crossing))

    @cached_property
    def _by_anisotropy(self) -> Any:
        """For straight rays, since those of the model bend toward its false lenses."""
        survey = self.inversion.forward.survey
        rise = np.abs(survey.receivers - survey.sources)[:, -1]
        slopes = np.divide(rise, survey.offsets, out=np.zeros(len(rise)), where=survey.used)
        return self.merging @ (self.inversion.predicted * slopes**2)[:, None]


def _as_one_of(count: int, trial: Trial) -> Trial:
    """The best of many is less of a surprise."""
    return trial._replace(gain=trial.gain - math.log(count))
