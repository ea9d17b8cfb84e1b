"""Temporal aggregation: within each group, one value per stretch between the group's own period bounds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.errors import DataError
from evograph.algebra.time import Ints
from evograph.engines.arrays import Flags, Numbers, empty, encode, numbers, table_of, take, to_arrow, whole
from evograph.engines.jit import in_numpy, jit
from evograph.physical_ops.aggregation import Measure
from evograph.physical_ops.kernels import exact_sums, medians, moments
from evograph.physical_ops.kernels.ordering import flip_negatives, preferences, ranks
from evograph.physical_ops.kernels.periods import coalesce, expand, fitted, merge, periods
from evograph.physical_ops.kernels.running_sums import running_sum
from evograph.physical_ops.kernels.sorting import gather, order_by, permute, sort_rows, starts
from evograph.physical_ops.names import T0, T1

_LOWEST = np.iinfo(np.int64).min


@dataclass(frozen=True)
class _Axis:
    """Every group's distinct bounds, end to end. Row r covers the stretches from low[r] up to high[r]."""

    ticks: Ints
    row_of_tick: Ints
    low: Ints
    high: Ints

    @staticmethod
    def of(keys: Sequence[str], table: pa.Table) -> "_Axis":
        rows = table.num_rows
        columns = [*(np.tile(encode(table[key]).arrays[0], 2) for key in keys), np.concatenate(periods(table))]
        order = order_by(columns)
        order = np.arange(2 * rows) if order is None else order
        columns = permute(columns, order)
        new = starts(columns)
        rank = np.empty(2 * rows, np.int64)
        rank[order] = np.cumsum(new) - 1
        owners = order[new]
        return _Axis(columns[-1][new], np.where(owners < rows, owners, owners - rows), rank[:rows], rank[rows:])

    def only(self, rows: Flags) -> "_Axis":
        """The same stretches, with only some of the rows."""
        return _Axis(self.ticks, self.row_of_tick, self.low[rows], self.high[rows])

    def total(self, values: Numbers) -> Numbers:
        sums = np.zeros(len(self.ticks), values.dtype)
        (_add_differences if values.dtype == np.int64 else _add_any_differences)(self.low, self.high, values, sums)
        return np.cumsum(sums, out=sums)

    def counts(self) -> Ints:
        return self.total(np.ones(len(self.low), np.int64))

    def greatest(self, values: Ints) -> Ints:
        tree = np.full(2 * len(self.ticks), _LOWEST)
        _paint(self.low, self.high, values, False, tree)
        return tree[len(self.ticks) :]


def sweep(keys: Sequence[str], outputs: Sequence[Measure], table: pa.Table) -> pa.Table:
    """Aggregate without splitting the rows, so a hub costs n log n and not n squared. Lists cost their items too.

    The result of a lone count or sum by one key is coalesced.
    """
    if len(keys) == len(outputs) == 1 and outputs[0].function == "count":
        return _count(keys[0], outputs[0], table)
    if len(keys) == len(outputs) == 1 and outputs[0].function == "sum":
        summed = running_sum(keys[0], outputs[0], table)
        return coalesce(keys, _by_stretch(keys, outputs, table)) if summed is None else summed
    return _by_stretch(keys, outputs, table)


def _by_stretch(keys: Sequence[str], outputs: Sequence[Measure], table: pa.Table) -> pa.Table:
    axis = _Axis.of(keys, table)
    members = axis.counts()
    live = np.flatnonzero(members)
    result = {**take(table.select(list(keys)), axis.row_of_tick[live]), T0: axis.ticks[live], T1: axis.ticks[live + 1]}
    for measure in outputs:
        read = [whole(table[name]) for name in (measure.column, measure.order) if name is not None]
        own, counts = axis, members
        if measure.column is not None and any(column.null_count for column in read):
            present = np.logical_and.reduce([numbers(column.is_valid()) for column in read])
            own, read = axis.only(present), [column.filter(to_arrow(present)) for column in read]
            counts = own.counts()
        is_count = measure.function == "count"
        result[measure.output] = counts[live] if is_count else _aggregated(own, live, counts[live], measure, *read)
    return table_of(result)


