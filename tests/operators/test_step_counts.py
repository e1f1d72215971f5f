"""Steps to a 1% model error on the reference problems, beside their reference values.

The error is relative to that of the start. Without a preconditioner or reorthogonalization the
counts must match both ways, which shows that the problems are the same. With one, fewer is fine.
"""

import functools
import warnings

import numpy as np
import problems
import pytest
from contract import assert_close

import resolvex_ops as rx

DIFFERENCES = {1: rx.FirstDifference, 2: rx.SecondDifference}


def steps(problem, answer, **options):
    goal = 0.01 * np.linalg.norm(answer - problem["x0"])
    return rx.cgls(
        **problem, callbacks=lambda x: bool(np.linalg.norm(x - answer) < goal), rtol=0, **options
    ).niter


def slack(expected):
    return max(2, 0.25 * expected)


@pytest.mark.parametrize(("strength", "plain", "wkbj"), [(0.03, 56, 9), (0.3, 47, 10), (3, 58, 10)])
def test_line(strength, plain, wkbj):
    grid, F, data = problems.line()
    L = strength * rx.FirstDifference(grid)
    problem = {"Op": F, "data": data, "regularizer": L, "x0": 0}
    answer = np.linalg.lstsq(np.vstack([F, L.todense()]), np.pad(data, (0, 79)))[0]
    for S, expected in [
        (None, plain),
        (rx.WKBJPreconditioner(grid, np.sqrt(F.sum(axis=0)), strength), wkbj),
    ]:
        count = steps(problem, answer, preconditioner=S, keep_basis=False)
        assert abs(count - expected) <= slack(expected)
        assert_close(rx.cgls(**problem, preconditioner=S).x, answer, 1e-6)
    assert steps(problem, answer, preconditioner=rx.SmoothingPreconditioner(F, L)) == 1


def smoothing(problem, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*null space of dimension 1,", rx.ResolvexWarning)
        return rx.SmoothingPreconditioner(problem["Op"], problem["regularizer"], **options)


@functools.cache
def sparse(order, strength):
    """The problem, and a solution whose gradient SciPy finds to be zero."""
    survey = problems.sparse()
    D = DIFFERENCES[order](survey.grid)
    problem = {"Op": survey.F, "data": survey.data, "regularizer": strength * D, "x0": 1 / 4.6}
    answer = rx.lsqr(**problem, preconditioner=smoothing(problem), rtol=1e-12).x
    F, L, x = survey.F.tosparse(), strength * D.tosparse(), answer.ravel()
    assert_close(F.T @ (F @ x) + L.T @ (L @ x), F.T @ survey.data, 1e-10)
    return problem, answer


@pytest.mark.parametrize(
    ("order", "strength", "expected"),
    [(1, 1, 397), (1, 10, 70), (1, 100, 73), (2, 1, 4358), (2, 10, 1439), (2, 100, 1738)],
)
def test_sparse_plain(order, strength, expected):
    assert abs(steps(*sparse(order, strength), keep_basis=False) - expected) <= slack(expected)


@pytest.mark.parametrize(("strength", "expected"), [(1, 179), (10, 37), (100, 9)])
def test_sparse_wkbj(strength, expected):
    survey = problems.sparse()
    S = rx.WKBJPreconditioner(survey.grid, np.sqrt(survey.F.normal_diagonal()), strength)
    assert steps(*sparse(1, strength), preconditioner=S) <= expected + slack(expected)


@pytest.mark.parametrize(
    ("order", "strength", "coarse", "expected"),
    [
        *[(1, 1, False, 213), (1, 10, False, 23), (1, 100, False, 5)],
        *[(2, 10, False, 175), (2, 100, False, 22)],
        *[(1, 1, "auto", 26), (1, 10, "auto", 3), (1, 100, "auto", 1)],
        *[(2, 1, "auto", 181), (2, 10, "auto", 13), (2, 100, "auto", 6)],
    ],
)
def test_sparse_smoothing(order, strength, coarse, expected):
    problem, answer = sparse(order, strength)
    count = steps(problem, answer, preconditioner=smoothing(problem, coarse=coarse))
    assert count <= expected + slack(expected)


@pytest.mark.parametrize("order", [1, 2])
def test_sparse_solution_equals_the_plain_one(order):
    problem, answer = sparse(order, 10)
    assert_close(rx.lsqr(**problem, keep_basis=False, rtol=1e-12).x, answer, 1e-5)
