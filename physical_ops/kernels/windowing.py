"""Windows over numeric properties. Each key's rows are in time order, so a window's pieces lie side by side."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from evograph.algebra.expressions import COUNTING
from evograph.algebra.steps import StepIndex
from evograph.algebra.time import Ints
from evograph.algebra.windows import Quantifier, Tiling
from evograph.engines.arrays import Flags, Numbers, encode, numbers, table_of, take, to_arrow, whole
from evograph.physical_ops.aggregation import Measure
from evograph.physical_ops.kernels.exact_sums import exact_sums, is_exact, unscaled
from evograph.physical_ops.kernels.periods import WINDOW_END, WINDOW_START, periods, split_by_window
from evograph.physical_ops.kernels.sorting import order_by, permute, starts
from evograph.physical_ops.names import T0, T1

FUNCTIONS = ("count", "sum", "avg", "min", "max", "stddev", "stddev_pop")
# These only pick a row, so they take any type.
PICKS = ("first", "last")
_ROW = "row_number"


class Windowed(NamedTuple):
    # Each piece's row and period; where the pieces of each key and window begin; and which of those pass.
    rows: Ints
    start: Ints
    end: Ints
    heads: Ints
    passing: Ints
    # For those that pass: the first row, the bounds, and the ticks that the key has there.
    first_rows: Ints
    opens: Ints
    closes: Ints
    covered: Ints


def by_window(
    keys: Sequence[Ints], rows: Ints, start: Ints, end: Ints, tiling: Tiling, every_window: bool, keep: Quantifier
) -> Windowed:
    """Cut `rows`, which are in order of key and time and have these periods, at the windows. Linear in the pieces."""
    pieces, lengths = split_by_window(tiling, every_window, table_of({_ROW: rows, T0: start, T1: end}))
    rows, opens, (start, end) = numbers(pieces[_ROW]), numbers(pieces[WINDOW_START]), periods(pieces)
    heads, ticks = np.flatnonzero(starts([*permute(keys, rows), opens])), end - start
    covered = np.add.reduceat(ticks, heads)
    passing = np.flatnonzero(covered >= keep.ticks_needed(lengths[heads]))
    kept, closes = heads[passing], numbers(pieces[WINDOW_END])
    return Windowed(rows, start, end, heads, passing, rows[kept], opens[kept], closes[kept], covered[passing])


def aggregate_windows(
    keys: Sequence[str],
    outputs: Sequence[Measure],
    tiling: Tiling,
    every_window: bool,
    keep: Quantifier,
    steps: StepIndex | None,
    table: pa.Table,
) -> pa.Table:
    """A row for each key and window that `keep` passes. Each of the `steps`, or else each tick, is one input.

    One sort, and linear in the pieces.
    """
    columns, (start, end) = [encode(table[key]).arrays[0] for key in keys], periods(table)
    order = order_by([*columns, start])
    start, end = permute([start, end], order)
    cut = by_window(columns, np.arange(len(start)) if order is None else order, start, end, tiling, every_window, keep)
    result = {**take(table.select(list(keys)), cut.first_rows), T0: cut.opens, T1: cut.closes}
    ticks, inputs = cut.end - cut.start, {}
    weights = ticks if steps is None else steps.count(cut.start, cut.end)
    for measure in outputs:
        counts_steps = steps is not None and measure.function in COUNTING
        if measure.column is None:
            result[measure.output] = np.add.reduceat(weights, cut.heads)[cut.passing] if counts_steps else cut.covered
            continue
        if (measure.column, counts_steps) not in inputs:
            own = _Inputs(whole(table[measure.column]), cut, weights if counts_steps else ticks)
            inputs[measure.column, counts_steps] = own
        result[measure.output] = inputs[measure.column, counts_steps].aggregate(measure.function)
    return table_of(result)


class _Inputs:
    """A column's values that are not NULL in the windows that pass, and how many inputs each is."""

    def __init__(self, column: pa.Array, cut: Windowed, ticks: Ints) -> None:
        rows, heads, passing = cut.rows, cut.heads, cut.passing
        self._column, self._sizes = column, np.diff(heads, append=len(rows))
        if column.null_count or len(passing) < len(heads) or not ticks.all():
            passes = np.zeros(len(heads), np.bool_)
            passes[passing] = True
            counts = np.repeat(passes, self._sizes) & numbers(column.is_valid())[rows] & (ticks > 0)
            rows, ticks, self._sizes = rows[counts], ticks[counts], np.add.reduceat(counts, heads, dtype=np.int64)
        self._rows, self._ticks = rows, ticks
        self._filled: Flags = self._sizes[passing] > 0
        self._sizes = self._sizes[self._sizes > 0]
        self._heads = np.cumsum(self._sizes) - self._sizes

    def aggregate(self, function: str) -> pa.Array:
        if function in PICKS:
            picked = self._rows[self._heads if function == "first" else self._heads + self._sizes - 1]
            return self._column.take(to_arrow(self._spread(picked), self._filled))
        if function == "count":
            return to_arrow(self._spread(self._count))
        valid = self._filled
        if function == "sum" and is_exact(type_ := self._column.type):
            return exact_sums(lambda own: self._spread(self._total(own)), self._values, self._ticks, type_, valid)
        # Infinities give NaN, as they do in SQL.
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            if function in ("min", "max"):
                values = self._least if function == "min" else self._greatest
            elif function in ("sum", "avg"):
                values = self._total(self._values) if function == "sum" else self._mean
            else:
                freedom, apart = self._count - (function == "stddev"), self._values - np.repeat(self._mean, self._sizes)
                values = np.sqrt(self._total(apart * apart) / freedom)
                valid = self._spread(freedom > 0)
        return to_arrow(self._spread(values), None if valid.all() else valid)

    def _spread(self, values: Numbers) -> Numbers:
        """From the windows that have an input to all that pass."""
        if len(values) == len(self._filled):
            return values
        result = np.zeros(len(self._filled), values.dtype)
        result[self._filled] = values
        return result

    def _total(self, values: Numbers) -> Numbers:
        return np.add.reduceat(values * self._ticks, self._heads)

    @cached_property
    def _values(self) -> Numbers:
        return unscaled(self._column)[self._rows]

    @cached_property
    def _count(self) -> Ints:
        return np.add.reduceat(self._ticks, self._heads)

    @cached_property
    def _least(self) -> Numbers:
        """NaN is the greatest float, as in SQL."""
        return np.fmin.reduceat(self._values, self._heads)

    @cached_property
    def _greatest(self) -> Numbers:
        return np.maximum.reduceat(self._values, self._heads)

    @cached_property
    def _mean(self) -> Numbers:
        """The mean of equal values is that value, with no rounding, so that equal windows merge."""
        mean = self._total(self._values.astype(np.float64)) / self._count
        return np.where(self._least == self._greatest, self._least, mean)
