"""What tomography returns."""

import os
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...core.checks import as_count
from ...core.errors import InputError
from ...core.memory import require_memory
from ...core.types import Array, Seed
from ...operators.rays import RayPath
from . import depths
from .options import as_velocities
from .record import TomogramRecord, site_of
from .simulation import medium_of

if TYPE_CHECKING:
    from matplotlib.colors import Colormap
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
    delays, delays_std : array or None
        For each pick, with ``delays=``. ``predicted`` includes them.
    anisotropy, anisotropy_std : array or None
        Horizontal over vertical velocity, less 1, with ``anisotropy=True``.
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
    change, change_std : array or None
        With a ``baseline``: the velocity less that of the earlier visit, and the error to expect.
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
        models = depths.scatter_of(self, "samples").draw(count, np.random.default_rng(rng))
        return np.where(site.domain.active, np.exp(-models), np.nan)

    def depth_to(self, velocity: float) -> tuple[Array, ...]:
        """How far under the ground the model first reaches a velocity, such as that of bedrock.

        A fast streak that is a cell or two thick, and within its error bar, is passed over.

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

    def plot(
        self,
        *,
        title: str | None = None,
        limits: tuple[float, float] | None = None,
        contours: ArrayLike | None = None,
        cmap: "str | Colormap | None" = None,
        log_scale: bool = False,
        depth_to: ArrayLike | None = None,
        velocity_only: bool = False,
    ) -> "Figure":
        """Draw the report: velocity, rays, coverage, resolution, error bars, fit and notes.

        Parameters
        ----------
        title : str, optional
        limits : (slowest, fastest), optional
            The ends of the velocity's colour scale. By default it spans the cells with rays.
        contours : sequence of float, or int, optional
            The velocities to draw lines at, or about how many: 7 by default, and 0 for none.
        cmap : str or Colormap, optional
            The velocity's colours.
        log_scale : bool
            Whether they follow its logarithm.
        depth_to : float or sequence of float, optional
            Velocities whose depths are drawn, with their bands.
        velocity_only : bool
            Whether to leave out the other panels. Warnings stay, and so does a change.
        """
        from matplotlib import pyplot

        from ...plot.fonts import with_fonts
        from .report import draw_report
        from .style import style_of

        style = style_of(self, limits, contours, cmap, log_scale, velocity_only)
        horizons = depths.horizons_of(self, as_velocities(depth_to))
        return with_fonts(draw_report(pyplot.figure(), self, title, horizons, style))

    def to_xarray(self) -> Any:
        """The maps as an ``xarray.Dataset``, as ``model.nc`` holds them. This needs xarray.

        The axes run ``(z, x)`` or ``(z, y, x)``. ``std`` is also ``velocity_std``, since
        ``dataset.std`` is a method.
        """
        import xarray

        from .files import write_netcdf

        with tempfile.TemporaryDirectory() as folder:
            write_netcdf(path := Path(folder, "model.nc"), self)
            return xarray.load_dataset(path).drop_encoding()

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        title: str | None = None,
        force: bool = False,
        depth_to: ArrayLike | None = None,
    ) -> None:
        """Write the maps, the report, the tables, and all that :meth:`load` needs.

        With ``depth_to``, one or more velocities, their depths are drawn and go to ``depths.csv``.
        Earlier files are replaced only with ``force``, and never those that were read.
        """
        from .files import output_folder, write_files

        depths.scatter_of(self, "save")
        velocities = as_velocities(depth_to)
        target = output_folder(folder, force, site_of(self).inputs, with_depths=bool(velocities))
        write_files(self, target, title, velocities)

    @staticmethod
    def load(folder: str | os.PathLike[str]) -> "Tomogram":
        """Read a folder that :meth:`save` or ``resolvex tomo`` wrote.

        All is as it was, but that ``result`` and ``appraisal`` raise an :class:`InputError`. A
        folder of release 0.1 gives only its maps, picks and picture, and its ``std`` is the
        linearized one.
        """
        from .loading import read_folder

        return _Loaded(read_folder(folder))


class _Loaded(Tomogram):
    """Files hold no operators: the rays are traced again, and the linear problem is gone."""

    def __init__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)

    @cached_property
    def rays(self) -> RayPath:
        survey = site_of(self).survey
        return medium_of(self).rays(survey.sources, survey.receivers)

    def __getattr__(self, name: str) -> Any:
        if name in ("result", "appraisal"):
            raise InputError(f"a saved tomogram does not hold its {name}; invert its picks again")
        return super().__getattribute__(name)
