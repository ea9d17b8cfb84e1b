"""`TGraph`: the algebra as methods."""

import datetime as dt
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, cast

import pyarrow as pa

from evograph import _pickling
from evograph._export.text import shortened
from evograph._options import Amount, EngineName, Measure, Others, OthersOverTime, Quantifier, Representation
from evograph._plan import Plan, cheapest_plans
from evograph._questions import Questions
from evograph._result import Result
from evograph.algebra import time, types
from evograph.algebra.binder import Udf
from evograph.algebra.describe import show_left_out
from evograph.algebra.errors import QueryError, unknown_message, whole_number
from evograph.algebra.logical import Node, topological
from evograph.algebra.operators import (
    analytics,
    comparison,
    groups,
    journeys,
    messages,
    parallel_edges,
    paths,
    patterns,
    periods,
    ranking,
    rowwise,
    sets,
    snapshot_functions,
    summaries,
    tracks,
    vertex_lists,
    windows,
)
from evograph.algebra.operators.common import Direction, Named
from evograph.algebra.operators.scans import Scan
from evograph.algebra.schema import EDGES, RELATIONS, VERTICES, Relation
from evograph.algebra.windows import WindowSize
from evograph.planner.choose import Options, plan
from evograph.planner.estimates import estimates
from evograph.stats.summary import Statistics, estimated
from evograph.storage.loaders.vertex_lists import load_vertex_list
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


