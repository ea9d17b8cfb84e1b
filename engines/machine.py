"""What this machine offers: cores and memory, as far as its container or its job allows."""

import contextlib
import ctypes
import functools
import math
import os
import re

import psutil
import pyarrow as pa

from evograph.algebra.errors import QueryError
from evograph.engines import cgroups

# The rest is for Python, its libraries, and what a step allocates before it can be stopped.
USABLE_SHARE = 0.8
_SIZE = re.compile(r"\s*(\d+(?:\.\d+)?)\s*(?:([kmgt])(i?)b?|b)?\s*", re.IGNORECASE)


@functools.cache
def _allotted_cores() -> int:
    stated = os.environ.get("SLURM_CPUS_ON_NODE", "")
    in_job = int(stated) if stated.isdecimal() else math.inf
    return max(1, math.ceil(min(os.cpu_count() or 1, cgroups.cores(), in_job)))


def cores() -> int:
    """Those that the process is bound to, within its container's quota and its Slurm job's."""
    bound = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else math.inf
    return int(min(_allotted_cores(), bound))


@functools.cache
def total_memory() -> int:
    """The machine's, or less where its container or its Slurm job has a limit."""
    in_job = min(_slurm_bytes("SLURM_MEM_PER_NODE"), _slurm_bytes("SLURM_MEM_PER_CPU") * _allotted_cores())
    return int(min(psutil.virtual_memory().total, cgroups.memory(), in_job))


def _slurm_bytes(variable: str) -> float:
    """Slurm counts in mebibytes unless it gives a unit, and 0 means all that the node has."""
    match = _SIZE.fullmatch(os.environ.get(variable, ""))
    if match is None or not float(match[1]):
        return math.inf
    return float(match[1]) * (1 << 10 * (1 + "kmgt".index((match[2] or "m").lower())))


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
