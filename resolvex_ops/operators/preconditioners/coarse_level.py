"""The exact solve on a coarse grid, which knows what the data see beyond their diagonal."""

from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from ...core.blas import serial_blas
from ...core.blocks import spans
from ...core.operator import dense
from ...core.threads import kernel
from ...core.types import Array
from ...linalg.semidefinite import Semidefinite
from .coarse_space import CoarseSpace
from .normal import Normal, Term
from .sparse_products import Rows, Tall, compress

_FEW_VALUES = 2**18


class Coarse:
    """Turns a preconditioner S into C + (I − CH)·S·(I − HC), with C = Z(Z'HZ)⁺Z'."""

    def __init__(
        self, Z: "Tall | _Dense", HZ: "_Dense | _Factored", ZHZ: Array, eps: float
    ) -> None:
        self._Z, self._HZ, floor = Z, HZ, eps * ZHZ.diagonal().max()
        with serial_blas():
            self._root = Semidefinite((ZHZ + ZHZ.T) / 2, max(100 * eps, 1e-10), floor).root()
        self.is_regular = self._root.shape[1] == len(ZHZ)

    @classmethod
    def whole(cls, normal: Normal, Z: csr_array | Array) -> Self:
        """Keep HZ as an array, so that a product calls no operator."""
        HZ = dense(normal.penalty() @ Z)
        for span, block in blocks(Z):
            HZ[:, span] += normal.of_parts(block)
        kept = _Dense(Z) if isinstance(Z, np.ndarray) else Tall.of(Z)
        return cls(kept, _Dense(HZ), Z.T @ HZ, normal.eps)

    @classmethod
    def factored(cls, normal: Normal, space: CoarseSpace) -> Self | None:
        """Keep WFZ and L'LZ instead, if they are so sparse that calling F should be cheaper."""
        values = space.shape[0] * space.shape[1]
        if normal.is_distributed or values < _FEW_VALUES or not space.can_multiply:
            return None
        images = []
        for part in normal.parts:
            matrix = part.sparse()
            image = (
                _by_blocks(part, space, values / 4)
                if matrix is None
                else space.multiplied_by(matrix)
            )
            if image is None or len(image.arrays[2]) > values / 4:
                return None
            images.append(image)
        Z = space.multiplied_by(Rows.of(scipy.sparse.eye_array(normal.size, format="csr")))
        penalties = space.multiplied_by(Rows.of(normal.penalty()))
        ZHZ = sum((image.overlaps(image) for image in images), Z.overlaps(penalties))
        return cls(Z, _Factored(normal.parts, images, penalties), ZHZ, normal.eps)

    def around(self, fine: Callable[[Array], Array], block: Array) -> Array:
        """The product with a block, which is overwritten. ``fine`` applies S."""
        smooth = self._solve(self._Z.transposed_product(block))
        detail = fine(self._HZ.add_product(-smooth, block))
        return self._Z.add_product(
            smooth - self._solve(self._HZ.transposed_product(detail)), detail
        )

    def split(self, block: Array) -> tuple[Array, Array]:
        """C times a block, and the residual that this solution leaves."""
        smooth = self._solve(self._Z.transposed_product(block))
        solution = self._Z.add_product(smooth, np.zeros_like(block))
        return solution, self._HZ.add_product(-smooth, block.copy())

    def after(self, fine: Callable[[Array], Array], block: Array) -> Array:
        """C + (I − CH)·S, which on such residuals is ``around`` at half the price.

        It is A-DEF2 of Tang, Nabben, Vuik and Erlangga (2009). Its C undoes their rounding.
        """
        detail = fine(block)
        missed = self._Z.transposed_product(block) - self._HZ.transposed_product(detail)
        return self._Z.add_product(self._solve(missed), detail)

    def _solve(self, block: Array) -> Array:
        with serial_blas():
            return self._root @ (self._root.T @ block)


class _Dense:
    """An array with the methods of :class:`Tall`."""

    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix

    def add_product(self, block: Array, out: Array) -> Array:
        out += self._matrix @ block
        return out

    def transposed_product(self, block: Array) -> Array:
        return self._matrix.T @ block


class _Factored:
    """HZ = F'W·(WFZ) + L'LZ, whose stored factors are sparse where F integrates along rays."""

    def __init__(self, parts: list[Term], images: list[Tall], penalties: Tall) -> None:
        self._images, self._penalties = list(zip(parts, images, strict=True)), penalties

    def add_product(self, block: Array, out: Array) -> Array:
        for part, image in self._images:
            out += part.backward(image.add_product(block, np.zeros((part.rows, block.shape[1]))))
        return self._penalties.add_product(block, out)

    def transposed_product(self, block: Array) -> Array:
        total = self._penalties.transposed_product(block)
        for part, image in self._images:
            total += image.transposed_product(part.forward(block))
        return total


def _by_blocks(part: Term, space: CoarseSpace, room: float) -> Tall | None:
    """WFZ by products, unless it is on course for more than ``room`` non-zeros."""
    pieces, size = [], 0
    for span, block in blocks(space.matrix()):
        pieces.append(csr_array(compress(part.forward(block))[::-1], (part.rows, block.shape[1])))
        size += pieces[-1].nnz
        if size > room * span.stop / space.shape[1]:
            return None
    return Tall.of(scipy.sparse.hstack(pieces, format="csr"))


def blocks(Z: Any) -> Iterator[tuple[slice, Array]]:
    """The columns of a dense or sparse matrix, a few at a time."""
    Z = Z if isinstance(Z, np.ndarray) else Z.tocsc()
    for span in spans(Z.shape[1]):
        if isinstance(Z, np.ndarray):
            block = np.ascontiguousarray(Z[:, span])
        else:
            block = np.zeros((Z.shape[0], span.stop - span.start))
            _expand(Z.indptr[span.start : span.stop + 1], Z.indices, Z.data, block)
        yield span, block


@kernel
def _expand(pointers: Array, indices: Array, values: Array, block: Array) -> None:
    for column in range(len(pointers) - 1):
        for at in range(pointers[column], pointers[column + 1]):
            block[indices[at], column] = values[at]
