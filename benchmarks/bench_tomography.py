"""The whole job on the Koenigsee refraction profile, beside pyGIMLi.

Both sides go from the file to a model, with an error of 0.5 ms on every pick, and must reach
χ² ≤ 1.25. Ours runs with its defaults, which carry on to χ² = 1, and its time includes the
resolution and the error bars of every cell. pyGIMLi runs with settings that suit this profile
(``secNodes=3, paraMaxCellSize=5, zWeight=0.2, vTop=500, vBottom=5000``) and appraises nothing.
Neither draws a picture. Ours is the best of three warm runs; pyGIMLi, which compiles nothing, runs
once. As the meshes and smoothing differ, so do the models: where both have rays, their log
velocities must correlate by 0.8 and differ by under 20% in the median cell.

The memory is the peak of the process, for the 3-D survey of Arrenæs with ten times its picks. Those
join its stations at random, and have the times of generated beds.
"""

import resource
import time

import numpy as np
from harness import FIELD_DATA, Row, race, seconds

import resolvex_ops as rx

PICKS = FIELD_DATA / "picks" / "koenigsee.sgt"
WELLS = FIELD_DATA / "picks" / "AM1234_data.eas"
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
    took, chi2, grid = time.perf_counter() - start, manager.inv.chi2(), tomogram.grid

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
    return took, note


def tenfold():
    """The count, the seconds and the gigabytes of ten times the picks of the 3-D file."""
    given = rx.read_picks(WELLS, columns="sx,sy,sz,rx,ry,rz,t,err", time_unit="ns")
    stations, rng = np.unique([*given.sources, *given.receivers], axis=0), np.random.default_rng(0)
    apart = np.ptp(np.broadcast_arrays(stations[:, None, :2], stations[:, :2]), axis=0).any(axis=-1)
    sources, receivers = stations[rng.permutation(np.argwhere(apart))[: 10 * len(given)].T]
    depths = np.linspace(sources[:, 2], receivers[:, 2], 100)
    times = np.linalg.norm(sources - receivers, axis=1) * np.mean(7 + 0.3 * np.sin(depths), axis=0)
    picks = rx.Picks(sources, receivers, rng.normal(times, 0.8), 0.8)
    took = seconds(lambda: rx.tomography(picks))
    return len(picks), took, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def rows(threads):
    if not PICKS.exists():
        yield Row("Koenigsee, whole job", "", float("nan"), None, note="the field data are missing")
        return
    if threads == 1:
        count, took, peak = tenfold()
        work = f"Peak memory, 3-D, {count:,} picks"
        yield Row(work, "The allowance", peak, 4, 1, unit="GB", note=f"{took:.0f} s")
    tomogram = ours()
    if not tomogram.chi2 <= WORST_FIT:
        raise AssertionError(f"χ² is {tomogram.chi2:.2f}, above {WORST_FIT}")
    smooth, choosing = race(ours, lambda: ours("auto"), rounds=3)
    theirs, note = against_pygimli(tomogram)
    note = f"χ² {tomogram.chi2:.2f}{note}"
    yield Row("Koenigsee, whole job with error bars", "pyGIMLi", smooth, theirs, 5, 40, note=note)
    yield Row('The same with model="auto"', "pyGIMLi", choosing, theirs, 1, 5)
