"""H as iteration needs it: its product, its diagonal, and whether threads may share it."""

from typing import Any

import numpy as np
import scipy.sparse

from ...core.blocks import BLOCK
from ...core.operator import BlockOperator
from ...core.types import Array
from ...linalg.dense import EPS, dots
from ...linalg.stencil import split_stencils
from ...operators.preconditioners.sparse_products import Tall
from ...solvers.by_name import factors
from ...solvers.draws import Draws
from ...solvers.normal_equations import System
from .estimates import quotient
from .rows import offered_coverage

_SAMPLES = 2 * BLOCK  # of a diagonal that no operator offers, which is then known to a quarter


class Precision:
    """``coverage`` is diag G, and ``diagonal`` is diag H, or close to it unless ``is_exact``.

    ``variances`` are those of a prior covariance, or close to them, and ``product`` leaves its
    inverse out. ``scale`` is the root of the diagonal: the unit in which cells are compared.
    If it ``has_stencil``, H is G and one cheap pass.
    """

    def __init__(self, system: System, draws: Draws) -> None:
        self.system, problem, n = system, system.problem, system.unknowns
        coverage = offered_coverage(system)
        self.is_exact = coverage is not None and problem.covariance is None
        if coverage is None:
            signs = (_signs(draws.data(BLOCK)) for _ in range(_SAMPLES // BLOCK))
            coverage = _mean_square([system.backproject(each) for each in signs])
        self.coverage, self._stencil, self._is_ours = coverage, None, is_ours(problem.Op)
        stencil, others = None, system.regularizers()
        if problem.data_rows == problem.Op.shape[0]:
            stencil, others = split_stencils(others, n)
        if others or stencil is None:
            self.is_exact = False
            penalty = _mean_square([draws.penalty_noise(BLOCK) for _ in range(_SAMPLES // BLOCK)])
        else:
            stencil = stencil + problem.damp**2 * scipy.sparse.eye_array(n, format="csr")
            penalty = stencil.diagonal().real
            # One pass in place, where the operators take several. Rounded to single precision,
            # its entries would no longer miss a null space.
            if problem.eps == EPS and "c" not in (system.dtype.kind, stencil.dtype.kind):
                self._stencil = Tall.of(stencil)
        self.diagonal, self.variances = coverage + penalty, None
        if (prior := problem.covariance) is not None:
            rng = np.random.default_rng(draws.seed())
            self.variances = (
                prior.diagonal() if prior.knows_diagonal else _mean_square([prior.draw(BLOCK, rng)])
            )
            # A prior that correlates its cells makes them move together, whatever diag G says.
            self.diagonal = quotient(np.ones(n), self.variances)
        self.scale = np.sqrt(self.diagonal)
        self.has_stencil = self._stencil is not None and prior is None

    def product(self, models: Array, seen: Array | None = None) -> Array:
        """A'A times a block, whose product with G may be known as ``seen``."""
        if self._stencil is None:
            return self.system.normal(models)
        models = np.ascontiguousarray(models, float)
        images = self.system.gram(models) if seen is None else seen
        # Another's operator may return its argument, or a buffer of its own.
        is_own = seen is None and self._is_ours and not np.may_share_memory(images, models)
        return self._stencil.add_product(models, images if is_own else images.copy())


def is_ours(*operators: Any) -> bool:
    """Whether all are built of this library's operators, which gain from blocks and from threads.

    Others go a column at a time, and may keep buffers that two threads would share.
    """
    given = [each for each in operators if hasattr(each, "matvec")]
    if any(hasattr(each, "sum_over_ranks") for each in given):
        return False
    return all(isinstance(factor, BlockOperator) for each in given for factor in factors(each))


def has_our_operators(system: System) -> bool:
    """The same for all the operators of a problem."""
    problem = system.problem
    priors = [term.value for term in problem.covariance.terms] if problem.covariance else []
    return is_ours(problem.Op, problem.weights, *problem.regularizers, *priors)


def _signs(noise: Array) -> Array:
    """Noise of size 1 exactly, for which the diagonal of a diagonal matrix comes out exact."""
    return noise / abs(noise)


def _mean_square(blocks: list[Array]) -> Array:
    wide = (block.astype(np.result_type(block, float)) for block in blocks)
    return sum(dots(block, block) for block in wide) / (BLOCK * len(blocks))  # type: ignore[return-value]
