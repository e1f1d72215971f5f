"""Vector arithmetic in one pass, safe from overflow, which is all a solver does between products.

Complex vectors go through the same kernels as pairs of reals.
"""

import math

import numpy as np

from ..core.threads import in_threads, kernel, share, summing_kernel, thread_count
from ..core.types import Array

_SMALLEST = {code: float(np.finfo(code).tiny) for code in "fdFD"}


def as_reals(x: Array) -> Array:
    """A view in which real and imaginary parts alternate."""
    return x.view(x.real.dtype) if x.dtype.kind == "c" else x


def combine(a: float, x: Array, b: float, y: Array) -> Array:
    """A new vector ``a·x + b·y``."""
    out = np.empty_like(x)
    _combine(float(a), as_reals(x), float(b), as_reals(y), as_reals(out))
    return out


def update(y: Array, b: float, a: float, x: Array) -> Array:
    """``y ← b·y + a·x`` in place, which is twice as fast as filling a new array."""
    _update(as_reals(y), float(b), float(a), as_reals(x))
    return y


def real_dot(x: Array, y: Array) -> float:
    """Re⟨x, y⟩, summed in double precision."""
    return _dot(as_reals(x), as_reals(y))


def is_safe(squared: float) -> bool:
    """Whether a sum of squares is far from overflow and underflow."""
    return 1e-280 < squared < 1e280


def norm(x: Array) -> float:
    """‖x‖, even where its square is out of range."""
    if not x.size:
        return 0.0
    squared = real_dot(x, x)
    if is_safe(squared):
        return math.sqrt(squared)
    largest = float(np.abs(x).max())
    if not 1e-300 < largest < math.inf:
        return largest
    return largest * float(np.linalg.norm(x.astype(np.result_type(x, float)) / largest))


def unit(x: Array, length: float, out: Array | None = None) -> Array:
    """``x / length``, or zero where the length is too small to divide by."""
    return np.multiply(x, 1 / length if length > _SMALLEST[x.dtype.char] else 0.0, out=out)


def overlaps(rows: Array, x: Array, real: bool) -> Array:
    """The inner product of each row with ``x``, or only its real part."""
    if x.dtype.kind == "c" and not real:
        return (rows @ x.conj()).conj()
    parts = thread_count(rows.size // 4)
    first, *others = in_threads(_overlaps, parts, as_reals(rows), as_reals(x))
    return sum(others, first)


def remove(x: Array, coefficients: Array, rows: Array) -> None:
    """``x ← x − coefficients @ rows`` in place."""
    if coefficients.dtype.kind == "c":
        x -= coefficients.astype(x.dtype) @ rows
    else:
        in_threads(
            _subtract, thread_count(rows.size // 4), as_reals(rows), coefficients, as_reals(x)
        )


@kernel
def _combine(a: float, x: Array, b: float, y: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = a * x[i] + b * y[i]


@kernel
def _update(y: Array, b: float, a: float, x: Array) -> None:
    for i in range(y.size):
        y[i] = b * y[i] + a * x[i]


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
def _subtract(part: int, parts: int, rows: Array, factors: Array, x: Array) -> None:
    start, stop = share(part, parts, x.size)
    mine, count = x[start:stop], len(rows)
    for k in range(0, count - 3, 4):
        a, b = rows[k, start:stop], rows[k + 1, start:stop]
        c, d = rows[k + 2, start:stop], rows[k + 3, start:stop]
        of_a, of_b, of_c, of_d = factors[k], factors[k + 1], factors[k + 2], factors[k + 3]
        for i in range(mine.size):
            mine[i] -= of_a * a[i] + of_b * b[i] + of_c * c[i] + of_d * d[i]
    for k in range(count - count % 4, count):
        _update(mine, 1.0, -factors[k], rows[k, start:stop])
