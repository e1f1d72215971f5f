"""The choice of strength against dense solves."""

import numpy as np
import problems
import pylops
import pytest
import scipy.optimize

import resolvex_ops as rx
from resolvex_ops.core.limits import LIMITS


class Survey:
    """A blurred profile, and its curve by one dense solve for each strength."""

    def __init__(self, rows, damp=0.0, kind=rx.FirstDifference, phase=1):
        rng, x = np.random.default_rng(3), np.linspace(0, 1, 90)
        self.F = np.exp(-(((np.linspace(0, 1, rows)[:, None] - x) / 0.04) ** 2)) * phase
        self.sigma, self.damp, self.prior = rng.uniform(0.05, 0.1, rows), damp, 0.3 * x
        self.data = self.F @ (np.sin(9 * x) + 1) + self.sigma * rng.normal(size=rows)
        self.D = kind(rx.Grid(90, 1))

    def choose(self, **options):
        options = {"weights": 1 / self.sigma, "damp": self.damp, "prior": self.prior} | options
        return rx.choose_strength(self.F, self.data, self.D, **options)

    def at(self, strength):
        B, D = self.F / self.sigma[:, None], self.D.todense()
        X = np.linalg.pinv(np.vstack([B, strength * D, self.damp * np.eye(90)]))[:, : len(B)]
        residual = self.data / self.sigma - B @ self.prior
        change = X @ residual
        misfit = np.linalg.norm(B @ change - residual) ** 2 / len(B)
        return misfit, np.linalg.norm(D @ change), misfit / (1 - (B @ X).trace().real / len(B)) ** 2

    def curvature(self, strength):
        points = [self.at(strength * np.exp(k))[:2] for k in (-0.01, 0, 0.01)]
        a, b, c = np.log(points) @ [0.5, 1j]
        return 2 * ((b - a).conj() * (c - b)).imag / abs((b - a) * (c - b) * (c - a))


@pytest.fixture(params=["diagonalized", "iterated"])
def tolerance(request, monkeypatch):
    if request.param == "diagonalized":
        return 1e-6
    monkeypatch.setattr(LIMITS, "spectrum_data", 0)
    monkeypatch.setattr(LIMITS, "spectrum_unknowns", 0)
    return 5e-3


@pytest.mark.parametrize("rows", [60, 150])
@pytest.mark.parametrize("damp", [0, 0.5])
@pytest.mark.parametrize("kind", [rx.FirstDifference, rx.SecondDifference])
@pytest.mark.parametrize("phase", [1, np.exp(1j * np.linspace(0, 1, 90))], ids=["real", "complex"])
def test_discrepancy_and_its_curve(tolerance, rows, damp, kind, phase):
    survey = Survey(rows, damp, kind, phase)
    curve = survey.choose(target_misfit=1.2)
    assert curve.reached and "discrepancy" in repr(curve)
    assert survey.at(curve.strength)[0] == pytest.approx(1.2, rel=tolerance)
    for k in (120, 170):
        expected = survey.at(curve.strengths[k])[:2]
        assert (curve.misfit[k], curve.roughness[k]) == pytest.approx(expected, rel=10 * tolerance)


@pytest.mark.parametrize("rows", [60, 150])
@pytest.mark.parametrize("damp", [0, 0.5])
def test_gcv_finds_the_minimum(tolerance, rows, damp):
    survey = Survey(rows, damp)
    curve = survey.choose(rule="gcv")
    best = scipy.optimize.minimize_scalar(lambda t: survey.at(np.exp(t))[2], bounds=(0, 5))
    assert curve.reached
    assert survey.at(curve.strength)[2] == pytest.approx(best.fun, rel=tolerance + 1e-5)
    assert curve.score.min() == pytest.approx(best.fun, rel=20 * tolerance + 1e-3)


@pytest.mark.parametrize("rows", [60, 150])
def test_lcurve_finds_the_corner(tolerance, rows):
    survey = Survey(rows)
    curve = survey.choose(rule="lcurve")
    best = max(survey.curvature(each) for each in np.geomspace(0.3, 300, 30))
    assert curve.reached and survey.curvature(curve.strength) > 0.97 * best


def test_understated_errors_are_reported(tolerance):
    survey = Survey(150)
    with pytest.warns(rx.ResolvexWarning, match="cannot be reached"):
        curve = survey.choose(weights=5 / survey.sigma)
    assert not curve.reached and "cannot be reached" in repr(curve)
    assert 25 * survey.at(curve.strength / 5)[0] == pytest.approx(1.1 * curve.misfit[0], rel=0.01)


