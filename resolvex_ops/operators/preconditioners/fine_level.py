"""Choose how to invert diag(h²) + L'L + damp²."""

from typing import TypeAlias

import numpy as np
import scipy.sparse

from ...core.errors import warn
from ...core.limits import LIMITS
from ...core.types import Array, Shape
from ...linalg.sparse_cholesky import Factor
from .normal import Normal
from .transform import Transform

# Added to the diagonal, in proportion, so that a singular matrix has an inverse too.
_FLOOR = 1e-9
# The cost of a factor grows with the cube of the cells in a cut across the grid's longest axis.
_WIDEST_CUT = 300


class Jacobi:
    """Divides by a diagonal."""

    def __init__(self, diagonal: Array) -> None:
        self._inverse = 1 / diagonal[:, None]

    def solve(self, block: Array) -> Array:
        return block * self._inverse


Fine: TypeAlias = Jacobi | Factor | Transform


def fine_level(normal: Normal, shape: Shape, reached: Array, may_average: bool) -> Fine:
    """The cheapest inverse that is good enough.

    ``reached`` marks the regions that have data. ``may_average`` says that the coarse level deals
    with the data, so that the detail of h² gains nothing.
    """
    stencil, extra = normal.stencil, normal.coverage + normal.damp**2
    diagonal = normal.stencil_diagonal + extra
    floor = max(_FLOOR, 10 * normal.stencil_eps)
    extra += np.where(diagonal > 0, floor * diagonal, diagonal.max() or 1)
    joined = reached & (np.diff(stencil.indptr) > 1)
    if not joined.any():
        return Jacobi(normal.stencil_diagonal + extra)

    cut = normal.size // max(shape)
    if cut > (_WIDEST_CUT if may_average else LIMITS.factored_cut):
        return Transform(stencil, extra, shape, joined)
    if may_average and joined.all() and max(shape) <= 20 * cut:
        transform = Transform(stencil, extra, shape, joined)
        if transform.diagonalizes(stencil):
            # Where the data outweigh the stencil this far, it changes no mode's gain by half.
            is_slight = 4 * normal.stencil_diagonal.max() < extra.mean()
            return Jacobi(normal.stencil_diagonal + extra) if is_slight else transform
    if cut == 1 and normal.size > 20_000 and _bandwidth(stencil) > 4 * LIMITS.factored_cut:
        warn(
            "the regularizer is too large to factor and the model's shape is unknown, so only its "
            "diagonal is used; pass grid= for a better preconditioner"
        )
        return Jacobi(normal.stencil_diagonal + extra)
    return Factor(stencil + scipy.sparse.diags_array(extra, format="csr"))


def _bandwidth(matrix: scipy.sparse.csr_array) -> int:
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    places = np.argsort(reverse_cuthill_mckee(matrix, symmetric_mode=True))
    return int(np.max(np.repeat(places, np.diff(matrix.indptr)) - places[matrix.indices]))
