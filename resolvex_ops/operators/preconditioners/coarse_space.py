"""The hat functions of a coarse grid."""

import functools
import math

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from ...core.simd import load, splat, store
from ...core.threads import in_threads, kernel, share, thread_count
from ...core.types import Array, Shape
from .sparse_products import Rows, Tall

_CORNERS = 8
_0 = np.uintp(0)


class CoarseSpace:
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

    def multiplied_by(self, matrix: Rows) -> Tall:
        """``matrix @ Z`` on up to three axes."""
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
        tables = tuple(firsts), tuple(shares), offsets, self._reached
        parts = thread_count(len(matrix.values))
        pieces = in_threads(_multiply, parts, *matrix, *tables, self.shape[1])
        counts, nodes, values = (
            map(np.concatenate, zip(*pieces, strict=True)) if parts > 1 else pieces[0]
        )
        return Tall(np.append(0, np.cumsum(counts)), nodes, values, self.shape[1])


@kernel
def _multiply(
    part: int,
    parts: int,
    spans: Array,
    cells: Array,
    values: Array,
    factors: Array,
    firsts: tuple[Array, ...],
    shares: tuple[Array, ...],
    offsets: Array,
    reached: Array,
    nodes: int,
) -> tuple[Array, Array, Array]:
    """The size of each row of one share of the product, and their columns and values.

    A row is first summed by box of the coarse grid, with a vector lane for each corner. A box is
    numbered as its first node.
    """
    first_row, stop_row = share(part, parts, len(spans))
    counts, count = np.empty(stop_row - first_row, np.intp), 0
    room = nodes + min(len(values) * len(offsets), 2**24)
    entries, columns = np.empty(room), np.empty(room, np.uint32)
    corners, sums = np.zeros((nodes, _CORNERS)), np.zeros(nodes)
    boxes, met = np.empty(nodes + 1, np.uint32), np.empty(nodes + 1, np.uint32)
    box_row, node_row = np.full(nodes, -1), np.full(nodes, -1)
    rows, depth = np.uint32(len(firsts[1])), np.uint32(len(firsts[2]))
    per_line, per_plane = 1 / depth, 1 / (rows * depth)
    for row in range(first_row, stop_row):
        crossed, found, size = _0, _0, 0.0
        for at in range(np.uintp(spans[row, 0]), np.uintp(spans[row, 1])):
            cell = np.uint32(cells[at])
            # Exact quotients, at a fraction of the cost of integer division.
            line, i = np.uint32((cell + 0.5) * per_line), np.uint32((cell + 0.5) * per_plane)
            j, k = line - i * rows, cell - line * depth
            box = np.uint32(firsts[0][i] + firsts[1][j] + firsts[2][k])
            value = values[at] if reached[cell] else 0.0
            weights = load(shares[0], i * _CORNERS, _CORNERS) * value
            weights *= load(shares[1], j * _CORNERS, _CORNERS)
            weights *= load(shares[2], k * _CORNERS, _CORNERS)
            store(corners, box * _CORNERS, load(corners, box * _CORNERS, _CORNERS) + weights)
            boxes[crossed] = box
            crossed += np.uintp(box_row[box] != row)
            box_row[box] = row
            size += abs(value)
        for b in range(crossed):
            box = boxes[b]
            for corner in range(len(offsets)):
                node = np.uint32(box + offsets[corner])
                sums[node] += corners[box, corner]
                met[found] = node
                found += np.uintp(node_row[node] != row)
                node_row[node] = row
            store(corners, box * _CORNERS, splat(0.0, _CORNERS))
        if count + nodes > len(entries):
            entries = np.concatenate((entries, entries))
            columns = np.concatenate((columns, columns))
        before = count
        for n in range(found):
            total, sums[met[n]] = sums[met[n]], 0.0
            entries[count], columns[count] = total * factors[row], met[n]
            count += abs(total) > 1e-15 * size  # inside a hat a stencil leaves rounding
        counts[row - first_row] = count - before
    return counts, columns[:count], entries[:count]
