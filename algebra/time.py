"""Ticks: how instants map to the integers that every operator works on.

Tick 0 holds 1970-01-01T00:00Z. Instants are microseconds since then. Ticks that are finer than a day are the same
instants in every zone; a graph's zone says only what its clocks show at them.
"""

import datetime as dt
import re
from typing import Any, cast

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from evograph.algebra import limits, zones
from evograph.algebra.errors import DataError, QueryError
from evograph.algebra.zones import UTC

Ints = NDArray[np.int64]
# A unit, a multiple of one such as "20 seconds", or None for plain integers.
Resolution = str | None

DAY = 86_400_000_000
MICROS = {
    "millisecond": 1_000,
    "second": 1_000_000,
    "minute": 60_000_000,
    "hour": 3_600_000_000,
    "day": DAY,
    "week": 7 * DAY,
}
MONTHS = {"month": 1, "year": 12}
UNITS = (*MICROS, *MONTHS)
# Python's dates begin with the year 1, and end before the year 10000.
FIRST_MICROS, LAST_MICROS = -719_162 * DAY, 2_932_897 * DAY
_FIRST_MONDAY = -3 * DAY
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_PARTIAL_DATE = re.compile(r"(\d{4})(?:-(\d{1,2}))?")


def micros_in(unit: str) -> int:
    """The length of a unit or a resolution. A month counts as 31 days."""
    count, _, plural = unit.rpartition(" ")
    return MONTHS[unit] * 31 * DAY if unit in MONTHS else int(count or 1) * MICROS[plural.removesuffix("s")]


def has_clock(resolution: Resolution) -> bool:
    """Whether ticks are finer than a day, so that the graph has a zone."""
    return resolution is not None and micros_in(resolution) < DAY


def time_type(resolution: Resolution, zone: str = UTC) -> pa.DataType:
    """The type that users see in `valid_from` and `valid_to`."""
    if resolution is None:
        return pa.int64()
    return pa.timestamp("us", zone) if has_clock(resolution) else pa.date32()


def floor_ticks(micros: Ints, unit: str) -> Ints:
    if unit in MONTHS:
        months = (micros // DAY).astype("datetime64[D]").astype("datetime64[M]")
        return months.astype(np.int64) // MONTHS[unit]
    return (micros - _FIRST_MONDAY if unit == "week" else micros) // micros_in(unit)


def ceil_ticks(micros: Ints, unit: str) -> Ints:
    return floor_ticks(micros - 1, unit) + 1


def tick_micros(ticks: Ints, unit: str) -> Ints:
    """The instant at which each tick begins."""
    if unit in MONTHS:
        days = (ticks * MONTHS[unit]).astype("datetime64[M]").astype("datetime64[D]")
        return days.astype(np.int64) * DAY
    return ticks * micros_in(unit) + (_FIRST_MONDAY if unit == "week" else 0)


def add_months(micros: Ints, months: Ints | int) -> Ints:
    """The same time on the same day of another month, or on the last day that it has."""
    month = floor_ticks(micros, "month")
    day, within_day = np.divmod(micros - tick_micros(month, "month"), DAY)
    starts, ends = tick_micros(month + months, "month"), tick_micros(month + months + 1, "month")
    result: Ints = np.minimum(starts + day * DAY, ends - DAY) + within_day
    return result


def to_times(ticks: Ints, resolution: Resolution, zone: str = UTC) -> pa.Array:
    if resolution is None:
        return _typed(ticks, pa.int64())
    if len(ticks) and max(-int(ticks.min()), int(ticks.max())) > _most_ticks(resolution):
        raise DataError("A period ends beyond the dates that can be stored; use a shorter window.")
    micros = tick_micros(ticks, resolution)
    if time_type(resolution) == pa.date32():
        return _typed((micros // DAY).astype(np.int32), pa.date32())
    return _typed(micros, time_type(resolution, zone))


def _typed(counts: NDArray[Any], type_: pa.DataType) -> pa.Array:
    return pa.Array.from_buffers(type_, len(counts), [None, pa.py_buffer(np.ascontiguousarray(counts))])


def _most_ticks(unit: str) -> int:
    return 2**62 // micros_in(unit)


def python_ticks(unit: str) -> tuple[int, int]:
    """The first and the last tick whose start Python can hold."""
    return int(ceil_ticks(np.array([FIRST_MICROS]), unit)[0]), int(floor_ticks(np.array([LAST_MICROS - 1]), unit)[0])


def show_tick(tick: int, resolution: Resolution, zone: str = UTC) -> str:
    if resolution is None:
        return str(tick)
    clock = zones.to_clocks(zone, tick_micros(np.array([tick]), resolution))
    return str(np.datetime_as_string(np.datetime64(int(clock[0]), "us"), unit="auto"))


def parse_time(value: object) -> dt.datetime:
    """A date, a datetime or ISO text as a datetime, which has a zone only if the value names one."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if type(value).__name__ == "Period":
        value = cast(Any, value).start_time
    if isinstance(value, str):
        text = value.strip()
        try:
            if partial := _PARTIAL_DATE.fullmatch(text):
                value = dt.datetime(int(partial[1]), int(partial[2] or 1), 1)
            else:
                value = dt.datetime.fromisoformat(text)
        except ValueError:
            raise QueryError(f"{text!r} is not an ISO date such as '2010', '2010-05' or '2010-05-16 09:30'.") from None
    if isinstance(value, dt.datetime) and value == value:  # pandas' NaT differs from itself
        return value
    if isinstance(value, dt.date) and not isinstance(value, dt.datetime):
        return dt.datetime(value.year, value.month, value.day)
    raise QueryError(f"This graph's times are dates: give a date or ISO text such as '2010-05', not {value!r}.")


def parse_instant(value: object) -> dt.datetime:
    """As `parse_time`, where no zone means UTC."""
    parsed = parse_time(value)
    return parsed if parsed.tzinfo else parsed.replace(tzinfo=dt.UTC)


def instant_micros(value: object, zone: str = UTC) -> int:
    """A time that names no zone is on the clocks of `zone`."""
    micros = (parse_instant(value) - _EPOCH) // dt.timedelta(microseconds=1)
    return micros if parse_time(value).tzinfo else int(zones.to_instants(zone, np.array([micros]))[0])


def to_tick(value: Any, resolution: Resolution, zone: str = UTC) -> int:
    """The tick that holds a time which the user gave."""
    if resolution is not None:
        return int(floor_ticks(np.array([instant_micros(value, zone)]), resolution)[0])
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise QueryError(
            f"This graph's times are plain integers, so {value!r} is not a time. "
            "Give an integer, or load the graph with a resolution."
        )
    return max(-2 * limits.TICK, min(2 * limits.TICK, int(value)))
