import csv
import errno
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import resolvex_ops as rx
from resolvex_ops.core.files import replacing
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


def write_run(folder, *names, **options):
    with OutputFolder(folder, ["summary.json", *names], **options).staging() as draft:
        write_summary(draft / "summary.json", {})
        for name in names:
            (draft / name).write_text(f"our {name}")


def test_force_replaces_a_whole_run_and_spares_other_files(tmp_path):
    (tmp_path / "image.sgy").write_text("mine")
    write_run(tmp_path, "a", "b")
    with pytest.raises(rx.InputError, match=r"already holds a, summary\.json; pass --force"):
        write_run(tmp_path, "a")
    write_run(tmp_path, "a", "c", force=True)
    assert set(contents(tmp_path)) == {"summary.json", "a", "c", "image.sgy"}


def test_a_file_that_the_user_changed_is_kept(tmp_path):
    write_run(tmp_path, "a", "b")
    (tmp_path / "b").write_text("my b")
    with pytest.warns(rx.ResolvexWarning, match="b is no part of this run"):
        write_run(tmp_path, "a", force=True)
    assert contents(tmp_path)["b"] == "my b"


def test_one_more_file_for_a_run_removes_nothing(tmp_path):
    write_run(tmp_path, "a", "b")
    with OutputFolder(tmp_path, ["a"], force=True).staging() as draft:
        (draft / "a").write_text("drawn again")
    assert set(contents(tmp_path)) == {"summary.json", "a", "b"}


@pytest.mark.parametrize("run", ["migration-1", "tomography-1"])
def test_a_run_without_a_list_of_files_is_replaced_too(tmp_path, run):
    shutil.copytree(Path(__file__).parents[1] / "fixtures" / run, tmp_path / run)
    write_run(tmp_path / run, "model.nc", "report.png", force=True)
    assert set(contents(tmp_path / run)) == {"summary.json", "model.nc", "report.png"}


def test_no_input_is_replaced_or_removed(tmp_path):
    out = tmp_path / "out"
    write_run(out, "a", "b")
    (tmp_path / "link").symlink_to(out / "a")
    for spelling in (out / "a", out / ".." / "out" / "a", tmp_path / "link"):
        with pytest.raises(rx.InputError, match="a is an input"):
            OutputFolder(out, ["a"], force=True, inputs=[spelling])
    write_run(out, "a", force=True, inputs=[out / "b"])
    assert contents(out)["b"] == "our b"


def test_the_draft_has_the_rights_of_any_new_folder(tmp_path):
    (tmp_path / "plain").mkdir()
    with OutputFolder(tmp_path / "out", []).staging() as draft:
        assert draft.stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_a_full_disk_names_the_file(tmp_path):
    output = OutputFolder(tmp_path / "out", ["a"])
    with pytest.raises(OSError) as caught, output.staging() as draft, replacing(draft / "a"):
        raise OSError(errno.ENOSPC, "No space left on device")
    assert (caught.value.errno, caught.value.filename) == (errno.ENOSPC, str(output.path / "a"))
    assert contents(tmp_path) == {}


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
