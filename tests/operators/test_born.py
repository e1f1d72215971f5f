import functools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pylops
import pytest
from contract import assert_close, assert_operator_contract
from hypothesis import given
from hypothesis import strategies as st

import resolvex_ops as rx
from resolvex_ops.core.limits import LIMITS

GRID = rx.Grid((7, 5), (20, 12), origin=(-60, 30))
SURVEY = {
    "grid": GRID,
    "midpoints": [40.0, -25, 0, 300],
    "offset": 90,
    "frequencies": [31.0, 0.01, 8, 8.5, 20],
    "velocity": 1800,
    "spectrum": [1, 0.3j, -0.5, 2 + 1j, 0.02],
}
both_modes = pytest.mark.parametrize(("exact", "tolerance"), [(False, 1e-7), (True, 1e-11)])


def dense_pair(grid, midpoints, offset, frequencies, velocity, spectrum=1):
    """L, and T_B' before its 1/s and quadrature, as (midpoints, frequencies, cells)."""
    x, z = (axis.ravel() for axis in np.meshgrid(*grid.centers, indexing="ij"))
    x = x - np.reshape(midpoints, (-1, 1, 1))
    omega, c = 2 * np.pi * np.reshape(frequencies, (-1, 1)), velocity
    r_s, r_r = np.hypot(x + offset / 2, z), np.hypot(x - offset / 2, z)
    gamma = np.arctan2(x + offset / 2, z) - np.arctan2(x - offset / 2, z)
    R, delay = np.sqrt(r_s * r_r), np.exp(-1j * omega * (r_s + r_r) / c)
    B = (1 + np.cos(gamma)) * z * (1 / r_s**2 + 1 / r_r**2) / c**2
    L = -1j * omega * np.reshape(spectrum, (-1, 1)) / (8 * np.pi * c) * delay / R
    return L * np.prod(grid.spacing), 1j * (2 * c / np.pi) * R * B / delay


