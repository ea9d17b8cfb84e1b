"""Sliding windows. A key's steps fall into a few runs for each of its rows, in which the frames hold the same rows.

No row is copied into the steps that see it. A run is taken apart into steps only where a value changes at each.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from evograph.algebra.frames import Frames
from evograph.algebra.time import Ints, Resolution
from evograph.algebra.windows import EXISTS, Quantifier
from evograph.engines.arrays import Flags, encode, table_of, take, whole
from evograph.engines.jit import jit
from evograph.physical_ops.aggregation import Measure
from evograph.physical_ops.kernels.frame_aggregates import WEIGHS_TICKS, Framed, FrameInputs
from evograph.physical_ops.kernels.periods import expand, periods, with_periods
from evograph.physical_ops.kernels.sorting import order_by, permute, starts
from evograph.physical_ops.names import T0, T1


class Runs(NamedTuple):
    """The frames of the steps from `first` up to `stop` hold some of each row from `low` up to `high`, and no other.

    They all cut the first of those rows short, or none does; and so with the last. All four arrays ascend in a key.
    """

    first: Ints
    stop: Ints
    low: Ints
    high: Ints

    def take(self, rows: Ints | None) -> "Runs":
        return Runs(*permute(self, rows))

    def at(self, frames: Frames, steps: Ints) -> Framed:
        return Framed(self.low, self.high, frames.opening(steps), frames.closing(steps))


def slide(frames: Sequence[Frames], table: pa.Table) -> pa.Table:
    """Give each row the steps that see it. Linear."""
    parts = []
    for each in frames:
        start, end = each.seen_in(*periods(table))
        seen = start < end
        rows = None if seen.all() else np.flatnonzero(seen)
        parts.append(with_periods(table, rows, *permute([start, end], rows)))
    return pa.concat_tables(parts)


def aggregate_frames(
    keys: Sequence[str],
    outputs: Sequence[Measure],
    frames: Sequence[Frames],
    keep: Quantifier,
    resolution: Resolution,
    table: pa.Table,
) -> pa.Table:
    """Rows for each key and the steps in which `keep` passes it. Each tick of a frame is one input to the aggregates.

    One sort, and linear in the rows and the result, however long the frames are.
    """
    columns, (start, end) = [encode(table[key]).arrays[0] for key in keys], periods(table)
    order, parts = order_by([*columns, start]), []
    for each in frames:
        rows = order
        if len(frames) > 1:
            rows = np.arange(len(start)) if order is None else order
            rows = rows[np.less(*each.seen_in(start[rows], end[rows]))]
        own = table_of(take(table, rows))
        inputs = {
            (name, rank): FrameInputs(*periods(own), name and whole(own[name]), resolution, rank and whole(own[rank]))
            for name, rank in {(None, None), *map(_read_by, outputs)}
        }
        runs = passing_runs(each, keep, starts(permute(columns, rows)), inputs[None, None])
        runs = _steady(each, runs, [(measure.function, inputs[_read_by(measure)]) for measure in outputs])
        for median in (measure for measure in outputs if measure.function == "median"):
            runs = _with_steady_median(each, runs, inputs[_read_by(median)])
        result = {**take(own.select(list(keys)), runs.low), T0: each.steps.start_of(runs.first)}
        framed, result[T1] = runs.at(each, runs.first), each.steps.start_of(runs.stop)
        values = {m.output: inputs[_read_by(m)].aggregate(m.function, framed) for m in outputs}
        parts.append(table_of(result | values))
    return pa.concat_tables(parts)


def _read_by(measure: Measure) -> tuple[str | None, str | None]:
    """The rows are in order of time already."""
    return measure.column, None if measure.order_is_unique else measure.order


def passing_runs(frames: Frames, keep: Quantifier, new_key: Flags, rows: FrameInputs) -> Runs:
    """`rows` are in order of key and time, and `new_key` marks each key's first."""
    start, last = rows.start[:-1], rows.end[:-1] - 1
    enters, inside = map(frames.first_closing_after, (start, last))
    cut, gone = map(frames.first_opening_after, (start, last))
    found = tuple(np.empty(4 * len(start), np.int64) for _ in Runs._fields)
    count = _find_runs(new_key, enters, inside, cut, gone, found)
    runs = Runs(*(column[:count] for column in found))
    return runs if keep == EXISTS else _passing(frames, keep, runs, rows)


@jit
def _find_runs(new_key: Flags, enters: Ints, inside: Ints, cut: Ints, gone: Ints, found: tuple[Ints, ...]) -> int:
    """Merge the steps at which a key's rows enter the frame, end inside it, begin before it, and are gone. Linear."""
    first, stop, low, high = found
    count = row = 0
    while row < len(new_key):
        entered = ended = begun = left = row
        step, row = enters[row], row + 1
        while row < len(new_key) and not new_key[row]:
            row += 1
        while True:
            entered, ended = _passed(enters, entered, row, step), _passed(inside, ended, row, step)
            begun, left = _passed(cut, begun, row, step), _passed(gone, left, row, step)
            if left == row:
                break
            until = min(gone[left], enters[entered]) if entered < row else gone[left]
            until = min(until, inside[ended]) if ended < row else until
            until = min(until, cut[begun]) if begun < row else until
            if left < entered:
                first[count], stop[count], low[count], high[count] = step, until, left, entered
                count += 1
            step = until
    return count


