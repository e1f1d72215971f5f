"""The hat functions of a coarse grid."""

import functools
import math

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from ...core.threads import kernel
from ...core.types import Array, Shape
from ..simd import load, splat, store
from .products import Tall

_CORNERS = 8


class Hats:
    """Z, which interpolates multilinearly from evenly spread nodes to the ``reached`` cells."""

    def __init__(self, shape: Shape, nodes: Shape, reached: Array) -> None:
        self.shape, self._reached = (math.prod(shape), math.prod(nodes)), reached
        self._axes = [(n, count) for n, count in zip(shape, nodes, strict=True) if n > 1]
        self.can_multiply = len(self._axes) <= 3

    def matrix(self) -> csr_array:
        """Z as a sparse matrix."""
        factors = []
        for length, count in self._axes:
            position = np.linspace(0, count - 1, length)
            left = np.minimum(position.astype(int), count - 2)
            values, columns = np.c_[left + 1 - position, position - left], np.c_[left, left + 1]
            factors.append(csr_array((values.ravel(), columns.ravel(), 2 * np.arange(length + 1))))
        product = functools.reduce(scipy.sparse.kron, factors, csr_array([[1.0]]))
        return csr_array(scipy.sparse.diags_array(self._reached.astype(float)) @ product)

    def multiplied_by(self, matrix: csr_array) -> Tall:
        """``matrix @ Z`` on up to three axes, fast where a row runs through neighbouring cells."""
        axes = [(1, 1)] * (3 - len(self._axes)) + self._axes
        firsts, shares, offsets = [], [], np.zeros(_CORNERS, np.intp)
        stride = self.shape[1]
        for axis, (length, count) in enumerate(axes):
            stride //= count
            position = np.linspace(0, count - 1, length)
            left = np.minimum(position.astype(np.intp), max(count - 2, 0))
            side = np.arange(_CORNERS) >> (2 - axis) & 1
            firsts.append(stride * left)
            shares.append(1 - np.abs((position - left)[:, None] - side))
            offsets += stride * side
        offsets = offsets[: 2 ** len(self._axes)]
        rows = Tall.of(matrix).arrays
        tables = tuple(firsts), tuple(shares), offsets, self._reached
        pointers, nodes, values = _multiply(*rows, *tables, self.shape[1])
        return Tall(pointers, nodes, values, self.shape[1])


@kernel
def _multiply(
    pointers: Array,
    cells: Array,
    values: Array,
    firsts: tuple[Array, ...],
    shares: tuple[Array, ...],
    offsets: Array,
    reached: Array,
    nodes: int,
) -> tuple[Array, Array, Array]:
    """Sum each run of cells within one coarse cell in vector lanes, then hand it to the corners."""
    starts, count = np.zeros(len(pointers), np.uintp), 0
    room = nodes + min(len(values) * len(offsets), 2**24)
    entries, columns = np.empty(room), np.empty(room, np.uint32)
    sums, met, last_row = np.zeros(nodes), np.empty(nodes + 1, np.uint32), np.full(nodes, -1)
    rows, depth = np.uint32(len(firsts[1])), np.uint32(len(firsts[2]))
    corners = np.empty(_CORNERS)
    for row in range(len(pointers) - 1):
        found, size = 0, 0.0
        at, stop = np.intp(pointers[row]), np.intp(pointers[row + 1])
        while at < stop:
            run, current = splat(0.0, _CORNERS), -1
            while at < stop:
                cell = cells[np.uintp(at)]
                line = np.uint32(cell // depth)
                i, j, k = np.uint32(line // rows), np.uint32(line % rows), np.uint32(cell % depth)
                first = firsts[0][i] + firsts[1][j] + firsts[2][k]
                if current >= 0 and first != current:
                    break
                value = values[np.uintp(at)] * reached[cell]
                share = load(shares[0], i * _CORNERS, _CORNERS) * value
                share *= load(shares[1], j * _CORNERS, _CORNERS)
                run += share * load(shares[2], k * _CORNERS, _CORNERS)
                at, current, size = at + 1, first, size + abs(value)
            store(corners, 0, run)
            for corner in range(len(offsets)):
                node = np.uint32(current + offsets[corner])
                sums[node] += corners[corner]
                met[found] = node
                found += last_row[node] != row
                last_row[node] = row
        if count + found > len(entries):
            entries = np.concatenate((entries, entries))
            columns = np.concatenate((columns, columns))
        for n in range(found):
            entries[count], columns[count] = sums[met[n]], met[n]
            sums[met[n]] = 0
            count += abs(entries[count]) > 1e-15 * size  # inside a hat a stencil leaves rounding
        starts[row + 1] = count
    return starts, columns[:count], entries[:count]
