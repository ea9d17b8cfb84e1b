"""Dates and times in text, parsed a column at a time."""

import datetime as dt
import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import time
from evograph.algebra.errors import QueryError
from evograph.algebra.time import Ints
from evograph.engines.arrays import Flags, nulled, numbers, to_arrow

_ZONE = r"(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?[+-]\d{2}(?::?\d{2})?)"
_CLOCK = (
    r"(?:(?:T|,? +)(?P<hour>\d{1,2}):(?P<minute>\d{2})(?::(?P<second>\d{2})(?:[.,](?P<fraction>\d{1,9}))?)?"
    rf" ?(?P<half>[AP]M)? ?{_ZONE}?)?"
)
_WEEKDAY = r"(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? )?"
_SPELLINGS = [
    r"(?P<year>\d{4})[-/.](?P<month>\d{1,2})[-/.](?P<day>\d{1,2})" + _CLOCK,
    r"(?P<one>\d{1,2})[-/](?P<two>\d{1,2})[-/](?P<year>\d{4})" + _CLOCK,
    r"(?P<one>\d{1,2})\.(?P<two>\d{1,2})\.(?P<year>\d{4})" + _CLOCK,
    _WEEKDAY + r"(?P<day>\d{1,2})(?:st|nd|rd|th|\.)?[- ](?P<name>[a-z]{3,9})\.?[-, ]+(?P<year>\d{4})" + _CLOCK,
    _WEEKDAY + r"(?P<name>[a-z]{3,9})\.? (?P<day>\d{1,2})(?:st|nd|rd|th)?,? (?P<year>\d{4})" + _CLOCK,
    r"(?P<year>\d{4})[-/](?P<month>\d{1,2})",
    r"(?P<name>[a-z]{3,9})\.?[- ](?P<year>\d{4})",
]
_DIRECTIVES = {
    "Y": r"(?P<year>\d{4})",
    "y": r"(?P<short_year>\d{2})",
    **{
        letter: rf"(?P<{part}>\d{{1,2}})"
        for letter, part in zip("mdHIMS", ("month", "day", "hour", "hour", "minute", "second"), strict=True)
    },
    "f": r"(?P<fraction>\d{1,9})",
    **dict.fromkeys("bB", r"(?P<name>[a-z]{3,9})"),
    **dict.fromkeys("aA", "[a-z]{3,9}"),
    **dict.fromkeys("zZ", _ZONE),
    "p": "(?P<half>[AP]M)",
    "%": "%",
}
_ENGLISH = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_MONTHS = {spelling: number for number, name in enumerate(_ENGLISH, 1) for spelling in (name, name[:3])} | {"sept": 9}
_ISO_START = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class Parsed:
    """Microseconds since 1970: in UTC where the text names a zone or has no clock, else on the wall clock."""

    micros: Ints
    valid: Flags
    on_wall_clock: Flags

    @staticmethod
    def nothing(count: int) -> "Parsed":
        return Parsed(np.zeros(count, np.int64), np.zeros(count, np.bool_), np.zeros(count, np.bool_))

    def take(self, rows: Ints) -> "Parsed":
        return Parsed(self.micros[rows], self.valid[rows], self.on_wall_clock[rows])


def parse_dates(text: pa.Array, time_format: str | None, *, day_first: bool) -> Parsed:
    """`day_first` settles 10/07/2019. NULL is not valid."""
    if time_format is None and (iso := parse_iso(text)) is not None:
        return iso
    encoded = text.fill_null("").dictionary_encode()
    distinct = pc.utf8_trim_whitespace(encoded.dictionary)
    patterns = _SPELLINGS if time_format is None else [_translate(time_format)]
    result = Parsed.nothing(len(distinct))
    for pattern in patterns:
        rows = np.flatnonzero(~result.valid)
        waiting = distinct.take(to_arrow(rows))
        found = _by_python(waiting, str(time_format)) if pattern is None else _by_pattern(waiting, pattern, day_first)
        result.micros[rows], result.valid[rows], result.on_wall_clock[rows] = (
            found.micros,
            found.valid,
            found.on_wall_clock,
        )
    return result.take(numbers(encoded.indices))


