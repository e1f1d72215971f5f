"""A Tikhonov problem projected on a growing subspace, where every strength is cheap to try.

With A·Z = U·B, the model Z·y has the misfit ‖B·y − β·e₁‖². Without a regularizer, Z comes from the
Golub-Kahan process, whose subspace serves every strength. With one it grows by the gradient at the
latest strength, so that it too converges to the solution.

References
----------
O'Leary and Simmons (1981), A bidiagonalization-regularization procedure for large scale
discretizations of ill-posed problems.
Lampe, Reichel and Voss (2012), Large-scale Tikhonov regularization via reduction by orthogonal
projection.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..core.types import Array
from ..linalg.golub_kahan import golub_kahan
from ..linalg.vectors import overlaps, remove, unit
from .basis import Basis
from .problem import Problem


class Modes(NamedTuple):
    """Mixes of the subspace's vectors, the columns of ``mixes``, which no term couples.

    The data weigh each by ``seen``, and the strength's term by κ²·``rough``. A covariance that has
    no strength adds ``fixed``.
    """

    mixes: Array
    images: Array  # B times the mixes
    beta: float
    seen: Array
    fixed: Array
    rough: Array

    def amplitudes(self, strengths: Array) -> Array:
        stiffness = (self.seen + self.fixed)[:, None] + np.outer(self.rough, np.square(strengths))
        return self.beta * self.images[0].conj()[:, None] / stiffness

    def misfit(self, strengths: Array) -> Array:
        residuals = self.images @ self.amplitudes(strengths)
        residuals[0] -= self.beta
        return (abs(residuals) ** 2).sum(axis=0)

    def explained(self, strengths: Array) -> Array:
        """The share of the right-hand side that the fit takes up."""
        return (self.images[0] @ self.amplitudes(strengths)).real / self.beta

    def solution(self, strength: float) -> Array:
        return self.mixes @ self.amplitudes(np.array([strength]))[:, 0]


class Projection:
    """``problem`` has data rows alone, and ``penalty`` is D, if there is one."""

    def __init__(self, problem: Problem, penalty: Problem | None, residual: Array) -> None:
        self._problem, self._penalty = problem, penalty
        self.has_penalty = penalty is not None
        self.basis = Basis(problem, True, "full", None, False)
        self.basis.make_room(2)
        self.beta = problem.norm(residual)
        u = unit(residual, self.beta)
        self.basis.add_data(u)
        self._axis = self.basis.extend(problem.adjoint(u))
        self._process = golub_kahan(problem, self.basis.extend, u, self._axis)
        self._largest = self._axis.size
        dtype = float if problem.real_coefficients else np.result_type(problem.model_dtype, float)
        self.factor, self.roughness = np.zeros((1, 0), dtype), np.zeros((0, 0), dtype)

    @property
    def steps(self) -> int:
        return self.factor.shape[1]

    @property
    def is_complete(self) -> bool:
        """Whether all that is left to add is rounding."""
        if self.steps == self._problem.unknowns:
            return True
        return self._axis.size <= 10 * self._problem.eps * self._largest

    @property
    def Z(self) -> Array:
        return self.basis.model.columns()[:, : self.steps]

    def times(self, vectors: Array, amounts: Array) -> Array:
        return vectors @ amounts.astype(
            vectors.dtype if amounts.dtype.kind == "c" else vectors.real.dtype
        )

    def grow(self) -> None:
        """Take the newest axis into the subspace."""
        problem, basis, axis = self._problem, self.basis, self._axis
        basis.make_room(problem.unknowns - self.steps)
        if not basis.is_kept:
            raise MemoryError("the basis of hybrid_lsqr outgrew memory; lower niter")
        self.factor = np.pad(self.factor, (0, 1))
        self.roughness = np.pad(self.roughness, (0, 1))
        if self._penalty is None:
            beta, u, self._axis = next(self._process)
            self.factor[-2:, -1], self.roughness[-1, -1] = (axis.size, beta), 1
            self._largest = max(self._largest, axis.size, beta)
        else:
            u = problem.forward(axis.z).copy()
            for _ in range(2):
                coefficients = problem.overlaps(earlier := basis.data.columns().T, u)
                remove(u, coefficients, earlier)
                self.factor[:-1, -1] += coefficients
            beta = problem.norm(u)
            is_new = beta > 10 * problem.eps * np.linalg.norm(self.factor[:, -1])
            self.factor[-1, -1] = beta * is_new
            unit(u, beta * is_new, out=u)
            rough = self._roughening(axis.z)
            self.roughness[:, -1] = overlaps(self.Z.T, rough, problem.real_coefficients)
            self.roughness[-1] = self.roughness[:, -1].conj()
        basis.add_data(u)

    def aim(self, y: Array, strength: float) -> float:
        """Choose the next axis for the solution y at this strength; give its gradient's norm."""
        residual = -self.factor @ y
        residual[0] += self.beta
        if self._penalty is None:
            return abs(residual[-1]) * self._axis.size
        gradient = self._problem.adjoint(self.times(self.basis.data.columns(), residual))
        gradient = gradient - strength**2 * self._roughening(self.times(self.Z, y))
        # A covariance's share of the gradient lies in the subspace, and so drops out here.
        self._axis = self.basis.extend(gradient / self.beta, True)
        return self._axis.size * self.beta

    def modes(self) -> Modes:
        """Diagonalize the terms together."""
        if self._penalty is None:
            left, sizes, right = scipy.linalg.svd(self.factor, full_matrices=False)
            return Modes(
                right.conj().T, left * sizes, self.beta, sizes**2, 0 * sizes, 1 + 0 * sizes
            )
        fixed = float(self._problem.covariance is not None)
        normal = self.factor.conj().T @ self.factor + fixed * np.eye(self.steps)
        balance = abs(normal.trace() / (self.roughness.trace() or 1))
        both = normal + balance * self.roughness
        both += 1e-15 * abs(both.trace()) * np.eye(self.steps)  # against rounding in its factor
        rough, mixes = scipy.linalg.eigh(self.roughness, both)
        images = self.factor @ mixes
        seen, lengths = ((abs(each) ** 2).sum(axis=0) for each in (images, mixes))
        return Modes(mixes, images, self.beta, seen, fixed * lengths, rough.clip(min=0))

    def natural_strength(self) -> float:
        """One at which the data and the strength's term weigh the subspace alike."""
        return float(np.linalg.norm(self.factor)) / math.sqrt(abs(self.roughness.trace()) or 1)

    def _roughening(self, x: Array) -> Array:
        assert self._penalty is not None
        return self._penalty.adjoint(self._penalty.forward(x))
