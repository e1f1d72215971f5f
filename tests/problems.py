"""Reference problems, built with plain NumPy wherever they are small enough."""

import functools
from typing import NamedTuple

import numpy as np

import resolvex_ops as rx


class Survey(NamedTuple):
    grid: rx.Grid
    sources: np.ndarray
    receivers: np.ndarray
    F: object
    model: np.ndarray
    data: np.ndarray


def _all_pairs(left, right, depths):
    source_z, receiver_z = (z.ravel() for z in np.meshgrid(depths, depths, indexing="ij"))
    sources = np.column_stack([np.full_like(source_z, left), source_z])
    return sources, np.column_stack([np.full_like(receiver_z, right), receiver_z])


def _clipped_lengths(shape, sources, receivers):
    """Each ray clipped to each unit cell: slow, and independent of the library's tracer."""
    corners = np.indices(shape).reshape(2, -1).T
    rows = []
    for source, receiver in zip(sources, receivers, strict=True):
        step = np.where(receiver == source, 1e-300, receiver - source)
        near, far = np.sort([(corners - source) / step, (corners + 1 - source) / step], axis=0)
        inside = np.clip(far.min(axis=1), 0, 1) - np.clip(near.max(axis=1), 0, 1)
        rows.append(np.maximum(inside, 0) * np.linalg.norm(step))
    return np.array(rows)


def _edge_to_edge(shape, seed):
    rng = np.random.default_rng(seed)
    sources, receivers = _all_pairs(0, shape[0], np.arange(shape[1]) + 0.5)
    M = _clipped_lengths(shape, sources, receivers)
    model = 1 + 0.2 * rng.normal(size=shape)
    data = M @ model.ravel() * (1 + 0.01 * rng.normal(size=len(M)))
    return Survey(rx.Grid(shape, 1), sources, receivers, M, model, data)


def small(seed=0):
    """4 × 4 cells and 16 rays, of rank 12. F is a dense matrix."""
    return _edge_to_edge((4, 4), seed)


def medium(seed=0):
    """8 × 16 cells and 256 rays, of rank 114, with 1% noise. F is a dense matrix."""
    return _edge_to_edge((8, 16), seed)


def line():
    """80 cells, sampled at 13 of them. Returns the grid, the sampling matrix and the data."""
    cells = np.array([0, 1, 2, 3, 4, 6, 9, 13, 19, 28, 40, 57, 79])
    return rx.Grid(80, 1), np.eye(80)[cells], 1 + np.sin(cells / 9) + 0.3 * (-1) ** np.arange(13)


def _crosswell(left, right, depths, seed):
    rng = np.random.default_rng(seed)
    grid = rx.Grid((60, 100), 1)
    sources, receivers = _all_pairs(left, right, depths)
    half = np.sort(rng.permutation(len(sources))[: len(sources) // 2])
    F = rx.RayPath(grid, sources[half], receivers[half])
    x, z = np.meshgrid(*grid.centers, indexing="ij")
    slowness = 1 / (5 + 0.4 * np.sin(2 * np.pi * z / 50 + x / 30))
    data = F.matvec(slowness.ravel()) * (1 + 0.01 * rng.normal(size=half.size))
    return Survey(grid, sources[half], receivers[half], F, slowness, data)


@functools.cache
def sparse(seed=0):
    """60 × 100 cells and 800 rays that miss a third of them. The model is slowness, near 1/5."""
    return _crosswell(5, 55, np.linspace(10.25, 89.75, 40), seed)


@functools.cache
def dense(seed=0):
    """60 × 100 cells and 3,200 rays between its edges."""
    return _crosswell(0, 60, np.linspace(5.3, 94.7, 80), seed)


def random_matrix(rng, rows, columns, rank=None, complex_values=False, condition=10):
    """A matrix whose singular values fall evenly in log from 1 to 1/condition."""
    rank = rank or min(rows, columns)

    def orthonormal(size):
        values = rng.normal(size=(size, rank))
        return np.linalg.qr(
            values + 1j * rng.normal(size=values.shape) if complex_values else values
        ).Q

    return orthonormal(rows) * np.geomspace(1, 1 / condition, rank) @ orthonormal(columns).conj().T


def saved():
    """The matrix, data and regularizer behind the files in ``fixtures``."""
    return np.arange(20.0).reshape(5, 4) % 7, np.arange(5.0), np.diff(np.eye(4), axis=0)
