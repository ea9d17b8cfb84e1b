"""`Result`: the rows of an executed query."""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import pyarrow as pa

from evograph import _series, _sql, _tables
from evograph._options import Amount
from evograph._plot import curves, drawing, encodings, network
from evograph.algebra.describe import show_left_out
from evograph.algebra.errors import QueryError, one_of
from evograph.algebra.schema import EDGES, ENDS, PERIOD, RELATIONS, VERTICES, Relation, Schema
from evograph.algebra.steps import Steps
from evograph.engines import budget, forking, machine
from evograph.engines.base import Engine, RowsLostError, Table
from evograph.engines.opening import open_engine
from evograph.engines.pickling import on_spark, packed, unpacked
from evograph.physical_ops.dataset import COALESCED, MERGED, UNIQUE
from evograph.physical_ops.kernels.networkx_calls import empty_graph
from evograph.physical_ops.kernels.periods import clip
from evograph.physical_ops.layouts.ve import Periods
from evograph.physical_ops.values import for_spark, for_users
from evograph.storage.stores import RowsStore, engine_context, given

if TYPE_CHECKING:
    from evograph._graph import TGraph

# Once the user has fetched one relation from Spark, the other comes too if it is this small, and frees the cluster.
_SMALL_ROWS = 100_000
# Up to so many rows, a picture of one snapshot takes its scales and its layout from all of them.
_SURVEYED_ROWS = 2_000_000
T = TypeVar("T")


