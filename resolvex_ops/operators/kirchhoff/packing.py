"""Kernels that write one station's table, tile by tile.

A tile holds 16 values of each of these fields, in this order:

- the time in samples, counted from the tile's own start;
- the factors, whose products with another station's give the weight of an arrival: none, the
  aperture's taper alone, or 2 (2-D) or 4 (3-D) that carry the amplitude too;
- the slopes of the time along the horizontal axes, if arrivals are anti-aliased.

Its head holds two whole numbers: that start, and a span that is more than twice any of its times.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...core import simd
from ...core.inlining import inlined, lean_kernel, subroutine
from ...core.types import Array, Shape
from .tiles import LANES

# Times are held within ±LATEST samples. NEVER marks a cell that no wave reaches, and lies past
# the record whatever is added to it. No sum of two starts and two times overflows 32 bits.
LATEST = 2**26
NEVER = 2**28 + 2**27

Triple = tuple[float, float, float]


class Recipe(NamedTuple):
    """What the tables hold, and the image that they cover."""

    shape: Shape  # three axes, of which the first has one cell in 2-D
    spacing: Triple
    lanes: Array
    rate: float  # samples per unit of time
    delay: float  # half the time at which spikes begin
    factors: int
    slopes: int
    nearest: float  # amplitudes stop growing this close to a station
    aperture: tuple[float, float]  # cosines of the angles at which the taper is 0 and 1
    slope_scales: Triple  # from the gradient of time to the width of a filter, in samples


class Target(NamedTuple):
    """The tiles to write, and the station's position from the centre of the first cell."""

    corners: Array
    station: Triple
    table: Array
    heads: Array


@lean_kernel
def pack_constant(recipe: Recipe, target: Target, slowness: float) -> None:
    """Straight rays."""
    for tile in range(len(target.corners)):
        x, y, z, distance = _rays(recipe, target, _cells(recipe, target, tile))
        if recipe.factors or recipe.slopes:
            scale = slowness / simd.maximum(distance, 1e-300)
            gradient = (scale * x, scale * y, scale * z)
            _write_fields(recipe, target, tile, slowness * distance, gradient, distance)
        else:
            _write_times(recipe, target, tile, slowness * distance)


@lean_kernel
def pack_paces(recipe: Recipe, target: Target, paces: Array, first: Triple, step: Triple) -> None:
    """Interpolate time ÷ distance, which stays smooth at the station.

    Cell ``i`` of the image lies at index ``first + i·step`` of ``paces``.
    """
    planes, rows, columns = paces.shape
    for tile in range(len(target.corners)):
        cells = _cells(recipe, target, tile)
        i, u = _between(cells[0], first[0], step[0], planes)
        j, v = _between(cells[1], first[1], step[1], rows)
        k, w = _between(cells[2], first[2], step[2], columns)
        nodes = (i * rows + j) * columns + k
        pace, along_y, along_z = _bilinear(paces, 0, nodes, v, w)
        along_x = simd.splat(0.0, LANES)
        if planes > 1:
            far, far_y, far_z = _bilinear(paces, rows * columns, nodes, v, w)
            along_x = far - pace
            pace += u * along_x
            along_y += u * (far_y - along_y)
            along_z += u * (far_z - along_z)
        x, y, z, distance = _rays(recipe, target, cells)
        scale = pace / simd.maximum(distance, 1e-300)
        gradient = (
            scale * x + distance * along_x * (step[0] / recipe.spacing[0]),
            scale * y + distance * along_y * (step[1] / recipe.spacing[1]),
            scale * z + distance * along_z * (step[2] / recipe.spacing[2]),
        )
        _write_fields(recipe, target, tile, pace * distance, gradient, distance)


@lean_kernel
def pack_times(recipe: Recipe, target: Target, times: Array) -> None:
    """Copy times that are given at the image's cells, and take their differences."""
    shape, spacing = recipe.shape, recipe.spacing
    for tile in range(len(target.corners)):
        cells = _cells(recipe, target, tile)
        flat = (simd.convert(cells[0], np.int64) * shape[1]) + simd.convert(cells[1], np.int64)
        flat = flat * shape[2] + simd.convert(cells[2], np.int64)
        time = simd.convert(simd.gather(times, flat), np.float64)
        if recipe.factors or recipe.slopes:
            gradient = (
                _difference(times, flat, time, cells[0], shape[0], shape[1] * shape[2])
                / spacing[0],
                _difference(times, flat, time, cells[1], shape[1], shape[2]) / spacing[1],
                _difference(times, flat, time, cells[2], shape[2], 1) / spacing[2],
            )
            _write_fields(recipe, target, tile, time, gradient, _rays(recipe, target, cells)[3])
        else:
            _write_times(recipe, target, tile, time)


@lean_kernel
def scale_factors(
    recipe: Recipe, target: Target, gains: Array, first: Triple, step: Triple
) -> None:
    """Multiply the factors by ``gains``, whose nodes are those of ``pack_paces``."""
    planes, rows, columns = gains.shape
    for tile in range(len(target.corners)):
        cells = _cells(recipe, target, tile)
        i, u = _between(cells[0], first[0], step[0], planes)
        j, v = _between(cells[1], first[1], step[1], rows)
        k, w = _between(cells[2], first[2], step[2], columns)
        nodes = (i * rows + j) * columns + k
        gain = _bilinear(gains, 0, nodes, v, w)[0]
        if planes > 1:
            gain += u * (_bilinear(gains, rows * columns, nodes, v, w)[0] - gain)
        gain = simd.convert(simd.maximum(gain, 0), target.table.dtype)
        for field in range(1, 1 + recipe.factors):
            factor = simd.load(target.table, tile * target.table.shape[1] + field * LANES, LANES)
            _write(target, tile, field, factor * gain)


