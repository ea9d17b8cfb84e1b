"""Timing on a machine that may be shared."""

import os
import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import psutil

T = TypeVar("T")
# The shares of a run's time from which either kind of delay spoils it.
_STOLEN_SHARE, _SYSTEM_SHARE = 0.1, 0.3
# The system counts both in hundredths of a second.
_RESOLUTION = 0.01


class Timing(NamedTuple):
    seconds: float
    # For how long a virtual machine's host kept its cores from running, summed over them.
    stolen: float
    # The process's time in the system's own code. Memory that the host has taken back can make it exceed all the rest.
    system: float

    @property
    def disturbed(self) -> bool:
        is_robbed = self.stolen > _RESOLUTION / 2 + _STOLEN_SHARE * self.seconds
        return is_robbed or self.system > 2 * _RESOLUTION + _SYSTEM_SHARE * self.seconds


def timed(action: Callable[[], T]) -> tuple[Timing, T]:
    stolen, system, started = _stolen(), os.times().system, time.perf_counter()
    result = action()
    seconds = time.perf_counter() - started
    return Timing(seconds, round(_stolen() - stolen, 2), round(os.times().system - system, 2)), result


def _stolen() -> float:
    return float(getattr(psutil.cpu_times(), "steal", 0.0))
