"""The part of every map that a few hundred smooth or weak modes make, computed exactly.

For Q with Q'HQ = I, H⁻¹ is QQ' plus a rest that is independent of it. The rest has no long range,
so far cells of one colour no longer disturb one another, and neighbours no longer err together.

References
----------
Gambhir, Stathopoulos and Orginos (2017), Deflation as a method of variance reduction for
estimating the trace of a matrix inverse.
"""

import functools
import math

import numpy as np
import scipy.sparse

from ...core.blocks import spans
from ...core.parts import Part
from ...core.types import Array
from ...linalg.dense import dots
from ...linalg.narrow import gram
from ...linalg.semidefinite import Semidefinite
from ...operators.preconditioners.coarse_space import CoarseSpace
from ...operators.preconditioners.coarse_spacing import node_counts
from ...operators.preconditioners.sparse_products import Tall
from .jobs import results
from .pilot import Rhs
from .precision import Precision

MOST_NODES = 400  # Each costs two products with H, so these take about as long as 32 probes.
_EACH = 7  # blocks for a thread at a time, since one takes little longer than waking it
_FINEST = 3  # cells between nodes. The lattice deals with what is nearer.
_COARSEST_IN_3D = 6  # There the covariance falls off quickly, and wider hats hold too little of it.


class Deflation:
    """Q spans hats on up to ``nodes`` nodes, and the ``weak`` modes, which H maps to ``images``.

    Under a prior covariance C it spans C times the hats, whose products with C⁻¹ are known.
    ``variance`` is diag QQ', and ``conditional_variance`` that of Q − HQ·``conditional``.
    """

    def __init__(
        self,
        precision: Precision,
        parts: list[Part],
        nodes: int,
        weak: Array,
        images: Array,
        conditional: Array,
        threads: int,
    ) -> None:
        system = precision.system
        self._prior, self._dtype = system.problem.covariance, system.dtype
        hats = _hats(parts, nodes, precision.diagonal > 0)
        self._hats = Tall.of(hats)
        self._weak = weak if self._prior is None else images - precision.product(weak)
        self.size = hats.shape[1] + weak.shape[1]
        energies, of_data = np.empty((2, self.size, self.size), self._dtype)

        def project(span: slice) -> None:
            units = np.eye(self.size, span.stop - span.start, -span.start)
            _, seen, whole = self._images(precision, units)
            energies[:, span] = self._tested(self._spread(whole))
            of_data[:, span] = self._tested(self._spread(seen))

        projections = [functools.partial(project, span) for span in spans(self.size)]
        list(results(projections, threads, _EACH))
        # Dependent modes would amplify the products' rounding.
        tolerance = max(1e-8, 1e4 * system.problem.eps)
        self._root = energies
        if self.size:
            self._root = Semidefinite((energies + energies.conj().T) / 2, tolerance).root()
        # In this basis the noise's share of each mode is independent of the others'.
        shares, turn = np.linalg.eigh(self._root.conj().T @ of_data @ self._root)
        self._root = self._root @ turn

        def squares(span: slice) -> Array:
            modes, seen, whole = self._images(precision, self._root[:, span])
            rest = modes - conditional[:, None] * whole
            pairs = (modes, modes), (rest, rest), (modes, seen), (modes * shares[span], modes)
            return np.array([dots(*pair) for pair in pairs])

        jobs = [functools.partial(squares, span) for span in spans(len(shares))]
        sums = sum(results(jobs, threads, _EACH), np.zeros((4, system.unknowns)))
        self.variance, self.conditional_variance, self.resolution, self.noise = sums

    def along(self, rhs: Rhs) -> Array:
        """QQ'r: the part of the solution that lies in the span of Q."""
        spread = self._spread(rhs.block)
        tested = self._tested(spread if rhs.centre is None else spread + rhs.centre)
        return self._spread(self._combined(self._root @ (self._root.conj().T @ tested)))

    def _images(self, precision: Precision, coefficients: Array) -> tuple[Array, Array, Array]:
        """Modes, and their products with G and with H."""
        duals = self._combined(coefficients)
        modes = self._spread(duals)
        seen = precision.system.gram(modes).astype(self._dtype, copy=False)
        whole = precision.product(modes, seen)
        return modes, seen, whole if self._prior is None else whole + duals

    def _spread(self, block: Array) -> Array:
        return block if self._prior is None else self._prior.matmat(block)

    def _combined(self, coefficients: Array) -> Array:
        of_hats, of_weak = np.split(coefficients.astype(self._dtype), [self._hats.shape[1]])
        block = np.ascontiguousarray(self._weak @ of_weak, self._dtype)
        self._hats.add_product(np.ascontiguousarray(of_hats).view(float), block.view(float))
        return block

    def _tested(self, block: Array) -> Array:
        block = np.ascontiguousarray(block, self._dtype)
        of_hats = self._hats.transposed_product(block.view(float)).view(self._dtype)
        return np.vstack([of_hats, gram(self._weak, block)])


def _hats(parts: list[Part], nodes: int, seen: Array) -> scipy.sparse.csr_array:
    """The hats of each part that has a shape, which share the nodes by their sizes."""
    blocks = []
    for span, dims, _ in parts:
        size, shape, spacing = math.prod(dims), tuple(n for n in dims if n > 1), float(_FINEST)
        share = nodes * size / len(seen)
        is_shaped = 2 <= len(shape) <= 3 and share >= 2 ** len(shape)
        while is_shaped and math.prod(node_counts(shape, spacing)) > share:
            spacing *= 1.05
        if is_shaped and (len(shape) == 2 or spacing <= _COARSEST_IN_3D) and seen[span].any():
            blocks.append(CoarseSpace(shape, node_counts(shape, spacing), seen[span]).matrix())
        else:
            blocks.append(scipy.sparse.csr_array((size, 0)))
    return scipy.sparse.csr_array(scipy.sparse.block_diag(blocks, format="csr"))
