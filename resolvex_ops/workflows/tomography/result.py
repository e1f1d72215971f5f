"""What tomography returns."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...core.checks import as_count
from ...core.memory import require_memory
from ...core.types import Array, Seed
from . import depths
from .options import as_velocities
from .record import TomogramRecord, site_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Tomogram(TomogramRecord):
    """A velocity model, what the picks resolve of it, and how it fits them.

    Maps are shaped like the grid, and NaN outside the model, as in the air.

    Attributes
    ----------
    velocity : array
    model_kind : str
        "smooth", "learned", "blocky" or "layers".
    std : array
        The error to expect in the velocity: the velocity times the standard deviation of its
        logarithm. It covers what the rays leave open, and boundaries that the model blurs.
    noise_std : array
        The scatter that the picks' noise alone causes.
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
        The weight κ of the smoothing, or 1 where the prior is learned.
    outcome : str
        What χ² did: "reached 1", "stopped improving", "stayed below 1", or "strength given".
        A learned or layered model has no target, and is the "most probable".
    steps : int
        The Gauss-Newton steps taken.
    rays : RayPath
        The last rays.
    result, appraisal : Result, Appraisal
        The problem in log slowness, linearized about those rays, and its appraisal.
    notes : tuple of str
        What was dropped, assumed or looks wrong.
    """

    def samples(self, count: int, *, rng: Seed = None) -> Array:
        """Velocity models that scatter as the true ground may, shaped ``(count, *grid.shape)``.

        Their logarithms are centred on that of ``velocity`` and scatter by ``std / velocity``.
        They keep within ``bounds``.
        """
        count, site = as_count(count, "count", minimum=1), site_of(self)
        require_memory(80 * count * self.grid.size, "the samples", "draw fewer at a time")
        models = site.scatter.draw(count, np.random.default_rng(rng))
        return np.where(site.domain.active, np.exp(-models), np.nan)

    def depth_to(self, velocity: float) -> tuple[Array, ...]:
        """How far under the ground the model first reaches a velocity, such as that of bedrock.

        Returns
        -------
        x, depth, std : arrays
            For each column of cells, with NaN where it is never reached. ``std`` is the scatter
            of that depth among the samples. In 3-D they are ``x, y, depth, std``, each a map.
        """
        return depths.depth_to(self, velocity)

    def velocity_log(self, x: ArrayLike) -> tuple[Array, Array, Array]:
        """``(depth, velocity, std)`` of the cells under a place, which in 3-D is ``(x, y)``.

        x runs along the section, and depth is measured from the ground.
        """
        return depths.velocity_log(self, x)

    def plot(self, *, title: str | None = None, depth_to: ArrayLike | None = None) -> "Figure":
        """Draw the report: velocity, rays, coverage, resolution, error bars and fit.

        ``depth_to`` is one or more velocities, whose depths are drawn with their bands.
        """
        from matplotlib import pyplot

        from ...plot.fonts import with_fonts
        from .report import draw_report

        horizons = {each: self.depth_to(each) for each in as_velocities(depth_to)}
        return with_fonts(draw_report(pyplot.figure(), self, title, horizons))

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        title: str | None = None,
        force: bool = False,
        depth_to: ArrayLike | None = None,
    ) -> None:
        """Write ``model.nc``, ``report.png``, ``summary.json`` and ``residuals.csv``.

        With ``depth_to``, one or more velocities, their depths are drawn and go to ``depths.csv``.
        Earlier files of those names are replaced only with ``force``.
        """
        from .files import output_folder, write_files

        velocities = as_velocities(depth_to)
        target = output_folder(folder, force, site_of(self).inputs, with_depths=bool(velocities))
        write_files(self, target, title, velocities)
