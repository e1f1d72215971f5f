"""Misfit, roughness and degrees of freedom as functions of the regularizer's strength κ."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from ..core.limits import LIMITS
from ..core.memory import fits
from ..core.types import Array
from ..linalg.banded import Band, PinnedFactor, unpin
from ..linalg.dense import EPS, dots, filled
from ..linalg.semidefinite import Semidefinite
from ..solvers.normal_equations import System, dense_normal, in_double_precision


class Values(NamedTuple):
    """‖W(Fx − d)‖², ‖D(x − prior)‖² and the trace of the resolution, for each strength."""

    misfit: Array
    roughness: Array
    freedom: Array


class Spectrum(NamedTuple):
    """Modes that the data weigh by ``seen``, the damping by ``damped`` and D by ``rough``.

    The amplitude of a mode in the solution is rhs/(seen + damped + κ²·rough). Its image under B
    is a column of ``images``, or where that is ``None`` a unit vector times √seen. ``target`` is
    the data in the same terms, and ``floor`` the misfit that no mode can touch.
    """

    seen: Array
    damped: Array
    rough: Array
    rhs: Array
    images: Array | None
    target: Array
    floor: float
    damping: tuple[float, Array] | None = None  # damp² and D'D, which the modes do not part

    def stiffness(self, strengths: Array) -> Array:
        return (self.seen + self.damped)[:, None] + np.outer(self.rough, strengths**2)

    def at(self, strengths: Array) -> Values:
        stiffness = self.stiffness(strengths)
        amplitudes = self.rhs[:, None] / stiffness
        if self.images is None:
            residuals = np.sqrt(self.seen)[:, None] * amplitudes - self.target[:, None]
        else:
            residuals = self.images @ amplitudes - self.target[:, None]
        misfit = self.floor + dots(residuals, residuals, "j")
        return Values(misfit, self.rough @ abs(amplitudes) ** 2, self.seen @ (1 / stiffness))

    def evidence_terms(self, strengths: Array) -> tuple[Array, Array]:
        """r'K⁻¹r, and log det K up to a constant, for K = I + B·(L'L)⁻¹·B'."""
        stiffness = self.stiffness(strengths)
        left = abs(self.rhs) ** 2 @ (1 / stiffness)
        squares = self.floor + np.vdot(self.target, self.target).real - left
        if self.damping is None:
            in_prior = 2 * np.count_nonzero(self.rough) * np.log(strengths)
        else:
            roughness = np.linalg.eigvalsh(self.damping[1]).clip(min=0)
            in_prior = np.log(self.damping[0] + np.outer(roughness, strengths**2)).sum(axis=0)
            # A mode that is left out has only D's term, in both determinants alike.
            in_prior -= 2 * (len(roughness) - len(self.rough)) * np.log(strengths)
        return squares, np.log(stiffness).sum(axis=0) - in_prior

    def bounds(self) -> tuple[float, float]:
        """The strengths outside which the solution hardly changes."""
        weight = self.seen + self.damped
        matters = (self.rough > 0) & (weight > 0)
        if not matters.any():
            return 0.5, 2.0
        turning = np.sqrt(weight[matters] / self.rough[matters])
        return max(turning.min() / 30, 1e-7 * turning.max()), 30 * turning.max()


def exact_spectrum(system: System, residual: Array) -> Spectrum | None:
    """Diagonalize the problem for all strengths at once, if it is small in either space."""
    n, m = system.unknowns, system.rows
    by_data = not system.problem.damp and m <= min(LIMITS.spectrum_data, n)
    by_data &= n * m * m < 3e11 and fits(4.0 * system.dtype.itemsize * n * m)
    if by_data and system.has_sparse_penalty():
        penalty, transposed = system.penalty_matrix(), system.data_matrix()
        touched = penalty.diagonal() != 0
        seen = touched | (np.ravel(abs(transposed).sum(axis=1)) > 0)
        band = Band(penalty, np.flatnonzero(seen))
        if max(band.width, int(np.count_nonzero(seen & ~touched))) ** 2 * n < 2e10:
            rows = _evened(transposed, touched)[band.cells]
            return _in_data_space(band, rows, residual, system.problem.eps)
    return _in_model_space(system, residual) if n <= LIMITS.spectrum_unknowns else None


