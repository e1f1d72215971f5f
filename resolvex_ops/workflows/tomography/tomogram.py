"""What tomography returns."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ...appraisal.appraise import Appraisal
from ...core.grid import Grid
from ...core.summary import Summary
from ...core.types import Array
from ...io.picks import Picks
from ...operators.rays import RayPath
from ...solvers.result import Result
from .descent import Descent
from .domain import Domain
from .search import Outcome
from .survey import Survey

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Tomogram(Summary):
    """A velocity model, what the picks resolve of it, and how it fits them.

    Maps are shaped like the grid, and NaN outside the model, as in the air.

    Attributes
    ----------
    velocity : array
    std, noise_std : array
        The velocity's standard deviation, and the part of it that is due to the picks' noise.
        The first takes the ground to be as smooth as the model, and is no guide away from the rays.
    resolution : array
        The diagonal of the resolution matrix, from 0 (smoothing alone) to 1 (data alone).
    coverage : array
        The length of all rays in each cell.
    grid : Grid
    picks : Picks
        As they were given.
    predicted, errors, outliers : array
        For each pick: the model's time, the standard deviation that was used, and whether the
        robust loss gave up on it.
    chi2 : float
        The mean of ((time − predicted) / error)² over all fitted picks, outliers included.
    strength : float
        The weight κ of the smoothing.
    outcome : str
        What χ² did: "reached 1", "stopped improving", "stayed below 1", or "strength given".
    steps : int
        The Gauss-Newton steps taken.
    rays : RayPath
        The last rays.
    result, appraisal : Result, Appraisal
        The problem in log slowness, linearized about those rays, and its appraisal.
    notes : tuple of str
        What was dropped, assumed or looks wrong.
    """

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
    _survey: Survey
    _domain: Domain
    _settings: Mapping[str, Any]

    @classmethod
    def _of(
        cls,
        picks: Picks,
        descent: Descent,
        strength: float,
        outcome: Outcome,
        result: Result,
        appraisal: Appraisal,
        notes: list[str],
        settings: Mapping[str, Any],
    ) -> Self:
        forward, state, misfit = descent.forward, descent.state, descent.misfit

        def inside(values: Array) -> Array:
            return np.where(forward.domain.active, values.reshape(state.rays.dims), np.nan)

        velocity = inside(1 / forward.parameters.slowness(state.model))
        return cls(
            velocity=velocity,
            # A small change of log slowness is a relative change of velocity.
            std=velocity * appraisal.std,
            noise_std=velocity * appraisal.noise_std,
            resolution=inside(appraisal.resolution),
            coverage=inside(state.rays.rmatvec(misfit.used.astype(float))),
            grid=forward.domain.grid,
            picks=picks,
            predicted=picks.times - state.residuals,
            errors=misfit.errors,
            outliers=misfit.outliers(state.residuals),
            chi2=float(np.mean((state.residuals / misfit.errors)[misfit.used] ** 2)),
            strength=strength,
            outcome=outcome.value,
            steps=descent.steps,
            rays=state.rays,
            result=result,
            appraisal=appraisal,
            notes=tuple(notes),
            _survey=forward.survey,
            _domain=forward.domain,
            _settings=settings,
        )

    @property
    def residuals(self) -> Array:
        """Each picked time minus the predicted one."""
        return self.picks.times - self.predicted

    @property
    def rms(self) -> float:
        """The root mean square of the fitted picks' residuals."""
        return float(np.sqrt(np.mean(self.residuals[self._survey.used] ** 2)))

    def plot(self, *, title: str | None = None) -> "Figure":
        """Draw the report: velocity, rays, coverage, resolution, error bars and fit."""
        from matplotlib import pyplot

        from .report import draw_report

        return draw_report(pyplot.figure(), self, title)

    def save(
        self, folder: str | os.PathLike[str], *, title: str | None = None, force: bool = False
    ) -> None:
        """Write ``model.nc``, ``report.png``, ``summary.json`` and ``residuals.csv``.

        Earlier files of those names are replaced only with ``force``.
        """
        from .files import output_folder, write_files

        write_files(self, output_folder(folder, force), title)

    @property
    def _length_unit(self) -> str:
        return self.picks.length_unit or "m"

    @property
    def _velocity_unit(self) -> str:
        return f"{self._length_unit}/{self.picks.time_unit or 'time'}"

    @property
    def _inlier_chi2(self) -> float:
        return float(
            np.mean((self.residuals / self.errors)[self._survey.used & ~self.outliers] ** 2)
        )

    @property
    def _fit(self) -> str:
        fit = f"χ² = {self.chi2:#.3g}".rstrip(".")
        if self.outliers.any():
            fit += f", or {self._inlier_chi2:#.3g} without outliers"
        return f"{fit} ({self.outcome})"

    def _summary(self) -> tuple[str, list[tuple[str, str]], str]:
        def told(values: Any, unit: str | None, between: str = "") -> str:
            return (
                f"{between.join(f'{value:.4g}' for value in np.ravel(values))} {unit or ''}".strip()
            )

        picks, relative = self.picks, np.median(self.appraisal.std[self.coverage > 0])
        shape = " × ".join(map(str, self.grid.shape))
        span = np.nanmin(self.velocity), np.nanmax(self.velocity)
        origin = " (estimated)" if self._settings["error_from"] == "estimate" else ""
        rows = [
            ("cells", f"{shape}, of {told(self.grid.spacing, self._length_unit, ' × ')}"),
            ("velocity", told(span, self._velocity_unit, " to ")),
            ("std", f"{relative:.1%} in the median cell with rays; no guide where none go"),
            ("resolved", f"{np.nansum(self.resolution):.1f} parameters ({self.appraisal.method})"),
            ("rms misfit", told(self.rms, picks.time_unit)),
            ("pick error", told(self._settings["error"], picks.time_unit) + origin),
            ("strength", f"{self.strength:.4g}, after {self.steps} steps"),
        ]
        headline = f"Tomography of {len(picks):,} picks with {self._settings['rays']} rays"
        return f"{headline}: {self._fit}", rows, " ".join(self.notes)
