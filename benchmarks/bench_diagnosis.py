"""How often each diagnosis fires on the known grounds, with its cause and without.

The thresholds were chosen on other seeds, but for the allowance for an early clock between wells,
which these surveys with station delays prompted. Sizes are ratios to the true ones.
"""

import importlib
import re
import time
from collections import defaultdict
from unittest import mock

import known_faults as faults
import known_grounds as known
import numpy as np
from bench_error_bars import available
from harness import Row

import resolvex_ops as rx

SEEDS, ANISOTROPY = (20, 21), 0.08
WORKFLOW = importlib.import_module("resolvex_ops.workflows.tomography.workflow")
PATTERNS = {
    "shift": r"time shift.*? ([\d.]+) ms",
    "shot_delays": r"Delays by shot.* ([\d.]+) ms",
    "receiver_delays": r"Delays by receiver.* ([\d.]+) ms",
    "late_gather": r"One gather is off.* ([\d.]+) ms",
    "noisy_gather": r"One gather fits badly.* ([\d.]+) ms",
    "anisotropy": r"Anisotropy.* (\d+)%.*Thin layers",
}


def diagnosed(picks, costs):
    """The size of each fault that is named. The diagnosis' share of the run joins ``costs``."""
    diagnosis, spent = WORKFLOW.diagnosis, []

    def timed(*arguments):
        start, notes = time.process_time(), diagnosis(*arguments)
        spent.append(time.process_time() - start)
        return notes

    with mock.patch.object(WORKFLOW, "diagnosis", timed):
        start, notes = time.process_time(), rx.tomography(picks).notes
    costs.append(spent[0] / (time.process_time() - start))
    matches = ((name, re.search(form, note)) for name, form in PATTERNS.items() for note in notes)
    return {name: float(match[1]) for name, match in matches if match}


def spoiled(ground, seed):
    """The name of each fault, its size, and the picks that have it. Grounds take turns at some."""
    rng = np.random.default_rng(seed)
    picks = ground(rng).picks
    by_station = (faults.shot_delays, faults.receiver_delays)[seed % 2]
    of_gather = (faults.late_gather, faults.noisy_gather)[seed // 2 % 2]
    for fault in faults.shift, by_station, of_gather:
        added = fault(picks, rng)
        size = np.sqrt(np.mean(added[added != 0] ** 2))
        yield fault.__name__, size, faults.with_times(picks, picks.times + added)
    if not picks.elevation:
        yield "anisotropy", 100 * ANISOTROPY, ground(rng, anisotropy=ANISOTROPY).picks


def rows(threads):
    if threads > 1:
        return
    grounds, costs = [*available(known.TUNED_ON + known.KEPT_OUT)], []
    alarms, sizes, others = [], defaultdict(list), []
    for index, ground in enumerate(grounds):
        for seed in SEEDS:
            alarms.append(diagnosed(ground(np.random.default_rng(seed)).picks, costs))
            print(ground.__name__, seed, alarms[-1], flush=True)
        for name, size, picks in spoiled(ground, 30 + index):
            found = diagnosed(picks, costs)
            print(ground.__name__, name, round(size, 2), found, flush=True)
            sizes[name].append(found.pop(name, np.nan) / size)
            others.append(bool(found))
    for name in PATTERNS:
        words, ratios = name.replace("_", " ").capitalize(), np.array(sizes[name])
        fired, false = np.isfinite(ratios).sum(), sum(name in each for each in alarms)
        span = f"sizes {np.nanmin(ratios):.2f} to {np.nanmax(ratios):.2f}"
        yield Row(f"{words}, found", "", fired, None, unit=f"of {len(ratios)}", note=span)
        yield Row(f"{words}, false alarms", "", false, None, unit=f"of {len(alarms)}")
    yield Row("Another fault is named", "", sum(others), None, unit=f"of {len(others)}")
    yield Row("Median share of the run", "", 100 * np.median(costs), None, unit="%")
