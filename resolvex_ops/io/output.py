"""The folder that a command writes, and the text files in it."""

import csv
import hashlib
import json
import math
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError, warn
from ..core.files import is_among, refuse_input, replacing, reported_as

FORMAT_VERSION = 1
_SUMMARY = "summary.json"
# A summary without a list of files: those that its run may have left, known by their first line.
_UNLISTED = {
    "image.sgy": "RESOLVEX DEPTH IMAGE".encode("cp037"),
    "residuals.csv": b"t,err,predicted,residual,fitted",
}


class OutputFolder:
    """A command's ``-o`` folder. Making one checks the target and writes nothing.

    Make it before the work starts, and write through :meth:`staging` when the work is done::

        output = OutputFolder(path, ["model.nc", "summary.json"], inputs=[picks_path])
        with output.staging() as draft:
            write_summary(draft / "summary.json", summary)

    The folder holds one run. Its ``summary.json`` gains ``files``, the SHA-256 of each of the
    others, by which the next run removes those that it does not write again, and nothing else.
    Where there is no such list, ``force`` gives up every file among ``names``.

    Parameters
    ----------
    path : path
        The folder, which need not exist.
    names : iterable of str
        Every file that the command may write.
    force : bool
        Whether files of these names may be replaced.
    inputs : iterable of paths
        The files that were read. None is ever replaced or removed.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        names: Iterable[str],
        *,
        force: bool = False,
        inputs: Iterable[str | os.PathLike[str]] = (),
    ) -> None:
        self.path = Path(path)
        self._names = tuple(names)
        self._force = force
        self._inputs = tuple(inputs)
        self._check(self._names)

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """Give a hidden folder to write to. Its files move into place if the block succeeds."""
        created = [folder for folder in (self.path, *self.path.parents) if not folder.exists()]
        # Inside the target, which may be a mount point: a rename cannot cross file systems. Not by
        # mkdtemp, whose private rights the files would inherit and keep on Windows.
        draft = self.path / f".{uuid.uuid4().hex[:8]}.part"
        try:
            with reported_as(self.path, draft):
                draft.mkdir(parents=True)
                yield draft
                self._publish(draft)
            created.clear()
        finally:
            shutil.rmtree(draft, ignore_errors=True)
            with suppress(OSError):
                for folder in created:
                    folder.rmdir()

    def _publish(self, draft: Path) -> None:
        written = {file.name for file in draft.iterdir()}
        # Another run may have finished in this folder since the first check.
        self._check({*written, *self._names})
        left_over = {}
        if _SUMMARY in written:
            left_over = _left_over(self.path, written, self._names)
            files = {name: _digest(draft / name) for name in sorted(written - {_SUMMARY})}
            write_summary(draft / _SUMMARY, _summary_in(draft) | {"files": files})
        for name in written:
            with (draft / name).open("rb+") as file:
                os.fsync(file.fileno())
        for name in sorted(written):
            (draft / name).replace(self.path / name)
        for path, is_unchanged in left_over.items():
            if not is_unchanged:
                warn(f"{path} is no part of this run, but was changed since the last, and is kept")
            elif not is_among(path, self._inputs):
                path.unlink()

    def _check(self, names: Iterable[str]) -> None:
        nearest = next(
            folder for folder in (self.path, *self.path.parents) if os.path.lexists(folder)
        )
        if not nearest.is_dir():
            raise InputError(f"{nearest} is not a folder; choose another output folder")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"{nearest} is not writable; choose another output folder")
        taken = sorted(name for name in names if os.path.lexists(self.path / name))
        for name in taken:
            refuse_input(self.path / name, self._inputs)
            if (self.path / name).is_dir():
                raise InputError(f"{self.path / name} is a folder; move it, or write elsewhere")
        if taken and not self._force:
            raise InputError(
                f"{self.path} already holds {', '.join(taken)}; "
                "pass --force to overwrite, or choose another output folder"
            )


def _left_over(folder: Path, written: set[str], names: tuple[str, ...]) -> dict[Path, bool]:
    """The earlier run's files that stay unwritten, and whether each is still as it left them."""
    summary = _summary_in(folder)
    others = [path for path in folder.iterdir() if path.name not in written and path.is_file()]
    if isinstance(listed := summary.get("files"), dict):
        return {path: _digest(path) == listed[path.name] for path in others if path.name in listed}
    return {
        path: True for path in others if path.name in names or (summary and _bears_our_mark(path))
    }


def _summary_in(folder: Path) -> dict[str, Any]:
    """The folder's summary, or nothing if it has none of ours."""
    try:
        summary = json.loads((folder / _SUMMARY).read_bytes())
    except (OSError, ValueError):
        return {}
    return summary if isinstance(summary, dict) and "format_version" in summary else {}


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _bears_our_mark(path: Path) -> bool:
    if path.name not in _UNLISTED:
        return False
    with path.open("rb") as file:
        return _UNLISTED[path.name] in file.read(80)


def write_summary(path: str | os.PathLike[str], summary: Mapping[str, Any]) -> None:
    """Write strict JSON that starts with ``format_version``. NaN and infinity become null."""
    content = _plain({"format_version": FORMAT_VERSION, **summary})
    with replacing(path) as draft:
        draft.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="ascii")


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_csv(path: str | os.PathLike[str], columns: Mapping[str, ArrayLike]) -> None:
    """Write named columns of equal length. Numbers keep every digit, and NaN is an empty cell.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    arrays = [np.asarray(values) for values in columns.values()]
    if any(array.ndim != 1 or array.shape != arrays[0].shape for array in arrays):
        shapes = {name: array.shape for name, array in zip(columns, arrays, strict=True)}
        raise InputError(f"columns must be vectors of one length, but their shapes are {shapes}")
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, columns))
        writer.writerows(zip(*(map(_cell, array) for array in arrays), strict=True))


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if value != value else value
