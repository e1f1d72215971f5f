"""How much memory a step may take."""

import psutil

from . import cgroups
from .errors import InputError

# What `ulimit -v` and `ulimit -d` set, and the size that each bounds. Not every system has them.
_PROCESS_LIMITS = {"RLIMIT_AS": "vms", "RLIMIT_DATA": "data"}


def available_bytes() -> int:
    """Free memory, within the limits of the process and of its container or batch job."""
    free, process = cgroups.memory_left(psutil.virtual_memory().available), psutil.Process()
    for name, size in _PROCESS_LIMITS.items():
        if hasattr(psutil, name):
            limit = process.rlimit(getattr(psutil, name))[0]
            if limit != psutil.RLIM_INFINITY:
                free = min(free, limit - getattr(process.memory_info(), size))
    return int(max(free, 0))


def fits(size: float) -> bool:
    """Whether ``size`` more bytes leave room for the rest of the program."""
    return size <= 0.7 * available_bytes()


def require_memory(size: float, what: str, alternative: str) -> None:
    """Refuse, before anything is allocated, a step that would outgrow memory."""
    if not fits(size):
        free = in_words(available_bytes())
        raise InputError(f"{what} needs {in_words(size)}, and {free} is free; {alternative}")


def in_words(size: float) -> str:
    """A number of bytes, such as ``1.5 GB``."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"
