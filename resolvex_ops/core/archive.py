"""The saved-file format: a ZIP of ``.npy`` arrays and one JSON header, with no pickle.

``header.json`` holds ``format`` ("resolvex"), ``kind``, ``format_version`` and ``content``. The
content is plain JSON in which each array is ``{"npy": member}``.
"""

import json
import os
import zipfile
from typing import Any, TypeAlias

import numpy as np

from .errors import InputError
from .files import replacing
from .types import Array

PathLike: TypeAlias = str | os.PathLike[str]

FORMAT_VERSION = 1
_HEADER = "header.json"


def write_archive(
    path: PathLike, kind: str, content: dict[str, Any], *, compress: bool = False
) -> None:
    """Save nested dictionaries, lists, numbers, text and arrays, all or nothing."""
    arrays: dict[str, Array] = {}

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"{type(value).__name__} cannot be saved")
        member = f"{len(arrays)}.npy"
        arrays[member] = value
        return {"npy": member}

    header = {"format": "resolvex", "kind": kind, "format_version": FORMAT_VERSION}
    text = json.dumps(header | {"content": content}, default=set_aside)
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with replacing(path) as draft, zipfile.ZipFile(draft, "w", method, compresslevel=1) as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), text)  # undated, so equal runs give equal files
        for member, array in arrays.items():
            with archive.open(member, "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, array, allow_pickle=False)


def read_archive(path: PathLike, kind: str) -> dict[str, Any]:
    """The content of a file of this kind. Tuples come back as lists."""
    try:
        with zipfile.ZipFile(path) as archive:
            text = archive.read(_HEADER)
            _check(json.loads(text), path, kind)

            def with_arrays(node: dict[str, Any]) -> Any:
                if node.keys() != {"npy"}:
                    return node
                with archive.open(node["npy"]) as stream:
                    return np.lib.format.read_array(stream, allow_pickle=False)

            return json.loads(text, object_hook=with_arrays)["content"]
    except (InputError, FileNotFoundError, PermissionError, IsADirectoryError):
        raise
    except Exception as error:  # damage surfaces as almost any error of zipfile, json or NumPy
        raise InputError(
            f"{path} is cut short, damaged, or not a saved {kind} ({error}); use another copy"
        ) from error


def _check(header: dict[str, Any], path: PathLike, kind: str) -> None:
    if header["format"] != "resolvex":
        raise ValueError("another program wrote it")
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {header['format_version']}, and this resolvex_ops reads "
            f"up to {FORMAT_VERSION}; upgrade it"
        )
    if header["kind"] != kind:
        raise InputError(f"{path} holds a saved {header['kind']}, not a saved {kind}")
