"""Priors by dense algebra, written from their definitions."""

import numpy as np
import scipy.sparse.linalg
import scipy.special


def matern(grid, std, length, smoothness=0.5, dip=0.0):
    points = np.stack(np.meshgrid(*grid.centers, indexing="ij"), -1).reshape(grid.size, -1)
    if dip:
        turned = (points[:, 0] + 1j * points[:, -1]) * np.exp(-1j * np.radians(dip))
        points[:, 0], points[:, -1] = turned.real, turned.imag
    points = points / length
    s = np.sqrt(2 * smoothness) * np.linalg.norm(points[:, None] - points, axis=-1) + 1e-30
    shape = 2 ** (1 - smoothness) / scipy.special.gamma(smoothness)
    std = np.broadcast_to(std, grid.shape).ravel()
    return np.outer(std, std) * shape * s**smoothness * scipy.special.kv(smoothness, s)


def products_only(matrix):
    adjoint = matrix.conj().T
    return scipy.sparse.linalg.LinearOperator(
        matrix.shape, lambda x: matrix @ x, lambda y: adjoint @ y, dtype=matrix.dtype
    )


def normal(rng, shape, dtype=float):
    values = rng.normal(size=shape)
    return values + 1j * rng.normal(size=shape) if dtype is complex else values


def gain(A, C):
    """The map from weighted residuals to the model's departure from the prior."""
    return np.linalg.solve(A @ C @ A.conj().T + np.eye(len(A)), A @ C).conj().T


def log_evidence(F, residual, C, errors):
    K = F @ C @ F.conj().T + np.diag(np.broadcast_to(errors, len(F)) ** 2)
    total = np.vdot(residual, np.linalg.solve(K, residual)).real + np.linalg.slogdet(K)[1]
    if np.iscomplexobj(K):
        return -(total + len(K) * np.log(np.pi))
    return -(total + len(K) * np.log(2 * np.pi)) / 2
