"""What a user knows of a site: logs, regions and interfaces, placed in the model or refused."""

import itertools
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import QhullError

from ...core.checks import as_array, as_number, require
from ...core.errors import Caution, InputError
from ...core.grid import as_points
from ...core.types import Array
from ...io.picks import Picks
from ...io.picks.quality import place_in_words
from ...optimize.bounds import SoftBounds
from .boundaries import (
    Side,
    first_crossing,
    on_cells,
    share_across,
    side_of_interface,
    side_of_outline,
)
from .domain import Domain
from .record import Marks
from .survey import WIDEST_STRIP, Survey

Regions = Iterable[tuple[ArrayLike, float | None]]

# Air in granite is 17 times slower than the picks suggest, and a wrong prefix 1000 times off.
_WIDEST_CONTRAST = 30
_FINEST_STD = 1e-4  # as a share of the velocity; a finer one only spoils the steps
_SCALES = 1000, 100, 1 / 0.3048, 0.3048, 0.01, 0.001  # between m, and km, cm, ft or mm


@dataclass(frozen=True)
class Surveyor:
    """Checks what was given against the site, and adds to its ``notes``."""

    picks: Picks
    survey: Survey
    domain: Domain
    bounds: SoftBounds
    notes: list[str]

    def marked(
        self, logs: ArrayLike | None, regions: Regions | None, interfaces: Any
    ) -> tuple[Marks, Domain]:
        """The marks in the model's coordinates, and the domain with their boundaries."""
        grid, fixed, outlines, lines, sides = self.domain.grid, self.domain.fixed, [], [], []
        for index, region in enumerate(_listed(regions, "regions", _is_region)):
            points, velocity, side, cells = self._region(region, f"regions[{index}]")
            # Where regions overlap, the later one holds.
            value = np.nan if velocity is None else -np.log(velocity)
            fixed = np.where((cells > 0) & self.domain.active, value, fixed)
            outlines.append((points, velocity))
            sides.append((side, cells))
        for index, line in enumerate(_listed(interfaces, "interfaces", _is_polyline)):
            points, side, cells = self._interface(line, f"interfaces[{index}]")
            lines.append(points)
            sides.append((side, cells))
        domain = replace(
            self.domain,
            fixed=fixed,
            sides=tuple(cells for _, cells in sides),
            mixed=np.max([share_across(*each, grid) for each in sides], axis=0) if sides else 0.0,
        )
        if not domain.free.any():
            raise InputError("regions fix every cell of the model; check their outlines' unit")
        rows = None if logs is None else self._logs(logs)
        return Marks(rows, tuple(outlines), tuple(lines)), domain

    def _logs(self, logs: ArrayLike) -> Array | None:
        _require_no_path(logs, "logs")
        ndim, table = self.picks.sources.shape[1], np.atleast_2d(as_array(logs, "logs", real=True))
        if not table.size:
            return None
        if table.ndim != 2 or table.shape[1] != ndim + 2:
            raise InputError(
                f"logs must be rows of ({'x, y'[: 3 * ndim - 5]}, depth, velocity, std), but has "
                f"shape {table.shape}"
            )
        given, (velocity, std) = table[:, :-2].astype(float), table[:, -2:].T
        require(velocity > 0, velocity, "the velocity of logs", "leave out rows with no reading")
        require(std > 0, std, "the std of logs", "a standard deviation must be above 0")
        require(std < velocity, std, "the std of logs", "give it in the unit of the velocity")
        if not (is_in := self._holds(given, below=1.0)).all():
            row = int(is_in.argmin())
            raise InputError(
                f"logs[{row}], at {place_in_words(given[row], self.picks.elevation)}, lies "
                f"{self._fault(given, lambda points: self._holds(points).all())}"
            )
        extent, cell = np.ptp(given, axis=0).max(), self.domain.grid.spacing[-1]
        if extent < cell / 10 and len(np.unique(given, axis=0)) > 2:
            raise InputError(
                f"logs span only {extent:.3g}, in cells of {cell:g}; they may be in another unit "
                f"than the picks' {self.picks.length_unit or 'm'}"
            )
        for each in (velocity.min(), velocity.max()):
            self._require_plausible(each, "a velocity of logs")
        low, high, _ = self.bounds
        is_bounded = (low < -np.log(velocity - std)) & (-np.log(velocity + std) < high)
        require(is_bounded, velocity, "the velocity of logs", "that is outside bounds")
        if not (is_in := self._holds(given)).any():
            raise InputError("logs lie under the model's floor; raise depth (--depth)")
        if not is_in.all():
            self.notes.append(
                f"{np.count_nonzero(~is_in)} of {len(is_in)} rows of logs lie under the model's "
                "floor, and are not used; to use them, raise depth (--depth)."
            )
        std = np.maximum(std, _FINEST_STD * velocity)
        return np.column_stack([self._projected(given), velocity, std])[is_in]

    def _region(self, region: Any, name: str) -> tuple[Array, float | None, Side, Array]:
        if not _is_region(region):
            raise InputError(f"{name} must be a pair (outline, velocity), with None for a free one")
        velocity = region[1]
        if velocity is not None:
            velocity = as_number(velocity, f"the velocity of {name}", positive=True)
            self._require_plausible(velocity, f"the velocity of {name}")
        points, side, cells = self._boundary(region[0], f"the outline of {name}", is_closed=True)
        heights = -self._burial(points)
        if heights.max() > 3 * -heights.min() and self.survey.ground:
            self.notes.append(
                Caution(f"The outline of {name} lies mostly above the ground; is it upside down?")
            )
        return points, velocity, side, cells

    def _interface(self, line: ArrayLike, name: str) -> tuple[Array, Side, Array]:
        return self._boundary(line, name, is_closed=False)

    def _boundary(
        self, line: ArrayLike, name: str, *, is_closed: bool
    ) -> tuple[Array, Side, Array]:
        """Its points in the model, its side as a function, and that of each cell."""
        given, grid = as_points(line, self.picks.sources.shape[1], name), self.domain.grid
        points = self._projected(given)
        if (count := len(np.unique(points, axis=0))) < (least := grid.ndim + is_closed):
            raise InputError(f"{name} needs at least {least} distinct points, but has {count}")
        path = np.vstack([points, points[:is_closed]])
        if grid.ndim == 2 and (place := first_crossing(path)) is not None:
            raise InputError(
                f"{name} crosses itself at {place_in_words(place, self.picks.elevation)}; list "
                f"its points in their order {'around' if is_closed else 'along'} it"
            )

        def side_of(given: Array) -> Side:
            points = self._projected(given)
            return side_of_outline(points) if is_closed else side_of_interface(points, self.domain)

        def divides(given: Array) -> bool:
            if not self._is_in_scale(given):
                return False
            trial = replace(self.domain, sides=(on_cells(side_of(given), grid),))
            return any(trial.cuts(axis).any() for axis in range(grid.ndim))

        try:
            if not divides(given):
                if is_closed and on_cells(side_of(given), grid)[self.domain.active].all():
                    raise InputError(f"{name} holds the whole model; it may be in another unit")
                raise InputError(f"{name} lies {self._fault(given, divides)}")
        except QhullError:
            shape = "on a body's roof and floor" if is_closed else "spread over a surface"
            raise InputError(f"the model is 3-D, so {name} needs points {shape}") from None
        return points, (side := side_of(given)), on_cells(side, grid)

    def _projected(self, points: Array) -> Array:
        return self.survey.profile.project(points) if self.survey.profile else points

    def _burial(self, points: Array) -> Array:
        ground = self.survey.ground
        return ground.burial(points) if ground else points[:, -1] - self.domain.grid.origin[-1]

    def _is_beside(self, given: Array) -> Array:
        """Which points lie further from a section than its stations may."""
        if (profile := self.survey.profile) is None:
            return np.zeros(len(given), bool)
        aside = np.linalg.norm(profile.place(profile.project(given)) - given, axis=1)
        return aside > WIDEST_STRIP * np.ptp(self.domain.grid.edges[0])

    def _holds(self, given: Array, below: float = 0.0) -> Array:
        """Which points are in the model, or under it by up to ``below`` times its depth."""
        domain, grid, points = self.domain, self.domain.grid, self._projected(given)
        cells = ((points - grid.origin) / grid.spacing)[:, :-1]
        is_in = ((cells >= -1) & (cells <= np.add(grid.shape[:-1], 1))).all(axis=1)
        columns = np.clip(cells, 0, np.subtract(grid.shape[:-1], 1)).astype(int).T
        floor = np.where(domain.active, grid.edges[-1][1:], -np.inf).max(axis=-1)[*columns]
        is_in &= points[:, -1] <= floor + below * domain.depth + 1e-6 * grid.spacing[-1]
        return is_in & (self._burial(points) >= -grid.spacing[-1]) & ~self._is_beside(given)

    def _is_in_scale(self, given: Array) -> bool:
        """A line may be drawn generously, but a wrong unit stretches it far to one side alone."""
        grid, points = self.domain.grid, self._projected(given)
        span = np.multiply(grid.shape, grid.spacing)
        shares = ((points - grid.origin) / span)[:, :-1]
        least, most = np.sort([-shares.min(axis=0), shares.max(axis=0) - 1], axis=0)
        is_lopsided = (most > 1.5) & (least < most / 4)
        return not (is_lopsided.any() or self._is_beside(given).any())

    def _fault(self, given: Array, fits: Callable[[Array], Any]) -> str:
        """Where points lie that do not fit the model, and which mistake would explain it."""
        grid, ndim, points = self.domain.grid, given.shape[1], self._projected(given)
        spans = " × ".join(f"[{edges[0]:.6g}, {edges[-1]:.6g}]" for edges in grid.edges)
        where = f"outside the model, which spans {spans} with depth last"
        if self._holds(given).all():
            where = "between the centres of the cells, so make cell (--cell) smaller or check it"
        elif self._is_beside(given).any():
            where = "outside the model, beside the line of the stations"
        elif self.survey.ground and (self._burial(points) <= grid.spacing[-1]).all():
            where = "outside the model, above the ground (for water, give its level as ground)"
        if fits(given * np.append(np.ones(ndim - 1), -1)):
            return (
                f"{where}; it may be upside down: points hold depth, positive down, and a table's "
                "header says depth or elevation"
            )
        if self.survey.ground and self.picks.elevation:
            hung = given + np.outer(points[:, -1] - self._burial(points), np.eye(ndim)[-1])
            if fits(hung):
                return f"{where}; depths count from elevation 0, not from the ground"
        unit = self.picks.length_unit or "m"
        scalings = itertools.product(_SCALES, (np.ones(ndim), np.eye(ndim)[-1]))
        if any(fits(given * scale**axes) for scale, axes in scalings):
            return f"{where}; it may be in another unit than the picks' {unit}"
        return f"{where}; give it in the coordinates and the unit ({unit}) of the stations"

    def _require_plausible(self, velocity: float, name: str) -> None:
        survey = self.survey
        typical = np.median((survey.offsets * survey.stretch / survey.times)[survey.used])
        if not typical / _WIDEST_CONTRAST < velocity < typical * _WIDEST_CONTRAST:
            unit = f"{self.picks.length_unit or 'm'}/{self.picks.time_unit or 'their unit of time'}"
            raise InputError(
                f"{name} is {velocity:g}, but the times suggest about {typical:.3g}; it may be in "
                f"another unit than the picks' {unit}"
            )


def _require_no_path(given: Any, name: str) -> None:
    if isinstance(given, str | os.PathLike):
        raise InputError(f"{name} takes points, not a file; resolvex tomo --{name} reads a table")


def _listed(given: Any, name: str, is_single: Callable[[Any], bool]) -> list[Any]:
    if given is None:
        return []
    _require_no_path(given, name)
    if not np.iterable(given):
        raise InputError(f"{name} must be a list, not {given!r}")
    return [given] if is_single(given := list(given)) else given


def _is_region(given: Any) -> bool:
    return isinstance(given, tuple | list) and len(given) == 2 and not np.iterable(given[1])


def _is_polyline(given: list[Any]) -> bool:
    return bool(given) and np.iterable(given[0]) and not any(map(np.iterable, given[0]))
