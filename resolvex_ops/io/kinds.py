"""What a file holds, going by its content."""

import os
from pathlib import Path
from typing import Literal

from .picks.text import is_text
from .traces.layout import find_layout

Kind = Literal["npy", "netcdf", "text", "traces", "zip", "other"]

_SIGNATURES: dict[bytes, Kind] = {
    b"\x93NUMPY": "npy",
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"CDF\x05": "netcdf",
    b"\x89HDF": "netcdf",
    b"PK\x03\x04": "zip",
}


def file_kind(path: str | os.PathLike[str]) -> Kind:
    """The kind of a file, from its first bytes."""
    with Path(path).open("rb") as file:
        start = file.read(4096)
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            return kind
    if is_text(start):
        return "text"
    return "traces" if find_layout(path) else "other"
