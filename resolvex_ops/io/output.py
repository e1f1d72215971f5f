"""The folder that a command writes, and the text files in it."""

import csv
import json
import math
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError
from ..core.files import replacing

FORMAT_VERSION = 1


class OutputFolder:
    """A command's ``-o`` folder. Making one checks the target and writes nothing.

    Make it before the work starts, and write through :meth:`staging` when the work is done::

        output = OutputFolder(path, ["model.nc", "summary.json"], force=False)
        with output.staging() as draft:
            write_summary(draft / "summary.json", summary)

    Parameters
    ----------
    path : path
        The folder, which need not exist.
    names : iterable of str
        Every file that the command may write. An earlier run's file that is named here and not
        written again is removed, so that the folder never mixes two runs. Other files are left.
    force : bool
        Whether files of these names may be replaced.
    """

    def __init__(
        self, path: str | os.PathLike[str], names: Iterable[str], *, force: bool = False
    ) -> None:
        self.path = Path(path)
        self._names = tuple(names)
        self._force = force
        self._check(self._names)

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """Give a hidden folder to write to. Its files move into place if the block succeeds."""
        created = [folder for folder in (self.path, *self.path.parents) if not folder.exists()]
        self.path.mkdir(parents=True, exist_ok=True)
        # Inside the target, which may be a mount point: a rename cannot cross file systems.
        draft = Path(tempfile.mkdtemp(prefix=".", suffix=".part", dir=self.path))
        try:
            yield draft
            self._publish(draft)
            created.clear()
        finally:
            shutil.rmtree(draft, ignore_errors=True)
            with suppress(OSError):
                for folder in created:
                    folder.rmdir()

    def _publish(self, draft: Path) -> None:
        written = sorted(file.name for file in draft.iterdir())
        # Another run may have finished in this folder since the first check.
        self._check({*written, *self._names})
        for name in written:
            with (draft / name).open("rb+") as file:
                os.fsync(file.fileno())
        for name in written:
            (draft / name).replace(self.path / name)
        for name in set(self._names) - set(written):
            (self.path / name).unlink(missing_ok=True)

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
            if (self.path / name).is_dir():
                raise InputError(f"{self.path / name} is a folder; move it, or write elsewhere")
        if taken and not self._force:
            raise InputError(
                f"{self.path} already holds {', '.join(taken)}; "
                "pass --force to overwrite, or choose another output folder"
            )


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
