import numpy as np
import problems
import pylops
import pytest
import scipy.sparse.linalg
from contract import assert_close

import resolvex_ops as rx

MEDIUM = problems.medium()
M, DATA = MEDIUM.F, MEDIUM.data
KRYLOV = pytest.mark.parametrize("solve", [rx.cgls, rx.lanczos, rx.lsqr, rx.modified_lsqr])


def conditions(Op, X, **options):
    """The row of the table. A residual between rounding and a clear failure is neither."""
    residuals = rx.moore_penrose(Op, X, **options)
    return " ".join("yes" if r < 1e-7 else "no" if r > 1e-4 else str(r) for r in residuals)


@pytest.mark.parametrize("method", ["exact", "probe"])
@pytest.mark.parametrize(
    ("build", "row"),
    [
        (lambda: rx.truncated_svd(M), "yes yes yes yes"),
        (lambda: rx.truncated_svd(M, 10), "no yes yes yes"),
        (lambda: rx.damped_inverse(M, 1), "no no yes yes"),
        (lambda: rx.adjoint_inverse(M), "no no yes yes"),
        (lambda: rx.truncated_svd(M, weights=1 / DATA), "yes yes yes no"),
        (lambda: rx.backus_gilbert(M, grid=MEDIUM.grid), "no no no no"),
        (lambda: rx.backprojection(M), "no no no no"),
        (lambda: rx.least_absolute(M, DATA).inverse, "yes yes yes no"),
    ],
)
def test_table_of_direct_inverses(build, row, method):
    assert conditions(M, build(), method=method, rng=0) == row


def test_table_row_of_l1_at_full_rank(rng):
    F = problems.random_matrix(rng, 30, 8)
    assert conditions(F, rx.least_absolute(F, rng.normal(size=30)).inverse) == "yes yes yes no"


@KRYLOV
@pytest.mark.parametrize(("damp", "row"), [(0, "no yes no yes"), (1, "no no no yes")])
def test_table_of_partial_krylov_inverses(solve, damp, row):
    assert conditions(M, solve(M, DATA, damp=damp, niter=10).effective_inverse) == row


@KRYLOV
@pytest.mark.parametrize(("damp", "row"), [(0, "yes yes yes yes"), (0.05, "no no yes yes")])
def test_table_of_complete_krylov_inverses(solve, damp, row):
    # Complete means as many steps as the rank. With more damping, a solve converges before that.
    result = solve(M, DATA, damp=damp, rtol=0, niter=114)
    assert result.niter == 114
    assert conditions(M, result.effective_inverse) == row


def test_converged_is_not_complete():
    result = rx.lsqr(M, DATA, damp=1)
    assert result.converged
    assert conditions(M, result.effective_inverse) == "no no no yes"


def test_partial_lanczos_is_the_pseudoinverse_of_the_projected_operator():
    result = rx.lanczos(M, DATA, niter=10)
    projected = M @ result.model_basis @ result.model_basis.T
    assert conditions(projected, result.effective_inverse) == "yes yes yes yes"


@pytest.mark.parametrize("build", [rx.backus_gilbert, rx.backprojection])
def test_averages_keep_a_constant_model(build):
    assert_close(build(M) @ M.sum(axis=1), np.ones(128))


@pytest.mark.parametrize("complex_values", [False, True])
def test_residuals_follow_their_definitions(rng, complex_values):
    F = problems.random_matrix(rng, 90, 60, complex_values=complex_values)
    X = np.linalg.pinv(F) * (1 + 0.2j * complex_values) + 0.05 * rng.normal(size=(60, 90))
    pairs = [(F @ X @ F, F), (X @ F @ X, X), ((X @ F).conj().T, X @ F), ((F @ X).conj().T, F @ X)]
    expected = [np.linalg.norm(left - right) / np.linalg.norm(right) for left, right in pairs]
    no_adjoint = scipy.sparse.linalg.LinearOperator(X.shape, lambda d: X @ d, dtype=X.dtype)
    assert_close(rx.moore_penrose(F, no_adjoint), expected)
    probed = rx.moore_penrose(F, no_adjoint, method="probe", rng=1)
    np.testing.assert_allclose(probed, expected, rtol=0.12)
    assert_close(rx.moore_penrose(F, X, method="probe", rng=1), probed)


@pytest.mark.parametrize("method", ["exact", "probe"])
def test_real_model_with_complex_data(rng, method):
    C = problems.random_matrix(rng, 9, 14, complex_values=True)
    F = pylops.MatrixMult(C, dtype=complex).toreal(forw=False, adj=True)
    F.clinear = False
    assert conditions(F, rx.truncated_svd(F), method=method, rng=0) == "yes yes yes yes"
    assert conditions(C, rx.truncated_svd(F, 5), method=method, rng=0) == "no yes yes yes"
    assert conditions(F, np.linalg.pinv(C), method=method, rng=0) == "no no yes no"


def test_a_large_operator_is_probed():
    F = pylops.Restriction(300_000, np.arange(0, 300_000, 3))
    table = rx.compare_inverses(F, {"half": 0.5 * F.H}, probes=4, rng=0)
    assert_close(table["half"], [0.5, 0.5, 0, 0])
    assert "50,000.0" in repr(table)
    assert "estimated from 4 probes" in repr(table)
    with pytest.raises(rx.InputError, match="method='probe'"):
        rx.moore_penrose(F, F.H, method="exact")


def test_comparison_prints_as_a_table():
    table = rx.compare_inverses(M, {"full": rx.truncated_svd(M), "<b>": rx.damped_inverse(M, 1)})
    assert repr(table).splitlines()[:4] == [
        "inverse  FXF = F     XFX = X    XF symmetric  FX symmetric  trace XF",
        "--------------------------------------------------------------------",
        "full     yes         yes        yes           yes              114.0",
        "<b>      no (0.064)  no (0.44)  yes           yes               88.4",
    ]
    assert list(table) == ["full", "<b>"]
    assert "&lt;b&gt;" in table._repr_html_()
    assert table._repr_html_().count("<tr>") == 3


def test_single_precision_meets_the_conditions_to_its_own_rounding():
    F = M.astype(np.float32)
    assert repr(rx.compare_inverses(F, {"full": rx.truncated_svd(F)})).count("yes") == 4


def test_bad_input_is_refused_by_name():
    with pytest.raises(rx.InputError, match=r"inverses\['a'\] has shape \(256, 128\)"):
        rx.compare_inverses(M, {"a": M})
    with pytest.raises(TypeError, match="must be a dict"):
        rx.compare_inverses(M, [M.T])
    with pytest.raises(rx.InputError, match="empty"):
        rx.compare_inverses(M, {})
    with pytest.raises(rx.InputError, match="probes"):
        rx.moore_penrose(M, M.T, probes=1)
    with pytest.raises(rx.InputError, match="X returned NaN"):
        rx.moore_penrose(np.eye(2), pylops.Diagonal(np.array([1, np.nan])))