class Result:
    """The vertices and the edges that a query gave. From Spark, they stay on the cluster until they are asked for.

    A row is a period in which nothing about its key changes. To group, join or plot by time, use `series` or `plot`.
    """

    def __init__(
        self,
        _schema: Schema,
        _rows: Mapping[Relation, Any],
        _session: Any | None,
        _again: Callable[[], "Result"] | None = None,
        _memory: int | None = None,
    ) -> None:
        # On Spark the budget is a task's, and says nothing of this machine.
        self._memory = _memory if _session is None else None
        self._schema, self._rows, self._session, self._again = _schema, dict(_rows), _session, _again
        self._arrow: dict[Relation, pa.Table] = {}
        self._lock = forking.Lock()
        # Where `draw` has put each vertex.
        self._places: dict[int | str, Any] = {}
        self._form = COALESCED if _session is None else UNIQUE | MERGED

    @property
    def vertices(self) -> pa.Table:
        """`id`, `valid_from`, `valid_to` and the properties, in no set order."""
        return self._table(VERTICES)

    @property
    def edges(self) -> pa.Table:
        """`src`, `dst`, `key` if the graph has keys, `valid_from`, `valid_to` and the properties, in no set order."""
        return self._table(EDGES)

    @property
    def graph(self) -> "TGraph":
        """These rows as a graph, to go on from without computing them again."""
        from evograph._graph import graph_of

        return graph_of(self._store())

    def series(self, every: Amount | None = None, of: Literal["vertices", "edges"] = "vertices") -> pa.Table:
        """A row for each step at whose first tick a key lives: the key, `time` and the properties, by time and key.

        The steps are those of the query's last `window`, `rolling` or `expanding`, or else single ticks. `every` tiles
        others as `window` does, such as 7 or "1 month"; it samples, and does not aggregate. `of` is "vertices" or
        "edges". A property named `time` becomes `time_`.

        >>> result = eg.read_edges({"src": [1], "dst": [2], "time": [0]}, duration=3).degree().execute()
        >>> result.series(every=2).to_pydict()
        {'id': [1, 2, 1, 2], 'time': [0, 0, 2, 2], 'degree': [1, 1, 1, 1]}
        """
        relation: Relation = VERTICES if one_of("relation", of, RELATIONS) == VERTICES else EDGES
        self._require(relation)
        steps = self._schema.steps if every is None else self._steps_every(every)
        return _series.series(self._schema, relation, self._local(relation), steps, self._budget())

    def _steps_every(self, every: Amount) -> Steps:
        size = _series.step_size(every, self._schema.resolution, self._schema.zone)
        # An edge lives within its ends, so it adds changes but never an earlier or a later tick.
        relations: list[Relation] = (
            [VERTICES] if VERTICES in self._rows and size.kind != "changes" else list(self._rows)
        )
        return _series.steps_over(size, [self._local(relation) for relation in relations], self._schema.resolution)

    def _budget(self) -> int:
        given = budget.stated(self._memory)
        return int(machine.USABLE_SHARE * given) if given else machine.default_memory()

    def plot(self, *properties: str, ids: Iterable[int | str] | int | str | None = None, ax: Any | None = None) -> Any:
        """Draw numeric vertex `properties` over time, or all of them, with matplotlib. Returns the axes.

        A value is level through its period, and there is a gap where it is NULL or its vertex is absent. `ids` names
        the vertices; without it, they are the ten with the highest peaks. `ax` is the axes to draw on, or else pyplot
        makes a figure.

        >>> result = eg.read_edges({"src": [1, 1], "dst": [2, 3], "time": [0, 1]}, duration=2).degree().execute()
        >>> axes = result.plot("degree", ids=[1, 3])
        >>> axes.figure.savefig("degrees.png")
        """
        names = curves.numeric_properties(self._schema, properties)
        drawing.require_matplotlib()
        drawing.check_axes(ax)
        histories, population = curves.histories(self._local(VERTICES), names, ids)
        axes = drawing.new_axes(shown=True) if ax is None else ax
        drawing.draw(axes, self._schema, names, histories, population)
        return axes

    def draw(self, at: Any, *, color: str | None = None, size: str | None = None, ax: Any | None = None) -> Any:
        """Draw the snapshot at the time `at` as dots and lines, with matplotlib. Returns the axes.

        `color` and `size` name vertex properties, and get a legend. `ax` is the axes to draw on, or else pyplot makes a
        figure. A vertex has the same place in every snapshot of this result. A snapshot of more than 1,000 vertices or
        10,000 linked pairs is a `LimitError` that says how to narrow the graph.

        >>> g = eg.read_edges({"src": [1, 1, 4], "dst": [2, 3, 5], "time": [0, 0, 0]})
        >>> axes = g.degree().connected_components().execute().draw(0, color="component", size="degree")
        >>> axes.figure.savefig("snapshot.png")
        """
        schema, tick = self._schema, self._schema.tick_of(at)
        self._require(*RELATIONS)
        encodings.check(schema, "color", color)
        encodings.check(schema, "size", size)
        drawing.require_matplotlib()
        drawing.check_axes(ax)
        shown, edges = self._recovering(partial(self._drawable, tick))
        graph = network.graph_of(shown["id"].to_pylist(), edges, directed=schema.directed)
        whole = self._survey() or shown
        with self._lock:
            network.place(self._places, graph)
        axes = drawing.new_axes(shown=True, size=network.FIGURE_SIZE) if ax is None else ax
        network.draw(axes, graph, self._places, shown, whole, color, size)
        axes.set_title(schema.show_tick(tick))
        return axes

    def _drawable(self, tick: int) -> tuple[pa.Table, pa.Table]:
        """The vertices at the tick, by id, and the linked pairs. They are counted before they are fetched."""
        with engine_context(self._live_session()) as context:
            engine = context.engine
            vertices, edges = (engine.hold(self._alive(engine, relation, tick)) for relation in RELATIONS)
            pairs = engine.hold(Periods(engine).distinct(edges, ENDS))
            network.check_size(engine.count(vertices), engine.count(pairs), self._schema.show_tick(tick))
            return for_users(self._schema, VERTICES, engine.collect(vertices)).sort_by("id"), engine.collect(pairs)

    def _survey(self) -> pa.Table | None:
        """All rows of the vertices, unless they are very many. If all fit one picture, that sets their places."""
        if sum(rows.num_rows for rows in self._rows.values()) > _SURVEYED_ROWS:
            return None
        ids = self.vertices["id"].unique()
        if not self._places and len(ids) <= network.MOST_VERTICES:
            every = network.graph_of(ids.to_pylist(), network.pairs_of(self.edges))
            with self._lock:
                network.place(self._places, every)
        return self.vertices

    def _alive(self, engine: Engine, relation: Relation, tick: int) -> Table:
        return engine.map(partial(clip, tick, tick + 1), engine.adopt(self._rows[relation]))

    def to_pandas(self) -> tuple[Any, Any]:
        """(vertices, edges) as pandas DataFrames; None for a relation that `only=` left out.

        >>> result = eg.read_edges({"src": [1], "dst": [2], "time": [0]}).degree().execute()
        >>> vertices, edges = result.to_pandas()
        >>> vertices["degree"].tolist()
        [1, 1]
        """
        vertices, edges = (_tables.to_pandas(self._table(r)) if r in self._rows else None for r in RELATIONS)
        return vertices, edges

    def to_spark(self, spark: Any | None = None) -> tuple[Any, Any]:
        """(vertices, edges) as Spark DataFrames; None for a relation that `only=` left out.

        They belong to the session `spark`, or else to the one that ran the query, the active one or a new one.

        >>> result = eg.read_edges({"src": [1], "dst": [2], "time": [0]}).degree().execute()
        >>> vertices, edges = result.to_spark()
        >>> edges.count()
        1
        """
        with open_engine("spark", spark or self._session) as engine:
            frames = {
                relation: engine.map(partial(for_spark, self._schema, relation), engine.adopt(rows)).as_rows()
                for relation, rows in self._rows.items()
            }
        return frames.get(VERTICES), frames.get(EDGES)

    def to_networkx(self, at: Any) -> Any:
        """The snapshot at the time `at`, as a NetworkX graph whose attributes are the properties that are not NULL.

        A graph with keys gives a multigraph.

        >>> result = eg.read_edges({"src": [1], "dst": [2], "time": [0]}).degree().execute()
        >>> result.to_networkx(0).nodes[1]
        {'degree': 1}
        """
        return self._recovering(lambda: self._snapshot(self._schema.tick_of(at)))

    def _snapshot(self, tick: int) -> Any:
        schema, graph = self._schema, empty_graph(self._schema)
        with engine_context(self._live_session()) as context:
            for relation, add in ((VERTICES, graph.add_nodes_from), (EDGES, graph.add_edges_from)):
                if relation in self._rows:
                    alive = self._alive(context.engine, relation, tick)
                    table = for_users(schema, relation, context.engine.collect(alive)).drop_columns(list(PERIOD))
                    with _tables.python_times():
                        rows = table.to_pylist()
                    add(
                        (
                            *[row.pop(key) for key in schema.keys(relation)],
                            {k: v for k, v in row.items() if v is not None},
                        )
                        for row in rows
                    )
        return graph

    def sql(self, query: str, **tables: Any) -> pa.Table:
        """The Arrow table that `query` gives: one SELECT, in DuckDB's dialect. It cannot read files.

        The tables `vertices` and `edges` hold periods. `vertex_series` and `edge_series` are what `series` gives, and
        are the ones to group or join by time. `tables` are your own: Arrow, pandas, Polars or dicts of columns.

        >>> result = eg.read_edges({"src": [1], "dst": [2], "time": [0]}, duration=2).degree().execute()
        >>> result.sql("SELECT time, sum(degree)::INT AS total FROM vertex_series GROUP BY 1 ORDER BY 1").to_pydict()
        {'time': [0, 1], 'total': [2, 2]}
        """
        return self._select(query, None, tables)

    def _select(self, query: str, every: int | str | None, given: Mapping[str, Any] = {}) -> pa.Table:
        own = {name: _sql.users_table(name, table) for name, table in given.items()}
        read = _sql.tables_read(query, self._schema, own)
        self._require(*(table.relation for table in read.values()))
        tables = {
            name: self.series(every, relation) if is_series else self._table(relation)
            for name, (relation, is_series) in read.items()
        }
        return _sql.select(query, {**own, **tables}, self._schema.zone, budget.stated(self._memory))

    def write_parquet(
        self, path: str | os.PathLike[str], overwrite: bool = False, *, storage_options: Mapping[str, Any] | None = None
    ) -> None:
        """Save the graph as a folder of Parquet files at `path`, which `read_parquet` opens.

        An archive that is there already is replaced only with `overwrite`. For the URL of an object store,
        `storage_options` has its endpoint and credentials, as in pandas.

        >>> result = eg.read_edges({"src": [1], "dst": [2], "time": [0]}).degree().execute()
        >>> result.write_parquet("degrees")
        >>> eg.read_parquet("degrees").statistics().vertex_count
        2
        """
        from evograph.storage.archive.write import write_archive

        self._recovering(lambda: write_archive(self._store(), path, storage_options, overwrite=overwrite))

    def append_to(
        self,
        path: str | os.PathLike[str],
        *,
        vertices: Mapping[str, str] | None = None,
        edges: Mapping[str, str] | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> bool:
        """Make the archive at `path` the union of itself and this graph, or start one. docs/archives.md has the rules.

        Where both have a key at a tick, `vertices` and `edges` say how to combine a property, as in {"n": "sum(n)"}.
        Other properties must agree there, and an edge without a key may not bring a second number; else it is a
        `DataError`, and nothing changes. Returns False if the result was skipped, since the archive has had it before
        or it has no rows. `storage_options` is as in `write_parquet`.

        >>> for day in (0, 1, 1):
        ...     eg.read_edges({"src": [1], "dst": [2], "time": [day]}).execute().append_to("calls")
        True
        True
        False
        >>> eg.read_parquet("calls").execute().edges.to_pylist()
        [{'src': 1, 'dst': 2, 'valid_from': 0, 'valid_to': 2}]
        """
        from evograph.storage.archive.append import append_archive

        named: dict[Relation, Mapping[str, str] | None] = {VERTICES: vertices, EDGES: edges}
        return self._recovering(lambda: append_archive(self._store(), path, storage_options, named))

    def write_gexf(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Save the graph as a GEXF file at `path`, which plays on Gephi's timeline and which `read_gexf` opens.

        A name that ends in .gz is compressed. A file that is there already is replaced only with `overwrite`.

        >>> result = eg.read_edges({"src": [1], "dst": [2], "time": [0]}).degree().execute()
        >>> result.write_gexf("degrees.gexf")
        >>> import networkx
        >>> list(networkx.read_gexf("degrees.gexf").edges)
        [('1', '2')]
        """
        from evograph.storage.gexf.write import write_gexf

        self._require(*RELATIONS)
        write_gexf(self._schema, self.vertices, self.edges, path, overwrite=overwrite)

    def _recovering(self, action: Callable[[], T]) -> T:
        """If an executor has gone with some of the rows, run the plan again."""
        try:
            return action()
        except RowsLostError:
            if self._again is None:
                raise
            fresh = self._again()._rows
            if any(fresh[relation].num_rows != rows.num_rows for relation, rows in self._rows.items()):
                raise
        self._rows |= {r: rows for r, rows in fresh.items() if not isinstance(self._rows[r], pa.Table)}
        return action()

    def _fetched(self, relation: Relation, limit: int | None = None) -> pa.Table:
        return self._recovering(lambda: self._rows[relation].to_arrow(limit))

    def _local(self, relation: Relation) -> pa.Table:
        """The rows as engines hold them, on this machine."""
        self._require(relation)
        with self._lock:
            for each, rows in list(self._rows.items()):
                if not isinstance(rows, pa.Table) and (each == relation or rows.num_rows <= _SMALL_ROWS):
                    self._rows[each] = self._fetched(each)
            if self._live_session() is None:
                self._again = None
            return self._rows[relation]

    def _table(self, relation: Relation) -> pa.Table:
        rows = self._local(relation)
        with self._lock:
            if relation not in self._arrow:
                self._arrow[relation] = for_users(self._schema, relation, rows)
            return self._arrow[relation]

    def _require(self, *relations: Relation) -> None:
        for relation in relations:
            if relation not in self._rows:
                raise QueryError(
                    f"The {relation} were not computed, since the query ran with only={next(iter(self._rows))!r}."
                )

    def _live_session(self) -> Any | None:
        return None if all(isinstance(rows, pa.Table) for rows in self._rows.values()) else self._session

    def _store(self) -> RowsStore:
        self._require(*RELATIONS)
        relations = {relation: (given(rows), self._form) for relation, rows in self._rows.items()}
        return RowsStore("result", self._schema, relations, self._live_session())

    def _preview(self, relation: Relation, rows: int, *, fetch: bool = False) -> str:
        kept = self._rows[relation]
        if not (fetch or isinstance(kept, pa.Table)):
            return f"{relation}: {kept.num_rows:,} rows on Spark ({', '.join(self._schema.arrow(relation).names)})"
        head = kept.slice(0, rows) if isinstance(kept, pa.Table) else self._fetched(relation, rows)
        return _tables.preview(relation, for_users(self._schema, relation, head), kept.num_rows)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._live_session() is not None:
            raise on_spark("result")
        rows = {relation: packed(rows) for relation, rows in self._rows.items()}
        return _unpickled, (self._schema, rows, self._form)

    def __copy__(self) -> "Result":
        return self

    def __deepcopy__(self, _: object) -> "Result":
        return self

    def __repr__(self) -> str:
        previews = [self._preview(relation, 5) for relation in RELATIONS if relation in self._rows]
        previews += [f"Left out: {show_left_out(self._schema)}."] * bool(self._schema.left_out)
        return "\n\n".join([*previews, "Rows are periods. For a row per step of time, use .series()."])


def _unpickled(schema: Schema, rows: Mapping[Relation, pa.Buffer], form: int) -> Result:
    result = Result(schema, {relation: unpacked(buffer) for relation, buffer in rows.items()}, None)
    result._form = form
    return result
