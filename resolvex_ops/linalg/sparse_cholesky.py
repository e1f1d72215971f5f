"""A sparse factorization M = L·D·L' whose solves are fast on blocks."""

import numpy as np
import scipy.sparse

from ..core.aligned import aligned_zeros
from ..core.blocks import BLOCK
from ..core.inlining import inlined, lean_kernel
from ..core.simd import load, splat, store
from ..core.threads import kernel
from ..core.types import Array


class Factor:
    """Solves with a sparse symmetric positive definite matrix.

    L is kept in panels of four columns that share one list of rows, so that a row of the block is
    loaded once for four products. ``least_pivot``, relative to the diagonal, is small where the
    matrix is nearly singular.
    """

    def __init__(self, matrix: scipy.sparse.csr_array) -> None:
        from scipy.sparse.linalg import splu

        options = {"SymmetricMode": True}
        lu = splu(matrix.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        lower = lu.L
        self._places = lu.perm_c.astype(np.intp)
        self._panels = _pack(lower.indptr, lower.indices, lower.data)
        pivots = lu.U.diagonal()
        self._scales = np.pad(1 / pivots, (0, -len(pivots) % 4))
        self.least_pivot = float(np.min(pivots[self._places] / matrix.diagonal()))

    def solve(self, block: Array) -> Array:
        """M⁻¹ times a C-ordered float64 block."""
        out = np.empty_like(block)
        operands = (*self._panels, self._scales, self._places, block, out)
        if block.shape[1] < 3:
            _solve_columns(*operands, np.zeros(len(self._scales)))
        else:
            _solve_blocks(*operands, aligned_zeros((len(self._scales) * BLOCK,)))
        return out


@kernel
def _pack(pointers: Array, indices: Array, data: Array) -> tuple[Array, Array, Array, Array]:
    """Each panel's span of ``rows``, its values column by column, and its own 4 × 4 corner."""
    n = len(pointers) - 1
    panels = (n + 3) // 4
    starts, rows = np.zeros(panels + 1, np.intp), np.empty(len(indices), np.uint32)
    slots, count = np.full(n, -1), 0
    for panel in range(panels):
        for row in indices[pointers[4 * panel] : pointers[min(4 * panel + 4, n)]]:
            if row >= 4 * panel + 4 and slots[row] < starts[panel]:
                slots[row], rows[count] = count, row
                count += 1
        starts[panel + 1] = count
    values, corners = np.zeros(4 * count), np.zeros((panels, 4, 4))
    for panel in range(panels):
        start, height = starts[panel], starts[panel + 1] - starts[panel]
        for i in range(height):
            slots[rows[start + i]] = i
        for k in range(min(4, n - 4 * panel)):
            for at in range(pointers[4 * panel + k], pointers[4 * panel + k + 1]):
                if indices[at] < 4 * panel + 4:
                    corners[panel, indices[at] - 4 * panel, k] = data[at]
                else:
                    values[4 * start + k * height + slots[indices[at]]] = data[at]
    return starts, rows[:count].copy(), values, corners


@lean_kernel
def _solve_blocks(
    starts: Array,
    rows: Array,
    values: Array,
    corners: Array,
    scales: Array,
    places: Array,
    block: Array,
    out: Array,
    x: Array,
) -> None:
    width = block.shape[1]
    for first in range(0, width, BLOCK):
        lanes = min(BLOCK, width - first)
        for i in range(len(places)):
            if lanes == BLOCK:
                store(x, places[i] * BLOCK, load(block, i * width + first, BLOCK))
            else:
                store(x, places[i] * BLOCK, splat(0.0, BLOCK))
                for lane in range(lanes):
                    x[places[i] * BLOCK + lane] = block[i, first + lane]
        _forward_substitute(starts, rows, values, corners, scales, x)
        _back_substitute(starts, rows, values, corners, x)
        for i in range(len(places)):
            if lanes == BLOCK:
                store(out, i * width + first, load(x, places[i] * BLOCK, BLOCK))
            else:
                for lane in range(lanes):
                    out[i, first + lane] = x[places[i] * BLOCK + lane]


@lean_kernel
def _forward_substitute(
    starts: Array, rows: Array, values: Array, corners: Array, scales: Array, x: Array
) -> None:
    """x ← D⁻¹L⁻¹x, in 16 lanes."""
    for p in range(len(corners)):
        top, t = 4 * p * BLOCK, corners[p]
        a = load(x, top, BLOCK)
        b = load(x, top + BLOCK, BLOCK) - a * t[1, 0]
        c = load(x, top + 2 * BLOCK, BLOCK) - a * t[2, 0] - b * t[2, 1]
        d = load(x, top + 3 * BLOCK, BLOCK) - a * t[3, 0] - b * t[3, 1] - c * t[3, 2]
        for k, solved in enumerate((a, b, c, d)):
            store(x, top + k * BLOCK, solved * scales[4 * p + k])
        below, va, vb, vc, vd = _panel(starts, rows, values, p)
        for i in range(len(below)):
            at = below[i] * BLOCK
            store(x, at, load(x, at, BLOCK) - a * va[i] - b * vb[i] - c * vc[i] - d * vd[i])


@lean_kernel
def _back_substitute(starts: Array, rows: Array, values: Array, corners: Array, x: Array) -> None:
    """x ← L'⁻¹x, in 16 lanes."""
    for p in range(len(corners) - 1, -1, -1):
        top, t = 4 * p * BLOCK, corners[p]
        a, b = load(x, top, BLOCK), load(x, top + BLOCK, BLOCK)
        c, d = load(x, top + 2 * BLOCK, BLOCK), load(x, top + 3 * BLOCK, BLOCK)
        below, va, vb, vc, vd = _panel(starts, rows, values, p)
        for i in range(len(below)):
            known = load(x, below[i] * BLOCK, BLOCK)
            a, b, c, d = a - known * va[i], b - known * vb[i], c - known * vc[i], d - known * vd[i]
        c = c - d * t[3, 2]
        b = b - d * t[3, 1] - c * t[2, 1]
        a = a - d * t[3, 0] - c * t[2, 0] - b * t[1, 0]
        for k, solved in enumerate((a, b, c, d)):
            store(x, top + k * BLOCK, solved)


@lean_kernel
def _solve_columns(
    starts: Array,
    rows: Array,
    values: Array,
    corners: Array,
    scales: Array,
    places: Array,
    block: Array,
    out: Array,
    x: Array,
) -> None:
    for column in range(block.shape[1]):
        for i in range(len(places)):
            x[places[i]] = block[i, column]
        for p in range(len(corners)):
            t, a = corners[p], x[4 * p]
            b = x[4 * p + 1] - a * t[1, 0]
            c = x[4 * p + 2] - a * t[2, 0] - b * t[2, 1]
            d = x[4 * p + 3] - a * t[3, 0] - b * t[3, 1] - c * t[3, 2]
            for k, solved in enumerate((a, b, c, d)):
                x[4 * p + k] = solved * scales[4 * p + k]
            below, va, vb, vc, vd = _panel(starts, rows, values, p)
            for i in range(len(below)):
                x[below[i]] -= a * va[i] + b * vb[i] + c * vc[i] + d * vd[i]
        for p in range(len(corners) - 1, -1, -1):
            t, a, b, c, d = corners[p], x[4 * p], x[4 * p + 1], x[4 * p + 2], x[4 * p + 3]
            below, va, vb, vc, vd = _panel(starts, rows, values, p)
            for i in range(len(below)):
                y = x[below[i]]
                a, b, c, d = a - y * va[i], b - y * vb[i], c - y * vc[i], d - y * vd[i]
            c -= d * t[3, 2]
            b -= d * t[3, 1] + c * t[2, 1]
            a -= d * t[3, 0] + c * t[2, 0] + b * t[1, 0]
            x[4 * p], x[4 * p + 1], x[4 * p + 2], x[4 * p + 3] = a, b, c, d
        for i in range(len(places)):
            out[i, column] = x[places[i]]


@inlined
def _panel(starts: Array, rows: Array, values: Array, p: int) -> tuple[Array, ...]:
    """The rows below a panel's corner, and its four columns there."""
    start, height = starts[p], starts[p + 1] - starts[p]
    v = values[4 * start :]
    return rows[start : start + height], v, v[height:], v[2 * height :], v[3 * height :]
