from pathlib import Path

import numpy as np
import problems
import pytest
from contract import assert_close

import resolvex_ops as rx

MEDIUM = problems.medium()
D = 2 * rx.FirstDifference(MEDIUM.grid)
MAPS = ("x", "resolution", "std", "noise_std", "data_importance", "std_error", "unconstrained")


@pytest.mark.parametrize(("method", "niter"), [("exact", None), ("probe", None), ("exact", 4)])
def test_a_loaded_appraisal_is_the_saved_one(method, niter, tmp_path):
    result = rx.lsqr(MEDIUM.F, MEDIUM.data, regularizer=D, niter=niter)
    appraisal = rx.appraise(result, method=method, probes=16, rng=0)
    result.save(tmp_path / "result")
    appraisal.save(tmp_path / "appraisal")

    maps = rx.Appraisal.load(tmp_path / "appraisal")
    assert (str(maps), maps.grid) == (str(appraisal), MEDIUM.grid)
    for name in MAPS:
        assert np.array_equal(getattr(maps, name), getattr(appraisal, name))
    with pytest.raises(rx.InputError, match="pass result="):
        maps.samples(2)

    result = rx.Result.load(tmp_path / "result", MEDIUM.F, regularizer=D)
    whole = rx.Appraisal.load(tmp_path / "appraisal", result)
    # A loaded stopped appraisal takes one finite difference, where the first had a whole Jacobian.
    points, tolerance = [(4.5, 8.5)], 1e-2 if niter else 1e-5
    assert_close(whole.point_spread(points), appraisal.point_spread(points), tolerance)
    assert_close(whole.samples(2, rng=1), appraisal.samples(2, rng=1), 1e-5)
    with pytest.raises(rx.InputError, match="another model"):
        rx.Appraisal.load(tmp_path / "appraisal", result.at(2))


def test_a_file_of_format_version_1_opens():
    """It appraises lsqr(F, data, weights=2, regularizer=L, damp=0.5)."""
    F, data, L = problems.saved()
    result = rx.lsqr(F, data, weights=2, regularizer=L, damp=0.5)
    loaded = rx.Appraisal.load(Path(__file__).parents[1] / "fixtures" / "appraisal-1.zip", result)
    covariance = np.linalg.inv(4 * F.T @ F + L.T @ L + np.eye(4) / 4)
    assert_close(loaded.std, np.sqrt(covariance.diagonal()))
    assert_close(loaded.covariance.todense(), covariance)
