"""The memory that is left in this process's control groups, which neither DuckDB nor psutil reports."""

import functools
import math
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


def room(total: float) -> float:
    """The least that is left in the process's own group or one above it. Limits beyond `total` bind nothing."""
    least = math.inf
    for folder, names in _groups():
        # A group without a limit has no such file, or "max" in it.
        with suppress(OSError, ValueError):
            if (limit := int((folder / names.limit).read_text())) < total:
                counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                cache = sum(int(counts.get(name, 0)) for name in names.cache)
                least = min(least, limit - int((folder / names.usage).read_text()) + cache)
    return max(0.0, least)


@functools.cache
def _groups() -> list[tuple[Path, _Names]]:
    """A container may see its own group as the root, whatever path it is told."""
    found = []
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            own = PurePosixPath(path.lstrip("/"))
            for name in _VERSIONS.keys() & controllers.split(","):
                found += [(_MOUNT / controllers / each, _VERSIONS[name]) for each in (own, *own.parents)]
    return [(folder, names) for folder, names in found if (folder / names.limit).exists()]
