"""The loaders."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from evograph._budgeted import budgeted
from evograph._graph import TGraph, graph_of
from evograph._options import (
    Amount,
    DecimalMark,
    IdType,
    OnError,
    Others,
    RepeatedHour,
    Resolution,
    TimeUnit,
    VertexLife,
)
from evograph.algebra.amounts import check_resolution
from evograph.algebra.errors import DataError, QueryError
from evograph.algebra.schema import EDGES, VERTICES
from evograph.storage.assembly.assemble import Loading
from evograph.storage.assembly.edges import Merging
from evograph.storage.columns.settling import Reading
from evograph.storage.columns.times import TimeReader
from evograph.storage.loaders.edge_lists import load_edges
from evograph.storage.loaders.networkx_graphs import load_graphs
from evograph.storage.loaders.options import ColumnRef, Options
from evograph.storage.loaders.relations import load_relations
from evograph.storage.loaders.snapshots import load_snapshots
from evograph.storage.readers import opening
from evograph.storage.readers.raw import FileOptions
from evograph.storage.readers.tables import open_table


@budgeted
def from_tables(
    vertices: Any, edges: Any, resolution: Resolution | None = None, directed: bool = True, *, key: bool = True
) -> TGraph:
    """A graph from its two relations, as Arrow, pandas, Polars or Spark tables.

    `vertices` has `id`, `valid_from` and `valid_to`; `edges` has `src`, `dst` and the same period.
    A column `key` of integers or text tells parallel edges apart, unless `key` is False.
    Other columns are properties. With `vertices=None` a vertex lives while it has an edge. Equal
    rows are merged, conflicting ones refused, and edges cut to their ends with a warning.
    `resolution` is the length of a tick, and `directed` says whether edges have a direction.

    >>> g = eg.from_tables(None, {"src": [1], "dst": [2], "valid_from": [0], "valid_to": [5]})
    >>> g.execute().vertices.sort_by("id").to_pydict()
    {'id': [1, 2], 'valid_from': [0, 0], 'valid_to': [5, 5]}
    """
    links = open_table([] if edges is None else edges, EDGES)
    listed = None if vertices is None else open_table(vertices, VERTICES)
    loading = Loading(Reading(TimeReader.checked(resolution)), directed)
    return graph_of(load_relations(listed, links, loading, finds_key=bool(key)))


@budgeted
def read_edges(
    source: Any,
    src: ColumnRef = None,
    dst: ColumnRef = None,
    time: ColumnRef = None,
    *,
    key: ColumnRef | bool = None,
    duration: Amount = 1,
    start: ColumnRef = None,
    end: ColumnRef = None,
    inclusive_end: bool = False,
    action: ColumnRef = None,
    resolution: Resolution | None = None,
    time_unit: TimeUnit | None = None,
    time_format: str | None = None,
    timezone: str | None = None,
    directed: bool | None = None,
    columns: Sequence[str | None] | None = None,
    edges: Mapping[str, str] | None = None,
    others: Others | None = None,
    vertices: Any = None,
    vertex_id: ColumnRef = None,
    vertex_columns: Sequence[str | None] | None = None,
    vertex_life: VertexLife = "active",
    on_error: OnError = "raise",
    delimiter: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    decimal: DecimalMark | None = None,
    ticks_in: str | None = None,
    repeated_hour: RepeatedHour | None = None,
    bipartite: bool | None = None,
    id_type: IdType | None = None,
    sheet: str | int | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> TGraph:
    """A graph from an edge list. Its `repr` shows what was understood, and docs/loading.md has the rules.

    Columns are given by name or by position from 0. Obvious ones need not be given.

    Args:
        source: A path, a glob, a folder, the URL of an object store, or a table.
        src, dst: The columns of the edges' ends.
        key: Gives a pair parallel edges: one for each value of this column, or with True one for each row.
        time, duration: A row is an event that lasts so many ticks, an amount such as "3 days", or "forever".
        start, end, inclusive_end: A row is an interval, which leaves out its end unless told otherwise.
        action: With `time`, a row adds or deletes an edge: +1 or "add", -1 or "delete".
        resolution: The length of a tick, such as "day" or "20 seconds". With one, numbers are epoch times.
        time_unit: That of epoch times, by default seconds; "excel" is a spreadsheet's day numbers.
        time_format: A `strptime` format.
        timezone: That of times which name none; by default UTC.
        ticks_in: The zone whose days and months count. By default `timezone`, or a typed column's own, or UTC.
        repeated_hour: Whether a time that the clocks of `timezone` show twice is the "earlier" or the "later" one.
        directed: True, unless a KONECT file's first line or Gephi's column Type says otherwise.
        bipartite: Sources and targets are separate sets, with ids such as "src:1". False, unless KONECT says so.
        columns: Names for a file with no header. None leaves a column out.
        edges: New names for aggregates over the rows that share an edge and a tick, as in {"n": "count(*)"}.
        others: The aggregate for each other property, or "drop". By default one on which rows disagree is left out.
        vertices, vertex_id, vertex_columns: A file or table of vertex properties, its id column, and its names.
        vertex_life: A vertex lives while it has an edge, since its first one, or always.
        on_error: "skip" leaves bad rows out, and counts them in a warning.
        delimiter, encoding, header, decimal: For a text file on which the guess fails.
        id_type: "text" or "integer", so that every file of a series gives the same. By default the ids decide.
        sheet: That of a workbook with several, by name or by position from 0.
        storage_options: An object store's endpoint and credentials, as in pandas.

    >>> mail = {"from": ["ann", "ann"], "to": ["bo", "bo"], "date": ["2020-01-13", "2020-01-20"]}
    >>> g = eg.read_edges(mail, resolution="month", edges={"n": "count(*)"})
    >>> g.execute().edges.select(["valid_from", "n"]).to_pylist()
    [{'valid_from': datetime.date(2020, 1, 1), 'n': 2}]
    """
    return graph_of(load_edges(source, _options(locals(), but="source")))


def _options(arguments: Mapping[str, Any], *, but: str) -> Options:
    return Options(**{name: value for name, value in arguments.items() if name != but})


@budgeted
def read_snapshots(
    files: Any,
    resolution: Resolution | None = None,
    *,
    src: ColumnRef = None,
    dst: ColumnRef = None,
    key: ColumnRef | bool = None,
    directed: bool | None = None,
    columns: Sequence[str | None] | None = None,
    edges: Mapping[str, str] | None = None,
    others: Others | None = None,
    vertices: Any = None,
    vertex_id: ColumnRef = None,
    vertex_columns: Sequence[str | None] | None = None,
    vertex_life: VertexLife = "active",
    on_error: OnError = "raise",
    delimiter: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    decimal: DecimalMark | None = None,
    bipartite: bool | None = None,
    id_type: IdType | None = None,
    sheet: str | int | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> TGraph:
    """A graph from one edge list or GEXF file per snapshot.

    `files` is `{time: path}`, or files or folders named for their times.
    A snapshot holds until the next one, and the last for one tick. The other options are those of `read_edges`.

    >>> from pathlib import Path
    >>> _ = Path("2020.csv").write_text("src,dst\\n1,2\\n"), Path("2021.csv").write_text("src,dst\\n2,3\\n")
    >>> eg.read_snapshots({"2020": "2020.csv", "2021": "2021.csv"}, "year").statistics().snapshot_count
    2
    """
    options = _options(locals(), but="files")
    from evograph.storage.gexf.snapshots import are_gexf, load_gexf_snapshots

    return graph_of((load_gexf_snapshots if are_gexf(files) else load_snapshots)(files, options))


@budgeted
def from_networkx(
    graphs: Mapping[Any, Any],
    resolution: Resolution | None = None,
    *,
    directed: bool | None = None,
    edges: Mapping[str, str] | None = None,
    others: Others | None = None,
) -> TGraph:
    """A graph from `graphs`, which is `{time: NetworkX graph}`, with the attributes as properties.

    A snapshot holds until the next one, and the last for one tick of `resolution`. It is `directed` if the graphs are.
    Parallel edges keep their keys, unless `edges` or `others` aggregates them, as in `read_edges`. Where only some
    edges have a `weight`, the others get 1.

    >>> import networkx as nx
    >>> g = eg.from_networkx({0: nx.path_graph(2), 5: nx.path_graph(3)})
    >>> g.execute().edges.sort_by("src").to_pydict()
    {'src': [0, 1], 'dst': [1, 2], 'valid_from': [0, 5], 'valid_to': [6, 6]}
    """
    return graph_of(load_graphs(graphs, _options(locals(), but="graphs")))


@budgeted
def read_gexf(path: str | os.PathLike[str], resolution: Resolution | None = None) -> TGraph:
    """A graph from the file at `path` in Gephi's format: GEXF 1.1 to 1.3, plain or gzip. docs/gexf.md has the rules.

    `start` and `end` are inclusive. A static graph lives for tick 0. `resolution` is the length of a tick. With one,
    numbers are epoch seconds. Without, they are plain ticks, dates get the coarsest of day, second and millisecond
    that loses nothing, and a file from `Result.write_gexf` gets the resolution that it had.

    >>> from pathlib import Path
    >>> nodes = '<nodes><node id="1"/><node id="2"/></nodes>'
    >>> edges = '<edges><edge source="1" target="2" weight="0.5" start="3" end="7"/></edges>'
    >>> _ = Path("pair.gexf").write_text(f'<gexf><graph mode="dynamic">{nodes}{edges}</graph></gexf>')
    >>> eg.read_gexf("pair.gexf").execute().edges.to_pylist()
    [{'src': 1, 'dst': 2, 'valid_from': 3, 'valid_to': 8, 'weight': 0.5}]
    """
    from evograph.storage.gexf.read import load_gexf

    return graph_of(load_gexf(path, check_resolution(resolution)))


@budgeted
def read_parquet(
    path: str | os.PathLike[str],
    resolution: Resolution | None = None,
    directed: bool | None = None,
    *,
    storage_options: Mapping[str, Any] | None = None,
) -> TGraph:
    """A graph from the folder at `path`, which `Result.write_parquet` wrote or which holds Portal's two files.

    An archive is read lazily and describes itself; `resolution` and `directed` are for Portal's files. For the URL
    of an object store, `storage_options` has its endpoint and credentials, as in pandas.

    >>> eg.read_edges({"src": [1], "dst": [2], "time": [0]}).execute().write_parquet("saved")
    >>> eg.read_parquet("saved").execute().edges.to_pylist()
    [{'src': 1, 'dst': 2, 'valid_from': 0, 'valid_to': 1}]
    """
    from evograph.storage.archive.folders import files_for
    from evograph.storage.archive.manifest import MANIFEST
    from evograph.storage.archive.read import open_archive

    files, place = files_for(path, storage_options)
    try:
        present = files.listing(place)
        store = open_archive(files, place) if MANIFEST in (present or ()) else None
    except OSError as error:
        raise DataError(f"{place} cannot be read: {error.strerror}.") from None
    if store is not None:
        for option, asked, stored in (
            ("resolution", check_resolution(resolution), store.schema.resolution),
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
    links, nodes = (
        opening.open_rows(f"{place}/{name}.parquet", FileOptions(storage_options=storage_options))
        for name in ("edges", "nodes")
    )
    # Portal's code numbers its edges; here an edge is its pair of ends.
    links = links.without_names(at for at, name in enumerate(links.names) if name == "eid")
    merging = Merging(advice="Read edges.parquet with read_edges, which takes key='eid' or edges=.")
    loading = Loading(Reading(TimeReader.checked(resolution)), directed is not False, merging=merging)
    return graph_of(load_relations(nodes, links, loading))
