import json
import os
import signal
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reflection_surveys import flat_reflector, line, write_segy
from scipy.io import netcdf_file

import resolvex_ops as rx
from resolvex_ops.mpi import split_by_shot

MIGRATE = "-m", "resolvex_ops.cli", "migrate", "--mpi", "--velocity", 2000, "--depth", 450


def shares(sources, ranks):
    comms = (SimpleNamespace(Get_rank=lambda r=r: r, Get_size=lambda: ranks) for r in range(ranks))
    return [split_by_shot(sources, comm=comm) for comm in comms]


@given(st.lists(st.integers(1, 60), min_size=1, max_size=40), st.integers(1, 9))
def test_a_split_deals_every_row_once_and_evenly(sizes, ranks):
    shots = np.random.default_rng(0).permutation(np.repeat(np.arange(len(sizes)), sizes))
    dealt = shares(shots, ranks)
    assert sorted(np.concatenate(dealt)) == list(range(len(shots)))
    assert all(abs(len(rows) - len(shots) / ranks) < 0.1 * len(shots) / ranks + 1 for rows in dealt)


def test_a_split_keeps_shots_whole_and_neighbours_together(rng):
    x = rng.permutation(np.repeat(25.0 * np.arange(100), rng.integers(40, 60, 100)))
    first, second, third = (x[rows] for rows in shares(np.c_[x, 0 * x], 3))
    assert first.max() < second.min() < second.max() < third.min()
    with pytest.raises(rx.InputError, match="sources"):
        shares(np.ones((2, 2, 2)), 1)


@pytest.fixture(scope="module")
def shots(tmp_path_factory):
    return write_segy(tmp_path_factory.mktemp("shots") / "shots.sgy", flat_reflector(*line()))


def test_one_two_and_three_ranks_agree_and_share_the_memory(mpiexec, tmp_path):
    # Repeated traces need no more tables or images, so all that they add is data memory.
    few, many = (
        flat_reflector(*(ends.repeat(times, 0) for ends in line()), t=0.004 * np.arange(1000))
        for times in (2, 6)
    )
    paths = write_segy(tmp_path / "few.sgy", few), write_segy(tmp_path / "many.sgy", many)
    copies = {}
    for ranks in (1, 2, 3):
        job = mpiexec(ranks, Path(__file__).with_name("on_ranks.py"), *paths)
        assert job.returncode == 0, job.stderr
        report = json.loads(job.stdout.splitlines()[-1])
        copies[report["ranks"]] = report["growth"] / (many.data.nbytes - few.data.nbytes)
    print(f"Copies of the traces on each rank, by ranks: {copies}")
    assert 4 < copies[1] < 9
    for ranks in (2, 3):
        assert copies[ranks] == pytest.approx(copies[1] / ranks, rel=0.15)


FAILING = """
import numpy as np, resolvex_ops as rx
from resolvex_ops.mpi import Distributed
F = Distributed(np.eye(3))
rx.lsqr(F, [1, 2, np.nan if F.rank else 3])
"""


def test_an_error_on_one_rank_ends_a_script(mpiexec):
    job = mpiexec(2, "-c", FAILING, timeout=120)
    assert job.returncode == 1
    assert "data[2] is nan" in job.stderr


def test_the_documented_script_runs(mpiexec):
    page = (Path(__file__).parents[2] / "docs" / "scaling.md").read_text("utf-8")
    job = mpiexec(2, "-c", page.split("```text")[1].split("```")[0])
    assert job.returncode == 0, job.stderr
    assert job.stdout.count("lsqr: converged") == 1


def test_the_command_survives_a_kill_and_speaks_once(mpiexec, shots, tmp_path):
    out, niter = tmp_path / "out", 100
    command = *MIGRATE, shots, "--cell", "60,10", "--niter", niter, "-o", out

    def kill_a_rank(job):
        deadline = time.monotonic() + 300
        while len(list(out.glob("*/run*of2"))) < 2:
            assert job.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.002)
        last_rank = psutil.Process(job.pid).children(recursive=True)[-1]
        os.kill(last_rank.pid, signal.SIGKILL)

    assert mpiexec(2, *command, meanwhile=kill_a_rank).returncode
    assert [path.name for path in out.iterdir()] == ["migrate.checkpoint"]

    job = mpiexec(2, *command, "--resume")
    assert job.returncode == 0, job.stderr
    assert job.stdout.count("The report is") == job.stdout.count("on 2 ranks") == 1
    assert "resumed from its checkpoint" in job.stdout
    assert job.stderr.count("too coarse") == 1
    assert {path.name for path in out.iterdir()} == {"model.nc", "report.png", "summary.json"}
    assert json.loads((out / "summary.json").read_text())["traces"] == 369

    assert mpiexec(2, *command[:-1], tmp_path / "unbroken").returncode == 0
    images = []
    for folder in (out, tmp_path / "unbroken"):
        with netcdf_file(folder / "model.nc", mmap=False) as file:
            images.append(file.variables["images"][:].copy())
    np.testing.assert_array_equal(*images)


def test_a_refusal_on_all_ranks_is_one_line(mpiexec, shots, tmp_path):
    job = mpiexec(2, *MIGRATE, shots, "--mute", 100, "-o", tmp_path / "out")
    assert job.returncode == 2
    (error,) = job.stderr.splitlines()
    assert "leaves no data" in error
    assert not list(tmp_path.iterdir())


def test_a_refusal_on_one_rank_ends_the_command(mpiexec, shots, tmp_path):
    (tmp_path / "migrate.checkpoint").mkdir()
    (tmp_path / "migrate.checkpoint" / "run1.zip.rank1of2").write_text("damaged")
    job = mpiexec(2, *MIGRATE, shots, "--cell", 10, "--resume", "-o", tmp_path, timeout=120)
    assert job.returncode == 2
    assert job.stderr.startswith("error: on rank 1:")
    assert "run1.zip.rank1of2" in job.stderr
