"""How many steps to take, and how much to damp them, from shots that are left out of a trial fit.

Real waves hold much that rays cannot model. Late steps fit it with artefacts, which predict no
other shot.
"""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core.types import Array
from ...io.points import distinct
from .inversion import MOST_STEPS, Balanced, solve
from .layout import Layout
from .recording import Recording

_LEFT_OUT = 5  # one in this many
# Shots left out go on gaining a little long after the image is at its best. A step must gain this
# share of their unexplained energy, or of the explained where noise makes that the smaller.
_WORTHWHILE = 0.05
# More damping than the operator's own strength only scales the first step down.
_MOST_DAMPING = 1.0


class Trial(NamedTuple):
    """The step to stop at, the damping, and the relative residual of those left out, by step."""

    niter: int
    damp: float
    residuals: Array
    restored: int  # steps that came from a checkpoint


def left_out(survey: Layout, live: Array) -> tuple[Array, str]:
    """Which traces to leave out, and that in words. Under three shots, they are single traces."""
    groups, name = distinct(survey.sources[live])[1], "shots"
    if groups.max() < 2:
        groups, name = distinct(np.hstack([survey.sources, survey.receivers])[live])[1], "traces"
    count, chosen = groups.max() + 1, np.zeros(len(live), bool)
    # Evenly spread, and clear of the ends, where nothing else lights the same ground.
    share = max(round(count / _LEFT_OUT), min(count - 1, 1))
    chosen[live] = np.isin(groups, (2 * np.arange(share) + 1) * count // (2 * share or 1))
    return chosen, f"{share:,} of {count:,} {name}"


def trial(
    operator: Balanced, recording: Recording, out: Array, checkpoint: Path | None, **options: Any
) -> Trial:
    """Fit the traces that are not ``out``, for as long as those that are gain from it."""
    fitted, tested = recording.scaled(~out), recording.scaled(out)
    energies = [each.energy(recording.data) for each in (fitted, tested)]

    def unexplained(x: Array) -> float:
        return tested.energy(operator.predicted(x) - recording.data) / energies[1]

    seen: list[float] = []

    def has_levelled(x: Array) -> bool:
        seen.append(unexplained(x))
        return len(seen) > 1 and not _gains(*seen[-2:])

    result = solve(
        operator.with_parts(fitted, operator.smoother),
        fitted,
        checkpoint,
        niter=MOST_STEPS,
        keep_iterates=True,
        callbacks=has_levelled,
        **options,
    )
    restored = result.niter - len(seen)
    curve = [1.0, *map(unexplained, result.iterates[1 : restored + 1]), *seen]
    # From the whole curve, so that a resumed trial ends as an unbroken one does.
    niter = next((k for k in range(1, result.niter) if not _gains(*curve[k : k + 2])), result.niter)

    # What no step explains is noise, and its ratio to the signal is the damping. The first Ritz
    # value is the operator's strength on this signal.
    noise = min(curve[niter], _MOST_DAMPING / (1 + _MOST_DAMPING))
    ritz_values = result.at(1).ritz_values
    assert ritz_values is not None
    damp = math.sqrt(noise / (1 - noise) * ritz_values[0] * sum(energies) / energies[0])
    # Rounded, since a checkpoint must find it again on another machine.
    return Trial(niter, float(f"{damp:.3g}"), np.sqrt(curve[: niter + 2]), restored)


def _gains(before: float, after: float) -> bool:
    return before - after > _WORTHWHILE * max(min(after, 1 - after), 0)
