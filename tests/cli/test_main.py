import subprocess
import sys

import pytest

import resolvex_ops as rx
from resolvex_ops.cli import info, main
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
