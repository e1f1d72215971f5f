"""Vector arithmetic in one pass, safe from overflow, which is all a solver does between products.

Complex vectors go through the same kernels as pairs of reals.
"""

import math

import numpy as np

from ..core.threads import in_threads, kernel, share, summing_kernel, thread_count
from ..core.types import Array


def as_reals(x: Array) -> Array:
    """A view in which real and imaginary parts alternate."""
    return x.view(x.real.dtype) if x.dtype.kind == "c" else x


def combine(a: float, x: Array, b: complex, y: Array) -> Array:
    """A new vector ``a·x + b·y``."""
    if isinstance(b, complex):
        return a * x + b * y
    out = np.empty_like(x)
    _combine(float(a), as_reals(x), float(b), as_reals(y), as_reals(out))
    return out


def real_dot(x: Array, y: Array) -> float:
    """Re⟨x, y⟩, summed in double precision."""
    return _dot(as_reals(x), as_reals(y))


def norm(x: Array) -> float:
    """‖x‖, even where its square is out of range."""
    squared = real_dot(x, x)
    if 1e-280 < squared < 1e280:
        return math.sqrt(squared)
    largest = float(np.abs(x).max(initial=0))
    if not 1e-300 < largest < math.inf:
        return largest
    return largest * float(np.linalg.norm(x.astype(np.result_type(x, float)) / largest))


def unit(x: Array, length: float) -> Array:
    """``x / length``, or zero where the length is too small to divide by."""
    return x * (1 / length if length > float(np.finfo(x.dtype).tiny) else 0.0)


def overlaps(rows: Array, x: Array, real: bool) -> Array:
    """The inner product of each row with ``x``, or only its real part."""
    if x.dtype.kind == "c" and not real:
        return (rows @ x.conj()).conj()
    parts = thread_count(rows.size // 4)
    first, *others = in_threads(_overlaps, parts, as_reals(rows), as_reals(x))
    return sum(others, first)


def without(x: Array, coefficients: Array, rows: Array) -> Array:
    """A new vector ``x − coefficients @ rows``. Rows with a zero coefficient are not read."""
    if coefficients.dtype.kind == "c":
        return x - coefficients.astype(x.dtype) @ rows
    out, used = x.copy(), np.flatnonzero(coefficients)
    parts = thread_count(used.size * x.size // 4)
    in_threads(_subtract, parts, as_reals(rows), used, coefficients, as_reals(out))
    return out


@kernel
def _combine(a: float, x: Array, b: float, y: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = a * x[i] + b * y[i]


@summing_kernel
def _dot(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(x.size):
        total += np.float64(x[i]) * np.float64(y[i])
    return total


@summing_kernel
def _overlaps(part: int, parts: int, rows: Array, x: Array) -> Array:
    start, stop = share(part, parts, x.size)
    mine, count = x[start:stop], len(rows)
    totals = np.empty(count)
    # Four rows at a time read x a quarter as often, and keep more loads in flight.
    for k in range(0, count - 3, 4):
        a, b = rows[k, start:stop], rows[k + 1, start:stop]
        c, d = rows[k + 2, start:stop], rows[k + 3, start:stop]
        with_a = with_b = with_c = with_d = np.float64(0)
        for i in range(mine.size):
            value = np.float64(mine[i])
            with_a += a[i] * value
            with_b += b[i] * value
            with_c += c[i] * value
            with_d += d[i] * value
        totals[k], totals[k + 1], totals[k + 2], totals[k + 3] = with_a, with_b, with_c, with_d
    for k in range(count - count % 4, count):
        totals[k] = _dot(rows[k, start:stop], mine)
    return totals


@kernel
def _subtract(part: int, parts: int, rows: Array, used: Array, factors: Array, x: Array) -> None:
    start, stop = share(part, parts, x.size)
    mine = x[start:stop]
    for k in used:
        row, factor = rows[k, start:stop], factors[k]
        for i in range(mine.size):
            mine[i] -= factor * row[i]
