"""The weighted operator that an inverse is built for, as a plain matrix would act."""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
from pylops import LinearOperator

from ..core.blocks import BLOCK, unit_blocks
from ..core.checks import inexact
from ..core.coerce import as_whole_operator
from ..core.errors import InputError, warn
from ..core.limits import LIMITS
from ..core.memory import fits, require_memory
from ..core.operator import BlockOperator, forward
from ..core.types import Array, OperatorLike
from ..linalg.dense import double
from ..solvers.dot_test import require_adjoint
from ..solvers.methods.lsqr import lsqr
from ..solvers.problem import Problem
from ..solvers.result import ending_of


class Singular(NamedTuple):
    """``u @ diag(s) @ v'``, with ``s`` descending."""

    u: Array
    s: Array
    v: Array


class Whitened(BlockOperator):
    """A = WF on flat vectors.

    Where a real model explains complex data, each datum becomes two real rows. So A is always
    linear over its own dtype, and one algebra serves every operator.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.split, self.join = problem.parts.split, problem.parts.join
        rows, columns = problem.Op.shape
        super().__init__(dtype=problem.model_dtype, shape=(problem.parts.count(rows), columns))

    def _forward(self, models: Array) -> Array:
        return self.split(self.problem.weighted.matmat(models))

    def _backward(self, data: Array) -> Array:
        return self.problem.weighted.rmatmat(self.join(data))

    def is_small(self, allowance: float = 1) -> bool:
        """Whether a dense factorization is quick, or takes ``allowance`` times that."""
        work = math.prod(self.shape) * min(self.shape)
        return work <= allowance * LIMITS.svd_work and fits(self._factoring_bytes())

    def _factoring_bytes(self) -> int:
        entries = 4 * math.prod(self.shape) + 6 * min(self.shape) ** 2
        return entries * double(self.dtype).itemsize

    def matrix(self, what: str, alternative: str) -> Array:
        """A in double precision, if there is room to factor it."""
        require_memory(self._factoring_bytes(), what, alternative)
        if self.shape[0] < self.shape[1]:
            return as_matrix(self.H, "Op").conj().T
        return as_matrix(self, "Op")

    def significant(self, u: Array, s: Array, v: Array) -> Singular:
        """The singular triplets that stand above the rounding of A and of its factorization."""
        rounding = max(self.problem.eps, max(self.shape) * np.finfo(float).eps)
        kept = s > rounding * scipy.linalg.norm(s)
        return Singular(u[:, kept], s[kept], v[:, kept])

    def svd(self, matrix: Array) -> Singular:
        """The significant triplets of ``matrix``, exactly zero in its empty rows and columns."""
        u, s, vh = scipy.linalg.svd(matrix, full_matrices=False)
        u[~matrix.any(axis=1)] = 0
        vh[:, ~matrix.any(axis=0)] = 0
        return self.significant(u, s, vh.conj().T)


def whiten(Op: OperatorLike, weights: OperatorLike) -> Whitened:
    """Check an operator and its weights, and join them."""
    Op = as_whole_operator(Op)
    dtype = inexact(Op.dtype)
    # PyLops' `toreal` declares a real dtype, even where it leaves the data complex.
    if forward(Op, np.zeros(Op.shape[1], np.finfo(dtype).dtype)).dtype.kind == "c":
        dtype = np.result_type(dtype, np.complex64)
    problem = Problem(Op, np.zeros(Op.shape[0], dtype), weights=weights)
    require_adjoint(problem)
    return Whitened(problem)


def as_matrix(operator: LinearOperator, name: str) -> Array:
    """An operator's entries, in double precision."""
    matrix = np.empty(operator.shape, double(operator.dtype))
    for span, block in unit_blocks(operator.shape[1], 4 * BLOCK, operator.dtype):
        matrix[:, span] = operator.matmat(block)
    if not np.isfinite(matrix).all():
        raise InputError(f"{name} returned NaN or infinity for finite input")
    return matrix


def solve_each(A: LinearOperator, columns: Array, damp: float, remedy: str) -> Array:
    """The damped least-squares solution for each column, with a warning if one falls short."""
    niter = 20 * min(A.shape)
    results = [lsqr(A, b, damp=damp, niter=niter, keep_basis=False) for b in columns.T]
    if failed := [result for result in results if not ending_of(result).solved]:
        warn(
            f"{len(failed)} of {len(results)} solves did not converge ({failed[0].stop}); {remedy}"
        )
    return np.column_stack([result.x.ravel() for result in results])
