"""Find the models that neither the data nor the regularizer see."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ...core.types import Array, Shape
from ...linalg.sparse_cholesky import Factor
from .coarse_level import Coarse
from .fine_level import Fine
from .normal import Normal, Term

_MOST_VECTORS = 256
_MOST_VALUES = 2**24


def regions(normal: Normal) -> Array:
    """A label for each cell, shared by the cells that the stencil joins."""
    return connected_components(normal.stencil, connection="strong")[1]


def shared_null_space(
    normal: Normal, shape: Shape, labels: Array, fine: Fine, coarse: Coarse | None
) -> Array:
    """Orthonormal columns that both WF and L map to zero.

    Two kinds of model are tried: those that are multilinear within a region, which is all that
    differences miss on a whole grid, and those that make the factor singular.
    """
    if normal.damp or normal.is_distributed:
        return np.empty((normal.size, 0))
    # The hats span the multilinear models of a single region, so H misses none if it misses no hat.
    all_seen = coarse is not None and coarse.is_regular and not labels.any()
    trials = np.empty((normal.size, 0)) if all_seen else _multilinear(normal, shape, labels)
    if isinstance(fine, Factor) and fine.least_pivot < 1e-3:
        trials = _orthonormal(np.hstack([trials, _loosest(normal, fine)]))
    # Each is judged on its own scale, so that an extreme strength is not taken for a null space.
    tolerance = max(30 * normal.eps, 1e-10)
    trials = _missed(normal.parts, trials, normal.coverage.max(), tolerance)
    penalties = [Term(part, None) for part in normal.regularizers if trials.size]
    return _missed(penalties, trials, normal.stencil_diagonal.max(), tolerance)


def _missed(parts: list[Term], trials: Array, energy: float, tolerance: float) -> Array:
    """The combinations of ``trials`` that map to next to nothing."""
    if not parts or not trials.size:
        return trials
    values, vectors = _right_singular(np.concatenate([part.forward(trials) for part in parts]))
    return trials @ vectors[values <= tolerance * max(values[0], np.sqrt(energy))].T


def _multilinear(normal: Normal, shape: Shape, labels: Array) -> Array:
    """Orthonormal multilinear models that the stencil misses, from the largest region down."""
    products = np.ones((1, 1))
    for length in shape:
        ramp = np.linspace(-1, 1, length)
        pair = np.column_stack([np.ones(length), ramp][:length])
        products = np.kron(products, pair / np.linalg.norm(pair, axis=0))
    sizes = np.bincount(labels)
    if len(sizes) == 1:
        return _unpenalized(normal.stencil, products, normal.stencil_eps)
    room = max(min(_MOST_VECTORS, _MOST_VALUES // normal.size), products.shape[1])
    columns = [np.empty((normal.size, 0))]
    for label in np.argsort(-sizes)[:_MOST_VECTORS]:
        if sizes[label] < 2 or room <= 0:
            break
        cells = np.flatnonzero(labels == label)
        stencil = normal.stencil[cells][:, cells]
        missed = _unpenalized(stencil, _orthonormal(products[cells]), normal.stencil_eps)
        columns.append(np.zeros((normal.size, missed.shape[1])))
        columns[-1][cells] = missed
        room -= missed.shape[1]
    return np.hstack(columns)


def _unpenalized(stencil: csr_array, basis: Array, eps: float) -> Array:
    image = stencil @ basis
    rounding = 30 * eps * stencil.data.max(initial=0)
    if np.linalg.norm(image) <= rounding:
        return basis
    values, vectors = _right_singular(image)
    return basis @ vectors[values <= rounding].T


def _loosest(normal: Normal, factor: Factor) -> Array:
    """Inverse iteration. It finds, say, a spur of a mask that can swing about its root."""
    diagonal = (normal.stencil_diagonal + normal.coverage)[:, None]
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
