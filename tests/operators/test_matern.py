import numpy as np
import pytest
import scipy.sparse.linalg
from priors import matern

import resolvex_ops as rx

CASES = {
    "line": (rx.Grid(17, 2.0), 5.0, {}),
    "dipping": (rx.Grid((7, 6), (2.0, 1.0)), (9.0, 2.0), {"dip": 25.0, "smoothness": 1.5}),
    "any smoothness": (rx.Grid((5, 8), 1.0), 3.0, {"smoothness": 0.8}),
    "layered": (rx.Grid((5, 8), 1.0), (np.inf, 3.0), {"smoothness": 2.5}),
    "dipping layers": (rx.Grid((6, 5), 1.0), (np.inf, 3.0), {"dip": -15.0}),
    "long": (rx.Grid((6, 5), 1.0), 300.0, {"smoothness": 2.5}),
    "constant": (rx.Grid((3, 4), 1.0), np.inf, {}),
    "volume": (rx.Grid((4, 3, 5), (1.0, 2.0, 0.5)), (4.0, 3.0, 1.0), {"dip": 40.0}),
}


@pytest.mark.parametrize("case", CASES)
def test_products_and_samples_have_the_covariance_of_the_formula(case):
    grid, length, options = CASES[case]
    rng = np.random.default_rng(0)
    std, active = rng.uniform(0.5, 1.5, grid.shape), rng.random(grid.shape) > 0.2
    C = rx.Matern(grid, std, length, active=active, **options)
    expected = matern(grid, std * active, length, **options)
    np.testing.assert_allclose(C.todense(), expected, atol=1e-12)
    np.testing.assert_allclose(C.diagonal().ravel(), expected.diagonal())
    block = rng.normal(size=(grid.size, 3)) + 1j * rng.normal(size=(grid.size, 3))
    np.testing.assert_allclose(C.H.matmat(block), expected @ block, atol=1e-11)

    samples = C.samples(1500, rng=1)
    assert samples.shape == (1500, *grid.shape)
    values, vectors = np.linalg.eigh(expected)
    seen = values > 1e-6 * values[-1]
    white = samples.reshape(1500, -1) @ (vectors[:, seen] / np.sqrt(values[seen]))
    np.testing.assert_allclose(white.T @ white / 1500, np.eye(seen.sum()), atol=0.13)


@pytest.mark.parametrize("dip", [0, 25])
def test_a_short_kernel_on_a_long_grid_does_not_wrap_round(dip):
    grid, (x, z) = rx.Grid((150, 90), 1.0), np.indices((150, 90))
    C = rx.Matern(grid, 1.0, (1.5, 0.7), dip=dip)
    for corner in (0, 0), (149, 0), (149, 89):
        lag = (x - corner[0] + 1j * (z - corner[1])) * np.exp(-1j * np.radians(dip))
        expected = np.exp(-np.hypot(lag.real / 1.5, lag.imag / 0.7))
        np.testing.assert_allclose(C @ (1.0 * (lag == 0)), expected, atol=1e-13)


def test_a_positive_dip_goes_down_toward_larger_x():
    row = rx.Matern(rx.Grid((9, 9), 1.0), 1.0, (20, 1), dip=45).todense()[40].reshape(9, 9)
    assert row[7, 7] > 0.8 > 0.02 > row[7, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"length": 0}, "length must be above 0"),
        ({"length": (1, np.nan)}, "length must be above 0"),
        ({"length": (1, 2, 3)}, "one per axis"),
        ({"std": -1}, "std must be"),
        ({"std": np.ones((4, 3))}, "order of axes"),
        ({"smoothness": 0}, "smoothness must be"),
        ({"std": None}, "None for std.*fit_prior"),
        ({"length": (2, None), "dip": None}, "None for length and dip"),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises(rx.InputError, match=message):
        rx.Matern(rx.Grid((3, 4), 1.0), **{"std": 1, "length": 2} | options) @ np.ones(12)


def test_the_exponential_covariance_inverts_vandecar_and_snieders_operator():
    cube, std, length = rx.Grid((31, 31, 31), 2.0), 0.1, 6.0
    slopes = rx.FirstDifference(cube).tosparse()
    root = scipy.sparse.eye_array(cube.size) + length**2 * slopes.T @ slopes
    spike = 1.0 * (np.arange(cube.size) == cube.size // 2)
    column = scipy.sparse.linalg.cg(root, scipy.sparse.linalg.cg(root, spike)[0])[0]
    column *= 8 * np.pi * std**2 * length**3 / 2.0**3
    np.testing.assert_allclose(rx.Matern(cube, std, length) @ spike, column, atol=0.08 * std**2)
