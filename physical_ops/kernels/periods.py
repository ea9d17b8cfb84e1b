"""Kernels on rows with periods: merging them, and cutting them at given ticks."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from evograph.algebra import limits
from evograph.algebra.time import Ints
from evograph.algebra.windows import Tiling
from evograph.engines.arrays import (
    Codes,
    Flags,
    empty,
    encode,
    numbers,
    shared_dictionary,
    table_of,
    take,
    value_range,
    whole,
)
from evograph.engines.budget import claim
from evograph.engines.jit import in_numpy, jit
from evograph.physical_ops.kernels.equality import same_values
from evograph.physical_ops.kernels.sorting import order_by, permute, sort_rows, starts
from evograph.physical_ops.names import T0, T1

_BYTES_PER_PIECE = 64
_NONE = np.empty(0, np.int64)


def periods(table: pa.Table) -> tuple[Ints, Ints]:
    return numbers(table[T0]), numbers(table[T1])


def with_periods(table: pa.Table, rows: Ints | None, start: Ints, end: Ints) -> pa.Table:
    return table_of({**take(table.drop_columns([T0, T1]), rows), T0: start, T1: end})


def coalesce(keys: Sequence[str], table: pa.Table) -> pa.Table:
    """Merge a key's equal rows that meet or overlap, and put the rows in key order. One sort and one pass."""
    start, end = periods(table)
    if (quickly := merged_words(keys, table.drop_columns([T0, T1]), start, end)) is not None:
        return quickly
    codes = [encode(table[key]) for key in keys]
    values = table.drop_columns([*keys, T0, T1])
    columns = [code.arrays[0] for code in codes]
    order = None
    if values.num_columns:
        order = order_by([*columns, start])
        *columns, start, end = permute([*columns, start, end], order)
    else:
        *columns, start, length = sort_rows([*columns, start, end - start], by=len(keys) + 1)
        end = np.add(start, length, out=empty(len(start)))
    apart = starts(columns)
    ordered = {name: whole(column) for name, column in take(values, order).items()}
    for column in ordered.values():
        if len(column):
            apart[1:] |= ~same_values(column[1:], column[:-1])
    first, end = merge(apart, start, end)
    kept = None if len(first) == len(start) else first
    *columns, start = permute([*columns, start], kept)
    decoded = {key: code.decode(column) for key, code, column in zip(keys, codes, columns, strict=True)}
    return table_of({**decoded, T0: start, T1: end, **(take(table_of(ordered), kept) if ordered else {})})


def merged_words(
    keys: Sequence[str], table: pa.Table, start: Ints, end: Ints = _NONE, bounds: Ints = _NONE
) -> pa.Table | None:
    """Coalesce in one pass what every analytic leaves: one key and one value that fits a word. None for other tables.

    `table` has no periods. With `bounds` in place of `end`, `start` holds the numbers of snapshots.
    """
    values = table.drop_columns(list(keys))
    if not len(keys) == values.num_columns == 1 or (words := _as_words(values[0])) is None:
        return None
    codes, merged = encode(table[keys[0]]), tuple(empty(len(start)) for _ in range(4))
    order = order_by([codes.arrays[0], start])
    order = np.arange(len(start)) if order is None else order
    count = _gather_merged(order, codes.arrays[0], start, end, words.arrays[0], bounds, merged)
    key, start, end, value = (fitted(column, count) for column in merged)
    return table_of({keys[0]: codes.decode(key), T0: start, T1: end, values.column_names[0]: words.decode(value)})


def _as_words(column: pa.ChunkedArray) -> Codes | None:
    """The values as integers that are equal exactly when the values are, if they have such a form."""
    if column.null_count:
        return None
    if column.type == pa.float64():
        words = encode(column)
        # Zero and NaN each have several spellings in bits.
        return words if (np.abs(words.arrays[0].view(np.float64)) > 0).all() else None
    return encode(column) if column.type == pa.int64() or shared_dictionary(column) is not None else None


