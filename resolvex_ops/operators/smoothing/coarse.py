"""The exact solve on a coarse grid, which knows what the data see beyond their diagonal."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from ...core.operator import dense
from ...core.threads import kernel
from ...core.types import Array
from .normal import Normal, Weighted
from .products import Tall, compress

_BLOCK = 16


class Coarse:
    """Turns a preconditioner S into C + (I − CH)·S·(I − HC), with C = Z(Z'HZ)⁺Z'."""

    def __init__(self, normal: Normal, Z: csr_array | Array, factored: bool) -> None:
        self._Z = _Dense(Z) if isinstance(Z, np.ndarray) else Tall.of(Z)
        self._HZ: _Dense | _Factored
        if factored:
            self._HZ = _Factored(normal, Z)
            projected = self._HZ.projected
        else:
            HZ = dense(normal.of_stencil(Z))
            for span, block in blocks(Z):
                HZ[:, span] += normal.of_parts(block)
            self._HZ, projected = _Dense(HZ), Z.T @ HZ
        self._root = _inverse_root(projected, normal.eps)

    def around(self, fine: Callable[[Array], Array], block: Array) -> Array:
        """The product with a block, which is overwritten. ``fine`` applies S."""
        smooth = self._solve(self._Z.transposed_product(block))
        detail = fine(self._HZ.add_product(-smooth, block))
        return self._Z.add_product(
            smooth - self._solve(self._HZ.transposed_product(detail)), detail
        )

    def _solve(self, block: Array) -> Array:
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

    def __init__(self, normal: Normal, Z: csr_array) -> None:
        penalties = normal.of_stencil(Z)
        self._penalties, self._images = Tall.of(penalties), []
        self.projected = (Z.T.tocsr() @ penalties).toarray()
        for part in normal.parts:
            image = _image(part, Z)
            _add_gram(image.indptr, image.indices, image.data, self.projected)
            self._images.append((part, Tall.of(image)))

    def add_product(self, block: Array, out: Array) -> Array:
        for part, image in self._images:
            out += part.backward(image.add_product(block, np.zeros((part.rows, block.shape[1]))))
        return self._penalties.add_product(block, out)

    def transposed_product(self, block: Array) -> Array:
        total = self._penalties.transposed_product(block)
        for part, image in self._images:
            total += image.transposed_product(part.forward(block))
        return total


def _image(part: Weighted, Z: csr_array) -> csr_array:
    """WFZ."""
    pieces = [
        csr_array(compress(part.forward(block))[::-1], (part.rows, block.shape[1]))
        for _, block in blocks(Z)
    ]
    return scipy.sparse.hstack(pieces, format="csr")


def image_size(normal: Normal, Z: csr_array) -> float:
    """The non-zeros in a column of WFZ, on average over a few."""
    sample = np.linspace(0, Z.shape[1] - 1, _BLOCK).astype(int)
    picks = (np.arange(Z.shape[1])[:, None] == sample).astype(float)
    block = Tall.of(Z).add_product(picks, np.zeros((normal.size, _BLOCK)))
    return sum(np.count_nonzero(part.forward(block)) for part in normal.parts) / _BLOCK


def blocks(Z: Any) -> Iterator[tuple[slice, Array]]:
    """The columns of a dense or sparse matrix, a few at a time."""
    Z = Z if isinstance(Z, np.ndarray) else Z.tocsc()
    for first in range(0, Z.shape[1], _BLOCK):
        stop = min(first + _BLOCK, Z.shape[1])
        if isinstance(Z, np.ndarray):
            block = np.ascontiguousarray(Z[:, first:stop])
        else:
            block = np.zeros((Z.shape[0], stop - first))
            _expand(Z.indptr[first : stop + 1], Z.indices, Z.data, block)
        yield slice(first, stop), block


def _inverse_root(matrix: Array, eps: float) -> Array:
    """V such that VV' inverts a semidefinite matrix wherever it is clear of rounding."""
    from scipy.linalg import lapack

    diagonal = matrix.diagonal()
    scale = np.where(diagonal > eps * diagonal.max(), diagonal, np.inf) ** -0.5
    balanced = scale[:, None] * (matrix + matrix.T) / 2 * scale
    # Pivoting leaves out the nodes that add nothing to the others.
    upper, order, rank, _ = lapack.dpstrf(balanced, tol=max(100 * eps, 1e-10))
    root = np.zeros((len(matrix), rank))
    if rank:
        root[order[:rank] - 1] = np.triu(lapack.dtrtri(upper[:rank, :rank])[0])
    return scale[:, None] * root


@kernel
def _expand(pointers: Array, indices: Array, values: Array, block: Array) -> None:
    for column in range(len(pointers) - 1):
        for at in range(pointers[column], pointers[column + 1]):
            block[indices[at], column] = values[at]


@kernel
def _add_gram(pointers: Array, indices: Array, values: Array, total: Array) -> None:
    """``total += A.T @ A`` for a CSR matrix A."""
    half = np.zeros_like(total)
    for row in range(len(pointers) - 1):
        span = slice(pointers[row], pointers[row + 1])
        columns, entries = indices[span], values[span]
        for i in range(len(columns)):
            line, entry = half[columns[i]], entries[i]
            line[columns[i]] += entry * entry / 2
            for j in range(i):
                line[np.uint32(columns[j])] += entry * entries[j]
    for i in range(len(total)):
        for j in range(len(total)):
            total[i, j] += half[i, j] + half[j, i]
