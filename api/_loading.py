"""The loaders."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from evograph._graph import TGraph, graph_of
from evograph.algebra.errors import DataError, QueryError, one_of, warn, whole_number
from evograph.algebra.schema import EDGES, KEYS, VERTICES, Relation
from evograph.storage import roles, snapshots
from evograph.storage.assemble import Loading, Merging, assemble
from evograph.storage.formats import opening
from evograph.storage.formats.raw import Raw, TextOptions
from evograph.storage.reading import Part
from evograph.storage.times import TimeReader

ColumnRef = str | int | None
_VERTEX_LIVES = ("active", "since_first", "always")


class _Default(str):
    """A default that can be told from the same text given on purpose."""


_FIRST = _Default("first")


def from_tables(vertices: Any, edges: Any, resolution: str | None = None, directed: bool = True) -> TGraph:
    """A graph from its two relations, as Arrow, pandas, Polars or Spark tables.

    `vertices` has `id`, `valid_from` and `valid_to`; `edges` has `src`, `dst` and the same period.
    Other columns are properties. With `vertices=None` a vertex lives while it has an edge. Equal
    rows are merged, conflicting ones refused, and edges cut to their ends with a warning.
    """
    links = _relation(opening.open_table([] if edges is None else edges, EDGES), EDGES)
    listed = None if vertices is None else _relation(opening.open_table(vertices, VERTICES), VERTICES)
    return graph_of(assemble(links, listed, Loading(TimeReader.checked(resolution), directed)))


def _relation(raw: Raw, relation: Relation) -> Part:
    fixed = [*KEYS[relation], "valid_from", "valid_to"]
    if not raw.names:
        raw = opening.named(raw, TextOptions(columns=fixed))
        raw = replace(raw, untyped=True)
    found: roles.Roles = {}
    for role, name in zip([*KEYS[relation], "start", "end"], fixed, strict=True):
        at = raw.names.index(name) if name in raw.names else roles.obvious(raw, role, found)
        if at is None:
            raise DataError(
                f"{raw.label} has no column {name!r}. It needs {', '.join(fixed)}; "
                f"it has {', '.join(map(str, raw.names))}."
            )
        found[role] = at
    return Part(relation, raw, found)


def read_edges(
    source: Any,
    src: ColumnRef = None,
    dst: ColumnRef = None,
    time: ColumnRef = None,
    *,
    duration: int | Literal["forever"] = 1,
    start: ColumnRef = None,
    end: ColumnRef = None,
    inclusive_end: bool = False,
    action: ColumnRef = None,
    resolution: str | None = None,
    time_unit: str = "s",
    time_format: str | None = None,
    timezone: str = "UTC",
    directed: bool = True,
    columns: Sequence[str | None] | None = None,
    edges: Mapping[str, str] | None = None,
    others: str = _FIRST,
    vertices: Any = None,
    vertex_id: ColumnRef = None,
    vertex_columns: Sequence[str | None] | None = None,
    vertex_life: str = "active",
    on_error: str = "raise",
    delimiter: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    decimal: str | None = None,
) -> TGraph:
    """A graph from an edge list: a path, a glob or a table.

    Columns are given by name or by position from 0; obvious ones need not be given. A row is an
    event (`time`, lasting `duration` ticks), an interval (`start`, `end`), or an entry of a log
    (`time`, `action`). `edges` and `others` aggregate the rows that share a pair and a tick.
    docs/loading.md describes every option.
    """
    given = {"src": src, "dst": dst, "time": time, "start": start, "end": end, "action": action}
    text = _text_options(given, columns, on_error, delimiter, encoding, header, decimal)
    loading = Loading(
        TimeReader.checked(resolution, time_unit, time_format, timezone),
        directed,
        None if duration == "forever" else whole_number("duration, unless it is 'forever',", duration, 1),
        inclusive_end,
        Merging(edges, others, warn_of_drops=others is _FIRST),
        one_of("vertex_life", vertex_life, _VERTEX_LIVES),
        text.skip_bad_rows,
        decimal,
    )
    raw = opening.open_rows(source, text)
    if not raw.names:
        warn(f"{raw.label} holds nothing, not even a header, so the graph is empty.")
    raw = _or_no_rows(raw, given)
    found = roles.edge_roles(raw, given)
    if (
        ("time" not in found or "action" in found)
        and duration != 1
        and not (duration == "forever" and "end" not in found and "action" not in found)
    ):
        raise QueryError("duration= applies to events; these rows say when they end.")
    if inclusive_end and "end" not in found:
        raise QueryError("inclusive_end= applies to intervals; give end=.")
    return graph_of(assemble(Part(EDGES, raw, found), _vertex_list(vertices, vertex_id, vertex_columns, text), loading))


def _or_no_rows(raw: Raw, given: Mapping[str, ColumnRef]) -> Raw:
    """A file with nothing in it, not even a header, has whatever columns the call names."""
    if raw.names:
        return raw
    width = max([3, *(column + 1 for column in given.values() if isinstance(column, int))])
    named = [column for column in given.values() if isinstance(column, str)]
    defaults = [role for role in ("src", "dst", "time") if given.get(role) is None and named]
    return replace(opening.named(raw, TextOptions(columns=[*named, *defaults] or [None] * width)), untyped=True)


def _text_options(
    given: Mapping[str, ColumnRef],
    columns: Sequence[str | None] | None,
    on_error: str,
    delimiter: str | None,
    encoding: str | None,
    header: bool | None,
    decimal: str | None,
) -> TextOptions:
    delimiter = {"\\t": "\t", "tab": "\t", "whitespace": " "}.get(delimiter or "", delimiter)
    if delimiter is not None and (
        not isinstance(delimiter, str) or len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0'
    ):
        raise QueryError(f"delimiter is one ASCII character, or 'whitespace', not {delimiter!r}.")
    if decimal is not None:
        one_of("decimal mark", decimal, (".", ","))
    skip = one_of("on_error", on_error, ("raise", "skip")) == "skip"
    mentioned = [column for column in given.values() if isinstance(column, str)]
    return TextOptions(delimiter, encoding, header, decimal, skip, mentioned, _names("columns", columns))


def _names(option: str, columns: Sequence[str | None] | None) -> Sequence[str | None] | None:
    if columns is not None and (isinstance(columns, str) or not all(isinstance(name, str | None) for name in columns)):
        raise QueryError(f"{option}= is a list of names, with None for a column to ignore, not {columns!r}.")
    return columns


def _vertex_list(
    source: Any, vertex_id: ColumnRef, columns: Sequence[str | None] | None, text: TextOptions
) -> Part | None:
    if source is None:
        if vertex_id is not None or columns is not None:
            raise QueryError("vertex_id= and vertex_columns= describe vertices=, which is not given.")
        return None
    mentioned = [vertex_id] if isinstance(vertex_id, str) else ["id"]
    options = replace(text, delimiter=None, header=None, mentioned=mentioned, columns=_names("vertex_columns", columns))
    raw = _or_no_rows(opening.open_rows(source, options, VERTICES), {"id": vertex_id})
    found = {
        "id": (roles.obvious(raw, "id", {}) or 0) if vertex_id is None else roles.position(raw, "vertex_id", vertex_id)
    }
    found |= {role: at for role in ("start", "end") if (at := roles.obvious(raw, role, found, tiers=1)) is not None}
    return Part(VERTICES, raw, found)


def read_snapshots(
    files: Any,
    resolution: str | None = None,
    *,
    src: ColumnRef = None,
    dst: ColumnRef = None,
    directed: bool = True,
    columns: Sequence[str | None] | None = None,
    edges: Mapping[str, str] | None = None,
    others: str = _FIRST,
    vertices: Any = None,
    vertex_id: ColumnRef = None,
    vertex_columns: Sequence[str | None] | None = None,
    vertex_life: str = "active",
    on_error: str = "raise",
    delimiter: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    decimal: str | None = None,
) -> TGraph:
    """A graph from one edge list per snapshot: `{time: path}`, or files whose names hold the date.

    A snapshot holds until the next one, and the last for one tick. The options are those of `read_edges`.
    """
    given = {"src": src, "dst": dst}
    text = _text_options(given, columns, on_error, delimiter, encoding, header, decimal)
    life = one_of("vertex_life", vertex_life, _VERTEX_LIVES)
    raw, whens, starts = snapshots.open_snapshots(files, text, TimeReader.checked(resolution).resolution)
    times, bounds = snapshots.snapshot_bounds(whens, resolution)
    raw = _or_no_rows(opening.named(raw, text), given)
    part = snapshots.with_bounds(EDGES, raw, roles.edge_roles(raw, given, timed=False), starts, bounds)
    merging = Merging(edges, others, warn_of_drops=others is _FIRST)
    loading = Loading(times, directed, 1, False, merging, life, text.skip_bad_rows, decimal)
    return graph_of(assemble(part, _vertex_list(vertices, vertex_id, vertex_columns, text), loading))


def from_networkx(
    graphs: Mapping[Any, Any],
    resolution: str | None = None,
    *,
    directed: bool | None = None,
    edges: Mapping[str, str] | None = None,
    others: str = _FIRST,
) -> TGraph:
    """A graph from `{time: NetworkX graph}`, with the nodes' and edges' attributes as properties.

    A snapshot holds until the next one, and the last for one tick. `edges` and `others` aggregate parallel edges.
    """
    if not isinstance(graphs, Mapping) or not all(hasattr(graph, "is_directed") for graph in graphs.values()):
        raise QueryError("from_networkx takes a dict from each time to a NetworkX graph.")
    directions = {graph.is_directed() for graph in graphs.values()}
    if directed is None and len(directions) > 1:
        raise DataError("Some of the graphs are directed and some are not; say which with directed=.")
    directed = directions != {False} if directed is None else directed
    times, bounds = snapshots.snapshot_bounds(list(graphs), resolution)
    views = [graph.to_directed(as_view=True) if directed else graph for graph in graphs.values()]
    merging = Merging(edges, others, warn_of_drops=others is _FIRST)
    return graph_of(assemble(*snapshots.networkx_parts(views, bounds), Loading(times, directed, merging=merging)))


def read_parquet(path: str | os.PathLike[str], resolution: str | None = None, directed: bool | None = None) -> TGraph:
    """A graph from a folder that `Result.write_parquet` wrote, or that holds Portal's two files.

    An archive is read lazily and knows its resolution and direction; the two options are for Portal's files.
    """
    from evograph.storage.archive.folders import files_for
    from evograph.storage.archive.manifest import MANIFEST
    from evograph.storage.archive.read import ArchiveStore

    files, place = files_for(path)
    try:
        present = files.listing(place)
        store = ArchiveStore(files, place) if MANIFEST in (present or ()) else None
    except OSError as error:
        raise DataError(f"{place} cannot be read: {error.strerror}.") from None
    if store is not None:
        for option, asked, stored in (
            ("resolution", resolution, store.schema.resolution),
            ("directed", directed, store.schema.directed),
        ):
            if asked is not None and asked != stored:
                raise QueryError(f"{place} was written with {option}={stored!r}, not {asked!r}.")
        return graph_of(store)
    if present is None or not {"nodes.parquet", "edges.parquet"} <= present.keys():
        found = (
            "does not exist"
            if present is None
            else f"has neither {MANIFEST} nor Portal's nodes.parquet and edges.parquet"
        )
        raise DataError(f"{place} {found}. For an edge list in Parquet, use read_edges.")
    raws = [opening.open_rows(f"{place}/{name}.parquet", TextOptions()) for name in ("edges", "nodes")]
    # Portal numbers its edges; here an edge is its pair of ends.
    links = replace(raws[0], names=[None if name == "eid" else name for name in raws[0].names])
    loading = Loading(
        TimeReader.checked(resolution), directed is not False, merging=Merging(None, "first", warn_of_drops=True)
    )
    return graph_of(assemble(_relation(links, EDGES), _relation(raws[1], VERTICES), loading))