@jit
def _gather_merged(
    order: Ints, key: Ints, start: Ints, end: Ints, value: Ints, bounds: Ints, merged: tuple[Ints, ...]
) -> int:
    """In `order`, a row extends the open run if it has its key and value and starts within its reach. Linear."""
    keys, firsts, stops, values = merged
    run, last_key, last_value, opened, reach, numbered = -1, 0, 0, 0, 0, len(bounds) > 0
    for position in order:
        row = np.uint64(position)
        opens = (run < 0) | (key[row] != last_key) | (value[row] != last_value) | (start[row] > reach)
        run += opens
        last_key, last_value, stop = key[row], value[row], start[row] + 1 if numbered else end[row]
        opened = start[row] if opens else opened
        reach = stop if opens else max(reach, stop)
        at = np.uint64(run)
        keys[at], values[at] = last_key, last_value
        firsts[at] = bounds[np.uint64(opened)] if numbered else opened
        stops[at] = bounds[np.uint64(reach)] if numbered else reach
    return run + 1


@in_numpy(_gather_merged)
def _gather_merged_in_numpy(
    order: Ints, key: Ints, start: Ints, end: Ints, value: Ints, bounds: Ints, merged: tuple[Ints, ...]
) -> int:
    key, start, value = permute([key, start, value], order)
    first, end = merge(starts([key, value]), start, start + 1 if len(bounds) else end[order])
    period = (bounds[start[first]], bounds[end]) if len(bounds) else (start[first], end)
    for column, found in zip(merged, (key[first], *period, value[first]), strict=True):
        column[: len(first)] = found
    return len(first)


def merge(apart: Flags, start: Ints, end: Ints) -> tuple[Ints, Ints]:
    """The first row and the end of each run of touching periods; `apart` marks rows that begin one anyway."""
    first, merged_end = np.empty(len(start), np.int64), empty(len(start))
    count = _merge(apart, start, end, first, merged_end)
    return first[:count], fitted(merged_end, count)


def fitted(array: Ints, count: int) -> Ints:
    """The used part of an array, copied if that frees much."""
    if count > 0.9 * len(array):
        return array[:count]
    used = empty(count, array.dtype)
    used[:] = array[:count]
    return used


@jit
def _merge(apart: Flags, start: Ints, end: Ints, first: Ints, merged_end: Ints) -> int:
    """The rows of a run are in order of start, so `reach` is the greatest end so far. Linear."""
    run, reach, opener = -1, 0, 0
    for row in range(len(start)):
        # Written without branches: whether a row opens a run is as good as random.
        opens = apart[row] | (start[row] > reach)
        run += opens
        reach = end[row] if opens else max(reach, end[row])
        opener = row if opens else opener
        first[run], merged_end[run] = opener, reach
    return run + 1


@in_numpy(_merge)
def _merge_in_numpy(apart: Flags, start: Ints, end: Ints, first: Ints, merged_end: Ints) -> int:
    if not len(start):
        return 0
    # A running maximum that begins again at each row that is apart, since those lift it above all before them.
    ends, rank = np.unique(end, return_inverse=True)
    lift = np.cumsum(apart) * len(ends)
    reach = ends[np.maximum.accumulate(rank + lift) - lift]
    heads = np.flatnonzero(np.append(True, apart[1:] | (start[1:] > reach[:-1])))
    first[: len(heads)], merged_end[: len(heads)] = heads, np.maximum.reduceat(end, heads)
    return len(heads)


def expand(low: Ints, high: Ints) -> tuple[Ints | None, Ints]:
    """Each (row, i) with low[row] <= i < high[row]. The rows are None when each has exactly one.

    Linear in the result.
    """
    counts = high - low
    total = float(counts.sum(dtype=np.float64))
    if total == len(counts) and (not len(counts) or counts.max() == 1):
        return None, low
    claim(total * _BYTES_PER_PIECE)
    rows, values = empty(int(total)), empty(int(total))
    _expand(low, high, rows, values)
    return rows, values


