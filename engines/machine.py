"""What this machine offers: cores and memory, as far as its container or its job allows."""

import contextlib
import ctypes
import functools
import os
import re

import psutil
import pyarrow as pa

from evograph.algebra.errors import QueryError
from evograph.engines import cgroups, forking

# The rest is for Python, its libraries, and what a step allocates before it can be stopped.
USABLE_SHARE = 0.8
# DuckDB's default limit is this share of the memory that it finds.
_DUCKDB_SHARE = 0.8
_SETTINGS = "SELECT current_setting('memory_limit'), current_setting('threads')"
_SIZE = re.compile(r"\s*(\d+(?:\.\d+)?)\s*(?:([kmgt])(i?)b?|b)?\s*", re.IGNORECASE)


@functools.cache
def _allotted() -> tuple[int, int]:
    """Bytes and cores, as DuckDB finds them: it reads a container's limits and a Slurm job's."""
    import duckdb

    with forking.NO_FORK, duckdb.connect() as connection:
        [(memory, threads)] = connection.sql(_SETTINGS).fetchall()
    return int(parse_memory(memory) / _DUCKDB_SHARE), int(threads)


def cores() -> int:
    """DuckDB knows of a quota, but not which cores the process is bound to."""
    return min(_allotted()[1], len(os.sched_getaffinity(0))) if hasattr(os, "sched_getaffinity") else _allotted()[1]


def total_memory() -> int:
    return _allotted()[0]


def free_memory() -> float:
    """What this process can still take: of the machine, of what it was allotted, and of its control groups."""
    machine = psutil.virtual_memory()
    allotted = total_memory() - psutil.Process().memory_info().rss
    return max(0.0, float(min(machine.available, allotted, cgroups.room(machine.total))))


def default_memory() -> int:
    return int(total_memory() * USABLE_SHARE)


def release_free_memory() -> None:
    """Hand freed memory back to the system, where the allocator can."""
    pa.default_memory_pool().release_unused()
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)


def parse_memory(value: object) -> int:
    """Bytes, from a number or from text such as '2GB' or '512MiB'."""
    match = _SIZE.fullmatch(str(value))
    if match is None or not float(match[1]):
        raise QueryError(f"memory is a number of bytes or text such as '2GB', not {value!r}.")
    power = "kmgt".index(match[2].lower()) + 1 if match[2] else 0
    return int(float(match[1]) * (1024 if match[3] else 1000) ** power)


def show_bytes(amount: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if amount < 1000:
            return f"{amount:.3g} {unit}"
        amount /= 1000
    return f"{amount:,.1f} TB"
