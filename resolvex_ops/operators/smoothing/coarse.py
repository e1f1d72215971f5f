"""The exact solve on a coarse grid, which knows what the data see beyond their diagonal."""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from ...core.types import Array, Shape
from .normal import Normal

_BLOCK = 16


def node_counts(shape: Shape, spacing: float) -> Shape:
    """Nodes along each axis, about ``spacing`` cells apart, from the first cell to the last."""
    return tuple(min(n, max(2, round((n - 1) / spacing) + 1)) for n in shape)


def hats(shape: Shape, nodes: Shape) -> csr_array:
    """Multilinear interpolation from evenly spread nodes to cells."""
    cells = np.zeros((1, 1), np.int32)
    shares = np.ones((1, 1))
    for length, count in zip(shape, nodes, strict=True):
        if length > 1:
            position = np.linspace(0, count - 1, length)
            left = np.minimum(position.astype(np.int32), count - 2)
            pair, share = np.c_[left, left + 1], np.c_[left + 1 - position, position - left]
            size = len(cells) * length
            cells = (cells[:, None, :, None] * count + pair[:, None]).reshape(size, -1)
            shares = (shares[:, None, :, None] * share[:, None]).reshape(size, -1)
    pointers = np.arange(0, cells.size + 1, cells.shape[1])
    return csr_array((shares.ravel(), cells.ravel(), pointers), (len(cells), math.prod(nodes)))


class Coarse:
    """Turns a preconditioner S into C + (I − CH)·S·(I − HC), with C = Z(Z'HZ)⁺Z'.

    HZ is kept, so that a product calls no operator.
    """

    def __init__(self, normal: Normal, Z: csr_array) -> None:
        self._Z, self._ZT = Z, Z.T.tocsr()
        self._HZ = (normal.stencil @ Z + normal.damp**2 * Z).toarray()
        for first in range(0, Z.shape[1], _BLOCK):
            span = slice(first, first + _BLOCK)
            self._HZ[:, span] += normal.of_parts(self._ZT[span].T.toarray(order="C"))
        self._root = _inverse_root(self._ZT @ self._HZ, normal.eps)

    def around(self, fine: Callable[[Array], Array], block: Array) -> Array:
        """The product with a block, where ``fine`` applies S."""
        smooth = self._solve(self._ZT @ block)
        detail = fine(block - self._HZ @ smooth)
        detail += self._Z @ (smooth - self._solve(self._HZ.T @ detail))
        return detail

    def _solve(self, block: Array) -> Array:
        return self._root @ (self._root.T @ block)


def _inverse_root(matrix: Array, eps: float) -> Array:
    """V such that VV' inverts a semidefinite matrix wherever it is clear of rounding."""
    diagonal = matrix.diagonal()
    scale = np.where(diagonal > eps * diagonal.max(), diagonal, np.inf) ** -0.5
    values, vectors = np.linalg.eigh(scale[:, None] * (matrix + matrix.T) / 2 * scale)
    clear = values > max(10 * eps, 1e-11) * values[-1]
    return scale[:, None] * vectors[:, clear] / np.sqrt(values[clear])
