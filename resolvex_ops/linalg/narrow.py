"""Products of long, narrow blocks that leave other threads free to run.

SciPy's BLAS holds the GIL, and so does NumPy's ``@`` where the result is small. At a block's own
width these kernels are also quicker, since BLAS first copies its operands.
"""

import numpy as np

from ..core import simd
from ..core.blocks import BLOCK
from ..core.inlining import lean_kernel
from ..core.threads import in_threads, share, thread_count
from ..core.types import Array

_RUN = 128  # rows of two blocks that stay in the first-level cache


def gram(left: Array, right: Array) -> Array:
    """``left' @ right``."""
    if not _are_whole(left, right):
        return np.dot((left.conj() if np.iscomplexobj(left) else left).T, right)
    sums = np.zeros((thread_count(left.size), BLOCK, BLOCK))
    in_threads(_add_gram, len(sums), left, right, sums)
    return sums.sum(axis=0)


def combined(block: Array, weights: Array, base: Array | None, out: Array) -> Array:
    """``out[:] = base + block @ weights``. Only ``base`` may be ``out`` itself."""
    if _are_whole(block, weights, out, out if base is None else base):
        given = block, weights, out if base is None else base, base is not None, out
        in_threads(_combine, thread_count(block.size), *given)
    elif base is None:
        np.dot(block, weights, out)
    else:
        np.add(base, np.dot(block, weights), out)
    return out


def _are_whole(*blocks: Array) -> bool:
    return all(a.shape[1] == BLOCK and a.dtype == np.float64 and a.flags.carray for a in blocks)


@lean_kernel
def _add_gram(part: int, parts: int, left: Array, right: Array, sums: Array) -> None:
    zero, (start, stop) = simd.two_registers(right), share(part, parts, len(left))
    for first in range(start, stop, _RUN):
        for i in range(0, BLOCK, 4):
            for j in range(0, BLOCK, len(zero)):
                a = b = c = d = zero
                for row in range(first, min(first + _RUN, stop)):
                    x, y = simd.load(right, row * BLOCK + j, zero), left[np.uintp(row), i:]
                    a, b, c, d = a + x * y[0], b + x * y[1], c + x * y[2], d + x * y[3]
                for k, total in enumerate((a, b, c, d)):
                    at = (part * BLOCK + i + k) * BLOCK + j
                    simd.store(sums, at, simd.load(sums, at, zero) + total)


@lean_kernel
def _combine(
    part: int, parts: int, block: Array, weights: Array, base: Array, has_base: bool, out: Array
) -> None:
    zero, (start, stop) = simd.two_registers(block), share(part, parts, len(block))
    last = stop - 1
    for row in range(start, stop, 4):
        p, q = block[np.uintp(row)], block[np.uintp(min(row + 1, last))]
        r, s = block[np.uintp(min(row + 2, last))], block[np.uintp(min(row + 3, last))]
        for j in range(0, BLOCK, len(zero)):
            a = b = c = d = zero
            for i in range(BLOCK):
                x = simd.load(weights, i * BLOCK + j, zero)
                a, b, c, d = a + x * p[i], b + x * q[i], c + x * r[i], d + x * s[i]
            for k, total in enumerate((a, b, c, d)):
                if row + k <= last:
                    at = (row + k) * BLOCK + j
                    simd.store(out, at, total + simd.load(base, at, zero) if has_base else total)
