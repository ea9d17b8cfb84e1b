"""The loaders."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from evograph._graph import TGraph, graph_of
from evograph.algebra.errors import DataError, QueryError
from evograph.algebra.schema import EDGES, VERTICES
from evograph.storage.assembly.assemble import Loading, Merging
from evograph.storage.formats import opening
from evograph.storage.formats.raw import TextOptions
from evograph.storage.formats.tables import open_table
from evograph.storage.interpret.readers import Reading
from evograph.storage.interpret.times import TimeReader
from evograph.storage.loaders.edge_lists import load_edges
from evograph.storage.loaders.networkx_graphs import load_graphs
from evograph.storage.loaders.options import FIRST, UTC, ColumnRef, Options
from evograph.storage.loaders.relations import load_relations
from evograph.storage.loaders.snapshots import load_snapshots


def from_tables(vertices: Any, edges: Any, resolution: str | None = None, directed: bool = True) -> TGraph:
    """A graph from its two relations, as Arrow, pandas, Polars or Spark tables.

    `vertices` has `id`, `valid_from` and `valid_to`; `edges` has `src`, `dst` and the same period.
    Other columns are properties. With `vertices=None` a vertex lives while it has an edge. Equal
    rows are merged, conflicting ones refused, and edges cut to their ends with a warning.
    """
    links = open_table([] if edges is None else edges, EDGES)
    listed = None if vertices is None else open_table(vertices, VERTICES)
    return graph_of(load_relations(listed, links, Loading(Reading(TimeReader.checked(resolution)), directed)))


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
    directed: bool | None = None,
    columns: Sequence[str | None] | None = None,
    edges: Mapping[str, str] | None = None,
    others: str = FIRST,
    vertices: Any = None,
    vertex_id: ColumnRef = None,
    vertex_columns: Sequence[str | None] | None = None,
    vertex_life: str = "active",
    on_error: str = "raise",
    delimiter: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    decimal: str | None = None,
    ticks_in: str = UTC,
    bipartite: bool | None = None,
) -> TGraph:
    """A graph from an edge list: a path, a glob or a table.

    Columns are given by name or by position from 0; obvious ones need not be given. A row is an
    event (`time`, lasting `duration` ticks), an interval (`start`, `end`), or an entry of a log
    (`time`, `action`). `edges` and `others` aggregate the rows that share a pair and a tick.
    The graph is directed and not bipartite, unless the call or a KONECT file's first line says
    otherwise. Its `repr` shows what was understood. docs/loading.md describes every option.
    """
    return graph_of(load_edges(source, _options(locals(), but="source")))


def _options(arguments: Mapping[str, Any], *, but: str) -> Options:
    return Options(**{name: value for name, value in arguments.items() if name != but})


def read_snapshots(
    files: Any,
    resolution: str | None = None,
    *,
    src: ColumnRef = None,
    dst: ColumnRef = None,
    directed: bool | None = None,
    columns: Sequence[str | None] | None = None,
    edges: Mapping[str, str] | None = None,
    others: str = FIRST,
    vertices: Any = None,
    vertex_id: ColumnRef = None,
    vertex_columns: Sequence[str | None] | None = None,
    vertex_life: str = "active",
    on_error: str = "raise",
    delimiter: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    decimal: str | None = None,
    bipartite: bool | None = None,
) -> TGraph:
    """A graph from one edge list per snapshot: `{time: path}`, or files or folders whose names hold the date.

    A snapshot holds until the next one, and the last for one tick. The options are those of `read_edges`.
    """
    return graph_of(load_snapshots(files, _options(locals(), but="files")))


def from_networkx(
    graphs: Mapping[Any, Any],
    resolution: str | None = None,
    *,
    directed: bool | None = None,
    edges: Mapping[str, str] | None = None,
    others: str = FIRST,
) -> TGraph:
    """A graph from `{time: NetworkX graph}`, with the nodes' and edges' attributes as properties.

    A snapshot holds until the next one, and the last for one tick. `edges` and `others` aggregate parallel edges.
    """
    return graph_of(load_graphs(graphs, _options(locals(), but="graphs")))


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
    links, nodes = (opening.open_rows(f"{place}/{name}.parquet", TextOptions()) for name in ("edges", "nodes"))
    # Portal numbers its edges; here an edge is its pair of ends.
    links = links.without_names(at for at, name in enumerate(links.names) if name == "eid")
    merging = Merging(None, "first", warn_of_drops=True)
    loading = Loading(Reading(TimeReader.checked(resolution)), directed is not False, merging=merging)
    return graph_of(load_relations(nodes, links, loading))
