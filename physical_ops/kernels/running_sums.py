"""A sum over rows that come and go, in one pass over their sorted bounds.

Subtracting a float again would leave its rounding error behind. So values are cut into integer limbs on one binary
scale, which add and subtract exactly, and a total depends on nothing but the rows that are in it.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.time import Ints
from evograph.engines.arrays import Flags, Numbers, empty, encode, numbers, table_of, to_arrow, whole
from evograph.engines.jit import in_numpy, jit
from evograph.physical_ops.aggregation import Measure
from evograph.physical_ops.kernels import exact_sums
from evograph.physical_ops.kernels.equality import same_values
from evograph.physical_ops.kernels.periods import fitted, periods, with_periods
from evograph.physical_ops.kernels.sorting import sort_rows, starts
from evograph.physical_ops.names import T0, T1

_WORD_BITS, _FLOAT_BITS = 62, 53
# With more, a segment tree is quicker.
_MOST_LIMBS = 4


class _Limbs(NamedTuple):
    """Row r is the sum of digits[r, k] * 2 ** (lowest + k * width). No sum of one limb overflows."""

    digits: Ints
    lowest: int = 0
    width: int = _WORD_BITS


def running_sum(key: str, measure: Measure, table: pa.Table) -> pa.Table | None:
    """Coalesced rows. None for values that no few limbs hold. One sort."""
    column = whole(table[str(measure.column)])
    present = numbers(column.is_valid())
    values = exact_sums.unscaled(column.drop_null())
    if (limbs := _float_limbs(values) if column.type == types.FLOAT else _integer_limbs(values)) is None:
        return None
    # An event has its value's number from 1, or 0 for NULL, and then a bit that says whether it is an end.
    kinds, codes = 2 * np.cumsum(present) * present, encode(table[key])
    events = sort_rows([np.tile(codes.arrays[0], 2), np.concatenate(periods(table)), np.append(kinds, kinds + 1)], 2)
    ids, start, end, filled = (empty(len(events[0]), kind) for kind in (np.int64, np.int64, np.int64, np.bool_))
    totals = empty(len(ids) * limbs.digits.shape[1]).reshape(len(ids), limbs.digits.shape[1])
    rows = _follow_sums(events[0], events[1], events[2], limbs.digits, (ids, start, end), filled, totals)
    ids, start, end = (fitted(each, rows) for each in (ids, start, end))
    sums = _joined(limbs._replace(digits=totals), filled[:rows], column.type)
    result = table_of({key: codes.decode(ids), T0: start, T1: end, measure.output: sums})
    # Two exact totals may round to one float.
    is_same = (start[1:] == end[:-1]) & (ids[1:] == ids[:-1]) & same_values(sums[1:], sums[:-1])
    if not is_same.any():
        return result
    firsts = np.flatnonzero(np.append(True, ~is_same))
    return with_periods(result, firsts, start[firsts], end[np.append(firsts[1:], rows) - 1])


def _integer_limbs(values: Numbers) -> _Limbs | None:
    fits = values.dtype == np.int64 and np.abs(values * 1.0).sum() < 2.0**_WORD_BITS
    return _Limbs(np.append(0, values).reshape(-1, 1)) if fits else None


def _float_limbs(values: Numbers) -> _Limbs | None:
    sizes = np.abs(values)
    if not np.isfinite(largest := sizes.max(initial=1.0)):
        return None
    highest, lowest = (int(np.frexp(size)[1]) for size in (largest, sizes.min(initial=1.0, where=sizes > 0)))
    lowest, width = lowest - _FLOAT_BITS, _WORD_BITS - len(values).bit_length()
    if (count := -((lowest - highest) // width)) > _MOST_LIMBS:
        return None
    digits, rest = np.zeros((len(values) + 1, count), np.int64), np.ldexp(values, -lowest - (count - 1) * width)
    for limb in reversed(range(count)):
        rest, digits[1:, limb] = np.modf(rest)
        rest *= 2.0**width
    return _Limbs(digits, lowest, width)


def _joined(totals: _Limbs, filled: Flags, type_: pa.DataType) -> pa.Array:
    if type_ != types.FLOAT:
        return exact_sums.typed(fitted(totals.digits[:, 0], len(filled)), type_, filled)
    return to_arrow(_to_floats(totals.digits, totals.width, 2.0**totals.lowest, empty(len(filled), np.float64)), filled)


@jit
def _to_floats(digits: Ints, width: int, unit: float, sums: Numbers) -> Numbers:
    """Carries go up first, so that only the highest limb has a sign, and nothing cancels once it is rounded."""
    for row in range(len(sums)):
        for limb in range(digits.shape[1] - 1):
            carry = digits[row, limb] >> width
            digits[row, limb] -= carry << width
            digits[row, limb + 1] += carry
        total = 0.0
        for limb in range(digits.shape[1] - 1, -1, -1):
            total = total * (1 << width) + digits[row, limb]
        sums[row] = total * unit
    return sums


@in_numpy(_to_floats)
def _to_floats_in_numpy(digits: Ints, width: int, unit: float, sums: Numbers) -> Numbers:
    limbs = digits[: len(sums)].T
    for limb in range(len(limbs) - 1):
        limbs[limb + 1] += limbs[limb] >> width
        limbs[limb] &= (1 << width) - 1
    sums[:] = 0.0
    for own in limbs[::-1]:
        sums[:] = sums * (1 << width) + own
    return sums * unit


@jit
def _follow_sums(
    keys: Ints, ticks: Ints, kinds: Ints, digits: Ints, found: tuple[Ints, ...], filled: Flags, totals: Ints
) -> int:
    """A row ends where its key's totals change, or it gains its first value or loses its last. Linear.

    The row after the last that was found holds the running totals. Whether an event opens a row is as good as random,
    so that row is written in any case, and only the count of rows tells.
    """
    ids, start, end = found
    rows = members = values = 0
    was_live, limbs = False, digits.shape[1]
    for limb in range(limbs if len(keys) else 0):
        totals[0, limb] = 0
    for at in range(len(keys)):
        step, value = 1 - 2 * (kinds[at] & 1), np.uint64(kinds[at] >> 1)
        members, values = members + step, values + step * (value > 0)
        row, last, moved = np.uint64(rows), np.uint64(max(rows - 1, 0)), 0
        for limb in range(limbs):
            totals[row, limb] += step * digits[value, limb]
            moved |= totals[row, limb] ^ totals[last, limb]
        if at + 1 < len(keys) and (ticks[at + 1] == ticks[at]) & (keys[at + 1] == keys[at]):
            continue
        end[last if was_live else row] = ticks[at]
        ids[row], start[row], filled[row] = keys[at], ticks[at], values > 0
        rows += (members > 0) & ((not was_live) | (moved != 0) | (filled[last] != filled[row]))
        for limb in range(limbs):
            totals[np.uint64(rows), limb] = totals[row, limb]
        was_live = members > 0
    return rows


@in_numpy(_follow_sums)
def _follow_sums_in_numpy(
    keys: Ints, ticks: Ints, kinds: Ints, digits: Ints, found: tuple[Ints, ...], filled: Flags, totals: Ints
) -> int:
    step, new = 1 - 2 * (kinds & 1), starts([keys, ticks])
    last = np.flatnonzero(np.append(new[1:], new[:1]))
    live, has_value = (np.minimum(np.cumsum(each)[last], 1) for each in (step, step * (kinds > 1)))
    sums = np.cumsum(step[:, None] * digits[kinds >> 1], axis=0)[last]
    turns = np.flatnonzero(starts([live, has_value, *sums.T]))
    opening = np.flatnonzero(live[turns])
    opens, closes = turns[opening], last[turns[opening + 1]]
    made = keys[last[opens]], ticks[last[opens]], ticks[closes], has_value[opens], sums[opens]
    for column, own in zip((*found, filled, totals), made, strict=True):
        column[: len(opens)] = own
    return len(opens)
