"""Where the command keeps a run's checkpoints until its files are written."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...core.errors import InputError
from .communicator import Communicator


@contextmanager
def checkpoint_in(
    output: Path, world: Communicator, *, resume: bool, force: bool
) -> Iterator[Path]:
    """Give the path of this run's checkpoint, and remove all of them if the block succeeds.

    Runs are numbered, so that one which is refused leaves an earlier one's checkpoint untouched.
    """
    folder = output / "migrate.checkpoint"
    created = [each for each in (folder, *folder.parents) if not each.exists()]
    names = (re.match(r"run(\d+)\.zip", path.name) for path in folder.glob("run*"))
    latest = max(world.gathered(max((int(name[1]) for name in names if name), default=0)))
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
        shutil.rmtree(folder, ignore_errors=True)
