"""Limits on memory and cores, forks, read-only installs and narrow consoles."""

import contextlib
import io
import os
import subprocess
import sys

import numba
import numpy as np
import psutil
import pytest

import resolvex_ops as rx
from resolvex_ops.core import cgroups, threads
from resolvex_ops.core.memory import available_bytes

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
MB = 10**6

VERSION_2 = {
    "cgroup": "0::/job/step\n",
    "job/memory.max": 90 * MB,
    "job/memory.current": 70 * MB,
    "job/memory.stat": f"anon {60 * MB}\nactive_file {4 * MB}\ninactive_file {6 * MB}\n",
    "job/cpu.max": "50000 100000",
    "job/step/memory.max": "max",
    "job/step/cpu.max": "max 100000",
}
VERSION_1 = {
    "cgroup": "4:memory:/job/step\n2:cpu,cpuacct:/job/step\n",
    "memory/job/memory.limit_in_bytes": 90 * MB,
    "memory/job/memory.usage_in_bytes": 70 * MB,
    "memory/job/memory.stat": f"inactive_file 0\ntotal_inactive_file {10 * MB}\n",
    "cpu,cpuacct/job/cpu.cfs_quota_us": 50000,
    "cpu,cpuacct/job/cpu.cfs_period_us": 100000,
    "cpu,cpuacct/job/step/cpu.cfs_quota_us": -1,
    "cpu,cpuacct/job/step/cpu.cfs_period_us": 100000,
}


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_the_limits_of_an_enclosing_group_bind(tmp_path, monkeypatch, files):
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}")
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(cgroups, "_MOUNT", tmp_path)
    assert available_bytes() == 30 * MB
    assert threads.thread_count(1e12) == 1


@linux
def test_a_limit_on_address_space_is_honoured():
    process = psutil.Process()
    before = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 200 * MB, before[1]))
    try:
        free = available_bytes()
    finally:
        process.rlimit(psutil.RLIMIT_AS, before)
    assert free == pytest.approx(200 * MB, rel=0.1)


@linux
def test_an_affinity_is_honoured():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    try:
        assert threads.thread_count(1e12) == 1
    finally:
        os.sched_setaffinity(0, cores)


FORKS = """
import os
import numba
from resolvex_ops.core.threads import in_threads, thread_count

in_threads(lambda part, parts: part, max(2, thread_count(1e12)))
if not os.fork():
    assert in_threads(lambda part, parts: part, 2) == [0, 1]
    os._exit(0)
assert os.wait()[1] == 0
try:
    print(numba.threading_layer())
except ValueError:
    numba.set_num_threads(1)
    print("not started", thread_count(1e12))
"""


@linux
def test_threads_leave_a_process_fit_to_fork():
    done = subprocess.run(
        [sys.executable, "-c", FORKS], capture_output=True, text=True, timeout=200
    )
    assert done.stdout == "not started 1\n", done.stderr


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    def refuse(*args, **keywords):
        raise PermissionError

    def double(x):
        return 2 * x

    monkeypatch.setattr(os, "makedirs", refuse)  # root may write anywhere
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(double)
    assert threads.kernel(double)(4) == 8


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_results_print_on_any_console(encoding):
    result = rx.lsqr(np.diag([1.0, 2, 3]), np.ones(3), damp=1)
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)) as console:
        print(result, rx.appraise(result), rx.Traces([[1.0]], None, None, None, notes="χ² 井"))
    console.seek(0)
    printed = console.read()
    assert "||A'b||" in printed
    assert "chi" in printed
    assert "\\u4e95" in printed
