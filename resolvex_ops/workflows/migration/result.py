"""What a migration returns."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from pylops import LinearOperator

from ...core.grid import Grid
from ...core.summary import Summary
from ...core.types import Array
from ...io.points import distinct
from .plan import Plan
from .recording import Recording
from .wavelets import Spectrum

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
    return Gather(name, *plan.team.total(pair))


@dataclass(frozen=True, eq=False, repr=False)
class Migration(Summary):
    """A least-squares image, and the maps that say where to trust it.

    Attributes
    ----------
    grid : Grid
        The cells of every map.
    migrated : array
        The plain migration, F'W²d.
    illumination : array
        The diagonal of F'W²F, as a fraction of its greatest value.
    steps : tuple of int
        The step counts at which ``images`` and ``effective_resolution`` were kept.
    images, effective_resolution : array, ``(len(steps), *grid.shape)``
        The image after those steps, and the diagonal of the resolution on the subspace that they
        explored. It sums to the step count, and is no error bar.
    resolution, resolution_error, noise_std : array or None
        With ``appraise=True``: the diagonal of the true resolution of ``image``, its standard
        error, and the scatter of ``image`` if all that it leaves unexplained is white noise.
    residuals : array
        ‖W(Fm − d)‖ / ‖Wd‖ by step, from 1 at the start.
    wavelet : array
        Sampled like the traces, with time zero in the middle.
    band : (float, float)
        The frequencies, in hertz, between which the data hold their signal.
    operator : Kirchhoff
        F, so that ``operator @ image`` predicts the traces that were used. Across ranks, it is a
        ``Distributed`` operator of this rank's traces.
    used : array of int
        The indices of those traces among the live ones.
    notes : tuple of str
        Sentences on what was skipped or assumed.
    """

    grid: Grid
    migrated: Array
    illumination: Array
    steps: tuple[int, ...]
    images: Array
    effective_resolution: Array
    resolution: Array | None
    resolution_error: Array | None
    noise_std: Array | None
    residuals: Array
    wavelet: Array
    band: tuple[float, float]
    operator: LinearOperator
    used: Array
    notes: tuple[str, ...]
    _plan: Plan
    _spectrum: Spectrum
    _gather: Gather
    _settings: dict[str, Any]

    @property
    def image(self) -> Array:
        """The least-squares image after the last step."""
        return self.images[-1]

    @property
    def relative_residual(self) -> float:
        """‖W(Fm − d)‖ / ‖Wd‖ for ``image``."""
        return float(self.residuals[-1])

    def plot(self) -> "Figure":
        """Draw the report: images, illumination, resolution and the fit to the data."""
        from matplotlib import pyplot

        from .report import draw

        return draw(self, pyplot.figure())

    def save(
        self, folder: str | os.PathLike[str], *, segy: bool = False, force: bool = False
    ) -> None:
        """Write ``model.nc``, ``summary.json`` and ``report.png``, all or none.

        Across ranks, only rank 0 writes.

        Parameters
        ----------
        folder : path
            It need not exist.
        segy : bool
            Also write the image as ``image.sgy``.
        force : bool
            Replace the files of an earlier run.
        """
        from .files import output_folder, write_files

        if not self._plan.team.rank:
            write_files(self, output_folder(folder, force), segy)

    def _summary(self) -> tuple[str, list[tuple[str, str]], str]:
        grid, survey = self.grid, self._plan.survey
        unit = f" {survey.length_unit}" if survey.length_unit else ""
        ranks = f", on {self._plan.team.ranks} ranks" if self._plan.team.ranks > 1 else ""
        sizes = " × ".join(f"{size:g}" for size in grid.spacing)
        spans = [
            f"{name} {edges[0]:.10g} to {edges[-1]:.10g}{unit}"
            for name, edges in zip([*"xy"[: grid.ndim - 1], "depth"], grid.edges, strict=True)
        ]
        rows = [
            ("traces", f"{len(survey.used):,} of {len(survey.t):,} samples{ranks}"),
            ("band", "{:.3g} to {:.3g} Hz".format(*self.band)),
            ("cells", f"{' × '.join(map(str, grid.shape))}, of {sizes}{unit}"),
            ("extent", ", ".join(spans)),
            ("residual", ", ".join(f"{self.residuals[k]:.3f} after {k}" for k in self.steps)),
        ]
        if self.resolution is not None:
            rows.append(("resolved", f"{self.resolution.sum():,.0f} degrees of freedom"))
        steps = f"{self.steps[-1]} step{'' if self.steps[-1] == 1 else 's'}"
        headline = f"migration: relative residual {self.relative_residual:.3f} after {steps}"
        return headline, rows, " ".join(self.notes)
