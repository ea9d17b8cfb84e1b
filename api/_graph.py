"""`TGraph`: the algebra as methods."""

import datetime as dt
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from evograph import _pickling
from evograph._export.text import shortened
from evograph._options import EngineName, Others, OthersOverTime, Quantifier, Representation
from evograph._plan import Plan
from evograph._result import Result
from evograph.algebra.binder import Udf
from evograph.algebra.errors import QueryError, unknown_message, whole_number
from evograph.algebra.logical import Node, topological
from evograph.algebra.operators import analytics, groups, messages, patterns, periods, rowwise, sets, windows
from evograph.algebra.operators.common import Direction, Named
from evograph.algebra.operators.scans import Scan
from evograph.algebra.schema import EDGES, RELATIONS, VERTICES, Relation
from evograph.planner.choose import Options, Planning, plan
from evograph.stats.propagate import estimates
from evograph.stats.summary import Statistics, estimated
from evograph.storage.stores import ProfiledStore

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

Time = int | str | dt.date | dt.datetime
Formula = str | Udf | int | float | bool | None


class _Unchosen(int):
    """A default that can be told from the same number given on purpose."""


_ROUNDS = _Unchosen(100)


class _UnknownMethodError(QueryError, AttributeError):
    pass


class TGraph:
    """An evolving graph, as an immutable and lazy query. Get one from a loader, such as `read_edges`.

    Each operator checks its arguments at once and returns a new `TGraph`. Nothing is computed until `execute`.
    Formulas, conditions and aggregates are SQL text; docs/expressions.md lists their functions. An operator that
    sets the vertex property `name` replaces one of that name. The examples assume `import evograph as eg`.

    >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
    >>> g.degree().filter_vertices("degree > 1").execute().vertices.to_pylist()
    [{'id': 2, 'valid_from': 0, 'valid_to': 1, 'degree': 2}]
    """

    __slots__ = ("_node",)

    def __init__(self, _node: Node) -> None:
        if not isinstance(_node, Node):
            raise QueryError("A TGraph comes from a loader: read_edges, from_tables, read_snapshots and so on.")
        self._node = periods.with_periods(_node)

    @property
    def resolution(self) -> str | None:
        """The length of a tick, or None for plain integers."""
        return self._node.schema.resolution

    @property
    def directed(self) -> bool:
        """Whether edges have a direction. An undirected edge is held once, with `src <= dst`."""
        return self._node.schema.directed

    @property
    def vertex_schema(self) -> pa.Schema:
        """The columns that the result's vertices will have."""
        return self._node.schema.arrow(VERTICES)

    @property
    def edge_schema(self) -> pa.Schema:
        """The columns that the result's edges will have."""
        return self._node.schema.arrow(EDGES)

    def slice(self, start: Time | None = None, end: Time | None = None) -> "TGraph":
        """Clip every period to [`start`, `end`).

        A bound is a tick, a date or its ISO text, or None for no bound. One inside a tick widens to the whole tick.

        >>> g = eg.read_edges({"src": [1], "dst": [2], "start": [0], "end": [9]})
        >>> g.slice(3, 5).execute().edges.to_pylist()
        [{'src': 1, 'dst': 2, 'valid_from': 3, 'valid_to': 5}]
        """
        return TGraph(periods.slice_(self._node, start, end))

    def filter_vertices(self, where: str | Udf) -> "TGraph":
        """Keep the vertex rows for which `where` is true. Edges are cut to their surviving ends.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> g.filter_vertices("id < 3").execute().edges.to_pylist()
        [{'src': 1, 'dst': 2, 'valid_from': 0, 'valid_to': 1}]
        """
        return TGraph(rowwise.filter_(self._node, VERTICES, where))

    def filter_edges(self, where: str | Udf) -> "TGraph":
        """Keep the edge rows for which `where` is true, and all vertices. `src.x` and `dst.x` read the ends.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0], "w": [5, 7]})
        >>> g.filter_edges("w > 5").execute().edges["src"].to_pylist()
        [2]
        """
        return TGraph(rowwise.filter_(self._node, EDGES, where))

    def subgraph(self, pattern: str, keep: str, where: str | Udf | None = None) -> "TGraph":
        """Keep the vertices or the edges that the variable `keep` binds in some match of `pattern`.

        All parts of a match hold at one tick. `where` is a condition on the variables, as in "a.x < e.w".

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> g.subgraph("(a)-[e]->(b)-[f]->(c)", keep="b").execute().vertices["id"].to_pylist()
        [2]
        """
        return TGraph(patterns.subgraph(self._node, pattern, keep, where))

    def map_vertices(self, /, **formulas: Formula) -> "TGraph":
        """Add or replace a vertex property for each of the `formulas`, which all read the input row.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> g.map_vertices(odd="id % 2 = 1").execute().vertices.sort_by("id")["odd"].to_pylist()
        [True, False, True]
        """
        return TGraph(rowwise.map_(self._node, VERTICES, formulas))

    def map_edges(self, /, **formulas: Formula) -> "TGraph":
        """Add or replace an edge property for each of the `formulas`. `src.x` and `dst.x` read the ends.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0], "w": [5, 7]})
        >>> g.map_edges(w="w * 2").execute().edges.sort_by("src")["w"].to_pylist()
        [10, 14]
        """
        return TGraph(rowwise.map_(self._node, EDGES, formulas))

    def select_vertices(self, *names: str) -> "TGraph":
        """Keep only the vertex properties of these `names`.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> g.degree().pagerank().select_vertices("degree").vertex_schema.names
        ['id', 'valid_from', 'valid_to', 'degree']
        """
        return TGraph(rowwise.select(self._node, VERTICES, names))

    def select_edges(self, *names: str) -> "TGraph":
        """Keep only the edge properties of these `names`.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0], "w": [5, 7]})
        >>> g.select_edges().edge_schema.names
        ['src', 'dst', 'valid_from', 'valid_to']
        """
        return TGraph(rowwise.select(self._node, EDGES, names))

    def aggregate(
        self, name: str, value: str, direction: Direction = "in", where: str | Udf | None = None, default: object = None
    ) -> "TGraph":
        """Set `name` to the aggregate `value` over each vertex's edges in `direction`.

        `value` and the condition `where` read `vertex.x`, `neighbor.x` and `edge.x`. A vertex with no such edge gets
        `default`, or 0 from a count.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0], "w": [5, 7]})
        >>> g.aggregate("received", "sum(edge.w)", default=0).execute().vertices.sort_by("id")["received"].to_pylist()
        [0, 5, 7]
        """
        return TGraph(messages.neighborhood(self._node, name, value, direction, where, default))

    def degree(self, name: str = "degree", direction: Direction = "both") -> "TGraph":
        """Set `name` to the number of each vertex's edges in `direction`. With "both", a self-loop counts twice.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> g.degree().execute().vertices.sort_by("id")["degree"].to_pylist()
        [1, 2, 1]
        """
        return self.aggregate(name, "count(*)", direction)

    def union(self, other: "TGraph", vertices: Named = None, edges: Named = None, others: Others = "first") -> "TGraph":
        """What is in this graph or in `other`, at each tick.

        `vertices` and `edges` map new names to aggregates over the operands that hold the key, this graph first.
        `others` is the aggregate for each property that they do not read, or "drop".

        >>> a = eg.read_edges({"src": [1], "dst": [2], "start": [0], "end": [4]})
        >>> b = eg.read_edges({"src": [1], "dst": [2], "start": [2], "end": [6]})
        >>> a.union(b).execute().edges.to_pylist()
        [{'src': 1, 'dst': 2, 'valid_from': 0, 'valid_to': 6}]
        """
        return TGraph(sets.merge(self._node, _node_of(other), sets.Union, vertices, edges, others))

    def intersection(
        self, other: "TGraph", vertices: Named = None, edges: Named = None, others: Others = "first"
    ) -> "TGraph":
        """What is in both this graph and `other`, at each tick. `vertices`, `edges` and `others` are as in `union`.

        >>> a = eg.read_edges({"src": [1], "dst": [2], "start": [0], "end": [4]})
        >>> b = eg.read_edges({"src": [1], "dst": [2], "start": [2], "end": [6]})
        >>> a.intersection(b).execute().edges.to_pylist()
        [{'src': 1, 'dst': 2, 'valid_from': 2, 'valid_to': 4}]
        """
        return TGraph(sets.merge(self._node, _node_of(other), sets.Intersection, vertices, edges, others))

    def difference(self, other: "TGraph") -> "TGraph":
        """What is in this graph and not in `other` at each tick. Edges are cut to their surviving ends.

        >>> a = eg.read_edges({"src": [1], "dst": [2], "start": [0], "end": [4]})
        >>> b = eg.read_edges({"src": [1], "dst": [2], "start": [2], "end": [6]})
        >>> a.difference(b).execute().edges.to_pylist()
        [{'src': 1, 'dst': 2, 'valid_from': 0, 'valid_to': 2}]
        """
        return TGraph(sets.difference(self._node, _node_of(other)))

    def group_by(self, *keys: str, vertices: Named = None, edges: Named = None, others: Others = "drop") -> "TGraph":
        """Make one vertex of all that share the values of the properties `keys`. Edges follow their ends and merge.

        `vertices` and `edges` map new names to aggregates over a group's rows. `others` is the aggregate for each
        property that they do not read, or "drop". A vertex with a NULL key is left out. With no keys, all are one.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> g.degree().group_by("degree", vertices={"n": "count(*)"}).execute().vertices.sort_by("id")["n"].to_pylist()
        [2, 1]
        """
        return TGraph(groups.group_by(self._node, keys, vertices, edges, others))

    def window(
        self,
        size: int | str,
        keep_vertices: Quantifier | float = "exists",
        keep_edges: Quantifier | float = "exists",
        vertices: Named = None,
        edges: Named = None,
        others: OthersOverTime = "first",
        origin: Time | None = None,
    ) -> "TGraph":
        """Coarsen time into windows of `size`: ticks, "6 months", "3 changes" or "lifetime".

        A key lives for a whole window if its share of the window's ticks passes `keep_vertices` or `keep_edges`:
        "exists", "most", "all" or a number. `vertices` and `edges` map new names to aggregates, to which each tick is
        one input. `others` is the aggregate for each property that they do not read, or "drop". A window begins at
        `origin`, or else where the graph does, rounded down to the unit of `size`.

        >>> g = eg.read_edges({"src": [1, 1], "dst": [2, 2], "time": [0, 3]})
        >>> g.window(5, edges={"ticks": "count(*)"}).execute().edges.to_pylist()
        [{'src': 1, 'dst': 2, 'valid_from': 0, 'valid_to': 5, 'ticks': 2}]
        """
        return TGraph(windows.window(self._node, size, (keep_vertices, keep_edges), vertices, edges, others, origin))

    def create_edges(
        self,
        pattern: str,
        src: str,
        dst: str,
        where: str | Udf | None = None,
        edges: Named = None,
        other: "TGraph | None" = None,
    ) -> "TGraph":
        """Replace the edges by one from the variable `src` to `dst` wherever `pattern` matches and `where` is true.

        `edges` maps names to aggregates over the matches that give one pair. Variables with the tag `:other` match in
        the graph `other`, and the result then has the vertices of both.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> g.create_edges("(a)-->(b)-->(c)", "a", "c", edges={"paths": "count(*)"}).execute().edges.to_pylist()
        [{'src': 1, 'dst': 3, 'valid_from': 0, 'valid_to': 1, 'paths': 1}]
        """
        second = None if other is None else _node_of(other)
        return TGraph(patterns.create_edges(self._node, pattern, src, dst, where, edges, second))

    def pregel(
        self,
        name: str,
        initial: Formula,
        message: str,
        update: Formula,
        direction: Direction = "in",
        where: str | Udf | None = None,
        max_iterations: int = _ROUNDS,
    ) -> "TGraph":
        """Set `name` to `initial`; then, until nothing changes, aggregate `message` and set `name` to `update`.

        `message`, `direction` and `where` are as in `aggregate`, and `update` reads the result as `message`. It stops
        after `max_iterations` rounds in any case: with a warning, if that was left at its default.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> lowest = g.pregel("low", "id", "min(neighbor.low)", "least(low, message)")
        >>> lowest.execute().vertices.sort_by("id")["low"].to_pylist()
        [1, 1, 1]
        """
        node = messages.pregel(self._node, name, initial, message, update, direction, where, max_iterations)
        return TGraph(replace(node, expects_fixed_point=max_iterations is _ROUNDS))

    def connected_components(self, name: str = "component") -> "TGraph":
        """Set `name` to the smallest id in each vertex's weak component.

        >>> g = eg.read_edges({"src": [1, 4], "dst": [2, 3], "time": [0, 0]})
        >>> g.connected_components().execute().vertices.sort_by("id")["component"].to_pylist()
        [1, 1, 3, 3]
        """
        return TGraph(analytics.ConnectedComponents((self._node,), name))

    def strong_components(self, name: str = "component") -> "TGraph":
        """Set `name` to the smallest id among the vertices that each one reaches and is reached by.

        On an undirected graph these are the connected components.

        >>> g = eg.read_edges({"src": [1, 2, 3, 3], "dst": [2, 3, 1, 4], "time": [0, 0, 0, 0]})
        >>> g.strong_components().execute().vertices.sort_by("id")["component"].to_pylist()
        [1, 1, 1, 4]
        """
        return TGraph(analytics.StrongComponents((self._node,), name))

    def pagerank(
        self, name: str = "pagerank", damping: float = 0.85, iterations: int | None = None, tolerance: float = 1e-6
    ) -> "TGraph":
        """Set `name` to PageRank, which sums to 1 in each snapshot. An edge is followed with the probability `damping`.

        The ranks are those after exactly `iterations` steps, or else within `tolerance` (L1) of the limit.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> [round(rank, 2) for rank in g.pagerank().execute().vertices.sort_by("id")["pagerank"].to_pylist()]
        [0.18, 0.34, 0.47]
        """
        return TGraph(analytics.pagerank(self._node, name, damping, iterations, tolerance))

    def shortest_paths(
        self, source: int | str, name: str = "distance", weight: Formula = None, direction: Direction = "out"
    ) -> "TGraph":
        """Set `name` to the hops from the vertex `source`, or the least sum of `weight`; NULL if there is no path.

        `weight` is a non-negative edge formula. The `direction` "in" gives distances to `source`, and "both" ignores
        direction. Running it warns if `source` is never alive.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0], "w": [5, 7]})
        >>> g.shortest_paths(1, weight="w").execute().vertices.sort_by("id")["distance"].to_pylist()
        [0, 5, 12]
        """
        return TGraph(analytics.shortest_paths(self._node, source, name, weight, direction))

    def triangles(self, name: str = "triangles") -> "TGraph":
        """Set `name` to the number of triangles at each vertex, ignoring direction and self-loops.

        >>> g = eg.read_edges({"src": [1, 2, 3, 3], "dst": [2, 3, 1, 4], "time": [0, 0, 0, 0]})
        >>> g.triangles().execute().vertices.sort_by("id")["triangles"].to_pylist()
        [1, 1, 1, 0]
        """
        return TGraph(analytics.Triangles((self._node,), name))

    def clustering(self, name: str = "clustering") -> "TGraph":
        """Set `name` to the local clustering coefficient, ignoring direction and self-loops.

        >>> g = eg.read_edges({"src": [1, 2, 3, 3], "dst": [2, 3, 1, 4], "time": [0, 0, 0, 0]})
        >>> g.clustering().execute().vertices.sort_by("id")["clustering"].to_pylist()
        [1.0, 1.0, 0.3333333333333333, 0.0]
        """
        return TGraph(analytics.Clustering((self._node,), name))

    def core_numbers(self, name: str = "core") -> "TGraph":
        """Set `name` to the greatest k for which the vertex lies in a subgraph whose degrees are all at least k.

        Direction and self-loops are ignored.

        >>> g = eg.read_edges({"src": [1, 2, 3, 3], "dst": [2, 3, 1, 4], "time": [0, 0, 0, 0]})
        >>> g.core_numbers().execute().vertices.sort_by("id")["core"].to_pylist()
        [2, 2, 2, 1]
        """
        return TGraph(analytics.CoreNumbers((self._node,), name))

    def execute(
        self,
        engine: "EngineName | SparkSession" = "auto",
        representation: Representation | None = None,
        rewrite: bool = True,
        only: Relation | None = None,
        *,
        memory: int | str | None = None,
    ) -> Result:
        """Plan the query, run it, and return its rows as a `Result`.

        `engine` is "auto", "local", "spark" or a SparkSession. `representation` is forced on every operator that has
        it. Without `rewrite`, the operators run as they are written. `only` computes just that relation. `memory` is
        a budget such as "2GB": for the local engine, or for one task on Spark.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> g.degree().execute("local", only="vertices").vertices.num_rows
        3
        """
        return self.explain(False, engine, representation, rewrite, only, memory=memory).execute()

    def explain(
        self,
        analyze: bool = False,
        engine: "EngineName | SparkSession" = "auto",
        representation: Representation | None = None,
        rewrite: bool = True,
        only: Relation | None = None,
        *,
        memory: int | str | None = None,
    ) -> Plan:
        """The `Plan` that `execute` runs for the same `engine`, `representation`, `rewrite`, `only` and `memory`.

        With `analyze` it is run, and holds measured rows and seconds too.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> g.pagerank().explain(representation="RG")
        <Plan RG PageRank; local, predicted ...>
        """
        planning = self._plan(engine, representation, rewrite, only, memory)
        chosen = Plan(planning, planning.best)
        return chosen._analyzed() if analyze else chosen

    def plans(
        self,
        limit: int = 20,
        engine: "EngineName | SparkSession" = "auto",
        representation: Representation | None = None,
        rewrite: bool = True,
        only: Relation | None = None,
        *,
        memory: int | str | None = None,
    ) -> list[Plan]:
        """A list of up to `limit` distinct plans, cheapest first. The first is the chosen one.

        `engine`, `representation`, `rewrite`, `only` and `memory` are as in `execute`.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> chosen, runner_up = g.degree().plans(2)
        >>> chosen.predicted_seconds <= runner_up.predicted_seconds
        True
        """
        count = whole_number("limit", limit, 1)
        planning = self._plan(engine, representation, rewrite, only, memory)
        return [Plan(planning, root) for root in planning.alternatives(count)]

    def statistics(self) -> Statistics:
        """The graph's size and how it changes: exact for a loaded graph, estimated for a query.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> g.statistics()
        Statistics(exact=True, vertex_count=3, edge_count=2, snapshot_count=1, ...)
        """
        node = self._node
        if isinstance(node, Scan) and isinstance(node.source, ProfiledStore):
            return node.source.statistics
        return estimated(estimates(node)[node], node.schema)

    def _plan(
        self, engine: Any, representation: Representation | None, rewrite: bool, only: Relation | None, memory: object
    ) -> Planning:
        return plan(self._node, Options.checked(engine, representation, rewrite, only, memory))

    def __repr__(self) -> str:
        schema = self._node.schema
        steps = [node.title if node.inputs else node.detail for node in topological(self._node)]
        steps = steps if len(steps) <= 8 else [*steps[:3], f"… {len(steps) - 6} more", *steps[-3:]]
        lines = [
            (
                f"TGraph({'directed' if schema.directed else 'undirected'}, "
                f"ticks of {schema.resolution or 'plain integers'})"
            ),
            f"  query:    {' → '.join(steps)}",
        ]
        for relation in RELATIONS:
            columns = ", ".join(f"{name}: {type_}" for name, type_ in schema.columns(relation).items())
            lines.append(f"  {relation + ':':9} {columns}")
        return "\n".join([*lines, *(f"  {name + ':':9} {shortened(text, 200)}" for name, text in self._decisions())])

    def _decisions(self) -> list[tuple[str, str]]:
        """What the loader understood, if this is a loaded graph."""
        source = self._node.source if isinstance(self._node, Scan) else None
        return source.record.summary() if isinstance(source, ProfiledStore) and source.record else []

    def __reduce__(self) -> tuple[Any, ...]:
        return _pickling.reduced(TGraph, self._node, graphs=[self._node])

    def __copy__(self) -> "TGraph":
        return self

    def __deepcopy__(self, _: object) -> "TGraph":
        return self

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in RELATIONS:
                raise _UnknownMethodError(f"A TGraph is a query; its rows are in .execute().{name}.")
            raise _UnknownMethodError(unknown_message("method", name, (m for m in dir(TGraph) if m[0] != "_")))


def graph_of(store: ProfiledStore) -> TGraph:
    return TGraph(store.whole())


def _node_of(other: object) -> Node:
    if not isinstance(other, TGraph):
        hint = "; use its .graph" if isinstance(other, Result) else ""
        raise QueryError(f"The other operand must be a TGraph, not {type(other).__name__}{hint}.")
    return other._node
