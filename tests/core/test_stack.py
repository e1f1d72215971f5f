import numpy as np
import pylops
import pytest
import scipy.sparse
from contract import assert_close, assert_operator_contract
from scipy.sparse.linalg import aslinearoperator

import resolvex_ops as rx


def test_any_kind_of_operator_stacks(rng):
    M = rng.normal(size=(4, 6))
    D = rx.FirstDifference(rx.Grid((2, 3), 1))
    parts = [M, scipy.sparse.coo_matrix(M), aslinearoperator(M), pylops.MatrixMult(M), 2 * D]
    stack = rx.VStack(parts)
    assert parts[0] is M
    assert stack.dims == (2, 3)
    assert_close(stack.todense(), np.vstack([M, M, M, M, 2 * D.todense()]))
    assert_operator_contract(stack)


def test_a_block_reaches_each_operator_in_one_call():
    D = rx.FirstDifference(rx.Grid((4, 4), 1))
    stack = rx.VStack([D, D])
    stack.rmatmat(stack.matmat(np.ones((16, 5))))
    assert (D.matmat_count, D.rmatmat_count) == (2, 2)


def test_refusals():
    with pytest.raises(rx.InputError, match=r"\[2, 3\]"):
        rx.VStack([np.eye(2), np.eye(3)])
    with pytest.raises(TypeError, match=r"operators\[1\]"):
        rx.VStack([np.eye(2), "I"])
