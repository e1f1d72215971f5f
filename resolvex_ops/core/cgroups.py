"""The limits that a container or a batch system sets through Linux's control groups."""

import functools
import math
from contextlib import suppress
from pathlib import Path, PurePosixPath

_MEMBERSHIP, _MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# Version 2's names, then version 1's: the limit, the use, and the prefix in memory.stat.
_MEMORY = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def memory_left(free: float) -> float:
    """The machine's ``free`` bytes, or those left under a tighter limit.

    Cached files count as free, as they give way.
    """
    for limit, use, prefix in _memory_limits(_groups(_MEMBERSHIP, _MOUNT, "memory")):
        with suppress(OSError, ValueError):
            room = limit - int(use.read_text())
            if room < free:
                stat = dict(map(str.split, use.with_name("memory.stat").read_text().splitlines()))
                cached = (stat.get(f"{prefix}{age}_file", 0) for age in ("active", "inactive"))
                free = min(free, room + sum(map(int, cached)))
    return free


@functools.cache
def _memory_limits(groups: tuple[Path, ...]) -> list[tuple[int, Path, str]]:
    """Read once, as even the smallest operator asks how much is free."""
    limits = []
    for group in groups:
        for limit, use, prefix in _MEMORY:
            with suppress(OSError, ValueError):  # A group without a limit has no file, or "max".
                limits.append((int((group / limit).read_text()), group / use, prefix))
    return limits


def core_quota() -> float:
    """How many cores' worth of time the tightest limit allows."""
    return _quota(_groups(_MEMBERSHIP, _MOUNT, "cpu"))


@functools.cache
def _quota(groups: tuple[Path, ...]) -> float:
    cores = math.inf
    for group in groups:
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                time, period = map(int, " ".join((group / f).read_text() for f in files).split())
                if time > 0:
                    cores = min(cores, time / period)
    return cores


@functools.cache
def _groups(membership: Path, mount: Path, controller: str) -> tuple[Path, ...]:
    """This process's group and all above it, whose limits bind it too."""
    groups = []
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = PurePosixPath(path.lstrip("/"))
                groups += [mount / controllers / level for level in (own, *own.parents)]
    return tuple(group for group in groups if group.is_dir())
