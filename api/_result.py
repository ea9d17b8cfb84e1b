"""`Result`: the rows of an executed query."""

import os
import threading
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import pyarrow as pa

from evograph import _tables
from evograph.algebra import time
from evograph.algebra.errors import QueryError
from evograph.algebra.schema import EDGES, KEYS, PERIOD, RELATIONS, VERTICES, Relation, Schema
from evograph.engines.base import RowsLostError
from evograph.engines.opening import open_engine
from evograph.engines.pickling import on_spark, packed, unpacked
from evograph.physical_ops.dataset import COALESCED, MERGED, UNIQUE
from evograph.physical_ops.kernels.periods import clip
from evograph.physical_ops.values import for_spark, for_users
from evograph.storage.stores import RowsStore, engine_context, given

if TYPE_CHECKING:
    from evograph._graph import TGraph

# Once the user has fetched one relation from Spark, the other comes too if it is this small, and frees the cluster.
_SMALL_ROWS = 100_000
T = TypeVar("T")


class Result:
    """The vertices and the edges that a query gave. From Spark, they stay on the cluster until they are asked for."""

    def __init__(
        self,
        _schema: Schema,
        _rows: Mapping[Relation, Any],
        _session: Any | None,
        _again: Callable[[], "Result"] | None = None,
    ) -> None:
        self._schema, self._rows, self._session, self._again = _schema, dict(_rows), _session, _again
        self._arrow: dict[Relation, pa.Table] = {}
        self._lock = threading.Lock()
        self._form = COALESCED if _session is None else UNIQUE | MERGED

    @property
    def vertices(self) -> pa.Table:
        """`id`, `valid_from`, `valid_to` and the properties, in no set order."""
        return self._table(VERTICES)

    @property
    def edges(self) -> pa.Table:
        """`src`, `dst`, `valid_from`, `valid_to` and the properties, in no set order."""
        return self._table(EDGES)

    @property
    def graph(self) -> "TGraph":
        """These rows as a graph, to go on from without computing them again."""
        from evograph._graph import graph_of

        return graph_of(self._store())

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

        >>> result = eg.read_edges({"src": [1], "dst": [2], "time": [0]}).degree().execute()
        >>> result.to_networkx(0).nodes[1]
        {'degree': 1}
        """
        return self._recovering(lambda: self._snapshot(time.to_tick(at, self._schema.resolution)))

    def _snapshot(self, tick: int) -> Any:
        import networkx

        schema = self._schema
        graph = networkx.DiGraph() if schema.directed else networkx.Graph()
        with engine_context(self._live_session()) as context:
            for relation, add in ((VERTICES, graph.add_nodes_from), (EDGES, graph.add_edges_from)):
                if relation in self._rows:
                    table = context.engine.adopt(self._rows[relation])
                    alive = context.engine.map(partial(clip, tick, tick + 1), table)
                    table = for_users(schema, relation, context.engine.collect(alive)).drop_columns(list(PERIOD))
                    with _tables.python_times():
                        rows = table.to_pylist()
                    add(
                        (*[row.pop(key) for key in KEYS[relation]], {k: v for k, v in row.items() if v is not None})
                        for row in rows
                    )
        return graph

    def sql(self, query: str) -> pa.Table:
        """The Arrow table that `query` gives: one SELECT, in DuckDB's dialect, over the tables `vertices` and `edges`.

        It cannot read files.

        >>> result = eg.read_edges({"src": [1], "dst": [2], "time": [0]}).degree().execute()
        >>> result.sql("SELECT max(degree) AS top FROM vertices").to_pylist()
        [{'top': 1}]
        """
        if not isinstance(query, str):
            raise QueryError(f"sql takes the text of a SELECT, not {type(query).__name__}.")
        return _tables.select(query, {r: self._table(r) for r in self._rows if r in query.lower()})

    def write_parquet(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Save the graph as a folder of Parquet files at `path`, which `read_parquet` opens.

        An archive that is there already is replaced only with `overwrite`.

        >>> result = eg.read_edges({"src": [1], "dst": [2], "time": [0]}).degree().execute()
        >>> result.write_parquet("degrees")
        >>> eg.read_parquet("degrees").statistics().vertex_count
        2
        """
        from evograph.storage.archive.write import write_archive

        self._recovering(lambda: write_archive(self._store(), path, overwrite=overwrite))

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

    def _table(self, relation: Relation) -> pa.Table:
        self._require(relation)
        with self._lock:
            for each, rows in list(self._rows.items()):
                if not isinstance(rows, pa.Table) and (each == relation or rows.num_rows <= _SMALL_ROWS):
                    self._rows[each] = self._fetched(each)
            if self._live_session() is None:
                self._again = None
            if relation not in self._arrow:
                self._arrow[relation] = for_users(self._schema, relation, self._rows[relation])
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
        return _unpickled, (self._schema, {relation: packed(rows) for relation, rows in self._rows.items()}, self._form)

    def __copy__(self) -> "Result":
        return self

    def __deepcopy__(self, _: object) -> "Result":
        return self

    def __repr__(self) -> str:
        return "\n\n".join(self._preview(relation, 5) for relation in RELATIONS if relation in self._rows)


def _unpickled(schema: Schema, rows: Mapping[Relation, pa.Buffer], form: int) -> Result:
    result = Result(schema, {relation: unpacked(buffer) for relation, buffer in rows.items()}, None)
    result._form = form
    return result
