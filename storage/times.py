"""Reading time columns: first a survey of every value, which settles how to read them, and then the reading."""

import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import limits, time, types
from evograph.algebra.errors import DataError, QueryError, one_of, warn
from evograph.algebra.time import Ints, Resolution
from evograph.engines.arrays import Column, Flags, nulled, numbers, to_arrow, whole
from evograph.storage.dates import parse_dates, parse_iso
from evograph.storage.integers import parse_integers

_NANOS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_NUMBER = r"^[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?$"
_EMPTY = ("", "na", "n/a", "nan", "nat", "null", "none", "\\n")
FIRST_MICROS, LAST_MICROS = time.instant_micros("0001-01-01"), time.instant_micros("9999-12-31") + time.DAY
# What each fact of a survey is before any value is seen. Counts add up, and of examples the first is kept.
_NO_FACTS = {"numbers": 0, "dates": 0, "clocks": 0, "millis": 0, "finer": 0, "repeated_hour": 0}
_NO_EXAMPLES = dict.fromkeys(("day_first", "month_first", "either", "fraction"), "")
_LOOKALIKES = (
    (1500, 2200, "If they are years, give time_format='%Y'."),
    (25_000, 60_000, "If they are a spreadsheet's day numbers, save them as dates."),
    (190_001, 220_012, "If they are months such as 202001, give time_format='%Y%m'."),
    (19_000_101, 22_001_231, "If they are dates such as 20200113, give time_format='%Y%m%d'."),
)


@dataclass(frozen=True)
class Instants:
    """Plain ticks if the graph has no resolution, and otherwise microseconds."""

    values: Ints
    valid: Flags
    empty: Flags


