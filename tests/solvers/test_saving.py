"""Saved results and checkpoints."""

import json
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import problems
import pytest
from contract import assert_close

import resolvex_ops as rx

FIXTURES = Path(__file__).parents[1] / "fixtures"
MEDIUM = problems.medium()
D = 2 * rx.FirstDifference(MEDIUM.grid)
S = np.diag(np.linspace(1, 2, 128))
WEIGHTS = np.linspace(1, 3, 256)


def assert_same(result, expected, tolerance=0):
    assert (result.stop, result.niter, str(result)) == (
        expected.stop,
        expected.niter,
        str(expected),
    )
    assert_close(result.x, expected.x, tolerance)
    assert_close(np.array(result.history), np.array(expected.history), tolerance)
    for name in ("effective_model_resolution", "effective_data_resolution"):
        assert_close(getattr(result, name).diagonal(), getattr(expected, name).diagonal(), 1e-12)


@pytest.mark.parametrize(
    ("solver", "operators", "options"),
    [
        (rx.lsqr, {"regularizer": D}, {"weights": WEIGHTS, "damp": 0.5, "prior": 1}),
        (rx.lsqr, {"weights": np.diag(WEIGHTS)}, {"data_rows": 200}),
        (rx.cgls, {"preconditioner": S}, {"preconditioner_steps": 4}),
        (rx.lanczos, {}, {"keep_basis": False, "damp": 1}),
        (rx.modified_lsqr, {}, {"x0": np.ones(128)}),
        (rx.conjugate_directions, {}, {"memory": 2, "directions": np.eye(9, 128)}),
        (rx.conjugate_directions, {}, {"directions": np.tanh}),
        (rx.gcr, {"backprojector": S @ MEDIUM.F.T}, {"direction_space": "data"}),
        (rx.richardson, {"regularizer": [D, D]}, {}),
        (rx.sirt, {}, {"relaxation": 1.5}),
        (rx.art, {}, {"damp": 1}),
    ],
)
def test_a_loaded_result_is_the_saved_one(solver, operators, options, tmp_path):
    result = solver(MEDIUM.F, MEDIUM.data, niter=7, keep_iterates=[3], **operators, **options)
    result.save(tmp_path / "result")
    loaded = rx.Result.load(tmp_path / "result", MEDIUM.F, **operators)
    assert_same(loaded, result)
    assert_same(loaded.at(3), result.at(3))
    assert_close(loaded.operator.todense(), result.operator.todense())
    rx.Result.load(tmp_path / "result").save(tmp_path / "again")
    assert_same(rx.Result.load(tmp_path / "again", MEDIUM.F, **operators), result)


def test_operators_are_asked_for_and_checked(tmp_path):
    path, result = tmp_path / "result", rx.lsqr(MEDIUM.F, MEDIUM.data, regularizer=D)
    result.save(path)
    assert_same(rx.Result.load(path), result)
    with pytest.raises(rx.InputError, match="pass regularizer="):
        rx.appraise(rx.Result.load(path, MEDIUM.F))
    loaded = rx.Result.load(path, MEDIUM.F, regularizer=D)
    assert_close(rx.appraise(loaded).std, rx.appraise(result).std)
    with pytest.raises(rx.InputError, match="Op is not the operator"):
        rx.Result.load(path, MEDIUM.F + 1e-3 * np.eye(256, 128, 127))
    with pytest.raises(rx.InputError, match="regularizer is not the operator"):
        rx.Result.load(path, MEDIUM.F, regularizer=1.01 * D)


def test_cut_foreign_and_newer_files_are_refused(tmp_path):
    path = tmp_path / "result"
    rx.lsqr(MEDIUM.F, MEDIUM.data, niter=3).save(path)
    whole = path.read_bytes()
    middle = len(whole) // 2
    np.savez(tmp_path / "other.npz", x=[1])
    flipped = (
        whole[:middle] + bytes(b ^ 1 for b in whole[middle : middle + 400]) + whole[middle + 400 :]
    )
    for spoiled in (b"", b"text", whole[:middle], flipped, (tmp_path / "other.npz").read_bytes()):
        path.write_bytes(spoiled)
        with pytest.raises(rx.InputError, match="cut short, damaged, or not a saved result"):
            rx.Result.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", json.dumps({"format": "resolvex", "format_version": 99}))
    with pytest.raises(rx.InputError, match=r"version 99.*upgrade"):
        rx.Result.load(path)
    with pytest.raises(rx.InputError, match="holds a saved checkpoint"):
        rx.Result.load(FIXTURES / "checkpoint-1.zip")


