"""What tomography returns."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .record import TomogramRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Tomogram(TomogramRecord):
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
