"""Aggregates over frames that slide along the rows. Each costs the rows and its result, never their product."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from evograph.algebra import time, types
from evograph.algebra.expressions import COUNTING
from evograph.algebra.time import Ints, Resolution
from evograph.engines.arrays import Flags, Numbers, numbers, to_arrow
from evograph.engines.jit import jit
from evograph.physical_ops.kernels import medians, moments
from evograph.physical_ops.kernels.equality import same_values
from evograph.physical_ops.kernels.exact_sums import exact_sums, is_exact, unscaled
from evograph.physical_ops.kernels.ordering import preferences, ranks
from evograph.physical_ops.kernels.periods import expand, merge
from evograph.physical_ops.kernels.sorting import gather, order_by, permute, starts

# The others depend only on which rows a frame holds, and not on how much of them.
WEIGHS_TICKS = (*COUNTING, "history")


class Framed(NamedTuple):
    """Each frame lasts from `opens` to `closes`, and holds some of each row from `low` up to `high`. Those ascend."""

    low: Ints
    high: Ints
    opens: Ints
    closes: Ints


class FrameInputs:
    """The rows in which a column is not NULL, or without a column all, in order of key and time.

    `order` ranks them for `arg_min` and `arg_max`, and is not NULL either.
    """

    def __init__(
        self, start: Ints, end: Ints, column: pa.Array | None, resolution: Resolution, order: pa.Array | None = None
    ) -> None:
        self._resolution, self._kept_before = resolution, None
        if with_nulls := [each for each in (column, order) if each is not None and each.null_count]:
            valid = np.logical_and.reduce([numbers(each.is_valid()) for each in with_nulls])
            column, order = (None if each is None else each.filter(to_arrow(valid)) for each in (column, order))
            start, end, self._kept_before = start[valid], end[valid], np.append(0, np.cumsum(valid))
        self._column: pa.Array = column
        self._order = order
        # One spare row, at which a frame with no input may point.
        self.start, self.end = np.append(start, 0), np.append(end, 0)

    def _own(self, framed: Framed) -> Framed:
        before = self._kept_before
        return framed if before is None else framed._replace(low=before[framed.low], high=before[framed.high])

    def count(self, framed: Framed) -> Ints:
        return self._total(self._own(framed), None)

    def cut_short(self, framed: Framed) -> tuple[Flags, Flags]:
        """Whether each frame opens within a row, and whether it closes within one."""
        low, high, opens, closes = self._own(framed)
        return (low < high) & (self.start[low] < opens), (low < high) & (self.end[high - 1] > closes)

    def varies(self, function: str, framed: Framed) -> Flags:
        """Whether the aggregate may change as a frame of this length slides on over the same rows.

        A median changes seldom, and `middles` tells where.
        """
        if function == "median":
            return np.zeros(len(framed.low), np.bool_)
        (losing, gaining), own = self.cut_short(framed), self._own(framed)
        is_steady: Flags = losing & gaining
        if function == "history":
            is_steady = np.zeros_like(is_steady)
        elif function in ("trend", "list"):
            is_steady = self._all_equal(own) & (is_steady | (function == "trend"))
        elif function != "count":
            values = np.append(unscaled(self._column), 0)
            lost, gained = values[own.low], values[own.high - 1]
            is_steady &= (lost == gained) | ((lost != lost) & (gained != gained))
            is_steady |= (
                ~(losing & (lost != 0)) & ~(gaining & (gained != 0)) if function == "sum" else self._all_equal(own)
            )
        return (losing | gaining) & ~is_steady

    def aggregate(self, function: str, framed: Framed) -> pa.Array:
        own = self._own(framed)
        filled = own.low < own.high
        if function == "count":
            return to_arrow(self._total(own, None))
        if function == "count_distinct":
            _, first, stop = self._runs_of_values(own)
            changes = np.bincount(first, minlength=len(filled) + 1) - np.bincount(stop, minlength=len(filled) + 1)
            return to_arrow(np.cumsum(changes[:-1]))
        if function == "median":
            return to_arrow(self._sorted.between(self.middles(framed)), filled)
        if function in ("first", "last", "min", "max", "arg_min", "arg_max"):
            return self._column.take(to_arrow(self._picked(function, own), filled))
        if function in ("set", "list", "history"):
            sizes, items = {"set": self._set, "list": self._list, "history": self._history}[function](own)
            offsets = to_arrow(np.append(0, np.cumsum(sizes))).cast(pa.int32())
            return pa.ListArray.from_arrays(offsets, items, mask=to_arrow(~filled))
        if function == "sum" and is_exact(self._column.type):
            values = np.append(unscaled(self._column), 0)
            return exact_sums(partial(self._total, own), values, self.end - self.start, self._column.type, filled)
        # Infinities give NaN, as they do in SQL.
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            return to_arrow(*self._moment(function, own))

    def _total(self, own: Framed, values: Numbers | None) -> Ints:
        """The sum over each frame's ticks, from running totals: what has entered, less what has left."""
        lengths, last = self.end - self.start, own.high - 1
        before, beyond = np.maximum(0, own.opens - self.start[own.low]), np.maximum(0, self.end[last] - own.closes)
        if values is not None:
            lengths, before, beyond = lengths * values, before * values[own.low], beyond * values[last]
        running = np.append(0, np.cumsum(lengths))
        return np.where(own.low < own.high, running[own.high] - running[own.low] - before - beyond, 0)

    def middles(self, framed: Framed) -> Ints:
        """Two rows: the places among the sorted values of the lower and the upper median of each frame."""
        return medians.middles_of_frames(self.start, self.end, self._sorted.places, *self._own(framed))

    @cached_property
    def _sorted(self) -> medians.Sorted:
        return medians.Sorted(self._column)

    def _moment(self, function: str, own: Framed) -> tuple[Numbers, Flags]:
        values, count = np.append(numbers(self._column).astype(np.float64), 0), self._total(own, None)
        if function in ("sum", "avg"):
            sums = moments.slide(self.start, self.end, values, *own, moments.SUM)
            # The mean of equal values is that value, with no rounding, so that equal frames merge.
            mean = sums if function == "sum" else np.where(self._all_equal(own), values[own.low], sums / count)
            return mean, count > 0
        if function == "trend":
            return moments.slide(self.start, self.end, values, *own, moments.SLOPE) + 0.0, count > 1
        freedom = count - (function == "stddev")
        return np.sqrt(moments.slide(self.start, self.end, values, *own, moments.SQUARES) / freedom), freedom > 0

    @cached_property
    def _differs(self) -> Flags:
        """Whether each row's value is another than that of the row before."""
        differs = np.ones(len(self._column) + 1, np.bool_)
        differs[1:-1] = ~same_values(self._column[1:], self._column[:-1])
        return differs

    def _all_equal(self, own: Framed) -> Flags:
        changes = np.cumsum(self._differs)
        result: Flags = changes[own.low] == changes[own.high - 1]
        return result

    @cached_property
    def _ranks(self) -> Ints:
        return ranks(self._column)

    def _picked(self, function: str, own: Framed) -> Ints:
        if function in ("first", "last"):
            return own.low if function == "first" else own.high - 1
        return _greatest(preferences(function, self._column, self._order), own.low, own.high)

    def _items(self, rows: Ints) -> pa.Array:
        return self._column.take(to_arrow(rows)).cast(types.working(self._column.type))

    def _runs_of_values(self, own: Framed) -> tuple[Ints, Ints, Ints]:
        """For each value in order, the runs of frames that hold it: one of its rows, the first frame and the stop."""
        order = order_by([self._ranks])
        rows = np.arange(len(self._column)) if order is None else order
        first, stop = np.searchsorted(own.high, rows, "right"), np.searchsorted(own.low, rows, "right")
        rows, first, stop = permute([rows, first, stop], np.flatnonzero(first < stop))
        heads, stop = merge(starts([self._ranks[rows]]), first, stop)
        return rows[heads], first[heads], stop

    def _set(self, own: Framed) -> tuple[Ints, pa.Array]:
        rows, first, stop = self._runs_of_values(own)
        runs, frame = expand(first, stop)
        rows = gather(gather(rows, runs), order_by([frame]))
        return np.bincount(frame, minlength=len(own.low)), self._items(rows)

    def _list(self, own: Framed) -> tuple[Ints, pa.Array]:
        frame, rows = expand(own.low, own.high)
        opens, closes = permute([own.opens, own.closes], frame)
        pieces, _ = expand(np.maximum(self.start[rows], opens), np.minimum(self.end[rows], closes))
        return self._total(own, None), self._items(gather(rows, pieces))

    def _history(self, own: Framed) -> tuple[Ints, pa.Array]:
        """A run of equal values may go on into the next key's rows, but no frame holds rows of two keys."""
        opens_run = self._differs | np.append(True, self.start[1:] != self.end[:-1])
        heads, run_of = np.flatnonzero(opens_run), np.cumsum(opens_run) - 1
        low = run_of[own.low]
        high = np.where(own.low < own.high, run_of[own.high - 1] + 1, low)
        frame, run = expand(low, high)
        opens, closes = np.maximum(own.opens, self.start[own.low]), np.minimum(own.closes, self.end[own.high - 1])
        start = np.maximum(self.start[heads[run]], gather(opens, frame))
        end = np.minimum(self.end[heads[run + 1] - 1], gather(closes, frame))
        period = [time.to_times(ticks, self._resolution) for ticks in (start, end)]
        fields = [*(times.cast(types.working(times.type)) for times in period), self._items(heads[run])]
        return high - low, pa.StructArray.from_arrays(fields, ["f0", "f1", "f2"])


@jit
def _greatest(rank: Ints, low: Ints, high: Ints) -> Ints:
    """Each frame's highest row. The queue holds those that no later row beats, so it descends. Linear."""
    queue, best = np.empty(len(rank), np.int64), np.zeros(len(low), np.int64)
    head = tail = row = 0
    for frame in range(len(low)):
        while row < high[frame]:
            while head < tail and rank[queue[tail - 1]] <= rank[row]:
                tail -= 1
            queue[tail] = row
            tail, row = tail + 1, row + 1
        while head < tail and queue[head] < low[frame]:
            head += 1
        if head < tail:
            best[frame] = queue[head]
    return best
