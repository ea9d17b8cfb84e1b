"""A user's table with a vertex and a time in each row, for `as_of`. No row is dropped, merged or moved."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import time, types
from evograph.algebra.errors import DataError, QueryError
from evograph.algebra.schema import Schema
from evograph.algebra.time import Ints
from evograph.engines.arrays import Column, numbers, table_of, take, texts, to_arrow, whole
from evograph.engines.base import Engine, Table
from evograph.engines.pickling import on_spark
from evograph.physical_ops.names import POSITION, TICK, same
from evograph.physical_ops.source import TableStore
from evograph.physical_ops.values import from_working
from evograph.storage.columns import ids, properties
from evograph.storage.columns.properties import PropertyReader
from evograph.storage.columns.roles import PROBED_ROWS, position
from evograph.storage.columns.stamps import EMPTY, SKIPPED, is_time
from evograph.storage.columns.survey import Look, survey
from evograph.storage.columns.times import TimeColumn, TimeReader
from evograph.storage.readers import opening
from evograph.storage.readers.raw import ROW, FileOptions, Raw, numbered
from evograph.storage.record import Record
from evograph.storage.stores import EngineContext, engine_context, given

# Why a row's time cannot be read, or NULL.
_FAULT = "fault"
# The most distinct ids, or ticks, that are gathered from Spark to tell the planner what is asked for.
_MOST_GATHERED = 100_000


@dataclass(eq=False)
class TimedIds(TableStore):
    """On this machine its own columns stay out of the plan, in `kept`. On Spark they travel with the `rows`."""

    name: str
    row_count: int
    schema: Schema
    columns: pa.Schema
    rows: Any
    kept: pa.Table | None
    session: Any | None

    def head(self, count: int) -> "TimedIds | None":
        if self.kept is None or count >= self.row_count:
            return None
        return replace(self, row_count=count, rows=self.rows.slice(0, count))

    def read(self, engine: Engine) -> Table:
        return engine.adopt(self.rows)

    def own(self, rows: pa.Table) -> list[Column]:
        if self.kept is None:
            return [rows[f"c{at}"].cast(type_) for at, type_ in enumerate(self.columns.types)]
        is_whole = rows.num_rows == self.kept.num_rows and np.all(np.diff(numbers(rows[POSITION])) > 0)
        return list(take(self.kept, None if is_whole else numbers(rows[POSITION])).values())

    @cached_property
    def id_count(self) -> int:
        found = self._distinct("id")
        return self.row_count if found is None else len(found)

    @cached_property
    def spans(self) -> tuple[Ints, Ints]:
        if (ticks := self._distinct(TICK)) is not None:
            return numbers(ticks), numbers(ticks)
        with engine_context(self.session) as context:
            ends = [row[TICK] for row in context.gather(self.read, _first_and_last)]
        return np.array([min(ends)]), np.array([max(ends)])

    def _distinct(self, name: str) -> pa.Array | None:
        """Of the rows that name a vertex and a time."""
        if self.session is None:
            return whole(_distinct(name, self.rows)[name])
        with engine_context(self.session) as context:
            values = context.engine.map(partial(_distinct, name), self.read(context.engine))
            found = context.engine.sql(f"SELECT DISTINCT {name} FROM input LIMIT {_MOST_GATHERED + 1}", input=values)
            gathered = whole(context.engine.collect(found)[name])
        return gathered if len(gathered) <= _MOST_GATHERED else None

    def __getstate__(self) -> dict[str, Any]:
        if self.session is not None:
            raise on_spark("query")
        return vars(self)


def _distinct(name: str, rows: pa.Table) -> pa.Table:
    return table_of({name: rows[name].filter(rows[TICK].is_valid()).unique()})


def _first_and_last(rows: pa.Table) -> pa.Table:
    ticks = np.sort(numbers(rows[TICK].drop_null()))
    return table_of({TICK: np.append(ticks[:1], ticks[-1:])})


def load_timed_ids(source: Any, id_column: object, time_column: object, graph: Schema) -> TimedIds:
    record = Record()
    mentioned = [column for column in (id_column, time_column) if isinstance(column, str)]
    raw = opening.open_rows(source, FileOptions(mentioned=mentioned), "given")
    record.report(raw.remarks)
    id_at, time_at = position(raw, "id", id_column), position(raw, "time", time_column)
    if id_at == time_at:
        raise QueryError(f"id= and time= both name {raw.describe(id_at)} of {raw.label}.")
    own = _own_columns(raw, {"id": id_at, "time": time_at}, record)
    with engine_context(raw.session) as context:
        reader = _reader(context, raw, id_at, time_at, own, graph, record)
        engine, name = context.engine, raw.label.removeprefix("the ")
        # On Spark the rows are stored, since a second look at the user's DataFrame need not find the same ones.
        rows = engine.keep(engine.map(reader, engine.adopt(raw.numbered_rows)))
        if faults := context.gather(given(rows), _first_fault):
            first = min(faults, key=lambda row: row[POSITION])
            raise DataError(f"{raw.place(first[POSITION])}: {first[_FAULT]}.")
        rows = engine.project(rows, same(name for name in rows.schema.names if name != _FAULT))
        columns = pa.schema(zip(own.values(), rows.schema.types[3:], strict=False))
        if raw.session is not None:
            return TimedIds(name, engine.count(rows), graph, columns, rows, None, raw.session)
    return TimedIds(name, rows.num_rows, graph, columns, rows.select(range(3)), rows.select(numbered(len(own))), None)


def _own_columns(raw: Raw, roles: Mapping[str, int], record: Record) -> dict[int, str]:
    """The name of each column that the answer has, by its position."""
    for role, at in roles.items():
        if fault := raw.traits_of(at).fault:
            raise DataError(f"{raw.describe(at)} of {raw.label} {fault}, so it cannot be the {role}.")
    found, named = {}, {at: role for role, at in roles.items()}
    for at, name in enumerate(raw.names):
        if fault := raw.traits_of(at).fault:
            record.doubt("left out", f"{raw.label}: {name!r} {fault}, which Arrow cannot hold. It is left out.")
        elif name or at in named or not raw.traits_of(at).is_index:
            found[at] = name or named.get(at, f"column{at}")
    return found


@dataclass(frozen=True)
class _Reader:
    """A kernel that gives raw rows their position, id and tick, and then the table's own columns, typed."""

    id_at: int
    id_type: pa.DataType
    time_at: int
    times: TimeReader
    # With a reader for each column of text whose values decided its type.
    own: Mapping[int, PropertyReader | None]
    label: str

    def __call__(self, table: pa.Table) -> pa.Table:
        instants, _ = self.times.read(table[self.time_at], "time")
        is_timed, found = is_time(instants), self._ids(table[self.id_at])
        ticks = to_arrow(self.times.floor(np.where(is_timed, instants, 0)), is_timed & numbers(found.is_valid()))
        # Rows are exchanged by id, which takes no NULL.
        found = found.fill_null(0 if self.id_type == types.INT else "") if found.null_count else found
        own = {f"c{place}": self._typed(table[at], reader) for place, (at, reader) in enumerate(self.own.items())}
        return table_of({POSITION: table[ROW], "id": found, TICK: ticks, **own, _FAULT: self._faults(table, instants)})

    def _ids(self, column: Column) -> pa.Array:
        """NULL where a value can name no vertex of the graph."""
        kind = types.kind(column.type)
        if kind == "text" or (kind == "integer" and types.declared(column.type) != pa.uint64()):
            return ids.read_ids(column.cast(types.declared(column.type)), self.id_type)
        spelled = whole(column.cast(types.TEXT)) if kind == "integer" else ids.as_text(column)
        return ids.read_ids(spelled, self.id_type)

    def _typed(self, column: Column, reader: PropertyReader | None) -> Column:
        return column if reader is None else from_working(reader.read(column, self.label), reader.type)

    def _faults(self, table: pa.Table, instants: Ints) -> pa.Array:
        """Only the first is described."""
        bad = np.flatnonzero(~is_time(instants) & (instants != EMPTY))[:1]
        if not len(bad):
            return pa.nulls(table.num_rows, types.TEXT)
        if self.times.resolution is None:
            reason = "is not an integer tick"
        elif instants[bad[0]] == SKIPPED:
            reason = f"was skipped by the clocks of {self.times.zone}"
        else:
            reason = "is not a date, ISO text or seconds since 1970"
        value = table[self.time_at][int(bad[0]) :][:1].cast(types.TEXT)[0].as_py()
        only_there = to_arrow(np.zeros(table.num_rows, np.int64), np.arange(table.num_rows) == bad[0])
        return texts([f"the time {value[:40]!r} {reason}"]).take(only_there)


