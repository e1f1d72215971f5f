"""What tomography found, as pictures and files are made from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...appraisal.result import Appraisal
from ...core.errors import Caution
from ...core.grid import Grid
from ...core.summary import Summary
from ...core.types import Array
from ...io.picks import Picks
from ...operators.rays import RayPath
from ...solvers.result import Result
from .domain import Domain
from .scatter import Scatter
from .survey import Survey


class Marks(NamedTuple):
    """What was known beforehand, in the model's coordinates.

    ``logs`` are rows of (position, velocity, std), and ``regions`` pairs of (outline, velocity).
    """

    logs: Array | None = None
    regions: tuple[tuple[Array, float | None], ...] = ()
    interfaces: tuple[Array, ...] = ()


class Site(NamedTuple):
    """Where a model lies, how it was made and from which files, and how the truth may differ."""

    survey: Survey
    domain: Domain
    settings: Mapping[str, Any]
    length_unit: str
    velocity_unit: str
    scatter: Scatter | None
    inputs: tuple[Path, ...]
    marks: Marks = Marks()


@dataclass(frozen=True, eq=False, repr=False)
class TomogramRecord(Summary):
    """The fields of a :class:`Tomogram`."""

    velocity: Array
    std: Array
    noise_std: Array
    resolution: Array
    coverage: Array
    grid: Grid
    picks: Picks
    predicted: Array
    errors: Array
    outliers: Array
    chi2: float
    strength: float
    outcome: str
    steps: int
    rays: RayPath
    result: Result
    appraisal: Appraisal
    notes: tuple[str, ...]
    _site: Site
    model_kind: str = "smooth"
    delays: Array | None = None
    delays_std: Array | None = None
    anisotropy: Array | None = None
    anisotropy_std: Array | None = None
    change: Array | None = None
    change_std: Array | None = None

    @property
    def residuals(self) -> Array:
        """Each picked time minus the predicted one."""
        return self.picks.times - self.predicted

    @property
    def rms(self) -> float:
        """The root mean square of the fitted picks' residuals."""
        return float(np.sqrt(np.mean(self.residuals[self._site.survey.used] ** 2)))

    def _summary(self) -> tuple[str, list[tuple[str, str]], str]:
        def told(values: Any, unit: str | None, between: str = "") -> str:
            return (
                f"{between.join(f'{value:.4g}' for value in np.ravel(values))} {unit or ''}".strip()
            )

        picks, relative = self.picks, self.std / self.velocity
        std = f"{np.median(relative[self.coverage > 0]):.1%} in the median cell with rays"
        if (unseen := relative[self.coverage == 0]).size:
            std += f", {np.median(unseen):.1%} without"
        shape = " × ".join(map(str, self.grid.shape))
        span = np.nanmin(self.velocity), np.nanmax(self.velocity)
        origin = " (estimated)" if self._site.settings["error_from"] == "estimate" else ""
        appraised = self._site.settings["appraisal"]
        rows = [
            ("model", kind_in_words(self)),
            ("cells", f"{shape}, of {told(self.grid.spacing, self._site.length_unit, ' × ')}"),
            ("velocity", told(span, self._site.velocity_unit, " to ")),
            ("std", std),
            ("resolved", f"{np.nansum(self.resolution):.1f} parameters ({appraised})"),
            ("rms misfit", told(self.rms, picks.time_unit)),
            ("pick error", told(self._site.settings["error"], picks.time_unit) + origin),
        ]
        if self.delays is not None and self.delays_std is not None:
            ends = told(np.unique([self.delays.min(), self.delays.max()]), None, " to ")
            rows.append(("delays", f"{ends} ± {told(np.median(self.delays_std), picks.time_unit)}"))
        if self.anisotropy is not None and self.anisotropy_std is not None:
            usual = (
                np.median(a[self.coverage > 0]) for a in (self.anisotropy, self.anisotropy_std)
            )
            rows.append(
                ("anisotropy", "{:.1%} ± {:.1%} in the median cell with rays".format(*usual))
            )
        if self.model_kind in ("smooth", "blocky"):
            rows.append(("strength", f"{self.strength:.4g}, after {self.steps} steps"))
        headline = f"Tomography of {len(picks):,} picks with {self._site.settings['rays']} rays"
        plain = " ".join(note for note in self.notes if not isinstance(note, Caution))
        warnings = (f"Warning: {note}" for note in self.notes if isinstance(note, Caution))
        return f"{headline}: {fit_in_words(self)}", rows, "\n".join([plain, *warnings])


def site_of(record: TomogramRecord) -> Site:
    return record._site  # noqa: SLF001


def inlier_chi2(record: TomogramRecord) -> float:
    counted = site_of(record).survey.used & ~record.outliers
    return float(np.mean((record.residuals / record.errors)[counted] ** 2))


def kind_in_words(record: TomogramRecord) -> str:
    layers = site_of(record).settings["layers"]
    return f"{layers} layers" if layers else record.model_kind


def fit_in_words(record: TomogramRecord) -> str:
    fit = f"χ² = {record.chi2:#.3g}".rstrip(".")
    if (raised := site_of(record).settings["error_raised_by"]) > 1:
        fit += f" only with the errors raised {raised:.2g}-fold"
    if record.outliers.any():
        fit += f", or {inlier_chi2(record):#.3g} without outliers"
    return f"{fit} ({record.outcome})"
