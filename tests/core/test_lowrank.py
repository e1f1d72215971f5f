import numpy as np
import pytest

from resolvex_ops.core.lowrank import LowRank


@pytest.mark.parametrize(("rows", "columns"), [(3, 7), (7, 3)])
def test_todense_acts_like_the_operator(rng, rows, columns):
    left, right, x = (
        rng.normal(size=shape) + 1j * rng.normal(size=shape)
        for shape in ((rows, 2), (columns, 2), columns)
    )
    shapes = (columns,), (rows,)
    plain = LowRank(left, right, *shapes)
    np.testing.assert_allclose(plain.todense() @ x, plain @ x)
    to_real = LowRank(left.real, right, *shapes, real_coefficients=True)
    np.testing.assert_allclose((to_real.todense() @ x).real, to_real @ x)
    for factor in (right.real, right):
        from_real = LowRank(left, factor, *shapes, real_coefficients=True)
        np.testing.assert_allclose(from_real.todense() @ x.real, from_real @ x.real)
