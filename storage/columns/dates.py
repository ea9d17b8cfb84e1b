"""Dates and times in text, parsed a column at a time."""

import datetime as dt
import itertools
import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import time, zones
from evograph.algebra.errors import QueryError
from evograph.algebra.time import Ints
from evograph.engines.arrays import nulled, numbers, to_arrow
from evograph.storage.columns.stamps import INVALID, NO_CLOCK, NO_ZONE, Stamps

# Go and Java follow the offset with the zone's name.
_ZONE = (
    r"(?:(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?[+-]\d{2}(?::?\d{2}){0,2})(?: [a-z]{3,5}|\[[\w/+-]+\])?|(?P<abbr>[a-z]{2,5}))"
)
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
    _WEEKDAY + r"(?P<name>[a-z]{3}) +(?P<day>\d{1,2})" + _CLOCK + r" (?P<year>\d{4})",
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
# Directives that say nothing without one of some others. A zone's name is read only beside the usual ones.
_NEEDS = {**dict.fromkeys("aAuw", "dejUVWcx"), "p": "IH", "Z": ""}
_ENGLISH = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTHS = {spelling: number for number, name in enumerate(_ENGLISH, 1) for spelling in (name, name[:3])} | {"sept": 9}
_ISO_START = re.compile(r"\d{4}-\d\d-\d\d")
_ISO_WEEK = r"^\d{4}(-W\d\d(-\d)?|W\d{2,3})$"
_QUARTER_HOUR = 15 * time.MICROS["minute"]


def parse_dates(text: pa.Array, time_format: str | None, zone: str, *, day_first: bool) -> Stamps:
    """`day_first` settles 10/07/2019, and `zone` an abbreviation such as CST. NULL is not valid."""
    if time_format is None and (iso := parse_iso(text)) is not None:
        return iso
    encoded = text.fill_null("").dictionary_encode()
    distinct = pc.utf8_trim_whitespace(encoded.dictionary)
    result = Stamps.invalid(len(distinct))
    for pattern in _SPELLINGS if time_format is None else [_translate(time_format)]:
        if len(rows := np.flatnonzero(~result.valid)):
            waiting = distinct.take(to_arrow(rows))
            result.put(
                rows,
                _by_pattern(waiting, pattern, zone, day_first) if pattern else _by_strptime(waiting, str(time_format)),
            )
    if time_format is None and len(rows := np.flatnonzero(numbers(pc.match_substring_regex(distinct, _ISO_WEEK)))):
        result.put(rows, _by_python(distinct.take(to_arrow(rows)), dt.datetime.fromisoformat, NO_CLOCK))
    return result.take(numbers(encoded.indices))


