"""Numbers in text, told apart by how they are spelled. Each function makes one pass over the bytes."""

from typing import Any

import numpy as np
import pyarrow as pa

from evograph.algebra.time import Ints
from evograph.engines.arrays import Column, Flags, Numbers, empty, numbers, to_arrow, whole
from evograph.engines.jit import in_numpy, jit, wraps_around

_ZERO, _POINT, _MINUS, _PLUS, _E = b"0.-+e"
_EXACT = 2**53


def text_buffers(text: pa.Array) -> tuple[Numbers, Numbers]:
    """The offsets and the bytes of a string array that has rows."""
    _, offsets, data = text.buffers()
    ends = np.frombuffer(offsets, np.int32)[text.offset : text.offset + len(text) + 1]
    return numbers(to_arrow(ends)), numbers(to_arrow(np.frombuffer(data or b"", np.uint8)))


def parse_integers(column: Column, *, as_floats_too: bool = False) -> tuple[Ints, Flags]:
    """The value of each text, and whether it is a canonical integer: within int64, with no + and no leading zero.

    `as_floats_too` also takes the whole numbers below 2^53 as pandas and R write them: 7.0 and 1.2e+07.
    """
    text = whole(column.cast(pa.string()))
    values, valid = empty(len(text)), np.zeros(len(text), np.bool_)
    if len(text):
        _parse(*text_buffers(text), as_floats_too, values, valid)
    return values, valid & numbers(text.is_valid()) if text.null_count else valid


@jit
def _parse(offsets: Ints, data: Ints, as_floats_too: bool, values: Ints, valid: Flags) -> None:
    _parse_rows(offsets, data, as_floats_too, values, valid)


@wraps_around
@jit
def _parse_rows(offsets: Ints, data: Ints, as_floats_too: bool, values: Ints, valid: Flags) -> None:
    for row in range(len(values)):
        at, end = np.int64(offsets[row]), np.int64(offsets[row + 1])
        values[row] = 0
        if at == end or data[at] >= _ZERO + 10:
            continue
        negative = data[at] == _MINUS
        at += negative
        value, digits_only = np.uint64(0), 0 < end - at <= 19
        for position in range(at, end if digits_only else at):
            digit = np.uint64(data[np.uint64(position)]) - np.uint64(_ZERO)
            digits_only &= bool(digit < 10)
            value = value * np.uint64(10) + digit
        if digits_only:
            is_padded = data[at] == _ZERO and (negative or end - at > 1)
            if not is_padded and value <= np.uint64(2**63 - 1) + np.uint64(negative):
                values[row], valid[row] = -np.int64(value) if negative else np.int64(value), True
        elif as_floats_too:
            found = _whole_float(data, at, end)
            if found >= negative:
                values[row], valid[row] = -found if negative else found, True


@in_numpy(_parse)
def _parse_in_numpy(offsets: Ints, data: Ints, as_floats_too: bool, values: Ints, valid: Flags) -> None:
    """Up to 18 digits are read a place at a time. Only other texts that may be numbers are read one by one."""
    at, lengths = offsets[:-1].astype(np.int64), np.diff(offsets)
    padded, values[:] = np.append(data, 0), 0
    is_plain = (lengths > 0) & (lengths <= 18) & ((padded[at] != _ZERO) | (lengths == 1))
    may_be_number = (padded[at] == _MINUS) | ((padded[at] >= _ZERO) & (padded[at] < _ZERO + 10))
    for place in range(min(18, lengths.max())):
        rows = np.flatnonzero(is_plain & (lengths > place))
        byte = data[at[rows] + place]
        is_plain[rows], values[rows] = (byte >= _ZERO) & (byte < _ZERO + 10), values[rows] * 10 + byte - _ZERO
        may_be_number[rows] &= is_plain[rows] | (as_floats_too & np.isin(byte, (_POINT, _E))) | (place == 0)
    values[~is_plain], valid[:] = 0, is_plain
    for row in np.flatnonzero(may_be_number & ~is_plain):
        _parse_rows(offsets[row:], data, as_floats_too, values[row : row + 1], valid[row:])


@jit
def _whole_float(data: Ints, at: Any, end: Any) -> Any:
    """Its value, or -1."""
    if end - at >= 5 and data[end - 4] == _E and data[end - 3] == _PLUS:
        tens, units = np.int64(data[end - 2]) - _ZERO, np.int64(data[end - 1]) - _ZERO
        end, point, places = end - 4, at + 1, 10 * tens + units
        if not (0 <= tens < 10 and 0 <= units < 10) or (point < end and (data[point] != _POINT or point + 1 == end)):
            return -1
    elif end - at >= 3 and data[end - 2] == _POINT and data[end - 1] == _ZERO:
        point, places = end - 2, np.int64(0)
    else:
        return -1
    if data[at] == _ZERO and (point > at + 1 or places):
        return -1
    value = np.int64(0)
    for position in range(at, max(end, point + 1 + places)):
        digit = np.int64(data[position]) - _ZERO if position < end else 0
        if position != point:
            if not 0 <= digit < 10 or (digit and position > point + places):
                return -1
            value = value * 10 + digit if position <= point + places else value
            if value >= _EXACT:
                return -1
    return value


def are_plain_decimals(text: pa.Array) -> bool:
    """Whether all are as a program writes floats, and one cannot be an integer whose thousands a point groups."""
    return bool(len(text)) and bool(_are_plain_decimals(*text_buffers(text)))


@jit
def _are_plain_decimals(offsets: Ints, data: Ints) -> bool:
    is_certain = False
    for row in range(len(offsets) - 1):
        at, end = np.int64(offsets[row]), np.int64(offsets[row + 1])
        if at == end:
            continue
        at += data[at] == _MINUS
        point = _after_digits(data, at, end)
        if not 0 < point - at <= 15 or (data[at] == _ZERO and point - at > 1):
            return False
        stop = _after_digits(data, point + 1, end) if point < end and data[point] == _POINT else point
        is_certain |= stop > point and stop - point != 4
        if stop + 2 < end and data[stop] | 32 == _E:
            stop = _after_digits(data, stop + 1 + (data[stop + 1] == _MINUS or data[stop + 1] == _PLUS), end)
        if stop < end:
            return False
    return is_certain


@jit
def _after_digits(data: Ints, at: Any, end: Any) -> Any:
    while at < end and _ZERO <= data[at] < _ZERO + 10:
        at += 1
    return at