def _evened(transposed: Array, penalized: Array) -> Array:
    """B', with the free unknowns in units like the others'. That changes no misfit."""
    sizes = np.sqrt(np.ravel((abs(transposed) ** 2).sum(axis=1)))
    scale = np.ones(len(sizes))
    np.divide(
        sizes[penalized].max(initial=0) or 1, sizes, out=scale, where=~penalized & (sizes > 0)
    )
    return scipy.sparse.diags_array(scale) @ transposed


def _in_data_space(band: Band, transposed: Array, residual: Array, eps: float) -> Spectrum:
    """Eigenvectors of B·(D'D)⁺·B', after fitting the models that D does not see."""
    factor, dtype = PinnedFactor(band), transposed.dtype
    responses = factor.upper(factor.lower(factor.pins.toarray().astype(dtype)))
    release, null = unpin(factor.pins, responses, 200 * EPS)
    whitened = factor.lower(filled(transposed))
    images = transposed.conj().T @ release
    kernel = whitened.conj().T @ whitened + images @ images.conj().T
    size = kernel.trace().real
    free, sizes, _ = np.linalg.svd(transposed.conj().T @ null, full_matrices=False)
    free = free[:, sizes > max(1e-8, 10 * eps) * np.sqrt((abs(transposed) ** 2).sum())]
    kernel -= free @ (free.conj().T @ kernel)
    # Pushed below zero, the fitted directions cannot mix with the faintest eigenvectors.
    kernel -= (kernel @ free + size * free) @ free.conj().T
    values, vectors = scipy.linalg.eigh(kernel, driver="evd", overwrite_a=True)
    kept = values > 10 * EPS * size
    vectors = np.hstack([free, vectors[:, kept]])
    seen = np.append(np.ones(free.shape[1]), values[kept])
    rough = np.append(np.zeros(free.shape[1]), np.ones(kept.sum()))
    target = vectors.conj().T @ residual
    floor = float(np.linalg.norm(residual - vectors @ target) ** 2)
    return Spectrum(seen, 0 * seen, rough, np.sqrt(seen) * target, None, target, floor)


def _in_model_space(system: System, residual: Array) -> Spectrum:
    penalty, problem = system.penalty_matrix(damped=False), system.problem
    # The misfit is a small difference of these sums, which single precision would lose.
    transposed, residual = in_double_precision(system), residual.astype(system.dtype)
    gram, tolerance = dense_normal(system, 0 * penalty, transposed)
    rhs = (
        system.backproject(residual[:, None])[:, 0] if transposed is None else transposed @ residual
    )
    total = float(np.linalg.norm(residual) ** 2)
    damping = problem.damp**2 * np.eye(system.unknowns)
    return diagonalized(gram, damping, penalty.toarray(), rhs, total, tolerance)


def diagonalized(
    gram: Array, damping: Array, penalty: Array, rhs: Array, total: float, tolerance: float
) -> Spectrum:
    """The spectrum of dense normal equations, for data of squared norm ``total``."""
    penalized = penalty.diagonal() != 0
    balance = abs((gram + damping).diagonal()[penalized].sum() / (penalty.trace() or 1)) or 1
    factor = Semidefinite(gram + damping + balance * penalty, tolerance)
    whitened = factor.root()
    rough, rotation = np.linalg.eigh(balance * whitened.conj().T @ penalty @ whitened)
    modes = whitened @ rotation
    sizes = np.where(factor.empty, 1, factor.scale) ** -2 @ abs(modes) ** 2
    noise = tolerance / len(gram) * factor.norm * sizes
    fitted = rough < 1 - noise
    modes, rough = modes[:, fitted], np.where(rough > noise, rough, 0)[fitted]
    inner, rhs = modes.conj().T @ gram @ modes, modes.conj().T @ rhs
    seen, damped = inner.diagonal().real, dots(modes, damping @ modes, "j")
    # Damping couples the images of the modes, so they need a basis of their own.
    values, vectors = np.linalg.eigh(inner)
    kept = values > tolerance * values.max(initial=0)
    roots, rows = np.sqrt(values[kept]), vectors[:, kept].conj().T
    target = rows @ rhs / roots
    floor = max(total - float(np.linalg.norm(target) ** 2), 0)
    images, apart = roots[:, None] * rows, (damping[0, 0], penalty) if damping.any() else None
    return Spectrum(seen, damped, rough / balance, rhs, images, target, floor, apart)
