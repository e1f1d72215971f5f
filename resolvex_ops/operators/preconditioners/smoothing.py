"""An approximate inverse of the normal matrix of a regularized problem."""

import functools
import math
from typing import Literal

import numpy as np
from scipy.sparse import csr_array

from ...core.checks import as_count, as_number, flattened
from ...core.coerce import as_operator, as_regularizers
from ...core.errors import InputError, warn
from ...core.grid import Grid, as_grid
from ...core.memory import require_memory
from ...core.operator import BlockOperator, shaped_dims
from ...core.types import Array, OperatorLike, Seed, Shape
from ...core.weights import as_weights
from ...linalg.block_cg import Deflated
from ...linalg.dense import EPS
from .coarse_level import Coarse, blocks
from .coarse_space import CoarseSpace
from .coarse_spacing import automatic_nodes, node_counts, sees_smooth_models
from .fine_level import Fine, Jacobi, fine_level
from .normal import Normal
from .null_space import regions, shared_null_space
from .sparse_products import Tall
from .transform import Transform

_MOST_NODES = 400
_MOST_DENSE_VALUES = 2**25


class SmoothingPreconditioner(BlockOperator):
    """An approximate inverse of H = F'W²F + L'L + damp², for ``preconditioner=``.

    With h² = diag(F'W²F), S inverts, or nearly, the matrix diag(h²) + L'L + damp². With Z holding
    multilinear hat functions on a coarse grid and C = Z(Z'HZ)⁺Z', this operator is
    C + (I − CH)·S·(I − HC). It is real, symmetric and positive definite. Where WFZ is sparse, as
    it is for rays, a product calls F and F' once each; otherwise it calls no operator.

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
        Cells between coarse nodes. ``"auto"`` takes 5 to 10, or more on a large grid, and only
        where the correction helps. ``False`` leaves it out.
    rng : int or Generator
        Draws the probes. The default gives the same operator every time.

    Attributes
    ----------
    null_space : array, (unknowns, count)
        Orthonormal models that were found to be seen by neither F nor L. There is a warning if
        there are any. A solve leaves them as they start, as it does without a preconditioner.
    """

    _is_reused = False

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
        if not (rows or hasattr(Op, "sum_over_ranks")) or not n:
            raise InputError(f"Op has shape {Op.shape}, so there is nothing to precondition")
        regularizers = as_regularizers(regularizer, n)
        shape = _model_shape(shaped_dims(Op, *regularizers), grid)
        spacing = _as_spacing(coarse)
        weights = as_weights(weights, tuple(Op.dimsd), rows)
        normal = Normal(Op, regularizers, weights, as_number(damp, "damp"), rng)
        super().__init__(dtype=np.dtype(float), dims=shape, dimsd=shape)

        labels = regions(normal)
        reached = np.bincount(labels, normal.coverage + normal.damp**2)[labels] > 0
        self._fine, self._coarse = _levels(normal, shape, reached, spacing, self._is_reused)
        self._stiffness = np.max(normal.stencil_diagonal + normal.coverage)
        self._eps = normal.eps
        self.null_space = shared_null_space(normal, shape, labels, self._fine, self._coarse)
        self._null = Tall.of(self.null_space)
        _report_null_space(normal, self.null_space.shape[1])

    def _forward(self, models: Array) -> Array:
        if not self._null.shape[1]:
            return self._two_levels(models.copy())
        # Kept apart from the rest, the null space cannot leak into a solution.
        unseen = self._null.transposed_product(models)
        out = self._two_levels(self._null.add_product(-unseen, models.copy()))
        leaked = self._null.transposed_product(out)
        return self._null.add_product(unseen / self._stiffness - leaked, out)

    def _backward(self, data: Array) -> Array:
        return self._forward(data)

    def _two_levels(self, block: Array) -> Array:
        if self._coarse is None:
            return self._fine.solve(block)
        return self._coarse.around(self._fine.solve, block)


