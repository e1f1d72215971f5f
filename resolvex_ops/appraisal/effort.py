"""How many probes to spend, on how many threads, and what to tell of it."""

import functools
import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ..core.blocks import BLOCK, spans
from ..core.errors import warn
from ..core.memory import fits
from ..core.threads import thread_count
from ..solvers.draws import Draws
from ..solvers.normal_equations import System
from .posterior.base import Maps
from .posterior.estimates import relative_error
from .posterior.jobs import results
from .posterior.lattice import WIDTH
from .posterior.probing import Job, Probes, Tally, added

BUDGET = 50  # solves. With the tests and the set-up around them, that stays within 64.
READABLE = 0.04  # an error that a colour scale hardly shows
DEFAULT_MOST = 512  # probes, beyond which a larger budget is not spent
ENDINGS = {
    "readable": f"Probing ended once the maps were within {READABLE:.0%}.",
    "budget": f"Probing ended when its budget of {BUDGET} solves was spent; "
    "probes= or accuracy= buys more.",
    "interrupted": "Probing was interrupted, so these are the maps so far.",
}
_ROUND, _MOST_ROUNDS = 64, 100  # probes, and rounds of them that an accuracy may take
_LONG = 10  # seconds
_BLOCKS_HELD = 12  # by one solve of a block


class Notice:
    """One line on standard error, as soon as it is clear that an appraisal will take long."""

    def __init__(self, is_wanted: bool) -> None:
        self.is_wanted = is_wanted

    def expect(self, seconds: float, remedy: str, how: str = "about") -> None:
        if self.is_wanted and seconds > _LONG:
            self.is_wanted = False
            span = f"{seconds / 60:.0f} min" if seconds > 150 else f"{round(seconds, -1):.0f} s"
            line = f"appraise will take {how} {span}; {remedy}, and show=True draws its progress"
            print(line, file=sys.stderr, flush=True)


class Counts(NamedTuple):
    """Solves of both sorts."""

    lattice: int
    samples: int