@jit
def _passed(events: Ints, row: int, stop: int, step: int) -> int:
    while row < stop and events[row] <= step:
        row += 1
    return row


def _passing(frames: Frames, keep: Quantifier, runs: Runs, rows: FrameInputs) -> Runs:
    """Within a piece, a run's share of its frames only rises or only falls. So bisection finds where it passes."""

    def passes(some: Runs, steps: Ints) -> Flags:
        framed = some.at(frames, steps)
        return rows.count(framed) >= keep.ticks_needed(framed.closes - framed.opens)

    if len(frames.opens) > 1:
        runs = _by_piece(frames, runs, _depends_on_length(frames, keep, runs, rows))
    early, late = passes(runs, runs.first), passes(runs, runs.stop - 1)
    turning = np.flatnonzero(early != late)
    some = runs.take(turning)
    before, after = some.first, some.stop - 1
    while (after - before > 1).any():
        middle = before + (after - before) // 2
        turned = passes(some, middle) == late[turning]
        before, after = np.where(turned, before, middle), np.where(turned, middle, after)
    first, stop = runs.first.copy(), runs.stop.copy()
    first[turning], stop[turning] = np.where(late[turning], [after, some.stop], [some.first, after])
    return runs._replace(first=first, stop=stop).take(np.flatnonzero(early | late))


def _depends_on_length(frames: Frames, keep: Quantifier, runs: Runs, rows: FrameInputs) -> Flags:
    """Whether the run is so near the quantifier's bound that the lengths of the months may decide."""
    lengths, framed = np.array([frames.lengths.min(), frames.lengths.max()]), runs.at(frames, runs.first)
    (least, most), slack = keep.ticks_needed(lengths), lengths[1] - lengths[0]
    early, late = rows.count(framed), rows.count(runs.at(frames, runs.stop - 1))
    is_full: Flags = np.logical_and(*rows.cut_short(framed)) & (early == framed.closes - framed.opens)
    near: Flags = (np.maximum(early, late) + slack >= least) & (np.minimum(early, late) - slack < most)
    return near & ~is_full


def _by_piece(frames: Frames, runs: Runs, which: Flags) -> Runs:
    low = frames.piece_of(runs.first)
    rows, piece = expand(low, np.where(which, frames.piece_of(runs.stop - 1), low) + 1)
    runs, which = runs.take(rows), which if rows is None else which[rows]
    stop = np.where(which, np.minimum(runs.stop, frames.heads[piece + 1]), runs.stop)
    return runs._replace(first=np.maximum(runs.first, frames.heads[piece]), stop=stop)


def _steady(frames: Frames, runs: Runs, aggregates: Sequence[tuple[str, FrameInputs]]) -> Runs:
    """Cut the runs so that no aggregate changes within one."""
    if not (aggregates := [(function, inputs) for function, inputs in aggregates if function in WEIGHS_TICKS]):
        return runs
    if len(frames.opens) > 1:
        framed = runs.at(frames, runs.first)
        spanning = [np.logical_and(*inputs.cut_short(framed)) for _, inputs in aggregates]
        runs = _by_piece(frames, runs, np.logical_or.reduce(spanning))
    framed, steps = runs.at(frames, runs.first), runs.stop - runs.first
    # A spread is NULL over a single tick, which only a run's first or last frame can be cut down to.
    has_spread = any(function in ("stddev", "trend") for function, _ in aggregates)
    varies = np.logical_or.reduce([inputs.varies(function, framed) for function, inputs in aggregates])
    parts = np.where(varies, steps, np.minimum(steps, 3 if has_spread else 1))
    rows, part = expand(np.zeros(len(parts), np.int64), parts)
    if rows is None:
        return runs
    runs, to_come = runs.take(rows), parts[rows] - 1 - part
    first = np.where((to_come == 0) & (part > 0), runs.stop - 1, runs.first + part)
    return runs._replace(first=first, stop=np.where(to_come < 2, runs.stop - to_come, first + 1))


def _with_steady_median(frames: Frames, runs: Runs, inputs: FrameInputs) -> Runs:
    """Halve the runs until none has another median at its end than at its start.

    Within a run each middle value only rises or only falls, so it is then the same throughout.
    """
    while True:
        early, late = (inputs.middles(runs.at(frames, steps)) for steps in (runs.first, runs.stop - 1))
        rows, half = expand(np.zeros(len(runs.first), np.int64), 1 + (early != late).any(axis=0))
        if rows is None:
            return runs
        is_halved, runs = (early != late).any(axis=0)[rows], runs.take(rows)
        middle = runs.first + (runs.stop - runs.first) // 2
        runs = runs._replace(
            first=np.where(half, middle, runs.first), stop=np.where(is_halved & (half == 0), middle, runs.stop)
        )
