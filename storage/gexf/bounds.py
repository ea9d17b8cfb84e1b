"""The times of a document: its resolution, its extent, and the periods of its spells and values."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import time, types, zones
from evograph.algebra.time import Ints, Resolution
from evograph.engines.arrays import nulled, numbers, table_of, take, whole
from evograph.storage.assembly.lifetimes import Lifetimes
from evograph.storage.assembly.typed_rows import TypedRows
from evograph.storage.gexf.document import Document, shown
from evograph.storage.interpret import time_values
from evograph.storage.interpret.stamps import EMPTY, INVALID, OPEN_END, OPEN_START, is_time, only_times
from evograph.storage.interpret.times import TimeColumn, TimeReader
from evograph.storage.record import Record
from evograph.storage.stores import given

_SIDES = ("start", "end")
# Numbers of seconds below this are more likely years, or the numbers of steps.
_FEW_SECONDS = 86_400


@dataclass(frozen=True)
class Timeline:
    times: TimeReader
    # The graph's first tick and its end.
    span: tuple[int, int]

    def ticks(self, start: Ints, end: Ints) -> tuple[Ints, Ints]:
        """Widened to whole ticks. An open bound is the graph's own."""
        begins, ends = is_time(start), is_time(end)
        first = np.where(begins, self.times.floor(np.where(begins, start, 0)), self.span[0])
        return first, np.where(ends, self.times.ceil(np.where(ends, end, 0)), self.span[1])


def timed(
    document: Document, tables: Sequence[pa.Table], resolution: Resolution, record: Record
) -> tuple[Timeline, list[pa.Table]]:
    """The tables with `start` and `end` as unrounded instants, and without the rows that never hold."""
    parts = [*tables, document.bounds]
    rows = pa.concat_tables(table.select(["position", *_SIDES, "is_instant"]) for table in parts)
    times, start, end = _instants(document, rows, resolution, record)
    if len(reversed_ := np.flatnonzero((end < start) & is_time(start) & is_time(end))):
        row = rows[reversed_[0] :][:1].to_pylist()[0]
        raise document.fault(row["position"], f"the end {shown(row['end'])} is before the start {shown(row['start'])}")
    end = np.where(numbers(rows["is_instant"]) & is_time(start), start + 1, end)
    end = _without_points(document, rows, start, end, record)
    lasts = start < end
    timeline = Timeline(times, _span(document, times, start[lasts], end[lasts], record))
    found, low = [], 0
    for table in tables:
        own, low = slice(low, low + table.num_rows), low + table.num_rows
        found.append(table_of({**take(table, None), "start": start[own], "end": end[own]}).filter(lasts[own]))
    return timeline, found


def _instants(
    document: Document, rows: pa.Table, resolution: Resolution, record: Record
) -> tuple[TimeReader, Ints, Ints]:
    """Each distinct text is read once."""
    texts = pa.chunked_array([*rows["start"].chunks, *rows["end"].chunks], types.TEXT)
    encoded = whole(texts.fill_null("").dictionary_encode())
    codes, distinct = numbers(encoded.indices), _as_iso(document, pc.utf8_trim_whitespace(encoded.dictionary))

    def refuse(is_bad: np.ndarray, fault: str) -> None:
        if len(bad := np.flatnonzero(is_bad[codes])):
            positions = numbers(rows["position"])[bad % rows.num_rows]
            value = texts[int(bad[positions.argmin()])]
            raise document.fault(positions.min(), f"the time {shown(value)} {fault}")

    times = _reader(document, resolution)
    facts, parsed = times.survey(distinct)
    if facts.keys() & {"day first", "month first", "either"}:
        refuse(numbers(pc.match_substring_regex(distinct, r"^\d\d?[-/.]")), "is not written as 2020-01-31")
    has_dates = facts.get("dates", 0) > facts.get("numbers", 0)
    if times.resolution is None and times.unit == "s" and facts.get("fraction") and not has_dates:
        floats = time_values.numbers_in(distinct).cast(types.FLOAT)
        is_fraction = pc.greater(floats, pc.floor(floats)).fill_null(False)
        advice = "give resolution='millisecond' to read the numbers as epoch seconds"
        refuse(numbers(is_fraction), f"is not a whole tick; {advice}")
    column = TimeColumn("start", types.TEXT, None, [facts])
    times = times.settled([column], document.label, record)
    instants, _ = times.read(distinct, "start", parsed)
    kind = "a number" if times.text_is_numbers else "a date in the years 1 to 9999"
    refuse(instants == INVALID, f"is not {kind}" + " that a tick can hold" * times.text_is_numbers)
    if len(stated := only_times(instants)):
        record.note("times", times.describe([column]))
        if times.resolution and times.text_is_numbers and times.has_dates and abs(stated).max() < _FEW_SECONDS * 10**6:
            advice = "Without resolution=, they stay plain ticks."
            record.doubt("times", f"{document.label}: the times were read as epoch seconds, in 1970. {advice}")
    start, end = np.split(instants[codes], 2)
    return times, np.where(start == EMPTY, OPEN_START, start), np.where(end == EMPTY, OPEN_END, end)