def _first_fault(table: pa.Table) -> pa.Table:
    return table.select([POSITION, _FAULT]).filter(table[_FAULT].is_valid())


def _reader(
    context: EngineContext, raw: Raw, id_at: int, time_at: int, own: Mapping[int, str], graph: Schema, record: Record
) -> _Reader:
    times, time_type = _times(raw, time_at, graph), raw.schema.types[time_at]
    looks: dict[str, tuple[int, Look]] = {}
    if times.needs_survey(time_type, f"{raw.describe(time_at)} of {raw.label}"):
        looks["time"] = time_at, times.survey
    if ids.needs_survey(raw.schema.types[id_at]):
        looks["id"] = id_at, partial(ids.survey, raw.is_spelled(id_at))
    # An id is never respelled, so among text ids 7 stays text.
    spelled = [at for at in own if raw.is_spelled(at) and (at != id_at or graph.id_type == types.INT)]
    found = survey(context, raw.rows, looks | {f"c{at}": (at, properties.survey_text) for at in spelled})

    what = f"{raw.describe(id_at)} of {raw.label}"
    ids.settled_type([ids.IdColumn(what, raw.schema.types[id_at], True, found.of("id"))], types.TEXT, record)
    times = times.settled(
        [TimeColumn("time", time_type, raw.traits_of(time_at).period, found.of("time"))], raw.label, record
    )
    if times.resolution != graph.resolution:
        raise DataError(
            f"The times of {raw.label} are dates, and this graph's are plain integers. "
            "Give integers, or load the graph with a resolution."
        )
    readers = dict[int, PropertyReader | None].fromkeys(own)
    for at in spelled:
        facts, what = found.of(f"c{at}"), f"{raw.label}: {own[at]!r}"
        if raw.traits_of(at).holds_times:
            reader = PropertyReader.of_times(facts)
        else:
            reader = PropertyReader.of_text(facts, raw.delimiter, None, what, record)
        readers[at] = reader.in_zones(graph.zone, graph.zone)
    return _Reader(id_at, graph.id_type, time_at, times, readers, raw.label)


def _times(raw: Raw, at: int, graph: Schema) -> TimeReader:
    """A time that the clocks show twice is the earlier one, as in a slice, and so sees the less."""
    zone = graph.zone if time.has_clock(graph.resolution) else graph.date_zone
    times = replace(TimeReader.checked(graph.resolution, zone=zone), repeated_hour="earlier")
    kind = types.kind(raw.schema.types[at])
    # Four digits are a year where a slice would take them for one, or seconds could not tell two ticks apart.
    is_text = kind == "text" and graph.resolution is not None and not raw.is_spelled(at)
    if is_text or (kind in ("text", "integer") and graph.resolution in time.MONTHS):
        head = raw.head(PROBED_ROWS)[at].cast(types.TEXT)
        if pc.all(pc.match_substring_regex(head, r"^\d{4}$")).as_py():
            return replace(times, format="%Y")
    return times
