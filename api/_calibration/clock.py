"""Timing on a machine that may be shared."""

import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import psutil

T = TypeVar("T")
_DISTURBED = 0.1
# The system counts stolen time in hundredths of a second.
_RESOLUTION = 0.01


class Timing(NamedTuple):
    seconds: float
    # For how long a virtual machine's host kept its cores from running, summed over them.
    stolen: float

    @property
    def disturbed(self) -> bool:
        return self.stolen > _RESOLUTION / 2 + _DISTURBED * self.seconds


def timed(action: Callable[[], T]) -> tuple[Timing, T]:
    before, started = _stolen(), time.perf_counter()
    result = action()
    return Timing(time.perf_counter() - started, round(_stolen() - before, 2)), result


def _stolen() -> float:
    return float(getattr(psutil.cpu_times(), "steal", 0.0))
