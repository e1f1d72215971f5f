import numpy as np
import pytest
from contract import assert_close, assert_operator_contract

import resolvex_ops as rx

ORDERS = [(rx.FirstDifference, 1), (rx.SecondDifference, 2)]


@pytest.mark.parametrize(("Difference", "order"), ORDERS)
@pytest.mark.parametrize("shape", [(7,), (5, 6), (1, 6), (4, 2, 5)])
def test_rows_are_numpy_differences_between_active_cells(Difference, order, shape, rng):
    spacing, weights = rng.uniform(0.5, 2, (2, len(shape)))
    active, model = rng.random(shape) < 0.85, rng.normal(size=shape)
    D = Difference(rx.Grid(shape, spacing), axis_weights=weights, active=active)
    holed = np.where(active, model, np.nan)
    expected = np.concatenate(
        [
            weights[axis] * np.diff(holed, order, axis).ravel() / spacing[axis] ** order
            for axis in range(len(shape))
        ]
    )
    assert_close(D @ model, expected[~np.isnan(expected)], 1e-13)
    assert_close(D.tosparse().toarray(), D.todense(), 1e-13)
    assert_close(D.normal_diagonal(2), 4 * (D.todense() ** 2).sum(axis=0), 1e-13)


@pytest.mark.parametrize("Difference", [rx.FirstDifference, rx.SecondDifference])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_contract(Difference, dtype):
    assert_operator_contract(Difference(rx.Grid((4, 5, 6), (1, 2, 3)), dtype=dtype))


def test_an_axis_of_zero_weight_has_no_rows():
    assert rx.FirstDifference(rx.Grid((4, 5), 1), axis_weights=(0, 1)).shape == (16, 20)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axis_weights": (1, -1)}, r"axis_weights\[1\]"),
        ({"axis_weights": (1, 1, 1)}, "one per axis"),
        ({"active": np.ones((5, 4))}, "order of axes"),
        ({"active": np.full((4, 5), 2)}, "True and False"),
        ({"dtype": int}, "float32 or float64"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rx.InputError, match=message):
        rx.FirstDifference(rx.Grid((4, 5), 1), **options)