def parse_iso(text: pa.Array) -> Stamps | None:
    """The fast way, for a column that is ISO 8601 throughout, with offsets or without."""
    present = text.drop_null() if text.null_count else text
    if not len(present) or not _ISO_START.match(present[0].as_py()):
        return None
    for unit, zone in itertools.product(("us", "ns"), (None, zones.UTC)):
        try:
            present[:1].cast(pa.timestamp(unit, zone))
            counts = numbers(text.cast(pa.timestamp(unit, zone)).cast(pa.int64()), null=0)
        except pa.ArrowInvalid:
            continue
        micros, nanos = (counts // 1000, (counts % 1000).astype(np.int16)) if unit == "ns" else (counts, None)
        # Arrow drops the offsets, which matter only where the times may be local midnights.
        if micros.min() < time.FIRST_MICROS or (zone and 2 * np.count_nonzero(micros % _QUARTER_HOUR) <= len(present)):
            return None
        if text.null_count:
            micros = np.where(numbers(text.is_valid()), micros, INVALID)
        has_clock = numbers(pc.binary_length(text), null=0) > len("2010-05-16")
        return Stamps.of(micros, 0, nanos) if zone else Stamps(micros, np.where(has_clock, NO_ZONE, NO_CLOCK), nanos)
    return None


def _translate(time_format: str) -> str | None:
    """A strptime format as a pattern, or None if it has a rare directive, which Python then handles."""
    if "%" not in time_format:
        raise QueryError(f"time_format is a strptime format such as '%d/%m/%Y %H:%M', not {time_format!r}.")
    parts = re.findall(r"%.?|\s+|[^%\s]", time_format.replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S"))
    letters = {part[1:] for part in parts if part[0] == "%"}
    is_rare = not letters <= _DIRECTIVES.keys()
    for letter, needs in _NEEDS.items():
        if letter in letters and (letters.isdisjoint(needs) if needs else is_rare):
            raise QueryError(f"In the time_format {time_format!r}, %{letter} would be ignored; it {_advice(needs)}.")
    if is_rare:
        return None
    pattern = "".join(_DIRECTIVES[p[1]] if p[0] == "%" else r"\s+" if p.isspace() else re.escape(p) for p in parts)
    groups = re.findall(r"\?P<(\w+)>", pattern)
    return pattern if groups and len(groups) == len(set(groups)) else None


def _advice(needs: str) -> str:
    return f"needs one of %{', %'.join(needs)}" if needs else "cannot go with such directives, so give timezone="


def _by_strptime(text: pa.Array, time_format: str) -> Stamps:
    """Python ignores a week with no weekday, and lets day 366 run into the next year. So a time must write its text."""
    letters = set(re.findall("%(.)", time_format))
    for letter, written, meant in (("V", "%Y", "%G"), ("p", "%H", "%I")):
        time_format = time_format.replace(written, meant) if letter in letters else time_format
    lacks_day = letters & set("UVW") and letters.isdisjoint("aAuwdj")
    days = ("7123456" if "U" in letters else "1234567") if lacks_day else [""]

    def parse(value: str) -> dt.datetime:
        for day in days:
            found = dt.datetime.strptime(f"{value} {day}".strip(), time_format + " %u" * bool(day))
            if re.findall("[1-9]", found.strftime(time_format)) == re.findall("[1-9]", value):
                return found
        raise ValueError(value)

    return _by_python(text, parse, NO_ZONE if letters & set("HIcX") else NO_CLOCK)


def _by_python(text: pa.Array, parse: Callable[[str], dt.datetime], unzoned: int) -> Stamps:
    result = Stamps.invalid(len(text))
    for row, value in enumerate(text.to_pylist()):
        try:
            found = parse(value)
        except (ValueError, re.error):
            continue
        result.clocks[row], offset = time.instant_micros(found.replace(tzinfo=None)), found.utcoffset()
        result.offsets[row] = unzoned if offset is None else offset // dt.timedelta(microseconds=1)
    return result


def _by_pattern(text: pa.Array, pattern: str, zone: str, day_first: bool) -> Stamps:
    found = pc.extract_regex(text, f"(?i)^{pattern}$")
    parts = {field.name: column.fill_null("") for field, column in zip(found.type, found.flatten(), strict=True)}
    blank = pa.repeat("", len(text))

    def number(name: str, default: int = 0, column: pa.Array | None = None) -> Ints:
        digits = parts.get(name, blank) if column is None else column
        return numbers(nulled(digits, pc.equal(digits, "")).cast(pa.int64()), null=default)

    def looked_up(name: str, table: dict[str, int]) -> Ints:
        at = pc.index_in(pc.utf8_lower(parts.get(name, blank)), pa.array(list(table)))
        return np.array([*table.values(), 0]).take(numbers(at, null=len(table)))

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
    fraction = number("", 0, pc.utf8_rpad(parts.get("fraction", blank), 9, "0"))
    clocks = midnight + ((hour * 60 + minute) * 60 + second) * 1_000_000 + fraction // 1000
    stated = pc.utf8_lower(parts.get("zone", blank)).unique().to_pylist()
    offsets = looked_up("zone", {"": NO_ZONE} | {each: _offset(each) for each in stated if each})
    valid &= offsets != INVALID
    offsets[(offsets == NO_ZONE) & numbers(pc.equal(parts.get("hour", blank), ""))] = NO_CLOCK
    rows = np.flatnonzero(valid & numbers(pc.not_equal(parts.get("abbr", blank), "")))
    for row, name in zip(rows.tolist(), parts.get("abbr", blank).take(to_arrow(rows)).to_pylist(), strict=True):
        offset = zones.named_offset(zone, int(clocks[row]), name)
        offsets[row], valid[row] = offset or 0, offset is not None
    return Stamps(np.where(valid, clocks, INVALID), offsets, (fraction % 1000).astype(np.int16))


def _offset(zone: str) -> int:
    hours, minutes, seconds = map(int, re.findall("..", re.sub(r"\D", "", zone).ljust(6, "0")))
    if hours > 23 or minutes > 59 or seconds > 59:
        return INVALID
    return (-1 if "-" in zone else 1) * ((hours * 60 + minutes) * 60 + seconds) * 1_000_000