def parse_iso(text: pa.Array) -> Parsed | None:
    """The fast way, for a column that is ISO 8601 throughout."""
    present = text.drop_null()
    if not len(present) or not _ISO_START.match(present[0].as_py()):
        return None
    for zone in (None, "UTC"):
        try:
            present[:1].cast(pa.timestamp("us", zone))
            micros = numbers(text.cast(pa.timestamp("us", zone)).cast(pa.int64()).fill_null(0))
        except pa.ArrowInvalid:
            continue
        has_clock = numbers(pc.binary_length(text).fill_null(0)) > len("2010-05-16")
        return Parsed(micros, numbers(text.is_valid()), has_clock & (zone is None))
    return None


def _translate(time_format: str) -> str | None:
    """A strptime format as a pattern, or None if it has a rare directive, which Python then handles."""
    if "%" not in time_format:
        raise QueryError(f"time_format is a strptime format such as '%d/%m/%Y %H:%M', not {time_format!r}.")
    parts = re.findall(r"%.?|\s+|[^%\s]", time_format.replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S"))
    if any(part[0] == "%" and part[1:] not in _DIRECTIVES for part in parts):
        return None
    pattern = "".join(_DIRECTIVES[p[1]] if p[0] == "%" else r"\s+" if p.isspace() else re.escape(p) for p in parts)
    groups = re.findall(r"\?P<(\w+)>", pattern)
    return pattern if groups and len(groups) == len(set(groups)) else None


def _by_python(text: pa.Array, time_format: str) -> Parsed:
    result = Parsed.nothing(len(text))
    for row, value in enumerate(text.to_pylist()):
        try:
            instant = dt.datetime.strptime(value, time_format)
        except (ValueError, re.error):
            continue
        result.micros[row], result.valid[row] = time.instant_micros(instant), True
        result.on_wall_clock[row] = instant.tzinfo is None and bool(re.search("%[HIcX]", time_format))
    return result


def _by_pattern(text: pa.Array, pattern: str, day_first: bool) -> Parsed:
    found = pc.extract_regex(text, f"(?i)^{pattern}$")
    parts = {field.name: column.fill_null("") for field, column in zip(found.type, found.flatten(), strict=True)}
    blank = pa.repeat("", len(text))

    def number(name: str, default: int = 0, column: pa.Array | None = None) -> Ints:
        digits = parts.get(name, blank) if column is None else column
        return numbers(nulled(digits, pc.equal(digits, "")).cast(pa.int64()).fill_null(default))

    def looked_up(name: str, table: dict[str, int]) -> Ints:
        at = pc.index_in(pc.utf8_lower(parts.get(name, blank)), pa.array(list(table)))
        return np.array([*table.values(), 0]).take(numbers(at.fill_null(len(table))))

    year, month, day = number("year", 1900), number("month", 1), number("day", 1)
    if "short_year" in parts:
        year = 1969 + (number("short_year") + 31) % 100
    if "one" in parts:
        day, month = (number("one"), number("two")) if day_first else (number("two"), number("one"))
    if "name" in parts:
        month = looked_up("name", _MONTHS)
    hour, minute, second, half = (
        number("hour"),
        number("minute"),
        number("second"),
        looked_up("half", {"am": 1, "pm": 2}),
    )
    valid = numbers(found.is_valid()) & (month >= 1) & (month <= 12) & (minute < 60) & (second < 60) & (year >= 1)
    valid &= np.where(half > 0, (hour >= 1) & (hour <= 12), hour < 24)
    hour = np.where(half > 0, hour % 12 + 12 * (half - 1), hour)
    months = (year - 1970) * 12 + month - 1
    midnight = time.tick_micros(months, "month") + (day - 1) * time.DAY
    valid &= (day >= 1) & (midnight < time.tick_micros(months + 1, "month"))
    fraction = number("", 0, pc.utf8_slice_codeunits(pc.utf8_rpad(parts.get("fraction", blank), 6, "0"), 0, 6))
    zones = pc.utf8_upper(parts.get("zone", blank))
    offset = looked_up("zone", {zone.lower(): _offset_minutes(zone) for zone in {"", *zones.unique().to_pylist()}})
    micros = midnight + ((hour * 60 + minute - offset) * 60 + second) * 1_000_000 + fraction
    has_clock = numbers(pc.not_equal(parts.get("hour", blank), ""))
    return Parsed(micros, valid, has_clock & numbers(pc.equal(zones, "")))


def _offset_minutes(zone: str) -> int:
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    return (-1 if "-" in zone else 1) * (int(digits[:2]) * 60 + int(digits[2:]))
