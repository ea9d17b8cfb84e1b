"""The limits of this process's control groups, which psutil does not report."""

import functools
import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_MEMBERSHIP, _MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


class _Names(NamedTuple):
    limit: str
    usage: str
    # In memory.stat: cached files, which count as used, and which the kernel drops before it would kill.
    cache: tuple[str, ...]


# By a hierarchy's controller. That of version 2 names none.
_VERSIONS = {
    "": _Names("memory.max", "memory.current", ("active_file", "inactive_file")),
    "memory": _Names("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
}
_QUOTA_FILES = {"": ("cpu.max",), "cpu": ("cpu.cfs_quota_us", "cpu.cfs_period_us")}


def memory() -> float:
    """The least limit of the process's own group or one above it."""
    return min((limit for limit, _, _ in _memory_limits()), default=math.inf)


def room(total: float) -> float:
    """The least that is left in those groups. Limits beyond `total` bind nothing."""
    least = math.inf
    for limit, folder, names in _memory_limits():
        with suppress(OSError, ValueError):
            if limit < total:
                counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                cache = sum(int(counts.get(name, 0)) for name in names.cache)
                least = min(least, limit - int((folder / names.usage).read_text()) + cache)
    return max(0.0, least)


def cores() -> float:
    """The least quota of those groups: the time that they may run, over the period in which they may."""
    least = math.inf
    for controller, files in _QUOTA_FILES.items():
        for folder in _folders(controller):
            # A group without a quota has no such file, or "max" or -1 in it.
            with suppress(OSError, ValueError):
                quota, period = (int(word) for name in files for word in (folder / name).read_text().split())
                least = min(least, quota / period) if quota > 0 else least
    return least


def _memory_limits() -> Iterator[tuple[int, Path, _Names]]:
    for folder, names in _groups():
        # A group without a limit has "max" in the file.
        with suppress(OSError, ValueError):
            yield int((folder / names.limit).read_text()), folder, names


@functools.cache
def _groups() -> list[tuple[Path, _Names]]:
    found = [(folder, names) for controller, names in _VERSIONS.items() for folder in _folders(controller)]
    return [(folder, names) for folder, names in found if (folder / names.limit).exists()]


def _folders(controller: str) -> list[Path]:
    """Of the process's group and those above it. A container may see its own as the root, whatever path it is told."""
    found = []
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                own = PurePosixPath(path.lstrip("/"))
                found += [_MOUNT / controllers / each for each in (own, *own.parents)]
    return found
