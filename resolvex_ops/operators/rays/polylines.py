"""Rays given as chains of straight segments."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...core.grid import Grid
from ...core.inlining import inlined, lean_kernel, subroutine
from ...core.types import Array, Shape
from .segments import SLIVER, cell_dtype, entry_bounds, on_face, scratch, stride_of, trace
from .stored import Matrix

# A ray gives way to its chord only if it is this much later. Less is within the error of tracing.
_LATE = 1.002
_NONE = np.empty(0)


class Cells(NamedTuple):
    """What a ray meets in each cell. Without ``planes`` and ``slowness``, rays have no times."""

    hosts: Array  # the cell toward which a length counts
    stretch: Array = _NONE  # horizontal over vertical velocity; empty if the medium is isotropic
    slowness: Array = _NONE  # infinite where no ray may pass
    planes: Array = np.empty((0, 0))  # the slowness' slopes along each axis, then its constant


class Measures(NamedTuple):
    """Rays' matrix and its derivative by the anisotropy, in double precision; and their times."""

    matrix: Matrix
    derivative: Matrix | None
    times: Array


class _Work(NamedTuple):
    shape: Shape
    spacing: tuple[float, ...]
    crossed: Array  # the cells of one segment
    pieces: Array  # its length in each
    chord: Array  # room for the vertices of one ray
    slots: Array  # by cell, its latest entry


class _Entries(NamedTuple):
    cells: Array
    lengths: Array
    derivatives: Array


class Polylines:
    """Ray i joins ``vertices[bounds[i] : bounds[i + 1]]``, which are in cell units."""

    def __init__(self, grid: Grid, vertices: Array, bounds: Array) -> None:
        self.grid, self.vertices, self.bounds = grid, vertices, bounds

    def measure(self, cells: Cells | None = None, slots: Array | None = None) -> Measures:
        """Cut the rays into cells. A ray that is later than its chord is first laid along that.

        ``slots`` is room to work in: an integer for each cell, of any value.
        """
        grid, vertices, bounds = self.grid, self.vertices, self.bounds
        cells = Cells(np.arange(grid.size)) if cells is None else cells
        slots = np.zeros(grid.size, np.int64) if slots is None else slots
        room = entry_bounds(vertices[:-1], vertices[1:], grid.shape).sum()
        if len(cells.planes):
            room += (
                2 * entry_bounds(vertices[bounds[:-1]], vertices[bounds[1:] - 1], grid.shape).sum()
            )
        entries = _Entries(
            np.empty(room, cell_dtype(grid.shape)),
            np.empty(room),
            np.empty(room if len(cells.stretch) else 0),
        )
        chord = np.empty_like(vertices)
        work = _Work(grid.shape, grid.spacing, *scratch(grid.shape, float), chord, slots)
        spans, times = np.empty((len(bounds) - 1, 2), np.int64), np.empty(len(bounds) - 1)
        filled = _fill(vertices, bounds, cells, work, entries, spans, times)
        columns, lengths, derivatives = (each[:filled].copy() for each in entries)
        derivative = Matrix(spans, columns, derivatives, grid.shape) if len(cells.stretch) else None
        return Measures(Matrix(spans, columns, lengths, grid.shape), derivative, times)

    def paths(self) -> list[Array]:
        return np.split(self.vertices, self.bounds[1:-1])


@lean_kernel
def _fill(
    vertices: Array,
    bounds: Array,
    cells: Cells,
    work: _Work,
    entries: _Entries,
    spans: Array,
    times: Array,
) -> int:
    filled: Any = np.int64(0)
    for ray in range(len(spans)):
        first, path = filled, vertices[bounds[ray] : bounds[ray + 1]]
        filled, time = _follow(path, cells, work, entries, first)
        if len(cells.planes) and _chord_may_lead(path, time, cells, work):
            chord = work.chord[: len(path)]
            _straighten(path, chord)
            if _follow(chord, cells, work, entries, filled)[1] < time:
                _straighten(path, path)
                filled, time = _follow(path, cells, work, entries, first)
        spans[ray, 0], spans[ray, 1], times[ray] = first, filled, time
    return filled


