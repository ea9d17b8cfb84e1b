"""Between instants and the clocks of a time zone, in microseconds.

The rules come from `zoneinfo`. Arrow's own stop at the last change that the system's files list, in 2037 or earlier.
"""

import datetime as dt
import functools
import re
import zoneinfo
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from evograph.algebra.errors import one_of

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
UTC = "UTC"
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_SECOND = 1_000_000
_DAY = 86_400 * _SECOND
# Days since 1970, with a margin to the first and the last that Python has.
_DAYS = -719_159, 2_932_892
_FIXED = re.compile(r"([+-])(\d\d):?(\d\d)")
_NAMES_OF_UTC = ("UTC", "Etc/UTC", "GMT", "Etc/GMT", "+00:00", "-00:00")


@dataclass(frozen=True)
class Readings:
    """The instants at which clocks show some times: the earlier of two, and for a skipped time that of the jump."""

    instants: Ints
    skipped: Flags
    repeated: Flags


def checked(name: object) -> str:
    """The zone's name, in the spelling that Arrow reads."""
    try:
        rules(name)
    except (KeyError, ValueError, TypeError, OSError):
        one_of("time zone", name, sorted(zoneinfo.available_timezones()))
    spelled = _FIXED.sub(r"\1\2:\3", str(name))
    return UTC if spelled in _NAMES_OF_UTC else spelled


def is_known(name: str) -> bool:
    try:
        return bool(rules(name))
    except (KeyError, ValueError, OSError):
        return False


@functools.cache
def rules(name: str) -> dt.tzinfo:
    if fixed := _FIXED.fullmatch(name):
        return dt.timezone(int(f"{fixed[1]}1") * dt.timedelta(hours=int(fixed[2]), minutes=int(fixed[3])))
    return dt.UTC if name == UTC else zoneinfo.ZoneInfo(name)


def fixed_offset(zone: str) -> int | None:
    """None for a zone whose clocks may change."""
    return _offset(zone, 0) if isinstance(rules(zone), dt.timezone) else None


def offsets(zone: str, instants: Ints) -> Ints:
    """How far the zone's clocks are ahead of UTC."""
    if zone == UTC:
        return np.zeros(len(instants), np.int64)
    before, change, after = _around(zone, instants)
    found: Ints = np.where(instants < change, before, after)
    return found


def to_clocks(zone: str, instants: Ints) -> Ints:
    """What the zone's clocks show at these instants."""
    return instants if zone == UTC else instants + offsets(zone, instants)


def to_instants(zone: str, clocks: Ints) -> Ints:
    """When the clocks first show each time. One that they skip is read as if they had not jumped yet."""
    if zone == UTC:
        return clocks
    before, change, after = _around(zone, clocks)
    found: Ints = clocks - np.where(clocks < change + np.maximum(before, after), before, after)
    return found


def jumps(zone: str, first: int, last: int) -> Ints:
    """The changes of the clocks around [first, last], as three rows: offset before, instant, offset after."""
    if fixed_offset(zone) is not None:
        return np.empty((3, 0), np.int64)
    found = _around(zone, np.arange(first, last + 2 * _DAY, 2 * _DAY))
    return np.unique(found[:, found[0] != found[2]], axis=1)


def readings(zone: str, clocks: Ints) -> Readings:
    before, change, after = _around(zone, clocks)
    is_early, is_late = clocks - before < change, clocks - after >= change
    instants = np.where(is_early, clocks - before, np.where(is_late, clocks - after, change))
    return Readings(instants, ~is_early & ~is_late, is_early & is_late & (before != after))


def named_offset(zone: str, clock: int, abbreviation: str) -> int | None:
    """The offset that an abbreviation such as EDT stands for, if the zone uses it when its clocks show that time."""
    shown = (_EPOCH + dt.timedelta(microseconds=clock)).replace(tzinfo=rules(zone))
    fitting = (each for each in (shown, shown.replace(fold=1)) if str(each.tzname()).upper() == abbreviation.upper())
    return next((_micros(each.utcoffset()) for each in fitting), None)


def _around(zone: str, times: Ints) -> Ints:
    days, rows = np.unique(np.clip(times // _DAY, *_DAYS), return_inverse=True)
    table = np.array([_around_day(zone, day) for day in days.tolist()], np.int64).reshape(-1, 3)
    return table[rows].T


@functools.lru_cache(maxsize=1 << 16)
def _around_day(zone: str, day: int) -> tuple[int, int, int]:
    """The offset before the change within a day of this one, its instant, and the offset after. No zone has two."""
    low, high = (day - 1) * _DAY // _SECOND, (day + 2) * _DAY // _SECOND
    before, after = _offset(zone, low), _offset(zone, high)
    while before != after and high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if _offset(zone, middle) == before else (low, middle)
    return before, high * _SECOND, after


def _offset(zone: str, second: int) -> int:
    return _micros((_EPOCH + dt.timedelta(seconds=second)).astimezone(rules(zone)).utcoffset())


def _micros(offset: dt.timedelta | None) -> int:
    return (offset or dt.timedelta()) // dt.timedelta(microseconds=1)
