import numpy as np
import pylops
import pytest
from contract import assert_close

import resolvex_ops as rx
from resolvex_ops.core.coerce import as_operator
from resolvex_ops.linalg.stencil import normal_matrix, split_stencils

SHAPE, SIZE = (23, 29), 23 * 29
GRID = rx.Grid(SHAPE, (1, 2))
FIRST = rx.FirstDifference(GRID)
ONE_TIE = np.zeros((1, SIZE))
ONE_TIE[0, [40, 500]] = 1, -1

STENCILS = {
    "ours": -3 * rx.SecondDifference(GRID, active=np.arange(SIZE) % 17 > 0),
    "nested": 2 * rx.VStack([FIRST, 3 * pylops.VStack([FIRST, 2 * pylops.Identity(SIZE)])]),
    "matrix": as_operator(FIRST.tosparse()),
    "gradient": pylops.Gradient(SHAPE, sampling=(1, 3), kind="forward"),
    "edges": pylops.Laplacian(SHAPE, edge=True),
    "wide": pylops.FirstDerivative(SHAPE, order=5),
    "3-D": pylops.Laplacian((8, 9, 10), axes=(0, 1, 2), weights=(1, 2, 3), sampling=(1, 1, 1)),
    "periodic": pylops.Roll(SHAPE, axis=1) - pylops.Identity(SHAPE),
    "by FFT": pylops.signalprocessing.Convolve2D(SHAPE, np.eye(3) - 1, (1, 1), method="fft"),
    "weighted": pylops.Diagonal(np.geomspace(1, 1e4, FIRST.shape[0])) @ FIRST,
    "one far tie": rx.VStack([FIRST, ONE_TIE]) @ pylops.Identity(SIZE),
    "complex": pylops.Identity(SIZE, dtype=complex) + 1j * pylops.Roll(SIZE, dtype=complex),
    "zero": pylops.Zero(SIZE),
}


def dense_normal(L):
    matrix = L.todense()
    return matrix.conj().T @ matrix


@pytest.mark.parametrize("name", STENCILS)
def test_stencils_are_read_exactly(name):
    L = STENCILS[name]
    matrix, others = split_stencils([L], L.shape[1])
    assert not others
    assert_close(matrix.toarray(), dense_normal(L), 1e-13)


def test_a_stencil_takes_few_products():
    L = pylops.Laplacian((200, 300))
    normal_matrix([L], 60_000)
    assert L.matvec_count < 100


def test_other_operators_are_read_by_columns(rng):
    full = pylops.Diagonal(rng.random(SIZE)) @ pylops.signalprocessing.DCT(SHAPE)
    assert len(split_stencils([FIRST, 2 * full], SIZE)[1]) == 1
    expected = dense_normal(FIRST) + 4 * dense_normal(full)
    assert_close(normal_matrix([FIRST, 2 * full], SIZE).toarray(), expected, 1e-13)


def test_no_regularizer():
    assert_close(normal_matrix([], 4).toarray(), np.zeros((4, 4)))
