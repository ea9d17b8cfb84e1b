"""Graphs given as a list of edges, and maybe one of vertices."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import types
from evograph.algebra.errors import DataError, QueryError
from evograph.algebra.schema import EDGES, VERTICES
from evograph.storage.assembly.assemble import Loading, assemble
from evograph.storage.assembly.open_periods import LAST_SNAPSHOT
from evograph.storage.column_names import normalised
from evograph.storage.columns import roles
from evograph.storage.columns.rows import Part
from evograph.storage.columns.settling import Reading, without_copies
from evograph.storage.columns.times import TimeReader
from evograph.storage.columns.vertex_roles import vertex_roles
from evograph.storage.loaders.options import ColumnRef, Options
from evograph.storage.readers import opening
from evograph.storage.readers.raw import FileOptions, Raw
from evograph.storage.record import Record
from evograph.storage.stores import EngineContext, RowsStore, engine_context, given


def load_edges(source: Any, options: Options) -> RowsStore:
    raw, record = opening.open_rows(source, options.files), Record()
    if not raw.names:
        record.doubt("format", f"{raw.label} holds nothing, not even a header, so the graph is empty.")
    return load_list(raw, options, Reading(options.times), record)


def load_list(
    raw: Raw, options: Options, reading: Reading, record: Record, dated: Callable[[Part], Part] | None = None
) -> RowsStore:
    """`dated` gives the rows their times, if they have none of their own."""
    raw = opened(raw, options.roles, record)
    listed = None
    if options.vertices is not None:
        listed = opening.open_rows(options.vertices, options.vertex_files, VERTICES)
        listed = opened(listed, {"id": options.vertex_id}, record, "vertices in ")
    directed, is_bipartite = _kind_of_graph(raw, options, record)
    with engine_context(raw.session or (listed and listed.session)) as context:
        raw = without_copies(context, raw)
        found = roles.edge_roles(raw, options.roles, record, timed=dated is None)
        edges, vertices = Part(EDGES, raw, found, options.key is True), None
        _check_timing(edges.roles, options)
        if options.directed is None and _says_undirected(context, edges):
            directed = False
            record.note("format", "undirected, as its column Type says")
        note_columns(edges, record)
        if listed is not None:
            listed = without_copies(context, listed)
            found = vertex_roles(context, listed, options.vertex_id, edges, is_bipartite=is_bipartite)
            note_columns(vertices := Part(VERTICES, listed, found), record)
        reading = replace(
            reading, decimal=options.decimal, is_bipartite=is_bipartite, doubts_text=True, id_type=options.ids
        )
        if _counts_years(edges, reading.times):
            reading = replace(reading, times=replace(reading.times, format="%Y"))
        lives = options.lifetime, options.inclusive_end, options.merging, options.vertex_life
        loading = Loading(
            reading, directed, *lives, options.files.skip_bad_rows, open_by=(None, dated and LAST_SNAPSHOT)
        )
        return assemble(context, dated(edges) if dated else edges, vertices, loading, record)


def opened(raw: Raw, stated: Mapping[str, ColumnRef], record: Record, prefix: str = "") -> Raw:
    """Records what its reader found. A file with nothing in it has whatever columns the call names."""
    record.note("format", prefix + raw.format)
    record.report(raw.remarks)
    if raw.names:
        return raw
    width = max([3, *(column + 1 for column in stated.values() if isinstance(column, int))])
    named = [column for column in stated.values() if isinstance(column, str)]
    defaults = [role for role in ("src", "dst", "time") if stated.get(role) is None and named]
    return replace(opening.named(raw, FileOptions(columns=[*named, *defaults] or [None] * width)), untyped=True)


def note_columns(part: Part, record: Record) -> None:
    raw = part.raw
    record.note("columns", roles.describe(raw, part.roles))
    if unused := [str(at) for at, name in enumerate(raw.names) if not name and at not in part.roles.values()]:
        record.note("left out", f"the {part.relation}' column{'s' * (len(unused) > 1)} {', '.join(unused)}, unnamed")


def _kind_of_graph(raw: Raw, options: Options, record: Record) -> tuple[bool, bool]:
    """Whether it is directed, and whether it is bipartite. Where the call does not say, KONECT's first line does."""
    stated = "".join((raw.konect or ())[:1])
    directed = stated != "sym" if options.directed is None else bool(options.directed)
    is_bipartite = stated == "bip" if options.bipartite is None else bool(options.bipartite)
    if not directed and options.directed is None:
        record.note("format", "undirected, as its % sym says")
    if is_bipartite:
        record.note("ids", "bipartite" + ", as its % bip says" * (options.bipartite is None))
    return directed, is_bipartite


def _says_undirected(context: EngineContext, edges: Part) -> bool:
    """Gephi's tables of edges have a column Type, of Directed or Undirected."""
    raw, at = edges.raw, edges.property_columns.get("Type", edges.property_columns.get("type"))
    if at is None or types.kind(raw.schema.types[at]) != "text":
        return False
    kinds = {row["kind"] for row in context.gather(given(raw.rows), partial(_kinds, at))} - {None}
    if kinds == {"directed", "undirected"}:
        raise DataError(f"{raw.label} has edges of both types, Directed and Undirected; choose with directed=.")
    return kinds == {"undirected"}


def _kinds(at: int, table: pa.Table) -> pa.Table:
    """Four are enough to show that the column has other values than Gephi's two and NULL."""
    return pa.table({"kind": pc.utf8_lower(table[at].cast(types.TEXT).unique()).unique()[:4]})


def _counts_years(edges: Part, times: TimeReader) -> bool:
    """Whether the time is a column called Year, of which the caller gives only the resolution."""
    at = edges.roles.get("time")
    if at is None or normalised(edges.raw.names[at] or "") != "year" or times.format or times.is_unit_given:
        return False
    return times.resolution is not None and all(len(str(year)) == 4 for year in edges.raw.head(1)[at].to_pylist())


def _check_timing(found: roles.Roles, options: Options) -> None:
    are_events = "time" in found and "action" not in found
    never_end = options.duration == "forever" and not found.keys() & {"end", "action"}
    if options.duration != 1 and not (are_events or never_end):
        raise QueryError("duration= applies to events; these rows say when they end.")
    if options.inclusive_end and "end" not in found:
        raise QueryError("inclusive_end= applies to intervals; give end=.")
