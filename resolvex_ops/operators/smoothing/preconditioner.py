"""An approximate inverse of the normal matrix of a regularized problem."""

import math
from typing import Literal

import numpy as np
import scipy.sparse

from ...core.checks import as_count, as_number
from ...core.coerce import as_operator, as_regularizers
from ...core.errors import InputError, warn
from ...core.grid import Grid, as_grid
from ...core.memory import require_memory
from ...core.operator import BlockOperator, shaped_dims
from ...core.types import Array, OperatorLike, Seed, Shape
from .coarse import Coarse, hats, node_counts
from .factor import Factor
from .normal import Normal
from .nullspace import regions, shared_null_space
from .weights import as_weights

_SPACING = 10
_MOST_NODES = 400
_MOST_COARSE_VALUES = 2**24
# Added to the diagonal, in proportion, so that a singular matrix has a factor too.
_FLOOR = 1e-9


class SmoothingPreconditioner(BlockOperator):
    """An approximate inverse of H = F'W²F + L'L + damp², for ``preconditioner=``.

    With h² = diag(F'W²F), S inverts the sparse matrix diag(h²) + L'L + damp². With Z holding
    multilinear hat functions on a coarse grid and C = Z(Z'HZ)⁺Z', this operator is
    C + (I − CH)·S·(I − HC). It is real, symmetric and positive definite, and once built it calls
    neither F nor L.

    Parameters
    ----------
    Op : operator, array or sparse matrix
        F. It gives h² by ``normal_diagonal(weights)`` if it has that method, and is probed if not.
    regularizer : operator, list of operators or None
        L, with its strength, as for the solver.
    weights : float, array or operator, optional
        W, as for the solver.
    damp : float
        As for the solver.
    grid : Grid, optional
        Gives the model's shape, where the operators' ``dims`` do not.
    coarse : "auto", bool or int
        Cells between coarse nodes. ``"auto"`` takes 10, or more on a large grid, and ``False``
        leaves the coarse correction out. Each node costs one product with F'W²F to set up.
    rng : int or Generator
        Draws the probes. The default gives the same operator every time.

    Attributes
    ----------
    null_space : array, (unknowns, count)
        Orthonormal models that were found to be seen by neither F nor L. There is a warning if
        there are any. A solve leaves them as they start, as it does without a preconditioner.
    """

    def __init__(
        self,
        Op: OperatorLike,
        regularizer: OperatorLike,
        *,
        weights: OperatorLike = None,
        damp: float = 0.0,
        grid: Grid | None = None,
        coarse: Literal["auto"] | bool | int = "auto",
        rng: Seed = 0,
    ) -> None:
        Op = as_operator(Op)
        rows, n = Op.shape
        if not rows or not n:
            raise InputError(f"Op has shape {Op.shape}, so there is nothing to precondition")
        regularizers = as_regularizers(regularizer, n)
        shape = shaped_dims(Op, *regularizers) if grid is None else as_grid(grid).shape
        if math.prod(shape) != n:
            raise InputError(f"grid has {math.prod(shape)} cells, but Op has {n} columns")
        nodes = _coarse_nodes(coarse, shape)
        weights = as_weights(weights, tuple(Op.dimsd), rows)
        normal = Normal(Op, regularizers, weights, as_number(damp, "damp"), rng)
        super().__init__(dtype=np.dtype(float), dims=shape, dimsd=shape)

        matrix = normal.approximation()
        diagonal = matrix.diagonal()
        self._stiffness = diagonal.max() or 1.0
        labels = regions(normal)
        reached = np.bincount(labels, normal.coverage + normal.damp**2)[labels] > 0
        floor = np.where(
            diagonal > 0, max(_FLOOR, 10 * normal.stencil_eps) * diagonal, self._stiffness
        )
        self._fine = Factor(matrix + scipy.sparse.diags_array(floor, format="csr"))
        self._coarse = None
        if nodes and reached.any():
            Z = hats(shape, nodes)
            Z.data *= np.repeat(reached, np.diff(Z.indptr))
            self._coarse = Coarse(normal, Z)
        self.null_space = (
            np.empty((n, 0)) if normal.damp else shared_null_space(normal, shape, labels)
        )
        if count := self.null_space.shape[1]:
            warn(
                f"the data and the regularizer share a null space of dimension {count}, which a "
                "solve leaves as it starts; see the preconditioner's null_space, and add damp= or "
                "a first difference to determine it"
            )

    def _forward(self, models: Array) -> Array:
        if not self.null_space.shape[1]:
            return self._two_levels(models)
        # Kept apart from the rest, the null space cannot leak into a solution.
        unseen = self.null_space.T @ models
        out = self._two_levels(models - self.null_space @ unseen)
        out += self.null_space @ (unseen / self._stiffness - self.null_space.T @ out)
        return out

    _backward = _forward

    def _two_levels(self, block: Array) -> Array:
        if self._coarse is None:
            return self._fine.solve(block)
        return self._coarse.around(self._fine.solve, block)


def _coarse_nodes(coarse: object, shape: Shape) -> Shape | None:
    """Nodes along each axis of the coarse grid, if there is to be one."""
    n = math.prod(shape)
    if isinstance(coarse, bool | np.bool_ | None) and not coarse:
        return None
    if isinstance(coarse, str) and coarse != "auto":
        raise InputError(f"coarse must be 'auto', False or a number of cells, not {coarse!r}")
    if isinstance(coarse, str | bool | np.bool_):
        most = max(min(_MOST_NODES, _MOST_COARSE_VALUES // n), 2 ** len(shape))
        spacing = float(_SPACING)
        while math.prod(node_counts(shape, spacing)) > most:
            spacing *= 1.05
        return node_counts(shape, spacing)
    nodes = node_counts(shape, as_count(coarse, "coarse", minimum=2))
    size = 8 * math.prod(nodes) * (n + 4 * math.prod(nodes))
    require_memory(size, f"a coarse grid of {math.prod(nodes)} nodes", "raise coarse=")
    return nodes
