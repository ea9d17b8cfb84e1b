"""From typed rows to rows with periods: events, intervals, and logs of additions and deletions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import limits, time
from evograph.algebra.errors import DataError
from evograph.algebra.time import Ints
from evograph.engines.arrays import empty, encode, numbers, table_of, take, to_arrow, whole
from evograph.physical_ops.kernels.sorting import order_by, permute, starts
from evograph.physical_ops.names import T0, T1
from evograph.storage.assembly.typed_rows import TypedRows
from evograph.storage.columns.rows import ADDS, NANOS
from evograph.storage.columns.stamps import OPEN_END, OPEN_START, is_time
from evograph.storage.columns.times import TimeReader
from evograph.storage.readers.periods import Length
from evograph.storage.readers.raw import ROW
from evograph.storage.record import Record
from evograph.storage.stores import EngineContext, LazyTable

# The unrounded instant at which a row begins, which ranks rows for `first` and `last`.
INSTANT = "instant"
_LONE = "lone"


@dataclass(frozen=True)
class Lifetimes:
    """How rows get their periods. `duration` is None for events that last to the graph's end."""

    times: TimeReader
    duration: int | None = 1
    inclusive_end: bool = False
    directed: bool = True
    # Where an event's time, or an end, is a whole period.
    period: Length | None = None
    # The columns that tell one thing of each end, and so change places with the ends; and the type of each two.
    paired: Sequence[tuple[str, str, pa.DataType]] = ()

    def span(self, parts: Sequence[TypedRows], events: bool) -> tuple[int, int]:
        """The graph's first tick and its end. `events` says that the first part holds events."""
        firsts = [self._tick(part.first_start) for part in parts if part.first_start is not None]
        firsts += [self._tick(part.first_end - 1) for part in parts if part.first_end is not None]
        ends = [int(self._end(np.array([part.last_end]))[0]) for part in parts if part.last_end is not None]
        ends += [self._tick(part.last_start) + 1 for part in parts if part.last_start is not None]
        if events and (last := parts[0].last_start) is not None:
            after = int(self.times.after(np.array([last]), self.period)[0])
            ends.append(after if self.duration in (1, None) else self._tick(last) + int(self.duration or 1))
        if not firsts and any(part.counts["open"] for part in parts):
            raise DataError("No row has a time, so the graph has no start or end.")
        span = min(firsts, default=0), max(ends, default=0)
        limits.check("The graph's last tick", span[1], limits.TICK, "Use a shorter duration.")
        first, last = time.python_ticks(self.times.resolution) if self.times.resolution else span
        if span[0] < first or span[1] > last:
            raise DataError(
                f"A period would {'end after the year 9999' if span[1] > last else 'begin before the year 1'}, which "
                "Python's dates cannot hold. Leave a bound empty to mean no bound, or use duration='forever'."
            )
        return span

    def doubt(self, rows: TypedRows, span: tuple[int, int], has_starts: bool, label: str, record: Record) -> None:
        """`has_starts` says whether some row states the graph's first tick as its start."""
        if rows.counts["instantaneous"] and not self.inclusive_end:
            fault = "end when they start, so they are never alive. inclusive_end=True keeps them."
            record.doubt("left out", f"{label}: {rows.counts['instantaneous']:,} row(s) {fault}")
        if rows.counts["never"]:
            fault = "start at infinity or end at minus infinity, so they are never alive."
            record.doubt("left out", f"{label}: {rows.counts['never']:,} row(s) {fault}")
        if not has_starts and rows.counts["unstarted"]:
            start = time.show_tick(span[0], self.times.resolution, self.times.graph_zone)
            record.doubt(
                "times",
                f"{label}: {rows.counts['unstarted']:,} row(s) have no start, and no row starts before the first of "
                f"them ends. So their start was made up: {start}.",
            )

    def has_start(self, parts: Sequence[TypedRows], tick: int) -> bool:
        return any(part.first_start is not None and self._tick(part.first_start) <= tick for part in parts)

    def _tick(self, instant: int) -> int:
        return int(self.times.floor(np.array([instant]))[0])

    def _end(self, instants: Ints) -> Ints:
        return self.times.after(instants, self.period) if self.inclusive_end else self.times.ceil(instants)

    def periods(self, span: tuple[int, int], ranked: bool, table: pa.Table) -> pa.Table:
        """A kernel. With `ranked`, it keeps `INSTANT`."""
        names = table.column_names
        if "time" in names:
            instant, alive = numbers(table["time"]), None
            start, end = self.times.floor(instant), empty(len(instant))
            if self.duration is None:
                end.fill(span[1])
            elif self.period and self.duration == 1:
                end = self.times.after(instant, self.period)
            else:
                np.add(start, self.duration, out=end)
        else:
            instant = numbers(table["start"]) if "start" in names else np.full(table.num_rows, OPEN_START)
            until = numbers(table["end"]) if "end" in names else np.full(table.num_rows, OPEN_END)
            begins, ends = is_time(instant), is_time(until)
            start = np.where(begins, self.times.floor(np.where(begins, instant, 0)), span[0])
            end = np.where(ends, self._end(np.where(ends, until, 0)), span[1])
            lasts = (start < end) & ((instant < until) | (self.inclusive_end & begins & ends))
            alive = None if lasts.all() else np.flatnonzero(lasts)
        used = [name for name in ("time", "start", "end", *[NANOS] * (not ranked)) if name in names]
        kept = take(self.oriented(table).drop_columns(used), None)
        result = table_of({**kept, T0: start, T1: end, **({INSTANT: instant} if ranked else {})})
        return result if alive is None else table_of(take(result, alive))

    def oriented(self, table: pa.Table) -> pa.Table:
        if self.directed:
            return table
        ends, columns = (table["src"], table["dst"]), take(table, None)
        for one, other, type_ in self.paired:
            both = pa.concat_arrays([whole(table[name].cast(type_)) for name in (one, other)])
            rows = np.arange(table.num_rows) + table.num_rows * numbers(pc.greater(*ends))
            columns |= {one: both.take(to_arrow(rows)), other: both.take(to_arrow((rows + table.num_rows) % len(both)))}
        return table_of({**columns, "src": pc.min_element_wise(*ends), "dst": pc.max_element_wise(*ends)})