class ReusedPreconditioner(SmoothingPreconditioner):
    """The same, tuned for the many solves of an appraisal."""

    _is_reused = True

    def deflated(self) -> Deflated | None:
        """The cheaper form for CG on this very H, unless rounding or a null space forbids it."""
        coarse = self._coarse
        if coarse is None or not coarse.is_regular or self._null.shape[1] or self._eps > EPS:
            return None
        return Deflated(coarse.split, functools.partial(coarse.after, self._fine.solve))


def _model_shape(dims: Shape, grid: Grid | None) -> Shape:
    if grid is None:
        return dims
    if as_grid(grid).size != math.prod(dims):
        raise InputError(f"grid has {grid.size} cells, but Op has {math.prod(dims)} columns")
    flattened(np.empty(grid.shape, bool), dims, "grid")
    return grid.shape


def _as_spacing(coarse: object) -> int | Literal["auto"] | None:
    if isinstance(coarse, bool | np.bool_ | None):
        return "auto" if coarse else None
    if not isinstance(coarse, str):
        return as_count(coarse, "coarse", minimum=2)
    if coarse != "auto":
        raise InputError(f"coarse must be 'auto', False or a number of cells, not {coarse!r}")
    return "auto"


def _levels(
    normal: Normal,
    shape: Shape,
    reached: Array,
    spacing: int | Literal["auto"] | None,
    reused: bool,
) -> tuple[Fine, Coarse | None]:
    if spacing is None or not reached.any():
        return fine_level(normal, shape, reached, may_average=False), None
    integrates = sees_smooth_models(normal, shape)
    affordable = min(_MOST_NODES, _MOST_DENSE_VALUES // normal.size)
    if spacing == "auto":
        nodes = automatic_nodes(normal, shape, _MOST_NODES, reused)
    else:
        nodes = node_counts(shape, spacing)
        _require_room(math.prod(nodes), 0)
    few_data = normal.rows < normal.size and not normal.is_distributed
    if integrates and few_data and not normal.stencil.nnz:
        nodes = automatic_nodes(normal, shape, affordable // 2) if spacing == "auto" else nodes
        return _within_range(normal, CoarseSpace(shape, nodes, reached).matrix())

    fine = fine_level(normal, shape, reached, may_average=integrates)
    if spacing == "auto" and not integrates and not isinstance(fine, Transform):
        return fine, None
    if coarse := Coarse.factored(normal, CoarseSpace(shape, nodes, reached)):
        return fine, coarse
    nodes = automatic_nodes(normal, shape, affordable) if spacing == "auto" else nodes
    _require_room(math.prod(nodes), normal.size)
    return fine, Coarse.whole(normal, CoarseSpace(shape, nodes, reached).matrix())


def _within_range(normal: Normal, Z: csr_array) -> tuple[Fine, Coarse]:
    """Levels for few data and damping alone.

    Most eigenvalues of H then equal damp². A plain solve never meets them, for it stays in the
    range of F', but any scaling by cell would spread them out. So the hats go into that range.
    """
    _require_room(Z.shape[1], 2 * normal.size)
    seen = np.hstack([normal.of_parts(block) for _, block in blocks(Z)])
    level = normal.coverage.sum() / normal.rows + normal.damp**2
    return Jacobi(np.full(normal.size, level)), Coarse.whole(normal, seen)


def _require_room(nodes: int, rows: int) -> None:
    size = 8 * nodes * (rows + 4 * nodes)
    if size > 1e8:
        require_memory(size, f"a coarse grid of {nodes} nodes", "raise coarse=, or make it False")


def _report_null_space(normal: Normal, found: int) -> None:
    touched = np.count_nonzero(normal.stencil_diagonal + normal.coverage)
    counted = 0 if normal.damp or normal.is_distributed else touched - normal.rows
    if counted > found:
        warn(
            f"the data and the regularizer share a null space of dimension at least {counted}, in "
            "which a preconditioned solution may differ from the plain one; add damp= to fix it"
        )
    elif found:
        warn(
            f"the data and the regularizer share a null space of dimension {found}, which a solve "
            "leaves as it starts; see the preconditioner's null_space, and add damp= to fix it"
        )
