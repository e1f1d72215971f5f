"""Small helpers for dense blocks."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from ..core.types import Array

EPS = float(np.finfo(float).eps)


def dots(left: Array, right: Array, keep: str = "i") -> Array:
    """Real inner products of matching rows of two blocks, or with ``keep="j"`` of columns."""
    return np.einsum(f"ij,ij->{keep}", left.conj() if np.iscomplexobj(left) else left, right).real


def add_product(matrix: Array, left: Array, right: Array) -> Array:
    """Add ``left @ right`` to a C-ordered matrix in place, and return it."""
    if left.size:
        gemm = scipy.linalg.blas.get_blas_funcs("gemm", (matrix,))
        updated = gemm(1, right.T, left.T, 1, matrix.T, overwrite_c=1).T
        if not np.may_share_memory(updated, matrix):
            matrix[:] = updated
    return matrix


def filled(matrix: Any) -> Array:
    """A dense copy in C order."""
    return matrix.toarray("C") if scipy.sparse.issparse(matrix) else np.array(matrix, order="C")


def double(dtype: np.dtype) -> np.dtype:
    """The double-precision dtype of the same kind."""
    return np.result_type(dtype, np.float64)
