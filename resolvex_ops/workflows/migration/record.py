"""What a migration found, as pictures and files are made from it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pylops import LinearOperator

from ...core.grid import Grid
from ...core.summary import Summary
from ...core.types import Array
from ...io.points import distinct
from .gathers import Moveout
from .inversion import Solution
from .plan import Plan
from .recording import Recording
from .wavelets import Spectrum

_FEWEST_IN_A_GATHER, _MOST_IN_A_GATHER = 12, 400


class Gather(NamedTuple):
    """A few weighted traces as recorded, and as the image predicts them."""

    name: str
    recorded: Array
    predicted: Array


def example_gather(plan: Plan, recording: Recording, predicted: Array) -> Gather:
    """A full shot from the middle of the survey, or where shots are small, a section."""
    survey = plan.survey
    shots = distinct(survey.sources)[1]
    sizes = np.bincount(shots)
    full = np.flatnonzero(sizes >= 0.8 * sizes.max())
    name, rows = "One shot", np.flatnonzero(shots == full[len(full) // 2])
    if len(rows) < _FEWEST_IN_A_GATHER:
        name, rows = "Traces by midpoint", np.arange(len(shots))
    midpoints = (survey.sources + survey.receivers)[rows]
    rows = rows[np.lexsort(midpoints.T[::-1])]
    spare = max(len(rows) - _MOST_IN_A_GATHER, 0) // 2
    rows = rows[spare : spare + _MOST_IN_A_GATHER]
    is_own = np.isin(rows, plan.own)
    own = np.searchsorted(plan.own, rows[is_own])
    pair = np.zeros((2, len(rows), len(survey.t)), recording.data.dtype)
    pair[:, is_own] = [recording.weigh(each[own], own) for each in (recording.data, predicted)]
    return Gather(name, *plan.world.total(pair))


class Run(NamedTuple):
    """How an image was made."""

    plan: Plan
    spectrum: Spectrum
    gather: Gather
    settings: dict[str, Any]
    solution: Solution
    moveout: Moveout | None
    inputs: tuple[Path, ...]


@dataclass(frozen=True, eq=False, repr=False)
class MigrationRecord(Summary):
    """The fields of a :class:`Migration`."""

    grid: Grid
    migrated: Array
    illumination: Array
    niter: int
    steps: tuple[int, ...]
    images: Array
    effective_resolution: Array
    resolution: Array | None
    resolution_error: Array | None
    noise_std: Array | None
    residuals: Array
    held_out: Array | None
    gathers: Array | None
    gather_offsets: Array | None
    wavelet: Array
    band: tuple[float, float]
    operator: LinearOperator
    used: Array
    notes: tuple[str, ...]
    _run: Run

    @property
    def image(self) -> Array:
        """The least-squares image, which is that of step ``niter``."""
        return self.images[self.steps.index(self.niter)]

    @property
    def flatness(self) -> float | None:
        """How well the ``gathers`` agree in phase: 1 if all events are flat, near 0 if none is."""
        return self._run.moveout and self._run.moveout.flatness

    @property
    def relative_residual(self) -> float:
        """‖W(Fm − d)‖ / ‖Wd‖ for ``image``."""
        return float(self.residuals[self.niter])

    def _summary(self) -> tuple[str, list[tuple[str, str]], str]:
        grid, survey = self.grid, self._run.plan.survey
        unit = f" {survey.length_unit}" if survey.length_unit else ""
        ranks = f", on {self._run.plan.world.ranks} ranks" if self._run.plan.world.ranks > 1 else ""
        sizes = " × ".join(f"{size:g}" for size in grid.spacing)
        spans = [
            f"{name} {round(edges[0], 9) + 0:.10g} to {edges[-1]:.10g}{unit}"
            for name, edges in zip([*"xy"[: grid.ndim - 1], "depth"], grid.edges, strict=True)
        ]
        rows = [
            ("traces", f"{len(survey.used):,} of {len(survey.t):,} samples{ranks}"),
            ("band", "{:.3g} to {:.3g} Hz".format(*self.band)),
            ("cells", f"{' × '.join(map(str, grid.shape))}, of {sizes}{unit}"),
            ("extent", ", ".join(spans)),
            ("residual", ", ".join(f"{self.residuals[k]:.3f} after {k}" for k in self.steps)),
        ]
        if self.gathers is not None:
            rows.append(("gathers", f"{len(self.gathers)} classes, {self._run.moveout}"))
        if self.resolution is not None:
            rows.append(("resolved", f"{self.resolution.sum():,.0f} degrees of freedom"))
        steps = f"{self.niter} step{'' if self.niter == 1 else 's'}"
        headline = f"migration: relative residual {self.relative_residual:.3f} after {steps}"
        return headline, rows, " ".join(self.notes)


def run_of(record: MigrationRecord) -> Run:
    return record._run  # noqa: SLF001
