"""The times of a document: its resolution, its extent, and the periods of its spells and values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import time, types, zones
from evograph.algebra.time import Ints, Resolution
from evograph.engines.arrays import nulled, numbers, table_of, take, whole
from evograph.storage.columns import time_values
from evograph.storage.columns.stamps import EMPTY, INVALID, OPEN_END, OPEN_START, is_time, only_times
from evograph.storage.columns.times import TimeColumn, TimeReader
from evograph.storage.gexf.document import INSTANT, WITHOUT_END, WITHOUT_START, Document, shown
from evograph.storage.record import Record

_SIDES = ("start", "end")
_DATES = {"year": r"^\d{4}$", "month": r"^\d{4}-\d\d$", "day": r"^\d{4}[-/]\d\d?[-/]\d\d?(Z|[+-]\d\d:\d\d)?$"}
# Numbers of seconds below this are more likely years, or the numbers of steps.
_FEW_SECONDS = 86_400
_SECOND = time.MICROS["second"]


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
    """The tables with half-open periods of unrounded instants, and without the rows that never hold.

    The column `last` has the end as it was stated, or the start of a row that states none.
    """
    parts = [*tables, document.bounds]
    rows = pa.concat_tables(table.select(["position", *_SIDES, "form"]) for table in parts)
    times, stated, after = _instants(document, rows, resolution, record)
    (start, last), (after_start, after_last), form = np.split(stated, 2), np.split(after, 2), numbers(rows["form"])
    if len(reversed_ := np.flatnonzero((after_last <= start) & is_time(start) & is_time(last))):
        row = rows[reversed_[0] :][:1].to_pylist()[0]
        raise document.fault(row["position"], f"the end {shown(row['end'])} is before the start {shown(row['start'])}")
    has_open_ends = document.hints is not None and document.hints.version == 1
    end = np.where(last == EMPTY, OPEN_END, last if has_open_ends else np.where(form & WITHOUT_END, last, after_last))
    end = np.where((form == INSTANT) & is_time(start), start + 1, end)
    start = np.where(start == EMPTY, OPEN_START, np.where(form & WITHOUT_START, after_start, start))
    if not (lasts := start < end).all():
        where, count = document.place(numbers(rows["position"])[~lasts].min()), np.count_nonzero(~lasts)
        record.doubt("left out", f"{where}: {count:,} period(s) have no time between their bounds, and never hold.")
    columns = {"start": start, "end": end, "last": np.where(is_time(last), last, start)}
    found, low = [], 0
    for table in tables:
        own, low = slice(low, low + table.num_rows), low + table.num_rows
        bounds = {name: column[own] for name, column in columns.items()}
        found.append(table_of({**take(table, None), **bounds}).filter(lasts[own]))
    return Timeline(times, _span(times, start[lasts], end[lasts], record)), found


def _instants(
    document: Document, rows: pa.Table, resolution: Resolution, record: Record
) -> tuple[TimeReader, Ints, Ints]:
    """For all starts and then all ends, the instant and the first one after it. Each distinct text is read once."""
    texts = pa.chunked_array([*rows["start"].chunks, *rows["end"].chunks], types.TEXT)
    encoded = whole(texts.fill_null("").dictionary_encode())
    codes, written = numbers(encoded.indices), pc.utf8_trim_whitespace(encoded.dictionary)
    distinct = _as_iso(document, written)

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
        if resolution and times.text_is_numbers and times.has_dates and abs(stated).max() < _FEW_SECONDS * _SECOND:
            advice = "leave out resolution= to keep the numbers as plain ticks"
            refuse(is_time(instants), f"would be epoch seconds, and all times within a day of 1970-01-01; {advice}")
    return times, instants[codes], _after(times, written, instants)[codes]


def _after(times: TimeReader, written: pa.Array, instants: Ints) -> Ints:
    """Where each time ends. A date is a whole day, month or year; any other is a step that no tick or time splits."""
    is_stated, step = is_time(instants), 1
    if times.resolution is not None:
        step = np.gcd.reduce(np.append(instants[is_stated], [time.micros_in(times.resolution), _SECOND]))
    after = np.where(is_stated, instants + step, instants)
    for unit, pattern in () if times.text_is_numbers else _DATES.items():
        rows = np.flatnonzero(is_stated & numbers(pc.match_substring_regex(written, pattern)))
        ticks = time.floor_ticks(zones.to_clocks(times.date_zone, instants[rows]), unit)
        after[rows] = zones.to_instants(times.date_zone, time.tick_micros(ticks + 1, unit))
    return after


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
    hints = document.hints
    unit = "ms" if _time_format(document) == "timestamp" else "s"
    reader = TimeReader.checked(resolution or (hints and hints.resolution), unit, None, zone)
    return replace(reader, last_day_is_open=hints is None)


def _span(times: TimeReader, start: Ints, end: Ints, record: Record) -> tuple[int, int]:
    """The first tick in which a period begins or ends, and the one after the last."""
    if not len(within := np.append(only_times(start), only_times(end) - 1)):
        record.note("times", f"none, so the graph lives at {time.show_tick(0, times.resolution, times.graph_zone)}")
        return 0, 1
    first, last = times.floor(np.array([within.min(), within.max()])).tolist()
    return first, last + 1
