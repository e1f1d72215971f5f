"""Timing and reporting shared by every benchmark.

A benchmark is a module ``bench_<topic>.py`` with a generator ``rows(threads)``. It runs in a
process of its own, in which numba and BLAS are limited to ``threads``.
"""

import io
import json
import math
import os
import subprocess
import sys
import tarfile
import time
from dataclasses import dataclass
from pathlib import Path

import numba
import numpy as np
from threadpoolctl import ThreadpoolController

FIELD_DATA = Path(os.environ.get("RESOLVEX_FIELD_DATA", "RESOLVEX_FIELD_DATA is not set"))
ROOT, RELEASE = Path(__file__).parents[1], "db8087e"


@dataclass(frozen=True)
class Row:
    """One comparison. ``ours`` and ``theirs`` are costs in ``unit``, so a high ratio is good."""

    work: str
    peer: str
    ours: float
    theirs: float | None  # None: the peer is not installed
    must: float | None = None
    aim: float | None = None
    unit: str = "s"
    note: str = ""


def race(*contenders, rounds=5):
    """The best time of each function, run in turns after one call that compiles and warms it."""
    best = [math.inf] * len(contenders)
    for contender in contenders:
        contender()
    for _ in range(rounds):
        best = [min(old, seconds(run)) for old, run in zip(best, contenders, strict=True)]
    return best


def beside_one_thread(work, function, calls=1, rounds=12):
    """A row for the gain from threads, timed in turns since a shared machine's speed drifts."""
    # Finding the libraries takes milliseconds, which must not count against one thread.
    threads, libraries = numba.get_num_threads(), ThreadpoolController()

    def alone():
        numba.set_num_threads(1)
        with libraries.limit(limits=1, user_api="blas"):
            function()
        numba.set_num_threads(threads)

    if threads > 1:
        ours, theirs = race(function, alone, rounds=rounds)
        yield Row(work, "Ours on one thread", ours / calls, theirs / calls, 1.5, 1.9)


def in_process(script, *arguments, **environment):
    """What a script prints as JSON on its last line, in a process of its own."""
    command = [sys.executable, str(script), *map(str, arguments)]
    ran = subprocess.run(command, env=os.environ | environment, stdout=subprocess.PIPE, check=True)
    return json.loads(ran.stdout.splitlines()[-1])


def in_release(script, *arguments):
    """The same with the first release, from git, in place of this tree's package."""
    tree = ROOT / "build" / f"release-{RELEASE}"
    if not tree.exists():
        command = ["git", "-C", ROOT, "archive", RELEASE, "resolvex_ops"]
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(command))) as archive:
            archive.extractall(tree, filter="data")
    paths = [str(tree), *filter(None, [os.environ.get("PYTHONPATH")])]
    return in_process(script, *arguments, PYTHONPATH=os.pathsep.join(paths))


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def require_same(ours, theirs, tolerance):
    """Stop the benchmark unless both sides gave the same answer."""
    error = np.linalg.norm(np.ravel(ours) - np.ravel(theirs)) / np.linalg.norm(np.ravel(theirs))
    if not error <= tolerance:
        raise AssertionError(f"answers differ by {error:.2e}, more than {tolerance:.0e}")
