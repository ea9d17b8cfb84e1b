"""The steps that every loader shares, from raw edges and vertices to a store."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import PurePath

import numpy as np
import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.amounts import whole_ticks
from evograph.algebra.errors import QueryError
from evograph.algebra.expressions import columns
from evograph.algebra.lineage import Lineage
from evograph.algebra.schema import EDGES, ENDS, ID, VERTICES, Relation, Schema
from evograph.algebra.time import Resolution
from evograph.engines.arrays import one_row, plain
from evograph.physical_ops.dataset import COALESCED
from evograph.physical_ops.names import slot, slots
from evograph.storage.assembly import duplicates, paired_columns, row_keys, soundness, vertices
from evograph.storage.assembly.agreement import agreement
from evograph.storage.assembly.edges import Merging, requested, sound_edges
from evograph.storage.assembly.lifetimes import Lifetimes, replayed
from evograph.storage.assembly.open_periods import open_bounds
from evograph.storage.assembly.typed_rows import Checks, TypedRows, typed_rows
from evograph.storage.columns import ids, lookalikes
from evograph.storage.columns.rows import NANOS, TIME_ROLES, Part, RowReader
from evograph.storage.columns.settling import Reading, Settled, settle
from evograph.storage.columns.times import EXCEL
from evograph.storage.record import Record
from evograph.storage.stores import EngineContext, LazyTable, RowsStore, given
from evograph.storage.text_ids import with_numbered_ids


@dataclass(frozen=True)
class Loading:
    reading: Reading
    directed: bool = True
    # An amount of time, or None for events that last to the graph's end.
    duration: object = 1
    inclusive_end: bool = False
    # None refuses rows that conflict.
    merging: Merging | None = None
    vertex_life: str = "active"
    skip_bad_rows: bool = False
    # False where the order of an undirected edge's ends is chance, so that no column can go with one of them.
    has_ordered_ends: bool = True
    # For periods that were open, and that the loader has closed already: what left their start and their end open.
    open_by: tuple[str | None, str | None] = (None, None)


def assemble(context: EngineContext, edges: Part, listed: Part | None, loading: Loading, record: Record) -> RowsStore:
    parts = [edges] if listed is None else [edges, listed]
    settled = settle(context, parts, loading.reading, record)
    schema, is_bipartite = _schema(edges, settled, loading), loading.reading.is_bipartite
    schema = with_reasons_for_text(schema, EDGES, settled.readers[0])
    outputs, pairs = requested(schema, loading.merging), paired_columns.Pairs()
    if loading.has_ordered_ends and not (loading.directed or is_bipartite):
        pairs = paired_columns.find(edges, schema.edges, [c.name for c in columns(*(value for _, value in outputs))])
    typed = _typed(context, parts, settled, loading, pairs, record)
    pairs = {pair: type_ for pair, type_ in pairs.items() if type_ is not None}
    schema = replace(schema, edges={**schema.edges, **{name: type_ for pair, type_ in pairs.items() for name in pair}})
    lifetimes = _lifetimes(edges, settled, loading, pairs)
    span, stages = _with_periods(
        context, parts, typed, lifetimes, schema, loading, record, duplicates.is_ranked(outputs)
    )
    if schema.id_type == types.TEXT and context.session is None:
        tables = [(part.relation, lazy(context.engine)) for part, lazy in zip(parts, stages, strict=True)]
        stages = list(map(given, with_numbered_ids(context.engine, tables)))
    schema, links, form = sound_edges(
        context, stages[0], schema, loading.merging, edges.raw.label, record, is_keyed_by_row=edges.is_keyed_by_row
    )
    relations: dict[Relation, tuple[LazyTable, int]] = {EDGES: (links, form)}
    # Edges that never die keep their ends alive from the first on.
    endless = "time" in edges.roles and loading.duration is None and loading.vertex_life == "since_first"
    life, rows = "active" if endless else loading.vertex_life, None
    if listed is not None:
        schema = replace(schema, vertices=settled.readers[1].property_types)
        rows = soundness.without_conflicts(context, stages[1], schema, VERTICES, listed.raw.label)
        has_periods = bool(listed.roles.keys() & {"start", "end"})
        schema = _with_fixed_vertices(context, schema, rows, has_periods)
        if has_periods:
            inside = soundness.within_ends(context, schema, links, rows, edges.raw.label, record)
            schema = replace(schema, edges_live_once=schema.edges_live_once and inside is links)
            relations[EDGES] = inside, form
        else:
            alive = vertices.present(context, links, rows, life, span)
            rows = vertices.described(context, alive, rows, listed.raw.label, record)
    if is_bipartite:
        schema = schema.with_properties(
            VERTICES, {**schema.vertices, vertices.SIDE: types.TEXT}, {vertices.SIDE: Lineage(vertices.SIDE)}
        )
        rows = context.mapped(rows or vertices.present(context, links, None, life, span), vertices.with_side)
    relations |= {} if rows is None else {VERTICES: (rows, COALESCED)}
    for part, reader in zip(parts, settled.readers, strict=True):
        schema = with_reasons_for_text(schema, part.relation, reader)
    is_event = "time" in edges.roles and "action" not in edges.roles and lifetimes.period is None
    schema = replace(
        schema,
        has_event_keys=edges.is_keyed_by_row and is_event and lifetimes.duration == 1 and schema.edges_live_once,
        open_bounds=open_bounds(parts, typed, lifetimes, span, loading.vertex_life, loading.open_by),
    )
    label = edges.raw.label
    name = label.removeprefix("the ") if label.startswith("the ") else PurePath(label).name
    return RowsStore(name, schema, relations, context.session, life, span, record)


def _schema(edges: Part, settled: Settled, loading: Loading) -> Schema:
    """That of the edges' rows as they were read."""
    reader = settled.readers[0]
    resolution = reader.times.resolution
    return Schema(
        resolution,
        bool(loading.directed),
        types.TEXT if loading.reading.is_bipartite else reader.id_type,
        edges=reader.property_types,
        key_type=types.INT if edges.is_keyed_by_row else reader.key_type,
        zone=reader.times.graph_zone,
        date_zone=reader.times.date_zone,
        stretched_by=None if _ticks(loading.duration, resolution) == 1 else "the loader's duration=",
    )


