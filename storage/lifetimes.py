"""From typed rows to rows with periods: events, intervals, and logs of additions and deletions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import limits
from evograph.algebra.errors import DataError, warn
from evograph.algebra.schema import EDGES, KEYS
from evograph.engines.arrays import empty, encode, numbers, table_of, take
from evograph.physical_ops.kernels.sorting import order_by, permute, starts
from evograph.physical_ops.names import T0, T1
from evograph.storage.formats.raw import ROW
from evograph.storage.reading import ADDS, OPEN_END, OPEN_START
from evograph.storage.stores import Recipe, Site
from evograph.storage.times import TimeReader
from evograph.storage.typed_rows import TypedRows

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

    def span(self, parts: Sequence[TypedRows], events: bool) -> tuple[int, int]:
        """The graph's first tick and its end. `events` says that the first part holds events."""
        firsts = [self._tick(part.first) for part in parts if part.first is not None]
        ends = [self._end(np.array([part.last_end]))[0] for part in parts if part.last_end is not None]
        for position, part in enumerate(parts):
            if part.last_start is not None:
                ends.append(self._tick(part.last_start) + (self.duration or 1 if events and not position else 1))
        if not firsts and any(part.has_open_bounds for part in parts):
            raise DataError("No row has a time, so the graph has no start or end.")
        span = min(firsts, default=0), int(max(ends, default=0))
        limits.check("The graph's last tick", span[1], limits.TICK, "Use a shorter duration.")
        return span

    def _tick(self, instant: int) -> int:
        return int(self.times.floor(np.array([instant]))[0])

    def _end(self, instants: np.ndarray) -> np.ndarray:
        return self.times.floor(instants) + 1 if self.inclusive_end else self.times.ceil(instants)

    def periods(self, span: tuple[int, int], ranked: bool, table: pa.Table) -> pa.Table:
        """A kernel. With `ranked`, it keeps `INSTANT`."""
        names = table.column_names
        if "time" in names:
            instant = numbers(table["time"])
            start = self.times.floor(instant)
            end = empty(len(start))
            if self.duration is None:
                end.fill(span[1])
            else:
                np.add(start, self.duration, out=end)
            alive = None
        else:
            instant = numbers(table["start"]) if "start" in names else np.full(table.num_rows, OPEN_START)
            until = numbers(table["end"]) if "end" in names else np.full(table.num_rows, OPEN_END)
            opened, unended = instant == OPEN_START, until == OPEN_END
            start = np.where(opened, span[0], self.times.floor(np.where(opened, 0, instant)))
            end = np.where(unended, span[1], self._end(np.where(unended, 0, until)))
            lasts = (start < end) & ((instant < until) | self.inclusive_end)
            alive = None if lasts.all() else np.flatnonzero(lasts)
        kept = take(self.oriented(table).drop_columns([n for n in ("time", "start", "end") if n in names]), None)
        result = table_of({**kept, T0: start, T1: end, **({INSTANT: instant} if ranked else {})})
        return result if alive is None else table_of(take(result, alive))

    def oriented(self, table: pa.Table) -> pa.Table:
        if self.directed or "src" not in table.column_names:
            return table
        ends = table["src"], table["dst"]
        return table_of({**take(table, None), "src": pc.min_element_wise(*ends), "dst": pc.max_element_wise(*ends)})


def replayed(site: Site, log: Recipe, lifetimes: Lifetimes, label: str) -> Recipe:
    """A log as intervals: each addition lasts until the pair's next entry."""
    oriented = site.mapped(log, lifetimes.oriented)
    entries = site.then(oriented, lambda engine, table: engine.apply(_replay, (table, KEYS[EDGES])))
    lone = sum(batch[_LONE] for batch in site.gather(entries, partial(_count, _LONE)))
    if lone:
        warn(f"{label}: {lone:,} deletion(s) of an edge that was not there were ignored.")
    return site.mapped(entries, _additions)


def _replay(table: pa.Table) -> pa.Table:
    keys = [encode(table[key]).arrays[0] for key in KEYS[EDGES]]
    order = order_by([*keys, numbers(table["time"]), numbers(table[ROW])])
    *keys, instant, adds = permute([*keys, numbers(table["time"]), numbers(table[ADDS])], order)
    first = starts(keys)
    until = np.where(np.roll(first, -1), OPEN_END, np.roll(instant, -1))
    lone = (adds == 0) & (first | (np.roll(adds, 1) == 0))
    return table_of({**take(table.drop_columns(["time", ROW]), order), "start": instant, "end": until, _LONE: lone})


def _count(column: str, table: pa.Table) -> pa.Table:
    return pa.table({column: [pc.sum(table[column]).as_py() or 0]})


def _additions(table: pa.Table) -> pa.Table:
    return table.drop_columns([ADDS, _LONE]).filter(table[ADDS])
