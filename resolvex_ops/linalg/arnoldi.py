"""The Arnoldi process, for grading a preconditioner by its Ritz values.

References
----------
Arnoldi (1951), The principle of minimized iterations in the solution of the matrix eigenvalue
problem.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import as_count, as_vector, inexact
from ..core.coerce import as_whole_operator
from ..core.errors import InputError
from ..core.memory import require_memory
from ..core.operator import forward
from ..core.summary import Summary
from ..core.types import Array, OperatorLike
from .vectors import norm, overlaps, remove, unit


@dataclass(frozen=True, eq=False, repr=False)
class Arnoldi(Summary):
    """k steps of the Arnoldi process: ``Op @ basis[:, :k] == basis @ hessenberg``.

    Attributes
    ----------
    basis : array
        k + 1 orthonormal columns, or k where the Krylov space ended.
    hessenberg : array
        The projected operator, with a row for each column of the basis.
    """

    basis: Array
    hessenberg: Array

    @property
    def niter(self) -> int:
        """The steps taken."""
        return self.hessenberg.shape[1]

    @property
    def ritz_values(self) -> Array:
        """Estimates of the eigenvalues that the start excites, by size. They may be complex."""
        values = np.linalg.eigvals(self.hessenberg[: self.niter])
        return values[np.argsort(np.abs(values), kind="stable")]

    @property
    def condition_number(self) -> float:
        """The effective condition number κ: the largest Ritz value over the smallest, in size."""
        sizes = np.abs(self.ritz_values)
        return float(sizes[-1] / sizes[0]) if sizes[0] else math.inf

    @property
    def convergence_rate(self) -> float:
        """The predicted fall of the residual per step, (√κ − 1)/(√κ + 1).

        That holds for Ritz values near the positive real axis. If one lies in the left half-plane,
        no fall is promised and the rate is 1.
        """
        if (self.ritz_values.real <= 0).any():
            return 1.0
        root = math.sqrt(self.condition_number)
        return (root - 1) / (root + 1)

    def at(self, k: int) -> "Arnoldi":
        """The process as it stood after ``k`` steps."""
        if as_count(k, "k", minimum=1) > self.niter:
            raise InputError(f"k is {k}, but the process took only {self.niter} steps")
        return Arnoldi(self.basis[:, : k + 1], self.hessenberg[: k + 1, :k])

    def _summary(self) -> tuple[str, list[tuple[str, str]], str]:
        sizes = np.abs(self.ritz_values)
        rows = [
            ("Ritz values", f"{sizes[0]:.4g} to {sizes[-1]:.4g} in size"),
            ("condition number", f"{self.condition_number:.4g}"),
            ("predicted rate", f"{self.convergence_rate:.3f} a step"),
        ]
        return f"arnoldi: {self.niter} step{'' if self.niter == 1 else 's'}", rows, ""


def arnoldi(Op: OperatorLike, start: ArrayLike, niter: int) -> Arnoldi:
    """Project a square operator on the Krylov space of ``start``.

    To grade a backprojector T for F, pass ``F @ T`` and the data: the closer the Ritz values
    cluster, the faster :func:`gcr` converges. Where ``Op.clinear`` is false, inner products are
    real.

    Parameters
    ----------
    Op : operator, array or sparse matrix
    start : array
        The first vector, flat or shaped.
    niter : int
        The most steps to take. The process ends sooner where the Krylov space does.
    """
    operator = as_whole_operator(Op)
    size = operator.shape[1]
    if operator.shape[0] != size:
        raise InputError(f"Op must be square, such as F @ T, but has shape {operator.shape}")
    first = as_vector(start, tuple(operator.dims), "start")
    if not first.any():
        raise InputError("start is zero, so it spans no Krylov space")
    real = not operator.clinear
    steps = min(as_count(niter, "niter", minimum=1), 2 * size)
    image = forward(operator, unit(first, norm(first)))
    dtype = np.result_type(first, inexact(image.dtype))
    require_memory((steps + 1) * (size + steps) * dtype.itemsize, "the basis", "lower niter")
    rows = np.empty((steps + 1, size), dtype)
    rows[0] = unit(first, norm(first))
    hessenberg = np.zeros((steps + 1, steps), float if real else np.result_type(dtype, float))
    for k in range(steps):
        w = np.array(forward(operator, rows[k]) if k else image, dtype)
        if not math.isfinite(before := norm(w)):
            raise InputError(f"Op returned NaN or infinity in step {k + 1}")
        for _ in range(2):
            coefficients = overlaps(rows[: k + 1], w, real)
            hessenberg[: k + 1, k] += coefficients
            remove(w, coefficients, rows[: k + 1])
        if (length := norm(w)) <= 100 * np.finfo(dtype).eps * before:
            return Arnoldi(rows[: k + 1].T, hessenberg[: k + 1, : k + 1])
        hessenberg[k + 1, k], rows[k + 1] = length, unit(w, length)
    return Arnoldi(rows.T, hessenberg)
