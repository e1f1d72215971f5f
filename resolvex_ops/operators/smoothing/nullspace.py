"""Find the models that neither the data nor the regularizer see."""

import numpy as np

from ...core.types import Array, Shape
from .factor import Factor
from .fine import Fine
from .hats import hats
from .normal import Normal, Weighted

_MOST_VECTORS = 256
_MOST_VALUES = 2**24


def regions(normal: Normal) -> Array:
    """A label for each cell, shared by the cells that the stencil joins."""
    from scipy.sparse.csgraph import connected_components

    # The matrix is symmetric, so strong components are the same, and need no transpose.
    return connected_components(normal.stencil, connection="strong")[1]


def shared_null_space(normal: Normal, shape: Shape, labels: Array, fine: Fine) -> Array:
    """Orthonormal columns that both WF and L map to zero.

    Two kinds of model are tried: those that are multilinear within a region, which is all that
    differences miss on a whole grid, and those that make the factor singular.
    """
    if normal.damp or normal.is_distributed:
        return np.empty((normal.size, 0))
    trials = _multilinear(normal, shape, labels)
    if isinstance(fine, Factor) and fine.least_pivot < 1e-3:
        trials = _orthonormal(np.hstack([trials, _loosest(normal, fine)]))
    if not trials.shape[1]:
        return trials
    sizes = np.sqrt([normal.coverage.max() or 1, normal.stencil.diagonal().max()])
    images = [part.forward(trials) / sizes[0] for part in normal.parts]
    images += [Weighted(part, None).forward(trials) / sizes[1] for part in normal.regularizers]
    values, vectors = _right_singular(np.concatenate(images))
    return trials @ vectors[values <= max(30 * normal.eps, 1e-10) * max(values[0], 1)].T


def _multilinear(normal: Normal, shape: Shape, labels: Array) -> Array:
    """Orthonormal multilinear models that the stencil misses, from the largest region down."""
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
        values, vectors = _right_singular(stencil @ basis)
        missed = vectors[values <= 30 * normal.stencil_eps * diagonal[cells].max()]
        columns.append(np.zeros((normal.size, len(missed))))
        columns[-1][cells] = basis @ missed.T
        room -= len(missed)
    return np.hstack(columns)


def _loosest(normal: Normal, factor: Factor) -> Array:
    """Inverse iteration. It finds, say, a spur of a mask that can swing about its root."""
    diagonal = (normal.stencil.diagonal() + normal.coverage)[:, None]
    models = np.random.default_rng(0).normal(size=(normal.size, 16))
    for _ in range(4):
        models = factor.solve(np.ascontiguousarray(diagonal * models))
        models /= np.linalg.norm(models, axis=0)
    return _orthonormal(models)


def _orthonormal(columns: Array) -> Array:
    vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, values > 1e-12 * values[0]]


def _right_singular(tall: Array) -> tuple[Array, Array]:
    """One singular value and one row of V' for each column."""
    _, values, vectors = np.linalg.svd(np.linalg.qr(tall, mode="r"))
    return np.pad(values, (0, len(vectors) - len(values))), vectors
