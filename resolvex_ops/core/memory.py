"""How much memory a step may take."""

from pathlib import Path

import psutil

from .errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> int:
    """Free memory, within the container's limit where there is one."""
    free = psutil.virtual_memory().available
    for path in _CONTAINER_LIMITS:
        try:
            limit = int(Path(path).read_text())
        except (OSError, ValueError):
            continue
        free = min(free, limit - psutil.Process().memory_info().rss)
    return max(free, 0)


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
