import numpy as np
import pytest

import resolvex_ops as rx
from resolvex_ops.core.grid import in_cell_units


def test_values_sit_at_cell_centres():
    grid = rx.Grid((2, 3), (1, 2), origin=(10, -1))
    assert [axis.tolist() for axis in grid.centers] == [[10.5, 11.5], [0, 2, 4]]
    assert [axis.tolist() for axis in grid.edges] == [[10, 11, 12], [-1, 1, 3, 5]]
    assert rx.Grid.from_centers(*grid.centers) == grid
    assert (grid.ndim, grid.size) == (2, 6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rx.Grid((0, 3), 1), "shape"),
        (lambda: rx.Grid((2.5, 3), 1), "shape"),
        (lambda: rx.Grid((2, 2, 2, 2), 1), "1, 2 or 3"),
        (lambda: rx.Grid((2, 3), (1, 0)), r"spacing\[1\]"),
        (lambda: rx.Grid((2, 3), 1, np.nan), "origin"),
        (lambda: rx.Grid.from_centers([0, 1, 3]), "evenly"),
        (lambda: rx.Grid.from_centers([2, 1, 0]), "increase"),
        (lambda: in_cell_units(rx.Grid((4, 4), 1), [[1, 1], [4.1, 2]], "p"), r"p\[1\].*outside"),
        (lambda: in_cell_units(rx.Grid((4, 4), 1), np.ones((2, 5)), "p"), "transpose"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(rx.InputError, match=message):
        build()


def test_rounding_at_the_boundary_is_forgiven():
    assert in_cell_units(rx.Grid((3, 3), 0.1), (0.1 + 0.2, -1e-17), "p").tolist() == [[3, 0]]
