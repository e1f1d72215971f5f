import subprocess
import sys

import pytest

import resolvex_ops as rx
from resolvex_ops.cli import info, main, migrate
from resolvex_ops.core.errors import warn


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "resolvex_ops.cli", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "info" in done.stdout
    assert "argparse" in imported
    assert not imported & {"pylops", "numba", "matplotlib", "scipy"}


def test_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out.startswith("resolvex 0.")


@pytest.mark.parametrize("argv", [[], ["nonsense"], ["info"], ["info", "a", "--nonsense"]])
def test_a_bad_command_line_is_one_line(capsys, argv):
    assert main(argv) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ")
    assert "--help" in line


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        (rx.InputError("two\nlines"), 2, "error: two lines\n"),
        (PermissionError(13, "Permission denied", "a"), 2, "error: a: Permission denied\n"),
        (KeyboardInterrupt(), 130, "interrupted\n"),
    ],
)
def test_faults_have_no_traceback(monkeypatch, capsys, fault, status, message):
    def run(arguments):
        raise fault

    monkeypatch.setattr(info, "run", run)
    assert main(["info", "a"]) == status
    assert capsys.readouterr() == ("", message)


def test_a_bug_keeps_its_traceback(monkeypatch):
    monkeypatch.setattr(info, "run", lambda arguments: int("bug"))
    with pytest.raises(ValueError, match="bug"):
        main(["info", "a"])


def test_a_warning_is_one_line(monkeypatch, capsys):
    monkeypatch.setattr(info, "run", lambda arguments: warn("mind\nthis"))
    assert main(["info", "a"]) == 0
    assert capsys.readouterr().err == "warning: mind this\n"


@pytest.mark.parametrize(
    ("advice", "shown"),
    [
        ("pass zero_offset=True (--zero-offset)", "pass --zero-offset"),
        ("make cell (--cell) larger", "make --cell larger"),
        ("give velocity_grid (--velocity-cell, and more)", "give --velocity-cell, and more"),
        ("mute_velocity is given.", "--mute-velocity is given."),
        ("pass mute=False, niter=30 or cell=.", "pass --no-mute, --niter 30 or --cell."),
        ('try offsets=(0, 1.5), wavelet="zero-phase"', "try --offsets 0,1.5, --wavelet zero-phase"),
        ("the depth is 0; use more machines (--mpi), or store=False", None),
        ("a/zero_offset and zero_offset.sgy hold 'cell=3'", None),
    ],
)
def test_advice_names_flags_and_not_keywords(monkeypatch, capsys, advice, shown):
    def run(arguments):
        warn(advice)
        raise rx.InputError(advice)

    monkeypatch.setattr(migrate, "run", run)
    assert main(["migrate", "a", "--velocity", "1", "-o", "b"]) == 2
    assert capsys.readouterr().err == f"warning: {shown or advice}\nerror: {shown or advice}\n"
