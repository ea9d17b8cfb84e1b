"""`TGraph`: the algebra as methods."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from evograph import _pickling
from evograph._export.text import shortened
from evograph._plan import Plan
from evograph._result import Result
from evograph.algebra import build, describe
from evograph.algebra import logical as op
from evograph.algebra.binder import Udf
from evograph.algebra.errors import QueryError, unknown_message, whole_number
from evograph.algebra.schema import EDGES, RELATIONS, VERTICES, check_property_name
from evograph.planner.choose import Options, Planning, plan
from evograph.stats.propagate import estimates
from evograph.stats.summary import Statistics, estimated
from evograph.storage.stores import ProfiledStore

Time = int | str | dt.date | dt.datetime
Formula = str | Udf | int | float | bool | None
Named = Mapping[str, str] | None


class _Unchosen(int):
    """A default that can be told from the same number given on purpose."""


_ROUNDS = _Unchosen(100)


class _UnknownMethodError(QueryError, AttributeError):
    pass


class TGraph:
    """An evolving graph, as an immutable and lazy query. Get one from a loader, such as `read_edges`.

    Each method checks its arguments at once and returns a new `TGraph`. Nothing is computed until `execute`.
    """

    __slots__ = ("_node",)

    def __init__(self, _node: op.Node) -> None:
        if not isinstance(_node, op.Node):
            raise QueryError("A TGraph comes from a loader: read_edges, from_tables, read_snapshots and so on.")
        self._node = build.with_periods(_node)

    @property
    def resolution(self) -> str | None:
        """The length of a tick, or None for plain integers."""
        return self._node.schema.resolution

    @property
    def directed(self) -> bool:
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
        """Clip every period to [start, end). A bound inside a tick widens to the whole tick."""
        return TGraph(build.slice_(self._node, start, end))

    def filter_vertices(self, where: str | Udf) -> "TGraph":
        """Keep the vertex rows that match. Edges are cut to their surviving ends."""
        return TGraph(build.filter_(self._node, VERTICES, where))

    def filter_edges(self, where: str | Udf) -> "TGraph":
        """Keep the edge rows that match, and all vertices. `src.x` and `dst.x` read the ends' properties."""
        return TGraph(build.filter_(self._node, EDGES, where))

    def subgraph(self, pattern: str, keep: str, where: str | Udf | None = None) -> "TGraph":
        """Keep the vertices or the edges that the variable `keep` binds in some match of `pattern`."""
        return TGraph(build.subgraph(self._node, pattern, keep, where))

    def map_vertices(self, /, **formulas: Formula) -> "TGraph":
        """Add or replace vertex properties. All formulas read the input row."""
        return TGraph(build.map_(self._node, VERTICES, formulas))

    def map_edges(self, /, **formulas: Formula) -> "TGraph":
        """Add or replace edge properties. `src.x` and `dst.x` read the ends' properties."""
        return TGraph(build.map_(self._node, EDGES, formulas))

    def select_vertices(self, *names: str) -> "TGraph":
        """Keep only these vertex properties."""
        return TGraph(build.select(self._node, VERTICES, names))

    def select_edges(self, *names: str) -> "TGraph":
        """Keep only these edge properties."""
        return TGraph(build.select(self._node, EDGES, names))

    def aggregate(
        self, name: str, value: str, direction: str = "in", where: str | Udf | None = None, default: object = None
    ) -> "TGraph":
        """Set `name` to an aggregate over each vertex's edges, which reads `vertex.x`, `neighbor.x` and `edge.x`."""
        return TGraph(build.neighborhood(self._node, name, value, direction, where, default))

    def degree(self, name: str = "degree", direction: str = "both") -> "TGraph":
        """Set `name` to the number of each vertex's edges. With "both", a self-loop counts twice."""
        return self.aggregate(name, "count(*)", direction)

    def union(self, other: "TGraph", vertices: Named = None, edges: Named = None, others: str = "first") -> "TGraph":
        """What is in either graph at each tick. Aggregates run over the operands that hold the key."""
        return TGraph(build.merge(self._node, _node_of(other), "union", vertices, edges, others))

    def intersection(
        self, other: "TGraph", vertices: Named = None, edges: Named = None, others: str = "first"
    ) -> "TGraph":
        """What is in both graphs at each tick. Aggregates run over the two operands."""
        return TGraph(build.merge(self._node, _node_of(other), "intersection", vertices, edges, others))

    def difference(self, other: "TGraph") -> "TGraph":
        """What is in this graph and not in `other` at each tick. Edges are cut to their surviving ends."""
        return TGraph(build.difference(self._node, _node_of(other)))

    def group_by(self, *keys: str, vertices: Named = None, edges: Named = None, others: str = "drop") -> "TGraph":
        """Make one vertex of all that share the values of `keys`. Edges follow their ends and merge."""
        return TGraph(build.group_by(self._node, keys, vertices, edges, others))

    def window(
        self,
        size: int | str,
        keep_vertices: str | float = "exists",
        keep_edges: str | float = "exists",
        vertices: Named = None,
        edges: Named = None,
        others: str = "first",
        origin: Time | None = None,
    ) -> "TGraph":
        """Coarsen time into windows of `size`: ticks, "6 months", "3 changes" or "lifetime".

        A key lives for a whole window if its share of the window's ticks passes `keep_*`: "exists",
        "most", "all" or a number. Each tick is one input to the aggregates.
        """
        return TGraph(build.window(self._node, size, (keep_vertices, keep_edges), vertices, edges, others, origin))

    def create_edges(
        self,
        pattern: str,
        src: str,
        dst: str,
        where: str | Udf | None = None,
        edges: Named = None,
        other: "TGraph | None" = None,
    ) -> "TGraph":
        """Replace the edges by one from the variable `src` to `dst` wherever `pattern` matches."""
        second = None if other is None else _node_of(other)
        return TGraph(build.create_edges(self._node, pattern, src, dst, where, edges, second))

    def pregel(
        self,
        name: str,
        initial: Formula,
        message: str,
        update: Formula,
        direction: str = "in",
        where: str | Udf | None = None,
        max_iterations: int = _ROUNDS,
    ) -> "TGraph":
        """Set `name` to `initial`; then, until nothing changes, aggregate `message` and set `name` to `update`.

        It stops after `max_iterations` rounds in any case: with a warning, if that was left at its default.
        """
        node = build.pregel(self._node, name, initial, message, update, direction, where, max_iterations)
        return TGraph(replace(node, expects_fixed_point=max_iterations is _ROUNDS))

    def connected_components(self, name: str = "component") -> "TGraph":
        """Set `name` to the smallest id in each vertex's weak component."""
        return TGraph(op.Components((self._node,), check_property_name(name, VERTICES)))

    def pagerank(
        self, name: str = "pagerank", damping: float = 0.85, iterations: int | None = None, tolerance: float = 1e-6
    ) -> "TGraph":
        """Set `name` to PageRank: after exactly `iterations` steps, or else within `tolerance` (L1) of the limit."""
        return TGraph(build.pagerank(self._node, name, damping, iterations, tolerance))

    def shortest_paths(
        self, source: int | str, name: str = "distance", weight: Formula = None, direction: str = "out"
    ) -> "TGraph":
        """Set `name` to the hops from `source`, or to the least sum of `weight`; NULL where there is no path.

        Running it warns if `source` is never alive.
        """
        return TGraph(build.shortest_paths(self._node, source, name, weight, direction))

    def triangles(self, name: str = "triangles") -> "TGraph":
        """Set `name` to the number of triangles at each vertex, ignoring direction and self-loops."""
        return TGraph(op.Triangles((self._node,), check_property_name(name, VERTICES)))

    def clustering(self, name: str = "clustering") -> "TGraph":
        """Set `name` to the local clustering coefficient, ignoring direction and self-loops."""
        return TGraph(op.Clustering((self._node,), check_property_name(name, VERTICES)))

    def execute(
        self,
        engine: Any = "auto",
        representation: str | None = None,
        rewrite: bool = True,
        only: str | None = None,
        *,
        memory: int | str | None = None,
    ) -> Result:
        """Plan the query and run it.

        `engine` is "auto", "local", "spark" or a SparkSession. `representation` forces "VE", "RG",
        "OG" or "HG" on every operator that has it. `only` computes just the "vertices" or the
        "edges". `memory` is a budget such as "2GB": for the local engine, or for one task on Spark.
        """
        return self.explain(False, engine, representation, rewrite, only, memory=memory).execute()

    def explain(
        self,
        analyze: bool = False,
        engine: Any = "auto",
        representation: str | None = None,
        rewrite: bool = True,
        only: str | None = None,
        *,
        memory: int | str | None = None,
    ) -> Plan:
        """The plan that `execute` would run. With `analyze` it is run, and holds measured rows and seconds too."""
        planning = self._plan(engine, representation, rewrite, only, memory)
        chosen = Plan(planning, planning.best)
        return chosen._analyzed() if analyze else chosen

    def plans(
        self,
        limit: int = 20,
        engine: Any = "auto",
        representation: str | None = None,
        rewrite: bool = True,
        only: str | None = None,
        *,
        memory: int | str | None = None,
    ) -> list[Plan]:
        """Up to `limit` distinct plans, cheapest first. The first is the chosen one."""
        count = whole_number("limit", limit, 1)
        planning = self._plan(engine, representation, rewrite, only, memory)
        return [Plan(planning, root) for root in planning.alternatives(count)]

    def statistics(self) -> Statistics:
        """The graph's size and how it changes: exact for a loaded graph, estimated for a query."""
        node = self._node
        if isinstance(node, op.Scan) and isinstance(node.source, ProfiledStore):
            return node.source.statistics
        return estimated(estimates(node)[node], node.schema)

    def _plan(
        self, engine: Any, representation: str | None, rewrite: bool, only: str | None, memory: object
    ) -> Planning:
        return plan(self._node, Options.checked(engine, representation, rewrite, only, memory))

    def __repr__(self) -> str:
        schema = self._node.schema
        steps = [describe.title(node) if node.inputs else describe.detail(node) for node in op.topological(self._node)]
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
        source = self._node.source if isinstance(self._node, op.Scan) else None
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


def _node_of(other: object) -> op.Node:
    if not isinstance(other, TGraph):
        hint = "; use its .graph" if isinstance(other, Result) else ""
        raise QueryError(f"The other operand must be a TGraph, not {type(other).__name__}{hint}.")
    return other._node
