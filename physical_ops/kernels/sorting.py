"""Sorting by several integer columns.

The columns' used bits are packed into one word, for NumPy's vectorised sort. Input that is
already in order is noticed in one pass, so a planner's belief about order only affects cost.
"""

from collections.abc import Sequence

import numpy as np

from evograph.algebra.time import Ints
from evograph.engines.arrays import Flags
from evograph.engines.jit import jit

_WORD = 63


def in_order(columns: Sequence[Ints]) -> bool:
    tied = np.ones(len(columns[0]), np.bool_)
    return all(_ascends_within_ties(column, tied) for column in columns)


def order_by(columns: Sequence[Ints]) -> Ints | None:
    """The stable permutation that sorts the rows, or None if they are sorted."""
    if in_order(columns):
        return None
    rows = len(columns[0])
    row_bits = (rows - 1).bit_length()
    room = _WORD - row_bits
    # Least significant first; a column too wide for one word is taken in several digits.
    digits = [
        (column, low, shift, min(room, bits - shift))
        for column in reversed(columns)
        for low, bits in [_extent(column)]
        for shift in range(0, bits, room)
    ]
    order = None
    while digits:
        packed, used = np.arange(rows), row_bits
        while digits and used + digits[0][3] <= _WORD:
            column, low, shift, bits = digits.pop(0)
            _pack(packed, column if order is None else column[order], low, shift, bits, used)
            used += bits
        packed.sort()
        packed &= (1 << row_bits) - 1
        order = packed if order is None else order[packed]
    return order


def sort_rows(columns: Sequence[Ints]) -> list[Ints]:
    """The columns in sorted order. Where a row fits a word, no permutation is needed."""
    if in_order(columns):
        return list(columns)
    extents = [_extent(column) for column in columns]
    used = sum(bits for _, bits in extents)
    if used > _WORD:
        return permute(columns, order_by(columns))
    packed, places = np.zeros(len(columns[0]), np.int64), []
    for column, (low, bits) in zip(columns, extents, strict=True):
        used -= bits
        places.append(used)
        _pack(packed, column, low, 0, bits, used)
    packed.sort()
    return [_unpack(packed, low, bits, at, np.empty_like(packed)) for (low, bits), at in zip(extents, places, strict=True)]


def permute(columns: Sequence[Ints], order: Ints | None) -> list[Ints]:
    return list(columns) if order is None else [column.take(order, mode="clip") for column in columns]


def starts(columns: Sequence[Ints]) -> Flags:
    """Which rows differ from the row before them."""
    new = np.zeros(len(columns[0]), np.bool_)
    new[:1] = True
    for column in columns:
        new[1:] |= column[1:] != column[:-1]
    return new


def distinct(values: Ints) -> Ints:
    """The distinct values, in order."""
    if not len(values):
        return values
    low, high = int(values.min()), int(values.max())
    if high - low > len(values):
        values = np.sort(values)
        return values[starts([values])]
    return np.flatnonzero(np.bincount(values - low)) + low


def _extent(column: Ints) -> tuple[int, int]:
    low = int(column.min())
    return low, (int(column.max()) - low).bit_length()


@jit
def _ascends_within_ties(column: Ints, tied: Flags) -> bool:
    for block in range(1, len(column), 4096):
        descends = False
        for row in range(block, min(block + 4096, len(column))):
            descends |= tied[row] & (column[row] < column[row - 1])
            tied[row] &= column[row] == column[row - 1]
        if descends:
            return False
    return True


@jit
def _pack(packed: Ints, column: Ints, low: int, shift: int, bits: int, place: int) -> None:
    mask = (np.uint64(1) << np.uint64(bits)) - np.uint64(1)
    for row in range(len(packed)):
        packed[row] |= np.int64((np.uint64(column[row] - low) >> np.uint64(shift)) & mask) << place


@jit
def _unpack(packed: Ints, low: int, bits: int, place: int, column: Ints) -> Ints:
    mask = (1 << bits) - 1
    for row in range(len(packed)):
        column[row] = ((packed[row] >> place) & mask) + low
    return column