def random_data(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@both_modes
@pytest.mark.parametrize("frequencies", [SURVEY["frequencies"], np.linspace(40, 4, 5)])
def test_born_equals_its_formula(rng, exact, tolerance, frequencies):
    survey = SURVEY | {"frequencies": frequencies}
    L, expected = rx.Born(**survey, exact=exact), dense_pair(**survey)[0].reshape(20, 35)
    assert (L.dims, L.dimsd, L.clinear) == ((7, 5), (4, 5), False)
    assert_close(L.todense(), expected, tolerance)
    d = random_data(rng, 20)
    assert L.rmatvec(d).dtype == float
    assert_close(L.rmatvec(d), (d.conj() @ expected).real, tolerance)


@both_modes
@pytest.mark.parametrize("water_level", [0, 0.05])
def test_preconditioner_equals_its_formula(rng, exact, tolerance, water_level):
    T = rx.BornPreconditioner(rx.Born(**SURVEY, exact=exact), water_level=water_level)
    s, d = np.array(SURVEY["spectrum"]), random_data(rng, 4, 5)
    reciprocal = s.conj() / (abs(s) ** 2 + (water_level * abs(s).max()) ** 2)
    widths = np.outer([150, 25, 32.5, 260], 2 * np.pi * np.array([11, 7.99, 4.245, 6, 11.25]))
    expected = 2 * np.tensordot(d * reciprocal * widths, dense_pair(**SURVEY)[1], 2).real
    assert_close(T @ d, expected.reshape(7, 5), tolerance)
    assert_close((T.todense() @ d.ravel()).real, expected, tolerance)


@given(
    shape=st.tuples(st.integers(1, 4), st.sampled_from([1, 16, 17, 128, 150])),
    cell=st.sampled_from([0.01, 1, 40]),
    top=st.sampled_from([-0.49, 0, 300]),
    midpoints=st.lists(st.floats(-500, 500), min_size=1, max_size=4),
    offset=st.sampled_from([0, 1, 700]),
    frequencies=st.lists(st.floats(1e-3, 120), min_size=1, max_size=6),
)
def test_every_entry_is_right_on_any_survey(shape, cell, top, midpoints, offset, frequencies):
    survey = rx.Grid(shape, cell, (0, top * cell)), midpoints, offset, frequencies, 1500
    expected = dense_pair(*survey)[0].reshape(-1, np.prod(shape))
    np.testing.assert_allclose(rx.Born(*survey).todense(), expected, rtol=1e-7)


@pytest.mark.parametrize("exact", [False, True])
def test_both_are_true_operators_that_compose(rng, exact):
    L = rx.Born(**SURVEY, exact=exact)
    T = rx.BornPreconditioner(L)
    assert_operator_contract(L)
    assert_operator_contract(T.H)
    x, d = rng.normal(size=(7, 5)), random_data(rng, 4, 5)
    assert_close((T @ L) @ x, T @ (L @ x))
    assert_close((L @ T) @ d, L @ (T @ d))
    assert_close(pickle.loads(pickle.dumps(T)) @ d, T @ d)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("columns", [1, 3])
def test_threads_and_batches_change_nothing(rng, monkeypatch, exact, columns):
    L = rx.Born(**SURVEY | {"midpoints": np.arange(7) * 20}, exact=exact)
    x, d = rng.normal(size=(35, columns)), random_data(rng, 35, columns)
    data, image = L.matmat(x), L.rmatmat(d)
    monkeypatch.setattr(LIMITS, "work_per_thread", 1)
    monkeypatch.setattr(LIMITS, "born_batch", 1)
    assert_close(L.rmatmat(d), image, 1e-13)
    with ThreadPoolExecutor(3) as callers:
        for each in callers.map(L.matmat, [x] * 6):
            assert_close(each, data, 1e-13)


@pytest.mark.parametrize("columns", [1, 5])
@pytest.mark.parametrize("room", [0, 2**24], ids=["traced", "kept"])
def test_kept_and_traced_paths_equal_the_formula(rng, monkeypatch, columns, room):
    monkeypatch.setattr(LIMITS, "born_table", room)
    survey = SURVEY | {"grid": rx.Grid((5, 150), (20, 2), (-50, 30)), "midpoints": [-40, 0, 20, 7]}
    L, expected = rx.Born(**survey), dense_pair(**survey)[0].reshape(20, -1)
    assert bool(L._sum._kept.table.size) == bool(room)
    models, data = rng.normal(size=(750, columns)), random_data(rng, 20, columns)
    assert_close(L.matmat(models), expected @ models, 1e-7)
    assert_close(L.rmatmat(data), (expected.conj().T @ data).real, 1e-7)


def test_map_coordinates_and_other_units_lose_nothing(rng):
    x = rng.normal(size=35)
    expected = rx.Born(**SURVEY) @ x
    grid, midpoints = rx.Grid((7, 5), (20, 12), (6e6 - 60, 30)), np.add(SURVEY["midpoints"], 6e6)
    assert_close(rx.Born(**SURVEY | {"grid": grid, "midpoints": midpoints}) @ x, expected)
    lengths = {name: np.divide(SURVEY[name], 1000) for name in ("midpoints", "offset", "velocity")}
    grid = rx.Grid((7, 5), (0.02, 0.012), (-0.06, 0.03))
    assert_close(rx.Born(**SURVEY | lengths | {"grid": grid}) @ x, expected)


def test_pylops_solvers_can_use_it(rng):
    L, x = rx.Born(**SURVEY), rng.normal(size=35)
    theirs = pylops.optimization.basic.cgls(L, L @ x, niter=3, tol=0)[0]
    assert_close(theirs.reshape(7, 5), rx.cgls(L, L @ x, niter=3).x)


def test_the_pseudoinverse_of_born_fits_any_data(rng):
    L, d = rx.Born(**SURVEY | {"frequencies": [20, 45], "spectrum": 1}), random_data(rng, 4, 2)
    X = rx.truncated_svd(L)
    assert_close(L @ X @ d, d)
    assert max(rx.moore_penrose(L, X)) < 1e-10


@functools.cache
def two_scatterers(side):
    """After Vuik, Sevink and Herman (1996)."""
    top, depths = {50: (300, [450, 900]), 100: (150, [600, 1350])}[side]
    grid = rx.Grid.from_centers(15 * (np.arange(side) - side / 2), top + 15 * np.arange(side))
    hertz = 5 + 0.5 * np.arange(82)
    spectrum = (hertz / 25) ** 2 * np.exp(1 - (hertz / 25) ** 2)
    L = rx.Born(grid, np.linspace(-180, 180, 9), 150, hertz, 2000, spectrum=spectrum)
    model = np.zeros(grid.shape)
    model[side // 2, (np.array(depths) - top) // 15] = 1
    return L, rx.BornPreconditioner(L, water_level=0), model, L @ model


def relative_residuals(result):
    return np.sqrt(result.history.misfit / result.history.misfit[0])


@pytest.mark.parametrize(
    ("side", "norm", "steps"), [(50, 0.03606437, [25, 9, 5, 7]), (100, 0.02684823, [48, 13, 4, 5])]
)
def test_steps_to_a_five_percent_residual(side, norm, steps):
    L, T, _, data = two_scatterers(side)
    assert np.linalg.norm(data) == pytest.approx(norm, rel=1e-6)
    results = [
        rx.gcr(L, data, memory=0, niter=60),
        rx.cgls(L, data, niter=20),
        rx.gcr(L, data, backprojector=T, niter=10),
        rx.gcr(L, data, backprojector=T, memory=0, niter=10),
    ]
    taken = [np.argmax(relative_residuals(result) <= 0.05) for result in results]
    np.testing.assert_allclose(taken, steps, atol=1)


@pytest.mark.parametrize("direction_space", ["model", "data"])
def test_residuals_of_the_preconditioned_method(direction_space):
    L, T, model, data = two_scatterers(50)
    result = rx.gcr(L, data, backprojector=T, niter=5, direction_space=direction_space)
    expected = [1, 0.3563, 0.1795, 0.0971, 0.0563, 0.0402]
    np.testing.assert_allclose(relative_residuals(result), expected, atol=6e-5)
    assert np.linalg.norm(result.x - model) / np.linalg.norm(model) == pytest.approx(0.91, abs=5e-3)


def test_ritz_values():
    L, T, _, data = two_scatterers(50)
    expected = [0.3977, 1.0403, 2.0630, 3.0436, 3.6630]
    np.testing.assert_allclose(rx.arnoldi(L @ T, data, 5).ritz_values, expected, atol=6e-5)
    assert rx.arnoldi(L @ T, data, 30).ritz_values[-1] == pytest.approx(3.690, abs=5e-4)


def recovered_cell(midpoints, hertz):
    L = rx.Born(rx.Grid((1, 1), 15, (-7.5, 592.5)), midpoints, 150, hertz, 2000)
    return (rx.BornPreconditioner(L, water_level=0) @ L @ np.ones(1)).item()


def test_a_dense_survey_pins_the_amplitude_however_it_is_sampled(rng):
    midpoints, hertz = np.linspace(-1500, 1500, 301), np.linspace(5, 30, 101)
    assert recovered_cell(midpoints, hertz) == pytest.approx(0.4699, abs=5e-5)
    crowded = rng.permutation([*midpoints, *rng.uniform(-200, 0, 200), 0, 0, 10])
    thinned = rng.permutation([*hertz[:50], *hertz[50:98:4], *hertz[98:], 20])
    assert recovered_cell(crowded, thinned) == pytest.approx(0.4699, abs=1e-4)


@pytest.mark.parametrize("water_level", [0, 0.05])
def test_frequencies_with_no_energy_are_left_out(rng, water_level):
    L = rx.Born(**SURVEY | {"spectrum": [1e-200, 0, 1e-200, 0, 1e-200]})
    T, d = rx.BornPreconditioner(L, water_level=water_level), random_data(rng, 4, 5)
    assert np.isfinite(T @ d).all()
    assert_close(T @ d, T @ (d * [1, 0, 1, 0, 1]))


def test_the_water_level_tames_noise_on_a_wide_band(rng):
    narrow, _, model, _ = two_scatterers(50)
    hertz = np.arange(1.0, 100)
    spectrum = (hertz / 25) ** 2 * np.exp(1 - (hertz / 25) ** 2)
    L = rx.Born(narrow.grid, np.linspace(-180, 180, 9), 150, hertz, 2000, spectrum=spectrum)
    data, noise = L @ model, random_data(rng, *L.dimsd)
    data += 0.03 * np.linalg.norm(data) / np.linalg.norm(noise) * noise
    raw, tamed = (
        relative_residuals(rx.gcr(L, data, backprojector=T, niter=12))[-1]
        for T in (rx.BornPreconditioner(L, water_level=0), rx.BornPreconditioner(L))
    )
    assert tamed < 0.05
    assert raw > 0.5


def test_one_datum_has_a_finite_inverse():
    assert 0 < recovered_cell(0, 20) < 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"grid": rx.Grid((4, 4), 10, (0, -5))}, "depth 0.*deeper"),
        ({"grid": rx.Grid((4, 4), 10, (0, -50))}, "depth -45"),
        ({"grid": rx.Grid((4, 4, 4), 10)}, "two axes"),
        ({"midpoints": []}, "midpoints must list"),
        ({"midpoints": [[0, 0], [1, 0]]}, "midpoints must list"),
        ({"midpoints": [0, np.nan]}, r"midpoints\[1\]"),
        ({"offset": [10, 20]}, "offset must"),
        ({"frequencies": [5, 0, 1, 2, 3]}, r"frequencies\[1\] is 0"),
        ({"frequencies": [5e12, 1, 1, 2, 3]}, "check the units"),
        ({"velocity": 0}, "velocity must"),
        ({"velocity": np.ones((5, 7))}, "velocity has shape"),
        ({"spectrum": [1, 2]}, "spectrum has 2 values"),
        ({"spectrum": np.zeros(5)}, "spectrum is zero"),
    ],
)
def test_bad_surveys_are_refused_by_name(change, message):
    with pytest.raises(rx.InputError, match=message):
        rx.Born(**SURVEY | change)


def test_other_bad_input_is_refused():
    L = rx.Born(**SURVEY)
    with pytest.raises(rx.InputError, match="must be real"):
        L @ np.full(35, 1j)
    with pytest.raises(rx.InputError, match="water_level"):
        rx.BornPreconditioner(L, water_level=-1)
    with pytest.raises(rx.InputError, match="dense Born matrix"):
        rx.Born(rx.Grid((2000, 2000), 1), np.arange(1000), 0, np.arange(1, 101), 2000).todense()
    with pytest.raises(TypeError, match="born must"):
        rx.BornPreconditioner(2 * L)
