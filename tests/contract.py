"""What every operator of the library promises."""

import pickle

import numpy as np
import pylops


def assert_close(actual, expected, tolerance=1e-8):
    """Equal shapes, and a largest difference that is small beside the largest expected value."""
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    scale = np.abs(expected).max(initial=0) or 1
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * scale, equal_nan=False)


def read_only(array):
    copy = np.array(array, order="C")
    copy.flags.writeable = False
    return copy


def assert_operator_contract(Op):
    """An exact adjoint, blocks that equal their columns, composition, pickling, intact input."""
    single = np.finfo(Op.dtype).bits == 32
    tolerance = 2e-5 if single else 1e-11
    real = np.finfo(Op.dtype).dtype
    rng = np.random.default_rng(1)
    complex_data = Op.dtype.kind == "c"
    assert isinstance(Op, pylops.LinearOperator)
    pylops.utils.dottest(Op, rtol=2e-3 if single else 1e-9, complexflag=2 if complex_data else 0)

    for width in (1, 3, 16, 21):
        X = rng.normal(size=(Op.shape[1], width)).astype(real)
        Y = rng.normal(size=(Op.shape[0], width)).astype(Op.dtype)
        if complex_data:
            Y += 1j * rng.normal(size=Y.shape)
        before = X.copy(), Y.copy()
        assert_close(Op.matmat(X), np.column_stack([Op.matvec(x) for x in X.T]), tolerance)
        assert_close(Op.rmatmat(Y), np.column_stack([Op.rmatvec(y) for y in Y.T]), tolerance)
        assert np.array_equal(X, before[0])
        assert np.array_equal(Y, before[1])

    x = X[:, 0]
    y = Op.matvec(x)
    for product, given in [(Op.matvec, x), (Op.rmatvec, y), (Op.matmat, X), (Op.rmatmat, Y)]:
        assert_close(product(read_only(given)), product(given), tolerance)
    assert np.finfo(y.dtype).dtype == real
    assert_close(Op.matvec(x[:, None]), y[:, None], tolerance)
    assert (Op @ x.reshape(Op.dims)).shape == Op.dimsd
    assert_close((2 * Op @ pylops.Identity(x.size, dtype=real)).matvec(x), 2 * y, tolerance)
    assert_close(pickle.loads(pickle.dumps(Op)).matvec(x), y, tolerance)
    if Op.clinear:
        assert_close(Op.matvec(x * (1 + 2j)), y * (1 + 2j), tolerance)