@dataclass(frozen=True)
class TimeReader:
    resolution: Resolution = None
    unit: str = "s"
    format: str | None = None
    zone: str = "UTC"
    # What the survey settles.
    text_is_numbers: bool = True
    day_first: bool = False

    @staticmethod
    def checked(
        resolution: object, unit: object = "s", time_format: str | None = None, zone: str = "UTC"
    ) -> "TimeReader":
        try:
            zoneinfo.ZoneInfo(zone) if zone != "UTC" else None
        except (KeyError, ValueError, TypeError, OSError):
            one_of("time zone", zone, sorted(zoneinfo.available_timezones()))
        if not isinstance(time_format, str | None):
            raise QueryError(f"time_format is a strptime format such as '%d/%m/%Y', not {time_format!r}.")
        return TimeReader(time.check_resolution(resolution), one_of("time_unit", unit, _NANOS), time_format, zone)

    def needs_survey(self, type_: pa.DataType) -> bool:
        kind = types.kind(type_)
        if kind not in ("integer", "float", "decimal", "text", "date", "timestamp", "null"):
            raise DataError(f"Times are numbers, dates or text, not {type_}.")
        plain = kind == "integer" and self.format is None and (self.resolution is not None or self.unit == "s")
        return not plain and (self.resolution is None or self.zone != "UTC" or kind not in types.TEMPORAL)

    def survey(self, column: Column) -> dict[str, Any]:
        facts: dict[str, Any] = {**_NO_FACTS, **_NO_EXAMPLES}
        array = self._prepared(column)
        if types.kind(array.type) == "text" and self.format is None:
            numeric = _numbers_in(array)
            if numeric.null_count == array.null_count:
                array = numeric
            else:
                facts["numbers"] = len(numeric) - numeric.null_count
        if types.kind(array.type) in types.NUMERIC:
            facts["numbers"] = len(array) - array.null_count
            if array.type == types.FLOAT and len(parts := array.filter(pc.not_equal(array, pc.floor(array)))):
                facts["fraction"] = str(parts[0])
            found = replace(self, resolution="second").read(array) if self.unit != "s" else None
        else:
            found = self._survey_dates(array, facts)
        if found is not None:
            micros = found.values[found.valid]
            for name, step in (("clocks", time.DAY), ("millis", 1_000_000), ("finer", 1_000)):
                facts[name] = int(np.count_nonzero(micros % step))
        return facts

    def _survey_dates(self, array: pa.Array, facts: dict[str, Any]) -> Instants:
        reader = replace(self, resolution="second", text_is_numbers=False)
        found = reader._read_dates(array, facts)
        # A time that the zone's clocks skip is a bad date, not a bad number.
        is_date = found.valid if self.zone == "UTC" else replace(reader, zone="UTC").read(array).valid
        if types.kind(array.type) == "text" and self.format is None and parse_iso(array) is None:
            other = replace(reader, day_first=True).read(array)
            kinds = {
                "day_first": other.valid & ~found.valid,
                "month_first": found.valid & ~other.valid,
                "either": found.valid & other.valid & (found.values != other.values),
            }
            facts |= {name: array[int(rows.argmax())].as_py() for name, rows in kinds.items() if rows.any()}
            found = Instants(np.where(found.valid, found.values, other.values), found.valid | other.valid, found.empty)
        facts["dates"] = int((found.valid | is_date).sum())
        return found

    def settled(
        self, surveys: Sequence[dict[str, Any]], column_types: Sequence[pa.DataType], label: str
    ) -> "TimeReader":
        facts = {name: sum(survey[name] for survey in surveys) for name in _NO_FACTS}
        examples = {name: next(filter(None, (survey[name] for survey in surveys)), "") for name in _NO_EXAMPLES}
        has_dates = any(types.kind(type_) in types.TEMPORAL for type_ in column_types)
        text_is_numbers = self.format is None and facts["numbers"] >= facts["dates"]
        if examples["day_first"] and examples["month_first"]:
            raise DataError(
                f"{label} has both day-first dates ({examples['day_first']!r}) and month-first ones "
                f"({examples['month_first']!r}); say which is right with time_format=."
            )
        if examples["either"] and not (examples["day_first"] or examples["month_first"]):
            raise DataError(
                f"{label} has dates such as {examples['either']!r}, which may be day-first or month-first; "
                "say which with time_format=, such as '%d/%m/%Y' or '%m/%d/%Y'."
            )
        resolution = self.resolution
        if resolution is None and (has_dates or not text_is_numbers or self.unit != "s"):
            resolution = "millisecond" if facts["millis"] else "second" if facts["clocks"] else "day"
            if facts["finer"]:
                warn(f"{label}: {facts['finer']:,} time(s) are finer than a millisecond, the finest resolution.")
        if resolution is None and examples["fraction"]:
            raise DataError(
                f"{label} has fractional times such as {examples['fraction']}; "
                "give resolution= to read them as epoch times."
            )
        if facts["repeated_hour"]:
            warn(
                f"{label}: {facts['repeated_hour']:,} time(s) fall in an hour "
                f"that {self.zone} has twice; the earlier was taken."
            )
        return replace(
            self, resolution=resolution, text_is_numbers=text_is_numbers, day_first=bool(examples["day_first"])
        )

    def read(self, column: Column) -> Instants:
        array = self._prepared(column)
        if types.kind(array.type) == "text" and self.text_is_numbers and self.format is None:
            return replace(self._read_numbers(_numbers_in(array)), empty=_nulls(array))
        return self._read_numbers(array) if types.kind(array.type) in types.NUMERIC else self._read_dates(array, {})

    def _prepared(self, column: Column) -> pa.Array:
        """One of int64, float64, text, date and timestamp, with the spellings of 'no value' as NULL."""
        array, kind = whole(column), types.kind(column.type)
        if kind in types.TEMPORAL:
            return array.cast(array.type.value_type) if pa.types.is_dictionary(array.type) else array
        if kind == "integer" and self.format is None and array.type != pa.uint64():
            return array.cast(types.INT)
        if kind in ("float", "decimal") and self.format is None:
            array = array.cast(types.FLOAT)
            return pc.if_else(pc.is_finite(array), array, None)
        array = array.cast(types.TEXT)
        if len(array) and (pc.min(pc.binary_length(array)).as_py() or 0) <= max(map(len, _EMPTY)):
            # Every such spelling begins with a letter or is empty, which most columns rule out at a glance.
            low, high = (bound or "0" for bound in pc.min_max(array).as_py().values())
            if low == "0" or high >= "A":
                array = nulled(array, pc.is_in(pc.utf8_lower(array), pa.array(_EMPTY)))
        return array

    def _read_numbers(self, array: pa.Array) -> Instants:
        empty = _nulls(array)
        values = numbers(array.fill_null(0) if array.null_count else array)
        scale = 1.0 if self.resolution is None else _NANOS[self.unit] / 1000
        low, high = (
            (-limits.TICK, limits.TICK)
            if self.resolution is None
            else (int(FIRST_MICROS / scale), int(LAST_MICROS / scale))
        )
        valid = ~empty
        if len(values) and (values.min() < low or values.max() > high):
            valid = valid & (values >= max(low, -(2**63))) & (values <= min(high, 2**63 - 1))
            values = np.where(valid, values, 0)
        if values.dtype == np.float64:
            return Instants(np.rint(values * scale).astype(np.int64), valid, empty)
        return Instants(values if scale == 1 else values * int(scale) if scale > 1 else values // 1000, valid, empty)

    def _read_dates(self, array: pa.Array, facts: dict[str, Any]) -> Instants:
        if types.kind(array.type) == "text":
            parsed = parse_dates(array, self.format, day_first=self.day_first)
            micros, valid, on_wall_clock = parsed.micros, parsed.valid, parsed.on_wall_clock
        else:
            stamped = array if types.kind(array.type) == "timestamp" else array.cast(pa.timestamp("s"), safe=False)
            found = replace(self, unit=stamped.type.unit, resolution="second")._read_numbers(stamped.cast(types.INT))
            micros, valid = found.values, found.valid
            on_wall_clock = valid & (types.kind(array.type) == "timestamp" and array.type.tz is None)
        if self.zone != "UTC" and on_wall_clock.any():
            naive = to_arrow(np.where(valid, micros, 0)).view(pa.timestamp("us"))
            early, late = (
                numbers(pc.assume_timezone(naive, self.zone, ambiguous=side, nonexistent=side).cast(types.INT))
                for side in ("earliest", "latest")
            )
            # For a time that the clocks skip, the two guesses lie on either side of the jump.
            valid = valid & ~(on_wall_clock & (late - early == 1))
            facts["repeated_hour"] = int((valid & on_wall_clock & (late != early)).sum())
            micros = np.where(on_wall_clock, early, micros)
        return Instants(micros, valid, _nulls(array))

    def doubt(self, first: int, last: int) -> str | None:
        """Advice, if the numbers behind these instants look like something else than epoch seconds."""
        if not self.text_is_numbers or self.unit != "s" or self.resolution not in ("day", "week", "month", "year"):
            return None
        low, high = first / 1e6, last / 1e6
        return next((advice for least, most, advice in _LOOKALIKES if least <= low < high <= most), None)

    def floor(self, instants: Ints) -> Ints:
        return instants if self.resolution is None else time.floor_ticks(instants, self.resolution)

    def ceil(self, instants: Ints) -> Ints:
        return instants if self.resolution is None else time.ceil_ticks(instants, self.resolution)

    def advice(self) -> str:
        if not self.text_is_numbers:
            return (
                "is not a time; check time_format= and timezone="
                if self.format or self.zone != "UTC"
                else "is not a date that can be read; give time_format="
            )
        return (
            "is not an integer tick"
            if self.resolution is None
            else f"is not an epoch time in {self.unit}; check time_unit="
        )


def _nulls(array: pa.Array) -> Flags:
    return numbers(array.is_null()) if array.null_count else np.zeros(len(array), np.bool_)


def _numbers_in(text: pa.Array) -> pa.Array:
    """The texts that are numbers, as integers where all are; NULL for the rest."""
    values, valid = parse_integers(text)
    if valid.sum() == len(text) - text.null_count or parse_iso(text) is not None:
        return to_arrow(values, None if valid.all() else valid)
    numeric = nulled(text, pc.invert(pc.match_substring_regex(text, _NUMBER)))
    if len(numeric) - numeric.null_count == valid.sum():
        return to_arrow(values, valid)
    return pc.replace_substring(numeric, ",", ".").cast(types.FLOAT)
