"""Algebra in tiles, on matrices of several tiles, against NumPy."""

import numpy as np
import problems
import pytest
from contract import assert_close

from resolvex_ops.linalg import tiled


@pytest.mark.parametrize("is_complex", [False, True])
def test_factors_and_inverses(rng, is_complex):
    A = problems.random_matrix(rng, 560, 530, complex_values=is_complex)
    M = A.conj().T @ A
    assert_close(tiled.gram(A), M)
    lower = tiled.cholesky(M.copy())
    assert_close(lower, np.linalg.cholesky(M))
    assert_close(tiled.times_lower(A.copy(), lower), A @ lower)
    assert_close(tiled.times_lower(A.copy(), lower, adjoint=True), A @ lower.conj().T)
    assert_close(tiled.product(tiled.lower_gram(tiled.invert_lower(lower)), M), np.eye(530))


@pytest.mark.parametrize("is_complex", [False, True])
def test_pivoting_finds_the_rank(rng, is_complex):
    A = problems.random_matrix(rng, 400, 300, complex_values=is_complex)
    M = A @ A.conj().T
    lower, order = tiled.pivoted_cholesky(M, 1e-12)
    assert lower.shape == (400, 300) and not np.triu(lower, 1).any()
    assert_close(lower @ lower.conj().T, M[np.ix_(order, order)])
