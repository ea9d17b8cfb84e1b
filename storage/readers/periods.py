"""pandas' periods. Stored ones are bare ordinals, which are decoded here so that reading them needs no pandas."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from evograph.algebra import time
from evograph.algebra.time import Ints
from evograph.engines.arrays import Column, numbers, to_arrow

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_MONTH_COUNTS = {"Y": 12, "A": 12, "Q": 3, "M": 1}
# With the names of before pandas 2.2.
_CLOCK_UNITS = {
    **dict.fromkeys(("h", "H"), "hour"),
    **dict.fromkeys(("min", "T"), "minute"),
    **dict.fromkeys(("s", "S"), "second"),
    **dict.fromkeys(("ms", "L"), "millisecond"),
}


@dataclass(frozen=True)
class Length:
    """How long each period is: `count` ticks of the coarsest resolution on whose ticks they all begin."""

    resolution: str
    count: int = 1

    def ends(self, starts: Ints) -> Ints:
        return time.tick_micros(time.floor_ticks(starts, self.resolution) + self.count, self.resolution)


def decoded(ordinals: Column, frequency: str) -> tuple[pa.Array, Length]:
    """When each period begins, as a date or a naive timestamp. Raises a ValueError for an unknown frequency."""
    match = re.fullmatch(r"(\d*)([A-Za-z]+)(?:-(\w+))?", frequency)
    if match is None:
        raise ValueError(frequency)
    ticks, length = _first_ticks(numbers(ordinals, null=0), match[2], match[3])
    micros = to_arrow(time.tick_micros(ticks, length.resolution), numbers(ordinals.is_valid())).view(pa.timestamp("us"))
    starts = micros if match[2] in _CLOCK_UNITS else micros.cast(pa.date32())
    return starts, Length(length.resolution, length.count * int(match[1] or 1))


def _first_ticks(ordinals: Ints, unit: str, anchor: str | None) -> tuple[Ints, Length]:
    if unit in _MONTH_COUNTS:
        # A fiscal year has the number of the calendar year in which it ends.
        early, count = 11 - _MONTHS.index(anchor or "DEC"), _MONTH_COUNTS[unit]
        is_year = count == 12 and not early
        return (ordinals, Length("year")) if is_year else (ordinals * count - early, Length("month", count))
    if unit == "W":
        days = 7 * ordinals + _WEEKDAYS.index(anchor or "SUN") - 9
        is_week = anchor in (None, "SUN")
        return (ordinals - 1, Length("week")) if is_week else (days, Length("day", 7))
    if unit == "B":
        weeks, weekday = np.divmod(ordinals + 3, 5)
        return 7 * weeks + weekday - 3, Length("day")
    if unit != "D" and unit not in _CLOCK_UNITS:
        raise ValueError(unit)
    return ordinals, Length(_CLOCK_UNITS.get(unit, "day"))