@subroutine
def _follow(
    path: Array, cells: Cells, work: _Work, entries: _Entries, first: int
) -> tuple[int, float]:
    """Write one ray's row from the entry ``first`` on. Gives where the row ends, and the time."""
    shape, spacing, crossed, pieces, _, slots = work
    filled, time = first, 0.0
    for k in range(np.uint64(len(path) - 1)):
        start, end = path[k], path[k + np.uint64(1)]
        count = _hop(start, end, shape, spacing, crossed, pieces)
        count = count or trace(start, end, shape, spacing, crossed, pieces)
        steepness = _steepness(start, end, spacing) if len(cells.stretch) else 0.0
        for piece in range(count):
            cell, length = crossed[piece], pieces[piece]
            host = cells.hosts[cell]
            slot, filled = _entry(entries, slots, first, filled, host)
            if len(cells.stretch):
                factor = _elliptical(cells.stretch[host], steepness)
                entries.derivatives[slot] += length * cells.stretch[host] * steepness / factor
                length *= factor
            entries.lengths[slot] += length
            if len(cells.planes):
                slowness = cells.planes[cell, len(shape)]
                for axis in range(len(shape)):
                    slowness += cells.planes[cell, axis] * (start[axis] + end[axis]) / 2
                time += slowness * length
    return filled, time


@inlined
def _steepness(start: Array, end: Array, spacing: tuple[float, ...]) -> float:
    """The squared cosine of a segment's angle from the vertical."""
    square = squares = 0.0
    for axis in range(len(spacing)):
        square = ((end[axis] - start[axis]) * spacing[axis]) ** 2
        squares += square
    return square / squares if squares else 0.0


@inlined
def _elliptical(stretch: float, steepness: float) -> float:
    """The slowness along a ray, over the horizontal slowness."""
    return math.sqrt(1 + (stretch * stretch - 1) * steepness)


@inlined
def _chord_may_lead(path: Array, time: float, cells: Cells, work: _Work) -> bool:
    """Whether the line between a ray's ends is open, and earlier if each cell is constant."""
    start, end = path[0], path[-1]
    if not _LATE * _time_across(start, end, cells, work) < time:
        return False
    # A nudge keeps the chord from slipping between inactive cells that meet at a corner.
    for axis in range(len(work.shape)):
        nudge = 1 - 1e-7 * math.sqrt(1 + axis)
        work.chord[0, axis], work.chord[1, axis] = nudge * start[axis], nudge * end[axis]
    return _time_across(work.chord[0], work.chord[1], cells, work) < np.inf


@subroutine
def _time_across(start: Array, end: Array, cells: Cells, work: _Work) -> float:
    time, steepness = 0.0, _steepness(start, end, work.spacing)
    for piece in range(trace(start, end, work.shape, work.spacing, work.crossed, work.pieces)):
        cell = work.crossed[piece]
        factor = _elliptical(cells.stretch[cell], steepness) if len(cells.stretch) else 1.0
        time += cells.slowness[cell] * work.pieces[piece] * factor
    return time


@subroutine
def _straighten(path: Array, chord: Array) -> None:
    """Space the vertices of ``chord`` evenly between the ends of ``path``."""
    last = len(path) - 1
    for axis in range(path.shape[1]):
        start, end = path[0, axis], path[last, axis]
        for k in range(last):
            chord[k, axis] = start + (end - start) * (k / last)
        chord[last, axis] = end


@inlined
def _hop(
    start: Array, end: Array, shape: Shape, spacing: tuple[float, ...], cells: Array, lengths: Array
) -> int:
    """`trace`, but quicker, for a segment that crosses at most one face. Others give 0."""
    cell, step, faces, fraction, squares = 0, 0, 0, 1.0, 0.0
    for axis in range(len(shape)):
        a, b, last = start[axis], end[axis], shape[axis] - 1
        here, there = min(int(a), last), min(int(b), last)
        cell += here * stride_of(shape, axis)
        step += (there - here) * stride_of(shape, axis)
        faces += abs(there - here) + 2 * on_face(a, b, shape[axis])
        fraction = (max(here, there) - a) / (b - a) if here != there else fraction
        squares += ((b - a) * spacing[axis]) ** 2
    if faces > 1 or squares == 0 or fraction < SLIVER or (faces and fraction > 1 - SLIVER):
        return 0
    length = math.sqrt(squares)
    cells[0], lengths[0] = cell, length * fraction
    cells[1], lengths[1] = cell + step, length * (1 - fraction)
    return 1 + faces


@inlined
def _entry(entries: _Entries, slots: Array, first: int, filled: int, cell: int) -> tuple[Any, int]:
    """A cell's one entry in the row that starts at ``first``, and where that row then ends."""
    slot = slots[np.uint64(cell)]
    if first <= slot < filled and entries.cells[np.uint64(slot)] == cell:
        return np.uint64(slot), filled
    slots[np.uint64(cell)], fresh = filled, np.uint64(filled)
    entries.cells[fresh], entries.lengths[fresh] = cell, 0.0
    if len(entries.derivatives):
        entries.derivatives[fresh] = 0.0
    return fresh, filled + 1