def test_a_full_disk_leaves_the_earlier_file(tmp_path, monkeypatch):
    def full(*args, **kwargs):
        raise OSError(28, "No space left on device")

    result = rx.lsqr(MEDIUM.F, MEDIUM.data, niter=5)
    result.at(2).save(tmp_path / "result")
    monkeypatch.setattr(np.lib.format, "write_array", full)
    with pytest.raises(OSError, match="No space"):
        result.save(tmp_path / "result")
    assert [rx.Result.load(path).niter for path in tmp_path.iterdir()] == [2]


@pytest.mark.parametrize("solver", [rx.lsqr, rx.cgls])
@pytest.mark.parametrize("broken_at", [1, 4, 9])
@pytest.mark.parametrize(
    "options",
    [
        {"regularizer": D, "weights": WEIGHTS, "niter": None},
        {"keep_basis": False, "damp": 1, "reorthogonalize": (2, 3), "keep_iterates": True},
        {"preconditioner": S, "preconditioner_steps": 4},
        {"preconditioner": S},
    ],
)
def test_a_resumed_solve_is_the_unbroken_one(solver, broken_at, options, tmp_path):
    options = {"niter": 13} | options
    saved = options | {"checkpoint": tmp_path / "state", "checkpoint_every": 50}
    solver(MEDIUM.F, MEDIUM.data, **saved | {"niter": broken_at})
    seen = []
    resumed = solver(MEDIUM.F, MEDIUM.data, **saved, callbacks=seen.append)
    assert len(seen) == resumed.niter - broken_at
    assert_same(resumed, solver(MEDIUM.F, MEDIUM.data, **options))


@pytest.mark.parametrize(
    "change",
    [
        {"data": MEDIUM.data + 1e-9},
        {"Op": MEDIUM.F[::-1]},
        {"regularizer": 1.1 * D},
        {"weights": 2},
        {"damp": 1},
        {"x0": 1},
        {"rtol": 1e-3},
        {"reorthogonalize": "none"},
        {"niter": 2},
    ],
)
def test_another_solves_checkpoint_is_refused(change, tmp_path):
    path = tmp_path / "state"
    arguments = {"Op": MEDIUM.F, "data": MEDIUM.data, "regularizer": D, "niter": 3}
    rx.lsqr(**arguments, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(rx.InputError, match=f"(other|past) {next(iter(change))}"):
        rx.lsqr(**arguments | change, checkpoint=path)
    with pytest.raises(rx.InputError, match="other solver"):
        rx.cgls(**arguments, checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_killed_run_resumes(tmp_path, rng):
    np.savez(tmp_path / "problem.npz", F=MEDIUM.F, data=MEDIUM.data)
    script = (
        "import time, numpy as np, resolvex_ops as rx; p = np.load('problem.npz');"
        "rx.lsqr(p['F'], p['data'], checkpoint='state', checkpoint_every=1,"
        "callbacks=lambda x: print(flush=True) or time.sleep(0.01)); time.sleep(60)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=tmp_path, stdout=subprocess.PIPE
    ) as run:
        steps = rng.integers(5, 40)
        lines = [run.stdout.readline() for _ in range(steps)]
        time.sleep(rng.uniform(0, 0.03))
        run.send_signal(signal.SIGKILL)
    assert all(lines)
    seen = []
    resumed = rx.lsqr(MEDIUM.F, MEDIUM.data, checkpoint=tmp_path / "state", callbacks=seen.append)
    assert len(seen) <= resumed.niter - steps
    assert_close(resumed.x, rx.lsqr(MEDIUM.F, MEDIUM.data).x, 1e-12)


def test_files_of_format_version_1_open(tmp_path):
    """Both were written by lsqr(F, data, weights=2, regularizer=L, damp=0.5, niter=2)."""
    F, data, L = problems.saved()
    options = {"weights": 2, "regularizer": L, "damp": 0.5}
    loaded = rx.Result.load(FIXTURES / "result-1.zip", F, regularizer=L)
    assert_same(loaded, rx.lsqr(F, data, niter=2, **options), 1e-12)

    path, seen = shutil.copy(FIXTURES / "checkpoint-1.zip", tmp_path), []
    resumed = rx.lsqr(F, data, checkpoint=path, callbacks=seen.append, **options)
    assert len(seen) == resumed.niter - 2
    assert_close(resumed.x, np.linalg.solve(4 * F.T @ F + L.T @ L + np.eye(4) / 4, 4 * data @ F))
