"""The Lanczos process on A'A: T = Z'A'AZ is tridiagonal.

References
----------
Lanczos (1950), An iteration method for the solution of the eigenvalue problem of linear
differential and integral operators.
"""

from collections.abc import Iterator

from ..core.types import Array
from .krylov import Axis, Extend, Products
from .vectors import combine, update


def lanczos_process(A: Products, extend: Extend, axis: Axis) -> Iterator[tuple[float, Array, Axis]]:
    """Yield √α for T's diagonal, the image of the newest axis, and the next, whose size is β."""
    previous, beta = axis, 0.0
    while True:
        image = A.forward(axis.z).copy()
        root_alpha = A.norm(image)
        w = combine(1, A.adjoint(image), -root_alpha * root_alpha, axis.v)
        previous, axis = axis, extend(update(w, 1, -beta, previous.v), True)
        beta = axis.size
        yield root_alpha, image, axis
