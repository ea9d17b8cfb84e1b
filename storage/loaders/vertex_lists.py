"""A list of vertices alone, for `join_vertices`."""

import uuid
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from evograph.algebra import limits, time, types
from evograph.algebra.errors import DataError
from evograph.algebra.lineage import Lineage
from evograph.algebra.schema import EDGES, ENDS, VERTICES, Relation, Schema
from evograph.engines.arrays import table_of, take, whole
from evograph.physical_ops.dataset import COALESCED
from evograph.physical_ops.names import T0, T1
from evograph.storage.assembly import soundness
from evograph.storage.assembly.assemble import with_reasons_for_text
from evograph.storage.assembly.lifetimes import Lifetimes
from evograph.storage.assembly.typed_rows import Checks, typed_rows
from evograph.storage.columns.integers import parse_integers
from evograph.storage.columns.rows import Part
from evograph.storage.columns.settling import Reading, settle, without_copies
from evograph.storage.columns.times import TimeReader
from evograph.storage.columns.vertex_roles import vertex_roles
from evograph.storage.loaders.edge_lists import opened
from evograph.storage.loaders.options import ColumnRef, Options
from evograph.storage.readers import opening
from evograph.storage.record import Record
from evograph.storage.stores import LazyTable, RowsStore, engine_context, given


def load_vertex_list(source: Any, id_column: ColumnRef, graph: Schema) -> RowsStore:
    """A graph without edges, with the ticks and the type of id of `graph`. A row without a period always holds."""
    record, text = Record(), Options(vertices=source, vertex_id=id_column).vertex_files
    raw = opened(opening.open_rows(source, text, VERTICES), {"id": id_column}, record)
    with engine_context(raw.session) as context:
        raw = without_copies(context, raw)
        part = Part(VERTICES, raw, vertex_roles(context, raw, id_column, None, is_bipartite=False))
        times = replace(TimeReader.checked(graph.resolution, zone=graph.zone), last_day_is_open=True)
        settled = settle(
            context, [part], Reading(times, id_type=types.TEXT if graph.id_type == types.TEXT else None), record
        )
        [reader], [survey] = settled.readers, settled.surveys
        if reader.times.resolution != graph.resolution:
            raise DataError(f"The periods of {raw.label} are dates, and this graph's times are plain integers.")
        rows = typed_rows(context, part, reader, survey, Checks(False, False, False), record).lazy
        if reader.id_type != graph.id_type:
            rows = context.mapped(rows, _with_integer_ids)
        always = (-limits.TICK, limits.TICK) if graph.resolution is None else time.python_ticks(graph.resolution)
        rows = context.mapped(rows, partial(Lifetimes(reader.times).periods, always, False))
        schema = Schema(graph.resolution, graph.directed, graph.id_type, reader.property_types, zone=graph.zone)
        rows = soundness.without_conflicts(context, rows, schema, VERTICES, raw.label)
    if not part.roles.keys() & {"start", "end"}:
        load = uuid.uuid4().hex
        schema = schema.with_properties(VERTICES, schema.vertices, {n: Lineage(f"{load} {n}") for n in schema.vertices})
    schema = with_reasons_for_text(schema, VERTICES, reader)
    no_edges = pa.schema([*((end, graph.id_type) for end in ENDS), (T0, types.INT), (T1, types.INT)]).empty_table()
    relations: dict[Relation, tuple[LazyTable, int]] = {
        VERTICES: (rows, COALESCED),
        EDGES: (given(no_edges), COALESCED),
    }
    return RowsStore(raw.label.removeprefix("the "), schema, relations, raw.session, record=record)


def _with_integer_ids(table: pa.Table) -> pa.Table:
    """Text that spells no integer names no vertex of the graph."""
    values, is_integer = parse_integers(whole(table["id"].cast(types.TEXT)))
    return table_of(take(table_of({**take(table, None), "id": values}), np.flatnonzero(is_integer)))
