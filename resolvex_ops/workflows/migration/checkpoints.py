"""A run's checkpoints, and where the command keeps them until its files are written.

A run with ``niter`` has one. A run without keeps its trial there, and its last solve beside it.
"""

import glob
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...core.archive import read_archive
from ...core.errors import InputError
from ...solvers.checkpoint import OtherSolve
from .communicator import Communicator

# Each solve's file, with a rank's own and its previous one; or the draft of one, left by a kill.
_OURS = re.compile(
    r"(?P<draft>\.)?run(?P<run>\d+)(?(draft)(\.zip.*)?\.[0-9a-f]{8}\.part\.\w+"
    r"|\.zip(\.final)?(\.rank\d+of\d+(\.previous)?)?)"
)
# The solver's arguments, as the settings of a migration that they come from.
_SETTINGS = {
    "data": "traces, offsets or mute",
    "Op": "velocity, geometry, cells, wavelet or aperture, or smoothing",
    "keep_iterates": "niter",
}


def after_trial(path: Path | None) -> Path | None:
    """The checkpoint of the solve that follows a trial."""
    return path and path.with_name(f"{path.name}.final")


def saved_niter(path: Path, world: Communicator) -> int | None:
    """The number of steps that the run of a checkpoint was given, if there is one and it was."""
    own = sorted(path.parent.glob(f"{glob.escape(path.name)}.rank{world.rank}of*"))
    file = next((each for each in (path, *own) if each.exists()), None)
    kept = read_archive(file, "checkpoint")["settings"]["keep_iterates"] if file else None
    return max(world.gathered(max(kept, default=0) if isinstance(kept, list) else 0)) or None


def refusal(error: OtherSolve) -> InputError:
    """Why a checkpoint is not this run's, in the words of a migration."""
    # The weights, and so all else, differ between a run with niter and one without.
    names = ["keep_iterates"] if "keep_iterates" in error.differing else error.differing
    other = [_SETTINGS[name] for name in names if name in _SETTINGS] or ["settings"]
    return InputError(
        f"{error.path} is the checkpoint of a run with other {'; or other '.join(other)}; "
        "restore those settings, or start anew (--force without --resume)"
    )


@contextmanager
def checkpoint_in(
    output: Path, world: Communicator, *, resume: bool, force: bool
) -> Iterator[Path]:
    """Give the path of this run's checkpoint, and remove all of them if the block succeeds.

    Runs are numbered, so that one which is refused leaves an earlier one's checkpoint untouched.
    """
    folder = output / "migrate.checkpoint"
    created = [each for each in (folder, *folder.parents) if not each.exists()]
    runs = [int(name["run"]) for name in _ours(folder) if not name["draft"]]
    latest = max(world.gathered(max(runs, default=0)))
    if latest and not (resume or force):
        raise InputError(
            f"{output} holds the checkpoint of an unfinished run; "
            "pass --resume to go on from it, or --force to start anew"
        )
    try:
        yield folder / f"run{latest if latest and resume else latest + 1}.zip"
    except BaseException:
        for each in created:
            with suppress(OSError):
                each.rmdir()
        raise
    if not world.rank:
        with suppress(OSError):  # The folder stays if the user keeps anything in it.
            for name in _ours(folder):
                (folder / name[0]).unlink()
            folder.rmdir()


def _ours(folder: Path) -> list[re.Match[str]]:
    names = (_OURS.fullmatch(path.name) for path in folder.glob("*") if path.is_file())
    return [name for name in names if name]
