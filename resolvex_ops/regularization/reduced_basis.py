"""The curve of a large problem, from solves at a few strengths."""

import math

import numpy as np

from ..core.blocks import BLOCK
from ..core.grid import Grid
from ..core.types import Array
from ..linalg.block_cg import ConjugateGradients, Product
from ..linalg.dense import dots
from ..solvers.draws import Draws
from ..solvers.normal_equations import System
from .preconditioning import DEFAULT_LIMIT, as_preconditioner
from .spectrum import Spectrum, Values, diagonalized

_TOLERANCE = 1e-5
_REUSE = 5  # a preconditioner serves strengths within this factor of its own


class Reduced:
    """Each right-hand side is solved for any strength within the span of its earlier solutions.

    Solutions vary smoothly with the strength, so a handful give the whole curve between them, and
    a good start for the next. The first right-hand side is the data. With ``counts_freedom`` the
    others are random signs z, and the mean of z'B·H⁻¹·B'z estimates the trace of the resolution.
    """

    def __init__(
        self, system: System, residual: Array, grid: Grid, counts_freedom: bool, draws: Draws
    ) -> None:
        self._system, self._grid = system, grid
        signs = np.sign(draws.data(BLOCK - 1 if counts_freedom else 0).real)
        data = np.column_stack([residual, signs]).astype(system.dtype)
        self._rhs = system.backproject(data).astype(system.dtype)
        self._totals = dots(data, data, "j")
        self._residual, self._images = data[:, 0].copy(), np.empty((len(data), 0), system.dtype)
        self._bases: list[Array] = []
        self._projected = np.zeros((2, data.shape[1], 0, 0), system.dtype)  # G, and D'D
        self._spectra: list[Spectrum] = []
        self._preconditioners: dict[float, Product | None] = {}
        self.strengths: list[float] = []
        self.is_converged = True
        white = draws.models(BLOCK)
        traces = [dots(white, product, "j").sum() for product in self._products(white)]
        seen = traces[0] + system.problem.damp**2 * white.size
        self.balance = math.sqrt(seen / traces[1]) if seen > 0 and traces[1] > 0 else 1.0

    def bounds(self) -> tuple[float, float]:
        return min(self.strengths), max(self.strengths)

    def at(self, strengths: Array) -> Values:
        own, *others = self._spectra
        traces = [abs(each.rhs) ** 2 @ (1 / each.stiffness(strengths)) for each in others]
        freedom = np.mean(traces, axis=0) if traces else np.full(len(strengths), np.nan)
        return own.at(strengths)._replace(freedom=freedom)

    def evidence_terms(self, strengths: Array) -> tuple[Array, Array]:
        """r'K⁻¹r, and log det K as the mean of z'·log(K)·z, each z within its own solutions."""
        grams, penalties = self._projected[:, 1:]
        rhs, damp = self._coordinates(self._rhs)[1:, :, None], self._system.problem.damp
        roughness, turn = np.linalg.eigh(penalties)
        roughness = roughness.clip(min=1e-14 * roughness.max())
        precisions = damp**2 + roughness[:, None, :] * strengths[:, None, None, None] ** 2
        root = (turn / np.sqrt(precisions)).conj().swapaxes(-1, -2)
        gains, modes = np.linalg.eigh(root @ grams @ root.conj().swapaxes(-1, -2))
        shares = abs(modes.conj().swapaxes(-1, -2) @ root @ rhs)[..., 0] ** 2
        gains = gains.clip(min=1e-12)
        logarithms = (shares * np.log1p(gains) / gains).sum(axis=-1).mean(axis=-1)
        return self._spectra[0].evidence_terms(strengths)[0], logarithms

    def add(self, strength: float) -> None:
        """Solve at one more strength."""
        system = System(self._system.problem.at_strength(strength))
        residual = self._rhs - system.normal(self._solutions(strength))
        solver = ConjugateGradients(system.normal, self._preconditioner(system, strength), residual)
        left = np.sqrt(dots(residual, residual, "j").sum())
        goal = min(_TOLERANCE * np.linalg.norm(self._rhs) / (left or 1), 1e-2)
        vectors = solver.run(max(goal, 4 * system.problem.eps), DEFAULT_LIMIT)
        self.is_converged &= not solver.active.any()
        for basis in 2 * self._bases:
            vectors = vectors - basis * np.einsum("ij,ij->j", basis.conj(), vectors)
        norms = np.linalg.norm(vectors, axis=0)
        self._extend(vectors / np.where(norms > 0, norms, 1))
        self.strengths.append(strength)

    def _extend(self, vectors: Array) -> None:
        self._bases.append(vectors)
        self._projected = np.pad(self._projected, [(0, 0), (0, 0), (0, 1), (0, 1)])
        for matrices, product in zip(self._projected, self._products(vectors), strict=True):
            matrices[:, :, -1] = self._coordinates(product)
            matrices[:, -1, :] = matrices[:, :, -1].conj()
        problem = self._system.problem
        damping = problem.damp**2 * np.eye(len(self._bases))
        # The misfit is a small difference of sums, so those come from one set of images.
        self._images = np.hstack([self._images, self._system.predict(vectors[:, :1])])
        rhs = self._coordinates(self._rhs)
        self._projected[0, 0] = self._images.conj().T @ self._images
        rhs[0] = self._images.conj().T @ self._residual
        columns = zip(*self._projected, rhs, self._totals, strict=True)
        self._spectra = [
            diagonalized(gram, damping, penalty, rhs, total, 10 * problem.eps)
            for gram, penalty, rhs, total in columns
        ]

    def _solutions(self, strength: float) -> Array:
        solutions = np.zeros_like(self._rhs)
        if self._bases:
            damping = self._system.problem.damp**2 * np.eye(len(self._bases))
            normals = self._projected[0] + strength**2 * self._projected[1] + damping
            inverses = np.linalg.pinv(normals, hermitian=True)
            amounts = np.einsum("jkl,jl->kj", inverses, self._coordinates(self._rhs))
            for basis, amount in zip(self._bases, amounts, strict=True):
                solutions += basis * amount
        return solutions

    def _coordinates(self, block: Array) -> Array:
        return np.column_stack([np.einsum("ij,ij->j", each.conj(), block) for each in self._bases])

    def _products(self, block: Array) -> tuple[Array, Array]:
        return self._system.gram(block), self._system.roughening(block)

    def _preconditioner(self, system: System, strength: float) -> Product | None:
        for own, preconditioner in self._preconditioners.items():
            if 1 / _REUSE <= strength / own <= _REUSE:
                return preconditioner
        preconditioner = as_preconditioner(system, "auto", self._grid)
        self._preconditioners = {strength: preconditioner}
        return preconditioner
