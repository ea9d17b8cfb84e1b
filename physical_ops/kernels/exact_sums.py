"""Sums of integers and decimals, which are exact or an error."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.errors import DataError
from evograph.algebra.time import Ints
from evograph.engines.arrays import Flags, Numbers, numbers, to_arrow

OVERFLOW = "A value cannot be computed: overflow in a sum of integers or decimals. Cast them to DOUBLE."


def is_exact(type_: pa.DataType) -> bool:
    return types.kind(type_) in ("integer", "decimal")


def unscaled(column: pa.Array) -> Numbers:
    """The values, with 0 for NULL. Decimals lose their point, and become Python's integers if int64 is too small."""
    if types.kind(column.type) != "decimal":
        return numbers(column, null=0)
    words = np.frombuffer(column.buffers()[1] or b"", np.int64)[2 * column.offset :][: 2 * len(column)]
    low, high = words.reshape(-1, 2).T * numbers(column.is_valid())
    if (high == low >> 63).all():
        return np.ascontiguousarray(low)
    wide: Numbers = (high.astype(object) << 64) + low.astype(np.uint64).astype(object)
    return wide


def exact_sums(
    total: Callable[[Numbers], Numbers], values: Numbers, weights: Ints | int, type_: pa.DataType, valid: Flags | None
) -> pa.Array:
    """The sums that `total` makes of the `unscaled` values of a column of this type, each at most `weights` times.

    Where int64 could overflow, it adds Python's integers.
    """
    is_small = values.dtype == np.int64 and (np.abs(values * 1.0) * weights).sum() < 2.0**62
    sums = total(values if is_small else values.astype(object))
    return typed(sums, type_, valid)


def typed(sums: Numbers, type_: pa.DataType, valid: Flags | None) -> pa.Array:
    """Sums of the `unscaled` values of a column of this type, in int64 or as Python's integers."""
    is_small, is_decimal = sums.dtype == np.int64, types.kind(type_) == "decimal"
    lowest, limit = (1 - 10**types.DECIMAL_DIGITS, 10**types.DECIMAL_DIGITS) if is_decimal else (-(2**63), 2**63)
    if not is_small and not all(lowest <= each < limit for each in sums):
        raise DataError(OVERFLOW)
    if not is_decimal:
        return to_arrow(sums.astype(np.int64, copy=False), valid)
    low = sums if is_small else (sums % 2**64).astype(np.uint64).view(np.int64)
    words = np.column_stack([low, (sums >> 63 >> 1).astype(np.int64)])
    validity = None if valid is None else to_arrow(valid).buffers()[1]
    return pa.Array.from_buffers(types.decimal(type_.scale), len(sums), [validity, pa.py_buffer(words)])