def test_overstated_errors_are_reported(tolerance):
    with pytest.warns(rx.ResolvexWarning, match="even the strongest"):
        curve = Survey(60).choose(weights=1e-3)
    assert not curve.reached and curve.strength == curve.strengths[-1]


@pytest.mark.parametrize("rule", ["discrepancy", "gcv", "lcurve"])
def test_data_that_the_prior_fits(tolerance, rule):
    survey = Survey(60)
    with pytest.warns(rx.ResolvexWarning):
        curve = rx.choose_strength(survey.F, np.zeros(60), survey.D, rule=rule)
    assert not curve.reached and np.isfinite(curve.strength)


def test_masked_cells_and_missing_data(tolerance):
    survey = problems.medium()
    F, active = survey.F[::3].copy(), np.ones((8, 16), bool)
    active[2, :3] = False
    F[:, ~active.ravel()] = 0
    data = F @ survey.model.ravel() + 0.05 * np.random.default_rng(0).normal(size=len(F))
    weights = np.full(len(F), 20.0)
    data[5], weights[5] = np.nan, 0
    D = rx.FirstDifference(survey.grid, active=active)
    strength = rx.choose_strength(F, data, D, weights=weights).strength
    result = rx.lsqr(F, data, weights=weights, regularizer=strength * D)
    assert result.history.misfit[-1] == pytest.approx(1, rel=tolerance)


def test_a_real_model_in_single_precision(tolerance):
    survey = Survey(60, phase=np.exp(0.5j))
    F, data = survey.F.astype(np.complex64), survey.data.astype(np.complex64)
    options = {"weights": 1 / survey.sigma, "real_model": True}
    strength = rx.choose_strength(F, data, survey.D, **options).strength
    result = rx.lsqr(survey.F, survey.data, regularizer=strength * survey.D, **options)
    assert result.history.misfit[-1] == pytest.approx(1, rel=tolerance + 1e-3)


def test_refusals():
    with pytest.raises(rx.InputError, match="rule must be one of"):
        Survey(60).choose(rule="best")
    with pytest.raises(rx.InputError, match="regularizer has no rows"):
        rx.choose_strength(pylops.Identity(3), np.ones(3), None)


def true_misfit(F, data, D, weights, strength):
    """χ² per real datum at a strength, by dense algebra in double precision."""
    B, b = weights * F, weights * data
    scale = np.linalg.norm(B, axis=0)
    x = np.linalg.lstsq(np.vstack([B, strength * D]) / scale, np.pad(b, (0, len(D))))[0] / scale
    return np.mean((B @ x - b) ** 2)


@pytest.mark.parametrize("is_large", [False, True])
def test_single_precision_with_a_strong_background(rng, monkeypatch, is_large):
    if is_large:
        monkeypatch.setattr(LIMITS, "spectrum_data", 0)
        monkeypatch.setattr(LIMITS, "spectrum_unknowns", 0)
    survey = problems.medium()
    F, D = np.float32(survey.F), rx.FirstDifference(survey.grid, dtype="float32")
    data = np.float32(F @ rng.normal(1, 0.01, 128) + rng.normal(0, 0.002, 256))
    strength = rx.choose_strength(F, data, D, weights=500).strength
    misfit = true_misfit(np.float64(F), np.float64(data), D.todense(), 500, strength)
    assert misfit == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("rays", [slice(None), slice(None, None, 3)], ids=["tall", "wide"])
def test_unknowns_in_other_units_do_not_change_the_strength(rng, rays):
    survey, statics = problems.medium(), np.repeat(np.eye(16), 16, axis=0)
    F = np.hstack([survey.F, 1e6 * statics])[rays]
    D = np.pad(rx.FirstDifference(survey.grid).todense(), [(0, 0), (0, 16)])
    data = F @ np.r_[survey.model.ravel(), 1e-6 * rng.normal(size=16)] + rng.normal(0, 0.05, len(F))
    strength = rx.choose_strength(F, data, D, weights=20).strength
    assert true_misfit(F, data, D, 20, strength) == pytest.approx(1, abs=1e-4)


def test_both_parts_of_a_datum_count_for_a_real_model(rng):
    F, D = rng.normal(size=(60, 40, 2)) @ [1, 1j], np.diff(np.eye(40), axis=0)
    data = F @ np.sin(np.arange(40) / 5) + rng.normal(0, 0.1, (60, 2)) @ [1, 1j]
    strength = rx.choose_strength(F, data, D, weights=10, real_model=True).strength
    parts = np.vstack([F.real, F.imag]), np.r_[data.real, data.imag]
    assert true_misfit(*parts, D, 10, strength) == pytest.approx(1)
    result = rx.lsqr(F, data, weights=10, regularizer=strength * D, real_model=True)
    assert result.history.misfit[-1] == pytest.approx(1)