def _aggregated(
    axis: _Axis, live: Ints, counts: Ints, measure: Measure, column: pa.Array, order: pa.Array | None = None
) -> pa.Array:
    """The aggregate in each of the `live` stretches, which have `counts` rows. No value is NULL."""
    function, filled = measure.function, counts > 0
    if function == "sum" and exact_sums.is_exact(column.type):
        return _exact_sum(axis, live, column, filled)
    if function in ("sum", "avg"):
        tree = np.zeros(2 * len(axis.ticks))
        _paint(axis.low, axis.high, numbers(column).astype(np.float64, copy=False), True, tree)
        sums = tree[len(axis.ticks) :][live]
        return to_arrow(sums if function == "sum" else sums / np.maximum(counts, 1), filled)
    if function in ("stddev", "stddev_pop"):
        freedom = counts - (function == "stddev")
        squares = moments.squares_of_stretches(axis.low, axis.high, numbers(column).astype(np.float64), len(axis.ticks))
        return to_arrow(np.sqrt(squares[live] / np.maximum(freedom, 1)), freedom > 0)
    if function == "median":
        return to_arrow(_median(axis, column)[live], filled)
    if function in ("count_distinct", "set", "list"):
        return _collected(axis, live, function, column)
    if function in ("min", "max") and column.type in (types.INT, types.FLOAT):
        best = axis.greatest(preferences(function, column, None))[live]
        best = ~best if function == "min" else best
        return to_arrow(flip_negatives(best).view(np.float64) if column.type == types.FLOAT else best, filled)
    ranking = None if function in ("min", "max") else order
    rising = order_by([preferences(function, column, ranking, has_ties=not measure.order_is_unique)])
    places = np.arange(len(column))
    if rising is not None:
        places[rising] = places.copy()
    best = np.maximum(axis.greatest(places)[live], 0)
    picked = best if rising is None else rising[best]
    return column.take(to_arrow(picked, filled)).cast(types.working(column.type))


def _exact_sum(axis: _Axis, live: Ints, column: pa.Array, filled: Flags) -> pa.Array:
    values = exact_sums.unscaled(column)
    if column.type != types.INT:
        return exact_sums.exact_sums(lambda own: axis.total(own)[live], values, 1, column.type, filled)
    # The halves are summed apart, which is exact, so only a total that does not fit is an error.
    low = axis.total(values & 0xFFFFFFFF)
    high = axis.total(values >> 32) + (low >> 32)
    if len(high) and (high.max() >= 2**31 or high.min() < -(2**31)):
        raise DataError(exact_sums.OVERFLOW)
    return to_arrow(((high << 32) | (low & 0xFFFFFFFF))[live], filled)


def _median(axis: _Axis, column: pa.Array) -> Numbers:
    values, ones = medians.Sorted(column), np.ones(len(column), np.int64)
    events = [np.concatenate([axis.low, axis.high]), np.tile(values.places, 2), np.concatenate([ones, -ones])]
    stretch, place, change = permute(events, order_by(events[:1]))
    return values.between(medians.middles_of_stretches(stretch, place, change, len(axis.ticks)))


def _collected(axis: _Axis, live: Ints, function: str, column: pa.Array) -> pa.Array:
    """For the distinct values, the stretches of each value are merged first. Those of two groups never touch."""
    rank = ranks(column)
    rank, low, high, rows = permute([rank, axis.low, axis.high, np.arange(len(rank))], order_by([rank, axis.low]))
    if function != "list":
        heads, high = merge(starts([rank]), low, high)
        low, rows = low[heads], rows[heads]
    sizes = _Axis(axis.ticks, axis.row_of_tick, low, high).counts()[live]
    if function == "count_distinct":
        return to_arrow(sizes)
    runs, stretch = expand(low, high)
    items = column.take(to_arrow(gather(gather(rows, runs), order_by([stretch])))).cast(types.working(column.type))
    offsets = to_arrow(np.append(0, np.cumsum(sizes))).cast(pa.int32())
    return pa.ListArray.from_arrays(offsets, items, mask=to_arrow(sizes == 0))


