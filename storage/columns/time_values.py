"""Time columns of numbers and of Arrow's own types, and the words that stand for no time."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import limits, time, types, zones
from evograph.algebra.time import Ints
from evograph.engines.arrays import Column, Numbers, nulled, numbers, to_arrow, value_range, whole
from evograph.storage.columns.integers import are_plain_decimals, parse_integers, text_buffers
from evograph.storage.columns.stamps import EMPTY, INVALID, NO_CLOCK, NO_ZONE, OPEN_END, OPEN_START, Stamps, is_time

NANOS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_NUMBER = r"^[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?$"
_INFINITIES = ("inf", "infinity", "∞")
_WORDS = {
    **dict.fromkeys(("", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "\\n"), EMPTY),
    **{sign + word: OPEN_END for sign in ("", "+") for word in _INFINITIES},
    **{f"-{word}": OPEN_START for word in _INFINITIES},
}
# Databases store infinity as the largest value of a type.
_INFINITE = 2**63 - 1
_INFINITE_MICROS = 200_000 * 365 * time.DAY
# Longer text than this has digits that no float has.
_FLOAT_CHARACTERS = 18
_EXACT = pa.decimal128(30, 9)
_EXCEL_1970, _EXCEL_LEAP_DAY = 25_569, 60


def without_words(column: Column) -> tuple[pa.Array, Ints | None]:
    """The text with NULL for each word that is no time; and those rows' marks, with 0 for the others."""
    text = whole(column.cast(types.TEXT))
    if len(text) == text.null_count:
        return text, np.full(len(text), EMPTY)
    offsets, data = text_buffers(text)
    # No such word ends in a digit, which rules out most columns at a glance.
    last = data.take(offsets[1:] - 1, mode="clip") if data.size else np.zeros(len(text))
    rows = np.flatnonzero((last > ord("9")) | (offsets[1:] == offsets[:-1]))
    if not len(rows) and not text.null_count:
        return text, None
    marks, short = np.zeros(len(text), np.int64), rows[np.diff(offsets)[rows] <= max(map(len, _WORDS))]
    found = pc.index_in(pc.utf8_lower(text.take(to_arrow(short))), pa.array(list(_WORDS)))
    marks[short] = np.array([*_WORDS.values(), 0]).take(numbers(found, null=len(_WORDS)))
    marks[numbers(text.is_null())] = EMPTY
    return (nulled(text, to_arrow(marks != 0)), marks) if marks.any() else (text, None)


def numbers_in(text: pa.Array) -> pa.Array:
    """The texts that are numbers, in a type that holds them all; NULL for the rest."""
    values, valid = parse_integers(text)
    if (count := np.count_nonzero(valid)) == len(text) - text.null_count:
        return to_arrow(values, None if valid.all() else valid)
    if not are_plain_decimals(text):
        text = nulled(text, pc.invert(pc.match_substring_regex(text, _NUMBER)))
        if len(text) - text.null_count == count:
            return to_arrow(values, valid)
        text = pc.replace_substring(text, ",", ".")
    floats = text.cast(types.FLOAT)
    if pc.max(pc.binary_length(text)).as_py() > _FLOAT_CHARACTERS and pc.max(pc.abs(floats)).as_py() < 1e20:
        try:
            return text.cast(_EXACT, safe=False)
        except pa.ArrowInvalid:
            pass
    return floats


