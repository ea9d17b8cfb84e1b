"""The types of ids and properties. In a text file every value of a column has a say in its type."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import types
from evograph.algebra.errors import DataError, warn
from evograph.engines.arrays import Column, nulled, numbers, to_arrow, whole
from evograph.physical_ops.values import to_working
from evograph.storage.dates import parse_iso
from evograph.storage.integers import parse_integers

_MISSING = pa.array(["NA", "N/A", "n/a", "#N/A", "null", "NULL", "None", "\\N"])
_WHOLE = r"(0|[1-9]\d{0,14})"
_SPACE = "[ \u00a0\u202f]"
_SPECIAL = "(?i:nan|inf|infinity)"
# A leading zero marks a code, and sixteen digits would be rounded: neither is a number.
_NUMBERS = {
    ".": (
        rf"^[+-]?(({_WHOLE}|(0|[1-9]\d*)?\.\d+|{_WHOLE}\.)([eE][+-]?\d+)?|"
        rf"[1-9]\d{{0,2}}(,\d{{3}})+(\.\d+)?|{_SPECIAL})$"
    ),
    ",": rf"^[+-]?(({_WHOLE}|(0|[1-9]\d*)?,\d+)([eE][+-]?\d+)?|[1-9]\d{{0,2}}(\.\d{{3}})+(,\d+)?|{_SPECIAL})$",
}
_NUMBER_LIKE = rf"^[+-]?([\d.,]|{_SPACE})*\d([eE][+-]?\d+)?$|^[+-]?{_SPECIAL}$"
_READINGS = ("integer", ".", ",", "boolean", "date", "timestamp", "zoned")


def survey_ids(column: Column) -> dict[str, Any]:
    """Whether every id is an integer."""
    if types.kind(column.type) == "text":
        return {"integers": int(parse_integers(column)[1].sum()) == len(column) - column.null_count}
    try:
        _typed_ids(whole(column)).cast(types.INT)
    except pa.ArrowInvalid:
        return {"integers": False}
    return {"integers": True}


def _typed_ids(array: pa.Array) -> pa.Array:
    """pandas turns integers into floats as soon as one is missing."""
    return pc.if_else(pc.is_nan(array), None, array) if pa.types.is_floating(array.type) else array


def read_ids(column: Column, id_type: pa.DataType) -> pa.Array:
    array = _typed_ids(whole(column))
    if types.kind(array.type) == "text" and id_type == types.INT:
        values, valid = parse_integers(array)
        return to_arrow(values, None if valid.all() else valid)
    return array.cast(id_type)


def survey_text(column: Column) -> dict[str, Any]:
    """For each way to read the column, whether every value allows it."""
    text = whole(column).drop_null()
    _, is_integer = parse_integers(text)
    counted = text.filter(to_arrow(~is_integer)).value_counts()
    counted = counted.filter(pc.invert(pc.is_in(counted.field("values"), _MISSING)))
    rest, cells = _ungrouped(counted.field("values")), numbers(counted.field("counts"))
    facts: dict[str, Any] = dict.fromkeys(_READINGS, not is_integer.any())
    facts |= {"values": int(is_integer.sum() + cells.sum()), "integer": not len(rest), "example": ""}
    long_integers = is_integer.any() and pc.max(pc.binary_length(text.filter(to_arrow(is_integer)))).as_py() > 15
    for mark, pattern in _NUMBERS.items():
        facts[mark] = not long_integers and _all(pc.match_substring_regex(rest, pattern))
    facts |= {f"has{mark}": bool(pc.any(pc.match_substring_regex(rest, f"[{mark}eEnN]")).as_py()) for mark in _NUMBERS}
    words = np.flatnonzero([] if facts["."] else ~numbers(pc.match_substring_regex(rest, _NUMBER_LIKE)))
    facts |= {"words": int(cells[words].sum()), "word": rest[int(words[0])].as_py()[:40] if len(words) else ""}
    if len(rest):
        iso = parse_iso(rest) if facts["date"] else None
        facts["example"] = rest[0].as_py()
        facts["boolean"] &= _all(pc.is_in(pc.utf8_lower(rest), pa.array(["true", "false"])))
        # A column has times with a zone, or without one; each batch must agree.
        has_zone = iso is not None and bool(re.search(r":.*[Z+-]|Z$", facts["example"]))
        facts["timestamp"], facts["zoned"] = iso is not None and not has_zone, has_zone
        facts["date"] = iso is not None and pc.max(pc.binary_length(rest)).as_py() == len("2010-05-16")
    return facts


def _ungrouped(text: pa.Array) -> pa.Array:
    """Without the spaces that group the thousands of a number with a fraction. 123 456 may be a phone number."""
    grouped = pc.match_substring_regex(text, rf"^[+-]?[1-9]\d{{0,2}}({_SPACE}\d{{3}})+[.,]\d+$")
    return pc.if_else(grouped, pc.replace_substring_regex(text, _SPACE, ""), text) if pc.any(grouped).as_py() else text


def _all(flags: pa.Array) -> bool:
    return pc.all(flags).as_py() is not False


def _warn_of_stray_words(surveys: Sequence[dict[str, Any]], what: str) -> None:
    """As text, numbers would compare and sort by their spelling."""
    words, values = (sum(survey[fact] for survey in surveys) for fact in ("words", "values"))
    if 0 < words <= values / 4:
        word = next(survey["word"] for survey in surveys if survey["words"])
        warn(f"{what} is read as text, because {words:,} of its {values:,} values, such as {word!r}, are not numbers.")


@dataclass(frozen=True)
class PropertyReader:
    type: pa.DataType
    # How text is to be read, or None for a column that has its type already.
    reading: str | None = None

    @staticmethod
    def of_type(type_: pa.DataType, what: str) -> "PropertyReader":
        if not types.supported(type_):
            raise DataError(f"{what} has the type {type_}, which a property cannot hold; drop or convert it.")
        return PropertyReader(types.declared(type_))

    @staticmethod
    def of_text(
        surveys: Sequence[dict[str, Any]], delimiter: str | None, decimal: str | None, what: str
    ) -> "PropertyReader":
        allowed = [reading for reading in _READINGS if all(survey[reading] for survey in surveys)]
        allowed = [reading for reading in allowed if reading not in _NUMBERS or decimal in (None, reading)]
        if not allowed or not any(survey["values"] for survey in surveys):
            _warn_of_stray_words(surveys, what)
            return PropertyReader(types.TEXT)
        reading = allowed[0]
        if allowed[:2] == [".", ","]:
            # Every value reads both ways, as 1.234 and 1,234 do. The delimiter shows the file's habits.
            has_point, has_comma = (any(survey[f"has{mark}"] for survey in surveys) for mark in _NUMBERS)
            example = next(survey["example"] for survey in surveys if survey["example"])
            if delimiter == ";" and "," in example and not has_point:
                reading = ","
            elif ("," in example and has_comma) or (delimiter == ";" and "." in example):
                raise DataError(f"{what} has numbers such as {example!r}; say whether decimal='.' or decimal=','.")
        if reading in _NUMBERS:
            return PropertyReader(
                types.FLOAT if any(survey[f"has{reading}"] for survey in surveys) else types.INT, reading
            )
        by_reading = {"integer": types.INT, "boolean": types.BOOL, "date": types.DATE}
        return PropertyReader(by_reading.get(reading, types.TIMESTAMP), reading)

    def read(self, column: Column, what: str) -> Column:
        if self.reading is None:
            try:
                return to_working(column)
            except pa.ArrowInvalid as error:
                raise DataError(f"{what} has a value that cannot be held exactly: {error}") from None
        if self.reading == "integer":
            return read_ids(column, types.INT)
        text = whole(column)
        text = nulled(text, pc.is_in(text, _MISSING))
        if self.reading in _NUMBERS:
            text = _ungrouped(text)
            plain = pc.replace_substring(pc.replace_substring(text, "," if self.reading == "." else ".", ""), ",", ".")
            return pc.utf8_ltrim(plain, "+").cast(self.type)
        if self.reading == "boolean":
            return pc.equal(pc.utf8_lower(text), "true")
        parsed = parse_iso(text)
        micros = np.zeros(len(text), np.int64) if parsed is None else parsed.micros
        return to_arrow(micros, numbers(text.is_valid())).view(pa.timestamp("us")).cast(types.working(self.type))
