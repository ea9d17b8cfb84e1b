"""The types of properties. In a text file every value of a column has a say in its type."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import types, zones
from evograph.algebra.errors import DataError
from evograph.engines.arrays import Column, nulled, numbers, texts, to_arrow, whole
from evograph.physical_ops.values import to_working
from evograph.storage.columns.dates import parse_dates
from evograph.storage.columns.integers import are_plain_decimals, parse_integers
from evograph.storage.columns.stamps import NO_CLOCK, Stamps
from evograph.storage.readers.digits import loses_digits
from evograph.storage.record import Record

Facts = dict[str, Any]
# The way in which a survey read a batch, and the values that it got.
Parsed = tuple[str, pa.Array]
_NAN = texts([sign + word for sign in ("", "-", "+") for word in ("NaN", "nan", "NAN")])
_MISSING = texts(["NA", "N/A", "n/a", "#N/A", "<NA>", "NaT", "null", "NULL", "None", "\\N", *_NAN.to_pylist()])
_WHOLE = r"(0|[1-9]\d{0,14})"
_SPACE = "[ \u00a0\u202f]"
_SPECIAL = "(?i:inf|infinity)"
# A leading zero marks a code, and sixteen digits would be rounded: neither is a number.
_NUMBERS = {
    ".": (
        rf"^[+-]?(({_WHOLE}|(0|[1-9]\d*)?\.\d+|{_WHOLE}\.)([eE][+-]?\d+)?|"
        rf"[1-9]\d{{0,2}}(,\d{{3}})+(\.\d+)?|{_SPECIAL})$"
    ),
    ",": rf"^[+-]?(({_WHOLE}|(0|[1-9]\d*)?,\d+)([eE][+-]?\d+)?|[1-9]\d{{0,2}}(\.\d{{3}})+(,\d+)?|{_SPECIAL})$",
}
_NUMBER_LIKE = rf"^[+-]?([\d.,]|{_SPACE})*\d([eE][+-]?\d+)?$|^[+-]?{_SPECIAL}$"
_UNIT = (
    r"(?i:[kmcµμnd]?[mgl]|[kmgt]i?(?:b|bps|wh?|hz)|[mµμun]?s|secs?|mins?|h|hrs?|days?|weeks?|years?|yrs?|lbs?|oz|ft"
    r"|mi|km/h|mph|m/s|hz|k|kr\.?|zł|kč|fr\.?|euros?|dollars?|bytes?|pcs|pts)"
)
_DIGITS = r"(?:\d+(?:[.,]\d+)*|[.,]\d+)"
_GROUPED = rf"(?:[1-9]\d{{0,2}}(?:(?:{_SPACE}|['’_])\d{{3}})+(?:[.,]\d+)?|[1-9]\d?(?:,\d\d)+,\d{{3}}(?:\.\d+)?)"
_AMOUNT = rf"[-+−]?(?:{_DIGITS}|{_GROUPED})"
_BEFORE, _AFTER = rf"(?:[A-Z]{{0,3}}\p{{Sc}}{_SPACE}?|[A-Z]{{3}}{_SPACE})", rf"(?:\p{{Sc}}|[%‰]|°[CF]?|{_UNIT})"
# A number but for a currency, a unit, its grouping, or a minus that is written otherwise.
_DRESSED = (
    rf"^(?:\(?[-+−]?{_BEFORE}{_AMOUNT}\)?|{_AMOUNT}(?:{_SPACE}?{_AFTER}|{_SPACE}[A-Z]{{3}})|[-+−]?{_GROUPED}"
    rf"|\({_AMOUNT}\)|[−–]{_DIGITS}|{_DIGITS}-)$"
)
_ISO = r"^\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d(:?\d\d)?)?)?$"
_READINGS = ("integer", ".", ",", "long", "boolean", "date", "timestamp", "zoned")
_LONG_INTEGER = rf"^-?[1-9]\d{{0,{types.DECIMAL_DIGITS - 1}}}$"
_NUMERAL = r"^[+-]?(0|[1-9]\d*)(\.\d+)?$"
_FLOAT_DIGITS, _CHECKED = 15, 500


def survey_text(column: Column) -> tuple[Facts, Parsed | None]:
    """For each way to read the column, whether every value allows it."""
    text = whole(column.cast(types.TEXT))
    values, is_integer = parse_integers(text)
    integers, present = int(np.count_nonzero(is_integer)), len(text) - text.null_count
    if integers < present and are_plain_decimals(text):
        facts = {**dict.fromkeys(_READINGS, False), ".": True, "has.": True, "values": present, "numbers": present}
        return facts | {"rounded": _rounded(text)}, (".", text.cast(types.FLOAT))
    counted = (text.filter(to_arrow(~is_integer)).drop_null() if integers < present else text[:0]).value_counts()
    has_nan = pc.any(pc.is_in(counted.field("values"), _NAN)).as_py()
    counted = counted.filter(pc.invert(pc.is_in(counted.field("values"), _MISSING)))
    rest, cells = _ungrouped(counted.field("values")), numbers(counted.field("counts"))
    facts = dict.fromkeys(_READINGS, not integers) | {"values": integers + int(cells.sum()), "integer": not len(rest)}
    are_short = not integers or (values.min() > -(10**_FLOAT_DIGITS) and values.max() < 10**_FLOAT_DIGITS)
    facts |= {"nan": bool(has_nan), "numbers": integers, **dict.fromkeys(_NUMBERS, bool(are_short))}
    facts |= {"long": _all(pc.match_substring_regex(rest, _LONG_INTEGER)), "cells": present, "digits": _digits(text)}
    if not len(rest):
        return facts, ("integer", to_arrow(values, None if is_integer.all() else is_integer))
    facts |= _survey_numbers(rest, cells, integers, are_short=bool(are_short)) | {"example": rest[0].as_py()}
    facts["boolean"] &= len(rest) < 64 and _all(pc.is_in(pc.utf8_lower(rest), pa.array(["true", "false"])))
    is_iso = facts["date"] and re.match(_ISO, facts["example"]) and _all(pc.match_substring_regex(rest, _ISO))
    stamps = _stamps(text) if is_iso else None
    if stamps is None or np.count_nonzero(stamps.valid) < cells.sum():
        return facts | dict.fromkeys(("date", "timestamp", "zoned"), False), None
    # A column has times with a zone, or without one; each batch must agree.
    offsets = stamps.offsets[stamps.valid]
    facts |= {"date": bool((offsets == NO_CLOCK).all()), "zoned": bool((offsets < NO_CLOCK).all())}
    return facts | {"timestamp": bool((offsets >= NO_CLOCK).all()), "times": True}, ("timestamp", _instants(stamps))


def _survey_numbers(rest: pa.Array, cells: np.ndarray, integers: int, *, are_short: bool) -> Facts:
    """`rest` has the distinct values that are no canonical integers, and `cells` how often each occurs."""
    is_word = ~numbers(pc.match_substring_regex(rest, _NUMBER_LIKE))
    alike, facts = rest.filter(to_arrow(~is_word)), Facts()
    reads = {mark: numbers(pc.match_substring_regex(alike, pattern)) for mark, pattern in _NUMBERS.items()}
    for mark, other in (".,", ",."):
        facts[mark] = bool(are_short and not is_word.any() and reads[mark].all())
        facts[f"has{mark}"] = bool(pc.any(pc.match_substring_regex(alike, f"[{mark}eEnN]")).as_py())
        facts[f"only{mark}"] = _first(alike, reads[mark] & ~reads[other])
        if facts[mark]:
            facts.setdefault("rounded", _rounded(_plain(alike, mark)))
    is_dressed = numbers(pc.match_substring_regex(rest, _DRESSED))
    facts |= {"dressed": int(cells[is_dressed].sum()), "a dressed": _first(rest, is_dressed)}
    facts |= {"words": int(cells[is_word].sum()), "a word": _first(rest, is_word)}
    is_number = (reads["."] | reads[","] | numbers(pc.match_substring_regex(alike, _NUMERAL))) & ~is_dressed[~is_word]
    return facts | {"numbers": integers + int(cells[~is_word][is_number].sum())}


def survey_short_text(column: Column) -> Facts:
    """The facts of a few rows of typed text, of whose values only the beginnings can matter."""
    return survey_text(pc.utf8_slice_codeunits(column.cast(types.TEXT), 0, 64))[0]


def _digits(text: pa.Array) -> int | None:
    """How many digits each value has, if all are digits alone and equally long; -1 if not, and None for no value."""
    least, most = pc.min_max(pc.binary_length(text)).as_py().values()
    return -1 if least != most or not _all(pc.ascii_is_decimal(text)) else least


def _first(text: pa.Array, rows: np.ndarray) -> str:
    return str(text[int(rows.argmax())].as_py()[:40]) if rows.any() else ""


def _rounded(text: pa.Array) -> str:
    """A number that a float cannot stand for. Only the longest are looked at."""
    lengths = numbers(pc.binary_length(text), null=0)
    rows = np.flatnonzero(lengths > _FLOAT_DIGITS + 1)
    rows = rows[np.argsort(-lengths[rows].astype(np.int16), kind="stable")[:_CHECKED]]
    return str(next(filter(loses_digits, text.take(to_arrow(np.sort(rows))).to_pylist()), ""))


def _ungrouped(text: pa.Array) -> pa.Array:
    """Without the spaces that group the thousands of a number with a fraction. 123 456 may be a phone number."""
    grouped = pc.match_substring_regex(text, rf"^[+-]?[1-9]\d{{0,2}}({_SPACE}\d{{3}})+[.,]\d+$")
    return pc.if_else(grouped, pc.replace_substring_regex(text, _SPACE, ""), text) if pc.any(grouped).as_py() else text


def _plain(text: pa.Array, mark: str) -> pa.Array:
    return pc.utf8_ltrim(
        pc.replace_substring(pc.replace_substring(text, "," if mark == "." else ".", ""), ",", "."), "+"
    )


def _all(flags: pa.Array) -> bool:
    return pc.all(flags).as_py() is not False


def _stamps(text: pa.Array) -> Stamps:
    return parse_dates(nulled(text, pc.is_in(text, _MISSING)), None, zones.UTC, day_first=False)


def _instants(stamps: Stamps, zone: str = zones.UTC) -> pa.Array:
    """Clocks that name no zone are those of `zone`."""
    micros = np.where(stamps.offsets < NO_CLOCK, stamps.clocks - stamps.offsets, zones.to_instants(zone, stamps.clocks))
    return to_arrow(np.where(stamps.valid, micros, 0), stamps.valid).view(pa.timestamp("us"))


def _example(surveys: Sequence[Facts], fact: str) -> str:
    return str(next(filter(None, (survey.get(fact) for survey in surveys)), ""))


def doubt_dressed_numbers(surveys: Sequence[Facts], what: str, record: Record) -> bool:
    """As text, numbers would compare and sort by their spelling."""
    dressed, plain, values = (sum(s.get(fact, 0) for s in surveys) for fact in ("dressed", "numbers", "values"))
    marks = [_example(surveys, f"only{mark}") for mark in _NUMBERS]
    if dressed and 2 * (dressed + plain) > values:
        fault = f"values such as {_example(surveys, 'a dressed')!r} have a sign, a unit or grouping"
    elif all(marks) and plain == values:
        fault = f"{marks[0]!r} and {marks[1]!r} differ in their decimal mark"
    else:
        return False
    advice = "It compares and sorts by spelling; make numbers of it with replace() and CAST."
    record.doubt("properties", f"{what} is read as text, because {fault}. {advice}")
    return True


def why_text(surveys: Sequence[Facts]) -> str | None:
    """Why a column of mostly numbers is text, unless its spelling sorts as its values do."""
    dressed, plain, values = (sum(s.get(fact, 0) for s in surveys) for fact in ("dressed", "numbers", "values"))
    digits = {survey.get("digits", -1) for survey in surveys} - {None}
    if 2 * (dressed + plain) <= values or (len(digits) == 1 and digits != {-1}):
        return None
    if odd := _example(surveys, "a dressed") or _example(surveys, "a word"):
        return f"it has values such as {odd!r}"
    return "its numbers are written as text, or fit no one type"


def _doubt_stray_words(surveys: Sequence[Facts], what: str, record: Record) -> None:
    words, values = (sum(survey.get(fact, 0) for survey in surveys) for fact in ("words", "values"))
    if 0 < words <= max(values / 4, values > 2):
        strays = f"{words:,} of its {values:,} values, such as {_example(surveys, 'a word')!r}, are not numbers"
        record.doubt("properties", f"{what} is read as text, because {strays}.")


def _doubt_rounding(surveys: Sequence[Facts], what: str, record: Record) -> None:
    if number := _example(surveys, "rounded"):
        rounded = f"more digits than a float holds: {number} was rounded to {float(number)!r}"
        record.doubt("properties", f"{what} has numbers with {rounded}. A table's decimals or text keep them all.")


@dataclass(frozen=True)
class PropertyReader:
    type: pa.DataType
    # How text is to be read, or None for a column that has its type already.
    reading: str | None = None
    # That of the clocks in text that name none.
    zone: str = zones.UTC
    why_text: str | None = None

    def in_zones(self, written: str, shown: str) -> "PropertyReader":
        """For clocks that were `written` in one zone, and a graph whose instants are `shown` in another."""
        zone = written if types.kind(self.type) == "timestamp" else zones.UTC
        return replace(self, type=types.in_zone(self.type, shown), zone=zone)

    @staticmethod
    def of_times(surveys: Sequence[Facts]) -> "PropertyReader":
        """For Python's times of several types, which were spelled out."""
        are_times = all(survey.get("times") or not survey["values"] for survey in surveys)
        return PropertyReader(types.TIMESTAMP, "timestamp") if are_times else PropertyReader(types.TEXT)

    @staticmethod
    def of_text(
        surveys: Sequence[Facts], delimiter: str | None, decimal: str | None, what: str, record: Record
    ) -> "PropertyReader":
        if not any(survey["values"] or survey["cells"] for survey in surveys):
            return PropertyReader(types.NULL, "nothing")
        allowed = [reading for reading in _READINGS if all(survey[reading] for survey in surveys)]
        allowed = [reading for reading in allowed if reading not in _NUMBERS or decimal in (None, reading)]
        # Only a column of floats has NaN written in its gaps.
        has_nan = any(survey.get("nan") for survey in surveys)
        if not allowed or not (has_nan or any(survey["values"] for survey in surveys)):
            if not doubt_dressed_numbers(surveys, what, record):
                _doubt_stray_words(surveys, what, record)
            return PropertyReader(types.TEXT, why_text=why_text(surveys))
        reading = allowed[1] if has_nan and allowed[0] == "integer" and _NUMBERS.keys() & allowed else allowed[0]
        has_mark = {mark: any(survey.get(f"has{mark}") for survey in surveys) for mark in _NUMBERS}
        if allowed[:2] == [".", ","]:
            # Every value reads both ways, as 1.234 and 1,234 do. The delimiter shows the file's habits.
            example = _example(surveys, "example")
            if delimiter == ";" and "," in example and not has_mark["."]:
                reading = ","
            elif ("," in example and has_mark[","]) or (delimiter == ";" and "." in example):
                raise DataError(f"{what} has numbers such as {example!r}; say whether decimal='.' or decimal=','.")
        if reading in _NUMBERS:
            _doubt_rounding(surveys, what, record)
            return PropertyReader(types.FLOAT if has_nan or has_mark[reading] else types.INT, reading)
        by_reading = {"integer": types.INT, "boolean": types.BOOL, "date": types.DATE, "long": types.decimal(0)}
        return PropertyReader(by_reading.get(reading, types.TIMESTAMP), reading)

    def read(self, column: Column, what: str, parsed: Parsed | None = None) -> Column:
        if self.reading is None:
            try:
                return to_working(column)
            except pa.ArrowInvalid as error:
                raise DataError(f"{what} has a value that cannot be held exactly: {error}") from None
        if self.reading == "nothing":
            return to_working(pa.nulls(len(column)))
        is_time = types.kind(self.type) in types.TEMPORAL
        if (
            parsed
            and parsed[0] in (("timestamp",) if is_time else ("integer", self.reading))
            and self.type != types.BOOL
            and self.zone == zones.UTC
        ):
            return parsed[1].cast(types.working(self.type))
        text = whole(column.cast(types.TEXT))
        if self.reading == "integer":
            return to_arrow(*parse_integers(text))
        if self.reading == "." and are_plain_decimals(text):
            return text.cast(self.type)
        if is_time:
            return _instants(_stamps(text), self.zone).cast(types.working(self.type))
        text = nulled(text, pc.is_in(text, _MISSING))
        if self.reading == "boolean":
            return pc.equal(pc.utf8_lower(text), "true")
        return _plain(_ungrouped(text), self.reading).cast(self.type)
