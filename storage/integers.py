"""Canonical integers in text: no sign but '-', no leading zero, and within int64."""

import numpy as np
import pyarrow as pa

from evograph.algebra.time import Ints
from evograph.engines.arrays import Column, Flags, numbers, to_arrow, whole
from evograph.engines.jit import jit


def parse_integers(column: Column) -> tuple[Ints, Flags]:
    """The value of each text, and whether it is a canonical integer. NULL is not."""
    text = whole(column.cast(pa.string()))
    values, valid = np.zeros(len(text), np.int64), np.zeros(len(text), np.bool_)
    if len(text):
        _, offsets, data = text.buffers()
        ends = np.frombuffer(offsets, np.int32)[text.offset : text.offset + len(text) + 1]
        _parse(numbers(to_arrow(ends)), numbers(to_arrow(np.frombuffer(data or b"", np.uint8))), values, valid)
    return values, valid & numbers(text.is_valid()) if text.null_count else valid


@jit
def _parse(offsets: Ints, data: Ints, values: Ints, valid: Flags) -> None:
    for row in range(len(values)):
        at, end = np.int64(offsets[row]), np.int64(offsets[row + 1])
        negative = at < end and data[at] == ord("-")
        at += negative
        if not 0 < end - at <= 19 or (data[at] == ord("0") and (negative or end - at > 1)):
            continue
        value, digits_only = np.uint64(0), True
        for position in range(at, end):
            digit = np.uint64(data[np.uint64(position)]) - np.uint64(ord("0"))
            digits_only &= bool(digit < 10)
            value = value * np.uint64(10) + digit
        if digits_only and value <= np.uint64(2**63 - 1) + np.uint64(negative):
            values[row], valid[row] = -np.int64(value) if negative else np.int64(value), True
