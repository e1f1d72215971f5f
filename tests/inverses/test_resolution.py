import numpy as np
import problems
import pylops
import pytest
from contract import assert_close

import resolvex_ops as rx
from resolvex_ops.core.limits import LIMITS

BUILDERS = {
    "pseudoinverse": rx.truncated_svd,
    "truncated": lambda Op, **options: rx.truncated_svd(Op, 3, **options),
    "damped": lambda Op, **options: rx.damped_inverse(Op, 0.3, **options),
    "adjoint": rx.adjoint_inverse,
    "backprojection": rx.backprojection,
    "backus_gilbert": rx.backus_gilbert,
    "sola": lambda Op, **options: rx.sola(Op, width=2, damp=0.3, **options),
}
every_inverse = pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)


@every_inverse
@pytest.mark.parametrize("shape", [(20, 12), (12, 20)], ids=["tall", "wide"])
@pytest.mark.parametrize("complex_values", [False, True], ids=["real", "complex"])
def test_resolutions_are_the_products_with_the_operator(rng, build, shape, complex_values):
    F = problems.random_matrix(rng, *shape, complex_values=complex_values)
    X = build(F, weights=rng.uniform(1, 3, shape[0]))
    G = X.todense()
    for resolution, expected in ((X.model_resolution, G @ F), (X.data_resolution, F @ G)):
        assert_close(resolution.todense(), expected)
        assert_close(resolution.H.todense(), expected.conj().T)
        assert_close(resolution.diagonal(), np.diag(expected))


@every_inverse
def test_a_real_model_of_complex_data_has_a_real_resolution(rng, build):
    F = problems.random_matrix(rng, 9, 12, complex_values=True)
    X = build(pylops.MatrixMult(F, dtype=complex).toreal(forw=False))
    G = X.todense()
    assert_close(X.model_resolution.todense(), (G @ F).real)
    assert_close(X.model_resolution.diagonal(), np.diag(G @ F).real)
    data = rng.normal(size=9) + 1j * rng.normal(size=9)
    assert_close(X.data_resolution @ data, F @ (G @ data).real)
    assert_close(X.data_resolution.diagonal(), np.diag(F @ G).real)


def test_diagonals_have_the_shapes_of_model_and_data():
    X = rx.damped_inverse(pylops.Sum((4, 5, 3), axis=1), 1.0)
    assert_close(X.model_resolution.diagonal(), np.full((4, 5, 3), 1 / 6))
    assert_close(X.data_resolution.diagonal(), np.full((4, 3), 5 / 6))


def test_averages_at_points_have_kernels_but_no_diagonal(rng):
    X = rx.sola(rng.uniform(size=(9, 12)), [[3.5], [8.5]], 2, damp=0.1)
    assert_close(X.model_resolution.todense(), X.kernels)
    for ask in (X.model_resolution.diagonal, lambda: X.data_resolution):
        with pytest.raises(rx.InputError, match="gives 2 averages"):
            ask()


@pytest.mark.parametrize("svd_work", [0, 1e10], ids=["matrix-free", "dense"])
@pytest.mark.parametrize(("threshold", "kept"), [(0.5, 7), (0.02, 38), (1e-6, 132), (1, 1)])
def test_a_threshold_cuts_where_numpy_does(rng, monkeypatch, svd_work, threshold, kept):
    monkeypatch.setattr(LIMITS, "svd_work", svd_work)
    u, v = (np.linalg.qr(rng.normal(size=(rows, 260))).Q for rows in (280, 260))
    F = 1e3 * u * 0.9 ** np.arange(260) @ v.T
    X = rx.truncated_svd(F, threshold=threshold)
    assert_close(X.todense(), np.linalg.pinv(F, threshold * (1 - 1e-9)), 1e-6)
    assert X.model_resolution.diagonal().sum() == pytest.approx(kept)
    capped = rx.truncated_svd(F, 20, threshold=threshold)
    assert capped.model_resolution.diagonal().sum() == pytest.approx(min(kept, 20))


@pytest.mark.parametrize("threshold", [-0.1, 5, np.nan])
def test_a_threshold_is_a_share(threshold):
    with pytest.raises(rx.InputError, match="threshold"):
        rx.truncated_svd(np.eye(3), threshold=threshold)