@inlined
def _cells(recipe: Recipe, target: Target, tile: int) -> tuple[Any, Any, Any]:
    """The indices of a tile's cells. Lanes beyond the image repeat its edge."""
    lanes, corners, shape = recipe.lanes, target.corners, recipe.shape
    return (
        simd.minimum(simd.load(lanes, 0, LANES) + corners[tile, 0], shape[0] - 1),
        simd.minimum(simd.load(lanes, LANES, LANES) + corners[tile, 1], shape[1] - 1),
        simd.minimum(simd.load(lanes, 2 * LANES, LANES) + corners[tile, 2], shape[2] - 1),
    )


@inlined
def _rays(recipe: Recipe, target: Target, cells: Any) -> tuple[Any, Any, Any, Any]:
    """The straight lines from the station to the cells, and their lengths."""
    x = simd.convert(cells[0], np.float64) * recipe.spacing[0] - target.station[0]
    y = simd.convert(cells[1], np.float64) * recipe.spacing[1] - target.station[1]
    z = simd.convert(cells[2], np.float64) * recipe.spacing[2] - target.station[2]
    return x, y, z, simd.sqrt(x * x + y * y + z * z)


@inlined
def _between(cells: Any, first: float, step: float, count: int) -> tuple[Any, Any]:
    """The node before each cell, and how far past it the cell lies."""
    position = simd.convert(cells, np.float64) * step + first
    node = simd.convert(simd.maximum(simd.minimum(position, count - 2), 0), np.int32)
    return node, position - simd.convert(node, np.float64)


@inlined
def _bilinear(paces: Array, plane: int, nodes: Any, v: Any, w: Any) -> tuple[Any, Any, Any]:
    """The value in one plane, and its derivatives by ``v`` and ``w``."""
    top, bottom = simd.gather_pairs(paces, plane, nodes)
    far_top, far_bottom = simd.gather_pairs(paces, plane + paces.shape[2], nodes)
    down = simd.convert(bottom - top, np.float64)
    far_down = simd.convert(far_bottom - far_top, np.float64)
    near = simd.convert(top, np.float64) + w * down
    across = simd.convert(far_top, np.float64) + w * far_down - near
    return near + v * across, across, down + v * (far_down - down)


@subroutine
def _difference(times: Array, flat: Any, time: Any, index: Any, count: int, stride: int) -> Any:
    """Centred, but one-sided at the image's edge and beside a cell that no wave reaches."""
    change = sides = simd.splat(0.0, LANES)
    for side in (-1, 1):
        inside = (index + side >= 0) & (index + side < count)
        beside = simd.gather(times, simd.where(inside, flat + side * stride, flat))
        rise = (simd.convert(beside, np.float64) - time) * side
        usable = inside & (simd.absolute(rise) < np.inf)
        change += simd.where(usable, rise, 0)
        sides = simd.where(usable, sides + 1, sides)
    return change / simd.maximum(sides, 1)


@inlined
def _write_times(recipe: Recipe, target: Target, tile: int, time: Any) -> None:
    samples = (time - recipe.delay) * recipe.rate
    reached = simd.absolute(samples) < LATEST
    start = math.floor(simd.lowest(simd.where(reached, samples, NEVER)))
    rest = simd.convert(simd.where(reached, samples - start, NEVER), target.table.dtype)
    simd.store(target.table, tile * target.table.shape[1], rest)
    target.heads[tile, 0] = start
    target.heads[tile, 1] = 0 if start == NEVER else int(2 * simd.highest(rest)) + 1


@subroutine
def _write_fields(
    recipe: Recipe, target: Target, tile: int, time: Any, gradient: Any, distance: Any
) -> None:
    _write_times(recipe, target, tile, time)
    for slope in range(recipe.slopes):
        axis = 1 - slope
        _write(target, tile, 1 + recipe.factors + slope, gradient[axis] * recipe.slope_scales[axis])
    if not recipe.factors:
        return
    x, y, z = gradient
    length = simd.sqrt(x * x + y * y + z * z)
    # At the station itself, the ray is taken to point down.
    directed, scale = (length > 0) & (length < np.inf), 1 / length
    x, y = simd.where(directed, x * scale, 0), simd.where(directed, y * scale, 0)
    z = simd.where(directed, z * scale, 1)
    closed, wide = recipe.aperture
    ramp = simd.minimum(simd.maximum((z - closed) * (1 / (wide - closed)), 0), 1)
    taper = ramp * ramp * (3 - 2 * ramp)
    if simd.highest(taper) == 0:
        target.heads[tile, 0], target.heads[tile, 1] = NEVER, 0
    nearness = recipe.nearest / simd.maximum(distance, recipe.nearest)
    if recipe.factors == 1:
        _write(target, tile, 1, taper)
    elif recipe.factors == 2:
        # cos ½(a − b) = cos ½a · cos ½b + sin ½a · sin ½b
        cosine, sine = simd.where(z > 0, 1 + z, y), simd.where(z > 0, y, 1 - z)
        size = taper * simd.sqrt(nearness / (cosine * cosine + sine * sine))
        _write(target, tile, 1, size * cosine)
        _write(target, tile, 2, size * sine)
    else:
        # cos² ½(angle between p and q) = ½ (1 + p·q)
        size = (taper * nearness) * (taper * nearness) * math.sqrt(0.5)
        _write(target, tile, 1, size)
        _write(target, tile, 2, size * x)
        _write(target, tile, 3, size * y)
        _write(target, tile, 4, size * z)


@inlined
def _write(target: Target, tile: int, field: int, values: Any) -> None:
    table = target.table
    simd.store(table, tile * table.shape[1] + field * LANES, simd.convert(values, table.dtype))