def _time_format(document: Document) -> str:
    return document.graph.get("timeformat", document.graph.get("timetype", "")).lower()


def _as_iso(document: Document, text: pa.Array) -> pa.Array:
    """XML's dates may name a zone, and Gephi takes a bare year for a date."""
    text = pc.replace_substring_regex(text, r"^(\d{4}-\d\d-\d\d)(Z|[+-]\d\d:\d\d)$", r"\1")
    is_number = pc.match_substring_regex(text, r"^-?(\d{1,3}|\d{5,}|\d+\.\d*)$")
    if _time_format(document) in ("date", "datetime") and not pc.any(is_number).as_py():
        text = pc.replace_substring_regex(text, r"^(\d{4})$", r"\1-01-01")
    return nulled(text, pc.equal(text, ""))


def _reader(document: Document, resolution: Resolution) -> TimeReader:
    zone = document.graph.get("timezone") or zones.UTC
    zone = zones.UTC if zone == "Z" else zone[3:] if zone[:4] in ("UTC+", "UTC-", "GMT+", "GMT-") else zone
    if not zones.is_known(zone):
        raise document.fault_in_graph(f"the timezone {shown(zone)} is unknown")
    # Times that are not rounded must stay the instants that they are.
    ticks_in, hints = zone if resolution else zones.UTC, document.hints
    unit = "ms" if _time_format(document) == "timestamp" else "s"
    reader = TimeReader.checked(resolution or (hints and hints.resolution), unit, None, zone, ticks_in)
    return replace(reader, last_day_is_open=hints is None)


def _without_points(document: Document, rows: pa.Table, start: Ints, end: Ints, record: Record) -> Ints:
    """The ends. A half-open period that ends when it starts is empty; but a file of nothing else lists events."""
    is_closed = is_time(start) & is_time(end)
    is_point, stated = is_closed & (start == end), slice(0, -1) if is_closed[:-1].any() else slice(None)
    if is_point[stated].any() and (is_point == is_closed)[stated].all():
        record.doubt("times", f"{document.label}: every period ends when it starts, so each was taken to last a tick.")
        return np.where(is_point, end + 1, end)
    if len(empty := np.flatnonzero((start >= end)[:-1])):
        record.doubt(
            "left out",
            f"{document.place(numbers(rows['position'])[empty].min())}: {len(empty):,} period(s) end when they start. "
            "Bounds are read as half-open, so these never hold; a timestamp lasts for one tick.",
        )
    return end


def _span(document: Document, times: TimeReader, start: Ints, end: Ints, record: Record) -> tuple[int, int]:
    starts, ends = only_times(start), only_times(end)
    if not len(starts) and not len(ends):
        record.note("times", f"none, so the graph lives at {time.show_tick(0, times.resolution)}")
        return 0, 1
    first_start, last_start = (int(starts.min()), int(starts.max())) if len(starts) else (None, None)
    first_end, last_end = (int(ends.min()), int(ends.max())) if len(ends) else (None, None)
    counts = Counter(unstarted=int(np.count_nonzero(~is_time(start) & is_time(end))))
    rows = TypedRows(
        given(table_of({"start": start, "end": end})), first_start, last_start, first_end, last_end, counts
    )
    lifetimes = Lifetimes(times)
    span = lifetimes.span([rows], events=False)
    lifetimes.doubt(rows, span, lifetimes.has_start([rows], span[0]), document.label, record)
    return span
