"""A tomogram as tables for a spreadsheet or a GIS. Each row states its units."""

import numpy as np

from ...core.types import Array
from ...io.picks.record import on_the_map
from ...io.picks.table import columns_of
from ..sections import centers_of
from .depths import Horizons, is_seen
from .record import TomogramRecord, site_of
from .views import optional_maps


def residual_table(tomogram: TomogramRecord) -> dict[str, Array]:
    """One row per pick, under names that ``read_picks`` knows."""
    picks, site = tomogram.picks, site_of(tomogram)
    columns = columns_of(picks) | {
        "err": tomogram.errors,
        "predicted": tomogram.predicted,
        "residual": tomogram.residuals,
        "fitted": (site.survey.used & ~tomogram.outliers).astype(int),
    }
    if tomogram.delays is not None and tomogram.delays_std is not None:
        columns |= {"delay": tomogram.delays, "delay_std": tomogram.delays_std}
    return _labelled(columns, time_unit=picks.time_unit or "unknown", length_unit=site.length_unit)


def section_table(tomogram: TomogramRecord) -> dict[str, Array]:
    """One row per cell under the ground, at its centre's place on the map."""
    site = site_of(tomogram)
    cells = site.domain.active & (site.domain.burial >= 0)
    centres = centers_of(tomogram.grid)[cells]
    x, y = _on_the_map(tomogram, centres)
    columns = {"x": x, "y": y, "elevation": 0.0 - centres[:, -1]}
    columns |= {"velocity": tomogram.velocity[cells], "std": tomogram.std[cells]}
    if tomogram.grid.ndim == 2:
        columns["distance"] = centres[:, 0]
    columns |= {"depth": site.domain.burial[cells], "coverage": tomogram.coverage[cells]}
    columns |= {name: values[cells] for name, values in optional_maps(tomogram).items()}
    return _labelled(columns, length_unit=site.length_unit, velocity_unit=site.velocity_unit)


def depth_table(tomogram: TomogramRecord, horizons: Horizons) -> dict[str, Array]:
    """One row per velocity and column of cells. The band is two standard deviations each way."""
    site = site_of(tomogram)
    *places, depth, std = (np.ravel(each) for each in zip(*horizons.values(), strict=True))
    ground = np.tile(site.domain.surface.ravel(), len(horizons))
    columns = dict(zip("xy", places, strict=False)) | {
        "depth": depth,
        "std": std,
        "shallowest": np.maximum(depth - 2 * std, 0),
        "deepest": depth + 2 * std,
        "elevation": 0.0 - ground - depth,
        "velocity": np.repeat(list(horizons), site.domain.surface.size),
        "among_rays": np.ravel([is_seen(tomogram, each[-2]) for each in horizons.values()]) * 1,
    }
    if site.survey.profile or tomogram.picks.plane:
        points = np.column_stack([*places, depth])
        columns["map_x"], columns["map_y"] = _on_the_map(tomogram, points)
    return _labelled(columns, length_unit=site.length_unit, velocity_unit=site.velocity_unit)


def _on_the_map(tomogram: TomogramRecord, points: Array) -> Array:
    """The x and y of points of the model. A section whose file gave no second one has y = 0."""
    if profile := site_of(tomogram).survey.profile:
        points = profile.place(points)
    elif tomogram.grid.ndim == 2:
        points = on_the_map(points, tomogram.picks.plane or ("y", 0.0))
    return points[:, :2].T


def _labelled(columns: dict[str, Array], **units: str) -> dict[str, Array]:
    count = len(next(iter(columns.values())))
    return columns | {name: np.full(count, unit) for name, unit in units.items()}
