import csv
import json
import os
from pathlib import Path

import numpy as np
import pytest

import resolvex_ops as rx
from resolvex_ops.io.output import OutputFolder, write_csv, write_summary
from resolvex_ops.io.points import distinct


def contents(folder):
    return {file.name: file.read_text() for file in folder.iterdir()}


def test_nothing_is_written_until_all_is(tmp_path):
    target = tmp_path / "new" / "out"
    output = OutputFolder(target, ["a", "b"])
    assert contents(tmp_path) == {}
    with output.staging() as draft:
        (draft / "a").write_text("1")
        assert not (target / "a").exists()
    assert contents(target) == {"a": "1"}


def test_force_replaces_a_whole_run_and_spares_other_files(tmp_path):
    for name in ("a", "b", "mine"):
        (tmp_path / name).write_text("old")
    with pytest.raises(rx.InputError, match="already holds a, b; pass --force"):
        OutputFolder(tmp_path, ["a", "b"])
    with OutputFolder(tmp_path, ["a", "b"], force=True).staging() as draft:
        (draft / "a").write_text("new")
    assert contents(tmp_path) == {"a": "new", "mine": "old"}


@pytest.mark.parametrize("below", [".", "new/out"])
def test_a_crash_leaves_things_as_they_were(tmp_path, below):
    (tmp_path / "a").write_text("old")
    output = OutputFolder(tmp_path / below, ["a"], force=True)
    with pytest.raises(KeyboardInterrupt), output.staging() as draft:
        (draft / "a").write_text("new")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"a": "old"}


def test_a_run_that_finished_meanwhile_is_not_overwritten(tmp_path):
    output = OutputFolder(tmp_path, ["a"])
    (tmp_path / "a").write_text("other")
    with pytest.raises(rx.InputError, match="--force"), output.staging() as draft:
        (draft / "a").write_text("new")
    assert contents(tmp_path) == {"a": "other"}


def test_bad_targets(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    (tmp_path / "a").mkdir()
    for target in ("file", "file/out"):
        with pytest.raises(rx.InputError, match="file is not a folder"):
            OutputFolder(tmp_path / target, ["a"], force=True)
    with pytest.raises(rx.InputError, match="a is a folder"):
        OutputFolder(tmp_path, ["a"], force=True)
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write anywhere
    with pytest.raises(rx.InputError, match="not writable"):
        OutputFolder(tmp_path / "out", ["a"])


def test_summary_is_strict_json(tmp_path):
    summary = {"a": np.array([1, np.inf]), "b": {"c": np.float32("nan")}, "d": Path("æ")}
    write_summary(tmp_path / "s", summary)
    expected = {"format_version": 1, "a": [1, None], "b": {"c": None}, "d": "æ"}
    assert json.loads((tmp_path / "s").read_text()) == expected


def test_csv_keeps_text_as_text_and_numbers_whole(tmp_path):
    write_csv(tmp_path / "r", {"=name": ["=1+1", 'a,"æ"'], "value": [-1 / 3, np.nan]})
    rows = list(csv.reader((tmp_path / "r").read_text("utf-8").splitlines()))
    assert rows == [["'=name", "value"], ["'=1+1", repr(-1 / 3)], ['a,"æ"', ""]]
    with pytest.raises(rx.InputError, match="one length"):
        write_csv(tmp_path / "r", {"a": [1], "b": [1, 2]})


def test_distinct_matches_numpy(rng):
    points = rng.integers(-2, 3, (200, 3)) / 2
    rows, labels = distinct(points)
    np.testing.assert_array_equal(rows, np.unique(points, axis=0))
    np.testing.assert_array_equal(rows[labels], points)
