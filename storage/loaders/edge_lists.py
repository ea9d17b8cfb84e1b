"""Graphs given as a list of edges, and maybe one of vertices."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from evograph.algebra.errors import QueryError
from evograph.algebra.schema import EDGES, VERTICES
from evograph.storage.assembly.assemble import Loading, assemble
from evograph.storage.formats import opening
from evograph.storage.formats.raw import Raw, TextOptions, messages
from evograph.storage.interpret import roles
from evograph.storage.interpret.readers import Reading, without_copies
from evograph.storage.interpret.rows import Part
from evograph.storage.interpret.vertex_roles import vertex_roles
from evograph.storage.loaders.options import ColumnRef, Options
from evograph.storage.record import Record
from evograph.storage.stores import RowsStore, engine_context


def load_edges(source: Any, options: Options) -> RowsStore:
    raw, record = opening.open_rows(source, options.text), Record()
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
        listed = opening.open_rows(options.vertices, options.vertex_text, VERTICES)
        listed = opened(listed, {"id": options.vertex_id}, record, "vertices in ")
    directed, is_bipartite = _kind_of_graph(raw, options, record)
    with engine_context(raw.session or (listed and listed.session)) as context:
        raw = without_copies(context, raw)
        found = roles.edge_roles(raw, options.roles, record, timed=dated is None)
        edges, vertices = Part(EDGES, raw, found, options.key is True), None
        _check_timing(edges.roles, options)
        note_columns(edges, record)
        if listed is not None:
            listed = without_copies(context, listed)
            found = vertex_roles(context, listed, options.vertex_id, edges, record, is_bipartite=is_bipartite)
            note_columns(vertices := Part(VERTICES, listed, found), record)
        reading = replace(reading, decimal=options.decimal, is_bipartite=is_bipartite, doubts_text=True)
        lives = options.lifetime, options.inclusive_end, options.merging, options.vertex_life
        loading = Loading(reading, directed, *lives, options.text.skip_bad_rows)
        return assemble(context, dated(edges) if dated else edges, vertices, loading, record)


def opened(raw: Raw, given: Mapping[str, ColumnRef], record: Record, prefix: str = "") -> Raw:
    """Records what its reader found. A file with nothing in it has whatever columns the call names."""
    record.note("format", prefix + raw.format)
    for message in messages(raw.oddities):
        record.doubt("format", message)
    if raw.names:
        return raw
    width = max([3, *(column + 1 for column in given.values() if isinstance(column, int))])
    named = [column for column in given.values() if isinstance(column, str)]
    defaults = [role for role in ("src", "dst", "time") if given.get(role) is None and named]
    return replace(opening.named(raw, TextOptions(columns=[*named, *defaults] or [None] * width)), untyped=True)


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


def _check_timing(found: roles.Roles, options: Options) -> None:
    are_events = "time" in found and "action" not in found
    never_end = options.duration == "forever" and not found.keys() & {"end", "action"}
    if options.duration != 1 and not (are_events or never_end):
        raise QueryError("duration= applies to events; these rows say when they end.")
    if options.inclusive_end and "end" not in found:
        raise QueryError("inclusive_end= applies to intervals; give end=.")
