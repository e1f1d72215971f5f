import numpy as np
import pytest
from contract import assert_operator_contract

import resolvex_ops as rx
from resolvex_ops.operators.structure_smoothing import StructureSmoothing


def wave(grid, wavenumbers):
    places = np.meshgrid(*grid.centers, indexing="ij")
    return np.cos(sum(k * x for k, x in zip(wavenumbers, places, strict=True)))


@pytest.mark.parametrize("shape", [(9, 7), (5, 4, 6), (1, 8)])
def test_it_is_symmetric_and_amplifies_nothing(rng, shape):
    grid = rx.Grid(shape, (2, 3, 1)[-len(shape) :])
    P = StructureSmoothing(grid, rng.standard_normal(shape), 5, 2)
    assert_operator_contract(P)
    matrix = P.todense()
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-12)
    assert np.linalg.norm(matrix, 2) == pytest.approx(1)


@pytest.mark.parametrize(
    ("normal", "along"),
    [((0, 1), (1, 0)), ((0.6, 0.8), (0.8, -0.6)), ((1, 0), (0, 1)), ((0.6, 0, 0.8), (0, 1, 0))],
)
def test_layers_are_kept_and_a_ripple_along_them_fades_as_under_a_gaussian(normal, along):
    grid = rx.Grid((36,) * len(normal), (*[1.5] * (len(normal) - 1), 1))
    layers, ripple = wave(grid, 0.5 * np.array(normal)), wave(grid, 0.3 * np.array(along))
    P, middle = StructureSmoothing(grid, layers, 4, 5), (slice(12, 24),) * grid.ndim
    np.testing.assert_allclose((P @ layers)[middle], layers[middle], atol=0.01)
    faded = np.exp(-((0.3 * 4) ** 2) / 2) * ripple
    np.testing.assert_allclose((P @ ripple)[middle], faded[middle], atol=0.03)
