"""Write files so that a crash leaves the earlier ones whole, and no input is lost."""

import errno
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError


@contextmanager
def replacing(target: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a path beside ``target`` to write to. It becomes ``target`` if the block succeeds."""
    _require_room(final := Path(target))
    draft = final.with_name(f".{final.stem}.{uuid.uuid4().hex[:8]}.part{final.suffix}")
    try:
        with reported_as(final, draft):
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            draft.replace(final)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def reported_as(final: Path, draft: Path) -> Iterator[None]:
    """Make a failure to write ``draft`` name ``final``. A full disk itself names no path."""
    try:
        yield
    except OSError as error:
        failed = Path(str(error.filename or draft))
        if not failed.is_relative_to(draft):
            raise
        place = final / failed.relative_to(draft)
        raise OSError(error.errno or errno.EIO, error.strerror or str(error), str(place)) from error


def is_among(path: Path, files: Iterable[str | os.PathLike[str]]) -> bool:
    """Whether ``path`` is one of these files, under any spelling or through a link."""
    return path.exists() and any(Path(file).exists() and path.samefile(file) for file in files)


def refuse_input(target: str | os.PathLike[str], inputs: Iterable[str | os.PathLike[str]]) -> None:
    """Refuse to write over a file that was read."""
    if is_among(Path(target), inputs):
        raise InputError(
            f"{os.fspath(target)} is an input, which is never overwritten; "
            "write elsewhere, or move it"
        )


def require_free(target: Path, force: bool, inputs: Iterable[str | os.PathLike[str]]) -> None:
    """Check, before the work starts, that a command may write this one file."""
    refuse_input(target, inputs)
    _require_room(target)
    if os.path.lexists(target) and not force:
        raise InputError(f"{target} exists; pass --force to overwrite, or choose another name")


def _require_room(path: Path) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "No such folder", str(path.parent))
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, "Is a folder; name a file", str(path))