@dataclass
class Effort:
    """The caller's wishes. Without ``probes`` or ``accuracy``, ``allowed`` limits the work.

    Work is counted in products with H, of which a column of a block takes ``price``. ``ending``
    says why the probing ended, and ``interrupt`` is the Ctrl-C that did, if any.
    """

    probes: int | None
    accuracy: float | None
    show: bool
    shares_threads: bool
    price: float
    allowed: float
    spent: int = 0
    failed: int = 0
    ending: str = ""
    interrupt: KeyboardInterrupt | None = None

    @property
    def is_adaptive(self) -> bool:
        return self.probes is None and self.accuracy is None

    @property
    def planned(self) -> int:
        """The probes that a lattice is laid out for."""
        return self.probes if self.probes and not self.accuracy else max(self.probes or 0, 256)

    def probe(self, probes: Probes, draws: Draws, reserve: float = 0) -> tuple[Maps, Maps]:
        """Maps and their standard errors. ``reserve`` is work that must be left for others."""
        tally, done, target = probes.first, Counts(0, 0), self._first(probes, reserve)
        with tqdm(total=0, desc="appraise", unit="solve", disable=not self.show) as bar:
            try:
                while not self.interrupt:
                    bar.total = sum(target)
                    for counts, more in self._tallies(probes, done, target, draws):
                        tally, done = added(tally, more), Counts(*np.add(done, counts).tolist())
                        self.allowed -= sum(counts) * probes.cost * self.price
                        bar.update(sum(counts))
                    maps = probes.maps(tally)
                    if (target := self._next(probes, done, *maps, reserve)) == done:
                        break
            except KeyboardInterrupt as interrupt:
                self.interrupt = interrupt
        if self.interrupt:
            maps, self.ending = probes.maps(tally), "interrupted"
        self.spent = max(self.spent, sum(done) // 2 if probes.lattice else done.samples)
        self.failed += tally.get("failed", 0)
        return maps

    def _first(self, probes: Probes, reserve: float) -> Counts:
        if self.probes:
            return _round(self.probes, probes)
        if probes.lattice:
            return Counts(WIDTH, BLOCK if self.price < 1 else BLOCK // 2)
        return Counts(0, min(BLOCK, 2 * (self._affordable(probes, reserve) // 2)))

    def _affordable(self, probes: Probes, reserve: float) -> int:
        if self.accuracy:
            return 2 * _MOST_ROUNDS * _ROUND
        return max(int((self.allowed - reserve) / (max(probes.cost, 1) * self.price)), 0)

    def _next(
        self, probes: Probes, done: Counts, maps: Maps, errors: Maps, reserve: float
    ) -> Counts:
        """The counts to go on to, which are those ``done`` if that is enough."""
        resolution, std, noise, _ = map(relative_error, maps, errors)
        has_std = bool(np.isfinite(maps.std).any())
        # Where there is a posterior, the noise's share of it is the lesser map.
        bars = max(std, noise / 2 * self.is_adaptive) if has_std else noise
        # With a reserve, more is to come, and the solves are better spent on that.
        reached, goal = max(resolution, bars), self.accuracy or READABLE * (2 if reserve else 1)
        if reached <= goal or (self.probes and not self.accuracy):
            self.ending = self.ending or ("readable" if self.is_adaptive and not reserve else "")
            return done
        shortfalls = np.array([0, reached] if probes.samples_resolve else [resolution, bars]) / goal
        if self.is_adaptive:
            left = min(self._affordable(probes, reserve), 2 * DEFAULT_MOST - sum(done))
            if (target := self._adapted(probes, done, shortfalls, left)) == done:
                self.ending = "budget"
            return target
        step = _round(self.probes or _ROUND, probes)
        rounds = sum(done) / sum(step)
        needed = rounds * (reached / goal) ** 2
        if rounds > _MOST_ROUNDS - 1 or (rounds > 1 and needed > 2 * _MOST_ROUNDS):
            spent = round(rounds * (self.probes or _ROUND))
            warn(
                f"{spent} probes gave an accuracy of {reached:.2g}, not {goal:g}, which "
                f"needs about {spent * needed / rounds:,.0f}; raise probes"
            )
            return done
        if not self.probes:
            return self._adapted(probes, done, shortfalls, int((_MOST_ROUNDS - rounds) * sum(step)))
        rounds = int(min(max(rounds + 1, needed), 2 * rounds, _MOST_ROUNDS))
        return Counts(rounds * step.lattice, rounds * step.samples)

    def _adapted(self, probes: Probes, done: Counts, shortfalls: np.ndarray, left: int) -> Counts:
        """Up to ``left`` more solves, for maps whose errors are so many times too large."""
        widths = WIDTH, BLOCK if self.price < 1 else 4
        counts, blocks = list(done), 0
        # Each further block goes to the map that is then expected to be the worse.
        while True:
            # A finer lattice gains faster than fresh signs would.
            expected = shortfalls * (np.maximum(done, 1) / np.maximum(counts, 1)) ** [0.6, 0.5]
            is_open = [
                0 < w <= left and c < 4 * max(d, 4)
                for w, c, d in zip(widths, counts, done, strict=True)
            ]
            expected *= np.logical_and(is_open, [bool(probes.lattice), True])
            # Whole blocks go in pairs, for a second thread, but on any number of threads alike.
            if expected.max() <= (0 if blocks % 2 and self.price < 1 else 1):
                break
            worse = int(expected.argmax())
            counts[worse] += widths[worse]
            left, blocks = left - widths[worse], blocks + 1
        return Counts(*counts)

    def _tallies(
        self, probes: Probes, done: Counts, target: Counts, draws: Draws
    ) -> Iterator[tuple[Counts, Tally]]:
        """Each block's counts and sums, in an order that does not depend on the threads."""
        jobs: list[tuple[float, Counts, Job]] = []
        indices = range(done.lattice // WIDTH, target.lattice // WIDTH)
        for k, index in enumerate(indices):
            jobs.append(
                (k / len(indices), Counts(WIDTH, 0), functools.partial(probes.probe_lattice, index))
            )
        for span in spans(count := target.samples - done.samples):
            width = span.stop - span.start
            job = functools.partial(probes.sample, width, Draws(probes.system, draws.seed()))
            jobs.append((span.start / count, Counts(0, width), job))
        jobs.sort(key=lambda job: job[0])
        tallies = results([job for _, _, job in jobs], self.threads(probes.system))
        return zip((counts for _, counts, _ in jobs), tallies, strict=True)

    def threads(self, system: System) -> int:
        """How many blocks to solve at once."""
        threads = thread_count(1e18) if self.shares_threads else 1
        size = _BLOCKS_HELD * BLOCK * system.dtype.itemsize * system.unknowns
        while threads > 1 and not fits(threads * size):
            threads -= 1
        return threads


def _round(probes: int, source: Probes) -> Counts:
    """Twice ``probes`` solves, of which the lattice takes whole blocks."""
    if source.lattice is None:
        return Counts(0, 2 * math.ceil(probes / 2))
    lattice = probes // WIDTH * WIDTH
    return Counts(lattice, 2 * probes - lattice)