def _count(key: str, output: Measure, table: pa.Table) -> pa.Table:
    """A count needs only the sorted bounds, and not the rows that they came from. Its result is coalesced.

    One sort of two events per row.
    """
    name, source = output.output, output.column
    codes = encode(table[key])
    counted = np.ones(table.num_rows, np.int64) if source is None else _present(whole(table[source]))
    events = sort_rows(
        [np.tile(codes.arrays[0], 2), np.concatenate(periods(table)), np.append(counted, counted + 2)], 2
    )
    found = tuple(empty(2 * table.num_rows) for _ in range(4))
    rows = _follow_counts(events[0], events[1], events[2], found)
    ids, start, end, counts = (fitted(column, rows) for column in found)
    return table_of({key: codes.decode(ids), T0: start, T1: end, name: counts})


@jit
def _follow_counts(keys: Ints, ticks: Ints, kinds: Ints, found: tuple[Ints, ...]) -> int:
    """An event's kind has 1 if its row counts, and 2 if it is an end. Events are in order of key and tick. Linear."""
    ids, start, end, counts = found
    rows = members = count = 0
    was_live = False
    for at in range(len(keys)):
        step = 1 - (kinds[at] & 2)
        members, count = members + step, count + step * (kinds[at] & 1)
        if at + 1 < len(keys) and ticks[at + 1] == ticks[at] and keys[at + 1] == keys[at]:
            continue
        if was_live:
            end[rows - 1] = ticks[at]
        if members and not (was_live and counts[rows - 1] == count):
            ids[rows], start[rows], counts[rows] = keys[at], ticks[at], count
            rows += 1
        was_live = members > 0
    return rows


@in_numpy(_follow_counts)
def _follow_counts_in_numpy(keys: Ints, ticks: Ints, kinds: Ints, found: tuple[Ints, ...]) -> int:
    step, new = 1 - (kinds & 2), starts([keys, ticks])
    last = np.flatnonzero(np.append(new[1:], new[:1]))
    members, count = np.cumsum(step)[last], np.cumsum(step * (kinds & 1))[last]
    turns = np.flatnonzero(starts([np.where(members > 0, count, -1)]))
    opening = np.flatnonzero(members[turns] > 0)
    opens, closes = last[turns[opening]], last[turns[opening + 1]]
    for column, values in zip(found, (keys[opens], ticks[opens], ticks[closes], count[turns[opening]]), strict=True):
        column[: len(opens)] = values
    return len(opens)


def _present(column: pa.Array) -> Ints:
    return numbers(column.is_valid()).astype(np.int64)


@jit
def _add_differences(low: Ints, high: Ints, values: Ints, sums: Ints) -> None:
    """The running total of `sums` is then each stretch's sum. Linear."""
    for row in range(len(low)):
        sums[low[row]] += values[row]
        sums[high[row]] -= values[row]


def _add_any_differences(low: Ints, high: Ints, values: Numbers, sums: Numbers) -> None:
    np.add.at(sums, low, values)
    np.subtract.at(sums, high, values)


in_numpy(_add_differences)(_add_any_differences)


@jit
def _paint(low: Ints, high: Ints, values: Numbers, adding: bool, tree: Numbers) -> None:
    """Each stretch's sum or maximum, in the leaves of a segment tree.

    Sums need one too, since subtracting a large float again would swallow the small ones beside it.
    O(log n) for each row.
    """
    leaves = len(tree) // 2
    for row in range(len(low)):
        left, right, value = low[row] + leaves, high[row] + leaves, values[row]
        while left < right:
            if left & 1:
                tree[left] = _folded(tree[left], value, adding)
            if right & 1:
                tree[right - 1] = _folded(tree[right - 1], value, adding)
            left, right = (left + 1) >> 1, right >> 1
    for node in range(2, len(tree)):
        tree[node] = _folded(tree[node], tree[node >> 1], adding)


@jit
def _folded(a: float, b: float, adding: bool) -> float:
    return a + b if adding else max(a, b)
