"""Between instants and the clocks of a time zone, in microseconds.

The rules come from `zoneinfo`. Arrow's own stop at the last change that the system's files list, in 2037 or earlier.
"""

import datetime as dt
import functools
import re
import zoneinfo
from dataclasses import dataclass

import numpy as np

from evograph.algebra import time
from evograph.algebra.errors import one_of
from evograph.algebra.time import Ints
from evograph.engines.arrays import Flags

UTC = "UTC"
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_SECOND = 1_000_000
_DAYS = time.FIRST_MICROS // time.DAY + 3, time.LAST_MICROS // time.DAY - 5


@dataclass(frozen=True)
class Readings:
    """The instants at which clocks show some times: the earlier of two, and for a skipped time that of the jump."""

    instants: Ints
    skipped: Flags
    repeated: Flags


def checked(name: object) -> str:
    try:
        _rules(name)
    except (KeyError, ValueError, TypeError, OSError):
        one_of("time zone", name, sorted(zoneinfo.available_timezones()))
    return str(name)


def is_known(name: str) -> bool:
    try:
        return bool(_rules(name))
    except (KeyError, ValueError, OSError):
        return False


@functools.cache
def _rules(name: str) -> dt.tzinfo:
    if fixed := re.fullmatch(r"([+-])(\d\d):?(\d\d)", name):
        return dt.timezone(int(f"{fixed[1]}1") * dt.timedelta(hours=int(fixed[2]), minutes=int(fixed[3])))
    return dt.UTC if name == UTC else zoneinfo.ZoneInfo(name)


def offsets(zone: str, instants: Ints) -> Ints:
    """How far the zone's clocks are ahead of UTC."""
    if zone == UTC:
        return np.zeros(len(instants), np.int64)
    before, change, after = _around(zone, instants)
    found: Ints = np.where(instants < change, before, after)
    return found


def readings(zone: str, clocks: Ints) -> Readings:
    before, change, after = _around(zone, clocks)
    is_early, is_late = clocks - before < change, clocks - after >= change
    instants = np.where(is_early, clocks - before, np.where(is_late, clocks - after, change))
    return Readings(instants, ~is_early & ~is_late, is_early & is_late & (before != after))


def named_offset(zone: str, clock: int, abbreviation: str) -> int | None:
    """The offset that an abbreviation such as EDT stands for, if the zone uses it when its clocks show that time."""
    shown = (_EPOCH + dt.timedelta(microseconds=clock)).replace(tzinfo=_rules(zone))
    fitting = (each for each in (shown, shown.replace(fold=1)) if str(each.tzname()).upper() == abbreviation.upper())
    return next((_micros(each.utcoffset()) for each in fitting), None)


def _around(zone: str, times: Ints) -> Ints:
    days, rows = np.unique(np.clip(times // time.DAY, *_DAYS), return_inverse=True)
    table = np.array([_around_day(zone, day) for day in days.tolist()], np.int64).reshape(-1, 3)
    return table[rows].T


@functools.lru_cache(maxsize=1 << 16)
def _around_day(zone: str, day: int) -> tuple[int, int, int]:
    """The offset before the change within a day of this one, its instant, and the offset after. No zone has two."""
    low, high = (day - 1) * time.DAY // _SECOND, (day + 2) * time.DAY // _SECOND
    before, after = _offset(zone, low), _offset(zone, high)
    while before != after and high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if _offset(zone, middle) == before else (low, middle)
    return before, high * _SECOND, after


def _offset(zone: str, second: int) -> int:
    return _micros((_EPOCH + dt.timedelta(seconds=second)).astimezone(_rules(zone)).utcoffset())


def _micros(offset: dt.timedelta | None) -> int:
    return (offset or dt.timedelta()) // dt.timedelta(microseconds=1)