def from_numbers(array: pa.Array, unit: str | None) -> tuple[Ints, Numbers | None]:
    """Epoch times as microseconds or marks, and the nanoseconds left over. Without a unit, plain ticks."""
    scale, fractions = (1000 if unit is None else NANOS[unit]), None
    low, high = (time.FIRST_MICROS * 1000 // scale, time.LAST_MICROS * 1000 // scale) if unit else _TICKS
    if pa.types.is_decimal(array.type):
        array, fractions = _whole_and_billionths(array)
    values = numbers(array.fill_null(0) if array.null_count else array)
    marks = _marks(values, array, max(low, 1 - _INFINITE), min(high, _INFINITE - 1))
    values = values if marks is None else np.where(marks, 0, values)
    if values.dtype == np.float64:
        micros = np.rint(scaled := values * (scale / 1000))
        micros, nanos = micros.astype(np.int64), ((scaled - micros) * 1000).astype(np.int16)
    elif scale == 1 or fractions is not None:
        more, left = np.divmod(values if scale == 1 or fractions is None else fractions * scale // 10**9, 1000)
        micros, nanos = more if scale == 1 else values * (scale // 1000) + more, left.astype(np.int16)
    else:
        micros, nanos = values if scale == 1000 else values * (scale // 1000), None
    return micros if marks is None else np.where(marks, marks, micros), nanos


_TICKS = -limits.TICK, limits.TICK


def _whole_and_billionths(decimals: pa.Array) -> tuple[pa.Array, Ints]:
    rough = numbers(decimals.cast(types.FLOAT), null=0)
    is_huge = np.abs(rough) >= _INFINITE
    exact = nulled(decimals, to_arrow(is_huge)).cast(pa.decimal256(60, 9), safe=False).cast(_EXACT)
    floors = pc.floor(exact)
    billionths = np.rint(numbers(pc.subtract(exact, floors).cast(types.FLOAT), null=0) * 1e9).astype(np.int64)
    wholes = np.where(is_huge, np.where(rough > 0, _INFINITE, -_INFINITE), numbers(floors.cast(types.INT), null=0))
    return to_arrow(wholes, numbers(decimals.is_valid())), billionths


def _marks(values: Numbers, array: pa.Array, low: float, high: float, infinite: float = _INFINITE) -> Ints | None:
    """A mark for each value that is missing or out of range, and 0 for the others; None if all are in range."""
    if not len(values):
        return None
    least, most = value_range(values) if values.dtype == np.int64 else (values.min(), values.max())
    if low <= least and most <= high and not array.null_count:
        return None
    cases = [numbers(array.is_null()) | (values != values), values >= infinite, values <= -infinite]
    return np.select([*cases, (values < low) | (values > high)], [EMPTY, OPEN_END, OPEN_START, INVALID], 0)


def from_excel(array: pa.Array, *, have_clocks: bool) -> Stamps:
    """Day 1 is 1900-01-01, and day 60 a February 29 that never was. A spreadsheet keeps milliseconds."""
    days = numbers(array.cast(types.FLOAT, safe=False), null=0)
    marks = _marks(days, array, 1, time.LAST_MICROS // time.DAY + _EXCEL_1970)
    days = days if marks is None else np.where(marks, 1, days)
    millis = np.rint((days + (days < _EXCEL_LEAP_DAY) - _EXCEL_1970) * (time.DAY // 1000)).astype(np.int64)
    clocks = np.where(np.floor(days) == _EXCEL_LEAP_DAY, INVALID, millis * 1000)
    return Stamps.of(clocks, NO_ZONE if have_clocks else NO_CLOCK).marked(marks)


def from_temporal(column: Column) -> Stamps:
    array = whole(column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column)
    is_date = types.kind(array.type) == "date"
    array = array.cast(pa.timestamp("s" if array.type == pa.date32() else "ms"), safe=False) if is_date else array
    micros, nanos = from_numbers(counts := array.view(types.INT), array.type.unit)
    if len(micros) and micros.max() == INVALID:
        far = numbers(counts, null=0) * (NANOS[array.type.unit] / 1000)
        micros = np.select([far > _INFINITE_MICROS, far < -_INFINITE_MICROS], [OPEN_END, OPEN_START], micros)
    zone = array.type.tz
    if zone in (None, zones.UTC) or not zones.is_known(zone):
        return Stamps.of(micros, NO_CLOCK if is_date else NO_ZONE if zone is None else 0, nanos)
    offsets = np.where(is_time(micros), zones.offsets(zone, micros), 0)
    return Stamps(micros + offsets, offsets, nanos)