def replayed(
    context: EngineContext, log: LazyTable, keys: Sequence[str], lifetimes: Lifetimes, label: str, record: Record
) -> LazyTable:
    """A log as intervals: each addition lasts until the edge's next entry."""
    oriented = context.mapped(log, lifetimes.oriented)
    entries = context.then(oriented, lambda engine, table: engine.apply(partial(_replay, keys), (table, keys)))
    lone = sum(batch[_LONE] for batch in context.gather(entries, partial(_count, _LONE)))
    if lone:
        record.doubt("left out", f"{label}: {lone:,} deletion(s) of an edge that was not there were ignored.")
    return context.mapped(entries, _additions)


def _replay(names: Sequence[str], table: pa.Table) -> pa.Table:
    keys = [encode(table[key]).arrays[0] for key in names]
    nanos = [numbers(table[NANOS]).astype(np.int64)] if NANOS in table.column_names else []
    order = order_by([*keys, numbers(table["time"]), *nanos, numbers(table[ROW])])
    *keys, instant, adds = permute([*keys, numbers(table["time"]), numbers(table[ADDS])], order)
    first = starts(keys)
    until = np.where(np.roll(first, -1), OPEN_END, np.roll(instant, -1))
    lone = (adds == 0) & (first | (np.roll(adds, 1) == 0))
    return table_of({**take(table.drop_columns(["time", ROW]), order), "start": instant, "end": until, _LONE: lone})


def _count(column: str, table: pa.Table) -> pa.Table:
    return pa.table({column: [pc.sum(table[column]).as_py() or 0]})


def _additions(table: pa.Table) -> pa.Table:
    return table.drop_columns([ADDS, _LONE]).filter(table[ADDS])
