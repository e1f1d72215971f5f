"""The Golub-Kahan process: A·Z = U·B, with B lower bidiagonal.

References
----------
Golub and Kahan (1965), Calculating the singular values and pseudo-inverse of a matrix.
"""

from collections.abc import Iterator

from ..core.types import Array
from .krylov import Axis, Extend, Products
from .vectors import combine, unit, update


def golub_kahan(
    A: Products, extend: Extend, u: Array, axis: Axis
) -> Iterator[tuple[float, Array, Axis]]:
    """Go on from the newest vectors, and yield β, u and the next axis, whose size is α.

    ``u`` is overwritten in each step.
    """
    while True:
        beta = A.norm(update(u, -axis.size, 1, A.forward(axis.z)))
        unit(u, beta, out=u)
        axis = extend(combine(1, A.adjoint(u), -beta, axis.v), True)
        yield beta, u, axis
