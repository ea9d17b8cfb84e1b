"""Reading time columns: first a survey of every value, which settles how to read them, and then the reading."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import time, types, zones
from evograph.algebra.amounts import check_resolution
from evograph.algebra.errors import DataError, QueryError, one_of
from evograph.algebra.time import Ints, Resolution
from evograph.engines.arrays import Column, Numbers, numbers, whole
from evograph.storage.columns import time_values
from evograph.storage.columns.dates import parse_dates, parse_iso
from evograph.storage.columns.stamps import (
    INVALID,
    NO_CLOCK,
    NO_ZONE,
    OPEN_END,
    SKIPPED,
    Stamps,
    are_all_times,
    is_time,
    only_times,
)
from evograph.storage.readers.periods import Length
from evograph.storage.record import Record

Facts = dict[str, Any]
EXCEL = "excel"
_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


@dataclass(frozen=True)
class Parsed:
    """What a survey made of a batch, and the reading under which that holds."""

    reading: Literal["numbers", "dates", "day first", "month first"]
    values: Any
    marks: Ints | None = None


@dataclass(frozen=True)
class TimeColumn:
    role: str
    type: pa.DataType
    period: Length | None
    surveys: Sequence[Facts]


@dataclass(frozen=True)
class TimeReader:
    """Gives plain ticks if the graph has no resolution, and otherwise instants in microseconds."""

    resolution: Resolution = None
    unit: str = "s"
    format: str | None = None
    zone: str = zones.UTC
    # None is UTC, where neither the user nor a column's type chose it.
    ticks_in: str | None = None
    # Databases write "until further notice" as the last day of 9999.
    last_day_is_open: bool = False
    # Which of the two instants a time is that the clocks showed twice: "earlier" or "later".
    repeated_hour: str | None = None
    # The user said that numbers are epoch times, whatever they look like.
    is_unit_given: bool = False
    # What the survey settles.
    text_is_numbers: bool = True
    day_first: bool = False
    has_fractions: bool = False

    @staticmethod
    def checked(
        resolution: object,
        unit: object = "s",
        time_format: str | None = None,
        zone: str | None = None,
        ticks_in: str | None = None,
    ) -> "TimeReader":
        if not isinstance(time_format, str | None):
            raise QueryError(f"time_format is a strptime format such as '%d/%m/%Y', not {time_format!r}.")
        unit = one_of("time_unit", unit, (*_UNITS, EXCEL))
        zone, ticks_in = (None if each is None else zones.checked(each) for each in (zone, ticks_in))
        return TimeReader(check_resolution(resolution), unit, time_format, zone or zones.UTC, ticks_in or zone)

    def in_zone_of(self, columns: Sequence[pa.DataType]) -> "TimeReader":
        """With the zone of the first of these time columns that has one, unless the user chose another."""
        own = next(filter(None, map(_own_zone, columns)), None)
        if self.ticks_in is not None or own is None:
            return self
        if not zones.is_known(own):
            raise DataError(f"The times are in the zone {own!r}, which is unknown; name one with ticks_in=.")
        return self if zones.checked(own) == zones.UTC else replace(self, ticks_in=zones.checked(own))

    @property
    def has_dates(self) -> bool:
        """Whether a tick is a day or longer."""
        return bool(time.time_type(self.resolution) == types.DATE)

    @property
    def date_zone(self) -> str:
        """The zone in which an instant gets its date, and a date begins."""
        return self.ticks_in or zones.UTC

    @property
    def graph_zone(self) -> str:
        return self.date_zone if time.has_clock(self.resolution) else zones.UTC

    def needs_survey(self, type_: pa.DataType, what: str) -> bool:
        kind, declared = types.kind(type_), types.declared(type_)
        if kind not in (*types.NUMERIC, *types.TEMPORAL, "text", "null"):
            raise DataError(f"Times are numbers, dates or text, but {what} holds {type_}.")
        if kind in types.TEMPORAL:
            return self.resolution is None or {self.zone, _own_zone(type_) or zones.UTC} != {zones.UTC}
        is_plain = kind == "integer" and declared != pa.uint64() and self.format is None
        return not (is_plain and (self.resolution is not None or self.unit == "s"))

    def survey(self, column: Column) -> tuple[Facts, Parsed | None]:
        """Counts add up over the batches, and of each example the first is kept."""
        facts: Facts = {}
        parsed, is_whole_story = self._first_reading(column, facts)
        # As if by day, which is the resolution if all the times are midnights.
        daily = replace(self, resolution="day", has_fractions=bool(facts.get("fraction")))
        if parsed.reading != "numbers" or self.unit != "s":
            facts |= daily._clock_facts(daily._stamps(parsed))
        return facts, parsed if is_whole_story else None

    def _first_reading(self, column: Column, facts: Facts) -> tuple[Parsed, bool]:
        if not self._is_text(column.type):
            parsed, is_whole_story = self._parsed(column), True
        else:
            text, marks = time_values.without_words(column)
            if self.format is None and (iso := parse_iso(text)) is not None:
                parsed, is_whole_story = Parsed("dates", iso.marked(marks)), True
            elif self.format is None and (found := time_values.numbers_in(text)).null_count == text.null_count:
                parsed, is_whole_story = Parsed("numbers", found, marks), True
            else:
                facts |= {"numbers": 0 if self.format else len(found) - found.null_count, "other text": 1}
                parsed, is_whole_story = self._dates_either_way(text, marks, facts)
        if parsed.reading == "numbers":
            facts["numbers"] = len(parsed.values) - parsed.values.null_count
            if not pa.types.is_integer(parsed.values.type):
                floats = parsed.values.cast(types.FLOAT)
                facts["fraction"] = "".join(map(str, floats.filter(pc.greater(floats, pc.floor(floats)))[:1]))
        else:
            facts["dates"] = int(np.count_nonzero(parsed.values.valid))
        return parsed, is_whole_story

    def _dates_either_way(self, text: pa.Array, marks: Ints | None, facts: Facts) -> tuple[Parsed, bool]:
        months = parse_dates(text, self.format, self.zone, day_first=False)
        days = months if self.format else parse_dates(text, None, self.zone, day_first=True)
        kinds = {
            "day first": days.valid & ~months.valid,
            "month first": months.valid & ~days.valid,
            "either": months.valid & days.valid & (months.clocks != days.clocks),
        }
        facts |= {name: text[int(rows.argmax())].as_py() for name, rows in kinds.items() if rows.any()}
        if "day first" in facts:
            return Parsed("day first", days.marked(marks)), "month first" not in facts
        return Parsed("month first" if facts.keys() & kinds else "dates", months.marked(marks)), True

    def _clock_facts(self, stamps: Stamps) -> Facts:
        if not are_all_times(stamps.clocks) or self.last_day_is_open:
            stamps = stamps.take(np.flatnonzero(stamps.valid & (stamps.clocks < time.LAST_MICROS - 2 * time.DAY)))
        if (is_plain := stamps.offsets == NO_CLOCK).any():
            stamps = stamps.take(np.flatnonzero(~is_plain))
        instants, facts = self._instants(stamps), Facts()
        if not are_all_times(instants):
            stamps, instants = stamps.take(np.flatnonzero(is_time(instants))), only_times(instants)
        if self.zone != zones.UTC:
            is_local = stamps.offsets == NO_ZONE
            facts["repeated"] = np.count_nonzero(zones.readings(self.zone, stamps.clocks[is_local]).repeated)
        is_midnight = stamps.clocks % time.DAY == 0
        facts |= {
            "clocks": len(instants),
            "local midnights": np.count_nonzero(is_midnight),
            "moved midnights": np.count_nonzero(is_midnight & (instants < stamps.clocks)),
            "within a day": np.count_nonzero(self._on_calendar(instants) % time.DAY),
            "within a second": np.count_nonzero(instants % 1_000_000),
            "finer": np.count_nonzero(instants % 1_000),
        }
        return {name: int(count) for name, count in facts.items()}

    def settled(self, columns: Sequence[TimeColumn], label: str, record: Record) -> "TimeReader":
        counts, examples = _totals(columns)
        if "day first" in examples and "month first" in examples:
            raise DataError(
                f"{label} has both day-first dates ({examples['day first']!r}) and month-first ones "
                f"({examples['month first']!r}); say which is right with time_format=."
            )
        if "either" in examples and not examples.keys() & {"day first", "month first"}:
            raise DataError(
                f"{label} has dates such as {examples['either']!r}, which may be day-first or month-first; "
                "say which with time_format=, such as '%d/%m/%Y' or '%m/%d/%Y'."
            )
        is_typed = any(types.kind(column.type) in types.TEMPORAL for column in columns)
        text_is_numbers = self.format is None and counts["numbers"] >= max(counts["dates"], counts["other text"] > 0)
        resolution = self.resolution or next((c.period.resolution for c in columns if c.period), None)
        if resolution is None and (is_typed or not text_is_numbers or self.unit != "s"):
            resolution = "millisecond" if counts["within a second"] else "second" if counts["within a day"] else "day"
            if counts["finer"]:
                finer = f"{counts['finer']:,} time(s) are finer than a millisecond, the finest resolution."
                record.doubt("times", f"{label}: {finer}")
        if resolution is None and "fraction" in examples:
            raise DataError(
                f"{label} has fractional times such as {examples['fraction']}; "
                "give resolution= to read them as epoch times, or time_unit='excel' for a spreadsheet's days."
            )
        found = replace(
            self,
            resolution=resolution,
            text_is_numbers=text_is_numbers,
            day_first="day first" in examples,
            has_fractions="fraction" in examples,
        )
        if counts["repeated"] and self.repeated_hour is None and not found.has_dates:
            raise DataError(
                f"{label}: {counts['repeated']:,} time(s) fall in an hour that the clocks of {self.zone} show twice. "
                "Say which is meant with repeated_hour='earlier' or 'later', or write the times with their offsets."
            )
        found._check_midnights(columns, label)
        return found

    def _check_midnights(self, columns: Sequence[TimeColumn], label: str) -> None:
        """An inclusive end is the last second of its day, so the starts decide."""
        counts, _ = _totals([column for column in columns if column.role != "end"] or columns)
        are_dates = counts["moved midnights"] and counts["local midnights"] >= 0.75 * counts["clocks"]
        if are_dates and self.has_dates and self.ticks_in is None:
            raise DataError(
                f"{label}: the times are midnights east of UTC, where it is still the day before. Name their zone, as "
                "in ticks_in='Europe/Berlin', to keep their own dates; or give ticks_in='UTC'."
            )

    def describe(self, columns: Sequence[TimeColumn]) -> str:
        counts, examples = _totals(columns)
        if self.resolution is None:
            return "plain integers"
        if any(column.period for column in columns):
            written = "periods"
        elif not self.text_is_numbers or any(types.kind(column.type) in types.TEMPORAL for column in columns):
            order = self.format or next((name for name in ("day first", "month first") if name in examples), None)
            written = ("dates and times" if counts["clocks"] else "dates") + (f" ({order})" if order else "")
        else:
            written = "a spreadsheet's day numbers" if self.unit == EXCEL else f"epoch {_UNITS[self.unit]}"
        zone = f", in {self.zone} where they name no zone" * (self.zone != zones.UTC)
        return f"{written}{zone}, by {self.resolution} in {self.date_zone}"

    def read(self, column: Column, role: str, parsed: Parsed | None = None) -> tuple[Ints, Numbers | None]:
        """A time or a mark for each row, and the nanoseconds that were left over."""
        wanted = "numbers" if self.text_is_numbers else "day first" if self.day_first else "month first"
        if parsed is None or (self._is_text(column.type) and parsed.reading not in (wanted, *self._neutral)):
            parsed = self._parsed(column)
        if self.resolution is None:
            ticks, _ = time_values.from_numbers(parsed.values, None)
            return ticks if parsed.marks is None else np.where(parsed.marks, parsed.marks, ticks), None
        stamps = self._stamps(parsed)
        instants = self._instants(stamps)
        if self.last_day_is_open and role != "time" and len(instants) and stamps.clocks.max() >= _LAST_DAY_SOMEWHERE:
            # An instant that is stored in UTC no longer says in whose last day it lay.
            first = np.where(stamps.offsets == 0, _LAST_DAY_SOMEWHERE, time.LAST_MICROS - time.DAY)
            instants = np.where(stamps.valid & (stamps.clocks >= first), OPEN_END, instants)
        return instants, stamps.nanos

    @property
    def _neutral(self) -> tuple[str, ...]:
        """The readings that do not depend on whether the day comes first."""
        return () if self.text_is_numbers else ("dates",)

    def _is_text(self, type_: pa.DataType) -> bool:
        kind = types.kind(type_)
        return kind not in types.TEMPORAL and (kind in ("text", "null") or self.format is not None)

    def _parsed(self, column: Column) -> Parsed:
        kind = types.kind(column.type)
        if kind in types.TEMPORAL:
            return Parsed("dates", time_values.from_temporal(column))
        if not self._is_text(column.type):
            is_huge = types.declared(column.type) == pa.uint64() and (pc.max(column).as_py() or 0) >= 2**63
            return Parsed("numbers", whole(column.cast(pa.decimal128(20) if is_huge else types.working(column.type))))
        text, marks = time_values.without_words(column)
        if self.text_is_numbers and self.format is None:
            found = time_values.numbers_in(text)
            if found.null_count > text.null_count:
                unread = np.where(numbers(found.is_null()), INVALID, 0)
                marks = unread if marks is None else np.where(marks, marks, unread)
            return Parsed("numbers", found, marks)
        return Parsed("dates", parse_dates(text, self.format, self.zone, day_first=self.day_first).marked(marks))

    def _stamps(self, parsed: Parsed) -> Stamps:
        if isinstance(parsed.values, Stamps):
            return parsed.values
        if self.unit == EXCEL:
            return time_values.from_excel(parsed.values, have_clocks=self.has_fractions).marked(parsed.marks)
        micros, nanos = time_values.from_numbers(parsed.values, self.unit)
        return Stamps.of(micros, 0, nanos).marked(parsed.marks)

    def _instants(self, stamps: Stamps) -> Ints:
        """A plain date is its midnight in the zone of the ticks. A time that clocks skip gets a mark."""
        clocks, offsets = stamps.clocks, stamps.offsets
        named = (offsets < NO_CLOCK) & (offsets != 0)
        instants = np.where(named & is_time(clocks), clocks - offsets, clocks) if named.any() else clocks
        for mark, zone in ((NO_ZONE, self.zone), (NO_CLOCK, self.date_zone)):
            if zone != zones.UTC and len(rows := np.flatnonzero((offsets == mark) & is_time(clocks))):
                found, instants = zones.readings(zone, clocks[rows]), instants.copy()
                instants[rows] = np.where(found.skipped & (mark == NO_ZONE), SKIPPED, found.instants)
                if mark == NO_ZONE and self.repeated_hour == "later":
                    twice = rows[found.repeated]
                    instants[twice] = clocks[twice] - zones.offsets(zone, instants[twice] + time.DAY)
        return instants

    def _on_calendar(self, instants: Ints) -> Ints:
        return zones.to_clocks(self.date_zone, instants) if self.has_dates else instants

    def floor(self, instants: Ints) -> Ints:
        return instants if self.resolution is None else time.floor_ticks(self._on_calendar(instants), self.resolution)

    def ceil(self, instants: Ints) -> Ints:
        return instants if self.resolution is None else self.floor(instants - 1) + 1

    def after(self, instants: Ints, period: Length | None) -> Ints:
        """The first tick after the one that holds each instant, or after the period that begins there."""
        if period is None or self.resolution is None:
            return self.floor(instants) + 1
        zone = zones.UTC if time.has_clock(period.resolution) else self.date_zone
        ends = period.ends(zones.to_clocks(zone, instants))
        return time.ceil_ticks(ends if self.has_dates else zones.to_instants(zone, ends), self.resolution)

    def advice(self) -> str:
        if not self.text_is_numbers:
            return (
                "is not a time; check time_format= and timezone="
                if self.format or self.zone != zones.UTC
                else "is not a date that can be read; give time_format=, or timezone= for a zone's abbreviation"
            )
        if self.resolution is None:
            return "is not an integer tick"
        wanted = "a spreadsheet's day number" if self.unit == EXCEL else f"an epoch time in {self.unit}"
        return f"is not {wanted}; check time_unit=, or give time_format="


_LAST_DAY_SOMEWHERE = time.LAST_MICROS - time.DAY - 14 * time.MICROS["hour"]


def _own_zone(type_: pa.DataType) -> str | None:
    return getattr(getattr(type_, "value_type", type_), "tz", None)


def _totals(columns: Sequence[TimeColumn]) -> tuple[Counter[str], dict[str, str]]:
    counts, examples = Counter[str](), dict[str, str]()
    for name, value in (fact for column in columns for survey in column.surveys for fact in survey.items()):
        if isinstance(value, int):
            counts[name] += value
        elif value:
            examples.setdefault(name, value)
    return counts, examples
