import pytest

import resolvex_ops as rx
from resolvex_ops.operators.random_waves import random_waves


@pytest.mark.parametrize(("shape", "length"), [((5, 4), (30, 2)), ((3, 2, 3), (12, 3, 2))])
def test_waves_have_the_covariance_of_their_field(shape, length, rng):
    field = rx.Matern(rx.Grid(shape, 1.5), 2.0, length, dip=35)
    fields = random_waves(field, 1200, rng).reshape(1200, -1)
    assert fields.T @ fields / 1200 == pytest.approx(field.todense(), abs=0.55)
