"""What a migration returns."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...appraisal.recovery import cells_at
from ...core.types import Array
from .record import MigrationRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Migration(MigrationRecord):
    """A least-squares image, and the maps that say where to trust it.

    Attributes
    ----------
    grid : Grid
        The cells of every map.
    migrated : array
        The plain migration, F'W²d, where W is the mute and weights down loud traces.
    illumination : array
        The diagonal of F'W²F, as a fraction of its greatest value.
    niter : int
        The step that gave ``image``. It is the last of ``steps``, unless the shots left out
        stopped gaining before the fourth.
    steps : tuple of int
        The step counts at which ``images`` and ``effective_resolution`` were kept.
    images, effective_resolution : array, ``(len(steps), *grid.shape)``
        The image after those steps, and the diagonal of the resolution on the subspace that they
        explored. It sums to the step count, less what damping takes, and is no error bar.
    resolution, resolution_error, noise_std : array or None
        With ``appraise=True``: the diagonal of the true resolution of ``image``, its standard
        error, and the scatter of ``image`` if all that it leaves unexplained is white noise.
    residuals : array
        ‖W(Fm − d)‖ / ‖Wd‖ by step, from 1 at the start.
    held_out : array or None
        The same for the shots that the trial fit left out, if no ``niter`` was given.
    gathers, gather_offsets : array or None
        With ``gathers=``: the gained plain migration of each class of offsets, of shape
        ``(classes, *grid.shape)``, and each class's mean offset.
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

    def point_spread(self, points: ArrayLike) -> Array:
        """How ``image`` would show a unit of reflectivity in the cell at each point.

        ``points`` is ``(count, ndim)``, and the result ``(count, *grid.shape)``. The steps are
        taken again on changed traces, twice for each point. Across ranks, all must call this.
        """
        cells = cells_at(self.grid, points)
        impulses = np.zeros((self.grid.size, len(cells)), self.image.dtype)
        impulses[cells, np.arange(len(cells))] = 1
        return self._run.solution.response(impulses).T.reshape(len(cells), *self.grid.shape)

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

        if not self._run.plan.world.rank:
            write_files(self, output_folder(folder, force, self._run.inputs), segy)