def with_reasons_for_text(schema: Schema, relation: Relation, reader: RowReader) -> Schema:
    """Each property whose text spells numbers says why, so that a query cannot order it by mistake."""
    written = {
        name: replace(schema.lineage.get((relation, name), Lineage()), why_text=own.why_text)
        for name, (_, own) in reader.properties.items()
        if own.why_text and name in schema.properties(relation)
    }
    return schema.with_properties(relation, schema.properties(relation), written)


def _ticks(duration: object, resolution: Resolution) -> int | None:
    if duration is None:
        return None
    if (ticks := whole_ticks(duration, resolution, "duration, unless it is 'forever',")) < 1:
        raise QueryError(f"duration is at least one tick, or 'forever', not {duration!r}.")
    return ticks


def _lifetimes(edges: Part, settled: Settled, loading: Loading, pairs: paired_columns.Pairs) -> Lifetimes:
    times = settled.readers[0].times
    period = None if "action" in edges.roles else edges.period_of("time" if "time" in edges.roles else "end")
    paired = [(slot(one), slot(other), types.working(type_)) for (one, other), type_ in pairs.items()]
    ticks = _ticks(loading.duration, times.resolution)
    return Lifetimes(times, ticks, loading.inclusive_end, loading.directed, period, paired)


def _with_fixed_vertices(context: EngineContext, schema: Schema, rows: LazyTable, has_periods: bool) -> Schema:
    """Two loads of one list agree on it, so a property's origin is a hash of its values."""
    names = list(schema.vertices)
    if has_periods and names:
        found = agreement(context.engine, schema, VERTICES, rows(context.engine), names)
        names = [name for name in names if not found.varies(name)]
    sums = context.gather(rows, partial(_checksums, names)) if names else []
    fixed = {name: Lineage(f"{sum(each[slot(name)] for each in sums) % (1 << 64):x} {name}") for name in names}
    return schema.with_properties(VERTICES, schema.vertices, fixed)


def _checksums(names: Sequence[str], rows: pa.Table) -> pa.Table:
    rows = plain(rows)
    return one_row({slot(name): row_keys.row_hashes(ID, [name], rows).view(np.int64).sum() for name in names})


def _typed(
    context: EngineContext,
    parts: Sequence[Part],
    settled: Settled,
    loading: Loading,
    pairs: paired_columns.Pairs,
    record: Record,
) -> list[TypedRows]:
    typed = []
    for part, reader, survey in zip(parts, settled.readers, settled.surveys, strict=True):
        kinds = {types.kind(part.type_of(role)) for role in TIME_ROLES if role in part.roles}
        are_epochs = reader.times.text_is_numbers and reader.times.unit != EXCEL and kinds.isdisjoint(types.TEMPORAL)
        checks = Checks(loading.skip_bad_rows, are_epochs, bool(pairs) and part.relation == EDGES)
        typed.append(rows := typed_rows(context, part, reader, survey, checks, record))
        if rows.counts["times"] and loading.reading.describes_times:
            lookalikes.check(rows.counts, part.raw.label)
    if swapped := typed[0].counts["swapped"]:
        paired_columns.check_swaps(context, typed[0].lazy, pairs, parts[0].raw.label)
        shown = ", ".join(f"{one!r} with {other!r}" for one, other in pairs)
        record.note(
            "properties", f"in {swapped:,} row(s) the ends changed places to have src <= dst, and so did {shown}"
        )
    if settled.has_suspect_ids:
        keys = [(rows.lazy, key) for part, rows in zip(parts, typed, strict=True) for key in part.keys[:2]]
        ids.doubt_twins(context, keys, loading.reading.is_bipartite, record)
    return typed


def _with_periods(
    context: EngineContext,
    parts: Sequence[Part],
    typed: Sequence[TypedRows],
    lifetimes: Lifetimes,
    schema: Schema,
    loading: Loading,
    record: Record,
    is_ranked: bool,
) -> tuple[tuple[int, int], list[LazyTable]]:
    """The graph's first tick and its end, and each part's rows with their periods."""
    edges, links, is_log = parts[0], typed[0].lazy, "action" in parts[0].roles
    span = lifetimes.span(typed, events="time" in edges.roles and not is_log)
    for part, rows in zip(parts, typed, strict=True):
        lifetimes.doubt(rows, span, lifetimes.has_start(typed, span[0]), part.raw.label, record)
    if is_log:
        links = replayed(context, links, slots(edges.keys), lifetimes, edges.raw.label, record)
    if edges.is_keyed_by_row:
        # When a snapshot ends depends on which others are loaded with it.
        times = [
            role for role in TIME_ROLES if role in edges.roles and (role != "end" or loading.reading.describes_times)
        ]
        own = [*ENDS, *times, *[NANOS] * (schema.resolution is not None)]
        links = context.mapped(
            context.mapped(links, lifetimes.oriented), partial(row_keys.with_hashes, own, list(schema.edges))
        )
    # A vertex has no ends to swap, though it may have properties named src and dst.
    listed = [
        context.mapped(rows.lazy, partial(replace(lifetimes, directed=True).periods, span, False)) for rows in typed[1:]
    ]
    return span, [context.mapped(links, partial(lifetimes.periods, span, is_ranked)), *listed]