@jit
def _expand(low: Ints, high: Ints, rows: Ints, values: Ints) -> None:
    at = 0
    for row in range(len(low)):
        for value in range(low[row], high[row]):
            rows[at], values[at] = row, value
            at += 1


@in_numpy(_expand)
def _expand_in_numpy(low: Ints, high: Ints, rows: Ints, values: Ints) -> None:
    rows[:] = np.repeat(np.arange(len(low)), high - low)
    values[:] = np.arange(len(rows)) + (high - np.cumsum(high - low))[rows]


def clip(low: int | None, high: int | None, table: pa.Table) -> pa.Table:
    """Cut rows to [low, high), in their order, and drop those that are left empty. Linear."""
    start, end = periods(table)
    start = start if low is None else np.maximum(start, low)
    end = end if high is None else np.minimum(end, high)
    alive = start < end
    rows = None if alive.all() else np.flatnonzero(alive)
    return with_periods(table, rows, *permute([start, end], rows))


def shift(ticks: int, table: pa.Table) -> pa.Table:
    start, end = periods(table)
    return with_periods(table, None, shifted(start, ticks), shifted(end, ticks))


def shifted(bounds: Ints, ticks: int) -> Ints:
    farthest = max(abs(tick + ticks) for tick in value_range(bounds)) if len(bounds) else 0
    limits.check("The distance of a shifted tick from 0", farthest, limits.TICK, "Shift by less.")
    result: Ints = np.add(bounds, ticks, out=empty(len(bounds)))
    return result


def widen(tiling: Tiling, table: pa.Table) -> pa.Table:
    """Grow each row to the windows that it touches. Rows keep their order. Linear."""
    start, end = periods(table)
    if not tiling.even:
        return with_periods(table, None, tiling.floor(start), tiling.ceil(end))
    opens, closes = empty(len(start)), empty(len(start))
    _widen(start, end, tiling.origin, tiling.width, opens, closes)
    return with_periods(table, None, opens, closes)


@jit
def _widen(start: Ints, end: Ints, origin: int, width: int, opens: Ints, closes: Ints) -> None:
    """Division is slow, and a row often lies within the window of the one before."""
    low = origin
    for row in range(len(start)):
        if not low <= start[row] < low + width:
            low = start[row] - (start[row] - origin) % width
        opens[row] = low
        closes[row] = low + width if end[row] <= low + width else end[row] + (origin - end[row]) % width


@in_numpy(_widen)
def _widen_in_numpy(start: Ints, end: Ints, origin: int, width: int, opens: Ints, closes: Ints) -> None:
    opens[:], closes[:] = start - (start - origin) % width, end + (origin - end) % width


WINDOW_START, WINDOW_END, NEEDED = "w0", "w1", "needed"


def split_by_window(tiling: Tiling, every_window: bool, table: pa.Table) -> tuple[pa.Table, Ints]:
    """The paper's split: cut rows at the windows' bounds. Also gives the length of each piece's window.

    The windows that one row fills are all alike, so unless `every_window` is set, the first of
    them stands for all, with `WINDOW_END` at the end of the last. A row then gives at most three
    pieces, however many windows it spans.
    """
    start, end = periods(table)
    first, stop = tiling.window_of(start), tiling.window_of(end - 1) + 1
    if every_window or (stop - first).max(initial=0) <= 1:
        rows, window = expand(first, stop)
        after = window + 1
    else:
        full = np.minimum(first + (tiling.start_of(first) < start), stop)
        tail = np.maximum(stop - (tiling.start_of(stop) > end), full)
        cuts = np.column_stack([first, full, tail, stop])
        rows, piece = np.nonzero(cuts[:, 1:] > cuts[:, :-1])
        window, after = cuts[rows, piece], cuts[rows, piece + 1]
    start, end = permute([start, end], rows)
    opens, closes = tiling.start_of(window), tiling.start_of(window + 1)
    pieces = take(with_periods(table, rows, np.maximum(start, opens), np.minimum(end, closes)), None)
    return table_of({**pieces, WINDOW_START: opens, WINDOW_END: tiling.start_of(after)}), closes - opens