class TGraph(Questions):
    """An evolving graph, as an immutable and lazy query. Get one from a loader, such as `read_edges`.

    Each operator checks its arguments at once and returns a new `TGraph`. Nothing is computed until `execute`.
    Formulas, conditions and aggregates are SQL text; docs/expressions.md lists their functions. An operator that
    sets the vertex property `name` replaces one of that name. The examples assume `import evograph as eg`.

    >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
    >>> g.degree().filter_vertices("degree > 1").execute().vertices.to_pylist()
    [{'id': 2, 'valid_from': 0, 'valid_to': 1, 'degree': 2}]
    """

    __slots__ = ()

    def __init__(self, _node: Node) -> None:
        if not isinstance(_node, Node):
            raise QueryError("A TGraph comes from a loader: read_edges, from_tables, read_snapshots and so on.")
        self._node = periods.with_periods(_node)

    @property
    def resolution(self) -> str | None:
        """The length of a tick, or None for plain integers."""
        return self._node.schema.resolution

    @property
    def zone(self) -> str | None:
        """The zone whose clocks the timestamps, days and months follow. None unless ticks are finer than a day."""
        return self._node.schema.zone if time.has_clock(self.resolution) else None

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

        A bound is a tick, a date or its ISO text, or None for no bound. The slice begins with the tick that holds
        `start` and stops short of the one that holds `end`, so it shows nothing from after `end`.

        >>> g = eg.read_edges({"src": [1], "dst": [2], "start": [0], "end": [9]})
        >>> g.slice(3, 5).execute().edges.to_pylist()
        [{'src': 1, 'dst': 2, 'valid_from': 3, 'valid_to': 5}]
        """
        return TGraph(periods.slice_(self._node, start, end))

    def at(self, time: Time) -> "TGraph":
        """The slice of the one tick that holds `time`.

        >>> g = eg.read_edges({"src": [1], "dst": [2], "start": [0], "end": [9]})
        >>> g.at(3).execute().edges.to_pylist()
        [{'src': 1, 'dst': 2, 'valid_from': 3, 'valid_to': 4}]
        """
        return TGraph(periods.at(self._node, time))

    def compare(self, before: Time, after: Time, name: str = "status") -> "TGraph":
        """What is in the snapshot at `before` or in the one at `after`, living at the tick of `after`.

        On vertices and edges, `name` is "added", "removed", "changed" (in a property) or "same". What was removed has
        its earlier properties, and all else its later ones.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "start": [0, 5], "end": [9, 9]})
        >>> g.compare(0, 7).execute().edges.sort_by("src")["status"].to_pylist()
        ['same', 'added']
        """
        return TGraph(comparison.compare(self._node, before, after, name))

    def join_vertices(self, table: Any, id: str | int | None = None) -> "TGraph":
        """Add the columns of a `table` or a file as vertex properties. Vertices that it lacks get NULL.

        It is read as a loader's `vertices=` is, with or without periods. `id` is its column of ids, if not obvious.

        >>> g = eg.read_edges({"src": [1], "dst": [2], "time": [0]})
        >>> g.join_vertices({"id": [1], "team": ["red"]}).execute().vertices.sort_by("id")["team"].to_pylist()
        ['red', None]
        """
        listed = load_vertex_list(table, id, self._node.schema).whole()
        return TGraph(vertex_lists.JoinVertices((self._node, listed), tuple(listed.schema.vertices)))

    def merge_edges(self, by: str | None = None, *, edges: Named = None, others: Others | None = None) -> "TGraph":
        """At each tick, merge the parallel edges of each pair into one, or one for each value of the property `by`.

        That property becomes the key. `edges` maps new names to aggregates over the merged edges. `others` is the
        aggregate for each property that they do not read, or "drop"; without it, those are left out.

        >>> pay = eg.read_edges({"src": [1, 1], "dst": [2, 2], "time": [0, 0], "amount": [5, 7]}, key=True)
        >>> pay.merge_edges(edges={"amount": "sum(amount)"}).execute().edges.to_pylist()
        [{'src': 1, 'dst': 2, 'valid_from': 0, 'valid_to': 1, 'amount': 12}]
        """
        return TGraph(parallel_edges.merge_edges(self._node, by, edges, others))

    def shift(self, by: Amount) -> "TGraph":
        """Move every period later `by` ticks, or by text such as "1 year" where that is a whole number of them.

        A negative amount, such as -1 or "-2 weeks", moves them earlier.

        >>> g = eg.read_edges({"src": [1], "dst": [2], "start": [0], "end": [9]})
        >>> g.shift(2).execute().edges.to_pylist()
        [{'src': 1, 'dst': 2, 'valid_from': 2, 'valid_to': 11}]
        """
        return TGraph(periods.shift(self._node, by))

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

    def top_vertices(self, k: int, by: str | Udf) -> "TGraph":
        """At each tick, keep the `k` vertices for which the formula `by` is greatest, and the edges among them.

        Ties go to the smaller id, and a vertex for which it is NULL is never kept.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> g.degree().top_vertices(2, "degree").execute().vertices.sort_by("id")["id"].to_pylist()
        [1, 2]
        """
        return TGraph(ranking.top_vertices(self._node, k, by))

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

    def union(
        self, other: "TGraph", vertices: Named = None, edges: Named = None, others: Others | None = None
    ) -> "TGraph":
        """What is in this graph or in `other`, at each tick.

        `vertices` and `edges` map new names to aggregates over the operands that hold the key, this graph first.
        `others` is the aggregate for each property that they do not read, or "drop". Without it, two different values
        for one key and tick are a `DataError`.

        >>> a = eg.read_edges({"src": [1], "dst": [2], "start": [0], "end": [4]})
        >>> b = eg.read_edges({"src": [1], "dst": [2], "start": [2], "end": [6]})
        >>> a.union(b).execute().edges.to_pylist()
        [{'src': 1, 'dst': 2, 'valid_from': 0, 'valid_to': 6}]
        """
        return TGraph(sets.merge(self._node, _node_of(other), sets.Union, vertices, edges, others))

    def intersection(
        self, other: "TGraph", vertices: Named = None, edges: Named = None, others: Others | None = None
    ) -> "TGraph":
        """What is in both this graph and `other`, at each tick. `vertices`, `edges` and `others` are as in `union`.

        >>> a = eg.read_edges({"src": [1], "dst": [2], "start": [0], "end": [4]})
        >>> b = eg.read_edges({"src": [1], "dst": [2], "start": [2], "end": [6]})
        >>> a.intersection(b).execute().edges.to_pylist()
        [{'src': 1, 'dst': 2, 'valid_from': 2, 'valid_to': 4}]
        """
        return TGraph(sets.merge(self._node, _node_of(other), sets.Intersection, vertices, edges, others))

    def difference(self, other: "TGraph", *, of: Literal["both", "edges"] = "both") -> "TGraph":
        """What is in this graph and not in `other` at each tick. Edges are cut to their surviving ends.

        If `of` is "edges", all this graph's vertices stay, and so does each edge that `other` lacks.

        >>> a = eg.read_edges({"src": [1], "dst": [2], "start": [0], "end": [4]})
        >>> b = eg.read_edges({"src": [1], "dst": [2], "start": [2], "end": [6]})
        >>> a.difference(b).execute().edges.to_pylist()
        [{'src': 1, 'dst': 2, 'valid_from': 0, 'valid_to': 2}]
        """
        return TGraph(sets.difference(self._node, _node_of(other), of))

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
        size: Amount,
        keep_vertices: Quantifier | float = "exists",
        keep_edges: Quantifier | float = "exists",
        vertices: Named = None,
        edges: Named = None,
        others: OthersOverTime | None = None,
        origin: Time | None = None,
    ) -> "TGraph":
        """Coarsen time into windows of `size`: ticks, "6 months", "1 quarter", "3 changes" or "lifetime".

        A key lives for a whole window if its share of the window's ticks passes `keep_vertices` or `keep_edges`:
        "exists", "most", "all" or a number. `vertices` and `edges` map new names to aggregates, to which each tick is
        one input, or after an earlier window each of those. `others` is the aggregate for each property that they do
        not read, or "drop". Without it, such a property stays if it is known to be fixed, and is otherwise left out.
        A window begins at `origin`, or else where the graph does, rounded down to the unit of `size`.

        >>> g = eg.read_edges({"src": [1, 1], "dst": [2, 2], "time": [0, 3]})
        >>> g.window(5, edges={"ticks": "count(*)"}).execute().edges.to_pylist()
        [{'src': 1, 'dst': 2, 'valid_from': 0, 'valid_to': 5, 'ticks': 2}]
        """
        return TGraph(windows.window(self._node, size, (keep_vertices, keep_edges), vertices, edges, others, origin))

    def rolling(
        self,
        size: Amount,
        step: Amount = 1,
        keep_vertices: Quantifier | float = "exists",
        keep_edges: Quantifier | float = "exists",
        vertices: Named = None,
        edges: Named = None,
        others: OthersOverTime | None = None,
        origin: Time | None = None,
    ) -> "TGraph":
        """A sliding window: throughout each `step`, the graph is what `window` makes of the `size` before its end.

        Both are ticks or text such as "30 days". So by day, `rolling("30 days")` shows each day with the 29 before it.
        The steps run from the one that holds the graph's first tick to the one that holds its last. `keep_vertices`,
        `keep_edges`, `vertices`, `edges` and `others` are as in `window`, and a step begins at `origin`.

        >>> g = eg.read_edges({"src": [1, 1], "dst": [2, 2], "time": [0, 2]})
        >>> g.rolling(3, edges={"n": "count(*)"}).execute().edges.sort_by("valid_from").to_pylist()
        [{..., 'valid_from': 0, 'valid_to': 2, 'n': 1}, {..., 'valid_from': 2, 'valid_to': 3, 'n': 2}]
        """
        length = WindowSize.parse_length("size", size, None, self.resolution, self._node.schema.zone)
        keep = keep_vertices, keep_edges
        return TGraph(windows.rolling(self._node, length, step, keep, vertices, edges, others, origin))

    def expanding(
        self,
        step: Amount = 1,
        keep_vertices: Quantifier | float = "exists",
        keep_edges: Quantifier | float = "exists",
        vertices: Named = None,
        edges: Named = None,
        others: OthersOverTime | None = None,
        origin: Time | None = None,
    ) -> "TGraph":
        """A growing window: throughout each `step`, the graph is what `window` makes of everything up to its end.

        `keep_vertices`, `keep_edges`, `vertices`, `edges`, `others` and `origin` are as in `rolling`.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 5]})
        >>> g.expanding().execute().edges.sort_by("src").to_pylist()
        [{'src': 1, 'dst': 2, 'valid_from': 0, 'valid_to': 6}, {'src': 2, 'dst': 3, 'valid_from': 5, 'valid_to': 6}]
        """
        keep = keep_vertices, keep_edges
        return TGraph(windows.rolling(self._node, None, step, keep, vertices, edges, others, origin))

    def summarize(self, *measures: Measure, vertices: Named = None, edges: Named = None) -> "TGraph":
        """Measure the whole graph at each tick, as the properties of one vertex with the id 0.

        The `measures` are "vertex_count" and "edge_count", which are the default; "added_edges" and "removed_edges",
        against the tick before; "components" and "largest_component", in vertices; and "density", "reciprocity" and
        "transitivity", as NetworkX has them, but NULL where it would divide by 0. `vertices` and `edges` map new names
        to aggregates over all of them. The vertex lives from the graph's first tick to its last, through empty ones.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0], "w": [5, 7]})
        >>> g.summarize("largest_component", edges={"w": "sum(w)"}).execute().vertices.to_pylist()
        [{'id': 0, 'valid_from': 0, 'valid_to': 1, 'largest_component': 3, 'w': 12}]
        """
        return TGraph(summaries.summarize(self._node, measures, vertices, edges))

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
        after `max_iterations` rounds in any case: with an error, if that was left at its default.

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
        return _analytic(analytics.ConnectedComponents((self._node,), name))

    def strong_components(self, name: str = "component") -> "TGraph":
        """Set `name` to the smallest id among the vertices that each one reaches and is reached by.

        On an undirected graph these are the connected components.

        >>> g = eg.read_edges({"src": [1, 2, 3, 3], "dst": [2, 3, 1, 4], "time": [0, 0, 0, 0]})
        >>> g.strong_components().execute().vertices.sort_by("id")["component"].to_pylist()
        [1, 1, 1, 4]
        """
        return _analytic(analytics.StrongComponents((self._node,), name))

    def pagerank(
        self,
        name: str = "pagerank",
        damping: float = 0.85,
        iterations: int | None = None,
        tolerance: float = 1e-6,
        *,
        weight: Formula = None,
    ) -> "TGraph":
        """Set `name` to PageRank, which sums to 1 in each snapshot. An edge is followed with the probability `damping`.

        The ranks are those after exactly `iterations` steps, or else within `tolerance` (L1) of the limit. With
        `weight`, a non-negative edge formula in which NULL counts as 0, a vertex's edges are followed in proportion.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> [round(rank, 2) for rank in g.pagerank().execute().vertices.sort_by("id")["pagerank"].to_pylist()]
        [0.18, 0.34, 0.47]
        >>> mail = eg.read_edges({"src": [1, 1, 1], "dst": [2, 3, 3], "time": [0, 0, 0]}, edges={"n": "count(*)"})
        >>> ranks = mail.pagerank(weight="n").execute().vertices.sort_by("id")["pagerank"]
        >>> [round(rank, 2) for rank in ranks.to_pylist()]
        [0.26, 0.33, 0.41]
        """
        return _analytic(analytics.pagerank(self._node, name, damping, iterations, tolerance, weight))

    def shortest_paths(
        self,
        source: int | str,
        name: str = "distance",
        weight: Formula = None,
        direction: Direction = "out",
        *,
        path: str | None = None,
    ) -> "TGraph":
        """Set `name` to the hops from the vertex `source`, or the least sum of `weight`; NULL if there is no path.

        `weight` is a non-negative edge formula. The `direction` "in" gives distances to `source`, and "both" ignores
        direction. `path` names a property for the list of vertices from `source` along a shortest path, which is made
        only for the rows that later filters keep. Running it warns if `source` is never alive.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0], "w": [5, 7]})
        >>> g.shortest_paths(1, weight="w").execute().vertices.sort_by("id")["distance"].to_pylist()
        [0, 5, 12]
        >>> g.shortest_paths(1, path="via").filter_vertices("id = 3").execute().vertices["via"].to_pylist()
        [[1, 2, 3]]
        """
        return TGraph(
            paths.with_shortest_paths(analytics.shortest_paths(self._node, source, name, weight, direction), path)
        )

    def triangles(self, name: str = "triangles") -> "TGraph":
        """Set `name` to the number of triangles at each vertex, ignoring direction and self-loops.

        >>> g = eg.read_edges({"src": [1, 2, 3, 3], "dst": [2, 3, 1, 4], "time": [0, 0, 0, 0]})
        >>> g.triangles().execute().vertices.sort_by("id")["triangles"].to_pylist()
        [1, 1, 1, 0]
        """
        return _analytic(analytics.Triangles((self._node,), name))

    def clustering(self, name: str = "clustering") -> "TGraph":
        """Set `name` to the local clustering coefficient, ignoring direction and self-loops.

        >>> g = eg.read_edges({"src": [1, 2, 3, 3], "dst": [2, 3, 1, 4], "time": [0, 0, 0, 0]})
        >>> g.clustering().execute().vertices.sort_by("id")["clustering"].to_pylist()
        [1.0, 1.0, 0.3333333333333333, 0.0]
        """
        return _analytic(analytics.Clustering((self._node,), name))

    def core_numbers(self, name: str = "core") -> "TGraph":
        """Set `name` to the greatest k for which the vertex lies in a subgraph whose degrees are all at least k.

        Direction and self-loops are ignored.

        >>> g = eg.read_edges({"src": [1, 2, 3, 3], "dst": [2, 3, 1, 4], "time": [0, 0, 0, 0]})
        >>> g.core_numbers().execute().vertices.sort_by("id")["core"].to_pylist()
        [2, 2, 2, 1]
        """
        return _analytic(analytics.CoreNumbers((self._node,), name))

    def betweenness(self, name: str = "betweenness", samples: int | None = None, seed: int = 0) -> "TGraph":
        """Set `name` to the share of the shortest paths between two other vertices that pass through each one.

        It is NetworkX's `betweenness_centrality`, unweighted and normalised, and a snapshot costs its vertices times
        its edges. `samples` estimates it from so many sources, picked by a hash of their id and `seed`.

        >>> g = eg.read_edges({"src": [1, 2, 3], "dst": [2, 3, 4], "time": [0, 0, 0]}, directed=False)
        >>> [round(share, 2) for share in g.betweenness().execute().vertices.sort_by("id")["betweenness"].to_pylist()]
        [0.0, 0.67, 0.67, 0.0]
        """
        return _analytic(analytics.betweenness(self._node, name, samples, seed))

    def communities(
        self, name: str = "community", weight: Formula = None, gamma: float = 1.0, seed: int = 0
    ) -> "TGraph":
        """Set `name` to the smallest id in each vertex's community, in a partition of high modularity.

        Leiden's method finds it, from the snapshot and `seed` alone, and each community is connected. A greater
        `gamma` gives smaller ones. `weight` is a non-negative edge formula, in which NULL counts as 0. Direction is
        ignored, and the two edges of a pair add up.

        >>> g = eg.read_edges({"src": [1, 2, 3, 3, 4, 5, 6], "dst": [2, 3, 1, 4, 5, 6, 4], "time": [0] * 7})
        >>> g.communities().execute().vertices.sort_by("id")["community"].to_pylist()
        [1, 1, 1, 4, 4, 4]
        """
        return _analytic(analytics.communities(self._node, name, weight, gamma, seed))

    def track(self, key: str, name: str = "track", threshold: float = 0.3) -> "TGraph":
        """Set `name` to a number that follows each group of the vertex property `key` through time, as its label moves.

        A group is the vertices that share a `key` at a tick; NULL is no group. From one tick to the next, old and new
        groups whose Jaccard similarity is at least `threshold` are matched, each once and the most similar first. Ties
        go to the smaller track, then the smaller key. A new group takes its match's number, or else the next unused
        one from 0, in key order. So a tick without the group ends its track: use a `window` first on sparse events.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "start": [0, 0], "end": [1, 2]})
        >>> rows = g.connected_components().track("component").filter_vertices("id = 3").execute().vertices
        >>> rows.sort_by("valid_from").select(["component", "track"]).to_pylist()
        [{'component': 1, 'track': 0}, {'component': 2, 'track': 0}]
        """
        return TGraph(tracks.track(self._node, key, name, threshold))

    def per_snapshot(
        self, function: Callable[[Any], Mapping[Any, Any]], name: str, returns: pa.DataType = types.FLOAT
    ) -> "TGraph":
        """Set `name` to what `function` returns for each snapshot: `{id: value}`, with values of the type `returns`.

        It gets a NetworkX graph whose attributes are the properties that are not NULL, once for each change of the
        graph, and never an empty one. A vertex that it leaves out gets NULL. It may run in other processes or on
        Spark's workers, or not at all where nothing reads its result, so it must depend on the snapshot alone.

        >>> import networkx as nx
        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]}, directed=False)
        >>> g.per_snapshot(nx.harmonic_centrality, "near").execute().vertices.sort_by("id")["near"].to_pylist()
        [1.5, 2.0, 1.5]
        """
        return TGraph(snapshot_functions.per_snapshot(self._node, function, name, returns))

    def reach(
        self,
        sources: int | str | Iterable[int] | Iterable[str],
        start: Time | None = None,
        name: str = "reached",
        max_wait: Amount | None = None,
        strict: bool = True,
        direction: Direction = "out",
        *,
        path: str | None = None,
    ) -> "TGraph":
        """Set `name` to the time at which a journey from one of `sources` first arrives; NULL if none does.

        A journey takes each edge at a tick at which it lives, and each at a later tick than the one before, or unless
        it is `strict`, at the same. It leaves at or after `start`, by default the graph's first tick, which is also
        the sources' own value. `max_wait`, in ticks or text such as "2 days", bounds the time from `start` to the first
        edge, and from each edge to the next. The `direction` "in" takes edges backwards, and "both" either way.
        `path` names a property for the list of the vertices of one such journey, which is made only for the rows that
        later filters keep. A vertex has one value on all its rows. Running it warns if a source is never alive.

        >>> g = eg.read_edges({"src": [1, 2, 3], "dst": [2, 3, 4], "time": [0, 5, 2]})
        >>> rows = g.reach(1).execute().vertices.sort_by("id").to_pylist()
        >>> {row["id"]: row["reached"] for row in rows}
        {1: 0, 2: 0, 3: 5, 4: None}
        """
        search = journeys.reach(self._node, sources, start, name, max_wait, strict, direction)
        return TGraph(paths.with_journeys(search, path))

    def trace_back(
        self,
        targets: int | str | Iterable[int] | Iterable[str],
        end: Time | None = None,
        name: str = "left",
        max_wait: Amount | None = None,
        strict: bool = True,
        direction: Direction = "out",
        *,
        path: str | None = None,
    ) -> "TGraph":
        """Set `name` to the latest time at which a journey can leave and still get to one of `targets`; else NULL.

        This is `reach` with time and edges reversed. The journey's last edge is taken at or before `end`, by default
        the graph's last tick, which is also the targets' own value. `max_wait` bounds the time from each edge to the
        next, and from the last to `end`. `strict` and `direction` are as in `reach`. `path` names a property for the
        list of the vertices of one such journey, which ends with the target.

        >>> g = eg.read_edges({"src": [1, 2, 4], "dst": [2, 3, 2], "time": [0, 5, 7]})
        >>> rows = g.trace_back(3, path="via").execute().vertices.sort_by("id").to_pylist()
        >>> {row["id"]: (row["left"], row["via"]) for row in rows}
        {1: (0, [1, 2, 3]), 2: (5, [2, 3]), 3: (7, [3]), 4: (None, None)}
        """
        search = journeys.reach(self._node, targets, end, name, max_wait, strict, direction, backward=True)
        return TGraph(paths.with_journeys(search, path))

    def reach_counts(self, name: str = "reach", strict: bool = True, direction: Direction = "out") -> "TGraph":
        """Set `name` to how many other vertices the journeys from each vertex arrive at, whenever they leave.

        Journeys, `strict` and `direction` are as in `reach`. A vertex has one value on all its rows.

        >>> g = eg.read_edges({"src": [1, 2, 3], "dst": [2, 3, 4], "time": [0, 5, 2]})
        >>> rows = g.reach_counts().execute().vertices.sort_by("id").to_pylist()
        >>> {row["id"]: row["reach"] for row in rows}
        {1: 2, 2: 1, 3: 1, 4: 0}
        """
        return TGraph(journeys.reach_counts(self._node, name, strict, direction))

    def execute(
        self,
        engine: "EngineName | SparkSession" = "auto",
        representation: Representation | None = None,
        rewrite: bool = True,
        only: Relation | None = None,
        *,
        memory: int | str | None = None,
        adaptive: bool = True,
    ) -> Result:
        """Plan the query, run it, and return its rows as a `Result`.

        `engine` is "auto", "local", "spark" or a SparkSession. `representation` is forced on every operator that has
        it. Without `rewrite`, the operators run as they are written. `only` computes just that relation. `memory` is
        a budget such as "2GB": the most that the query may add to this process, or on Spark to one task. With
        `adaptive`, the rest of the query is planned again when a step's rows are far from their estimate.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> g.degree().execute("local", only="vertices").vertices.num_rows
        3
        """
        chosen = self.explain(False, engine, representation, rewrite, only, memory=memory, adaptive=adaptive)
        return cast(Result, chosen.execute())

    def explain(
        self,
        analyze: bool = False,
        engine: "EngineName | SparkSession" = "auto",
        representation: Representation | None = None,
        rewrite: bool = True,
        only: Relation | None = None,
        *,
        memory: int | str | None = None,
        adaptive: bool = True,
    ) -> Plan:
        """The `Plan` that `execute` runs for the same `engine`, `representation`, `rewrite`, `only` and `memory`.

        With `analyze` it is run, and holds measured rows and seconds too. It is then the plan as it ran, which with
        `adaptive` may have changed on the way.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> g.pagerank().explain(representation="RG")
        <Plan RG PageRank; local, predicted ...>
        """
        planning = plan(self._node, Options.checked(engine, representation, rewrite, only, memory, adaptive))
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
        adaptive: bool = True,
    ) -> list[Plan]:
        """A list of up to `limit` distinct plans, cheapest first. The first is the chosen one.

        `engine`, `representation`, `rewrite`, `only`, `memory` and `adaptive` are as in `execute`.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> chosen, runner_up = g.degree().plans(2)
        >>> chosen.predicted_seconds <= runner_up.predicted_seconds
        True
        """
        count = whole_number("limit", limit, 1)
        planning = plan(self._node, Options.checked(engine, representation, rewrite, only, memory, adaptive))
        return cheapest_plans(planning, count)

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

    def __repr__(self) -> str:
        schema = self._node.schema
        steps = [node.title if node.inputs else node.detail for node in topological(self._node)]
        steps = steps if len(steps) <= 8 else [*steps[:3], f"… {len(steps) - 6} more", *steps[-3:]]
        lines = [
            (
                f"TGraph({'directed' if schema.directed else 'undirected'}, "
                f"ticks of {schema.resolution or 'plain integers'}{f' in {schema.zone}' * (schema.zone != 'UTC')})"
            ),
            f"  query:    {' → '.join(steps)}",
        ]
        for relation in RELATIONS:
            columns = ", ".join(f"{name}: {type_}" for name, type_ in schema.columns(relation).items())
            lines.append(f"  {relation + ':':9} {columns}")
        if schema.left_out:
            lines.append(f"  left out: {show_left_out(schema)}")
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


def _analytic(node: Node) -> TGraph:
    return TGraph(parallel_edges.on_pairs(node))


def _node_of(other: object) -> Node:
    if not isinstance(other, TGraph):
        hint = "; use its .graph" if isinstance(other, Result) else ""
        raise QueryError(f"The other operand must be a TGraph, not {type(other).__name__}{hint}.")
    return other._node
