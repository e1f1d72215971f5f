"""The whole job on the Koenigsee refraction profile, beside pyGIMLi.

Both sides go from the file to a model, with an error of 0.5 ms on every pick, and must reach
χ² ≤ 1.25. Ours runs with its defaults, which carry on to χ² = 1, and its time includes the
resolution and the error bars of every cell. pyGIMLi runs with settings that suit this profile
(``secNodes=3, paraMaxCellSize=5, zWeight=0.2, vTop=500, vBottom=5000``) and appraises nothing.
Neither draws a picture. Ours is the best of three warm runs; pyGIMLi, which compiles nothing, runs
once. As the meshes and smoothing differ, so do the models: where both have rays, their log
velocities must correlate by 0.8 and differ by under 20% in the median cell.
"""

import time

import numpy as np
from harness import FIELD_DATA, Row, race

import resolvex_ops as rx

PICKS = FIELD_DATA / "picks" / "koenigsee.sgt"
ERROR, WORST_FIT = 0.0005, 1.25


def ours(model="smooth"):
    return rx.tomography(PICKS, error=ERROR, model=model)


def against_pygimli(tomogram):
    """pyGIMLi's time and a note on both answers, or no time if it is not installed."""
    try:
        from pygimli.physics import traveltime
    except ImportError:
        return None, ""
    start = time.perf_counter()
    data = traveltime.load(str(PICKS))
    data["err"] = np.full(data.size(), ERROR)
    manager = traveltime.TravelTimeManager(data)
    manager.invert(secNodes=3, paraMaxCellSize=5, zWeight=0.2, vTop=500, vBottom=5000)
    seconds, chi2, grid = time.perf_counter() - start, manager.inv.chi2(), tomogram.grid

    centers = np.array(manager.paraDomain.cellCenters())[:, :2] * (1, -1)
    cells = ((centers - grid.origin) / grid.spacing).astype(int)
    cells = tuple(np.clip(cells, 0, np.subtract(grid.shape, 1)).T)
    shared = (tomogram.coverage[cells] > 0) & (np.array(manager.standardizedCoverage()) > 0)
    logs = np.log([tomogram.velocity[cells][shared], np.array(manager.model)[shared]])
    correlation, difference = np.corrcoef(logs)[0, 1], np.median(np.abs(logs[0] - logs[1]))
    note = (
        f" against {chi2:.2f}; the models differ by {difference:.0%}, correlation {correlation:.2f}"
    )
    if not (chi2 <= WORST_FIT and correlation >= 0.8 and difference < 0.2):
        raise AssertionError(f"the answers differ: χ² {tomogram.chi2:.2f}{note}")
    return seconds, note


def rows(threads):
    if not PICKS.exists():
        yield Row("Koenigsee, whole job", "", float("nan"), None, note="the field data are missing")
        return
    tomogram = ours()
    if not tomogram.chi2 <= WORST_FIT:
        raise AssertionError(f"χ² is {tomogram.chi2:.2f}, above {WORST_FIT}")
    seconds, choosing = race(ours, lambda: ours("auto"), rounds=3)
    theirs, note = against_pygimli(tomogram)
    note = f"χ² {tomogram.chi2:.2f}{note}"
    yield Row("Koenigsee, whole job with error bars", "pyGIMLi", seconds, theirs, 5, 40, note=note)
    yield Row('The same with model="auto"', "pyGIMLi", choosing, theirs, 1, 5)
