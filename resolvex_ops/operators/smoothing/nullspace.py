"""Find the models that neither the data nor the regularizer see."""

import numpy as np

from ...core.types import Array, Shape
from .coarse import hats
from .normal import Normal

_MOST_VECTORS = 256
_MOST_VALUES = 2**24


def regions(normal: Normal) -> Array:
    """A label for each cell, shared by the cells that the stencil joins."""
    from scipy.sparse.csgraph import connected_components

    # The matrix is symmetric, so strong components are the same, and need no transpose.
    return connected_components(normal.stencil, connection="strong")[1]


def shared_null_space(normal: Normal, shape: Shape, labels: Array) -> Array:
    """Orthonormal columns that H maps to zero.

    Differences of first and second order miss only what is multilinear within a region, so those
    are the models that are tried, from the largest region down.
    """
    free = _unpenalized(normal, shape, labels)
    if not free.shape[1]:
        return free
    data = np.concatenate([part.forward(free) for part in normal.parts])
    data = np.concatenate([data.real, data.imag]) if data.dtype.kind == "c" else data
    _, values, vectors = np.linalg.svd(np.linalg.qr(data.astype(float), mode="r"))
    seen = np.count_nonzero(values > max(30 * normal.eps, 1e-10) * _size(normal, values))
    return free @ vectors[seen:].T


def _size(normal: Normal, singular_values: Array) -> float:
    return max(singular_values.max(initial=0), np.sqrt(normal.coverage.max()))


def _unpenalized(normal: Normal, shape: Shape, labels: Array) -> Array:
    """An orthonormal basis of the multilinear models on each region that the stencil misses."""
    corners = hats(shape, tuple(min(n, 2) for n in shape)).toarray()
    sizes, diagonal = np.bincount(labels), normal.stencil.diagonal()
    room = max(min(_MOST_VECTORS, _MOST_VALUES // normal.size), corners.shape[1])
    columns = [np.empty((normal.size, 0))]
    for label in np.argsort(-sizes)[:_MOST_VECTORS]:
        if sizes[label] < 2 or room <= 0:
            break
        cells = slice(None) if len(sizes) == 1 else np.flatnonzero(labels == label)
        basis = _orthonormal(corners[cells])
        stencil = normal.stencil if len(sizes) == 1 else normal.stencil[cells][:, cells]
        _, values, vectors = np.linalg.svd(np.linalg.qr(stencil @ basis, mode="r"))
        missed = vectors[values <= 30 * normal.stencil_eps * diagonal[cells].max()]
        columns.append(np.zeros((normal.size, len(missed))))
        columns[-1][cells] = basis @ missed.T
        room -= len(missed)
    return np.concatenate(columns, axis=1)


def _orthonormal(columns: Array) -> Array:
    vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, values > 1e-12 * values[0]]
